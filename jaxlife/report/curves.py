"""Plots of a distribution's own functions, and of fits over their data."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxlife._core.arrays import Host, Numbers
from jaxlife._core.errors import InputError
from jaxlife.data.lifetimes import Lifetimes, is_complete, rows_taken
from jaxlife.distributions.public.arguments import numbers_in
from jaxlife.distributions.public.model import Distribution, law_of
from jaxlife.inference.fit import Fit, analysis_of
from jaxlife.inference.limits.functions import Function
from jaxlife.report import canvas, histograms
from jaxlife.report.bands import draw_with_bands
from jaxlife.report.canvas import Axes
from jaxlife.report.observed import Observed
from jaxlife.report.subjects import (
    Curve,
    Subjects,
    curve_of,
    curves_of,
    is_regression,
    listed,
    name_of,
)

_POINTS = 300
# If no curve shows a larger share failed, the whole range of probability would flatten them all.
_FEW_FAILED = 0.1
# Matplotlib has so many colours.
_MOST_GROUPS = 10
_LINES = ("solid", "dashed", "dotted", "dashdot")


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
    `at` is as in `survival`.
    """
    (curves, sample), data = curves_of(subjects, at), data and at is None
    if data and sample is not None and not is_complete(sample):
        raise InputError(
            "A histogram cannot show censoring or truncation. Use survival, or data=False."
        )
    ax, heights, is_log = canvas.axes(ax, "time", "density"), np.zeros(1), False
    if data and sample is not None:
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
    x = _grid(curves, sample, x)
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

    `at` is as in `survival`. Without it, a regression's hazard is that of its averaged survival.
    """
    curves, sample = curves_of(subjects, at)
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
    at: Any = None,
    by: str | None = None,
) -> Axes:
    """Survival functions. Fits are drawn over a Kaplan-Meier or Turnbull estimate, if `data`.

    A regression's curve is averaged over its rows, or over those of each group in the column `by`.
    With `at`, it has a curve for each of those rows of covariates, and no data are drawn.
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

    `at` and `by` are as in `survival`.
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
    curves, sample = curves_of(subjects, at)
    seen = Observed.of(sample if picture.has_data else None)
    ax = canvas.axes(ax, "time", canvas.within(picture.name, *seen.window))
    x = _grid(curves, sample, picture.x, *seen.window)
    seen.draw(ax, x[-1], picture.shown)
    function = functools.partial(_survival_within, x, seen.window)
    _draw(ax, curves, x, function, picture.level, picture.method, picture.shown)
    return ax


def _grouped(picture: _Picture, subjects: Subjects, ax: Axes, by: str) -> Axes:
    """A colour for each group, and a kind of line for each fit."""
    found = listed(subjects)[0]
    fits = [subject for subject in found if isinstance(subject, Fit)]
    if len(fits) < len(found) or len(fits) > len(_LINES):
        raise InputError(f"by= takes a fit, or a list of up to {len(_LINES)} fits.")
    samples = [analysis_of(fit).require_point("plot") for fit in fits]
    members = [_members(sample, by) for sample in samples]
    if any(own.keys() != members[0].keys() for own in members):
        raise InputError(f"The fits in one plot must have the same groups in {by}.")
    groups = {label: rows_taken(samples[0], rows) for label, rows in members[0].items()}
    seen = {
        label: Observed.of(rows if picture.has_data else None) for label, rows in groups.items()
    }
    windows = {each.window for each in seen.values()}
    name = f"{picture.name},\ngiven each group's own window"
    ax = canvas.axes(
        ax, "time", name if len(windows) > 1 else canvas.within(picture.name, *windows.pop())
    )
    for place, (label, own) in enumerate(seen.items()):
        x, colour = _grid([], samples[0], picture.x, *own.window), f"C{place}"
        own.draw(ax, x[-1], picture.shown, colour)
        function = functools.partial(_survival_within, x, own.window)
        for index, fit in enumerate(fits):
            named = f", {name_of(fit)}" * (len(fits) > 1 or not fit.converged)
            curve = curve_of(fit, members[index][label])._replace(label=f"{by}={label}{named}")
            about = None if index else picture.level, picture.method, picture.shown
            draw_with_bands(ax, [curve], x, function, *about, color=colour, linestyle=_LINES[index])
    ax.margins(x=0)
    return canvas.legend(ax)


def _members(data: Lifetimes, by: str) -> dict[str, Host]:
    """A mask of rows for each group. A row that lacks the column is in none."""
    if not isinstance(by, str):
        raise InputError(f"by must be the name of a column of the covariates; got {by!r}.")
    codes, labels = data.covariates.groups(by)
    codes = np.where(data.weight > 0, codes, -1)
    if not 0 < len(present := np.unique(codes[codes >= 0])) <= _MOST_GROUPS:
        raise InputError(
            f"A plot can show 1 to {_MOST_GROUPS} groups, and {by} has {len(present)}. For a "
            "measurement, choose some values with at=."
        )
    return {labels[code]: codes == code for code in present.tolist()}


def _survival_within(x: Host, window: tuple[float, float], d: Distribution) -> Numbers:
    return canvas.survival_within(d, x, *window)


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
    _refuse_regressions([distribution], "moments")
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


def _refuse_regressions(subjects: Sequence[object], wanted: str) -> None:
    if any(map(is_regression, subjects)):
        raise InputError(
            f"A fit with covariates has no single distribution. Plot the {wanted} of "
            "fit.distribution_at(...)."
        )


def _inequality(name: str, subjects: Subjects, ax: Axes) -> Axes:
    p = (1 - np.cos(np.linspace(0, np.pi, 61))) / 2
    _refuse_regressions(found := listed(subjects)[0], f"{name.title()} curve")
    drawn = [
        (curve.label, curve.of_parameters(lambda d: getattr(d, name)(p))(curve.distribution))
        for curve in curves_of(found)[0]
    ]
    if lacking := [label for label, heights in drawn if np.isnan(heights).all()]:
        raise InputError(f"{lacking[0]} has no mean, and so no {name.title()} curve.")
    ax = canvas.axes(ax, "share of units, shortest lives first", f"{name.title()} curve")
    for label, heights in drawn:
        ax.plot(p, heights, label=canvas.as_text(label))
    ax.set(xlim=(0, 1), ylim=(0, 1))
    return canvas.legend(ax)
