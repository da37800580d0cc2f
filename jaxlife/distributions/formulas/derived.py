"""The tails of a user's model, derived from the one function that the user wrote."""

import dataclasses
import functools
import pickle
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Traced, fresh
from jaxlife._core.runtime import pickled
from jaxlife.distributions.families import Baseline, Family
from jaxlife.distributions.parameters import Parameter, slots_of
from jaxlife.distributions.spec import About, Spec
from jaxlife.distributions.tails import Number, Tails, from_cumhaz, from_standard
from jaxlife.numerics.incomplete import both_tails

KINDS = ("logpdf", "pdf", "logcdf", "cdf", "logsf", "sf", "cumulative_hazard")

# Takahasi and Mori's rule for (0, inf), for integrands that fall off at least exponentially.
_STEP = 0.07
_GRID = np.arange(-3.6, 8.0, _STEP)
_NODES = np.exp(_GRID - np.exp(-_GRID))
_WEIGHTS = _STEP * _NODES * (1 + np.exp(-_GRID))


@dataclasses.dataclass(frozen=True)
class Definition:
    """A baseline's formula. Copies in other processes are equal, so each compiles it once."""

    token: str
    name: str = dataclasses.field(compare=False)
    kind: str = dataclasses.field(compare=False)
    function: Callable[..., Traced] = dataclasses.field(compare=False)
    parameters: tuple[Parameter, ...] = dataclasses.field(compare=False)
    scalable: bool = dataclasses.field(compare=False)

    @property
    def spec(self) -> Spec:
        slots = slots_of(self.parameters)
        family = Baseline(self, None, tuple(slot.domain for slot in slots))
        return Spec.of(
            self.name, family, slots, self.scalable, About(f"Defined by its {self.kind}")
        )

    def __call__(self, x: Number, *parameters: Number) -> Tails:
        values = [parameter.value for parameter in parameters]
        if self.kind in ("logpdf", "pdf"):
            log_x, *spread = jnp.broadcast_arrays(x.log, *values)
            is_lower, mills = _mills(self, log_x, spread)
            density = self.log_density(x.log, values)
            return from_standard(both_tails(is_lower, density, density + mills, mills), 0.0)
        fall, slope = jax.jvp(lambda t: -self._log(t, values), (x.log,), (jnp.ones_like(x.log),))
        is_cdf = self.kind in ("logcdf", "cdf")
        log_fall, log_slope = jnp.log(fall), jnp.log(-slope if is_cdf else slope)
        tails = from_cumhaz(Number(fall, log_fall), log_slope - log_fall, log_slope)
        return tails.mirrored() if is_cdf else tails

    def _log(self, log_x: Traced, values: list[Traced]) -> Traced:
        given = self.function(jnp.exp(log_x), *values)
        if self.kind == "cumulative_hazard":
            return -given
        return given if self.kind.startswith("log") else jnp.log(given)

    def log_density(self, log_x: Traced, values: list[Traced]) -> Traced:
        return self._log(log_x, values) + log_x

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (vars(self) | {"function": pickled(self.function)},)


def definitions_in(family: Family) -> list[Definition]:
    formulas = (leaf.formula for leaf in family.leaves if isinstance(leaf, Baseline))
    return [formula for formula in formulas if isinstance(formula, Definition)]


def _unpickled(fields: dict[str, Any]) -> Definition:
    return Definition(**fields | {"function": pickle.loads(fields["function"])})


@functools.partial(jax.jit, static_argnums=0)
def _mills(definition: Definition, log_x: Traced, values: list[Traced]) -> tuple[Traced, Traced]:
    """Which tail leads downhill from log x, and the log of its mass over the density there."""
    still_x, still = jax.lax.stop_gradient((log_x, values))

    def slope_at(t: Traced) -> Traced:
        return jax.jvp(lambda u: definition.log_density(u, still), (t,), (jnp.ones_like(t),))[1]

    slope, bend = jax.jvp(slope_at, (still_x,), (jnp.ones_like(still_x),))
    width = 1 / (jnp.abs(slope) + jnp.sqrt(jnp.abs(jnp.nan_to_num(bend))) + 1e-3)
    offsets = (jnp.where(slope > 0, -width, width))[..., None] * fresh(_NODES)

    def drop(at: Traced, steps: Traced, parameters: list[Traced]) -> Traced:
        along = [parameter[..., None] for parameter in parameters]
        here = definition.log_density(at, parameters)[..., None]
        return definition.log_density(at[..., None] + steps, along) - here

    # Where the density has died out the formula may overflow, which must not reach a derivative.
    first = drop(still_x, offsets, still)
    alive = (first > -60) & (first < jnp.inf)
    heights = jnp.where(alive, jnp.exp(drop(log_x, jnp.where(alive, offsets, 0), values)), 0)
    return slope > 0, jnp.log((heights * fresh(_WEIGHTS)).sum(-1) * width)
