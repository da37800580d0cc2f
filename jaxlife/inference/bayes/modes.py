"""The modes of posteriors, by the usual solver, from the starts of the likelihood's own search."""

from typing import Annotated, NamedTuple

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife.data.rows import Source
from jaxlife.estimation.coordinates import free_mask
from jaxlife.estimation.engine.climbing import climb
from jaxlife.estimation.engine.problem import Problem
from jaxlife.estimation.labels import has_labels, in_order
from jaxlife.estimation.search.rounds import summarised
from jaxlife.estimation.search.starts import first_starts
from jaxlife.inference.bayes.exchange import swaps
from jaxlife.inference.bayes.priors import log_densities
from jaxlife.inference.bayes.target import Target

_STEPS = 80
# A climb is at a mode if the squared length of its Newton step, in standard deviations, is less.
_TOLERANCE = 1e-3
# Of the curvature with a unit diagonal.
_LEAST_CURVATURE = 1e-6
_WIDEST_SD = 1e3
# Climbs that end within so many standard deviations of a higher one have found the same mode.
_SAME = 1.0
_MOST_MODES = 8
# In logs, how far a mode's mass may lie below the largest: in the end, and on a summary of rows.
_NEGLIGIBLE, _NEGLIGIBLE_IN_SUMMARY = 10.0, np.inf
# Where a prior's peak is looked for.
_GRID = np.sinh(np.linspace(-30, 30, 6001))


class Modes(NamedTuple):
    """In the order of their samples, and then of their masses."""

    sample: Annotated[Host, "modes"]
    point: Annotated[Host, "modes parameters"]
    root: Annotated[Host, "modes parameters parameters"]  # of the inverse curvature
    value: Annotated[Host, "modes"]
    converged: Annotated[Host, "modes"]

    def chosen(self, index: Host) -> "Modes":
        return Modes(*(array[index] for array in self))

    @property
    def log_mass(self) -> Host:
        """By Laplace's approximation."""
        return self.value + np.linalg.slogdet(self.root)[1]


def _root(curvature: Host) -> tuple[Host, Host]:
    """Of the inverse, as if every direction curved down; and whether all do."""
    sd = np.minimum(np.abs(np.einsum("cii->ci", curvature)) ** -0.5, _WIDEST_SD)
    values, vectors = np.linalg.eigh(curvature * sd[:, None] * sd[..., None])
    root = sd[..., None] * vectors / np.sqrt(np.maximum(np.abs(values), _LEAST_CURVATURE))[:, None]
    lengths = np.sqrt((root**2).sum(1, keepdims=True))
    # Turned back, so that the draws do not depend on the signs of the eigenvectors.
    return (root * np.minimum(_WIDEST_SD / lengths, 1)) @ vectors.swapaxes(1, 2), values[:, 0] > 0


def _climbed(target: Target, theta: Host, sample: Host) -> Modes:
    start, free = theta.copy(), list(target.spec.order)
    start[free] = target.points(theta, sample).T
    moving = free_mask(target.spec)
    found = climb(target, start, sample, moving, _STEPS, _TOLERANCE / 2, np.inf, sharpest=np.inf)
    root, is_peak = _root(np.moveaxis(found.information[np.ix_(free, free)], -1, 0))
    step = (root * found.gradient[free].T[..., None]).sum(1)
    converged = is_peak & ((step**2).sum(1) <= _TOLERANCE)
    return Modes(sample, found.theta[free].T, root, found.value, converged)


def _distinct(climbs: Modes, negligible: float) -> Modes:
    """Climbs that did not converge count only where they are above all that did."""
    left = climbs.chosen(np.flatnonzero(climbs.value > -np.inf))
    left, kept = left.chosen(np.lexsort([-left.value, left.sample])), []
    for _ in range(_MOST_MODES):
        leader = np.searchsorted(left.sample, left.sample)
        kept.append(left.chosen(np.unique(leader)))
        gap = np.linalg.solve(left.root[leader], (left.point - left.point[leader])[..., None])
        left = left.chosen(((gap**2).sum((1, 2)) > _SAME**2) & left.converged)
    modes = Modes(*map(np.concatenate, zip(*kept, strict=True)))
    modes = modes.chosen(np.lexsort([-modes.log_mass, modes.sample]))
    mass = modes.log_mass
    return modes.chosen(mass >= mass[np.searchsorted(modes.sample, modes.sample)] - negligible)


def _prior_peak(target: Target) -> Host:
    """For each sample, in the solver's coordinates."""
    spec, every = target.spec, np.arange(len(target.samples))
    theta = target.plausible(every[:1])
    for index, prior in zip(spec.order, target.penalty.priors, strict=True):
        domain = spec.slots[index].domain
        grid = np.append(np.nan_to_num(domain.coordinate(np.mean(prior.ends))), _GRID)
        heights = log_densities(prior, domain, grid)
        theta[index] = grid[np.where(heights < np.inf, heights, -np.inf).argmax()]
    return target.standardised(spec.at_centre(theta).repeat(len(every), 1), every)


def modes_of(target: Target, source: Source, exhaustive: bool) -> Modes:
    """A sample has none if no start has a posterior above zero."""
    spec, every = target.spec, np.arange(source.samples)
    likelihood = Problem(spec, target.objective, target.samples)
    starts = first_starts(likelihood, free_mask(spec), exhaustive)
    theta, sample = np.hstack([starts.theta, _prior_peak(target)]), np.append(starts.sample, every)
    climbs = _climbed(small := summarised(target, source), theta, sample)
    if small is target and not has_labels(spec):
        return _distinct(climbs, _NEGLIGIBLE)
    modes = _distinct(climbs, _NEGLIGIBLE_IN_SUMMARY)
    if not modes.sample.size:
        return modes
    theta = target.theta(modes.point[..., None], modes.sample)[..., 0]
    again = [in_order(spec, theta).theta] if target.is_ordered else [theta, *swaps(spec, theta)]
    climbs = _climbed(target, np.hstack(again), np.tile(modes.sample, len(again)))
    return _distinct(climbs, _NEGLIGIBLE)
