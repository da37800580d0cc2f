"""The tails of a model that is given by its density or its hazard."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import jax
import jax.numpy as jnp

from jaxlife._core.arrays import Traced
from jaxlife.distributions.tails import Number, Tails, confined, from_cumhaz, from_standard
from jaxlife.numerics.cumulative import Rate, cumulative_integrals
from jaxlife.numerics.incomplete import both_tails

RATES = ("logpdf", "pdf", "hazard")
# Below this, a log tail less the log density has fewer digits than Laplace's approximation.
_REMOTE_TAIL = -1e8
# The complement of a tail up to this size still has the digits that the integral promises.
_LARGEST_TAIL = math.log(0.999)
# Panels on one segment. A kink that is not known takes about 50.
_MOST_STEPS, _MOST_BLIND_STEPS = 1000, 20_000
#: A density whose mass differs from 1 by more than this is wrong, or has a peak that was missed.
MASS_ERROR = 1e-3


class GivenByRate(Protocol):
    @property
    def kind(self) -> str: ...

    @property
    def table(self) -> tuple[float, ...] | None:
        """The places of any table that it interpolates; None if its whole formula is known."""

    def __hash__(self) -> int: ...

    def log_rate(self, place: Traced, parameters: Sequence[Number]) -> Traced:
        """The log of the density, or the hazard, of the place."""

    def knots(self, parameters: Sequence[Number]) -> list[Traced]:
        """The places where it kinks, jumps or peaks, as far as they are known."""


def integrated(family: GivenByRate, place: Traced, parameters: Sequence[Number]) -> Tails:
    here = family.log_rate(place, parameters)
    integrals = log_integrals(family, place, parameters)
    if family.kind == "hazard":
        log_cumhaz = jnp.where(here == jnp.inf, jnp.inf, integrals[0])
        tails = from_cumhaz(Number.from_log(log_cumhaz), here - log_cumhaz, here)
        return confined(tails, log_cumhaz == -jnp.inf, jnp.asarray(False))._replace(
            logpdf=tails.logpdf, log_hazard=here
        )
    lower, upper = integrals
    is_lower = jnp.where(jnp.isnan(lower + upper), lower < _LARGEST_TAIL, lower < upper)
    tail = jnp.where(is_lower, lower, upper)
    tail = jnp.where(jnp.isnan(lower + upper) & (tail > _LARGEST_TAIL), jnp.nan, tail)
    if family.table is not None:
        tail = jnp.where(jnp.abs(jnp.logaddexp(lower, upper)) > MASS_ERROR, jnp.nan, tail)
    is_remote = (tail < _REMOTE_TAIL) & (here > -jnp.inf)
    slope = jax.jvp(lambda t: family.log_rate(t, parameters), (place,), (jnp.ones_like(place),))[1]
    mills = jnp.where(is_remote, -jnp.log(jnp.abs(jnp.where(is_remote, slope, 1))), tail - here)
    return from_standard(both_tails(is_lower, here, tail, mills), 0.0)


def log_integrals(family: GivenByRate, place: Traced, parameters: Sequence[Number]) -> list[Traced]:
    """Of the rate up to the place, and for a density beyond it too."""
    dtype = jnp.result_type(place)
    leaves, structure = jax.tree.flatten(list(parameters))
    leaves = list(jnp.broadcast_arrays(*(jnp.asarray(leaf, dtype) for leaf in leaves)))
    knots = family.knots(jax.tree.unflatten(structure, leaves))
    return _integrals(family, structure, len(knots))(*jnp.broadcast_arrays(place, *knots, *leaves))


@functools.lru_cache(maxsize=64)
def _integrals(family: GivenByRate, structure: Any, knots: int) -> Callable[..., list[Traced]]:
    def log_rate(place: Traced, *leaves: Traced) -> Traced:
        return family.log_rate(place, jax.tree.unflatten(structure, leaves))

    steps = _MOST_STEPS if family.table is None else _MOST_BLIND_STEPS
    rate = Rate(log_rate, knots, family.kind != "hazard", steps, family.table or ())
    return cumulative_integrals(rate)
