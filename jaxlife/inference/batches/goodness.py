"""Goodness of fit for every sample of a batch."""

import math
from typing import Any

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife._core.errors import InputError
from jaxlife._core.labelled import some_of
from jaxlife.data.columns import Columns
from jaxlife.inference import distances
from jaxlife.inference.batches.analyses import Analyses
from jaxlife.inference.batches.limits import on_faults
from jaxlife.inference.goodness import GoodnessOfFit, Yardstick, goodness_of_fit, usual_ks_p

# Samples are measured together if they have at most so many units each, and so many rows in all.
_MOST_UNITS, _MOST_ROWS = 100_000, 1 << 18


def batch_goodness(analyses: Analyses, replicates: int, *options: Any) -> GoodnessOfFit:
    """The options are those of `goodness_of_fit`."""
    found = {name: np.full(len(analyses), np.nan) for name in (*distances.LABELS, "ks_p")}
    samples, is_unfair = analyses.samples, np.zeros(len(analyses), bool)
    notes = ["With covariates only the criteria are given. Check each fit by its residuals."]
    if not analyses.spec.predictors:
        index = np.flatnonzero(analyses.optima.has_point & ~analyses.is_vacuous)
        with quiet():
            for own in (
                np.array_split(index, -(-len(index) // analyses.chunk_size())) if index.size else ()
            ):
                is_unfair[own] = _measure(analyses, own, found)
        notes = [
            "The usual KS p-value ignores that the parameters were estimated, and is far too kind. "
            "A sample that is not complete has only KS and Cramer-von Mises, against its "
            "Kaplan-Meier or Turnbull estimate."
        ]
    if is_unfair.any():
        notes.append(
            f"The distances are not a fair check of {some_of(samples, is_unfair)}. Each fit's own "
            "gof() says why."
        )
    p_values = _p_values(analyses, replicates, options) if replicates else {}
    if replicates:
        notes.append(f"Bootstrap p-values are from {replicates} samples of each fit, refitted.")
    figures: dict[str, Any] = analyses.criteria | found | {"p_values": p_values}
    notes += on_faults(samples, analyses.faults)
    return GoodnessOfFit(
        analyses.spec.name, **figures, replicates=replicates, notes=notes, samples=samples
    )


def _measure(analyses: Analyses, index: Host, found: dict[str, Host]) -> Host:
    """Fills in the distances of these samples, and returns which are no fair check."""
    fitted, units = analyses.fitted(index), analyses.units[0, index]
    rows, estimates = fitted.rows.counted(), fitted.optima.estimates(fitted.spec)
    firsts, sizes = rows.edges[:-1], np.diff(rows.edges)

    def all_rows(mask: Host) -> Host:
        return np.logical_and.reduceat(mask, firsts)

    is_exact = rows.lower == rows.upper
    is_plain = all_rows(
        (is_exact | (rows.upper == np.inf)) & (rows.entry == 0) & (rows.truncated_above == np.inf)
    )
    is_complete = is_plain & all_rows(is_exact & (rows.weight % 1 == 0)) & (units <= _MOST_UNITS)
    is_censored = is_plain & ~all_rows(is_exact | (rows.lower == 0))

    def put(own: Host, figures: dict[str, Any]) -> None:
        for name, values in figures.items():
            found[name][index[own]] = values

    for own in _alike(np.flatnonzero(is_complete), units):
        taken, size = rows.chosen(own), int(units[own[0]])
        logs = taken.log_lower.repeat(taken.weight.astype(int)).reshape(-1, size)
        figures = distances.of_complete(
            fitted.spec.law(estimates[:, own, None]), logs, distances.LABELS
        )
        put(own, figures | {"ks_p": usual_ks_p(figures["ks"], size)})
    # Rows of no weight pad each to a power of 2.
    widths = 2 ** np.ceil(np.log2(sizes)).astype(int)
    for own in _alike(np.flatnonzero(is_censored), widths):
        place = np.arange(widths[own[0]])
        taken_rows = firsts[own, None] + np.minimum(place, sizes[own, None] - 1)
        columns = Columns(*(column[taken_rows] for column in rows.columns))
        columns = columns._replace(weight=columns.weight * (place < sizes[own, None]))
        put(
            own,
            distances.of_censored(
                fitted.spec.law(estimates[:, own, None]), columns, np.log(columns.lower)
            ),
        )
    is_unfair = np.zeros(len(index), bool)
    for one in np.flatnonzero(~is_complete & ~is_censored).tolist():
        sample = Yardstick(rows.span(one, one + 1).lifetimes())
        measured = sample.measure(fitted.spec.law(estimates[:, one]), distances.LABELS)
        if sample.log_times is not None:
            measured["ks_p"] = usual_ks_p(measured["ks"], len(sample.log_times))
        put(np.array(one), measured)
        is_unfair[one] = bool(sample.doubt)
    return is_unfair


def _alike(index: Host, sizes: Host) -> list[Host]:
    """These samples, in runs of one size."""
    runs = (index[sizes[index] == size] for size in np.unique(sizes[index]))
    return [
        part
        for run in runs
        for part in np.array_split(run, min(math.ceil(sizes[run].sum() / _MOST_ROWS), len(run)))
    ]


def _p_values(analyses: Analyses, replicates: int, options: tuple[Any, ...]) -> dict[str, Host]:
    """A bootstrap is a job in bulk for each sample."""
    found, first = dict[str, Host](), None
    for index in np.flatnonzero(analyses.optima.attained).tolist():
        try:
            own = goodness_of_fit(analyses.single(index), replicates, *options)
        except InputError as error:
            first = first or error
            continue
        for name, value in own.p_values.items():
            found.setdefault(name, np.full(len(analyses), np.nan))[index] = value
    if first and not found:
        raise first
    return found
