"""Confidence intervals as a result, and the Wald intervals."""

import dataclasses
from collections.abc import Mapping, Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife._core.errors import InputError, fraction, listed, one_of
from jaxlife._core.results import Result
from jaxlife._core.tables import Table, figure
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.optima import Optima

SIDES = ("both", "lower", "upper")
ZERO_FAILURE = "zero-failure bound"


def normal_limit(level: float) -> float:
    return NormalDist().inv_cdf((1 + fraction("level", level)) / 2)


def percent(level: float) -> str:
    return f"{100 * level:g}%"


@dataclasses.dataclass(frozen=True)
class Confidence:
    """A level, and which limits are wanted. One alone takes the whole of the risk."""

    level: float
    side: str = "both"

    @staticmethod
    def checked(level: float, side: str) -> "Confidence":
        return Confidence(fraction("level", level), one_of("side", side, SIDES))

    @property
    def risk(self) -> float:
        """The chance that the truth lies beyond one limit."""
        return (1 - self.level) / (2 if self.side == "both" else 1)

    @property
    def z(self) -> float:
        if self.side == "both":
            return normal_limit(self.level)
        if self.level <= 0.5:
            raise InputError(f"The level of a one-sided limit must exceed 0.5; got {self.level:g}.")
        return NormalDist().inv_cdf(self.level)

    @property
    def signs(self) -> list[float]:
        """Of the steps from the estimate to the limits that are wanted."""
        return {"both": [-1.0, 1.0], "lower": [-1.0], "upper": [1.0]}[self.side]

    def kept(self, low: Host, high: Host, least: Host, greatest: Host) -> tuple[Host, Host]:
        """With the end of the range in place of a limit that is not wanted."""
        if self.side == "lower":
            return low, np.where(np.isnan(low), np.nan, greatest)
        if self.side == "upper":
            return np.where(np.isnan(high), np.nan, least), high
        return low, high

    def described(self, two_sided: str) -> str:
        kind = two_sided if self.side == "both" else f"one-sided {self.side} limits"
        return f"{percent(self.level)} {kind}"


def domain_ends(spec: Spec) -> tuple[Host, Host]:
    """Of the free parameters."""
    least, greatest = np.reshape([slot.domain.ends for slot in spec.declared], (-1, 2)).T
    return least, greatest


def wald_limits(
    spec: Spec, optima: Optima, confidence: Confidence, method: str
) -> tuple[Host, Host]:
    """Each is (parameters, fits)."""
    least, greatest = domain_ends(spec)
    low, high = optima.wald_limits(spec, confidence.z, method)
    return confidence.kept(low, high, least[:, None], greatest[:, None])


class Intervals(Result, dict[str, tuple[float, float]]):
    """Intervals for the parameters, as a dict {name: (low, high)}.

    Attributes:
        estimates: The estimates, by name.
        level, side, method: How the intervals were made.
        notes: What a reader should know, such as that an interval does not close.
        tends_to: The limit of each parameter that runs to one, which is printed as its estimate.
    """

    def __init__(
        self,
        limits: Mapping[str, Sequence[float]],
        estimates: dict[str, float],
        level: float,
        method: str,
        notes: list[str],
        *,
        side: str = "both",
        tends_to: Mapping[str, float] | None = None,
    ) -> None:
        super().__init__({name: (float(low), float(high)) for name, (low, high) in limits.items()})
        self.estimates, self.level, self.method, self.notes = estimates, level, method, notes
        self.side, self.tends_to = side, dict(tends_to or {})

    @staticmethod
    def of(
        estimates: dict[str, float],
        low: Host,
        high: Host,
        level: float,
        method: str,
        notes: list[str],
        *,
        side: str = "both",
    ) -> "Intervals":
        """From arrays of the lower and upper limits, in the order of `estimates`."""
        limits = dict(zip(estimates, zip(low, high, strict=True), strict=True))
        return Intervals(limits, estimates, level, method, notes, side=side)

    def to_dict(self) -> dict[str, Any]:
        limits = {name: list(pair) for name, pair in self.items()}
        about = {"level": self.level, "method": self.method, "notes": list(self.notes)}
        return {"limits": limits, "estimates": dict(self.estimates), "side": self.side} | about

    def _records(self) -> list[dict[str, Any]]:
        return [
            {"parameter": name, "estimate": self.estimates[name], "lower": low, "upper": high}
            for name, (low, high) in self.items()
        ]

    def _tables(self) -> list[Table]:
        shown, notes = self.estimates | self.tends_to, list(self.notes)
        rows = [[k, *(figure(v, 5) for v in (shown[k], *pair))] for k, pair in self.items()]
        if self.tends_to:
            names = listed(self.tends_to)
            notes.append(f"For {names}, the estimate shown is the value that it tends to.")
        title = f"{Confidence(self.level, self.side).described('intervals')} ({self.method})"
        return [Table(title, ["parameter", "estimate", "lower", "upper"], rows, notes)]
