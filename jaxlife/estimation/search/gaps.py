"""Climbs whose maximum has an end of the support very near an observation, but not on it.

Spacings, distances and intervals can put a threshold 1e-14 below the first time. The curvature by
the threshold is then beyond what Newton's method can weigh against that of the other parameters.
By the log of the gap, the same maximum is an ordinary one.
"""

import dataclasses

import numpy as np

from jaxlife._core.arrays import Host, quiet, replaced, select
from jaxlife.estimation.engine.climbing import Climbs, climb
from jaxlife.estimation.engine.evaluation import Evaluation, in_other_coordinates
from jaxlife.estimation.engine.newton import Halt
from jaxlife.estimation.engine.problem import Problem
from jaxlife.estimation.objectives.likelihood import LIKELIHOOD
from jaxlife.estimation.search.selection import ranked
from jaxlife.estimation.search.starts import end_slots
from jaxlife.estimation.verdicts.thresholds import NEAR_AN_END


@dataclasses.dataclass(frozen=True, kw_only=True)
class _ByGap(Problem):
    """The coordinate of `slot` is the log of its distance from each sample's anchor."""

    slot: int
    side: int
    anchor: Host
    can_be_traced = False

    def usual(self, theta: Host, sample: Host) -> Host:
        theta = theta.copy()
        theta[self.slot] = self.anchor[sample] + self.side * np.exp(theta[self.slot])
        return theta

    def evaluate(self, theta: Host, sample: Host, slide: Host | None = None) -> Evaluation[Host]:
        slopes, bends = np.ones(theta.shape), np.zeros(theta.shape)
        slopes[self.slot] = bends[self.slot] = self.side * np.exp(theta[self.slot])
        found = super().evaluate(self.usual(theta, sample), sample)
        found = in_other_coordinates(found, slopes, bends)
        # The gap has only the digits that the end itself leaves it.
        blur = np.abs(np.spacing(self.anchor[sample]) / slopes[self.slot])
        error = blur * np.sqrt(np.abs(found.information[self.slot, self.slot]))
        return found._replace(noise=found.noise + error)


def through_gaps(problem: Problem, climbs: Climbs, free: Host) -> Climbs:
    """With each sample's highest climb taken on to such a maximum, if there is one."""
    # The likelihood of exact times has a pole there, or its maximum on the end itself.
    has_poles = problem.objective == LIKELIHOOD and (problem.samples.exact_weight > 0).any()
    if has_poles or problem.spec.predictors:
        return climbs
    for side, slot in end_slots(problem.spec):
        best = ranked(climbs.sample, climbs.value, np.flatnonzero(np.isfinite(climbs.value)), 1)
        moves = np.broadcast_to(free, climbs.theta.shape)[slot, best]
        best = best[(climbs.halt[best] != Halt.CONVERGED) & moves]
        if not best.size:
            break
        anchor = _next_times(problem, select(climbs, best), side, slot)
        with quiet():
            gap = side * (climbs.theta[slot, best] - anchor[climbs.sample[best]])
            best = best[(gap > 0) & (gap < NEAR_AN_END)]
        if best.size:
            by_gap = _ByGap(
                problem.spec,
                problem.objective,
                problem.samples,
                slot=slot,
                side=side,
                anchor=anchor,
            )
            climbs = _continued(problem, by_gap, climbs, best, free)
    return climbs


def _next_times(problem: Problem, climbs: Climbs, side: int, slot: int) -> Host:
    """For each sample, the observed time nearest inside its climb's end, as a coordinate."""
    domain, count = problem.spec.slots[slot].domain, len(problem.samples)
    end, nearest = np.full(count, np.nan), np.full(count, np.inf)
    end[climbs.sample] = domain.value(climbs.theta[slot])
    for part in problem.samples.parts:
        for times in map(np.exp, part.times if part.observed else ()):
            inside = np.where(side * times < side * part.by_row(end), -side * times, np.inf)
            nearest = np.minimum(nearest, part.reduced(np.minimum, inside, np.inf))
    with quiet():
        return np.asarray(domain.coordinate(-side * nearest))


def _continued(problem: Problem, by_gap: _ByGap, climbs: Climbs, index: Host, free: Host) -> Climbs:
    old, free = select(climbs, index), np.broadcast_to(free, climbs.theta.shape)[:, index]
    start = old.theta.copy()
    start[by_gap.slot] = np.log(np.abs(start[by_gap.slot] - by_gap.anchor[old.sample]))
    new = climb(by_gap, start, old.sample, free, sharpest=np.inf)
    theta = by_gap.usual(new.theta, new.sample)
    with quiet():
        found = problem.evaluate(theta, new.sample)
    new = new._replace(
        theta=theta,
        gradient=found.gradient * free,
        information=np.where(free & free[:, None], found.information, np.eye(len(free))[..., None]),
        iterations=old.iterations + new.iterations,
    )
    arrived = np.flatnonzero(new.halt == Halt.CONVERGED)
    return replaced(climbs, index[arrived], select(new, arrived))
