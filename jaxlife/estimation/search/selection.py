"""The rule that picks one climb on each sample."""

from typing import Annotated, NamedTuple

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife.estimation.coordinates import free_mask
from jaxlife.estimation.engine.climbing import Climbs
from jaxlife.estimation.engine.newton import Halt
from jaxlife.estimation.engine.problem import Problem
from jaxlife.estimation.verdicts import thresholds as t
from jaxlife.estimation.verdicts.verdict import Verdict

_AS_GOOD_AS_A_MAXIMUM = (Verdict.REGULAR, Verdict.RIDGE, Verdict.SEPARATED)


class Candidates(NamedTuple):
    """All the climbs of a search, each with its verdict."""

    climbs: Climbs
    verdicts: Annotated[Host, "climbs"]
    best: Annotated[Host, "samples"]  # an index into the other two


def ranked(group: Host, value: Host, index: Host, count: int, gap: float = -1.0) -> Host:
    """Among `index`, the highest of each group, passing over any within `gap` of the one before."""
    index = index[np.lexsort([-value[index], group[index]])]
    with np.errstate(invalid="ignore"):
        repeated = (np.diff(group[index]) == 0) & (-np.diff(value[index]) < gap)
    index = index[np.append(True, ~repeated)[: len(index)]]
    return index[np.arange(len(index)) - np.searchsorted(group[index], group[index]) < count]


def highest_among(problem: Problem, climbs: Climbs, among: Host) -> Host:
    """For each climb, the highest value on its sample among these climbs."""
    highest = np.full(len(problem.samples), -np.inf)
    np.maximum.at(highest, climbs.sample[among], climbs.value[among])
    return highest[climbs.sample]


def judged(problem: Problem, climbs: Climbs, verdicts: Host, free: Host) -> Candidates:
    """The highest climb wins, with two exceptions.

    Only a smooth limit can beat a regular maximum. Where there is no maximum, a spike always wins.
    """
    attained = np.isin(verdicts, _AS_GOOD_AS_A_MAXIMUM)
    has_maximum = highest_among(problem, climbs, attained) > -np.inf
    merit = climbs.value + _tie_breaks(problem, climbs, verdicts, free)
    # A climb that is still going may be on its way to a higher degenerate one.
    degenerate = highest_among(problem, climbs, np.isin(verdicts, (Verdict.EDGE, Verdict.SPIKE)))
    arrived = (climbs.halt != Halt.RUNNING) | (climbs.value > degenerate)
    merit[has_maximum & ~attained & ~((verdicts == Verdict.LIMIT) & arrived)] = -np.inf
    spikes = verdicts == Verdict.SPIKE
    # A maximum at an end of the support outranks what is degenerate, and nothing else.
    on_an_end = highest_among(problem, climbs, verdicts == Verdict.SUPPORT_END) > -np.inf
    merit[on_an_end & (spikes | (verdicts == Verdict.EDGE))] = -np.inf
    has_spike = highest_among(problem, climbs, spikes) > -np.inf
    merit[~has_maximum & ~on_an_end & ~spikes & has_spike] = -np.inf
    return Candidates(climbs, verdicts, ranked(climbs.sample, merit, np.arange(len(merit)), 1))


def _tie_breaks(problem: Problem, climbs: Climbs, verdicts: Host, free: Host) -> Host:
    """Among equals: a maximum, with its redundant parameters unmoved, then a limit, then a jump."""
    attained = np.isin(verdicts, _AS_GOOD_AS_A_MAXIMUM)
    cut_off = np.isin(verdicts, (Verdict.UNFINISHED, Verdict.STOPPED_SHORT))
    moved = (climbs.theta != problem.plausible(climbs.sample)) & free_mask(problem.spec) & ~free
    bonus = attained * (t.SAME / 10 + t.VALUE_ERROR * problem.samples.weight[climbs.sample])
    return bonus - t.CUT_OFF * cut_off - t.SAME * (moved.any(0) / 20 + (verdicts == Verdict.EDGE))


def local_maxima(found: Candidates) -> Host:
    """The distinct regular maxima, best first."""
    regular = np.flatnonzero(found.verdicts == Verdict.REGULAR)
    return ranked(found.climbs.sample, found.climbs.value, regular, len(regular), t.SAME)
