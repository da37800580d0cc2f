"""The expected information, as the observed information of a quadrature rule's nodes."""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxlife._errors import InputError
from jaxlife._runtime import Array, is_traced, quiet
from jaxlife.distributions.distribution import Distribution
from jaxlife.estimation import terms
from jaxlife.estimation.objective import evaluate
from jaxlife.estimation.problem import coordinates
from jaxlife.estimation.samples import Samples, tiled
from jaxlife.numerics.quadrature import WEIGHTS, panel_nodes

_LOG_ODDS = 2 * np.sinh(np.arange(-30, 31) / 8)


class Withdrawal(NamedTuple):
    """Right censoring: at a fixed log time, and at `odds` times the hazard of failure."""

    log_time: float = np.inf
    odds: float = 0.0


def expected_information(distribution: Distribution, n: float = 1) -> Array:
    """The Fisher information of n complete observations, along the last two axes."""
    if not isinstance(distribution, Distribution) or is_traced(distribution):
        raise InputError("expected_information takes a distribution with ordinary numbers in it.")
    model, shape = distribution.model, distribution._law.shape
    values = [np.broadcast_to(value, shape) for value in distribution._values]
    each = [information_per_unit(model(*(v[i] for v in values))) for i in np.ndindex(shape)]
    return n * np.reshape(each, (*shape, len(values), len(values)))


def information_per_unit(distribution: Distribution, withdrawal: Withdrawal | None = None) -> Array:
    law, model, (end, odds) = distribution._law, distribution.model, withdrawal or Withdrawal()
    nodes, half = panel_nodes(np.unique(np.minimum(law.log_quantile_at_odds(_LOG_ODDS), end)))
    logpdf, logsf = law.at(nodes.ravel(), "logpdf", "logsf")
    weights = (half[:, None] * WEIGHTS).ravel() * np.exp(logpdf + odds * logsf)
    parts = [(terms.density, weights, nodes.ravel())]
    if odds:
        parts.append((terms.survival, odds * weights, nodes.ravel()))
    if end < np.inf:
        last = np.array([end])
        parts.append((terms.survival, np.exp((1 + odds) * law.at(last, "logsf")[0]), last))
    tiles = tuple(tiled(term, np.zeros(len(w), int), w, [t], 1) for term, w, t in parts)
    samples = dataclasses.replace(Samples.complete(np.zeros((1, 1)), False), tiles=tiles)
    theta, order = coordinates(model, distribution._values, 1), list(model._order)
    with quiet():
        found = evaluate(law.family, samples, theta, np.zeros(1, int)).information[..., 0]
    # The mean score is zero, so the change of coordinates is linear.
    stretch = np.where([p._positive for p in model._declared], distribution._values, 1)
    return found[np.ix_(order, order)] / stretch / stretch[:, None]
