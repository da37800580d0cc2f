"""Samples as compiled programs take them: in pages of a few fixed shapes, which stay on the device.

A page holds each term's rows end to end. So no executable depends on the sizes of the samples.
"""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Annotated, NamedTuple, TypeAlias

import numpy as np

from jaxlife._core.arrays import Host, Traced
from jaxlife._core.compiling import Workspace, aligned
from jaxlife._core.devices import is_wide, memory_budget
from jaxlife._core.runtime import placed
from jaxlife.data.rows import Source
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.engine.blocks import Layout
from jaxlife.estimation.objectives.objective import Part, Term

#: Round sample sizes fill a tile of so many rows exactly, and a block of them stays in cache.
TILE = 25
# On a CPU, a block's rows must fit in the second-level cache, and a tile's results in the first.
_CPU_LANES, _CPU_GROUPS, _CPU_TILES = 32, 8, 160
_CPU_FITS, _CPU_ROWS = 2560, 256_000
#: In rows. On a CPU, the host's loop is better at sharing out a longer sample among the lanes.
_LONGEST_ON_CPU = 8 * _CPU_TILES * TILE
# The host has a fixed amount of work for each chunk.
_PAGES_IN_A_CHUNK = 3
# Each size of page is this many times the one before, since each compiles for seconds.
_GROWTH = 8
# On an accelerator, a pass of so many rows takes longer than its launches. A page has many blocks,
# because its slowest fits keep the last one going almost empty.
_FEWEST_FITS, _MOST_FITS, _MOST_ROWS_IN_A_PASS = 32, 1 << 20, 1 << 23
# With every kind of term and all its columns, and with a dozen parameters.
_BYTES_IN_A_ROW, _BYTES_IN_A_FIT = 104, 4096
_workspace = Workspace()


class Format(NamedTuple):
    """The shapes of a page, and of the program that takes it."""

    layout: Layout
    rows: int  # of each term
    fits: int  # in one call


def page_size(count: int, least: int, most: float = math.inf) -> int:
    """The smallest of a few sizes that holds `count`, or else the largest."""
    size = least
    while size < count and size * _GROWTH <= most:
        size *= _GROWTH
    return size


