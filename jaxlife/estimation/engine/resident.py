"""Work on rows that stay on an accelerator. Only parameters and sums cross to the host."""

import functools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Host, Traced
from jaxlife._core.compiling import Executable, compile_once
from jaxlife._core.paging import page_size
from jaxlife._core.runtime import fetched
from jaxlife.data.rows import Drawn
from jaxlife.distributions.families import Family
from jaxlife.estimation.engine.kernel import entry_count, run_sums, taken
from jaxlife.estimation.engine.layouts import Layout, wide_layout
from jaxlife.estimation.engine.tiles import TILE, Tiles
from jaxlife.estimation.objectives.objective import Term

_ALL_ROWS = -1
_FEWEST_SAMPLES = 64


def page_shapes(terms: Sequence[Term], plan: Layout) -> list[list[jax.ShapeDtypeStruct]]:
    return [
        [jax.ShapeDtypeStruct(shape, np.float64)] * (term.columns + 1)
        for term, shape in zip(terms, plan.pages, strict=True)
    ]


def sums_page(
    family: Family, term: Term, plan: Layout, table: Traced, columns: Sequence[Traced]
) -> Traced:
    """The rows of `table` are theta, and then each fit's first tile, tile count, slide and row."""
    slide, row = table[-2:].repeat(plan.strands, 1)

    def altered(rows: list[Traced]) -> list[Traced]:
        *values, weights = rows
        values[: term.times] = [times + slide for times in values[: term.times]]
        is_whole, own = row == _ALL_ROWS, jnp.arange(TILE)[:, None] == row
        # As on a CPU, the one row fills its tile, so that no other can spoil the sums.
        values = [jnp.where(is_whole, v, jnp.where(own, v, 0).sum(0)) for v in values]
        return [*values, jnp.where(is_whole, weights, own)]

    return run_sums(family, term, plan, table[:-4], columns, table[-4], table[-3], altered)


@compile_once
def _sums_program(family: Family, term: Term, plan: Layout) -> Executable:
    table = np.zeros((len(family.domains) + 4, plan.fits))
    function = functools.partial(sums_page, family, term, plan)
    return Executable(function, table, *page_shapes([term], plan))


def resident_sums(
    family: Family,
    tiles: Tiles,
    theta: Host,
    first: Host,
    count: Host,
    slide: Host | None = None,
    row: Host | None = None,
) -> Host:
    """(entries, fits). `slide` and `row` are as in `lane_sums`, with one entry for each fit."""
    fits = len(first)
    plan = wide_layout([tiles], fits, int(count.max(initial=0)))
    # Without a loop to refill them, every fit needs lanes of its own.
    plan = plan._replace(fits=plan.lanes)
    own = first, count, 0 if slide is None else slide, _ALL_ROWS if row is None else row
    table = np.vstack([theta, *np.broadcast_arrays(*own)])
    table = np.pad(table, ((0, 0), (0, -fits % plan.fits)))
    started = [
        _sums_program(family, tiles.term, plan).start(table[:, i : i + plan.fits], tiles.resident)
        for i in range(0, fits, plan.fits)
    ]
    return np.hstack([np.zeros((entry_count(len(theta)), 0)), *map(fetched, started)])[:, :fits]


def centred_page(
    samples: int, page: Traced, size: Traced, standardise: Traced
) -> tuple[Traced, Traced, Traced]:
    """Drawn log times as tiles, their weights, and each sample's mean, variance and extremes.

    Sums go tile by tile, because a scattered sum has no fixed order on an accelerator.
    """
    runs, in_tile = -(-size // TILE), jnp.arange(TILE)
    tile, firsts = jnp.arange(len(page)), jnp.arange(samples) * runs
    owner, real = tile // runs, (tile % runs * TILE)[:, None] + in_tile < size
    # Padding repeats a real point, so it is finite wherever the sample is.
    page = jnp.where(real, page, page[owner * runs, :1])

    def by_sample(per_tile: Traced, combine: Callable[[Traced, Traced], Traced]) -> Traced:
        def at(run: Traced | int) -> Traced:
            return taken(per_tile, jnp.minimum(firsts + run, len(page) - 1))

        return jax.lax.fori_loop(1, runs, lambda run, total: combine(total, at(run)), at(0))

    centre = by_sample(jnp.where(real, page, 0).sum(1), jnp.add) / size
    gaps = page - centre[jnp.minimum(owner, samples - 1), None]
    variance = by_sample(jnp.where(real, gaps * gaps, 0).sum(1), jnp.add) / size
    points = jnp.where(standardise, gaps, page)
    extremes = by_sample(points.min(1), jnp.minimum), by_sample(points.max(1), jnp.maximum)
    return points, real.astype(float), jnp.stack([centre, variance, *extremes])


@compile_once
def _centring_program(samples: int, tiles: int) -> Executable:
    page = jax.ShapeDtypeStruct((tiles, TILE), np.float64)
    return Executable(functools.partial(centred_page, samples), page, np.int64(0), np.array(False))


def centred(drawn: Drawn, standardise: bool) -> tuple[Traced, Traced, Host]:
    """As `centred_page`. Only the last result comes to the host."""
    program = _centring_program(page_size(drawn.samples, _FEWEST_SAMPLES), len(drawn.page))
    points, weights, facts = program.start(drawn.page, np.int64(drawn.n), np.array(standardise))
    return points, weights, fetched(facts)[:, : drawn.samples]
