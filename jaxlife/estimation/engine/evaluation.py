"""The objective of many fits at once, each on one of a set of samples."""

from typing import Annotated, Any, Generic, NamedTuple

import numpy as np

from jaxlife._core.arrays import Array, Host, coarseness, is_traced
from jaxlife.distributions.combinators.regression import Regression
from jaxlife.distributions.families import Family
from jaxlife.estimation.engine import predictors
from jaxlife.estimation.engine.kernel import entry_count, lane_sums, square
from jaxlife.estimation.engine.samples import Samples
from jaxlife.estimation.engine.thresholds import SUM_ERROR
from jaxlife.estimation.engine.tiles import Tiles

_MOST_LANES = 1 << 16
# Samples of so few tiles are summed a tile at a time, however few the fits.
_SHORT = 16


class Evaluation(NamedTuple, Generic[Array]):
    """Fits lie along the last axis. The samples' constants are not in `value`."""

    value: Annotated[Array, "fits"]
    gradient: Annotated[Array, "slots fits"]
    information: Annotated[Array, "slots slots fits"]
    noise: Annotated[Array, "fits"]  # an estimate of the rounding error in `value`


def assemble(parts: list[Array], size: int, weight: Array, roughness: Array) -> Evaluation[Array]:
    """From the sums for each kind of term."""
    total: Any = sum(parts[1:], parts[0]) if parts else np.zeros((entry_count(size), len(weight)))
    # Late entry subtracts; what is lost depends on the size of the parts, not of their sum.
    magnitude = sum((abs(part[0]) for part in parts), weight)
    noise = SUM_ERROR * coarseness(total) * magnitude + roughness
    # In a program, rows that are taken one by one are read in place.
    curvatures: Any = (
        [[-total[i] for i in row] for row in square(size).tolist()]
        if is_traced(total)
        else -total[square(size)]
    )
    return Evaluation(total[0], total[1 : size + 1], curvatures, noise)


def evaluate(
    family: Family, samples: Samples, theta: Host, sample: Host, slide: Host | None = None
) -> Evaluation[Host]:
    """Fit i is at theta[:, i], in the solver's coordinates, on sample[i].

    With `slide`, each fit sees its log times moved by that much.
    """
    parts = [_fit_sums(family, tiles, theta, sample, slide) for tiles in samples.tiles]
    return assemble(parts, len(theta), samples.weight[sample], samples.roughness[sample])


def row_entries(
    family: Family, tiles: Tiles, theta: Host, tile: Host, row: Host
) -> Annotated[Host, "entries rows"]:
    """The value and gradient of single rows, each at its own theta and a weight of 1."""
    if isinstance(family, Regression):
        return predictors.row_scores(family, tiles, theta, tile, row)
    return lane_sums(family, tiles, theta, tile, row=row)[: 1 + len(theta)]


def _fit_sums(family: Family, tiles: Tiles, theta: Host, sample: Host, slide: Host | None) -> Host:
    if isinstance(family, Regression):
        return predictors.fit_sums(family, tiles, theta, sample, slide)
    first, counts = tiles.offsets[sample], tiles.counts[sample]
    fits, most, lanes = len(sample), int(counts.max(initial=0)), int(counts.sum())
    if lanes > _MOST_LANES and fits > 1:
        return np.hstack(
            [
                _fit_sums(
                    family, tiles, theta[:, h], sample[h], None if slide is None else slide[h]
                )
                for h in (slice(fits // 2), slice(fits // 2, None))
            ]
        )
    if is_even := lanes == most * fits and 0 < most <= max(fits, _SHORT):
        tile = (np.arange(most)[:, None] + first).ravel()
        owner = np.arange(lanes) % fits
    else:
        tile, owner = tiles.belonging_to(sample)[0], np.arange(fits).repeat(counts)
    found = lane_sums(
        family, tiles, theta.take(owner, 1), tile, None if slide is None else slide[owner]
    )
    if is_even:
        return found.reshape(-1, most, fits).sum(1)
    sums, starts = np.zeros((len(found), fits)), np.cumsum(counts) - counts
    if lanes:
        sums[:, counts > 0] = np.add.reduceat(found, starts[counts > 0], axis=1)
    return sums
