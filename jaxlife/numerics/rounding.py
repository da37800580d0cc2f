"""Running a JAX function in NumPy, with nothing compiled, and perhaps with random rounding.

A result that changes when each operation rounds another way has lost its digits. This is
Vignes's stochastic arithmetic. It needs no rule for each operation, so it serves any formula.
"""

import functools
import importlib
from collections.abc import Callable, Sequence
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from jaxlife._core.arrays import Host, Traced, quiet
from jaxlife._core.runtime import float64
from jaxlife.numerics.jets import live_equations

LANES = 1024
_ULP, _SMALLEST = np.finfo(float).eps, np.finfo(float).tiny


def _by_scipy(name: str) -> Callable[[Host], Host]:
    return lambda u: getattr(importlib.import_module("scipy.special"), name)(u)


_SAME_NAME = "exp log log1p expm1 sqrt square sin cos tan sinh cosh tanh"
# Compiled code flushes results below the smallest normal number to 0.
_UNDERFLOWING = ("exp", "mul", "div", "pow", "integer_pow", "square", "erfc")
_ROUNDED: dict[str, Callable[..., Host]] = {
    name: getattr(np, name) for name in _SAME_NAME.split()
} | {
    "add": np.add,
    "add_any": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "pow": np.power,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "asinh": np.arcsinh,
    "erf": _by_scipy("erf"),
    "erfc": _by_scipy("erfc"),
    "lgamma": _by_scipy("gammaln"),
    "digamma": _by_scipy("digamma"),
}
_EXACT: dict[str, Callable[..., Host]] = {
    "neg": np.negative,
    "abs": np.abs,
    "sign": np.sign,
    "max": np.maximum,
    "min": np.minimum,
    "eq": np.equal,
    "ne": np.not_equal,
    "lt": np.less,
    "le": np.less_equal,
    "gt": np.greater,
    "ge": np.greater_equal,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "not": np.invert,
    "is_finite": np.isfinite,
    "stop_gradient": np.asarray,
    "select_n": lambda which, *cases: np.choose(np.asarray(which, int), cases),
}
CALLS = ("jit", "custom_jvp_call", "custom_vjp_call", "closed_call", "core_call")


def called_program(equation: Any) -> Any:
    return equation.params.get("jaxpr") or equation.params["call_jaxpr"]


def rearranged(equation: Any, operands: Sequence[Host]) -> Host | None:
    """The result of an operation that only moves or sums entries; None for any other."""
    name, p, shape = equation.primitive.name, equation.params, equation.outvars[0].aval.shape
    if name == "broadcast_in_dim":
        sizes = dict(zip(p["broadcast_dimensions"], np.shape(operands[0]), strict=True))
        return np.broadcast_to(
            np.reshape(operands[0], [sizes.get(i, 1) for i in range(len(shape))]), shape
        )
    if name == "squeeze" or (name == "reshape" and p["dimensions"] is None):
        return np.reshape(operands[0], shape)
    if name == "slice":
        steps = p["strides"] or [1] * len(shape)
        return operands[0][tuple(map(slice, p["start_indices"], p["limit_indices"], steps))]
    if name in ("concatenate", "stack"):
        return getattr(np, name)(operands, p["dimension" if name == "concatenate" else "axis"])
    return np.asarray(np.sum(operands[0], p["axes"])) if name == "reduce_sum" else None


def interpreted(
    program: Any, inputs: Sequence[Any], apply: Callable[[Any, list[Any]], list[Any]]
) -> list[Any]:
    """Walks a closed jaxpr and the calls in it. `apply` takes an equation and its operands."""
    jaxpr = program.jaxpr
    known = dict(
        zip(
            [*jaxpr.constvars, *jaxpr.invars],
            [*map(np.asarray, program.consts), *inputs],
            strict=True,
        )
    )

    def read(atom: Any) -> Any:
        return (
            np.asarray(atom.val, cast(Any, atom.aval).dtype)
            if isinstance(atom, core.Literal)
            else known[atom]
        )

    for equation in live_equations(jaxpr.eqns, jaxpr.outvars)[0]:
        operands = [read(atom) for atom in equation.invars]
        if equation.primitive.name in CALLS:
            outputs = interpreted(called_program(equation), operands, apply)
        else:
            outputs = apply(equation, operands)
        known.update(zip(equation.outvars, outputs, strict=True))
    return [read(atom) for atom in jaxpr.outvars]


class Uncompiled:
    """An elementwise function of `count` arrays, which returns a list of arrays."""

    def __init__(self, function: Callable[..., Sequence[Traced]], count: int) -> None:
        def broadcast(*arrays: Traced) -> list[Traced]:
            return [jnp.broadcast_to(result, (LANES,)) for result in function(*arrays)]

        with float64():
            self.program = jax.make_jaxpr(broadcast)(*np.zeros((count, LANES)))

    def __call__(self, *arrays: Host | float, seed: int | None = None) -> Host:
        """The results on the first axis. With a seed, every operation rounds at random."""
        columns = np.broadcast_arrays(*arrays)
        size, random = columns[0].size, None if seed is None else np.random.default_rng(seed)
        pages = np.array([np.resize(c, size + -size % LANES) for c in columns], float).reshape(
            len(arrays), -1, LANES
        )
        apply = functools.partial(_applied, random)
        with quiet():
            found = [interpreted(self.program, list(page), apply) for page in pages.swapaxes(0, 1)]
        return np.concatenate(found, 1)[:, :size].reshape(-1, *columns[0].shape)


def _applied(random: np.random.Generator | None, equation: Any, operands: list[Host]) -> list[Host]:
    name, params = equation.primitive.name, equation.params
    if name in _EXACT:
        return [_EXACT[name](*operands)]
    if name == "convert_element_type":
        return [np.asarray(operands[0], params["new_dtype"])]
    if (moved := rearranged(equation, operands)) is not None:
        return [moved]
    if name == "integer_pow":
        results = [operands[0] ** params["y"]]
    elif name in _ROUNDED and equation.outvars[0].aval.dtype.kind == "f":
        results = [_ROUNDED[name](*operands)]
    else:
        with float64():
            found = equation.primitive.bind(*operands, **equation.primitive.get_bind_params(params))
        return [np.asarray(r) for r in (found if equation.primitive.multiple_results else [found])]
    if random is None or results[0].dtype.kind != "f":
        return results
    return [_jolted(random, name, results[0], operands)]


def _jolted(random: np.random.Generator, name: str, result: Host, operands: list[Host]) -> Host:
    shares = random.random(np.shape(result)) * 2 - 1
    # An operation on 0 is exact, and formulas rely on that.
    exact = functools.reduce(np.logical_or, [operand == 0 for operand in operands])
    jolted = result * (1 + 2 * _ULP * shares)
    if name in _UNDERFLOWING:
        jolted = np.where(
            np.abs(result) < _SMALLEST, np.copysign(_SMALLEST * shares, result), jolted
        )
    return np.where(exact, result, jolted)
