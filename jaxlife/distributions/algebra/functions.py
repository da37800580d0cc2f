"""The functions that a formula may use, in terms of a few primitives."""

import math
from collections.abc import Callable

import numpy as np

from jaxlife._core.errors import InputError
from jaxlife.distributions.algebra import ranges
from jaxlife.distributions.algebra.nodes import ONE, ZERO, Node, constant, exp, log, make
from jaxlife.distributions.algebra.ranges import Range

_UNIT: Range = (0.0, 1.0)


def expm1_over(c: Node, v: Node) -> Node:
    """(exp(c v) - 1) / c, which is v at c = 0. c is free of x."""
    if v.op == c.op == "constant":
        return constant(ranges.through(np.expm1, (c * v).range)[0]) / c
    within = ranges.same_sign(v.range)
    if (number := c.number) is not None:
        within = ranges.through(lambda end: np.expm1(number * end) / number, v.range)
    return make("expm1", [c, v], within)


def expm1(u: Node) -> Node:
    return expm1_over(ONE, u)


def log1p_over(c: Node, v: Node, whole: Node) -> Node:
    """log(whole) / c, where whole is 1 + c v. Each of the two forms is accurate somewhere."""
    return ZERO if v == ZERO else make("log1p", [c, v, whole], ranges.same_sign(v.range))


def held(node: Node, within: Range | None = None) -> Node:
    """The same number, computed before it meets others. `within` is a range known another way."""
    return node if node.op == "constant" else make("held", [node], within or node.range)


def where(test: Node, above: Node, otherwise: Node) -> Node:
    """`above` where the test is above 0."""
    if test.range[0] > 0 or test.range[1] <= 0 or above == otherwise:
        return above if test.range[0] > 0 else otherwise
    within = min(above.range[0], otherwise.range[0]), max(above.range[1], otherwise.range[1])
    return make("where", [test, above, otherwise], within)


def absolute(u: Node) -> Node:
    return u * u.sign if u.sign else make("abs", [u], ranges.magnitude(u.range))


def sin(u: Node) -> Node:
    if u.op == "constant":
        value = ranges.through(np.sin, u.range)[0]
        # At a multiple of pi, as nearly as a float can be one.
        return ZERO if abs(value) < 1e-15 * abs(u.data) else constant(value)
    if u.coefficient < 0:
        return -sin(-u)
    return make("sin", [u], _UNIT if u.sign > 0 and u.range[1] <= math.pi else (-1.0, 1.0))


def cos(u: Node) -> Node:
    return sin(math.pi / 2 - u)


def _increasing(op: str, function: Callable[[float], float], u: Node) -> Node:
    within = ranges.through(function, u.range)
    return constant(within[0]) if u.op == "constant" else make(op, [u], within)


def atan(u: Node) -> Node:
    return _increasing("atan", math.atan, u)


def acot(u: Node) -> Node:
    """pi / 2 - atan(u)."""
    return atan(1 / u) if u.sign > 0 else make("acot", [u], (0.0, math.pi))


def erf(u: Node) -> Node:
    return _increasing("erf", math.erf, u)


def lgamma(u: Node) -> Node:
    if u.op == "constant":
        return constant(math.lgamma(u.data) if 0 < u.data < 1e300 else math.nan)
    return make("lgamma", [u])


def law(name: str, field: str, *args: Node) -> Node:
    """exp of a field of `LogTails`. The beta law takes both z and 1 - z."""
    within = _UNIT if field in ("lower", "upper") else ranges.NONNEGATIVE
    return make("law", args, within, (name, field))


def normal(u: Node) -> Node:
    return law("normal", "lower", u)


def _shapes(name: str, *shapes: Node) -> tuple[Node, ...]:
    if any(shape.varies for shape in shapes):
        raise InputError(f"Only the last argument of {name} may depend on x.")
    return shapes


def gammainc(a: Node, z: Node) -> Node:
    return law("gamma", "lower", *_shapes("gammainc", a), z)


def betainc(a: Node, b: Node, z: Node) -> Node:
    return law("beta", "lower", *_shapes("betainc", a, b), z, 1 - z)


def sinh(u: Node) -> Node:
    return expm1(2 * u) * exp(-u) / 2


def cosh(u: Node) -> Node:
    return (exp(u) + exp(-u)) / 2


def tanh(u: Node) -> Node:
    return -expm1(-2 * u) / (1 + exp(-2 * u))


def asinh(u: Node) -> Node:
    def of_positive(v: Node) -> Node:
        return log(1 + (v + v * v / (1 + (1 + v * v) ** 0.5)))

    return of_positive(u) if u.sign > 0 else where(u, of_positive(u), -of_positive(-u))


def _log_beta(a: Node, b: Node) -> Node:
    return lgamma(a) + lgamma(b) - lgamma(a + b)


FUNCTIONS: dict[str, Callable[..., Node]] = {
    "exp": exp,
    "log": log,
    "sqrt": lambda u: u**0.5,
    "expm1": expm1,
    "log1p": lambda u: log(1 + u),
    "abs": absolute,
    "sin": sin,
    "cos": cos,
    "tan": lambda u: sin(u) / cos(u),
    "sec": lambda u: 1 / cos(u),
    "csc": lambda u: 1 / sin(u),
    "cot": lambda u: cos(u) / sin(u),
    "asin": lambda u: 2 * atan(u / (1 + (1 - u * u) ** 0.5)),
    "acos": lambda u: 2 * atan(((1 - u) / (1 + u)) ** 0.5),
    "atan": atan,
    "acot": acot,
    "sinh": sinh,
    "cosh": cosh,
    "tanh": tanh,
    "sech": lambda u: 1 / cosh(u),
    "csch": lambda u: 1 / sinh(u),
    "coth": lambda u: 1 / tanh(u),
    "asinh": asinh,
    "acosh": lambda u: log(1 + ((u - 1) + ((u - 1) * (u + 1)) ** 0.5)),
    "atanh": lambda u: (log(1 + u) - log(1 - u)) / 2,
    "erf": erf,
    "erfc": lambda u: 2 * normal(-math.sqrt(2) * u),
    "Phi": normal,
    "gamma": lambda u: exp(lgamma(u)),
    "lgamma": lgamma,
    "beta": lambda a, b: exp(_log_beta(a, b)),
    "gammainc": gammainc,
    "betainc": betainc,
}
