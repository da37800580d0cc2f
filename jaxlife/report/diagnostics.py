"""Plots that check a fit against its data, and of its profile likelihood."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife._core.errors import InputError, silenced
from jaxlife.data.innermost import needs_turnbull
from jaxlife.data.lifetimes import Lifetimes, as_lifetimes, is_complete
from jaxlife.distributions.public.model import Distribution, get_model, law_of
from jaxlife.estimation.windows import Window, log_odds_of
from jaxlife.inference.fit import Fit, analysis_of
from jaxlife.inference.limits.functions import Function
from jaxlife.inference.limits.intervals import normal_limit, percent
from jaxlife.inference.limits.profiles import Profile
from jaxlife.report import canvas
from jaxlife.report.bands import draw_group, draw_with_bands
from jaxlife.report.canvas import Axes
from jaxlife.report.subjects import (
    Group,
    Subjects,
    curves_of,
    groups_in,
    groups_of,
    is_regression,
    listed,
    name_of,
)

_RESIDUAL = "Cox-Snell residual"
_FAILED = "failed (%)"
_PAPER_MARKS = (0.01, 0.1, 1, 2, 5, 10, 20, 40, 63.2, 90, 99, 99.9)


class _Positions(NamedTuple):
    times: Host
    surviving: Host
    window: tuple[float, float]  # the probabilities are given failure inside it


_NO_POINTS = _Positions(np.zeros(0), np.zeros(0), (0.0, np.inf))


def _positions(data: Lifetimes | None, plot: str, halfway: bool = True) -> _Positions:
    """The estimate after each failure; or if `halfway`, the middle of its step at an exact one."""
    if data is None:
        raise InputError(f"A {plot} needs a fit, for its data.")
    if needs_turnbull(data):
        found = canvas.innermost_of(data, plot)
        is_exact, window = found.lower == found.upper, (found.entry, found.truncated_above)
        surviving = np.where(
            is_exact & halfway, (found.before + found.survival) / 2, found.survival
        )
        times = found.upper
    else:
        steps, window = canvas.steps_of(data, plot), (canvas.origin_of(data), np.inf)
        times = steps.time
        surviving = (steps.before + steps.survival) / 2 if halfway else steps.survival
    times, surviving = times[surviving > 0], surviving[surviving > 0]
    if not len(times):
        raise InputError(
            f"A {plot} needs at least one failure: an exact one, or one in an interval that some "
            "unit outlived."
        )
    keep = canvas.thinned(len(times))
    return _Positions(times[keep], surviving[keep], window)


def has_positions(data: Lifetimes, halfway: bool = True) -> bool:
    """Whether these data give the plots here any point."""
    try:
        with silenced():
            return bool(_positions(data, "plot", halfway))
    except InputError:
        return False


def _against_diagonal(ax: Axes) -> Axes:
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    span = min(left, bottom), max(right, top)
    ax.plot(span, span, color="0.7", linewidth=1, zorder=0)
    ax.set(xlim=span, ylim=span)
    return canvas.legend(ax)


class _Check(NamedTuple):
    label: str
    distribution: Distribution
    positions: _Positions

    def quantiles(self) -> Host:
        """Of the distribution, at the observed probabilities."""
        window = Window.of(law_of(self.distribution), *self.positions.window)
        with quiet():
            return np.exp(window.log_quantile_at_odds(-log_odds_of(self.positions.surviving)))


def _of_residuals(subjects: Subjects, plot: str, halfway: bool = True) -> list[_Check]:
    found, standard = listed(subjects)[0], get_model("exponential")(1.0)
    fits = [subject for subject in found if isinstance(subject, Fit)]
    if len(fits) < len(found):
        raise InputError(f"A {plot} of residuals takes only fits.")
    return [_Check(name_of(f), standard, _positions(f.residuals(), plot, halfway)) for f in fits]


def _checks(subjects: Subjects, plot: str) -> tuple[list[_Check], bool]:
    """And whether they are of residuals, since with covariates no one distribution fits all."""
    found, samples = listed(subjects)
    if any(map(is_regression, found)):
        return _of_residuals(found, plot), True
    positions = _positions(samples[0] if samples else None, plot)
    curves = curves_of(found)[0]
    own = (curve.fit.distribution if curve.fit else curve.distribution for curve in curves)
    return [_Check(c.label, d, positions) for c, d in zip(curves, own, strict=True)], False


def pp(fits: Subjects, ax: Axes = None) -> Axes:
    """Fitted against observed probabilities, at each failure; for regressions, of the residuals.

    Args:
        fits: A fit, or a list of fits of the same data.
        ax: The axes to draw on. By default, those of a new figure.
    """
    checks, of_residuals = _checks(fits, "P-P plot")
    ax = canvas.axes(
        ax, "observed probability" + " of residual" * of_residuals, "fitted probability"
    )
    for label, d, (times, surviving, window) in checks:
        fitted = 1 - canvas.survival_within(d, times, *window)
        ax.plot(1 - surviving, fitted, ".", label=canvas.as_text(label))
    return _against_diagonal(ax)


def qq(fits: Subjects, ax: Axes = None) -> Axes:
    """Failure times against the fitted quantiles; for regressions, residuals against theirs.

    Args:
        fits: A fit, or a list of fits of the same data.
        ax: The axes to draw on. By default, those of a new figure.
    """
    checks, of_residuals = _checks(fits, "Q-Q plot")
    names = (
        ("exponential quantile", _RESIDUAL)
        if of_residuals
        else ("fitted quantile", "observed time")
    )
    ax = canvas.axes(ax, *names)
    for check in checks:
        ax.plot(check.quantiles(), check.positions.times, ".", label=canvas.as_text(check.label))
    return _against_diagonal(ax)


def cox_snell(fits: Subjects, ax: Axes = None) -> Axes:
    """The cumulative hazard of each fit's residuals, which follows the diagonal if the model holds.

    It is -log of their Kaplan-Meier or Turnbull estimate. Under truncation, the share of residuals
    outside every window is taken from the model.

    Args:
        fits: A fit, or a list of fits of the same data.
        ax: The axes to draw on. By default, those of a new figure.
    """
    checks = _of_residuals(fits, "Cox-Snell plot", halfway=False)
    ax = canvas.axes(ax, _RESIDUAL, "cumulative hazard of the residuals")
    for check in checks:
        ax.plot(check.positions.times, check.quantiles(), ".", label=canvas.as_text(check.label))
    return _against_diagonal(ax)


def weibull_probability(
    subjects: Any,
    ax: Axes = None,
    *,
    level: float | None = 0.95,
    method: str = "delta",
    by: str | None = None,
) -> Axes:
    """Fits, or data alone, on the paper on which a Weibull distribution is a straight line.

    Under truncation from above, data and fits are given failure by then, which bends the line.

    Args:
        subjects: A fit, a list of fits of the same data, or data.
        ax, level, method: As in `survival`.
        by: A column of the covariates. Each of its groups gets a colour, its own points, and each
            fit's line averaged over its rows.
    """
    given = (
        subjects if isinstance(subjects, list | tuple) else getattr(subjects, "fits", [subjects])
    )
    are_fits = any(isinstance(subject, Fit) for subject in given)
    if by is not None:
        groups = groups_of(subjects, by)[0] if are_fits else groups_in(as_lifetimes(subjects), by)
        return _paper_by_group(groups, ax, level, method)
    curves, (data,) = curves_of(subjects) if are_fits else ([], [as_lifetimes(subjects)])
    times, surviving, window = _on_paper(data)
    ax, x = canvas.axes(ax, "time", canvas.within(_FAILED, *window)), _spanning(times)
    ax.plot(times, _height(surviving), ".", color=canvas.DATA_COLOUR)
    x, function, shown = _line_on_paper(x, window)
    draw_with_bands(ax, curves, x, function, level, method, shown)
    return _ruled(ax, x, _height(surviving))


def _paper_by_group(groups: list[Group], ax: Axes, level: float | None, method: str) -> Axes:
    """A group with no failure, as at a low stress, has no points and still has its lines."""
    has_points = [has_positions(group.data) for group in groups]
    found = [
        _on_paper(group.data) if shown or not any(has_points) else _NO_POINTS
        for group, shown in zip(groups, has_points, strict=True)
    ]
    windows = [each.window for each in found]
    ax = canvas.axes(ax, "time", canvas.within_each(_FAILED, windows))
    x = _spanning(np.concatenate([_times_seen(group.data) for group in groups]))
    for group, (times, surviving, window) in zip(groups, found, strict=True):
        label = None if group.curves else canvas.as_text(group.label)
        ax.plot(times, _height(surviving), ".", color=group.colour, label=label)
        own, function, shown = _line_on_paper(x, window)
        draw_group(ax, group, own, function, level, method, shown)
    return _ruled(ax, x, _height(np.concatenate([each.surviving for each in found])))


def _times_seen(data: Lifetimes) -> Host:
    ends = np.asarray(np.where(data.event, data.upper, data.lower))
    return np.asarray(ends[(ends > 0) & (data.weight > 0)])


def _on_paper(data: Lifetimes) -> _Positions:
    if (found := _positions(data, "Weibull probability plot")).window[0]:
        raise InputError("A Weibull probability plot needs some unit that was watched from time 0.")
    return found


def _height(surviving: Host) -> Host:
    with quiet():
        return np.asarray(np.log(-np.log(surviving)))


def _spanning(times: Host) -> Host:
    return np.geomspace(times.min() / 1.02, times.max() * 1.02, 200)


def _line_on_paper(
    x: Host, window: tuple[float, float]
) -> tuple[Host, Function, Callable[[Host], Host]]:
    """The times inside the window, a function of a distribution there, and its map to a height."""
    if window[1] == np.inf:
        return x, lambda d: d.cumulative_hazard(x), np.log
    inside = x[x < window[1]]
    return inside, lambda d: canvas.survival_within(d, inside, *window), _height


def _ruled(ax: Axes, x: Host, heights: Host) -> Axes:
    ax.set_yticks(
        np.log(-np.log1p(-np.array(_PAPER_MARKS) / 100)), [f"{p:g}" for p in _PAPER_MARKS]
    )
    ax.set(xscale="log", ylim=(heights.min() - 0.5, heights[np.isfinite(heights)].max() + 0.5))
    if x[-1] < 1e3 * x[0]:
        ticker = canvas.matplotlib("ticker")
        marks = ticker.LogLocator(subs=(1, 2, 5)) if x[-1] > 5 * x[0] else ticker.MaxNLocator(5)
        ax.xaxis.set(
            major_locator=marks, major_formatter="{x:g}", minor_formatter=ticker.NullFormatter()
        )
    ax.grid(color="0.92")
    return canvas.legend(ax)


def ttt(data: Any, ax: Axes = None) -> Axes:
    """The scaled total time on test. Concave means a rising hazard, and convex a falling one.

    Args:
        data: Complete times, as a sequence or as `Lifetimes`, or a fit to them.
        ax: The axes to draw on. By default, those of a new figure.
    """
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
    """A profile's deviance, with its interval.

    Args:
        subject: A `Profile`, or a fit.
        parameter: With a fit, the name of the parameter to profile.
        ax: The axes to draw on. By default, those of a new figure.
    """
    curve = subject.profile(str(parameter)) if isinstance(subject, Fit) else subject
    ax, cut = (
        canvas.axes(ax, canvas.as_text(curve.parameter), "deviance"),
        normal_limit(curve.level) ** 2,
    )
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
