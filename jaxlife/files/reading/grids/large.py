"""The body of a large table, by the parser of pandas. Its head is read as any small file is."""

import dataclasses
import functools
import io
import re
from typing import Any

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife.files.reading.cells.numerals import Convention, is_missing
from jaxlife.files.reading.grids.columns import Cells, Column, Grid
from jaxlife.files.reading.grids.splitting import is_comment, split

LARGE, HEAD = 1_000_000, 30_000  # bytes
# A column with no more distinct cells than this in its head is kept as text.
_FEW_TEXTS = 50
# Before this release, the default parser of pandas could miss the nearest float.
_ROUNDS_RIGHTLY = 3, 1
_STARTS_NO_ROW = b' \t,;|"#'
_NO_ROW = re.compile(rb'\n(?:[ \t,;|"]+(?=\n|\Z)|[ \t]*#.*)')


def whole_grid(raw: bytes, head: Grid, delimiter: str) -> Grid | None:
    """None unless each line after the header is blank, a comment, or a row that is no wider."""
    first, comments = int(head.lines[0]), dict(head.comments)
    if head.is_pooled or head.noun != "line" or not delimiter.isascii():
        return None
    first_bytes = _first_bytes(raw)
    if np.isin(first_bytes, list(_STARTS_NO_ROW), kind="table").any():
        first_bytes = _first_bytes(raw := _emptied(raw, comments))
    is_row = first_bytes[first - 1 :] != ord("\n")
    lines: Any = (
        range(first, first + len(is_row)) if is_row.all() else first + np.flatnonzero(is_row)
    )
    start = len(raw[:HEAD]) - len(raw[:HEAD].split(b"\n", first - 1)[-1])
    width = len(
        split(raw[start : raw.index(b"\n", start)].decode(), delimiter, None, True).rows[0].cells
    )
    known = {column.position - 1: column for column in head.columns}
    marks = {i: mark for i, c in known.items() if (mark := _proved_mark(c, head.convention))}
    parsed = functools.partial(_parsed, raw, start, delimiter, max(width, max(known) + 1))
    kinds: dict[int, Any] = {
        i: "category" for i, c in known.items() if len({*c.sample}) <= _FEW_TEXTS
    }
    # A cell that is no plain number sends its column, with the others, to be read as text.
    frame = parsed(kinds, marks)
    if (frame := parsed(kinds, {}) if frame is None and marks else frame) is None or len(
        frame
    ) != len(lines):
        return None
    columns = [
        Column(
            i + 1,
            known[i].name if i in known else "",
            _held(series),
            as_text=functools.partial(_as_text, parsed, i) if series.dtype == float else None,
        )
        for i, series in frame.items()
    ]
    kept = [c for c in columns if c.position - 1 in known or any(c.cells.texts)]
    return dataclasses.replace(head, columns=kept, lines=lines, comments=comments)


def _first_bytes(raw: bytes) -> Host:
    """Of each line."""
    characters = np.frombuffer(raw, np.uint8)
    return np.append(characters[:1], characters[1:][characters[:-1] == ord("\n")])


def _emptied(raw: bytes, comments: dict[int, str]) -> bytes:
    """With nothing on the lines that have no cell, or a comment. Those are added to `comments`."""
    place, line = 0, 1

    def replacement(match: re.Match[bytes]) -> bytes:
        nonlocal place, line
        place, line = match.end(), line + raw.count(b"\n", place, match.end())
        if is_comment(text := match[0][1:].decode()):
            comments[line] = text
        return match[0] if "#" in text and line not in comments else b"\n"

    return _NO_ROW.sub(replacement, raw)


def _parsed(
    raw: bytes,
    start: int,
    delimiter: str,
    width: int,
    kinds: dict[int, Any],
    marks: dict[int, str],
    **options: Any,
) -> Any:
    """A data frame, with floats in the columns that have a decimal mark; or None."""
    import pandas as pd

    mark = next(iter(marks.values()), ".")
    floats = [i for i, own in marks.items() if own == mark]
    if tuple(map(int, pd.__version__.split(".")[:2])) < _ROUNDS_RIGHTLY:
        options["float_precision"] = "round_trip"
    (stream := io.BytesIO(raw)).seek(start)
    try:
        return pd.read_csv(
            stream,
            sep=r"\s+" if delimiter == " " else delimiter,
            names=range(width),
            dtype=dict.fromkeys(range(width), object) | kinds | dict.fromkeys(floats, float),
            decimal=mark,
            keep_default_na=False,
            na_values={i: ["", "NA"] for i in floats},
            skipinitialspace=True,
            **options,
        )
    except ValueError:
        return None


def _held(series: Any) -> Any:
    if series.dtype == "category":
        return Cells.of_codes(series.cat.categories, series.cat.codes.to_numpy())
    return series.to_numpy()


def _as_text(parsed: Any, index: int) -> Any:
    return parsed({}, {}, usecols=[index])[index].to_numpy()


def _proved_mark(column: Column, convention: Convention) -> str | None:
    """The decimal mark of a column of many bare numbers, if its head leaves no doubt of it."""
    text = " ".join(cell for cell in column.sample if not is_missing(cell))
    for mark in convention.decimal or ".," if len({*column.sample}) > _FEW_TEXTS else "":
        is_bare = re.fullmatch(rf"[-\d eE+{mark}]+", text) and not re.search(r"\+( |$)|\d-", text)
        is_proved = re.search(rf"\{mark}(\d{{1,2}}|\d{{4,}})\b", text)
        if is_bare and (
            convention.decimal or is_proved or (mark == "." and not convention.continental)
        ):
            return mark
    return None
