"""What the objectives that use the order of the times have in common."""

import abc
from typing import Annotated, Any, NamedTuple

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife._core.errors import MOST_UNITS_IN_A_SAMPLE
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.rows import Complete, Rows, Source
from jaxlife.estimation.objectives.objective import Objective, Sorted


class Ranks(NamedTuple):
    """A row of weight w holds w successive ranks. Each array has one entry, or one for each row."""

    middle: Host  # the mean of its ranks, from 1
    weight: Host
    n: Host  # the size of its sample

    @staticmethod
    def untied(size: int) -> "Ranks":
        return Ranks(np.arange(1.0, size + 1), np.ones(1), np.full(1, 1.0 * size))

    @staticmethod
    def of(rows: Rows) -> "Ranks":
        sizes = np.diff(rows.edges)
        if not any(rows.weight.strides) and rows.weight[0] == 1 and (sizes == sizes[0]).all():
            # The ranks of one sample serve for all.
            return Ranks.untied(sizes[0])
        totals, running = np.add.reduceat(rows.weight, rows.edges[:-1]), np.cumsum(rows.weight)
        last = running - (np.cumsum(totals) - totals)[rows.sample]
        return Ranks(last - (rows.weight - 1) / 2, rows.weight, totals[rows.sample])

    def by_row(self, values: Host | float, rows: Rows) -> Annotated[Host, "rows"]:
        return np.tile(np.broadcast_to(values, self.middle.shape), rows.size // len(self.middle))


class OfOrderedTimes(Objective):
    """Its sum is scaled so that a gain of 1 means about as much as one of log-likelihood."""

    def fault_in(self, data: Lifetimes) -> str:
        if (data.weight % 1).any() or data.n > MOST_UNITS_IN_A_SAMPLE:
            return (
                f"{self.method} ranks the units, so it needs whole-number weights, and at most "
                f"{MOST_UNITS_IN_A_SAMPLE:,} units."
            )
        return ""

    @abc.abstractmethod
    def of_sorted(self, log_times: Annotated[Any, "samples n"]) -> Sorted:
        """As `parts`, on the host or in a program. A sample that this cannot serve gets NaN."""

    def arranged(self, source: Source) -> Rows:
        if isinstance(source, Complete):
            return Complete(np.sort(source.values), source.are_logs).rows()
        return source.merged()


def sizes_of(rows: Rows) -> Annotated[Host, "samples"]:
    return np.add.reduceat(rows.weight, rows.edges[:-1])
