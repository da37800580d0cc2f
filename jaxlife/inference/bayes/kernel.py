"""The sampler's compiled programs, which give values and no derivatives.

A lane is one tile at `WIDTH` parameter vectors, because a sampler has many for each sample.
"""

import functools
from typing import Annotated

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Host, Traced
from jaxlife._core.compiling import SIMPLIFIER, compile_once
from jaxlife._core.paging import Lanes, PagedProgram, Paging
from jaxlife.distributions.combinators.regression import Predictor, Regression
from jaxlife.distributions.families import Family
from jaxlife.distributions.law import Law
from jaxlife.estimation.engine.samples import Samples
from jaxlife.estimation.engine.tiles import TILE, Tiles
from jaxlife.estimation.objectives.objective import Term
from jaxlife.numerics.elementary import with_own_elementary
from jaxlife.numerics.fusion import one_loop

WIDTH = 32
_PAGE, _MOST_LANES = 512, 1 << 13
_PRIOR_BLOCK, _PRIOR_BLOCKS = 256, 64


def _block(
    family: Family, term: Term, varying: tuple[int, ...], theta: Traced, *tiles: Traced
) -> Traced:
    def row_value(coordinates: list[Traced], row: list[Traced], weight: Traced) -> Traced:
        value = term.value(family.at_coordinates(coordinates), *row)
        return one_loop([jnp.where(weight == 0, 0, weight * value)])[0]

    def lane(theta: Traced, weights: Traced, *rest: Traced) -> Traced:
        coordinates = list(theta)
        for slot, offset in zip(varying, rest[term.columns :], strict=True):
            coordinates[slot] = coordinates[slot] + offset
        across = jax.vmap(with_own_elementary(row_value, one_loop), (0, None, None))
        axes = [0 if slot in varying else None for slot in range(len(theta))]
        return jax.vmap(across, (axes, 0, 0))(coordinates, list(rest[: term.columns]), weights).sum(
            0
        )

    if len(theta) == 1:
        return lane(theta[0], *(tile[0] for tile in tiles))[None]
    return jax.vmap(lane)(theta, *tiles)


@compile_once
def _page_program(family: Family, term: Term, varying: tuple[int, ...]) -> PagedProgram:
    inputs = (
        Lanes((), (len(family.domains), WIDTH)),
        *[Lanes((), (TILE,))] * (1 + term.columns),
        *[Lanes((), (TILE, WIDTH))] * len(varying),
    )
    function = functools.partial(_block, family, term, varying)
    return PagedProgram(function, Paging(inputs, Lanes((), (WIDTH,)), 1, _PAGE), skip=(SIMPLIFIER,))


def _lane_sums(family: Family, tiles: Tiles, blocks: Host, owner: Host, tile: Host) -> Host:
    """Lane i is tile[i] at blocks[owner[i]]."""
    own, predictors = len(family.domains), tuple[Predictor, ...]()
    program = functools.partial(_page_program, family, tiles.term, ())
    if isinstance(family, Regression):
        own, predictors = family.kernel.own, family.predictors
        program = functools.partial(_page_program, family.linked, tiles.term, family.kernel.varying)

    def fill(lanes: slice, pages: list[Host]) -> None:
        at, *targets = pages
        for source, target in zip((tiles.weights, *tiles.columns), targets, strict=False):
            target[:] = source[tile[lanes]]
        if not predictors:
            blocks.take(owner[lanes], 0, at, "clip")
            return
        assert tiles.design is not None
        theta, design = blocks[owner[lanes]], tiles.design[:, tile[lanes]].transpose(1, 2, 0)
        at[:, :own], at[:, own:] = theta[:, :own], 0
        for each, target in zip(predictors, targets[-len(predictors) :], strict=True):
            coefficients = each.sign * theta[:, own:][:, each.columns]
            np.matmul(np.ascontiguousarray(design[..., each.columns]), coefficients, out=target)

    return program()(len(tile), fill)


def log_likelihoods(
    family: Family,
    samples: Samples,
    theta: Annotated[Host, "slots sets points"],
    sample: Annotated[Host, "sets"],
) -> Annotated[Host, "sets points"]:
    """Without the samples' constants."""
    slots, sets, points = theta.shape
    if spare := -points % WIDTH:
        theta = np.concatenate([theta, theta[..., :1].repeat(spare, -1)], -1)
    blocks = np.ascontiguousarray(theta.reshape(slots, -1, WIDTH).swapaxes(0, 1))
    whose, total = sample.repeat(theta.shape[-1] // WIDTH), np.zeros((len(blocks), WIDTH))
    for tiles in samples.tiles:
        counts, sizes = tiles.counts[whose], tiles.counts[sample]
        for count in np.unique(sizes[sizes > 0]).tolist():
            alike, together = np.flatnonzero(counts == count), max(_MOST_LANES // count, 1)
            for first in range(0, len(alike), together):
                some = alike[first : first + together]
                tile = (tiles.offsets[whose[some], None] + np.arange(count)).ravel()
                sums = _lane_sums(family, tiles, blocks, some.repeat(count), tile)
                total[some] += sums.reshape(-1, count, WIDTH).sum(1)
    return total.reshape(sets, -1)[:, :points]


def _prior_block(family: Family, places: Traced, values: Traced) -> Traced:
    def one(place: Traced, values: list[Traced]) -> Traced:
        return family.at_values(values).at_place(place).logpdf

    return jax.vmap(with_own_elementary(one, one_loop), (0, None))(places, list(values))


@compile_once
def _prior_program(family: Family) -> PagedProgram:
    paging = Paging((Lanes(),), Lanes(), _PRIOR_BLOCK, _PRIOR_BLOCKS, has_loops=True)
    function = functools.partial(_prior_block, family)
    return PagedProgram(function, paging, np.ones(len(family.domains)), skip=(SIMPLIFIER,))


def log_density_of_place(law: Law, place: Host) -> Host:
    """As `Law.at_place`, without the cost of the tails."""
    flat = place.ravel()

    def fill(lanes: slice, pages: list[Host]) -> None:
        pages[0][:] = flat[lanes]

    values = np.array(law.values, float)
    return _prior_program(law.family)(flat.size, fill, values).reshape(place.shape)
