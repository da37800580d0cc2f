"""The coordinates in which the solver sees a model, and how they follow the unit of time.

Each parameter's `Domain` maps it to the real line. Arrays have the family's slots on the first
axis, fixed ones included, and fits on the last.
"""

from collections.abc import Callable, Iterable
from typing import Annotated

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife.distributions.domains import Domain
from jaxlife.distributions.parameters import in_new_unit, typical_point, unit_rates
from jaxlife.distributions.spec import Spec
from jaxlife.distributions.support import Support


def free_mask(spec: Spec) -> Annotated[Host, "slots 1"]:
    return np.array([[slot.fixed is None] for slot in spec.slots])


def fixed_slots(spec: Spec) -> tuple[int, ...]:
    """Those that the solver can leave out. It needs at least one coordinate."""
    fixed = tuple(index for index, slot in enumerate(spec.slots) if slot.fixed is not None)
    return fixed if spec.order else ()


def coordinates(spec: Spec, free_values: Iterable[Host | float], count: int) -> Host:
    """From natural values of the free parameters, in the data's own unit."""
    pairs = zip(spec.slots, spec.with_fixed(free_values), strict=True)
    return np.array([np.broadcast_to(slot.domain.coordinate(v), count) for slot, v in pairs])


def _of_free(spec: Spec, theta: Host, function: Callable[[Domain, Host], Host]) -> Host:
    with quiet():
        values = [function(spec.slots[index].domain, theta[index]) for index in spec.order]
    return np.reshape(values, (len(values), *theta.shape[1:]))


def natural(spec: Spec, theta: Host) -> Host:
    """The free parameters in the users' order."""
    return _of_free(spec, theta, lambda domain, at: domain.value(at))


def natural_slopes(spec: Spec, theta: Host) -> Host:
    """The derivative of each of those by its coordinate."""
    return _of_free(spec, theta, lambda domain, at: domain.slope(at))


def natural_bends(spec: Spec, theta: Host) -> Host:
    """The derivative of the log of each slope."""
    return _of_free(spec, theta, lambda domain, at: domain.bend(at))


def unit_drift(spec: Spec, theta: Host) -> Host:
    """How fast each free coordinate grows with the log of the unit of time."""
    drifts = [slot.domain.drift(at) for slot, at in zip(spec.slots, theta, strict=True)]
    return unit_rates(spec.slots, theta) * drifts


def rescaled(spec: Spec, theta: Host, log_factor: Host | float) -> Host:
    """The coordinates that describe times multiplied by exp(log_factor)."""
    return in_new_unit(spec.slots, theta, log_factor)


def rescaled_changes(spec: Spec, theta: Host, changes: Host, log_factor: Host) -> Host:
    """Small changes of theta, as (slots, any, fits), carried along by `rescaled`."""
    moves = unit_rates(spec.slots, theta) * log_factor
    slopes = [s.domain.rescaling_slope(move) for s, move in zip(spec.slots, moves, strict=True)]
    changes = changes * np.array(slopes)[:, None]
    for index, slot in zip(spec.order, spec.declared, strict=True):
        if slot.partner is not None:
            partner = index + slot.partner
            pull = log_factor * (slot.unit * spec.slots[partner].domain.slope(theta[partner]))
            pull = pull * slot.domain.drift(slot.domain.rescaled(theta[index], moves[index]))
            changes[index] += pull * changes[partner]
    return changes


def rescaled_covariance(spec: Spec, theta: Host, covariance: Host, log_factor: Host) -> Host:
    half = rescaled_changes(spec, theta, covariance, log_factor)
    return rescaled_changes(spec, theta, half.swapaxes(0, 1), log_factor)


def typical(spec: Spec, spread: Host) -> tuple[Host, Host]:
    """The middle and half width of each plausible range, for data near 1 with this log spread."""
    halves = [np.diff(slot.typical_coordinates) / 2 * (slot.fixed is None) for slot in spec.slots]
    return np.array(typical_point(spec.slots, spread)), np.array(halves)


def fixed_support(spec: Spec) -> Support:
    """With NaN for an end that moves with a free parameter."""
    return spec.law([np.full((), np.nan)] * len(spec.order)).support
