"""The global search: rounds of many climbs on each sample."""

import numpy as np

from jaxlife._core.arrays import Host, joined, select
from jaxlife.data.rows import Rows
from jaxlife.estimation.engine.climbing import Climbs, climb, climb_on
from jaxlife.estimation.engine.newton import Halt
from jaxlife.estimation.engine.problem import Problem
from jaxlife.estimation.engine.thresholds import FAR_LIMIT, ITERATIONS
from jaxlife.estimation.search.selection import Candidates, highest_among, judged, ranked
from jaxlife.estimation.search.starts import Starts, first_starts, starts_near
from jaxlife.estimation.verdicts.classification import classify
from jaxlife.estimation.verdicts.thresholds import FAR_SHORT, SAME, WORTH_OVERFLOW
from jaxlife.estimation.verdicts.verdict import Verdict

_SETTLING_STEPS, _FIRST_STEPS, _LAST_ROUNDS = 10, 40, 3
_CONTINUED = 16  # of each verdict, on each sample
_SEARCHED_ROWS = 500
_POLISHED = 3
# Climbs closer in value than this lead to the same second round.
_DISTINCT = 1e-2
# An unfinished climb this far below a finished one is not taken further.
_WITHIN_REACH = 0.5
# A summary's values may be out by this much, and by the second figure for each unit.
_SUMMARY_ERROR, _SUMMARY_ERROR_PER_UNIT = 10.0, 0.01
_SETTLING_TOLERANCE, _POLISHING_STEPS = 1e-2, 100


def search(problem: Problem, rows: Rows, free: Host) -> Candidates:
    """`rows` are the problem's, merged. Large samples are searched by way of a summary."""
    summary = rows.thinned(_SEARCHED_ROWS)
    small, shift = problem, problem.samples.shift
    if summary is not rows:
        small = Problem.of(problem.spec, summary, problem.objective, shift, problem.in_bulk)
    climbs = _explore(small, first_starts(small, free), free)
    if free.sum() > 2:
        leaders = _leaders(
            climbs, classify(small, climbs, free), (Verdict.REGULAR, Verdict.LIMIT), 2
        )
        climbs = joined(
            climbs, _explore(small, starts_near(small, select(climbs, leaders), free), free)
        )
    climbs = climb_on(small, climbs, _promising(small, climbs, free), free, 2 * _FIRST_STEPS)
    for _ in range(_LAST_ROUNDS):
        if not (contenders := _contenders(small, climbs, free)).size:
            break
        climbs = climb_on(small, climbs, contenders, free, ITERATIONS)
    if small is not problem:
        climbs = _polished(problem, climbs, classify(small, climbs, free), free)
    return judged(problem, climbs, classify(problem, climbs, free), free)


def settled(problem: Problem, starts: Starts) -> Host:
    return climb(
        problem, starts.theta, starts.sample, starts.settling, _SETTLING_STEPS, _SETTLING_TOLERANCE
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
    settled = ~running & np.isin(verdicts, (Verdict.REGULAR, Verdict.LIMIT))
    close = climbs.value > highest_among(problem, climbs, settled) - _WITHIN_REACH
    needless = (verdicts == Verdict.SPIKE) & (
        highest_among(problem, climbs, verdicts == Verdict.SPIKE) > climbs.value
    )
    group = climbs.sample * len(Verdict) + verdicts
    return ranked(group, climbs.value, np.flatnonzero(running & close & ~needless), _CONTINUED)


def _contenders(problem: Problem, climbs: Climbs, free: Host) -> Host:
    """Unfinished climbs that are above every finished one that could win."""
    verdicts, running = classify(problem, climbs, free), climbs.halt == Halt.RUNNING
    eligible = np.isin(verdicts, (Verdict.REGULAR, Verdict.LIMIT, Verdict.UNFINISHED))
    above = climbs.value > highest_among(problem, climbs, eligible & ~running) + SAME
    return ranked(
        climbs.sample, climbs.value, np.flatnonzero(running & eligible & above), _CONTINUED // 4
    )


def _polished(problem: Problem, climbs: Climbs, verdicts: Host, free: Host) -> Climbs:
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
    """A winner that ran out of floats is on no boundary, if there is a maximum further on."""
    cramped = found.climbs.halt[found.best] == Halt.LIMIT
    cramped &= found.verdicts[found.best] != Verdict.SPIKE
    if cramped.any():
        climbs = select(found.climbs, index := found.best[cramped])
        onward = climb(problem, climbs.theta, climbs.sample, free, limit=FAR_LIMIT)
        far_short = onward.value > climbs.value + FAR_SHORT * problem.samples.weight[climbs.sample]
        has_failures = problem.samples.exact_weight[climbs.sample] > 0
        found.verdicts[index[far_short & has_failures]] = Verdict.UNFINISHED
        # So far out, rounding error can make a maximum pass for flat.
        arrived = np.isin(onward.halt, (Halt.CONVERGED, Halt.FLAT))
        found.verdicts[index[arrived & (onward.value > climbs.value + WORTH_OVERFLOW)]] = (
            Verdict.OVERFLOW
        )
    return found
