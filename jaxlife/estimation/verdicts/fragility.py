"""Whether part of a model rests on a few observations.

Each unit's share of the information is the outer product of its score. If a few units can be taken
away and leave almost none in some direction, the maximum describes those units and not the sample.
The measure does not depend on how the model is parameterised.
"""

import functools
import itertools
import math

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife.estimation.engine.problem import Problem
from jaxlife.estimation.engine.tiles import row_entries
from jaxlife.estimation.labels import log_shares, mixtures_in
from jaxlife.estimation.objectives.likelihood import LIKELIHOOD
from jaxlife.estimation.verdicts import thresholds as t
from jaxlife.estimation.verdicts.identifiability import redundancy_in
from jaxlife.numerics.matrices import inverse

# The few are sought among so many units with the highest leverage.
_SUSPECTS = 7
_MOST_ROWS = 1000
# Units with less leverage than this in all leave plenty.
_CLEARLY_SOUND = 0.99


def is_fragile(problem: Problem, theta: Host, sample: Host) -> Host:
    """For regular maxima, on samples whose rows are in order."""
    moving, fragile = (
        # A rare level's coefficient rests on few units, but its standard error says so.
        np.flatnonzero(redundancy_in(problem).free(problem.spec)[: len(problem.spec.base.slots)]),
        np.zeros(len(sample), bool),
    )
    if problem.objective != LIKELIHOOD:
        # Only the likelihood's terms are the units' shares of the information.
        return fragile
    # Weights below 1 are no counts, so there the lightest failure stands for one unit.
    counts_per_weight = np.maximum(problem.samples.unit, 1)[sample]
    fragile |= _least_component(problem, theta, sample) * counts_per_weight < t.FEW + 0.5
    spare = problem.samples.weight[sample] * counts_per_weight - t.FAILURES_EACH * len(moving)
    few = np.minimum(spare // t.SPARE_FOR_EACH, t.FEW).astype(int)
    if not moving.size or not (judged := np.flatnonzero(few > 0)).size:
        return fragile
    scores, weights, owner = _row_scores(problem, theta[:, judged], sample[judged])
    order = np.argsort(owner, kind="stable")
    scores, owner = scores[moving][:, order], owner[order]
    counts, edges = (
        weights[order] * counts_per_weight[judged][owner],
        np.searchsorted(owner, np.arange(len(judged) + 1)),
    )
    is_suspect = ~(_most_leverage(scores, counts, owner, edges[:-1]) * few[judged] < _CLEARLY_SOUND)
    for place in np.flatnonzero(is_suspect).tolist():
        own, index = slice(*edges[place : place + 2]), judged[place]
        fragile[index] |= _least_share(scores[:, own], counts[own], few[index]) < t.FRAGILE_SHARE
    return fragile


def _most_leverage(scores: Host, counts: Host, owner: Host, firsts: Host) -> Host:
    """Of one unit in each fit. A few units hold no more in any direction than their leverages."""
    with quiet():
        weighted = scores * np.sqrt(counts)
        inverted = inverse(np.add.reduceat(weighted * weighted[:, None], firsts, -1))
        leverage = np.einsum("ir,ijr,jr->r", weighted, inverted.take(owner, -1), weighted)
        # They add up to the number of parameters, unless the inverse has lost its digits.
        is_exact = np.isclose(np.add.reduceat(leverage, firsts), len(scores))
        return np.where(
            is_exact, np.maximum.reduceat(leverage / np.maximum(counts, 1), firsts), np.nan
        )


def _least_component(problem: Problem, theta: Host, sample: Host) -> Host:
    """The weight of units in a mixture's smallest component. This serves in any size of sample."""
    spec, least = problem.spec, np.full(len(sample), np.inf)
    for mixed in mixtures_in(spec) if not spec.predictors else ():
        units = sum(part.sums() for part in problem.samples.parts if part.observed)
        shares = np.exp(log_shares(theta[list(mixed.weights)]))
        least = np.minimum(least, shares.min(0) * np.take(units, sample))
    return least


def _row_scores(problem: Problem, theta: Host, sample: Host) -> tuple[Host, Host, Host]:
    """(slots, rows), and each row's weight and fit."""
    found, parts = [], problem.samples.parts
    windows = [
        (part, part.origin) for part in parts if not part.observed and part.origin is not None
    ]
    for part in parts:
        rows, owner, weights = part.rows_of(sample, _MOST_ROWS)
        if not part.observed or not rows.size:
            continue
        scores = row_entries(problem.spec, part, theta[:, owner], rows)[1:]
        # A unit's score includes that of its window.
        for window, origin in windows:
            if part.origin is not None and (own := np.isin(part.origin[rows], origin)).any():
                its = np.searchsorted(origin, part.origin[rows[own]])
                scores[:, own] -= row_entries(problem.spec, window, theta[:, owner[own]], its)[1:]
        found.append((scores, weights, owner))
    scores, weights, owners = (np.concatenate(each, -1) for each in zip(*found, strict=True))
    return scores, weights, owners


@functools.cache
def _subsets(count: int, size: int) -> Host:
    return np.array(list(itertools.combinations(range(count), size)))


def _least_share(scores: Host, counts: Host, few: int) -> float:
    """Of the information that is left, in the worst direction, without the worst few."""
    with quiet():
        weighted = scores * np.sqrt(counts)
        weighted /= np.linalg.norm(weighted, axis=1, keepdims=True)
    if not np.isfinite(weighted).all():
        return math.nan
    # Each column is one unit of that row, in coordinates in which the information is the identity.
    whitened = np.linalg.svd(weighted, full_matrices=False)[2] / np.sqrt(np.maximum(counts, 1))
    rows = np.argsort(-(whitened**2).sum(0))[:_SUSPECTS]
    units = np.repeat(rows, np.clip(counts[rows], 1, few).astype(int))[: _SUSPECTS + few]
    subsets = _subsets(len(units), min(few, len(units)))
    overlaps = (whitened[:, units].T @ whitened[:, units])[subsets[:, :, None], subsets[:, None]]
    return float(1 - np.linalg.eigvalsh(overlaps)[:, -1].max())
