"""The declaration of a parameter, which validation, the solver, the search and the help read."""

import dataclasses
import math
from typing import Literal

import numpy as np

from jaxlife._errors import InputError, one_of
from jaxlife._runtime import Array


@dataclasses.dataclass(frozen=True)
class Parameter:
    """One parameter of a model.

    Attributes:
        name: What it is called.
        domain: "positive" or "real". The solver works on the log of a positive parameter.
        typical: A plausible range, for data near 1 whose logs have a spread near 1.
        unit: When times are multiplied by c, a positive parameter is multiplied by c**unit
            and a real one grows by unit * log(c).
        unit_times: The name of another parameter that multiplies `unit`, as beta does for
            alpha in exp(-alpha * x**beta).
        spread: `typical` scales with this power of the spread of the log times: -1 for a
            Weibull shape, 1 for a lognormal sigma.
        neutral: The value at which a generator returns its baseline, if there is one.
    """

    name: str
    domain: Literal["positive", "real"] = "positive"
    typical: tuple[float, float] = (0.25, 4.0)
    unit: float = 0.0
    unit_times: str | None = None
    spread: float = 0.0
    neutral: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.isidentifier():
            raise InputError(f"A parameter's name must be an identifier; got {self.name!r}.")
        one_of("domain", self.domain, ("positive", "real"))
        object.__setattr__(self, "typical", tuple(self.typical))
        low, high = self.typical
        if not (0 if self._positive else -math.inf) < low < high < math.inf:
            raise InputError(f"typical for {self.name} must be a rising pair in its domain.")

    @property
    def _positive(self) -> bool:
        return self.domain == "positive"

    def _checked(self, value: object, role: str = "Parameter") -> Array:
        try:
            if isinstance(value, str | bytes) or value is None:
                raise TypeError
            array = np.array(value, dtype=np.float64)
        except (TypeError, ValueError):
            raise InputError(f"{role} {self.name} must be a number; got {value!r}.") from None
        bad = ~np.isfinite(array) | (self._positive & (array <= 0))
        if bad.any():
            rule = "positive and finite" if self._positive else "finite"
            raise InputError(f"{role} {self.name} must be {rule}; got {array[bad][0]:g}.")
        array.flags.writeable = False
        return array[()]

    def _to_solver(self, value: Array) -> Array:
        return np.log(value) if self._positive else np.asarray(value, float)

    def _from_solver(self, coordinate: Array) -> Array:
        return np.exp(coordinate) if self._positive else coordinate


def scale(name: str = "scale") -> Parameter:
    return Parameter(name, unit=1)


def rate(name: str = "rate") -> Parameter:
    return Parameter(name, unit=-1)


def steepness(name: str = "shape") -> Parameter:
    """An exponent of x."""
    return Parameter(name, typical=(0.5, 4.0), spread=-1)


def power(name: str, neutral: float | None = 1.0) -> Parameter:
    """An exponent of a probability."""
    return Parameter(name, typical=(0.2, 5.0), neutral=neutral)


def coefficient(name: str, exponent: str, sign: float = -1.0) -> Parameter:
    """The factor before x**exponent."""
    return Parameter(name, typical=(0.2, 5.0), unit=sign, unit_times=exponent)
