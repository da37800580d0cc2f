"""Running a function in quicker arithmetic: with our own exp, log and log1p, or in float32.

On a CPU, XLA's own versions divide, or call the C library one number at a time. These vectorise
fully and agree with them to two units in the last place. They are for float64, and carry no
derivative rules, so they are swapped in after differentiation, as float32 is.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend import core

from jaxlife._core.arrays import Traced, is_traced, quiet
from jaxlife.numerics.fusion import is_one_loop
from jaxlife.numerics.jets import Stage, live_equations
from jaxlife.numerics.logscale import polynomial

# Chebyshev fits of (exp(r) - 1 - r) / r^2, and of (2 atanh(s) / s - 2) / s^2 in powers of s^2.
_EXP = [
    0.5000000000000001,
    0.16666666666666669,
    0.041666666666624136,
    0.008333333333330063,
    0.0013888888917209673,
    0.00019841269863050707,
    2.4801521302237172e-05,
    2.755726846457741e-06,
    2.762008545687959e-07,
    2.5100383301851807e-08,
]
_ATANH = [
    0.666666666666667,
    0.39999999999899505,
    0.28571428625975487,
    0.2222221113479508,
    0.18182889125261723,
    0.15331721600556042,
    0.14616449685043406,
]
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
# Adding this to a small whole number leaves that number, biased, in the lowest bits.
_WHOLE = 2.0**52 + 1023
_ROOT_HALF = np.float64(math.sqrt(0.5)).view(np.uint64)
_ONE, _FIFTY_TWO = np.float64(1).view(np.uint64), np.uint64(52)


def _bits(x: Traced) -> Traced:
    return lax.bitcast_convert_type(x, np.uint64)


def _float(bits: Traced) -> Traced:
    return lax.bitcast_convert_type(bits, np.float64)


def _where(condition: Traced, number: float, otherwise: Traced) -> Traced:
    return lax.select(condition, lax.full_like(otherwise, number), otherwise)


def exp(x: Traced) -> Traced:
    """It overflows from 709.44, a little before the largest float."""
    x = _where(x < -709.0, -709.0, _where(x > 710.0, 710.0, x))
    k = lax.floor(x * (1 / math.log(2)) + 0.5)
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    return (1 + (r + r * r * polynomial(r, _EXP))) * _float(_bits(k + _WHOLE) << _FIFTY_TWO)


def _log(x: Traced, less_one: Traced | None = None) -> Traced:
    """x = 2^k m, with m between the square roots of 1/2 and 2."""
    bits = _bits(x) + (_ONE - _ROOT_HALF)
    k = _float(bits >> _FIFTY_TWO | np.float64(2.0**52).view(np.uint64)) - _WHOLE
    f = _float((bits & np.uint64(2**52 - 1)) + _ROOT_HALF) - 1
    if less_one is not None:
        f = lax.select(k == 0, less_one, f)
    s = f / (2 + f)
    found = k * math.log(2) + (f - s * (f - s * s * polynomial(s * s, _ATANH)))
    return lax.select(
        x > 0, _where(x == np.inf, np.inf, found), _where(x == 0, -np.inf, x * np.nan)
    )


def log(x: Traced) -> Traced:
    return _log(x)


def log1p(x: Traced) -> Traced:
    return _log(1 + x, x)


_Apply = Callable[[Any, list[Traced], Stage], list[Traced]]
_SWAPS = {name: jax.jit(f) for name, f in {"exp": exp, "log": log, "log1p": log1p}.items()}


def with_own_elementary(function: Callable[..., Any], stage: Stage) -> Callable[..., Any]:
    """`stage` is handed each of their results."""

    def swapped(*arguments: Any) -> Any:
        program, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        return jax.tree.unflatten(
            jax.tree.structure(shapes), _run(program, jax.tree.leaves(arguments), stage, _with_own)
        )

    return swapped


def _run(program: Any, inputs: list[Traced], stage: Stage, apply: _Apply) -> list[Traced]:
    jaxpr = program.jaxpr
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*program.consts, *inputs], strict=True))

    def read(atom: Any) -> Traced:
        return atom.val if isinstance(atom, core.Literal) else known[atom]

    for equation in live_equations(jaxpr.eqns, jaxpr.outvars)[0]:
        operands = [read(atom) for atom in equation.invars]
        if equation.primitive.name in ("jit", "custom_jvp_call") and not is_one_loop(equation):
            called = equation.params.get("jaxpr") or equation.params["call_jaxpr"]
            outputs = _run(called, operands, stage, apply)
        else:
            outputs = apply(equation, operands, stage)
        known.update(zip(equation.outvars, outputs, strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def _bound(equation: Any, operands: Sequence[Traced]) -> list[Traced]:
    primitive = equation.primitive
    outputs = primitive.bind(*operands, **primitive.get_bind_params(equation.params))
    return list(outputs) if primitive.multiple_results else [outputs]


def _scanned(
    equation: Any, operands: list[Traced], stage: Stage, apply: _Apply, dtype: type
) -> list[Traced]:
    body = equation.params["jaxpr"]
    shapes = [
        jax.ShapeDtypeStruct(aval.shape, dtype if aval.dtype == np.float64 else aval.dtype)
        for aval in body.in_avals
    ]
    swapped = jax.make_jaxpr(lambda inputs: _cast(_run(body, inputs, stage, apply), dtype))(shapes)
    return list(equation.primitive.bind(*operands, **equation.params | {"jaxpr": swapped}))


def _with_own(equation: Any, operands: list[Traced], stage: Stage) -> list[Traced]:
    name = equation.primitive.name
    if name == "scan":
        return _scanned(equation, operands, stage, _with_own, np.float64)
    if name in _SWAPS and equation.outvars[0].aval.dtype == np.float64:
        return stage([_SWAPS[name](*operands)])
    return _bound(equation, operands)


# These run in float32 as they are. Any other operation is left in float64.
_NARROW = frozenset(
    [
        "add",
        "add_any",
        "sub",
        "mul",
        "div",
        "neg",
        "abs",
        "sign",
        "max",
        "min",
        "select_n",
        "eq",
        "ne",
        "lt",
        "le",
        "gt",
        "ge",
        "is_finite",
        "sqrt",
        "square",
        "integer_pow",
        "tanh",
        "stop_gradient",
        "broadcast_in_dim",
        "reduce_sum",
        "slice",
        "squeeze",
        "reshape",
    ]
)


def in_float32(function: Callable[..., Any], stage: Stage) -> Callable[..., Any]:
    """For float32 arguments. It is traced in float64, so it need not know of another precision."""

    def narrowed(*arguments: Any) -> Any:
        wide = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, np.float64), arguments)
        program, shapes = jax.make_jaxpr(function, return_shape=True)(*wide)
        results = _run(program, jax.tree.leaves(arguments), stage, _in_float32)
        return jax.tree.unflatten(jax.tree.structure(shapes), _cast(results, np.float32))

    return narrowed


def _cast(arrays: Sequence[Any], dtype: type) -> list[Any]:
    with quiet():
        return [
            (a.astype(dtype) if is_traced(a) else np.asarray(a, dtype))
            if jnp.issubdtype(jnp.result_type(a), jnp.floating)
            else a
            for a in arrays
        ]


def _in_float32(equation: Any, operands: list[Traced], stage: Stage) -> list[Traced]:
    name, narrow = equation.primitive.name, _cast(operands, np.float32)
    if is_one_loop(equation):
        return stage(narrow)
    if name == "scan":
        return _scanned(equation, narrow, stage, _in_float32, np.float32)
    if name == "convert_element_type" and equation.params["new_dtype"] == np.float64:
        return [lax.convert_element_type(narrow[0], np.float32)]
    if name in _SWAPS:
        return stage(_bound(equation, narrow))
    if name in _NARROW:
        return _bound(equation, narrow)
    wide = [jnp.asarray(a, v.aval.dtype) for a, v in zip(operands, equation.invars, strict=True)]
    return _bound(equation, wide)
