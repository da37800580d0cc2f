"""Running a JAX function in NumPy, with nothing compiled, and perhaps with random rounding.

A result that changes when each operation rounds another way has lost its digits. This is
Vignes's stochastic arithmetic. It needs no rule for each operation, so it serves any formula.
"""

import functools
import importlib
import random
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from jaxlife._core.arrays import Host, Traced, quiet
from jaxlife._core.runtime import float64
from jaxlife.numerics.jets import has_loops, live_equations

LANES = 1024
# The multiplier of Fibonacci hashing, and how many values the hash takes.
_GOLDEN, _KEYS = 0x9E3779B97F4A7C15, 1 << 11
_ULP, _SMALLEST = np.finfo(float).eps, np.finfo(float).tiny


def _by_scipy(name: str) -> Callable[[Host], Host]:
    return lambda u: getattr(importlib.import_module("scipy.special"), name)(u)


def _selected(which: Host, *cases: Host) -> Host:
    if which.dtype == bool:
        return np.where(which, cases[1], cases[0])
    return np.choose(which, cases)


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
    "floor": np.floor,
    "ceil": np.ceil,
    "copy": np.copy,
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
    "select_n": _selected,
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
        if equation.primitive.name in CALLS and not has_loops(equation):
            outputs = interpreted(called_program(equation), operands, apply)
        else:
            outputs = apply(equation, operands)
        known.update(zip(equation.outvars, outputs, strict=True))
    return [read(atom) for atom in jaxpr.outvars]


class _Step(NamedTuple):
    """One operation. Its operands and results are places in a list of arrays."""

    run: Callable[..., Sequence[Host]]
    operands: list[int]
    results: list[int]
    rounds: bool
    underflows: bool


class Uncompiled:
    """An elementwise function of `count` arrays, which returns a list of arrays."""

    def __init__(self, function: Callable[..., Sequence[Traced]], count: int) -> None:
        def broadcast(*arrays: Traced) -> list[Traced]:
            return [jnp.broadcast_to(result, (LANES,)) for result in function(*arrays)]

        with float64():
            program = jax.make_jaxpr(broadcast)(*np.zeros((count, LANES)))
        # Walking a jaxpr costs more than its arithmetic, so it is walked once.
        self.constants: list[Host | None] = [None] * count
        self.steps: list[_Step] = []
        self.results = list(map(self._place, interpreted(program, range(count), self._recorded)))

    def _place(self, operand: int | Host | None) -> int:
        if isinstance(operand, int):
            return operand
        self.constants.append(operand)
        return len(self.constants) - 1

    def _recorded(self, equation: Any, operands: list[int | Host]) -> list[int]:
        name, results = equation.primitive.name, [self._place(None) for _ in equation.outvars]
        is_float = equation.outvars[0].aval.dtype.kind == "f"
        rounds = is_float and (name in _ROUNDED or name == "integer_pow")
        places = list(map(self._place, operands))
        run = _operation(equation)
        self.steps.append(_Step(run, places, results, rounds, name in _UNDERFLOWING))
        return results

    def __call__(self, *arrays: Host | float, seed: int | None = None) -> Host:
        """The results on the first axis. With a seed, every operation rounds at random."""
        columns = np.broadcast_arrays(*arrays)
        size = columns[0].size
        pages = np.array([np.resize(c, size + -size % LANES) for c in columns], float).reshape(
            len(arrays), -1, LANES
        )
        with quiet():
            found = [self._on_page(page, seed) for page in pages.swapaxes(0, 1)]
        return np.concatenate(found, 1)[:, :size].reshape(-1, *columns[0].shape)

    def _on_page(self, inputs: Host, seed: int | None) -> list[Host]:
        # A lane's rounding follows from its own arguments, so its neighbours change nothing.
        jolts, keys = random.Random(seed), _keys(inputs)
        known: list[Any] = [*inputs, *self.constants[len(inputs) :]]
        for step in self.steps:
            operands = [known[place] for place in step.operands]
            results = step.run(*operands)
            if seed is not None and step.rounds:
                results = [_jolted(jolts.random(), keys, results[0], operands, step.underflows)]
            for place, result in zip(step.results, results, strict=True):
                known[place] = result
        return [known[place] for place in self.results]


def in_numpy(equation: Any) -> Callable[..., Host] | None:
    """The NumPy function for an elementwise operation, if there is one."""
    name, params = equation.primitive.name, equation.params
    if name == "convert_element_type":
        return lambda operand: np.asarray(operand, params["new_dtype"])
    if name == "integer_pow":
        return lambda operand: operand ** params["y"]
    # JAX and NumPy divide whole numbers differently.
    is_float = equation.outvars[0].aval.dtype.kind == "f"
    return _EXACT.get(name) or (_ROUNDED.get(name) if is_float else None)


def _operation(equation: Any) -> Callable[..., Sequence[Host]]:
    if (function := in_numpy(equation)) is not None:
        return lambda *operands: [function(*operands)]
    params = equation.params

    def any_other(*operands: Host) -> list[Host]:
        if (moved := rearranged(equation, operands)) is not None:
            return [moved]
        with float64():
            found = equation.primitive.bind(*operands, **equation.primitive.get_bind_params(params))
        return [np.asarray(r) for r in (found if equation.primitive.multiple_results else [found])]

    return any_other


def _keys(inputs: Host) -> Host:
    """A hash of each lane's arguments, below _KEYS."""
    mixed = np.zeros(LANES, np.uint64)
    for bits in inputs.view(np.uint64):
        mixed = (mixed ^ bits ^ (mixed >> np.uint64(32))) * np.uint64(_GOLDEN)
    return (mixed // np.uint64(2**64 // _KEYS)).astype(np.intp)


@functools.cache
def _factors() -> Host:
    """Each operation takes its own stretch of these."""
    return 1 + 2 * _ULP * np.random.default_rng(0).uniform(-1, 1, 2 * _KEYS)


def _jolted(draw: float, keys: Host, result: Host, operands: list[Host], underflows: bool) -> Host:
    stretch, shape = _factors()[int(draw * _KEYS) :], np.shape(result)
    if LANES in shape:
        factors = stretch.take(keys).reshape(-1, *[1] * (len(shape) - shape.index(LANES) - 1))
    else:
        factors = np.resize(stretch[: np.size(result)], shape)
    jolted = result * factors
    if underflows and np.count_nonzero(lost := np.abs(result) < _SMALLEST):
        jolted = np.where(lost, np.copysign(_SMALLEST * draw, result), jolted)
    # An operation on 0 is exact, and formulas rely on that.
    for operand in operands:
        if np.count_nonzero(exact := operand == 0):
            jolted = np.where(exact, result, jolted)
    return jolted
