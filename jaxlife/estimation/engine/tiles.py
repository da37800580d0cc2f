"""Running the evaluator from the host, on tiles of rows, so that no program depends on sizes.

A lane is one tile at one vector of coordinates, or at several if a sampler asks. A CPU takes the
lanes a page at a time. An accelerator is sent the tiles once, and after that only their numbers.
"""

import contextlib
import dataclasses
import functools
from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np

from jaxlife._core.arrays import Array, Either, Host, Traced
from jaxlife._core.compiling import SIMPLIFIER, compile_once, program_for
from jaxlife._core.interpreter.tracing import interpreter_of
from jaxlife._core.paging import InNumpy, Lanes, PagedProgram, Paging
from jaxlife._core.runtime import fetched, placed, rounded
from jaxlife._core.tally import uncompiled
from jaxlife.distributions.families import Family
from jaxlife.distributions.spec import Kernel, Spec
from jaxlife.estimation.engine.kernel import (
    OfRows,
    design_sums,
    entry_count,
    moved_by_slots,
    row_coordinates,
    row_function,
    tile_sums,
    traced_rows,
)
from jaxlife.estimation.engine.pages import TILE, padded_size, page_size, wide_lanes
from jaxlife.estimation.objectives.objective import Part, Term
from jaxlife.numerics.fusion import for_accelerator, one_loop

#: A sampler's points come so many to a lane.
POINTS = 32
# On a CPU a block has about so many rows, and a page so many numbers. Both stay in a cache.
_BLOCK_ROWS, _PAGE_NUMBERS = 800, 1 << 18
_MOST_BLOCKS, _MOST_BLOCKS_OF_POINTS = 64, 512
# A matrix product repays its start on so many rows, or on so many for each column if that is more.
_TALL_TILE, _ROWS_FOR_A_COLUMN = 100, 2
# A climb takes about so many.
_PASSES = 8
# The most numbers that the lanes of one call may return.
_MOST_RESULTS = 1 << 21


class Shape(NamedTuple):
    """All that a program depends on."""

    kernel: Kernel
    term: Term
    order: int
    height: int
    widths: tuple[int, ...] = ()  # of the designs
    points: int = 1

    @property
    def slots(self) -> int:
        return self.kernel.own + sum(self.widths)

    @property
    def entries(self) -> int:
        is_square = self.widths and self.order
        return (self.slots + 1) ** 2 if is_square else entry_count(self.slots, self.order)


def _lane_sums(shape: Shape, of_rows: OfRows, theta: Array, *tiles: Array) -> Array:
    """(entries, lanes, points), from theta (slots, lanes, points) and tiles (..., lanes, rows)."""
    kernel, term, order, *_ = shape
    if shape.widths or shape.points > 1:
        return design_sums(kernel, term, of_rows, theta, tiles[:-1], tiles[-1], order)
    turned: Any = [tile.T.copy() for tile in tiles]
    *columns, weight = turned if isinstance(theta, np.ndarray) else one_loop(turned)
    return tile_sums(kernel, term, of_rows, theta[..., 0], columns, weight, order)[..., None]


def _block_sums(shape: Shape, *arrays: Traced) -> Traced:
    of_rows = traced_rows(shape.kernel.family, shape.term, shape.order, not for_accelerator.value)
    return _lane_sums(shape, of_rows, *arrays)


def _one_row(family: Family, term: Term, order: int, *arguments: Any) -> list[Traced]:
    return row_function(family, term, order)(*arguments)


@functools.lru_cache(maxsize=64)
def _interpreter(family: Family, term: Term, order: int) -> Any:
    examples = [0.0] * len(family.domains), [0.0] * term.columns, 0.0
    return interpreter_of(functools.partial(_one_row, family, term, order), *examples, axes=2)


def _in_numpy(shape: Shape) -> InNumpy | None:
    """One row is traced, and NumPy spreads it over the tiles. That spares the tracing of `vmap`."""
    family, order = shape.kernel.family, shape.order
    # Its rows share their integrals only under `vmap`, and those are too slow in NumPy.
    if family.is_integrated:
        return None
    # Scores come from the trace that the Hessian needs anyway.
    rows = _interpreter(family, shape.term, 2 if order else 0)

    def of_rows(coordinates: list[Host], columns: list[Host], weight: Host) -> list[Host]:
        found = rows(*(array[inward] for array in (*coordinates, *columns, weight)))
        return [entry[outward] for entry in found[: entry_count(len(coordinates), order)]]

    def sums(theta: Host, *tiles: Host) -> Host:
        used = np.flatnonzero(tiles[-1].any(0))[-1] + 1
        return _lane_sums(shape, of_rows, theta, *(tile[..., :used] for tile in tiles))

    # `design_sums` has an axis for its one point.
    inward, outward = ((..., 0), (..., None)) if shape.widths else (..., ...)
    cost = rows.cost._replace(entries=rows.cost.entries * shape.height)
    return InNumpy(sums, cost) if rows.is_complete and shape.points == 1 else None


