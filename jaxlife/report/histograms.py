"""The bars of a histogram, chosen so that skewed times do not crowd into one of them."""

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.resolution import resolution_for

# A bar is crowded with this share of the units, and this many times an even share.
_CROWDED_SHARE, _CROWDED_MULTIPLE = 0.25, 2.8
# The log of how much wider the last bar is than the first, gentlest first.
_GROWTHS = [sign * size for size in np.arange(1.0, 7.0) for sign in (1, -1)]
_MOST_HALVINGS = 30
# With three quarters of the units in this share of a linear axis, nothing could be seen.
_SLIVER = 0.04


def _seen(data: Lifetimes) -> tuple[Host, Host]:
    return data.lower[data.weight > 0], data.weight[data.weight > 0]


def needs_log_axis(data: Lifetimes) -> bool:
    times, weights = _seen(data)
    quartile = np.quantile(times, 0.75, weights=weights, method="inverted_cdf")
    return bool(quartile < _SLIVER * times.max())


def edges_of(data: Lifetimes) -> Host:
    """Equal bars if none is crowded, and otherwise bars that widen towards the long tail."""
    times, weights = _seen(data)
    count = int(np.clip(np.sqrt(data.n) * 1.2, 5, 60))
    # A rounded time stands for a cell, and a bar must hold whole cells or it will be too tall.
    step = _step_of(times, weights)
    low, high = times.min() - step / 2, times.max() + step / 2
    # No bars can part tied times.
    tied = np.bincount(np.unique(times, return_inverse=True)[1], weights).max()
    most = max(_CROWDED_SHARE, _CROWDED_MULTIPLE / count, tied / data.n + 1 / count) * data.n

    def counts(edges: Host) -> Host:
        return np.histogram(times, edges, weights=weights)[0]

    def snapped(edges: Host) -> Host:
        return np.unique(low + step * np.round((edges - low) / step)) if step else edges

    if needs_log_axis(data):
        tried = [np.geomspace(low, high, count + 1)]
    else:
        tried = [np.histogram_bin_edges(times, count)]
        if step:
            width = step * max(round((high - low) / count / step), 1)
            tried = [np.arange(low, high + width - step / 2, width)]
        tried += [_between(low, high, count, growth) for growth in _GROWTHS if low < high]
    tried = list(map(snapped, tried))
    edges = next((edges for edges in tried if counts(edges).max() <= most), tried[0])
    # What is still crowded, as between outliers, is halved.
    for _ in range(_MOST_HALVINGS):
        edges = snapped(np.union1d(edges, ((edges[:-1] + edges[1:]) / 2)[counts(edges) > most]))
    return edges


def _step_of(times: Host, weights: Host) -> float:
    """Of the one grid that all the times are rounded to; 0 if there is none."""
    found = resolution_for("auto", times, weights)
    if found is None or found.digits or found.shortest or times.min() <= found.step / 2:
        return 0.0
    return found.step


def _between(low: float, high: float, count: int, growth: float) -> Host:
    shares = np.expm1(growth * np.arange(1, count) / count) / np.expm1(growth)
    return np.unique([low, *(low + (high - low) * shares), high])
