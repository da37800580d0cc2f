"""Numbers as people write them. A column is read by one convention, or not at all."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife._core.errors import InputError

MISSING = {
    "",
    "\u2013",
    "\u2014",
    "na",
    "n/a",
    "#n/a",
    "nan",
    "nat",
    "null",
    "none",
    "<na>",
    ".",
    "-",
    "--",
    "?",
}
_INFINITE = frozenset(("inf", "+inf", "infinity", "+infinity", "\u221e"))
_SPACES = "\u00a0\u202f\u2009 '\u2019"
_NUMBER = re.compile(
    rf"(?P<before>[<>]?)\s*(?P<sign>[-+\u2212]?)(?P<digits>(?:\d{{1,3}}(?:[{_SPACES}]\d{{3}})+|\d|[.,]\d)[\d.,]*)"
    r"(?P<exponent>[eE][-+]?\d+)?\s*(?P<after>\+?)"
)
# By decimal mark.
_FORMS = {
    ".": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:,\d{3})+)(?:\.\d*)?"),
    ",": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:\.\d{3})+)(?:,\d+)?"),
}


class Numerals(NamedTuple):
    values: Host  # NaN where missing
    above: Host  # written as 12+ or >12
    below: Host  # written as <12


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) or cell.casefold() in _INFINITE


def is_missing(cell: str) -> bool:
    return cell.casefold() in MISSING


class Typed(str):
    """A number from a workbook or a data frame, where its decimal mark is not in doubt."""


class CellError(InputError):
    """A fault in the text of a cell. Whoever has the column says on which line it stands."""

    def __init__(self, index: int, problem: str) -> None:
        super().__init__(problem)
        self.index = index


class Convention(NamedTuple):
    decimal: str | None = None
    continental: bool = False  # the file is of a kind in which 1.234 may be over a thousand


def numerals(cells: Sequence[str], convention: Convention) -> Numerals:
    above, below = np.zeros((2, len(cells)), bool)
    values, matches = np.full(len(cells), np.nan), {}
    is_plain = convention.decimal != "," and not convention.continental
    for index, cell in enumerate(cells):
        if (
            isinstance(cell, Typed)
            or cell.casefold() in _INFINITE
            or (is_plain and cell.isdecimal())
        ):
            values[index] = float(cell.replace("\u221e", "inf"))
        elif match := _NUMBER.fullmatch(cell):
            matches[index] = match
        elif not is_missing(cell):
            raise CellError(index, f"{cell[:40]!r} is not a number.")
    unspaced = str.maketrans("", "", _SPACES)
    digits = {index: match["digits"].translate(unspaced) for index, match in matches.items()}
    mark = convention.decimal or _decimal_mark(digits, cells, convention.continental)
    plainly = str.maketrans({",": None} if mark == "." else {".": None, ",": "."})
    for index, match in matches.items():
        if not _FORMS[mark].fullmatch(digits[index]):
            if not any(form.fullmatch(digits[index]) for form in _FORMS.values()):
                raise CellError(index, f"{cells[index][:40]!r} is not a number.")
            raise CellError(
                index, f"{cells[index]!r} does not have the column's decimal mark, {mark!r}."
            )
        size = float(digits[index].translate(plainly) + (match["exponent"] or ""))
        values[index] = -size if match["sign"] in ("-", "\u2212") else size
        above[index] = match["before"] == ">" or bool(match["after"])
        below[index] = match["before"] == "<"
    return Numerals(values, above, below)


def _decimal_mark(digits: dict[int, str], cells: Sequence[str], continental: bool) -> str:
    marked = {index: text for index, text in digits.items() if not text.isdigit()}
    readings = {
        index: [m for m, form in _FORMS.items() if form.fullmatch(text)]
        for index, text in marked.items()
    }
    proofs = [marks[0] for marks in readings.values() if len(marks) == 1]
    mark = max(".,", key=proofs.count)
    doubtful = [index for index, marks in readings.items() if len(marks) == 2]
    if not proofs and not continental:
        doubtful = [index for index in doubtful if "," in marked[index]]
    elif proofs:
        # Beside 12.5, 1,234 may be a slip of the finger. Beside 1,234.5 it is not.
        other = ",."[mark == ","]
        grouped = any(other in marked[i] for i, marks in readings.items() if marks == [mark])
        doubtful = [] if grouped else [index for index in doubtful if other in marked[index]]
    if doubtful:
        raise CellError(
            doubtful[0],
            f"{cells[doubtful[0]]!r} is ambiguous: the mark may be decimal, or separate thousands. "
            "Say which is the decimal mark with --decimal . or --decimal ,",
        )
    return mark
