"""How a traced program shares many fits among its lanes, and sums their rows.

Fits wait in a queue, and are taken a block at a time. A block's rows are gathered once, with a lane
for each fit, and stay in the processor's cache for several passes. A step is taken for the whole
block, and rows are summed for a group of its lanes at a time. When few of a block's fits are
unfinished, those rejoin the queue. No fit's arithmetic depends on its neighbours.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Annotated, Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxlife._core.arrays import Array, Traced
from jaxlife.distributions.spec import Kernel
from jaxlife.estimation.engine.kernel import entry_count, tile_sums, traced_rows
from jaxlife.estimation.objectives.objective import Term
from jaxlife.numerics import elementary
from jaxlife.numerics.fusion import one_loop

Task = TypeVar("Task")
State = TypeVar("State")
#: An order of all the fits, and how many of those to take.
Queue = tuple[Traced, Traced]

# A block is given up when no more than one in so many of its fits have work.
_FEW = 4


class Layout(NamedTuple):
    """The shapes of a program. Only these differ between a CPU and an accelerator."""

    terms: tuple[Term, ...]
    heights: tuple[int, ...]  # for each term, the rows in a tile
    for_cpu: bool
    lanes: int = 0  # in a group
    groups: int = 1  # in a block, if their tiles fit
    tiles: int = 1  # of each term, in a block


class Runs(NamedTuple):
    """The rows of one term. Each fit has a run of them, and fits may share a run.

    With no `first`, each array is (fits, rows) instead.
    """

    columns: Sequence[Traced]  # the times, any extras, and any designs (columns, rows)
    weight: Traced
    first: Traced | None = None
    size: Traced | None = None
    are_logs: Traced | bool = True  # of the times
    is_weighted: Traced | bool = True  # if not, `weight` is not read
    is_shared: Traced | bool = False  # if so, only the weights are read from `first` on


class Block(NamedTuple):
    """The rows of one term, with a lane for each fit. Absent rows have a weight of 0."""

    columns: Sequence[Annotated[Traced, "tiles ... height lanes"]]  # with the logs of the times
    weight: Annotated[Traced, "tiles height lanes"]
    # Group g has counts[g] tiles from g * stride on. With no counts there is one tile in all.
    counts: Traced | None = None
    stride: Traced | int = 0

    def for_each_tile(self, update: Callable[[Any, Any, State], State], initial: State) -> State:
        """update(group, tile, result) in turn."""
        if (counts := self.counts) is None:
            return update(0, 0, initial)

        def for_group(group: Traced, result: State) -> State:
            first = group * self.stride
            return lax.fori_loop(
                first, first + counts[group], functools.partial(update, group), result
            )

        return lax.fori_loop(np.uint32(0), np.uint32(len(counts)), for_group, initial)

    def summed(self, function: Callable[..., Traced], entries: int, by_lane: Traced) -> Traced:
        """function(part of `by_lane`, columns, weight) over each lane's tiles: (entries, lanes)."""
        width = self.weight.shape[2]

        def add(group: Traced, tile: Traced, total: Traced) -> Traced:
            *columns, weight = (_entry(a, tile) for a in (*self.columns, self.weight))
            found = function(_of_group(by_lane, group, width), columns, weight)
            found = _of_group(total, group, width) + found
            return lax.dynamic_update_slice_in_dim(total, found, group * width, 1)

        return self.for_each_tile(add, jnp.zeros((entries, by_lane.shape[-1]), self.weight.dtype))

    def only(self, wanted: Traced) -> "Block":
        """Without the groups that have none of these lanes."""
        if self.counts is None:
            return self
        return self._replace(counts=self.counts * wanted.reshape(len(self.counts), -1).any(1))


