"""The sampler, which spends on each posterior what its shape demands.

Every posterior gets a search for its modes. Where there is one mode, the chains take independence
proposals from one t distribution, for many samples at once. If its importance weights are uneven,
or there are several modes, a mixture is fitted by tempering and a random walk joins in.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import Annotated, NamedTuple

import numpy as np
from numpy.random import Generator

from jaxlife._core.arrays import Host, quiet
from jaxlife._core.errors import whole_number, within_limit
from jaxlife.data.rows import Complete, Source
from jaxlife.distributions.spec import Spec
from jaxlife.inference.bayes import chains
from jaxlife.inference.bayes.diagnostics import CHAINS, MOST_R_HAT, Mixing, chain_length, mixing
from jaxlife.inference.bayes.modes import Modes, modes_of
from jaxlife.inference.bayes.priors import Priors
from jaxlife.inference.bayes.proposals import Mixture, root_of, standard_t
from jaxlife.inference.bayes.target import Target, reported

_LEAST_DRAWS, _MOST_DRAWS = 100, 10**6
_DRAWS_AT_ONCE = 1 << 17
_PILOT_FOR_A_DIMENSION = 128
# The pilot's moments outweigh the curvature once it has this many effective points a dimension.
_TRUST_IN_CURVATURE = 20
# One t distribution will do if its weights are this efficient, and none is so many times the mean.
_LEAST_EFFICIENCY, _HEAVIEST = 0.6, 25.0
# Small misfits add up over dimensions. So many get one more pilot, and one more step for each draw.
_DIMENSIONS_IN_A_STAGE = 16
# The effort rises until this share of the draws is effective.
_GOOD_SHARE = 0.25
# Even independent draws have an R-hat of up to 1 + this / draws.
_R_HAT_NOISE = 10
_EFFORTS = (chains.Effort(3, 32, 1), chains.Effort(12, 8, 1), chains.Effort(48, 2, 2))
_FITTED_POINTS = 8192
# Tempering sets out from the modes in equal shares as well as by their masses, and made wider.
_EVEN_SHARE, _WIDE_SHARE, _WIDE_FACTOR = 0.3, 0.3, 3.0
# A mode of this much mass is missed if the draws near it have under this share of their due.
_NOTABLE_MASS, _VISITED, _PROBES = 0.02, 0.2, 4096
# A threshold this near a failure, relative to its size, is on it to within rounding error.
_ON_THE_EDGE, _EDGE_SHARE = 1e-13, 0.01


class Draws(NamedTuple):
    """All NaN for a sample whose posterior is zero wherever it was tried."""

    theta: Annotated[Host, "slots samples draws"]  # in the data's unit
    values: Annotated[Host, "parameters samples draws"]  # as users see them
    ess: Annotated[Host, "parameters samples"]
    r_hat: Annotated[Host, "parameters samples"]
    missed: Annotated[Host, "parameters samples"]  # a mode that the draws missed, or NaN
    is_unsettled: Annotated[Host, "samples"]  # the warm-up never reached the posterior
    is_on_edge: Annotated[Host, "samples"]  # a threshold's draws pile up on a failure

    @property
    def is_sound(self) -> Host:
        is_mixed = Mixing(self.ess, self.r_hat).is_sound.all(0)
        return is_mixed & np.isnan(self.missed[0]) & ~self.is_unsettled & ~self.is_on_edge


def checked_draws(draws: object) -> int:
    return within_limit("draws", whole_number("draws", draws, _LEAST_DRAWS), _MOST_DRAWS)


def sampled(
    spec: Spec,
    source: Source,
    priors: Priors,
    key: Host,
    streams: Host,
    draws: int,
    exhaustive: bool = False,
) -> Iterator[Draws]:
    """For a few samples at a time, in order. `exhaustive` is of the search for modes."""
    source = source.in_order() if isinstance(source, Complete) else source.merged()
    with quiet():
        target = Target.under(priors, spec, source)
        modes = modes_of(target, source, exhaustive)
    together = max(_DRAWS_AT_ONCE // (draws * -(-len(spec.order) // 2)), 1)
    for first in range(0, source.samples, together):
        sample = np.arange(first, min(first + together, source.samples))
        seeds = ([*map(int, key), int(stream)] for stream in streams[sample])
        generators = [Generator(np.random.SFC64(seed)) for seed in seeds]
        with quiet():
            found = _of_group(target, modes, sample, generators, draws)
        yield found


def _of_group(
    target: Target, modes: Modes, sample: Host, generators: Sequence[Generator], draws: int
) -> Draws:
    first, last = np.searchsorted(modes.sample, [sample, sample + 1])
    plain, size = np.flatnonzero(last - first == 1), len(target.spec.order)
    is_done, found = last == first, None
    if plain.size:
        points, is_even = _from_one_t(
            target, modes.chosen(first[plain]), [generators[i] for i in plain.tolist()], draws
        )
        found = _judged(target, points, sample[plain])
        is_done[plain] = is_even & _is_good(found)
    if found is None or len(plain) < len(sample):
        blank = _judged(target, np.full((len(sample), size, draws), np.nan), sample)
        found = blank if found is None else _filled(blank, plain, found)
    for index in np.flatnonzero(~is_done).tolist():
        own = modes.chosen(np.arange(first[index], last[index]))
        _filled(found, np.array([index]), _from_a_mixture(target, own, generators[index], draws))
    return found


def _filled(whole: Draws, index: Host, part: Draws) -> Draws:
    for array, new in zip(whole, part, strict=True):
        array[(slice(None), index) if array.ndim > 1 else index] = new
    return whole


def _judged(target: Target, points: Host, sample: Host) -> Draws:
    spec, chart, own = target.spec, target.chart, target.theta(points, sample)
    theta, on_edge = target.in_data_unit(own, sample), np.zeros(len(sample), bool)
    for position, side in chart.thresholds:
        edge = (chart.low, chart.high)[side][sample, position, None]
        is_near = np.abs(own[spec.order[position]] / edge - 1) < _ON_THE_EDGE
        on_edge |= is_near.mean(1) > _EDGE_SHARE
    values = reported(spec, theta)
    missed = np.full(values.shape[:2], np.nan)
    return Draws(theta, values, *mixing(values), missed, np.zeros(len(sample), bool), on_edge)


def _is_good(found: Draws) -> Host:
    draws = found.values.shape[-1]
    most = max(MOST_R_HAT, 1 + _R_HAT_NOISE / draws)
    return ((found.ess >= _GOOD_SHARE * draws) & (found.r_hat <= most)).all(0)


def _from_one_t(
    target: Target, modes: Modes, generators: Sequence[Generator], draws: int
) -> tuple[Host, Host]:
    """The draws of samples with one mode each, and whether the proposal suited them."""
    (count, size), length = modes.point.shape, chain_length(draws)

    def proposed(centre: Host, root: Host, number: int) -> tuple[Host, Host, Host]:
        standard, log_proposal = standard_t(generators, size, number)
        points = root @ standard + centre[..., None]
        return standard, points, target.log_density(points, modes.sample) - log_proposal

    centre, root, stages = modes.point, modes.root, -(-size // _DIMENSIONS_IN_A_STAGE)
    for _ in range(stages):
        standard, _, log_weights = proposed(centre, root, _PILOT_FOR_A_DIMENSION * size)
        weights = np.exp(log_weights - log_weights.max(1, keepdims=True))[:, None]
        weights = np.nan_to_num(weights / weights.sum(2, keepdims=True))
        trust = 1 / (1 + _TRUST_IN_CURVATURE * size * (weights * weights).sum(2, keepdims=True))
        mean = (standard * weights).sum(2, keepdims=True)
        covariance = (standard - mean) * weights @ (standard - mean).swapaxes(1, 2)
        centre = centre + (root @ (trust * mean))[..., 0]
        root = root @ root_of(trust * covariance + (1 - trust) * np.eye(size))

    # With even weights a chain forgets its start within a few steps.
    steps = stages * (length + int(_HEAVIEST))
    _, points, log_weights = proposed(centre, root, CHAINS * steps)
    exponentials = np.array([g.standard_exponential(CHAINS * steps) for g in generators])
    by_step = (np.ascontiguousarray(a.reshape(-1, steps).T) for a in (log_weights, exponentials))
    path = chains.independence_path(*by_step)[::stages][-length:].T.reshape(count, CHAINS, length)
    index = (path + steps * np.c_[:CHAINS]).reshape(count, -1)[:, :draws]
    weights = np.exp(log_weights - log_weights.max(1, keepdims=True))
    average = weights.mean(1)
    is_even = average**2 >= _LEAST_EFFICIENCY**stages * (weights * weights).mean(1)
    firsts = CHAINS * steps * np.arange(count * size).reshape(count, size, 1)
    return points.take(index[:, None] + firsts), is_even & (average * stages * _HEAVIEST >= 1)


def _density(target: Target, sample: Host, points: Host) -> Host:
    return target.log_density(points[None], sample)[0]


def _from_a_mixture(target: Target, modes: Modes, generator: Generator, draws: int) -> Draws:
    sample, masses = modes.sample[:1], np.exp(modes.log_mass - modes.log_mass.max())
    density, masses = functools.partial(_density, target, sample), masses / masses.sum()
    peaks = Mixture((1 - _EVEN_SHARE) * masses + _EVEN_SHARE / len(masses), modes.point, modes.root)
    origin = Mixture.of((1 - _WIDE_SHARE, peaks), (_WIDE_SHARE, peaks.widened(_WIDE_FACTOR)))
    if (warm := chains.warmed_up(density, origin, generator)) is None:
        return _judged(target, np.full((1, modes.point.shape[1], draws), np.nan), sample)
    cloud, is_settled = warm
    seen, tails = cloud.points, chains.explored(density, cloud, peaks, generator)
    for effort in _EFFORTS:
        proposal = chains.with_tails(chains.proposal_for(seen, peaks, generator), tails)
        start = cloud.chosen(generator.choice(len(cloud.value), CHAINS, replace=False))
        ran = chains.run_chains(density, proposal, start, chain_length(draws), effort, generator)
        found = _judged(target, ran.points[None, :, :draws], sample)
        if _is_good(found)[0]:
            break
        # Where a chain stuck, the proposal was too thin, and the repeated draws now say so.
        seen = np.hstack([seen, ran.points[:, :: -(-draws // _FITTED_POINTS)]])
    found.is_unsettled[0] = not is_settled
    is_missed = missed_modes(density, peaks, proposal, ran.points, generator)
    if is_missed.any():
        theta = target.theta(modes.point[None, is_missed.argmax(), :, None], sample)
        found.missed[:] = reported(target.spec, target.in_data_unit(theta, sample))[..., 0]
    return found


def missed_modes(
    density: chains.Density, peaks: Mixture, proposal: Mixture, points: Host, generator: Generator
) -> Host:
    """Which have far fewer points near them than importance sampling finds to be their due."""
    size, both = len(points), Mixture.of((0.5, peaks), (0.5, proposal))
    # A normal distribution has over nine tenths of its mass within this squared distance.
    reach, probes = size + 2 * np.sqrt(2 * size), both.drawn(generator, _PROBES)
    log_weights = density(probes) - both.log_density(probes)
    weights = np.exp(log_weights - log_weights.max())
    due = (peaks.squares(probes) < reach) @ weights / weights.sum()
    return (due >= _NOTABLE_MASS) & ((peaks.squares(points) < reach).mean(1) < _VISITED * due)
