"""Traces and densities of a posterior's draws."""

from typing import Any

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife._core.errors import InputError, fraction
from jaxlife.inference.bayes.diagnostics import by_chain
from jaxlife.inference.bayes.posterior import Posterior, sampled_of
from jaxlife.inference.bayes.summaries import shortest
from jaxlife.inference.limits.functions import Function
from jaxlife.inference.limits.intervals import percent
from jaxlife.report import canvas
from jaxlife.report.canvas import Axes, Figure

_BINS, _LEFT_OUT = 60, 0.002
# Positive draws that span this factor are drawn on a log scale.
_WIDE_SPAN = 300
# matplotlib's log axes overflow beyond this.
_LARGEST = 1e100
_MOST_PANELS = 12


def _draws(result: Posterior, quantity: Function | str | None, at: Any) -> tuple[str, Host]:
    if not isinstance(result, Posterior):
        raise InputError("Give a posterior, from jl.posterior.")
    names = sampled_of(result).spec.parameters
    if quantity is None and names[1:]:
        raise InputError(f"Say which parameter to draw: {', '.join(names)}; or give a function.")
    quantity = names[0] if quantity is None else quantity
    values = result.draws_of(quantity, at=at)
    if values.ndim > 1 or not np.isfinite(values).any():
        raise InputError("The function must give one finite number for each distribution.")
    return canvas.as_text(quantity) if isinstance(quantity, str) else "quantity", values


def _is_wide(low: float, high: float) -> bool:
    return bool(1 / _LARGEST < low < high / _WIDE_SPAN and high < _LARGEST)


def trace(
    result: Posterior, quantity: Function | str | None = None, ax: Axes = None, *, at: Any = None
) -> Axes:
    """Each chain's draws of a parameter or a function.

    Args:
        result: A `Posterior`.
        quantity: A parameter's name, or a function of the distribution that gives one number. A
            model with one parameter needs neither.
        ax: The axes to draw on. By default, those of a new figure.
        at: For a function in a regression, one row of covariates.
    """
    name, values = _draws(result, quantity, at)
    ax, chains = canvas.axes(ax, "draw", name), by_chain(values)
    shown = canvas.thinned(chains.shape[1])
    for chain in chains:
        ax.plot(shown + 1, chain[shown], linewidth=0.4, alpha=0.7)
    if _is_wide(np.nanmin(values), np.nanmax(values)):
        ax.set_yscale("log")
    return ax


def posterior(
    result: Posterior,
    quantity: Function | str | None = None,
    ax: Axes = None,
    *,
    level: float = 0.95,
    at: Any = None,
) -> Axes:
    """The density of a parameter or a function, with its highest-density interval.

    It is a histogram, which is true to a density that ends abruptly or has a pole.

    Args:
        result, quantity, ax, at: As in `trace`.
        level: The probability of the interval.
    """
    name, values = _draws(result, quantity, at)
    limits, finite = (
        shortest(np.sort(values), fraction("level", level)),
        values[np.isfinite(values)],
    )
    low, high = np.quantile(finite, [_LEFT_OUT, 1 - _LEFT_OUT])
    if low == high:
        raise InputError(f"Nearly every draw is {low:g}, so there is no density to draw.")
    is_wide = _is_wide(low, high)
    edges = (np.geomspace if is_wide else np.linspace)(low, high, _BINS + 1)
    widths = np.diff(np.log(edges) if is_wide else edges)
    shares = np.histogram(finite, edges)[0] / len(values)
    ax = canvas.axes(ax, name, "density of the logarithm" if is_wide else "posterior density")
    heights = np.divide(shares, widths, out=np.zeros(_BINS), where=widths > 0)
    ax.stairs(heights, edges, fill=True, alpha=0.6)
    label = f"{percent(level)} highest density"
    span = np.clip(limits, low, high)
    ax.plot(span, [0, 0], color=canvas.DATA_COLOUR, linewidth=4, clip_on=False, label=label)
    if is_wide:
        ax.set_xscale("log")
    return canvas.legend(ax)


def sheet(result: Posterior) -> Figure:
    """A trace and a density for each of the first few parameters."""
    names = sampled_of(result).spec.parameters[:_MOST_PANELS]
    figure, panels = canvas.panels(len(names), 2)
    for name, left, right in zip(names, panels[::2], panels[1::2], strict=True):
        trace(result, name, left)
        posterior(result, name, right)
    return figure
