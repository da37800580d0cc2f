"""What `fit --by` and `compare --by` share. Nothing here imports JAX at once."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import jaxlife as jl
from jaxlife.cli import console
from jaxlife.cli import covariates as regression
from jaxlife.cli.options import Reading

if TYPE_CHECKING:
    from jaxlife.inference.regression.request import Request


class Groups(NamedTuple):
    samples: dict[Any, Any]
    source: str
    rows: dict[str, regression.Row]  # of --at, by their description


def read(
    data: str, by: list[str], reading: Reading, request: "Request", at: list[str] | None
) -> Groups:
    """A fault in a covariate is left for the batch, in which it costs one group."""
    from jaxlife.files.reading.reader import whole_and_groups
    from jaxlife.simulation.covariates import row_in_words

    given = reading.given | {"covariates": request.columns}
    whole, samples = whole_and_groups(console.data_source(data), by, **given)
    rows = (regression.row_at(text, [request], whole.covariates) for text in at or [])
    return Groups(samples, whole.source, {row_in_words(row): row for row in rows})


def show(
    output: console.Output,
    groups: Groups,
    result: Any,
    extras: Mapping[str, Any],
    document: Any = None,
) -> None:
    records = _one_table(result, extras) if output.form == "csv" else None
    output.show(result, groups.source, extras, document, records=records)


def _one_table(result: Any, extras: Mapping[str, Any]) -> list[dict[str, Any]]:
    """A row for each group, or with estimates for each group and quantity."""
    from jaxlife._core.labelled import renamed
    from jaxlife._core.results import records_in

    estimates = [extra for extra in extras.values() if isinstance(extra, jl.Estimate)]
    others = [extra for extra in extras.values() if not isinstance(extra, jl.Estimate)]
    rows = records_in(result)
    for other in others:
        rows = [row | more for row, more in zip(rows, records_in(other), strict=True)]
    if not estimates:
        return rows
    figures = "quantity", "value", "se", "lower", "upper"
    by_group = zip(rows, *map(records_in, estimates), strict=True)
    return [renamed(row, figures) | each for row, *own in by_group for each in own]


def draw(
    output: console.Output,
    groups: Groups,
    fits: Iterable["jl.Fit | None"],
    extras: Mapping[str, Any],
) -> None:
    """The limits if any quantity was estimated, and otherwise each group's fit."""
    if not output.plot:
        return
    if estimates := [extra for extra in extras.values() if isinstance(extra, jl.Estimate)]:
        output.draw("estimates", estimates)
        return
    names = (", ".join(key) if isinstance(key, tuple) else key for key in groups.samples)
    shown = {name: fit for name, fit in zip(names, fits, strict=True) if fit is not None}
    output.draw("groups", shown, list(groups.rows.values()))
