"""The middle of the sandwich: the outer products of the scores, summed within clusters first."""

from typing import Annotated

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife.estimation.engine.evaluation import row_entries
from jaxlife.estimation.engine.problem import Problem


def score_products(
    problem: Problem, theta: Host, sample: Host
) -> Annotated[Host, "slots slots fits"]:
    """Weights are sampling weights, and so are squared. There is no small-sample factor."""
    samples, parts = problem.samples, []
    assert samples.cluster is not None
    clusters = int(samples.cluster.max()) + 1
    for position, tiles in enumerate(samples.tiles):
        tile, counts = tiles.belonging_to(sample)
        place, row = np.nonzero(tiles.weights[tile])
        tile, fit = tile[place], np.arange(len(sample)).repeat(counts)[place]
        scores = row_entries(problem.spec.family, tiles, theta[:, fit], tile, row)[1:]
        weight = tiles.weights[tile, row] * samples.unit[sample[fit]]
        parts.append(
            (
                scores * weight,
                fit * clusters + samples.cluster[samples.origins[position][tile, row]],
            )
        )
    scores, keys = (np.concatenate(part, -1) for part in zip(*parts, strict=True))
    keys, group = np.unique(keys, return_inverse=True)
    sums = np.array([np.bincount(group, each) for each in scores])
    by_fit = np.split(sums, np.searchsorted(keys, clusters * np.arange(1, len(sample))), 1)
    return np.stack([own @ own.T for own in by_fit], -1)
