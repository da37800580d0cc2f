"""Derivatives of a function at a fit by Richardson's extrapolation, and their error."""

from typing import Annotated, NamedTuple

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife._core.errors import silenced
from jaxlife.inference.limits.functions import Remembered, step_units, where_defined

# The share of a standard error that may be in doubt.
_TOLERATED = 1e-9
# The first suits most functions. The others are for steep ones, and those near a kink or an end.
_STEPS = (1e-3, 5e-5, 2.5e-6)
# In steps. Their ratios are irrational, so that values rounded to a grid never look smooth.
_OFFSETS = np.array([1, np.sqrt(5), np.pi])
# Rounding error shows about this much less in the last correction than in the result.
_MARGIN = 8


def _weights_at_zero(count: int) -> Host:
    """Of the polynomial in the squared offset through the nearest `count` of them."""
    weights = np.linalg.inv(np.vander(_OFFSETS[:count] ** 2))[-1]
    return np.pad(weights, (0, len(_OFFSETS) - count))


_WEIGHTS = _weights_at_zero(3)
_LAST_CORRECTION = _WEIGHTS - _weights_at_zero(2)


class Slope(NamedTuple):
    gradient: Annotated[Host, "... slots"]
    # What the gradient's error may add to the standard error. It is 0 if no step moved the value.
    doubt: Annotated[Host, "..."]

    def relative_doubt(self, covariance: Host) -> Host:
        with quiet():
            share = self.doubt / standard_error(self.gradient, covariance)
        return np.where(self.doubt == 0, 0, np.where(np.isnan(share), np.inf, share))

    def is_sure(self, covariance: Host) -> Host:
        return self.relative_doubt(covariance) <= _TOLERATED


def standard_error(
    slope: Annotated[Host, "... slots"], covariance: Annotated[Host, "... slots slots"]
) -> Host:
    """The root of g' V g."""
    with quiet():
        # The slope's square might not fit in a float.
        size = np.abs(slope).max(-1, keepdims=True) + np.finfo(float).tiny
        form = np.einsum("...i,...ij,...j", slope / size, covariance, slope / size)
        return size[..., 0] * np.sqrt(form)


def extrapolated(function: Remembered, covariance: Annotated[Host, "slots slots"]) -> Slope:
    """Each element from the step that serves it best. One that is not finite counts as level."""
    spread = np.sqrt(np.abs(np.diag(covariance)))
    units = step_units(function.spec, function.centre, spread)
    best = _at_steps(function, _STEPS[0] * units, spread)
    for step in _STEPS[1:]:
        if (is_sure := best.is_sure(covariance)).all():
            break
        found = _at_steps(function, step * units, spread)
        is_kept = is_sure | (best.relative_doubt(covariance) < found.relative_doubt(covariance))
        best = Slope(
            np.where(is_kept[..., None], best.gradient, found.gradient),
            np.where(is_kept, best.doubt, found.doubt),
        )
    return best


def _at_steps(function: Remembered, steps: Host, spread: Host) -> Slope:
    value, slots, free = function.value, len(steps), list(function.spec.order)
    moves = np.diag(steps)[:, free, None, None] * np.outer([1, -1], _OFFSETS)
    theta = function.centre[:, None] + moves.reshape(slots, -1)
    with silenced():
        seen = where_defined(function.spec, function, theta, value.shape)
    seen = np.moveaxis(seen, 0, -1).reshape(*value.shape, *moves.shape[1:])
    centre, epsilon = value[..., None], np.finfo(float).eps
    with quiet():
        plain, plain_error = _per_step(seen - centre[..., None, None])
        # A remote tail changes by orders of magnitude in a step, but its logarithm is smooth.
        by_logs, log_error = _per_step(np.log(seen / centre[..., None, None]))
        log_error = log_error * np.abs(centre)
        slopes = np.where(log_error < plain_error, centre * by_logs, plain) / steps[free]
        errors = (np.fmin(plain_error, log_error) + epsilon * np.abs(centre)) / steps[free]
        is_level = ~np.isfinite(value) | (seen == centre[..., None, None]).all((-3, -2, -1))
        gradient = np.zeros((*value.shape, slots))
        gradient[..., free] = np.where(is_level[..., None], 0, slopes)
        return Slope(gradient, np.where(is_level, 0, errors @ spread[free]))


def _per_step(changes: Annotated[Host, "... sides offsets"]) -> tuple[Host, Host]:
    """The slope and its error, from the changes ahead and behind."""
    ahead, behind = changes[..., 0, :], changes[..., 1, :]
    odd, even = (ahead - behind) / (2 * _OFFSETS), (ahead + behind) / _OFFSETS**2
    # The even part is no part of the slope, but it alone shows a kink at the centre.
    error = np.abs((np.array([odd, even]) * _LAST_CORRECTION).sum(-1)).sum(0)
    # A matrix product would round equal values differently in arrays of different shapes.
    return (odd * _WEIGHTS).sum(-1), _MARGIN * error
