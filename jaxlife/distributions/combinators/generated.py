"""Families whose cdf is a function of another's."""

import dataclasses
import functools
from collections.abc import Callable, Sequence

from jaxlife._core.arrays import Either, Traced
from jaxlife.distributions.combinators.composition import Combinator
from jaxlife.distributions.domains import Domain
from jaxlife.distributions.families import Family
from jaxlife.distributions.parameters import Parameter, slots_of
from jaxlife.distributions.spec import About
from jaxlife.distributions.support import Support
from jaxlife.distributions.tails import ABOVE, Number, Tails, confined, harmless, level, sides


@dataclasses.dataclass(frozen=True)
class Generated(Family):
    formula: Callable[..., Tails]
    inverse: Callable[..., Tails] | None
    children: tuple[Family, ...]
    own: tuple[Domain, ...]

    def tails(self, x: Number, parameters: Sequence[Number]) -> Tails:
        inner, own = self.shared_out(parameters)
        base = self.children[0].tails(x, inner)
        if not self.ends_early:
            return self.formula(base, *own)
        below, above = sides(base)
        return confined(self.formula(harmless(base, below | above), *own), below, above)

    def at_infinity(self, parameters: Sequence[Number]) -> Tails:
        if not self.is_defective:
            return ABOVE
        inner, own = self.shared_out(parameters)
        base = self.children[0].at_infinity(inner)
        below, above = sides(base)
        found = self.formula(harmless(base, above), *own)
        return confined(level(found.logcdf, found.logsf), below, above)

    def log_quantile(self, p: Tails, parameters: Sequence[Number]) -> Traced | None:
        if self.inverse is None:
            return None
        inner, own = self.shared_out(parameters)
        return self.children[0].log_quantile(self.inverse(p, *own), inner)

    def support(self, values: Sequence[Either | float]) -> Support:
        return self.children[0].support(self.shared_out(values)[0])


def generator(
    *parameters: Parameter,
    about: About,
    inverse: Callable[..., Tails] | None = None,
    scaled: Combinator | None = None,
) -> Callable[[Callable[..., Tails]], Combinator]:
    """Make a generator of `formula(g, *parameters)`. `inverse` maps probabilities back."""

    def build(formula: Callable[..., Tails]) -> Combinator:
        family = functools.partial(Generated, formula, inverse)
        return Combinator(formula.__name__, about, family, slots_of(parameters), scaled=scaled)

    return build
