"""Telling XLA where its loops should begin and end."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Traced
from jaxlife._core.compiling import unsimplified

T = TypeVar("T")


def one_loop(arrays: Sequence[Traced]) -> list[Traced]:
    """The identity, in a form that makes XLA compute all of `arrays` in one loop of their own.

    On a CPU, XLA otherwise gives each result a loop, and repeats their common work in each. A
    reduction of several arrays is the one fusion it has with several results; over a short axis it
    vectorises like an elementwise loop. The arrays are numbers of one shape.
    """
    return list(_in_one_loop(*arrays))


# Jitted so that it is traced, batched and lowered once for each number of arrays.
@jax.jit
def _in_one_loop(*arrays: Traced) -> list[Traced]:
    # The algebraic simplifier would remove a reduction of one array, or over an axis of length 1.
    # A longer axis is second best, since XLA then gives each division a loop of its own.
    length = 1 if unsimplified.value else 2
    reduced = arrays * length if len(arrays) == 1 else arrays
    zeros = tuple(np.zeros((), array.dtype) for array in reduced)
    copies = tuple(jnp.broadcast_to(array[None], (length, *array.shape)) for array in reduced)
    return list(jax.lax.reduce(copies, zeros, lambda _, last: last, (0,)))[: len(arrays)]


def is_one_loop(equation: Any) -> bool:
    """Whether this step of a traced program is a call of `one_loop`."""
    return bool(equation.params.get("name") == "_in_one_loop")


def together(tree: T, most: int | None = None) -> T:
    """`one_loop` over the leaves of a pytree, or over so many at a time. NumPy arrays need none."""
    leaves, structure = jax.tree.flatten(tree)
    if not any(isinstance(leaf, jax.Array) for leaf in leaves):
        return tree
    step = most or len(leaves)
    loops = (one_loop(leaves[i : i + step]) for i in range(0, len(leaves), step))
    rebuilt: T = jax.tree.unflatten(structure, itertools.chain(*loops))
    return rebuilt


def where_chosen(
    function: Callable[..., list[Traced]],
    chosen: Traced,
    arguments: tuple[Any, ...],
    otherwise: list[Traced],
    batch: int,
) -> list[Traced]:
    """function(chosen, *arguments) in the chosen lanes. It is costly, and acts on each lane alone.

    Every array has one axis. With `batch`, the chosen lanes are gathered, so many at a time.
    """
    if not 0 < batch < len(chosen):

        def in_place() -> list[Traced]:
            pairs = zip(function(chosen, *arguments), otherwise, strict=True)
            return one_loop([jnp.where(chosen, new, old) for new, old in pairs])

        return jax.lax.cond(chosen.any(), in_place, lambda: otherwise)

    def gathered() -> list[Traced]:
        leaves, structure = jax.tree.flatten(arguments)
        table, size = jnp.stack(leaves), np.uint32(len(chosen))
        place, lane = jnp.cumsum(chosen, dtype=np.uint32), jnp.arange(size, dtype=np.uint32)
        # The list of lanes ends in some that are out of bounds, whose results are dropped.
        lanes = jnp.full(size + batch, size).at[jnp.where(chosen, place - 1, size + batch)]
        listed = lanes.set(lane, mode="drop", wrap_negative_indices=False)

        def one_batch(index: Traced, results: Traced) -> Traced:
            own = jax.lax.dynamic_slice_in_dim(listed, index * batch, batch)
            (rows,) = one_loop([table.at[:, own].get(mode="clip", wrap_negative_indices=False)])
            found = one_loop(function(own < size, *jax.tree.unflatten(structure, list(rows))))
            return results.at[:, own].set(
                jnp.stack(found), mode="drop", wrap_negative_indices=False
            )

        batches = (place[-1] + batch - 1) // batch
        return one_loop(
            list(jax.lax.fori_loop(np.uint32(0), batches, one_batch, jnp.stack(otherwise)))
        )

    return jax.lax.cond(chosen.any(), gathered, lambda: otherwise)
