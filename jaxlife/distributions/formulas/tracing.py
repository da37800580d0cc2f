"""A user's `jax.numpy` function as an expression, so that it is rewritten as text would be."""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from jaxlife._core.arrays import Host, Numbers, quiet
from jaxlife._core.errors import InputError
from jaxlife._core.interpreter.arrays import REARRANGING
from jaxlife._core.jaxprs import walk
from jaxlife._core.runtime import float64
from jaxlife.distributions.algebra import functions as f
from jaxlife.distributions.algebra.functions import FUNCTIONS
from jaxlife.distributions.algebra.nodes import ONE, ZERO, Node, constant, exp, reachable

# Arrays inside a function are written out entry by entry, up to this size.
_MOST_ENTRIES = 32


class NotAnExpression(Exception):
    """The function does something for which the algebra has no rule."""


def _is_positive(test: Node) -> Node:
    """Truth is 1 and falsehood 0."""
    if test.sign and not any(part.op in ("where", "abs") for part in reachable(test)):
        return ONE if test.sign > 0 and test != ZERO else ZERO
    return f.where(test, ONE, ZERO)


def _select(which: Node, *cases: Node) -> Node:
    if which.op == "where":
        return f.where(which.args[0], *(_select(branch, *cases) for branch in which.args[1:]))
    if which.number is None:
        raise NotAnExpression
    return cases[int(which.data)]


def _not(truth: Node) -> Node:
    return _select(truth, ONE, ZERO)


def _differ(a: Node, b: Node) -> Node:
    return (
        ONE
        if math.inf in (abs(a.number or 0), abs(b.number or 0))
        else f.where(f.absolute(a - b), ONE, ZERO)
    )


_RULES: dict[str, Callable[..., Node]] = {
    name: FUNCTIONS[name]
    for name in (
        *(
            "exp",
            "log",
            "sqrt",
            "expm1",
            "log1p",
            "abs",
            "sin",
            "cos",
            "tan",
            "asin",
            "acos",
            "atan",
        ),
        *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "erf", "erfc", "lgamma"),
    )
} | {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "pow": operator.pow,
    "neg": operator.neg,
    "copy": lambda u: u,
    "square": lambda u: u * u,
    "rsqrt": lambda u: u**-0.5,
    "logistic": lambda u: 1 / (1 + exp(-u)),
    "igamma": f.gammainc,
    "igammac": lambda a, z: 1 - f.gammainc(a, z),
    "regularized_incomplete_beta": f.betainc,
    "max": lambda a, b: _select(_is_positive(a - b), b, a),
    "min": lambda a, b: _select(_is_positive(a - b), a, b),
    "gt": lambda a, b: _is_positive(a - b),
    "lt": lambda a, b: _is_positive(b - a),
    "ge": lambda a, b: _not(_is_positive(b - a)),
    "le": lambda a, b: _not(_is_positive(a - b)),
    "ne": _differ,
    "eq": lambda a, b: _not(_differ(a, b)),
    "not": _not,
    "and": lambda a, b: _select(a, ZERO, b),
    "or": lambda a, b: _select(a, b, ONE),
    "select_n": _select,
}


def _entries(array: Any) -> Host:
    array = np.asarray(array)
    if array.size > _MOST_ENTRIES:
        raise NotAnExpression
    return (
        array if array.dtype == object else np.asarray(np.frompyfunc(constant, 1, 1)(array), object)
    )


def _applied(equation: Any, given: list[Any]) -> list[Host]:
    name, operands = equation.primitive.name, [_entries(operand) for operand in given]
    kinds = [np.dtype(atom.aval.dtype).kind for atom in (*equation.invars, *equation.outvars)]
    if name == "cond":
        cases = (walk(branch, operands[1:], _applied) for branch in equation.params["branches"])
        return [
            _mapped(_select, [operands[0], *map(_entries, each)])
            for each in zip(*cases, strict=True)
        ]
    if name == "convert_element_type" and (kinds[1] == "f" or kinds[0] == "b"):
        return operands
    if name == "integer_pow":
        return [_mapped(lambda u: u ** float(equation.params["y"]), operands)]
    if name in REARRANGING:
        return [np.asarray(REARRANGING[name](equation, *operands, **equation.params))]
    if name not in _RULES or (kinds[-1] in "iu" and name in ("div", "and", "or", "not")):
        raise NotAnExpression
    return [_mapped(_RULES[name], operands)]


def _mapped(rule: Callable[..., Node], operands: list[Host]) -> Host:
    return np.asarray(np.frompyfunc(rule, len(operands), 1)(*operands), object)


def _has_complex_numbers(jaxpr: Any) -> bool:
    dtypes = (getattr(v.aval, "dtype", float) for equation in jaxpr.eqns for v in equation.outvars)
    inner = (p for e in jaxpr.eqns for p in core.jaxprs_in_params(e.params))
    return any(jnp.issubdtype(d, jnp.complexfloating) for d in dtypes) or any(
        map(_has_complex_numbers, inner)
    )


def traced_program(function: Callable[..., Numbers], count: int, subject: str) -> Any:
    """At one time and one value of each of `count` parameters. `subject` begins any refusal."""
    try:
        with float64():
            program = jax.make_jaxpr(function)(*np.ones(count + 1))
        if [aval.shape for aval in program.out_avals] != [()]:
            raise TypeError(f"it returned {program.out_avals} for one time")
    except (TypeError, ValueError, IndexError) as error:
        cause = str(error).splitlines()[0].rstrip(".")
        raise InputError(
            f"{subject} must take x and {count} parameters, elementwise, using jax.numpy and not "
            f"numpy, math or if: {cause}."
        ) from error
    if _has_complex_numbers(program.jaxpr):
        raise InputError(
            f"{subject} uses complex numbers, whose derivatives would be lost. Use real ones."
        )
    return program


def expression_of(program: Any, arguments: Sequence[Node]) -> Node:
    with quiet():
        (result,) = walk(program, [np.array(node, object) for node in arguments], _applied)
    node: Node = _entries(result).item()
    return node
