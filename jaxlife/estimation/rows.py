"""The rows of many samples, end to end, as the likelihood is built from them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxlife._runtime import Array
from jaxlife.estimation.data import Lifetimes


def _end_to_end(parts: Sequence[Array]) -> Array:
    """A column that was left to its default is one broadcast number, and stays so."""
    if all(part.strides == (0,) for part in parts) and len({part[0] for part in parts}) == 1:
        return np.broadcast_to(parts[0][0], sum(map(len, parts)))
    return np.concatenate(parts)


class Rows(NamedTuple):
    """Valid rows, in the order of their samples."""

    sample: Array
    lower: Array
    upper: Array
    entry: Array
    weight: Array
    samples: int

    @staticmethod
    def of(samples: Sequence[Lifetimes]) -> "Rows":
        index = np.repeat(np.arange(len(samples)), [len(sample) for sample in samples])
        columns = zip(*(sample._columns for sample in samples), strict=True)
        lower, upper, entry, weight = map(_end_to_end, columns)
        return Rows(index, lower, upper, entry, weight, len(samples))

    @staticmethod
    def rectangular(lower: Array, upper: Array, entry: Array = 0.0, weight: Array = 1.0) -> "Rows":
        """From arrays that broadcast to (samples, rows)."""
        arrays = np.broadcast_arrays(lower, upper, entry, weight)
        count, size = arrays[0].shape
        lower, upper, entry, weight = (array.reshape(-1) for array in arrays)
        return Rows(np.repeat(np.arange(count), size), lower, upper, entry, weight, count)

    def take(self, index: Array) -> "Rows":
        sample, lower, upper, entry, weight = (column[index] for column in self[:5])
        return Rows(sample, lower, upper, entry, weight, self.samples)

    def span(self, first: int | np.intp, last: int | np.intp) -> "Rows":
        """Samples first to last - 1, renumbered from 0."""
        part = self.take(slice(*np.searchsorted(self.sample, [int(first), int(last)])))
        return part._replace(
            sample=part.sample - first, samples=min(int(last), self.samples) - int(first)
        )

    def lifetimes(self) -> Lifetimes:
        return Lifetimes.intervals(self.lower, self.upper, self.entry, self.weight)

    def merged(self) -> "Rows":
        """In a canonical order, with equal rows as one, so that only the data matter."""
        rows = self.take(self.weight > 0)
        kind = (rows.upper > rows.lower).astype(np.int8) + (rows.upper == np.inf)
        keys = rows.entry, rows.upper, rows.lower, kind, rows.sample
        rows = rows.take(np.lexsort([key for key in keys if key.min() < key.max()] or keys))
        changes = np.any([column[1:] != column[:-1] for column in rows[:4]], axis=0)
        firsts = np.flatnonzero(np.append(True, changes))
        return rows.take(firsts)._replace(weight=np.add.reduceat(rows.weight, firsts))

    def equals(self, other: "Rows") -> bool:
        return all(map(np.array_equal, self.merged(), other.merged()))

    def thinned(self, most: int) -> "Rows":
        """Merged rows, with each long run of one kind replaced by evenly spaced quantiles.

        The rows at both ends of a run are kept as they are: narrow maxima often hang on them.
        """
        sizes = np.bincount(self.sample, minlength=self.samples)
        if sizes.max() <= most:
            return self
        run = 3 * self.sample + (self.upper > self.lower) + (self.upper == np.inf)
        weight, allowance, ends = self.weight.copy(), most // 2, 10
        for first, length in zip(
            *np.unique(run, return_index=True, return_counts=True)[1:], strict=True
        ):
            if sizes[self.sample[first]] > most and length > allowance:
                middle = weight[first + ends : first + length - ends]
                running, picks = np.cumsum(middle), allowance - 2 * ends
                chosen = np.searchsorted(running, (np.arange(picks) + 0.5) / picks * running[-1])
                middle[:] = np.bincount(chosen, minlength=len(middle)) * running[-1] / picks
        return self._replace(weight=weight).take(weight > 0)
