"""Walking a traced program. The interpreter, the jets and every rewriting of a program use this."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np
from jax.extend import core

from jaxlife._core.runtime import stop_if_abandoned

#: From an equation and its operands, its results.
Apply = Callable[[Any, list[Any]], Sequence[Any]]

_CALLS = frozenset(
    ["jit", "custom_jvp_call", "custom_vjp_call", "custom_vmap_call", "closed_call", "eval_jaxpr"]
)


def called_program(equation: Any) -> Any:
    """None unless the equation is a call."""
    if equation.primitive.name not in _CALLS:
        return None
    return next(filter(None, map(equation.params.get, ("jaxpr", "call_jaxpr", "call"))))


def bound(equation: Any, operands: Sequence[Any]) -> list[Any]:
    """The results by JAX itself."""
    primitive = equation.primitive
    outputs = primitive.bind(*operands, **primitive.get_bind_params(equation.params))
    return list(outputs) if primitive.multiple_results else [outputs]


def live_equations(equations: Sequence[Any], results: Sequence[Any]) -> tuple[list[Any], set[Any]]:
    """Those on which the results depend, and the variables that are read."""
    live = {atom for atom in results if not isinstance(atom, core.Literal)}
    kept = []
    for equation in reversed(equations):
        if not live.isdisjoint(equation.outvars):
            kept.append(equation)
            live.update(atom for atom in equation.invars if not isinstance(atom, core.Literal))
    return kept[::-1], live


def walk(
    program: Any,
    inputs: Sequence[Any],
    apply: Apply,
    is_whole: Callable[[Any, list[Any]], bool] = lambda *_: False,
    lift: Callable[[Any], Any] = lambda constant: constant,
) -> list[Any]:
    """The results of a closed jaxpr, whose constants pass through `lift`.

    A call is entered, unless `is_whole(equation, operands)`. Nothing is computed that is not read.
    """

    def call(program: Any, inputs: Sequence[Any], wanted: Sequence[bool]) -> list[Any]:
        stop_if_abandoned()
        jaxpr = program.jaxpr
        variables, values = (*jaxpr.constvars, *jaxpr.invars), (*map(lift, program.consts), *inputs)
        known = dict(zip(variables, values, strict=True))
        equations, live = live_equations(jaxpr.eqns, [*itertools.compress(jaxpr.outvars, wanted)])

        def read(atom: Any) -> Any:
            if isinstance(atom, core.Literal):
                return lift(np.asarray(atom.val, cast(Any, atom.aval).dtype))
            return known.get(atom)

        for equation in equations:
            operands, called = list(map(read, equation.invars)), called_program(equation)
            if called is None or is_whole(equation, operands):
                outputs = apply(equation, operands)
            else:
                outputs = call(called, operands, [v in live for v in equation.outvars])
            known.update(zip(equation.outvars, outputs, strict=True))
        return list(map(read, jaxpr.outvars))

    return call(program, inputs, [True] * len(program.jaxpr.outvars))
