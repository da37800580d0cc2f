"""The exhaustive search: rounds of many climbs on each sample."""

import dataclasses
from typing import TypeVar

import numpy as np

from jaxlife._core.arrays import Host, joined, replaced, select
from jaxlife.data.rows import Rows, Source
from jaxlife.distributions.domains import LOG_RANGE
from jaxlife.estimation.engine.climbing import (
    Climbs,
    Precision,
    climb,
    climb_on,
    is_traced_job,
)
from jaxlife.estimation.engine.newton import Halt
from jaxlife.estimation.engine.problem import Problem
from jaxlife.estimation.engine.samples import Samples
from jaxlife.estimation.engine.thresholds import FAR_LIMIT, ITERATIONS
from jaxlife.estimation.search.edges import along_the_ends, has_moving_ends, touches_an_end
from jaxlife.estimation.search.gaps import through_gaps
from jaxlife.estimation.search.selection import Candidates, highest_among, judged, ranked
from jaxlife.estimation.search.starts import Starts, first_starts, starts_near
from jaxlife.estimation.verdicts.classification import classify
from jaxlife.estimation.verdicts.confirmation import without_unsound
from jaxlife.estimation.verdicts.thresholds import FAR_SHORT, FURTHER, RETREATS, SAME, TURNS_DOWN
from jaxlife.estimation.verdicts.verdict import Verdict

P = TypeVar("P", bound=Problem)
_SETTLING_STEPS, _FIRST_STEPS, _LAST_ROUNDS = 10, 40, 3
_CONTINUED = 16  # of each verdict, on each sample
SEARCHED_ROWS = 500
_POLISHED, _ALONG_ENDS, _CONFIRMED = 3, 4, 32
# Climbs closer in value than this lead to the same second round.
_DISTINCT = 1e-2
# An unfinished climb this far below a finished one is not taken further.
_WITHIN_REACH = 0.5
# A summary's values may be out by this much, and by the second figure for each unit.
_SUMMARY_ERROR, _SUMMARY_ERROR_PER_UNIT = 10.0, 0.01
_SMOOTH = (Verdict.REGULAR, Verdict.LIMIT, Verdict.SEPARATED)
_DECISIVE = (Verdict.REGULAR, Verdict.SPIKE)
_SETTLING_TOLERANCE, _POLISHING_STEPS = 1e-2, 100


def summarised(problem: P, source: Source, most: int = SEARCHED_ROWS) -> P:
    """Large samples are searched by way of a summary. `source` is the problem's, in order."""
    if not isinstance(source, Rows) or (summary := source.thinned(most)) is source:
        return problem
    shift, unit = problem.samples.shift, problem.samples.unit
    samples = Samples.of(summary, problem.objective, problem.spec.has_scale, shift, unit)
    return dataclasses.replace(problem, samples=samples, may_narrow=False)


def search(problem: Problem, source: Source, free: Host) -> Candidates:
    small = summarised(problem, source)
    climbs = screened(small, _explore(small, first_starts(small, free), free), free)
    if free[: len(problem.spec.base.slots)].sum() > 2:
        leaders = _leaders(climbs, classify(small, climbs, free), _SMOOTH, 2)
        more = _explore(small, starts_near(small, select(climbs, leaders), free), free)
        climbs = screened(small, joined(climbs, more), free)
    climbs = climb_on(small, climbs, _promising(small, climbs, free), free, 2 * _FIRST_STEPS)
    for _ in range(_LAST_ROUNDS):
        if not (contenders := _contenders(small, climbs, free)).size:
            break
        climbs = climb_on(small, climbs, contenders, free, ITERATIONS)
    if small is not problem:
        climbs = polished(problem, climbs, classify(small, climbs, free), free)
    return concluded(problem, climbs, free)


