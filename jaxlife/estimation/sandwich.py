"""Robust errors: the sandwich covariance, which takes the place of that of a finished fit."""

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife.data.rows import Rows
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.engine.pages import AnySamples
from jaxlife.estimation.engine.tiles import row_entries
from jaxlife.estimation.objectives.likelihood import LIKELIHOOD
from jaxlife.estimation.optima import Optima, flat_part


def with_sandwich(spec: Spec, rows: AnySamples, optima: Optima) -> Optima:
    """Unless the rows have no clusters. The scores are summed within each of those first.

    Weights are sampling weights, and so are squared. There is no small-sample factor.
    """
    if not isinstance(rows, Rows) or not rows.design or (cluster := rows.design.clusters()) is None:
        return optima
    found, clusters = [], int(cluster.max()) + 1
    for part in LIKELIHOOD.parts(rows):
        index, sample, weight = part.rows_of(np.arange(rows.samples))
        with quiet():
            scores = row_entries(spec, part, optima.theta[:, sample], index)[1:] * weight
        found.append((scores, sample * clusters + cluster[part.origin]))
    scores, keys = (np.concatenate(each, -1) for each in zip(*found, strict=True))
    keys, group = np.unique(keys, return_inverse=True)
    sums = np.array([np.bincount(group, each) for each in scores])
    by_fit = np.split(sums, np.searchsorted(keys, clusters * np.arange(1, rows.samples)), 1)
    flat = flat_part(spec, optima)
    pairs = zip(np.moveaxis(optima.covariance - flat, -1, 0), by_fit, strict=True)
    with quiet():
        sandwiches = [_outer_products(bread @ own) for bread, own in pairs]
    return optima._replace(covariance=np.stack(sandwiches, -1) + flat)


def _outer_products(influences: Host) -> Host:
    return influences @ influences.T
