"""Plots of a distribution's own functions, and of fits over their data."""

from collections.abc import Callable, Sequence

import numpy as np

from jaxlife._core.arrays import Host, Numbers
from jaxlife._core.errors import InputError
from jaxlife.data.innermost import Innermost, needs_turnbull
from jaxlife.data.lifetimes import Lifetimes, is_complete
from jaxlife.distributions.public.arguments import numbers_in
from jaxlife.distributions.public.model import Distribution, law_of
from jaxlife.inference.limits.functions import Function
from jaxlife.report import canvas
from jaxlife.report.bands import draw_with_bands
from jaxlife.report.canvas import Axes, Curve, Subjects

_POINTS = 300
# If no curve shows a larger share failed, the whole range of probability would flatten them all.
_FEW_FAILED = 0.1


def density(
    subjects: Subjects,
    ax: Axes = None,
    *,
    x: Numbers = None,
    level: float | None = 0.95,
    method: str = "delta",
    data: bool = True,
) -> Axes:
    """Densities. Fits are drawn over a histogram, which needs complete data, or `data=False`."""
    curves, sample = canvas.curves_of(subjects)
    if data and sample is not None and not is_complete(sample):
        raise InputError(
            "A histogram cannot show censoring or truncation. Use survival, or data=False."
        )
    ax, x, top = canvas.axes(ax, "time", "density"), _grid(curves, sample, x), 0.0
    if data and sample is not None:
        bins = int(np.clip(np.sqrt(sample.n) * 1.2, 5, 60))
        heights = ax.hist(
            sample.lower, bins, weights=sample.weight, density=True, color="0.87", edgecolor="white"
        )[0]
        top = heights.max()
    _draw(ax, curves, x, lambda d: d.pdf(x), level, method)
    return _capped(ax, top)


def hazard(
    subjects: Subjects,
    ax: Axes = None,
    *,
    x: Numbers = None,
    level: float | None = 0.95,
    method: str = "delta",
) -> Axes:
    """Hazards, with pointwise confidence bands for fits."""
    curves, sample = canvas.curves_of(subjects)
    ax, x = canvas.axes(ax, "time", "hazard"), _grid(curves, sample, x)
    _draw(ax, curves, x, lambda d: d.hazard(x), level, method)
    return _capped(ax, 0.0)


def survival(
    subjects: Subjects,
    ax: Axes = None,
    *,
    x: Numbers = None,
    level: float | None = 0.95,
    method: str = "delta",
    data: bool = True,
) -> Axes:
    """Survival functions. Fits are drawn over a Kaplan-Meier or Turnbull estimate, if `data`."""
    return _probability("survival", lambda s: s, subjects, ax, x, level, method, data)


def cdf(
    subjects: Subjects,
    ax: Axes = None,
    *,
    x: Numbers = None,
    level: float | None = 0.95,
    method: str = "delta",
    data: bool = True,
) -> Axes:
    """Distribution functions. Fits are drawn over the empirical one, unless `data=False`."""
    return _probability(
        "probability of failure", lambda s: 1 - s, subjects, ax, x, level, method, data
    )


def _probability(
    name: str,
    shown: Callable[[Host], Host],
    subjects: Subjects,
    ax: Axes,
    x: Numbers,
    level: float | None,
    method: str,
    data: bool,
) -> Axes:
    curves, sample = canvas.curves_of(subjects)
    seen, estimate, window = sample if data else None, None, (0.0, np.inf)
    if seen is not None and needs_turnbull(seen):
        estimate = canvas.innermost_of(seen, "plot")
        window = estimate.entry, estimate.truncated_above
    elif seen is not None:
        window = canvas.origin_of(seen), np.inf
    ax = canvas.axes(ax, "time", canvas.within(name, *window))
    x = _grid(curves, sample, x, *window)
    if estimate is not None:
        _turnbull(ax, estimate, x[-1], shown)
    elif seen is not None:
        _kaplan_meier(ax, seen, shown)
    _draw(ax, curves, x, lambda d: canvas.survival_within(d, x, *window), level, method, shown)
    heights = np.concatenate([line.get_ydata() for line in ax.get_lines()])
    failed = np.nanmax(np.abs(heights - shown(np.ones(1))), initial=0)
    reach = 2 * failed if 0 < failed < _FEW_FAILED else 1
    ax.set_ylim(np.sort(shown(1 - reach * np.array([-0.02, 1.02]))))
    return ax


def _kaplan_meier(ax: Axes, sample: Lifetimes, shown: Callable[[Host], Host]) -> None:
    steps = canvas.steps_of(sample, "Kaplan-Meier curve")
    keep, heights = canvas.thinned(len(steps.time)), np.append(1, steps.survival)
    times = np.concatenate([[canvas.origin_of(sample)], steps.time[keep], [sample.lower.max()]])
    label = "empirical" if is_complete(sample) else "Kaplan-Meier"
    levels = heights[np.concatenate([[0], keep + 1, [-1]])]
    ax.step(times, shown(levels), where="post", color=canvas.DATA_COLOUR, linewidth=1, label=label)
    if len(left := np.unique(sample.lower[~sample.event & (sample.weight > 0)])):
        left = left[canvas.thinned(len(left), 200)]
        marks = shown(heights[np.searchsorted(steps.time, left, "right")])
        ax.plot(left, marks, "|", color=canvas.DATA_COLOUR, label="censored")


