"""The global search: many climbs on each sample, and the rule that picks one of them."""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxlife._runtime import Array
from jaxlife.estimation.climbing import ITERATIONS, Ends, climb, climb_on, joined, select
from jaxlife.estimation.endings import Ending, classify
from jaxlife.estimation.newton import Stop
from jaxlife.estimation.problem import Problem, free_mask
from jaxlife.estimation.rows import Rows
from jaxlife.estimation.starts import Starts, first_starts, starts_near

_SETTLING_STEPS, _FIRST_STEPS, _LAST_ROUNDS = 10, 40, 3
_CONTINUED = 16  # of each ending, on each sample
_SEARCHED_ROWS = 500
_POLISHED = 3
# Log-likelihoods closer than this are the same maximum.
SAME = 1e-6


class Findings(NamedTuple):
    ends: Ends
    endings: Array
    best: Array  # for each sample, an index into the other two


def search(problem: Problem, rows: Rows, free: Array) -> Findings:
    """`rows` are the problem's, merged. Large samples are searched by way of a summary."""
    summary = rows.thinned(_SEARCHED_ROWS)
    small = (
        problem if summary is rows else Problem.of(problem.model, summary, problem.samples.shift)
    )
    small = small if small is problem else dataclasses.replace(small, in_bulk=problem.in_bulk)
    ends = _explore(small, first_starts(small, free), free)
    if free.sum() > 2:
        leaders = _leaders(ends, classify(small, ends, free), (Ending.REGULAR, Ending.LIMIT), 2)
        ends = joined(ends, _explore(small, starts_near(small, select(ends, leaders), free), free))
    ends = climb_on(small, ends, _promising(small, ends, free), free, 2 * _FIRST_STEPS)
    for _ in range(_LAST_ROUNDS):
        if not (contenders := _contenders(small, ends, free)).size:
            break
        ends = climb_on(small, ends, contenders, free, ITERATIONS)
    if small is not problem:
        ends = _polished(problem, ends, classify(small, ends, free), free)
    return judged(problem, ends, classify(problem, ends, free), free)


def settled(problem: Problem, starts: Starts) -> Array:
    return climb(problem, starts.theta, starts.sample, starts.settling, _SETTLING_STEPS, 1e-2).theta


def _explore(problem: Problem, starts: Starts, free: Array) -> Ends:
    return climb(problem, settled(problem, starts), starts.sample, free, _FIRST_STEPS)


def _ranked(group: Array, value: Array, index: Array, count: int, gap: float = -1.0) -> Array:
    """Among `index`, the highest of each group, passing over any within `gap` of the one before."""
    index = index[np.lexsort([-value[index], group[index]])]
    with np.errstate(invalid="ignore"):
        repeated = (np.diff(group[index]) == 0) & (-np.diff(value[index]) < gap)
    index = index[np.append(True, ~repeated)[: len(index)]]
    return index[np.arange(len(index)) - np.searchsorted(group[index], group[index]) < count]


def _leaders(ends: Ends, endings: Array, wanted: tuple[Ending, ...], count: int) -> Array:
    return _ranked(ends.sample, ends.value, np.flatnonzero(np.isin(endings, wanted)), count, 1e-2)


def _highest(problem: Problem, ends: Ends, among: Array) -> Array:
    """For each climb, the highest value on its sample among these climbs."""
    highest = np.full(len(problem.samples), -np.inf)
    np.maximum.at(highest, ends.sample[among], ends.value[among])
    return highest[ends.sample]


def _promising(problem: Problem, ends: Ends, free: Array) -> Array:
    """Unfinished climbs that might yet change the verdict."""
    endings, running = classify(problem, ends, free), ends.stop == Stop.RUNNING
    settled = ~running & np.isin(endings, (Ending.REGULAR, Ending.LIMIT))
    close = ends.value > _highest(problem, ends, settled) - 0.5
    needless = (endings == Ending.SPIKE) & (
        _highest(problem, ends, endings == Ending.SPIKE) > ends.value
    )
    group = ends.sample * len(Ending) + endings
    return _ranked(group, ends.value, np.flatnonzero(running & close & ~needless), _CONTINUED)


def _contenders(problem: Problem, ends: Ends, free: Array) -> Array:
    """Unfinished climbs that are above every finished one that could win."""
    endings, running = classify(problem, ends, free), ends.stop == Stop.RUNNING
    eligible = np.isin(endings, (Ending.REGULAR, Ending.LIMIT, Ending.UNFINISHED))
    above = ends.value > _highest(problem, ends, eligible & ~running) + SAME
    return _ranked(
        ends.sample, ends.value, np.flatnonzero(running & eligible & above), _CONTINUED // 4
    )


def _polished(problem: Problem, ends: Ends, endings: Array, free: Array) -> Ends:
    """The best few of each kind, taken up again on all the rows."""
    regular = _ranked(
        ends.sample, ends.value, np.flatnonzero(endings == Ending.REGULAR), _POLISHED, SAME
    )
    # Where the summary leaves no doubt, a long walk to a limit on all the rows is wasted.
    margin = 10 + 0.01 * problem.samples.weight[ends.sample]
    close = ends.value >= _highest(problem, ends, endings == Ending.REGULAR) - margin
    group = ends.sample * len(Ending) + endings
    others = _ranked(group, ends.value, np.flatnonzero(close & (endings != Ending.REGULAR)), 1)
    chosen = select(ends, np.append(regular[close[regular]], others))
    return climb_on(problem, chosen, np.arange(len(chosen.sample)), free, 100)


def judged(problem: Problem, ends: Ends, endings: Array, free: Array) -> Findings:
    """The highest climb wins, with two exceptions.

    Only a smooth limit can beat a regular maximum. Where there is no maximum, a spike always wins.
    """
    attained = np.isin(endings, (Ending.REGULAR, Ending.RIDGE))
    has_maximum = _highest(problem, ends, attained) > -np.inf
    cut_off = (endings == Ending.UNFINISHED) | (endings == Ending.STOPPED_SHORT)
    # A climb that is still on its way to a maximum or a limit ties with those that arrived.
    merit = ends.value + np.where(attained, SAME / 10, np.where(cut_off, -1e-3, 0))
    merit += 1e-14 * problem.samples.weight[ends.sample] * attained
    moved = (ends.theta != problem.plausible(ends.sample)) & free_mask(problem.model) & ~free
    merit -= SAME / 20 * moved.any(0)
    merit -= SAME * (endings == Ending.EDGE)
    # A climb that is still going may be on its way to a higher degenerate one.
    degenerate = _highest(problem, ends, np.isin(endings, (Ending.EDGE, Ending.SPIKE)))
    smooth = (endings == Ending.LIMIT) & ((ends.stop != Stop.RUNNING) | (ends.value > degenerate))
    merit[has_maximum & ~attained & ~smooth] = -np.inf
    merit[~has_maximum & (endings == Ending.SPIKE)] += 1e3 * (1 + problem.samples.weight.max())
    return Findings(ends, endings, _ranked(ends.sample, merit, np.arange(len(merit)), 1))


def local_maxima(found: Findings) -> Array:
    """The distinct regular maxima, best first."""
    regular = np.flatnonzero(found.endings == Ending.REGULAR)
    return _ranked(found.ends.sample, found.ends.value, regular, len(regular), SAME)
