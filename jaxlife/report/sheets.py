"""Figures of several plots, as the commands and the report show them."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxlife._core.errors import InputError
from jaxlife.data.lifetimes import is_complete
from jaxlife.distributions.public.model import Distribution
from jaxlife.inference.fit import Fit, analysis_of
from jaxlife.inference.limits.delta import Estimate
from jaxlife.report import batches, canvas, curves, diagnostics, histograms, studies
from jaxlife.report.canvas import Figure
from jaxlife.report.subjects import is_regression
from jaxlife.simulation.results.selection import SHARES, StudyOfModels
from jaxlife.simulation.results.study import Study, experiment_of

_MOST_FITS = 4
_LINE = 0.2  # inches for each label


def drawable(fits: Sequence[Fit]) -> list[Fit]:
    return [fit for fit in fits if analysis_of(fit).has_point][:_MOST_FITS]


def of_fits(fits: Sequence[Fit], at: Sequence[Mapping[str, Any]] = ()) -> Figure:
    """The plots that these data allow. `at` has rows of covariates for regressions."""
    data, shown = analysis_of((drawable(fits) or fits)[0]).require_point("plot"), drawable(fits)
    if any(map(is_regression, shown)):
        return _of_regressions(shown, at)
    if not diagnostics.has_positions(data):
        figure, (left, right) = canvas.panels(1, 2)
        curves.survival(shown, left)
        curves.hazard(shown, right)
        return figure
    plots = [
        curves.density if is_complete(data) else curves.hazard,
        curves.survival,
        diagnostics.pp if canvas.origin_of(data) else diagnostics.weibull_probability,
        diagnostics.qq,
    ]
    figure, axes = canvas.panels(2, 2)
    is_lopsided = is_complete(data) and histograms.needs_log_axis(data)
    for plot, ax in zip(plots, axes, strict=True):
        if plot is curves.survival and is_lopsided:
            plot(shown, ax, x=np.geomspace(data.lower.min(), data.lower.max(), 300))
            ax.set(xscale="log", xlim=(data.lower.min(), data.lower.max()))
        else:
            plot(shown, ax)
    if is_lopsided:
        span = data.lower.min() / 2, data.lower.max() * 2
        axes[3].set(xscale="log", yscale="log", xlim=span, ylim=span)
    return figure


def _of_regressions(fits: list[Fit], at: Sequence[Mapping[str, Any]]) -> Figure:
    """Checks against the data, and then the curves at the chosen covariates."""
    checked = [fit for fit in fits if diagnostics.has_positions(fit.residuals(), halfway=False)]
    figure, axes = canvas.panels(2 if at else 1, 2)
    curves.survival(fits, axes[0])
    if checked:
        diagnostics.cox_snell(checked, axes[1])
    else:
        curves.hazard(fits, axes[1])
    if at:
        # A curve for every fit at every row would be too many to tell apart.
        shown = fits if len(at) == 1 else [next(filter(is_regression, fits))]
        curves.survival(shown, axes[2], at=list(at))
        curves.hazard(shown, axes[3], at=list(at))
        for ax in axes[2:] if len(shown) < len(fits) else ():
            ax.set_title(canvas.as_text(analysis_of(shown[0]).spec.name), size="small", wrap=True)
    return figure


def of_groups(fits: Mapping[str, Fit], at: Sequence[Mapping[str, Any]] = ()) -> Figure:
    shown = {label: fit for label, fit in fits.items() if analysis_of(fit).has_point}
    if not 0 < len(shown) <= 24:
        raise InputError(f"A plot can show 1 to 24 fitted groups; there are {len(shown)}.")
    columns = min(len(shown), 3 if len(shown) > 4 else 2)
    figure, axes = canvas.panels(-(-len(shown) // columns), columns)
    for (label, fit), ax in zip(shown.items(), axes, strict=False):
        curves.survival(fit, ax, at=list(at) or None)
        ax.set_title(canvas.as_text(label))
    for ax in axes[len(shown) :]:
        ax.remove()
    return figure


def of_estimates(estimates: Sequence[Estimate]) -> Figure:
    """Of a batch."""
    figure, axes = canvas.panels(1, len(estimates))
    for estimate, ax in zip(estimates, axes, strict=True):
        batches.limits(estimate, ax)
    figure.set_figheight(max(figure.get_figheight(), _LINE * len(axes[0].get_yticks()) + 1))
    return figure


def of_distribution(distribution: Distribution) -> Figure:
    figure, axes = canvas.panels(2, 2)
    for plot, ax in zip(
        (curves.density, curves.cdf, curves.survival, curves.hazard), axes, strict=True
    ):
        plot(distribution, ax)
    figure.suptitle(canvas.as_text(distribution.model.name))
    return figure


def of_study(study: Study) -> Figure:
    """A row for each quantity, since they are on scales of their own."""
    design = experiment_of(study).design
    if isinstance(study, StudyOfModels):
        tested = any(rival.contains_the_first for rival in study.rivals)
        shares = [name for name in SHARES if tested or name != "rejects"]
        figure, axes = canvas.panels(len(design.truths), len(shares))
        for (truth, name), ax in zip(
            itertools.product(range(len(design.truths)), shares), axes, strict=True
        ):
            studies.study(study, name, ax, truth=truth)
            ax.set_title(canvas.as_text(design.truth_in_words(truth)), size="small")
        return figure
    measures = ["bias", "rmse", "coverage", *["power"] * bool(design.coefficients)]
    # A redundant parameter has no estimates to draw.
    estimated = {row["parameter"] for row in study.summary() if row["used"]}
    names = [name for name in design.quantities if name in estimated] or design.quantities
    figure, axes = canvas.panels(len(names), len(measures))
    places = ((name, measure) for name in names for measure in measures)
    for (name, measure), ax in zip(places, axes, strict=True):
        if measure == "power" and name not in design.coefficients:
            ax.remove()
            continue
        for truth in range(len(design.truths)):
            studies.study(study, measure, ax, parameter=name, truth=truth)
        if ax is not axes[0] and ax.get_legend():
            ax.get_legend().remove()
    if len(design.truths) > 1:
        labels = [
            ", ".join([*(f"{k}={v:g}" for k, v in truth.items()), *method])
            for truth in design.truths
            for method in [[name] for name in design.methods] or [[]]
        ]
        axes[0].legend(
            axes[0].containers, list(map(canvas.as_text, labels)), frameon=False, fontsize="small"
        )
    return figure
