"""Running a function over any number of lanes with one compiled program, on the CPU.

Lanes go to the program a page of fixed length at a time. It walks the page in small blocks, which
stay in the processor's cache, and stops after the last block in use.
"""

import collections
import dataclasses
import functools
import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Host, Traced
from jaxlife._core.compiling import Executable, Workspace
from jaxlife._core.runtime import fetched

# The host fills one page while the program works on the others.
_PAGES_UNDER_WAY = 3
_workspace = Workspace()


class Lanes(NamedTuple):
    """The shape of an array with one entry for each lane, on either side of the lanes' axis."""

    before: tuple[int, ...] = ()
    after: tuple[int, ...] = ()

    def shape(self, *lanes: int) -> tuple[int, ...]:
        return *self.before, *lanes, *self.after

    def span(self, lanes: slice) -> tuple[slice, ...]:
        return *[slice(None)] * len(self.before), lanes


@dataclasses.dataclass(frozen=True)
class Paging:
    inputs: tuple[Lanes, ...]
    output: Lanes
    block: int  # lanes
    blocks: int  # in a page
    # Stale numbers in the last block could keep a loop busy, so they are overwritten.
    has_loops: bool = False

    @property
    def page(self) -> int:
        return self.block * self.blocks


def on_page(
    function: Callable[..., Traced],
    paging: Paging,
    pages: Sequence[Traced],
    blocks: Traced,
    *shared: Traced,
) -> Traced:
    def one_block(index: Traced, results: Traced) -> Traced:
        parts = (
            jax.lax.dynamic_index_in_dim(page, index, len(lanes.before), keepdims=False)
            for page, lanes in zip(pages, paging.inputs, strict=True)
        )
        found = function(*parts, *shared)
        return jax.lax.dynamic_update_index_in_dim(results, found, index, len(paging.output.before))

    empty = jnp.zeros(paging.output.shape(paging.blocks, paging.block))
    return jax.lax.fori_loop(np.uint32(0), blocks, one_block, empty)


class PagedProgram:
    """`function` takes a block of each input, then whole arrays like `shared`."""

    def __init__(
        self,
        function: Callable[..., Traced],
        paging: Paging,
        *shared: Host,
        skip: tuple[str, ...] = (),
    ) -> None:
        pages = [np.zeros(lanes.shape(paging.blocks, paging.block)) for lanes in paging.inputs]
        program = functools.partial(on_page, function, paging)
        self.paging = paging
        self.executable = Executable(program, pages, np.uint32(0), *shared, skip=skip)

    def __call__(
        self, count: int, fill: Callable[[slice, list[Host]], None], *shared: Host
    ) -> Host:
        """`fill(lanes, targets)` writes the inputs of those lanes, out of `count`."""
        paging, executable = self.paging, self.executable
        output, size = paging.output, paging.page
        results = np.empty(output.shape(count))
        running: collections.deque[tuple[slice, Traced]] = collections.deque()

        def collect() -> None:
            lanes, found = running.popleft()
            page = fetched(found).reshape(output.shape(size))
            results[output.span(lanes)] = page[output.span(slice(lanes.stop - lanes.start))]

        for call, first in enumerate(range(0, count, size)):
            lanes = slice(first, min(first + size, count))
            pages, blocks = _filled(paging, lanes, fill, call % _PAGES_UNDER_WAY)
            running.append((lanes, executable.start(pages, blocks, *shared)))
            if len(running) == _PAGES_UNDER_WAY:
                collect()
        while running:
            collect()
        return results


def _filled(
    paging: Paging, lanes: slice, fill: Callable[[slice, list[Host]], None], turn: int
) -> tuple[list[Host], Host]:
    used = lanes.stop - lanes.start
    flat, blocked = _buffers(paging, turn, threading.get_ident())
    pairs = list(zip(paging.inputs, flat, strict=True))
    fill(lanes, [page[shape.span(slice(used))] for shape, page in pairs])
    if paging.has_loops and (spare := -used % paging.block):
        for shape, page in pairs:
            page[shape.span(slice(used, used + spare))] = page[shape.span(slice(1))]
    return blocked, np.array(-(-used // paging.block), np.uint32)


@functools.lru_cache(maxsize=1024)
def _buffers(paging: Paging, turn: int, thread: int) -> tuple[list[Host], list[Host]]:
    """A thread's pages, by lane and by block."""
    flat = [_workspace.array((turn, i), *s.shape(paging.page)) for i, s in enumerate(paging.inputs)]
    pairs = zip(flat, paging.inputs, strict=True)
    return flat, [page.reshape(shape.shape(paging.blocks, paging.block)) for page, shape in pairs]
