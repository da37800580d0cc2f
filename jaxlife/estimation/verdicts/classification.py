"""What the end of a climb says about the likelihood. No model is known here by name."""

from typing import Any

import numpy as np

from jaxlife._core.arrays import Host, quiet, select
from jaxlife.distributions.domains import LOG_RANGE
from jaxlife.estimation.coordinates import unit_drift
from jaxlife.estimation.engine.climbing import Climbs
from jaxlife.estimation.engine.newton import Halt
from jaxlife.estimation.engine.problem import Problem
from jaxlife.estimation.engine.tiles import row_entries
from jaxlife.estimation.verdicts import thresholds as t
from jaxlife.estimation.verdicts.separation import flat_effects
from jaxlife.estimation.verdicts.verdict import Verdict
from jaxlife.numerics.matrices import diagonal, inverse_root

_EXAMINED, _MOST_EXAMINED_ROWS = 12, 17_500
_DECIDED = {
    Halt.INVALID: Verdict.BAD_START,
    Halt.UNSOUND: Verdict.UNSOUND,
    Halt.SUPPORT_END: Verdict.SUPPORT_END,
    Halt.POLE: Verdict.SPIKE,
}


def classify(problem: Problem, climbs: Climbs, free: Host) -> Host:
    verdicts = np.full(len(climbs.halt), Verdict.REGULAR, np.int8)
    if (odd := np.flatnonzero(climbs.halt != Halt.CONVERGED)).size:
        with quiet():
            verdicts[odd] = _irregular(problem, select(climbs, odd), free)
    return verdicts


def _irregular(problem: Problem, climbs: Climbs, free: Host) -> Host:
    samples, halt = problem.samples, climbs.halt
    lightest, cells = samples.exact_weight[climbs.sample], samples.cells[climbs.sample]
    weight = samples.weight[climbs.sample]
    narrow = (lightest > 0) & _has_narrow_feature(problem, climbs)
    steady = (climbs.rise < t.STEADY * climbs.earlier_rise) & (
        climbs.earlier_rise < t.STEADY * climbs.rise
    )
    squeezing = (
        steady & (climbs.rise > t.LEAST_RISE * lightest) & (climbs.rise < t.MOST_RISE * weight)
    )
    # An exponent of x alone can do that at x = 1, with no curvature at all.
    slope = np.abs(climbs.gradient)
    straight = (slope > t.LEAST_RISE * lightest) & (
        np.abs(diagonal(climbs.information)) < t.STRAIGHT * lightest
    )
    straight = (straight & (np.abs(climbs.theta) > LOG_RANGE - 1)).any(0) & (
        climbs.value > LOG_RANGE / 3
    )
    spike = (lightest > 0) & (straight | (squeezing & (narrow | (halt == Halt.SHARP))))

    if spike.any():
        spike[spike] = _has_peak(problem, select(climbs, np.flatnonzero(spike)))

    ridge = (halt == Halt.FLAT) & (cells < free.sum())
    if ridge.any():
        curvatures = np.linalg.eigvalsh(np.moveaxis(climbs.information[..., ridge], -1, 0))
        ridge[ridge] = (curvatures > t.FLAT_CURVATURE).sum(1) - (~free).sum() >= cells[ridge]
    remote = (np.abs(climbs.theta - problem.plausible(climbs.sample)) > t.REMOTE).any(0)
    limit = remote | np.isin(halt, (Halt.FLAT, Halt.LIMIT, Halt.SHARP))
    limit &= (lightest == 0) | (samples.spread[climbs.sample] > t.RESOLVED_SPREAD)
    of_effects = flat_effects(problem, climbs)
    findings: list[tuple[Any, Any]] = [
        *((halt == reason, verdict) for reason, verdict in _DECIDED.items()),
        (_is_blurred_maximum(problem, climbs, free), Verdict.REGULAR),
        (spike, Verdict.SPIKE),
        (of_effects >= 0, of_effects),
        (narrow, Verdict.EDGE),
        (ridge, Verdict.RIDGE),
        (limit, Verdict.LIMIT),
    ]
    masks, verdicts = zip(*findings, strict=True)
    return np.select(masks, verdicts, Verdict.UNFINISHED)


