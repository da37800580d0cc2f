"""Turnbull's estimate: the innermost intervals of a sample, and the mass in each."""

from typing import NamedTuple

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife.data.columns import Columns
from jaxlife.data.lifetimes import Lifetimes, has_intervals, is_truncated_above
from jaxlife.data.masses import TOLERANCE, Flaw, Runs, cumulative, maximised

# The order of the ends that share a time: the entry of a unit that fails as it enters, the left
# end of an exact failure, any right end, and a left end that leaves its time out.
_EARLY_ENTRY, _EXACT, _RIGHT, _OPEN = range(_PLACES := 4)


class Innermost(NamedTuple):
    """The intervals that have mass, each (lower, upper] or one time, given the widest window."""

    lower: Host
    upper: Host
    mass: Host
    entry: float
    truncated_above: float
    loglik: float
    converged: bool
    flaw: str  # why the likelihood has no single maximum; empty if it has one

    @property
    def survival(self) -> Host:
        """Just after each interval."""
        return np.append(self.before[1:], 0)

    @property
    def before(self) -> Host:
        return np.minimum(np.cumsum(self.mass[::-1])[::-1], 1)

    @property
    def doubt(self) -> str:
        if self.flaw or self.converged:
            return self.flaw
        return (
            "The Turnbull estimate has not converged. Under truncation that may mean that the "
            "likelihood has no maximum."
        )


def needs_turnbull(data: Lifetimes) -> bool:
    """Whether these data have no Kaplan-Meier estimate."""
    return has_intervals(data) or is_truncated_above(data) or not (data.lower > 0).any()


def innermost(columns: Columns[Host], tolerance: float = TOLERANCE) -> Innermost:
    """Of one sample."""
    lower, upper, entry, weight, limit = columns.within_windows()
    start = np.maximum(lower, entry)
    rows = (weight > 0) & ((start > entry) | (upper < limit))
    rows = rows if rows.any() else weight > 0
    times, rank = np.unique([c[rows] for c in (start, upper, entry, limit)], return_inverse=True)
    left, right, opening, closing = _PLACES * rank.reshape(4, -1)
    opening = opening + np.where(opening == right, _EARLY_ENTRY, _RIGHT)
    left, right = left + np.where(left == right, _EXACT, _OPEN), right + _RIGHT
    # Mass does better just outside a window than inside, so windows end intervals too (Frydman).
    ends = np.unique(np.concatenate([left, right, opening, closing + _OPEN]))
    is_left = np.isin(ends % _PLACES, (_EXACT, _OPEN))
    place = np.flatnonzero(is_left[:-1] & ~is_left[1:])
    lefts, rights = ends[place], ends[place + 1]
    seen, windows = (
        Runs(np.searchsorted(lefts, first), np.searchsorted(rights, last, "right"), weight[rows])
        for first, last in ((left, right), (opening, closing + _RIGHT))
    )
    kept = seen.reach(len(place))
    seen, windows = seen.among(kept), windows.among(kept)
    lows, highs = times[lefts[kept] // _PLACES], times[rights[kept] // _PLACES]
    mass, converged, flaw, (first, last) = maximised(seen, windows, len(lows), tolerance)
    with quiet():
        total = cumulative(mass)
        loglik = float(seen.weight @ np.log(seen.sums(total) / windows.sums(total)))
    return Innermost(
        lows[mass > 0],
        highs[mass > 0],
        mass[mass > 0],
        float(entry[rows].min()),
        float(limit[rows].max()),
        np.nan if flaw and flaw != Flaw.UNWATCHED else loglik,
        converged,
        _WORDING[flaw].format(low=lows[first], high=highs[last]) if flaw else "",
    )


_WORDING = {
    Flaw.ENDS_EARLY: (
        "The Turnbull estimate of survival falls to 0 by {high:g}, since no unit that entered "
        "before then is seen to outlive it. So the likelihood has no maximum, and the estimate "
        "ignores all later times."
    ),
    Flaw.STARTS_LATE: (
        "The Turnbull estimate has no mass before {low:g}, since no unit that could have been seen "
        "after then is known to have failed earlier. So the likelihood has no maximum, and the "
        "estimate ignores all earlier times."
    ),
    Flaw.UNWATCHED: (
        "No unit is watched between {low:g} and {high:g}, so the Turnbull estimate is not unique. "
        "It puts no mass there."
    ),
    Flaw.ABSORBING: (
        "Every unit that could have been seen to fail from {low:g} to {high:g} may have done so. "
        "So the likelihood has no maximum, and rises as all the mass goes there. The Turnbull "
        "estimate leaves out such times and their units."
    ),
    Flaw.UNLINKED: (
        "The units that failed from {low:g} to {high:g} could not have been seen at any other time "
        "of failure. So the Turnbull estimate does not exist or is not unique, and the mass of "
        "those times is arbitrary."
    ),
}
