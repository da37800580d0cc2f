"""Likelihood-ratio limits for any function: its extremes over the region within the cut."""

import math
from collections.abc import Callable
from typing import Annotated, NamedTuple

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife._core.errors import InputError, warn
from jaxlife.distributions.domains import LOG_RANGE
from jaxlife.distributions.public.model import Distribution
from jaxlife.estimation.coordinates import rescaled
from jaxlife.estimation.engine.problem import Problem
from jaxlife.estimation.search.edges import with_barrier
from jaxlife.estimation.search.selection import ranked
from jaxlife.estimation.verdicts.confirmation import is_confirmed
from jaxlife.inference.analysis import Analysis
from jaxlife.inference.limits.delta import Estimate, estimable_slopes
from jaxlife.inference.limits.extrapolation import standard_error
from jaxlife.inference.limits.extremes import Ascent, Extremes
from jaxlife.inference.limits.functions import (
    Elements,
    Function,
    Remembered,
    at_each,
    refuse_uncallable,
    where_defined,
)
from jaxlife.inference.limits.intervals import Confidence
from jaxlife.inference.limits.profiler import Profiler
from jaxlife.inference.limits.profiles import Region, has_no_failure, on_the_cut, profiled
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
ONE_FREE = "all parameters but one are fixed, as in weibull(shape=2)"


class Reached(NamedTuple):
    """The limits of every element of a function. Of the sides, only the wanted ones are there."""

    lower: Annotated[Host, "fits ..."]
    upper: Annotated[Host, "fits ..."]
    is_open: Annotated[Host, "sides fits ..."]
    is_in_doubt: Annotated[Host, "sides fits ..."]


def profile_estimate(fit: Analysis, function: Function, confidence: Confidence) -> Estimate:
    fit.require_point("estimate")
    refuse_uncallable(function)
    if has_no_failure(fit) and len(fit.spec.order) > 1:
        raise InputError(f"No unit failed, so the data bound life only if {ONE_FREE}.")
    region = Region(profiled(fit), confidence)
    remembered = Remembered(fit.spec, function, fit.theta)
    value, slope = remembered.value, estimable_slopes(fit.fitted, remembered)[0][0]
    with quiet():
        se = np.where(np.isfinite(value), standard_error(slope, fit.covariance), np.nan)
    found, (method, notes) = likelihood_limits(region, function), on_the_cut(fit, confidence)
    for sign, is_open, doubted in zip(confidence.signs, *found[2:], strict=True):
        side = "lower" if sign < 0 else "upper"
        if is_open.any():
            notes.append(
                f"The interval does not close at its {side} end{_among(is_open)}: the likelihood "
                "allows every value that the quantity can take on that side."
            )
        if doubted.any():
            notes.append(
                f"The search for the {side} limit did not settle{_among(doubted)}, so the true "
                "limit may lie farther out. Use a simpler model."
            )
            warn(notes[-1])
    notes += region.profiler.news() + ([] if fit.converged else [fit.message])
    figures = value[()], se[()], found.lower[0], found.upper[0]
    return Estimate(*figures, confidence.level, method, notes, confidence.side)


def likelihood_limits(region: Region, function: Function) -> Reached:
    fitted, confidence = region.fitted, region.confidence
    spec, optima, signs = fitted.spec, fitted.optima, np.array(confidence.signs)
    value = at_each(spec, function, optima.theta)
    if not spec.order:
        return Reached(value, value, *np.zeros((2, len(signs), *value.shape), bool))
    with quiet():
        least, greatest, _ = found_scale(spec, function, optima.theta, value)
        first = optima.attained.argmax()
        tails = plain_tails(spec, function, optima.theta[:, first], value[first])

        def with_digits(distribution: Distribution) -> Host:
            if tails is None:
                return np.asarray(function(distribution))
            linked = -tails.trend * tails.log_cumulative_hazard(distribution)
            return (
                linked
                if tails.trend.all()
                else np.where(tails.trend, linked, function(distribution))
            )

        ends, is_open, doubtful = _extremes(region, with_digits, signs, value.shape[1:])
        if tails is not None:
            ends = np.where(tails.trend, probability(-tails.trend * ends, tails.trend), ends)
        # A function that is not known at the estimate, or moves along a trade-off, has no limits.
        known = ~np.isnan(value)
        if (tangled := np.flatnonzero(optima.attained & optima.tangled.any(0))).size:
            known[tangled] &= ~np.isnan(estimable_slopes(fitted.chosen(tangled), function)[0]).any(
                -1
            )
        ends = np.where(known, np.clip(ends, least, greatest), np.nan)
    limits = confidence.kept(ends[0], ends[-1], least, greatest)
    return Reached(*limits, is_open & known, doubtful & known)


def _among(marked: Host) -> str:
    return f" for {marked.sum()} of {marked.size} values" if marked.size > 1 else ""