def _is_blurred_maximum(problem: Problem, climbs: Climbs, free: Host) -> Host:
    """Whether the values around a point confirm a Hessian that has only a digit or two left.

    Nearly equal times can tie two parameters so closely that the solver will not trust it.
    """
    found = (climbs.halt == Halt.FLAT) & (problem.samples.spread[climbs.sample] < t.RESOLVED_SPREAD)
    if not found.any():
        return found
    own, free = select(climbs, np.flatnonzero(found)), np.broadcast_to(free, climbs.theta.shape)
    is_confirmed, loss = np.ones(len(own.sample), bool), t.PROBING_STEP**2 / 2
    for slot, row in enumerate(inverse_root(list(own.information))[0]):
        step = np.zeros(own.theta.shape)
        step[: len(row)] = t.PROBING_STEP * np.array(row)
        for moved in (own.theta + step, own.theta - step):
            miss = (own.value - problem.evaluate(moved, own.sample).value) / loss - 1
            is_confirmed &= (np.abs(miss) < t.CURVATURE_ERROR) | ~free[slot, found]
    found[found] = is_confirmed
    return found


def _has_peak(problem: Problem, climbs: Climbs) -> Host:
    """Whether the density at some failure is far above that of any smooth fit.

    A climb can gain steadily for a while on its way to a finite limit. Each sample's highest few
    are examined, and speak for the rest.
    """
    order = np.lexsort([-climbs.value, climbs.sample])
    place = np.arange(len(order)) - np.searchsorted(climbs.sample[order], climbs.sample[order])
    chosen, peaked = order[place < _EXAMINED], np.zeros(len(problem.samples), bool)
    for part in problem.samples.parts:
        if not part.term.is_density:
            continue
        is_long = part.sizes[climbs.sample[chosen]] > _MOST_EXAMINED_ROWS
        peaked[climbs.sample[chosen[is_long]]] = True
        rows, owner, _ = part.rows_of(climbs.sample[short := chosen[~is_long]])
        at, sample = climbs.theta[:, short[owner]], climbs.sample[short[owner]]
        logs = row_entries(problem.spec, part, at, rows)[0]
        peaked[sample[logs + np.log(problem.samples.spread[sample]) > t.PEAK]] = True
    return peaked[climbs.sample]


def _has_narrow_feature(problem: Problem, climbs: Climbs) -> Host:
    """Whether a slide along the time axis costs far more than it would with a smooth density."""
    weight, spread = problem.samples.weight[climbs.sample], problem.samples.spread[climbs.sample]
    drift = unit_drift(problem.spec, climbs.theta) * spread * problem.spec.has_scale
    at_a_point = np.einsum("if,ijf,jf->f", drift, climbs.information, drift)
    # Beside a jump the curvature is modest, until the slide takes an observation over it. A climb
    # with nothing left to gain has brought its jump to an observation, if it has any use for one.
    is_flat = climbs.halt == Halt.FLAT
    slide = np.where(is_flat, t.SHORT_SLIDE, t.SLIDE)
    slid = (
        problem.evaluate(climbs.theta, climbs.sample, s * slide * spread).value for s in (-1, 1)
    )
    nearby = (2 * climbs.value - sum(slid)) / slide**2
    if not problem.spec.family.has_plain_support:
        # A slide out of the support says nothing of the density's shape.
        nearby = np.where(nearby == np.inf, 0, nearby)
    curvature = np.maximum(np.where(is_flat, 0, at_a_point), nearby)
    return ~(curvature < t.NARROW_PER_UNIT * weight + t.NARROW)
