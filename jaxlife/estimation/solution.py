"""`solve`: the traced fit as a pure JAX function, for a caller's own transformations."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Numbers, Traced, is_traced
from jaxlife._core.devices import default_device
from jaxlife._core.errors import InputError, one_of
from jaxlife._core.inputs import refuse_disguised
from jaxlife._core.runtime import float64, usual_settings
from jaxlife.data.columns import Columns
from jaxlife.data.lifetimes import Lifetimes, columns_of, kinds_in
from jaxlife.distributions.public.model import Model, spec_of
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.engine.batching import fit_sample
from jaxlife.estimation.engine.blocks import Runs
from jaxlife.estimation.engine.traced import FitInputs
from jaxlife.estimation.objectives.likelihood import DENSITY_OR_SURVIVAL, contribution
from jaxlife.estimation.objectives.methods import METHODS
from jaxlife.estimation.objectives.objective import Term
from jaxlife.estimation.scores import row_logliks
from jaxlife.estimation.search.starts import beside_the_data, end_slots


@jax.tree_util.register_pytree_node_class
@dataclasses.dataclass(frozen=True, eq=False)
class Solution:
    """The result of `solve`: a pytree of JAX arrays, each with the leading axes of the data.

    Attributes:
        params: The estimates by name. Where the climb did not converge, they are its last point.
        se: The standard errors by name, from the observed information.
        cov: The covariance of the estimates. Its last two axes are in the order of
            `model.parameters`.
        loglik: The log-likelihood at `params`.
        converged: Whether the score is zero and the information positive definite. If not, `se`,
            `cov` and all derivatives are NaN.
        iterations: How many times the climb evaluated the likelihood.
    """

    params: dict[str, jax.Array]
    se: dict[str, jax.Array]
    cov: jax.Array
    loglik: jax.Array
    converged: jax.Array
    iterations: jax.Array

    def tree_flatten(self) -> tuple[tuple[Any, ...], tuple[str, ...]]:
        """For JAX. It keeps the order of the parameters, where a plain dict would be sorted."""
        by_name = [list(self.params.values()), list(self.se.values())]
        return (*by_name, self.cov, self.loglik, self.converged, self.iterations), tuple(
            self.params
        )

    @classmethod
    def tree_unflatten(cls, names: tuple[str, ...], fields: tuple[Any, ...]) -> "Solution":
        """For JAX: the inverse of `tree_flatten`."""
        params, se = (dict(zip(names, values, strict=True)) for values in fields[:2])
        return cls(params, se, *fields[2:])


def solve(
    model: Model | str, data: Any, start: Mapping[str, Numbers] | None = None, method: str = "mle"
) -> Solution:
    """Climb to a local maximum of the likelihood, as a pure JAX function.

    It works under `jax.jit`, `jax.vmap` and `jax.grad`. Derivatives by the times and the weights
    come from the implicit function theorem. It makes no search and gives no verdict in words: for
    those, use `fit` or `fit_batch`. Ordinary numbers are fitted in float64, and traced ones give
    results in their own precision.

    Args:
        model: A model, its name or an expression.
        data: An array (..., n) of complete times, or `Lifetimes`. A row of weight 0 is absent,
            which pads samples of unequal size. A sample that is not valid data gets NaN.
        start: A number or an array for each parameter. By default the climb starts from each
            sample's own location and spread.
        method: The estimator. Only "mle" runs inside JAX.

    Returns:
        A `Solution`.

    >>> import jax
    >>> rate = jax.jit(lambda x: jl.solve("exponential", x).params["rate"])
    >>> print(rate(jax.numpy.array([[1.0, 3.0], [2.0, 6.0]])).round(3))
    [0.5  0.25]
    """
    spec = spec_of(model)
    if one_of("method", method, METHODS) != "mle":
        raise InputError(f'solve takes only method="mle". For {method}, use fit or fit_batch.')
    if not spec.order:
        raise InputError(f"{spec} has no free parameter to solve for. Use loglik.")
    with usual_settings() if is_traced(data, start) else float64(default_device()):
        values = None if start is None else spec.checked(start, "Start")
        if isinstance(data, Lifetimes):
            return _solution(spec, kinds_in(data), columns_of(data), values)
        return _solution(spec, ("exact",), _times(data), values)


def _times(data: Any) -> Traced:
    if hasattr(data, "columns"):
        raise InputError(
            "data must be an array or Lifetimes. Read a data frame with jl.read(frame)."
        )
    if not is_traced(data) and not isinstance(data, jax.Array):
        refuse_disguised("data", data)
        try:
            data = np.asarray(data).astype(float, casting="same_kind")
        except (TypeError, ValueError):
            raise InputError(
                "data must be Lifetimes, or numbers in an array (..., n). To pad samples of "
                "unequal size, use Lifetimes with weights of 0."
            ) from None
    times = jnp.asarray(data)
    if not times.ndim or not times.size:
        raise InputError(
            f"data must have at least one time on a last axis; got shape {times.shape}."
        )
    return times


class _Maximum(NamedTuple):
    """Of one sample. Vectors are in the order of the free parameters."""

    coordinates: Traced
    covariance: Traced
    loglik: Traced
    converged: Traced
    iterations: Traced


@functools.partial(jax.jit, static_argnums=(0, 1))
def _solution(
    spec: Spec,
    kinds: tuple[str, ...],
    data: Columns[Traced] | Traced,
    start: tuple[Traced, ...] | None,
) -> Solution:
    precision = jnp.result_type(float, *jax.tree.leaves(data))
    leading = [np.shape(array)[:-1] for array in jax.tree.leaves(data)]
    shapes = [*leading, *map(np.shape, start or ())]
    try:
        shape = np.broadcast_shapes(*shapes)
    except ValueError:
        raise InputError(
            f"A start of shapes {shapes[len(leading) :]} does not suit data of shape {leading[0]}."
        ) from None

    def of_one(data: Columns[Traced] | Traced, start: tuple[Traced, ...] | None) -> Solution:
        rows = data if isinstance(data, Columns) else Columns.complete(data)
        found = _maximum(spec, kinds, rows.within_windows(), start)
        values, slopes = jax.jvp(
            functools.partial(_values, spec),
            (found.coordinates,),
            (jnp.ones_like(found.coordinates),),
        )
        errors = jnp.sqrt(jnp.diagonal(found.covariance)) * slopes
        figures = (
            list(values),
            list(errors),
            found.covariance * slopes * slopes[:, None],
            found.loglik,
        )
        figures = jax.tree.map(lambda array: array.astype(precision), figures)
        return Solution.tree_unflatten(
            spec.parameters, (*figures, found.converged, found.iterations)
        )

    solved: Any = of_one
    if (mesh := jax.typeof(jax.tree.leaves(data)[0]).sharding.mesh).explicit_axes:
        # Where shardings are part of the types, the compiler is left to find those inside the fit.
        whole = jax.sharding.NamedSharding(mesh, jax.sharding.PartitionSpec())
        solved = jax.sharding.auto_axes(of_one, out_sharding=whole)
    for _ in shape:
        solved = jax.vmap(solved)
    return solved(
        jax.tree.map(lambda a: jnp.broadcast_to(a.astype(float), (*shape, a.shape[-1])), data),
        jax.tree.map(lambda a: jnp.broadcast_to(a.astype(float), shape), start),
    )


def _values(spec: Spec, coordinates: Traced) -> Traced:
    pairs = zip(spec.declared, coordinates, strict=True)
    return jnp.stack([slot.domain.value(at) for slot, at in pairs])


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _maximum(
    spec: Spec, kinds: tuple[str, ...], rows: Columns[Traced], start: tuple[Traced, ...] | None
) -> _Maximum:
    terms, runs, constant, roughness = _terms_of(kinds, rows)
    theta = _default_start(spec, rows) if start is None else _coordinates(spec, start)
    free = jnp.array([slot.fixed is None for slot in spec.slots], float)
    fits = fit_sample(
        spec, terms, runs, FitInputs(theta, free, 0 * roughness, 0 * roughness, roughness)
    )
    order = np.array(spec.order)
    is_valid = (
        rows.is_valid() & jnp.isfinite(fits.value) & (start is None or ~jnp.isnan(theta).any())
    )
    converged = is_valid & fits.converged
    # A maximum must fit in floats.
    coordinates = jnp.where(is_valid, fits.theta[order], np.nan)
    converged &= spec.family.admits(spec.with_fixed(_values(spec, coordinates)))
    return _Maximum(
        coordinates,
        jnp.where(converged, fits.covariance[np.ix_(order, order)], np.nan),
        jnp.where(is_valid, fits.value + constant, np.nan),
        converged,
        fits.iterations.astype(np.int32),
    )


@_maximum.defjvp
def _implicit_derivative(
    spec: Spec, kinds: tuple[str, ...], primals: Any, tangents: Any
) -> tuple[_Maximum, _Maximum]:
    """The score stays zero as the data change. The start has no effect."""
    found, rows, change = _maximum(spec, kinds, *primals), primals[0], tangents[0]
    # An absent row has a derivative by its weight too, unless it is not a possible observation.
    each = row_logliks(spec, kinds, rows, rows.valid_rows(), _values(spec, found.coordinates))
    counted = rows.valid_rows() & jnp.isfinite(each)

    def loglik(coordinates: Traced, rows: Columns[Traced]) -> Traced:
        each = row_logliks(spec, kinds, rows, counted, _values(spec, coordinates))
        return (each * jnp.where(counted, rows.weight, 0)).sum()

    def by_rows(function: Any) -> Traced:
        return jax.jvp(functools.partial(function, found.coordinates), (rows,), (change,))[1]

    score = jax.jacfwd(loglik)
    move = found.covariance @ by_rows(score)
    hessian_change = jax.jvp(jax.jacfwd(score), (found.coordinates, rows), (move, change))[1]
    none: Any = np.zeros((), jax.dtypes.float0)
    gain = by_rows(loglik) * jnp.where(found.converged, 1, np.nan)
    return found, _Maximum(
        move, found.covariance @ hessian_change @ found.covariance, gain, none, none
    )


def _terms_of(
    kinds: tuple[str, ...], rows: Columns[Traced]
) -> tuple[tuple[Term, ...], list[Runs], Traced, Traced]:
    """Every row is in every term, with no weight where it does not belong.

    Also the likelihood's constant, and its rounding error beyond the usual.
    """
    masks, runs = rows.kinds(), dict[str, tuple[Term, Runs]]()
    constant = roughness = jnp.zeros(())
    for kind in kinds:
        term, times, own_constant, sign = contribution(kind, rows)
        weight = jnp.where(masks[kind], sign * rows.weight, 0)
        runs[kind] = term, Runs(times, weight)
        if own_constant is not None:
            constant += jnp.where(weight != 0, weight * own_constant, 0).sum()
        if term.roughness:
            roughness += jnp.where(weight != 0, abs(weight) * term.roughness(*times), 0).sum()
    if {"exact", "right"} <= set(kinds):
        (_, exact), (_, right) = runs["exact"], runs.pop("right")
        columns = [*exact.columns, masks["exact"].astype(float)]
        runs["exact"] = DENSITY_OR_SURVIVAL, Runs(columns, exact.weight + right.weight)
    return (
        tuple(term for term, _ in runs.values()),
        [run for _, run in runs.values()],
        constant,
        roughness,
    )


def _coordinates(spec: Spec, free_values: Any) -> Traced:
    pairs = zip(spec.slots, spec.with_fixed(free_values), strict=True)
    return jnp.array([slot.domain.coordinate(value) for slot, value in pairs], float)


def _default_start(spec: Spec, rows: Columns[Traced]) -> Traced:
    """NaN stands for a typical value. An end of the support goes just outside the data."""
    theta, present = _coordinates(spec, [math.nan] * len(spec.order)), rows.weight > 0
    seen = jnp.where(rows.lower > 0, rows.lower, rows.upper)
    first, last = jnp.where(present, seen, np.inf).min(), jnp.where(present, seen, 0).max()
    for side, index in end_slots(spec):
        domain = spec.slots[index].domain
        theta = theta.at[index].set(
            domain.coordinate(beside_the_data(domain, side, first, last, 0.0))
        )
    return theta
