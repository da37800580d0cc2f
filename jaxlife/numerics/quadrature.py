"""Composite Gauss-Legendre quadrature of an integrand that is known by its logarithm.

It is written for NumPy and JAX alike. Panels lie along the last axis but one and their nodes
along the last. Panels are placed without regard to autodiff, which sees only the integrand.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxlife._core.arrays import Either, fresh, frozen, is_traced, namespace
from jaxlife._core.errors import warn

# Maps nodes to (log, factor), for the integrand factor * exp(log). NaN in log means overflow.
Integrand = Callable[[Either], tuple[Either, Either | float]]

ORDER = 16
NODES, WEIGHTS = np.polynomial.legendre.leggauss(ORDER)
# Values at the nodes to Legendre coefficients.
_TO_LEGENDRE = (
    np.polynomial.legendre.legvander(NODES, ORDER - 1) * WEIGHTS[:, None] * (np.arange(ORDER) + 0.5)
)
_SPLIT_PANELS, _SPLIT_INTO = 12, 8
_AIM, _REQUIRED = 1e-11, 1e-7


class Scaled(NamedTuple):
    """The number mantissa * exp(log_scale), which need not fit in a float."""

    mantissa: Either
    log_scale: Either

    @property
    def value(self) -> Either:
        xp = namespace(self)
        return self.mantissa * xp.exp(xp.where(xp.isinf(self.mantissa), 0, self.log_scale))

    @property
    def log(self) -> Either:
        return namespace(self).log(self.mantissa) + self.log_scale


def panel_nodes(breaks: Either) -> tuple[Either, Either]:
    """The nodes, and each panel's half width."""
    half = (breaks[..., 1:] - breaks[..., :-1]) / 2
    return _nodes(breaks[..., :-1], half), half


def _nodes(low: Either, half: Either) -> Either:
    return (low + half)[..., None] + half[..., None] * fresh(NODES)


class _Pass(NamedTuple):
    sums: Either
    sizes: Either  # of the absolute value
    errors: Either
    usable: Either
    low: Either
    half: Either  # of the width
    log_scale: Either


def _one_pass(integrand: Integrand, low: Either, half: Either, least_scale: Any = -np.inf) -> _Pass:
    logs, factor = integrand(_nodes(low, half))
    xp = namespace(logs, factor, low, half)
    usable = (logs < xp.inf).all(-1, keepdims=True)
    logs = xp.where(usable & (half[..., None] > 0), logs, -xp.inf)
    peak = xp.maximum(frozen(logs).max((-2, -1), keepdims=True), least_scale)
    peak = xp.where(xp.isfinite(peak), peak, 0)
    alive = logs > -xp.inf
    values = xp.where(alive, factor, 0) * xp.exp(xp.where(alive, logs - peak, -xp.inf))
    still, width = frozen(values), frozen(half)
    sizes = width * (xp.abs(still) @ fresh(WEIGHTS))
    last_terms = width * xp.abs(still @ _TO_LEGENDRE[:, -2:]).sum(-1)
    # Gauss's rule is good to about twice the degree of the last term; count on one and a half.
    errors = last_terms * xp.sqrt(last_terms / xp.where(sizes > 0, sizes, 1))
    panels = half * (values @ fresh(WEIGHTS)), sizes, errors, usable[..., 0], low, half
    return _Pass(*[*xp.broadcast_arrays(*panels), peak[..., 0, 0]])


def _refined(integrand: Integrand, old: _Pass) -> _Pass:
    """The worst panels give way to their parts. Only those are evaluated, and they come last."""
    xp = namespace(old)
    order = xp.argsort(old.errors, axis=-1)
    kept, worst = order[..., :-_SPLIT_PANELS], order[..., -_SPLIT_PANELS:]
    low, half = (
        xp.repeat(xp.take_along_axis(each, worst, -1), _SPLIT_INTO, -1)
        for each in (old.low, old.half)
    )
    shares = xp.asarray(np.arange(low.shape[-1]) % _SPLIT_INTO / _SPLIT_INTO, low.dtype)
    new = _one_pass(
        integrand, low + 2 * half * shares, half / _SPLIT_INTO, old.log_scale[..., None, None]
    )
    rescale = xp.exp(old.log_scale - new.log_scale)[..., None]
    rest = *(each * rescale for each in old[:3]), *old[3:-1]
    pairs = zip(rest, new[:-1], strict=True)
    panels = (xp.concatenate([xp.take_along_axis(a, kept, -1), b], -1) for a, b in pairs)
    return _Pass(*[*panels, new.log_scale])


