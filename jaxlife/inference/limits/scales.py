"""The range of a derived quantity, and so the scale on which its limits are symmetric.

Nothing is known of a function but its values, so it is tried at remote parameters.
"""

import dataclasses
from typing import Annotated, NamedTuple

import numpy as np

from jaxlife._core.arrays import Host, Numbers, namespace, quiet
from jaxlife._core.errors import InputError, one_of, silenced
from jaxlife._core.runtime import float64
from jaxlife.distributions.public.model import Distribution, model_of
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.coordinates import natural, rescaled
from jaxlife.inference.limits.functions import Function, grouped, where_defined

_MOVE, _LOG_FACTORS = 3, (-60, -20, -5, -1, 1, 5, 20, 60)
# Cancellation leaves noise of either sign, which these nudges of the parameters change utterly.
_NUDGES, _REPEATABLE = (1e-7, -2.3e-7, 3.7e-7), 1e-2
_ROUNDING, _MOVED = 1e-12, 1e-9
# Below this log probability, the cdf and the cumulative hazard are the same float.
_LOG_RARE = -40.0


class Scale(NamedTuple):
    """The ends of each element's range. They are 0, 1 or infinite."""

    least: Annotated[Host, "fits ..."]
    greatest: Annotated[Host, "fits ..."]
    # 1 for a probability like sf, which rises with the length of life; -1 for one like cdf; else 0.
    trend: Annotated[Host, "fits ..."]

    def ends(self, value: Host, reach: Host) -> Host:
        """The value moved by `reach`, to first order, along a scale that stays in the range."""
        with quiet():
            survival = np.where(self.trend > 0, value, 1 - value)
            hazard = np.where(self.trend > 0, -np.log(value), -np.log1p(-value))
            moved = np.log(hazard) - self.trend * reach / survival / hazard
            by_odds = value / (value + (1 - value) * np.exp(-reach / value / (1 - value)))
            inside = (value > self.least) & (value < self.greatest)
            return np.select(
                [
                    ~inside,
                    self.trend != 0,
                    self.greatest == 1,
                    (self.least == 0) | (self.greatest == 0),
                ],
                [
                    np.clip(value + reach, self.least, self.greatest),
                    probability(moved, self.trend),
                    by_odds,
                    value * np.exp(reach / value),
                ],
                value + reach,
            )

    def reach(self, value: Host, end: Host) -> Host:
        """The inverse of `ends`."""
        with quiet():
            hazard, other = (
                np.where(self.trend > 0, -np.log(p), -np.log1p(-p)) for p in (value, end)
            )
            odds = np.log(end / value) + np.log((1 - value) / (1 - end))
            return np.select(
                [
                    ~((value > self.least) & (value < self.greatest)),
                    self.trend != 0,
                    self.greatest == 1,
                    (self.least == 0) | (self.greatest == 0),
                ],
                [
                    end - value,
                    -self.trend * np.log(other / hazard) * hazard * np.exp(-hazard),
                    odds * value * (1 - value),
                    value * np.log(end / value),
                ],
                end - value,
            )


def probability(log_cumulative_hazard: Host, trend: Host) -> Host:
    with quiet():
        hazard = np.exp(log_cumulative_hazard)
        return np.where(trend > 0, np.exp(-hazard), -np.expm1(-hazard))


def named_scale(name: str, value: Host) -> Scale:
    ranges = {"log": (0.0, np.inf), "logit": (0.0, 1.0), "identity": (-np.inf, np.inf)}
    least, greatest = ranges[one_of("scale", name, ("auto", *ranges))]
    if ((value < least) | (value > greatest)).any():
        raise InputError(f"The function's value is outside the range of the {name} scale.")
    return Scale(*(np.full(value.shape, number) for number in (least, greatest, 0.0)))


def _moved(spec: Spec, theta: Host, move: Host | float) -> Host:
    """A time is multiplied, as a scale is, so that its unit does not matter."""
    is_time = np.array([[slot.domain.is_signed] for slot in spec.slots])
    return np.where(is_time, theta * np.exp(move), theta + move)


def _probes(spec: Spec, theta: Host) -> list[Host]:
    """Each parameter moved in turn, and then ever longer lives."""
    rows = np.eye(len(theta))[list(spec.order), :, None]
    moved = [_moved(spec, theta, sign * _MOVE * row) for row in rows for sign in (-1, 1)]
    return moved + [rescaled(spec, theta, factor) for factor in _LOG_FACTORS if spec.has_scale]


