"""Steps that maximise many small quadratic models, each within its own radius.

Problems lie along the last axis, so the arithmetic is elementwise across them.
"""

import functools
import operator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._runtime import Array, namespace
from jaxlife.numerics.eigen import symmetric_eigen


class Step(NamedTuple):
    move: Array
    gain: Array  # as the quadratic model predicts it
    is_newton: Array  # the matrix is positive definite and its Newton step fits
    variance: Array  # the trace of its inverse, or inf if it is not positive definite


def diagonal(matrices: Array) -> Array:
    return namespace(matrices).stack([matrices[i, i] for i in range(len(matrices))])


def total(rows: Array) -> Array:
    """The sum along the first axis, written out so that it fuses with what is around it."""
    return functools.reduce(operator.add, list(rows))


def dot(a: Array, b: Array) -> Array:
    return total(a * b)


def _factored(matrices: Array) -> tuple[Array, Array]:
    """R with R'R the inverse, by elimination; and whether each is safely positive definite."""
    xp, size = namespace(matrices), len(matrices)
    rest, combinations, rows = matrices, np.eye(size)[..., None], []
    definite = xp.ones(matrices.shape[-1], bool)
    for j in range(size):
        pivot = rest[0, 0]
        definite &= pivot > 1e-13 * xp.abs(matrices[j, j])
        rows.append(combinations[0] * (1 / xp.sqrt(pivot)))
        multiples = (rest[1:, 0] * (1 / pivot))[:, None]
        rest = rest[1:, 1:] - multiples * rest[0, 1:]
        combinations = combinations[1:] - multiples * combinations[0]
    return xp.stack(rows), definite


def inverse(matrices: Array) -> Array:
    """NaN where a matrix is not positive definite."""
    root = _factored(matrices)[0]
    return namespace(root).einsum("kif,kjf->ijf", root, root)


def best_step(gradient: Array, information: Array, radius: Array) -> Step:
    root, definite = _factored(information)
    whitened = dot(root.swapaxes(0, 1), gradient[:, None])
    move, gain = dot(root, whitened[:, None]), dot(whitened, whitened) / 2
    is_newton = definite & (dot(move, move) <= radius * radius)

    def damped() -> tuple[Array, Array]:
        shorter, smaller = _damped(gradient, *symmetric_eigen(information, ~is_newton), radius)
        return jnp.where(is_newton, move, shorter), jnp.where(is_newton, gain, smaller)

    move, gain = jax.lax.cond(is_newton.all(), lambda: (move, gain), damped)
    return Step(move, gain, is_newton, jnp.where(definite, total(dot(root, root)), jnp.inf))


def _damped(gradient: Array, values: Array, vectors: Array, radius: Array) -> tuple[Array, Array]:
    """Add to the eigenvalues just enough to bring the step within the radius."""
    along, least = dot(vectors, gradient[:, None]), values.min(0)
    # A direction that is flat to rounding error is left alone.
    floor = 1e-15 * jnp.abs(values).max(0) + 1e-300
    raised = values + jnp.maximum(-least, 0) + floor

    def improve(_: Array, extra: Array) -> Array:
        squares = (along / (raised + extra)) ** 2
        length = jnp.sqrt(total(squares))
        change = (length / radius - 1) * length * length / total(squares / (raised + extra))
        return extra + jnp.where(length > radius, change, 0)

    extra = jax.lax.fori_loop(
        0, 3, improve, jnp.maximum((jnp.abs(along) / radius - raised).max(0), 0)
    )
    parts = along / (raised + extra)
    # At a saddle there is no gradient to follow, but there is a way up.
    rank = np.arange(len(values))[:, None]
    way_up = (rank == jnp.where(values == least, rank, len(values)).min(0)) & (least < -1e3 * floor)
    spare = jnp.sqrt(jnp.maximum(radius * radius - total(jnp.where(way_up, 0, parts * parts)), 0))
    parts = jnp.where(way_up, jnp.where(along < 0, -spare, spare), parts)
    return dot(vectors.swapaxes(0, 1), parts[:, None]), dot(parts, along - values * parts / 2)