@compile_once
def page_program(shape: Shape) -> PagedProgram:
    tile, points = (shape.height,), (shape.points,)
    designs = [Lanes((width,), tile) for width in shape.widths]
    tiles = *[Lanes((), tile)] * shape.term.columns, *designs, Lanes((), tile)
    block = max(_BLOCK_ROWS // (shape.height * shape.points), 1)
    numbers = block * shape.height * (shape.term.columns + 1 + sum(shape.widths))
    most = _MOST_BLOCKS if shape.points == 1 else _MOST_BLOCKS_OF_POINTS
    paging = Paging(
        (Lanes((shape.slots,), points), *tiles),
        Lanes((shape.entries,), points),
        block,
        blocks=min(max(_PAGE_NUMBERS // numbers, 1), most),
        calls=_PASSES if shape.order == 2 else 1,
    )
    function, in_numpy = functools.partial(_block_sums, shape), functools.partial(_in_numpy, shape)
    return PagedProgram(function, paging, skip=(SIMPLIFIER,), in_numpy=in_numpy)


def _gathered_sums(shape: Shape, tiles: Sequence[Traced], lanes: Traced) -> Traced:
    """`lanes` has the coordinates, the slide and the tile of each lane."""
    theta, slide, tile = lanes[:-2], lanes[-2], lanes[-1].astype(np.uint32)
    own = [array.take(tile, -2, mode="clip") for array in tiles]
    own[: shape.term.times] = [time + slide[:, None] for time in own[: shape.term.times]]
    with for_accelerator(True):
        theta = theta.reshape(shape.slots, shape.points, -1).swapaxes(1, 2)
        return _block_sums(shape, theta, *own).swapaxes(1, 2)


@dataclasses.dataclass(frozen=True, eq=False)
class Tiles:
    """The rows of one term. Sample s has the tiles from first[s] on, and counts[s] of them."""

    kernel: Kernel
    term: Term
    # The columns, the designs and the weights, each (..., tiles, height). Padding has no weight.
    arrays: Sequence[Either]
    first: Annotated[Host, "samples"]
    counts: Annotated[Host, "samples"]

    @staticmethod
    def of(spec: Spec, part: Part, height: int, is_wide: bool = False) -> "Tiles":
        counts = -(-part.sizes // height)
        first, owner = counts.cumsum() - counts, np.arange(len(counts)).repeat(counts)
        rows = part.edges[owner] + (np.arange(len(owner)) - first[owner]) * height
        arrays = _runs(spec, part, rows, owner, height)
        if is_wide:
            arrays = [placed(array, page_size(len(rows), 1), axis=-2) for array in arrays]
        return Tiles(spec.kernel, part.term, arrays, first, counts)

    def sums(
        self,
        theta: Annotated[Host, "slots fits points"],
        sample: Host,
        slide: Host | None = None,
        order: int = 2,
    ) -> Annotated[Host, "entries fits points"]:
        """Fit i is at theta[:, i] on sample[i], with its log times moved by slide[i]."""
        widths = tuple(len(design) for design in self.arrays[self.term.columns : -1])
        is_resident = not isinstance(self.arrays[0], np.ndarray)
        padded = widths if is_resident else tuple(map(_padded_width, widths))
        shape = Shape(
            self.kernel, self.term, order, self.arrays[0].shape[1], padded, theta.shape[2]
        )
        slots, entries = _within_padding(shape, widths)
        if padded != widths:
            theta, given = np.zeros((shape.slots, *theta.shape[1:])), theta
            theta[slots] = given
        run = functools.partial(self._on_device if is_resident else self._on_cpu, shape)
        most = max(_MOST_RESULTS // (shape.entries * shape.points), 1)
        if is_resident:
            most = wide_lanes(shape.height * (shape.points + sum(widths)))

        def summed(fits: Host, first: Host, counts: Host) -> Host:
            if counts.sum() > most:
                # A long sample is halved at tiles of its own, so its neighbours change no bit.
                if len(fits) == 1:
                    half = counts // 2
                    return summed(fits, first, half) + summed(fits, first + half, counts - half)
                halves = (np.array_split(array, 2) for array in (fits, first, counts))
                return np.hstack(list(map(summed, *halves)))
            starts, owner = counts.cumsum() - counts, fits.repeat(counts)
            tile = np.arange(len(owner)) + (first - starts).repeat(counts)
            found = run(theta.take(owner, 1), tile, None if slide is None else slide[owner])
            return found if len(tile) == len(fits) else np.add.reduceat(found, starts, 1)

        found = np.zeros((entry_count(len(slots), order), *theta.shape[1:]))
        if (fits := np.flatnonzero(counts := self.counts[sample])).size:
            found[:, fits] = summed(fits, self.first[sample[fits]], counts[fits]).take(entries, 0)
        return found

    def _on_cpu(self, shape: Shape, theta: Host, tile: Host, slide: Host | None) -> Host:
        def fill(lanes: slice, pages: list[Host]) -> None:
            pages[0][:] = theta[:, lanes]
            for source, page in zip(self.arrays, pages[1:], strict=True):
                if page.ndim == 3:
                    page[len(source) :], page = 0, page[: len(source)]
                np.take(source, tile[lanes], -2, page, "clip")
            if slide is not None:
                for page in pages[1 : 1 + self.term.times]:
                    page += slide[lanes, None]

        return page_program(shape)(len(tile), fill)

    def _on_device(self, shape: Shape, theta: Host, tile: Host, slide: Host | None) -> Host:
        count, most = len(tile), wide_lanes(shape.height * (shape.points + sum(shape.widths)))
        room = min(page_size(count, 1), most)
        lanes = np.zeros((shape.slots * shape.points + 2, rounded(count, room)))
        lanes[:-2, :count] = theta.swapaxes(1, 2).reshape(-1, count)
        lanes[-2, :count], lanes[-1, :count] = 0 if slide is None else slide, tile
        arguments = list(self.arrays), placed(lanes, room)
        found = program_for((_gathered_sums, shape), arguments).start(*arguments)
        return fetched(found, count).swapaxes(1, 2)


def padded_rows(spec: Spec, part: Part, sample: Host) -> list[Host]:
    """The columns, designs and weights of each of these samples, as (samples, ..., rows)."""
    runs = _runs(spec, part, part.edges[sample], sample, padded_size(int(part.sizes.max())))
    return [np.moveaxis(array, -2, 0) for array in runs]


def _runs(spec: Spec, part: Part, first: Host, sample: Host, height: int) -> list[Any]:
    """So many rows from each `first` on. Past the end of its sample, a run repeats the last."""
    rows, last = first[:, None] + np.arange(height), part.edges[sample + 1, None] - 1
    is_real, rows = rows <= last, np.minimum(rows, last)
    columns = [column.take(rows) for column in part.columns]
    return [*columns, *part.designs(spec, rows), part.weight[rows] * is_real]


def tile_height(spec: Spec, part: Part, points: int, is_wide: bool) -> int:
    if is_wide:
        return padded_size(int(part.sizes.max()))
    # The rows of a tile share an integral in turn, and only lanes go side by side.
    if points > 1 or not spec.predictors or spec.family.is_integrated:
        return TILE
    columns = sum(_padded_width(each.last - each.first) for each in spec.predictors)
    return max(_TALL_TILE, _ROWS_FOR_A_COLUMN * columns)


def _padded_width(width: int) -> int:
    """One of four sizes in each doubling, and even."""
    step = max(1 << (width - 1).bit_length() >> 3, 2)
    return -(-width // step) * step


@functools.lru_cache(maxsize=16)
def _within_padding(shape: Shape, widths: tuple[int, ...]) -> tuple[Host, Host]:
    """Where the real slots lie among those of a program, and their entries among its results."""
    firsts = np.cumsum([shape.kernel.own, *shape.widths])
    runs = [first + np.arange(width) for first, width in zip(firsts, widths, strict=False)]
    slots = np.concatenate([np.arange(shape.kernel.own), *runs])
    if not widths or not shape.order:
        return slots, np.arange(shape.entries)
    rows, (i, j) = (slots + 1) * (shape.slots + 1), np.tril_indices(len(slots))
    return slots, np.concatenate([[0], rows, rows[i] + slots[j] + 1])


def coordinates_of_rows(
    spec: Spec, designs: list[Host], theta: Annotated[Host, "slots rows"]
) -> Host:
    return np.array(row_coordinates(spec.kernel, theta, designs, lambda b, z: (b * z).sum(0)))


def row_entries(
    spec: Spec, part: Part, theta: Annotated[Host, "slots rows"], rows: Host, is_heavy: bool = False
) -> Annotated[Host, "entries rows"]:
    """The value and the gradient of single rows, each at its own theta and a weight of 1.

    One such pass repays compiling only if it `is_heavy` beside the fits.
    """
    kernel, designs = spec.kernel, part.designs(spec, rows)
    at = coordinates_of_rows(spec, designs, theta)
    shape = Shape(Kernel(kernel.family, len(at)), part.term, order=1, height=1)
    if kernel.family.is_integrated:
        # Its programs take seconds to compile, so the one for sums serves here too.
        shape = shape._replace(order=2, height=TILE)

    def fill(lanes: slice, pages: list[Host]) -> None:
        pages[0][..., 0] = at[:, lanes]
        for page, column in zip(pages[1:-1], part.columns, strict=True):
            page[:] = column[rows[lanes], None]
        pages[-1][:] = np.arange(shape.height) == 0

    with contextlib.nullcontext() if is_heavy else uncompiled():
        found = page_program(shape)(len(rows), fill)[..., 0]
    scores = found[[0, *(1 + slot for slot in moved_by_slots(kernel, designs))]]
    scores[1 + kernel.own :] *= np.concatenate([scores[:0], *designs])
    return scores
