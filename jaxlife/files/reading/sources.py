"""From a path or a stream to text, or to the cells of a workbook."""

import codecs
import io
import os
import sys
import warnings
import zipfile
from typing import IO, Any, NamedTuple, TypeAlias

from jaxlife._core.errors import InputError, suggestion
from jaxlife._core.writing import user_path

Source: TypeAlias = str | os.PathLike[str] | IO[Any]

MAX_BYTES = 100_000_000
MAX_UNPACKED_BYTES = 5 * MAX_BYTES
_MAX_CELLS = 20_000_000

# The longer marks come first: that of UTF-32 begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 936, 949, 950)]
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file",
    b"\x1f\x8b": "compressed",
    b"%PDF": "a PDF",
    b"PAR1": "a Parquet file",
}


class Row(NamedTuple):
    line: int
    cells: list[str]


class Typed(str):
    """A number from a workbook, where its decimal mark is not in doubt."""


def content(source: Source) -> tuple[str, bytes | str]:
    """The source's name, and all that it holds."""
    if isinstance(source, str) and source == "-":
        name, held = "standard input", getattr(sys.stdin, "buffer", sys.stdin).read(MAX_BYTES + 1)
    elif isinstance(source, str | os.PathLike):
        name, path = os.fspath(source), user_path(source)
        if path.is_dir():
            raise InputError(f"{name} is a folder, not a file.")
        with path.open("rb") as stream:
            _check_size(name, os.fstat(stream.fileno()).st_size)
            held = stream.read(MAX_BYTES + 1)
    elif hasattr(source, "read"):
        name, held = "the stream", source.read(MAX_BYTES + 1)
    else:
        raise InputError(f"Expected a path or an open file; got {type(source).__name__}.")
    _check_size(name, len(held))
    return name, held


def _check_size(name: str, size: int, limit: int = MAX_BYTES) -> None:
    if size > limit:
        raise InputError(
            f"{name} is over the limit of {limit // 10**6} MB. Pass arrays to Lifetimes instead."
        )


def decoded(raw: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """The text, and a note if its encoding had to be guessed."""
    for start, what in _OTHER_FORMATS.items():
        if raw.startswith(start):
            raise InputError(f"The file is {what}. Save it as CSV or xlsx.")
    encoding = encoding or next(
        (name for mark, name in _MARKS.items() if raw.startswith(mark)), None
    )
    if encoding is None and 4 * raw[:1000].count(0) > len(raw[:1000]):
        encoding = "utf-16-le" if raw[1:1000:2].count(0) > raw[:1000:2].count(0) else "utf-16-be"
    notes = []
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}.") from None
    except UnicodeError as error:
        if encoding:
            raise InputError(f"The file is not valid {encoding}: {error}.") from None
        encoding = _code_page(raw)
        text, notes = raw.decode(encoding, "replace"), [f"The text was taken to be {encoding}."]
    if "\0" in text.rstrip("\0"):
        raise InputError("The file is not text. Save it as CSV or xlsx.")
    return text, notes


def _code_page(raw: bytes) -> str:
    """Digits are the same in all of them, so a wrong guess can garble only names."""
    from charset_normalizer import from_bytes

    # A few accents are too little to go on, and Western European is by far the commonest.
    if not any(min(run) > 127 for run in zip(raw[:100_000], raw[1:], raw[2:], strict=False)):
        return "cp1252"
    words = b"\n".join(line for line in raw[:100_000].splitlines() if not line.isascii())
    best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def is_workbook(held: bytes | str) -> bool:
    return isinstance(held, bytes) and held.startswith(b"PK\x03\x04")


def workbook_rows(raw: bytes, sheet: str | None) -> tuple[list[Row], list[str]]:
    """The rows of the named sheet, or of the only one that has numbers."""
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        _check_size("The workbook, unpacked,", unpacked, MAX_UNPACKED_BYTES)
        with warnings.catch_warnings():
            # Threads share the filters, so this one must be harmless if it outlives the block.
            warnings.filterwarnings("ignore", module="openpyxl")
            sheets = _sheets(raw, sheet)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise.
        raise InputError(f"The file is damaged, or is not an xlsx workbook ({error}).") from error
    with_numbers = [
        name
        for name, rows in sheets.items()
        if any(isinstance(c, Typed) for row in rows for c in row.cells)
    ]
    candidates = with_numbers or [name for name, rows in sheets.items() if rows]
    if len(candidates) > 1:
        raise InputError(
            f"Several sheets have data: {', '.join(candidates)}. Choose one with --sheet."
        )
    return (sheets[candidates[0]], [f"The sheet is {candidates[0]!r}."]) if candidates else ([], [])


def _sheets(raw: bytes, wanted: str | None) -> dict[str, list[Row]]:
    import openpyxl

    values, formulas = (
        openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=flag)
        for flag in (True, False)
    )
    names = [sheet.title for sheet in values.worksheets]
    if wanted is None:
        chosen = [name for name in names if values[name].sheet_state == "visible"]
    elif not (
        chosen := [name for name in names if name.strip().casefold() == wanted.strip().casefold()]
    ):
        raise InputError(f"There is no sheet {wanted!r}.{suggestion(wanted, names)}")
    sheets: dict[str, list[Row]] = {name: [] for name in chosen}
    budget = _MAX_CELLS
    for name, rows in sheets.items():
        pair = values[name], formulas[name]
        for sheet in pair:
            # Some programs record the wrong extent, which would cut the data short.
            sheet.reset_dimensions()
        for line, (shown, written) in enumerate(
            zip(*(s.iter_rows(values_only=True) for s in pair), strict=True), 1
        ):
            if (budget := budget - len(shown)) < 0:
                raise InputError(f"The workbook is over the limit of {_MAX_CELLS:,} cells.")
            # A formula that was never calculated has no value, and must not pass for a blank.
            cells = [_cell(w if v is None else v) for v, w in zip(shown, written, strict=True)]
            if any(cells):
                rows.append(Row(line, cells))
    return sheets


def _cell(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Typed(repr(value).removesuffix(".0"))
    return "" if value is None else str(value).strip()
