"""Telling XLA where its loops should begin and end."""

from collections.abc import Sequence
from typing import Any, TypeVar

import jax
import numpy as np

from jaxlife._core.arrays import Traced

T = TypeVar("T")

# Compile without this pass, or it removes the reductions that `one_loop` is made of.
SIMPLIFIER = "algsimp"


def one_loop(arrays: Sequence[Traced]) -> list[Traced]:
    """The identity, in a form that makes XLA compute all of `arrays` in one loop of their own.

    On a CPU, XLA otherwise gives each result a loop, and repeats their common work in each. A
    reduction of several arrays is the one fusion it has with several results; over an axis of
    length 1 it vectorises like an elementwise loop. The arrays are numbers of one shape.
    """
    return list(_in_one_loop(*arrays))


# Jitted so that it is traced, batched and lowered once for each number of arrays.
@jax.jit
def _in_one_loop(*arrays: Traced) -> list[Traced]:
    zeros = tuple(np.zeros((), array.dtype) for array in arrays)
    stacked = tuple(jax.lax.expand_dims(array, (0,)) for array in arrays)
    return list(jax.lax.reduce(stacked, zeros, lambda a, b: tuple(map(jax.lax.add, a, b)), (0,)))


def is_one_loop(equation: Any) -> bool:
    """Whether this step of a traced program is a call of `one_loop`."""
    return bool(equation.params.get("name") == "_in_one_loop")


def together(tree: T) -> T:
    """`one_loop` over the leaves of a pytree. NumPy arrays need none."""
    leaves, structure = jax.tree.flatten(tree)
    if not any(isinstance(leaf, jax.Array) for leaf in leaves):
        return tree
    rebuilt: T = jax.tree.unflatten(structure, one_loop(leaves))
    return rebuilt
