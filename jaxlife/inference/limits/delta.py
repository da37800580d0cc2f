"""Functions of a fitted distribution, with limits by the delta method.

Estimates, studies and the bands of plots all take their limits from `delta_limits`.
"""

import dataclasses
from typing import Annotated, Any, NamedTuple

import numpy as np

from jaxlife._core.arrays import Host, Numbers, quiet
from jaxlife._core.labelled import Labelled, records_of, renamed, side_by_side, table_of
from jaxlife._core.results import Result, plain
from jaxlife._core.tables import Figure, Table, figure
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.engine.problem import Problem
from jaxlife.estimation.objectives.likelihood import LIKELIHOOD
from jaxlife.estimation.optima import Optima
from jaxlife.estimation.verdicts.verdict import Verdict
from jaxlife.inference.analysis import Analysis
from jaxlife.inference.fitted import Fitted
from jaxlife.inference.limits.extrapolation import Points
from jaxlife.inference.limits.functions import (
    Function,
    Remembered,
    at_each,
    refuse_uncallable,
    where_defined,
)
from jaxlife.inference.limits.gradients import gradient
from jaxlife.inference.limits.intervals import ZERO_FAILURE, Confidence
from jaxlife.inference.limits.scales import found_scale, named_scale, plain_tails, probability

