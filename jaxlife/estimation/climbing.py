"""The loop that takes a batch of starts uphill.

The host keeps the books and the compiled kernel does the sums. Finished fits leave the batch
after every iteration, so a slow one holds up no other.
"""

from typing import NamedTuple, TypeVar

import numpy as np

from jaxlife._runtime import Array, quiet
from jaxlife.estimation.newton import LIMIT, TOLERANCE, State, Stop, Task, advance, initial
from jaxlife.estimation.problem import Problem, free_mask

Batch = TypeVar("Batch", bound=tuple[Array, ...])

ITERATIONS = 300


class Ends(NamedTuple):
    """Where climbs ended."""

    sample: Array
    start: Array
    theta: Array
    value: Array
    information: Array
    rise: Array
    stop: Array
    iterations: Array


def select(batch: Batch, index: Array) -> Batch:
    """Some of the fits of a named tuple of arrays."""
    return type(batch)(*(array.take(index, -1) for array in batch))


def joined(*batches: Batch) -> Batch:
    return type(batches[0])(*(np.concatenate(p, -1) for p in zip(*batches, strict=True)))


def task_for(problem: Problem, sample: Array, free: Array = None) -> Task:
    samples, shape = problem.samples, (len(problem.model._slots), len(sample))
    positive = np.array(problem.model._family.positive)[:, None]
    return Task(
        sample,
        np.broadcast_to(free_mask(problem.model) if free is None else free, shape),
        np.broadcast_to(np.where(positive, LIMIT, np.inf), shape),
        # Beyond this, features are narrower than a millionth of the data's spread.
        1e12 * samples.weight[sample] / np.minimum(samples.spread[sample], 1) ** 2,
    )


def ends_of(state: State, task: Task, start: Array, iterations: Array) -> Ends:
    found = state.theta, state.value, state.information, state.rise, state.stop
    return Ends(task.sample, start, *found, iterations)


def climb(
    problem: Problem,
    start: Array,
    sample: Array,
    free: Array = None,
    iterations: int = ITERATIONS,
    tolerance: float = TOLERANCE,
) -> Ends:
    """Climb from start[:, i] on sample[i], moving the coordinates marked in `free`."""
    state, task = initial(start), task_for(problem, sample, free)
    ends = Ends(*map(np.array, ends_of(state, task, start, np.zeros(len(sample), int))))
    active = np.arange(len(sample))
    with quiet():
        for iteration in range(1, iterations + 1):
            if not active.size:
                break
            state = advance(state, task, problem.evaluate(state.trial, task.sample), tolerance)
            running = (state.stop == Stop.RUNNING) & (iteration < iterations)
            if not running.all():
                done, going = np.flatnonzero(~running), np.flatnonzero(running)
                for name in ("theta", "value", "information", "rise", "stop"):
                    getattr(ends, name)[..., active[done]] = getattr(state, name).take(done, -1)
                ends.iterations[active[done]] = iteration
                state, task, active = select(state, going), select(task, going), active[going]
    return ends


def climb_on(
    problem: Problem, ends: Ends, free: Array, iterations: int, tolerance: float = TOLERANCE
) -> Ends:
    """Resume from where climbs ended, remembering where they began."""
    more = climb(problem, ends.theta, ends.sample, free, iterations, tolerance)
    rise = np.where(more.rise == 0, ends.rise, more.rise)
    return more._replace(start=ends.start, rise=rise, iterations=ends.iterations + more.iterations)
