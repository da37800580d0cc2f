"""The cells of an xlsx workbook."""

import io
import re
import warnings
import zipfile
from typing import Any
from xml.etree import ElementTree

from jaxlife._core.errors import InputError, optional_import, suggestion
from jaxlife.files.reading.cells.numerals import Typed
from jaxlife.files.reading.grids.columns import Kind, kind_of, text_of
from jaxlife.files.reading.grids.sources import MAX_BYTES, MAX_CELLS, Row, check_size, plainer

MAX_UNPACKED_BYTES = 5 * MAX_BYTES
_HIDDEN_ROW = re.compile(rb'<(?:\w+:)?row\b(?=[^>]*\bhidden="(?:1|true)")[^>]*\br="(\d+)"')
# Programs that cannot calculate store 0 for each formula, and ask the next one to recalculate.
_NOT_CALCULATED = re.compile(rb'fullCalcOnLoad="(?:1|true)"')


def workbook_rows(raw: bytes, sheet: str | None) -> tuple[list[Row], str, set[int]]:
    """Of the named sheet, or the only one that has numbers: its rows, name and hidden rows."""
    optional_import("openpyxl", "Reading an xlsx workbook", "openpyxl")
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive, warnings.catch_warnings():
            # Threads share the filters, so this one must be harmless if it outlives the block.
            warnings.filterwarnings("ignore", module="openpyxl")
            unpacked = sum(member.file_size for member in archive.infolist())
            check_size("The workbook, unpacked,", unpacked, MAX_UNPACKED_BYTES)
            sheets = _sheets(
                raw, sheet, bool(_NOT_CALCULATED.search(archive.read("xl/workbook.xml")))
            )
            if (name := _the_one(sheets)) is None:
                return [], "", set()
            hidden = set(map(int, _HIDDEN_ROW.findall(archive.read(_path_of(archive, name)))))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise.
        raise InputError(f"The file is damaged, or is not an xlsx workbook ({error}).") from error
    return sheets[name], name, hidden


def _the_one(sheets: dict[str, list[Row]]) -> str | None:
    def has_data(rows: list[Row]) -> bool:
        return any(isinstance(c, Typed) for row in rows for c in row.cells) or sum(
            kind_of(c) != Kind.TEXT for row in rows[:50] for c in row.cells if c
        ) > len(rows[:50])

    candidates = [n for n, rows in sheets.items() if has_data(rows)] or [
        n for n, rows in sheets.items() if rows
    ]
    if len(candidates) > 1:
        raise InputError(
            f"Several sheets have data: {', '.join(candidates)}. Choose one with --sheet."
        )
    return candidates[0] if candidates else None


def _path_of(archive: zipfile.ZipFile, name: str) -> str:
    book, links = (
        ElementTree.fromstring(archive.read(f"xl/{part}"))
        for part in ("workbook.xml", "_rels/workbook.xml.rels")
    )
    sheet = next(element for element in book.iterfind(".//{*}sheet") if element.get("name") == name)
    identity = next(value for key, value in sheet.items() if key.endswith("}id"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == identity)
    return target[1:] if target.startswith("/") else f"xl/{target}"


def _sheets(raw: bytes, wanted: str | None, zero_is_no_value: bool) -> dict[str, list[Row]]:
    import openpyxl

    values, formulas = (
        openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=flag)
        for flag in (True, False)
    )
    names = [sheet.title for sheet in values.worksheets]
    if wanted is None:
        chosen = [name for name in names if values[name].sheet_state == "visible"]
    elif not (chosen := [n for n in names if n.strip().casefold() == wanted.strip().casefold()]):
        raise InputError(f"There is no sheet {wanted!r}.{suggestion(wanted, names)}")
    sheets: dict[str, list[Row]] = {name: [] for name in chosen}
    budget = MAX_CELLS
    for name, rows in sheets.items():
        pair = values[name], formulas[name]
        for sheet in pair:
            # Some programs record the wrong extent, which would cut the data short.
            sheet.reset_dimensions()
        for line, both in enumerate(zip(*(sheet.iter_rows() for sheet in pair), strict=True), 1):
            if (budget := budget - len(both[0])) < 0:
                raise InputError(f"The workbook is over the limit of {MAX_CELLS:,} cells.")
            cells = [
                _cell(shown, written, zero_is_no_value)
                for shown, written in zip(*both, strict=True)
            ]
            if any(cells):
                rows.append(Row(line, cells))
    return sheets


def _cell(shown: Any, written: Any, zero_is_no_value: bool) -> str:
    value = shown.value
    if written.data_type == "f":
        gave_empty_text = value is None and shown.data_type == "str"
        # As a date or a duration, the placeholder comes back as midnight or no time at all.
        is_zero = str(value) in ("0", "0.0", "00:00:00", "0:00:00")
        if (value is None and not gave_empty_text) or (zero_is_no_value and is_zero):
            return "=" + str(getattr(written.value, "text", written.value)).removeprefix("=")
    if isinstance(value, int | float) and not isinstance(value, bool):
        # A format such as 0"+" shows a mark of censoring that is not in the value.
        is_marked = re.search(r'[0#l](_.| )*["\\ ]*\+', shown.number_format or "")
        return f"{text_of(value)}+" if is_marked else text_of(value)
    return "" if value is None else plainer(str(value)).strip()
