"""The methods of a distribution that take a time or a probability."""

import abc
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxlife._core.arrays import Either, Numbers, is_traced, namespace
from jaxlife._core.errors import whole_number
from jaxlife.distributions import sampling
from jaxlife.distributions.law import Law
from jaxlife.distributions.public.arguments import (
    exponential_of,
    numbers_in,
    numeric,
    probabilities_in,
)


class Functions(abc.ABC):
    @property
    @abc.abstractmethod
    def _law(self) -> Law: ...

    def _log_function(
        self, field: str, x: Numbers, below: float, at_infinity: Either | float | None
    ) -> Numbers:
        law, x = self._law, numbers_in("x", x)
        xp = namespace(law.values, x)
        inside = law.support.contains(x)
        log_x = namespace(x).log(namespace(x).where(inside, x, 1))
        (logs,) = law.at(log_x, field)
        at_zero: Numbers = below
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

    @numeric
    def logpdf(self, x: Numbers) -> Numbers:
        """log f(x). It keeps its accuracy where the density underflows."""
        return self._log_function("logpdf", x, -np.inf, -np.inf)

    @numeric
    def logcdf(self, x: Numbers) -> Numbers:
        """log F(x), accurate in both tails."""
        return self._log_function("logcdf", x, -np.inf, 0.0)

    @numeric
    def logsf(self, x: Numbers) -> Numbers:
        """log S(x), accurate in both tails.

        >>> print(jl.models.exponential(rate=1).logsf(2000.0).round(6))
        -2000.0
        """
        return self._log_function("logsf", x, 0.0, -np.inf)

    @numeric
    def pdf(self, x: Numbers) -> Numbers:
        """The density, f(x) = dF/dx.

        >>> print(jl.models.weibull(shape=2, scale=1).pdf([0.5, 1.0]).round(4))
        [0.7788 0.7358]
        """
        return exponential_of(self.logpdf(x))

    @numeric
    def cdf(self, x: Numbers) -> Numbers:
        """The distribution function, F(x) = P(X <= x).

        >>> print(jl.models.weibull(shape=2, scale=1).cdf(1.0).round(4))
        0.6321
        """
        return exponential_of(self.logcdf(x))

    @numeric
    def sf(self, x: Numbers) -> Numbers:
        """The survival function or reliability, S(x) = P(X > x). It is never found as 1 - F."""
        return exponential_of(self.logsf(x))

    @numeric
    def hazard(self, x: Numbers) -> Numbers:
        """The rate of failure among the units still running, h(x) = f(x) / S(x).

        >>> print(jl.models.weibull(shape=2, scale=1).hazard(3.0).round(6))
        6.0
        """
        return exponential_of(self._log_function("log_hazard", x, -np.inf, None))

    @numeric
    def cumulative_hazard(self, x: Numbers) -> Numbers:
        """H(x) = -log S(x), the integral of the hazard."""
        return 0.0 - self.logsf(x)

    @numeric
    def reversed_hazard(self, x: Numbers) -> Numbers:
        """f(x) / F(x)."""
        return exponential_of(self._log_function("log_reversed", x, -np.inf, -np.inf))

    def _quantile(self, p: Numbers, side: int) -> Numbers:
        p = probabilities_in(p)
        own = namespace(p)
        inside = (p > 0) & (p < 1)
        safe = own.where(inside, p, 0.5)
        x = exponential_of(self._law.log_quantile(*[own.log(safe), own.log1p(-safe)][::side]))
        xp, (at_0, at_1) = namespace(x), self._law.support[::side]
        limit = xp.where(p == 0, at_0, xp.where(p == 1, at_1, xp.nan))
        return xp.where(inside | xp.isnan(x), x, limit)

    @numeric
    def ppf(self, p: Numbers) -> Numbers:
        """The quantile function: the x with cdf(x) = p. `ppf(0.1)` is the B10 life.

        >>> print(jl.models.loglogistic(shape=3, scale=10).ppf([0.1, 0.5]).round(3))
        [ 4.807 10.   ]
        """
        return self._quantile(p, 1)

    @numeric
    def isf(self, p: Numbers) -> Numbers:
        """The x with sf(x) = p."""
        return self._quantile(p, -1)

    @numeric
    def sample(self, shape: int | Sequence[int], seed: Any) -> Numbers:
        """Draws of shape `shape` followed by the parameters' shape. `seed` is an int or a key.

        >>> jl.models.weibull(shape=2, scale=[1, 10]).sample(5, seed=1).shape
        (5, 2)
        """
        sizes = shape if isinstance(shape, Sequence) else [shape]
        checked = tuple(whole_number("shape", size, minimum=0) for size in sizes)
        return exponential_of(sampling.log_sample(self._law, checked, sampling.key_words(seed)))
