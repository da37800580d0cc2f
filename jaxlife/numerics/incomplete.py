"""Tails of the gamma, beta and normal laws, on the log scale and differentiable to any order.

The logarithm of a gamma variate and the logit of a beta variate have log-concave densities.
The tail that leads away from the mode is the density times the integral of exp(-drop(u)) over
u > 0, where `drop` is convex and starts at 0. One Gauss-Legendre rule, stretched to where the
integrand has died out, gives that integral for every shape. So there is no iteration that slows
down at large shapes, and autodiff goes straight through.

A shape below 1 makes a tail too long for that rule, and so near 1 that its complement would be
lost. There the pure power is taken out in closed form and only the rest is integrated.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Host, Traced
from jaxlife.numerics import logscale as ls
from jaxlife.numerics.gammas import HALF_LOG_2PI, log_gamma_ratio, stirling_error, stirling_series
from jaxlife.numerics.jets import node_sum

_NEGLIGIBLE_DROP = 38.0


def _crowded_rule(count: int, crowding: float) -> tuple[Host, Host]:
    """A rule on (0, 1) with more nodes near 0, where the integrand has its finest features."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    stretched = crowding * (nodes + 1) / 2
    scale = math.sinh(crowding)
    return np.sinh(stretched) / scale, weights * crowding / 2 * np.cosh(stretched) / scale


_NODES, _WEIGHTS = _crowded_rule(32, 2.5)


class LogTails(NamedTuple):
    """Logs of a density, its two tails, and the density over the product of the tails."""

    density: Traced
    lower: Traced
    upper: Traced
    odds_slope: Traced


def both_tails(is_lower: Traced, density: Traced, tail: Traced, mills: Traced) -> LogTails:
    """`mills` is log(tail / density), which stays accurate where both are minute."""
    # Where the tail underflows its derivatives may overflow, and must not reach its complement.
    gone = tail < -800
    other = jnp.where(gone, 0, ls.log1mexp(jnp.where(gone, -1, tail)))
    lower, upper = jnp.where(is_lower, tail, other), jnp.where(is_lower, other, tail)
    return LogTails(density, lower, upper, -mills - other)


def _reach(drop: Callable[[Traced], Traced], slope: Traced, curvature: Traced) -> Traced:
    """Where `drop` has grown to _NEGLIGIBLE_DROP, roughly: Newton steps on a log-log scale."""
    reach = 2 * _NEGLIGIBLE_DROP / (slope + jnp.hypot(slope, jnp.sqrt(76 * curvature)))
    for _ in range(3):
        value, rise = jax.jvp(drop, (reach,), (reach,))
        reach = reach * jnp.exp(jnp.log(_NEGLIGIBLE_DROP / value) * value / rise)
    return reach


def _gamma_drop(u: Traced, slope: Traced, curvature: Traced, rate: Traced) -> Traced:
    return u * (slope + curvature * u * ls.exp_remainder(rate * u))


def _gamma_reach(slope: Traced, curvature: Traced, rate: Traced) -> Traced:
    slope, curvature, rate = jax.lax.stop_gradient((slope, curvature, rate))
    return _reach(lambda u: _gamma_drop(u, slope, curvature, rate), slope, curvature)


@node_sum(_NODES, _WEIGHTS)
def _gamma_height(
    node: Traced, a: Traced, z: Traced, rate: Traced, long: Traced, reach: Traced
) -> Traced:
    u = reach * node
    falling = jnp.exp(-jnp.where(long, a * u, rate * (z - a) * u + z * ls.exp_excess(rate * u)))
    return falling * jnp.where(long, ls.expm1(-z * jnp.exp(-u)), 1)


@jax.jit
def _gamma_integral(a: Traced, log_z: Traced, is_lower: Traced, long: Traced) -> Traced:
    """The log of the integral, or with `long` the log of the factor beside the pure power."""
    # Beyond this the integral is 1 / z to rounding error, and z^2 could overflow.
    huge = log_z > jnp.log1p(a) - ls.log_epsilon(log_z)
    z = jnp.exp(jnp.where(huge, jnp.log1p(a), log_z))
    rate = jnp.where(is_lower, -1.0, 1.0)
    slope = jnp.where(long, 1, rate * (z - a))
    reach = jnp.where(long, _NEGLIGIBLE_DROP, _gamma_reach(slope, z, rate))
    integral = reach * _gamma_height(a, z, rate, long, reach)
    factor = jnp.log1p(jnp.where(long, a * integral, 0))
    return jnp.where(long, factor, jnp.where(huge, -log_z, jnp.log(jnp.where(long, 1, integral))))


