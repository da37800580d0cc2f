"""Moments and their relatives, by quadrature over log x between the distribution's quantiles."""

from collections.abc import Callable

import numpy as np

from jaxlife._core.arrays import Either, frozen, namespace
from jaxlife.distributions.law import Law
from jaxlife.numerics.quadrature import Scaled, fourier_panels, integrate, panel_nodes

# Log odds of the breaks: half a unit apart at the median, then growing geometrically to 1e8.
# That is far enough out to tell a moment that barely exists from one that does not.
_MIDDLE = 74
_LOG_ODDS = 2 * np.sinh(np.arange(-_MIDDLE, _MIDDLE + 1) / 4)

# Maps (log x, logpdf, logcdf, logsf) to the (log, factor) of an integrand over log x.
Weighting = Callable[[Either, Either, Either, Either], tuple[Either, Either | float]]


def _on_nodes(array: Either | float) -> Either:
    return namespace(array).asarray(array)[..., None, None]


def breaks_of(law: Law, cut: Either | None = None, upper: bool = True) -> Either:
    """Log quantiles of the law, or of its part above or below log x = `cut`."""
    xp = namespace(law.values, cut)
    still = law.frozen().expanded()
    logs = [-np.logaddexp(0, -_LOG_ODDS), -np.logaddexp(0, _LOG_ODDS)]
    if cut is not None:
        cut = xp.asarray(cut)[..., None]
        inside, side = xp.isfinite(cut), 1 if upper else -1
        held = still.at(frozen(xp.where(inside, cut, 0)), "logcdf", "logsf")
        left_out, kept = (
            xp.where(inside, held[::side][0], -xp.inf),
            xp.where(inside, held[::side][1], 0),
        )
        near, far = logs[::side]
        logs = [xp.logaddexp(left_out, kept + near), kept + far][::side]
    breaks = still.log_quantile(*logs)
    breaks = _continued(still, breaks, logs[0] - logs[1])
    if cut is None:
        return breaks
    breaks = xp.maximum(breaks, frozen(cut)) if upper else xp.minimum(breaks, frozen(cut))
    # Zero, but it carries the derivative with respect to the cut.
    return breaks + (xp.where(inside, cut, 0) - frozen(xp.where(inside, cut, 0)))


def _continued(law: Law, breaks: Either, targets: Either) -> Either:
    """Carry on in a straight line where a formula underflows before the breaks run out."""
    xp = namespace(breaks)
    logcdf, logsf = law.at(xp.where(xp.isfinite(breaks), breaks, 0), "logcdf", "logsf")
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

    def integrand(log_x: Either) -> tuple[Either, Either | float]:
        logpdf, logcdf, logsf = on_nodes.at(log_x, "logpdf", "logcdf", "logsf")
        xp = namespace(logpdf)
        # Between quantiles a density of exactly zero is underflow, and says nothing of the tail.
        known = xp.isfinite(logpdf)
        logs, factor = weighting(log_x, xp.where(known, logpdf, 0), logcdf, logsf)
        return xp.where(known, logs, xp.nan) + xp.zeros(xp.shape(factor), logs.dtype), factor

    return integrate(integrand, breaks_of(law) if breaks is None else breaks)


def moment(law: Law, r: Either | float, breaks: Either | None = None) -> Scaled:
    return expectation(law, lambda t, f, *_: (f + _on_nodes(r) * t, 1.0), breaks)


def relative_central_moments(law: Law, *orders: int) -> list[Either]:
    """The mean, then E (X / mean - 1)^r for each order: infinite if the mean is."""
    xp, breaks = namespace(law.values), breaks_of(law)
    mean = moment(law, 1.0, breaks)
    infinite = xp.isinf(mean.mantissa)
    centre = _on_nodes(xp.where(infinite, 0, mean.log))

    def central(r: int) -> Either:
        def weighting(t: Either, f: Either, *_: Either) -> tuple[Either, Either | float]:
            lift = frozen(xp.maximum(t - centre, 0))
            return f + r * lift, (xp.expm1(t - centre - lift) - xp.expm1(-lift)) ** r

        return xp.where(infinite, xp.inf, expectation(law, weighting, breaks).value)

    return [mean.value, *map(central, orders)]


def weighted_moment(law: Law, r: Either | float, below: Either, above: Either) -> Either:
    xp = namespace(law.values, r, below, above)

    def times(power: Either, log: Either) -> Either:
        return _on_nodes(power) * xp.where(_on_nodes(power) == 0, 0, log)

    return expectation(
        law, lambda t, f, lo, up: (f + _on_nodes(r) * t + times(below, lo) + times(above, up), 1.0)
    ).value


