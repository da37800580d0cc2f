"""Building models: from a baseline's formula, by a generator, or as a series system."""

import dataclasses
from collections.abc import Callable, Sequence

from jaxlife._errors import InputError
from jaxlife._runtime import Array
from jaxlife.distributions import families
from jaxlife.distributions.model import About, Model, Slot, renamed, slots_of
from jaxlife.distributions.parameters import Parameter
from jaxlife.distributions.tails import Tails

Formula = Callable[..., Tails]


def _domains(parameters: Sequence[Parameter]) -> tuple[bool, ...]:
    return tuple(parameter._positive for parameter in parameters)


def baseline(
    *parameters: Parameter,
    about: About,
    inverse: Callable[..., Array] | None = None,
    scalable: bool = True,
) -> Callable[[Formula], Model]:
    """Make a model of `formula(x, *parameters)`. `inverse(p, *parameters)` returns log x."""

    def build(formula: Formula) -> Model:
        family = families.Baseline(formula, inverse, _domains(parameters))
        order = tuple(range(len(parameters)))
        return Model(family, slots_of(parameters), order, formula.__name__, (), (), scalable, about)

    return build


def _as_model(model: "Model | str") -> Model:
    if isinstance(model, Model):
        return model
    # The parser reads the catalogue, which is built with this module.
    from jaxlife.distributions.expressions import get_model

    return get_model(model)


def _compose(
    head: str, family: families.Family, parts: Sequence[Model], own: Sequence[Parameter] = ()
) -> Model:
    """The parts' parameters, then the new ones. A name already taken gets _2, _3 and so on."""
    slots: list[Slot] = []
    order: list[int] = []
    for part in parts:
        order += [len(slots) + index for index in part._order]
        slots += part._slots
    order += range(len(slots), len(slots) + len(own))
    slots += slots_of(own)
    taken: set[str] = set()
    for index in order:
        name = slots[index].parameter.name
        stem, _, suffix = name.rpartition("_")
        stem, count = stem if suffix.isdigit() else name, 1
        while name in taken:
            count += 1
            name = f"{stem}_{count}"
        taken.add(name)
        slots[index] = renamed(slots[index], name)
    operands, scalable = tuple(p.name for p in parts), all(p._scalable for p in parts)
    return Model(family, tuple(slots), tuple(order), head, operands, (), scalable)


@dataclasses.dataclass(frozen=True, repr=False)
class Generator:
    """Turns a model into a new one. Keywords fix parameters of the result."""

    name: str
    _formula: Formula
    _inverse: Formula | None
    _declared: tuple[Parameter, ...]
    _about: About
    _scaled: "Generator | None" = None

    def __call__(self, model: Model | str, /, *, scaled: bool = False, **fixed: float) -> Model:
        if scaled and self._scaled is None:
            raise InputError(f"{self.name} has no scaled form.")
        base = _as_model(model)
        form = self._scaled if scaled and self._scaled else self
        own = form._declared
        family = families.Generated(base._family, form._formula, form._inverse, _domains(own))
        composed = _compose(self.name, family, [base], own)
        if scaled:
            composed = dataclasses.replace(composed, _operands=(base.name, "scaled=true"))
        return composed.fix(**fixed)

    def __repr__(self) -> str:
        return self.name


def generator(
    *parameters: Parameter,
    about: About,
    inverse: Formula | None = None,
    scaled: Generator | None = None,
) -> Callable[[Formula], Generator]:
    """Make a generator of `formula(g, *parameters)`. `inverse` maps probabilities back."""
    return lambda formula: Generator(formula.__name__, formula, inverse, parameters, about, scaled)


def series(*models: Model | str, **fixed: float) -> Model:
    """A system that fails with the first of its independent components: S = S1 S2 ..."""
    if not models:
        raise InputError("series needs at least one model.")
    parts = [_as_model(model) for model in models]
    family = families.Series(tuple(part._family for part in parts))
    return _compose("series", family, parts).fix(**fixed)


def reciprocal(model: Model, parameter: str) -> Model:
    """For recipes: `parameter`, which has no unit, now stands for its reciprocal."""
    slot = model._order[model.parameters.index(parameter)]
    return dataclasses.replace(model, _family=families.Reciprocal(model._family, slot))
