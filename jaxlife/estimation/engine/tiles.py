"""The rows of one kind of term, in tiles of a fixed length.

A sample of any size is a run of tiles, so no executable depends on the size of the data.
"""

import dataclasses
import functools
from typing import Annotated

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife.estimation.objectives.objective import Part, Term

# Round sample sizes fill it exactly, and a block of such tiles stays in cache.
TILE = 25


@dataclasses.dataclass(frozen=True, eq=False)
class Tiles:
    term: Term
    points: tuple[Host, ...]  # log times, each (tiles, TILE)
    weights: Annotated[Host, "tiles tile"]  # zero in the padding
    offsets: Annotated[Host, "edges"]  # sample s has tiles offsets[s] to offsets[s + 1]
    extras: tuple[Host, ...] = ()
    observed: bool = True
    design: Annotated[Host, "columns tiles tile"] | None = None  # for a regression

    @staticmethod
    def of(part: Part, weight: Host) -> "Tiles":
        sizes = part.sizes
        per_sample = -(-sizes // TILE)
        offsets, firsts = np.append(0, np.cumsum(per_sample)), np.cumsum(sizes) - sizes
        runs = np.column_stack([sizes, per_sample * TILE - sizes]).ravel()
        real = np.repeat(np.tile([True, False], len(sizes)), runs).reshape(-1, TILE)
        weights, columns = np.zeros(real.shape), []
        weights[real] = weight
        for column in (*part.times, *part.extras):
            # Padding repeats a real point, so it is finite wherever the sample is.
            columns.append(
                np.repeat(column.take(firsts, mode="clip"), per_sample * TILE).reshape(-1, TILE)
            )
            columns[-1][real] = column
        points, extras = tuple(columns[: part.term.times]), tuple(columns[part.term.times :])
        return Tiles(part.term, points, weights, offsets, extras, part.observed)

    @property
    def columns(self) -> tuple[Host, ...]:
        return *self.points, *self.extras

    @functools.cached_property
    def counts(self) -> Annotated[Host, "samples"]:
        return self.offsets[1:] - self.offsets[:-1]

    @functools.cached_property
    def sizes(self) -> Annotated[Host, "samples"]:
        """How many rows each sample has, up to its last that has a weight."""
        if self.all_ones:
            return self.counts * TILE
        last = self.weights[self.offsets[1:] - 1] != 0
        return np.maximum(self.counts * TILE - last[:, ::-1].argmax(1), 0)

    @property
    def all_ones(self) -> bool:
        """Weights that are all 1 are stored as one broadcast number."""
        return not any(self.weights.strides)

    @property
    def is_weighted(self) -> bool:
        """Whether some row within `sizes` has a weight other than 1."""
        return not self.all_ones and np.count_nonzero(self.weights == 1) < self.sizes.sum()

    def belonging_to(self, sample: Host) -> tuple[Host, Host]:
        """The tiles of these samples, end to end, and how many each has."""
        first = self.offsets[sample]
        counts = self.offsets[sample + 1] - first
        jumps = np.repeat(first - np.cumsum(counts) + counts, counts)
        return np.arange(len(jumps)) + jumps, counts

    def representing(self, sample: Host, most: int) -> tuple[Host, Host, Host]:
        """Up to `most` tiles of each sample, evenly spread, whose they are, and their weights.

        The first and the last stand for themselves, and the others for all those between.
        """
        counts = self.counts[sample]
        used = np.minimum(counts, most)
        owner = np.repeat(np.arange(len(sample)), used)
        place, last = (
            np.arange(len(owner)) - np.repeat(np.cumsum(used) - used, used),
            used[owner] - 1,
        )
        tile = self.offsets[sample][owner] + place * (counts[owner] - 1) // np.maximum(last, 1)
        factor = np.where(
            (place == 0) | (place == last), 1, (counts[owner] - 2) / np.maximum(last - 1, 1)
        )
        return tile, owner, self.weights[tile] * factor[:, None]

    def spread_out(self, per_sample: Host) -> Host:
        """To broadcast against the points."""
        return np.repeat(per_sample, self.counts)[:, None]

    def reduced(self, operation: np.ufunc, values: Host, empty: float) -> Host:
        """One number for each sample, from `values` whose first axis is the tiles."""
        values = np.asarray(values)
        filled, width = self.counts > 0, values[:1].size
        found = np.full(len(filled), empty)
        found[filled] = operation.reduceat(values.ravel(), self.offsets[:-1][filled] * width)
        return found

    def weighted_sums(self, *factors: Host) -> Host:
        per_tile = np.einsum(",".join(["ij"] * (len(factors) + 1)) + "->i", self.weights, *factors)
        return self.reduced(np.add, per_tile, 0.0)
