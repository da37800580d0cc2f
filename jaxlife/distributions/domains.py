"""The sets in which parameters lie, and the coordinate on the real line that stands for each.

The solver, the search, intervals and profiles all work in coordinates, and know of a domain only
what its class says here.
"""

import abc
import dataclasses
import math
import numbers
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Array, Either, Host, Traced, namespace, quiet
from jaxlife._core.errors import Exact, InputError
from jaxlife.distributions.support import Support
from jaxlife.distributions.tails import Number
from jaxlife.numerics import logscale as ls

# exp of a coordinate must fit in a float, with room for a step or two.
LOG_RANGE = 690.0
# This coordinate stands for a closed end, from which it differs by rounding error.
_AT_END = 40.0


class Domain(abc.ABC):
    """An interval. Subclasses are frozen dataclasses, so that equal ones share programs."""

    #: Whether a change of unit multiplies the coordinate, as it does a threshold.
    is_signed = False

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

    def rescaled(self, coordinate: Array, log_factor: Array) -> Array:
        """After a change of unit that multiplies a positive parameter by this factor."""
        return coordinate + log_factor

    def drift(self, coordinate: Host) -> Host:
        """The derivative of `rescaled` by the log of the factor."""
        return np.ones_like(coordinate)

    def rescaling_slope(self, log_factor: Host) -> Host:
        """The derivative of `rescaled` by the coordinate."""
        return np.ones_like(log_factor)

    def described(self, name: str) -> str:
        """As a formula's clause."""
        return f"{name} > 0" if self.is_logarithmic else f"{name} real"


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


@dataclasses.dataclass(frozen=True)
class Signed(Real):
    """A real parameter that a change of unit multiplies, as it does a threshold."""

    is_signed = True

    def rescaled(self, coordinate: Array, log_factor: Array) -> Array:
        return coordinate * namespace(log_factor).exp(log_factor)

    def drift(self, coordinate: Host) -> Host:
        return coordinate

    def rescaling_slope(self, log_factor: Host) -> Host:
        return np.exp(log_factor)


@dataclasses.dataclass(frozen=True)
class Coefficient(Real):
    """Of a covariate. Its coordinate is the effect of `step`, a typical change in it."""

    step: float
    is_signed: bool = False  # it adds to a `Signed` parameter, and changes with the unit like one

    def coordinate(self, value: Either | float) -> Any:
        return super().coordinate(value) * self.step

    def value(self, coordinate: Either | float) -> Any:
        return coordinate / self.step

    def slope(self, coordinate: Host) -> Host:
        return np.full_like(coordinate, 1 / self.step)

    def rescaled(self, coordinate: Array, log_factor: Array) -> Array:
        return (SIGNED if self.is_signed else REAL).rescaled(coordinate, log_factor)

    def drift(self, coordinate: Host) -> Host:
        return (SIGNED if self.is_signed else REAL).drift(coordinate)

    def rescaling_slope(self, log_factor: Host) -> Host:
        return (SIGNED if self.is_signed else REAL).rescaling_slope(log_factor)


@dataclasses.dataclass(frozen=True)
class Bounded(Domain):
    """With one finite end, the coordinate is the log of the distance to it. With two, a logit."""

    low: float
    high: float
    closed: tuple[bool, bool] = False, False

    is_logarithmic = True

    @property
    def ends(self) -> tuple[float, float]:
        return self.low, self.high

    @property
    def declaration(self) -> tuple[float, float]:
        return self.ends

    @property
    def rule(self) -> str:
        words = ("above", "at least")[self.closed[0]], ("below", "at most")[self.closed[1]]
        return " and ".join(
            f"{w} {Exact(e):g}" for w, e in zip(words, self.ends, strict=True) if math.isfinite(e)
        )

    def described(self, name: str) -> str:
        below, above = ("<" + "=" * closed for closed in self.closed)
        if math.isinf(self.high):
            return f"{name} {below.replace('<', '>')} {self.low:g}"
        return f"{self.low:g} {below} " * math.isfinite(self.low) + f"{name} {above} {self.high:g}"

    def contains(self, value: Either | float) -> Any:
        at_end = (value == self.low) & self.closed[0] | (value == self.high) & self.closed[1]
        return (value > self.low) & (value < self.high) | at_end

    def coordinate(self, value: Either | float) -> Any:
        xp = namespace(value)
        with quiet():
            found = Support(*self.ends).place(xp.asarray(value, float))
        found = xp.where(self.contains(value), found, np.nan)
        return xp.select([value == self.low, value == self.high], [-_AT_END, _AT_END], found)

    def value(self, coordinate: Either | float) -> Any:
        xp = namespace(coordinate)
        found = Support(*self.ends).time(xp.asarray(coordinate))
        if xp is not np:
            return found
        # A finite coordinate stands for a value inside, however near the end it has come.
        inside = np.clip(found, np.nextafter(self.low, np.inf), np.nextafter(self.high, -np.inf))
        return np.where(np.isinf(coordinate) | self.contains(found), found, inside)[()]

    def slope(self, coordinate: Host) -> Host:
        return np.exp(Support(*self.ends).log_stretch(coordinate))

    def bend(self, coordinate: Host) -> Host:
        if math.isfinite(self.high - self.low):
            return -np.tanh(coordinate / 2)
        return np.full_like(coordinate, 1 if math.isinf(self.high) else -1)

    def from_value(self, value: Traced) -> Number:
        return Number(value, jnp.log(value)) if self.low >= 0 else Number.without_log(value)

    def from_coordinate(self, coordinate: Traced) -> Number:
        if math.isinf(self.high - self.low):
            return self.from_value(self.value(coordinate))
        value = self.low + (self.high - self.low) * ls.sigmoid(coordinate)
        if self.low == 0:
            return Number(value, math.log(self.high) + ls.log_sigmoid(coordinate))
        return self.from_value(value)


REAL, SIGNED, POSITIVE = Real(), Signed(), Positive()


def between(low: float, high: float, closed: tuple[bool, bool] = (False, False)) -> Domain:
    closed = closed[0] and low > -math.inf, closed[1] and high < math.inf
    usual = {REAL.ends: REAL, POSITIVE.ends: POSITIVE}
    return (
        usual[low, high] if (low, high) in usual and not any(closed) else Bounded(low, high, closed)
    )


def domain_of(declaration: Any) -> Domain:
    named: dict[str, Domain] = {"positive": POSITIVE, "real": REAL}
    if isinstance(declaration, str) and declaration in named:
        return named[declaration]
    pair = isinstance(declaration, tuple | list) and len(declaration) == 2
    if (
        pair
        and all(isinstance(e, numbers.Real) for e in declaration)
        and declaration[0] < declaration[1]
    ):
        return between(float(declaration[0]), float(declaration[1]))
    raise InputError(
        f"domain must be one of positive, real, or a rising pair (low, high); got {declaration!r}."
    )
