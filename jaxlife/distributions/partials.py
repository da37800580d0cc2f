"""Derivatives of an elementwise function, some of whose terms overflow and count for nothing.

The chain rule multiplies such a term's infinite derivative by a weight that has underflowed to 0.
Here that product is 0. Such a rule is not linear, so reverse mode cannot transpose it. Each
element's partial derivatives are therefore found in forward mode, and it sees only those.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

from jaxlife._core.arrays import Traced
from jaxlife._core.jaxprs import bound, walk
from jaxlife.numerics.jets import has_loops

# Tangents start this small, so that they overflow later than the values do. It rounds nothing.
_SEED = 2.0**-20


def with_finite_partials(function: Callable[..., list[Traced]]) -> Callable[..., list[Traced]]:
    """`function` takes arrays that broadcast, and returns arrays of their common shape."""

    def rule(arguments: Sequence[Traced], tangents: Sequence[Any]) -> tuple[Any, Any]:
        moving = [i for i, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)]

        def moved(steps: Traced) -> list[Traced]:
            at = list(arguments)
            for i, step in zip(moving, steps, strict=True):
                at[i] = at[i] + step
            return function(*at)

        results, partials = _partials(moved, jnp.zeros(len(moving), jnp.result_type(*arguments)))
        return results, [
            sum(p * tangents[i] for i, p in zip(moving, _finite(own, result), strict=True))
            for result, own in zip(results, partials, strict=True)
        ]

    wrapped = jax.custom_jvp(function)
    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped


def _partials(
    function: Callable[[Traced], list[Traced]], point: Traced
) -> tuple[list[Traced], list[Traced]]:
    """The results, and their derivatives along a new first axis."""
    results, linear = jax.linearize(function, point)
    program = jax.make_jaxpr(lambda linear, seed: linear(seed))(linear, point)

    def along(seed: Traced) -> list[Traced]:
        inputs = [*jax.tree.leaves(linear), seed]
        return walk(program, inputs, _zero_prevails, lambda equation, _: has_loops(equation))

    seeds = _SEED * jnp.eye(len(point), dtype=point.dtype)
    return results, [partial / _SEED for partial in jax.vmap(along)(seeds)]


def _zero_prevails(equation: Any, operands: list[Traced]) -> list[Traced]:
    name, results = equation.primitive.name, bound(equation, operands)
    if name not in ("mul", "div"):
        return results
    (a, b), (result,) = operands, results
    vanishes = (a == 0) | (b == 0 if name == "mul" else jnp.isinf(b))
    # A sound product is kept, because a factor of 0 may still have a derivative.
    return [jnp.where(vanishes & jnp.isnan(result), 0, result)]


def _finite(partials: Traced, result: Traced) -> Traced:
    """An infinite result has no slope, and a slope that overflows becomes the largest float."""
    largest = jnp.finfo(partials.dtype).max
    slopes = jnp.where(jnp.isinf(partials), jnp.sign(partials) * largest, partials)
    return jnp.where(jnp.isinf(result), 0, slopes)
