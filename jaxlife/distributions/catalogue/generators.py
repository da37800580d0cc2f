"""The generators. Each maps the tails `g` of a model to those of a new one."""

import functools

import jax.numpy as jnp

from jaxlife._core.arrays import Operand, Traced
from jaxlife.distributions.combinators.composition import Combinator
from jaxlife.distributions.combinators.generated import Generated, generator
from jaxlife.distributions.domains import Bounded
from jaxlife.distributions.parameters import Parameter, Slot, power
from jaxlife.distributions.spec import About
from jaxlife.distributions.tails import (
    Number,
    Tails,
    from_cumhaz,
    from_log_cumhaz,
    from_log_odds,
    from_logs,
    from_standard,
)
from jaxlife.numerics import logscale as ls
from jaxlife.numerics.incomplete import beta_tails, gamma_tails

_TWO = Number.constant(2.0)


def survival_power(g: Tails, b: Number) -> Tails:
    cumhaz = Number(-b.value * g.logsf, b.log + g.log_cumhaz)
    return from_cumhaz(cumhaz, g.log_cumhaz_slope, b.log + g.log_hazard)


def cdf_power(g: Tails, a: Number) -> Tails:
    return survival_power(g.mirrored(), a).mirrored()


def odds_as_cumhaz(g: Tails, log_factor: Operand = 0.0) -> Tails:
    return from_log_cumhaz(g.log_odds + log_factor, g.log_odds_slope)


@generator(
    power("a"),
    inverse=lambda p, a: cdf_power(p, a.reciprocal()),
    about=About("cdf = G^a", "Lehmann's first alternative"),
)
def exponentiated(g: Tails, a: Number) -> Tails:
    return cdf_power(g, a)


@generator(
    power("b"),
    inverse=lambda p, b: survival_power(p, b.reciprocal()),
    about=About("cdf = 1 - (1 - G)^b", "Lehmann's second alternative"),
)
def lehmann2(g: Tails, b: Number) -> Tails:
    return survival_power(g, b)


@generator(
    power("a"),
    power("b"),
    inverse=lambda p, a, b: cdf_power(survival_power(p, b.reciprocal()), a.reciprocal()),
    about=About("cdf = 1 - (1 - G^a)^b", "Cordeiro and de Castro, after Kumaraswamy"),
)
def kumaraswamy(g: Tails, a: Number, b: Number) -> Tails:
    return survival_power(cdf_power(g, a), b)


@generator(
    power("a", neutral=None),
    inverse=lambda p, a: survival_power(cdf_power(p, a.reciprocal()), _TWO.reciprocal()),
    about=About("cdf = (1 - (1 - G)^2)^a", "After Topp and Leone"),
)
def topp_leone(g: Tails, a: Number) -> Tails:
    return cdf_power(survival_power(g, _TWO), a)


@generator(power("a"), power("b"), about=About("cdf = betainc(a, b, G)", "Eugene, Lee and Famoye"))
def beta_g(g: Tails, a: Number, b: Number) -> Tails:
    return from_standard(beta_tails(a.value, b.value, g.logcdf, g.logsf), g.log_odds_slope)


@generator(
    Parameter("p", typical=(0.05, 20.0), neutral=1.0),
    inverse=lambda u, p: from_log_odds(u.log_odds + p.log),
    about=About("cdf = G/(G + p*(1 - G))", "Marshall and Olkin"),
)
def marshall_olkin(g: Tails, p: Number) -> Tails:
    return from_log_odds(g.log_odds - p.log, g.log_odds_slope)


def _allog_inverse(p: Tails, delta: Number, theta: Number) -> Tails:
    tilted = from_log_odds(p.log_odds + ls.log_sigmoid(theta.value * delta.log))
    return cdf_power(tilted, theta.reciprocal())


@generator(
    Parameter("delta", typical=(0.1, 3.0)),
    power("theta"),
    inverse=_allog_inverse,
    about=About("cdf = (1 + d)*G^theta/(d + G^theta); d = delta^theta", "The ALLoGExp paper"),
)
def allog(g: Tails, delta: Number, theta: Number) -> Tails:
    inner = cdf_power(g, theta)
    log_tilt = ls.log_sigmoid(theta.value * delta.log)
    return from_log_odds(inner.log_odds - log_tilt, inner.log_odds_slope)


def _tilted_inverse(p: Tails, tilt: Traced) -> Tails:
    def baseline_log(log_u: Traced, log_rest: Traced, k: Traced) -> Traced:
        """log(log1p(u expm1(k)) / k)."""
        log_ratio = log_u + ls.log_exprel(k)
        y = k * jnp.exp(log_ratio)
        small = jnp.abs(y) < 0.5
        near, k_far = jnp.where(small, y, 0), jnp.where(small, 1, k)
        far = jnp.where(small, 1, ls.logaddexp(log_rest, log_u + k_far) / k_far)
        return jnp.where(
            small, log_ratio + jnp.log1p(-near * ls.log1p_remainder(near)), jnp.log(far)
        )

    lower = baseline_log(p.logcdf, p.logsf, tilt)
    return from_logs(*ls.complementary(lower, baseline_log(p.logsf, p.logcdf, -tilt)))


@generator(
    Parameter("alpha", typical=(1e-3, 1e3), neutral=1.0),
    inverse=lambda p, alpha: _tilted_inverse(p, alpha.log),
    about=About("cdf = (alpha^G - 1)/(alpha - 1)", "Mahdavi and Kundu"),
)
def alpha_power(g: Tails, alpha: Number) -> Tails:
    return _tilted(g, alpha.log)


