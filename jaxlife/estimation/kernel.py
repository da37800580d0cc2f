"""The compiled heart of every fit: a term's value, gradient and Hessian, summed over each tile.

A lane is one tile at one parameter vector. A family has one executable per kind of term, which
walks a page of lanes in small blocks and stops after the last block in use.
"""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._compiling import Executable, Workspace, compile_once
from jaxlife._runtime import Array
from jaxlife.distributions.families import Family, from_solver
from jaxlife.distributions.tails import Number
from jaxlife.estimation.terms import Term
from jaxlife.estimation.tiles import TILE, Tiles
from jaxlife.numerics.elementary import with_own_elementary
from jaxlife.numerics.fusion import SIMPLIFIER, one_loop
from jaxlife.numerics.jets import Stage, second_order

_BLOCK = 32
_BLOCKS = 64
_PAGE = _BLOCK * _BLOCKS
_workspace = Workspace()


def entry_count(parameters: int) -> int:
    return (parameters + 1) * (parameters + 2) // 2


def tile_sums(
    family: Family,
    term: Term,
    theta: Array,
    points: Sequence[Array],
    weights: Array,
    for_cpu: bool = False,
) -> Array:
    """(entries, lanes) from theta (parameters, lanes), and points and weights (TILE, lanes)."""
    stage: Stage = one_loop if for_cpu else list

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

        *log_times, weight = one_loop([take(column, 0).T for column in (*points, weights)])
        found = tile_sums(family, term, take(theta, 1), log_times, weight, for_cpu=True)
        return jax.lax.dynamic_update_index_in_dim(sums, found, index, 1)

    empty = jnp.zeros((entry_count(len(theta)), _BLOCKS, _BLOCK))
    return jax.lax.fori_loop(np.uint32(0), blocks, one_block, empty)


@compile_once
def page_program(family: Family, term: Term) -> Executable:
    rows = np.zeros((_BLOCKS, _BLOCK, TILE))
    theta, points = (
        np.zeros((len(family.positive), _BLOCKS, _BLOCK)),
        [rows] * term.__code__.co_argcount,
    )
    return Executable(
        functools.partial(_page_sums, family, term),
        theta,
        points,
        rows,
        np.uint32(0),
        skip=(SIMPLIFIER,),
    )


def lane_sums(family: Family, tiles: Tiles, theta: Array, tile: Array) -> Array:
    """(entries, lanes), where lane i is tile[i] at theta[:, i]."""
    pages = [slice(start, start + _PAGE) for start in range(0, len(tile), _PAGE)]

    def arguments(call: int, slot: int) -> tuple[Any, ...]:
        chosen = tile[pages[call]]

        def gathered(purpose: int, source: Array) -> Array:
            target = _workspace.array((purpose, slot), _BLOCKS, _BLOCK, TILE)
            source.take(chosen, 0, target.reshape(_PAGE, TILE)[: len(chosen)], "clip")
            return target

        at = _workspace.array(("theta", slot), len(theta), _BLOCKS, _BLOCK)
        at.reshape(-1, _PAGE)[:, : len(chosen)] = theta[:, pages[call]]
        points = [gathered(index, column) for index, column in enumerate(tiles.points)]
        if tiles.all_ones:
            weights = _workspace.array("ones", _BLOCKS, _BLOCK, TILE, fill=1.0)
        else:
            weights = gathered(-1, tiles.weights)
        return at, points, weights, np.uint32(-(-len(chosen) // _BLOCK))

    sums = np.empty((entry_count(len(theta)), len(tile)))
    for page, found in zip(
        pages, page_program(family, tiles.term).stream(len(pages), arguments), strict=True
    ):
        sums[:, page] = found.reshape(-1, _PAGE)[:, : len(tile[page])]
    return sums
