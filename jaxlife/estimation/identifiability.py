"""Whether a model has parameters that no data could tell apart.

It does if its scores at many times are linearly dependent, at a generic point.
"""

import functools
from typing import NamedTuple

import numpy as np

from jaxlife._runtime import Array, quiet
from jaxlife.distributions.model import Model
from jaxlife.estimation import terms
from jaxlife.estimation.kernel import lane_sums
from jaxlife.estimation.problem import Problem, free_mask, typical
from jaxlife.estimation.starts import spread_evenly
from jaxlife.estimation.tiles import TILE, Tiles

_TIMES = np.linspace(-3, 3, 48)
_POINTS = 4
# Exact dependence leaves rounding error, near 1e-15. Deep stacks come down to about 1e-8.
_DEPENDENT = 1e-11


class Redundancy(NamedTuple):
    involved: tuple[int, ...]  # the slots that trade off
    held: tuple[int, ...]  # holding these removes the trade-off

    def free(self, model: Model) -> Array:
        mask = free_mask(model)
        mask[list(self.held)] = False
        return mask


def redundancy_in(problem: Problem) -> Redundancy:
    # Any term would do; this one has to be compiled anyway.
    tiles = problem.samples.tiles
    return redundancy(problem.model, tiles[0].term if tiles else terms.density)


@functools.lru_cache(maxsize=256)
def redundancy(model: Model, term: terms.Term = terms.density) -> Redundancy:
    order = list(model._order)
    with quiet():
        candidates = [_null_space(scores[order]) for scores in _scores(model, term)]
    null = min(candidates, key=len)
    involved = np.flatnonzero(np.abs(null).max(0, initial=0) > 1e-6)
    held: list[int] = []
    for index in involved[::-1]:
        if np.linalg.matrix_rank(null[:, [*held, index]], tol=1e-6) > len(held):
            held.append(index)
    return Redundancy(tuple(order[i] for i in involved), tuple(order[i] for i in held[::-1]))


def _scores(model: Model, term: terms.Term) -> Array:
    """(points, slots, times)."""
    middle, half = typical(model, np.ones(1))
    theta = middle + 0.5 * half * spread_evenly(_POINTS + 1, len(middle))[:, 1:]
    times = np.repeat(_TIMES[:, None], TILE, 1)
    points = (times, times + 0.5) if term is terms.interval else (times,)
    tiles = Tiles(term, points, np.ones_like(times), np.arange(len(times) + 1))
    tile = np.tile(np.arange(len(times)), _POINTS)
    sums = lane_sums(model._family, tiles, np.repeat(theta, len(times), 1), tile)
    return sums[1 : len(theta) + 1].reshape(len(theta), _POINTS, -1).swapaxes(0, 1)


def _null_space(scores: Array) -> Array:
    scores = scores / np.linalg.norm(scores, axis=0)
    scores = scores[:, np.isfinite(scores).all(0)]
    if scores.shape[1] <= len(scores):
        # Too few times have a finite likelihood to prove anything.
        return np.zeros((0, len(scores)))
    vectors, sizes, _ = np.linalg.svd(scores, full_matrices=False)
    return vectors.T[sizes < _DEPENDENT * sizes.max(initial=0)]
