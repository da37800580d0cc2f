"""Generators as users call them: on a model, its name or an expression."""

import dataclasses

from jaxlife._core.errors import InputError
from jaxlife.distributions.catalogue.names import GENERATORS
from jaxlife.distributions.public.model import Model, model_of, spec_of


@dataclasses.dataclass(frozen=True, repr=False)
class Generator:
    """Turns a model into a new one. `jaxlife models NAME` prints its formula.

    Attributes:
        name: The generator's name in an expression.
    """

    name: str

    def __call__(self, model: Model | str, /, *, scaled: bool = False, **fixed: float) -> Model:
        """The new model. Keywords fix its parameters, and `scaled` picks a form with a scale."""
        return model_of(GENERATORS[self.name](spec_of(model), scaled=scaled).fix(**fixed))

    def __repr__(self) -> str:
        return self.name


def series(*models: Model | str, **fixed: float) -> Model:
    """A system that fails with the first of its independent components: S = S1 S2 ...

    >>> jl.generators.series("exponential", "weibull").parameters
    ('rate', 'shape', 'scale')
    """
    if not models:
        raise InputError("series needs at least one model.")
    return model_of(GENERATORS["series"](*map(spec_of, models)).fix(**fixed))


def mixture(*models: Model | str, **fixed: float) -> Model:
    """A population made of several: F = weight F1 + (1 - weight) F2.

    With more components, each weight is its component's share of what the earlier ones leave.

    >>> jl.generators.mixture("exponential", "weibull").parameters
    ('rate', 'shape', 'scale', 'weight')
    """
    if len(models) < 2:
        raise InputError("mixture needs at least two models.")
    return model_of(GENERATORS["mixture"](*map(spec_of, models)).fix(**fixed))
