"""The kinds of array, and helpers for code that serves more than one of them.

Where arrays cross from one layer to another, their axes are named, as in
`Annotated[Host, "slots fits"]`. The tests hold real records to those names.
"""

import itertools
from collections.abc import Sequence
from typing import Any, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

#: A NumPy array, which Python code may branch on.
Host: TypeAlias = NDArray[Any]
#: A JAX array, as a rule a tracer inside a program that is being compiled.
Traced: TypeAlias = jax.Array
#: In a formula, a constant may stand for an array.
Operand: TypeAlias = Traced | float
#: For code that takes its functions from `namespace`.
Either: TypeAlias = Host | Traced
#: At the public surface only: numbers, lists, arrays or tracers go in, and their like comes out.
Numbers: TypeAlias = Any

#: For a record that is the same on the host and in a program.
Array = TypeVar("Array", Host, Traced)
T = TypeVar("T")
Arrays = TypeVar("Arrays", bound=tuple[Host, ...])
_Tracer = jax.core.Tracer


def is_traced(*trees: object) -> bool:
    return any(map(isinstance, jax.tree_util.tree_leaves(trees), itertools.repeat(_Tracer)))


def namespace(*trees: object) -> Any:
    """jax.numpy inside a JAX transformation, NumPy outside."""
    return jnp if is_traced(*trees) else np


def as_floats(arrays: Sequence[Either | float]) -> list[Traced]:
    """JAX arrays of one floating type: that of the tracers among them, if they have one."""
    dtype = jnp.result_type(float, *(array for array in arrays if is_traced(array)))
    return [jnp.asarray(array, dtype) for array in arrays]


def coarseness(like: Either) -> float:
    """The spacing of its floats, as a multiple of that of float64."""
    return float(np.finfo(like.dtype).eps) / float(np.finfo(float).eps)


def fresh(constant: Host) -> Host:
    """For a module's own arrays: JAX remembers the precision in which it first traced each one."""
    return constant.copy()


def frozen(tree: T) -> T:
    """The same values, as constants to autodiff."""
    return jax.lax.stop_gradient(tree) if is_traced(tree) else tree


def quiet() -> np.errstate:
    """Infinities and NaNs are values here, as in JAX, and are checked where they matter."""
    return np.errstate(all="ignore")


def select(record: Arrays, index: Host) -> Arrays:
    """Some entries of a named tuple of arrays, along their last axis."""
    return type(record)(*(array.take(index, -1) for array in record))


def joined(*records: Arrays) -> Arrays:
    return type(records[0])(*(np.concatenate(p, -1) for p in zip(*records, strict=True)))


def replaced(record: Arrays, index: Host, new: Arrays) -> Arrays:
    copies = [np.array(array) for array in record]
    for copy, array in zip(copies, new, strict=True):
        copy[..., index] = array
    return type(record)(*copies)


def tree_where(condition: Traced, chosen: T, otherwise: T) -> T:
    xp = namespace(condition, chosen)
    picked: T = jax.tree.map(lambda a, b: xp.where(condition, a, b), chosen, otherwise)
    return picked
