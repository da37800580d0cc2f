"""The methods of a distribution that sum over all of it."""

import numpy as np

from jaxlife._core.arrays import Numbers, is_traced, namespace, quiet
from jaxlife._core.errors import InputError, one_of, warn, whole_number
from jaxlife.distributions.law import Law
from jaxlife.distributions.properties import moments, narrowness, shapes
from jaxlife.distributions.public.arguments import (
    exponential_of,
    numbers_in,
    numeric,
    probabilities_in,
)
from jaxlife.distributions.public.functions import Functions


def _place(law: Law, t: Numbers) -> Numbers:
    """-inf for every t that is not inside the support."""
    return namespace(law.values, t).where(law.support.contains(t), law.support.place(t), -np.inf)


class Summaries(Functions):
    def _vetted(self, figure: Numbers, in_time: bool = False) -> Numbers:
        return narrowness.vetted(figure, narrowness.blur(self._law, in_time))

    @numeric
    def moment(self, r: Numbers) -> Numbers:
        """E X^r for any real r; inf if it does not exist."""
        law, r = self._law, numbers_in("r", r)
        breaks = moments.breaks_of(law)
        found, sharp = moments.sharp_moment(law, r, breaks)
        if narrowness.is_plainly_wide(breaks) or (not is_traced(sharp) and np.all(sharp)):
            return found
        error = narrowness.blur(law)
        return narrowness.vetted(found, namespace(sharp, error).where(sharp, 0, error))

    def mean(self) -> Numbers:
        """E X; inf if it does not exist.

        >>> print(jl.models.gamma(shape=3, rate=2).mean().round(6))
        1.5
        """
        return self.moment(1)

    @numeric
    def variance(self) -> Numbers:
        """E (X - mean)^2; inf if it does not exist."""
        _, unit, relative = moments.central_moments(self._law, 2)
        return self._vetted(unit * unit * relative)

    @numeric
    def std(self) -> Numbers:
        """The standard deviation, which is the square root of the variance."""
        _, unit, relative = moments.central_moments(self._law, 2)
        return self._vetted(unit * relative**0.5)

    @numeric
    def cv(self) -> Numbers:
        """The coefficient of variation; NaN if the mean is infinite."""
        mean, unit, relative = moments.central_moments(self._law, 2)
        ratio = 1.0 if self._law.family.has_plain_support else unit / mean
        return self._vetted(namespace(mean).where(mean < np.inf, ratio * relative**0.5, np.nan))

    @numeric
    def skewness(self) -> Numbers:
        """E (X - mean)^3 / std^3."""
        _, _, second, third = moments.central_moments(self._law, 2, 3)
        return narrowness.vetted_near_zero(third / second**1.5, narrowness.blur(self._law))

    @numeric
    def kurtosis(self) -> Numbers:
        """E (X - mean)^4 / std^4. It is not the excess: a normal law would have 3."""
        _, _, second, fourth = moments.central_moments(self._law, 2, 4)
        return self._vetted(fourth / second**2)

    def median(self) -> Numbers:
        """The time by which half of the units have failed."""
        return self.ppf(0.5)

    @numeric
    def mode(self) -> Numbers:
        """The global maximum of the density; an end of the support if it is highest there."""
        return shapes.mode(self._law)

    def mgf(self, t: Numbers) -> Numbers:
        """E exp(t X)."""
        return exponential_of(self.cgf(t))

    @numeric
    def cgf(self, t: Numbers) -> Numbers:
        """log E exp(t X)."""
        return self._vetted(moments.cumulant_generating(self._law, numbers_in("t", t)))

    @numeric
    def cf(self, t: Numbers) -> Numbers:
        """E exp(i t X)."""
        return self._vetted(moments.characteristic(self._law, numbers_in("t", t)), in_time=True)

    @numeric
    def conditional_moment(self, r: Numbers, t: Numbers) -> Numbers:
        """E[X^r | X > t]."""
        t = numbers_in("t", t)
        found = moments.conditional_moment(self._law, numbers_in("r", r), _place(self._law, t))
        return self._vetted(namespace(found).where(t < self._law.ends()[1], found, np.nan))

    @numeric
    def mean_residual_life(self, t: Numbers) -> Numbers:
        """E[X - t | X > t]."""
        t = numbers_in("t", t)
        law = self._law
        found = self._vetted(moments.mean_residual_life(law, _place(law, t)))
        xp = namespace(found)
        return xp.where(t < law.ends()[1], found - xp.where(t > law.support.lower, 0, t), np.nan)

    @numeric
    def mean_deviation(self, about: str = "mean") -> Numbers:
        """E |X - c|, where c is the "mean" or the "median"."""
        mean = self.mean()
        xp = namespace(mean)
        finite = xp.where(mean < np.inf, mean, 1)
        centre = finite if one_of("about", about, ("mean", "median")) == "mean" else self.median()
        excess = self.mean_residual_life(centre) * self.sf(centre)
        found = xp.where(mean < np.inf, 2 * excess - (finite - centre), mean)
        return self._vetted(found, in_time=True)

    @numeric
    def bonferroni(self, p: Numbers) -> Numbers:
        """The mean of the lowest share p, over the mean of all; NaN if that is infinite."""
        p, law, mean = probabilities_in(p), self._law, self.mean()
        xp, inside = namespace(p, mean), (p > 0) & (p < 1)
        safe = namespace(p).where(inside, p, 0.5)
        cut = law.place_of(namespace(p).log(safe), namespace(p).log1p(-safe))
        share = self._vetted(moments.conditional_moment(law, 1.0, cut, upper=False) / mean)
        return xp.where((mean < np.inf) & (p >= 0) & (p <= 1), xp.where(inside, share, p), np.nan)

    @numeric
    def lorenz(self, p: Numbers) -> Numbers:
        """The part of the mean that the lowest share p accounts for."""
        return self.bonferroni(p) * probabilities_in(p)

    @numeric
    def pwm(self, r: Numbers, l: Numbers, m: Numbers) -> Numbers:  # noqa: E741
        """The probability weighted moment E[X^r F(X)^l S(X)^m]."""
        orders = numbers_in("r", r), numbers_in("l", l), numbers_in("m", m)
        return self._vetted(moments.weighted_moment(self._law, *orders))

    @numeric
    def lmoments(self, k: int) -> Numbers:
        """The first k L-moments, along the first axis."""
        return self._vetted(moments.l_moments(self._law, whole_number("k", k)), in_time=True)

    @numeric
    def entropy(self, order: Numbers = 1) -> Numbers:
        """Renyi's entropy, which at order 1 is Shannon's. Infinite if its integral diverges."""
        order = numbers_in("order", order)
        if not is_traced(order) and not ((order > 0) & (order < np.inf)).all():
            raise InputError(f"order must be positive and finite; got {order}.")
        return self._vetted(moments.entropy(self._law, order))

    def hazard_shape(self) -> str:
        """One of increasing, decreasing, constant, bathtub, unimodal and other."""
        law = self._law
        if is_traced(law.values) or law.shape:
            raise InputError("hazard_shape needs one ordinary number for each parameter.")
        with quiet():
            if narrowness.blur(law) > narrowness.RUINOUS:
                warn("The distribution is too narrow for floats to show the shape of its hazard.")
            return shapes.hazard_shape(law)
