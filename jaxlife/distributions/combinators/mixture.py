"""A population made of several others.

Each weight is its component's share of what the earlier components leave, so that every weight is
free to lie anywhere between 0 and 1.
"""

import dataclasses
import functools
import operator
from collections.abc import Sequence

import jax.numpy as jnp

from jaxlife._core.arrays import Either, Traced
from jaxlife.distributions.combinators.composition import Combinator
from jaxlife.distributions.domains import Bounded, Domain
from jaxlife.distributions.families import Family, Member
from jaxlife.distributions.parameters import Slot
from jaxlife.distributions.spec import About
from jaxlife.distributions.support import Support, earlier, later
from jaxlife.distributions.tails import ABOVE, Number, Tails, confined, from_logs, level, sides
from jaxlife.numerics import logscale as ls


def _mean_rate(tails: Sequence[Traced], rates: Sequence[Traced]) -> Traced:
    """A hazard, weighted by the share of each tail. So it has digits where the tails are vast."""
    shares = ls.log_shares(*tails)
    return ls.log_sum(
        *(jnp.where(s == -jnp.inf, s, s + rate) for s, rate in zip(shares, rates, strict=True))
    )


def _mixed(first: Tails, second: Tails, weight: Number) -> Tails:
    def weighted(field: str) -> tuple[Traced, Traced]:
        return weight.log + getattr(first, field), ls.log1mexp(weight.log) + getattr(second, field)

    lower, upper = weighted("logcdf"), weighted("logsf")
    logcdf, logsf = ls.complementary(ls.log_sum(*lower), ls.log_sum(*upper))
    log_hazard = _mean_rate(upper, (first.log_hazard, second.log_hazard))
    log_reversed = _mean_rate(lower, (first.log_reversed, second.log_reversed))
    slope = jnp.where(logcdf < logsf, log_reversed - logsf, log_hazard - logcdf)
    return from_logs(logcdf, logsf, slope)._replace(
        logpdf=ls.log_sum(*weighted("logpdf")), log_hazard=log_hazard, log_reversed=log_reversed
    )


def _all_mixed(parts: Sequence[Tails], weights: Sequence[Number]) -> Tails:
    total = parts[-1]
    for part, weight in zip(parts[-2::-1], weights[::-1], strict=True):
        total = _mixed(part, total, weight)
    return total


@dataclasses.dataclass(frozen=True)
class Mixture(Family):
    children: tuple[Family, ...]
    own: tuple[Domain, ...]
    is_mixed = True

    def tails(self, x: Number, parameters: Sequence[Number]) -> Tails:
        *each, weights = self.shared_out(parameters)
        members = list(map(Member, self.children, each))
        if not self.ends_early:
            return _all_mixed([m.family.tails(x, m.parameters) for m in members], weights)
        parts = [member.within(Member(self, parameters).support, x.log) for member in members]
        below, above = (
            functools.reduce(operator.and_, side) for side in zip(*map(sides, parts), strict=True)
        )
        return confined(_all_mixed(parts, weights), below, above)

    def at_infinity(self, parameters: Sequence[Number]) -> Tails:
        if not self.is_defective:
            return ABOVE
        *each, weights = self.shared_out(parameters)
        found = _all_mixed([m.at_infinity() for m in map(Member, self.children, each)], weights)
        return level(found.logcdf, found.logsf)

    @property
    def ends_early(self) -> bool:
        return any(child.has_edges for child in self.children)

    def log_quantile(self, p: Tails, parameters: Sequence[Number]) -> None:
        return None

    def support(self, values: Sequence[Either | float]) -> Support:
        parts = zip(self.children, self.shared_out(values), strict=False)
        lowers, uppers = zip(*(child.support(own) for child, own in parts), strict=True)
        return Support(functools.reduce(earlier, lowers), functools.reduce(later, uppers))


def _weights(components: int) -> tuple[Slot, ...]:
    """Each range is centred on equal shares."""
    odds = (1 / (left - 1) for left in range(components, 1, -1))
    return tuple(
        Slot("weight", Bounded(0.0, 1.0), (o / (o + 4), 4 * o / (1 + 4 * o)), 0.0, None, 0.0, None)
        for o in odds
    )


mixture = Combinator(
    "mixture",
    About("cdf = weight*G1 + (1 - weight)*G2; 0 < weight < 1", "Two subpopulations, or more"),
    Mixture,
    _weights(2),
    least_parts=2,
    own_for=_weights,
)
