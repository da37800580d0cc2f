"""The rows of one kind of term, in tiles of a fixed length.

A sample of any size is a run of tiles, so no executable depends on the size of the data.
"""

import dataclasses
import functools
from typing import Annotated, Any

import numpy as np

from jaxlife._core.arrays import Host, Traced
from jaxlife._core.paging import page_size
from jaxlife._core.runtime import fetched, float64, placed
from jaxlife.estimation.objectives.objective import Part, Term

# Round sample sizes fill it exactly, and a block of such tiles stays in cache.
TILE = 25
# The tiles in an accelerator's smallest page.
LEAST_PAGE = 16


class OnDevice:
    """A column that was made on the device. The host gets only the tiles that it asks for."""

    def __init__(self, page: Traced, tiles: int) -> None:
        self.page, self.tiles = page, tiles

    def __getitem__(self, tile: Host) -> Host:
        index = np.resize(tile, page_size(tile.size, LEAST_PAGE))
        with float64():
            return fetched(self.page.take(index, 0))[: tile.size].reshape(*tile.shape, TILE)

    def __array__(self, *_: Any, **__: Any) -> Host:
        return fetched(self.page)[: self.tiles]


@dataclasses.dataclass(frozen=True, eq=False)
class Tiles:
    term: Term
    points: tuple[Any, ...]  # log times, each (tiles, TILE) on the host or `OnDevice`
    weights: Annotated[Host, "tiles tile"]  # zero in the padding
    offsets: Annotated[Host, "edges"]  # sample s has tiles offsets[s] to offsets[s + 1]
    extras: tuple[Host, ...] = ()
    observed: bool = True
    width: int = TILE  # the rows of each tile that a CPU's compiled loop reads
    resident_weights: Traced | None = None  # if they too were made on the device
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

    def narrowed(self) -> "Tiles":
        """Of width 1 if no tile has a second row, as when all survivors are censored at once."""
        has_second = self.all_ones or self.weights[:, 1].any()
        return self if has_second else dataclasses.replace(self, width=1)

    @property
    def page(self) -> int:
        """How many tiles an accelerator is given room for."""
        return page_size(len(self.weights), LEAST_PAGE)

    @functools.cached_property
    def resident(self) -> list[Traced]:
        """The columns and then the weights, sent to the device once."""
        spare = ((0, self.page - len(self.weights)), (0, 0))
        columns: list[Any] = list(self.columns)
        pages = [c.page if isinstance(c, OnDevice) else placed(np.pad(c, spare)) for c in columns]
        if self.resident_weights is not None:
            return [*pages, self.resident_weights]
        return [*pages, placed(np.pad(self.weights, spare))]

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
