"""Starts for a mixture, in which one component is a narrow bump on part of the data.

A mixture has a maximum for nearly every cluster of times, and its basin is about as narrow as the
cluster. Starts that are spread over the parameters seldom fall into one.
"""

import itertools

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.coordinates import rescaled, typical
from jaxlife.estimation.engine.problem import Problem
from jaxlife.estimation.labels import Mixed, mixtures_in, weights_for

# So many bumps of each width, in spreads of the log times, with their share of the population.
_ALL_BUMPS = ((8, 0.4, 0.3), (16, 0.15, 0.15), (24, 0.05, 0.08))
_FIRST_STAGE_BUMPS = ((3, 0.4, 0.3), (8, 0.1, 0.12))


def _bumps(spec: Spec, exhaustive: bool) -> list[tuple[Mixed, int, int, float, float]]:
    """Of like components, the first stands for all."""
    found = []
    for mixed in mixtures_in(spec):
        copies = {index for kind in mixed.alike for index in kind[1:]}
        distinct = [index for index in range(len(mixed.slots)) if index not in copies]
        kinds = _ALL_BUMPS if exhaustive else _FIRST_STAGE_BUMPS
        found += [(mixed, index, *kind) for index, kind in itertools.product(distinct, kinds)]
    return found


def bump_count(spec: Spec, exhaustive: bool) -> int:
    return sum(count for _, _, count, _, _ in _bumps(spec, exhaustive))


def bump_starts(problem: Problem, free: Host, exhaustive: bool) -> tuple[Host, Host, Host]:
    """The fields of `Starts`. The bump is held while the other components settle."""
    spec, samples, parts = problem.spec, problem.samples, []
    for mixed, index, count, width, share in _bumps(spec, exhaustive):
        sample = np.arange(len(samples)).repeat(count)
        own = np.isin(np.arange(len(spec.slots)), mixed.slots[index])[:, None]
        narrow = typical(spec, width * samples.spread[sample])[0]
        # The others are moved apart, since like components that start alike stay alike.
        theta = problem.plausible(sample)
        for place, slots in enumerate(mixed.slots):
            apart = (place - (len(mixed.slots) - 1) / 2) / 2 * samples.spread[sample]
            theta[slots] = rescaled(spec, theta, apart)[slots]
        theta = np.where(own, rescaled(spec, narrow, _landmarks(problem, count)), theta)
        shares = np.full((len(mixed.slots), 1), (1 - share) / (len(mixed.slots) - 1))
        shares[index] = share
        theta[mixed.weights] = weights_for(np.log(shares))
        settling = free & ~own
        settling[mixed.weights] = False
        theta = np.where(free, theta, problem.plausible(sample))
        parts.append((sample, theta, np.broadcast_to(settling, theta.shape)))
    sample, theta, settling = (np.concatenate(part, -1) for part in zip(*parts, strict=True))
    return sample, theta, settling


def _landmarks(problem: Problem, count: int) -> Host:
    """For each sample, the log times of so many of its exact failures, evenly spaced by rank.

    A sample with none gets times that are evenly spaced over its range.
    """
    shares, (lowest, highest) = (np.arange(count) + 0.5) / count, problem.samples.extremes
    found = lowest[:, None] + (highest - lowest)[:, None] * shares
    for part in [part for part in problem.samples.parts if part.term.is_density][:1]:
        rows = part.edges[:-1, None] + (part.sizes[:, None] * shares).astype(int)
        found[part.sizes > 0] = part.times[0][rows[part.sizes > 0]]
    return found.ravel()
