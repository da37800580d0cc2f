"""The body of a large, clean table, a column at a time. Its head is read as any small file is."""

import codecs
import dataclasses
import re

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife.files.reading.cells.numerals import Convention, is_missing
from jaxlife.files.reading.grids import fields
from jaxlife.files.reading.grids.columns import Column, Grid, Kind
from jaxlife.files.reading.grids.sources import decoded
from jaxlife.files.reading.grids.splitting import split

LARGE = 1_000_000  # bytes
HEAD = 30_000
_PIECE = 250_000  # small enough for its working arrays to stay in the processor's cache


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
    has_comments = b"#" in raw and raw.find(b"\n#", len(head_of(raw)) - 1) >= 0
    if has_comments or max(known) >= width or not delimiter.isascii():
        return None
    start = len(raw[:HEAD]) - len(raw[:HEAD].split(b"\n", first - 1)[-1])
    marks = [_proved_mark(known[i], head.convention) if i in known else None for i in range(width)]
    if (arrays := _arrays(raw, range(start, end), count, delimiter, marks)) is None:
        return None
    columns = [Column(i + 1, known[i].name if i in known else "", a) for i, a in enumerate(arrays)]
    kept = [c for c in columns if c.position - 1 in known or c.kind != Kind.EMPTY]
    return dataclasses.replace(head, columns=kept, lines=range(first, first + count))


def _arrays(
    raw: bytes, body: range, count: int, delimiter: str, marks: list[str | None]
) -> list[Host] | None:
    """Floats for a column with a decimal mark, if all its cells are numbers; else its bytes."""
    arrays = [np.zeros(count, float if mark else "S8") for mark in marks]
    start, row = body.start, 0
    while start < body.stop:
        end = raw.find(b"\n", start + _PIECE, body.stop) % (body.stop + 1)
        if (pieces := fields.cut(raw[start:end] + b"\n", delimiter, len(marks))) is None:
            return None
        for i, (cells, mark) in enumerate(zip(pieces, marks, strict=True)):
            if (piece := fields.as_floats(cells, mark) if mark else cells) is None:
                return _arrays(raw, body, count, delimiter, [*marks[:i], None, *marks[i + 1 :]])
            if piece.itemsize > arrays[i].itemsize:
                arrays[i] = arrays[i].astype(piece.dtype)
            arrays[i][row : row + len(piece)] = piece
        start, row = end + 1, row + len(pieces[0])
    return arrays


def _proved_mark(column: Column, convention: Convention) -> str | None:
    """The decimal mark of a column of bare numbers, if its head leaves no doubt of it."""
    if column.role == "label":
        return None  # It is unlikely to be used, and can still be read from its text.
    text = " ".join(cell for cell in column.sample if not is_missing(cell))
    for mark in convention.decimal or ".,":
        is_bare = re.fullmatch(rf"[-\d eE+{mark}]+", text) and not re.search(r"\+( |$)|\d-", text)
        is_proved = re.search(rf"\{mark}(\d{{1,2}}|\d{{4,}})\b", text)
        if is_bare and (
            convention.decimal or is_proved or (mark == "." and not convention.continental)
        ):
            return mark
    return None
