"""Whether the value at the end of a climb is the formula's, or only its rounding error.

A search will climb anything, so each value that could win is computed again with random rounding.
"""

import functools

import numpy as np

from jaxlife._core.arrays import Host, Traced, quiet, select
from jaxlife.distributions.families import Family
from jaxlife.estimation.engine.climbing import Climbs
from jaxlife.estimation.engine.newton import Halt
from jaxlife.estimation.engine.problem import Problem
from jaxlife.estimation.engine.tiles import coordinates_of_rows
from jaxlife.estimation.objectives.objective import Term
from jaxlife.estimation.verdicts import thresholds as t
from jaxlife.numerics.rounding import Uncompiled

_MOST_ROWS = 1000  # of each term; a longer sample is judged by so many, evenly spread
_SEEDS = (1, 2)
_ON_AN_END = 1e-13  # in log time
# In a large job, fits are first screened on the rows at these quantiles.
_LANDMARKS = (0, 0.03, 0.3, 0.7, 0.97, 1)


def _row_value(family: Family, term: Term, *arrays: Traced) -> list[Traced]:
    return [term.value(family.at_coordinates(arrays[term.columns :]), *arrays[: term.columns])]


@functools.lru_cache(maxsize=64)
def _row_values(family: Family, term: Term) -> Uncompiled:
    function = functools.partial(_row_value, family, term)
    return Uncompiled(function, term.columns + len(family.domains))


def is_confirmed(problem: Problem, theta: Host, sample: Host) -> Host:
    confirmed = np.zeros(len(sample), bool)
    if problem.in_bulk:
        confirmed = _error_share(problem, theta, sample, screening=True) < t.BEYOND_DOUBT
    if (rest := np.flatnonzero(~confirmed)).size:
        confirmed[rest] = _error_share(problem, theta[:, rest], sample[rest], screening=False) <= 1
    return confirmed


def _error_share(problem: Problem, theta: Host, sample: Host, screening: bool) -> Host:
    """The rounding error of each value, as a share of the most that is allowed."""
    error, size = np.zeros((2, len(sample)))
    spec = problem.spec
    for part in problem.samples.parts:
        rows, owner, weights = part.rows_of(sample, _MOST_ROWS)
        if not owner.size:
            continue
        if screening:
            rows, owner, weights = _landmarks(part.times[0], rows, owner, np.abs(weights))
        columns = [column[rows] for column in part.columns]
        coordinates = coordinates_of_rows(spec, part.designs(spec, rows), theta[:, owner])
        arguments, run = (*columns, *coordinates), _row_values(spec.kernel.family, part.term)
        with quiet():
            plain = run(*arguments)[0]
            seeds = _SEEDS[:1] if screening else _SEEDS
            moved = np.max([np.abs(run(*arguments, seed=seed)[0] - plain) for seed in seeds], 0)
            if spec.family.has_edges and not np.isfinite(moved).all():
                # Rounding may take a row that is on an end of the support across it.
                beside = [run(columns[0] + s * _ON_AN_END, *arguments[1:])[0] for s in (-1, 1)]
                is_on_an_end = np.isneginf(beside).sum(0) == 1
                crossed = is_on_an_end & (np.isinf(moved) | np.isneginf(plain))
                plain = np.where(crossed, np.max(beside, 0), plain)
                moved = np.where(crossed, 0, moved)
            for total, each in ((error, moved), (size, np.abs(plain))):
                total += np.bincount(owner, np.abs(weights) * each, len(sample))
    with quiet():
        return error / (t.CONFIRMED + t.CONFIRMED_RELATIVE * size * (not screening))


def _landmarks(times: Host, rows: Host, owner: Host, weights: Host) -> tuple[Host, Host, Host]:
    """A few rows of each fit, which share its weight. Digits are lost first at the extremes."""
    firsts, counts = np.unique(owner, return_index=True, return_counts=True)[1:]
    # One key sorts ten times as fast as two. The arctangent keeps each fit's times together.
    order = np.argsort(np.pi * owner + np.arctan(times[rows]))
    chosen = order[firsts[:, None] + np.rint(np.outer(counts - 1, _LANDMARKS)).astype(int)].ravel()
    shares = np.add.reduceat(weights, firsts) / len(_LANDMARKS)
    return rows[chosen], owner[chosen], shares.repeat(len(_LANDMARKS))


def is_doubtful(problem: Problem, climbs: Climbs) -> Host:
    """Those that need confirming before they can be reported."""
    remote = (np.abs(climbs.theta - problem.plausible(climbs.sample)) > t.MODEST).any(0)
    # The catalogue's formulas are tested at modest parameters. A user's own are confirmed there
    # too, but for large batches, where that would cost many times the fitting.
    untested = problem.spec.family.is_users_own and not problem.in_bulk
    # At a pole no value is reported, and none has digits.
    has_value = np.isfinite(climbs.value) & (climbs.halt != Halt.POLE)
    return has_value & ((climbs.halt != Halt.CONVERGED) | remote | untested)


def without_unsound(problem: Problem, climbs: Climbs, index: Host) -> tuple[Climbs, Host]:
    """Those of `index` that fail get no value. Also returns which they are."""
    index = index[is_doubtful(problem, select(climbs, index))]
    if not index.size:
        return climbs, index
    failed = index[~is_confirmed(problem, climbs.theta[:, index], climbs.sample[index])]
    value, halt = climbs.value.copy(), climbs.halt.copy()
    value[failed], halt[failed] = -np.inf, Halt.UNSOUND
    return climbs._replace(value=value, halt=halt), failed
