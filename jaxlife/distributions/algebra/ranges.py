"""Interval arithmetic, by which the sign of an expression is proved and never guessed."""

import math
from collections.abc import Callable, Iterable
from typing import TypeAlias

import numpy as np

from jaxlife._core.arrays import quiet

Range: TypeAlias = tuple[float, float]

ANY: Range = (-math.inf, math.inf)
NONNEGATIVE: Range = (0.0, math.inf)


def total(ranges: Iterable[Range]) -> Range:
    lows, highs = zip(*ranges, strict=True)
    low, high = sum(lows), sum(highs)
    return -math.inf if math.isnan(low) else low, math.inf if math.isnan(high) else high


def times(a: Range, b: Range) -> Range:
    corners = [0.0 if 0 in (p, q) else p * q for p in a for q in b]
    return min(corners), max(corners)


def through(function: Callable[[float], float], a: Range) -> Range:
    """For a monotone function."""
    with quiet():
        ends = [float(function(end)) for end in a]
    return ANY if any(map(math.isnan, ends)) else (min(ends), max(ends))


def logarithm(a: Range) -> Range:
    """A negative argument counts as 0, as it does beyond the end of a support."""
    return through(np.log, (max(a[0], 0.0), max(a[1], 0.0)))


def magnitude(a: Range) -> Range:
    return max(0.0, a[0], -a[1]), max(0.0, -a[0], a[1])


def real_power(base: Range, exponent: Range) -> Range:
    return through(np.exp, times(exponent, logarithm(base)))


def whole_power(base: Range, exponent: int) -> Range:
    if exponent == 1:
        return base
    size = through(lambda end: np.float64(end) ** exponent, magnitude(base))
    if exponent % 2 == 0 or base[0] >= 0:
        return size
    return (-size[1], -size[0]) if base[1] <= 0 else ANY


def same_sign(a: Range) -> Range:
    return 0.0 if a[0] >= 0 else -math.inf, 0.0 if a[1] <= 0 else math.inf
