"""A distribution moved along the time axis by a threshold."""

import dataclasses
from collections.abc import Sequence

from jaxlife._core.arrays import Either, Traced
from jaxlife.distributions.combinators.composition import Combinator
from jaxlife.distributions.domains import SIGNED, Domain
from jaxlife.distributions.families import Family, Member
from jaxlife.distributions.parameters import Slot
from jaxlife.distributions.spec import About
from jaxlife.distributions.support import Support
from jaxlife.distributions.tails import Number, Tails, stretched


@dataclasses.dataclass(frozen=True)
class Shifted(Family):
    """A place is measured from an end of the support, so it is the child's own, if there is one."""

    children: tuple[Family, ...]
    own: tuple[Domain, ...]

    def tails(self, x: Number, parameters: Sequence[Number]) -> Tails:
        child = Member(self.children[0], parameters[:-1])
        if (line := child.support).has_lower or line.has_upper:
            return child.family.tails(x, child.parameters)
        moved = child.at_time(line.time(x.log, parameters[-1].value))
        return stretched(moved, line.log_stretch(x.log))

    def log_quantile(self, p: Tails, parameters: Sequence[Number]) -> Traced | None:
        child = Member(self.children[0], parameters[:-1])
        has_end = child.support.has_lower or child.support.has_upper
        return child.family.log_quantile(p, child.parameters) if has_end else None

    def at_infinity(self, parameters: Sequence[Number]) -> Tails:
        return self.children[0].at_infinity(parameters[:-1])

    def support(self, values: Sequence[Either | float]) -> Support:
        return self.children[0].support(values[:-1]).moved(values[-1])


shifted = Combinator(
    "shifted",
    About("cdf(x) = G(x - threshold); threshold real", "No unit fails before the threshold"),
    Shifted,
    (Slot("threshold", SIGNED, (-0.5, 0.8), 1.0, None, 0.0, None),),
)
