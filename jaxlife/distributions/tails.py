"""Everything a distribution has to say about one point, on the log scale.

Densities and hazards here are those of log X, or of the place in another support, which keeps them
free of the unit of time. Each field is computed by a route that suits it, and the compiler drops
the ones that nobody reads.
"""

import math
from typing import NamedTuple, cast

import jax.numpy as jnp

from jaxlife._core.arrays import Operand, Traced
from jaxlife.numerics import logscale as ls
from jaxlife.numerics.incomplete import LogTails


class Number(NamedTuple):
    """A quantity beside its logarithm, so that neither has to be recovered from the other.

    A parameter that ranges over the whole real line has no logarithm.
    """

    value: Traced
    log: Traced

    @staticmethod
    def from_log(log: Traced) -> "Number":
        return Number(jnp.exp(log), log)

    @staticmethod
    def without_log(value: Traced) -> "Number":
        return Number(value, cast(Traced, None))

    @staticmethod
    def constant(value: float) -> "Number":
        return Number(cast(Traced, value), cast(Traced, math.log(value)))

    def reciprocal(self) -> "Number":
        return Number.from_log(-self.log)


class Tails(NamedTuple):
    logpdf: Traced
    logcdf: Traced
    logsf: Traced
    log_hazard: Traced  # log(f / S)
    log_reversed: Traced  # log(f / F)
    log_cumhaz: Traced  # log(-log S)
    log_revcumhaz: Traced  # log(-log F)
    log_odds: Traced  # log(F / S)
    log_odds_slope: Operand  # log(f / (F S)): of moderate size in both tails

    @property
    def log_cumhaz_slope(self) -> Traced:
        """The log of the derivative of `log_cumhaz`."""
        # The bracket is exactly zero in the lower tail, however large its two terms.
        return self.log_odds_slope + (self.logcdf - self.log_cumhaz)

    def mirrored(self) -> "Tails":
        """F and S exchanged."""
        return Tails(
            self.logpdf,
            self.logsf,
            self.logcdf,
            self.log_reversed,
            self.log_hazard,
            self.log_revcumhaz,
            self.log_cumhaz,
            -self.log_odds,
            self.log_odds_slope,
        )


def from_logs(logcdf: Traced, logsf: Traced, log_odds_slope: Operand = 0.0) -> Tails:
    """With no slope given, the result is a probability and its densities mean nothing."""
    return Tails(
        log_odds_slope + logcdf + logsf,
        logcdf,
        logsf,
        log_odds_slope + logcdf,
        log_odds_slope + logsf,
        ls.log_neg_log(logsf, logcdf),
        ls.log_neg_log(logcdf, logsf),
        logcdf - logsf,
        log_odds_slope,
    )


def from_log_odds(log_odds: Traced, log_slope: Operand = 0.0) -> Tails:
    tails = from_logs(ls.log_sigmoid(log_odds), -ls.softplus(log_odds), log_slope)
    return tails._replace(log_odds=log_odds)


def from_cumhaz(
    cumhaz: Number, log_slope: Operand = 0.0, log_hazard: Traced | None = None
) -> Tails:
    """`log_slope` is the log of the derivative of log H. Give `log_hazard` if it is cheaper."""
    logcdf = ls.log_gumbel_cdf(cumhaz.log)
    if log_hazard is None:
        log_hazard = log_slope + cumhaz.log
    tails = from_logs(logcdf, -cumhaz.value, log_slope + (cumhaz.log - logcdf))
    return tails._replace(
        logpdf=log_hazard - cumhaz.value, log_hazard=log_hazard, log_cumhaz=cumhaz.log
    )


def from_log_cumhaz(log_cumhaz: Traced, log_slope: Operand = 0.0) -> Tails:
    return from_cumhaz(Number.from_log(log_cumhaz), log_slope)


def from_standard(law: LogTails, log_slope: Operand) -> Tails:
    """A standard law at an increasing function of log x, whose log derivative is `log_slope`."""
    tails = from_logs(law.lower, law.upper, law.odds_slope + log_slope)
    return tails._replace(logpdf=law.density + log_slope)


_BELOW = Tails(-math.inf, -math.inf, 0.0, -math.inf, math.inf, -math.inf, math.inf, -math.inf, 0.0)  # type: ignore[arg-type]
ABOVE = _BELOW.mirrored()
DENSITY_FIELDS = ("logpdf", "log_hazard", "log_reversed", "log_odds_slope")


def outside_value(field: str, above: bool) -> float:
    return cast(float, getattr(ABOVE if above else _BELOW, field))


def sides(tails: Tails) -> tuple[Traced, Traced]:
    """Where the point is below the support, and where it is above."""
    return tails.logcdf == -jnp.inf, tails.logsf == -jnp.inf


def chosen(condition: Traced, first: Tails, second: Tails) -> Tails:
    return Tails(*(jnp.where(condition, *pair) for pair in zip(first, second, strict=True)))


def confined(tails: Tails, below: Traced, above: Traced) -> Tails:
    return chosen(below, _BELOW, chosen(above, ABOVE, tails))


def harmless(tails: Tails, outside: Traced) -> Tails:
    """With even odds where the point is outside, for a formula whose result is then not used."""
    return chosen(outside, from_log_odds(jnp.zeros_like(tails.logcdf, float)), tails)


def level(logcdf: Traced, logsf: Traced) -> Tails:
    """Where the cdf has stopped rising, perhaps short of 1."""
    reached = logsf == -jnp.inf
    logcdf, logsf = (jnp.where(reached, -math.log(2), log) for log in (logcdf, logsf))
    return chosen(reached, ABOVE, from_logs(logcdf, logsf, -math.inf))


def stretched(tails: Tails, log_slope: Operand) -> Tails:
    """As densities of another variable, given the log derivative of the old one by it."""
    return tails._replace(**{name: getattr(tails, name) + log_slope for name in DENSITY_FIELDS})
