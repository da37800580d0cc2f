"""The objective of a regression, by the chain rule through its linear predictors.

The compiled kernel differentiates each row by the model's few coordinates. Matrix products on the
host turn that into derivatives by the coefficients, so no program depends on how many there are.
"""

import functools
from collections.abc import Iterator
from typing import Annotated

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Host, Traced
from jaxlife._core.compiling import SIMPLIFIER, compile_once
from jaxlife._core.paging import Lanes, PagedProgram, Paging
from jaxlife.distributions.combinators.regression import Kernel, Regression
from jaxlife.estimation.engine.kernel import PASSES, entry_count, row_function, square
from jaxlife.estimation.engine.tiles import TILE, Tiles
from jaxlife.estimation.objectives.objective import Term
from jaxlife.numerics.elementary import with_own_elementary
from jaxlife.numerics.fusion import one_loop

# A page's design and results stay in the processor's cache.
_BLOCK, _BLOCKS = 32, 16
_PAGE = _BLOCK * _BLOCKS


def _width(kernel: Kernel) -> int:
    """For each predictor a row has its slope, and its curvature with each linked slot."""
    return 1 + len(kernel.linked.domains)


def _block(kernel: Kernel, term: Term, theta: Traced, *tiles: Traced) -> Traced:
    """(lanes, TILE, columns): each predictor's entries, then the sums of the model's own."""
    *columns, weights = one_loop([block.T for block in tiles])
    points, offsets = columns[: term.columns], columns[term.columns :]
    coordinates, size = list(theta), len(theta)
    for slot, offset in zip(kernel.varying, offsets, strict=True):
        coordinates[slot] = coordinates[slot] + offset
    per_row = with_own_elementary(row_function(kernel.linked, term, one_loop, ()), one_loop)
    axes = [0 if slot in kernel.varying else None for slot in range(size)]
    entries = jax.vmap(jax.vmap(per_row), (axes, 0, 0))(coordinates, points, weights)
    # A row of padding has the covariates of one unit and the time of another.
    entries = [jnp.where(weights == 0, 0, entry) for entry in entries]

    kept = [entries[i] for slot in kernel.varying for i in (1 + slot, *square(size)[slot])]
    own = [*range(1 + kernel.own), *square(size)[np.tril_indices(kernel.own)]]
    sums = jnp.stack([entries[i].sum(0) for i in own])
    sums = jnp.pad(sums, ((0, -len(own) % TILE), (0, 0))).reshape(-1, *weights.shape)
    return jnp.stack([*kept, *sums]).T