def l_moments(law: Law, count: int) -> Either:
    xp, breaks = namespace(law.values), breaks_of(law)

    def weighting(t: Either, f: Either, logcdf: Either, _: Either) -> tuple[Either, Either | float]:
        u = 2 * xp.exp(logcdf) - 1
        legendre = [xp.ones_like(u), u]
        for n in range(1, degree):
            legendre.append(((2 * n + 1) * u * legendre[-1] - n * legendre[-2]) / (n + 1))
        return f + t, legendre[degree]

    found = []
    for degree in range(count):  # noqa: B007  (read by `weighting`)
        found.append(expectation(law, weighting, breaks).value)
    return xp.stack(found)


def _given_beyond(
    law: Law,
    log_t: Either,
    upper: bool,
    weighting: Callable[[Either], Weighting],
    remote: Callable[[Either, Either], Either],
) -> Either:
    """The expectation given X > t, or given X < t. t may be the end that makes that certain.

    `weighting` takes the cut. `remote` takes it and the log hazard, and serves where the rest
    of the distribution is too narrow for floats, and so is exponential to 8 digits.
    """
    xp, fields = (
        namespace(law.values, log_t),
        ("logsf", "log_hazard") if upper else ("logcdf", "log_reversed"),
    )
    inside = xp.isfinite(log_t)
    log_mass, log_hazard = law.at(xp.where(inside, log_t, 0), *fields)
    far = inside & (log_mass < -1e8)
    inside, cut = inside & ~far, xp.where(far, -xp.inf if upper else xp.inf, log_t)
    mantissa, log_scale = expectation(law, weighting(_on_nodes(cut)), breaks_of(law, cut, upper))
    found = Scaled(mantissa, log_scale - xp.where(inside, log_mass, 0)).value
    return xp.where(far, remote(xp.where(far, log_t, 0), xp.where(far, log_hazard, 0)), found)


def conditional_moment(law: Law, r: Either | float, log_t: Either, upper: bool = True) -> Either:
    xp = namespace(law.values, r, log_t)
    return _given_beyond(
        law,
        log_t,
        upper,
        lambda _: lambda t, f, *_: (f + _on_nodes(r) * t, 1.0),
        lambda t, _: xp.exp(r * t),
    )


def mean_residual_life(law: Law, log_t: Either) -> Either:
    xp = namespace(law.values, log_t)
    return _given_beyond(
        law,
        log_t,
        True,
        lambda cut: lambda t, f, *_: (f + t, -xp.expm1(cut - t)),
        lambda t, h: xp.exp(t - h),
    )


def cumulant_generating(law: Law, s: Either) -> Either:
    xp = namespace(law.values, s)
    # The integrand may turn upward only beyond any grid, so ask the hazard where it ends up.
    log_s = xp.log(frozen(xp.where(s > 0, s, 1)))
    exists = (s <= 0) | (log_s <= law.log_limit("log_hazard", 1) + 1e-10)
    rate = _on_nodes(xp.where(exists, s, 0))

    def weighting(t: Either, f: Either, *_: Either) -> tuple[Either, Either | float]:
        largest = float(np.log(xp.finfo(t.dtype).max)) / 2
        return f + rate * xp.exp(xp.minimum(t, largest)), 1.0

    found = expectation(law, weighting).log
    return xp.where(xp.isnan(s), xp.nan, xp.where(exists, found, xp.inf))


def characteristic(law: Law, s: Either) -> Either:
    xp = namespace(law.values, s)
    s = xp.asarray(s)[..., None]
    # Below this range of |s| x the wave is 1, and above it the oscillations cancel.
    steps = np.arange(-27, 27.1, 0.5) - xp.log(xp.abs(frozen(xp.where(s == 0, 1, s))))
    quantiles = law.frozen().expanded().log_quantile_at_odds(np.sinh(np.arange(-60, 61) / 14))
    quantiles = xp.clip(quantiles, steps[..., :1], steps[..., -1:])
    steps = xp.broadcast_to(steps, (*quantiles.shape[:-1], steps.shape[-1]))
    breaks = xp.exp(xp.sort(xp.concatenate([quantiles, steps], -1), axis=-1))
    x, half = panel_nodes(breaks)
    density = xp.exp(law.expanded(2).at(xp.log(x), "logpdf")[0]) / x
    waves = half * xp.exp(1j * s * (breaks[..., :-1] + half)) * fourier_panels(density, s * half)
    below = xp.exp(law.at(steps[..., 0], "logcdf")[0])
    return xp.where(s[..., 0] == 0, 1, below + waves.sum(-1))


def entropy(law: Law, order: Either) -> Either:
    xp, breaks = namespace(law.values, order), breaks_of(law)
    # Closer to 1 than this, Renyi's formula loses more digits than Shannon's limit does.
    shannon = xp.abs(order - 1) < 3e-8
    v = _on_nodes(order)
    plain = _on_nodes(shannon)
    integral = expectation(
        law, lambda t, f, *_: (v * f + (1 - v) * t, xp.where(plain, t - f, 1)), breaks
    )
    positive = Scaled(xp.where(shannon, 1, integral.mantissa), integral.log_scale)
    return xp.where(shannon, integral.value, positive.log / xp.where(shannon, 1, 1 - order))
