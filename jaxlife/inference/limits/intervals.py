"""Confidence intervals as a result, and the Wald intervals."""

from collections.abc import Mapping, Sequence
from statistics import NormalDist
from typing import Any

from jaxlife._core.arrays import Host
from jaxlife._core.errors import fraction
from jaxlife._core.results import Result
from jaxlife._core.tables import Table, figure


def normal_limit(level: float) -> float:
    return NormalDist().inv_cdf((1 + fraction("level", level)) / 2)


def percent(level: float) -> str:
    return f"{100 * level:g}%"


class Intervals(Result, dict[str, tuple[float, float]]):
    """A dict {name: (low, high)} that also knows its `level`, `method` and `notes`."""

    def __init__(
        self,
        limits: Mapping[str, Sequence[float]],
        estimates: dict[str, float],
        level: float,
        method: str,
        notes: list[str],
    ) -> None:
        super().__init__({name: (float(low), float(high)) for name, (low, high) in limits.items()})
        self.estimates, self.level, self.method, self.notes = estimates, level, method, notes

    @staticmethod
    def of(
        estimates: dict[str, float],
        low: Host,
        high: Host,
        level: float,
        method: str,
        notes: list[str],
    ) -> "Intervals":
        """From arrays of the lower and upper limits, in the order of `estimates`."""
        limits = dict(zip(estimates, zip(low, high, strict=True), strict=True))
        return Intervals(limits, estimates, level, method, notes)

    def to_dict(self) -> dict[str, Any]:
        limits = {name: list(pair) for name, pair in self.items()}
        about = {"level": self.level, "method": self.method, "notes": list(self.notes)}
        return {"limits": limits, "estimates": dict(self.estimates)} | about

    def _records(self) -> list[dict[str, Any]]:
        return [
            {"parameter": name, "estimate": self.estimates[name], "lower": low, "upper": high}
            for name, (low, high) in self.items()
        ]

    def _tables(self) -> list[Table]:
        rows = [
            [k, *(figure(v, 5) for v in (self.estimates[k], *pair))] for k, pair in self.items()
        ]
        title = f"{percent(self.level)} intervals ({self.method})"
        return [Table(title, ["parameter", "estimate", "lower", "upper"], rows, self.notes)]
