"""The ranks of a study's methods, and which of them Monte Carlo error could have swapped.

Methods are ranked on each figure. A cell's partial ranks are the ranks of the sums of those, and
the overall ranks are those of the sums of the partial ranks. The same ranks are found for many
draws of the figures from their joint normal law, whose covariance has the pairing of the samples.
"""

import itertools
from collections.abc import Sequence
from typing import Annotated, Any, TypeAlias

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife._core.errors import InputError, one_of
from jaxlife._core.tables import Figure, Table, figure
from jaxlife.simulation.design import Design
from jaxlife.simulation.results.experiment import Experiment

Ranks: TypeAlias = dict[str, list[dict[str, Any]]]

BY_DEFAULT = ("mae", "mse", "mre")
_TITLES = {"bias": "|bias|", "mae": "MAE", "mse": "MSE", "mre": "MRE"}
_DRAWS = 2000
# Two methods are tied unless they keep their order in this share of the draws.
_SURE = 0.975


def ranks_of(experiment: Experiment, by: Sequence[str]) -> Ranks:
    design, methods = experiment.design, experiment.design.methods
    if len(methods) < 2:
        raise InputError("Ranks need a study with two methods or more.")
    chosen = [one_of("Each of by", name, _TITLES) for name in ([by] if isinstance(by, str) else by)]
    if not chosen:
        raise InputError("by must name at least one measure.")
    found: Ranks = {"figures": [], "partial": [], "overall": []}
    total = np.zeros((len(methods), 1 + _DRAWS))
    for cell, (truth, size) in enumerate(design.cells):
        keys, sums = {"truth_index": truth, "n": size}, np.zeros_like(total)
        pairs = itertools.product(chosen, design.quantities)
        for (measure, name), values in zip(pairs, _drawn(experiment, cell, chosen), strict=True):
            if not np.isnan(values[:, 0]).all():
                about = keys | {"measure": measure, "parameter": name}
                found["figures"] += _rows(about, methods, values)
                sums += _ranked(values)
        found["partial"] += _rows(keys, methods, sums)
        total += _ranked(sums)
    return found | {"overall": _rows({}, methods, total)}


def _losses(measure: str, error: Host, truth: Host) -> Host:
    if measure == "mre":
        return np.abs(error / np.where(truth == 0, np.nan, truth))
    return {"bias": np.positive, "mae": np.abs, "mse": np.square}[measure](error)


def _drawn(
    experiment: Experiment, cell: int, measures: list[str]
) -> Annotated[Host, "figures methods draws"]:
    """The first draw is the study's own."""
    count = len(experiment.design.methods)
    runs = range(cell * count, (cell + 1) * count)
    truth = experiment.targets[runs[0]].values[:, None, None]
    fits = [np.where(experiment.used(r), experiment.outcomes[r].estimate, np.nan) for r in runs]
    with quiet():
        error = np.stack(fits, 1) - truth
        losses = np.vstack(
            [_losses(name, error, truth).reshape(-1, error.shape[-1]) for name in measures]
        )
        known = ~np.isnan(losses)
        counts = known.sum(1, keepdims=True)
        means = np.nansum(losses, 1, keepdims=True) / counts
        influence = np.where(known & np.isfinite(means), (losses - means) / counts, 0)
        # Figures of very different sizes would lose the smaller to rounding.
        sizes = np.abs(influence).max(1, keepdims=True)
        influence = np.nan_to_num(influence / sizes)
        variances, axes = np.linalg.eigh(influence @ influence.T)
        root = axes * np.sqrt(np.maximum(variances, 0)) @ axes.T
        normals = np.random.default_rng(cell).standard_normal((len(root), _DRAWS))
        draws = np.hstack([means, means + sizes * (root @ normals)])
    return np.abs(draws).reshape(-1, count, 1 + _DRAWS)


def _ranked(values: Annotated[Host, "methods draws"]) -> Host:
    """Equal values share their mean rank, and a method with no figure is last."""
    values = np.where(np.isnan(values), np.inf, values)
    return (values < values[:, None]).sum(1) + ((values == values[:, None]).sum(1) + 1) / 2


def _rows(keys: dict[str, Any], methods: list[str], values: Host) -> list[dict[str, Any]]:
    ranks = _ranked(values)
    is_ahead = (ranks[:, None, 1:] < ranks[:, 1:]).mean(-1) >= _SURE
    is_tied = ~is_ahead & ~is_ahead.T & ~np.eye(len(methods), dtype=bool)
    return [
        keys
        | {"method": method, "value": float(value), "rank": float(rank)}
        | {"tied_with": list(itertools.compress(methods, tied))}
        for method, value, rank, tied in zip(
            methods, values[:, 0], ranks[:, 0], is_tied, strict=True
        )
    ]


def _lines(rows: list[dict[str, Any]], count: int) -> list[list[dict[str, Any]]]:
    return [rows[first : first + count] for first in range(0, len(rows), count)]


def _marked(line: list[dict[str, Any]]) -> list[Figure]:
    """The ranks, with a mark on each that is tied with the one before it."""
    cells = []
    for row in line:
        ahead = [other for other in line if other is not row and other["rank"] <= row["rank"]]
        before = max(ahead, key=lambda other: other["rank"], default=None)
        is_tied = before is not None and before["method"] in row["tied_with"]
        cells.append(Figure(f"{row['rank']:g}{'=' * is_tied}"))
    return cells


def _sums(line: list[dict[str, Any]]) -> list[Figure]:
    return [Figure(f"{row['value']:g}") for row in line]


def rank_tables(ranks: Ranks, design: Design) -> list[Table]:
    methods, tables = design.methods, []
    figures, partial, overall = (_lines(rows, len(methods)) for rows in ranks.values())
    points = [design.truth_in_words(truth) for truth in range(len(design.truths))]
    for truth, point in enumerate(points):
        rows: list[list[str]] = []
        for sums in (line for line in partial if line[0]["truth_index"] == truth):
            n = figure(sums[0]["n"])
            for line in figures:
                if (line[0]["truth_index"], line[0]["n"]) == (truth, sums[0]["n"]):
                    pairs = zip(line, _marked(line), strict=True)
                    cells = [Figure(f"{figure(row['value'], 3)} ({rank})") for row, rank in pairs]
                    rows.append([n, _TITLES[line[0]["measure"]], line[0]["parameter"], *cells])
            rows.append([n, "sum of ranks", "", *_sums(sums)])
        header = ["n", "measure", "parameter", *methods]
        tables.append(Table(f"Errors and their ranks at {point}", header, rows, keys=3))
    rows = [
        [points[line[0]["truth_index"]], figure(line[0]["n"]), *_marked(line)] for line in partial
    ]
    rows += [["sum of ranks", "", *_sums(overall[0])], ["overall rank", "", *_marked(overall[0])]]
    note = (
        "A partial rank is that of a method's sum of ranks at one truth and size. The mark = says "
        "that a method differs from the one ranked before it by less than the paired Monte Carlo "
        "error, at the 5% level."
    )
    title = "Partial and overall ranks"
    return [*tables, Table(title, ["truth", "n", *methods], rows, [note], keys=2)]
