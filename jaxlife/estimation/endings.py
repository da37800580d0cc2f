"""What the end of a climb says about the likelihood. No model is known here by name."""

import enum

import numpy as np

from jaxlife._runtime import Array, quiet
from jaxlife.estimation.climbing import Ends, select
from jaxlife.estimation.kernel import lane_sums
from jaxlife.estimation.newton import LIMIT, Stop
from jaxlife.estimation.problem import Problem, unit_drift
from jaxlife.estimation.terms import density
from jaxlife.estimation.tiles import TILE, Tiles
from jaxlife.numerics.matrices import diagonal


class Ending(enum.IntEnum):
    """Saved results and checkpoints hold these numbers, so they never change."""

    REGULAR = 0
    REDUNDANT = 1  # a regular maximum, once parameters that the model does not need are held
    RIDGE = 2  # these data cannot tell the parameters apart
    LIMIT = 3  # a finite limit, with a smooth density
    EDGE = 4  # a finite limit, in which the density jumps at an observation
    SPIKE = 5
    UNFINISHED = 6
    BAD_START = 7
    OVERFLOW = 8
    BAD_SAMPLE = 9
    STOPPED_SHORT = 10  # by the user's optimiser
    REDUNDANT_LIMIT = 11


STATUSES = ("converged", "boundary", "not_identifiable", "unbounded", "failed")
_STATUS = {
    Ending.REGULAR: "converged",
    Ending.LIMIT: "boundary",
    Ending.EDGE: "boundary",
    Ending.REDUNDANT: "not_identifiable",
    Ending.RIDGE: "not_identifiable",
    Ending.REDUNDANT_LIMIT: "not_identifiable",
    Ending.SPIKE: "unbounded",
}
STATUS_OF = np.array([_STATUS.get(ending, "failed") for ending in Ending])
# The maximum is attained at finite parameters, whether or not they are unique.
ATTAINED = (Ending.REGULAR, Ending.REDUNDANT, Ending.RIDGE)

# A curvature below this is no curvature: it allows a factor of e^1000 in a parameter.
FLAT_CURVATURE = 1e-6
# This far from its plausible value, on the log scale, a parameter is running away.
_REMOTE = 12.0
# The log of a density, times the spread. That of a normal law peaks at -0.9.
_PEAK = 3.0
_EXAMINED, _MOST_EXAMINED_TILES = 12, 8000
_SLIDE = 0.03  # of the spread of the log times


def classify(problem: Problem, ends: Ends, free: Array) -> Array:
    endings = np.full(len(ends.stop), Ending.REGULAR, np.int8)
    if (odd := np.flatnonzero(ends.stop != Stop.CONVERGED)).size:
        with quiet():
            endings[odd] = _irregular(problem, select(ends, odd), free)
    return endings


def _irregular(problem: Problem, ends: Ends, free: Array) -> Array:
    samples, stop = problem.samples, ends.stop
    lightest, cells = samples.exact_weight[ends.sample], samples.cells[ends.sample]
    weight = samples.weight[ends.sample]
    narrow = (lightest > 0) & (stop != Stop.FLAT) & _has_narrow_feature(problem, ends)
    # Squeezing a density by a factor e gains 1 for each failure under it, and that never ends.
    steady = (ends.rise < 1.5 * ends.earlier_rise) & (ends.earlier_rise < 1.5 * ends.rise)
    squeezing = steady & (ends.rise > 0.4 * lightest) & (ends.rise < 2.5 * weight)
    # An exponent of x alone can do that at x = 1, with no curvature at all.
    slope = np.abs(ends.gradient)
    straight = (slope > 0.4 * lightest) & (np.abs(diagonal(ends.information)) < 1e-3 * lightest)
    straight = (straight & (np.abs(ends.theta) > LIMIT - 1)).any(0) & (ends.value > LIMIT / 3)
    spike = (lightest > 0) & (straight | (squeezing & (narrow | (stop == Stop.SHARP))))

    if spike.any():
        spike[spike] = _has_peak(problem, select(ends, np.flatnonzero(spike)))

    ridge = (stop == Stop.FLAT) & (cells < free.sum())
    if ridge.any():
        curvatures = np.linalg.eigvalsh(np.moveaxis(ends.information[..., ridge], -1, 0))
        ridge[ridge] = (curvatures > FLAT_CURVATURE).sum(1) - (~free).sum() >= cells[ridge]
    remote = (np.abs(ends.theta - problem.plausible(ends.sample)) > _REMOTE).any(0)
    limit = remote | np.isin(stop, (Stop.FLAT, Stop.LIMIT, Stop.SHARP))
    # Times that agree to five digits can put a maximum beyond the resolution of floats.
    limit &= (lightest == 0) | (samples.spread[ends.sample] > 1e-5)
    return np.select(
        [stop == Stop.INVALID, spike, narrow, ridge, limit],
        [Ending.BAD_START, Ending.SPIKE, Ending.EDGE, Ending.RIDGE, Ending.LIMIT],
        Ending.UNFINISHED,
    )


def _has_peak(problem: Problem, ends: Ends) -> Array:
    """Whether the density at some failure is far above that of any smooth fit.

    A climb can gain steadily for a while on its way to a finite limit. Each sample's highest few
    are examined, and speak for the rest.
    """
    order = np.lexsort([-ends.value, ends.sample])
    place = np.arange(len(order)) - np.searchsorted(ends.sample[order], ends.sample[order])
    chosen, peaked = order[place < _EXAMINED], np.zeros(len(problem.samples), bool)
    for tiles in problem.samples.tiles:
        if tiles.term is not density:
            continue
        tile, counts = tiles.belonging_to(ends.sample[chosen])
        if len(tile) > _MOST_EXAMINED_TILES:
            return np.ones(len(order), bool)
        # A tile for each row, to get its density alone.
        points, owner = tiles.points[0][tile].reshape(-1, 1), np.repeat(chosen, counts * TILE)
        rows = Tiles(
            density,
            (points.repeat(TILE, 1),),
            np.broadcast_to(1.0, (len(points), TILE)),
            tiles.offsets,
        )
        logs = (
            lane_sums(problem.model._family, rows, ends.theta[:, owner], np.arange(len(points)))[0]
            / TILE
        )
        peaked[
            ends.sample[owner][logs + np.log(problem.samples.spread[ends.sample[owner]]) > _PEAK]
        ] = True
    return peaked[ends.sample]


def _has_narrow_feature(problem: Problem, ends: Ends) -> Array:
    """Whether a slide along the time axis costs far more than it would with a smooth density."""
    weight, spread = problem.samples.weight[ends.sample], problem.samples.spread[ends.sample]
    drift = unit_drift(problem.model, ends.theta) * spread * problem.model.has_scale
    at_a_point = np.einsum("if,ijf,jf->f", drift, ends.information, drift)
    # Beside a jump the curvature is modest, until the slide takes an observation over it.
    slid = (problem.evaluate(ends.theta, ends.sample, s * _SLIDE * spread).value for s in (-1, 1))
    nearby = (2 * ends.value - sum(slid)) / _SLIDE**2
    return ~(np.maximum(at_a_point, nearby) < 50 * weight + 1e3)
