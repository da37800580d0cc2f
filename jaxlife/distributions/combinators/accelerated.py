"""A distribution whose times are all multiplied by one factor."""

import dataclasses
from collections.abc import Sequence

from jaxlife._core.arrays import Either, Traced
from jaxlife.distributions.combinators.composition import Combinator
from jaxlife.distributions.domains import Domain
from jaxlife.distributions.families import Family, Member
from jaxlife.distributions.parameters import power, slots_of
from jaxlife.distributions.spec import About
from jaxlife.distributions.support import Support
from jaxlife.distributions.tails import Number, Tails, stretched


@dataclasses.dataclass(frozen=True)
class Accelerated(Family):
    children: tuple[Family, ...]
    own: tuple[Domain, ...]

    def tails(self, x: Number, parameters: Sequence[Number]) -> Tails:
        child, factor = Member(self.children[0], parameters[:-1]), parameters[-1]
        if (line := child.support).has_lower or line.has_upper:
            return child.at_place(x.log - self._pull * factor.log)
        slowed = child.at_time(line.time(x.log) / factor.value)
        return stretched(slowed, line.log_stretch(x.log) - factor.log)

    def log_quantile(self, p: Tails, parameters: Sequence[Number]) -> Traced | None:
        child = Member(self.children[0], parameters[:-1])
        has_end = child.support.has_lower or child.support.has_upper
        place = child.family.log_quantile(p, child.parameters) if has_end else None
        return None if place is None else place + self._pull * parameters[-1].log

    @property
    def _pull(self) -> int:
        """How far a place moves for each unit of the factor's log."""
        support = self.children[0].general_support
        return support.has_lower - support.has_upper

    def at_infinity(self, parameters: Sequence[Number]) -> Tails:
        return self.children[0].at_infinity(parameters[:-1])

    def support(self, values: Sequence[Either | float]) -> Support:
        return self.children[0].support(values[:-1]).times(values[-1])


accelerated = Combinator(
    "accelerated", About("cdf(x) = G(x/factor)"), Accelerated, slots_of([power("factor")])
)
