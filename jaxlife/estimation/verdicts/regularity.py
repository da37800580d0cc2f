"""Whether the usual large-sample theory holds where an end of a support moves with the parameters.

If the cdf leaves such an end like a power of the distance, the information about the end is finite
only for a power above 2 (Smith, 1985). For a Weibull with a threshold, that power is its shape.
"""

from collections.abc import Iterator

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife.distributions.families import Family
from jaxlife.distributions.law import Law
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.verdicts import thresholds as t

# Evenly spaced, and far enough out for the leading power to show.
_LOG_ODDS = np.array([14.0, 17.0, 20.0])
_NUDGE = 1e-3


def least_power(spec: Spec, theta: Host) -> Host:
    """At any end that moves, of the model or of a component; inf if there is none."""
    spec, least = spec.base, np.full(theta.shape[1], np.inf)
    theta = theta[: len(spec.slots)]
    if not spec.family.has_edges or not theta.size:
        return least
    is_free = np.array([[slot.fixed is None] for slot in spec.slots])
    nudged = theta + _NUDGE * is_free * np.sqrt(np.arange(2, len(theta) + 2))[:, None]
    for family, first in _pieces(spec.family, 0):
        here, beside = (
            Law(family, [d.value(at) for d, at in zip(family.domains, point[first:], strict=False)])
            for point in (theta, nudged)
        )
        with quiet():
            for side, end, moved in zip((-1, 1), here.ends(), beside.ends(), strict=True):
                if np.any(moves := np.isfinite(end) & (end != moved)):
                    least = np.where(moves, np.fmin(least, _power(here, side)), least)
    return least


def is_nonregular(power: Host) -> Host:
    return power < t.REGULAR_POWER


def _pieces(family: Family, first: int, is_whole: bool = True) -> Iterator[tuple[Family, int]]:
    """With their first slots. A component's end is a corner in the density of the whole."""
    if family.has_edges and is_whole:
        yield family, first
    for child in family.children:
        is_hidden = child.general_support.has_upper and not family.general_support.has_upper
        yield from _pieces(child, first, len(family.children) > 1 or is_hidden)
        first += len(child.domains)


def _power(law: Law, side: int) -> Host:
    """From how fast the quantiles close in on the end."""
    along = law.expanded()
    places = along.place_among_failures(side * _LOG_ODDS)
    end = (along.support.lower, along.support.upper)[side > 0]
    gaps = np.abs(np.diff(along.support.time(places, np.where(np.isfinite(end), end, 0))))
    shrinking = np.log(gaps[:, 0] / gaps[:, 1])
    # Quantiles that floats cannot tell from the end close in very fast.
    power = np.where(shrinking > 0, (_LOG_ODDS[1] - _LOG_ODDS[0]) / shrinking, np.inf)
    return np.where(gaps[:, 1] == 0, 0, power)
