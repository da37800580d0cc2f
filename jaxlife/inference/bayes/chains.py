"""Metropolis-Hastings moves, and the warm-up that fits a proposal to one awkward posterior."""

import functools
from collections.abc import Callable
from typing import Annotated, NamedTuple

import numpy as np
from numpy.random import Generator

from jaxlife._core.arrays import Host
from jaxlife.inference.bayes.proposals import Mixture, fitted, one_component

#: The log density of one sample's posterior, at points (parameters, any).
Density = Callable[[Host], Host]

_POINTS_FOR_A_DIMENSION, _MOST_POINTS = 512, 8192
# Each stage of tempering keeps this share of the effective points.
_KEPT, _MOST_STAGES, _HALVINGS = 0.5, 60, 40
_SETTLING_ROUNDS, _WALKS_IN_A_ROUND = 2, 2
# The shares of a proposal that are not fitted: the whole cloud made wider, and the modes.
_BROAD_SHARE, _BROAD_FACTOR, _MODES_SHARE = 0.07, 1.5, 0.05
# The tails are explored under this power of the posterior, until no weight is so many times the
# mean. They then get this share of the proposal.
_FLATTENING, _EXPLORED, _MOST_EXPLORATIONS, _TAILS_SHARE = 0.4, 15.0, 20, 0.3
# This share of the exploring points comes from the proposal made so many times wider.
_PROBING_SHARE, _PROBING_FACTOR = 0.75, 3.0
_PROPOSALS_AT_ONCE = 1 << 15


class Cloud(NamedTuple):
    points: Annotated[Host, "parameters points"]
    value: Annotated[Host, "points"]  # of the log posterior

    def chosen(self, index: Host) -> "Cloud":
        return Cloud(self.points[:, index], self.value[index])


def efficiency(log_weights: Host) -> Host:
    """Kish's effective number of points as a share of all, along the last axis."""
    weights = np.exp(log_weights - log_weights.max(-1, keepdims=True))
    return weights.mean(-1) ** 2 / (weights * weights).mean(-1)


def resampled(log_weights: Host, count: int, generator: Generator) -> Host:
    running = np.cumsum(np.exp(log_weights - log_weights.max()))
    marks = (np.arange(count) + generator.random()) / count * running[-1]
    return np.searchsorted(running, marks).clip(0, len(running) - 1)


def independence_path(
    log_weights: Annotated[Host, "steps chains"], exponentials: Annotated[Host, "steps chains"]
) -> Annotated[Host, "steps chains"]:
    """At each step, the step whose proposal the chain holds. Step 0 is its start."""
    held, accepted = log_weights[0].copy(), np.zeros(log_weights.shape, bool)
    for offer, weight, taken in zip(
        (log_weights + exponentials)[1:], log_weights[1:], accepted[1:], strict=True
    ):
        np.greater(offer, held, taken)
        np.putmask(held, taken, weight)
    return np.maximum.accumulate(accepted * np.arange(len(accepted))[:, None])


def _moved(
    density: Density, cloud: Cloud, offers: Host, log_ratio: Callable[[Cloud], Host], rng: Generator
) -> Cloud:
    """One step of every point. `log_ratio` is the target's log density less the proposal's."""
    offered = Cloud(offers, density(offers))
    taken = log_ratio(offered) + rng.standard_exponential(len(cloud.value)) > log_ratio(cloud)
    return Cloud(*(np.where(taken, new, old) for new, old in zip(offered, cloud, strict=True)))


def proposal_for(points: Host, modes: Mixture, generator: Generator) -> Mixture:
    return Mixture.of(
        (1 - _BROAD_SHARE - _MODES_SHARE, fitted(points, generator)),
        (_BROAD_SHARE, one_component(points).widened(_BROAD_FACTOR)),
        (_MODES_SHARE, modes),
    )


def _next_heat(log_weights: Host, room: float) -> float:
    """The largest rise, within `room`, that leaves enough effective points."""
    alive, rise = log_weights[log_weights > -np.inf], room
    for _ in range(_HALVINGS):
        if efficiency(rise * alive) >= _KEPT:
            break
        rise /= 2
    return rise


