"""The loop that takes a batch of starts uphill.

The host keeps the books, and compiled programs do the sums and the steps. Finished fits leave the batch
after every iteration, so a slow one holds up no other.
"""

from typing import NamedTuple, TypeVar

import numpy as np

from jaxlife._runtime import Array, is_wide, quiet
from jaxlife.estimation import wide
from jaxlife.estimation.ledger import Ledger
from jaxlife.estimation.newton import LIMIT, TOLERANCE, Stop, Task, initial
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


def ledger_for(
    problem: Problem, start: Array, sample: Array, free: Array, tolerance: float
) -> Ledger:
    samples, positive = problem.samples, np.array(problem.model._family.positive)[:, None]
    # Beyond this, features are narrower than a millionth of the data's spread.
    sharpest = 1e12 * samples.weight[sample] / np.minimum(samples.spread[sample], 1) ** 2
    return Ledger(
        initial(start), Task(free, np.where(positive, LIMIT, np.inf), sharpest, tolerance)
    )


def climb(
    problem: Problem,
    start: Array,
    sample: Array,
    free: Array,
    iterations: int = ITERATIONS,
    tolerance: float = TOLERANCE,
) -> Ends:
    """Climb from start[:, i] on sample[i], moving the coordinates marked in `free`."""
    ledger, family = ledger_for(problem, start, sample, free, tolerance), problem.model._family
    active, spent = np.arange(len(sample)), 0
    ends = [np.empty(field.shape) for field in ledger.state[: len(Ends._fields) - 1]]
    in_rounds = is_wide() and bool(problem.samples.tiles)
    with quiet():
        while active.size:
            steps = min(wide.ROUND, iterations - spent) if in_rounds else 1
            if in_rounds:
                wide.advance_round(family, problem.samples, sample[active], ledger, steps)
            else:
                ledger.advance(problem.evaluate(ledger.state.trial, sample[active]))
            spent += steps
            running = (ledger.state.stop == Stop.RUNNING) & (spent < iterations)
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
