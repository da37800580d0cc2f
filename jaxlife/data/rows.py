"""Many samples at once: as rows end to end, or as one array if they are complete and alike."""

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from typing import Annotated, TypeAlias

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife._core.errors import InputError
from jaxlife.data.columns import Columns
from jaxlife.data.design import Design
from jaxlife.data.lifetimes import Lifetimes, columns_of

# A summary keeps this many rows at each end of a run: narrow maxima often hang on them.
_KEPT_AT_ENDS = 10
_ROWS_FOR_A_COLUMN = 100
# In standard deviations. An indicator is this far out on a level with a tenth of the rows.
_UNUSUAL = 3.0
# The exponential of a number of this size is still a float with all its digits.
_LARGEST_LOG = 708.0


def from_logs(log_times: Host) -> tuple[Host, Host | None]:
    """Times within the range of floats, and the `Rows.log_excess` that keeps them exact."""
    with quiet():
        if not (beyond := (np.abs(log_times) > _LARGEST_LOG) & np.isfinite(log_times)).any():
            return np.exp(log_times), None
        held = np.where(beyond, np.sign(log_times) * _LARGEST_LOG, log_times)
        return np.exp(held), np.where(beyond, log_times - held, 0)


def _end_to_end(parts: Sequence[Host], size: int) -> Host:
    """A column that was left to its default is one broadcast number, and stays so."""
    if all(part.strides == (0,) for part in parts) and len({part.item(0) for part in parts}) == 1:
        return np.broadcast_to(parts[0][0], size)
    return np.concatenate(parts)


