"""The declaration of a parameter, which validation, the solver, the search and the help read."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from jaxlife._core.arrays import Array, Host, namespace
from jaxlife._core.errors import Exact, InputError
from jaxlife._core.inputs import refuse_disguised
from jaxlife.distributions.domains import Coefficient, Domain, domain_of


@dataclasses.dataclass(frozen=True)
class Parameter:
    """One parameter of a model.

    Attributes:
        name: What it is called.
        domain: "positive", "real", or an open interval (low, high), one of whose ends may be
            infinite. The solver works on the log of a positive parameter, and on the logit of a
            bounded one.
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
    domain: Literal["positive", "real"] | tuple[float, float] = "positive"
    typical: tuple[float, float] = (0.25, 4.0)
    unit: float = 0.0
    unit_times: str | None = None
    spread: float = 0.0
    neutral: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.isidentifier():
            raise InputError(f"A parameter's name must be an identifier; got {self.name!r}.")
        domain = domain_of(self.domain)
        object.__setattr__(self, "typical", tuple(self.typical))
        if not isinstance(self.domain, str):
            object.__setattr__(self, "domain", domain.ends)
            if self.typical == Parameter.typical:
                object.__setattr__(self, "typical", middle_of(domain))
        low, high = self.typical
        if not (domain.contains(low) and domain.contains(high) and low < high):
            raise InputError(f"typical for {self.name} must be a rising pair in its domain.")


def middle_of(domain: Domain) -> tuple[float, float]:
    """A plausible range for a parameter of which nothing else is known."""
    # Off centre, since formulas are often 0 / 0 at the value that switches a parameter off.
    low, high = domain.value(np.array([-1.6, 1.7] if domain.is_logarithmic else [-0.8, 1.0]))
    return float(low), float(high)


@dataclasses.dataclass(frozen=True)
class Slot:
    """One of a family's parameters, as a model uses it. `Parameter` explains the fields."""

    name: str
    domain: Domain
    typical: tuple[float, float]
    unit: float
    # How many slots further on the parameter that multiplies `unit` sits. Names can change.
    partner: int | None
    spread: float
    neutral: float | None
    fixed: float | None = None

    @property
    def typical_coordinates(self) -> Host:
        return self.domain.coordinate(np.array(self.typical))

    @property
    def is_coefficient(self) -> bool:
        return isinstance(self.domain, Coefficient)

    def renamed(self, name: str) -> "Slot":
        return dataclasses.replace(self, name=name)

    def checked(self, value: object, role: str = "Parameter") -> Host:
        refuse_disguised(f"{role} {self.name}", value)
        try:
            if isinstance(value, str | bytes) or value is None:
                raise TypeError
            array = np.array(value, dtype=np.float64)
        except (TypeError, ValueError):
            raise InputError(f"{role} {self.name} must be a number; got {value!r}.") from None
        if (bad := ~self.domain.contains(array)).any():
            raise InputError(
                f"{role} {self.name} must be {self.domain.rule}; got {Exact(array[bad][0]):g}."
            )
        array.flags.writeable = False
        return array[()]


def slots_of(parameters: Sequence[Parameter]) -> tuple[Slot, ...]:
    names = [parameter.name for parameter in parameters]
    slots = []
    for index, p in enumerate(parameters):
        if names.count(p.name) > 1:
            raise InputError(f"Parameter {p.name} is declared twice.")
        if p.unit_times is not None and p.unit_times not in names:
            raise InputError(f"unit_times of {p.name} names no parameter: {p.unit_times!r}.")
        partner = None if p.unit_times is None else names.index(p.unit_times) - index
        slots.append(
            Slot(p.name, domain_of(p.domain), p.typical, p.unit, partner, p.spread, p.neutral)
        )
    return tuple(slots)


def _unit_rate(slots: Sequence[Slot], theta: Sequence[Array] | Array, index: int) -> Any:
    if (slot := slots[index]).fixed is not None or not slot.unit:
        return 0.0
    if slot.partner is None:
        return slot.unit
    return slot.unit * slots[index + slot.partner].domain.value(theta[index + slot.partner])


def unit_rates(slots: Sequence[Slot], theta: Host) -> Host:
    """The power of a change of unit that each free parameter takes, with the slots on axis 0."""
    rates = np.zeros_like(theta)
    for index in range(len(slots)):
        rates[index] = _unit_rate(slots, theta, index)
    return rates


def moved_coordinates(
    slots: Sequence[Slot], theta: Sequence[Array] | Array, log_factor: Array | float
) -> list[Array]:
    """The coordinates that describe times multiplied by exp(log_factor)."""
    return [
        slot.domain.rescaled(theta[index], _unit_rate(slots, theta, index) * log_factor)
        for index, slot in enumerate(slots)
    ]


def in_new_unit(slots: Sequence[Slot], theta: Host, log_factor: Host | float) -> Host:
    """As `moved_coordinates`, with the slots on axis 0. Each may have a factor of its own."""
    each = zip(slots, theta, unit_rates(slots, theta) * log_factor, strict=True)
    return np.array([slot.domain.rescaled(at, change) for slot, at, change in each])


def typical_point(slots: Sequence[Slot], spread: Array) -> list[Array]:
    """The middle of each plausible range, for data near 1 whose logs have this spread."""
    log_spread, middles = namespace(spread).log(spread), []
    for slot in slots:
        middle, power = slot.typical_coordinates.mean(), slot.domain.is_logarithmic * slot.spread
        if slot.fixed is not None:
            middle, power = slot.domain.coordinate(slot.fixed), 0
        middles.append(float(middle) + power * log_spread)
    return middles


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
