"""Priors: their kinds, their text, and the check that each fits its parameter."""

import abc
import dataclasses
import functools
import math
import numbers
import re
from collections.abc import Mapping
from typing import Any, TypeAlias

import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Host, Traced
from jaxlife._core.errors import InputError, listed
from jaxlife.distributions.domains import POSITIVE, Domain
from jaxlife.distributions.law import Law
from jaxlife.distributions.parameters import Slot
from jaxlife.distributions.public.model import Distribution, law_of, spec_of
from jaxlife.distributions.spec import Spec
from jaxlife.distributions.support import Support
from jaxlife.numerics.rounding import Uncompiled


class Prior(abc.ABC):
    """Subclasses are frozen dataclasses. Each prints as text that gives the same prior again."""

    @property
    @abc.abstractmethod
    def ends(self) -> tuple[float, float]:
        """Of the interval that holds all its mass."""

    @abc.abstractmethod
    def log_density(self, domain: Domain, coordinate: Traced) -> Traced:
        """Of a parameter's coordinate, up to a constant."""


def _text(name: str, *values: float) -> str:
    return f"{name}({', '.join(repr(value).removesuffix('.0') for value in values)})"


def _log_slope(domain: Domain, coordinate: Traced) -> Any:
    return Support(*domain.ends).log_stretch(coordinate) if domain.is_logarithmic else 0.0


@dataclasses.dataclass(frozen=True, repr=False)
class Normal(Prior):
    mean: float
    sd: float
    ends = -math.inf, math.inf

    def log_density(self, domain: Domain, coordinate: Traced) -> Traced:
        return -0.5 * ((domain.value(coordinate) - self.mean) / self.sd) ** 2

    def __repr__(self) -> str:
        return _text("normal", self.mean, self.sd)


@dataclasses.dataclass(frozen=True, repr=False)
class Beta(Prior):
    a: float
    b: float
    interval: tuple[float, float] = (0.0, 1.0)

    @property
    def ends(self) -> tuple[float, float]:
        return self.interval

    def log_density(self, domain: Domain, coordinate: Traced) -> Traced:
        return -self.a * jnp.logaddexp(0, -coordinate) - self.b * jnp.logaddexp(0, coordinate)

    def __repr__(self) -> str:
        return _text("beta", self.a, self.b)


@dataclasses.dataclass(frozen=True, repr=False)
class Uniform(Prior):
    low: float
    high: float

    @property
    def ends(self) -> tuple[float, float]:
        return self.low, self.high

    def log_density(self, domain: Domain, coordinate: Traced) -> Traced:
        value = domain.value(coordinate)
        inside = (value >= self.low) & (value <= self.high)
        return jnp.where(inside, _log_slope(domain, coordinate), -np.inf)

    def __repr__(self) -> str:
        return _text("uniform", self.low, self.high)


@dataclasses.dataclass(frozen=True, repr=False)
class FromModel(Prior):
    spec: Spec  # with every parameter fixed

    @property
    def law(self) -> Law:
        return self.spec.law([])

    @functools.cached_property
    def ends(self) -> tuple[float, float]:
        low, high = self.law.ends()
        return float(low), float(high)

    def log_density(self, domain: Domain, coordinate: Traced) -> Traced:
        member = self.spec.family.at_values(jnp.asarray(self.law.values, coordinate.dtype))
        if domain == POSITIVE and member.family.has_plain_support:
            # A vague prior has mass where the parameter itself underflows.
            return member.at_place(coordinate).logpdf
        return member.at_time(domain.value(coordinate)).logpdf + _log_slope(domain, coordinate)

    def __repr__(self) -> str:
        return self.spec.name


def log_densities(prior: Prior, domain: Domain, coordinates: Host) -> Host:
    """`Prior.log_density`, on the host."""
    found: Host = _in_numpy(prior, domain)(coordinates)[0]
    return found


@functools.lru_cache(maxsize=64)
def _in_numpy(prior: Prior, domain: Domain) -> Uncompiled:
    return Uncompiled(lambda coordinate: [prior.log_density(domain, coordinate)], 1)


#: By parameter, in the model's order.
Priors: TypeAlias = dict[str, Prior]


def _number(prior: str, name: str, value: Any, positive: bool = False) -> float:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_number or not math.isfinite(value) or (positive and not float(value) > 0):
        kind = "positive and finite" if positive else "finite"
        raise InputError(f"{name} of a {prior} prior must be a {kind} number; got {value!r}.")
    return float(value)


