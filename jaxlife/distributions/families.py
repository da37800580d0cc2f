"""The formula of a model, as a tree of baselines, generators and series systems.

A family knows its parameters by position only. Families are compared by structure, so models
that differ just in names or in fixed values share compiled code.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Protocol

import jax.numpy as jnp

from jaxlife._runtime import Array
from jaxlife.distributions.tails import Number, Tails, from_cumhaz
from jaxlife.numerics.logscale import logaddexp


class Family(Protocol):
    def __hash__(self) -> int: ...

    @property
    def positive(self) -> tuple[bool, ...]:
        """For each parameter, whether its domain is the positive numbers."""

    def tails(self, x: Number, parameters: Sequence[Number]) -> Tails: ...

    def log_quantile(self, p: Tails, parameters: Sequence[Number]) -> Array | None:
        """None where there is no closed form."""


@dataclasses.dataclass(frozen=True)
class Baseline:
    formula: Callable[..., Tails]
    inverse: Callable[..., Array] | None
    positive: tuple[bool, ...]

    def tails(self, x: Number, parameters: Sequence[Number]) -> Tails:
        return self.formula(x, *parameters)

    def log_quantile(self, p: Tails, parameters: Sequence[Number]) -> Array | None:
        return self.inverse(p, *parameters) if self.inverse else None


@dataclasses.dataclass(frozen=True)
class Generated:
    base: Family
    formula: Callable[..., Tails]
    inverse: Callable[..., Tails] | None
    own: tuple[bool, ...]

    @property
    def positive(self) -> tuple[bool, ...]:
        return self.base.positive + self.own

    def tails(self, x: Number, parameters: Sequence[Number]) -> Tails:
        split = len(self.base.positive)
        return self.formula(self.base.tails(x, parameters[:split]), *parameters[split:])

    def log_quantile(self, p: Tails, parameters: Sequence[Number]) -> Array | None:
        if self.inverse is None:
            return None
        split = len(self.base.positive)
        return self.base.log_quantile(self.inverse(p, *parameters[split:]), parameters[:split])


@dataclasses.dataclass(frozen=True)
class Series:
    components: tuple[Family, ...]

    @property
    def positive(self) -> tuple[bool, ...]:
        return tuple(flag for component in self.components for flag in component.positive)

    def tails(self, x: Number, parameters: Sequence[Number]) -> Tails:
        remaining = iter(parameters)
        return in_series(
            *(part.tails(x, [next(remaining) for _ in part.positive]) for part in self.components)
        )

    def log_quantile(self, p: Tails, parameters: Sequence[Number]) -> None:
        return None


@dataclasses.dataclass(frozen=True)
class Reciprocal:
    """The same family, with one parameter replaced by its reciprocal."""

    base: Family
    slot: int

    @property
    def positive(self) -> tuple[bool, ...]:
        return self.base.positive

    def tails(self, x: Number, parameters: Sequence[Number]) -> Tails:
        return self.base.tails(x, self._inverted(parameters))

    def log_quantile(self, p: Tails, parameters: Sequence[Number]) -> Array | None:
        return self.base.log_quantile(p, self._inverted(parameters))

    def _inverted(self, parameters: Sequence[Number]) -> list[Number]:
        return [p.reciprocal() if i == self.slot else p for i, p in enumerate(parameters)]


def in_series(*parts: Tails) -> Tails:
    """The first of several independent failures: cumulative hazards add."""
    log_total = functools.reduce(logaddexp, [part.log_cumhaz for part in parts])
    total = Number(-functools.reduce(jnp.add, [part.logsf for part in parts]), log_total)
    shares = [part.log_cumhaz_slope + (part.log_cumhaz - log_total) for part in parts]
    log_hazard = functools.reduce(logaddexp, [part.log_hazard for part in parts])
    return from_cumhaz(total, functools.reduce(logaddexp, shares), log_hazard)


def from_natural(family: Family, values: Sequence[Array]) -> list[Number]:
    pairs = zip(values, family.positive, strict=True)
    return [Number(value, jnp.log(value) if positive else None) for value, positive in pairs]


def from_solver(family: Family, coordinates: Sequence[Array]) -> list[Number]:
    pairs = zip(coordinates, family.positive, strict=True)
    return [Number.from_log(c) if positive else Number(c, None) for c, positive in pairs]
