"""Two reports on a distribution: its summary figures, and whether it is a proper one."""

import dataclasses
from typing import Any

import numpy as np

from jaxlife._core.arrays import is_traced, quiet
from jaxlife._core.errors import InputError, silenced, warn
from jaxlife._core.results import Result, plain
from jaxlife._core.tables import Table, figure
from jaxlife.distributions.public.model import Distribution, Model, get_model, law_of, spec_of

_SUMMARIES = ("mean", "variance", "std", "cv", "skewness", "kurtosis", "median", "mode", "entropy")
_PROBABILITIES = (0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99)


def _single(distribution: Distribution) -> Distribution:
    if law_of(distribution).shape or is_traced(distribution):
        raise InputError("Give one ordinary number for each parameter.")
    return distribution


def in_words(params: dict[str, float], digits: int = 6) -> str:
    return ", ".join(f"{name}={value:.{digits}g}" for name, value in params.items())


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Description(Result):
    """The result of `describe`.

    Attributes:
        model, params: The model's name and its values.
        summaries: The mean, variance, std, cv, skewness, kurtosis, median, mode and entropy, by
            name. If some units never fail, `cured` is their share.
        quantiles: Nine quantiles, by their probabilities as text, from "0.01" to "0.99".
        hazard_shape: As from `Distribution.hazard_shape`.
    """

    model: str
    params: dict[str, float]
    summaries: dict[str, float]
    quantiles: dict[str, float]
    hazard_shape: str

    def to_dict(self) -> dict[str, Any]:
        return dict(plain(vars(self)))

    def _records(self) -> list[dict[str, Any]]:
        figures = self.summaries | {f"quantile {p}": x for p, x in self.quantiles.items()}
        return [{"quantity": name, "value": value} for name, value in figures.items()]

    def _tables(self) -> list[Table]:
        rows = [[record["quantity"], figure(record["value"], 7)] for record in self._records()]
        notes = [f"The hazard's shape is {self.hazard_shape}. Kurtosis is not the excess."]
        if not np.isfinite(list(self.summaries.values())).all():
            notes.append(
                "inf marks a moment that does not exist, and - a ratio of two such, or a "
                "figure that could not be computed."
            )
        if "cured" in self.summaries:
            notes.append("cured is the share of units that never fail.")
        return [
            Table(f"{self.model} at {in_words(self.params)}", ["quantity", "value"], rows, notes)
        ]


def describe(distribution: Distribution) -> Description:
    """A `Description` of a distribution: its moments, quantiles, entropy and shape of hazard.

    Each parameter of the distribution must be one number.
    """
    d = _single(distribution)
    spec = spec_of(d.model)
    # A user's formula need not be a distribution at every value.
    if (spec.understood or spec.definitions) and (fault := _examined(d)["fault"]):
        warn(f"At these values {fault}, so the moments and the entropy mean nothing.")
    summaries = {name: float(getattr(d, name)()) for name in _SUMMARIES}
    if cured := float(d.sf(np.inf)):
        summaries["cured"] = cured
    quantiles = dict(zip(map(str, _PROBABILITIES), d.ppf(_PROBABILITIES).tolist(), strict=True))
    return Description(d.model.name, plain(d.params), summaries, quantiles, d.hazard_shape())


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Check(Result):
    """The result of `check`. It is true if the distribution was proper at every point tried.

    Attributes:
        model: The name of the model.
        points: A dict for each point tried, with its `params`, the density's `integral`, and the
            `fault`, which is empty if there is none.
    """

    model: str
    points: list[dict[str, Any]]

    @property
    def ok(self) -> bool:
        """Whether no point showed a fault."""
        return not any(point["fault"] for point in self.points)

    def __bool__(self) -> bool:
        return self.ok

    def to_dict(self) -> dict[str, Any]:
        return dict(plain(vars(self))) | {"ok": self.ok}

    def _records(self) -> list[dict[str, Any]]:
        return [point | {"params": in_words(point["params"])} for point in self.points]

    def _tables(self) -> list[Table]:
        rows = [
            [r["params"], figure(r["integral"], 7), r["fault"] or "none"] for r in self._records()
        ]
        verdict = "proper at every point tried" if self.ok else "not a proper distribution"
        title = f"{self.model} is {verdict}"
        return [Table(title, ["parameters", "integral", "fault"], rows)]


def check(model: Model | str | Distribution) -> Check:
    """Test that a density is never negative and integrates to 1.

    Args:
        model: A distribution, which is checked at its values. Or a model or its text, which is
            checked at five points of its plausible range.

    Returns:
        A `Check`.
    """
    if isinstance(model, Distribution):
        return Check(model.model.name, [_examined(_single(model))])
    model = get_model(model)
    points = []
    for row in range(5):
        shares = 0.5 + 0.4 * np.sin(row * np.sqrt(np.arange(2, len(model.parameters) + 2)) * 3)
        pairs = zip(spec_of(model).declared, shares, strict=True)
        values = (p.domain.value(np.interp(s, [0, 1], p.typical_coordinates)) for p, s in pairs)
        points.append(_examined(model(*values)))
    return Check(model.name, points)


def _examined(distribution: Distribution) -> dict[str, Any]:
    """On a grid of its own, since the quantiles of an improper distribution cannot be trusted."""
    grid = np.linspace(-7.2, 7.2, 20_001)
    places = np.sinh(grid)
    with quiet(), silenced():
        logpdf = law_of(distribution).at_place(places, "logpdf")[0]
        heights = np.nan_to_num(np.exp(logpdf), posinf=0) * np.cosh(grid)
        integral = float(
            np.trapezoid(heights, grid) + np.exp(law_of(distribution).at_infinity()[1])
        )
        if not abs(integral - 1) < 1e-6 and abs(adaptive := distribution.moment(0) - 1) < 1e-6:
            # The grid was too coarse for a narrow density, or one with a jump.
            integral = float(1 + adaptive)
    alive = np.flatnonzero(heights > 1e-9)
    fault = ""
    if not alive.size or np.isnan(logpdf[alive[0] : alive[-1]]).any():
        fault = "the density is negative or NaN"
    elif not abs(integral - 1) < 1e-6:
        # A density that is negative at an end loses that part, and the rest adds up to over 1.
        is_negative = np.isnan(logpdf[max(alive[0] - 1, 0) : alive[-1] + 2]).any() and integral > 1
        fault = f"the density {'is negative or NaN' if is_negative else 'does not integrate to 1'}"
    return {"params": plain(distribution.params), "integral": integral, "fault": fault}
