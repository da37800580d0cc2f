"""The units that have survived to some age: their whole lives, or what remains of them."""

import dataclasses
import functools
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Either, Traced
from jaxlife.distributions.combinators.composition import Combinator
from jaxlife.distributions.domains import SIGNED, Domain
from jaxlife.distributions.families import Family, Member
from jaxlife.distributions.parameters import Slot
from jaxlife.distributions.spec import About
from jaxlife.distributions.support import Support, later
from jaxlife.distributions.tails import (
    ABOVE,
    Number,
    Tails,
    chosen,
    confined,
    from_log_cumhaz,
    level,
    sides,
    stretched,
)
from jaxlife.numerics import logscale as ls

# Just past the age, a difference of cumulative hazards has few digits, so the hazard is integrated.
# That is done while it and the child's place both stay within this of where they began.
_NEAR = 0.05
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


@dataclasses.dataclass(frozen=True)
class Survivors(Family):
    restarts_clock: bool
    children: tuple[Family, ...]
    own: tuple[Domain, ...]
    # A hazard may underflow, and then the cdf has not left 0.
    ends_early = True

    def tails(self, x: Number, parameters: Sequence[Number]) -> Tails:
        child, age = Member(self.children[0], parameters[:-1]), parameters[-1].value
        whole, has_begun = child.support, age > child.support.lower
        rest = Support(later(whole.lower, age), whole.upper)
        log_gap, place = _within(whole, rest, x.log, has_begun)
        stretch = rest.log_stretch(x.log)

        first, reached = whole.place(age), child.at_time(age)
        at = stretched(child.at_place(place), stretch - whole.log_stretch(place))
        change = jnp.abs(at.log_hazard - stretch - reached.log_hazard)
        is_near = has_begun & (place - first < _NEAR) & (change < _NEAR)
        gap = jnp.exp(jnp.where(is_near, log_gap, -jnp.inf))
        log_mean = functools.reduce(
            ls.log_sum,
            (
                child.at_time(age + gap * (1 + node) / 2).log_hazard + float(np.log(weight / 2))
                for node, weight in zip(_NODES.tolist(), _WEIGHTS, strict=True)
            ),
        )
        lost = at.log_cumhaz - reached.log_cumhaz
        is_apart = has_begun & ~is_near & (lost > 0)
        by_difference = at.log_cumhaz + ls.log1mexp(-jnp.where(is_apart, lost, 1))
        log_cumhaz = jnp.where(is_near, log_gap + log_mean, by_difference)
        found = from_log_cumhaz(log_cumhaz, at.log_hazard - log_cumhaz)
        # Before any unit can have failed, survival says nothing.
        says_nothing = reached.logcdf == -jnp.inf
        found = confined(found, ~is_near & ~is_apart, sides(at)[1])
        return chosen(says_nothing, at, found)

    def at_infinity(self, parameters: Sequence[Number]) -> Tails:
        if not self.is_defective:
            return ABOVE
        child = Member(self.children[0], parameters[:-1])
        logsf = child.at_infinity().logsf - child.at_time(parameters[-1].value).logsf
        logsf = jnp.minimum(logsf, 0)
        return level(ls.log1mexp(jnp.where(logsf == -jnp.inf, -1, logsf)), logsf)

    def log_quantile(self, p: Tails, parameters: Sequence[Number]) -> None:
        return None

    def support(self, values: Sequence[Either | float]) -> Support:
        whole, age = self.children[0].support(values[:-1]), values[-1]
        rest = Support(later(whole.lower, age), whole.upper)
        return rest.moved(-age) if self.restarts_clock else rest


def _within(
    whole: Support, rest: Support, place: Traced, has_begun: Traced
) -> tuple[Traced, Traced]:
    """The log of the time since `rest` began, and the place of that time in `whole`."""
    log_gap, log_left = place, jnp.zeros_like(place)
    if rest.has_upper:
        log_width = jnp.log(rest.upper - rest.lower)
        log_gap, log_left = log_width + ls.log_sigmoid(place), log_width + ls.log_sigmoid(-place)
    if not whole.has_lower:
        return log_gap, -log_left if whole.has_upper else jnp.arcsinh(rest.time(place))
    log_age = jnp.log(jnp.where(has_begun, rest.lower - whole.lower, 1))
    return log_gap, jnp.where(has_begun, ls.logaddexp(log_age, log_gap) - log_left, place)


_AGE = (Slot("age", SIGNED, (0.1, 1.0), 1.0, None, 0.0, None),)
given_survival = Combinator(
    "given_survival", About("sf(x) = S(x)/S(age)"), functools.partial(Survivors, False), _AGE
)
remaining_life = Combinator(
    "remaining_life", About("sf(x) = S(age + x)/S(age)"), functools.partial(Survivors, True), _AGE
)
