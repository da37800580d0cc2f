"""Typed formulas in mpmath, evaluated just as they are printed, with digits to spare."""

import re

import mpmath as mp
import numpy as np

from jaxlife.distributions.public.model import spec_of
from jaxlife.numerics.rounding import Uncompiled

SAME_NAME = (
    "exp log sqrt expm1 log1p sin cos tan sec asin acos atan sinh cosh tanh asinh atanh erf pi"
)
NAMES = {name: getattr(mp, name) for name in SAME_NAME.split()} | {
    "Phi": mp.ncdf,
    "gamma": mp.gamma,
    "lgamma": mp.loggamma,
    "beta": mp.beta,
    "gammainc": lambda a, z: mp.gammainc(a, 0, z, regularized=True),
    "betainc": lambda a, b, z: mp.betainc(a, b, 0, z, regularized=True),
    "mpf": mp.mpf,
}


def cdf(text, values, x):
    names = NAMES | {name: mp.mpf(value) for name, value in values.items()} | {"x": x}
    exact = re.sub(r"(?<![\w.])\d+\.?\d*", r"mpf('\g<0>')", text).replace("^", "**")
    for clause in reversed(exact.split("; ")):
        if " = " in clause:
            exec(clause, names)
    if "sf" in names or "cumulative_hazard" in names:
        return 1 - names["sf"] if "sf" in names else -mp.expm1(-names["cumulative_hazard"])
    return names["cdf"]


def logs(text, values, place, digits):
    """The log density of the place, log F and log S."""
    lower, upper = spec_of(text).law(values[name] for name in spec_of(text).parameters).support

    def at(t):
        if lower == -np.inf:
            return cdf(text, values, mp.sinh(t))
        gap = mp.exp(t) if upper == np.inf else (upper - mp.mpf(lower)) / (1 + mp.exp(-t))
        return cdf(text, values, mp.mpf(lower) + gap)

    with mp.workdps(digits):
        t, step = mp.mpf(place), mp.mpf(10) ** -40
        below, above = at(t - step), at(t + step)
        middle = (below + above) / 2
        return [
            float(mp.log(value)) for value in ((above - below) / (2 * step), middle, 1 - middle)
        ]


def uncompiled(model, values):
    """The same three by jaxlife, as a function of places. It spares a test the compiler."""
    spec = spec_of(model)
    every = spec.with_fixed(values[name] for name in spec.parameters)
    probe = Uncompiled(lambda t, *v: spec.family.at_values(v).at_place(t)[:3], len(every) + 1)
    return lambda places: probe(np.asarray(places, float), *every)


def places_of_tails(function, probabilities=(1e-100, 1e-40, 1e-17, 1e-6, 0.02, 0.4)):
    """By bisection on the log odds, within the range where mpmath's digits suffice."""
    targets = np.concatenate([np.log(probabilities), -np.log(probabilities)])
    low, high = np.full_like(targets, -300.0), np.full_like(targets, 300.0)
    for _ in range(4):
        grid = np.linspace(low, high, 80)
        _, logcdf, logsf = function(grid)
        with np.errstate(invalid="ignore"):
            odds = np.where(np.isnan(logcdf - logsf), np.sign(grid) * np.inf, logcdf - logsf)
        index, lanes = np.clip((odds < targets).sum(0), 1, 79), np.arange(len(targets))
        low, high = grid[index - 1, lanes], grid[index, lanes]
    return low


def trusted_logs(text, values, place):
    """NaN where a part of the formula cancels beyond even 300 digits."""
    try:
        rough, fine = (logs(text, values, place, digits) for digits in (300, 360))
    except (TypeError, ZeroDivisionError, OverflowError):
        return [np.nan] * 3
    return fine if np.isfinite(fine).all() and np.allclose(rough, fine, 1e-14, 0) else [np.nan] * 3


def errors(text, values):
    """Relative, in the density and in each tail, at each of 12 places that mpmath can judge."""
    function = uncompiled(text, values)
    places = places_of_tails(function)
    found, right = function(places), np.transpose([trusted_logs(text, values, t) for t in places])
    # Near 1 a tail's logarithm is itself minute, and must keep its own digits.
    sizes = np.vstack([np.ones_like(places), np.minimum(np.abs(right[1:]), 1)])
    return (np.abs(found - right) / sizes).max(0)[~np.isnan(right[0])]