def gamma_tails(a: Traced, log_a: Traced, log_z: Traced) -> LogTails:
    """log P(a, z) and log Q(a, z), with the density of log z."""
    density = log_a / 2 - HALF_LOG_2PI - stirling_error(a) - a * ls.exp_excess(log_z - log_a)
    is_lower = log_z < jnp.maximum(log_a, 0)
    long = is_lower & (a < 1)
    integral = _gamma_integral(*jnp.broadcast_arrays(a, log_z, is_lower, long))
    power = a * log_z - log_gamma_ratio(jnp.ones_like(a), a)
    long_mills = integral - log_a + jnp.exp(jnp.where(long, log_z, 0))
    tail = jnp.where(long, power, density) + integral
    return both_tails(is_lower, density, tail, jnp.where(long, long_mills, integral))


@node_sum(_NODES, _WEIGHTS)
def _near_normal_height(
    node: Traced, slope: Traced, curvature: Traced, rate: Traced, reach: Traced
) -> Traced:
    return jnp.exp(-_gamma_drop(reach * node, slope, curvature, rate))


@jax.jit
def _near_normal_integral(q: Traced, w: Traced) -> Traced:
    side = jnp.where(w < 0, -1.0, 1.0)
    huge = q * w > -ls.log_epsilon(w)
    near = jnp.where(huge, side, w)
    slope = side * near * (1 + q * near * ls.exp_remainder(q * near))
    shape = slope, jnp.exp(q * near), side * q
    reach = _gamma_reach(*shape)
    far = jnp.log(jnp.abs(jnp.where(huge, q, 1))) - q * w
    return jnp.where(huge, far, jnp.log(reach * _near_normal_height(*shape, reach)))


def log_gamma_tails(q: Traced, w: Traced) -> LogTails:
    """The standardised log of a gamma variate of shape 1 / q^2. At q = 0 it is the normal law."""
    near_normal = jnp.abs(q) < 0.3
    small, large = jnp.where(near_normal, q, 0), jnp.where(near_normal, 1, q)
    density = -w * w * ls.exp_remainder(small * w) - HALF_LOG_2PI - stirling_series(small * small)
    mills = _near_normal_integral(*jnp.broadcast_arrays(small, w))
    near = both_tails(w < 0, density, density + mills, mills)

    log_q = jnp.log(jnp.abs(large))
    gamma = gamma_tails(1 / (large * large), -2 * log_q, large * w - 2 * log_q)
    far = LogTails(
        gamma.density + log_q,
        jnp.where(q > 0, gamma.lower, gamma.upper),
        jnp.where(q > 0, gamma.upper, gamma.lower),
        gamma.odds_slope + log_q,
    )
    return LogTails(*(jnp.where(near_normal, n, f) for n, f in zip(near, far, strict=True)))


def _beta_drop(u: Traced, side: Traced, shape: Traced, total: Traced, share: Traced) -> Traced:
    return total * jnp.log1p(share * jnp.expm1(side * u)) - side * shape * u


@node_sum(_NODES, _WEIGHTS)
def _beta_height(
    node: Traced,
    shape: Traced,
    total: Traced,
    share: Traced,
    side: Traced,
    long: Traced,
    reach: Traced,
) -> Traced:
    """With `long`, `shape` is a and `share` is the odds of x."""
    u = reach * node
    logs = total * jnp.log1p(share * jnp.where(long, jnp.exp(-u), ls.expm1(side * u)))
    falling = jnp.exp(jnp.where(long, -shape * u, side * shape * u - logs))
    return falling * jnp.where(long, ls.expm1(-jnp.where(long, logs, 0)), 1)


@jax.jit
def _beta_integral(a: Traced, b: Traced, logit: Traced) -> Traced:
    """As _gamma_integral, for the lower tail of the beta law."""
    long = a < 1
    # Written in the smaller of x and 1 - x, the two terms of the drop cancel least.
    side = jnp.where(logit > 0, 1.0, -1.0)
    share = ls.sigmoid(-side * logit)
    shape = side, jnp.where(logit > 0, b, a), a + b, share
    still = jax.lax.stop_gradient(shape)
    slope = side * (still[2] * still[3] - still[1])
    curvature = still[2] * still[3] * (1 - still[3])
    usual = _reach(lambda u: _beta_drop(u, *still), jnp.abs(slope), curvature)
    reach = jnp.where(long, _NEGLIGIBLE_DROP, usual)
    odds = jnp.exp(jnp.where(long, logit, 0))
    own, portion = jnp.where(long, a, shape[1]), jnp.where(long, odds, share)
    integral = reach * _beta_height(own, a + b, portion, side, long, reach)
    factor = jnp.log1p(jnp.where(long, a * integral, 0))
    return jnp.where(long, factor, jnp.log(jnp.where(long, 1, integral)))