def _tilted(g: Tails, k: Traced) -> Tails:
    """cdf = (exp(k*G) - 1)/(exp(k) - 1)."""
    below, above = k * jnp.exp(g.logcdf), -k * jnp.exp(g.logsf)
    # Logs of F / G, S / (1 - G) and f / g, each smooth through alpha = 1.
    lower = ls.log_exprel(below) - ls.log_exprel(k)
    upper = ls.log_exprel(above) - ls.log_exprel(-k)
    density = below - ls.log_exprel(k)
    logs = ls.complementary(g.logcdf + lower, g.logsf + upper)
    tails = from_logs(*logs, g.log_odds_slope + density - lower - upper)
    return tails._replace(logpdf=g.logpdf + density)


@generator(
    power("rho", neutral=None),
    power("gamma", neutral=None),
    inverse=lambda p, rho, gamma: from_log_odds(
        cdf_power(p, gamma.reciprocal()).log_cumhaz - rho.log
    ),
    about=About("cdf = (1 - exp(-rho*G/(1 - G)))^gamma", "Tahir and others"),
)
def odd_generalized_exponential(g: Tails, rho: Number, gamma: Number) -> Tails:
    return cdf_power(odds_as_cumhaz(g, rho.log), gamma)


def _gamma_of_cumhaz(g: Tails, delta: Number, log_scale: Operand = 0.0) -> Tails:
    law = gamma_tails(delta.value, delta.log, g.log_cumhaz - log_scale)
    return from_standard(law, g.log_cumhaz_slope)


@generator(power("delta"), power("psi"), about=About("cdf = gammainc(delta, -log(1 - G)/psi)"))
def _zb_gamma_scaled(g: Tails, delta: Number, psi: Number) -> Tails:
    return _gamma_of_cumhaz(g, delta, psi.log)


@generator(
    power("delta"),
    scaled=_zb_gamma_scaled,
    about=About("cdf = gammainc(delta, -log(1 - G))", "Zografos and Balakrishnan"),
)
def zb_gamma(g: Tails, delta: Number) -> Tails:
    return _gamma_of_cumhaz(g, delta)


@generator(
    power("delta"), about=About("cdf = 1 - gammainc(delta, -log(G))", "Ristic and Balakrishnan")
)
def rb_gamma(g: Tails, delta: Number) -> Tails:
    return _gamma_of_cumhaz(g.mirrored(), delta).mirrored()


@generator(
    power("alpha"),
    power("beta"),
    inverse=lambda p, alpha, beta: from_log_cumhaz(p.log_cumhaz / alpha.value + beta.log),
    about=About("cdf = 1 - exp(-(-log(1 - G)/beta)^alpha)", "Alzaatreh, Lee and Famoye"),
)
def weibull_g(g: Tails, alpha: Number, beta: Number) -> Tails:
    return from_log_cumhaz(alpha.value * (g.log_cumhaz - beta.log), alpha.log + g.log_cumhaz_slope)


@generator(
    Parameter("lam", "real", typical=(-7.0, 7.0), neutral=0.0),
    inverse=lambda p, lam: _tilted_inverse(p, -lam.value),
    about=About("cdf = (1 - exp(-lam*G))/(1 - exp(-lam)); lam real", "After Kus"),
)
def poisson_g(g: Tails, lam: Number) -> Tails:
    """The first of a Poisson number of failures, or with a negative lam the last."""
    return _tilted(g, -lam.value)


def _log_complement(p: Number) -> Traced:
    return ls.log1mexp(p.log)


@generator(
    Parameter("p", (0.0, 1.0), typical=(0.1, 0.95)),
    inverse=lambda u, p: from_log_odds(u.log_odds + _log_complement(p)),
    about=About("cdf = G/(1 - p*(1 - G)); 0 < p < 1", "After Adamidis and Loukas"),
)
def geometric_g(g: Tails, p: Number) -> Tails:
    """The first of a geometric number of failures."""
    return from_log_odds(g.log_odds - _log_complement(p), g.log_odds_slope)


@generator(
    power("a"),
    inverse=lambda p, a: from_log_odds(p.log_odds / a.value),
    about=About("cdf = G^a/(G^a + (1 - G)^a)", "Gleaton and Lynch"),
)
def odd_loglogistic(g: Tails, a: Number) -> Tails:
    return from_log_odds(a.value * g.log_odds, a.log + g.log_odds_slope)


def _transmuted(g: Tails, lam: Number) -> Tails:
    def log_blend(of_cdf: Operand, of_sf: Operand) -> Traced:
        """log(of_cdf G + of_sf (1 - G)), where a weight may be 0."""
        parts = (
            jnp.where(weight > 0, jnp.log(jnp.where(weight > 0, weight, 1)) + tail, -jnp.inf)
            for weight, tail in ((of_cdf, g.logcdf), (of_sf, g.logsf))
        )
        return ls.logaddexp(*parts)

    # Logs of F / G, S / (1 - G) and f / g, each a sum of positive terms.
    less, more = 1 - lam.value, 1 + lam.value
    lower, upper, density = log_blend(1.0, more), log_blend(less, 1.0), log_blend(less, more)
    logs = ls.complementary(g.logcdf + lower, g.logsf + upper)
    tails = from_logs(*logs, g.log_odds_slope + density - lower - upper)
    return tails._replace(logpdf=g.logpdf + density)


transmuted = Combinator(
    "transmuted",
    About("cdf = (1 + lam)*G - lam*G^2; -1 <= lam <= 1", "Shaw and Buckley"),
    functools.partial(Generated, _transmuted, None),
    (Slot("lam", Bounded(-1.0, 1.0, (True, True)), (-0.85, 0.85), 0.0, None, 0.0, 0.0),),
)
