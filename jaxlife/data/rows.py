"""Many samples at once: as rows end to end, or as one array if they are complete and alike."""

import dataclasses
from collections.abc import Sequence
from typing import Annotated, TypeAlias

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife.data.columns import Columns
from jaxlife.data.lifetimes import Lifetimes, columns_of

# A summary keeps this many rows at each end of a run: narrow maxima often hang on them.
_KEPT_AT_ENDS = 10


def _end_to_end(parts: Sequence[Host]) -> Host:
    """A column that was left to its default is one broadcast number, and stays so."""
    if all(part.strides == (0,) for part in parts) and len({part[0] for part in parts}) == 1:
        return np.broadcast_to(parts[0][0], sum(map(len, parts)))
    return np.concatenate(parts)


@dataclasses.dataclass(frozen=True)
class Rows:
    """Valid rows, in the order of their samples."""

    sample: Annotated[Host, "rows"]
    columns: Columns[Host]
    samples: int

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
    def size(self) -> int:
        return len(self.sample)

    @property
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
        index = np.repeat(np.arange(len(samples)), [len(sample) for sample in samples])
        parts = zip(*map(columns_of, samples), strict=True)
        return Rows(index, Columns(*map(_end_to_end, parts)), len(samples))

    @staticmethod
    def rectangular(
        lower: Host, upper: Host, entry: Host | float = 0.0, weight: Host | float = 1.0
    ) -> "Rows":
        """From arrays that broadcast to (samples, rows)."""
        arrays = np.broadcast_arrays(lower, upper, entry, weight)
        count, size = arrays[0].shape
        columns = Columns(*(array.reshape(-1) for array in arrays))
        return Rows(np.repeat(np.arange(count), size), columns, count)

    def rows(self) -> "Rows":
        return self

    def take(self, index: Host | slice) -> "Rows":
        return Rows(self.sample[index], self.columns.map(lambda c: c[index]), self.samples)

    def weighted(self, weight: Host) -> "Rows":
        return Rows(self.sample, self.columns._replace(weight=weight), self.samples)

    def span(self, first: int | np.intp, last: int | np.intp) -> "Rows":
        """Samples first to last - 1, renumbered from 0."""
        part = self.take(slice(*np.searchsorted(self.sample, [int(first), int(last)])))
        return Rows(part.sample - first, part.columns, min(int(last), self.samples) - int(first))

    def lifetimes(self) -> Lifetimes:
        return Lifetimes.intervals(**self.columns._asdict())

    def _identity(self) -> list[Host]:
        """Rows that agree in all of these can be merged."""
        return [column for name, column in self.columns._asdict().items() if name != "weight"]

    def merged(self) -> "Rows":
        """In a canonical order, with equal rows as one, so that only the data matter."""
        rows = self.take(self.weight > 0)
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
        sizes = np.bincount(self.sample, minlength=self.samples)
        if sizes.max() <= most:
            return self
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


@dataclasses.dataclass(frozen=True)
class Complete:
    """Complete samples of one size, which need none of the bookkeeping of `Rows`."""

    values: Annotated[Host, "samples n"]
    are_logs: bool = False

    @property
    def samples(self) -> int:
        return len(self.values)

    @property
    def size(self) -> int:
        return self.values.size

    def span(self, first: int, last: int) -> "Complete":
        return Complete(self.values[first:last], self.are_logs)

    def rows(self) -> Rows:
        with quiet():
            times = np.exp(self.values) if self.are_logs else self.values
        return Rows.rectangular(times, times)


Source: TypeAlias = Complete | Rows
