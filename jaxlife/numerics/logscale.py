"""Elementary functions on the log scale, accurate and twice differentiable everywhere.

The derivative rules reuse the exponential that the value needed. Every `where` feeds its
unused branch a harmless argument, because reverse mode multiplies that branch by zero.
"""

import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp

from jaxlife._core.arrays import Operand, Traced


def polynomial(x: Traced, coefficients: Sequence[float]) -> Traced:
    """c[0] + c[1] x + ..., as two interleaved chains that a processor can overlap."""
    square = x * x
    halves = []
    for half in (coefficients[0::2], coefficients[1::2]):
        total: Operand = half[-1]
        for coefficient in reversed(half[:-1]):
            total = total * square + coefficient
        halves.append(total)
    return halves[0] + x * halves[1]


def with_derivative(
    derivative: Callable[[Traced], Traced],
) -> Callable[[Callable[[Traced], Traced]], Callable[[Traced], Traced]]:
    def decorate(function: Callable[[Traced], Traced]) -> Callable[[Traced], Traced]:
        wrapped = jax.custom_jvp(function)
        wrapped.defjvp(lambda x, dx: (jitted(*x), derivative(*x) * dx[0]))
        # So it is traced and differentiated once, however many formulas use it.
        jitted: Callable[[Traced], Traced] = jax.jit(wrapped)
        return jitted

    return decorate


def log_epsilon(like: Traced) -> float:
    return math.log(jnp.finfo(jnp.result_type(like)).eps)


def _logistic_parts(z: Traced) -> tuple[Traced, Traced]:
    small = jnp.exp(-jnp.abs(z))
    return small, 1 / (1 + small)


def _logistic_density(z: Traced) -> Traced:
    small, reciprocal = _logistic_parts(z)
    return small * reciprocal * reciprocal


@with_derivative(lambda z: -jnp.tanh(z / 2) * logistic_density(z))
def logistic_density(z: Traced) -> Traced:
    return _logistic_density(z)


@with_derivative(logistic_density)
def sigmoid(z: Traced) -> Traced:
    small, reciprocal = _logistic_parts(z)
    return jnp.where(z > 0, 1, small) * reciprocal


@with_derivative(logistic_density)
def _softplus_excess_slope(z: Traced) -> Traced:
    small, reciprocal = _logistic_parts(z)
    return jnp.where(z > 0, -small, small) * reciprocal


@with_derivative(_softplus_excess_slope)
def _softplus_excess(z: Traced) -> Traced:
    """softplus(z) less the larger of z and 0, where a tie counts as 0 being larger."""
    return jnp.log1p(jnp.exp(-jnp.abs(z)))


@with_derivative(sigmoid)
def softplus(z: Traced) -> Traced:
    return jnp.maximum(z, 0) + jnp.log1p(jnp.exp(-jnp.abs(z)))


@with_derivative(lambda z: -logistic_density(z))
def _falling_sigmoid(z: Traced) -> Traced:
    small, reciprocal = _logistic_parts(z)
    return jnp.where(z > 0, small, 1) * reciprocal


@with_derivative(_falling_sigmoid)
def log_sigmoid(z: Traced) -> Traced:
    return jnp.minimum(z, 0) - jnp.log1p(jnp.exp(-jnp.abs(z)))


def logaddexp(a: Traced, b: Traced) -> Traced:
    gap = a - b
    larger = jnp.where(gap > 0, a, b)
    return jnp.where(jnp.isinf(larger), larger, larger + _softplus_excess(gap))


# exp(-gap) is 0 to within the least float.
_NO_SHARE = 700.0


def log_shares(a: Traced, b: Traced) -> tuple[Traced, Traced]:
    """Of exp(a) and exp(b) in their sum. A share too small to count passes on no derivative."""
    apart = (jnp.abs(a - b) > _NO_SHARE) | (jnp.maximum(a, b) == -jnp.inf)
    gap, first = jnp.where(apart, 0, a - b), a > b
    return (
        jnp.where(apart, jnp.where(first, 0, -jnp.inf), log_sigmoid(gap)),
        jnp.where(apart, jnp.where(first, -jnp.inf, 0), log_sigmoid(-gap)),
    )


def log_sum(a: Traced, b: Traced) -> Traced:
    """As `logaddexp`, where the smaller may be so small that its derivatives have overflowed."""
    larger = jnp.where(a > b, a, b)
    apart = (jnp.abs(a - b) > _NO_SHARE) | jnp.isinf(jnp.maximum(a, b))
    return larger + jnp.where(apart, 0, _softplus_excess(jnp.where(apart, 0, a - b)))


_EXPREL = [1 / math.factorial(k + 1) for k in range(10)]
_EXPREL_RANGE = 0.1
_NEG_LOG1M = [1 / (k + 1) for k in range(8)]
_NEG_LOG1M_RANGE = 0.01


def _one_minus_exp(h: Traced) -> tuple[Traced, Traced, Traced]:
    """exp(-h), whether h is small, and 1 - exp(-h), divided by h where it is."""
    survival = jnp.exp(-h)
    small = h < _EXPREL_RANGE
    return survival, small, jnp.where(small, polynomial(-h, _EXPREL), 1 - survival)


@with_derivative(jnp.exp)
def expm1(x: Traced) -> Traced:
    """As `jnp.expm1`, at half the cost, and with a derivative that is accurate far below 0."""
    return jnp.where(jnp.abs(x) < _EXPREL_RANGE, x * polynomial(x, _EXPREL), jnp.exp(x) - 1)


