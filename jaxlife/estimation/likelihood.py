"""The log-likelihood, score and observed information of a distribution, for users."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._errors import InputError
from jaxlife._runtime import Array, as_floats, is_traced, quiet
from jaxlife.distributions.distribution import Distribution
from jaxlife.distributions.evaluation import valid
from jaxlife.distributions.families import from_natural
from jaxlife.distributions.model import Model
from jaxlife.distributions.tails import Number
from jaxlife.estimation import terms
from jaxlife.estimation.data import Lifetimes, as_lifetimes, kinds_of
from jaxlife.estimation.objective import evaluate
from jaxlife.estimation.rows import Rows
from jaxlife.estimation.samples import Samples


def loglik(distribution: Distribution, data: Any) -> Array:
    """The full log-likelihood. Arrays of parameters give an array of log-likelihoods."""
    return _derivative(0, distribution, data)


def score(distribution: Distribution, data: Any) -> Array:
    """The gradient of `loglik`, along the last axis, in the order of `model.parameters`."""
    return _derivative(1, distribution, data)


def information(distribution: Distribution, data: Any) -> Array:
    """The observed information: minus the Hessian of `loglik`, along the last two axes."""
    return -_derivative(2, distribution, data)


def _derivative(order: int, distribution: Distribution, data: Any) -> Array:
    if not isinstance(distribution, Distribution):
        raise InputError("Expected a distribution: call the model with parameter values.")
    data = as_lifetimes(data)
    if is_traced(distribution, data):
        return _traced(order, distribution, data)
    with quiet():
        return _on_host(order, distribution, data)[()]


def _on_host(order: int, distribution: Distribution, data: Lifetimes) -> Array:
    law, free = distribution._law, list(distribution.model._order)
    natural = np.array([np.broadcast_to(value, law.shape).ravel() for value in law.values], float)
    positive = np.array(law.family.positive)[:, None]
    samples = Samples.of(Rows.of([data]), standardise=False)
    theta = np.where(positive, np.log(natural), natural)
    found = evaluate(law.family, samples, theta, np.zeros(theta.shape[1], int))
    stretch = np.where(positive, natural, 1)
    if order == 0:
        result = found.value + samples.constant
    elif order == 1:
        result = (found.gradient / stretch)[free]
    else:
        bend = np.eye(len(theta))[..., None] * (positive * found.gradient)
        result = (-(found.information + bend) / stretch / stretch[:, None])[np.ix_(free, free)]
    return np.moveaxis(result, -1, 0).reshape(law.shape + result.shape[:-1])


def _traced(order: int, distribution: Distribution, data: Lifetimes) -> Array:
    arrays = as_floats([*distribution._values, *data._columns])
    data = Lifetimes.tree_unflatten(data._kinds, arrays[-4:])
    values = jnp.stack(jnp.broadcast_arrays(*arrays[:-4]), -1) if arrays[:-4] else jnp.zeros(0)
    return _jitted(order, distribution.model, values, data)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _jitted(order: int, model: Model, values: Array, data: Lifetimes) -> Array:
    function: Callable[[Array], Array] = functools.partial(_total, model, data)
    for _ in range(order):
        function = jax.jacfwd(function)

    def checked(free: Array) -> Array:
        return jnp.where(valid(model._family, model._with_fixed(free)), function(free), jnp.nan)

    for _ in values.shape[:-1]:
        checked = jax.vmap(checked)
    return checked(values)


def _total(model: Model, data: Lifetimes, free: Array) -> Array:
    family = model._family
    parameters = from_natural(family, as_floats(model._with_fixed(free)))
    masks, total = kinds_of(data.lower, data.upper, data.entry), jnp.zeros((), free.dtype)
    for kind in data._kinds:
        mask = masks[kind] & (data.weight > 0)
        # Other rows borrow one of this kind, so that they are harmless to reverse mode.
        rows = (jnp.where(mask, c, c[jnp.argmax(mask)]) for c in data._columns[:3])
        points, constant = terms.arguments(kind, *rows)
        logs = terms.TERMS[kind](*(family.tails(Number.from_log(t), parameters) for t in points))
        weight = -data.weight if kind == "entry" else data.weight
        total += jnp.where(mask, weight * (logs + constant), 0).sum()
    # Traced times could not be checked when they were given.
    return jnp.where(((data.lower >= 0) & (data.upper > 0)).all(), total, jnp.nan)
