"""The methods of a distribution that take a time or a probability."""

import abc
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxlife._core.arrays import Either, Numbers, is_traced, namespace
from jaxlife._core.errors import warn, whole_number
from jaxlife.distributions import sampling
from jaxlife.distributions.law import Law
from jaxlife.distributions.public.arguments import (
    exponential_of,
    numbers_in,
    numeric,
    probabilities_in,
)
from jaxlife.distributions.tails import DENSITY_FIELDS, outside_value

_BESIDE = 1e-9


def _warn_of_integrals(is_lost: Either) -> None:
    if is_lost.any():
        warn(
            "Some results are NaN, because the density or hazard is negative or undefined on the "
            "way to them, or cannot be integrated to 7 digits. Give the cdf or the cumulative "
            "hazard if you have it."
        )


class Functions(abc.ABC):
    @property
    @abc.abstractmethod
    def _law(self) -> Law: ...

    def _log_function(self, field: str, x: Numbers) -> Numbers:
        law, x = self._law, numbers_in("x", x)
        xp, support = namespace(law.values, x), law.support
        place, inside = support.place(x), support.contains(x)
        (logs,) = law.at_place(place, field)
        if law.family.is_integrated and not is_traced(logs):
            _warn_of_integrals(np.isnan(logs) & inside)
        if field in DENSITY_FIELDS:
            logs = logs - support.log_stretch(place)
        if not is_traced(inside) and inside.all():
            return logs
        below, above = outside_value(field, False), law.beyond(field)
        at_lower: Either | float = below
        at_upper: Either | float = above
        if field == "log_reversed":
            below = -np.inf
        if field in ("logpdf", "log_hazard") and support.has_lower:
            at_lower = law.log_limit(field, -1, xp.any(x == support.lower))
        if field in DENSITY_FIELDS and support.has_upper != (field == "log_hazard"):
            at_upper = law.log_limit(field, 1, xp.any(x == support.upper))
        limit = xp.where(x <= support.lower, xp.where(x == support.lower, at_lower, below), above)
        limit = xp.where(x == support.upper, at_upper, limit)
        unknown = xp.isnan(x) | xp.isnan(logs)
        return xp.where(inside, logs, xp.where(unknown, xp.nan, limit)).astype(logs.dtype)

    @numeric
    def logpdf(self, x: Numbers) -> Numbers:
        """log f(x). It keeps its accuracy where the density underflows."""
        return self._log_function("logpdf", x)

    @numeric
    def logcdf(self, x: Numbers) -> Numbers:
        """log F(x), accurate in both tails."""
        return self._log_function("logcdf", x)

    @numeric
    def logsf(self, x: Numbers) -> Numbers:
        """log S(x), accurate in both tails.

        >>> print(jl.models.exponential(rate=1).logsf(2000.0).round(6))
        -2000.0
        """
        return self._log_function("logsf", x)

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
        return exponential_of(self._log_function("log_hazard", x))

    @numeric
    def cumulative_hazard(self, x: Numbers) -> Numbers:
        """The cumulative hazard, H(x) = -log S(x), which is the integral of the hazard."""
        return 0.0 - self.logsf(x)

    @numeric
    def reversed_hazard(self, x: Numbers) -> Numbers:
        """The reversed hazard, f(x) / F(x)."""
        return exponential_of(self._log_function("log_reversed", x))

    def _quantile(self, p: Numbers, side: int) -> Numbers:
        law, p = self._law, probabilities_in(p)
        own, inside = namespace(p), (p > 0) & (p < 1)
        safe = own.where(inside, p, 0.5)
        place = law.place_of(*[own.log(safe), own.log1p(-safe)][::side])
        if law.family.is_integrated and not is_traced(place):
            # The search for a root also stops where the integral fails.
            (beside,) = law.expanded().at_place(place[..., None] + [-_BESIDE, _BESIDE], "logsf")
            _warn_of_integrals((is_lost := np.isnan(beside).any(-1)) & inside)
            place = np.where(is_lost, np.nan, place)
        x = law.support.time(place)
        if not is_traced(p) and inside.all():
            return x
        xp, (at_0, at_1) = namespace(x), law.ends()[::side]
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
        """The inverse of the survival function: the x with sf(x) = p."""
        return self._quantile(p, -1)

    @numeric
    def sample(self, shape: int | Sequence[int], seed: Any) -> Numbers:
        """Draws of shape `shape` followed by the parameters' shape. `seed` is an int or a key.

        >>> jl.models.weibull(shape=2, scale=[1, 10]).sample(5, seed=1).shape
        (5, 2)
        """
        sizes = shape if isinstance(shape, Sequence) else [shape]
        checked = tuple(whole_number("shape", size, minimum=0) for size in sizes)
        return sampling.sample(self._law, checked, sampling.key_words(seed))
