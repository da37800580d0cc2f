"""Pieces of the log gamma function that keep their accuracy for tiny and huge arguments."""

import math

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Traced
from jaxlife.numerics.logscale import STIRLING, polynomial

HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)

# Stirling's series reaches rounding error from here on.
_SHIFT = 10


def stirling_series(reciprocal: Traced) -> Traced:
    """`stirling_error(1 / reciprocal)` for a reciprocal of at most 0.1."""
    return reciprocal * polynomial(reciprocal * reciprocal, STIRLING)


@jax.jit
def stirling_error(a: Traced) -> Traced:
    """log Gamma(a) less Stirling's approximation, (a - 1/2) log a - a + log(2 pi) / 2."""
    large = a >= _SHIFT
    low = jnp.where(large, 1, a)
    shifted = low + _SHIFT
    rising = math.prod(low + i for i in range(1, _SHIFT))
    recurrence = (shifted - 0.5) * jnp.log(shifted) - (low + 0.5) * jnp.log(low) - jnp.log(rising)
    series = stirling_series(1 / jnp.where(large, a, shifted))
    return series + jnp.where(large, 0, recurrence - _SHIFT)


@jax.jit
def log_gamma_ratio(b: Traced, a: Traced) -> Traced:
    """log(Gamma(b + a) / Gamma(b)), with full relative accuracy as a goes to 0."""
    shifted = b + _SHIFT
    growth = jnp.log1p(a / shifted)
    powers = np.arange(1, 2 * len(STIRLING), 2.0)
    terms = jnp.exp(-powers * jnp.log(shifted)[..., None]) * jnp.expm1(-powers * growth[..., None])
    steps = jnp.log1p(a[..., None] / (b[..., None] + np.arange(float(_SHIFT))))
    leading = (shifted - 0.5) * growth + a * (jnp.log(shifted + a) - 1)
    return leading + (terms * np.array(STIRLING)).sum(-1) - steps.sum(-1)