_COLUMNS = ("value", "se", "lower", "upper")
_LABELS = ("at", "covariates", "samples")
# The share of a gradient that may lie along a trade-off, as rounding error.
_ALONG_TRADE_OFF = 1e-5
_TURNED_BACK = 1e-9


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Estimate(Result):
    """An estimated quantity with its limits. The figures are numbers, or arrays of its shape.

    Attributes:
        value: The estimate.
        se: Its standard error.
        lower, upper: Its limits. For an array they are pointwise.
        level, side, method: How the limits were made.
        notes: What a reader of these figures should know.
        quantity: The quantity's name, where it has one.
        at: If the last axis runs over rows of covariates, their columns by name; otherwise None.
        covariates: If it is for one row of covariates, their values by name; otherwise None.
        samples: If the first axis runs over the samples of a batch, their labels and statuses by
            column; otherwise None.
    """

    value: Numbers
    se: Numbers
    lower: Numbers
    upper: Numbers
    level: float
    method: str
    notes: list[str]
    side: str = "both"
    quantity: str = ""
    at: dict[str, list[Any]] | None = dataclasses.field(default=None, kw_only=True)
    covariates: dict[str, Any] | None = dataclasses.field(default=None, kw_only=True)
    samples: Labelled | None = dataclasses.field(default=None, kw_only=True)

    def to_dict(self) -> dict[str, Any]:
        shown = self._shown().items()
        return {name: plain(item) for name, item in shown if name not in _LABELS or item}

    def _shown(self) -> dict[str, Any]:
        """With no failure there is no estimate, and the value is wherever the climb stopped."""
        blank = {"value": np.full(np.shape(self.value), np.nan)[()]}
        return vars(self) | (blank if self.method == ZERO_FAILURE else {})

    def _figures(self) -> dict[str, Host]:
        shown = self._shown()
        return {name: np.ravel(shown[name]) for name in _COLUMNS}

    def _rows(self) -> tuple[Labelled, Labelled]:
        """For each figure, its sample; and its place within that, as its covariates or a number."""
        size, at = np.size(self.value), self.at or {}
        within = {name: column * (size // len(column)) for name, column in at.items()}
        if not self.samples:
            return {}, within
        each = size // len(self.samples["status"])
        if each > max(map(len, at.values()), default=1):
            numbers = np.arange(size) % each // max(map(len, at.values()), default=1)
            within = {"element": numbers.tolist()} | renamed(within, ["element"])
        rows = np.arange(size) // max(each, 1)
        return {name: [own[i] for i in rows.tolist()] for name, own in self.samples.items()}, within

    def _records(self) -> list[dict[str, Any]]:
        (samples, within), size = self._rows(), np.size(self.value)
        figures = ({"quantity": [self.quantity] * size} if self.quantity else {}) | self._figures()
        within |= {name: [value] * size for name, value in (self.covariates or {}).items()}
        within = renamed(within, [*samples, *figures])
        # For one fit they come last, for programs that take the columns by position.
        return records_of(side_by_side(samples, within | figures) if samples else figures | within)

    def _tables(self) -> list[Table]:
        (samples, within), name = self._rows(), self.quantity or "Estimate"
        if self.covariates and " at " not in name:
            name += f" at {', '.join(f'{k}={_label(v)}' for k, v in self.covariates.items())}"
        limits = Confidence(self.level, self.side).described("limits")
        title = f"{name} with {limits} ({self.method})"
        cells = {
            key: list(map(_label, own))
            for key, own in renamed(within, [*samples, *_COLUMNS]).items()
        }
        if samples:
            return [table_of(title, samples, cells | self._figures(), self.notes, digits=5)]
        figures = ([figure(value, 5) for value in own.tolist()] for own in self._figures().values())
        rows = list(zip(*cells.values(), *figures, strict=True))
        return [Table(title, [*cells, *_COLUMNS], rows, self.notes, max(len(cells), 1))]


def _label(value: object) -> str:
    return Figure(f"{value:.10g}") if isinstance(value, float) else str(value)


class Limits(NamedTuple):
    value: Annotated[Host, "fits ..."]
    se: Annotated[Host, "fits ..."]
    lower: Annotated[Host, "fits ..."]
    upper: Annotated[Host, "fits ..."]


def estimable_slopes(
    fitted: Fitted, function: Function
) -> tuple[Annotated[Host, "fits ... slots"], list[str]]:
    """The gradients and any notes on them; NaN for an element that moves along a trade-off."""
    slope, notes = gradient(function, Points(fitted.spec, *fitted.optima[:2]))
    if (index := np.flatnonzero(fitted.optima.tangled.any(0))).size:
        with quiet():
            is_estimable = _are_estimable(fitted.chosen(index), slope[index])
        slope[index] = np.where(is_estimable[..., None], slope[index], np.nan)
    return slope, notes


def _are_estimable(fitted: Fitted, slope: Annotated[Host, "fits ... slots"]) -> Host:
    spec, optima, count = fitted.spec, fitted.optima, len(fitted)
    if fitted.objective != LIKELIHOOD:
        # The test below needs a covariance that is the inverse of the curvature.
        return np.einsum("f...i,if->f...", np.abs(slope), optima.tangled) == 0
    problem = Problem.of(spec, fitted.rows, LIKELIHOOD, np.zeros(count))
    information = problem.evaluate(optima.theta, np.arange(count)).information
    kept = np.einsum(
        "f...i,ijf,jkf->f...k", slope, optima.covariance, information * problem.samples.unit
    )
    left_over = np.abs(slope - kept)[..., list(spec.order)].max(-1)
    size = np.abs(slope).max(-1)
    # Where a climb stopped on a ridge, a probability may have rounded to a level 0 or 1.
    is_rounded = ((size == 0).T & (optima.verdict == Verdict.RIDGE)).T
    return (left_over <= _ALONG_TRADE_OFF * size) & ~is_rounded


def delta_limits(
    spec: Spec,
    function: Function,
    optima: Optima,
    slope: Annotated[Host, "fits ... slots"],
    confidence: Confidence,
    scale: str = "auto",
) -> Limits:
    """Of fits that each have a point. A slope of NaN gives no limits."""
    theta, z = optima.theta, confidence.z
    at = Points(spec, theta, optima.covariance)
    with quiet():
        value = at_each(spec, function, theta)
        se = np.where(np.isfinite(value), at.standard_error(slope), np.nan)
        is_auto = scale == "auto"
        along = found_scale(spec, function, theta, value) if is_auto else named_scale(scale, value)
        ends = np.array([along.ends(value, sign * z * se) for sign in (-1, 1)])
        stuck = (se == 0) | (np.isfinite(se) & ((value <= along.least) | (value >= along.greatest)))
        if is_auto and (tails := plain_tails(spec, function, theta[:, 0], value[0])):
            linked: Function = tails.log_cumulative_hazard
            if isinstance(function, Remembered):
                linked = Remembered(spec, linked, function.centre)
            centre, spread = (
                at_each(spec, linked, theta),
                at.standard_error(gradient(linked, at)[0]),
            )
            is_plain = (tails.trend != 0) & np.isfinite(spread) & ~np.isnan(se)
            moved = [centre - sign * tails.trend * z * spread for sign in (-1, 1)]
            ends = np.where(is_plain, probability(np.array(moved), tails.trend), ends)
            stuck &= ~is_plain
        if stuck.any():
            ends = np.where(stuck, _over_the_intervals(spec, function, optima, value, z), ends)
            se = np.where(stuck & (ends[0] < ends[1]), np.nan, se)
    return Limits(value, se, *confidence.kept(ends[0], ends[1], along.least, along.greatest))


def _over_the_intervals(
    spec: Spec, function: Function, optima: Optima, value: Host, z: float
) -> Host:
    """The extremes at the ends of the parameters' intervals, where the slope tells nothing."""
    seen = [value]
    for slot in spec.order:
        step = np.nan_to_num(z * optima.covariance[slot] / np.sqrt(optima.covariance[slot, slot]))
        seen += [
            where_defined(spec, function, optima.theta + s * step, value.shape[1:]) for s in (-1, 1)
        ]
    return np.array([np.fmin.reduce(seen), np.fmax.reduce(seen)])


def delta_estimate(
    fit: Analysis, function: Function, confidence: Confidence, scale: str
) -> Estimate:
    fit.require_point("estimate")
    refuse_uncallable(function)
    remembered = Remembered(fit.spec, function, fit.theta)
    slope, notes = estimable_slopes(fit.fitted, remembered)
    limits = delta_limits(fit.spec, remembered, fit.optima, slope, confidence, scale)
    found = Limits(*(column[0] for column in limits))
    has_limits = ~np.isnan(found.lower) & ~np.isnan(found.upper)
    if not has_limits.all():
        infinite = "Where there is no standard error, the function or its derivative is not finite."
        notes.append(infinite if fit.converged else fit.message)
    if (has_limits & np.isnan(found.se)).any():
        notes.append(
            "Where there are limits but no standard error, the function is level at the estimate. "
            "They are its extremes at the ends of the parameters' intervals, and only rough. "
            'Use method="profile".'
        )
    if _turns_back(found):
        notes.append(
            "A limit turns back along this curve, a sign of too few failures for the delta method. "
            'Use method="profile".'
        )
    return Estimate(*found, confidence.level, "delta", notes, confidence.side)


def _turns_back(found: Limits) -> bool:
    """Whether a limit runs against a curve that only rises or only falls."""
    if np.ndim(found.value) != 1 or len(found.value) < 3:
        return False
    with quiet():
        steps = np.sign(np.diff(found.value))
        ends = np.array([found.lower, found.upper])
        against = np.diff(ends) * steps < -_TURNED_BACK * np.abs(ends[:, 1:])
    return bool(((steps >= 0).all() or (steps <= 0).all()) and against.any())
