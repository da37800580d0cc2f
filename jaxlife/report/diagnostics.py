"""Plots that check a fit against its data, and plots of profiles and studies."""

from typing import Any, NamedTuple

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife._core.errors import InputError, one_of, silenced
from jaxlife.data.innermost import needs_turnbull
from jaxlife.data.lifetimes import Lifetimes, as_lifetimes, is_complete
from jaxlife.distributions.public.model import law_of
from jaxlife.estimation.windows import Window, log_odds_of
from jaxlife.inference.fit import Fit, analysis_of
from jaxlife.inference.limits.intervals import normal_limit, percent
from jaxlife.inference.limits.profiles import Profile
from jaxlife.report import canvas
from jaxlife.report.bands import draw_with_bands
from jaxlife.report.canvas import Axes, Subjects
from jaxlife.simulation.study import Study, experiment_of

_MEASURES = {
    "bias": "bias",
    "rmse": "RMSE",
    "mse": "MSE",
    "sd": "sd",
    "coverage": "coverage",
    "width": "width",
}
_PAPER_MARKS = (0.01, 0.1, 1, 2, 5, 10, 20, 40, 63.2, 90, 99, 99.9)


class _Positions(NamedTuple):
    times: Host
    surviving: Host
    window: tuple[float, float]  # the probabilities are given failure inside it


def _positions(data: Lifetimes | None, plot: str) -> _Positions:
    """The middle of the estimate's step at an exact failure, and its value after an interval."""
    if data is None:
        raise InputError(f"A {plot} needs a fit, for its data.")
    if needs_turnbull(data):
        found = canvas.innermost_of(data, plot)
        is_exact, window = found.lower == found.upper, (found.entry, found.truncated_above)
        surviving = np.where(is_exact, (found.before + found.survival) / 2, found.survival)
        times, surviving = found.upper[surviving > 0], surviving[surviving > 0]
    else:
        steps, window = canvas.steps_of(data, plot), (canvas.origin_of(data), np.inf)
        times, surviving = steps.time, (steps.before + steps.survival) / 2
    if not len(times):
        raise InputError(
            f"A {plot} needs at least one failure: an exact one, or one in an interval that some "
            "unit outlived."
        )
    keep = canvas.thinned(len(times))
    return _Positions(times[keep], surviving[keep], window)


def has_positions(data: Lifetimes) -> bool:
    """Whether these data give the plots here any point."""
    try:
        with silenced():
            return bool(_positions(data, "plot"))
    except InputError:
        return False


def _against_diagonal(ax: Axes) -> Axes:
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    span = min(left, bottom), max(right, top)
    ax.plot(span, span, color="0.7", linewidth=1, zorder=0)
    ax.set(xlim=span, ylim=span)
    return canvas.legend(ax)


def pp(fits: Subjects, ax: Axes = None) -> Axes:
    """Fitted against observed probabilities, at each failure."""
    curves, data = canvas.curves_of(fits)
    times, surviving, window = _positions(data, "P-P plot")
    ax = canvas.axes(ax, "observed probability", "fitted probability")
    for label, d, _ in curves:
        ax.plot(
            1 - surviving,
            1 - canvas.survival_within(d, times, *window),
            ".",
            label=canvas.as_text(label),
        )
    return _against_diagonal(ax)


def qq(fits: Subjects, ax: Axes = None) -> Axes:
    """Failure times against the fitted quantiles."""
    curves, data = canvas.curves_of(fits)
    times, surviving, window = _positions(data, "Q-Q plot")
    ax = canvas.axes(ax, "fitted quantile", "observed time")
    for label, d, _ in curves:
        with quiet():
            log_odds = -log_odds_of(surviving)
            fitted = np.exp(Window.of(law_of(d), *window).log_quantile_at_odds(log_odds))
        ax.plot(fitted, times, ".", label=canvas.as_text(label))
    return _against_diagonal(ax)


