"""The log posterior of many samples: their likelihood, with the priors as a penalty.

It is a function of the sampler's *points*, which follow the solver's coordinates: in each sample's
own unit of time, and at the centre of any covariates. Priors are on what users see, so they come
with the Jacobian of the way there.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Array, Host, Traced, namespace
from jaxlife._core.interpreter.steps import Interpreter
from jaxlife._core.interpreter.tracing import interpreter_of
from jaxlife.data.rows import Source
from jaxlife.distributions.parameters import moved_coordinates
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.coordinates import natural, rescaled
from jaxlife.estimation.engine.evaluation import Evaluation, in_other_coordinates
from jaxlife.estimation.engine.kernel import traced_value
from jaxlife.estimation.engine.problem import Problem
from jaxlife.estimation.engine.samples import Samples
from jaxlife.estimation.engine.thresholds import SUM_ERROR
from jaxlife.estimation.objectives.likelihood import LIKELIHOOD
from jaxlife.inference.bayes.chart import Chart, within_edges
from jaxlife.inference.bayes.exchange import are_exchangeable, is_in_order
from jaxlife.inference.bayes.priors import Prior, Priors


class Penalty(NamedTuple):
    """Its methods take a point, and its sample's shift and edges."""

    spec: Spec
    priors: tuple[Prior, ...]
    has_edges: tuple[bool, ...]

    def theta(self, point: Array, _: Any, low: Any, high: Any) -> tuple[Array, Any]:
        """The solver's coordinates, and the log of their Jacobian. It also takes many points."""
        xp, spec = namespace(point), self.spec
        free = list(point)
        log_slope: Any = 0.0
        for index in np.flatnonzero(self.has_edges).tolist():
            free[index], own = within_edges(point[index], low[index], high[index])
            log_slope += own
        theta = [
            xp.full_like(point[0], slot.domain.coordinate(slot.fixed))
            if slot.fixed is not None
            else free[spec.order.index(index)]
            for index, slot in enumerate(spec.slots)
        ]
        return xp.stack(theta), log_slope

    def as_seen(self, theta: Traced, shift: Traced) -> Traced:
        """In the data's unit, and at the origin of the covariates."""
        return self.spec.at_origin(jnp.stack(moved_coordinates(self.spec.slots, theta, shift)))

    def value(self, point: Traced, shift: Traced, *edges: Traced) -> Traced:
        theta, total = self.theta(point, shift, *edges)
        seen = self.as_seen(theta, shift)
        for index, prior in zip(self.spec.order, self.priors, strict=True):
            total += prior.log_density(domain := self.spec.slots[index].domain, seen[index])
            # Other coordinates are only sheared on the way, which keeps volumes.
            if domain.is_signed:
                along = jnp.zeros_like(theta).at[index].set(1)
                stretch = jax.jvp(lambda at: self.as_seen(at, shift), (theta,), (along,))[1]
                total += jnp.log(stretch[index])
        return jnp.asarray(total)

    def derivatives(self, point: Traced, *given: Traced) -> list[Traced]:
        """Its value, gradient and Hessian. Then each coordinate's two derivatives by its point."""

        def slopes(at: Traced) -> Traced:
            return jax.jvp(lambda p: self.theta(p, *given)[0], (at,), (jnp.ones_like(at),))[1]

        def gradient(at: Traced) -> tuple[Traced, Traced]:
            return (found := jax.jacfwd(self.value)(at, *given)), found

        # In forward mode, the unused branch of a `where` does no harm.
        hessian, first = jax.jacfwd(gradient, has_aux=True)(point)
        chart = jax.jvp(slopes, (point,), (jnp.ones_like(point),))
        return [self.value(point, *given), first, hessian, *chart]


