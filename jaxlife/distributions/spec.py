"""The inner form of a model: a family with named parameters, some of them perhaps fixed."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from jaxlife._core.arrays import Array, Host, Numbers, is_traced
from jaxlife._core.errors import InputError, suggestion
from jaxlife._core.inputs import refuse_misaligned
from jaxlife.distributions.families import Family
from jaxlife.distributions.law import Law
from jaxlife.distributions.parameters import Slot


@dataclasses.dataclass(frozen=True)
class About:
    """What the help and the manual say of a named model or generator."""

    formula: str = ""
    source: str = ""
    scipy: str = ""
    r: str = ""
    # Limiting models, by the parameters that run off: {"delta+": "exponential"}.
    limits: tuple[tuple[str, str], ...] = ()


@dataclasses.dataclass(frozen=True)
class Definition:
    """What a name of the user's own stands for: a formula's text, or what a function became."""

    name: str
    text: str | None = None
    parts: tuple[Family, tuple[Slot, ...], bool, About] | None = None


class Predictor(NamedTuple):
    """Columns `first` to `last` - 1 of a design, times their coefficients, move a coordinate."""

    slot: int  # of the model, or the one after those for a link's
    first: int
    last: int
    sign: float = 1.0

    @property
    def columns(self) -> slice:
        return slice(self.first, self.last)


class Kernel(NamedTuple):
    """All that a program needs to know of a model. The number of covariates is no part of it."""

    family: Family  # of one row
    own: int  # how many of its coordinates are slots. A link's is 0 until a predictor moves it.
    varying: tuple[int, ...] = ()  # the coordinate that each predictor moves


@dataclasses.dataclass(frozen=True, repr=False)
class Spec:
    """Its slots are its family's, and then the coefficients of its predictors, if it has any."""

    family: Family
    slots: tuple[Slot, ...]
    order: tuple[int, ...]  # the free slots, in the order that users see
    head: str  # a name, or a formula in square brackets
    operands: tuple[str, ...] = ()
    bound: tuple[tuple[str, float], ...] = ()
    scalable: bool = True  # with nothing fixed, a change of unit stays in the family
    about: About = dataclasses.field(default=About(), compare=False)
    # Of the user's names in `name`, each after those that it needs.
    definitions: tuple[Definition, ...] = dataclasses.field(default=(), compare=False)
    # The models that it was made of, and what makes its like of others.
    parts: tuple["Spec", ...] = dataclasses.field(default=(), compare=False)
    combine: Callable[..., "Spec"] | None = dataclasses.field(default=None, compare=False)

    @staticmethod
    def of(
        name: str, family: Family, slots: tuple[Slot, ...], scalable: bool, about: About
    ) -> "Spec":
        """With every slot free."""
        return Spec(family, slots, tuple(range(len(slots))), name, scalable=scalable, about=about)

    @property
    def base(self) -> "Spec":
        """Without any coefficients of covariates. Its slots are the first of this one's."""
        return self

    @property
    def predictors(self) -> tuple[Predictor, ...]:
        return ()

    @property
    def intercepts(self) -> tuple[int, ...]:
        """The slots that do what a constant column would."""
        return ()

    @property
    def is_robust(self) -> bool:
        """Whether its errors come from the sandwich."""
        return False

    @property
    def kernel(self) -> Kernel:
        return Kernel(self.family, len(self.slots))

    def designs(self, columns: Host) -> list[Host]:
        """What multiplies each predictor's coefficients in the kernel, from columns on axis 0."""
        return []

    def at_origin(self, theta: Array) -> Array:
        """The coordinates that users see, from those at the centre of the covariates."""
        return theta

    def at_centre(self, theta: Host) -> Host:
        return theta

    def origin_jacobian(self, theta: Host) -> Host:
        """(slots, slots, fits): the derivatives of `at_origin`."""
        return np.eye(len(theta))[..., None].repeat(theta.shape[1], 2)

    def uncentred(self) -> "Spec":
        """The same model, whose coordinates are those at the origin."""
        return self

    @functools.cached_property
    def declared(self) -> tuple[Slot, ...]:
        """The free slots, in order."""
        return tuple(self.slots[index] for index in self.order)

    @functools.cached_property
    def parameters(self) -> tuple[str, ...]:
        return tuple(slot.name for slot in self.declared)

    @property
    def name(self) -> str:
        return self.operand[1:-1] if self.operand.endswith("]") else self.operand

    @property
    def understood(self) -> list[str]:
        """For a typed model, a sentence that says how its text was read."""
        if "[" not in self.operand and not any(d.text for d in self.definitions):
            return []
        domains = ", ".join(slot.domain.described(slot.name) for slot in self.declared)
        return [f"The parameters were understood as {domains}."] if domains else []

    @property
    def operand(self) -> str:
        """The name, as it stands inside another."""
        bound = (f"{name}={repr(value).removesuffix('.0')}" for name, value in self.bound)
        arguments = [*self.operands, *bound]
        return f"{self.head}({', '.join(arguments)})" if arguments else self.head

    @property
    def has_scale(self) -> bool:
        return self.scalable and not any(s.unit for s in self.slots if s.fixed is not None)

    def __repr__(self) -> str:
        return self.name

    def fix(self, /, **values: float) -> "Spec":
        self.check_names(values)
        if not values:
            return self
        slots, bound = list(self.slots), list(self.bound)
        for index, slot in zip(self.order, self.declared, strict=True):
            if slot.name in values:
                value = slot.checked(values[slot.name])
                if np.ndim(value):
                    raise InputError(f"Parameter {slot.name} must be fixed at one number.")
                slots[index] = dataclasses.replace(slot, fixed=float(value))
                bound.append((slot.name, float(value)))
        order = tuple(index for index in self.order if slots[index].fixed is None)
        return dataclasses.replace(
            self, slots=tuple(slots), order=order, bound=tuple(bound), about=About()
        )

    def check_names(self, names: Iterable[str]) -> None:
        for name in names:
            if name not in self.parameters:
                hint = suggestion(str(name), self.parameters)
                raise InputError(f"{self} has no parameter {name!r}.{hint}")

    def checked(
        self, values: Mapping[str, Numbers], role: str = "Parameter"
    ) -> tuple[Numbers, ...]:
        """The free values in order, after validating all that are not tracers."""
        if not isinstance(values, Mapping):
            raise InputError(f"{role} values must be a dict by name; got {values!r}.")
        self.check_names(values)
        refuse_misaligned(values)
        if missing := [name for name in self.parameters if name not in values]:
            raise InputError(f"{role} {', '.join(missing)} of {self} has no value.")
        checked = tuple(
            values[s.name] if is_traced(values[s.name]) else s.checked(values[s.name], role)
            for s in self.declared
        )
        shapes = [np.shape(value) for value in checked]
        try:
            np.broadcast_shapes(*shapes)
        except ValueError:
            raise InputError(f"{role} values of shapes {shapes} do not broadcast.") from None
        return checked

    def with_fixed(self, free_values: Iterable[Numbers]) -> list[Numbers]:
        """A value for every slot."""
        values: list[Numbers] = [slot.fixed for slot in self.slots]
        for index, value in zip(self.order, free_values, strict=True):
            values[index] = value
        return values

    def law(self, free_values: Iterable[Numbers]) -> Law:
        """Where every predictor is 0."""
        return Law(self.family, self.with_fixed(free_values)[: len(self.family.domains)])
