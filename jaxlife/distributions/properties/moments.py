"""Moments and their relatives, by quadrature over places between the distribution's quantiles."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxlife._core.arrays import Either, frozen, namespace
from jaxlife.distributions.law import Law
from jaxlife.numerics.quadrature import Scaled, fourier_panels, integrate, panel_nodes

# Log odds of the breaks: half a unit apart at the median, then growing geometrically to 1e8.
# That is far enough out to tell a moment that barely exists from one that does not.
_MIDDLE = 74
_LOG_ODDS = 2 * np.sinh(np.arange(-_MIDDLE, _MIDDLE + 1) / 4)

# The trapezoidal rule on those quantiles, as far as they hold any mass that a float can show.
_HOLDING = np.abs(_LOG_ODDS) < 700
_SHARES = np.hypot(2, _LOG_ODDS[_HOLDING]) / np.cosh(_LOG_ODDS[_HOLDING] / 2) ** 2
_SHARES /= _SHARES.sum()
# That rule serves for a power whose logarithm varies by less than this over them all.
_NEARLY_CONSTANT = 1e-3

# The mass beyond these log odds is under 1e-11.
_FARTHEST_ODDS = 26.0
_LOG_NEGLIGIBLE = -700.0

# Maps (place, logpdf, logcdf, logsf) to the (log, factor) of an integrand over places.
Weighting = Callable[[Either, Either, Either, Either], tuple[Either, Either | float]]


def _on_nodes(array: Either | float) -> Either:
    return namespace(array).asarray(array)[..., None, None]


def breaks_of(law: Law, cut: Either | None = None, upper: bool = True) -> Either:
    """The places of quantiles of the law, or of its part above or below the place `cut`.

    Units that never fail are left out, here and from every integral of this module.
    """
    xp = namespace(law.values, cut)
    still = law.frozen().expanded()
    logs = shares = [-np.logaddexp(0, -_LOG_ODDS), -np.logaddexp(0, _LOG_ODDS)]
    if cut is not None:
        cut = xp.asarray(cut)[..., None]
        inside, side = xp.isfinite(cut), 1 if upper else -1
        held = still.at_place(frozen(xp.where(inside, cut, 0)), "logcdf", "logsf")
        left_out, kept = (
            xp.where(inside, held[::side][0], -xp.inf),
            xp.where(inside, held[::side][1], 0),
        )
        near, far = logs[::side]
        logs = [xp.logaddexp(left_out, kept + near), kept + far][::side]
    if law.family.is_defective and (cut is None or upper):
        failing, cured = still.at_infinity()
        finite = failing + shares[0], xp.logaddexp(cured, failing + shares[1])
        logs = [xp.where(cured > -xp.inf, *pair) for pair in zip(finite, logs, strict=True)]
    breaks = still.place_of(*logs)
    breaks = _continued(still, breaks, logs[0] - logs[1])
    if cut is None:
        return breaks
    breaks = xp.maximum(breaks, frozen(cut)) if upper else xp.minimum(breaks, frozen(cut))
    # Zero, but it carries the derivative with respect to the cut.
    return breaks + (xp.where(inside, cut, 0) - frozen(xp.where(inside, cut, 0)))


def _continued(law: Law, breaks: Either, targets: Either) -> Either:
    """Carry on in a straight line where a formula underflows before the breaks run out."""
    xp = namespace(breaks)
    logcdf, logsf = law.at_place(xp.where(xp.isfinite(breaks), breaks, 0), "logcdf", "logsf")
    good = xp.isfinite(breaks) & (xp.abs(logcdf - logsf - targets) < 0.01 * (1 + xp.abs(targets)))
    middle, halves = breaks[..., _MIDDLE, None], []
    for outward in (slice(_MIDDLE, None, -1), slice(_MIDDLE, None)):
        sound = xp.cumprod(good[..., outward], axis=-1) > 0
        last = xp.maximum(sound.sum(-1, keepdims=True) - 1, 1)
        reach = xp.take_along_axis(breaks[..., outward], last, -1) - middle
        line = middle + reach * _LOG_ODDS[outward] / xp.asarray(_LOG_ODDS[outward])[last]
        halves.append(xp.where(sound, breaks[..., outward], line))
    return xp.sort(xp.concatenate([halves[0][..., :0:-1], halves[1]], -1), axis=-1)


def expectation(law: Law, weighting: Weighting, breaks: Either | None = None) -> Scaled:
    on_nodes = law.expanded(2)

    def integrand(place: Either) -> tuple[Either, Either | float]:
        logpdf, logcdf, logsf = on_nodes.at_place(place, "logpdf", "logcdf", "logsf")
        xp = namespace(logpdf)
        # Between quantiles a density of exactly zero is underflow, and says nothing of the tail.
        known = xp.isfinite(logpdf)
        logs, factor = weighting(place, xp.where(known, logpdf, 0), logcdf, logsf)
        return xp.where(known, logs, xp.nan) + xp.zeros(xp.shape(factor), logs.dtype), factor

    return integrate(integrand, breaks_of(law) if breaks is None else breaks)


def _power(law: Law, r: Either | float, origin: Any = 0.0) -> Weighting:
    """(x - origin)^r."""
    support, centre = (
        law.expanded(2).support,
        origin if isinstance(origin, float) else _on_nodes(origin),
    )

    def weighting(t: Either, f: Either, *_: Either) -> tuple[Either, Any]:
        size, sign = support.log_distance(t, centre)
        return f + _on_nodes(r) * size, sign if isinstance(sign, float) else sign ** _on_nodes(r)

    return weighting


def moment(law: Law, r: Either | float, breaks: Either | None = None) -> Scaled:
    return expectation(law, _power(law, r), breaks)


def central_width(breaks: Either) -> Either:
    """Between two quantiles that lie within the quartiles."""
    return breaks[..., _MIDDLE + 1] - breaks[..., _MIDDLE - 1]


def sharp_moment(law: Law, r: Either | float, breaks: Either) -> tuple[Either, Either]:
    """E X^r, and where it is a mean over quantiles, which holds however narrow the law is."""
    xp = namespace(law.values, r)
    if xp is not np or law.family.is_defective:
        return moment(law, r, breaks).value, xp.asarray(False)
    size, sign = law.expanded().support.log_distance(breaks[..., _HOLDING])
    # The moment of order 0 is left to the density, of which it is a check.
    sharp = (np.ptp(size, axis=-1) * np.maximum(np.abs(r), 1) < _NEARLY_CONSTANT) & (r != 0)
    order = np.asarray(r)[..., None]
    powers = np.exp(order * size) * sign**order
    middle = powers[..., len(_SHARES) // 2]
    found = middle + np.where(np.isinf(middle), 0, (powers - middle[..., None]) @ _SHARES)
    if not sharp.any():
        return moment(law, r, breaks).value, sharp
    if not sharp.all():
        *values, orders = (a[~sharp] for a in np.broadcast_arrays(*law.values, r))
        found[~sharp] = moment(Law(law.family, values), orders).value
    return found, sharp


def central_moments(law: Law, *orders: int) -> list[Any]:
    """The mean, a unit, then E ((X - mean) / unit)^r for each order: infinite if the mean is."""
    xp, breaks = namespace(law.values), breaks_of(law)
    mean = moment(law, 1.0, breaks)
    infinite, plain = xp.isinf(mean.mantissa), law.family.has_plain_support
    centre = xp.where(infinite, 0, mean.log if plain else mean.value)
    # The mean of a narrow law can be off by many of its widths, while its quantiles are not.
    ends = breaks[..., _HOLDING][..., [0, -1]]
    low, high = xp.moveaxis(ends if plain else law.frozen().expanded().support.time(ends), -1, 0)
    median = breaks[..., _MIDDLE] if plain else law.frozen().support.time(breaks[..., _MIDDLE])
    is_sharp = high - low < _NEARLY_CONSTANT * (1 if plain else xp.abs(median))
    centre = xp.where(is_sharp, median, centre)
    powers = np.arange(max(orders) + 1.0).reshape(-1, *[1] * len(law.shape))

    def relative(t: Either, f: Either, *_: Either) -> tuple[Either, Any]:
        lift = frozen(xp.maximum(gap := t - _on_nodes(centre), 0))
        base = xp.expm1(gap - lift) - xp.expm1(-lift)
        # Whole powers one by one, since a float power has no derivative at a negative base.
        raised = sum(xp.where(_on_nodes(powers) == r, base**r, 0) for r in range(len(powers)))
        return f + _on_nodes(powers) * lift, raised

    sums = expectation(law, relative if plain else _power(law, powers, centre), breaks).value
    about = sums / sums[0]
    finite = xp.where(xp.isfinite(about), about, 0)

    def central(r: int) -> Either:
        moved = sum(math.comb(r, j) * finite[j] * (-finite[1]) ** (r - j) for j in range(r))
        return xp.where(infinite, xp.inf, about[r] + moved)

    unit = xp.where(infinite, xp.inf, xp.exp(centre)) if plain else 1.0
    ratio = 1 + finite[1] if plain else 1.0
    found = unit * ratio if plain else xp.where(infinite, mean.value, centre + finite[1])
    return [found, unit * ratio, *(central(r) / ratio**r for r in orders)]


def weighted_moment(law: Law, r: Either | float, below: Either, above: Either) -> Either:
    xp = namespace(law.values, r, below, above)

    def times(power: Either, log: Either) -> Either:
        return _on_nodes(power) * xp.where(_on_nodes(power) == 0, 0, log)

    def weighting(t: Either, f: Either, logcdf: Either, logsf: Either) -> tuple[Either, Any]:
        logs, sign = _power(law, r)(t, f, logcdf, logsf)
        return logs + times(below, logcdf) + times(above, logsf), sign

    return expectation(law, weighting).value


def l_moments(law: Law, count: int) -> Either:
    xp, breaks = namespace(law.values), breaks_of(law)

    def weighting(t: Either, f: Either, logcdf: Either, _: Either) -> tuple[Either, Either | float]:
        u = 2 * xp.exp(logcdf) - 1
        legendre = [xp.ones_like(u), u]
        for n in range(1, degree):
            legendre.append(((2 * n + 1) * u * legendre[-1] - n * legendre[-2]) / (n + 1))
        # Beyond the first they ignore a shift, and about the median they do not cancel.
        logs, sign = _power(law, 1.0, median if degree else 0.0)(t, f, logcdf, logcdf)
        return logs, sign * legendre[degree]

    median = law.frozen().support.time(breaks[..., _MIDDLE])
    found = []
    for degree in range(count):  # noqa: B007  (read by `weighting`)
        found.append(expectation(law, weighting, breaks).value)
    return xp.stack(found)


def _given_beyond(
    law: Law,
    cut_place: Either,
    upper: bool,
    weighting: Callable[[Either], Weighting],
    remote: Callable[[Either, Either], Either],
) -> Either:
    """The expectation given X > t, or given X < t. t may be the end that makes that certain.

    `weighting` takes the cut. `remote` takes it and the log hazard, and serves where the rest
    of the distribution is too narrow for floats, and so is exponential to 8 digits.
    """
    xp, fields = (
        namespace(law.values, cut_place),
        ("logsf", "log_hazard") if upper else ("logcdf", "log_reversed"),
    )
    inside = xp.isfinite(cut_place)
    log_mass, log_hazard = law.at_place(xp.where(inside, cut_place, 0), *fields)
    far = inside & (log_mass < -1e8)
    inside, cut = inside & ~far, xp.where(far, -xp.inf if upper else xp.inf, cut_place)
    mantissa, log_scale = expectation(law, weighting(_on_nodes(cut)), breaks_of(law, cut, upper))
    found = Scaled(mantissa, log_scale - xp.where(inside, log_mass, 0)).value
    return xp.where(far, remote(xp.where(far, cut_place, 0), xp.where(far, log_hazard, 0)), found)


def conditional_moment(
    law: Law, r: Either | float, cut_place: Either, upper: bool = True
) -> Either:
    return _given_beyond(
        law,
        cut_place,
        upper,
        lambda _: _power(law, r),
        lambda t, _: law.support.time(t) ** r,
    )


def mean_residual_life(law: Law, cut_place: Either) -> Either:
    """From the time at that place, or from 0 if it is the lower end."""
    xp, support = namespace(law.values, cut_place), law.support

    def excess(cut: Either) -> Weighting:
        if law.family.has_plain_support:
            return lambda t, f, *_: (f + t, -xp.expm1(cut - t))
        known = xp.isfinite(cut[..., 0, 0])
        return _power(
            law, 1.0, xp.where(known, support.time(xp.where(known, cut[..., 0, 0], 0)), 0)
        )

    return _given_beyond(
        law, cut_place, True, excess, lambda t, h: xp.exp(support.log_stretch(t) - h)
    )


def restricted_mean(law: Law, t: Either) -> Either:
    """t S(t) + E[X; X < t], for t inside the support. Nothing in that can cancel."""
    xp, cut = namespace(law.values, t), law.support.place(t)
    logcdf, logsf = law.at_place(cut, "logcdf", "logsf")
    # Failures too rare to count are left out, and the median stands in for their cut.
    is_rare = ~(logcdf > _LOG_NEGLIGIBLE)
    if law.family.has_edges:
        middle = law.frozen().place_at_odds(xp.asarray(law.frozen().at_infinity()[0] - 1))
        cut = xp.where(is_rare, middle, cut)
    failed = conditional_moment(law, 1.0, cut, upper=False)
    surviving = xp.sign(t) * xp.exp(xp.log(xp.abs(xp.where(t == 0, 1, t))) + logsf)
    return surviving + xp.where(is_rare, 0, failed * xp.exp(logcdf))


def cumulant_generating(law: Law, s: Either) -> Either:
    xp = namespace(law.values, s)
    # The integrand may turn upward only beyond any grid, so ask the hazard where it ends up.
    log_s = xp.log(frozen(xp.where(s > 0, s, 1)))
    exists = (s <= 0) | (log_s <= law.log_limit("log_hazard", 1) + 1e-10)
    rate = _on_nodes(xp.where(exists, s, 0))

    def weighting(t: Either, f: Either, *_: Either) -> tuple[Either, Either | float]:
        largest = float(np.log(xp.finfo(t.dtype).max)) / 2
        return f + rate * law.expanded(2).support.time(xp.clip(t, -largest, largest)), 1.0

    found = expectation(law, weighting).log
    return xp.where(xp.isnan(s), xp.nan, xp.where(exists, found, xp.inf))


def characteristic(law: Law, s: Either) -> Either:
    xp = namespace(law.values, s)
    s = xp.asarray(s)[..., None]
    if law.family.has_edges:
        # Quantiles crowd towards a finite end, where the density may be singular.
        still = law.frozen().expanded()
        breaks = still.support.time(
            still.place_at_odds(np.arange(-_FARTHEST_ODDS, _FARTHEST_ODDS, 0.25))
        )
        x, half = panel_nodes(breaks)
        density = xp.exp(law.expanded(2).at_time(x, "logpdf")[0])
        return (
            half * xp.exp(1j * s * (breaks[..., :-1] + half)) * fourier_panels(density, s * half)
        ).sum(-1)
    # Below this range of |s| x the wave is 1, and above it the oscillations cancel.
    steps = np.arange(-27, 27.1, 0.5) - xp.log(xp.abs(frozen(xp.where(s == 0, 1, s))))
    quantiles = law.frozen().expanded().place_at_odds(np.sinh(np.arange(-60, 61) / 14))
    quantiles = xp.clip(quantiles, steps[..., :1], steps[..., -1:])
    steps = xp.broadcast_to(steps, (*quantiles.shape[:-1], steps.shape[-1]))
    breaks = xp.exp(xp.sort(xp.concatenate([quantiles, steps], -1), axis=-1))
    x, half = panel_nodes(breaks)
    density = xp.exp(law.expanded(2).at_place(xp.log(x), "logpdf")[0]) / x
    waves = half * xp.exp(1j * s * (breaks[..., :-1] + half)) * fourier_panels(density, s * half)
    below = xp.exp(law.at_place(steps[..., 0], "logcdf")[0])
    return xp.where(s[..., 0] == 0, 1, below + waves.sum(-1))


def entropy(law: Law, order: Either) -> Either:
    xp, breaks = namespace(law.values, order), breaks_of(law)
    # Closer to 1 than this, Renyi's formula loses more digits than Shannon's limit does.
    shannon = xp.abs(order - 1) < 3e-8
    v = _on_nodes(order)
    plain = _on_nodes(shannon)

    def weighting(t: Either, f: Either, *_: Either) -> tuple[Either, Either]:
        stretch = law.expanded(2).support.log_stretch(t)
        return v * f + (1 - v) * stretch, xp.where(plain, stretch - f, 1)

    integral = expectation(law, weighting, breaks)
    positive = Scaled(xp.where(shannon, 1, integral.mantissa), integral.log_scale)
    return xp.where(shannon, integral.value, positive.log / xp.where(shannon, 1, 1 - order))
