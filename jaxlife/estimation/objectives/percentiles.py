"""Least squares between the ordered times and the fitted quantiles."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Array, Host, Traced, namespace, quiet
from jaxlife.data.rows import Rows, Source
from jaxlife.distributions.families import Member
from jaxlife.distributions.law import smooth_place
from jaxlife.distributions.tails import from_log_odds
from jaxlife.estimation.objectives.objective import Part, Sorted, Term
from jaxlife.estimation.objectives.ranks import OfOrderedTimes, Ranks, sizes_of

# Of the mean square: a variance below this is mostly rounding error.
_LEAST_VARIANCE = 1e-12


def _relative_gap(member: Member, log_time: Traced, log_odds: Traced) -> Traced:
    """It has no unit. The row's weight holds the square of its time."""
    place = smooth_place(member, from_log_odds(log_odds))
    if member.family.has_plain_support:
        return -((jnp.exp(place - log_time) - 1) ** 2)
    return -((member.support.time(place) * jnp.exp(-log_time) - 1) ** 2)


RELATIVE_GAP = Term(_relative_gap, extras=1)


@dataclasses.dataclass(frozen=True)
class Percentiles(OfOrderedTimes):
    method, title = "percentile", "least squares on percentiles"
    separates_ties = True

    def arranged(self, source: Source) -> Rows:
        """Tied units have different quantiles, so each gets a row. A search's summary stays so."""
        rows = super().arranged(source)
        if (rows.weight == 1).all():
            return rows
        is_whole = np.logical_and.reduceat(rows.weight % 1 == 0, rows.edges[:-1])[rows.sample]
        units = np.arange(rows.size).repeat(np.where(is_whole, rows.weight, 1).astype(int))
        return rows.take(units).weighted(np.where(is_whole, 1.0, rows.weight)[units])

    def parts(self, rows: Rows) -> Iterator[Part]:
        ranks, sizes = Ranks.of(rows), np.diff(rows.edges)
        log_odds = ranks.by_row(_log_odds(ranks), rows)
        shares, variance = _in_own_unit(rows)
        weight = rows.weight * shares**2 / (2 * variance).repeat(sizes)
        yield Part(RELATIVE_GAP, sizes, weight, (rows.log_lower,), (log_odds,))

    def factor(self, rows: Rows) -> Host:
        with quiet():
            return 2 * _in_own_unit(rows)[1] * rows.lower[rows.edges[1:] - 1] ** 2

    def of_sorted(self, log_times: Any) -> Sorted:
        xp, ranks = namespace(log_times), Ranks.untied(log_times.shape[1])
        shares = xp.exp(log_times - log_times[:, -1:])
        variance = _variance(shares.mean(1), (squares := shares**2).mean(1), shares[:, 0])
        weight, factor = (
            squares / (2 * variance[:, None]),
            2 * variance * xp.exp(2 * log_times[:, -1]),
        )
        return Sorted(RELATIVE_GAP, (log_times, _log_odds(ranks)), weight, factor=factor)

    def stiffness(self, logcdf: Host, logsf: Host, logpdf: Callable[[], Host]) -> Host:
        return -2 * logpdf()


def _log_odds(ranks: Ranks) -> Host:
    return np.log(ranks.middle / (ranks.n + 1 - ranks.middle))


def _in_own_unit(rows: Rows) -> tuple[Host, Host]:
    """The times over each sample's last, whose squares fit in floats, and their variance."""
    shares = rows.lower / rows.lower[rows.edges[1:] - 1].repeat(np.diff(rows.edges))
    weighted = rows.weight * shares
    mean, square = (
        np.add.reduceat(each, rows.edges[:-1]) for each in (weighted, weighted * shares)
    )
    return shares, _variance(
        mean / sizes_of(rows), square / sizes_of(rows), shares[rows.edges[:-1]]
    )


def _variance(mean: Array, square: Array, least: Array) -> Array:
    """Equal times have no spread to measure gaps by, so their size stands in."""
    xp = namespace(mean)
    variance: Array = xp.maximum(square - mean**2, _LEAST_VARIANCE * square)
    return xp.where(least == 1, square, variance)