@dataclasses.dataclass(frozen=True)
class Rows:
    """Valid rows, in the order of their samples. No `upper` is beyond its `truncated_above`."""

    sample: Annotated[Host, "rows"]
    columns: Columns[Host]
    samples: int
    # A drawn time may lie beyond the range of floats. Its row, a failure or right censored, then
    # holds the nearest time within it, and this is what the logarithm of that lacks.
    log_excess: Annotated[Host, "rows"] | None = None
    design: Design | None = None  # for a regression
    are_complete = False  # as far as is known without looking

    @property
    def log_lower(self) -> Host:
        with quiet():
            return np.log(self.lower) + (0 if self.log_excess is None else self.log_excess)

    @property
    def lower(self) -> Host:
        return self.columns.lower

    @property
    def upper(self) -> Host:
        return self.columns.upper

    @property
    def entry(self) -> Host:
        return self.columns.entry

    @property
    def weight(self) -> Host:
        return self.columns.weight

    @property
    def truncated_above(self) -> Host:
        return self.columns.truncated_above

    @property
    def size(self) -> int:
        return len(self.sample)

    @functools.cached_property
    def edges(self) -> Host:
        """Sample s has rows edges[s] to edges[s + 1]."""
        return np.searchsorted(self.sample, np.arange(self.samples + 1))

    @property
    def informative_weight(self) -> Host:
        """That of the failures, which carry the information; or of all, in a sample with none."""
        failed = np.where(self.upper < np.inf, self.weight, 0)
        has_failures = np.add.reduceat(failed, self.edges[:-1]) > 0
        return (
            failed
            if has_failures.all()
            else np.where(has_failures[self.sample], failed, self.weight)
        )

    @staticmethod
    def of(samples: Sequence[Lifetimes]) -> "Rows":
        parts = list(zip(*map(columns_of, samples), strict=True))
        index = np.repeat(np.arange(len(samples)), list(map(len, parts[0])))
        columns = Columns(*(_end_to_end(p, len(index)) for p in parts))
        return Rows(index, columns.within_windows(), len(samples))

    @staticmethod
    def rectangular(
        lower: Host,
        upper: Host,
        entry: Host | float = 0.0,
        weight: Host | float = 1.0,
        log_excess: Host | None = None,
        truncated_above: Host | float = np.inf,
    ) -> "Rows":
        """From arrays that broadcast to (samples, rows)."""
        arrays = np.broadcast_arrays(lower, upper, entry, weight, truncated_above)
        count, size = arrays[0].shape
        columns = Columns(*(array.reshape(-1) for array in arrays)).within_windows()
        excess = None if log_excess is None else log_excess.reshape(-1)
        return Rows(np.repeat(np.arange(count), size), columns, count, excess)

    def rows(self) -> "Rows":
        return self

    def take(self, index: Host | slice) -> "Rows":
        excess = None if self.log_excess is None else self.log_excess[index]
        sample = self.sample[index]
        columns = self.columns.map(
            lambda c: c[index] if c.strides[0] else np.broadcast_to(c[:1], len(sample))
        )
        return Rows(sample, columns, self.samples, excess, self.design and self.design.take(index))

    def weighted(self, weight: Host) -> "Rows":
        return dataclasses.replace(self, columns=self.columns._replace(weight=weight))

    def span(self, first: int | np.intp, last: int | np.intp) -> "Rows":
        """Samples first to last - 1, renumbered from 0."""
        part = self.take(slice(*np.searchsorted(self.sample, [int(first), int(last)])))
        count = min(int(last), self.samples) - int(first)
        renumbered = part.sample - first if first else part.sample
        return dataclasses.replace(part, sample=renumbered, samples=count)

    def chosen(self, samples: Host) -> "Rows":
        """These samples, whose numbers rise, renumbered from 0."""
        part = self.take(np.isin(self.sample, samples))
        renumbered = np.searchsorted(samples, part.sample)
        return dataclasses.replace(part, sample=renumbered, samples=len(samples))

    def lifetimes(self) -> Lifetimes:
        if self.log_excess is not None and self.log_excess.any():
            exponent = self.log_lower[np.abs(self.log_excess).argmax()] / np.log(10)
            raise InputError(
                f"A drawn time of about 1e{exponent:.0f} is beyond the range of floats. Its sample "
                "can be fitted, but it cannot be shown or given profile intervals."
            )
        table = self.design and self.design.table.take(self.design.index)
        return Lifetimes.intervals(**self.columns._asdict(), covariates=table)

    def _identity(self) -> list[Host]:
        """Rows that agree in all of these can be merged."""
        columns = [self.lower, self.upper, self.entry]
        columns += [self.truncated_above] * self.columns.may_be_truncated()
        return columns if self.log_excess is None else [*columns, self.log_excess]

    def counted(self) -> "Rows":
        return self if self.weight.all() else self.take(self.weight > 0)

    def merged(self) -> "Rows":
        """In a canonical order, with equal rows as one, so that only the data matter.

        Rows with covariates are never merged, and keep their order. Others lose their clusters.
        """
        if self.design and self.design.matrix.shape[1]:
            return self.counted()
        rows = dataclasses.replace(self, design=None).counted()
        kind = (rows.upper > rows.lower).astype(np.int8) + (rows.upper == np.inf)
        keys = *rows._identity()[::-1], kind, rows.sample
        rows = rows.take(np.lexsort([key for key in keys if key.min() < key.max()] or keys))
        changes = np.any([key[1:] != key[:-1] for key in (rows.sample, *rows._identity())], axis=0)
        firsts = np.flatnonzero(np.append(True, changes))
        return rows.take(firsts).weighted(np.add.reduceat(rows.weight, firsts))

    def equals(self, other: "Rows") -> bool:
        ours, theirs = ((rows.sample, *rows.columns) for rows in (self.merged(), other.merged()))
        return all(map(np.array_equal, ours, theirs))

    def thinned(self, most: int) -> "Rows":
        """Merged rows, with each long run of one kind replaced by evenly spaced quantiles."""
        sizes = np.diff(self.edges)
        if self.design:
            most += _ROWS_FOR_A_COLUMN * self.design.matrix.shape[1]
        if sizes.max() <= most:
            return self
        if self.design:
            return self._spread_evenly(most, self.design)
        run = 3 * self.sample + (self.upper > self.lower) + (self.upper == np.inf)
        weight, allowance = self.weight.copy(), most // 2
        _, firsts, lengths = np.unique(run, return_index=True, return_counts=True)
        for first, length in zip(firsts, lengths, strict=True):
            if sizes[self.sample[first]] > most and length > allowance:
                middle = weight[first + _KEPT_AT_ENDS : first + length - _KEPT_AT_ENDS]
                running, picks = np.cumsum(middle), allowance - 2 * _KEPT_AT_ENDS
                chosen = np.searchsorted(running, (np.arange(picks) + 0.5) / picks * running[-1])
                middle[:] = np.bincount(chosen, minlength=len(middle)) * running[-1] / picks
        return self.weighted(weight).take(weight > 0)

    def _spread_evenly(self, most: int, design: Design) -> "Rows":
        """Failures and others, each standing for its neighbours; and some of every rare level."""
        weight, failed, matrix = np.zeros(self.size), self.upper < np.inf, design.matrix
        for first, last in itertools.pairwise(self.edges.tolist()):
            for kind in (failed[first:last], ~failed[first:last]):
                if not (rows := first + np.flatnonzero(kind)).size:
                    continue
                starts = np.unique(np.linspace(0, len(rows), most // 2, False).astype(int))
                weight[rows[starts]] = np.add.reduceat(self.weight[rows], starts)
                unusual = np.abs(matrix[design.index[rows[starts]]]) > _UNUSUAL
                for column in np.flatnonzero(
                    (unusual.sum(0) < _KEPT_AT_ENDS) & design.is_two_valued
                ):
                    rare = rows[np.abs(matrix[design.index[rows], column]) > _UNUSUAL]
                    rare = rare[:: len(rare) // _KEPT_AT_ENDS + 1]
                    weight[rare] = np.maximum(weight[rare], self.weight[rare])
        return self.weighted(weight).take(np.flatnonzero(weight))


@dataclasses.dataclass(frozen=True)
class Complete:
    """Complete samples of one size, which need none of the bookkeeping of `Rows`."""

    values: Annotated[Host, "samples n"]
    are_logs: bool = False
    are_complete = True

    @property
    def samples(self) -> int:
        return len(self.values)

    @property
    def size(self) -> int:
        return self.values.size

    def span(self, first: int, last: int) -> "Complete":
        return Complete(self.values[first:last], self.are_logs)

    def chosen(self, samples: Host) -> "Complete":
        return Complete(self.values[samples], self.are_logs)

    def in_order(self) -> "Complete":
        """So that no result depends on the order of the times."""
        return Complete(np.sort(self.values), self.are_logs)

    def rows(self) -> Rows:
        times, excess = from_logs(self.values) if self.are_logs else (self.values, None)
        return Rows.rectangular(times, times, log_excess=excess)


Source: TypeAlias = Complete | Rows