def _turnbull(ax: Axes, estimate: Innermost, end: float, shown: Callable[[Host], Host]) -> None:
    """A line where the estimate is defined, and a box where it may take any course."""
    is_wide = estimate.lower < estimate.upper
    keep = np.union1d(canvas.thinned(len(is_wide)), np.flatnonzero(is_wide))
    lower, upper, before, after = (
        column[keep]
        for column in (estimate.lower, estimate.upper, estimate.before, estimate.survival)
    )
    is_wide, end = is_wide[keep], max(end, lower[-1], upper[upper < np.inf].max(initial=0))
    times = np.column_stack([lower, np.where(is_wide, np.nan, lower), upper])
    heights = np.column_stack([before, after, after])
    times = np.concatenate([[estimate.entry], times.ravel(), [max(end, upper[-1])]])
    heights = np.concatenate([[1], heights.ravel(), [0]])
    colour = canvas.DATA_COLOUR
    ax.plot(
        np.where(times < np.inf, times, np.nan),
        shown(heights),
        color=colour,
        linewidth=1,
        label="Turnbull",
    )
    if is_wide.any():
        left, right = lower[is_wide], np.minimum(upper[is_wide], end)
        sides = np.column_stack([left, right, np.full(len(left), np.nan)]).ravel()
        top, bottom = (shown(level[is_wide].repeat(3)) for level in (before, after))
        ax.fill_between(
            sides,
            bottom,
            top,
            facecolor="0.9",
            edgecolor="0.6",
            linewidth=0.5,
            label="undetermined",
        )


def _grid(
    curves: list[Curve],
    sample: Lifetimes | None,
    x: Numbers,
    origin: float = 0.0,
    horizon: float = np.inf,
) -> Host:
    if x is not None:
        return np.sort(np.ravel(numbers_in("x", x)))
    if sample is not None:
        end = min(1.05 * np.max(np.where(sample.event, sample.upper, sample.lower)), horizon)
        low = np.min(np.where(sample.lower > 0, sample.lower, sample.upper))
    else:
        low, upper, high = np.transpose([_quantiles_of_failures(c.distribution) for c in curves])
        low, end = low.min(), np.minimum(high, 4 * upper).max()
    # Where everything happens far from 0, so does the picture.
    return np.linspace(max(origin, low - (end - low) / 2, 0), end, _POINTS + 1)[1:]


def _quantiles_of_failures(distribution: Distribution) -> Numbers:
    """Among the units that fail at some time, since the others' are infinite."""
    failing = np.exp(law_of(distribution).at_infinity()[0])
    return distribution.ppf(failing * np.array([1e-3, 0.75, 0.995]))


def _draw(
    ax: Axes,
    curves: list[Curve],
    x: Host,
    function: Function,
    level: float | None,
    method: str,
    shown: Callable[[Host], Host] = np.asarray,
) -> None:
    draw_with_bands(ax, curves, x, function, level, method, shown)
    ax.margins(x=0)
    canvas.legend(ax)


def _capped(ax: Axes, least: float) -> Axes:
    """A pole at 0, or a band that flares in a tail, must not flatten the rest."""
    tops = [least]
    for line in ax.get_lines():
        if (y := np.asarray(line.get_ydata(), float)).size and np.isfinite(y).any():
            y = y[np.isfinite(y)]
            tops.append(
                min(y.max(), 3 * np.quantile(y, 0.95) if y.argmax() in (0, len(y) - 1) else np.inf)
            )
    ax.set_ylim(0, 1.2 * max(tops) or 1)
    return ax


def moments(
    distribution: Distribution, parameter: str, values: Sequence[float], ax: Axes = None
) -> Axes:
    """Skewness and kurtosis against one parameter, with gaps where they do not exist."""
    varied = distribution.model(**distribution.params | {parameter: values})
    ax = canvas.axes(ax, parameter, "")
    for name in ("skewness", "kurtosis"):
        ax.plot(values, np.ma.masked_invalid(getattr(varied, name)()), label=name)
    return canvas.legend(ax)


def lorenz(subjects: Subjects, ax: Axes = None) -> Axes:
    """Lorenz curves, with the line of equality."""
    ax = _inequality("lorenz", subjects, ax)
    ax.axline((0, 0), slope=1, color="0.7", linewidth=1)
    return ax


def bonferroni(subjects: Subjects, ax: Axes = None) -> Axes:
    """Bonferroni curves."""
    return _inequality("bonferroni", subjects, ax)


def _inequality(name: str, subjects: Subjects, ax: Axes) -> Axes:
    p = (1 - np.cos(np.linspace(0, np.pi, 61))) / 2
    drawn = [(label, getattr(d, name)(p)) for label, d, _ in canvas.curves_of(subjects)[0]]
    if lacking := [label for label, heights in drawn if np.isnan(heights).all()]:
        raise InputError(f"{lacking[0]} has no mean, and so no {name.title()} curve.")
    ax = canvas.axes(ax, "share of units, shortest lives first", f"{name.title()} curve")
    for label, heights in drawn:
        ax.plot(p, heights, label=canvas.as_text(label))
    ax.set(xlim=(0, 1), ylim=(0, 1))
    return canvas.legend(ax)
