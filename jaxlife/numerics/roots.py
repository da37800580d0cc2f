"""A safeguarded root finder for increasing functions, differentiated implicitly."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxlife._core.arrays import Traced

# Returns the residual and its slope, elementwise, given the unknown and any pytree of arguments.
Residual = Callable[[Traced, Any], tuple[Traced, Traced]]
_State = tuple[Traced, Traced, Traced, Traced, Traced, Traced | int]

_FARTHEST = 1e18
_MAX_STEPS = 200


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def increasing_root(residual: Residual, arguments: Any, start: Traced) -> Traced:
    """The root on the real line. A Newton step is taken if it is safe; otherwise one bisects.

    A NaN residual is read as overflow, beyond the root as seen from the start.
    """
    tolerance = 4 * jnp.finfo(start.dtype).eps

    def step(state: _State) -> _State:
        t, low, high, last_move, done, count = state
        value, slope = residual(t, arguments)
        above = jnp.where(jnp.isnan(value), t > start, value > 0)
        low, high = jnp.where(above, low, t), jnp.where(above, t, high)
        newton = t - value / slope
        usable = (slope > 0) & jnp.isfinite(slope)
        scale = tolerance * (1 + jnp.abs(t))
        settled = usable & (jnp.abs(newton - t) <= scale) & (jnp.abs(value) < 1e-3)
        shrinking = jnp.abs(newton - t) < 0.75 * last_move
        safe = settled | (usable & (newton > low) & (newton < high) & shrinking)
        # Halving on the asinh scale crosses many orders of magnitude in a few steps.
        wide = high - low > 1 + jnp.minimum(jnp.abs(low), jnp.abs(high))
        coarse = jnp.sinh((jnp.arcsinh(low) + jnp.arcsinh(high)) / 2)
        moved = jnp.where(safe, newton, jnp.where(wide, coarse, (low + high) / 2))
        finished = done | settled | (high - low <= scale)
        return jnp.where(done, t, moved), low, high, jnp.abs(moved - t), finished, count + 1

    far = jnp.full_like(start, _FARTHEST)
    first: _State = start, -far, far, far, jnp.zeros(start.shape, bool), 0
    root, _, _, _, done, _ = jax.lax.while_loop(
        lambda state: ~jnp.all(state[4]) & (state[5] < _MAX_STEPS), step, first
    )
    return jnp.where(done, root, jnp.nan)


@increasing_root.defjvp
def _implicit_derivative(residual: Residual, primals: Any, tangents: Any) -> tuple[Traced, Traced]:
    root = increasing_root(residual, *primals)
    (_, slope), (change, _) = jax.jvp(
        lambda arguments: residual(root, arguments), primals[:1], tangents[:1]
    )
    return root, -change / slope