def _seen_at(spec: Spec, function: Function, probes: Host, value: Host) -> Host:
    """With the probes on a first axis. NaN for a change of sign that is only rounding error."""
    shape = value.shape[1:]
    seen = where_defined(spec, function, probes, shape)
    by_probe = seen.reshape(probes.shape[1] // len(value), *value.shape)
    flipped = (np.sign(by_probe) * np.sign(value) < 0).reshape(seen.shape)
    if (doubted := flipped.any(tuple(range(1, seen.ndim)))).any():
        for nudge in _NUDGES:
            again = seen.copy()
            again[doubted] = where_defined(
                spec, function, _moved(spec, probes[:, doubted], nudge), shape
            )
            seen[flipped & ~np.isclose(again, seen, _REPEATABLE, 0)] = np.nan
    return seen.reshape(by_probe.shape)


def found_scale(spec: Spec, function: Function, theta: Host, value: Host) -> Scale:
    """For the fits in the columns of theta, at which the function has these values."""
    with silenced():
        groups = grouped(_probes(spec, theta))
        seen = np.concatenate([value[None], *(_seen_at(spec, function, g, value) for g in groups)])
    low, high = np.fmin.reduce(seen), np.fmax.reduce(seen)
    positive = (low >= 0) | ((low > -_ROUNDING) & (value >= 0) & (high > 0.5))
    is_probability = positive & (high <= 1 + _ROUNDING)
    trend = np.zeros(value.shape)
    if spec.has_scale:
        by_life = seen[-len(_LOG_FACTORS) :]
        rises = (by_life > np.fmin.accumulate(by_life) + _ROUNDING).any(0)
        falls = (by_life < np.fmax.accumulate(by_life) - _ROUNDING).any(0)
        trend = is_probability * (1.0 * rises - falls)
    greatest = np.select([is_probability, high <= 0], [1.0, 0.0], np.inf)
    return Scale(np.where(positive, 0.0, -np.inf), greatest, trend)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class _Watched(Distribution):
    """Notes the times at which either tail is asked for."""

    times: list[Host] = dataclasses.field(default_factory=list)

    def logcdf(self, x: Numbers) -> Numbers:
        self.times.append(np.ravel(x))
        return super().logcdf(x)

    def logsf(self, x: Numbers) -> Numbers:
        self.times.append(np.ravel(x))
        return super().logsf(x)


class PlainTails(NamedTuple):
    """The elements of a function that are just sf or cdf at fixed times.

    Their limits come from the log of the cumulative hazard, which has digits where a probability
    has rounded to 0 or 1.
    """

    times: Host
    trend: Host  # as in `Scale`; 0 for the other elements

    def log_cumulative_hazard(self, distribution: Distribution) -> Numbers:
        logcdf, logsf = distribution.logcdf(self.times), distribution.logsf(self.times)
        xp, is_rare = namespace(logcdf), logcdf < _LOG_RARE
        with quiet():
            return xp.where(is_rare, logcdf, xp.log(xp.where(is_rare, 1, -logsf)))


def plain_tails(spec: Spec, function: Function, theta: Host, value: Host) -> PlainTails | None:
    """From one fit's coordinates and values."""
    if not ((value >= 0) & (value <= 1)).any():
        return None
    watched = _Watched(model_of(spec), tuple(natural(spec, theta)))
    with float64(), quiet():
        function(watched)
    times = np.concatenate([np.zeros(0), *watched.times])
    if times.size not in (1, value.size):
        return None
    times = np.resize(times, value.shape)
    points = np.hstack([theta[:, None], *_probes(spec, theta[:, None])])
    with silenced():
        seen = where_defined(spec, function, points, value.shape)
    survival = where_defined(spec, lambda d: d.sf(times), points, value.shape)
    is_sf, is_cdf = (
        np.isclose(seen, tail, 0, _ROUNDING, True).all(0) for tail in (survival, 1 - survival)
    )
    # A tail that no probe moves could pass for any function that is as small.
    moves = np.fmax.reduce(survival) - np.fmin.reduce(survival) > _MOVED
    trend = moves * (1.0 * is_sf - is_cdf)
    return PlainTails(times, trend) if trend.any() else None
