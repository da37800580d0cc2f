"""Steps that maximise many small quadratic models, each within its own radius."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Traced, coarseness, namespace
from jaxlife.numerics.fusion import for_accelerator, together, where_chosen
from jaxlife.numerics.matrices import Matrix, Vector, dot, eigen, inverse_root, swept, total

_LEAST_PIVOT = 1e-13
_IMPROVEMENTS = 3


class Step(NamedTuple):
    move: Vector
    gain: Traced  # as the quadratic model predicts it
    is_newton: Traced  # the matrix is positive definite and its Newton step fits
    variance: Traced  # the trace of its inverse, or inf if it is not positive definite


def best_step(
    gradient: Vector,
    information: Matrix,
    radius: Traced,
    wanted: Traced | bool = True,
    batch: int = 0,
) -> Step:
    """Only the steps that are `wanted` are right. With `batch`, so many are damped at a time."""
    root, smallest = together(inverse_root(information))
    whitened = [dot(row, gradient) for row in root]
    move = [dot((row[j] for row in root[j:]), whitened[j:]) for j in range(len(root))]
    least_pivot = _LEAST_PIVOT * coarseness(radius)
    variance = jnp.where(smallest > least_pivot, total(dot(row, row) for row in root), jnp.inf)
    move, gain, variance = together((move, dot(whitened, whitened) / 2, variance))
    is_newton = (variance < jnp.inf) & (dot(move, move) <= radius * radius)

    def damped(
        chosen: Traced, gradient: Vector, information: Matrix, radius: Traced
    ) -> list[Traced]:
        values, vectors = eigen(information, chosen)
        parts, most = _damped([dot(v, gradient) for v in vectors], values, radius)
        return [*(dot(column, parts) for column in zip(*vectors, strict=True)), most]

    *move, gain = where_chosen(
        damped, ~is_newton & wanted, (gradient, information, radius), [*move, gain], batch
    )
    return Step(move, gain, is_newton, variance)


def dense_step(gradient: Any, information: Any, radius: Any) -> Step:
    """`best_step` in NumPy, for a whole matrix (size, size, fits) of any size."""
    gradient, (inverse, smallest) = np.array(gradient), swept(information)
    move = np.einsum("ijf,jf->if", inverse, gradient)
    variance: Any = np.where(smallest > _LEAST_PIVOT, np.trace(inverse), np.inf)
    gain = (move * gradient).sum(0) / 2
    is_newton = (variance < np.inf) & ((move * move).sum(0) <= radius * radius)
    if (rest := np.flatnonzero(~is_newton & np.isfinite(information).all((0, 1)))).size:
        values, vectors = np.linalg.eigh(np.moveaxis(information[..., rest], -1, 0))
        slopes = np.einsum("fij,if->jf", vectors, gradient[:, rest])
        parts, gain[rest] = _damped(list(slopes), list(values.T), radius[rest])
        move[:, rest] = np.einsum("fij,jf->if", vectors, np.array(parts))
    return Step(list(move), gain, is_newton, variance)


def _damped(slopes: Vector, values: Vector, radius: Traced) -> tuple[Vector, Traced]:
    """Add to the eigenvalues just enough to bring the step within the radius.

    The slopes and the step are along the eigenvectors.
    """
    xp = namespace(slopes[0])
    least = functools.reduce(xp.minimum, values)
    # A direction that is flat to rounding error is left alone.
    floor = 1e-15 * functools.reduce(xp.maximum, map(xp.abs, values)) + 1e-300
    modes = [
        (along, value + xp.maximum(-least, 0) + floor)
        for along, value in zip(slopes, values, strict=True)
    ]
    extra = functools.reduce(
        xp.maximum, (xp.abs(along) / radius - raised for along, raised in modes), 0 * radius
    )
    modes, extra, is_saddle = together((modes, extra, 0 * floor + (least < -1e3 * floor)))

    def improve(_: Traced, extra: Traced) -> Traced:
        squares = [((along / (raised + extra)) ** 2, raised + extra) for along, raised in modes]
        length = xp.sqrt(total(square for square, _ in squares))
        change = (length / radius - 1) * length * length / total(a / b for a, b in squares)
        return extra + xp.where(length > radius, change, 0)

    if xp is np or for_accelerator.value:
        extra = functools.reduce(lambda old, _: improve(old, old), range(_IMPROVEMENTS), extra)
    else:
        extra = jax.lax.fori_loop(0, _IMPROVEMENTS, improve, extra)
    parts = together([along / (raised + extra) for along, raised in modes])
    # At a saddle there is no gradient to follow, but there is a way up.
    spare, is_saddle = radius * radius - dot(parts, parts), is_saddle > 0
    for i, part in enumerate(parts):
        longer = xp.where(part < 0, -1, 1) * xp.sqrt(xp.maximum(spare + part * part, 0))
        parts[i] = xp.where(is_saddle & (values[i] == least), longer, part)
        is_saddle &= values[i] != least
    parts = together(parts)
    gains = (
        p * (along - value * p / 2)
        for p, (along, _), value in zip(parts, modes, values, strict=True)
    )
    return parts, total(gains)
