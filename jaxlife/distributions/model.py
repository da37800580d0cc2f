"""A model: a family with named parameters, some of them perhaps fixed."""

import dataclasses
import inspect
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxlife._errors import InputError, suggestion
from jaxlife._runtime import Array, is_traced
from jaxlife.distributions.families import Family
from jaxlife.distributions.parameters import Parameter

if TYPE_CHECKING:
    from jaxlife.distributions.distribution import Distribution


@dataclasses.dataclass(frozen=True)
class Slot:
    """One of a family's parameters, as a model uses it."""

    parameter: Parameter
    fixed: float | None = None
    # How many slots further on `parameter.unit_times` sits; names change under composition.
    partner: int | None = None


def slots_of(parameters: Sequence[Parameter]) -> tuple[Slot, ...]:
    names = [parameter.name for parameter in parameters]
    slots = []
    for index, parameter in enumerate(parameters):
        if names.count(parameter.name) > 1:
            raise InputError(f"Parameter {parameter.name} is declared twice.")
        other = parameter.unit_times
        if other is not None and other not in names:
            raise InputError(f"unit_times of {parameter.name} names no parameter: {other!r}.")
        slots.append(Slot(parameter, partner=None if other is None else names.index(other) - index))
    return tuple(slots)


@dataclasses.dataclass(frozen=True)
class About:
    """What the help and the manual say of a named model or generator."""

    formula: str = ""
    source: str = ""
    scipy: str = ""
    r: str = ""
    # Limiting models, by the parameters that run off: {"delta+": "exponential"}.
    limits: tuple[tuple[str, str], ...] = ()


@dataclasses.dataclass(frozen=True, repr=False)
class Model:
    """A parametric family of lifetime distributions. Call it with values to get one of them."""

    _family: Family
    _slots: tuple[Slot, ...]
    _order: tuple[int, ...]  # the free slots, in the order that users see
    _head: str
    _operands: tuple[str, ...] = ()
    _bound: tuple[tuple[str, float], ...] = ()
    _scalable: bool = True  # with nothing fixed, a change of unit stays in the family
    _about: About = dataclasses.field(default=About(), compare=False)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the free parameters, in order."""
        return tuple(parameter.name for parameter in self._declared)

    @property
    def name(self) -> str:
        """The expression from which `get_model` rebuilds this model."""
        bound = (f"{name}={repr(value).removesuffix('.0')}" for name, value in self._bound)
        arguments = [*self._operands, *bound]
        return f"{self._head}({', '.join(arguments)})" if arguments else self._head

    @property
    def has_scale(self) -> bool:
        """Whether the parameters can follow a change in the unit of time."""
        fixed = [slot for slot in self._slots if slot.fixed is not None]
        return self._scalable and not any(slot.parameter.unit for slot in fixed)

    def fix(self, /, **values: float) -> "Model":
        """The sub-model in which these parameters are constants."""
        self._check_names(values)
        slots, bound = list(self._slots), list(self._bound)
        for index, parameter in zip(self._order, self._declared, strict=True):
            if parameter.name in values:
                value = parameter._checked(values[parameter.name])
                if np.ndim(value):
                    raise InputError(f"Parameter {parameter.name} must be fixed at one number.")
                slots[index] = dataclasses.replace(slots[index], fixed=float(value))
                bound.append((parameter.name, float(value)))
        order = tuple(index for index in self._order if slots[index].fixed is None)
        about = About() if values else self._about
        return dataclasses.replace(
            self, _slots=tuple(slots), _order=order, _bound=tuple(bound), _about=about
        )

    def __call__(self, /, *values: Array, **named: Array) -> "Distribution":
        """The distribution at these values, given by name or in the order of `parameters`."""
        from jaxlife.distributions.distribution import Distribution

        by_position = dict(zip(self.parameters, values, strict=False))
        if len(values) > len(self._order):
            raise InputError(f"{self} has {len(self._order)} parameters; got {len(values)} values.")
        if twice := by_position.keys() & named.keys():
            raise InputError(f"Parameter {min(twice)} is given twice.")
        return Distribution(self, self._checked(by_position | named))

    def __reduce__(self) -> tuple[object, ...]:
        from jaxlife.distributions.custom import definitions_in, rebuilt

        return rebuilt, (self.name, definitions_in(self._family))

    def __repr__(self) -> str:
        return self.name

    @property
    def __signature__(self) -> inspect.Signature:
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        return inspect.Signature([inspect.Parameter(name, kind) for name in self.parameters])

    @property
    def _declared(self) -> tuple[Parameter, ...]:
        return tuple(self._slots[index].parameter for index in self._order)

    def _check_names(self, names: Mapping[str, object]) -> None:
        for name in names:
            if name not in self.parameters:
                hint = suggestion(str(name), self.parameters)
                raise InputError(f"{self} has no parameter {name!r}.{hint}")

    def _checked(self, values: Mapping[str, Array], role: str = "Parameter") -> tuple[Array, ...]:
        """The free values in order, after validating all that are not tracers."""
        if not isinstance(values, Mapping):
            raise InputError(f"{role} values must be a dict by name; got {values!r}.")
        self._check_names(values)
        if missing := [name for name in self.parameters if name not in values]:
            raise InputError(f"{role} {', '.join(missing)} of {self} has no value.")
        checked = tuple(
            values[p.name] if is_traced(values[p.name]) else p._checked(values[p.name], role)
            for p in self._declared
        )
        shapes = [np.shape(value) for value in checked]
        try:
            np.broadcast_shapes(*shapes)
        except ValueError:
            raise InputError(f"{role} values of shapes {shapes} do not broadcast.") from None
        return checked

    def _with_fixed(self, free_values: Sequence[Array]) -> list[Array]:
        """A value for every slot of the family."""
        values: list[Array] = [slot.fixed for slot in self._slots]
        for index, value in zip(self._order, free_values, strict=True):
            values[index] = value
        return values


def recipe(name: str, model: Model, parameters: str = "", about: About | None = None) -> Model:
    """Give a composed model a name, and its parameters an order and names: "s=scale c=shape"."""
    slots, order = list(model._slots), []
    for entry in parameters.split() or model.parameters:
        new, _, old = entry.partition("=")
        index = model._order[model.parameters.index(old or new)]
        slots[index] = renamed(slots[index], new)
        order.append(index)
    assert sorted(order) == sorted(model._order), f"{name} must list every parameter once"
    about = about or About(formula=model.name)
    return Model(model._family, tuple(slots), tuple(order), name, (), (), model._scalable, about)


def renamed(slot: Slot, name: str) -> Slot:
    return dataclasses.replace(slot, parameter=dataclasses.replace(slot.parameter, name=name))