def from_starts(problem: Problem, start: Host, free: Host, is_rough: bool) -> Candidates:
    """One climb on each sample. With `is_rough`, a traced job starts in float32."""
    sample = np.arange(len(problem.samples))
    precision = Precision.ROUGH_FIRST if is_rough else Precision.FULL
    climbs = climb(problem, start, sample, free, precision=precision)
    if (
        is_rough
        and is_traced_job(problem)
        and (hard := np.flatnonzero(climbs.halt != Halt.CONVERGED)).size
    ):
        # A verdict needs the record of the whole climb.
        climbs = replaced(climbs, hard, climb(problem, start[:, hard], hard, free))
    climbs = through_gaps(problem, climbs, free)
    odd = without_unsound(problem, climbs, sample)[1]
    if has_moving_ends(problem):
        odd = np.union1d(odd, np.flatnonzero(climbs.halt != Halt.CONVERGED))
    if not odd.size:
        return Candidates(climbs, classify(problem, climbs, free), sample)
    plain, rest = (
        select(climbs, np.delete(sample, odd)),
        concluded(problem, select(climbs, odd), free),
    )
    best = np.empty_like(sample)
    best[plain.sample], best[odd] = np.arange(len(plain.sample)), len(plain.sample) + rest.best
    verdicts = np.append(classify(problem, plain, free), rest.verdicts)
    return Candidates(joined(plain, rest.climbs), verdicts, best)


def concluded(problem: Problem, climbs: Climbs, free: Host) -> Candidates:
    """The winner on each sample, once its value is confirmed."""
    climbs = through_gaps(problem, climbs, free)
    if has_moving_ends(problem):
        climbs = _off_the_ends(problem, climbs, free)
    verdicts, retreated = classify(problem, climbs, free), np.zeros(len(problem.samples), bool)
    while True:
        found = judged(problem, climbs, verdicts, free)
        climbs, failed = without_unsound(problem, climbs, found.best)
        if not failed.size:
            return found
        # Others of the same kind have mostly failed too.
        alike = np.isin(climbs.sample, climbs.sample[failed]) & np.isin(verdicts, verdicts[failed])
        climbs = without_unsound(
            problem, climbs, ranked(climbs.sample, climbs.value, np.flatnonzero(alike), _CONFIRMED)
        )[0]
        verdicts[climbs.halt == Halt.UNSOUND] = Verdict.UNSOUND
        first_time = failed[~retreated[climbs.sample[failed]]]
        retreated[climbs.sample[failed]] = True
        for limit in RETREATS if first_time.size else ():
            lost = select(climbs, first_time)
            share = limit / 2 / np.maximum(np.abs(lost.theta * free).max(0), limit / 2)
            again = climb(
                problem,
                np.where(free, lost.theta * share, lost.theta),
                lost.sample,
                free,
                limit=limit,
            )
            climbs, verdicts = (
                joined(climbs, again),
                np.append(verdicts, classify(problem, again, free)),
            )


def _off_the_ends(problem: Problem, climbs: Climbs, free: Host) -> Climbs:
    """Climbs that stopped against an end of the support: some go on, and the rest are dropped."""
    touching = np.flatnonzero(touches_an_end(problem, climbs))
    # The highest may all be on the flank of a pole, so the lowest are tried too.
    going = np.union1d(
        *(
            ranked(climbs.sample, sign * climbs.value, touching, _ALONG_ENDS, _DISTINCT)
            for sign in (1, -1)
        )
    )
    climbs = along_the_ends(problem, climbs, going, free)
    return select(
        climbs, np.setdiff1d(np.arange(len(climbs.sample)), np.setdiff1d(touching, going))
    )


def screened(problem: Problem, climbs: Climbs, free: Host) -> Climbs:
    """Without the false values that would lead the next round astray."""
    if not problem.spec.family.is_users_own:
        return climbs
    eligible = np.isin(classify(problem, climbs, free), (*_SMOOTH, Verdict.UNFINISHED))
    count, failed = 2, np.zeros(1, int)
    while failed.size:
        leaders = ranked(climbs.sample, climbs.value, np.flatnonzero(eligible), count)
        climbs, failed = without_unsound(problem, climbs, leaders)
        eligible[failed], count = False, _CONFIRMED
    return climbs


def settled(problem: Problem, starts: Starts) -> Host:
    return climb(
        problem,
        starts.theta,
        starts.sample,
        starts.settling,
        _SETTLING_STEPS,
        _SETTLING_TOLERANCE,
        precision=Precision.ROUGH,
    ).theta


def _explore(problem: Problem, starts: Starts, free: Host) -> Climbs:
    return climb(problem, settled(problem, starts), starts.sample, free, _FIRST_STEPS)


def _leaders(climbs: Climbs, verdicts: Host, wanted: tuple[Verdict, ...], count: int) -> Host:
    return ranked(
        climbs.sample, climbs.value, np.flatnonzero(np.isin(verdicts, wanted)), count, _DISTINCT
    )