def _log_near_one(log_value: Traced, complement: Traced) -> Traced:
    series = -complement * polynomial(complement, _NEG_LOG1M)
    return jnp.where(complement < _NEG_LOG1M_RANGE, series, log_value)


@with_derivative(lambda x: (slope := _log1mexp_slope(x)) * (1 - slope))
def _log1mexp_slope(x: Traced) -> Traced:
    survival, small, part = _one_minus_exp(-x)
    return -survival / jnp.where(small, -x * part, part)


@with_derivative(_log1mexp_slope)
def log1mexp(x: Traced) -> Traced:
    """log(1 - exp(x)) for x <= 0."""
    survival, small, part = _one_minus_exp(-x)
    return _log_near_one(jnp.log(jnp.where(small, -x * part, part)), survival)


def _finite_exp(eta: Traced) -> Traced:
    # exp(-h) is exactly zero long before this; the bound only keeps 0 * h from being NaN.
    h = jnp.exp(eta)
    return jnp.where(h > 1e4, 1e4, h)


def _log_gumbel_cdf_curvature(eta: Traced) -> Traced:
    slope = _log_gumbel_cdf_slope(eta)
    return slope * (1 - _finite_exp(eta) - slope)


@with_derivative(_log_gumbel_cdf_curvature)
def _log_gumbel_cdf_slope(eta: Traced) -> Traced:
    h = _finite_exp(eta)
    survival, small, part = _one_minus_exp(h)
    return survival * jnp.where(small, 1, h) / part


@with_derivative(_log_gumbel_cdf_slope)
def log_gumbel_cdf(eta: Traced) -> Traced:
    """log(1 - exp(-exp(eta))), which is eta itself where exp(eta) underflows."""
    survival, small, part = _one_minus_exp(_finite_exp(eta))
    return _log_near_one(jnp.log(part) + jnp.where(small, eta, 0), survival)


def log_neg_log(log_p: Traced, log_q: Traced) -> Traced:
    """log(-log p), given q = 1 - p too: where log p rounds to zero, log q is the answer."""
    negligible = log_q < log_epsilon(log_q) - 1
    return jnp.where(negligible, log_q, jnp.log(jnp.where(negligible, 1, -log_p)))


def complementary(log_p: Traced, log_q: Traced) -> tuple[Traced, Traced]:
    """Two log probabilities that sum to one, the larger recomputed from the smaller."""
    p_is_smaller = log_p < log_q
    larger = log1mexp(jnp.where(p_is_smaller, log_p, log_q))
    return jnp.where(p_is_smaller, log_p, larger), jnp.where(p_is_smaller, larger, log_q)


# log(sinh(y/2) / (y/2)) / y^2, in powers of y^2: B_2k / (2k (2k)!).
_BERNOULLI = [1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6, -3617 / 510]
_LOG_SINHC = [b / (2 * k * math.factorial(2 * k)) for k, b in enumerate(_BERNOULLI, 1)]
STIRLING = [b / (2 * k * (2 * k - 1)) for k, b in enumerate(_BERNOULLI, 1)]


@jax.jit
def log_exprel(y: Traced) -> Traced:
    """log((exp(y) - 1) / y), smooth through y = 0."""
    small = jnp.abs(y) < 0.5
    near, far = jnp.where(small, y, 0), jnp.where(small, 1, jnp.abs(y))
    series = near / 2 + near * near * polynomial(near * near, _LOG_SINHC)
    return jnp.where(small, series, jnp.where(y > 0, far, 0) + jnp.log((1 - jnp.exp(-far)) / far))


_EXP_REMAINDER = [1 / math.factorial(k + 2) for k in range(12)]


@jax.jit
def exp_remainder(v: Traced) -> Traced:
    """(exp(v) - 1 - v) / v^2, smooth through v = 0."""
    small = jnp.abs(v) < 0.25
    near, far = jnp.where(small, v, 0), jnp.where(small, 1, v)
    direct = (jnp.exp(far) - 1 - far) / (far * far)
    return jnp.where(small, polynomial(near, _EXP_REMAINDER), direct)


@jax.jit
def exp_excess(v: Traced) -> Traced:
    """exp(v) - 1 - v."""
    small = jnp.abs(v) < 0.25
    near = jnp.where(small, v, 0)
    series = near * near * polynomial(near, _EXP_REMAINDER)
    return jnp.where(small, series, jnp.exp(v) - 1 - jnp.where(jnp.isposinf(v), 0, v))


_LOG1P_REMAINDER = [(-1) ** k / (k + 2) for k in range(12)]


@jax.jit
def log1p_remainder(y: Traced) -> Traced:
    """(y - log(1 + y)) / y^2, smooth through y = 0."""
    small = jnp.abs(y) < 0.05
    near, far = jnp.where(small, y, 0), jnp.where(small, 1, y)
    return jnp.where(small, polynomial(near, _LOG1P_REMAINDER), (1 - jnp.log1p(far) / far) / far)


@jax.jit
def log_expm1_exp(eta: Traced) -> Traced:
    """log(exp(exp(eta)) - 1)."""
    return jnp.exp(eta) + log_gumbel_cdf(eta)


@jax.jit
def log_softplus(z: Traced) -> Traced:
    return log_neg_log(-softplus(z), log_sigmoid(z))
