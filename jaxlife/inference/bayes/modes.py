"""The modes of posteriors, by Newton's method from the starts of the likelihood's own search.

Derivatives come from differences, since a lane of the kernel has room for the extra points anyway.
"""

import dataclasses
import functools
import itertools
from typing import Annotated, NamedTuple

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife.data.rows import Rows, Source
from jaxlife.estimation.coordinates import free_mask
from jaxlife.estimation.covariates.model import at_centre
from jaxlife.estimation.engine.problem import Problem
from jaxlife.estimation.labels import has_labels, in_order
from jaxlife.estimation.search.rounds import SEARCHED_ROWS
from jaxlife.estimation.search.starts import first_starts
from jaxlife.inference.bayes.exchange import swaps
from jaxlife.inference.bayes.target import Target

_STEPS, _TOLERANCE = 80, 1e-3
_FIRST_RADIUS, _LEAST_RADIUS = 1.0, 1e-9
# Differences span this share of a conditional standard deviation, and at most so much.
_DIFFERENCE, _LONGEST_DIFFERENCE, _FIRST_DIFFERENCE = 0.01, 0.01, 1e-4
# Of the curvature with a unit diagonal.
_LEAST_CURVATURE = 1e-6
# Of a climb that never saw a curvature, and the most that any is given.
_UNKNOWN_SD, _WIDEST_SD = 0.1, 1e3
# Climbs that end within so many standard deviations of a higher one have found the same mode.
_SAME = 1.0
_MOST_MODES = 8
# In logs, how far a mode's mass may lie below the largest: in the end, and on a summary of rows.
_NEGLIGIBLE, _NEGLIGIBLE_IN_SUMMARY = 10.0, np.inf
_POINTS_AT_ONCE = 1 << 21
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


@functools.cache
def _stencil(size: int) -> Host:
    unit = np.eye(size)
    moves = [*unit, *(a + b for a, b in itertools.combinations(unit, 2))]
    return np.array([np.zeros(size), *moves, *(-move for move in moves)]).T


