"""The fixed shapes in which fits and their rows go to a compiled program."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxlife._core.paging import page_size
from jaxlife._core.runtime import current_device, is_wide
from jaxlife.estimation.engine.tiles import LEAST_PAGE, TILE, Tiles

_CPU_LANES, _CPU_FITS, _CPU_TILES = 32, 4096, 1 << 15
# The host has a fixed amount of work for each chunk.
_CALLS_IN_A_CHUNK = 2
#: In tiles. On a CPU, the host's loop is better at sharing out a longer sample among the lanes.
LONGEST_ON_CPU = 80
_FEWEST_FITS, _MOST_FITS, _MOST_LANES = 64, 1 << 15, 1 << 13
# On an accelerator no lane works through more tiles than this; a longer sample has several lanes.
_LONGEST_STRAND = 16
_ASSUMED_MEMORY = 1 << 30
# The rows may take this share of the memory, if every kind of term is there with all its columns.
_MEMORY_SHARE, _MOST_COLUMNS = 0.25, 13


class Layout(NamedTuple):
    lanes: int  # the fits that are under way at once
    strands: int  # the lanes of the kernel that each of those has
    fits: int  # in one call
    pages: tuple[tuple[int, int], ...]  # for each term, the tiles in one call and their width
    for_cpu: bool
    with_float32: bool = False  # it has a second kernel, for rough climbs
    fixed: tuple[int, ...] = ()  # the slots that it leaves out of its steps


def narrow_layout(widths: Sequence[int]) -> Layout:
    return Layout(_CPU_LANES, 1, _CPU_FITS, tuple((_CPU_TILES, w) for w in widths), True)


def wide_layout(kinds: Sequence[Tiles], fits: int, longest: int) -> Layout:
    """The smallest of a few that holds so many fits, of at most so many tiles each."""
    fits = page_size(fits, _FEWEST_FITS, _MOST_FITS)
    strands = page_size(-(-longest // _LONGEST_STRAND), 1, _MOST_LANES)
    lanes = min(fits, _MOST_LANES // strands)
    return Layout(lanes, strands, fits, tuple((tiles.page, TILE) for tiles in kinds), False)


def suits_a_cpu(kinds: Sequence[Tiles]) -> bool:
    """A block works through as many tiles as its longest sample has."""
    if not kinds or any(len(tiles.weights) > _CPU_TILES for tiles in kinds):
        return False
    total = np.sum([tiles.counts for tiles in kinds], 0)
    return bool(total.max() <= min(LONGEST_ON_CPU, 4 * total.mean() + 4))


def capacity() -> tuple[int, int]:
    """The most fits, and the most tiles of each term, that one chunk should have."""
    if not is_wide():
        return _CALLS_IN_A_CHUNK * _CPU_FITS, _CPU_TILES
    memory = (current_device().memory_stats() or {}).get("bytes_limit", _ASSUMED_MEMORY)
    room = int(memory * _MEMORY_SHARE) // (_MOST_COLUMNS * 8 * TILE)
    return _MOST_FITS, page_size(room, LEAST_PAGE, room)
