"""The heart of every fit: a term's value, gradient and Hessian, summed over each tile.

A lane is one tile at one parameter vector. A family has one program per kind of term, which
walks a page of lanes in small blocks and stops after the last block in use.
"""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Annotated, Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Host, Traced
from jaxlife._core.compiling import SIMPLIFIER, compile_once
from jaxlife._core.interpreter.tracing import interpreter_of
from jaxlife._core.paging import InNumpy, Lanes, PagedProgram, Paging
from jaxlife.distributions.families import Family
from jaxlife.estimation.engine.tiles import TILE, Tiles
from jaxlife.estimation.objectives.objective import Term
from jaxlife.numerics.elementary import in_float32, with_own_elementary
from jaxlife.numerics.fusion import column_sums, one_loop
from jaxlife.numerics.jets import Stage, second_order

_BLOCK = 32
_BLOCKS = 64
#: A climb takes about so many.
PASSES = 8
# In the derivatives for a row with one time, and with two. More would take minutes and gigabytes.
_MOST_TERMS = 30_000, 200_000


def entry_count(parameters: int) -> int:
    return (parameters + 1) * (parameters + 2) // 2


@functools.cache
def square(size: int) -> Host:
    """Where each element of the Hessian sits among a kernel's entries."""
    high, low = np.maximum(*np.indices((size, size))), np.minimum(*np.indices((size, size)))
    return 1 + size + high * (high + 1) // 2 + low


def with_fixed(
    moving: Iterable[Traced], values: Iterable[Traced], fixed: Sequence[int]
) -> list[Traced]:
    """All the coordinates, with `values` in the `fixed` slots, which are in order."""
    coordinates = list(moving)
    for slot, value in zip(fixed, values, strict=True):
        coordinates.insert(slot, value)
    return coordinates


def tile_sums(
    family: Family,
    term: Term,
    theta: Traced,
    columns: Sequence[Traced],
    weights: Traced,
    for_cpu: bool,
    fixed: tuple[int, ...] = (),
) -> Traced:
    """(entries, lanes) from theta (slots, lanes), and columns and weights (TILE, lanes).

    The `fixed` slots get no derivatives.
    """
    stage: Stage = one_loop if for_cpu else list
    per_row = row_function(family, term, stage, fixed)
    if theta.dtype != jnp.result_type(float):
        per_row = in_float32(per_row, stage)
    elif for_cpu:
        # A short loop for each exp and log lets the processor overlap many of them.
        per_row = with_own_elementary(per_row, stage)
    if family.is_integrated:
        # The rows of a tile share one integral, in which an absent row must have no say.
        times = (jnp.where(weights == 0, jnp.nan, time) for time in columns[: term.times])
        columns = [*times, *columns[term.times :]]
    of_rows = jax.vmap(jax.vmap(per_row), (None, 0, 0))
    return column_sums(
        lambda *rows: of_rows(list(theta), list(rows[:-1]), rows[-1]), *columns, weights
    )


@functools.lru_cache(maxsize=64)
def row_function(
    family: Family, term: Term, stage: Stage, fixed: tuple[int, ...]
) -> Callable[..., list[Traced]]:
    """The same object for every program of a family, so that JAX traces it only once."""

    def row_value(moving: Sequence[Traced], *constants: Traced) -> Traced:
        coordinates = with_fixed(moving, constants[: len(fixed)], fixed)
        return term.value(family.at_coordinates(coordinates), *constants[len(fixed) :])

    def one_row(coordinates: list[Traced], row: list[Traced], weight: Traced) -> list[Traced]:
        moving = [at for slot, at in enumerate(coordinates) if slot not in fixed]
        constants = [*(coordinates[slot] for slot in fixed), *row]
        entries = second_order(row_value, moving, constants, stage, _MOST_TERMS[term.times - 1])
        # An absent row may hold anything.
        return stage([jnp.where(weight == 0, 0, weight * entry) for entry in entries])

    return one_row


def _block_sums(family: Family, term: Term, theta: Traced, *tiles: Traced) -> Traced:
    *columns, weights = one_loop([block.T for block in tiles])
    return tile_sums(family, term, theta, columns, weights, for_cpu=True)


def _one_row(family: Family, term: Term, *arguments: Any) -> list[Traced]:
    return row_function(family, term, list, ())(*arguments)


def _in_numpy(family: Family, term: Term) -> InNumpy | None:
    """One row is traced, and NumPy spreads it over the tiles. That spares the tracing of `vmap`."""
    # Its rows share their integrals only under `vmap`, and those are too slow in NumPy.
    if family.is_integrated:
        return None
    examples = [0.0] * len(family.domains), [0.0] * term.columns, 0.0
    rows = interpreter_of(functools.partial(_one_row, family, term), *examples, axes=2)

    def sums(theta: Host, *tiles: Host) -> Host:
        entries = rows(*theta[:, None], *(tile.T.copy() for tile in tiles))
        return np.array([entry.sum(0) for entry in entries])

    return (
        InNumpy(sums, rows.cost._replace(entries=rows.cost.entries * TILE))
        if rows.is_complete
        else None
    )


@compile_once
def page_program(family: Family, term: Term) -> PagedProgram:
    size, tiles = len(family.domains), [Lanes((), (TILE,))] * (term.columns + 1)
    inputs, output = (Lanes((size,)), *tiles), Lanes((entry_count(size),))
    return PagedProgram(
        functools.partial(_block_sums, family, term),
        Paging(inputs, output, _BLOCK, _BLOCKS, calls=PASSES),
        skip=(SIMPLIFIER,),
        in_numpy=functools.partial(_in_numpy, family, term),
    )


def lane_sums(
    family: Family,
    tiles: Tiles,
    theta: Annotated[Host, "slots lanes"],
    tile: Annotated[Host, "lanes"],
    slide: Host | None = None,
    row: Host | None = None,
) -> Annotated[Host, "entries lanes"]:
    """Lane i is tile[i] at theta[:, i], with its log times moved by slide[i].

    With `row`, it is that row of the tile alone, at a weight of 1.
    """

    def fill(lanes: slice, pages: list[Host]) -> None:
        at, *columns, weights = pages
        at[:] = theta[:, lanes]
        for source, target in zip(tiles.columns, columns, strict=True):
            if row is None:
                source.take(tile[lanes], 0, target, "clip")
            else:
                target[:] = source[tile[lanes], row[lanes], None]
        if slide is not None:
            for target in columns[: len(tiles.points)]:
                target += slide[lanes, None]
        if tiles.all_ones or row is not None:
            weights.fill(1.0)
        else:
            tiles.weights.take(tile[lanes], 0, weights, "clip")

    sums = page_program(family, tiles.term)(len(tile), fill)
    return sums if row is None else sums / TILE
