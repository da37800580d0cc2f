"""Plots of a distribution's own functions, and of fits over their data."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxlife._core.arrays import Host, Numbers
from jaxlife._core.errors import InputError
from jaxlife.data.lifetimes import Lifetimes, is_complete
from jaxlife.distributions.public.arguments import numbers_in
from jaxlife.distributions.public.model import Distribution, law_of
from jaxlife.inference.limits.functions import Function
from jaxlife.report import canvas, histograms
from jaxlife.report.bands import draw_group, draw_with_bands
from jaxlife.report.canvas import Axes
from jaxlife.report.observed import Observed
from jaxlife.report.subjects import Curve, Subjects, curves_of, groups_of, is_regression, listed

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
    at: Any = None,
) -> Axes:
    """Densities. Fits are drawn over a histogram, which needs complete data, or `data=False`.

    For skewed data the bars widen towards the tail, and their areas are still their shares. If most
    times would fill only a sliver of the axis, both axes are logarithmic, unless `x` is given.

    Args:
        subjects: A fit or a distribution, or a list of them.
        ax, x, level, method, data, at: As in `survival`.
    """
    data = data and at is None
    curves, samples = curves_of(subjects, at, data)
    sample = samples[0] if data and samples else None
    if sample is not None and not is_complete(sample):
        raise InputError(
            "A histogram cannot show censoring or truncation. Use survival, or data=False."
        )
    ax, heights, is_log = canvas.axes(ax, "time", "density"), np.zeros(1), False
    if sample is not None:
        edges = histograms.edges_of(sample)
        heights = ax.hist(
            sample.lower,
            edges,
            weights=sample.weight,
            density=True,
            color="0.87",
            edgecolor="white",
        )[0]
        if is_log := x is None and histograms.needs_log_axis(sample):
            x = np.geomspace(edges[0], edges[-1], _POINTS)
    x = _grid(curves, samples, x)
    _draw(ax, curves, x, lambda d: d.pdf(x), level, method)
    if not is_log:
        return _capped(ax, heights.max())
    ax.set(xscale="log", yscale="log", ylim=(heights[heights > 0].min() / 4, heights.max() * 4))
    return ax


def hazard(
    subjects: Subjects,
    ax: Axes = None,
    *,
    x: Numbers = None,
    level: float | None = 0.95,
    method: str = "delta",
    at: Any = None,
) -> Axes:
    """Hazards, with pointwise confidence bands for fits.

    Without `at`, a regression's hazard is that of its averaged survival.

    Args:
        subjects: A fit or a distribution, or a list of them. The fits may be of different data.
        ax, x, level, method, at: As in `survival`.
    """
    curves, samples = curves_of(subjects, at, has_data=False)
    ax, x = canvas.axes(ax, "time", "hazard"), _grid(curves, samples, x)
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
    at: Any = None,
    by: str | None = None,
) -> Axes:
    """Survival functions. Fits are drawn over a Kaplan-Meier or Turnbull estimate.

    A regression's curve is averaged over its rows, unless `at` is given.

    Args:
        subjects: A fit or a distribution, or a list of them.
        ax: The axes to draw on. By default, those of a new figure.
        x: The times at which to draw. By default they span the data, or else the distributions.
        level: The confidence level of the pointwise bands of fits. None draws no band.
        method: "delta" or "profile", for the bands, as in `Fit.estimate`.
        data: Whether to draw the data. Without them, the fits may be of different data.
        at: Rows of covariates. A regression has a curve for each, and no data are drawn.
        by: A column of the covariates. Each of its groups gets a colour, its own estimate, and
            each fit's curve averaged over its rows.
    """
    picture = _Picture("survival", lambda s: s, x, level, method, data and at is None)
    return _probability(picture, subjects, ax, at, by)


def cdf(
    subjects: Subjects,
    ax: Axes = None,
    *,
    x: Numbers = None,
    level: float | None = 0.95,
    method: str = "delta",
    data: bool = True,
    at: Any = None,
    by: str | None = None,
) -> Axes:
    """Distribution functions. Fits are drawn over the empirical one, unless `data=False`.

    Args:
        subjects: A fit or a distribution, or a list of them.
        ax, x, level, method, data, at, by: As in `survival`.
    """
    name = "probability of failure"
    picture = _Picture(name, lambda s: 1 - s, x, level, method, data and at is None)
    return _probability(picture, subjects, ax, at, by)


class _Picture(NamedTuple):
    name: str
    shown: Callable[[Host], Host]  # from the probability of survival
    x: Numbers
    level: float | None
    method: str
    has_data: bool


def _probability(picture: _Picture, subjects: Subjects, ax: Axes, at: Any, by: str | None) -> Axes:
    if by is not None and at is not None:
        raise InputError("Give by= for groups of the data, or at= for chosen covariates, not both.")
    ax = _pooled(picture, subjects, ax, at) if by is None else _grouped(picture, subjects, ax, by)
    heights = np.concatenate([line.get_ydata() for line in ax.get_lines()])
    failed = np.nanmax(np.abs(heights - picture.shown(np.ones(1))), initial=0)
    reach = 2 * failed if 0 < failed < _FEW_FAILED else 1
    ax.set_ylim(np.sort(picture.shown(1 - reach * np.array([-0.02, 1.02]))))
    return ax


def _pooled(picture: _Picture, subjects: Subjects, ax: Axes, at: Any) -> Axes:
    curves, samples = curves_of(subjects, at, picture.has_data)
    seen = Observed.of(samples[0] if picture.has_data and samples else None)
    ax = canvas.axes(ax, "time", canvas.within(picture.name, *seen.window))
    x = _grid(curves, samples, picture.x, *seen.window)
    seen.draw(ax, x[-1], picture.shown)
    function = functools.partial(_survival_within, x, seen.window)
    _draw(ax, curves, x, function, picture.level, picture.method, picture.shown)
    return ax


def _grouped(picture: _Picture, subjects: Subjects, ax: Axes, by: str) -> Axes:
    groups, samples = groups_of(subjects, by, picture.has_data)
    seen = [Observed.of(group.data if picture.has_data else None) for group in groups]
    ax = canvas.axes(ax, "time", canvas.within_each(picture.name, [own.window for own in seen]))
    for group, own in zip(groups, seen, strict=True):
        x = _grid([], samples, picture.x, *own.window)
        own.draw(ax, x[-1], picture.shown, group.colour)
        function = functools.partial(_survival_within, x, own.window)
        draw_group(ax, group, x, function, picture.level, picture.method, picture.shown)
    ax.margins(x=0)
    return canvas.legend(ax)


def _survival_within(x: Host, window: tuple[float, float], d: Distribution) -> Numbers:
    return canvas.survival_within(d, x, *window)


def _grid(
    curves: list[Curve],
    samples: list[Lifetimes],
    x: Numbers,
    origin: float = 0.0,
    horizon: float = np.inf,
) -> Host:
    if x is not None:
        return np.sort(np.ravel(numbers_in("x", x)))
    if samples:
        end = min(1.05 * max(np.max(np.where(s.event, s.upper, s.lower)) for s in samples), horizon)
        low = min(np.where(s.lower > 0, s.lower, s.upper).min() for s in samples)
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
    """Skewness and kurtosis against one parameter, with gaps where they do not exist.

    Args:
        distribution: It gives the model, and the values of the other parameters.
        parameter, values: The name of the parameter that varies, and its values.
        ax: The axes to draw on. By default, those of a new figure.
    """
    _refuse_regressions([distribution], "moments")
    varied = distribution.model(**distribution.params | {parameter: values})
    ax = canvas.axes(ax, parameter, "")
    for name in ("skewness", "kurtosis"):
        ax.plot(values, np.ma.masked_invalid(getattr(varied, name)()), label=name)
    return canvas.legend(ax)


def lorenz(subjects: Subjects, ax: Axes = None) -> Axes:
    """Lorenz curves, with the line of equality.

    Args:
        subjects: A distribution or a fit with no covariates, or a list of them.
        ax: The axes to draw on. By default, those of a new figure.
    """
    ax = _inequality("lorenz", subjects, ax)
    ax.axline((0, 0), slope=1, color="0.7", linewidth=1)
    return ax


def bonferroni(subjects: Subjects, ax: Axes = None) -> Axes:
    """Bonferroni curves.

    Args:
        subjects: A distribution or a fit with no covariates, or a list of them.
        ax: The axes to draw on. By default, those of a new figure.
    """
    return _inequality("bonferroni", subjects, ax)


def _refuse_regressions(subjects: Sequence[object], wanted: str) -> None:
    if any(map(is_regression, subjects)):
        raise InputError(
            f"A fit with covariates has no single distribution. Plot the {wanted} of "
            "fit.distribution_at(...)."
        )


def _inequality(name: str, subjects: Subjects, ax: Axes) -> Axes:
    p = (1 - np.cos(np.linspace(0, np.pi, 61))) / 2
    _refuse_regressions(found := listed(subjects, has_data=False)[0], f"{name.title()} curve")
    drawn = [
        (curve.label, curve.of_parameters(lambda d: getattr(d, name)(p))(curve.distribution))
        for curve in curves_of(found, has_data=False)[0]
    ]
    if lacking := [label for label, heights in drawn if np.isnan(heights).all()]:
        raise InputError(f"{lacking[0]} has no mean, and so no {name.title()} curve.")
    ax = canvas.axes(ax, "share of units, shortest lives first", f"{name.title()} curve")
    for label, heights in drawn:
        ax.plot(p, heights, label=canvas.as_text(label))
    ax.set(xlim=(0, 1), ylim=(0, 1))
    return canvas.legend(ax)