def padded_size(rows: int) -> int:
    """The least of a few sample sizes that holds so many rows."""
    return TILE << (-(-rows // TILE) - 1).bit_length()


def wide_lanes(rows: int) -> int:
    """How many samples of that size an accelerator takes in one pass."""
    return max(_MOST_ROWS_IN_A_PASS >> (rows - 1).bit_length(), 1)


def format_for(terms: Sequence[Term], longest: Sequence[int], samples: int) -> Format:
    """For so many samples, with at most so many rows of each term."""
    if is_wide():
        heights = tuple(padded_size(rows) if rows > 1 else 1 for rows in longest)
        most_fits, most_rows = chunk_capacity()
        room = max(min(most_rows // max(heights), most_fits), 1)
        fits = page_size(min(samples, room), _FEWEST_FITS, _MOST_FITS)
        lanes = min(fits, room, wide_lanes(max(heights)))
        rows = min(fits, room) * padded_size(max(heights))
        return Format(Layout(tuple(terms), heights, False, lanes), rows, fits)
    heights = tuple(TILE if rows > 1 else 1 for rows in longest)
    tiles = page_size(-(-max(longest) // TILE), _CPU_TILES)
    layout = Layout(tuple(terms), heights, True, _CPU_LANES, _CPU_GROUPS, tiles)
    return Format(layout, _CPU_ROWS * (tiles // _CPU_TILES), _CPU_FITS)


def suits_a_page(rows: int) -> bool:
    return is_wide() or rows <= _LONGEST_ON_CPU


def chunk_capacity() -> tuple[int, int]:
    """The most fits, and the most rows of each term, that one chunk should have."""
    if not is_wide():
        return _PAGES_IN_A_CHUNK * _CPU_FITS, _PAGES_IN_A_CHUNK * _CPU_ROWS
    budget = memory_budget()
    return min(budget // _BYTES_IN_A_FIT, _MOST_FITS), budget // _BYTES_IN_A_ROW


class Page(NamedTuple):
    """Successive samples."""

    format: Format
    columns: Sequence[Sequence[Host | Traced]]  # of each term, and then its designs
    weights: Sequence[Host | Traced | None]  # None if they are all 1
    first: Annotated[Host, "terms samples"]  # row
    size: Annotated[Host, "terms samples"]
    are_logs: bool = True
    # Whether all the samples have the same columns, from row 0 on, and differ only in weights.
    is_shared: bool = False

    @property
    def samples(self) -> int:
        return self.size.shape[1]


@dataclasses.dataclass(frozen=True)
class DeviceSamples:
    """Samples that are drawn or held where they will be fitted. The host gets those it asks for.

    Each function takes the numbers of some replicates.
    """

    replicates: Host
    rows_each: int
    on_host: Callable[[Host], Source]
    # Also the objective's constant for each, unless that is minus the sum of the log times.
    on_device: Callable[[Host], Iterable[tuple[Page, Traced | None]]]
    are_complete: bool = False

    @property
    def samples(self) -> int:
        return len(self.replicates)

    @property
    def size(self) -> int:
        return self.samples * self.rows_each

    def span(self, first: int, last: int) -> "DeviceSamples":
        return dataclasses.replace(self, replicates=self.replicates[first:last])

    def chosen(self, samples: Host) -> Source:
        return self.on_host(self.replicates[samples])


AnySamples: TypeAlias = Source | DeviceSamples


def samples_on_host(supply: AnySamples) -> Source:
    return supply.on_host(supply.replicates) if isinstance(supply, DeviceSamples) else supply


def pages_of(
    spec: Spec,
    parts: Sequence[Part],
    *,
    may_narrow: bool = True,
    is_kept: bool = True,
) -> Iterator[Page]:
    """With `may_narrow`, a term with one row in each sample gets tiles of one row.

    Unless a page `is_kept`, the next may overwrite it.
    """
    count, edges = len(parts[0].sizes), np.array([part.edges for part in parts])
    longest = [max(int(part.sizes.max()), 1 if may_narrow else 2) for part in parts]
    format = format_for([part.term for part in parts], longest, count)
    sizes, first = np.array([part.sizes for part in parts]), 0
    # A tile is read whole, even where its sample has ended.
    heights = np.array(format.layout.heights)[:, None]
    ends = np.maximum.accumulate(edges[:, :-1] - sizes // -heights * heights, 1)

    are_weighted = [
        not (p.weight == 1).all() if p.weight.strides[0] else p.weight[0] != 1 for p in parts
    ]

    def on_page(column: Host) -> Host | Traced:
        return sent(column, format, None if is_kept else next(buffers))

    while first < count:
        last = min(
            int(np.searchsorted(end, edge[first] + format.rows, "right"))
            for end, edge in zip(ends, edges, strict=True)
        )
        buffers = itertools.count()
        spans = list(zip(parts, map(slice, edges[:, first], edges[:, last]), strict=True))
        yield Page(
            format,
            [
                [
                    *(on_page(column[span]) for column in part.columns),
                    *map(on_page, part.designs(spec, span)),
                ]
                for part, span in spans
            ],
            [
                on_page(part.weight[span]) if is_weighted else None
                for (part, span), is_weighted in zip(spans, are_weighted, strict=True)
            ],
            edges[:, first:last] - edges[:, first, None],
            sizes[:, first:last],
        )
        first = last


def sent(column: Host, format: Format, buffer: int | None = None) -> Host | Traced:
    """Padded to the rows of a page. On a CPU, it may use one of this thread's buffers."""
    if not format.layout.for_cpu:
        return placed(column, format.rows)
    shape = *column.shape[:-1], format.rows
    page = aligned(*shape) if buffer is None else _workspace.array(buffer, *shape)
    page[..., : column.shape[-1]] = column
    return placed(page, format.rows) if buffer is None else page


def even_pages(format: Format, stride: int, replicates: Host) -> list[Host]:
    """The replicates of each page, if every sample is given so many rows."""
    most = min(format.fits, format.rows // stride)
    return np.array_split(replicates, -(-len(replicates) // most))
