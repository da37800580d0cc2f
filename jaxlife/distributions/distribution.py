"""A distribution: a model at given parameter values."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec

import jax
import numpy as np

from jaxlife._errors import InputError, one_of, whole_number
from jaxlife._runtime import Array, is_traced, namespace, quiet
from jaxlife.distributions import properties, sampling, shapes
from jaxlife.distributions.evaluation import Law
from jaxlife.distributions.model import Model

P = ParamSpec("P")


def _numeric(method: Callable[P, Array]) -> Callable[P, Array]:
    """Infinite results raise no NumPy warning, and a scalar result is a NumPy scalar."""

    @functools.wraps(method)
    def wrapped(*arguments: P.args, **keywords: P.kwargs) -> Array:
        with quiet():
            result = method(*arguments, **keywords)
        return result[()] if isinstance(result, np.ndarray) else result

    return wrapped


def _numbers(name: str, value: Array) -> Array:
    if is_traced(value):
        return jax.numpy.asarray(value) * 1.0
    try:
        if value is None:
            raise TypeError
        return np.asarray(value, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or an array of numbers.") from None


def _probabilities(value: Array) -> Array:
    p = _numbers("p", value)
    if not is_traced(p) and (outside := (p < 0) | (p > 1)).any():
        raise InputError(f"p must lie between 0 and 1; got {p[outside][0]:g}.")
    return p


def _log_time(t: Array) -> Array:
    """log t, and -inf for every t that is not positive."""
    xp = namespace(t)
    return xp.where(t > 0, xp.log(xp.where(t > 0, t, 1)), -xp.inf)


@jax.tree_util.register_pytree_node_class
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Distribution:
    """An immutable pytree, made by calling a model. Parameters and arguments broadcast.

    Ordinary numbers give NumPy results in float64. Inside `jit`, `grad` or `vmap` the methods
    are pure JAX functions in the caller's precision, and invalid parameters give NaN.
    """

    model: Model
    _values: tuple[Array, ...]

    def tree_flatten(self) -> tuple[tuple[Array, ...], Model]:
        return self._values, self.model

    @classmethod
    def tree_unflatten(cls, model: Model, values: Sequence[Array]) -> "Distribution":
        return cls(model, tuple(values))

    @property
    def params(self) -> dict[str, Array]:
        """The free parameters, by name."""
        return dict(zip(self.model.parameters, self._values, strict=True))

    def __repr__(self) -> str:
        shown = (
            f"{k}={v:.6g}" if isinstance(v, float) else f"{k}={v}" for k, v in self.params.items()
        )
        return f"<{self.model}: {', '.join(shown)}>"

    @property
    def _law(self) -> Law:
        values = self._values
        if not is_traced(values):
            # A JAX transformation may have handed back values that nobody has checked.
            values = self.model._checked(self.params)
        return Law(self.model._family, self.model._with_fixed(values))

    def _log_function(self, field: str, x: Array, below: float, at_infinity: float | None) -> Array:
        law, x = self._law, _numbers("x", x)
        xp = namespace(law.values, x)
        inside = (x > 0) & (x < np.inf)
        log_x = namespace(x).log(namespace(x).where(inside, x, 1))
        (logs,) = law.at(log_x, field)
        at_zero: Array = below
        if field not in ("logcdf", "logsf"):
            logs = logs - log_x
            if is_traced(x) or not inside.all():
                at_zero = np.inf if field == "log_reversed" else law.log_limit(field, -1)
                at_infinity = law.log_limit(field, 1) if at_infinity is None else at_infinity
        if not is_traced(x) and inside.all():
            return logs
        limit = xp.where(x < 0, below, xp.where(x == 0, at_zero, at_infinity))
        unknown = xp.isnan(x) | xp.isnan(logs)
        return xp.where(inside, logs, xp.where(unknown, xp.nan, limit)).astype(logs.dtype)

    @_numeric
    def logpdf(self, x: Array) -> Array:
        return self._log_function("logpdf", x, -np.inf, -np.inf)

    @_numeric
    def logcdf(self, x: Array) -> Array:
        return self._log_function("logcdf", x, -np.inf, 0.0)

    @_numeric
    def logsf(self, x: Array) -> Array:
        return self._log_function("logsf", x, 0.0, -np.inf)

    @_numeric
    def pdf(self, x: Array) -> Array:
        return _exp(self.logpdf(x))

    @_numeric
    def cdf(self, x: Array) -> Array:
        return _exp(self.logcdf(x))

    @_numeric
    def sf(self, x: Array) -> Array:
        """The survival function, P(X > x)."""
        return _exp(self.logsf(x))

    @_numeric
    def hazard(self, x: Array) -> Array:
        """f / S."""
        return _exp(self._log_function("log_hazard", x, -np.inf, None))

    @_numeric
    def cumulative_hazard(self, x: Array) -> Array:
        """-log S."""
        return 0.0 - self.logsf(x)

    @_numeric
    def reversed_hazard(self, x: Array) -> Array:
        """f / F."""
        return _exp(self._log_function("log_reversed", x, -np.inf, -np.inf))

    def _quantile(self, p: Array, side: int) -> Array:
        p = _probabilities(p)
        own = namespace(p)
        inside = (p > 0) & (p < 1)
        safe = own.where(inside, p, 0.5)
        x = _exp(self._law.log_quantile(*[own.log(safe), own.log1p(-safe)][::side]))
        xp, (at_0, at_1) = namespace(x), (0.0, np.inf)[::side]
        limit = xp.where(p == 0, at_0, xp.where(p == 1, at_1, xp.nan))
        return xp.where(inside | xp.isnan(x), x, limit)

    @_numeric
    def ppf(self, p: Array) -> Array:
        """The quantile function: the x with cdf(x) = p."""
        return self._quantile(p, 1)

    @_numeric
    def isf(self, p: Array) -> Array:
        """The x with sf(x) = p."""
        return self._quantile(p, -1)

    @_numeric
    def sample(self, shape: int | Sequence[int], seed: Any) -> Array:
        """Draws of shape `shape` followed by the parameters' shape. `seed` is an int or a key."""
        sizes = shape if isinstance(shape, Sequence) else [shape]
        checked = tuple(whole_number("shape", size, minimum=0) for size in sizes)
        return _exp(sampling.log_sample(self._law, checked, sampling.key_words(seed)))

    @_numeric
    def moment(self, r: Array) -> Array:
        """E X^r for any real r; inf if it does not exist."""
        return properties.moment(self._law, _numbers("r", r)).value

    def mean(self) -> Array:
        return self.moment(1)

    @_numeric
    def variance(self) -> Array:
        mean, relative = properties.relative_central_moments(self._law, 2)
        return mean * mean * relative

    @_numeric
    def std(self) -> Array:
        mean, relative = properties.relative_central_moments(self._law, 2)
        return mean * relative**0.5

    @_numeric
    def cv(self) -> Array:
        """The coefficient of variation; NaN if the mean is infinite."""
        mean, relative = properties.relative_central_moments(self._law, 2)
        return namespace(mean).where(mean < np.inf, relative**0.5, np.nan)

    @_numeric
    def skewness(self) -> Array:
        _, second, third = properties.relative_central_moments(self._law, 2, 3)
        return third / second**1.5

    @_numeric
    def kurtosis(self) -> Array:
        """Not the excess: a normal law would have 3."""
        _, second, fourth = properties.relative_central_moments(self._law, 2, 4)
        return fourth / second**2

    def median(self) -> Array:
        return self.ppf(0.5)

    @_numeric
    def mode(self) -> Array:
        """The global maximum of the density; 0 if it is highest or unbounded there."""
        return shapes.mode(self._law)

    def mgf(self, t: Array) -> Array:
        """E exp(t X)."""
        return _exp(self.cgf(t))

    @_numeric
    def cgf(self, t: Array) -> Array:
        """log E exp(t X)."""
        return properties.cumulant_generating(self._law, _numbers("t", t))

    @_numeric
    def cf(self, t: Array) -> Array:
        """E exp(i t X)."""
        return properties.characteristic(self._law, _numbers("t", t))

    @_numeric
    def conditional_moment(self, r: Array, t: Array) -> Array:
        """E[X^r | X > t]."""
        t = _numbers("t", t)
        found = properties.conditional_moment(self._law, _numbers("r", r), _log_time(t))
        return namespace(found).where(t < np.inf, found, np.nan)

    @_numeric
    def mean_residual_life(self, t: Array) -> Array:
        """E[X - t | X > t]."""
        t = _numbers("t", t)
        found = properties.mean_residual_life(
            self._law, _log_time(namespace(t).where(t < np.inf, t, 0))
        )
        xp = namespace(found)
        return xp.where(t < np.inf, found - xp.minimum(t, 0), np.nan)

    @_numeric
    def mean_deviation(self, about: str = "mean") -> Array:
        """E |X - c|, where c is the "mean" or the "median"."""
        mean = self.mean()
        xp = namespace(mean)
        finite = xp.where(mean < np.inf, mean, 1)
        centre = finite if one_of("about", about, ("mean", "median")) == "mean" else self.median()
        excess = self.mean_residual_life(centre) * self.sf(centre)
        return xp.where(mean < np.inf, 2 * excess - (finite - centre), mean)

    @_numeric
    def bonferroni(self, p: Array) -> Array:
        """The mean of the lowest share p, over the mean of all; NaN if that is infinite."""
        p, law, mean = _probabilities(p), self._law, self.mean()
        xp, inside = namespace(p, mean), (p > 0) & (p < 1)
        safe = namespace(p).where(inside, p, 0.5)
        cut = law.log_quantile(namespace(p).log(safe), namespace(p).log1p(-safe))
        share = properties.conditional_moment(law, 1.0, cut, upper=False) / mean
        return xp.where((mean < np.inf) & (p >= 0) & (p <= 1), xp.where(inside, share, p), np.nan)

    @_numeric
    def lorenz(self, p: Array) -> Array:
        """The part of the mean that the lowest share p accounts for."""
        return self.bonferroni(p) * _probabilities(p)

    @_numeric
    def pwm(self, r: Array, l: Array, m: Array) -> Array:  # noqa: E741
        """The probability weighted moment E[X^r F(X)^l S(X)^m]."""
        orders = _numbers("r", r), _numbers("l", l), _numbers("m", m)
        return properties.weighted_moment(self._law, *orders)

    @_numeric
    def lmoments(self, k: int) -> Array:
        """The first k L-moments, along the first axis."""
        return properties.l_moments(self._law, whole_number("k", k))

    @_numeric
    def entropy(self, order: Array = 1) -> Array:
        """Renyi's entropy, which at order 1 is Shannon's. Infinite if its integral diverges."""
        order = _numbers("order", order)
        if not is_traced(order) and not ((order > 0) & (order < np.inf)).all():
            raise InputError(f"order must be positive and finite; got {order}.")
        return properties.entropy(self._law, order)

    def order_statistic(self, i: int, n: int) -> "Distribution":
        """The distribution of the i-th smallest of n draws."""
        from jaxlife.distributions.transforms import beta_g

        i, n = whole_number("i", i), whole_number("n", n)
        if i > n:
            raise InputError(f"i must not exceed n; got i={i}, n={n}.")
        model = beta_g(self.model)
        ranks = dict(zip(model.parameters[-2:], (i, n - i + 1), strict=True))
        return Distribution(model.fix(**ranks), self._values)

    def hazard_shape(self) -> str:
        """One of increasing, decreasing, constant, bathtub, unimodal and other."""
        law = self._law
        if is_traced(law.values) or law.shape:
            raise InputError("hazard_shape needs one ordinary number for each parameter.")
        with quiet():
            return shapes.hazard_shape(law)


@_numeric
def _exp(logs: Array) -> Array:
    return namespace(logs).exp(logs)
