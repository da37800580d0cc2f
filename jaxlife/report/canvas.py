"""What the plots share: matplotlib itself, axes, and the data as they can rightly be drawn."""

import importlib
import io
import os
import textwrap
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife._core.errors import InputError, optional_import, warn
from jaxlife._core.tables import printable
from jaxlife._core.writing import atomically
from jaxlife.data.innermost import Innermost, innermost
from jaxlife.data.lifetimes import Lifetimes, columns_of
from jaxlife.data.nonparametric import Steps, interruption, kaplan_meier
from jaxlife.distributions.public.model import Distribution
from jaxlife.estimation.windows import Point, log_between
from jaxlife.inference.turnbull import condition

# matplotlib is optional, so its types cannot be named.
Axes: TypeAlias = Any
Figure: TypeAlias = Any

DATA_COLOUR = "0.25"
_LABEL_WIDTH = 50


def matplotlib(part: str) -> Any:
    return optional_import(f"matplotlib.{part}", "Plotting", "'jaxlife[plot]'")


def axes(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    if ax is None:
        ax = matplotlib("pyplot").subplots(layout="constrained")[1]
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def panels(rows: int, columns: int) -> tuple[Figure, list[Axes]]:
    """Without pyplot, so that no window or global state is involved."""
    figure = matplotlib("figure").Figure((4.8 * columns, 3.5 * rows), layout="constrained")
    return figure, list(np.ravel(figure.subplots(rows, columns)))


def legend(ax: Axes) -> Axes:
    handles, labels = ax.get_legend_handles_labels()
    if handles:
        ax.legend(handles, list(map(_wrapped, labels)), frameon=False, fontsize="small")
    return ax


def _wrapped(label: str) -> str:
    """A long formula would push the axes off the page."""
    return textwrap.fill(label, _LABEL_WIDTH, break_long_words=False, break_on_hyphens=False)


def as_text(name: str) -> str:
    """Not as mathematics, and not hidden from the legend by a leading underscore."""
    return " " * name.startswith("_") + printable(name).replace("$", r"\$")


def picture_format(path: str | os.PathLike[str]) -> str:
    known, suffix = (
        ("png", "pdf", "svg", "eps", "jpg", "jpeg", "tif", "tiff"),
        Path(path).suffix[1:].lower(),
    )
    matplotlib("figure")
    if suffix not in known:
        raise InputError(
            f"A picture's name must end in .{', .'.join(known)}; got {os.fspath(path)!r}."
        )
    return suffix


def picture(figure: Figure, form: str = "png") -> bytes:
    buffer = io.BytesIO()
    # Journals refuse Type 3 fonts. With no date and no random names, a rerun gives the same file.
    settings = {"pdf.fonttype": 42, "ps.fonttype": 42, "svg.hashsalt": "jaxlife"}
    undated = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
    with importlib.import_module("matplotlib").rc_context(settings):
        figure.savefig(
            buffer, format=form, dpi=130, **{"metadata": undated[form]} if form in undated else {}
        )
    return buffer.getvalue()


def write_picture(figure: Figure, path: str | os.PathLike[str]) -> None:
    content = picture(figure, picture_format(path))
    with atomically(path) as stream:
        stream.write(content)


def steps_of(data: Lifetimes, plot: str) -> Steps:
    """The Kaplan-Meier estimate, given survival to `origin_of(data)`."""
    if fault := interruption(data.lower, data.event, data.entry, data.weight):
        warn(f"{fault} This {plot} is not a fair check of a model.")
    return kaplan_meier(data.lower, data.event, data.entry, data.weight)


def innermost_of(data: Lifetimes, plot: str) -> Innermost:
    if (estimate := innermost(columns_of(data))).doubt:
        warn(f"{estimate.doubt} This {plot} is not a fair check of a model.")
    return estimate


def within(label: str, entry: float, truncated_above: float) -> str:
    """An axis's label, with the window that its probabilities are given."""
    joint = ", " if truncated_above == np.inf else ",\n"
    return joint.join(filter(None, [label, condition(entry, truncated_above)]))


def within_each(label: str, windows: list[tuple[float, float]]) -> str:
    """The same for groups, which each have a window."""
    if len(set(windows)) > 1:
        return f"{label},\ngiven each group's own window"
    return within(label, *windows[0])


def survival_within(d: Distribution, x: Any, entry: float, truncated_above: float) -> Any:
    """Given failure in that window."""
    if truncated_above == np.inf:
        return np.exp(d.logsf(x) - d.logsf(entry)) if entry else d.sf(x)
    low, high, inside = (
        Point(d.logcdf(t), d.logsf(t))
        for t in (entry, truncated_above, np.clip(x, entry, truncated_above))
    )
    return np.exp(log_between(inside, high) - log_between(low, high))


def origin_of(data: Lifetimes) -> float:
    return float(data.entry[data.weight > 0].min())


def thinned(count: int, most: int = 2000) -> Host:
    """Indices of as many points as a picture can show, with all those at the ends."""
    evenly = np.linspace(0, count - 1, min(count, most)).round().astype(int)
    ends = np.arange(min(count, 50))
    return np.unique(np.concatenate([evenly, ends, count - 1 - ends]))
