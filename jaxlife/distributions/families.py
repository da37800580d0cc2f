"""The formula of a model, as a tree whose leaves are baselines.

A family knows its parameters by position only: its children's in turn, then its own. Families are
compared by structure, so models that differ just in names or in fixed values share compiled code.
"""

import abc
import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Either, Traced
from jaxlife.distributions.domains import Domain
from jaxlife.distributions.partials import with_finite_partials
from jaxlife.distributions.support import Support
from jaxlife.distributions.tails import ABOVE, Number, Tails, chosen, confined, stretched

T = TypeVar("T")


class Family(abc.ABC):
    """Subclasses are frozen dataclasses."""

    children: tuple["Family", ...]
    own: tuple[Domain, ...]

    @abc.abstractmethod
    def tails(self, x: Number, parameters: Sequence[Number]) -> Tails:
        """At the place `x.log` in the support."""

    @abc.abstractmethod
    def log_quantile(self, p: Tails, parameters: Sequence[Number]) -> Traced | None:
        """The place of a probability; None where there is no closed form."""

    @abc.abstractmethod
    def support(self, values: Sequence[Either | float]) -> Support: ...

    @property
    def ends_early(self) -> bool:
        """Whether the cdf can reach 0 or 1 inside the support, at some values of the parameters."""
        return any(child.ends_early for child in self.children)

    @property
    def is_defective(self) -> bool:
        """Whether some units may never fail. The support of such a family has no upper end."""
        return any(child.is_defective for child in self.children)

    @property
    def is_mixed(self) -> bool:
        """Whether it has subpopulations, of which one can overflow while the whole does not."""
        return any(child.is_mixed for child in self.children)

    @property
    def is_integrated(self) -> bool:
        """Whether some of its tails are found by quadrature, from a density or a hazard."""
        return any(child.is_integrated for child in self.children)

    def at_infinity(self, parameters: Sequence[Number]) -> Tails:
        """A family that can be defective says here where its cdf ends."""
        return ABOVE

    @property
    def is_users_own(self) -> bool:
        return any(child.is_users_own for child in self.children)

    @functools.cached_property
    def general_support(self) -> Support:
        """With NaN for an end that depends on a parameter."""
        return self.support([np.full((), np.nan)] * len(self.domains))

    @functools.cached_property
    def has_plain_support(self) -> bool:
        return self.general_support.is_plain

    @property
    def has_edges(self) -> bool:
        """Whether a positive time can lie outside the distribution."""
        return self.ends_early or not self.has_plain_support

    @functools.cached_property
    def domains(self) -> tuple[Domain, ...]:
        return *(domain for child in self.children for domain in child.domains), *self.own

    def shared_out(self, parameters: Sequence[T]) -> list[Sequence[T]]:
        """Those of each child, and then the family's own."""
        edges = [0, *itertools.accumulate(len(child.domains) for child in self.children), None]
        return [parameters[first:last] for first, last in itertools.pairwise(edges)]

    def admits(self, values: Sequence[Traced]) -> Traced:
        checks = [domain.contains(v) for domain, v in zip(self.domains, values, strict=True)]
        return functools.reduce(jnp.logical_and, checks, jnp.asarray(True))

    def at_values(self, values: Iterable[Traced]) -> "Member":
        """For a caller who may differentiate it in either mode."""
        return (_MixedMember if self.is_mixed else Member)(self, _numbers(self, values))

    def at_coordinates(self, theta: Iterable[Traced]) -> "Member":
        pairs = zip(self.domains, theta, strict=True)
        return Member(self, [domain.from_coordinate(entry) for domain, entry in pairs])


class Member(NamedTuple):
    """A family at traced parameters."""

    family: Family
    parameters: Sequence[Number]

    @property
    def support(self) -> Support:
        return self.family.support([parameter.value for parameter in self.parameters])

    def tails(self, log_x: Traced) -> Tails:
        """With the densities of log X."""
        if self.family.has_plain_support:
            return self.at_place(log_x)
        return stretched(self.at_time(jnp.exp(log_x)), log_x)

    def at_place(self, place: Traced) -> Tails:
        return self.family.tails(Number.from_log(place), self.parameters)

    def at_time(self, x: Traced) -> Tails:
        """With the densities of X."""
        support = self.support
        place = support.place(x)
        tails = stretched(self.at_place(place), -support.log_stretch(place))
        tails = confined(tails, x <= support.lower, x >= support.upper)
        return (
            chosen(x == jnp.inf, self.at_infinity(), tails) if self.family.is_defective else tails
        )

    def at_infinity(self) -> Tails:
        return self.family.at_infinity(self.parameters)

    def within(self, support: Support, place: Traced) -> Tails:
        """At a place in another support, with the densities of that."""
        if support.is_plain and self.family.has_plain_support:
            return self.at_place(place)
        return stretched(self.at_time(support.time(place)), support.log_stretch(place))


class _MixedMember(Member):
    """It keeps the overflow of a negligible subpopulation out of the derivatives."""

    def at_place(self, place: Traced) -> Tails:
        return _mixed_tails(self.family, place, [parameter.value for parameter in self.parameters])


# Jitted so that all the methods and terms of a family share one trace of its derivatives.
@functools.partial(jax.jit, static_argnums=0)
def _mixed_tails(family: Family, place: Traced, values: list[Traced]) -> Tails:
    def fields(place: Traced, *values: Traced) -> list[Traced]:
        tails = Member(family, _numbers(family, values)).at_place(place)
        return list(jnp.broadcast_arrays(*tails))

    return Tails(*with_finite_partials(fields)(place, *values))


def _numbers(family: Family, values: Iterable[Traced]) -> list[Number]:
    return [domain.from_value(v) for domain, v in zip(family.domains, values, strict=True)]


@dataclasses.dataclass(frozen=True)
class Baseline(Family):
    formula: Callable[..., Tails]
    inverse: Callable[..., Traced] | None
    own: tuple[Domain, ...]
    children: tuple[Family, ...] = ()
    limit: Callable[..., Tails] | None = None  # at infinity, if the cdf can end short of 1

    @property
    def is_defective(self) -> bool:
        return self.limit is not None

    def at_infinity(self, parameters: Sequence[Number]) -> Tails:
        return self.limit(*parameters) if self.limit else ABOVE

    def tails(self, x: Number, parameters: Sequence[Number]) -> Tails:
        return self.formula(x, *parameters)

    def log_quantile(self, p: Tails, parameters: Sequence[Number]) -> Traced | None:
        return self.inverse(p, *parameters) if self.inverse else None

    def support(self, values: Sequence[Either | float]) -> Support:
        return Support()
