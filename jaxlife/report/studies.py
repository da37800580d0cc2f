"""The plot of a study's measures against the sample size."""

import itertools
from typing import Any

import numpy as np

from jaxlife._core.errors import InputError, one_of
from jaxlife.inference.limits.intervals import normal_limit
from jaxlife.report import canvas
from jaxlife.report.canvas import Axes
from jaxlife.simulation.results.selection import SHARES, StudyOfModels
from jaxlife.simulation.results.study import Study, experiment_of

_MEASURES = {
    "bias": "bias",
    "rmse": "RMSE",
    "mse": "MSE",
    "mae": "MAE",
    "mre": "MRE",
    "sd": "sd",
    "coverage": "coverage",
    "width": "width",
    "power": "power",
}


def study(
    result: Study,
    measure: str = "rmse",
    ax: Axes = None,
    *,
    parameter: str | None = None,
    truth: int = 0,
) -> Axes:
    """A measure against n, with 95% Monte Carlo error bars, for each parameter and method.

    Args:
        result: A `Study`.
        measure: "bias", "rmse", "mse", "sd", "coverage", "width" or "power"; or "mae" or "mre", if
            the study has methods. A study of several models has "aic", "bic" and "rejects" instead,
            as in `Study.selection`.
        ax: The axes to draw on. By default, those of a new figure.
        parameter: The one parameter or quantity to draw. By default, all are drawn.
        truth: Which of the study's truths to draw, counted from 0.
    """
    design = experiment_of(result).design
    experiment_of(result).cell(design.sizes[0], truth)
    if isinstance(result, StudyOfModels):
        if measure in _MEASURES or parameter:
            raise InputError(
                f"A study of several models can draw {', '.join(SHARES)}. For the estimates of one "
                "model, draw study.of_model(name)."
            )
        title, rows = f"share: {SHARES[one_of('measure', measure, SHARES)]}", result.selection()
        curves = {r.name: [row for row in rows if row["model"] == r.name] for r in result.rivals}
    else:
        title = _MEASURES[one_of("measure", measure, _MEASURES)]
        title += f" of {canvas.as_text(parameter)}" if parameter else ""
        curves = _curves_of(result, measure, parameter)
    ax = canvas.axes(ax, "n", title)
    for label, rows in curves.items():
        own = sorted((row for row in rows if row["truth_index"] == truth), key=lambda row: row["n"])
        n, value, error = np.transpose([[r["n"], r[measure], r[f"{measure}_mcse"]] for r in own])
        is_absent = measure == "rejects" and np.isnan(value).all()
        ax.errorbar(
            n,
            value,
            normal_limit(0.95) * error,
            fmt="o-",
            markersize=4,
            capsize=3,
            label=None if is_absent else canvas.as_text(label) or None,
        )
    risk = 1 - design.level
    nominal = {"bias": 0, "coverage": design.level, "power": risk, "rejects": risk}
    if measure in nominal:
        ax.axhline(nominal[measure], color="0.7", linewidth=1, zorder=0)
    ax.set_xscale("log")
    ax.set_xticks(design.sizes, map(str, design.sizes))
    ax.minorticks_off()
    return canvas.legend(ax)


def _curves_of(
    result: Study, measure: str, parameter: str | None
) -> dict[str, list[dict[str, Any]]]:
    """The rows of the summary for each quantity and method, by their label."""
    design, rows = experiment_of(result).design, result.summary()
    names = design.coefficients if measure == "power" else design.quantities
    if measure == "power" and not names:
        raise InputError("Power is that of a coefficient, and this study has no covariates.")
    if measure in ("mae", "mre") and not design.methods:
        raise InputError(f"Only a study with methods= has the {_MEASURES[measure]}.")
    names = names if parameter is None else [one_of("parameter", parameter, names)]
    return {
        ", ".join(filter(None, ["" if parameter else name, method])): [
            row for row in rows if (row["parameter"], row.get("method", "")) == (name, method)
        ]
        for name, method in itertools.product(names, design.methods or [""])
    }
