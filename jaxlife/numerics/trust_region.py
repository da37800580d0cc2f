"""Steps that maximise many small quadratic models, each within its own radius."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxlife._core.arrays import Traced
from jaxlife.numerics.fusion import together
from jaxlife.numerics.matrices import Matrix, Vector, dot, eigen, inverse_root, total


class Step(NamedTuple):
    move: Vector
    gain: Traced  # as the quadratic model predicts it
    is_newton: Traced  # the matrix is positive definite and its Newton step fits
    variance: Traced  # the trace of its inverse, or inf if it is not positive definite


def best_step(gradient: Vector, information: Matrix, radius: Traced) -> Step:
    root, smallest = together(inverse_root(information))
    whitened = [dot(row, gradient) for row in root]
    move = [dot((row[j] for row in root[j:]), whitened[j:]) for j in range(len(root))]
    variance = jnp.where(smallest > 1e-13, total(dot(row, row) for row in root), jnp.inf)
    move, gain, variance = together((move, dot(whitened, whitened) / 2, variance))
    is_newton = (variance < jnp.inf) & (dot(move, move) <= radius * radius)

    def damped() -> tuple[Vector, Traced]:
        found = _damped(gradient, *eigen(information, ~is_newton), radius)
        chosen: tuple[Vector, Traced] = jax.tree.map(
            functools.partial(jnp.where, is_newton), (move, gain), found
        )
        return together(chosen)

    move, gain = jax.lax.cond(is_newton.all(), lambda: (move, gain), damped)
    return Step(move, gain, is_newton, variance)


def _damped(
    gradient: Vector, values: Vector, vectors: Matrix, radius: Traced
) -> tuple[Vector, Traced]:
    """Add to the eigenvalues just enough to bring the step within the radius."""
    least = functools.reduce(jnp.minimum, values)
    # A direction that is flat to rounding error is left alone.
    floor = 1e-15 * functools.reduce(jnp.maximum, map(jnp.abs, values)) + 1e-300
    modes = [
        (dot(v, gradient), value + jnp.maximum(-least, 0) + floor)
        for v, value in zip(vectors, values, strict=True)
    ]
    extra = functools.reduce(
        jnp.maximum, (jnp.abs(along) / radius - raised for along, raised in modes), 0 * radius
    )
    modes, extra, is_saddle = together((modes, extra, 0 * floor + (least < -1e3 * floor)))

    def improve(_: Traced, extra: Traced) -> Traced:
        squares = [((along / (raised + extra)) ** 2, raised + extra) for along, raised in modes]
        length = jnp.sqrt(total(square for square, _ in squares))
        change = (length / radius - 1) * length * length / total(a / b for a, b in squares)
        return extra + jnp.where(length > radius, change, 0)

    extra = jax.lax.fori_loop(0, 3, improve, extra)
    parts = together([along / (raised + extra) for along, raised in modes])
    # At a saddle there is no gradient to follow, but there is a way up.
    spare, is_saddle = radius * radius - dot(parts, parts), is_saddle > 0
    for i, part in enumerate(parts):
        longer = jnp.where(part < 0, -1, 1) * jnp.sqrt(jnp.maximum(spare + part * part, 0))
        parts[i] = jnp.where(is_saddle & (values[i] == least), longer, part)
        is_saddle &= values[i] != least
    parts = together(parts)
    gains = (
        p * (along - value * p / 2)
        for p, (along, _), value in zip(parts, modes, values, strict=True)
    )
    return [dot(column, parts) for column in zip(*vectors, strict=True)], total(gains)
