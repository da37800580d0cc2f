"""Whether a model has parameters that no data could tell apart.

It does if its scores at many times are linearly dependent, at a generic point.
"""

import functools
from typing import NamedTuple

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife.distributions.formulas.probing import landmarks
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.coordinates import free_mask, typical
from jaxlife.estimation.covariates.model import formulas_of
from jaxlife.estimation.engine.problem import Problem
from jaxlife.estimation.engine.tiles import row_entries
from jaxlife.estimation.objectives.likelihood import DENSITY, FAILURE
from jaxlife.estimation.objectives.objective import Part, Term
from jaxlife.estimation.verdicts import thresholds as t
from jaxlife.numerics.sequences import spread_evenly

_TIMES = np.linspace(-3, 3, 48)
# For a function whose knots cannot be read: times from 1e-13 to 1e13, a tenth apart in their logs.
_REMOTE_TIMES = np.linspace(-30, 30, 601)
_BESIDE_A_KNOT = (-1e-3, 1e-3, 2e-3)
_POINTS = 4
_SPARE_TIMES = 3


class Redundancy(NamedTuple):
    involved: tuple[int, ...]  # the slots that trade off
    held: tuple[int, ...]  # holding these removes the trade-off

    def free(self, spec: Spec) -> Host:
        mask = free_mask(spec)
        mask[list(self.held)] = False
        return mask


def redundancy_in(problem: Problem) -> Redundancy:
    # Any term would do; this one has to be compiled anyway.
    parts = problem.samples.parts
    hides_cured = problem.samples.all_must_fail and problem.spec.family.is_defective
    return redundancy(problem.spec, parts[0].term if parts else DENSITY, hides_cured)


@functools.lru_cache(maxsize=256)
def redundancy(spec: Spec, term: Term = DENSITY, given_failure: bool = False) -> Redundancy:
    order = list(spec.order)

    def null_space(times: Host) -> Host:
        """The least at any of a few generic points."""
        least = np.eye(len(order))
        for point in _generic_points(spec).T:
            with quiet():
                found = _scores(spec, point, term, times)
                if given_failure:
                    found = found - _scores(spec, point, FAILURE, np.full_like(times, _TIMES[-1]))
                    found[np.abs(found) < t.DEPENDENT] = 0
                if not len(least := min(_null_space(found[order]), least, key=len)):
                    break
        return least

    null = null_space(_TIMES)
    if len(null) and spec.family.is_users_own and not spec.has_scale:
        # A parameter may act only beyond a knot, which is wherever the user's unit puts it.
        knots = np.add.outer(landmarks(spec.family), _BESIDE_A_KNOT).ravel()
        null = min(null, null_space(np.concatenate([_TIMES, knots, _REMOTE_TIMES])), key=len)
    involved = np.flatnonzero(np.abs(null).max(0, initial=0) > t.INVOLVED)
    held: list[int] = []
    for index in involved[::-1]:
        if np.linalg.matrix_rank(null[:, [*held, index]], tol=t.INVOLVED) > len(held):
            held.append(index)
    return Redundancy(tuple(order[i] for i in involved), tuple(order[i] for i in held[::-1]))


def _generic_points(spec: Spec) -> Host:
    middle, half = typical(spec, np.ones(1))
    own, spread = len(spec.base.slots), spread_evenly(_POINTS + 1, len(middle))[:, 1:]
    theta, witnesses = middle + 0.5 * half * spread, formulas_of(spec).witnesses
    theta[own:] = (spread[own:] + 0.1) / np.sqrt(1 + np.square(witnesses).sum(1).max())
    return theta


def _scores(spec: Spec, point: Host, term: Term, times: Host) -> Host:
    """(slots, rows). In a regression, each kind of row gets a choice of these log times."""
    witnesses = np.array(formulas_of(spec).witnesses)
    if spec.predictors:
        count = len(witnesses) * (len(spec.base.slots) + _SPARE_TIMES)
        near, remote = times[: len(_TIMES)], times[len(_TIMES) :]
        times = np.append(near.mean() + np.ptp(near) / 2 * spread_evenly(count, 1)[0], remote)
    rows = np.arange(len(times))
    part = Part(
        term,
        sizes=np.array([len(rows)]),
        weight=np.ones(len(rows)),
        times=tuple(times + 0.5 * index for index in range(term.times)),
        extras=(np.linspace(0.03, 0.97, len(rows)),) * term.extras,
        design=witnesses,
        units=rows % len(witnesses),
    )
    return row_entries(spec, part, np.broadcast_to(point[:, None], (len(point), len(rows))), rows)[
        1:
    ]


def _null_space(scores: Host) -> Host:
    scores = scores / np.linalg.norm(scores, axis=0)
    scores = scores[:, np.isfinite(scores).all(0)]
    if scores.shape[1] <= len(scores):
        # Too few times have a finite likelihood to prove anything.
        return np.zeros((0, len(scores)))
    # The squares of the singular values are far cheaper, and can show that none is small.
    squares = np.linalg.eigvalsh(scores @ scores.T)
    if squares.size and squares[0] > t.DEPENDENT * squares[-1]:
        return np.zeros((0, len(scores)))
    vectors, sizes, _ = np.linalg.svd(scores, full_matrices=False)
    return vectors.T[sizes < t.DEPENDENT * sizes.max(initial=0)]
