"""What is read off a set of draws, which lie along the last axis."""

import math
from typing import Annotated

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife._core.errors import InputError
from jaxlife.distributions.spec import Spec
from jaxlife.inference.bayes.chains import efficiency
from jaxlife.inference.limits.functions import Function, are_valid, on_host, where_defined
from jaxlife.inference.limits.intervals import Confidence

# An average is doubtful if one value accounts for this share of its variance, or for so many
# draws' worth if that is more.
_DOMINANT_SHARE, _DOMINANT_DRAWS = 0.25, 100
# An expected loss is doubtful if it rests on fewer effective draws than this.
_LEAST_WEIGHTED_DRAWS = 50
_AT_ONCE, _SAME = 2048, 1e-7


def derived(spec: Spec, function: Function, theta: Annotated[Host, "slots draws"]) -> Host:
    """The function at each draw, along the last axis; NaN where it has no value."""
    # A rejected proposal repeats a draw.
    is_new = np.append(True, (theta[:, 1:] != theta[:, :-1]).any(0))
    theta = theta[:, is_new]
    if not (valid := np.flatnonzero(are_valid(spec, theta))).size:
        return np.full(len(is_new), np.nan)
    with quiet():
        spots = valid[[0, len(valid) // 2]]
        expected = np.array([on_host(spec, function, theta[:, spot]) for spot in spots])
        found = _in_bulk(spec, function, theta, expected.shape[1:])
    if found is None or not np.allclose(found[spots], expected, _SAME, 0, True):
        found = where_defined(spec, function, theta, expected.shape[1:])
    return np.moveaxis(found[np.cumsum(is_new) - 1], 0, -1)


def _in_bulk(spec: Spec, function: Function, theta: Host, shape: tuple[int, ...]) -> Host | None:
    """With long arrays for parameters; None if the function does not take them."""
    count, stacked = theta.shape[1], theta.reshape(*theta.shape, *[1] * len(shape))
    parts = np.array_split(stacked, np.clip(-(-count * math.prod(shape) // _AT_ONCE), 1, count), 1)
    try:
        found = np.concatenate([on_host(spec, function, part) for part in parts])
    except (TypeError, ValueError, IndexError, ArithmeticError):
        return None
    return found if found.shape == (count, *shape) else None


def quantile(ordered: Host, share: float) -> Host:
    """Of sorted draws, which may be infinite."""
    place = share * (ordered.shape[-1] - 1)
    low, high = ordered[..., int(np.floor(place))], ordered[..., int(np.ceil(place))]
    with quiet():
        found = np.where(np.isinf(low) | (low == high), low, low + (high - low) * (place % 1))
    return np.where(np.isnan(ordered[..., -1]), np.nan, found)


def equal_tailed(
    ordered: Host, confidence: Confidence, least: Host, greatest: Host
) -> tuple[Host, Host]:
    low, high = quantile(ordered, confidence.risk), quantile(ordered, 1 - confidence.risk)
    return confidence.kept(low, high, least, greatest)


def shortest(ordered: Host, level: float) -> tuple[Host, Host]:
    """The shortest interval that holds this share of the sorted draws."""
    count = ordered.shape[-1]
    inside = min(int(np.ceil(level * count)), count)
    lows, highs = ordered[..., : count - inside + 1], ordered[..., inside - 1 :]
    with quiet():
        best = np.where(lows == highs, 0, highs - lows).argmin(-1)[..., None]
    low, high = (np.take_along_axis(ends, best, -1)[..., 0] for ends in (lows, highs))
    is_known = ~np.isnan(ordered[..., -1])
    return np.where(is_known, low, np.nan), np.where(is_known, high, np.nan)


def moments(values: Host) -> tuple[Host, Host]:
    """The mean and the standard deviation."""
    with quiet():
        mean = values.mean(-1)
        gaps = values - mean[..., None]
        return mean, np.sqrt(np.vecdot(gaps, gaps) / (values.shape[-1] - 1))


def has_heavy_tail(values: Host) -> Host:
    """Whether so few draws make up the variance that it, and the mean, may not exist."""
    with quiet():
        squares = (values - values.mean(-1, keepdims=True)) ** 2
        largest, share = squares.max(-1), max(_DOMINANT_SHARE, _DOMINANT_DRAWS / values.shape[-1])
        # A rejected proposal repeats a draw, and all its copies count as one value.
        own = largest * (squares == largest[..., None]).sum(-1)
        is_even = (own <= share * squares.sum(-1)) | (squares.min(-1) == largest)
    return ~(is_even & np.isfinite(largest)) & ~np.isnan(values).any(-1)


def under_loss(values: Host, loss: str, c: float) -> tuple[Host, Host]:
    """The Bayes estimate under "linex" or "entropy" loss, and whether few draws decide it."""
    if loss == "entropy" and (values < 0).any():
        raise InputError("The entropy loss is only defined for a quantity that is positive.")
    with quiet():
        exponents = -c * (values if loss == "linex" else np.log(values))
        top = exponents.max(-1)
        found = -(top + np.log1p(np.expm1(exponents - top[..., None]).mean(-1))) / c
        count = values.shape[-1]
        is_firm = efficiency(exponents) * count >= min(_LEAST_WEIGHTED_DRAWS, count / 10)
        return found if loss == "linex" else np.exp(found), ~is_firm
