"""The compiled heart of every fit: a term's value, gradient and Hessian, summed over each tile.

A lane is one tile at one parameter vector. A family has one executable per kind of term, which
walks a page of lanes in small blocks and stops after the last block in use.
"""

import functools
from collections.abc import Sequence
from typing import Annotated

import jax
import jax.numpy as jnp

from jaxlife._core.arrays import Host, Traced
from jaxlife._core.compiling import compile_once
from jaxlife._core.paging import Lanes, PagedProgram, Paging
from jaxlife.distributions.families import Family
from jaxlife.estimation.engine.tiles import TILE, Tiles
from jaxlife.estimation.objectives.objective import Term
from jaxlife.numerics.elementary import with_own_elementary
from jaxlife.numerics.fusion import SIMPLIFIER, one_loop
from jaxlife.numerics.jets import Stage, second_order

_BLOCK = 32
_BLOCKS = 64


def entry_count(parameters: int) -> int:
    return (parameters + 1) * (parameters + 2) // 2


def tile_sums(
    family: Family,
    term: Term,
    theta: Traced,
    columns: Sequence[Traced],
    weights: Traced,
    for_cpu: bool = False,
) -> Traced:
    """(entries, lanes) from theta (parameters, lanes), and columns and weights (TILE, lanes)."""
    stage: Stage = one_loop if for_cpu else list

    def row_value(coordinates: Sequence[Traced], *row: Traced) -> Traced:
        return term.value(family.at_coordinates(coordinates), *row)

    def one_row(coordinates: list[Traced], row: list[Traced], weight: Traced) -> list[Traced]:
        value, *derivatives = second_order(row_value, coordinates, row, stage)
        value = jnp.where(weight == 0, 0, weight * value)
        return stage([value, *(jax.lax.mul(weight, entry) for entry in derivatives)])

    # A short loop for each exp and log lets the processor overlap many of them.
    per_row = with_own_elementary(one_row, stage) if for_cpu else one_row
    rows = jax.vmap(jax.vmap(per_row), (None, 0, 0))(list(theta), list(columns), weights)
    return jnp.stack([row.sum(0) for row in rows])


def _block_sums(family: Family, term: Term, theta: Traced, *tiles: Traced) -> Traced:
    *columns, weights = one_loop([block.T for block in tiles])
    return tile_sums(family, term, theta, columns, weights, for_cpu=True)


@compile_once
def page_program(family: Family, term: Term) -> PagedProgram:
    size, tiles = len(family.domains), [Lanes((), (TILE,))] * (term.columns + 1)
    paging = Paging((Lanes((size,)), *tiles), Lanes((entry_count(size),)), _BLOCK, _BLOCKS)
    return PagedProgram(functools.partial(_block_sums, family, term), paging, skip=(SIMPLIFIER,))


def lane_sums(
    family: Family,
    tiles: Tiles,
    theta: Annotated[Host, "slots lanes"],
    tile: Annotated[Host, "lanes"],
) -> Annotated[Host, "entries lanes"]:
    """Lane i is tile[i] at theta[:, i]."""

    def fill(lanes: slice, pages: list[Host]) -> None:
        at, *columns, weights = pages
        at[:] = theta[:, lanes]
        for source, target in zip(tiles.columns, columns, strict=True):
            source.take(tile[lanes], 0, target, "clip")
        if tiles.all_ones:
            weights.fill(1.0)
        else:
            tiles.weights.take(tile[lanes], 0, weights, "clip")

    return page_program(family, tiles.term)(len(tile), fill)
