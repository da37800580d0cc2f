"""The objective of many fits at once, each on one of a set of samples."""

import functools
from typing import Annotated, Any, Generic, NamedTuple

import numpy as np

from jaxlife._core.arrays import Array, Host, namespace
from jaxlife.distributions.families import Family
from jaxlife.estimation.engine.kernel import entry_count, lane_sums
from jaxlife.estimation.engine.samples import Samples
from jaxlife.estimation.engine.thresholds import SUM_ERROR
from jaxlife.estimation.engine.tiles import Tiles

_MOST_LANES = 1 << 16


class Evaluation(NamedTuple, Generic[Array]):
    """Fits lie along the last axis. The samples' constants are not in `value`."""

    value: Annotated[Array, "fits"]
    gradient: Annotated[Array, "slots fits"]
    information: Annotated[Array, "slots slots fits"]
    noise: Annotated[Array, "fits"]  # an estimate of the rounding error in `value`


@functools.cache
def _square(size: int) -> Host:
    """Where each element of the Hessian sits among a kernel's entries."""
    high, low = np.maximum(*np.indices((size, size))), np.minimum(*np.indices((size, size)))
    return 1 + size + high * (high + 1) // 2 + low


def assemble(parts: list[Array], size: int, weight: Array, roughness: Array) -> Evaluation[Array]:
    """From the sums for each kind of term."""
    xp = namespace(parts)
    total: Any = sum(parts[1:], parts[0]) if parts else np.zeros((entry_count(size), len(weight)))
    # Late entry subtracts; what is lost depends on the size of the parts, not of their sum.
    noise = SUM_ERROR * sum((xp.abs(part[0]) for part in parts), weight) + roughness
    return Evaluation(total[0], total[1 : size + 1], -total[_square(size)], noise)


def evaluate(family: Family, samples: Samples, theta: Host, sample: Host) -> Evaluation[Host]:
    """Fit i is at theta[:, i], in the solver's coordinates, on sample[i]."""
    parts = [_fit_sums(family, tiles, theta, sample) for tiles in samples.tiles]
    return assemble(parts, len(theta), samples.weight[sample], samples.roughness[sample])


def _fit_sums(family: Family, tiles: Tiles, theta: Host, sample: Host) -> Host:
    first = tiles.offsets[sample]
    counts = tiles.offsets[sample + 1] - first
    fits, most, lanes = len(sample), int(counts.max(initial=0)), int(counts.sum())
    if lanes > _MOST_LANES and fits > 1:
        halves = slice(fits // 2), slice(fits // 2, None)
        return np.hstack([_fit_sums(family, tiles, theta[:, h], sample[h]) for h in halves])
    if lanes == most * fits and 0 < most <= fits:
        tile = (np.arange(most)[:, None] + first).ravel()
        return lane_sums(family, tiles, np.tile(theta, most), tile).reshape(-1, most, fits).sum(1)
    tile, starts = tiles.belonging_to(sample)[0], np.cumsum(counts) - counts
    sums = np.zeros((entry_count(len(theta)), fits))
    if lanes:
        found = lane_sums(family, tiles, np.repeat(theta, counts, 1), tile)
        sums[:, counts > 0] = np.add.reduceat(found, starts[counts > 0], axis=1)
    return sums
