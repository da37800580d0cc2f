"""Derivatives of a function at some fits by Richardson's extrapolation, and their error."""

from typing import Annotated, NamedTuple

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife._core.errors import silenced
from jaxlife.distributions.spec import Spec
from jaxlife.inference.limits.functions import Function, where_defined
from jaxlife.numerics.matrices import diagonal

# The share of a standard error that may be in doubt.
_TOLERATED = 1e-9
# The first suits most functions. The others are for steep ones, and those near a kink or an end.
_STEPS = (1e-3, 5e-5, 2.5e-6)
# In steps. Their ratios are irrational, so that values rounded to a grid never look smooth.
_OFFSETS = np.array([1, np.sqrt(5), np.pi])
# Rounding error shows about this much less in the last correction than in the result.
_MARGIN = 8
# A coordinate that is no logarithm has a unit of its own, of at most so many standard errors.
_WIDEST_UNIT = 100


def _weights_at_zero(count: int) -> Host:
    """Of the polynomial in the squared offset through the nearest `count` of them."""
    weights = np.linalg.inv(np.vander(_OFFSETS[:count] ** 2))[-1]
    return np.pad(weights, (0, len(_OFFSETS) - count))


_WEIGHTS = _weights_at_zero(3)
_LAST_CORRECTION = _WEIGHTS - _weights_at_zero(2)


class Points(NamedTuple):
    """Where gradients are wanted. The covariances say how much each slot's slope matters."""

    spec: Spec
    theta: Annotated[Host, "slots fits"]
    covariance: Annotated[Host, "slots slots fits"]

    def chosen(self, index: Host) -> "Points":
        return Points(self.spec, self.theta[:, index], self.covariance[..., index])

    def standard_error(self, slope: Annotated[Host, "fits ... slots"]) -> Host:
        by_fit = np.moveaxis(self.covariance, -1, 0)
        return standard_error(slope, np.expand_dims(by_fit, tuple(range(1, slope.ndim - 1))))


class Slope(NamedTuple):
    gradient: Annotated[Host, "fits ... slots"]
    # What the gradient's error may add to the standard error. It is 0 if no step moved the value.
    doubt: Annotated[Host, "fits ..."]

    def relative_doubt(self, at: Points) -> Host:
        with quiet():
            share = self.doubt / at.standard_error(self.gradient)
        return np.where(self.doubt == 0, 0, np.where(np.isnan(share), np.inf, share))

    def is_sure(self, at: Points) -> Host:
        return self.relative_doubt(at) <= _TOLERATED


def standard_error(
    slope: Annotated[Host, "... slots"], covariance: Annotated[Host, "... slots slots"]
) -> Host:
    """The root of g' V g."""
    with quiet():
        # The slope's square might not fit in a float.
        size = np.abs(slope).max(-1, keepdims=True) + np.finfo(float).tiny
        form = np.einsum("...i,...ij,...j", slope / size, covariance, slope / size)
        return size[..., 0] * np.sqrt(form)


def extrapolated(function: Function, at: Points, value: Annotated[Host, "fits ..."]) -> Slope:
    """Each element from the step that serves it best. One that is not finite counts as level."""
    best = _at_steps(function, at, value, _STEPS[0])
    for step in _STEPS[1:]:
        is_sure = best.is_sure(at)
        if not (index := np.flatnonzero(~is_sure.reshape(len(value), -1).all(1))).size:
            break
        own, old = at.chosen(index), Slope(best.gradient[index], best.doubt[index])
        new = _at_steps(function, own, value[index], step)
        is_kept = is_sure[index] | (old.relative_doubt(own) < new.relative_doubt(own))
        best.gradient[index] = np.where(is_kept[..., None], old.gradient, new.gradient)
        best.doubt[index] = np.where(is_kept, old.doubt, new.doubt)
    return best


def _step_units(at: Points, spread: Host) -> Host:
    """A natural length for each coordinate, from its standard error.

    A coordinate that is no logarithm may have the unit of time, or that of a covariate.
    """
    domains = [slot.domain for slot in at.spec.slots]
    size = np.fmin(_WIDEST_UNIT * spread, np.fmax(np.maximum(np.abs(at.theta), spread), 1))
    is_logarithmic = np.array([[domain.is_logarithmic] for domain in domains])
    return np.where(is_logarithmic | (size == 0), 1, size)


def _at_steps(function: Function, at: Points, value: Host, step: float) -> Slope:
    slots, free = len(at.theta), list(at.spec.order)
    spread = np.sqrt(np.abs(diagonal(at.covariance)))
    steps = step * _step_units(at, spread)
    moves = np.eye(slots)[:, free, None, None] * np.outer([1, -1], _OFFSETS)
    theta = at.theta[:, None, None, None] + moves[..., None] * steps[:, None, None, None]
    with silenced():
        seen = where_defined(at.spec, function, theta.reshape(slots, -1), value.shape[1:])
    seen = np.moveaxis(seen.reshape(*moves.shape[1:], *value.shape), (0, 1, 2), (-3, -2, -1))
    steps, spread = (
        np.expand_dims(a[free].T, tuple(range(1, value.ndim))) for a in (steps, spread)
    )
    centre, epsilon = value[..., None], np.finfo(float).eps
    with quiet():
        plain, plain_error = _per_step(seen - centre[..., None, None])
        # A remote tail changes by orders of magnitude in a step, but its logarithm is smooth.
        by_logs, log_error = _per_step(np.log(seen / centre[..., None, None]))
        log_error = log_error * np.abs(centre)
        slopes = np.where(log_error < plain_error, centre * by_logs, plain) / steps
        errors = (np.fmin(plain_error, log_error) + epsilon * np.abs(centre)) / steps
        is_level = ~np.isfinite(value) | (seen == centre[..., None, None]).all((-3, -2, -1))
        gradient = np.zeros((*value.shape, slots))
        gradient[..., free] = np.where(is_level[..., None], 0, slopes)
        return Slope(gradient, np.where(is_level, 0, (errors * spread).sum(-1)))


def _per_step(changes: Annotated[Host, "... sides offsets"]) -> tuple[Host, Host]:
    """The slope and its error, from the changes ahead and behind."""
    ahead, behind = changes[..., 0, :], changes[..., 1, :]
    odd, even = (ahead - behind) / (2 * _OFFSETS), (ahead + behind) / _OFFSETS**2
    # The even part is no part of the slope, but it alone shows a kink at the centre.
    error = np.abs((np.array([odd, even]) * _LAST_CORRECTION).sum(-1)).sum(0)
    # A matrix product would round equal values differently in arrays of different shapes.
    return (odd * _WEIGHTS).sum(-1), _MARGIN * error
