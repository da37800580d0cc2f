"""Schedules of inspection for units whose overlapping intervals do not show the whole of theirs.

A unit keeps the one or two inspections that bound its own interval. Earlier and later ones follow
at gaps that other units had at about the same age. No schedule depends on the new lifetime, so the
censoring of a replicate is never informative, even if the real schedules were of another kind.
"""

import math
from typing import NamedTuple

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife.data.rows import Rows
from jaxlife.distributions.law import Law
from jaxlife.estimation.windows import log_between, point_at

# After so many inspections in one direction, the rest are evenly spaced.
_MOST_STEPS = 40
# The rarest gaps would get nearly all the weight, so this share of them count as equally rare.
_RAREST = 0.05
_LEAST_CHANCE = 1e-6
# Sums of gaps miss a common date of inspection by no more than this share of it.
_SAME_TIME = 1e-9


class _Gaps(NamedTuple):
    """From one inspection to the next in one direction; inf where there was no other."""

    age: Host  # at the inspection from which each gap runs, in order
    length: Host
    cumulative: Host  # of the weights

    @staticmethod
    def of(age: Host, length: Host, log_chance: Host) -> "_Gaps":
        """A gap is seen only if its unit fails in it, so each is weighted by 1 / that chance."""
        if not age.size:
            return _Gaps(np.zeros(1), np.array([np.inf]), np.array([0.0, 1.0]))
        order, chance = np.argsort(age, kind="stable"), np.fmax(np.exp(log_chance), _LEAST_CHANCE)
        weight = 1 / np.maximum(chance, np.quantile(chance, _RAREST))
        return _Gaps(age[order], length[order], np.append(0, np.cumsum(weight[order])))

    def near(self, age: Host, uniform: Host) -> Host:
        """Drawn from all the gaps at that age, with the nearest others if those are few."""
        first, last = np.searchsorted(self.age, age), np.searchsorted(self.age, age, "right")
        spare = np.maximum(math.isqrt(len(self.age)) - (last - first) + 1, 0) // 2
        first, last = np.maximum(first - spare, 0), np.minimum(last + spare, len(self.age))
        low, high = self.cumulative[first], self.cumulative[last]
        chosen = np.searchsorted(self.cumulative, low + uniform * (high - low)) - 1
        return self.length[np.clip(chosen, first, last - 1)]


class Schedules(NamedTuple):
    start: Host  # of each unit's own interval
    end: Host  # inf if it was not inspected again
    entry: Host
    forward: _Gaps
    backward: _Gaps
    lengths: Host  # of the intervals that have two ends, of which there must be some
    dates: Host  # every time of inspection in the data

    @staticmethod
    def of(units: Rows, law: Law) -> "Schedules":
        start = np.maximum(units.lower, units.entry)
        end = np.where(units.upper < units.truncated_above, units.upper, np.inf)
        low, high = point_at(law, start), point_at(law, end)
        inspected, length = units.lower < units.upper, end - start
        # The wait for a first inspection is no gap between two.
        follows, bounded = inspected & (start > units.entry), inspected & (end < np.inf)
        with quiet():
            chance = log_between(low, high)
            forward = _Gaps.of(start[follows], length[follows], (chance - low.logsf)[follows])
            back = np.where(follows, length, np.inf)
            backward = _Gaps.of(end[bounded], back[bounded], (chance - high.logcdf)[bounded])
        lengths = length[bounded]
        dates = np.unique(np.concatenate([start, units.upper]))
        return Schedules(start, end, units.entry, forward, backward, lengths, dates)

    def around(self, times: Host, generator: np.random.Generator) -> tuple[Host, Host]:
        """The inspections before and after each unit's new time of failure."""
        lower, upper = self.start.copy(), self.end.copy()
        for _ in range(_MOST_STEPS):
            later = np.flatnonzero(times > upper)
            earlier = np.flatnonzero((times <= lower) & (lower > self.entry))
            if not later.size and not earlier.size:
                break
            lower[later], upper[earlier] = upper[later], lower[earlier]
            ahead = self.forward.near(lower[later], generator.random(later.size))
            behind = self.backward.near(upper[earlier], generator.random(earlier.size))
            upper[later] = self._on_dates(lower[later] + ahead)
            lower[earlier] = np.maximum(
                self._on_dates(upper[earlier] - behind), self.entry[earlier]
            )
        rest = np.flatnonzero((times > upper) | ((times <= lower) & (lower > self.entry)))
        gap, reached = (
            generator.choice(self.lengths, rest.size),
            np.where(times > upper, upper, lower)[rest],
        )
        end = reached + gap * np.ceil((times[rest] - reached) / gap)
        lower[rest] = np.maximum(self._on_dates(end - gap), self.entry[rest])
        upper[rest] = self._on_dates(end)
        return lower, upper

    def _on_dates(self, times: Host) -> Host:
        slack = _SAME_TIME * np.abs(times)
        with quiet():
            date = self.dates.take(np.searchsorted(self.dates, times - slack), mode="clip")
            return np.where(np.abs(date - times) < slack, date, times)
