"""The maxima and limits of six likelihoods, by NumPy and SciPy alone, for `verdicts.py`.

Each likelihood is profiled over one shape. At a fixed shape, four of the models are log-concave
location-scale families of log x, so Newton's method finds their only maximum. The other two have
it in closed form.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, signal, special

Array = NDArray[Any]
# The log density of z, its first two derivatives, and the log survival, at z and a shape.
Standard = Callable[[Array, Array], tuple[Array, Array, Array, Array]]
Profile = Callable[[Array, Array, Array], Array]

GRID_POINTS = 160
LEAST_PROMINENCE = 1e-7  # A lower peak could be rounding error.
NEGLIGIBLE_LOG = -35.0
NEGLIGIBLE_GAIN = 1e-11
LEAST_GAP = 1e-9
STIRLING_FROM = 1e3
MOST_STEPS = 300


def log_one_minus_exp_exp(z: Array) -> Array:
    """log(1 - exp(-exp(z)))"""
    u = np.exp(z)
    near = np.where(z < NEGLIGIBLE_LOG, z, np.log(-np.expm1(-u)))
    return np.where(u > 1, np.log1p(-np.exp(-u)), near)


def weibull(z: Array, _: Array) -> tuple[Array, Array, Array, Array]:
    u = np.exp(z)
    return z - u, 1 - u, -u, -u


def frechet(z: Array, _: Array) -> tuple[Array, Array, Array, Array]:
    u = np.exp(-z)
    return -z - u, u - 1, -u, log_one_minus_exp_exp(-z)


def burr12(z: Array, log_k: Array) -> tuple[Array, Array, Array, Array]:
    k, p, rest, soft = np.exp(log_k), special.expit(z), special.expit(-z), np.logaddexp(0, z)
    return log_k - np.logaddexp(0, -z) - k * soft, rest - k * p, -(k + 1) * p * rest, -k * soft


def dagum(z: Array, log_k: Array) -> tuple[Array, Array, Array, Array]:
    log_pdf, slope, curvature, log_cdf = burr12(-z, log_k)
    log_minus_log_cdf = np.where(-z < NEGLIGIBLE_LOG, log_k - z, np.log(-log_cdf))
    return log_pdf, -slope, curvature, log_one_minus_exp_exp(log_minus_log_cdf)


def exponentiated_weibull(z: Array, log_a: Array) -> tuple[Array, Array, Array, Array]:
    u, log_g = np.exp(z), log_one_minus_exp_exp(z)
    log_minus_log_cdf = log_a + np.where(-u < NEGLIGIBLE_LOG, -u, np.log(-log_g))
    log_ratio = z - u - log_g
    ratio, scaled = np.exp(log_ratio), np.exp(log_a + log_ratio)
    slope = 1 - u - ratio
    return (
        log_a + log_ratio - np.exp(log_minus_log_cdf),
        scaled + slope,
        (scaled - ratio) * slope - u,
        log_one_minus_exp_exp(log_minus_log_cdf),
    )


def generalized_gamma(z: Array, q: Array) -> tuple[Array, Array, Array, Array]:
    k, w = q**-2, q * z
    constant = np.where(
        k > STIRLING_FROM,
        -np.log(2 * np.pi) / 2 - 1 / (12 * k),
        (k - 0.5) * np.log(k) - k - special.gammaln(k),
    )
    log_u = np.log(k) + w
    small = log_u < NEGLIGIBLE_LOG
    log_lower = k * log_u - special.gammaln(k + 1)
    lower = np.where(small, log_lower, np.log(special.gammainc(k, np.exp(log_u))))
    upper = np.log(np.where(small, -np.expm1(log_lower), special.gammaincc(k, np.exp(log_u))))
    rise = np.expm1(w)
    return constant - k * (rise - w), -rise / q, -np.exp(w), np.where(q > 0, upper, lower)


def _quantiles(standard: Standard, shapes: Array, survival: Array) -> Array:
    low, high = np.full((2, len(shapes), len(survival)), np.array([-20.0, 20.0])[:, None, None])
    for _ in range(32):
        middle = (low + high) / 2
        below = standard(np.sinh(middle), shapes[:, None])[3] > np.log(survival)
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return np.asarray(np.sinh(low))


def located(standard: Standard, x: Array, failed: Array, shapes: Array) -> Array:
    """The greatest log-likelihood at each shape, where z = a + b*y and y is log x on [0, 1]."""
    span, failures = np.ptp(np.log(x)), failed.sum()
    y = np.log(x / x.min()) / span

    def newton(point: Array, shape: Array) -> tuple[Array, Array, Array]:
        a, b = point.T
        log_pdf, slope, curve, log_sf = standard(a[:, None] + b[:, None] * y, shape[:, None])
        hazard = np.exp(log_pdf - log_sf)
        first = np.where(failed, slope, -hazard)
        second = np.abs(np.where(failed, curve, np.where(hazard > 0, hazard * (slope + hazard), 0)))
        second += 1e-9 / b[:, None] ** 2  # Where the log density is straight, a step stays finite.
        total = second.sum(1)
        centre = second @ y / total
        offset = y - centre[:, None]
        score_a, score_b = first.sum(1), (first * offset).sum(1) + failures / b
        step_b = score_b / ((second * offset**2).sum(1) + failures / b**2)
        step = np.stack([score_a / total - centre * step_b, step_b], axis=1)
        step /= np.maximum(1, np.abs(step).max(1) / b)[:, None]
        value = np.where(failed, log_pdf, log_sf).sum(1) + failures * np.log(b)
        return value, step, score_a**2 / total + score_b * step_b

    low, high = _quantiles(standard, shapes, np.array([0.9, 0.1])).T
    point = np.stack([low, high - low], axis=1)
    value, step, gain = newton(point, shapes)
    share = np.ones(len(shapes))
    for _ in range(MOST_STEPS):
        live = np.flatnonzero((gain > NEGLIGIBLE_GAIN) & (share > NEGLIGIBLE_GAIN))
        if not live.size:
            break
        trial = point[live] + share[live, None] * step[live]
        new_value, new_step, new_gain = newton(trial, shapes[live])
        rose = (new_value > value[live]) & np.isfinite(new_gain)
        share[live] = np.where(rose, np.minimum(1, 2 * share[live]), share[live] / 4)
        for old, new in (point, trial), (value, new_value), (step, new_step), (gain, new_gain):
            old[live[rose]] = new[rose]
    if (short := ~(gain < LEAST_PROMINENCE)).any():
        raise RuntimeError(f"no maximum was reached at the shapes {shapes[short]}")
    return np.asarray(value - failures * np.log(span) - np.log(x[failed]).sum())


def _proportional(failed: Array, log_hazard: Array, log_cumulative: Array) -> Array:
    """The greatest log-likelihood over a factor on the hazard."""
    failures = failed.sum()
    log_factor = np.log(failures) - special.logsumexp(log_cumulative, axis=1)
    return np.asarray(failures * (log_factor - 1) + log_hazard[:, failed].sum(1))


def exponential(x: Array, failed: Array, shapes: Array) -> Array:
    return _proportional(failed, np.zeros((len(shapes), len(x))), np.log(x)[None])


def lomax(x: Array, failed: Array, log_scales: Array) -> Array:
    scale = np.exp(log_scales)[:, None] * np.median(x)
    return _proportional(failed, -np.log(scale + x), np.log(np.log1p(x / scale)))


def gompertz(x: Array, failed: Array, log_shapes: Array) -> Array:
    shape = np.exp(log_shapes)[:, None] / x.max()
    return _proportional(failed, shape * x, shape * x + np.log(-np.expm1(-shape * x) / shape))


def power_function(x: Array, failed: Array) -> float | None:
    """Of F = (x/end)^c, if censoring puts the best end, and so the jump, beyond every time."""
    y = np.log(x / x.max())

    def loss(point: Array) -> float:
        log_cdf = np.exp(point[0]) * y - point[1] ** 2
        terms = np.where(failed, point[0] + log_cdf - np.log(x), np.log(-np.expm1(log_cdf)))
        return -float(terms.sum())

    options = {"xatol": 1e-8, "fatol": NEGLIGIBLE_GAIN, "maxfev": 2000}
    best = optimize.minimize(loss, [-np.log(y.std()), 0.5], method="Nelder-Mead", options=options)
    return -float(best.fun) if best.x[1] ** 2 > LEAST_GAP else None


def _grid(low: float, high: float) -> Array:
    return np.sinh(np.linspace(np.arcsinh(low), np.arcsinh(high), GRID_POINTS))


class Known(NamedTuple):
    """A model's profile, where to look for its maxima, and the limits that can beat them."""

    profile: Profile
    grid: Array
    smooth_limits: dict[str, Profile]
    tends_to_power_function: bool = False