def _derivatives(target: Target, point: Host, sample: Host, span: Host) -> tuple[Host, Host, Host]:
    """The value, the gradient and the curvature."""
    size, stencil = point.shape[1], _stencil(point.shape[1])
    parts = np.array_split(np.arange(len(point)), -(-len(point) * stencil.size // _POINTS_AT_ONCE))
    found = np.vstack(
        [
            target.log_density(point[i, :, None] + span[i, :, None] * stencil, sample[i])
            for i in parts
            if i.size
        ]
    )
    ahead, behind = np.split(found[:, 1:], 2, 1)
    bends, (i, j) = 2 * found[:, :1] - ahead - behind, np.triu_indices(size, 1)
    curvature = bends[:, :size, None] * np.eye(size)
    curvature[:, i, j] = curvature[:, j, i] = (bends[:, size:] - bends[:, i] - bends[:, j]) / 2
    gradient = (ahead - behind)[:, :size] / (2 * span)
    return found[:, 0], gradient, curvature / span[:, None] / span[..., None]


def _root(curvature: Host) -> tuple[Host, Host, Host]:
    """Of the inverse, as if every direction curved down; whether all do; the conditional sds."""
    sd = np.minimum(np.abs(np.einsum("cii->ci", curvature)) ** -0.5, _WIDEST_SD)
    values, vectors = np.linalg.eigh(curvature * sd[:, None] * sd[..., None])
    root = sd[..., None] * vectors / np.sqrt(np.maximum(np.abs(values), _LEAST_CURVATURE))[:, None]
    lengths = np.sqrt((root**2).sum(1, keepdims=True))
    # Turned back, so that the draws do not depend on the signs of the eigenvectors.
    root = (root * np.minimum(_WIDEST_SD / lengths, 1)) @ vectors.swapaxes(1, 2)
    return root, values[:, 0] > 0, sd


def _climbed(target: Target, start: Host, sample: Host) -> Modes:
    count, size = start.shape
    point, trial, step = start.copy(), start.copy(), np.zeros_like(start)
    value, radius = np.full(count, -np.inf), np.full(count, _FIRST_RADIUS)
    root = np.tile(_UNKNOWN_SD * np.eye(size), (count, 1, 1))
    span, converged = np.full(start.shape, _FIRST_DIFFERENCE), np.zeros(count, bool)
    active = np.arange(count)
    for _ in range(_STEPS):
        if not active.size:
            break
        found, gradient, curvature = _derivatives(
            target, trial[active], sample[active], span[active]
        )
        is_smooth = np.isfinite(curvature).all((1, 2))
        is_better = (found > value[active]) & (is_smooth | (value[active] == -np.inf))
        moved = np.abs(trial[active] - point[active]).max(1)
        radius[active] = np.where(is_better, np.maximum(radius[active], 2 * moved), moved / 4)
        point[active[is_better]], value[active[is_better]] = (
            trial[active[is_better]],
            found[is_better],
        )
        is_new, going = is_better & is_smooth, np.ones(len(active), bool)
        new = active[is_new]
        root[new], is_peak, sd = _root(curvature[is_new])
        span[new] = np.minimum(_DIFFERENCE * sd, _LONGEST_DIFFERENCE)
        along = (root[new] * gradient[is_new, :, None]).sum(1)
        step[new] = (root[new] * along[:, None]).sum(2)
        going[is_new] = (along**2).sum(1) > _TOLERANCE
        converged[new] = is_peak & ~going[is_new]
        active = active[going & (radius[active] > _LEAST_RADIUS)]
        share = np.minimum(radius[active] / np.abs(step[active]).max(1), 1)
        trial[active] = point[active] + share[:, None] * step[active]
    return Modes(sample, point, root, value, converged)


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
    spec, every = target.spec, np.arange(len(target.problem.samples))
    theta = target.theta(np.zeros((1, len(spec.order), 1)), every[:1])[0][:, 0]
    for index, prior in zip(spec.order, target.priors.values(), strict=True):
        domain = spec.slots[index].domain
        grid = np.append(np.nan_to_num(domain.coordinate(np.mean(prior.ends))), _GRID)
        heights = prior.log_density(domain, grid)
        theta[index] = grid[np.where(heights < np.inf, heights, -np.inf).argmax()]
    return target.problem.standardised(at_centre(spec, theta).repeat(len(every), 1), every)


def _summarised(target: Target, source: Source) -> Target:
    if not isinstance(source, Rows) or (summary := source.thinned(SEARCHED_ROWS)) is source:
        return target
    whole = target.problem
    samples = whole.samples
    problem = Problem.of(whole.spec, summary, whole.objective, samples.shift, unit=samples.unit)
    return dataclasses.replace(target, problem=problem)


def modes_of(target: Target, source: Source, exhaustive: bool) -> Modes:
    """A sample has none if no start has a posterior above zero."""
    spec, problem, every = target.spec, target.problem, np.arange(source.samples)
    unconfined = dataclasses.replace(target, is_ordered=False)
    small = _summarised(unconfined, source)
    starts = first_starts(problem, free_mask(spec), exhaustive)
    theta, sample = np.hstack([starts.theta, _prior_peak(target)]), np.append(starts.sample, every)
    climbs = _climbed(small, target.points(theta, sample), sample)
    if small is unconfined and not has_labels(spec):
        return _distinct(climbs, _NEGLIGIBLE)
    modes = _distinct(climbs, _NEGLIGIBLE_IN_SUMMARY)
    if not modes.sample.size:
        return modes
    theta = target.theta(modes.point[..., None], modes.sample)[0][..., 0]
    again = [in_order(spec, theta).theta] if target.is_ordered else [theta, *swaps(spec, theta)]
    sample = np.tile(modes.sample, len(again))
    climbs = _climbed(unconfined, target.points(np.hstack(again), sample), sample)
    return _distinct(climbs, _NEGLIGIBLE)
