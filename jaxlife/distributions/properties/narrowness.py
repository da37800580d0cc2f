"""What rounding error does to the figures of a distribution that spans few floats."""

import math

import numpy as np

from jaxlife._core.arrays import Either, is_traced, namespace
from jaxlife._core.errors import warn
from jaxlife.distributions.law import Law
from jaxlife.distributions.properties import moments

_QUARTILES = np.log([1 / 3, 1, 3])
# Up to the first blur a figure keeps its 7 digits, since the errors of many nodes average out.
# Beyond the second it has too few to be given.
_HARMLESS, RUINOUS = 1e-7, 1e-3
# Of this width in places, a formula's own rounding may matter, and so it is measured.
_NARROW = 1e-4
# A few known integrals are few draws of the noise, and may be good by luck.
_MARGIN = 10
_LEAST_NOISE = 1e-14
_NOTICEABLE = 1e-2


def _noise(law: Law) -> Either:
    """From the errors in E F(X)^k, which is 1 / (k + 1) for any law."""
    powers, zero = np.arange(3.0)[:, None], np.zeros(())
    whole = np.exp((powers + 1) * law.at_infinity()[0]) / (powers + 1)
    lost = np.abs(moments.weighted_moment(law, 0.0, powers, zero) / whole - 1).max(0)
    return _MARGIN * np.nan_to_num(lost, nan=1) + _LEAST_NOISE


def is_plainly_wide(breaks: Either) -> bool:
    """Whether the breaks of an integral already show that `blur` is 0."""
    return not is_traced(breaks) and bool((moments.central_width(breaks) > _NARROW).all())


def blur(law: Law, in_time: bool = False) -> Either:
    """Rounding error as a share of the distance between the quartiles; 0 unless that is narrow.

    With `in_time`, for a figure that subtracts times and not only places.
    """
    xp, along = namespace(law.values), law.frozen().expanded()
    places = along.place_among_failures(_QUARTILES)
    epsilon, width = xp.finfo(places.dtype).eps, places[..., 2] - places[..., 0]
    found = xp.where(width > 0, epsilon * xp.abs(places[..., 1]) / width, xp.inf)
    narrow = width < _NARROW
    if not is_traced(places) and (measured := narrow & (found < RUINOUS)).any():
        found, values = (
            np.array(found),
            [np.broadcast_to(v, law.shape)[measured] for v in law.values],
        )
        found[measured] = np.maximum(found[measured], _noise(Law(law.family, values)))
    if in_time:
        log_time = along.support.log_distance(places)[0]
        relative = width * xp.exp(along.support.log_stretch(places) - log_time)[..., 1]
        narrow |= relative < _NARROW
        found = xp.maximum(found, epsilon * (1 + xp.abs(log_time[..., 1])) / relative)
    return xp.where(narrow, found, 0)


def vetted(figure: Either, error: Either) -> Either:
    """The figure, with a warning if that relative error costs it digits, or NaN if it costs most.

    Under tracing nothing can warn, so any loss gives NaN.
    """
    xp = namespace(figure, error)
    if is_traced(figure, error):
        tolerated = max(_HARMLESS, 1e4 * float(xp.finfo(xp.asarray(figure).dtype).eps))
        return xp.where(error > tolerated, xp.nan, figure)
    ruined = error > RUINOUS
    if ruined.any():
        warn("The distribution is too narrow for floats to give this figure, so it is NaN.")
    if (worst := np.where(ruined, 0, error).max(initial=0)) > _HARMLESS:
        digits = math.floor(-math.log10(worst))
        warn(f"The distribution is so narrow that this figure may have only {digits} digits.")
    return np.where(ruined, np.nan, figure)


def vetted_near_zero(figure: Either, error: Either) -> Either:
    """For a figure whose error is absolute, and so may rival the figure itself."""
    figure = vetted(figure, error)
    if not is_traced(figure) and (doubtful := error > _NOTICEABLE * np.abs(figure)).any():
        worst = error[doubtful].max()
        warn(f"The distribution is so narrow that this figure may be off by {worst:.0e}.")
    return figure
