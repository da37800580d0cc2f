"""Points that fill a cube evenly, with no randomness."""

import itertools
import math

import numpy as np

from jaxlife._core.arrays import Host


def spread_evenly(count: int, dimensions: int) -> Host:
    """A Kronecker sequence in (-1, 1), (dimensions, count), that begins at the centre."""
    primes = (n for n in itertools.count(2) if all(n % d for d in range(2, math.isqrt(n) + 1)))
    strides = np.sqrt(list(itertools.islice(primes, dimensions)))
    return 2 * ((0.5 + np.outer(strides, np.arange(count))) % 1) - 1
