"""A brief search, whose answer stands only where its climbs agree. The rest get the full one."""

import numpy as np

from jaxlife._core.arrays import Host, joined, quiet, replaced, select
from jaxlife.data.rows import Source
from jaxlife.estimation.engine.climbing import Climbs, Precision, climb, climb_on, is_traced_job
from jaxlife.estimation.engine.newton import Halt
from jaxlife.estimation.engine.problem import Problem
from jaxlife.estimation.engine.thresholds import SURVEY_TOLERANCE
from jaxlife.estimation.search.rounds import concluded, polished, screened, summarised
from jaxlife.estimation.search.selection import Candidates, highest_among, ranked
from jaxlife.estimation.search.starts import Starts, first_starts, is_shape, starts_near
from jaxlife.estimation.verdicts.classification import classify
from jaxlife.estimation.verdicts.confirmation import is_doubtful
from jaxlife.estimation.verdicts.thresholds import SAME
from jaxlife.estimation.verdicts.verdict import Verdict
from jaxlife.numerics.matrices import diagonal, inverse

_SETTLING_STEPS, _SETTLING_TOLERANCE = 5, 1e-2
_FIRST_STEPS = 12
# In turn, a climb that is less than so far below the best maximum gets so many more steps.
_LEGS = ((3.0, 12), (1.0, 26))
# The best maximum must be reached so often if it is the only one, and so often if it is not.
_AGREEING_ALONE, _AGREEING = 2, 3
# This share of the climbs must reach some maximum.
_LEAST_REGULAR = 0.3
# With a standard error above this, two shapes can trade off towards a higher maximum far away.
_LOOSE = 1.0
# Rough climbs whose coordinates all end this close together are bound for the same maximum.
_SAME_PLACE = 0.05


def first_stage(problem: Problem, source: Source, free: Host) -> Candidates:
    """`best` has an entry only for each sample that is settled, with a regular maximum."""
    small = summarised(problem, source)
    climbs = _launched(small, first_starts(small, free, exhaustive=False), free)
    if any(map(is_shape, problem.spec.declared)):
        # Along a nearly flat ridge there may be a second maximum, far from every plausible start.
        tops = ranked(climbs.sample, climbs.value, np.flatnonzero(climbs.halt == Halt.CONVERGED), 1)
        if tops.size:
            remote = starts_near(small, select(climbs, tops), free, exhaustive=False)
            climbs = joined(climbs, _launched(small, remote, free))
    climbs, verdicts = _agreed(small, screened(small, _followed(small, climbs, free), free), free)
    if small is not problem and len(verdicts):
        climbs = polished(problem, climbs, verdicts, free)
        verdicts = classify(problem, climbs, free)
    regular = np.flatnonzero(verdicts == Verdict.REGULAR)
    found = Candidates(climbs, verdicts, ranked(climbs.sample, climbs.value, regular, 1))
    if small is not problem or is_doubtful(problem, select(climbs, found.best)).any():
        found = concluded(problem, climbs, free) if len(verdicts) else found
    return found._replace(best=found.best[found.verdicts[found.best] == Verdict.REGULAR])


def _launched(problem: Problem, starts: Starts, free: Host) -> Climbs:
    sample, theta, settling = starts.sample, starts.theta.copy(), starts.settling
    if (held := np.flatnonzero((settling != free).any(0))).size:
        theta[:, held] = climb(
            problem,
            theta[:, held],
            sample[held],
            settling[:, held],
            _SETTLING_STEPS,
            _SETTLING_TOLERANCE,
            precision=Precision.ROUGH,
        ).theta
    climbs = climb(problem, theta, sample, free, _FIRST_STEPS, precision=Precision.ROUGH)
    return _finish_distinct(problem, climbs, free) if is_traced_job(problem) else climbs


def _finish_distinct(problem: Problem, climbs: Climbs, free: Host) -> Climbs:
    """Of the rough climbs that came near one maximum, the highest is finished for them all."""
    near = np.flatnonzero(climbs.halt == Halt.CONVERGED)
    near = ranked(climbs.sample, climbs.value, near, len(near))
    if not near.size:
        return climbs
    is_apart = np.abs(np.diff(climbs.theta[:, near])).max(0) > _SAME_PLACE
    is_apart |= (np.diff(climbs.sample[near]) != 0) | (
        -np.diff(climbs.value[near]) > SURVEY_TOLERANCE
    )
    leads = np.append(True, is_apart)
    leaders = select(climbs, near[leads])
    leaders = climb_on(problem, leaders, np.arange(leads.sum()), free, _FIRST_STEPS)
    return replaced(climbs, near, select(leaders, np.cumsum(leads) - 1))


def _followed(problem: Problem, climbs: Climbs, free: Host) -> Climbs:
    for reach, steps in _LEGS:
        if not (running := climbs.halt == Halt.RUNNING).any():
            break
        top = highest_among(problem, climbs, climbs.halt == Halt.CONVERGED)
        hopeful = np.flatnonzero(running & (climbs.value > top - reach))
        climbs = climb_on(problem, climbs, hopeful, free, steps)
    return climbs


def _agreed(problem: Problem, climbs: Climbs, free: Host) -> tuple[Climbs, Host]:
    """On the samples whose climbs agree: the maxima, any artefacts above them, and verdicts."""

    def counted(marked: Host) -> Host:
        return np.bincount(climbs.sample, marked, len(problem.samples))[climbs.sample]

    regular = climbs.halt == Halt.CONVERGED
    top = highest_among(problem, climbs, regular)
    at_top, at_any = counted(regular & (climbs.value > top - SAME)), counted(regular)
    agreed = at_top >= np.where(at_top == at_any, _AGREEING_ALONE, _AGREEING)
    agreed &= at_any >= _LEAST_REGULAR * counted(np.ones_like(regular))
    if sum(map(is_shape, problem.spec.declared)) > 1:
        with quiet():
            is_loose = (diagonal(inverse(climbs.information)) > _LOOSE**2).any(0)
        agreed &= counted(regular & (climbs.value == top) & is_loose) == 0
    above = np.flatnonzero(agreed & ~regular & (climbs.value > top - SAME))
    verdicts, kept = np.full(len(top), Verdict.REGULAR, np.int8), regular.copy()
    verdicts[above], kept[above] = classify(problem, select(climbs, above), free), True
    agreed &= counted(~np.isin(verdicts, (Verdict.REGULAR, Verdict.SPIKE, Verdict.EDGE))) == 0
    index = np.flatnonzero(agreed & kept)
    return select(climbs, index), verdicts[index]
