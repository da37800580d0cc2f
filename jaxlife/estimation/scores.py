"""The log-likelihood, score and observed information of a distribution, for users."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Host, Numbers, Traced, as_floats, frozen, is_traced, quiet
from jaxlife._core.errors import InputError
from jaxlife._core.runtime import usual_settings
from jaxlife.data.columns import Columns
from jaxlife.data.lifetimes import Lifetimes, as_lifetimes, columns_of, kinds_in
from jaxlife.data.rows import Rows
from jaxlife.distributions.public.model import Distribution, law_of, spec_of
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.coordinates import coordinates, natural_bends, natural_slopes
from jaxlife.estimation.engine.problem import Problem
from jaxlife.estimation.objectives.likelihood import LIKELIHOOD, contribution


def loglik(distribution: Distribution, data: Any) -> Numbers:
    """The log-likelihood of a distribution, constants included.

    A failure at t adds log f(t), and a unit that failed between l and u adds log(F(u) - F(l)). One
    that entered at e and is truncated above T also subtracts log(F(T) - F(e)), which is log S(e) if
    there is no T. Each counts as often as its weight.

    Args:
        distribution: A model at given values. Arrays of values give an array of log-likelihoods.
        data: `Lifetimes`, or a sequence of complete times.

    >>> print(jl.loglik(jl.models.exponential(rate=1), jl.Lifetimes([1, 2], [1, 0])).round(6))
    -3.0
    """
    return _derivative(0, distribution, data)


def score(distribution: Distribution, data: Any) -> Numbers:
    """The gradient of `loglik` in the model's own parameters, by automatic differentiation.

    It takes the arguments of `loglik`. The last axis is in the order of `model.parameters`.
    """
    return _derivative(1, distribution, data)


def information(distribution: Distribution, data: Any) -> Numbers:
    """The observed information: minus the Hessian of `loglik` in the model's own parameters.

    It takes the arguments of `loglik`. The last two axes are in the order of `model.parameters`.
    """
    return -_derivative(2, distribution, data)


def _derivative(order: int, distribution: Distribution, data: Any) -> Numbers:
    law_of(distribution)
    data = as_lifetimes(data)
    if np.ndim(data.lower) != 1:
        raise InputError(f"time must be one-dimensional; got shape {data.lower.shape}. Use vmap.")
    if is_traced(distribution, data):
        with usual_settings():
            return _traced(order, distribution, data)
    with quiet():
        return _on_host(order, distribution, data)[()]


def _on_host(order: int, distribution: Distribution, data: Lifetimes) -> Host:
    spec, shape = spec_of(distribution.model), law_of(distribution).shape
    values = (np.broadcast_to(v, shape).ravel() for v in distribution.params.values())
    theta, free = coordinates(spec, values, math.prod(shape)), list(spec.order)
    problem = Problem.of(spec, Rows.of([data]), LIKELIHOOD, shift=np.zeros(1))
    found = problem.evaluate(theta, np.zeros(theta.shape[1], int))
    slopes, gradient = natural_slopes(spec, theta), found.gradient[free] * problem.samples.unit
    if order == 0:
        result = problem.samples.reported(found.value)
    elif order == 1:
        result = gradient / slopes
    else:
        bend = np.eye(len(free))[..., None] * (natural_bends(spec, theta) * gradient)
        curvature = found.information[np.ix_(free, free)] * problem.samples.unit
        result = -(curvature + bend) / slopes / slopes[:, None]
    return np.moveaxis(result, -1, 0).reshape(shape + result.shape[:-1])


def _traced(order: int, distribution: Distribution, data: Lifetimes) -> Traced:
    count = len(distribution.params)
    arrays = as_floats([*distribution.params.values(), *columns_of(data)])
    values = jnp.stack(jnp.broadcast_arrays(*arrays[:count]), -1) if count else jnp.zeros(0)
    rows = Columns(*arrays[count:]).within_windows()
    return _jitted(order, spec_of(distribution.model), kinds_in(data), values, rows)


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _jitted(
    order: int, spec: Spec, kinds: tuple[str, ...], values: Traced, rows: Columns[Traced]
) -> Traced:
    function: Callable[[Traced], Traced] = functools.partial(_total, spec, kinds, rows)
    for _ in range(order):
        function = jax.jacfwd(function)

    def checked(free: Traced) -> Traced:
        return jnp.where(spec.family.admits(spec.with_fixed(free)), function(free), jnp.nan)

    for _ in values.shape[:-1]:
        checked = jax.vmap(checked)
    return checked(values)


def _total(spec: Spec, kinds: tuple[str, ...], rows: Columns[Traced], free: Traced) -> Traced:
    total = (row_logliks(spec, kinds, rows, rows.weight > 0, free) * rows.weight).sum()
    # Traced data could not be checked when they were given.
    return jnp.where(rows.is_valid(), total, jnp.nan)


def row_logliks(
    spec: Spec, kinds: tuple[str, ...], rows: Columns[Traced], counted: Traced, free: Traced
) -> Traced:
    """What one unit of each counted row adds, at these values of the free parameters."""
    member = spec.family.at_values(as_floats(spec.with_fixed(free)))
    masks, total = rows.kinds(), jnp.zeros(counted.shape, free.dtype)
    for kind in kinds:
        mask = masks[kind] & counted
        # Other rows borrow one of this kind, so that they are harmless to reverse mode. If there
        # is none, as there may be in traced data, the parameters are cut off from them instead.
        own = Columns(*(jnp.where(mask, column, column[jnp.argmax(mask)]) for column in rows))
        own, parameters = _frozen_unless(mask.any(), (own, member.parameters))
        term, times, constant, sign = contribution(kind, own)
        each = term.value(member._replace(parameters=parameters), *times)
        total += jnp.where(mask, sign * (each + (0.0 if constant is None else constant)), 0)
    return total


def _frozen_unless(condition: Traced, tree: Any) -> Any:
    return jax.tree.map(lambda array: jnp.where(condition, array, frozen(array)), tree)
