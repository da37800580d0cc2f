"""A distribution given that the unit fails inside a window of time, accurately in both tails."""

from typing import Any, NamedTuple

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife.distributions.law import Law


class Point(NamedTuple):
    logcdf: Any
    logsf: Any


def log_between(low: Point, high: Point) -> Host:
    """log(F(high) - F(low)), and -inf unless `high` is the later."""
    with quiet():
        gap = (low.logcdf - low.logsf) - (high.logcdf - high.logsf)
        return np.where(gap < 0, high.logcdf + low.logsf + np.log(-np.expm1(gap)), -np.inf)


def point_at(law: Law, time: Host | float) -> Point:
    """At inf every unit has failed, even one that is cured."""
    is_finite = np.isfinite(time)
    if not np.any(is_finite & ((time != 0) | (not law.family.has_plain_support))):
        # The ends of an open window need no call to the device.
        logcdf, logsf = np.full(law.shape, -np.inf), np.zeros(law.shape)
    else:
        with quiet():
            logcdf, logsf = law.at_time(np.where(is_finite, time, 1.0), "logcdf", "logsf")
    return Point(np.where(is_finite, logcdf, 0), np.where(is_finite, logsf, -np.inf))


class Window(NamedTuple):
    """Its ends may be arrays, with one window for each unit."""

    law: Law
    low: Point
    high: Point

    @staticmethod
    def of(law: Law, entry: Host | float, truncated_above: Host | float) -> "Window":
        return Window(law, point_at(law, entry), point_at(law, truncated_above))

    @property
    def log_mass(self) -> Host:
        return log_between(self.low, self.high)

    def failing(self) -> "Window":
        """Without the units that never fail."""
        is_open, ends = (
            self.high.logsf == -np.inf,
            zip(self.law.at_infinity(), self.high, strict=True),
        )
        return self._replace(high=Point(*(np.where(is_open, *pair) for pair in ends)))

    @property
    def cured(self) -> Host:
        """The share of the window's units that never fail."""
        with quiet():
            share = np.exp(self.law.at_infinity()[1] - self.low.logsf)
        return np.where(self.high.logsf == -np.inf, share, 0)

    def at(self, point: Point) -> Point:
        """The tails, given the window, at a point inside it."""
        with quiet():
            sides = log_between(self.low, point), log_between(point, self.high)
            return Point(*(np.minimum(side - self.log_mass, 0) for side in sides))

    def log_quantile_at_odds(self, log_odds: Host) -> Host:
        with quiet():
            before, after = -np.logaddexp(0, -log_odds), -np.logaddexp(0, log_odds)
            logcdf, logsf = (
                np.logaddexp(low + after, high + before)
                for low, high in zip(self.low, self.high, strict=True)
            )
            found: Host = self.law.log_quantile_at_odds(logcdf - logsf)
        return found


def log_odds_of(share: Host) -> Host:
    """Finite even for a uniform draw that has rounded to 1."""
    return np.log(share) - np.log(np.maximum(1 - share, np.finfo(float).epsneg))
