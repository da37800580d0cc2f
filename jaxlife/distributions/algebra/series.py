"""Taylor series at 0, for formulas whose leading terms cancel."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxlife._core.arrays import Traced
from jaxlife.distributions.algebra.nodes import Node, make
from jaxlife.numerics import logscale as ls

_TERMS = 40


class Series(NamedTuple):
    coefficients: tuple[float, ...]
    function: Callable[[Traced], Traced]

    def first_from(self, order: int) -> int:
        return next(k for k in range(order, _TERMS) if self.coefficients[k])

    def derivative(self) -> "Series":
        coefficients = tuple(k * c for k, c in enumerate(self.coefficients))[1:]
        return Series(coefficients, lambda u: jax.jvp(self.function, (u,), (jnp.ones_like(u),))[1])


def _series(coefficient: Callable[[int], float], function: Callable[[Traced], Traced]) -> Series:
    return Series((0.0, *map(coefficient, range(1, _TERMS + 1))), function)


def _odd(k: int) -> int:
    return k % 2 * (-1) ** (k // 2)


SERIES = {
    "expm1": _series(lambda k: 1 / math.factorial(k), jnp.expm1),
    "log1p": _series(lambda k: (-1) ** (k + 1) / k, lambda u: jnp.log1p(jnp.maximum(u, -1))),
    "sin": _series(lambda k: _odd(k) / math.factorial(k), jnp.sin),
    "atan": _series(lambda k: _odd(k) / k, jnp.arctan),
    "erf": _series(
        lambda k: 2 * _odd(k) / (math.sqrt(math.pi) * k * math.factorial(k // 2)), jax.lax.erf
    ),
}
# Within this distance of 0, so many terms reach rounding error in every series.
_RADIUS, _USED = 0.2, 23


def series_tail(name: str, order: int, u: Node) -> Node:
    """The function less its terms below `order`."""
    return make("tail", [u], data=(name, SERIES[name].first_from(order)))


def over_first_term(series: Series, order: int, u: Traced) -> Traced:
    """The function less its terms below `order`, divided by u^order."""
    small = jnp.abs(u) < _RADIUS
    near, far = jnp.where(small, u, 0), jnp.where(small, 0.5, u)
    rest = series.function(far)
    for coefficient in series.coefficients[:order]:
        rest = (rest - coefficient) / far
    return jnp.where(small, ls.polynomial(near, series.coefficients[order : order + _USED]), rest)
