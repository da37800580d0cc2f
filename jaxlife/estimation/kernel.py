"""The compiled heart of every fit: a term's value, gradient and Hessian, summed over each tile.

A lane is one tile at one parameter vector. A family has one executable per kind of term, which
walks a page of lanes in small blocks and stops after the last block in use.
"""

import functools
import threading
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._compiling import Executable, compile_once
from jaxlife._runtime import Array, thread_map
from jaxlife.distributions.families import Family, from_solver
from jaxlife.distributions.tails import Number
from jaxlife.estimation.tiles import TILE, Tiles
from jaxlife.estimation.terms import Term
from jaxlife.numerics.elementary import with_own_elementary
from jaxlife.numerics.jets import Stage, second_order

_BLOCK = 32
_BLOCKS = 64
_PAGE = _BLOCK * _BLOCKS


def entry_count(parameters: int) -> int:
    return (parameters + 1) * (parameters + 2) // 2


def _one_loop(arrays: list[Array]) -> list[Array]:
    """The identity, in a form that makes XLA compute all of `arrays` in one loop of their own.

    On a CPU, XLA otherwise gives each result a loop, and repeats their common work in each. A
    reduction of several arrays is the one fusion it has with several results; over an axis of
    length 1 it vectorises like an elementwise loop.
    """
    zeros = tuple(np.zeros((), array.dtype) for array in arrays)
    stacked = tuple(jax.lax.expand_dims(array, (0,)) for array in arrays)
    return list(jax.lax.reduce(stacked, zeros, lambda a, b: tuple(map(jax.lax.add, a, b)), (0,)))


def tile_sums(
    family: Family,
    term: Term,
    theta: Array,
    points: Sequence[Array],
    weights: Array,
    for_cpu: bool = False,
) -> Array:
    """(entries, lanes) from theta (parameters, lanes), and points and weights (TILE, lanes)."""
    stage: Stage = _one_loop if for_cpu else list

    def log_term(coordinates: Sequence[Array], *log_times: Array) -> Array:
        parameters = from_solver(family, coordinates)
        return term(*(family.tails(Number.from_log(t), parameters) for t in log_times))

    def one_row(coordinates: list[Array], log_times: list[Array], weight: Array) -> list[Array]:
        value, *derivatives = second_order(log_term, coordinates, log_times, stage)
        value = jnp.where(weight == 0, 0, weight * value)
        return stage([value, *(jax.lax.mul(weight, entry) for entry in derivatives)])

    # A short loop for each exp and log lets the processor overlap many of them.
    per_row = with_own_elementary(one_row, stage) if for_cpu else one_row
    rows = jax.vmap(jax.vmap(per_row), (None, 0, 0))(list(theta), list(points), weights)
    return jnp.stack([row.sum(0) for row in rows])


def _page_sums(
    family: Family, term: Term, theta: Array, points: Array, weights: Array, blocks: Array
) -> Array:
    def one_block(index: Array, sums: Array) -> Array:
        def take(array: Array, axis: int) -> Array:
            return jax.lax.dynamic_index_in_dim(array, index, axis, keepdims=False)

        *log_times, weight = _one_loop([take(column, 0).T for column in (*points, weights)])
        found = tile_sums(family, term, take(theta, 1), log_times, weight, for_cpu=True)
        return jax.lax.dynamic_update_index_in_dim(sums, found, index, 1)

    empty = jnp.zeros((entry_count(len(theta)), _BLOCKS, _BLOCK))
    return jax.lax.fori_loop(np.uint32(0), blocks, one_block, empty)


def _aligned(*shape: int) -> Array:
    """An array that JAX can read in place."""
    size = int(np.prod(shape))
    spare = np.zeros(size + 8)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + size].reshape(shape)


class _Pages(threading.local):
    def __init__(self) -> None:
        self.ones, self.weights, *self.points = (_aligned(_PAGE, TILE) for _ in range(4))
        self.ones[:] = 1
        self.theta = functools.cache(lambda count: _aligned(count, _PAGE))

    def arguments(self, parameters: int, points: int, lanes: int, weighted: bool = True) -> tuple[Any, ...]:
        pages = self.weights if weighted else self.ones, *self.points[:points]
        weights, *columns = (page.reshape(_BLOCKS, _BLOCK, TILE) for page in pages)
        theta = self.theta(parameters).reshape(parameters, _BLOCKS, _BLOCK)
        return theta, columns, weights, np.uint32(-(-lanes // _BLOCK))


_pages = _Pages()


@compile_once
def page_program(family: Family, term: Term, points: int) -> Executable:
    # The algebraic simplifier would remove the reductions in _one_loop.
    options = {"xla_disable_hlo_passes": "algsimp,cpu-parallel-task-assigner"} if jax.default_backend() == "cpu" else None
    examples = _pages.arguments(len(family.positive), points, 0)
    return Executable(functools.partial(_page_sums, family, term), *examples, options=options)


def compile_together(family: Family, tiles: Sequence[Tiles]) -> None:
    """Compile on several threads what would otherwise be compiled in turn."""
    kinds = dict.fromkeys((family, part.term, len(part.points)) for part in tiles)
    thread_map(lambda kind: page_program(*kind), kinds)


def lane_sums(family: Family, tiles: Tiles, theta: Array, tile: Array) -> Array:
    """(entries, lanes), where lane i is tile[i] at theta[:, i]."""
    program = page_program(family, tiles.term, len(tiles.points))
    sums = np.empty((entry_count(len(theta)), len(tile)))
    for start in range(0, len(tile), _PAGE):
        page = slice(start, start + _PAGE)
        used = len(tile[page])
        _pages.theta(len(theta))[:, :used] = theta[:, page]
        for source, target in zip(tiles.points, _pages.points, strict=False):
            source.take(tile[page], 0, target[:used], "clip")
        if not tiles.all_ones:
            tiles.weights.take(tile[page], 0, _pages.weights[:used], "clip")
        found = program(*_pages.arguments(len(theta), len(tiles.points), used, not tiles.all_ones))
        sums[:, page] = found.reshape(-1, _PAGE)[:, :used]
    return sums
