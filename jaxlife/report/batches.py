"""The limits of many samples, side by side."""

import numpy as np

from jaxlife._core.errors import InputError, whole_number
from jaxlife._core.labelled import names_of
from jaxlife.inference.limits.delta import Estimate
from jaxlife.inference.limits.intervals import Confidence
from jaxlife.report import canvas
from jaxlife.report.canvas import Axes

MOST_SAMPLES = 25
# Figures that span more than this ratio get a logarithmic axis.
_WIDE = 100


def limits(estimate: Estimate, ax: Axes = None, *, most: int = MOST_SAMPLES) -> Axes:
    """Each sample's estimate with its limits, in the order of the lower limits, least on top.

    A limit that is open runs to the edge. With upper limits alone, the greatest is on top.

    Args:
        estimate: From `Batch.estimate` or `BatchComparison.estimate`, with one figure for a sample.
        ax: The axes to draw on. By default, those of a new figure.
        most: How many samples to draw.
    """
    if not isinstance(estimate, Estimate) or not (samples := estimate.samples):
        raise InputError("This plot takes the result of a batch's estimate().")
    figures = np.reshape([estimate.value, estimate.lower, estimate.upper], (3, -1))
    if (count := figures.shape[1]) != len(samples["status"]):
        raise InputError("This plot takes one figure for each sample, and this estimate has more.")
    key = -figures[2] if estimate.side == "upper" else figures[1]
    if not (known := np.flatnonzero(~np.isnan(key))).size:
        raise InputError("No sample has limits to draw.")
    shown = known[np.argsort(key[known], kind="stable")][: whole_number("most", most)]
    (value, *ends), place = figures[:, shown], np.arange(len(shown))
    described = Confidence(estimate.level, estimate.side).described("limits")
    ax = canvas.axes(ax, canvas.as_text(f"{estimate.quantity or 'estimate'}, with {described}"), "")
    seen = figures[:, shown][np.isfinite(figures[:, shown])]
    is_log = (
        seen.size and seen.min() >= 0 and seen.max() > _WIDE * seen[seen > 0].min(initial=np.inf)
    )
    ax.set_xscale("log" if is_log else "linear")
    ax.plot(value, place, "o", markersize=4, color="C0")
    for end, side in zip(ends, ("upper", "lower"), strict=True):
        if estimate.side != side:
            ax.plot(np.where((end > 0) | (not is_log), end, np.nan), place, "|", color="C0")
    edges = ax.get_xlim()
    ax.hlines(place, *np.clip(ends, *edges), color="C0", linewidth=1)
    ax.set(xlim=edges, ylim=(len(shown) - 0.5, -0.5))
    ax.set_yticks(place, map(canvas.as_text, names_of(samples, shown.tolist())), size="small")
    if len(shown) < count:
        lacking = f"; {count - len(known):,} with no limits" if len(known) < count else ""
        ax.set_title(f"{len(shown)} of {count:,} samples{lacking}", size="small")
    return ax
