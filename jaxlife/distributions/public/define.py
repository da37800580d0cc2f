"""`define`: a model from one function of the user's own."""

import dataclasses
import inspect
import uuid
from collections.abc import Callable, Sequence

from jaxlife._core.arrays import Numbers, quiet
from jaxlife._core.errors import InputError
from jaxlife._core.runtime import float64
from jaxlife.distributions.catalogue.names import is_built_in
from jaxlife.distributions.formulas import expressions
from jaxlife.distributions.formulas.derived import KINDS, Definition
from jaxlife.distributions.formulas.units import with_units_found
from jaxlife.distributions.parameters import Parameter, slots_of
from jaxlife.distributions.public.model import Model, model_of


def define(
    name: str,
    parameters: Sequence[str | Parameter] | None = None,
    **function: Callable[..., Numbers],
) -> Model:
    """A model from one `jax.numpy` function of (x, *parameters). The rest is derived.

    Args:
        name: From now on `get_model` and expressions know the model by this.
        parameters: Names of positive parameters, or `Parameter`s. By default, the function's own.
        function: One of logpdf, pdf, logcdf, cdf, logsf, sf and cumulative_hazard.

    >>> jl.define("chen", cumulative_hazard=lambda x, a, b: a * jnp.expm1(x**b)).parameters
    ('a', 'b')
    """
    if not isinstance(name, str) or not name.isidentifier():
        raise InputError(f"A model's name must be an identifier, such as my_model; got {name!r}.")
    if is_built_in(name):
        raise InputError(f"{name} is the name of a built-in model or generator. Choose another.")
    if len(function) != 1 or not all(k in KINDS and callable(f) for k, f in function.items()):
        raise InputError(f"define takes exactly one function, by one of: {', '.join(KINDS)}.")
    ((kind, formula),) = function.items()
    if parameters is None:
        parameters = list(inspect.signature(formula).parameters)[1:]
    elif isinstance(parameters, str):
        parameters = parameters.replace(",", " ").split()
    declared = tuple(p if isinstance(p, Parameter) else Parameter(p) for p in parameters)
    if not slots_of(declared):
        raise InputError("A model needs at least one parameter after x.")
    definition = Definition(uuid.uuid4().hex, name, kind, formula, declared, False)
    with float64(), quiet():
        with_units = with_units_found(definition)
    if with_units:
        definition = dataclasses.replace(definition, parameters=with_units, scalable=True)
    elif any(parameter.unit for parameter in declared):
        raise InputError(f"With the units declared, {name} does not follow a change of unit.")
    spec = expressions.DEFINED[name.lower()] = definition.spec
    return model_of(spec)
