"""The loop that takes a batch of starts uphill.

The host keeps the books, and compiled programs do the sums and the steps. Finished fits leave the
batch after every iteration, so a slow one holds up no other.
"""

from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np

from jaxlife._core.arrays import Host, quiet, replaced, select
from jaxlife._core.runtime import is_wide
from jaxlife.distributions.combinators.regression import Regression
from jaxlife.distributions.domains import LOG_RANGE
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.coordinates import fixed_slots
from jaxlife.estimation.engine import compiled_loop, kernel, predictors
from jaxlife.estimation.engine import thresholds as t
from jaxlife.estimation.engine.evaluation import Evaluation
from jaxlife.estimation.engine.layouts import narrow_layout, suits_a_cpu
from jaxlife.estimation.engine.ledger import DenseLedger, Ledger, padded_size, step_program
from jaxlife.estimation.engine.newton import FINAL_FIELDS, Halt, Task, initial
from jaxlife.estimation.engine.problem import Problem
from jaxlife.estimation.objectives.objective import Term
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


def is_in_one_loop(problem: Problem) -> bool:
    kinds = () if isinstance(problem.spec.family, Regression) else problem.samples.tiles
    return bool(kinds) if is_wide() else problem.in_bulk and suits_a_cpu(kinds)


def climb(
    problem: Problem,
    start: Host,
    sample: Host,
    free: Host,
    iterations: int = t.ITERATIONS,
    tolerance: float = t.TOLERANCE,
    limit: float = LOG_RANGE,
    sharpest: float = t.SHARPEST,
) -> Climbs:
    """Climb from start[:, i] on sample[i], moving the coordinates marked in `free`."""
    task = _task(problem, sample, free, tolerance, limit, sharpest)
    return _climbed(problem, start, sample, task, iterations)


def _climbed(
    problem: Problem,
    start: Host,
    sample: Host,
    task: Task[Host],
    iterations: int,
    rough: bool = False,
) -> Climbs:
    """The model's fixed slots take no part in the steps."""
    fixed = list(fixed_slots(problem.spec))
    moving = np.delete(np.arange(len(start)), fixed) if fixed else slice(None)
    task = task._replace(free=task.free[moving], limit=task.limit[moving])
    if is_in_one_loop(problem):
        found = compiled_loop.climb_all(
            problem, start[moving], start[fixed], sample, task, iterations, rough
        )
    else:
        found = _on_the_host(problem, start, moving, sample, task, iterations)
    climbs = Climbs(sample, *found)
    if isinstance(problem.spec.family, Regression):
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
    books = DenseLedger if isinstance(problem.spec.family, Regression) else Ledger
    ledger, active = books(initial(start[moving]), task), np.arange(len(sample))
    finals, trial = [np.empty(f.shape) for f in ledger.state[:FINAL_FIELDS]], np.array(start, float)
    with quiet():
        while active.size:
            trial[moving] = ledger.state.trial
            value, gradient, information, noise = problem.evaluate(trial, sample[active])
            ledger.advance(
                Evaluation(value, gradient[moving], information[moving][:, moving], noise)
            )
            running = (ledger.state.halt == Halt.RUNNING) & (ledger.state.iterations < iterations)
            if not running.all():
                done, going = np.flatnonzero(~running), np.flatnonzero(running)
                for final, field in zip(finals, ledger.state, strict=False):
                    final[..., active[done]] = field[..., done]
                ledger.keep(going)
                active, trial = active[going], trial[:, going]
    return finals


def _task(
    problem: Problem, sample: Host, free: Host, tolerance: float, limit: float, sharpest: float
) -> Task[Host]:
    samples, domains = problem.samples, problem.spec.family.domains
    curvature = sharpest * samples.weight[sample] / np.minimum(samples.spread[sample], 1) ** 2
    limits = np.array([[limit if domain.is_logarithmic else np.inf] for domain in domains])
    # Heavy weights must not loosen the tolerance.
    tolerance /= max(samples.unit.max(), 1)
    score = t.COEFFICIENT_SCORE if isinstance(problem.spec.family, Regression) else t.REGULAR_SCORE
    return Task(free, limits, curvature, np.array(tolerance), np.array(score))


def nearer_starts(problem: Problem, start: Host, sample: Host, free: Host) -> Host:
    """Where a climb in float32 converges, the end of it. Any other is forgotten."""
    if not (problem.starts_in_float32 and is_in_one_loop(problem)):
        return start
    task = _task(problem, sample, free, t.ROUGH_TOLERANCE, LOG_RANGE, t.SHARPEST)
    task = task._replace(tolerance=np.array(t.ROUGH_TOLERANCE), score=np.array(t.ROUGH_SCORE))
    climbs = _climbed(problem, start, sample, task, t.ROUGH_ITERATIONS, rough=True)
    return np.where(climbs.halt == Halt.CONVERGED, climbs.theta, start)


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


def compilations(
    spec: Spec, terms: Sequence[Term], bulk_widths: Sequence[int] | None, with_float32: bool
) -> list[tuple[Any, ...]]:
    """What climbing needs on a CPU, slowest first: each is a function and its arguments.

    For a job in one loop, give the width of each term's tiles.
    """
    if is_wide():
        return []
    if isinstance(family := spec.family, Regression):
        return [(predictors.page_program, family.kernel, term) for term in dict.fromkeys(terms)]
    kernels = [(kernel.page_program, spec.family, term) for term in dict.fromkeys(terms)]
    fixed = fixed_slots(spec)
    if bulk_widths:
        plan = narrow_layout(bulk_widths)._replace(with_float32=with_float32, fixed=fixed)
        return [(compiled_loop.program, spec.family, tuple(terms), plan), kernels[0]]
    return [(step_program, padded_size(len(spec.slots) - len(fixed))), *kernels]
