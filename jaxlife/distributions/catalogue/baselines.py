"""The baselines. Each formula gives the tails at x; each `inverse` gives log x."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp

from jaxlife._core.arrays import Operand, Traced
from jaxlife.distributions.catalogue.generators import odds_as_cumhaz, survival_power
from jaxlife.distributions.combinators.composition import baseline
from jaxlife.distributions.combinators.series import in_series
from jaxlife.distributions.parameters import Parameter, coefficient, power, rate, scale, steepness
from jaxlife.distributions.spec import About
from jaxlife.distributions.tails import (
    Number,
    Tails,
    from_cumhaz,
    from_log_cumhaz,
    from_log_odds,
    from_standard,
    level,
)
from jaxlife.numerics import incomplete
from jaxlife.numerics import logscale as ls

_MU = Parameter("mu", "real", typical=(-1.0, 1.0), unit=1)
_SIGMA = Parameter("sigma", typical=(0.3, 2.0), spread=1)


@baseline(
    rate(),
    inverse=lambda p, rate: p.log_cumhaz - rate.log,
    about=About("cdf = 1 - exp(-rate*x)", "Classical", "expon(scale=1/rate)", "dexp(rate)"),
)
def exponential(x: Number, rate: Number) -> Tails:
    return from_log_cumhaz(rate.log + x.log)


@baseline(
    steepness(),
    scale(),
    inverse=lambda p, shape, scale: scale.log + p.log_cumhaz / shape.value,
    about=About(
        "cdf = 1 - exp(-(x/scale)^shape)",
        "Weibull",
        "weibull_min(shape, scale=scale)",
        "dweibull(shape, scale)",
    ),
)
def weibull(x: Number, shape: Number, scale: Number) -> Tails:
    return from_log_cumhaz(shape.value * (x.log - scale.log), shape.log)


@baseline(
    coefficient("alpha", "beta"),
    steepness("beta"),
    inverse=lambda p, alpha, beta: (p.log_cumhaz - alpha.log) / beta.value,
    about=About("cdf = 1 - exp(-alpha*x^beta)"),
)
def weibull_by_rate(x: Number, alpha: Number, beta: Number) -> Tails:
    return from_log_cumhaz(alpha.log + beta.value * x.log, beta.log)


@baseline(
    steepness(),
    scale(),
    inverse=lambda p, shape, scale: scale.log - p.log_revcumhaz / shape.value,
    about=About(
        "cdf = exp(-(x/scale)^-shape)",
        "Frechet",
        "invweibull(shape, scale=scale)",
        "actuar::dinvweibull(shape, scale=scale)",
    ),
)
def frechet(x: Number, shape: Number, scale: Number) -> Tails:
    return from_log_cumhaz(shape.value * (scale.log - x.log), shape.log).mirrored()


@baseline(
    steepness(),
    scale(),
    inverse=lambda p, shape, scale: scale.log + p.log_odds / shape.value,
    about=About(
        "cdf = 1/(1 + (x/scale)^-shape)",
        "Fisk",
        "fisk(shape, scale=scale)",
        "flexsurv::dllogis(shape, scale)",
    ),
)
def loglogistic(x: Number, shape: Number, scale: Number) -> Tails:
    return from_log_odds(shape.value * (x.log - scale.log), shape.log)


@baseline(
    _MU,
    _SIGMA,
    about=About(
        "cdf = Phi((log(x) - mu)/sigma); mu real",
        "Classical",
        "lognorm(sigma, scale=exp(mu))",
        "dlnorm(mu, sigma)",
    ),
)
def lognormal(x: Number, mu: Number, sigma: Number) -> Tails:
    return from_standard(incomplete.normal_tails((x.log - mu.value) / sigma.value), -sigma.log)


@baseline(
    Parameter("shape", typical=(0.5, 4.0), spread=-1.5),
    rate(),
    about=About(
        "cdf = gammainc(shape, rate*x)",
        "Classical",
        "gamma(shape, scale=1/rate)",
        "dgamma(shape, rate)",
    ),
)
def gamma(x: Number, shape: Number, rate: Number) -> Tails:
    return from_standard(incomplete.gamma_tails(shape.value, shape.log, rate.log + x.log), 0.0)


@baseline(
    _MU,
    _SIGMA,
    Parameter("q", "real", typical=(-1.5, 1.5), neutral=1.0),
    about=About(
        "cdf = gammainc(q^-2, exp(q*(log(x) - mu)/sigma)/q^2); mu real",
        "Stacy, in Prentice's form. For q < 0 this is the sf, and q = 0 is the lognormal",
        "gengamma(q**-2, q/sigma, scale=exp(mu) * (q**2)**(sigma/q))",
        "flexsurv::dgengamma(mu, sigma, Q=q)",
    ),
)
def generalized_gamma(x: Number, mu: Number, sigma: Number, q: Number) -> Tails:
    law = incomplete.log_gamma_tails(q.value, (x.log - mu.value) / sigma.value)
    return from_standard(law, -sigma.log)


@baseline(
    rate("shape"),
    Parameter("rate", typical=(0.01, 2.0), unit=-1),
    inverse=lambda p, shape, rate: ls.log_softplus(p.log_cumhaz + shape.log - rate.log) - shape.log,
    about=About(
        "cdf = 1 - exp(-(rate/shape)*(exp(shape*x) - 1))",
        "Gompertz",
        "gompertz(rate/shape, scale=1/shape)",
        "flexsurv::dgompertz(shape, rate)",
        limits=(("shape-", "exponential"),),
    ),
)
def gompertz(x: Number, shape: Number, rate: Number) -> Tails:
    return odds_as_cumhaz(from_log_cumhaz(shape.log + x.log), rate.log - shape.log)


# Beyond this exponent, exp(shape*x) is 0 beside 1.
_SPENT = -40.0


def _signed_gompertz_limit(shape: Number, rate: Number) -> Tails:
    falls = shape.value < 0
    total = from_log_cumhaz(rate.log - jnp.log(jnp.where(falls, -shape.value, 1)))
    return level(total.logcdf, jnp.where(falls, total.logsf, -jnp.inf))


@baseline(
    Parameter("shape", "real", typical=(-0.5, 1.5), unit=-1),
    Parameter("rate", typical=(0.05, 2.0), unit=-1),
    signed=("shape",),
    limit=_signed_gompertz_limit,
    about=About(
        "cdf = 1 - exp(-(rate/shape)*(exp(shape*x) - 1)); shape real",
        "Gompertz. With a negative shape, a share exp(rate/shape) never fails",
        r="flexsurv::dgompertz(shape, rate)",
    ),
)
def signed_gompertz(x: Number, shape: Number, rate: Number) -> Tails:
    growth = jnp.where((shape.value == 0) & jnp.isinf(x.value), 0, shape.value * x.value)
    spent = growth < _SPENT
    log_span = jnp.where(
        spent,
        -jnp.log(jnp.where(spent, -shape.value, 1)),
        x.log + ls.log_exprel(jnp.where(spent, 0, growth)),
    )
    cumhaz = Number.from_log(rate.log + log_span)
    return from_cumhaz(cumhaz, x.log + growth - log_span, rate.log + x.log + growth)


@baseline(
    rate("beta"),
    power("eta"),
    inverse=lambda p, beta, eta: (
        ls.log_expm1_exp(ls.log_softplus(p.log_cumhaz) - eta.log) - beta.log
    ),
    about=About("cdf = 1 - exp(1 - (1 + beta*x)^eta)", "Nadarajah and Haghighi"),
)
def nadarajah_haghighi(x: Number, beta: Number, eta: Number) -> Tails:
    return odds_as_cumhaz(survival_power(from_log_odds(beta.log + x.log), eta))


@jax.jit
def _lindley_excess(log_v: Traced) -> Traced:
    """1 - log(1 + v) / v."""
    saturated = log_v > 5 - ls.log_epsilon(log_v)
    v = jnp.exp(jnp.where(saturated, 0, log_v))
    return jnp.where(saturated, 1, v * ls.log1p_remainder(v))


def _lindley(log_x: Traced, lam: Number, log_slope: Operand) -> Tails:
    # With v = lam x / (1 + lam), H = v (lam + 1 - log(1 + v) / v): a sum of positive terms.
    log_v = log_x + ls.log_sigmoid(lam.log)
    log_factor = jnp.log(lam.value + _lindley_excess(log_v))
    log_rise = jnp.log(lam.value + ls.sigmoid(log_v))
    return from_log_cumhaz(log_v + log_factor, log_slope + log_rise - log_factor)


@baseline(
    rate("lam"),
    scalable=False,
    about=About("cdf = 1 - (1 + lam*x/(1 + lam))*exp(-lam*x)", "Lindley"),
)
def lindley(x: Number, lam: Number) -> Tails:
    return _lindley(x.log, lam, 0.0)


@baseline(
    power("phi", neutral=None),
    rate("eta"),
    about=About(
        "cdf = G^phi*(1 - phi*log(G)/(1 + phi)); G = 1 - exp(-eta*x)", "Bhati, Malik and Vaman"
    ),
)
def lindley_exponential(x: Number, phi: Number, eta: Number) -> Tails:
    inner = from_log_cumhaz(eta.log + x.log).mirrored()
    return _lindley(inner.log_cumhaz, phi, inner.log_cumhaz_slope).mirrored()


def _log_over_argument(function: Callable[[Traced], Traced], log_argument: Traced) -> Traced:
    """log(function(y) / y) for a function that is y + O(y^3)."""
    tiny = log_argument < ls.log_epsilon(log_argument) / 2
    y = jnp.exp(jnp.where(tiny, -1, log_argument))
    return jnp.where(tiny, 0, jnp.log(function(y) / y))


def _half_cauchy_inverse(p: Tails, scale: Number) -> Traced:
    is_lower = p.log_odds < 0
    log_angle = jnp.where(is_lower, p.logcdf, p.logsf) + math.log(math.pi / 2)
    log_tangent = log_angle + _log_over_argument(jnp.tan, log_angle)
    return scale.log + jnp.where(is_lower, log_tangent, -log_tangent)


@baseline(
    scale(),
    inverse=_half_cauchy_inverse,
    about=About("cdf = (2/pi)*arctan(x/scale)", "Classical", "halfcauchy(scale=scale)"),
)
def half_cauchy(x: Number, scale: Number) -> Tails:
    z = x.log - scale.log
    near = jnp.where(z < 0, z, -z)
    leading = near + math.log(2 / math.pi)
    tail, density = _log_over_argument(jnp.arctan, near), -ls.softplus(2 * near)
    law = incomplete.both_tails(z < 0, leading + density, leading + tail, tail - density)
    return from_standard(law, 0.0)


@baseline(
    Parameter("alpha", typical=(0.3, 2.0), spread=1),
    scale("beta"),
    about=About(
        "cdf = Phi((sqrt(x/beta) - sqrt(beta/x))/alpha)",
        "Birnbaum and Saunders",
        "fatiguelife(alpha, scale=beta)",
        "extraDistr::dfatigue(alpha, beta)",
    ),
)
def birnbaum_saunders(x: Number, alpha: Number, beta: Number) -> Tails:
    half = (x.log - beta.log) / 2
    law = incomplete.normal_tails(2 * jnp.sinh(half) / alpha.value)
    return from_standard(law, ls.logaddexp(half, -half) - math.log(2) - alpha.log)


@baseline(
    scale("mean"),
    Parameter("shape", unit=1, spread=-2),
    about=About(
        "cdf = Phi(r*(x/mean - 1)) + exp(2*shape/mean)*Phi(-r*(x/mean + 1)); r = sqrt(shape/x)",
        "Schrodinger; Tweedie",
        "invgauss(mean/shape, scale=shape)",
        "statmod::dinvgauss(mean, shape)",
    ),
)
def inverse_gaussian(x: Number, mean: Number, shape: Number) -> Tails:
    law = incomplete.inverse_gaussian_tails(x.log - mean.log, shape.log - mean.log)
    return from_standard(law, 0.0)


@baseline(
    rate("delta"),
    steepness("lam"),
    rate("theta"),
    about=About("cdf = 1 - exp(-delta*x - (theta*x)^lam)", "Sarhan and Zaindin"),
)
def modified_weibull(x: Number, delta: Number, lam: Number, theta: Number) -> Tails:
    wear = from_log_cumhaz(lam.value * (theta.log + x.log), lam.log)
    return in_series(from_log_cumhaz(delta.log + x.log), wear)


@baseline(
    coefficient("alpha", "gamma"),
    steepness("gamma"),
    steepness("lam"),
    coefficient("beta", "lam"),
    about=About("cdf = 1 - exp(exp(-beta*x^lam) - exp(alpha*x^gamma))", "Doostmoradi and others"),
)
def new_modified_weibull(
    x: Number, alpha: Number, gamma: Number, lam: Number, beta: Number
) -> Tails:
    growing = from_log_cumhaz(alpha.log + gamma.value * x.log, gamma.log)
    bounded = from_log_cumhaz(beta.log + lam.value * x.log, lam.log)
    return in_series(odds_as_cumhaz(growing), from_log_cumhaz(bounded.logcdf, bounded.log_reversed))