def normal(mean: float, sd: float) -> Prior:
    """A normal prior with this mean and standard deviation, for a real parameter or coefficient.

    >>> jl.priors.normal(0, 2)
    normal(0, 2)
    """
    return Normal(_number("normal", "mean", mean), _number("normal", "sd", sd, positive=True))


def beta(a: float, b: float) -> Prior:
    """A beta prior with the shapes a and b, for a parameter with two finite ends.

    It is stretched over the interval between those ends.
    """
    return Beta(_number("beta", "a", a, positive=True), _number("beta", "b", b, positive=True))


def uniform(low: float, high: float) -> Prior:
    """A uniform prior from `low` to `high`, for any parameter whose domain holds that interval."""
    low, high = _number("uniform", "low", low), _number("uniform", "high", high)
    if low >= high:
        raise InputError(f"A uniform prior needs low < high; got {low:g} and {high:g}.")
    return Uniform(low, high)


_OWN = {
    "normal": (normal, ("mean", "sd")),
    "beta": (beta, ("a", "b")),
    "uniform": (uniform, ("low", "high")),
}


def _from_text(text: str) -> Prior:
    call = re.fullmatch(r"(\w+)\s*(?:\((.*)\))?", text.strip(), re.DOTALL)
    if not call or call[1].lower() not in _OWN:
        spec = spec_of(text)
        if spec.parameters:
            raise InputError(f"{spec} needs a value for {listed(spec.parameters)}.")
        return FromModel(spec)
    make, names = _OWN[call[1].lower()]
    parts = [part.rpartition("=") for part in (call[2] or "").split(",")]
    try:
        pairs = zip(names, parts, strict=True)
        values = {key.strip() or name: float(value) for name, (key, _, value) in pairs}
        first, second = (values[name] for name in names)
    except (ValueError, KeyError):
        raise InputError(f"Write {call[1]}({', '.join(names)}), with two numbers.") from None
    return make(first, second)


def _prior_of(given: Any) -> Prior:
    if isinstance(given, Prior):
        return given
    if isinstance(given, str):
        return _from_text(given)
    if not isinstance(given, Distribution):
        raise InputError(
            "It must be a distribution with values, such as jl.models.gamma(shape=1, rate=0.1), "
            f"one of jl.priors, or the text of either; got {given!r}."
        )
    if law_of(given).shape:
        raise InputError("Its own parameters must be single numbers.")
    return FromModel(spec_of(given.model).fix(**given.params))


def _fitted(slot: Slot, prior: Prior) -> Prior:
    low, high = slot.domain.ends
    if isinstance(prior, Beta):
        if math.isinf(high - low):
            raise InputError(f"A beta prior needs two finite ends. {_advice(slot)}")
        return dataclasses.replace(prior, interval=(low, high))
    if isinstance(prior, FromModel) and prior.law.at_infinity()[1] > -np.inf:
        raise InputError(f"{prior} has mass at infinity.")
    if prior.ends[0] < low or prior.ends[1] > high:
        raise InputError(f"{prior} has mass where the parameter cannot lie. {_advice(slot)}")
    return prior


def _example(slot: Slot) -> str:
    low, high = slot.domain.ends
    if math.isfinite(high - low):
        return "beta(1, 1)"
    if not slot.domain.is_logarithmic:
        return "normal(0, 10)"
    if slot.domain.ends == POSITIVE.ends:
        return "gamma(shape=1, rate=0.1)"
    if math.isinf(high):
        return f"shifted(gamma(shape=1, rate=0.1), threshold={low!r})"
    return _text("uniform", high - 10, high)


def _advice(slot: Slot) -> str:
    return f"{slot.name} must be {slot.domain.rule}, so a prior like {_example(slot)} would fit."


def checked_priors(spec: Spec, given: Any) -> Priors:
    if not isinstance(given, Mapping):
        raise InputError(
            f"priors must be a dict with a prior for each of {', '.join(spec.parameters)}; "
            f"got {given!r}."
        )
    if not spec.parameters:
        raise InputError(f"{spec} has no free parameter, and so no posterior.")
    spec.check_names(given)
    if missing := [slot for slot in spec.declared if slot.name not in given]:
        raise InputError(
            f"There is no prior for {listed(slot.name for slot in missing)}, and none is ever "
            f"assumed. {_advice(missing[0])}"
        )
    priors = {}
    for slot in spec.declared:
        try:
            priors[slot.name] = _fitted(slot, _prior_of(given[slot.name]))
        except InputError as error:
            raise InputError(f"The prior of {slot.name} cannot be used. {error}") from None
    return priors


def stored_priors(priors: Priors) -> dict[str, str]:
    return {name: repr(prior) for name, prior in priors.items()}