def warmed_up(density: Density, modes: Mixture, generator: Generator) -> tuple[Cloud, bool] | None:
    """A cloud from the posterior, by tempering from the modes, and whether it got all the way."""
    count = min(_POINTS_FOR_A_DIMENSION * (modes.centre.shape[1] + 1), _MOST_POINTS)
    points = np.hstack([modes.centre.T, modes.drawn(generator, count - len(modes.share))])
    cloud, cold, settled = Cloud(points, density(points)), 1.0, 0
    if not np.isfinite(cloud.value).any():
        return None

    def tempered(cold: float, proposal: Mixture | None, at: Cloud) -> Host:
        found = (1 - cold) * at.value + (cold * modes.log_density(at.points) if cold else 0)
        return found - proposal.log_density(at.points) if proposal else found

    for _ in range(_MOST_STAGES):
        if cold:
            log_weights = cloud.value - modes.log_density(cloud.points)
            rise = _next_heat(log_weights, cold)
            cloud, cold = cloud.chosen(resampled(rise * log_weights, count, generator)), cold - rise
        proposal = proposal_for(cloud.points, modes, generator)
        offers = proposal.drawn(generator, count)
        cloud = _moved(
            density, cloud, offers, functools.partial(tempered, cold, proposal), generator
        )
        for _ in range(_WALKS_IN_A_ROUND):
            offers = cloud.points + proposal.strides(generator, count)
            cloud = _moved(
                density, cloud, offers, functools.partial(tempered, cold, None), generator
            )
        if (settled := settled + (not cold)) == _SETTLING_ROUNDS:
            break
    return cloud, not cold


def explored(density: Density, cloud: Cloud, modes: Mixture, generator: Generator) -> Mixture:
    """A proposal for a flattened posterior, grown outward from the cloud.

    One that is fitted to the posterior itself stops short of the ends of a curved ridge. Chains
    then seldom go there, and no diagnostic shows it. Nor do the proposal's own draws, so wider
    ones look for what it lacks.
    """
    count, proposal = len(cloud.value), proposal_for(cloud.points, modes, generator)
    for done in range(_MOST_EXPLORATIONS):
        wider = proposal.widened(_PROBING_FACTOR)
        probing = Mixture.of((1 - _PROBING_SHARE, proposal), (_PROBING_SHARE, wider))
        offers = probing.drawn(generator, 2 * count)
        cloud = Cloud(offers, density(offers))
        log_weights = _FLATTENING * cloud.value - probing.log_density(offers)
        if not np.isfinite(log_weights).any():
            break
        heaviest = np.logaddexp.reduce(log_weights) + np.log(_EXPLORED / len(log_weights))
        if done and (_FLATTENING * cloud.value - proposal.log_density(offers)).max() < heaviest:
            break
        cloud = cloud.chosen(resampled(np.minimum(log_weights, heaviest), count, generator))
        for _ in range(_WALKS_IN_A_ROUND):
            offers = cloud.points + proposal.strides(generator, count)
            cloud = _moved(density, cloud, offers, lambda at: _FLATTENING * at.value, generator)
        proposal = proposal_for(cloud.points, modes, generator)
    return proposal


def with_tails(proposal: Mixture, tails: Mixture) -> Mixture:
    return Mixture.of((1 - _TAILS_SHARE, proposal), (_TAILS_SHARE, tails))


class Effort(NamedTuple):
    thinning: int  # independence steps for each draw
    run: int  # draws between the steps of the random walk
    walks: int  # such steps in a row


def run_chains(
    density: Density, proposal: Mixture, start: Cloud, length: int, effort: Effort, rng: Generator
) -> Cloud:
    """`length` draws from each start, chain after chain."""
    (size, chains), state = start.points.shape, start
    runs, steps = -(-length // effort.run), effort.run * effort.thinning
    together, lanes = max(_PROPOSALS_AT_ONCE // (steps * chains), 1), np.arange(chains)
    kept = []
    for first in range(0, runs, together):
        count = min(together, runs - first)
        offers = proposal.drawn(rng, count * steps * chains)
        values = density(offers)
        weights = (values - proposal.log_density(offers)).reshape(count, steps, chains)
        offers, values = offers.reshape(size, count, -1), values.reshape(count, -1)
        strides = proposal.strides(rng, count * effort.walks * chains)
        for run, walk in enumerate(strides.T.reshape(count, effort.walks, chains, size)):
            for stride in walk:
                state = _moved(density, state, state.points + stride.T, lambda at: at.value, rng)
            every = np.vstack([state.value - proposal.log_density(state.points), weights[run]])
            path = independence_path(every, rng.standard_exponential(every.shape))
            pool = Cloud(
                np.hstack([state.points, offers[:, run]]), np.append(state.value, values[run])
            )
            index = path[effort.thinning :: effort.thinning] * chains + lanes
            kept.append(pool.chosen(index))
            state = pool.chosen(index[-1])
    points, value = (np.concatenate(part, -2)[..., :length, :] for part in zip(*kept, strict=True))
    return Cloud(points.swapaxes(1, 2).reshape(size, -1), value.T.ravel())
