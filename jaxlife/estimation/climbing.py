"""The loop that takes a batch of starts uphill.

The host keeps the books and the compiled kernel does the sums. Finished fits leave the batch
after every iteration, so a slow one holds up no other.
"""

from typing import NamedTuple, TypeVar

import numpy as np

from jaxlife._runtime import Array, is_wide, quiet
from jaxlife.estimation import wide
from jaxlife.estimation.newton import LIMIT, TOLERANCE, State, Stop, Task, advance, initial
from jaxlife.estimation.problem import Problem, free_mask

Batch = TypeVar("Batch", bound=tuple[Array, ...])

ITERATIONS = 300


class Ends(NamedTuple):
    """Where climbs ended."""

    sample: Array
    theta: Array
    value: Array
    gradient: Array
    information: Array
    rise: Array
    earlier_rise: Array
    stop: Array
    iterations: Array


def select(batch: Batch, index: Array) -> Batch:
    """Some of the fits of a named tuple of arrays."""
    return type(batch)(*(array.take(index, -1) for array in batch))


def joined(*batches: Batch) -> Batch:
    return type(batches[0])(*(np.concatenate(p, -1) for p in zip(*batches, strict=True)))


def replaced(batch: Batch, index: Array, new: Batch) -> Batch:
    copies = [np.array(array) for array in batch]
    for copy, array in zip(copies, new, strict=True):
        copy[..., index] = array
    return type(batch)(*copies)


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


def ends_of(state: State, task: Task, iterations: Array) -> Ends:
    found = (getattr(state, name) for name in Ends._fields[1:-1])
    return Ends(task.sample, *found, iterations)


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
    ends = Ends(*map(np.array, ends_of(state, task, np.zeros(len(sample), int))))
    active, spent = np.arange(len(sample)), 0
    with quiet():
        while active.size:
            if is_wide() and problem.samples.tiles:
                steps, family = min(wide.ROUND, iterations - spent), problem.model._family
                state, taken = wide.advance_round(
                    family, problem.samples, state, task, steps, tolerance
                )
            else:
                steps = taken = 1
                state = advance(state, task, problem.evaluate(state.trial, task.sample), tolerance)
            ends.iterations[active] += taken
            spent += steps
            running = (state.stop == Stop.RUNNING) & (spent < iterations)
            if not running.all():
                done, going = np.flatnonzero(~running), np.flatnonzero(running)
                for name in Ends._fields[1:-1]:
                    getattr(ends, name)[..., active[done]] = getattr(state, name).take(done, -1)
                state, task, active = select(state, going), select(task, going), active[going]
    return ends


def climb_on(
    problem: Problem,
    ends: Ends,
    index: Array,
    free: Array,
    iterations: int,
    tolerance: float = TOLERANCE,
) -> Ends:
    """`ends`, after some of its climbs have gone on from where they were."""
    old = select(ends, index)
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
    return replaced(ends, index, new)
