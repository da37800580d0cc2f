"""Curves with pointwise confidence bands, whose limits are those of `Fit.estimate`."""

from collections.abc import Callable

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife._core.errors import one_of
from jaxlife.inference.analysis import Analysis
from jaxlife.inference.fit import analysis_of
from jaxlife.inference.limits.delta import delta_estimate
from jaxlife.inference.limits.functions import Function
from jaxlife.inference.limits.intervals import Confidence
from jaxlife.inference.limits.likelihood import profile_estimate
from jaxlife.report import canvas
from jaxlife.report.canvas import Axes
from jaxlife.report.subjects import Curve, Group

# Stands for an open end, which Matplotlib would leave unshaded.
_OFF_THE_PAGE = 1e6


def draw_with_bands(
    ax: Axes,
    curves: list[Curve],
    x: Host,
    function: Function,
    level: float | None,
    method: str,
    shown: Callable[[Host], Host],
    **style: str,
) -> None:
    """Many bands would hide each other, so of three curves or more only the first fit's get one."""
    one_of("method", method, ("delta", "profile"))
    for curve in curves:
        fit, of_parameters = curve.fit, curve.of_parameters(function)
        with quiet():
            centre = shown(of_parameters(curve.distribution))
            (line,) = ax.plot(x, centre, label=canvas.as_text(curve.label), **style)
            wanted = fit is curves[0].fit or len(curves) < 3
            if level and wanted and fit and (analysis_of(fit).attained or method == "profile"):
                ends = _limits(
                    analysis_of(fit), of_parameters, Confidence.checked(level, "both"), method
                )
                far = _OFF_THE_PAGE * np.abs(centre[np.isfinite(centre)]).max(initial=0)
                low, high = (np.nan_to_num(shown(end), True, np.nan, far, -far) for end in ends)
                ax.fill_between(x, low, high, color=line.get_color(), alpha=0.15, linewidth=0)


def draw_group(
    ax: Axes,
    group: Group,
    x: Host,
    function: Function,
    level: float | None,
    method: str,
    shown: Callable[[Host], Host],
) -> None:
    """Only the first fit's curve gets a band."""
    for index, (curve, line) in enumerate(group.curves):
        about = None if index else level, method, shown
        draw_with_bands(ax, [curve], x, function, *about, color=group.colour, linestyle=line)


def _limits(
    fit: Analysis, function: Function, confidence: Confidence, method: str
) -> tuple[Host, Host]:
    if method == "profile":
        found = profile_estimate(fit, function, confidence)
    else:
        found = delta_estimate(fit, function, confidence, "auto")
    return found.lower, found.upper
