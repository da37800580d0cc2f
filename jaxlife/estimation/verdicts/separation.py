"""Flat directions of a regression that involve nothing but coefficients and their intercepts.

Such a direction is a straight line. If the likelihood is level along it, these data cannot tell the
coefficients apart. If it falls one way, they are running off the other way, as for a level with no
failures, and the rows that they touch have dropped out of a fit that is otherwise regular. If it
falls as a parabola does, the columns are only nearly collinear, and this is a maximum.
"""

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife.estimation.engine.climbing import Climbs
from jaxlife.estimation.engine.newton import Halt
from jaxlife.estimation.engine.problem import Problem
from jaxlife.estimation.verdicts import thresholds as t
from jaxlife.estimation.verdicts.verdict import Verdict


def flat_effects(problem: Problem, climbs: Climbs) -> Host:
    """The verdict on each climb that has such a direction, and -1 for the others."""
    found, spec = np.full(len(climbs.halt), -1), problem.spec
    stopped = np.isin(climbs.halt, (Halt.FLAT, Halt.STUCK)) & np.isfinite(climbs.information).all(
        (0, 1)
    )
    if not spec.predictors or not (index := np.flatnonzero(stopped)).size:
        return found
    curvatures, directions = np.linalg.eigh(np.moveaxis(climbs.information[..., index], -1, 0))
    flat, own = curvatures < t.FLAT_CURVATURE, len(spec.base.slots)
    involved = ((np.abs(directions) > t.IN_FLAT_DIRECTION) & flat[:, None]).any(2)
    others = np.setdiff1d(np.arange(own), spec.intercepts)
    is_straight = involved[:, own:].any(1) & ~involved[:, others].any(1)
    is_straight &= curvatures[:, 0] > -t.FLAT_CURVATURE

    place, which = np.nonzero(flat & is_straight[:, None])
    theta, sample = climbs.theta[:, index[place]], climbs.sample[index[place]]
    steps = directions[place, :, which].T * (2 * np.linalg.norm(theta, axis=0) + t.REMOTE)
    lowest = np.minimum(*(problem.evaluate(theta + sign * steps, sample).value for sign in (-1, 1)))
    fall = climbs.value[index[place]] - lowest
    predicted = curvatures[place, which] * (steps**2).sum(0) / 2
    falls, is_abrupt = ~(fall < t.CUT_OFF), ~(fall < t.ABRUPT * predicted)
    found[index[place]] = Verdict.REGULAR
    found[index[place[~falls]]] = Verdict.RIDGE
    found[index[place[falls & is_abrupt]]] = Verdict.SEPARATED
    return found