def _extremes(
    region: Region, function: Function, signs: Host, shape: tuple[int, ...]
) -> tuple[Host, Host, Host]:
    """For each side, fit and element: the limit, whether it is open, and whether it is in doubt."""
    profiler, spec, centres = region.profiler, region.fitted.spec, region.fitted.optima.theta
    problem, cut = profiler.problem, profiler.peak - region.root**2 / 2
    shift, fits, size = problem.samples.shift, np.arange(len(cut)), math.prod(shape)
    elements = Elements(spec, function, centres[:, region.fitted.optima.attained.argmax()], shape)
    # An aim is one side of one element. Arrays over the aims are (fits, sides * elements).
    aim_sign, aim_element = np.repeat(signs, size), np.tile(np.arange(size), len(signs))

    owner, points = region.points
    inside = problem.evaluate(points, owner).value >= cut[owner]
    owner, points = np.append(fits, owner[inside]), np.hstack([profiler.top, points[:, inside]])
    order = np.argsort(owner, kind="stable")
    owner, points = owner[order], points[:, order]
    tops, remote = np.searchsorted(owner, fits), _are_remote(profiler, points, owner)[:, None]
    seen = where_defined(spec, function, rescaled(spec, points, shift[owner]), shape)
    seen = aim_sign * seen.reshape(len(seen), -1)[:, aim_element]
    aim, start = _starts(seen, remote, owner, tops)
    sample, sign, element = owner[start], *(a[aim % len(aim_sign)] for a in (aim_sign, aim_element))

    def height(theta: Host, lane: Host) -> Host:
        return sign[lane] * elements(rescaled(spec, theta, shift[sample[lane]]), element[lane])

    found = _ascended(profiler, sample, cut[sample], height, points[:, start])

    # From an infinite estimate, distances count from beyond the nearest finite value.
    finite, is_infinite = np.where(np.isfinite(seen), seen, np.nan), seen[tops] == -np.inf
    nearest = np.fmin.reduceat(finite, tops)
    origin = np.where(is_infinite, nearest - np.abs(nearest), seen[tops])
    come = np.abs(found.value - origin.ravel()[aim])
    gaps = np.abs(np.where(is_infinite[owner], finite, seen) - origin[owner])
    usual = np.maximum.reduceat(np.where(remote, 0, np.fmax(gaps, 0)), tops)
    limit, is_open, sure = _judged(profiler, sample, found, come, usual.ravel()[aim])
    # Of two lanes that agree, the one that is sure of its limit speaks.
    merit = np.fmax(limit, -np.inf) + sure * _SETTLED * np.nan_to_num(come)
    on_spike = _rest_on_a_spike(problem, found.theta, sample)
    best = ranked(aim, np.where(on_spike, -np.inf, merit), np.arange(len(aim)), 1)
    best = best.reshape(len(fits), len(signs), *shape).swapaxes(0, 1)
    return (sign * limit)[best], is_open[best], (~sure | on_spike)[best]


def _are_remote(profiler: Profiler, theta: Host, sample: Host) -> Host:
    usual, top = profiler.problem.plausible(sample), profiler.top[:, sample]
    low, high = np.minimum(usual, top), np.maximum(usual, top)
    return np.asarray(((theta < low - _REMOTE) | (theta > high + _REMOTE)).any(0))


def _starts(seen: Host, remote: Host, owner: Host, tops: Host) -> tuple[Host, Host]:
    """Each lane's aim and point.

    The region may have several arms: so the estimate and the best modest and remote points.
    """
    count, starts = len(seen), [np.repeat(tops, seen.shape[1])]
    for among in (~remote, remote):
        heights = np.where(among, np.fmax(seen, -np.inf), -np.inf)
        is_highest = heights == np.maximum.reduceat(heights, tops)[owner]
        starts += [np.minimum.reduceat(np.where(is_highest, np.c_[:count], count), tops).ravel()]
    return np.divmod(np.unique(np.arange(len(starts[0])) * count + starts), count)


def _ascended(
    profiler: Profiler, sample: Host, cut: Host, height: Callable[[Host, Host], Host], theta: Host
) -> Extremes:
    problem, free = profiler.problem, np.flatnonzero(profiler.free)
    has_ends = profiler.has_ends[sample]
    stages = [with_barrier(problem, w) for w in _BARRIERS] if has_ends.any() else [problem]
    for stage in stages:
        found = Ascent(stage, free, sample, cut, height).run(theta)
        theta = found.theta
    profiler.consider(sample, theta, np.fmax(found.slack + cut, -np.inf))
    # With no way along it, an end of the support is the end of the interval.
    cornered = ~_are_remote(profiler, theta, sample) & has_ends & (len(free) == 1)
    return found._replace(arrived=found.arrived | cornered)


def _rest_on_a_spike(problem: Problem, theta: Host, sample: Host) -> Host:
    """A spike at one failure can pay for any misfit of the rest, so no limit may lean on one."""
    behind, here, ahead = (
        problem.evaluate(theta, sample, sign * _SLIDE * problem.samples.spread[sample]).value
        for sign in (-1, 0, 1)
    )
    beside = np.maximum(behind, ahead)
    return np.isfinite(beside) & (here - beside > _SPIKE_LOSS)


def _judged(
    profiler: Profiler, sample: Host, found: Extremes, come: Host, usual: Host
) -> tuple[Host, Host, Host]:
    """Each lane's limit, whether the likelihood leaves it open, and whether it is sure.

    `come` is how far its value is from the estimate, and `usual` the most at modest parameters.
    """
    problem, theta = profiler.problem, found.theta
    spec, remote = problem.spec, _are_remote(profiler, theta, sample)
    logarithmic = [slot.domain.is_logarithmic for slot in spec.slots]
    cramped = (
        np.abs(rescaled(spec, theta, problem.samples.shift[sample]))[logarithmic] > _LAST_FLOATS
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
        sure[tested] &= is_confirmed(problem, theta[:, tested], sample[tested])
    return limit, is_open, sure
