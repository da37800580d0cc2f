"""The times in a column, whether they are numbers, durations, classes or the gaps between dates."""

import dataclasses
import datetime
import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife._core.errors import InputError, listed
from jaxlife.files.reading.cells import vocabulary
from jaxlife.files.reading.cells.dates import moments, zone_of
from jaxlife.files.reading.cells.numerals import (
    CellError,
    Convention,
    Numerals,
    is_missing,
    numerals,
)
from jaxlife.files.reading.cells.quantities import (
    SECONDS,
    class_ends,
    duration,
    number_and_unit,
    time_unit,
)
from jaxlife.files.reading.grids.columns import Column, Grid, Kind, kind_of


class Times(NamedTuple):
    """NaN in both where a row has none."""

    lower: Host
    upper: Host
    unit: str | None = None


@dataclasses.dataclass(frozen=True)
class Clock:
    """What the caller has said of times and dates."""

    unit: str | None
    as_of: str | datetime.date | None
    date_order: str | None


def times_in(grid: Grid, columns: Sequence[Column], unit: str | None) -> list[Times]:
    """Of columns that must share one unit."""
    found = [_times(grid, column, unit) for column in columns]
    if len({times.unit for times in found} - {None}) > 1:
        raise InputError(
            f"Columns {listed(map(str, columns))} are in different units. Choose one with --unit."
        )
    return found


def _times(grid: Grid, column: Column, unit: str | None) -> Times:
    if column.kind == Kind.RANGE:
        return _converted(_classes(grid, column), column, unit)
    if column.kind == Kind.DURATION:
        return _durations(grid, column, unit)
    if column.kind == Kind.WITH_UNIT:
        return _with_units(grid, column, unit)
    if (floats := column.floats) is not None:
        return _converted(Times(floats, floats), column, unit)
    return _converted(
        _marked(grid, *grid.parsed([column], functools.partial(_numbers, grid.convention))[0]),
        column,
        unit,
    )


def _numbers(convention: Convention, texts: list[str]) -> Numerals:
    try:
        # Minitab's mark for an open end.
        return numerals(["" if text == "*" else text for text in texts], convention)
    except CellError as error:
        if kind_of(texts[error.index]) not in (Kind.DATE, Kind.DURATION):
            raise
        problem = "looks like a date or a clock time. A life needs two dates: see --start-date."
        raise CellError(error.index, f"{texts[error.index][:40]!r} {problem}") from None


def _marked(grid: Grid, values: Host, above: Host, below: Host) -> Times:
    grid.refuse(above & below, "the time is marked as both left and right censored.")
    grid.refuse(below & (values < 0), "time is negative.")
    return Times(np.where(below, 0, values), np.where(above, np.inf, values))


def _converted(times: Times, column: Column, unit: str | None) -> Times:
    """Bare numbers, from the unit in their column's name."""
    if unit is None:
        return times
    named = {time_unit(word) for word in vocabulary.simplified(column.name).split()} - {None}
    if len(named) != 1:
        raise InputError(
            f"--unit cannot convert column {column}, which does not say what unit it is in."
        )
    factor = SECONDS[str(named.pop())] / SECONDS[unit]
    return Times(times.lower * factor, times.upper * factor, unit)


def _with_units(grid: Grid, column: Column, unit: str | None) -> Times:
    seen: list[str] = []

    def parse(texts: list[str]) -> list[Host]:
        pairs = [("", "") if is_missing(text) else number_and_unit(text) for text in texts]
        factors = np.ones(len(texts))
        for index, pair in enumerate(pairs):
            if pair is None:
                raise CellError(
                    index, f"{texts[index][:40]!r} is not a number with a unit, as the others are."
                )
            if not (own := pair[1]):
                continue
            seen.append(own)
            if unit and own in SECONDS:
                factors[index] = SECONDS[own] / SECONDS[unit]
            elif unit or own != seen[0]:
                advice = (
                    "Choose one with --unit."
                    if {own, seen[0]} <= SECONDS.keys()
                    else "Give them all in one."
                )
                raise CellError(
                    index, f"{texts[index]!r} is in another unit than {unit or seen[0]}. {advice}"
                )
        values, above, below = numerals([pair[0] for pair in pairs if pair], grid.convention)
        return [values * factors, above, below]

    return _marked(grid, *grid.parsed([column], parse)[0])._replace(unit=unit or seen[0])


