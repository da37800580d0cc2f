"""Dates as people write them. The order of day and month is proved or asked for."""

import datetime
import re
from collections.abc import Sequence

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife.files.reading.cells.numerals import CellError, is_missing
from jaxlife.files.reading.cells.quantities import SECONDS
from jaxlife.files.reading.cells.vocabulary import simplified

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_DATE = re.compile(
    rf"(?P<first>\d{{1,4}}|(?i:{'|'.join(_MONTHS)})[a-zA-Z]*)(?:st|nd|rd|th)?(?P<mark>[-/. ]) ?"
    r"(?P<second>\d{1,2}|[^\W\d]{3,9})"
    r"(?:st|nd|rd|th)?[-/., ] ?(?P<third>\d{1,4})"
    r"(?:[ T,]+(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second_>\d\d(?:\.\d+)?))?"
    r" ?(?P<half>[AaPp][Mm])?)?"
)
# Spreadsheets make such things of numbers and of months. They are dates, but too vague to use.
_PART_OF_A_DATE = re.compile(
    rf"(?:\d{{1,2}}[-/ ])?(?:{'|'.join(_MONTHS)})[a-z]*(?:[-/ ]\d{{2,4}})?"
    r"|(?:19|20)\d\d[-/][01]\d|[01]?\d/(?:19|20)\d\d",
    re.IGNORECASE,
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d.*)?|(?:19|20)\d\d[01]\d[0-3]\d")
_ZONE = re.compile(r":\d\d(?:[.,]\d+)? ?(?:Z|UTC|[-+]\d\d(?::?\d\d)?)$")
_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
# As in POSIX, a year of two digits from this on is in the 1900s.
_CENTURY_TURNS = 69
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", re.IGNORECASE)
# As SAS writes 15Jan2020, and as dates are written in Chinese and Japanese.
_JOINED = re.compile(r"^(\d\d?)([A-Za-z]{3})(\d{2,4})$|^(\d{4})\u5e74(\d+)\u6708(\d+)\u65e5")
_YEARS = range(1900, 2100)
# Spreadsheets count days from the end of 1899. These are from 1954 to 2064.
_SERIALS, _SERIAL_OF_THE_EPOCH = range(20_000, 60_000), 25_569
# Databases put such dates where they have none.
_PLACEHOLDER = re.compile(r"\b(1753|1899|1900|2999|9999)\b")
ORDERS = ("dmy", "mdy", "ymd")


def _usual(cell: str) -> str:
    return _JOINED.sub(lambda m: "-".join(filter(None, m.groups())), _WEEKDAY.sub("", cell))


def are_numbered_dates(name: str, cells: set[str]) -> bool:
    """Like 20240131; or, under a name that says so, years or a spreadsheet's counts of days."""
    if not all(map(str.isdecimal, cells)):
        return False
    words, values = simplified(name).split(), list(map(int, cells))
    return (
        all(len(cell) == 8 and looks_like_a_date(cell) for cell in cells)
        or (not {"year", "date"}.isdisjoint(words) and all(v in _YEARS for v in values))
        or ("date" in words and "to" not in words and all(v in _SERIALS for v in values))
    )


def looks_like_a_date(cell: str) -> bool:
    cell = _usual(cell)
    if _ISO.fullmatch(cell):
        return _in_order(cell, "ymd") is not None
    if _DATE.fullmatch(cell):
        return not re.fullmatch(r"\d{1,3}([. ]\d{3})+", cell)
    return any(map(str.isdigit, cell)) and bool(_PART_OF_A_DATE.fullmatch(cell))


def _in_order(cell: str, order: str) -> float | None:
    """Seconds since 1970; None if no date in this order. One that shows its order keeps it."""
    cell = _usual(cell)
    if cell.isdecimal() and int(cell) in _SERIALS:
        return (int(cell) - _SERIAL_OF_THE_EPOCH) * SECONDS["days"]
    if cell.isdecimal() and int(cell) in _YEARS:
        return (int(cell) - _EPOCH.year) * SECONDS["years"]
    try:
        if _ISO.fullmatch(cell):
            moment = datetime.datetime.fromisoformat(cell.removesuffix(" UTC"))
            return (moment.replace(tzinfo=moment.tzinfo or datetime.UTC) - _EPOCH).total_seconds()
        if not (match := _DATE.fullmatch(cell)):
            return None
        first, second, third = match["first"], match["second"], match["third"]
        if not first.isdigit() or len(first) == 4:
            order = "ymd" if first.isdigit() else "mdy"
        elif not second.isdigit() or match["mark"] == ".":
            order = "dmy"
        fields = dict(zip(order, (first, second, third), strict=True))
        if len(fields["y"]) not in (2, 4):
            return None
        year = int(fields["y"])
        year += 0 if year > 99 else 1900 if year >= _CENTURY_TURNS else 2000
        month = (
            int(fields["m"])
            if fields["m"].isdigit()
            else _MONTHS.index(fields["m"][:3].lower()) + 1
        )
        hour = int(match["hour"] or 0)
        if match["half"]:
            hour = hour % 12 + 12 * (match["half"].lower() == "pm")
        moment = datetime.datetime(
            year, month, int(fields["d"]), hour, int(match["minute"] or 0), tzinfo=datetime.UTC
        )
    except ValueError:
        return None
    return (moment - _EPOCH).total_seconds() + float(match["second_"] or 0)


def zone_of(cell: str) -> float | None:
    """Its seconds east of Greenwich, if it says."""
    if not _ZONE.search(cell):
        return None
    offset = datetime.datetime.fromisoformat(_usual(cell).replace(" UTC", "Z")).utcoffset()
    return None if offset is None else offset.total_seconds()


def moments(cells: Sequence[str], order: str | None) -> Host:
    """Seconds since 1970, and NaN where missing. All the cells are read in one order."""
    given = [(index, cell) for index, cell in enumerate(cells) if not is_missing(cell)]
    for index, cell in given:
        if _PLACEHOLDER.search(cell.split(":")[0]):
            raise CellError(index, f"{cell[:40]!r} looks like a stand-in for a missing date.")
    # The year comes first in two digits too seldom to count against the others.
    readings = [
        [_in_order(cell, each) for _, cell in given] for each in ([order] if order else ORDERS[:2])
    ]
    best = min(readings, key=lambda reading: reading.count(None))
    if None in best:
        index, cell = given[best.index(None)]
        raise CellError(
            index, f"{cell[:40]!r} is not a whole date in a known form and the order of the rest."
        )
    if None not in readings[-1] and None not in readings[0] and readings[0] != readings[-1]:
        index, cell = next(pair for pair, a, b in zip(given, *readings, strict=True) if a != b)
        raise CellError(
            index,
            f"the date {cell!r} is ambiguous. Pass --date-order dmy if the day comes first, "
            "or mdy.",
        )
    zoned = [bool(_ZONE.search(cell)) for _, cell in given]
    if any(zoned) and not all(zoned):
        index, cell = given[zoned.index(False)]
        raise CellError(index, f"{cell[:40]!r} has no time zone, and others have. Give all one.")
    found = np.full(len(cells), np.nan)
    found[[index for index, _ in given]] = best
    return found
