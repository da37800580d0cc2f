"""Parametric replicates of a counted table, at a cost that follows its rows and not its units.

Units that are alike are shared out among their outcomes by a multinomial draw: first among the
times of withdrawal, then into failures and survivors, and last among the intervals of failure.
Only exact failures are drawn one by one.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Annotated, NamedTuple

import numpy as np
from numpy.random import Generator

from jaxlife._core.arrays import Host, quiet
from jaxlife.data.columns import Columns
from jaxlife.data.rows import Rows, from_logs
from jaxlife.distributions.law import Law
from jaxlife.estimation.windows import Window, log_odds_of, point_at


class Censoring(NamedTuple):
    """How the units of each row are observed."""

    withdrawal: Annotated[Host, "rows"]  # the time itself if `is_fixed`, or else the earliest
    is_fixed: Annotated[Host, "rows"]
    times: Host  # at which the others may be withdrawn, the last for certain
    cumulative_hazard: Host  # of withdrawal, before each of those
    # The lower and upper ends of the cells, or None if a failure is found only at withdrawal.
    cells: tuple[Host, Host] | None

    @staticmethod
    def current_status(inspection: Host) -> "Censoring":
        is_fixed = np.ones(len(inspection), bool)
        return Censoring(inspection, is_fixed, np.array([np.inf]), np.zeros(1), None)


class _Counts(NamedTuple):
    """Units of one sample and group, which lie in the bins from `low` to `high` - 1."""

    sample: Host
    group: Host
    low: Host
    high: Host
    number: Host

    def take(self, index: Host) -> "_Counts":
        return _Counts(*(column[index] for column in self))


def _stacked(*parts: _Counts) -> Annotated[Host, "fields entries"]:
    return np.hstack([np.array(part) for part in parts])


def _merged(*parts: _Counts) -> _Counts:
    """In the order of the samples, with equal entries as one and none empty."""
    table = _stacked(*parts)
    table = table[:, table[-1] > 0]
    table = table[:, np.lexsort(table[-2::-1])]
    firsts = np.flatnonzero(np.diff(table[:-1], prepend=-1).any(0))
    return _Counts(*np.vstack([table[:-1, firsts], np.add.reduceat(table[-1], firsts)]))


def _binomial(generators: Sequence[Generator], units: _Counts, probability: Host) -> Host:
    edges = np.searchsorted(units.sample, np.arange(1, len(generators)))
    each = zip(generators, np.split(units.number, edges), np.split(probability, edges), strict=True)
    return np.concatenate([generator.binomial(n, p) for generator, n, p in each])


def _multinomial(
    generators: Sequence[Generator], units: _Counts, share_below: Callable[[_Counts, Host], Host]
) -> _Counts:
    """The units in single bins, by binomial draws that halve each range of bins.

    A table of every row's probability of every bin would grow as the square of the rows.
    """
    while (is_wide := units.high - units.low > 1).any():
        wide = units.take(is_wide)
        # Cuts at multiples of powers of two let the ranges of different rows coincide and merge.
        shift = np.frexp(wide.low ^ (wide.high - 1))[1] - 1
        middle = (wide.high - 1) >> shift << shift
        below = _binomial(generators, wide, share_below(wide, middle))
        units = _merged(
            units.take(~is_wide),
            wide._replace(high=middle, number=below),
            wide._replace(low=middle, number=wide.number - below),
        )
    return units


def law_at(law: Law, index: Host) -> Law:
    """The law of these rows, whether it has an entry for each row or is common to all."""
    return Law(law.family, [np.asarray(v)[index] if np.ndim(v) else v for v in law.values])


class CountedTable:
    """Rows with whole-number weights, whose units are drawn anew from a law."""

    def __init__(self, rows: Rows, law: Law, censoring: Censoring) -> None:
        self._rows = rows
        self._law = law
        withdrawal, is_fixed, times, cumulative_hazard, self._cells = censoring
        ends = [np.array([0, np.inf]), withdrawal[is_fixed], times, *(self._cells or ())]
        # Bin i is a withdrawal at grid[i], or a failure between that and grid[i + 1].
        self._grid = grid = np.unique(np.concatenate(ends))
        last = np.searchsorted(grid, times[-1])
        before = cumulative_hazard[np.searchsorted(times[:-1], grid[: last + 1])]
        self._cumulative_hazard = np.append(before, np.inf)

        traits = [rows.entry, rows.truncated_above, *(v for v in law.values if np.ndim(v))]
        if rows.design:
            traits.append(rows.design.matrix[rows.design.index])
        # A group is known by its first row.
        _, firsts, group = np.unique(
            np.column_stack(traits), return_index=True, return_inverse=True, axis=0
        )
        low = np.searchsorted(grid, withdrawal)
        self._units = _Counts(
            sample=np.zeros(rows.size, int),
            group=firsts[group.ravel()],
            low=np.where(is_fixed, low, np.minimum(low, last)),
            high=np.where(is_fixed, low, last) + 1,
            number=rows.weight.astype(int),
        )

    def typical_size(self) -> tuple[int, int]:
        """The weighted rows and the exact failures of a trial replicate, whose seed is fixed."""
        survivors, failures = self._outcomes([np.random.default_rng(0)])
        is_exact = self._intervals(failures)[2]
        return len(survivors.number) + int((~is_exact).sum()), int(failures.number[is_exact].sum())

    def draw(self, key: Host, streams: Host) -> Rows:
        """A replicate for each stream, which depends on no other."""
        generators = [np.random.default_rng([*key.tolist(), s]) for s in streams.tolist()]
        survivors, failures = self._outcomes(generators)
        lower, upper, is_exact = self._intervals(failures)
        inside = failures.take(~is_exact)
        exact = failures.take(np.repeat(np.flatnonzero(is_exact), failures.number[is_exact]))
        times, excess = self._exact_times(generators, exact)

        sample, group, _, _, count = _stacked(exact, inside, survivors)
        count[: len(times)] = 1
        columns = Columns(
            lower=np.concatenate([times, lower[~is_exact], self._grid[survivors.low]]),
            upper=np.concatenate([times, upper[~is_exact], np.full(len(survivors.low), np.inf)]),
            entry=self._rows.entry[group],
            weight=count.astype(float),
            truncated_above=self._rows.truncated_above[group],
        )
        if excess is not None:
            excess = np.pad(excess, (0, len(sample) - len(excess)))
        design = self._rows.design
        design = design and dataclasses.replace(design.take(group), cluster=None)
        rows = Rows(sample, columns.within_windows(), len(streams), excess, design)
        return rows.take(np.argsort(sample, kind="stable"))

    def _outcomes(self, generators: Sequence[Generator]) -> tuple[_Counts, _Counts]:
        """The survivors by their time of withdrawal, and the failures by their bin."""
        units = _Counts(*np.tile(_stacked(self._units), len(generators)))
        units = units._replace(sample=np.repeat(np.arange(len(generators)), self._rows.size))
        units = _multinomial(generators, _merged(units), self._share_withdrawn)
        # The failures of each entry lie in the bins before its withdrawal.
        lives = units._replace(low=0 * units.low, high=np.full_like(units.low, len(self._grid) - 1))
        failed = _binomial(generators, units, self._share_failed(lives, units.low))
        survivors = _merged(units._replace(number=units.number - failed))
        failures = _merged(lives._replace(high=units.low, number=failed))
        if self._cells is not None:
            failures = _multinomial(generators, failures, self._share_failed)
        return survivors, failures

    def _share_withdrawn(self, units: _Counts, middle: Host) -> Host:
        low, cut, high = self._cumulative_hazard[np.array([units.low, middle, units.high])]
        share: Host = np.expm1(low - cut) / np.expm1(low - high)
        return share

    def _share_failed(self, units: _Counts, middle: Host) -> Host:
        window = self._window(units)
        point = point_at(window.law, self._time(units, middle))
        # A window to which the law gives no mass has no failures.
        return np.nan_to_num(np.exp(window.at(point).logcdf))

    def _time(self, units: _Counts, index: Host) -> Host:
        rows, group = self._rows, units.group
        return np.clip(self._grid[index], rows.entry[group], rows.truncated_above[group])

    def _window(self, units: _Counts) -> Window:
        law = law_at(self._law, units.group)
        return Window.of(law, self._time(units, units.low), self._time(units, units.high))

    def _intervals(self, failures: _Counts) -> tuple[Host, Host, Host]:
        """The ends of each entry's cell, and whether it lies in none and is seen exactly."""
        lower, upper = self._grid[failures.low], self._grid[failures.high]
        if self._cells is None:
            return lower, upper, np.zeros(len(lower), bool)
        cell = np.searchsorted(self._cells[1], upper)
        cell_lower, cell_upper = (np.append(ends, np.inf)[cell] for ends in self._cells)
        return cell_lower, cell_upper, lower < cell_lower

    def _exact_times(
        self, generators: Sequence[Generator], units: _Counts
    ) -> tuple[Host, Host | None]:
        """As `from_logs`, with one time inside the bin of each entry."""
        if not units.sample.size:
            return np.empty(0), None
        sizes = np.bincount(units.sample, minlength=len(generators))
        uniform = np.concatenate([1 - g.random(n) for g, n in zip(generators, sizes, strict=True)])
        with quiet():
            drawn, excess = from_logs(
                self._window(units).log_quantile_at_odds(log_odds_of(uniform))
            )
        times = np.clip(drawn, self._time(units, units.low), self._time(units, units.high))
        return times, None if excess is None else np.where(times == drawn, excess, 0)
