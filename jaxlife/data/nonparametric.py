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


def interruption(time: Host, event: Host, entry: Host, weight: Host) -> str:
    """Why late entry spoils the Kaplan-Meier estimate from some time on; empty if it does not."""
    counted = (weight > 0) & (event | (time > entry))
    if not entry[counted].any():
        return ""
    order = np.flatnonzero(counted)[np.argsort(entry[counted])]
    time, event, entry = time[order], event[order], entry[order]
    # Before each unit but the first: the last time at which any earlier one is seen.
    reach, arrival = np.maximum.accumulate(time)[:-1], entry[1:]
    handed_on = (arrival == reach) & np.isin(reach, time[~event])
    emptied = np.flatnonzero((arrival >= reach) & ~handed_on & (time[1:] > reach))
    if not emptied.size:
        return ""
    last, resumed = reach[emptied[0]], arrival[emptied[0]]
    if event[time == last].all():
        return (
            f"The Kaplan-Meier estimate falls to 0 at {last:g}, where every unit at risk fails "
            "before the others enter, and so it ignores all later times."
        )
    return (
        f"No unit is at risk between {last:g} and {resumed:g}, so the Kaplan-Meier estimate "
        "misses any failures there and may be too high from then on."
    )