@functools.lru_cache(maxsize=16)
def _in_numpy(method: Callable[..., Any], penalty: Penalty) -> Interpreter:
    """It is never compiled: it has a term for each parameter, where the likelihood has rows."""
    point = np.zeros(len(penalty.priors))
    return interpreter_of(lambda *given: method(penalty, *given), point, 0.0, point, point, axes=2)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Target(Problem):
    """For the solver, a point has a place for every slot, of which it reads the free ones."""

    penalty: Penalty
    chart: Chart
    # Every order of the labels is then as likely, and the sampler is confined to one of them.
    is_ordered: bool
    can_be_traced = False

    @staticmethod
    def under(priors: Priors, spec: Spec, source: Source) -> "Target":
        samples = Samples.of(source, LIKELIHOOD, spec.has_scale, unit=np.ones(source.samples))
        chart = Chart.of(spec, priors, source, samples.shift)
        penalty = Penalty(spec, tuple(priors.values()), chart.has_edges)
        is_ordered = are_exchangeable(spec, priors)
        return Target(
            spec, LIKELIHOOD, samples, penalty=penalty, chart=chart, is_ordered=is_ordered
        )

    def _arguments(self, points: Host, sample: Host) -> tuple[Host, Host, Host, Host]:
        """Those of `Penalty`, from points (sets, parameters, any)."""
        low, high = (edges[sample].T[..., None] for edges in (self.chart.low, self.chart.high))
        return points.swapaxes(0, 1), self.samples.shift[sample, None], low, high

    def theta(self, points: Host, sample: Host) -> Annotated[Host, "slots sets points"]:
        return self.penalty.theta(*self._arguments(points, sample))[0]

    def points(self, theta: Annotated[Host, "slots sets"], sample: Host) -> Host:
        return self.chart.points(theta[list(self.spec.order)].T, sample)

    def in_data_unit(self, theta: Host, sample: Host) -> Host:
        return rescaled(self.spec, theta, self.samples.shift[sample, None])

    def evaluate(self, theta: Host, sample: Host, slide: Host | None = None) -> Evaluation[Host]:
        free = list(self.spec.order)
        points = theta[free].T[..., None]
        program = _in_numpy(Penalty.derivatives, self.penalty)
        value, gradient, hessian, *chart = (
            array[..., 0] for array in program(*self._arguments(points, sample))
        )
        found = super().evaluate(self.theta(points, sample)[..., 0], sample)
        found = in_other_coordinates(found, *chart)
        found.gradient[free] += gradient
        found.information[np.ix_(free, free)] -= hessian
        return found._replace(value=found.value + value, noise=found.noise + SUM_ERROR * abs(value))

    def log_density(
        self, points: Annotated[Host, "sets parameters points"], sample: Annotated[Host, "sets"]
    ) -> Annotated[Host, "sets points"]:
        """Up to a constant for each sample. Where the formula gives no number, there is no mass."""
        theta = self.theta(points, sample)
        (penalty,) = _in_numpy(Penalty.value, self.penalty)(*self._arguments(points, sample))
        found = self.values(theta, sample) + penalty
        found[~(found < np.inf)] = -np.inf
        if self.is_ordered:
            alive = found > -np.inf
            found[alive] = np.where(is_in_order(self.spec, theta[:, alive]), found[alive], -np.inf)
        return found

    def traced_density(self, point: Traced) -> Traced:
        """As `log_density`, for the first sample and in any order of the labels."""
        spec, parts = self.spec, self.samples.parts
        rows = [[*part.columns, *part.designs(spec), part.weight] for part in parts]
        rows, given = _like(point, (rows, self._of_first_sample))
        theta = self.penalty.theta(point, *given)[0]
        found = traced_value(spec.kernel, [part.term for part in parts], theta, rows)
        found += self.penalty.value(point, *given)
        return jnp.where(found < np.inf, found, -np.inf)

    def traced_parameters(self, point: Traced) -> list[Traced]:
        """As users see them."""
        given = _like(point, self._of_first_sample)
        seen = self.penalty.as_seen(self.penalty.theta(point, *given)[0], given[0])
        return [self.spec.slots[index].domain.value(seen[index]) for index in self.spec.order]

    @property
    def _of_first_sample(self) -> tuple[Any, Any, Any]:
        return self.samples.shift[0], self.chart.low[0], self.chart.high[0]


def _like(point: Traced, arrays: Any) -> Any:
    """By copies, since JAX remembers the precision in which it first met a NumPy array."""
    return jax.tree.map(lambda array: jnp.asarray(np.array(array, point.dtype)), arrays)


def reported(spec: Spec, theta: Host) -> Host:
    """The free parameters as users see them, from coordinates in the data's unit."""
    return natural(spec, spec.at_origin(theta))
