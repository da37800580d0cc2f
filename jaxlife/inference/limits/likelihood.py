"""Likelihood-ratio limits for any function: its extremes over the region within the cut."""

from collections.abc import Callable

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife._core.errors import InputError, warn
from jaxlife.distributions.domains import LOG_RANGE
from jaxlife.distributions.public.model import Distribution
from jaxlife.estimation.coordinates import rescaled
from jaxlife.estimation.engine.problem import Problem
from jaxlife.estimation.search.edges import has_moving_ends, with_barrier
from jaxlife.estimation.verdicts.confirmation import is_confirmed
from jaxlife.inference.analysis import Analysis
from jaxlife.inference.limits.delta import Estimate, is_estimable, slope_at
from jaxlife.inference.limits.extrapolation import standard_error
from jaxlife.inference.limits.extremes import Ascent, Extremes
from jaxlife.inference.limits.functions import (
    Elements,
    Function,
    on_host,
    refuse_uncallable,
    where_defined,
)
from jaxlife.inference.limits.intervals import Confidence
from jaxlife.inference.limits.profiler import Profiler
from jaxlife.inference.limits.profiles import Region, has_no_failure
from jaxlife.inference.limits.scales import found_scale, plain_tails, probability

# The weights of the barrier that leads a lane along an end of the support.
_BARRIERS = (1e-2, 1e-3, 1e-4, 1e-6, 1e-8)
# With more log-likelihood than this to spare, it was not the cut that stopped a lane.
_SPARE = 1e-3
# A lane has settled once a unit step changes its value by this share of the way it has come.
_SETTLED = 1e-5
# A value runs away once it has come this many times as far as at any modest parameters.
_RUNAWAY = 20.0
# On a spike, so slight a slide of the times, in their spread, loses this much either way.
_SLIDE, _SPIKE_LOSS = 1e-6, 0.1
_REMOTE, _LAST_FLOATS = 12.0, LOG_RANGE - 10


def profile_estimate(fit: Analysis, function: Function, confidence: Confidence) -> Estimate:
    fit.require_point("estimate")
    refuse_uncallable(function)
    if has_no_failure(fit) and len(fit.spec.order) > 1:
        raise InputError(
            "No unit failed, so the data bound life only if all parameters but one are fixed, as "
            "in weibull(shape=2)."
        )
    region = Region(fit, confidence)
    value, slope = (
        on_host(fit.spec, function, fit.theta),
        slope_at(fit, function),
    )
    with quiet():
        se = standard_error(slope, fit.covariance)
        se = np.where(np.isfinite(value) & is_estimable(fit, slope), se, np.nan)
    lower, upper, notes = likelihood_limits(region, function)
    notes = region.cut.notes + notes + region.profiler.news() + [fit.message] * (not fit.converged)
    return Estimate(
        value[()],
        se[()],
        lower[()],
        upper[()],
        confidence.level,
        region.cut.method,
        notes,
        confidence.side,
    )


def likelihood_limits(region: Region, function: Function) -> tuple[Host, Host, list[str]]:
    """The lower and upper limits of every element, with notes on those that do not close."""
    fit, confidence = region.profiler.fit, region.confidence
    spec, signs = fit.spec, np.array(confidence.signs)
    value = on_host(spec, function, fit.theta)
    if not spec.order:
        return value, value, []
    with quiet():
        scale = found_scale(spec, function, fit.optima.theta, value[None])
        least, greatest = scale.least[0], scale.greatest[0]
        tails = plain_tails(spec, function, fit.theta, value)

        def with_digits(distribution: Distribution) -> Host:
            if tails is None:
                return np.asarray(function(distribution))
            linked = -tails.trend * tails.log_cumulative_hazard(distribution)
            return (
                linked
                if tails.trend.all()
                else np.where(tails.trend, linked, function(distribution))
            )

        ends, is_open, doubtful = _extremes(region, with_digits, signs)
        if tails is not None:
            ends = np.where(tails.trend, probability(-tails.trend * ends, tails.trend), ends)
        # A function that is not known at the estimate, or moves along a trade-off, has no limits.
        known = ~np.isnan(value)
        if fit.attained and fit.optima.tangled.any():
            known &= is_estimable(fit, slope_at(fit, function))
        ends = np.where(known, np.clip(ends, least, greatest), np.nan)
    notes = []
    for sign, open_here, doubted in zip(signs, is_open & known, doubtful & known, strict=True):
        side = "lower" if sign < 0 else "upper"
        if open_here.any():
            notes.append(
                f"The interval does not close at its {side} end{_among(open_here)}: the likelihood "
                "allows every value that the quantity can take on that side."
            )
        if doubted.any():
            notes.append(
                f"The search for the {side} limit did not settle{_among(doubted)}, so the true "
                "limit may lie farther out. Use a simpler model."
            )
            warn(notes[-1])
    return *confidence.kept(ends[0], ends[-1], least, greatest), notes


def _among(marked: Host) -> str:
    return f" for {marked.sum()} of {marked.size} values" if marked.size > 1 else ""


