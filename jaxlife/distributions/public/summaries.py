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

    def _if_cured(self, value: Numbers, otherwise: Numbers) -> Numbers:
        """`value` wherever some units never fail."""
        if not (law := self._law).family.is_defective:
            return otherwise
        cured = law.at_infinity()[1]
        return namespace(value, otherwise, cured).where(cured > -np.inf, value, otherwise)

    def _with_cured(self, r: Numbers, found: Numbers, given: Numbers = 0.0) -> Numbers:
        """A moment with the units that never fail added. `given` is the log of its condition."""
        if not (law := self._law).family.is_defective:
            return found
        xp = namespace(found, r)
        share = xp.exp(law.at_infinity()[1] - given)
        return self._if_cured(xp.where(r > 0, np.inf, found + share * (r == 0)), found)

    @numeric
    def moment(self, r: Numbers) -> Numbers:
        """The raw moment E X^r, for any real r; inf if it does not exist."""
        law, r = self._law, numbers_in("r", r)
        breaks = moments.breaks_of(law)
        found, sharp = moments.sharp_moment(law, r, breaks)
        found = self._with_cured(r, found)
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
        return self._if_cured(np.inf, self._vetted(unit * unit * relative))

    @numeric
    def std(self) -> Numbers:
        """The standard deviation, which is the square root of the variance."""
        _, unit, relative = moments.central_moments(self._law, 2)
        return self._if_cured(np.inf, self._vetted(unit * relative**0.5))

    @numeric
    def cv(self) -> Numbers:
        """The coefficient of variation; NaN if the mean is infinite."""
        mean, unit, relative = moments.central_moments(self._law, 2)
        ratio = 1.0 if self._law.family.has_plain_support else unit / mean
        found = namespace(mean).where(mean < np.inf, ratio * relative**0.5, np.nan)
        return self._if_cured(np.nan, self._vetted(found))

    @numeric
    def skewness(self) -> Numbers:
        """E (X - mean)^3 / std^3."""
        _, _, second, third = moments.central_moments(self._law, 2, 3)
        found = narrowness.vetted_near_zero(third / second**1.5, narrowness.blur(self._law))
        return self._if_cured(np.nan, found)

    @numeric
    def kurtosis(self) -> Numbers:
        """E (X - mean)^4 / std^4. It is not the excess: a normal law would have 3."""
        _, _, second, fourth = moments.central_moments(self._law, 2, 4)
        return self._if_cured(np.nan, self._vetted(fourth / second**2))

    def median(self) -> Numbers:
        """The time by which half of the units have failed."""
        return self.ppf(0.5)

    @numeric
    def mode(self) -> Numbers:
        """The global maximum of the density; an end of the support if it is highest there."""
        return shapes.mode(self._law)

    def mgf(self, t: Numbers) -> Numbers:
        """The moment generating function, E exp(t X)."""
        return exponential_of(self.cgf(t))

    @numeric
    def cgf(self, t: Numbers) -> Numbers:
        """The cumulant generating function, log E exp(t X)."""
        found = self._vetted(moments.cumulant_generating(self._law, t := numbers_in("t", t)))
        return self._if_cured(
            namespace(t, found).select([t > 0, t == 0], [np.inf, 0.0], found), found
        )

    @numeric
    def cf(self, t: Numbers) -> Numbers:
        """The characteristic function, E exp(i t X)."""
        found = moments.characteristic(self._law, t := numbers_in("t", t))
        undefined = namespace(t).where(t == 0, 1.0, np.nan)
        return self._if_cured(undefined, self._vetted(found, in_time=True))

    @numeric
    def conditional_moment(self, r: Numbers, t: Numbers) -> Numbers:
        """The r-th moment of the lives that exceed t, E[X^r | X > t]."""
        r, t = numbers_in("r", r), numbers_in("t", t)
        found = moments.conditional_moment(self._law, r, _place(self._law, t))
        if self._law.family.is_defective:
            found = self._with_cured(r, found, self.logsf(t))
        return self._vetted(namespace(found).where(t < self._law.ends()[1], found, np.nan))

    @numeric
    def mean_residual_life(self, t: Numbers) -> Numbers:
        """The mean life that remains at the age t, E[X - t | X > t]."""
        t = numbers_in("t", t)
        law = self._law
        found = self._if_cured(
            np.inf, self._vetted(moments.mean_residual_life(law, _place(law, t)))
        )
        xp = namespace(found)
        return xp.where(t < law.ends()[1], found - xp.where(t > law.support.lower, 0, t), np.nan)

    @numeric
    def restricted_mean(self, t: Numbers) -> Numbers:
        """E min(X, t), the area under the survival curve up to t. It exists for every model.

        >>> print(jl.models.exponential(rate=1).restricted_mean(1.0).round(4))
        0.6321
        """
        law, t = self._law, numbers_in("t", t)
        xp, support = namespace(law.values, t), law.support
        inside = support.contains(t)
        found = moments.restricted_mean(law, xp.where(inside, t, support.time(np.zeros(()))))
        if is_traced(inside) or (t >= support.upper).any():
            found = xp.where(t >= support.upper, self.mean(), found)
        return xp.where(inside | (t >= support.upper), found, t)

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
        """The Bonferroni curve: the mean of the lowest share p, over the mean of all.

        It is NaN if the mean is infinite.
        """
        p, law, mean = probabilities_in(p), self._law, self.mean()
        xp, inside = namespace(p, mean), (p > 0) & (p < 1)
        safe = namespace(p).where(inside, p, 0.5)
        cut = law.place_of(namespace(p).log(safe), namespace(p).log1p(-safe))
        share = self._vetted(moments.conditional_moment(law, 1.0, cut, upper=False) / mean)
        return xp.where((mean < np.inf) & (p >= 0) & (p <= 1), xp.where(inside, share, p), np.nan)

    @numeric
    def lorenz(self, p: Numbers) -> Numbers:
        """The Lorenz curve: the part of the mean that the lowest share p accounts for."""
        return self.bonferroni(p) * probabilities_in(p)

    @numeric
    def pwm(self, r: Numbers, l: Numbers, m: Numbers) -> Numbers:  # noqa: E741
        """The probability weighted moment E[X^r F(X)^l S(X)^m]."""
        orders = numbers_in("r", r), numbers_in("l", l), numbers_in("m", m)
        found = self._vetted(moments.weighted_moment(self._law, *orders))
        return self._if_cured(namespace(orders).where(orders[0] > 0, np.inf, np.nan), found)

    @numeric
    def lmoments(self, k: int) -> Numbers:
        """The first k L-moments, along the first axis."""
        found = self._vetted(moments.l_moments(self._law, whole_number("k", k)), in_time=True)
        # From the third on, they are differences of infinities.
        endless = np.where(np.arange(k) < 2, np.inf, np.nan).reshape(-1, *[1] * (found.ndim - 1))
        return self._if_cured(endless, found)

    @numeric
    def entropy(self, order: Numbers = 1) -> Numbers:
        """Renyi's entropy, which at order 1 is Shannon's. Infinite if its integral diverges."""
        order = numbers_in("order", order)
        if not is_traced(order) and not ((order > 0) & (order < np.inf)).all():
            raise InputError(f"order must be positive and finite; got {order}.")
        return self._if_cured(np.nan, self._vetted(moments.entropy(self._law, order)))

    def hazard_shape(self) -> str:
        """One of increasing, decreasing, constant, bathtub, unimodal and other."""
        law = self._law
        if is_traced(law.values) or law.shape:
            raise InputError("hazard_shape needs one ordinary number for each parameter.")
        with quiet():
            if narrowness.blur(law) > narrowness.RUINOUS:
                warn("The distribution is too narrow for floats to show the shape of its hazard.")
            return shapes.hazard_shape(law)
