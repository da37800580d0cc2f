"""From any source to a grid."""

import contextlib
import dataclasses
import re
from typing import Any, NamedTuple

from jaxlife._core.errors import InputError
from jaxlife.files.reading.cells.numerals import Convention
from jaxlife.files.reading.grids import large, sources, splitting
from jaxlife.files.reading.grids.columns import SKIP_ADVICE, Grid
from jaxlife.files.reading.grids.frames import frame_grid, is_frame, parquet_table
from jaxlife.files.reading.grids.layout import layout
from jaxlife.files.reading.grids.workbooks import workbook_rows


class Form(NamedTuple):
    """What the caller has said of how the source is written."""

    pooled: bool
    sheet: str | None
    delimiter: str | None
    decimal: str | None
    encoding: str | None
    skip: Any
    named: list[str]  # the columns


def load_grid(source: Any, form: Form) -> tuple[str, Grid]:
    """The source's name, and its grid."""
    name, held = ("the data frame", source) if is_frame(source) else sources.content(source)
    if isinstance(held, bytes) and held.startswith(b"PAR1"):
        held = parquet_table(held)
    if is_frame(held):
        if form.pooled or form.sheet or form.delimiter or form.encoding or form.skip:
            raise InputError(
                "pooled, sheet, delimiter, encoding and skip are for text and workbooks, not data "
                "frames."
            )
        return name, frame_grid(held, form.decimal)
    skipped, doubts = _ranges(form.skip), list[str]()
    if isinstance(held, bytes) and held.startswith(b"PK\x03\x04"):
        rows, sheet, hidden = workbook_rows(held, form.sheet)
        rows = [row for row in rows if not any(row.line in each for each in skipped)]
        grid = _grid(splitting.Split(rows, "", False, {}), form)
        if lines := [row.line for row in rows if row.line in hidden and form.skip != "none"]:
            doubts = [f"Hidden in the sheet, and read like the others: {grid.places(lines)}."]
            doubts[0] += f" {SKIP_ADVICE}"
        return f"{name}, sheet {sheet!r}", dataclasses.replace(grid, doubts=[*grid.doubts, *doubts])
    if isinstance(held, bytes):
        held, doubts = sources.decoded(held, form.encoding)
    held = _as_lines(held, skipped).encode(errors="replace")
    grid = _of_text(held, form)
    return name, dataclasses.replace(grid, doubts=[*doubts, *grid.doubts])


def _ranges(skip: Any) -> list[range]:
    """From line numbers, or from text such as 1-3,12."""
    given = [] if skip in (None, "none") else [skip] if isinstance(skip, str | int) else skip
    found = []
    for part in (part for each in given for part in str(each).split(",")):
        if not (ends := re.fullmatch(r"\s*(\d+)(?:-(\d+))?\s*", part)):
            raise InputError(f"--skip takes the numbers of lines, as in 1-3,12; got {part!r}.")
        found.append(range(int(ends[1]), int(ends[2] or ends[1]) + 1))
    return found


def _as_lines(text: str, skipped: list[range]) -> str:
    """With line feeds alone at their ends, and nothing on those that are to be skipped."""
    text = sources.plainer(text).rstrip("\0\x1a")
    if "\0" in text:
        raise InputError("The file is not text, or its --encoding must be given.")
    for ending in ("\r\r\n", "\r\n", "\r", "\x85", "\u2028"):
        text = text.replace(ending, "\n") if ending[0] in text else text
    if not skipped:
        return text
    lines = text.split("\n", min(max(each.stop for each in skipped), len(text)))
    return "\n".join(
        "" if any(n in each for each in skipped) else line for n, line in enumerate(lines, 1)
    )


def _of_text(raw: bytes, form: Form) -> Grid:
    several = len(form.named) > 1 or any(wanted != "1" for wanted in form.named)
    options = form.delimiter, form.decimal, several
    if len(raw) >= large.LARGE:
        with contextlib.suppress(InputError):
            head = splitting.split(raw[: raw.rfind(b"\n", 0, large.HEAD) + 1].decode(), *options)
            if whole := large.whole_grid(raw, _grid(head, form), head.delimiter):
                return whole
    return _grid(splitting.split(raw.decode(), *options), form)


def _grid(text: splitting.Split, form: Form) -> Grid:
    grid = layout(text.rows, text.delimiter == " ", text.is_list, form.pooled, bool(form.named))
    convention = Convention(form.decimal, text.delimiter == ";")
    return dataclasses.replace(grid, convention=convention, comments=text.comments)
