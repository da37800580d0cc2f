"""Distances between the fitted cdf and the ranks of the times: least squares and its relatives.

A row that stands for tied units has their terms added up in closed form.
"""

import abc
import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Host, Traced
from jaxlife.data.rows import Rows
from jaxlife.distributions.families import Member
from jaxlife.estimation.objectives.objective import Part, Sorted, Term
from jaxlife.estimation.objectives.ranks import OfOrderedTimes, Ranks, sizes_of

# A sum of squared gaps in F grows by about this much for each unit of log-likelihood that is lost.
_SQUARES = 1 / 6


def _squared_gap(member: Member, log_time: Traced, target: Traced) -> Traced:
    return -((jnp.exp(member.tails(log_time).logcdf) - target) ** 2)


def _both_tails(member: Member, log_time: Traced, share: Traced) -> Traced:
    tails = member.tails(log_time)
    return share * tails.logcdf + (1 - share) * tails.logsf


def _upper_tail(member: Member, log_time: Traced, share: Traced) -> Traced:
    logsf = member.tails(log_time).logsf
    return (1 - share) * logsf - jnp.exp(logsf)


SQUARED_GAP, BOTH_TAILS, UPPER_TAIL = (
    Term(value, extras=1) for value in (_squared_gap, _both_tails, _upper_tail)
)


class Distance(OfOrderedTimes):
    term: Term

    @abc.abstractmethod
    def of_ranks(self, ranks: Ranks) -> tuple[Host, Host, Host | float]:
        """Each row's weight, its term's extra column, and its constant for each unit of weight."""

    def factor_for(self, n: Host) -> Host:
        """As `factor`, for samples of these sizes."""
        return np.ones(len(n))

    def factor(self, rows: Rows) -> Host:
        return self.factor_for(sizes_of(rows))

    def parts(self, rows: Rows) -> Iterator[Part]:
        ranks = Ranks.of(rows)
        weight, extra, constant = (ranks.by_row(each, rows) for each in self.of_ranks(ranks))
        yield Part(self.term, np.diff(rows.edges), weight, (rows.log_lower,), (extra,), constant)

    def of_sorted(self, log_times: Any) -> Sorted:
        weight, extra, constant = self.of_ranks(ranks := Ranks.untied(log_times.shape[1]))
        total = np.broadcast_to(weight * constant, ranks.middle.shape).sum()
        return Sorted(self.term, (log_times, extra), weight, total, self.factor_for(ranks.n))


@dataclasses.dataclass(frozen=True)
class LeastSquares(Distance):
    method, title, term = "lse", "least squares", SQUARED_GAP

    def of_ranks(self, ranks: Ranks) -> tuple[Host, Host, Host]:
        middle, w, n = ranks
        return w / _SQUARES, middle / (n + 1), -(w**2 - 1) / 12 / (n + 1) ** 2

    def factor_for(self, n: Host) -> Host:
        return np.full(len(n), _SQUARES)

    def stiffness(self, logcdf: Host, logsf: Host, logpdf: Callable[[], Host]) -> float:
        return 0.0


@dataclasses.dataclass(frozen=True)
class CramerVonMises(LeastSquares):
    method, title = "cvm", "the Cramer-von Mises distance"

    def of_ranks(self, ranks: Ranks) -> tuple[Host, Host, Host]:
        middle, w, n = ranks
        return w / _SQUARES, (middle - 0.5) / n, -((w / n) ** 2) / 12


@dataclasses.dataclass(frozen=True)
class WeightedLeastSquares(Distance):
    """Rank i has the weight (n + 1)(n + 2)(1/i + 1/(n + 1 - i)), whose sums are harmonic."""

    method, title, term = "wlse", "weighted least squares", SQUARED_GAP

    def of_ranks(self, ranks: Ranks) -> tuple[Host, Host, Host]:
        middle, w, n = np.broadcast_arrays(*ranks)
        rising, falling = _harmonic(middle, w), _harmonic(n + 1 - middle, w)
        total = rising + falling
        # The weighted means of p and of p squared are falling / total and this.
        squares = (falling - w / (n + 1)) / total
        return (n + 1) * total / 2, falling / total, (falling / total) ** 2 - squares

    def factor_for(self, n: Host) -> Host:
        return 2 * (n + 2)

    def stiffness(self, logcdf: Host, logsf: Host, logpdf: Callable[[], Host]) -> Host:
        return -logcdf - logsf


def _harmonic(middle: Host, count: Host) -> Host:
    """The sum of 1/i over so many ranks."""
    found = 1 / middle
    if (tied := count != 1).any():
        from scipy.special import digamma

        middle, count = middle[tied], count[tied]
        found[tied] = digamma(middle + (count + 1) / 2) - digamma(middle - (count - 1) / 2)
    return found


@dataclasses.dataclass(frozen=True)
class AndersonDarling(Distance):
    method, title, term = "ad", "the Anderson-Darling distance", BOTH_TAILS

    def of_ranks(self, ranks: Ranks) -> tuple[Host, Host, float]:
        return 2 * ranks.weight, (ranks.middle - 0.5) / ranks.n, 0.5

    def stiffness(self, logcdf: Host, logsf: Host, logpdf: Callable[[], Host]) -> Host:
        return -logcdf - logsf


@dataclasses.dataclass(frozen=True)
class RightTail(Distance):
    method, title, term = "rtad", "the right-tail Anderson-Darling distance", UPPER_TAIL

    def of_ranks(self, ranks: Ranks) -> tuple[Host, Host, float]:
        return 2 * ranks.weight, (ranks.middle - 0.5) / ranks.n, 0.75

    def stiffness(self, logcdf: Host, logsf: Host, logpdf: Callable[[], Host]) -> Host:
        return -logsf