def weibull_probability(
    subjects: Any, ax: Axes = None, *, level: float | None = 0.95, method: str = "delta"
) -> Axes:
    """Fits, or data alone, on the paper on which a Weibull distribution is a straight line.

    Fits get pointwise bands by the "delta" or the "profile" method, unless `level` is None.
    Under truncation from above, data and fits are given failure by then, which bends the line.
    """
    listed = (
        subjects if isinstance(subjects, list | tuple) else getattr(subjects, "fits", [subjects])
    )
    are_fits = any(isinstance(subject, Fit) for subject in listed)
    curves, data = canvas.curves_of(subjects) if are_fits else ([], as_lifetimes(subjects))
    times, surviving, window = _positions(data, "Weibull probability plot")
    if window[0]:
        raise InputError("A Weibull probability plot needs some unit that was watched from time 0.")
    ax, x = (
        canvas.axes(ax, "time", canvas.within("failed (%)", *window)),
        np.geomspace(times[0] / 1.02, times[-1] * 1.02, 200),
    )
    with quiet():
        heights = np.log(-np.log(surviving))
        ax.plot(times, heights, ".", color=canvas.DATA_COLOUR)
    if window[1] == np.inf:
        draw_with_bands(ax, curves, x, lambda d: d.cumulative_hazard(x), level, method, np.log)
    else:
        x = x[x < window[1]]
        draw_with_bands(
            ax,
            curves,
            x,
            lambda d: canvas.survival_within(d, x, *window),
            level,
            method,
            lambda s: np.log(-np.log(s)),
        )
    ax.set_yticks(
        np.log(-np.log1p(-np.array(_PAPER_MARKS) / 100)), [f"{p:g}" for p in _PAPER_MARKS]
    )
    ax.set(xscale="log", ylim=(heights[0] - 0.5, heights[np.isfinite(heights)][-1] + 0.5))
    if x[-1] < 1e3 * x[0]:
        ticker = canvas.matplotlib("ticker")
        marks = ticker.LogLocator(subs=(1, 2, 5)) if x[-1] > 5 * x[0] else ticker.MaxNLocator(5)
        ax.xaxis.set(
            major_locator=marks, major_formatter="{x:g}", minor_formatter=ticker.NullFormatter()
        )
    ax.grid(color="0.92")
    return canvas.legend(ax)


def ttt(data: Any, ax: Axes = None) -> Axes:
    """The scaled total time on test. Concave means a rising hazard, and convex a falling one."""
    sample = (
        analysis_of(data).require_point("plot") if isinstance(data, Fit) else as_lifetimes(data)
    )
    if not is_complete(sample):
        raise InputError("A total-time-on-test plot needs complete data.")
    steps = canvas.steps_of(sample, "total-time-on-test plot")
    total, keep = (
        np.cumsum(np.diff(steps.time, prepend=0) * steps.before),
        canvas.thinned(len(steps.time)),
    )
    ax = canvas.axes(ax, "share failed", "scaled total time on test")
    ax.plot(np.append(0, 1 - steps.survival[keep]), np.append(0, total[keep] / total[-1]), ".-")
    return _against_diagonal(ax)


def profile(subject: Profile | Fit, parameter: str | None = None, ax: Axes = None) -> Axes:
    """A profile's deviance, with its interval. Give a `Profile`, or a fit and a parameter."""
    curve = subject.profile(str(parameter)) if isinstance(subject, Fit) else subject
    ax, cut = canvas.axes(ax, curve.parameter, "deviance"), normal_limit(curve.level) ** 2
    order = np.argsort(curve.values)
    ax.plot(curve.values[order], curve.deviance[order])
    ax.axhline(cut, color="0.5", linestyle="--", linewidth=1, label=f"{percent(curve.level)} limit")
    ends = [
        end for end in (curve.lower, curve.upper) if curve.values.min() <= end <= curve.values.max()
    ]
    ax.plot(ends, [cut] * len(ends), "o", color=canvas.DATA_COLOUR)
    if curve.values.max() > 20 * curve.values.min() > 0:
        ax.set_xscale("log")
    ax.set_ylim(min(np.nanmin(curve.deviance), 0) - 0.1, 2 * cut)
    return canvas.legend(ax)


def study(
    result: Study,
    measure: str = "rmse",
    ax: Axes = None,
    *,
    parameter: str | None = None,
    truth: int = 0,
) -> Axes:
    """Bias, rmse, mse, sd, coverage or width against n, with 95% Monte Carlo error bars."""
    one_of("measure", measure, _MEASURES)
    design = experiment_of(result).design
    experiment_of(result).cell(design.sizes[0], truth)
    names = (
        design.quantities
        if parameter is None
        else [one_of("parameter", parameter, design.quantities)]
    )
    rows = sorted(
        (row for row in result.summary() if row["truth_index"] == truth), key=lambda row: row["n"]
    )
    ax = canvas.axes(
        ax, "n", _MEASURES[measure] + (f" of {canvas.as_text(parameter)}" if parameter else "")
    )
    for name in names:
        n, value, error = np.transpose(
            [[r["n"], r[measure], r[f"{measure}_mcse"]] for r in rows if r["parameter"] == name]
        )
        ax.errorbar(
            n,
            value,
            normal_limit(0.95) * error,
            fmt="o-",
            markersize=4,
            capsize=3,
            label=None if parameter else canvas.as_text(name),
        )
    if measure in ("bias", "coverage"):
        ax.axhline(design.level if measure == "coverage" else 0, color="0.7", linewidth=1, zorder=0)
    ax.set_xscale("log")
    ax.set_xticks(design.sizes, map(str, design.sizes))
    ax.minorticks_off()
    return canvas.legend(ax)