WEIBULL: dict[str, Profile] = {"weibull": partial(located, weibull)}
FRECHET: dict[str, Profile] = {"frechet": partial(located, frechet)}
MODELS = {
    "generalized_gamma": Known(partial(located, generalized_gamma), _grid(-40, 40), {}, True),
    "exponentiated(weibull)": Known(
        partial(located, exponentiated_weibull), _grid(-7, 3000), FRECHET, True
    ),
    "dagum": Known(partial(located, dagum), _grid(-7, 16), FRECHET, True),
    "burr12": Known(partial(located, burr12), _grid(-7, 16), WEIBULL),
    "lomax": Known(lomax, _grid(-25, 25), {"exponential": exponential}),
    "gompertz": Known(gompertz, _grid(-20, 9), {"exponential": exponential}),
}


def _summit(profile: Callable[[Array], Array], low: float, high: float) -> list[float]:
    """The height and the shape of the peak between two shapes."""
    for _ in range(3):
        shapes = np.linspace(low, high, 22)
        heights = profile(shapes)
        top = int(np.clip(heights.argmax(), 1, len(shapes) - 2))
        low, high = shapes[top - 1], shapes[top + 1]
    return [float(heights[top]), float(shapes[top])]


@np.errstate(all="ignore")
def reference(model: str, x: Array, failed: Array) -> dict[str, Any]:
    """The regular maxima as [log-likelihood, shape], best first, and the limits that compete."""
    known = MODELS[model]
    profile = partial(known.profile, x, failed)
    heights = profile(known.grid)
    peaks = signal.find_peaks(heights, prominence=LEAST_PROMINENCE)[0]
    maxima = [_summit(profile, known.grid[i - 1], known.grid[i + 1]) for i in peaks]
    limits = {
        name: float(limit(x, failed, np.zeros(1))[0]) for name, limit in known.smooth_limits.items()
    }
    if known.tends_to_power_function and (beyond := power_function(x, failed)) is not None:
        limits["power function ending beyond the data"] = beyond
    return {
        "maxima": sorted(maxima, reverse=True),
        "limits": limits,
        "ends": heights[[0, -1]].tolist(),
    }
