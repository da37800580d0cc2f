"""Eigenvalues of many small symmetric matrices, by Jacobi rotations across the whole batch.

A library call for each 4 by 4 matrix would cost more than the likelihood that it came from.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._runtime import Array

_SWEEPS = 12


def symmetric_eigen(matrices: Array, wanted: Array) -> tuple[Array, Array]:
    """Values (size, batch) in no order, and vectors by column. Only `wanted` ones are solved."""
    size = len(matrices)
    even = size + size % 2
    identity = np.eye(even)[..., None]
    padded = jnp.pad(jnp.where(wanted, matrices, 0), [(0, even - size)] * 2 + [(0, 0)])
    # Rows meet as players do in a round robin: the first half against the second, then all but
    # one move round. After even - 1 rounds every pair has met, and each row is back in its place.
    half = even // 2
    circle = [*range(1, half), *range(even - 1, half - 1, -1)]
    moved = list(range(even))
    for here, source in zip(circle, np.roll(circle, 1), strict=True):
        moved[here] = source

    def one_round(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        a, vectors = carry
        p, q, off = (
            jnp.stack([a[i + r, i + c] for i in range(half)])
            for r, c in ((0, 0), (half, half), (0, half))
        )
        cotangent = (q - p) / (2 * off)
        tangent = jnp.where(cotangent < 0, -1, 1) / (
            jnp.abs(cotangent) + jnp.sqrt(1 + cotangent * cotangent)
        )
        tangent = jnp.where(jnp.abs(off) > 1e-17 * jnp.sqrt(jnp.abs(p * q)), tangent, 0)
        cosine = 1 / jnp.sqrt(1 + tangent * tangent)
        sine = tangent * cosine

        def rotated(x: Array) -> Array:
            rows = [cosine[i] * x[i] - sine[i] * x[i + half] for i in range(half)]
            rows += [sine[i] * x[i] + cosine[i] * x[i + half] for i in range(half)]
            return jnp.stack([rows[source] for source in moved])

        return rotated(rotated(a).swapaxes(0, 1)), rotated(vectors)

    def unsettled(a: Array) -> Array:
        sizes = jnp.abs(jnp.stack([a[i, i] for i in range(even)]))
        return ((1 - identity) * a * a > 1e-26 * sizes * sizes[:, None]).any((0, 1))

    def sweep(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        a, vectors, going, count = carry
        new = jax.lax.fori_loop(0, even - 1, one_round, (a, vectors))
        # One that has settled is left alone, so that no result depends on its neighbours.
        a, vectors = (jnp.where(going, n, old) for n, old in zip(new, (a, vectors), strict=True))
        return a, vectors, unsettled(a), count + 1

    start = padded, identity + jnp.zeros_like(padded), unsettled(padded), 0
    a, vectors, _, _ = jax.lax.while_loop(lambda c: c[2].any() & (c[3] < _SWEEPS), sweep, start)
    return jnp.stack([a[i, i] for i in range(size)]), vectors[:size, :size].swapaxes(0, 1)
