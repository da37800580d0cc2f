"""Linear algebra for many small symmetric matrices at once.

A vector is a list, and a matrix a list of lists, whose elements are arrays across the batch. So
all the arithmetic is elementwise: a library call for each 4 by 4 matrix would cost more than the
likelihood that it came from.
"""

import functools
import itertools
import operator
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias, cast

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Array, Host, Traced, namespace, quiet
from jaxlife.numerics.fusion import for_accelerator, one_loop, together

Vector: TypeAlias = Sequence[Traced]
Matrix: TypeAlias = Sequence[Vector]
_Sweep: TypeAlias = tuple[list[list[Traced]], list[list[Traced]], Traced, Traced | np.int32]

_SWEEPS = 12
# Where their number must be known, one more than this is needed each time that the size doubles.
_FIXED_SWEEPS = 3
# Unrolled sweeps need far fewer launches, but their code grows as the cube of the size.
_UNROLLED = 4
# Beyond this size, a call for each entry costs more than its arithmetic.
_SMALL = 10


def total(terms: Iterable[Array]) -> Array:
    return functools.reduce(operator.add, terms)


def dot(a: Iterable[Array], b: Iterable[Array]) -> Array:
    """Over the length of the shorter."""
    return total(map(operator.mul, a, b))


def diagonal(matrices: Host) -> Host:
    return np.stack([matrices[i, i] for i in range(len(matrices))])


def symmetric(triangle: Matrix) -> Matrix:
    """The whole matrix, from its lower triangle."""
    indices = range(len(triangle))
    return [[triangle[max(i, j)][min(i, j)] for j in indices] for i in indices]


def inverse_root(matrix: Sequence[Sequence[Array] | Array]) -> tuple[list[list[Array]], Array]:
    """The rows of the lower triangle R for which R'R is the inverse, by Cholesky's method.

    Also the smallest pivot, relative to its diagonal element. Unless it is positive, R has NaNs.
    """
    xp, smallest, root = namespace(matrix[0][0]), 1.0, list[list[Array]]()
    for i, row in enumerate(matrix):
        factor = [dot(earlier, row) for earlier in root]
        pivot = row[i] - dot(factor, factor) if i else row[i]
        smallest = xp.minimum(smallest, pivot / xp.abs(row[i]))
        scale = 1 / xp.sqrt(pivot)
        root.append(
            [-scale * dot(factor[j:], (r[j] for r in root[j:])) for j in range(i)] + [scale]
        )
    return root, cast(Array, smallest)


def inverse(matrices: Host) -> Host:
    """Of a NumPy array (size, size, batch); NaN where a matrix is not positive definite."""
    if len(matrices) > _SMALL:
        return swept(matrices)[0]
    rows: list[Host] = list(matrices)
    root, found = inverse_root(rows)[0], np.empty_like(matrices)
    for j, i in itertools.combinations_with_replacement(range(len(root)), 2):
        found[i, j] = found[j, i] = total(row[i] * row[j] for row in root[i:])
    return found


def swept(matrices: Host) -> tuple[Host, Host]:
    """As `inverse`, for matrices of any size. Also the smallest pivot, as in `inverse_root`."""
    with quiet():
        found, pivots = _by_halves(np.moveaxis(matrices, -1, 0))
        smallest = np.minimum((pivots.T / np.abs(diagonal(matrices))).min(0), 1)
        return np.where(smallest > 0, np.moveaxis(found, 0, -1), np.nan), smallest


