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

import jax.numpy as jnp

from jaxlife._core.arrays import Either, Traced
from jaxlife.distributions.domains import Domain
from jaxlife.distributions.support import Support
from jaxlife.distributions.tails import Number, Tails

T = TypeVar("T")


class Family(abc.ABC):
    """Subclasses are frozen dataclasses."""

    children: tuple["Family", ...]
    own: tuple[Domain, ...]

    @abc.abstractmethod
    def tails(self, x: Number, parameters: Sequence[Number]) -> Tails: ...

    @abc.abstractmethod
    def log_quantile(self, p: Tails, parameters: Sequence[Number]) -> Traced | None:
        """None where there is no closed form."""

    @abc.abstractmethod
    def support(self, values: Sequence[Either | float]) -> Support: ...

    @functools.cached_property
    def domains(self) -> tuple[Domain, ...]:
        return *(domain for child in self.children for domain in child.domains), *self.own

    @property
    def leaves(self) -> list["Family"]:
        return [leaf for child in self.children for leaf in child.leaves] or [self]

    def shared_out(self, parameters: Sequence[T]) -> list[Sequence[T]]:
        """Those of each child, and then the family's own."""
        edges = [0, *itertools.accumulate(len(child.domains) for child in self.children), None]
        return [parameters[first:last] for first, last in itertools.pairwise(edges)]

    def admits(self, values: Sequence[Traced]) -> Traced:
        checks = [domain.contains(v) for domain, v in zip(self.domains, values, strict=True)]
        return functools.reduce(jnp.logical_and, checks, jnp.asarray(True))

    def at_values(self, values: Iterable[Traced]) -> "Member":
        return Member(self, [d.from_value(v) for d, v in zip(self.domains, values, strict=True)])

    def at_coordinates(self, theta: Iterable[Traced]) -> "Member":
        pairs = zip(self.domains, theta, strict=True)
        return Member(self, [domain.from_coordinate(entry) for domain, entry in pairs])


class Member(NamedTuple):
    """A family at traced parameters."""

    family: Family
    parameters: Sequence[Number]

    def tails(self, log_x: Traced) -> Tails:
        return self.family.tails(Number.from_log(log_x), self.parameters)


@dataclasses.dataclass(frozen=True)
class Baseline(Family):
    formula: Callable[..., Tails]
    inverse: Callable[..., Traced] | None
    own: tuple[Domain, ...]
    children: tuple[Family, ...] = ()

    def tails(self, x: Number, parameters: Sequence[Number]) -> Tails:
        return self.formula(x, *parameters)

    def log_quantile(self, p: Tails, parameters: Sequence[Number]) -> Traced | None:
        return self.inverse(p, *parameters) if self.inverse else None

    def support(self, values: Sequence[Either | float]) -> Support:
        return Support()
