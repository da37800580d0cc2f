"""Running a function over any number of lanes on the CPU: in NumPy at first, and then compiled.

Lanes go to a compiled program a page of fixed length at a time. It walks the page in small blocks,
which stay in the processor's cache, and stops after the last block in use.
"""

import collections
import dataclasses
import functools
import math
import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Host, Traced
from jaxlife._core.checking import Trial
from jaxlife._core.compiling import Executable, Workspace
from jaxlife._core.forks import refuse_fork
from jaxlife._core.interpreter.steps import CACHED_ENTRIES
from jaxlife._core.interpreter.tracing import interpreter_of
from jaxlife._core.runtime import fetched, stop_if_abandoned
from jaxlife._core.tally import Cost, current_tally

# The host fills one page while the program works on the others.
_PAGES_UNDER_WAY = 3
_workspace = Workspace()
# The most lanes on which a new executable is tried.
_TRIED = 32

Fill = Callable[[slice, list[Host]], None]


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
    calls: int = 1  # like the present one that a job is expected to make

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


class InNumpy(NamedTuple):
    """A paged function with nothing compiled. It takes any number of lanes."""

    run: Callable[..., Host]
    cost: Cost


def interpreted(function: Callable[..., Traced], paging: Paging, *shared: Host) -> InNumpy | None:
    """It is traced for one lane, and the lanes are the interpreter's batch."""
    examples = [np.zeros(lanes.shape(1)) for lanes in paging.inputs]
    program = interpreter_of(function, *examples, *shared, axes=1)

    def run(*arrays: Host) -> Host:
        pairs = zip(arrays, paging.inputs, strict=False)
        own = [a[..., None].swapaxes(len(lanes.before), -1).copy() for a, lanes in pairs]
        (found,) = program(*own, *(array[..., None] for array in arrays[len(own) :]))
        return found.swapaxes(len(paging.output.before), -1)[..., 0]

    return InNumpy(run, program.cost) if program.is_complete else None


class PagedProgram:
    """`function` takes a block of each input, then whole arrays like `shared`.

    It is interpreted until compiling pays. `in_numpy` may offer a quicker way to do that, or None
    for a function that should be compiled at once.
    """

    def __init__(
        self,
        function: Callable[..., Traced],
        paging: Paging,
        *shared: Host,
        skip: tuple[str, ...] = (),
        in_numpy: Callable[[], InNumpy | None] | None = None,
    ) -> None:
        shapes = [lanes.shape(paging.blocks, paging.block) for lanes in paging.inputs]
        pages = [jax.ShapeDtypeStruct(shape, float) for shape in shapes]
        program = functools.partial(on_page, function, paging)
        self.paging = paging
        self.executable = Executable(program, pages, np.uint32(0), *shared, skip=skip)
        self._in_numpy = functools.cache(
            in_numpy or functools.partial(interpreted, function, paging, *shared)
        )
        self._earliest: list[list[Host]] = []

    def __call__(self, count: int, fill: Fill, *shared: Host) -> Host:
        """`fill(lanes, targets)` writes the inputs of those lanes, out of `count`."""
        refuse_fork()
        tally = current_tally()
        if tally.of(self) < 1 and (in_numpy := self._in_numpy()):
            share = in_numpy.cost.share_of_price(count)
            if not tally.pays_to_compile(self, share, self.paging.calls):
                return self._uncompiled(in_numpy.run, count, fill, shared)
        if count:
            self.executable.prepare(lambda: self._trial(count, fill, shared))
        return self._compiled(count, fill, shared)

    def _inputs(self, lanes: slice, fill: Fill) -> list[Host]:
        inputs = [np.zeros(each.shape(lanes.stop - lanes.start)) for each in self.paging.inputs]
        fill(lanes, inputs)
        return inputs

    def _uncompiled(
        self, run: Callable[..., Host], count: int, fill: Fill, shared: Sequence[Host]
    ) -> Host:
        output = self.paging.output
        results = np.empty(output.shape(count))
        width = max(math.prod(each.after) for each in (*self.paging.inputs, output))
        size = max(CACHED_ENTRIES // width, 1)
        if count and not self._earliest:
            self._earliest = [self._inputs(slice(0, min(count, _TRIED // 2)), fill)]
        for first in range(0, count, size):
            stop_if_abandoned()
            lanes = slice(first, min(first + size, count))
            results[output.span(lanes)] = run(*self._inputs(lanes, fill), *shared)
        return results

    def _trial(self, count: int, fill: Fill, shared: Sequence[Host]) -> Trial:
        """Lanes from all over this call, and from the first, as this may hold only stragglers."""
        paging, size = self.paging, min(self.paging.block, _TRIED)
        chosen = np.unique(np.linspace(0, count - 1, max(size // 2, 1)).astype(int)).tolist()
        parts = [*(self._inputs(slice(lane, lane + 1), fill) for lane in chosen), *self._earliest]
        pages = []
        for lanes, *own in zip(paging.inputs, *parts, strict=True):
            page = np.concatenate(own, axis := len(lanes.before))
            used, page = page.shape[axis], page.take(range(paging.page), axis, mode="wrap")
            pages.append(page.reshape(lanes.shape(paging.blocks, paging.block)))

        def by_lane(results: Sequence[Host]) -> Host:
            flat, tried = results[0].reshape(paging.output.shape(paging.page)), min(used, size)
            return np.moveaxis(flat, len(paging.output.before), -1)[..., :tried].reshape(-1, tried)

        return Trial((pages, np.uint32(1), *shared), by_lane)

    def _compiled(self, count: int, fill: Fill, shared: Sequence[Host]) -> Host:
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


def _filled(paging: Paging, lanes: slice, fill: Fill, turn: int) -> tuple[list[Host], Host]:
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