def beta_tails(a: Traced, b: Traced, log_x: Traced, log_y: Traced) -> LogTails:
    """log I_x(a, b) and its complement, with the density of logit x. y is 1 - x."""
    log_a, log_b = jnp.log(a), jnp.log(b)
    log_mean, log_rest = ls.log_sigmoid(log_a - log_b), ls.log_sigmoid(log_b - log_a)
    constant = (log_a + log_rest) / 2 - HALF_LOG_2PI
    constant += stirling_error(a + b) - stirling_error(a) - stirling_error(b)
    density = constant - a * ls.exp_excess(log_x - log_mean) - b * ls.exp_excess(log_y - log_rest)

    is_lower = log_x - log_y < jnp.maximum(log_a, 0) - jnp.maximum(log_b, 0)
    near, far = jnp.where(is_lower, a, b), jnp.where(is_lower, b, a)
    logit = jnp.where(is_lower, log_x - log_y, log_y - log_x)
    integral = _beta_integral(*jnp.broadcast_arrays(near, far, logit))
    scale = jnp.where(
        is_lower,
        log_gamma_ratio(b, a) - log_gamma_ratio(jnp.ones_like(a), a),
        log_gamma_ratio(a, b) - log_gamma_ratio(jnp.ones_like(b), b),
    )
    long = near < 1
    tail = jnp.where(long, near * logit + scale, density) + integral
    long_mills = integral - jnp.where(is_lower, log_a, log_b)
    long_mills -= (a + b) * jnp.where(is_lower, log_y, log_x)
    return both_tails(is_lower, density, tail, jnp.where(long, long_mills, integral))


# (1 - w M(w)) w^2 in powers of 1 / w^2, where M is Mills' ratio.
_MILLS_SERIES = [(-1.0) ** k * math.prod(range(1, 2 * k + 2, 2)) for k in range(20)]
_MILLS_RANGE = 10.0


def _mills_parts(w: Traced) -> tuple[Traced, Traced, Traced, Traced]:
    large = w > _MILLS_RANGE
    near, far = jnp.where(large, 1, w), jnp.where(large, w, _MILLS_RANGE)
    direct = jnp.log(jax.lax.erfc(near / math.sqrt(2)) / 2) + near * near / 2 + HALF_LOG_2PI
    return large, far, direct, ls.polynomial((1 / far) ** 2, _MILLS_SERIES)


@jax.jit
def log_mills(w: Traced) -> Traced:
    """log(upper tail / density) of the normal law, for w above about -30."""
    large, far, direct, series = _mills_parts(w)
    return jnp.where(large, jnp.log1p(-series * (1 / far) ** 2) - jnp.log(far), direct)


@jax.jit
def log_mills_fall(w: Traced) -> Traced:
    """The log of minus the derivative of Mills' ratio."""
    large, far, direct, series = _mills_parts(w)
    near = jnp.log1p(-jnp.where(large, 0, w) * jnp.exp(direct))
    return jnp.where(large, jnp.log(series) - 2 * jnp.log(far), near)


def normal_tails(w: Traced) -> LogTails:
    density = -w * w / 2 - HALF_LOG_2PI
    mills = log_mills(jnp.where(w < 0, -w, w))
    return both_tails(w < 0, density, density + mills, mills)


def inverse_gaussian_tails(log_ratio: Traced, log_shape: Traced) -> LogTails:
    """The inverse Gaussian law of mean 1 at exp(log_ratio), with the density of log_ratio."""
    log_half_gap = (log_shape - log_ratio) / 2
    half_gap, middle = jnp.exp(log_half_gap), jnp.exp((log_shape + log_ratio) / 2)
    w = 2 * jnp.exp(log_shape / 2) * jnp.sinh(log_ratio / 2)
    normal = -w * w / 2 - HALF_LOG_2PI
    # The tails are the normal density times M(-w) + M(w + gap) and M(w) - M(w + gap).
    is_lower = w < -0.7
    near, beyond = log_mills(jnp.where(is_lower, -w, w)), log_mills(middle + half_gap)
    close = half_gap < 0.01 * jnp.maximum(middle, 1)
    nodes, weights = np.polynomial.legendre.leggauss(4)
    inner = jnp.where(close, half_gap, 0)
    falls = [log_mills_fall(middle + node * inner) for node in nodes.tolist()]
    mean_fall = sum(k * jnp.exp(f - falls[0]) for k, f in zip(weights.tolist(), falls, strict=True))
    difference = jnp.where(
        close,
        falls[0] + jnp.log(mean_fall) + log_half_gap,
        near + ls.log1mexp(jnp.where(close | is_lower, -1, beyond - near)),
    )
    ratio = jnp.where(is_lower, ls.logaddexp(near, beyond), difference)
    return both_tails(is_lower, normal + log_half_gap, normal + ratio, ratio - log_half_gap)
