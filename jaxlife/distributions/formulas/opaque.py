"""A function that cannot be rewritten, such as one that interpolates a table, as it stands."""

import dataclasses
import functools
import pickle
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Either, Traced
from jaxlife._core.runtime import float64, pickled
from jaxlife.distributions.algebra.constants import evaluated
from jaxlife.distributions.algebra.nodes import Node
from jaxlife.distributions.domains import Domain
from jaxlife.distributions.families import Family, Member
from jaxlife.distributions.formulas.integration import RATES, integrated
from jaxlife.distributions.formulas.knots import peak_of
from jaxlife.distributions.support import Support
from jaxlife.distributions.tails import Number, Tails, from_cumhaz

# Each entry of a table costs a panel in every integral.
_LONGEST = 2000


@dataclasses.dataclass(frozen=True)
class Opaque(Family):
    """Copies in other processes are equal, so each compiles it once."""

    token: str
    kind: str
    function: Callable[..., Traced] = dataclasses.field(compare=False)
    lower: Node
    upper: Node
    own: tuple[Domain, ...]
    children: tuple[Family, ...] = ()

    is_users_own = True

    def support(self, values: Sequence[Either | float]) -> Support:
        return Support(evaluated(self.lower, values), evaluated(self.upper, values))

    def log_quantile(self, p: Tails, parameters: Sequence[Number]) -> None:
        return None

    def _log(self, place: Traced, parameters: Sequence[Number]) -> Traced:
        x = Member(self, parameters).support.time(place)
        # One time at a time, so that a sum with no axis cannot run over the data.
        given = jnp.vectorize(self.function)(
            x, *(jnp.asarray(p.value, x.dtype) for p in parameters)
        )
        if self.kind == "cumulative_hazard":
            return -given
        return given if self.kind.startswith("log") else jnp.log(given)

    def log_rate(self, place: Traced, parameters: Sequence[Number]) -> Traced:
        return self._log(place, parameters) + Member(self, parameters).support.log_stretch(place)

    def knots(self, parameters: Sequence[Number]) -> list[Traced]:
        return [peak_of(self.log_rate, jax.lax.stop_gradient(list(parameters)))]

    @functools.cached_property
    def table(self) -> tuple[float, ...]:
        """Any rising array of times in the function is taken for one."""
        with float64():
            program = jax.make_jaxpr(self.function)(*np.ones(1 + len(self.own)))
        given = [getattr(atom, "val", 0) for step in program.eqns for atom in step.invars]
        arrays = [np.asarray(array) for array in (*program.consts, *given) if np.ndim(array) == 1]
        rising = [a.astype(float) for a in arrays if len(a) <= _LONGEST and (a[1:] > a[:-1]).all()]
        times, support = np.unique(np.concatenate([[], *rising])), self.general_support
        return tuple(support.place(times[support.contains(times)]).tolist())

    @property
    def is_integrated(self) -> bool:
        return self.kind in RATES

    def tails(self, x: Number, parameters: Sequence[Number]) -> Tails:
        if self.kind in RATES:
            return integrated(self, x.log, parameters)
        fall, slope = jax.jvp(
            lambda t: -self._log(t, parameters), (x.log,), (jnp.ones_like(x.log),)
        )
        is_cdf = self.kind.endswith("cdf")
        log_fall, log_slope = jnp.log(fall), jnp.log(-slope if is_cdf else slope)
        tails = from_cumhaz(Number(fall, log_fall), log_slope - log_fall, log_slope)
        return tails.mirrored() if is_cdf else tails

    def __reduce__(self) -> tuple[Any, ...]:
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return _unpickled, (fields | {"function": pickled(self.function)},)


def _unpickled(fields: dict[str, Any]) -> Opaque:
    return Opaque(**fields | {"function": pickle.loads(fields["function"])})
