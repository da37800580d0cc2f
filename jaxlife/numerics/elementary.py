"""Running a function in quicker arithmetic: with our own exp, log and log1p, or in float32.

On a CPU, XLA's own versions divide, or call the C library one number at a time. These vectorise
fully and agree with them to two units in the last place. They carry no derivative rules, so
they are swapped in after differentiation, as float32 is.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxlife._core.arrays import Traced, is_traced, quiet
from jaxlife._core.devices import cpus
from jaxlife._core.interpreter.tracing import for_numpy
from jaxlife._core.jaxprs import bound, walk
from jaxlife.numerics.fusion import is_one_loop
from jaxlife.numerics.jets import Stage, has_loops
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
# So many terms of each fit reach the precision of float32.
_EXP_TERMS_IN_FLOAT32, _ATANH_TERMS_IN_FLOAT32 = 5, 3


class _Format(NamedTuple):
    """The layout of a floating type."""

    dtype: Any
    fraction: int  # bits
    whole: float  # adding this to a small whole number leaves that, biased, in the lowest bits

    @staticmethod
    def of(x: Traced) -> "_Format":
        info = np.finfo(x.dtype)
        return _Format(x.dtype, info.nmant, 2.0**info.nmant + info.maxexp - 1)

    def bits(self, x: Traced | float) -> Any:
        unsigned = np.dtype(f"u{self.dtype.itemsize}")
        if isinstance(x, float):
            return self.dtype.type(x).view(unsigned)
        return lax.bitcast_convert_type(x, unsigned)

    def number(self, bits: Traced) -> Traced:
        return lax.bitcast_convert_type(bits, self.dtype)


def _where(condition: Traced, number: float, otherwise: Traced) -> Traced:
    return lax.select(condition, lax.full_like(otherwise, number), otherwise)


def exp(x: Traced) -> Traced:
    """It overflows a little before the largest float: from 709.44, or in float32 from 88.38."""
    form, reach = _Format.of(x), math.log(2) * (np.finfo(x.dtype).maxexp - 1)
    x = _where(x < -reach, -reach, _where(x > reach + 0.5, reach + 0.5, x))
    k = lax.floor(x * (1 / math.log(2)) + 0.5)
    if x.dtype == np.float64:
        r, terms = x - k * _LN2_HIGH - k * _LN2_LOW, _EXP
    else:
        # The error of one product is no more than that of x itself.
        r, terms = x - k * math.log(2), _EXP[:_EXP_TERMS_IN_FLOAT32]
    power = form.number(form.bits(k + form.whole) << form.fraction)
    return (1 + (r + r * r * polynomial(r, terms))) * power


def _log(x: Traced, less_one: Traced | None = None) -> Traced:
    """x = 2^k m, with m between the square roots of 1/2 and 2."""
    form = _Format.of(x)
    root_half, terms = (
        form.bits(math.sqrt(0.5)),
        None if x.dtype == np.float64 else _ATANH_TERMS_IN_FLOAT32,
    )
    bits = form.bits(x) + (form.bits(1.0) - root_half)
    k = form.number(bits >> form.fraction | form.bits(2.0**form.fraction)) - form.whole
    f = form.number((bits & (2**form.fraction - 1)) + root_half) - 1
    if less_one is not None:
        f = lax.select(k == 0, less_one, f)
    s = f / (2 + f)
    found = k * math.log(2) + (f - s * (f - s * s * polynomial(s * s, _ATANH[:terms])))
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
    # They count on subnormal numbers being taken as 0, which XLA arranges on a CPU only.
    if for_numpy.value or cpus()[0].platform != "cpu":
        return function

    def swapped(*arguments: Any) -> Any:
        program, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        return jax.tree.unflatten(
            jax.tree.structure(shapes), _run(program, jax.tree.leaves(arguments), stage, _with_own)
        )

    return swapped


def _run(program: Any, inputs: list[Traced], stage: Stage, apply: _Apply) -> list[Traced]:
    return walk(program, inputs, lambda equation, given: apply(equation, given, stage), _is_whole)


def _is_whole(equation: Any, _: list[Traced]) -> bool:
    is_plain = equation.primitive.name in ("jit", "custom_jvp_call")
    return not is_plain or is_one_loop(equation) or has_loops(equation)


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
        return _scanned(equation, operands, stage, _with_own, jnp.result_type(float).type)
    if name in _SWAPS and equation.outvars[0].aval.dtype in (np.float32, np.float64):
        return stage([_SWAPS[name](*operands)])
    return bound(equation, operands)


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
        return stage([_SWAPS[name](*narrow)])
    if name in _NARROW:
        return bound(equation, narrow)
    wide = [jnp.asarray(a, v.aval.dtype) for a, v in zip(operands, equation.invars, strict=True)]
    return bound(equation, wide)
