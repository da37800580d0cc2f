"""A system that fails with the first of its independent components."""

import dataclasses
import functools
from collections.abc import Sequence

import jax.numpy as jnp

from jaxlife._core.arrays import Either, namespace
from jaxlife.distributions.combinators.composition import Combinator
from jaxlife.distributions.domains import Domain
from jaxlife.distributions.families import Family
from jaxlife.distributions.spec import About
from jaxlife.distributions.support import Support
from jaxlife.distributions.tails import Number, Tails, from_cumhaz
from jaxlife.numerics.logscale import logaddexp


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
        parts = zip(self.children, self.shared_out(parameters), strict=False)
        return in_series(*(child.tails(x, own) for child, own in parts))

    def log_quantile(self, p: Tails, parameters: Sequence[Number]) -> None:
        return None

    def support(self, values: Sequence[Either | float]) -> Support:
        parts = zip(self.children, self.shared_out(values), strict=False)
        each = zip(*(child.support(own) for child, own in parts), strict=True)
        return Support(*(functools.reduce(namespace(ends).minimum, ends) for ends in each))


series = Combinator(
    "series", About("F = 1 - (1 - G1) (1 - G2) ...", "Competing risks"), Series, takes_many=True
)