@compile_once
def page_program(kernel: Kernel, term: Term) -> PagedProgram:
    tiles = [Lanes((), (TILE,))] * (term.columns + len(kernel.varying) + 1)
    columns = len(kernel.varying) * _width(kernel) - (-entry_count(kernel.own) // TILE)
    inputs = Lanes((len(kernel.linked.domains),)), *tiles
    paging = Paging(inputs, Lanes((), (TILE, columns)), _BLOCK, _BLOCKS, calls=PASSES)
    in_numpy = (lambda: None) if kernel.linked.is_integrated else None
    function = functools.partial(_block, kernel, term)
    return PagedProgram(function, paging, skip=(SIMPLIFIER,), in_numpy=in_numpy)


def offsets(family: Regression, design: Host, theta: Host) -> list[Host]:
    """What each predictor adds, from a design of (fits, columns, rows)."""
    coefficients = theta[family.kernel.own :].T[:, None]
    return [
        (each.sign * coefficients[..., each.columns] @ design[:, each.columns])[:, 0]
        for each in family.predictors
    ]


def linked_coordinates(family: Regression, design: Host, theta: Host) -> list[Host]:
    """Of every row, each broadcasting to (fits, rows)."""
    coordinates = list(_origin(family, theta)[..., None])
    for each, offset in zip(family.predictors, offsets(family, design, theta), strict=True):
        coordinates[each.slot] = coordinates[each.slot] + offset
    return coordinates


def _origin(family: Regression, theta: Host) -> Host:
    """The linked family's coordinates where every predictor is 0."""
    origin = np.zeros((len(family.linked.domains), theta.shape[1]))
    origin[: family.kernel.own] = theta[: family.kernel.own]
    return origin


def _run(
    family: Regression,
    tiles: Tiles,
    theta: Host,
    tile: Annotated[Host, "fits tiles"],
    slide: Host | None = None,
    weights: Host | None = None,
) -> tuple[Host, Host, Host]:
    """For each fit: its design, its predictors' entries by row, and the sums of the model's own."""
    assert tiles.design is not None
    (fits, count), lanes, kernel = tile.shape, tile.ravel(), family.kernel
    is_run = fits == 1 and count > 1
    design = tiles.design[:, lanes[0] : lanes[-1] + 1] if is_run else tiles.design.take(lanes, 1)
    design = design.reshape(len(design), fits, count * TILE).swapaxes(0, 1)
    added = [offset.reshape(-1, TILE) for offset in offsets(family, design, theta)]

    def fill(span: slice, pages: list[Host]) -> None:
        at, *targets, weight = pages
        at[:] = _origin(family, theta).repeat(count, 1)[:, span]
        for source, target in zip(tiles.columns, targets, strict=False):
            source.take(lanes[span], 0, target, "clip")
        if slide is not None:
            for target in targets[: len(tiles.points)]:
                target += np.repeat(slide, count)[span, None]
        for offset, target in zip(added, targets[len(tiles.columns) :], strict=True):
            target[:] = offset[span]
        weight[:] = tiles.weights[lanes[span]] if weights is None else weights[span]

    found, by_row = page_program(kernel, tiles.term)(len(lanes), fill), len(added) * _width(kernel)
    sums = found[..., by_row:].reshape(fits, count, TILE, -1).sum(1).swapaxes(1, 2)
    own = sums.reshape(fits, -1)[:, : entry_count(kernel.own)]
    return design, found.reshape(fits, count * TILE, -1)[..., :by_row], own


def _blocks(first: Host, counts: Host) -> Iterator[tuple[Host, Host]]:
    """Some fits, and equally many tiles of each, about a page at a time. No fit appears twice."""
    for done in range(0, counts.max(initial=0), _PAGE):
        left = np.clip(counts - done, 0, _PAGE)
        for count in np.unique(left[left > 0]).tolist():
            fits = np.flatnonzero(left == count)
            for start in range(0, len(fits), together := _PAGE // count):
                some = fits[start : start + together]
                yield some, first[some, None] + done + np.arange(count)


def fit_sums(
    family: Regression, tiles: Tiles, theta: Host, sample: Host, slide: Host | None
) -> Annotated[Host, "entries fits"]:
    """The value, the gradient and the Hessian's lower triangle, as any other kernel gives them."""
    size, own, width = len(theta), family.kernel.own, _width(family.kernel)
    sums = np.zeros((len(sample), entry_count(own)))
    # For each coefficient: the gradient, and then its row of the Hessian.
    rows = np.zeros((len(sample), size - own, 1 + size))
    for fits, tile in _blocks(tiles.offsets[sample], tiles.counts[sample]):
        moved = None if slide is None else slide[fits]
        design, entries, found = _run(family, tiles, theta[:, fits], tile, moved)
        sums[fits] += found
        for index, each in enumerate(family.predictors):
            mine, z = entries[..., index * width :], design[:, each.columns]
            rows[fits, each.columns, : 1 + own] += each.sign * (z @ mine[..., : 1 + own])
            for other in family.predictors[: index + 1]:
                weighted = design[:, other.columns] * mine[:, None, :, 1 + other.slot].copy()
                block = slice(1 + own + other.first, 1 + own + other.last)
                rows[fits, each.columns, block] += (
                    each.sign * other.sign * (z @ weighted.swapaxes(1, 2))
                )
    triangle = rows[..., 1:][:, np.tri(size, dtype=bool)[own:]]
    return np.hstack([sums[:, : 1 + own], rows[..., 0], sums[:, 1 + own :], triangle]).T


def row_scores(
    family: Regression, tiles: Tiles, theta: Host, tile: Host, row: Host
) -> Annotated[Host, "entries rows"]:
    """The value and the gradient of single rows, each at its own theta and a weight of 1."""
    own, found = family.kernel.own, np.empty((1 + len(theta), len(tile)))
    for first in range(0, len(tile), _PAGE):
        part = slice(first, first + _PAGE)
        alone, lanes = np.eye(TILE)[row[part]], np.arange(len(row[part]))
        design, entries, sums = _run(family, tiles, theta[:, part], tile[part, None], None, alone)
        found[: 1 + own, part] = sums[:, : 1 + own].T
        for index, each in enumerate(family.predictors):
            slope = each.sign * entries[lanes, row[part], index * _width(family.kernel)]
            found[1 + own :][each.columns, part] = slope * design[lanes, each.columns, row[part]].T
    return found