def _durations(grid: Grid, column: Column, unit: str | None) -> Times:
    largest: set[str | None] = set()

    def parse(texts: list[str]) -> list[Host]:
        seconds = np.full(len(texts), np.nan)
        for index, text in enumerate(texts):
            if is_missing(text):
                continue
            # One field alone, as in 45 min, is a duration with nothing in the others.
            if (found := duration(text) or duration(f"{text} 0 s")) is None:
                raise CellError(index, f"{text[:40]!r} is not a duration, as the others are.")
            largest.add(found.largest_unit)
            if None in largest and (unit or len(largest) > 1):
                raise CellError(
                    index, "a time like 12:30 may be in hours or in minutes. Write h:mm:ss."
                )
            seconds[index] = found.seconds
        return [seconds]

    ((seconds,),) = grid.parsed([column], parse)
    if None in largest:
        return Times(
            seconds / SECONDS["hours"], seconds / SECONDS["hours"], "the unit before the colon"
        )
    unit = unit or max(map(str, largest), key=SECONDS.__getitem__)
    return Times(seconds / SECONDS[unit], seconds / SECONDS[unit], unit)


def _classes(grid: Grid, column: Column) -> Times:
    def parse(texts: list[str]) -> list[Host]:
        ends: list[str] = []
        for index, text in enumerate(texts):
            if (pair := ("", "") if is_missing(text) else class_ends(text)) is None:
                raise CellError(index, f"{text[:40]!r} is not a range, as the others are.")
            ends += pair
        try:
            return list(numerals(ends, grid.convention).values.reshape(-1, 2).T)
        except CellError as error:
            raise CellError(error.index // 2, str(error)) from None

    lower, upper = grid.parsed([column], parse)[0]
    starts, ends = (np.unique(side[np.isfinite(side)]) for side in (lower, upper))
    gaps = (
        starts[1:] - ends[: len(starts) - 1] if len(starts) - len(ends) in (0, 1) else np.zeros(0)
    )
    if gaps.size and gaps.min() > 0 and np.allclose(gaps, gaps[0]) and gaps[0] <= 1:
        raise InputError(
            f"The classes in column {column} leave gaps, as from {ends[0]:g} to {starts[1]:g}, and "
            "where "
            "they meet depends on how the times were rounded. Give each the same end as the next "
            "one's start."
        )
    return Times(lower, upper)


def between_dates(grid: Grid, start: Column, end: Column, clock: Clock) -> Times:
    """A unit with no end is still running at `as_of`."""
    unit = clock.unit or "days"
    (began,), (ended,) = grid.parsed([start, end], lambda texts: [moments(texts, clock.date_order)])
    is_running = np.isnan(ended) & ~np.isnan(began)
    if clock.as_of is None:
        grid.refuse(
            is_running,
            f"there is no date in column {end}. If the unit is still running, give the last day of "
            "the record with --as-of.",
        )
    else:
        try:
            (last,) = moments([str(clock.as_of)], clock.date_order)
        except CellError:
            last = math.nan
        if math.isnan(last):
            raise InputError(f"--as-of must be a date such as 2024-12-31; got {clock.as_of!r}.")
        if zone_of(str(clock.as_of)) is None:
            # It is then in the zone of the latest date.
            column, dates = max(
                [(start, began), (end, ended)], key=lambda p: np.fmax.reduce(p[1], initial=-np.inf)
            )
            last -= zone_of(column.texts([int(np.nan_to_num(dates, nan=-np.inf).argmax())])[0]) or 0
        grid.refuse(
            np.fmax(ended - SECONDS["days"] + 1, began) > last,
            f"the date is after --as-of {clock.as_of}.",
        )
        ended = np.where(is_running, last, ended)
    grid.refuse(ended < began, f"the date in column {end} is before that in column {start}.")
    life = (ended - began) / SECONDS[unit]
    return Times(life, np.where(is_running, np.inf, life), unit)