def _promising(problem: Problem, climbs: Climbs, free: Host) -> Host:
    """Unfinished climbs that might yet change the verdict."""
    verdicts, running = classify(problem, climbs, free), climbs.halt == Halt.RUNNING
    settled = ~running & np.isin(verdicts, _SMOOTH)
    close = climbs.value > highest_among(problem, climbs, settled) - _WITHIN_REACH
    needless = (verdicts == Verdict.SPIKE) & (
        highest_among(problem, climbs, verdicts == Verdict.SPIKE) > climbs.value
    )
    group = climbs.sample * len(Verdict) + verdicts
    # With no maximum, a spike would win however low it still is, and it may yet look like a jump.
    is_open = highest_among(problem, climbs, np.isin(verdicts, _DECISIVE)) == -np.inf
    close |= is_open & (verdicts == Verdict.EDGE)
    return ranked(group, climbs.value, np.flatnonzero(running & close & ~needless), _CONTINUED)


def _contenders(problem: Problem, climbs: Climbs, free: Host) -> Host:
    """Unfinished climbs that are above every finished one that could win."""
    verdicts, running = classify(problem, climbs, free), climbs.halt == Halt.RUNNING
    eligible = np.isin(verdicts, (*_SMOOTH, Verdict.UNFINISHED))
    above = climbs.value > highest_among(problem, climbs, eligible & ~running) + SAME
    return ranked(
        climbs.sample, climbs.value, np.flatnonzero(running & eligible & above), _CONTINUED // 4
    )


def polished(problem: Problem, climbs: Climbs, verdicts: Host, free: Host) -> Climbs:
    """The best few of each kind, taken up again on all the rows."""
    regular = ranked(
        climbs.sample, climbs.value, np.flatnonzero(verdicts == Verdict.REGULAR), _POLISHED, SAME
    )
    # Where the summary leaves no doubt, a long walk to a limit on all the rows is wasted.
    margin = _SUMMARY_ERROR + _SUMMARY_ERROR_PER_UNIT * problem.samples.weight[climbs.sample]
    close = climbs.value >= highest_among(problem, climbs, verdicts == Verdict.REGULAR) - margin
    group = climbs.sample * len(Verdict) + verdicts
    others = ranked(group, climbs.value, np.flatnonzero(close & (verdicts != Verdict.REGULAR)), 1)
    chosen = select(climbs, np.append(regular[close[regular]], others))
    return climb_on(problem, chosen, np.arange(len(chosen.sample)), free, _POLISHING_STEPS)


def with_overflows(problem: Problem, found: Candidates, free: Host) -> Candidates:
    """A winner that ran out of floats is on no boundary, if there is a maximum further on.

    There is one if the objective, with the cramped coordinate held ever further out, turns down.
    """
    cramped = (np.abs(found.climbs.theta[:, found.best]) > LOG_RANGE - 1).any(0)
    cramped &= (found.climbs.halt[found.best] == Halt.LIMIT) & (
        found.verdicts[found.best] != Verdict.SPIKE
    )
    if not cramped.any():
        return found
    climbs = select(found.climbs, index := found.best[cramped])
    lanes, own = np.arange(len(index)), np.abs(climbs.theta) == np.abs(climbs.theta).max(0)
    onward = without_unsound(
        problem, climb(problem, climbs.theta, climbs.sample, free, limit=FAR_LIMIT), lanes
    )[0]
    # So far out, rounding error can make a maximum pass for flat.
    arrived = np.isin(onward.halt, (Halt.CONVERGED, Halt.FLAT, Halt.STUCK)) & (
        onward.value > climbs.value + TURNS_DOWN
    )
    start = onward.theta + (onward.theta - climbs.theta) * FURTHER
    beyond = climb(problem, start, climbs.sample, free & ~own, limit=np.inf)
    beyond = without_unsound(problem, beyond, lanes)[0]
    turns = (beyond.halt == Halt.CONVERGED) & (beyond.value < onward.value - TURNS_DOWN)
    found.verdicts[index[arrived & ((onward.halt == Halt.CONVERGED) | turns)]] = Verdict.OVERFLOW
    far_short = onward.value > climbs.value + FAR_SHORT * problem.samples.weight[climbs.sample]
    has_failures = problem.samples.exact_weight[climbs.sample] > 0
    found.verdicts[
        index[far_short & has_failures & (found.verdicts[index] != Verdict.OVERFLOW)]
    ] = Verdict.UNFINISHED
    return found
