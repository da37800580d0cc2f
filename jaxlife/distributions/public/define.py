"""`define`: a name for a formula, or a model from one function of the user's own."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from jaxlife._core.arrays import Numbers
from jaxlife._core.errors import InputError
from jaxlife.distributions.catalogue.names import is_reserved
from jaxlife.distributions.formulas import expressions
from jaxlife.distributions.formulas.building import from_function
from jaxlife.distributions.formulas.syntax import tidied
from jaxlife.distributions.formulas.typed import KINDS
from jaxlife.distributions.parameters import Parameter
from jaxlife.distributions.public.model import Model, model_of
from jaxlife.distributions.spec import Definition


def define(
    name: str,
    parameters: Sequence[str | Parameter] | None = None,
    *,
    support: tuple[float | str, float | str] | None = None,
    **function: Callable[..., Numbers],
) -> Model:
    """A model from a formula's text, or from one `jax.numpy` function of (x, *parameters).

    Args:
        name: From now on `get_model` and expressions know the model by this.
        parameters: With no function, the text of a formula or an expression. With one, the names
            of positive parameters, or `Parameter`s; by default, the function's own.
        support: For a function, the ends of its support: numbers, or names of parameters.
        function: One of cdf, sf, pdf, hazard, cumulative_hazard, logcdf, logsf and logpdf.

    Returns:
        A `Model`.

    >>> jl.define("chen", "cdf = 1 - exp(lam*(1 - exp(x^b)))").parameters
    ('lam', 'b')
    >>> jl.define("power", cdf=lambda x, a: x**a, support=(0, 1))(a=2).median().round(4).item()
    0.7071
    """
    if not isinstance(name, str) or not name.isidentifier():
        raise InputError(f"A model's name must be an identifier, such as my_model; got {name!r}.")
    if is_reserved(name):
        raise InputError(f"{name} is the name of a built-in model or generator. Choose another.")
    if isinstance(parameters, str) and not function:
        if support is not None:
            raise InputError("A formula gives its support in a clause, such as 0 < x < 1.")
        meant, had_slip = expressions.typed_by_user(parameters)
        definition = Definition(name, meant.name if had_slip else tidied(parameters))
    else:
        definition = _of_function(name, parameters, support, function)
    spec = expressions.DEFINED[name.lower()] = expressions.defined_by(
        definition, expressions.DEFINED
    )
    return model_of(spec)


def _of_function(
    name: str,
    parameters: Sequence[str | Parameter] | None,
    support: Any,
    function: Mapping[str, Any],
) -> Definition:
    if len(function) != 1 or not all(k in KINDS and callable(f) for k, f in function.items()):
        raise InputError(
            f"define takes a formula, or exactly one function, by one of: {', '.join(KINDS)}. "
            f"A formula is given as in define({name!r}, 'cdf = 1 - exp(-r*x)')."
        )
    ((kind, formula),) = function.items()
    if parameters is None:
        parameters = list(inspect.signature(formula).parameters)[1:]
    elif isinstance(parameters, str):
        parameters = parameters.replace(",", " ").split()
    if not (parameters := list(parameters)):
        raise InputError("A model needs at least one parameter after x.")
    return from_function(name, kind, formula, parameters, support)
