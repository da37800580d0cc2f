"""The sets in which parameters lie, and the coordinate on the real line that stands for each.

The solver, the search, intervals and profiles all work in coordinates, and know of a domain only
what its class says here.
"""

import abc
import dataclasses
import math
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Either, Host, Traced, namespace
from jaxlife._core.errors import one_of
from jaxlife.distributions.tails import Number

# exp of a coordinate must fit in a float, with room for a step or two.
LOG_RANGE = 690.0


class Domain(abc.ABC):
    """An open interval. Subclasses are frozen dataclasses, so that equal ones share programs."""

    @property
    @abc.abstractmethod
    def ends(self) -> tuple[float, float]: ...

    @property
    @abc.abstractmethod
    def declaration(self) -> Any:
        """As `Parameter` takes it and a saved file holds it."""

    @property
    @abc.abstractmethod
    def is_logarithmic(self) -> bool:
        """Whether a step in the coordinate multiplies the distance from an end."""

    @abc.abstractmethod
    def coordinate(self, value: Either | float) -> Any: ...

    @abc.abstractmethod
    def value(self, coordinate: Either | float) -> Any: ...

    @abc.abstractmethod
    def slope(self, coordinate: Host) -> Host:
        """The derivative of the value."""

    @abc.abstractmethod
    def bend(self, coordinate: Host) -> Host:
        """The derivative of the log of the slope."""

    @abc.abstractmethod
    def from_value(self, value: Traced) -> Number:
        """As formulas take it."""

    @abc.abstractmethod
    def from_coordinate(self, coordinate: Traced) -> Number: ...

    @property
    @abc.abstractmethod
    def rule(self) -> str:
        """Completes the sentence "It must be"."""

    def contains(self, value: Either | float) -> Any:
        low, high = self.ends
        return (value > low) & (value < high)


@dataclasses.dataclass(frozen=True)
class Real(Domain):
    ends = -math.inf, math.inf
    declaration = "real"
    is_logarithmic = False
    rule = "finite"

    def coordinate(self, value: Either | float) -> Any:
        return namespace(value).asarray(value, float)

    def value(self, coordinate: Either | float) -> Any:
        return coordinate

    def slope(self, coordinate: Host) -> Host:
        return np.ones_like(coordinate)

    def bend(self, coordinate: Host) -> Host:
        return np.zeros_like(coordinate)

    def from_value(self, value: Traced) -> Number:
        return Number.without_log(value)

    def from_coordinate(self, coordinate: Traced) -> Number:
        return Number.without_log(coordinate)


@dataclasses.dataclass(frozen=True)
class Positive(Domain):
    ends = 0.0, math.inf
    declaration = "positive"
    is_logarithmic = True
    rule = "positive and finite"

    def coordinate(self, value: Either | float) -> Any:
        return namespace(value).log(value)

    def value(self, coordinate: Either | float) -> Any:
        return namespace(coordinate).exp(coordinate)

    def slope(self, coordinate: Host) -> Host:
        return np.exp(coordinate)

    def bend(self, coordinate: Host) -> Host:
        return np.ones_like(coordinate)

    def from_value(self, value: Traced) -> Number:
        return Number(value, jnp.log(value))

    def from_coordinate(self, coordinate: Traced) -> Number:
        return Number.from_log(coordinate)


REAL, POSITIVE = Real(), Positive()


def domain_of(declaration: Any) -> Domain:
    named = {"positive": POSITIVE, "real": REAL}
    return named[one_of("domain", declaration, named)]
