"""The tails of a model that is given by its density or its hazard."""

import functools
from collections.abc import Sequence
from typing import Protocol

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Traced, fresh
from jaxlife.distributions.tails import Number, Tails, from_cumhaz, from_standard
from jaxlife.numerics.incomplete import both_tails

# Takahasi and Mori's rule for (0, inf), for integrands that fall off at least exponentially.
_STEP = 0.07
_GRID = np.arange(-3.6, 8.0, _STEP)
_NODES = np.exp(_GRID - np.exp(-_GRID))
_WEIGHTS = _STEP * _NODES * (1 + np.exp(-_GRID))
# An integrand this far below its first value, on the log scale, has died out.
_NEGLIGIBLE = -60.0


class Rate(Protocol):
    @property
    def kind(self) -> str: ...

    def __hash__(self) -> int: ...

    def log_rate(self, place: Traced, parameters: Sequence[Number]) -> Traced:
        """The log of the density, or the hazard, of the place."""


def integrated(rate: Rate, place: Traced, parameters: Sequence[Number]) -> Tails:
    here = rate.log_rate(place, parameters)
    spread = jax.tree.map(
        lambda a: jnp.broadcast_to(jnp.asarray(a, here.dtype), here.shape),
        (place, list(parameters)),
    )
    is_lower, mills = _mills(rate, *spread)
    if rate.kind == "hazard":
        return from_cumhaz(Number.from_log(here + mills), -mills, here)
    return from_standard(both_tails(is_lower, here, here + mills, mills), 0.0)


@functools.partial(jax.jit, static_argnums=0)
def _mills(rate: Rate, place: Traced, parameters: list[Number]) -> tuple[Traced, Traced]:
    """Whether the lower tail is taken, and the log of its mass over the rate at its end.

    That of a density is the one that leads downhill.
    """
    still_place, still = jax.lax.stop_gradient((place, parameters))

    def slope_at(t: Traced) -> Traced:
        return jax.jvp(lambda u: rate.log_rate(u, still), (t,), (jnp.ones_like(t),))[1]

    slope, bend = jax.jvp(slope_at, (still_place,), (jnp.ones_like(still_place),))
    is_lower = (slope > 0) | (rate.kind == "hazard")
    least = 0.1 if rate.kind == "hazard" else 1e-3
    width = 1 / (jnp.abs(slope) + jnp.sqrt(jnp.abs(jnp.nan_to_num(bend))) + least)
    offsets = jnp.where(is_lower, -width, width)[..., None] * fresh(_NODES)

    def drop(at: Traced, steps: Traced, numbers: list[Number]) -> Traced:
        along = jax.tree.map(lambda array: array[..., None], numbers)
        return rate.log_rate(at[..., None] + steps, along) - rate.log_rate(at, numbers)[..., None]

    # Where the rate has died out the formula may overflow, which must not reach a derivative.
    first = drop(still_place, offsets, still)
    alive = (first > _NEGLIGIBLE) & (first < jnp.inf)
    heights = jnp.where(alive, jnp.exp(drop(place, jnp.where(alive, offsets, 0), parameters)), 0)
    return is_lower, jnp.log((heights * fresh(_WEIGHTS)).sum(-1) * width)
