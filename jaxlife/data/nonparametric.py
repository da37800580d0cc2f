"""The Kaplan-Meier estimate, with late entry and weights."""

from typing import NamedTuple

import numpy as np

from jaxlife._core.arrays import Host


class Steps(NamedTuple):
    time: Host
    survival: Host  # just after each time

    @property
    def before(self) -> Host:
        return np.append(1.0, self.survival)[:-1]


def _weight_below(points: Host, weight: Host, times: Host, side: str = "left") -> Host:
    order = np.argsort(points)
    return np.append(0, np.cumsum(weight[order]))[np.searchsorted(points[order], times, side)]  # type: ignore[call-overload]


def kaplan_meier(time: Host, event: Host, entry: Host, weight: Host) -> Steps:
    """A unit is at risk from just after its entry up to and including its time."""
    # One that fails as it enters was at risk then.
    entry = np.where(event & (entry == time), np.nextafter(entry, -np.inf), entry)
    counted = event & (weight > 0)
    times, group = np.unique(time[counted], return_inverse=True)
    at_risk = _weight_below(entry, weight, times) - _weight_below(time, weight, times)
    hazard = np.minimum(np.bincount(group, weight[counted], len(times)) / at_risk, 1)
    return Steps(times, np.cumprod(1 - hazard))
