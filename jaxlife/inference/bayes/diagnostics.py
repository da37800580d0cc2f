"""Rank-normalised split R-hat and the effective sample size, for many sets of draws at once.

The definitions are those of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021). Draws lie along
the last axis, chain after chain.
"""

import functools
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from jaxlife._core.arrays import Host, joined, quiet

CHAINS = 4
LEAST_ESS, MOST_R_HAT = 400, 1.01
# So many lags are summed directly. Only draws that are still correlated there need a transform.
_SHORT_LAGS = 16
# So many draws stay in the processor's cache.
_AT_ONCE = 1 << 16


class Mixing(NamedTuple):
    ess: Host
    r_hat: Host

    @property
    def is_sound(self) -> Host:
        return (self.ess >= LEAST_ESS) & (self.r_hat <= MOST_R_HAT)


def chain_length(draws: int) -> int:
    return -(-draws // CHAINS)


def by_chain(values: Host, pieces: int = 1) -> Host:
    """(..., chains x pieces, steps). The last chain may be short, and the rest are cut to match."""
    count, length = values.shape[-1], chain_length(values.shape[-1])
    steps = (count - (CHAINS - 1) * length) // pieces
    if CHAINS * pieces * steps < count:
        values = values[..., (length * np.c_[:CHAINS] + np.arange(pieces * steps)).ravel()]
    return values.reshape(*values.shape[:-1], CHAINS * pieces, steps)


@functools.lru_cache(maxsize=8)
def _scores(count: int) -> Host:
    """Blom's, for whole and half ranks."""
    ranks = 1 + np.arange(2 * count - 1) / 2
    return np.array(list(map(NormalDist().inv_cdf, (ranks - 3 / 8) / (count + 1 / 4))))


def _normalised(ordered: Host, place: Host) -> Host:
    """The scores of sorted rows, each put at its flat `place`. Ties share their mean rank."""
    count, flat = ordered.shape[1], ordered.ravel()
    is_first = np.ones(flat.size + 1, bool)
    np.not_equal(flat[1:], flat[:-1], is_first[1:-1])
    is_first[::count] = True
    edges = np.flatnonzero(is_first)
    doubled = (edges[:-1] + edges[1:] - 1).repeat(np.diff(edges)).reshape(ordered.shape)
    doubled -= 2 * count * np.c_[: len(ordered)]
    scores = np.empty(flat.size)
    scores[place] = _scores(count).take(doubled)
    return scores.reshape(len(ordered), 2 * CHAINS, -1)


def _variances(halves: Host) -> tuple[Host, Host, Host]:
    """The halves' means, the variance within them, and that of all."""
    steps, means = halves.shape[-1], halves.mean(-1)
    within = (np.vecdot(halves, halves) / steps - means**2).mean(-1)
    return means, within * steps / (steps - 1), within + means.var(-1, ddof=1)


def _time(correlations: Host) -> tuple[Host, Host]:
    """Geyer's initial monotone sum, and whether it ended within these lags."""
    correlations[:, 0] = 1
    pairs = correlations[:, :-1:2] + correlations[:, 1::2]
    pairs = np.minimum.accumulate(np.maximum(pairs, 0), 1)
    return 2 * pairs.sum(1) - 1, ~(pairs[:, -1] > 0)


def _effective_size(halves: Host, means: Host, within: Host, total: Host) -> Host:
    (_, pieces, steps), gaps = halves.shape, halves - means[..., None]
    lags = range(min(_SHORT_LAGS, steps))
    sums = np.stack([np.vecdot(gaps[..., lag:], gaps[..., : steps - lag]) for lag in lags], -1)
    time, ended = _time(1 - (within[:, None] - sums.mean(1) / steps) / total[:, None])
    if (slow := np.flatnonzero(~ended)).size:
        power = (np.abs(np.fft.rfft(gaps[slow], 2 * steps)) ** 2).mean(1)
        covariances = np.fft.irfft(power)[:, :steps] / steps
        time[slow] = _time(1 - (within[slow, None] - covariances) / total[slow, None])[0]
    return pieces * steps / np.maximum(time, 1 / np.log10(pieces * steps))


def mixing(values: Host) -> Mixing:
    """R-hat is the larger of those of the draws and of their distances from the median.

    Both figures are NaN for draws that are all the same.
    """
    shape, halves = values.shape[:-1], by_chain(values, 2)
    rows = halves.reshape(-1, halves.shape[-2] * halves.shape[-1])
    together = max(_AT_ONCE // rows.shape[1], 1)
    parts = (_of_rows(rows[first : first + together]) for first in range(0, len(rows), together))
    return Mixing(*(found.reshape(shape) for found in joined(*parts)))


def _of_rows(rows: Host) -> Mixing:
    count, firsts = rows.shape[1], rows.shape[1] * np.c_[: len(rows)]
    with quiet():
        place = rows.argsort(1) + firsts
        ordered = rows.take(place)
        bulk = _normalised(ordered, place)
        distance = np.abs(ordered - ordered[:, count // 2 - 1 : count // 2 + 1].mean(1)[:, None])
        # These fall and then rise, and a stable sort merges such runs in one pass.
        again = distance.argsort(1, kind="stable") + firsts
        _, folded_within, folded_total = _variances(
            _normalised(distance.take(again), place.take(again))
        )
        means, within, total = _variances(bulk)
        r_hat = np.sqrt(np.fmax(total / within, folded_total / folded_within))
        ess = _effective_size(bulk, means, within, total)
    varies = ordered[:, 0] < ordered[:, -1]
    return Mixing(*(np.where(varies, found, np.nan) for found in (ess, r_hat)))