def block_sums(
    kernel: Kernel,
    layout: Layout,
    blocks: Sequence[Block],
    theta: Sequence[Traced],
    shift: Annotated[Traced, "lanes"],
    fixed: tuple[int, ...],
    dtype: Any,
) -> list[Annotated[Traced, "entries lanes"]]:
    """Each term's value, gradient and Hessian, with `shift` taken from the log times.

    A tile is summed in the precision of `dtype`.
    """

    def of_tile(term: Term, by_lane: Traced, columns: list[Traced], weight: Traced) -> Traced:
        columns[: term.times] = [time - by_lane[-1] for time in columns[: term.times]]
        if dtype != weight.dtype:
            # A loop that reads one float64 takes half as many float32s at a time.
            designs = [one_loop([design.astype(dtype)])[0] for design in columns[term.columns :]]
            *columns, weight = one_loop(
                [a.astype(dtype) for a in (*columns[: term.columns], weight)]
            )
            columns += designs
            (by_lane,) = one_loop([by_lane.astype(dtype)])
        of_rows = traced_rows(kernel.family, term, 2, layout.for_cpu, fixed)
        return tile_sums(kernel, term, of_rows, by_lane[:-1], columns, weight, fixed=fixed)

    entries, by_lane = entry_count(len(theta) - len(fixed)), jnp.stack([*theta, shift])
    return [
        block.summed(functools.partial(of_tile, term), entries, by_lane)
        for term, block in zip(layout.terms, blocks, strict=True)
    ]


class Occupancy(NamedTuple):
    """How full a block is."""

    present: Traced  # which lanes have a fit
    few: Traced | int  # its visit ends when no more than so many have work


#: Takes the blocks, and the tasks and states of their fits. Returns the new states, and which fits
#: are unfinished.
Visit = Callable[[Occupancy, list[Block], Task, State], tuple[State, Traced]]


