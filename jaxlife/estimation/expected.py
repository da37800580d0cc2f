"""Expectations over samples, by way of one ideal sample: the nodes of a quadrature rule."""

from typing import NamedTuple

import numpy as np

from jaxlife._core.arrays import Host, is_traced, quiet
from jaxlife._core.errors import InputError
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.distributions.public.model import Distribution, law_of
from jaxlife.estimation.scores import information
from jaxlife.numerics.quadrature import WEIGHTS, panel_nodes

_LOG_ODDS = 2 * np.sinh(np.arange(-30, 31) / 8)


class Withdrawal(NamedTuple):
    """Right censoring: at a fixed time, and at `odds` times the hazard of failure."""

    time: float = np.inf
    odds: float = 0.0


def ideal_sample(
    distribution: Distribution, n: float, withdrawal: Withdrawal | None = None
) -> Lifetimes:
    """Weighted rows whose log-likelihood, under any model, is the mean of that of n units."""
    law, (end, odds) = law_of(distribution), withdrawal or Withdrawal()
    with quiet():
        breaks = np.clip(law.log_quantile_at_odds(_LOG_ODDS), -700, np.clip(np.log(end), -699, 700))
    nodes, half = panel_nodes(np.unique(breaks[np.isfinite(breaks)]))
    logpdf, logsf = law.at(nodes.ravel(), "logpdf", "logsf")
    with quiet():
        weights = np.nan_to_num((half[:, None] * WEIGHTS).ravel() * np.exp(logpdf + odds * logsf))
    times = np.exp(nodes.ravel())
    if law.family.has_edges:
        # A node that has rounded onto an end of the support has no likelihood.
        lower, upper = law.ends()
        weights = np.where(
            (times > lower * (1 + 1e-12)) & (times < upper * (1 - 1e-12)), weights, 0
        )
    parts = [(times, 1, weights), (times, 0, odds * weights)]
    if end < np.inf:
        parts.append((np.array([end]), 0, distribution.sf(end) ** (1 + odds)))
    time, event, weight = np.hstack([np.broadcast_arrays(*part) for part in parts])
    return Lifetimes(time, event, weight=n * weight)


def expected_information(distribution: Distribution, n: float = 1) -> Host:
    """The Fisher information of n complete observations, along the last two axes."""
    if not isinstance(distribution, Distribution) or is_traced(distribution):
        raise InputError("expected_information takes a distribution with ordinary numbers in it.")
    if not 0 < n < np.inf:
        raise InputError(f"n must be positive; got {n!r}.")
    shape, count = law_of(distribution).shape, len(distribution.params)
    values = [np.broadcast_to(value, shape) for value in distribution.params.values()]
    singles = [distribution.model(*(v[index] for v in values)) for index in np.ndindex(shape)]
    each = [information(single, ideal_sample(single, n)) for single in singles]
    return np.reshape(each, (*shape, count, count))
