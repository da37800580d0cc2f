"""Numbers with more to them: a unit, the fields of a duration, or the two ends of a class."""

import operator
import re
from typing import NamedTuple

from jaxlife.files.reading.cells.numerals import is_number

_DAY = 86_400.0
SECONDS = {
    "milliseconds": 1e-3,
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": _DAY,
    "weeks": 7 * _DAY,
    "months": 365.25 / 12 * _DAY,
    "years": 365.25 * _DAY,
}
_SPELLINGS = {
    "milliseconds": "ms msec",
    "seconds": "s sec secs",
    "minutes": "min mins",
    "hours": "h hr hrs std",
    "days": "d",
    "weeks": "wk wks",
    "months": "mo mos mth mths",
    "years": "y yr yrs",
}
_UNITS = {s: unit for unit, short in _SPELLINGS.items() for s in (*short.split(), unit, unit[:-1])}

_DIGITS = r"(?:\d{1,3}(?:[ \u00a0']\d{3})+|\d|[.,]\d)[\d.,]*"
_WITH_UNIT = re.compile(
    rf"([<>]?\s*{_DIGITS}(?:[eE][-+]?\d+)?\+?)\s*((?:[^\W\d]|[%\u00b0])[^\s\d+]{{0,11}}?)\.?(\+?)"
)
_CLOCK = re.compile(r"(?:(\d+) days?,? \+?)?(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")
_FIELD = re.compile(r"(\d+(?:\.\d+)?)\s*([A-Za-z]+),?\s*")
_ISO = re.compile(r"P(?:(\d+)D)?T?(?:(\d+)H)?(?:(?<=[TH])(\d+)M)?(?:([\d.]+)S)?")
_RANGE = re.compile(
    rf"[(\[]?\s*({_DIGITS})\s*(?:(?:[-\u2013\u2014]|to|bis)\s*<?|(?:<=?|\u2264)\s*[tx]\s*(?:<=?|\u2264))\s*({_DIGITS}|inf)\s*[)\]]?"
    rf"|[(\[]\s*([\d.]+)\s*[,;]\s*([\d.]+|inf)\s*[)\]]",
    re.IGNORECASE,
)
_OPEN_ABOVE = re.compile(
    rf"(?:>=?|\u2265|over|above|more than)\s*({_DIGITS})|({_DIGITS})\s*(?:\+|-|or more|and over)",
    re.IGNORECASE,
)
_OPEN_BELOW = re.compile(
    rf"(?:<=?|\u2264|under|below|less than|up to)\s*({_DIGITS})", re.IGNORECASE
)


def time_unit(word: str) -> str | None:
    """Its full name, if it is a unit of time."""
    return _UNITS.get(word.casefold().rstrip("."))


def number_and_unit(cell: str) -> tuple[str, str] | None:
    """The number keeps any mark of censoring."""
    match = _WITH_UNIT.fullmatch(cell)
    if not match or is_number(cell):
        return None
    return match[1] + match[3], time_unit(match[2]) or match[2].casefold().removesuffix("s")


class Duration(NamedTuple):
    seconds: float
    largest_unit: str | None  # None for 12:30, which may be hours or minutes. It is taken as hours.


def duration(cell: str) -> Duration | None:
    """Of several fields: 1:30:00, 2 days 04:00:00, 1h 30min or PT1H30M."""
    if match := _CLOCK.fullmatch(cell):
        unit = "days" if match[1] else "hours" if match[4] else None
    elif len(cell) > 2 and (match := _ISO.fullmatch(cell)):
        unit = "days" if match[1] else "hours"
    else:
        fields = [
            (float(number), time_unit("min" if word == "m" else word))
            for number, word in _FIELD.findall(cell)
        ]
        known = [(number, unit) for number, unit in fields if unit]
        if len(known) < max(len(fields), 2) or _FIELD.sub("", cell):
            return None
        return Duration(sum(number * SECONDS[unit] for number, unit in known), known[0][1])
    parts = (float((part or "0").replace(",", ".")) for part in match.groups())
    return Duration(sum(map(operator.mul, parts, (_DAY, 3600, 60, 1))), unit)


def class_ends(cell: str, may_be_open: bool = True) -> tuple[str, str] | None:
    """Of 0-100, [0, 100), over 400 and the like. A unit may follow."""
    for text in (cell, re.sub(r"\s*[^\W\d]+\.?$", "", cell)):
        if match := _RANGE.fullmatch(text):
            return match[1] or match[3], match[2] or match[4]
        if may_be_open and (match := _OPEN_ABOVE.fullmatch(text)):
            return match[1] or match[2], "inf"
        if may_be_open and (match := _OPEN_BELOW.fullmatch(text)):
            return "0", match[1]
    return None