def in_blocks(
    layout: Layout,
    runs: Sequence[Runs],
    visit: Visit[Task, State],
    tasks: Task,
    state: State,
    queue: Queue | None,
) -> State:
    """The final states of fits that all begin in `state`, a tree of numbers.

    `tasks` is a tree of arrays (..., fits). With no queue, all the fits are one block.
    """
    fits = jax.tree.leaves(tasks)[0].shape[-1]
    if queue is None:
        blocks = [Block([c.T[None] for c in run.columns], run.weight.T[None]) for run in runs]
        states = jax.tree.map(lambda number: jnp.full(fits, number, float), state)
        return visit(Occupancy(jnp.ones(fits, bool), 0), blocks, tasks, states)[0]

    (order, count), task_table = queue, as_table(tasks)
    beginning = np.array(jax.tree.leaves(state), task_table.dtype)
    places = jnp.array([(run.first, run.size) for run in runs], np.uint32)
    capacity = np.uint32(fits)
    lane = jnp.arange(layout.lanes * layout.groups, dtype=np.uint32)
    heights = np.array(layout.heights, np.uint32)
    stride = jnp.maximum(((places[:, 1].max(1) + heights - 1) // heights).max(), 1)
    room = jnp.clip(layout.tiles // stride, 1, layout.groups) * layout.lanes

    def next_block(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        head, tail, queue, table, blocks = carry
        taken = jnp.minimum(tail - head, room)
        present, fit = lane < taken, _gather(queue, (head + lane) % capacity)
        own_places = jnp.where(present, _gather(places, fit), 0)
        each = zip(layout.terms, runs, own_places, blocks, strict=True)
        blocks = [_gather_block(layout, *arguments) for arguments in each]
        task = as_tree(one_loop([_gather(task_table, fit)])[0], tasks)
        states = lax.cond(
            head + taken <= count,
            lambda: jnp.broadcast_to(beginning[:, None], (len(beginning), len(lane))),
            lambda: one_loop([_gather(table, fit, axis=0).T])[0],
        )
        # To give up a block saves work only if it has several groups, or others are waiting.
        is_shared = (taken > layout.lanes) | (tail - head > taken)
        few = jnp.where(is_shared, taken // _FEW, 0).astype(np.int32)
        after, unfinished = visit(Occupancy(present, few), blocks, task, as_tree(states, state))

        table = _scatter(table, jnp.where(present, fit, capacity), as_table(after).T)
        unfinished &= present
        behind = jnp.cumsum(unfinished, dtype=np.uint32)
        queue = _scatter(
            queue, jnp.where(unfinished, (tail + behind - 1) % capacity, capacity), fit
        )
        return head + taken, tail + behind[-1], queue, table, blocks

    def empty_block(run: Runs, height: int) -> Block:
        *columns, weight = (
            jnp.zeros((layout.tiles, *array.shape[:-1], height, layout.lanes), array.dtype)
            for array in (*run.columns, run.weight)
        )
        counts = None if layout.tiles == 1 else jnp.zeros(layout.groups, np.uint32)
        return Block(columns, weight, counts, stride)

    table = jnp.broadcast_to(beginning, (fits, len(beginning)))
    blocks = list(map(empty_block, runs, layout.heights))
    first = jnp.uint32(0), count, order, table, blocks
    table = lax.while_loop(lambda carry: carry[0] < carry[1], next_block, first)[3]
    return as_tree(one_loop([table.T])[0], state)


def _gather_block(layout: Layout, term: Term, runs: Runs, place: Traced, block: Block) -> Block:
    """`block`, overwritten with the runs whose first rows and sizes are in `place`."""
    height = block.weight.shape[1]
    log = elementary.log if layout.for_cpu else jnp.log

    def put_tile(group: Traced, tile: Traced, arrays: list[Traced]) -> list[Traced]:
        first, size = _of_group(place, group, layout.lanes)
        done = (tile - group * block.stride) * height

        def tile_of(column: Traced, first: Traced) -> Traced:
            axes = tuple(range(1, column.ndim + 1))
            numbers = lax.GatherDimensionNumbers(axes, (), (column.ndim - 1,))
            starts, window = (first + done)[:, None], (*column.shape[:-1], height)
            return _lanes_last(lax.gather(column, starts, numbers, window, mode="clip"), layout)

        is_real = (done + jnp.arange(height, dtype=np.uint32))[:, None] < size
        columns = [tile_of(column, jnp.where(runs.is_shared, 0, first)) for column in runs.columns]
        times = columns[: term.times]
        columns[: term.times] = _either(runs.are_logs, lambda: times, lambda: list(map(log, times)))
        weight = _either(
            runs.is_weighted, lambda: tile_of(runs.weight, first), lambda: jnp.ones_like(times[0])
        )
        return [
            lax.dynamic_update_index_in_dim(array, jnp.where(is_real, rows, 0), tile, 0)
            for array, rows in zip(arrays, [*columns, weight], strict=True)
        ]

    if block.counts is not None:
        longest = place[1].reshape(layout.groups, -1).max(1)
        block = block._replace(counts=(longest + height - 1) // height)
    *columns, weight = block.for_each_tile(put_tile, [*block.columns, block.weight])
    return block._replace(columns=columns, weight=weight)


def _either(condition: Traced | bool, then: Callable[[], Any], otherwise: Callable[[], Any]) -> Any:
    if isinstance(condition, bool):
        return then() if condition else otherwise()
    return lax.cond(condition, then, otherwise)


def _entry(array: Traced, index: Traced | int) -> Traced:
    return lax.dynamic_index_in_dim(array, index, keepdims=False)


def _of_group(array: Traced, group: Traced | int, width: int) -> Traced:
    return lax.dynamic_slice_in_dim(array, group * width, width, -1)


def _lanes_last(rows: Traced, layout: Layout) -> Traced:
    """Gathered rows are copied whole first: XLA would check the index again for every number."""
    if not layout.for_cpu:
        return jnp.moveaxis(rows, 0, -1)
    return one_loop([jnp.moveaxis(one_loop([rows])[0], 0, -1)])[0]


def _gather(array: Traced, index: Traced, axis: int = -1) -> Traced:
    at = array.at[..., index] if axis else array.at[index]
    return at.get(mode="promise_in_bounds", wrap_negative_indices=False)


def _scatter(array: Traced, index: Traced, values: Traced) -> Traced:
    """An index beyond the end puts nothing."""
    return array.at[index].set(values, mode="drop", wrap_negative_indices=False)


def as_table(tree: Any) -> Annotated[Traced, "entries fits"]:
    """Of a tree of arrays (..., fits)."""
    leaves = jax.tree.leaves(tree)
    return jnp.concatenate([leaf.reshape(-1, leaf.shape[-1]).astype(float) for leaf in leaves])


def as_tree(table: Annotated[Array, "entries fits"], like: Any) -> Any:
    """From the first entries, a tree whose leaves have the leading axes of those of `like`."""
    leaves, structure = jax.tree.flatten(like)
    shapes = [np.shape(leaf)[:-1] for leaf in leaves]
    edges = itertools.pairwise(itertools.accumulate(map(math.prod, shapes), initial=0))
    found = [table[a:b].reshape(*shape, -1) for shape, (a, b) in zip(shapes, edges, strict=True)]
    return jax.tree.unflatten(structure, found)
