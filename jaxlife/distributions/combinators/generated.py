"""Families whose cdf is a function of another's."""

import dataclasses
import functools
from collections.abc import Callable, Sequence

import jax.numpy as jnp

from jaxlife._core.arrays import Either, Traced
from jaxlife.distributions.combinators.composition import Combinator
from jaxlife.distributions.domains import Domain
from jaxlife.distributions.families import Family
from jaxlife.distributions.parameters import Parameter, slots_of
from jaxlife.distributions.spec import About
from jaxlife.distributions.support import Support
from jaxlife.distributions.tails import Number, Tails, chosen, confined, from_log_odds, sides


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
        harmless = chosen(below | above, from_log_odds(jnp.zeros_like(base.logcdf)), base)
        return confined(self.formula(harmless, *own), below, above)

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
