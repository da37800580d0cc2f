"""The plain value of an expression that is free of x."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxlife._core.arrays import namespace, quiet
from jaxlife.distributions.algebra.nodes import Node


def evaluated(node: Node, parameters: Sequence[Any]) -> Any:
    """Sums, products, exp and log work on tracers too, which is all that a support may use."""
    xp = namespace(list(parameters))

    @functools.cache
    def value(part: Node) -> Any:
        if part.op in ("constant", "parameter"):
            return part.data if part.op == "constant" else parameters[part.data]
        if part.op == "product":
            powers = (
                xp.power(value(b), int(e.data) if e.is_whole else value(e)) for b, e in part.factors
            )
            return math.prod(powers, start=part.coefficient)
        values = [value(arg) for arg in part.args]
        if part.op in ("sum", "exp", "log"):
            return sum(values) if part.op == "sum" else getattr(xp, part.op)(*values)
        return _special(part, values)

    with quiet():
        return value(node)


def _special(node: Node, values: list[Any]) -> Any:
    u = values[0]
    simple: dict[str, Callable[[], Any]] = {
        "held": lambda: u,
        "abs": lambda: abs(u),
        "where": lambda: values[1] if u > 0 else values[2],
        "expm1": lambda: np.expm1(u * values[1]) / u,
        "log1p": lambda: np.log1p(u * values[1]) / u,
        "sin": lambda: np.sin(u),
        "atan": lambda: np.arctan(u),
        "acot": lambda: np.arctan2(1, u),
        "erf": lambda: math.erf(u),
        "lgamma": lambda: math.lgamma(u) if 0 < u < 1e300 else math.nan,
    }
    if node.op != "law":
        return simple.get(node.op, lambda: math.nan)()
    from scipy import special

    name, field = node.data
    tails: dict[str, Callable[[], tuple[float, float]]] = {
        "normal": lambda: (special.ndtr(u), special.ndtr(-u)),
        "gamma": lambda: (special.gammainc(*values), special.gammaincc(*values)),
        "beta": lambda: (special.betainc(*values[:3]), special.betaincc(*values[:3])),
    }
    return dict(zip(("lower", "upper"), tails[name](), strict=True)).get(field, math.nan)
