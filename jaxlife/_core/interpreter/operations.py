"""The function that carries out any one equation of a traced program."""

import functools
import math
import re
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import jax
import numpy as np

from jaxlife._core.arrays import Host
from jaxlife._core.interpreter import control
from jaxlife._core.interpreter.arrays import OF_ARRAYS, common_batch, spread
from jaxlife._core.interpreter.elementwise import Operation, elementwise
from jaxlife._core.jaxprs import bound
from jaxlife._core.runtime import float64

# An operation that NumPy lacks is compiled for batches of this size.
_COMPILED_LANES = 1024
# With the parameters that hold their inner programs.
_CONTROL: dict[str, tuple[Operation, tuple[str, ...]]] = {
    "cond": (control.branch, ()),
    "while": (control.loop, ("cond_jaxpr", "body_jaxpr")),
    "scan": (control.scan, ("jaxpr",)),
    "reduce": (control.fold, ("jaxpr",)),
}
_FOR_JAX_ALONE = re.compile("jaxpr|branches|computation|sharding|^ft_")


def is_known(equation: Any) -> bool:
    name = equation.primitive.name
    return name in OF_ARRAYS or name in _CONTROL or elementwise(equation) is not None


def inner_programs(equation: Any, axes: int) -> list[tuple[Any, int]]:
    """Those of a loop or a branch, each with the number of axes of its batch."""
    name, params = equation.primitive.name, equation.params
    if name not in _CONTROL:
        return []
    axes += (name == "reduce") * len(equation.outvars[0].aval.shape)
    return [(each, axes) for each in params.get("branches") or map(params.get, _CONTROL[name][1])]


def operation_of(equation: Any, inner: Sequence[control.Inner]) -> Operation:
    name = equation.primitive.name
    if name in OF_ARRAYS:
        return functools.partial(OF_ARRAYS[name], equation, **equation.params)
    if name in _CONTROL:
        return functools.partial(_CONTROL[name][0], equation, inner)
    return elementwise(equation) or functools.partial(_by_jax, equation)


def portable(equation: Any) -> Any:
    """All that a known operation reads of its equation, in a form that can be pickled."""
    params = {k: v for k, v in equation.params.items() if not _FOR_JAX_ALONE.search(k)}
    if (name := equation.primitive.name) == "scan":
        body = equation.params["jaxpr"]
        ends = (
            [_atom(a.shape, a.dtype).aval for a in end] for end in (body.in_avals, body.out_avals)
        )
        params["jaxpr"] = SimpleNamespace(in_avals=next(ends), out_avals=next(ends))
    invars, outvars = (
        [_atom(atom.aval.shape, atom.aval.dtype) for atom in atoms]
        for atoms in (equation.invars, equation.outvars)
    )
    return SimpleNamespace(
        primitive=_primitive(name), params=params, invars=invars, outvars=outvars
    )


# Shared objects are pickled once.
@functools.lru_cache(maxsize=256)
def _atom(shape: tuple[int, ...], dtype: Any) -> Any:
    return SimpleNamespace(aval=SimpleNamespace(shape=shape, dtype=dtype))


@functools.cache
def _primitive(name: str) -> Any:
    return SimpleNamespace(name=name)


def _by_jax(equation: Any, *operands: Host) -> Any:
    atoms = equation.invars
    batch = common_batch(atoms, operands) if atoms else ()
    with float64():
        if (count := math.prod(batch)) == 1:
            arrays = [a.reshape(atom.aval.shape) for a, atom in zip(operands, atoms, strict=True)]
            results = [np.asarray(result) for result in bound(equation, arrays)]
        else:
            lanes = [
                spread(a, atom.aval.shape + batch).reshape(*atom.aval.shape, count)
                for a, atom in zip(operands, atoms, strict=True)
            ]
            of_page: Operation = jax.vmap(lambda *arrays: bound(equation, arrays), -1, -1)
            pages = np.resize(np.arange(count), (-(-count // _COMPILED_LANES), _COMPILED_LANES))
            found = [of_page(*(array[..., page] for array in lanes)) for page in pages]
            results = [np.concatenate(each, -1)[..., :count] for each in zip(*found, strict=True)]
    results = [
        r.reshape(v.aval.shape + batch) for r, v in zip(results, equation.outvars, strict=True)
    ]
    return results if equation.primitive.multiple_results else results[0]