def _by_halves(matrices: Host) -> tuple[Host, Host]:
    """Inverses and pivots, through the Schur complement. LAPACK would stop at one bad matrix."""
    if (half := matrices.shape[1] // 2) < _SMALL:
        a, pivots = np.moveaxis(matrices, 0, -1).copy(), np.empty(matrices.shape[:2])
        for i in range(len(a)):
            pivots[:, i], row = (pivot := a[i, i].copy()), a[i].copy()
            a -= row[:, None] * (row / pivot)
            a[i] = a[:, i] = row / pivot
            a[i, i] = -1 / pivot
        return -np.moveaxis(a, -1, 0), pivots
    first, early = _by_halves(matrices[:, :half, :half])
    slopes = first @ matrices[:, :half, half:]
    last, late = _by_halves(matrices[:, half:, half:] - matrices[:, half:, :half] @ slopes)
    corner = -slopes @ last
    blocks = [[first - corner @ slopes.mT, corner], [corner.mT, last]]
    return np.block(blocks), np.hstack([early, late])


def eigen(matrix: Matrix, wanted: Traced) -> tuple[list[Traced], list[list[Traced]]]:
    """Eigenvalues in no order, and the vector of each, by Jacobi rotations. Only where `wanted`."""
    size, zero = len(matrix), jnp.zeros_like(matrix[0][0])
    even, half = size + size % 2, (size + 1) // 2
    # Rows meet as players do in a round robin: the first half against the second, then all but
    # one move round. After even - 1 rounds every pair has met, and each row is back in its place.
    circle = [*range(1, half), *range(even - 1, half - 1, -1)]
    source = {0: 0} | dict(zip(circle, circle[-1:] + circle, strict=False))
    pairs = [(j, i) for i in range(even) for j in range(i)]

    def unsettled(a: Matrix) -> Traced:
        return functools.reduce(
            operator.or_, (a[i][j] ** 2 > 1e-26 * jnp.abs(a[i][i] * a[j][j]) for j, i in pairs)
        )

    def one_round(carry: _Sweep) -> _Sweep:
        a, vectors, going, count = carry
        turns = together(
            [_rotation(a[i][i], a[i + half][i + half], a[i + half][i], going) for i in range(half)]
        )

        def rotated(v: Vector) -> list[Traced]:
            new = [c * v[i] - s * v[i + half] for i, (c, s) in enumerate(turns)]
            new += [s * v[i] + c * v[i + half] for i, (c, s) in enumerate(turns)]
            return [new[source[i]] for i in range(even)]

        rows = [rotated([a[max(i, j)][min(i, j)] for j in range(even)]) for i in range(even)]
        a = together([rotated(column)[: i + 1] for i, column in enumerate(zip(*rows, strict=True))])
        # One that has settled is left alone, so that no result depends on its neighbours.
        going = jnp.where(count % (even - 1) == even - 2, going * unsettled(a), going)
        return a, together([rotated(v) for v in vectors]), going, count + 1

    start = [[matrix[i][j] if i < size else zero for j in range(i + 1)] for i in range(even)]
    identity = [[zero + (i == j) for j in range(even)] for i in range(size)]
    first: _Sweep = *together((start, identity, zero + wanted)), np.int32(0)

    def sweep(_: Any, carry: _Sweep) -> _Sweep:
        for _ in range(even - 1):
            carry = one_round(carry)
        leaves, structure = jax.tree.flatten(carry[:3])
        a, vectors, going = jax.tree.unflatten(structure, one_loop(leaves))
        return a, vectors, going, carry[3]

    if not for_accelerator.value:
        a, vectors, _, _ = jax.lax.while_loop(
            lambda carry: (carry[2].max() > 0) & (carry[3] < _SWEEPS * (even - 1)), one_round, first
        )
    elif size <= 2:
        a, vectors, _, _ = one_round(first)
    else:
        sweeps = _FIXED_SWEEPS + size.bit_length()
        a, vectors, _, _ = jax.lax.fori_loop(0, sweeps, sweep, first, unroll=size <= _UNROLLED)
    return [a[i][i] for i in range(size)], [[row[i] for row in vectors] for i in range(size)]


def _rotation(p: Traced, q: Traced, off: Traced, going: Traced) -> tuple[Traced, Traced]:
    """The cosine and sine that make `off` zero."""
    gap = q - p
    tangent = 2 * off / (gap + jnp.where(gap < 0, -1, 1) * jnp.sqrt(gap * gap + 4 * off * off))
    tangent = jnp.where((going > 0) & (off * off > 1e-34 * jnp.abs(p * q)), tangent, 0)
    cosine = 1 / jnp.sqrt(1 + tangent * tangent)
    return cosine, tangent * cosine
