"""The figures of a dossier, at sizes that suit a printed page."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from jaxlife.distributions.public.description import Description
from jaxlife.distributions.public.model import model_of
from jaxlife.distributions.spec import Spec
from jaxlife.evidence.dossier import member_label
from jaxlife.evidence.members import picture_times
from jaxlife.inference.fit import Fit, analysis_of
from jaxlife.inference.ranking import Comparison, is_ranked
from jaxlife.report import canvas, curves, sheets
from jaxlife.report.canvas import Axes, Figure
from jaxlife.simulation.results.study import Study

_INCHES_WIDE = 8.4
_LINES = ("solid", "dashed", "dashdot", "dotted")
# A measure whose largest value is so many times its typical one needs a logarithmic axis.
_WILD = 100
# The top of the hazards' axis, over the height of a typical one.
_TALLEST = 5


def _sized(figure: Figure, inches_high: float) -> Figure:
    """Laid out once, since it is drawn in two formats."""
    figure.set_size_inches(_INCHES_WIDE, inches_high)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    return figure


def of_members(spec: Spec, described: list[Description]) -> Figure:
    members = [model_of(spec)(**each.params) for each in described]
    x = picture_times(members[0])
    figure, axes = canvas.panels(2, 2)
    plots = curves.density, curves.hazard, curves.cdf, curves.survival
    for plot, ax in zip(plots, axes, strict=True):
        plot(members, ax, x=x)
        ax.get_legend().remove()
        for index, line in enumerate(ax.get_lines()):
            line.set(linestyle=_LINES[index % len(_LINES)], label=member_label(index))
    # One steep hazard must not flatten the others.
    heights = np.nan_to_num([line.get_ydata() for line in axes[1].get_lines()], posinf=0)
    top = max(_TALLEST * np.median(np.quantile(heights, 0.75, 1)), np.median(heights[0]))
    if 0 < top < axes[1].get_ylim()[1]:
        axes[1].set_ylim(0, top)
    canvas.legend(axes[2])
    return _sized(figure, 5.4)


def of_study(study: Study) -> Figure:
    figure = sheets.of_study(study)
    for ax in figure.axes:
        _tame(ax)
    return _sized(figure, 0.4 + 0.7 * len(figure.axes) * (1 if len(figure.axes) > 3 else 1.2))


def _tame(ax: Axes) -> None:
    values = np.concatenate([np.asarray(bars[0].get_ydata(), float) for bars in ax.containers])
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if sizes.size and sizes.max() > _WILD * np.quantile(sizes, 0.25, method="higher"):
        ax.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(np.quantile(sizes, 0.25))))
        ax.yaxis.get_major_locator().set_params(numticks=5)
        ax.set_ylim(2 * min(values[np.isfinite(values)].min(), 0), 10 * sizes.max())


def leading(own: Fit | None, ranking: Comparison) -> list[Fit]:
    """The model first, since the first has the band, and then its best rivals."""
    rivals = [fit for fit in ranking if fit is not own and is_ranked(fit)]
    return sheets.drawable([own, *rivals] if own else rivals)


def of_fits(fits: list[Fit], labels: Mapping[str, str]) -> Figure:
    def labelled(fit: Fit) -> Fit:
        analysis, label = analysis_of(fit), labels.get(fit.model.name, fit.model.name)
        spec = dataclasses.replace(analysis.spec, head=label, operands=(), bound=())
        return Fit(dataclasses.replace(analysis, spec=spec))

    figure = sheets.of_fits(list(map(labelled, fits)))
    return _sized(figure, 3.1 * len(figure.axes) / 2)