def _extremes(region: Region, function: Function, signs: Host) -> tuple[Host, Host, Host]:
    """For each side and element: the limit, whether it is open, and whether it is in doubt."""
    profiler = region.profiler
    fit, problem, shift = profiler.fit, profiler.problem, profiler.problem.samples.shift
    centre, cut = on_host(fit.spec, function, fit.theta), profiler.peak - region.cut.root**2 / 2
    elements = Elements(fit.spec, function, fit.theta, centre)
    sign, element = np.repeat(signs, centre.size), np.tile(np.arange(centre.size), len(signs))
    count = len(sign)

    def height(theta: Host, lane: Host) -> Host:
        return sign[lane % count] * elements(
            rescaled(fit.spec, theta, shift), element[lane % count]
        )

    inside = problem.evaluate(region.points, np.zeros(region.points.shape[1], int)).value >= cut
    points = np.hstack([profiler.top, region.points[:, inside]])
    seen = where_defined(fit.spec, function, rescaled(fit.spec, points, shift), centre.shape)
    seen, remote = sign * seen.reshape(len(seen), -1)[:, element], _are_remote(profiler, points)
    starts = _starts(seen, remote)
    found = _ascended(profiler, cut, height, points[:, starts.ravel()])

    # From an infinite estimate, distances count from beyond the nearest finite value.
    finite = np.where(np.isfinite(seen), seen, np.nan)
    nearest = np.fmin.reduce(finite)
    origin = np.where(seen[0] == -np.inf, nearest - np.abs(nearest), seen[0])
    come = np.abs(found.value.reshape(starts.shape) - origin)
    gaps = np.abs(np.where(seen[0] == -np.inf, finite, seen) - origin)
    usual = np.fmax.reduce(gaps[~remote], initial=0)
    limit, is_open, sure = _judged(profiler, found, come.ravel(), np.tile(usual, len(starts)))
    # Of two lanes that agree, the one that is sure of its limit speaks.
    merit = np.fmax(limit, -np.inf) + sure * _SETTLED * np.nan_to_num(come.ravel())
    on_spike = _rest_on_a_spike(problem, found.theta)
    best = np.where(on_spike, -np.inf, merit).reshape(starts.shape).argmax(0) * count + np.arange(
        count
    )
    shape, doubtful = (len(signs), *centre.shape), (~sure | on_spike)[best]
    return (
        (sign * limit[best]).reshape(shape),
        is_open[best].reshape(shape),
        doubtful.reshape(shape),
    )


def _are_remote(profiler: Profiler, theta: Host) -> Host:
    usual = profiler.problem.plausible(np.zeros(1, int))
    low, high = np.minimum(usual, profiler.top), np.maximum(usual, profiler.top)
    return np.asarray(((theta < low - _REMOTE) | (theta > high + _REMOTE)).any(0))


def _starts(seen: Host, remote: Host) -> Host:
    """The region may have several arms: so the estimate and the best modest and remote points."""
    seen = np.fmax(seen, -np.inf)
    modest = np.where(remote[:, None], -np.inf, seen).argmax(0)
    far = np.where(remote[:, None], seen, -np.inf).argmax(0)
    return np.unique([0 * modest, modest, far], axis=0)


def _ascended(
    profiler: Profiler, cut: float, height: Callable[[Host, Host], Host], theta: Host
) -> Extremes:
    problem, free = profiler.problem, np.flatnonzero(profiler.free)
    has_ends = has_moving_ends(problem)
    for stage in [with_barrier(problem, weight) for weight in _BARRIERS] if has_ends else [problem]:
        found = Ascent(stage, free, cut, height).run(theta)
        theta = found.theta
    profiler.consider(theta, np.fmax(found.slack + cut, -np.inf))
    # With no way along it, an end of the support is the end of the interval.
    cornered = ~_are_remote(profiler, theta) & has_ends & (len(free) == 1)
    return found._replace(arrived=found.arrived | cornered)


def _rest_on_a_spike(problem: Problem, theta: Host) -> Host:
    """A spike at one failure can pay for any misfit of the rest, so no limit may lean on one."""
    sample = np.zeros(theta.shape[1], int)
    behind, here, ahead = (
        problem.evaluate(theta, sample, sign * _SLIDE * problem.samples.spread[sample]).value
        for sign in (-1, 0, 1)
    )
    beside = np.maximum(behind, ahead)
    return np.isfinite(beside) & (here - beside > _SPIKE_LOSS)


def _judged(
    profiler: Profiler, found: Extremes, come: Host, usual: Host
) -> tuple[Host, Host, Host]:
    """Each lane's limit, whether the likelihood leaves it open, and whether it is sure.

    `come` is how far its value is from the estimate, and `usual` the most at modest parameters.
    """
    problem, theta = profiler.problem, found.theta
    spec, remote = problem.spec, _are_remote(profiler, theta)
    logarithmic = [slot.domain.is_logarithmic for slot in spec.slots]
    cramped = (
        np.abs(rescaled(spec, theta, problem.samples.shift))[logarithmic] > _LAST_FLOATS
    ).any(0)
    spare, runaway = found.slack > _SPARE, remote & (come > _RUNAWAY * usual)
    settled = found.rate <= _SETTLED * np.where(runaway, usual, come)
    overflowed = np.abs(found.value) > np.exp(_LAST_FLOATS)
    # Still gaining where floats, or the likelihood's digits, run out.
    endless = ~found.arrived & ~settled & (overflowed | (runaway & (cramped | spare)))
    # A value that shrinks with its own gradient is on its way to 0.
    vanishing = (found.value < 0) & (-found.value <= _SETTLED * come) & settled
    vanishing &= ~found.arrived & (spare | cramped) & np.isfinite(found.value)
    limit = np.select([endless, vanishing], [np.inf, -0.0], found.value)
    is_open = endless | vanishing | (found.value == np.inf) | (spare & settled & (come > 0))
    sure = found.arrived | settled | is_open | np.isinf(found.value)
    if (tested := np.flatnonzero(remote | spec.family.is_users_own)).size:
        sure[tested] &= is_confirmed(problem, theta[:, tested], 0 * tested)
    return limit, is_open, sure
