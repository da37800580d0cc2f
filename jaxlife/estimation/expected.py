"""Expectations over samples, by way of one ideal sample: the nodes of a quadrature rule."""

from typing import NamedTuple

import numpy as np

from jaxlife._core.arrays import Host, is_traced, quiet
from jaxlife._core.errors import InputError
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.distributions.public.model import Distribution, law_of
from jaxlife.estimation.scores import information
from jaxlife.estimation.windows import Point, Window, point_at
from jaxlife.numerics.quadrature import WEIGHTS, panel_nodes

_LOG_ODDS = 2 * np.sinh(np.arange(-30, 31) / 8)
# Beside a cured share, later quantiles lose their digits. So a cured unit is followed at most until
# the log odds of failure among the others are these, when one in 1e9 of them is left.
LAST_LOG_ODDS = 20.7


class Withdrawal(NamedTuple):
    """Right censoring: at a fixed time or uniformly up to it, or at `odds` times the hazard.

    That is the hazard of the units that can fail, given their window.
    """

    time: float = np.inf
    odds: float = 0.0
    is_uniform: bool = False
    # Before a fixed time, the earlier times of withdrawal, each with the share of survivors kept.
    stages: tuple[tuple[float, float], ...] = ()


def ideal_sample(
    distribution: Distribution,
    n: float,
    withdrawal: Withdrawal | None = None,
    entry: float = 0.0,
    truncated_above: float = np.inf,
) -> Lifetimes:
    """Weighted rows whose log-likelihood, under any model, is the mean of that of n units."""
    law, (end, odds, is_uniform, stages) = law_of(distribution), withdrawal or Withdrawal()
    window = Window.of(law, entry, truncated_above)
    cured, failing = float(window.cured), window.failing()
    is_whole = not (entry or cured or truncated_above < np.inf)
    grid = np.minimum(_LOG_ODDS, LAST_LOG_ODDS) if cured else _LOG_ODDS
    with quiet():
        breaks = (law if is_whole else failing).log_quantile_at_odds(grid)
        if cured and end == np.inf:
            end = float(np.exp(min(breaks[-1], 700)))
        last = min(end, truncated_above)
        if is_uniform:
            breaks = np.append(breaks, np.log(entry + (last - entry) / (1 + np.exp(-_LOG_ODDS))))
        breaks = np.append(breaks, np.log([time for time, _ in stages]))
        breaks = np.clip(breaks, max(np.log(entry), -700), np.clip(np.log(last), -699, 700))
    nodes, half = panel_nodes(np.unique(breaks[np.isfinite(breaks)]))

    widths = (half[:, None] * WEIGHTS).ravel()
    logpdf, logcdf, logsf = law.at(nodes.ravel(), "logpdf", "logcdf", "logsf")
    if not is_whole:
        logpdf, logsf = logpdf - failing.log_mass, failing.at(Point(logcdf, logsf)).logsf
    times = np.clip(np.exp(nodes.ravel()), entry, np.nextafter(truncated_above, 0))
    with quiet():
        failures = np.nan_to_num(widths * np.exp(logpdf + (odds * logsf if odds else 0)))
        if law.family.has_edges:
            # A node that has rounded onto an end of the support has no likelihood.
            lower, upper = law.ends()
            inside = (times > lower * (1 + 1e-12)) & (times < upper * (1 - 1e-12))
            failures = np.where(inside, failures, 0)
        # The cured are withdrawn at the same rate as the others, whose number is falling.
        withdrawn = (
            odds * failures * (1 - cured + (cured * np.exp(-logsf) if cured and odds else 0))
        )
        if is_uniform:
            withdrawn = widths * times / (end - entry) * (cured + (1 - cured) * np.exp(logsf))
            failures = failures * np.maximum(end - times, 0) / (end - entry)
    parts = [(times, 1, (1 - cured) * failures), (times, 0, np.nan_to_num(withdrawn))]
    for stop, kept in [*stages, *[(end, 0.0)] * (end < truncated_above and not is_uniform)]:
        point = point_at(law, stop)
        left = np.exp((point if is_whole else failing.at(point)).logsf)
        parts.append((np.array([stop]), 0, (1 - kept) * (cured + (1 - cured) * left) * left**odds))
    time, event, weight = np.hstack([np.broadcast_arrays(*part) for part in parts])
    for stop, kept in stages:
        weight = np.where(time > stop, weight * kept, weight)
    return Lifetimes(time, event, entry or None, n * weight, truncated_above=truncated_above)


def expected_information(distribution: Distribution, n: float = 1) -> Host:
    """The expected (Fisher) information of complete observations, found by quadrature.

    A unit that never fails is taken to be known as such.

    Args:
        distribution: A model at given values of its parameters.
        n: The number of observations.

    Returns:
        A matrix in the order of `model.parameters`, along the last two axes.
    """
    if not isinstance(distribution, Distribution) or is_traced(distribution):
        raise InputError("expected_information takes a distribution with ordinary numbers in it.")
    if not 0 < n < np.inf:
        raise InputError(f"n must be positive; got {n!r}.")
    shape, count = law_of(distribution).shape, len(distribution.params)
    values = [np.broadcast_to(value, shape) for value in distribution.params.values()]
    singles = [distribution.model(*(v[index] for v in values)) for index in np.ndindex(shape)]
    each = [information(single, ideal_sample(single, n)) for single in singles]
    return np.reshape(each, (*shape, count, count))
