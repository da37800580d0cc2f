"""JAX's elementwise operations in NumPy."""

import functools
import importlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxlife._core.arrays import Host

Operation = Callable[..., Any]


def _by_python(function: Callable[[float], float]) -> Operation:
    return lambda u: np.fromiter(map(function, u.ravel().tolist()), u.dtype).reshape(u.shape)


def _by_scipy(name: str) -> Operation:
    """SciPy takes longer to import than a small job does to run. No built-in model needs it."""
    return lambda *operands: getattr(importlib.import_module("scipy.special"), name)(*operands)


def selected(which: Host, *cases: Host) -> Host:
    if which.dtype == bool:
        return np.where(which, cases[1], cases[0])
    return np.choose(which, cases, mode="clip")


def _shifted_right(bits: Host, places: Host) -> Host:
    unsigned = f"u{bits.dtype.itemsize}"
    return (bits.astype(unsigned) >> places.astype(unsigned)).astype(bits.dtype)


_SAME_NAME = "exp exp2 log log1p expm1 sqrt cbrt square sin cos tan sinh cosh tanh"
_INVERSES = "sin cos tan tan2 sinh cosh tanh"
#: Those whose results are rounded, if they are floats.
ROUNDED: dict[str, Operation] = {
    **{name: getattr(np, name) for name in _SAME_NAME.split()},
    **{f"a{name}": getattr(np, f"arc{name}") for name in _INVERSES.split()},
    "add": np.add,
    "add_any": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "pow": np.power,
    "fmuladd": lambda a, b, c: a * b + c,
    "one_minus_square": lambda u: (1 - u) * (1 + u),
    "polynomial": lambda u, *terms: functools.reduce(lambda s, c: s * u + c, terms[::-1]),
    "rsqrt": lambda u: 1 / np.sqrt(u),
    "logistic": lambda u: 1 / (1 + np.exp(-u)),
    "erf": _by_python(math.erf),
    "erfc": _by_python(math.erfc),
    "erf_inv": _by_scipy("erfinv"),
    "lgamma": _by_scipy("gammaln"),
    "digamma": _by_scipy("digamma"),
    "polygamma": _by_scipy("polygamma"),
    "igamma": _by_scipy("gammainc"),
    "igammac": _by_scipy("gammaincc"),
}
_EXACT: dict[str, Operation] = {
    "neg": np.negative,
    "abs": np.abs,
    "sign": np.sign,
    "floor": np.floor,
    "ceil": np.ceil,
    "rem": np.fmod,
    "nextafter": np.nextafter,
    "max": np.maximum,
    "min": np.minimum,
    "clamp": lambda low, u, high: np.minimum(np.maximum(u, low), high),
    "eq": np.equal,
    "ne": np.not_equal,
    "lt": np.less,
    "le": np.less_equal,
    "gt": np.greater,
    "ge": np.greater_equal,
    # The total order of a sorted search, in which NaN comes last.
    "lt_to": lambda a, b: (a < b) | ((b != b) & (a == a)),
    "le_to": lambda a, b: (a <= b) | (b != b),
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "xor": np.bitwise_xor,
    "not": np.invert,
    "shift_left": np.left_shift,
    "shift_right_arithmetic": np.right_shift,
    "shift_right_logical": _shifted_right,
    "is_finite": np.isfinite,
    "select_n": selected,
}


def elementwise(equation: Any) -> Operation | None:
    """None for an operation of any other kind."""
    name, params = equation.primitive.name, equation.params
    result = equation.outvars[0].aval
    if name == "convert_element_type":
        return functools.partial(np.asarray, dtype=result.dtype)
    if name == "bitcast_convert_type" and result.shape == equation.invars[0].aval.shape:
        return lambda u: u.view(result.dtype)
    if name == "integer_pow":
        return lambda u: u ** params["y"]
    if name == "round":
        return np.rint if params["rounding_method"] else lambda u: np.trunc(u + np.sign(u) / 2)
    if name == "div" and result.dtype.kind in "iu":
        return lambda a, b: (a - np.fmod(a, b)) // b
    return _EXACT.get(name) or ROUNDED.get(name)
