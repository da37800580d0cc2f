"""The body of a large, clean table, by NumPy's parser. Its head is read as any small file is."""

import codecs
import dataclasses
import io
import re
from typing import Any

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife.files.reading.cells.numerals import Convention, is_missing
from jaxlife.files.reading.grids.columns import Column, Grid, Kind
from jaxlife.files.reading.grids.sources import decoded
from jaxlife.files.reading.grids.splitting import split

LARGE = 1_000_000  # bytes
HEAD = 100_000
_WIDEST_CELL = 256


def as_utf8(held: bytes | str, encoding: str | None) -> tuple[bytes, list[str]]:
    """With line feeds alone at the ends of lines, and a note if the encoding was guessed."""
    notes: list[str] = []
    if isinstance(held, bytes) and (encoding or not held.isascii() or b"\0" in held):
        held, notes = decoded(held, encoding)
    raw = held.encode("utf-8", "replace") if isinstance(held, str) else held
    raw = raw.removeprefix(codecs.BOM_UTF8)
    return raw.replace(b"\r\n", b"\n") if b"\r" in raw[:HEAD] else raw, notes


def head_of(raw: bytes) -> str:
    return raw[: raw.rfind(b"\n", 0, HEAD) + 1].decode("utf-8", "replace")


def whole_grid(raw: bytes, head: Grid, delimiter: str) -> Grid | None:
    """None unless every line after the header is one row of the same width."""
    first, end = head.lines[0], len(raw)
    if head.is_pooled or head.noun != "line" or head.lines[-1] - first != len(head.lines) - 1:
        return None
    while raw[end - 1 : end].isspace():
        end -= 1
    count = raw.count(b"\n", 0, end) + 2 - first
    line = raw[:HEAD].split(b"\n")[first - 1].decode("utf-8", "replace")
    width = len(split(line, delimiter, None, True).rows[0].cells)
    known = {column.position - 1: column for column in head.columns}
    if b"\n#" in raw[len(head_of(raw)) - 1 :] or max(known) >= width:
        return None
    sizes = [
        max((len(c.encode()) for c in known[i].sample), default=0) if i in known else 0
        for i in range(width)
    ]
    marks = [_proved_mark(known[i], head.convention) if i in known else None for i in range(width)]
    # Numbers are quickest read as such. Failing that they have gaps, or a word among them.
    for as_floats, spare in ((True, 8), (False, 8), (False, _WIDEST_CELL)):
        types = [
            float if as_floats and mark == "." else f"S{size + spare}"
            for mark, size in zip(marks, sizes, strict=True)
        ]
        arrays = _parsed(raw, delimiter, first - 1, types)
        if arrays is not None and len(arrays[0]) == count:
            columns = [
                Column(i + 1, known[i].name if i in known else "", _numbers(array, mark))
                for i, (array, mark) in enumerate(zip(arrays, marks, strict=True))
            ]
            kept = [c for c in columns if c.position - 1 in known or c.kind != Kind.EMPTY]
            return dataclasses.replace(head, columns=kept, lines=range(first, first + count))
    return None


def _proved_mark(column: Column, convention: Convention) -> str | None:
    """The decimal mark of a column of bare numbers, if its head leaves no doubt of it."""
    text = " ".join(cell for cell in column.sample if not is_missing(cell))
    for mark in convention.decimal or ".,":
        is_bare = re.fullmatch(rf"[-\d eE+{mark}]+", text) and not re.search(r"\+( |$)|\d-", text)
        is_proved = re.search(rf"\{mark}(\d{{1,2}}|\d{{4,}})\b", text)
        if is_bare and (
            convention.decimal or is_proved or (mark == "." and not convention.continental)
        ):
            return mark
    return None


def _parsed(raw: bytes, delimiter: str, skip: int, types: list[Any]) -> list[Host] | None:
    try:
        table = np.loadtxt(
            io.BytesIO(raw),
            [(str(i), kind) for i, kind in enumerate(types)],
            comments=None,
            delimiter=None if delimiter == " " else delimiter,
            skiprows=skip,
            encoding="latin-1",
            quotechar='"',
            ndmin=1,
        )
    except ValueError:
        return None
    arrays = [table[str(i)] for i in range(len(types))]
    # A cell that fills its field may have been cut short, and NaN here would pass for a blank.
    doubtful = (
        np.isnan(a) if a.dtype.kind == "f" else np.strings.str_len(a) == a.dtype.itemsize
        for a in arrays
    )
    return None if any(flags.any() for flags in doubtful) else arrays


def _numbers(array: Host, mark: str | None) -> Host:
    """As floats, if each cell is a bare number or a gap."""
    if (
        array.dtype.kind == "f"
        or mark is None
        or (mark == "," and (np.strings.find(array, b".") >= 0).any())
    ):
        return array
    # NumPy would read 1_0 as Python does.
    if (np.strings.find(array, b"_") >= 0).any():
        return array
    gaps = (array == b"") | (array == b"NA")
    found = np.full(len(array), np.nan)
    try:
        found[~gaps] = np.strings.replace(array[~gaps], b",", b".") if mark == "," else array[~gaps]
    except ValueError:
        return array
    return found if np.isnan(found).sum() == gaps.sum() else array
