"""From any source to a grid."""

import contextlib
import dataclasses
from typing import Any, NamedTuple

from jaxlife._core.errors import InputError, warn
from jaxlife.files.reading.cells.numerals import Convention
from jaxlife.files.reading.grids import large, sources, splitting
from jaxlife.files.reading.grids.columns import Grid
from jaxlife.files.reading.grids.frames import frame_grid, is_frame
from jaxlife.files.reading.grids.layout import layout
from jaxlife.files.reading.grids.workbooks import is_workbook, workbook_rows


class Form(NamedTuple):
    """What the caller has said of how the source is written."""

    pooled: bool
    sheet: str | None
    delimiter: str | None
    decimal: str | None
    encoding: str | None
    named: list[str]  # the columns


def load_grid(source: Any, form: Form) -> tuple[str, Grid, list[str]]:
    """The source's name, its grid, and notes on how that was got."""
    if is_frame(source):
        if form.pooled or form.sheet or form.delimiter or form.encoding:
            raise InputError(
                "pooled, sheet, delimiter and encoding are for files, not data frames."
            )
        return "the data frame", frame_grid(source, form.decimal), []
    name, held = sources.content(source)
    if isinstance(held, bytes) and is_workbook(held):
        rows, sheet, hidden = workbook_rows(held, form.sheet)
        grid, notes = (
            _grid(splitting.Split(rows, "", False, []), form),
            [f"The sheet is {sheet!r}."],
        )
        if hidden:
            notes.append(f"Hidden in the sheet, and read like the others: {grid.places(hidden)}.")
            warn(notes[-1])
        return name, grid, notes
    if len(held) < large.LARGE:
        text, notes = (
            sources.decoded(held, form.encoding) if isinstance(held, bytes) else (held, [])
        )
        return name, _grid(_split(text, form), form), notes
    held, notes = large.as_utf8(held, form.encoding)
    with contextlib.suppress(InputError):
        head = _split(large.head_of(held), form)
        if whole := large.whole_grid(held, _grid(head, form), head.delimiter):
            return name, whole, notes
    return name, _grid(_split(held.decode("utf-8"), form), form), notes


def _split(text: str, form: Form) -> splitting.Split:
    several = len(form.named) > 1 or any(wanted != "1" for wanted in form.named)
    return splitting.split(text, form.delimiter, form.decimal, several)


def _grid(text: splitting.Split, form: Form) -> Grid:
    grid = layout(text.rows, text.delimiter == " ", text.is_prose, form.pooled, bool(form.named))
    convention, skipped = (
        Convention(form.decimal, text.delimiter == ";"),
        sorted([*grid.skipped, *text.comments]),
    )
    return dataclasses.replace(grid, convention=convention, skipped=skipped)
