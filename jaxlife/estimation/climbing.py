"""The loop that takes a batch of starts uphill.

The host keeps the books, and compiled programs do the sums and the steps. Finished fits leave the
batch after every iteration, so a slow one holds up no other.
"""

from typing import NamedTuple, TypeVar

import numpy as np

from jaxlife._runtime import Array, is_wide, quiet
from jaxlife.estimation import bulk
from jaxlife.estimation.ledger import Ledger
from jaxlife.estimation.newton import FINAL_FIELDS, LIMIT, TOLERANCE, Stop, Task, initial
from jaxlife.estimation.problem import Problem

Batch = TypeVar("Batch", bound=tuple[Array, ...])

ITERATIONS = 300


class Ends(NamedTuple):
    """Where climbs ended: their samples, then the first fields of their `State`."""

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


def climb(
    problem: Problem,
    start: Array,
    sample: Array,
    free: Array,
    iterations: int = ITERATIONS,
    tolerance: float = TOLERANCE,
    limit: float = LIMIT,
) -> Ends:
    """Climb from start[:, i] on sample[i], moving the coordinates marked in `free`."""
    samples, family = problem.samples, problem.model._family
    # Beyond this, features are narrower than a millionth of the data's spread.
    sharpest = 1e12 * samples.weight[sample] / np.minimum(samples.spread[sample], 1) ** 2
    task = Task(free, np.where(family.positive, limit, np.inf)[:, None], sharpest, tolerance)
    if (problem.in_bulk or is_wide()) and bulk.suits(samples):
        return Ends(sample, *bulk.climb_all(family, samples, start, sample, task, iterations))
    ledger, active = Ledger(initial(start), task), np.arange(len(sample))
    ends = [np.empty(field.shape) for field in ledger.state[:FINAL_FIELDS]]
    with quiet():
        while active.size:
            ledger.advance(problem.evaluate(ledger.state.trial, sample[active]))
            running = (ledger.state.stop == Stop.RUNNING) & (ledger.state.iterations < iterations)
            if not running.all():
                done, going = np.flatnonzero(~running), np.flatnonzero(running)
                for final, field in zip(ends, ledger.state, strict=False):
                    final[..., active[done]] = field[..., done]
                ledger.keep(going)
                active = active[going]
    return Ends(sample, *ends)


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
