"""The rows of one kind of term, in tiles of a fixed length.

A sample of any size is a run of tiles, so no executable depends on the size of the data.
"""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife.estimation.objectives.objective import Part, Term

# Round sample sizes fill it exactly, and a block of such tiles stays in cache.
TILE = 25


class Tiles(NamedTuple):
    term: Term
    points: tuple[Host, ...]  # log times, each (tiles, TILE)
    weights: Annotated[Host, "tiles tile"]  # zero in the padding
    offsets: Annotated[Host, "edges"]  # sample s has tiles offsets[s] to offsets[s + 1]
    extras: tuple[Host, ...] = ()
    observed: bool = True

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

    @staticmethod
    def singly(term: Term, columns: Sequence[Host]) -> "Tiles":
        """A tile for each row, filled with it, so that its sum is TILE times the row's own."""
        spread = tuple(column.reshape(-1, 1).repeat(TILE, 1) for column in columns)
        ones, offsets = np.broadcast_to(1.0, spread[0].shape), np.arange(len(spread[0]) + 1)
        return Tiles(term, spread[: term.times], ones, offsets, spread[term.times :])

    @property
    def columns(self) -> tuple[Host, ...]:
        return *self.points, *self.extras

    @property
    def all_ones(self) -> bool:
        """Weights that are all 1 are stored as one broadcast number."""
        return not any(self.weights.strides)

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
        counts = np.diff(self.offsets)[sample]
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
        return np.repeat(per_sample, np.diff(self.offsets))[:, None]

    def reduced(self, operation: np.ufunc, values: Host, empty: float) -> Host:
        """One number for each sample, from `values` whose first axis is the tiles."""
        filled, width = np.diff(self.offsets) > 0, values[:1].size
        found = np.full(len(filled), empty)
        found[filled] = operation.reduceat(values.ravel(), self.offsets[:-1][filled] * width)
        return found

    def weighted_sums(self, *factors: Host) -> Host:
        per_tile = np.einsum(",".join(["ij"] * (len(factors) + 1)) + "->i", self.weights, *factors)
        return self.reduced(np.add, per_tile, 0.0)