def _beyond(found: _Pass, step: int) -> tuple[Either, Either]:
    """What lies past the outermost usable panel, as a geometric series, and the doubt in that."""
    xp = namespace(found)
    sums, usable = found.sums[..., ::step], found.usable[..., ::step]
    outer = xp.argmax(usable, axis=-1, keepdims=True)
    first, second, third = (
        xp.take_along_axis(sums, xp.minimum(outer + i, sums.shape[-1] - 1), -1)[..., 0]
        for i in range(3)
    )
    matters = xp.abs(first) > 1e-14 * found.sizes.sum(-1)
    diverges = matters & (xp.abs(first) >= (1 - 1e-4) * xp.abs(second))
    series = matters & ~diverges
    ratio = xp.where(series, first, 0) / xp.where(series, second, 1)
    rest = xp.where(diverges, xp.where(first > 0, xp.inf, -xp.inf), first * ratio / (1 - ratio))
    return rest, frozen(xp.where(series, xp.abs(rest * (1 - ratio * third / second)), 0))


def integrate(integrand: Integrand, breaks: Either) -> Scaled:
    """The integral over the whole line, for breaks whose outer panels grow geometrically.

    It is infinite if the outer panels do not shrink, and NaN if the accuracy was not reached.
    """
    first = found = _one_pass(integrand, breaks[..., :-1], (breaks[..., 1:] - breaks[..., :-1]) / 2)
    xp, traced = namespace(first), is_traced(first)
    (below, doubt_below), (above, doubt_above) = _beyond(first, 1), _beyond(first, -1)
    diverges = xp.isinf(below) | xp.isinf(above)
    for _ in range(2 if traced else 10):
        if not traced and (diverges | (found.errors.sum(-1) <= _AIM * found.sizes.sum(-1))).all():
            break
        found = _refined(integrand, found)
    rescale = xp.exp(xp.where(diverges, 0, first.log_scale - found.log_scale))
    total = found.sums.sum(-1) + (below + above) * rescale
    doubt = found.errors.sum(-1) + (doubt_below + doubt_above) * rescale
    required = max(_REQUIRED, 1e4 * float(xp.finfo(total.dtype).eps))
    failed = ~diverges & (doubt > required * found.sizes.sum(-1))
    if not traced and failed.any():
        warn("An integral did not reach 7 digits, so its result is NaN.")
    return Scaled(xp.where(failed | ~first.usable.any(-1), xp.nan, total), found.log_scale)


_FINE_NODES, _FINE_WEIGHTS = np.polynomial.legendre.leggauss(2 * ORDER + 8)
_FINE_LEGENDRE = np.polynomial.legendre.legvander(_FINE_NODES, ORDER - 1) * _FINE_WEIGHTS[:, None]


def fourier_panels(values: Either, frequency: Either) -> Either:
    """The integral over (-1, 1) of exp(i frequency u) times the polynomial through `values`.

    This is Filon's idea: the cost and the error do not grow with the frequency.
    """
    xp = namespace(values, frequency)
    slow = xp.abs(frequency) < ORDER
    direct = xp.exp(1j * xp.where(slow, frequency, 0)[..., None] * fresh(_FINE_NODES)) @ fresh(
        _FINE_LEGENDRE
    )
    # Spherical Bessel functions, whose upward recurrence is stable below the argument.
    w = xp.where(slow, ORDER, frequency)
    bessel = [xp.sin(w) / w, (xp.sin(w) / w - xp.cos(w)) / w]
    for n in range(1, ORDER - 1):
        bessel.append((2 * n + 1) / w * bessel[-1] - bessel[-2])
    moments = xp.where(slow[..., None], direct, 2 * 1j ** np.arange(ORDER) * xp.stack(bessel, -1))
    return ((values @ fresh(_TO_LEGENDRE)) * moments).sum(-1)
