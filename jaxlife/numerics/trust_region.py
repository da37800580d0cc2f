"""Steps that maximise many small quadratic models, each within its own radius.

Problems lie along the last axis, so the arithmetic is elementwise across them. The same code
runs in NumPy and, inside `jit`, in JAX.
"""

from typing import NamedTuple

import numpy as np

from jaxlife._runtime import Array, is_traced, namespace


class Step(NamedTuple):
    move: Array
    gain: Array  # as the quadratic model predicts it
    is_newton: Array  # the matrix is positive definite and its Newton step fits
    variance: Array  # the trace of its inverse, or inf if it is not positive definite


def diagonal(matrices: Array) -> Array:
    index = np.arange(len(matrices))
    return matrices[index, index]


def dot(a: Array, b: Array) -> Array:
    return namespace(a, b).einsum("if,if->f", a, b)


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
    xp = namespace(gradient, information)
    root, definite = _factored(information)
    whitened = xp.einsum("kif,if->kf", root, gradient)
    move, gain = xp.einsum("kif,kf->if", root, whitened), dot(whitened, whitened) / 2
    is_newton = definite & (dot(move, move) <= radius * radius)
    if is_traced(move):
        damped, damped_gain = _damped(gradient, information, radius)
        move, gain = xp.where(is_newton, move, damped), xp.where(is_newton, gain, damped_gain)
    elif (hard := np.flatnonzero(~is_newton)).size:
        move[:, hard], gain[hard] = _damped(gradient.take(hard, -1), information.take(hard, -1), radius[hard])
    variance = xp.where(definite, xp.einsum("kif,kif->f", root, root), xp.inf)
    return Step(move, gain, is_newton, variance)


def _damped(gradient: Array, information: Array, radius: Array) -> tuple[Array, Array]:
    """Add to the eigenvalues just enough to bring the step within the radius."""
    xp = namespace(gradient, information)
    values, vectors = xp.linalg.eigh(xp.moveaxis(information, -1, 0))
    values, vectors = values.T, xp.moveaxis(vectors, 0, -1)
    along = (vectors * gradient[:, None]).sum(0)
    # A direction that is flat to rounding error is left alone.
    floor = 1e-15 * xp.abs(values).max(0) + 1e-300
    raised = values + xp.maximum(-values[0], 0) + floor
    extra = xp.maximum((xp.abs(along) / radius - raised).max(0), 0)
    for _ in range(3):
        parts = along / (raised + extra)
        squares = parts * parts
        length = xp.sqrt(squares.sum(0))
        change = (length / radius - 1) * length * length / (squares / (raised + extra)).sum(0)
        extra = extra + xp.where(length > radius, change, 0)
    parts = along / (raised + extra)
    # At a saddle there is no gradient to follow, but there is a way up.
    spare = xp.sqrt(xp.maximum(radius * radius - (parts[1:] * parts[1:]).sum(0), 0))
    first = xp.where(values[0] < -1e3 * floor, xp.where(along[0] < 0, -spare, spare), parts[0])
    parts = xp.concatenate([first[None], parts[1:]])
    return (vectors * parts).sum(1), (parts * (along - values * parts / 2)).sum(0)
