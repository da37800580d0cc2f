"""A system that fails with the first of its independent components."""

import dataclasses
import functools
import operator
from collections.abc import Sequence

import jax.numpy as jnp

from jaxlife._core.arrays import Either
from jaxlife.distributions.combinators.composition import Combinator
from jaxlife.distributions.domains import Domain
from jaxlife.distributions.families import Family, Member
from jaxlife.distributions.spec import About
from jaxlife.distributions.support import Support, earlier
from jaxlife.distributions.tails import (
    ABOVE,
    Number,
    Tails,
    chosen,
    confined,
    from_cumhaz,
    from_log_cumhaz,
    level,
    sides,
)
from jaxlife.numerics.logscale import log1mexp, logaddexp

_NO_HAZARD = -1e30


def in_series(*parts: Tails) -> Tails:
    """The first of several independent failures: cumulative hazards add."""
    log_total = functools.reduce(logaddexp, [part.log_cumhaz for part in parts])
    total = Number(-functools.reduce(jnp.add, [part.logsf for part in parts]), log_total)
    shares = [part.log_cumhaz_slope + (part.log_cumhaz - log_total) for part in parts]
    log_hazard = functools.reduce(logaddexp, [part.log_hazard for part in parts])
    return from_cumhaz(total, functools.reduce(logaddexp, shares), log_hazard)


@dataclasses.dataclass(frozen=True)
class Series(Family):
    children: tuple[Family, ...]
    own: tuple[Domain, ...]

    def tails(self, x: Number, parameters: Sequence[Number]) -> Tails:
        members = list(map(Member, self.children, self.shared_out(parameters)))
        if not any(child.has_edges for child in self.children):
            return in_series(*(member.family.tails(x, member.parameters) for member in members))
        support = Member(self, parameters).support
        parts = [member.within(support, x.log) for member in members]
        below, above = zip(*map(sides, parts), strict=True)
        # A component that cannot fail yet gets a hazard too small to count.
        idle = from_log_cumhaz(jnp.full_like(parts[0].logcdf, _NO_HAZARD))
        total = in_series(
            *(chosen(b | a, idle, p) for b, a, p in zip(below, above, parts, strict=True))
        )
        return confined(
            total, functools.reduce(operator.and_, below), functools.reduce(operator.or_, above)
        )

    @property
    def ends_early(self) -> bool:
        # Next to the end of a component's own support, its time can round onto that end.
        return any(child.has_edges for child in self.children)

    @property
    def is_defective(self) -> bool:
        return all(child.is_defective for child in self.children)

    def at_infinity(self, parameters: Sequence[Number]) -> Tails:
        if not self.is_defective:
            return ABOVE
        members = map(Member, self.children, self.shared_out(parameters))
        logsf = functools.reduce(jnp.add, [member.at_infinity().logsf for member in members])
        return level(log1mexp(jnp.where(logsf == -jnp.inf, -1, logsf)), logsf)

    def log_quantile(self, p: Tails, parameters: Sequence[Number]) -> None:
        return None

    def support(self, values: Sequence[Either | float]) -> Support:
        parts = zip(self.children, self.shared_out(values), strict=False)
        each = zip(*(child.support(own) for child, own in parts), strict=True)
        return Support(*(functools.reduce(earlier, ends) for ends in each))


series = Combinator(
    "series", About("cdf = 1 - (1 - G1)*(1 - G2)*...", "Competing risks"), Series, least_parts=1
)
