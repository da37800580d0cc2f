"""Functions of a fitted distribution, with limits by the delta method.

Estimates, studies and the bands of plots all take their limits from `delta_limits`.
"""

import dataclasses
import itertools
from typing import Annotated, Any, NamedTuple

import numpy as np

from jaxlife._core.arrays import Host, Numbers, quiet
from jaxlife._core.results import Result, plain
from jaxlife._core.tables import Figure, Table, figure
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.engine.problem import Problem
from jaxlife.estimation.optima import Optima
from jaxlife.inference.analysis import Analysis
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

    def to_dict(self) -> dict[str, Any]:
        return {name: plain(item) for name, item in self._shown().items() if name != "at" or item}

    def _shown(self) -> dict[str, Any]:
        """With no failure there is no estimate, and the value is wherever the climb stopped."""
        blank = {"value": np.full(np.shape(self.value), np.nan)[()]}
        return vars(self) | (blank if self.method == ZERO_FAILURE else {})

    def _records(self) -> list[dict[str, Any]]:
        shown = self._shown()
        rows = zip(*(np.ravel(shown[name]).tolist() for name in _COLUMNS), strict=True)
        name = {"quantity": self.quantity} if self.quantity else {}
        return [name | dict(zip(_COLUMNS, row, strict=True)) for row in rows]

    def _tables(self) -> list[Table]:
        rows = [[figure(row[name], 5) for name in _COLUMNS] for row in self._records()]
        limits = Confidence(self.level, self.side).described("limits")
        title = f"{self.quantity or 'Estimate'} with {limits} ({self.method})"
        at = self.at or {}
        labels = itertools.cycle(list(zip(*at.values(), strict=True)) or [()])
        cells = [[*map(_label, next(labels)), *row] for row in rows]
        return [Table(title, [*at, *_COLUMNS], cells, self.notes, max(len(at), 1))]


def _label(value: object) -> str:
    return Figure(f"{value:.10g}") if isinstance(value, float) else str(value)


class Limits(NamedTuple):
    value: Annotated[Host, "fits ..."]
    se: Annotated[Host, "fits ..."]
    lower: Annotated[Host, "fits ..."]
    upper: Annotated[Host, "fits ..."]


def are_estimable(
    problem: Problem, optima: Optima, slope: Annotated[Host, "fits ... slots"]
) -> Host:
    """Whether each element stays the same along its fit's trade-offs, in the data's own unit."""
    information = problem.evaluate(optima.theta, np.arange(len(slope))).information
    kept = np.einsum(
        "f...i,ijf,jkf->f...k", slope, optima.covariance, information * problem.samples.unit
    )
    left_over = np.abs(slope - kept)[..., list(problem.spec.order)].max(-1)
    is_tangled = optima.tangled.any(0).reshape(-1, *[1] * (slope.ndim - 2))
    return ~is_tangled | (left_over <= _ALONG_TRADE_OFF * np.abs(slope).max(-1))


def is_estimable(fit: Analysis, slope: Host) -> Host:
    if not fit.optima.tangled.any():
        return np.ones(slope.shape[:-1], bool)
    if not fit.is_likelihood:
        # The test below needs a covariance that is the inverse of the curvature.
        return ~slope[..., fit.optima.tangled[:, 0]].any(-1)
    problem = fit.problem(fit.rows, np.zeros(1))
    return np.asarray(are_estimable(problem, fit.optima, slope[None])[0])


def slopes_of(spec: Spec, function: Function, optima: Optima) -> Annotated[Host, "fits ... slots"]:
    return gradient(function, Points(spec, optima.theta, optima.covariance))[0]


def slope_at(fit: Analysis, function: Function) -> Annotated[Host, "... slots"]:
    return slopes_of(fit.spec, Remembered(fit.spec, function, fit.theta), fit.optima)[0]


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
    with quiet():
        slope, notes = gradient(remembered, Points(fit.spec, *fit.optima[:2]))
        slope = np.where(is_estimable(fit, slope[0])[..., None], slope, np.nan)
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
