"""Which of a model's own parameters do what a link does, if any do.

A Weibull's scale can take on any factor of time or of hazard. The columns of such a link can then
be centred, which changes the parameters and not the model.
"""

import functools
import itertools
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from jaxlife._core.arrays import Host, namespace, quiet
from jaxlife.distributions.domains import POSITIVE, REAL, SIGNED
from jaxlife.distributions.formulas.probing import log_density_probe
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.coordinates import free_mask, typical
from jaxlife.numerics.sequences import spread_evenly

_POINTS, _MOST_SLOTS = 3, 3
_PLACES = np.linspace(-1.5, 1.0, 24)
_STEP, _MISFIT, _AGREEMENT = 1e-5, 1e-6, 1e-8
_TRIED = (-6.0, 0.7, 4.0)
# Further into a tail, a typed formula may have no digits left to compare.
_LEAST_LOG_DENSITY = -30.0


class Absorber(NamedTuple):
    """The link's coordinate, times a rate, is added to a slot's, or scales a `Signed` one."""

    slot: int
    rate: float
    partner: int | None = None  # whose value, to this power, multiplies the rate
    power: int = 1


def absorbed(
    spec: Spec, absorbers: Sequence[Absorber], theta: Sequence[Any], link: Any
) -> list[Any]:
    """The coordinates at which the model alone is what the link's coordinate makes of it."""
    moved = list(theta)
    for slot, rate, partner, power in absorbers:
        change = rate * link
        if partner is not None:
            change = change * spec.slots[partner].domain.value(theta[partner]) ** power
        is_signed = spec.slots[slot].domain == SIGNED
        moved[slot] = (
            theta[slot] * namespace(change).exp(change) if is_signed else theta[slot] + change
        )
    return moved


def of_time(spec: Spec) -> tuple[Absorber, ...]:
    """A factor of time is a change of unit."""
    return tuple(
        Absorber(index, slot.unit, None if slot.partner is None else index + slot.partner)
        for index, slot in enumerate(spec.slots)
        if slot.unit and spec.has_scale
    )


@functools.lru_cache(maxsize=64)
def found_in(spec: Spec, linked: Spec) -> tuple[Absorber, ...]:
    """From the slots whose scores add up to the link's. The guess is then tried at large values."""
    middle, half = typical(spec, np.ones(1))
    theta = middle + 0.5 * half * spread_evenly(_POINTS + 1, len(middle))[:, 1:]
    probe, support = log_density_probe(linked.family), spec.family.support
    with quiet():
        values = [
            slot.domain.value(at[:, None]) for slot, at in zip(spec.slots, theta, strict=True)
        ]
        times = np.log(np.broadcast_to(support(values).time(_PLACES), (_POINTS, len(_PLACES))))

        def at(point: Sequence[Host], link: float) -> Host:
            return probe(times, *(each[:, None] for each in point), link)[0]

        def slope(step: Host) -> Host:
            ahead, behind = (at(list(theta + s * step[:-1, None]), s * step[-1]) for s in (1, -1))
            return (ahead - behind) / (2 * _STEP)

        scores = np.stack([slope(step) for step in _STEP * np.eye(len(theta) + 1)], -1)
        scores[~np.isfinite(scores).all(-1) | ~(at(list(theta), 0) > _LEAST_LOG_DENSITY)] = 0
        free = np.flatnonzero(free_mask(spec)).tolist()
        sizes = range(1, _MOST_SLOTS + 1)
        for slots in itertools.chain(*(itertools.combinations(free, size) for size in sizes)):
            own = scores[..., slots]
            rates = (np.linalg.pinv(own) @ scores[..., -1:])[..., 0]
            if not np.abs(own @ rates[..., None] - scores[..., -1:]).max() < _MISFIT:
                continue
            guess = [
                _simplest(spec, theta, s, r, slots) for s, r in zip(slots, rates.T, strict=True)
            ]
            wanted = np.array([at(list(theta), link) for link in _TRIED])
            got = np.array([at(absorbed(spec, guess, list(theta), link), 0) for link in _TRIED])
            if (seen := wanted > _LEAST_LOG_DENSITY).any() and (
                np.abs(got - wanted)[seen] < _AGREEMENT
            ).all():
                return tuple(guess)
    return ()


def _simplest(spec: Spec, theta: Host, slot: int, rates: Host, moving: Sequence[int]) -> Absorber:
    """A constant rate, or one that goes with a parameter that stays as it is."""
    options = {}
    for partner, other in enumerate(spec.slots):
        if partner not in moving and other.domain in (POSITIVE, REAL):
            for power in (1, -1):
                value = other.domain.value(theta[partner])
                options[Absorber(slot, 0.0, partner, power)] = rates / value**power
    options[Absorber(slot, 0.0)] = rates

    def roughness(key: Absorber) -> float:
        """A fixed partner leaves every option constant, but only one a simple fraction."""
        return float(np.abs(options[key] / _fraction(options[key][0]) - 1).max())

    best = min(options, key=lambda key: (not roughness(key) < _MISFIT, key.partner is not None))
    return best._replace(rate=_fraction(options[best][0]))


def _fraction(rate: float) -> float:
    return float(Fraction(np.nan_to_num(rate)).limit_denominator(100))
