"""The careful climb, which takes a batch of starts uphill and keeps what the verdicts need.

For a small job the host drives it, with programs that many jobs share. A large one repays a
program of its own, which takes the same steps.
"""

import enum
from typing import Annotated, NamedTuple

import numpy as np

from jaxlife._core.arrays import Host, quiet, replaced, select
from jaxlife._core.devices import is_wide
from jaxlife.distributions.domains import LOG_RANGE
from jaxlife.estimation.coordinates import fixed_slots
from jaxlife.estimation.engine import thresholds as t
from jaxlife.estimation.engine import traced
from jaxlife.estimation.engine.blocks import as_tree
from jaxlife.estimation.engine.evaluation import Evaluation
from jaxlife.estimation.engine.host_states import HostStates
from jaxlife.estimation.engine.newton import FINAL_FIELDS, Halt, Task, initial
from jaxlife.estimation.engine.paged_fits import paged_fits
from jaxlife.estimation.engine.pages import suits_a_page
from jaxlife.estimation.engine.problem import Problem
from jaxlife.numerics.matrices import diagonal, inverse


class Climbs(NamedTuple):
    """Where climbs ended: their samples, then the first fields of their `State`."""

    sample: Annotated[Host, "climbs"]
    theta: Annotated[Host, "slots climbs"]
    value: Annotated[Host, "climbs"]
    gradient: Annotated[Host, "slots climbs"]
    information: Annotated[Host, "slots slots climbs"]
    rise: Annotated[Host, "climbs"]
    earlier_rise: Annotated[Host, "climbs"]
    halt: Annotated[Host, "climbs"]
    iterations: Annotated[Host, "climbs"]


class Precision(enum.IntEnum):
    """Of the sums, in a traced job on a CPU. Any other job has full precision throughout."""

    FULL = 0
    ROUGH_FIRST = 1  # the steps in float32 leave no record
    ROUGH = 2  # a climb that converges has only come near a maximum


def is_traced_job(problem: Problem) -> bool:
    """Whether its climbs run inside a program, with no host in between."""
    parts = problem.samples.parts if problem.can_be_traced else ()
    is_short = all(suits_a_page(int(part.sizes.max())) for part in parts)
    return bool(parts and problem.spec.order) and (problem.in_bulk or is_wide()) and is_short


def climb(
    problem: Problem,
    start: Host,
    sample: Host,
    free: Host,
    iterations: int = t.ITERATIONS,
    tolerance: float = t.TOLERANCE,
    limit: float = LOG_RANGE,
    sharpest: float = t.SHARPEST,
    precision: Precision = Precision.FULL,
) -> Climbs:
    """Climb from start[:, i] on sample[i], moving the coordinates marked in `free`."""
    task = _task(problem, sample, free, tolerance, limit, sharpest)
    # The model's fixed slots take no part in the steps.
    fixed = list(fixed_slots(problem.spec))
    moving = np.delete(np.arange(len(start)), fixed) if fixed else slice(None)
    task = task._replace(free=task.free[moving], limit=task.limit[moving])
    if is_traced_job(problem) and len(sample):
        samples = problem.samples
        own = task.sharpest, samples.weight[sample], samples.roughness[sample]
        settings = traced.Settings(
            is_prepared=True,
            rough_iterations=(0, t.ROUGH_ITERATIONS, iterations)[precision],
            confirms=precision != Precision.ROUGH,
            iterations=iterations,
            tolerance=task.tolerance,
            limit=limit,
        )
        table = paged_fits(
            problem.spec, problem.pages, sample, traced.FitInputs(start, free, *own), settings
        )
        found = as_tree(table, initial(start[moving])[:FINAL_FIELDS])
    else:
        found = _on_the_host(problem, start, moving, sample, task, iterations)
    climbs = Climbs(sample, *found)
    if problem.spec.predictors:
        # In a large sample, rounding can hide the last slope of a coefficient that runs away.
        with quiet():
            is_flat = diagonal(inverse(climbs.information)).max(0) > t.COEFFICIENT_VARIANCE
        climbs.halt[is_flat & (climbs.halt == Halt.CONVERGED)] = Halt.FLAT
    if not fixed:
        return climbs
    theta, gradient = np.array(start, float), np.zeros(start.shape)
    information = np.eye(len(start))[..., None].repeat(len(sample), 2)
    theta[moving], gradient[moving] = climbs.theta, climbs.gradient
    information[np.ix_(*[np.arange(len(start))[moving]] * 2)] = climbs.information
    return climbs._replace(theta=theta, gradient=gradient, information=information)


def _on_the_host(
    problem: Problem,
    start: Host,
    moving: Host | slice,
    sample: Host,
    task: Task[Host],
    iterations: int,
) -> list[Host]:
    """The first fields of each climb's final `State`."""
    states, active = HostStates(initial(start[moving]), task), np.arange(len(sample))
    finals, trial = [np.empty(f.shape) for f in states.state[:FINAL_FIELDS]], np.array(start, float)
    with quiet():
        while active.size:
            trial[moving] = states.state.trial
            value, gradient, information, noise = problem.evaluate(trial, sample[active])
            states.advance(
                Evaluation(value, gradient[moving], information[moving][:, moving], noise)
            )
            running = (states.state.halt == Halt.RUNNING) & (states.state.iterations < iterations)
            if not running.all():
                done, going = np.flatnonzero(~running), np.flatnonzero(running)
                for final, field in zip(finals, states.state, strict=False):
                    final[..., active[done]] = field[..., done]
                states.keep(going)
                active, trial = active[going], trial[:, going]
    return finals


def _task(
    problem: Problem, sample: Host, free: Host, tolerance: float, limit: float, sharpest: float
) -> Task[Host]:
    samples, domains = problem.samples, [slot.domain for slot in problem.spec.slots]
    curvature = sharpest * samples.weight[sample] / np.minimum(samples.spread[sample], 1) ** 2
    limits = np.array([[limit if domain.is_logarithmic else np.inf] for domain in domains])
    # Heavy weights must not loosen the tolerance.
    tolerance /= max(samples.unit.max(), 1)
    score = traced.regular_score(problem.spec.slots)
    return Task(free, limits, curvature, np.array(tolerance), np.array(score))


def climb_on(
    problem: Problem,
    climbs: Climbs,
    index: Host,
    free: Host,
    iterations: int,
    tolerance: float = t.TOLERANCE,
) -> Climbs:
    """`climbs`, after some of them have gone on from where they were."""
    if not index.size:
        return climbs
    old = select(climbs, index)
    new = climb(problem, old.theta, old.sample, free, iterations, tolerance)
    # A short climb adds too little to the record of rises to replace it.
    short = new.earlier_rise == 0
    new = new._replace(
        rise=np.where(new.rise == 0, old.rise, new.rise),
        earlier_rise=np.where(
            short, np.where(new.rise == 0, old.earlier_rise, old.rise), new.earlier_rise
        ),
        iterations=old.iterations + new.iterations,
    )
    return replaced(climbs, index, new)
