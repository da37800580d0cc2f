"""The Kaplan-Meier or Turnbull estimate, as it is drawn under fitted curves."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife.data.innermost import Innermost, needs_turnbull
from jaxlife.data.lifetimes import Lifetimes, is_complete
from jaxlife.report import canvas
from jaxlife.report.canvas import Axes


class Observed(NamedTuple):
    data: Lifetimes | None
    estimate: Innermost | None  # Turnbull's, where the data need it
    window: tuple[float, float]  # the probabilities are given failure inside it

    @staticmethod
    def of(data: Lifetimes | None) -> "Observed":
        if data is None or not needs_turnbull(data):
            return Observed(data, None, (0.0 if data is None else canvas.origin_of(data), np.inf))
        estimate = canvas.innermost_of(data, "plot")
        return Observed(data, estimate, (estimate.entry, estimate.truncated_above))

    def draw(
        self, ax: Axes, end: float, shown: Callable[[Host], Host], colour: str | None = None
    ) -> None:
        if self.estimate is not None:
            _turnbull(ax, self.estimate, end, shown, colour)
        elif self.data is not None:
            _kaplan_meier(ax, self.data, shown, colour)


def _style(label: str, colour: str | None) -> dict[str, str]:
    """A group's estimate is known by the colour of its curve, and stays out of the legend."""
    return {"color": colour} if colour else {"color": canvas.DATA_COLOUR, "label": label}


def _kaplan_meier(
    ax: Axes, sample: Lifetimes, shown: Callable[[Host], Host], colour: str | None
) -> None:
    steps = canvas.steps_of(sample, "Kaplan-Meier curve")
    keep, heights = canvas.thinned(len(steps.time)), np.append(1, steps.survival)
    times = np.concatenate([[canvas.origin_of(sample)], steps.time[keep], [sample.lower.max()]])
    label = "empirical" if is_complete(sample) else "Kaplan-Meier"
    levels = heights[np.concatenate([[0], keep + 1, [-1]])]
    ax.step(times, shown(levels), where="post", linewidth=1, **_style(label, colour))
    if len(left := np.unique(sample.lower[~sample.event & (sample.weight > 0)])):
        left = left[canvas.thinned(len(left), 200)]
        marks = shown(heights[np.searchsorted(steps.time, left, "right")])
        ax.plot(left, marks, "|", **_style("censored", colour))


def _turnbull(
    ax: Axes, estimate: Innermost, end: float, shown: Callable[[Host], Host], colour: str | None
) -> None:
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
    ax.plot(
        np.where(times < np.inf, times, np.nan),
        shown(heights),
        linewidth=1,
        **_style("Turnbull", colour),
    )
    if is_wide.any():
        left, right = lower[is_wide], np.minimum(upper[is_wide], end)
        sides = np.column_stack([left, right, np.full(len(left), np.nan)]).ravel()
        top, bottom = (shown(level[is_wide].repeat(3)) for level in (before, after))
        grey = {"facecolor": "0.9", "edgecolor": "0.6", "label": "undetermined"}
        style = {"facecolor": "none", "edgecolor": colour} if colour else grey
        ax.fill_between(sides, bottom, top, linewidth=0.5, **style)
