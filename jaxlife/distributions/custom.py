"""`define`: a model from one function of the user's own."""

import dataclasses
import inspect
import itertools
import uuid
from collections.abc import Callable, Iterator, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._errors import InputError
from jaxlife._runtime import Array, float64, quiet
from jaxlife.distributions import expressions, families
from jaxlife.distributions.derived import KINDS, Definition
from jaxlife.distributions.model import About, Model, slots_of
from jaxlife.distributions.parameters import Parameter
from jaxlife.distributions.tails import Number

_LOG_TIMES = np.linspace(-1.5, 1.5, 24)
_LOG_FACTORS = (-14.0, -7.0, -3.0, 0.7, 3.0, 7.0, 14.0)

# At solver coordinates and log times: the log density, its scores, and its slope in log time.
_Probe = Callable[[Array, Array], tuple[Array, Array, Array]]


def define(
    name: str,
    parameters: Sequence[str | Parameter] | None = None,
    **function: Callable[..., Array],
) -> Model:
    """A model from one `jax.numpy` function of (x, *parameters). The rest is derived.

    Args:
        name: From now on `get_model` and expressions know the model by this.
        parameters: Names of positive parameters, or `Parameter`s. By default, the function's own.
        function: One of logpdf, pdf, logcdf, cdf, logsf, sf and cumulative_hazard.

    >>> define("chen", cumulative_hazard=lambda x, lam, b: lam * jnp.expm1(x**b)).parameters
    ('lam', 'b')
    """
    if not isinstance(name, str) or not name.isidentifier():
        raise InputError(f"A model's name must be an identifier, such as my_model; got {name!r}.")
    if expressions.is_built_in(name):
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
        with_units = _units(declared, _probe(definition))
    if with_units:
        definition = dataclasses.replace(definition, parameters=with_units, scalable=True)
    elif any(parameter.unit for parameter in declared):
        raise InputError(f"With the units declared, {name} does not follow a change of unit.")
    model = expressions.DEFINED[name.lower()] = model_of(definition)
    return model


def model_of(definition: Definition) -> Model:
    declared = definition.parameters
    family = families.Baseline(definition, None, tuple(p._positive for p in declared))
    order, about = tuple(range(len(declared))), About(f"Defined by its {definition.kind}")
    return Model(
        family, slots_of(declared), order, definition.name, (), (), definition.scalable, about
    )


def definitions_in(family: families.Family) -> list[Definition]:
    if isinstance(family, families.Baseline):
        return [family.formula] if isinstance(family.formula, Definition) else []
    parts = family.components if isinstance(family, families.Series) else [family.base]  # type: ignore[attr-defined]
    return [definition for part in parts for definition in definitions_in(part)]


def rebuilt(expression: str, definitions: Sequence[Definition]) -> Model:
    """The other half of pickling a model."""
    return expressions.parse(expression, {d.name.lower(): model_of(d) for d in definitions})


def _probe(definition: Definition) -> _Probe:
    family = model_of(definition)._family

    def log_density(theta: Array, log_x: Array) -> Array:
        found = family.tails(Number.from_log(log_x), families.from_solver(family, theta)).logpdf
        if jnp.shape(found):
            raise TypeError(f"it returned shape {jnp.shape(found)} for one time")
        return found

    def at_one_time(theta: Array, log_x: Array) -> tuple[Array, ...]:
        return log_density(theta, log_x), *jax.jacfwd(log_density, (0, 1))(theta, log_x)

    try:
        examples = np.zeros(len(definition.parameters)), _LOG_TIMES
        compiled = jax.jit(jax.vmap(at_one_time, (None, 0))).lower(*examples).compile()
    except (TypeError, ValueError) as error:
        cause = str(error).splitlines()[0].rstrip(".")
        raise InputError(
            f"The {definition.kind} of {definition.name} must take x and "
            f"{len(definition.parameters)} parameters, elementwise, using jax.numpy and not numpy, "
            f"math or if: {cause}."
        ) from error
    return lambda theta, log_x: jax.tree.map(np.asarray, compiled(theta, log_x))


def _units(declared: tuple[Parameter, ...], probe: _Probe) -> tuple[Parameter, ...] | None:
    """Declarations under which the model follows a change of unit, if there are any."""
    low, high = np.transpose([p._to_solver(np.array(p.typical)) for p in declared])
    shares = 0.5 + 0.2 * np.sin(np.outer([1.0, 2.3], np.arange(1, len(declared) + 1)))
    points = low + (high - low) * shares
    candidates = [declared] if any(p.unit for p in declared) else _guesses(declared, probe, points)
    return next((c for c in candidates if all(_follows(c, probe, point) for point in points)), None)


def _guesses(
    declared: tuple[Parameter, ...], probe: _Probe, points: Array
) -> Iterator[tuple[Parameter, ...]]:
    """A change of unit is undone by the parameters whose scores add up to the slope in log time."""
    systems = [np.column_stack(probe(point, _LOG_TIMES)[1:]) for point in points]
    systems = [system[np.isfinite(system).all(1)] for system in systems]
    factors: dict[str | None, Array] = {None: np.ones(len(points))}
    factors |= {p.name: p._from_solver(points[:, i]) for i, p in enumerate(declared)}
    for size in range(1, min(len(declared), 4) + 1):
        for subset in itertools.combinations(range(len(declared)), size):
            drifts = np.array([np.linalg.lstsq(s[:, subset], -s[:, -1])[0] for s in systems])
            guess = list(declared)
            for index, drift in zip(subset, drifts.T, strict=True):
                partner = min(factors, key=lambda name: np.ptp(drift / factors[name]))
                unit = round(float(drift[0] / factors[partner][0]), 6)
                guess[index] = dataclasses.replace(guess[index], unit=unit, unit_times=partner)
            if not any(
                p.unit_times and guess[list(factors).index(p.unit_times) - 1].unit for p in guess
            ):
                yield tuple(guess)


def _follows(declared: tuple[Parameter, ...], probe: _Probe, theta: Array) -> bool:
    values = {
        p.name: p._from_solver(coordinate) for p, coordinate in zip(declared, theta, strict=True)
    }
    drift = np.array([p.unit * values.get(p.unit_times or "", 1) for p in declared])
    here = probe(theta, _LOG_TIMES)[0]
    for log_factor in _LOG_FACTORS:
        there = probe(theta + drift * log_factor, _LOG_TIMES + log_factor)[0]
        # Far in a tail, a formula that subtracts from 1 has no digits left to compare.
        gaps = np.abs(there - here)[here > -15]
        if gaps.size < 3 or not (gaps < 1e-7).all():
            return False
    return True
