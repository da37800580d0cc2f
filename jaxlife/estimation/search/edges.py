"""Climbs for models whose support moves with their parameters.

Newton's method stops dead where an end of the support meets an observation. Along that end it is
led by a barrier: a little weight on log F at the first failure and on log S at the last, which fall
without limit as either leaves the support, whatever sets its ends.
"""

import dataclasses
import itertools

import numpy as np

from jaxlife._core.arrays import Host, quiet, replaced, select
from jaxlife.estimation.coordinates import fixed_support
from jaxlife.estimation.engine.climbing import Climbs, climb, climb_on
from jaxlife.estimation.engine.newton import Halt
from jaxlife.estimation.engine.problem import Problem
from jaxlife.estimation.engine.samples import extremes_of
from jaxlife.estimation.engine.thresholds import ITERATIONS
from jaxlife.estimation.objectives.likelihood import FAILURE, SURVIVAL
from jaxlife.estimation.objectives.objective import Part
from jaxlife.estimation.verdicts import thresholds as t

_BARRIER_STEPS = 120


def touches_an_end(problem: Problem, climbs: Climbs) -> Host:
    slide = t.TOUCHING * problem.samples.spread[climbs.sample]
    with quiet():
        slid = [
            problem.evaluate(climbs.theta, climbs.sample, sign * slide).value for sign in (-1, 1)
        ]
    return (
        np.isfinite(climbs.value) & (climbs.halt != Halt.CONVERGED) & (np.minimum(*slid) == -np.inf)
    )


def has_moving_ends(problem: Problem) -> bool:
    has_failures = any(part.term.is_density for part in problem.samples.parts)
    return has_failures and (
        problem.spec.family.ends_early or bool(np.isnan(fixed_support(problem.spec)).any())
    )


def along_the_ends(problem: Problem, climbs: Climbs, index: Host, free: Host) -> Climbs:
    """Those of `index`, which touch an end, taken on to the highest point along it."""
    if not index.size:
        return climbs
    old = select(climbs, index)
    theta, free = old.theta, np.broadcast_to(free, climbs.theta.shape)[:, index]
    for weight in t.BARRIERS:
        theta = climb(
            with_barrier(problem, weight),
            theta,
            old.sample,
            free,
            _BARRIER_STEPS,
            weight / 100,
            sharpest=np.inf,
        ).theta
    with quiet():
        found = problem.evaluate(theta, old.sample)
        slope = (
            np.abs(np.where(free, found.gradient, 0)).max(0) * problem.samples.spread[old.sample]
        )
    is_pole = ~(slope < t.POLE * problem.samples.weight[old.sample])
    halt = np.where(is_pole, Halt.POLE, Halt.SUPPORT_END)
    new = old._replace(theta=theta, value=found.value, gradient=found.gradient * free, halt=halt)
    # The barrier may have pushed a climb clear, to a maximum or a limit inside.
    clear = np.flatnonzero(~touches_an_end(problem, new))
    return replaced(climbs, index, climb_on(problem, new, clear, free[:, clear], ITERATIONS))


def with_barrier(problem: Problem, weight: float) -> Problem:
    samples = problem.samples
    failures = [part for part in samples.parts if part.term.is_density]
    if problem.spec.predictors:
        # Which row is nearest to an end depends on the coefficients, so all share the barrier.
        barriers = [
            dataclasses.replace(
                part, term=term, weight=part.weight * part.by_row(weight / samples.weight)
            )
            for part, term in itertools.product(failures, (FAILURE, SURVIVAL))
        ]
    else:
        has_failures = samples.exact_weight > 0
        sizes, weights = has_failures.astype(int), np.full(has_failures.sum(), weight)
        ends = zip((FAILURE, SURVIVAL), extremes_of(failures, len(samples)), strict=True)
        barriers = [Part(term, sizes, weights, (end[has_failures],)) for term, end in ends]
    samples = dataclasses.replace(samples, parts=(*samples.parts, *barriers))
    return Problem(problem.spec, problem.objective, samples)
