"""From columns with roles to the rows of lifetime data."""

from typing import NamedTuple

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife._core.errors import InputError
from jaxlife.data.lifetimes import Lifetimes, RowError
from jaxlife.files.reading.audit import refuse_a_total
from jaxlife.files.reading.cells import vocabulary
from jaxlife.files.reading.cells.vocabulary import Outcome
from jaxlife.files.reading.grids.columns import Column, Grid, LineError
from jaxlife.files.reading.roles import Roles
from jaxlife.files.reading.statuses import outcomes
from jaxlife.files.reading.times import Clock, Times, between_dates, times_in


class Assembled(NamedTuple):
    data: Lifetimes
    source_rows: Host  # of the grid, for each row of the data
    left_out: Host  # rows of the grid that have no time
    event_reading: str
    event_doubt: str
    unit: str | None


def assembled(grid: Grid, roles: Roles, failed: object, left: object, clock: Clock) -> Assembled:
    chosen, reading, doubt = roles.chosen, "", ""
    if (failed is not None or left is not None) and "event" not in roles:
        raise InputError("--failed and --left-censored need an event column. Name it with --event.")
    if "start_date" not in roles and (clock.as_of is not None or clock.date_order):
        raise InputError(
            "--as-of and --date-order need dates. Name them with --start-date and --end-date."
        )
    timed = [
        role for role in ("time", "lower", "upper", "entry", "truncated_above") if role in roles
    ]
    timed += ["suspensions"] * ("suspensions" in roles and "failures" not in roles)
    found = dict(
        zip(timed, times_in(grid, [chosen[role] for role in timed], clock.unit), strict=True)
    )
    times = _times(grid, roles, found, clock)
    kept = ~np.isnan(times.lower)
    if "event" in roles:
        column, is_one_time = chosen["event"], "lower" not in roles and not roles.has_classes
        events, reading = outcomes(grid, column, kept, failed, left)
        _refuse_lost_survivors(grid, column, events, kept)
        events = np.where(kept, events, -1)
        if failed is None and "surviv" in column.name.casefold() and column.codes <= {*"01"}:
            doubt = "If 1 means that the unit survived, pass --failed 0, and if not, --failed 1."
        if not is_one_time and column.codes.isdisjoint(vocabulary.SUSPENSIONS):
            events, doubt = _beside_intervals(times, events, column, doubt)
        times = _with_events(grid, times, events, is_one_time)
    entry = _bare(grid, "entry", found["entry"]) if "entry" in roles else None
    limit = None
    if "truncated_above" in roles:
        limit = _bare(grid, "truncated_above", found["truncated_above"])
        limit = np.where(np.isnan(limit), np.inf, limit)
    weight = _counts(grid, "weight", roles) if "weight" in roles else None
    parts = _parts(grid, roles, times, weight, found.get("suspensions"))
    rows, lower, upper, weights = _joined(parts)
    if not rows.size:
        raise InputError("The data are empty: no row has a time.")
    try:
        entry, limit = (None if column is None else column[rows] for column in (entry, limit))
        data = Lifetimes.intervals(lower, upper, entry, weights, truncated_above=limit)
    except RowError as error:
        raise _located(grid, roles, error, rows) from None
    if "suspensions" in found:
        kept |= ~np.isnan(found["suspensions"].lower)
    return Assembled(data, rows, np.flatnonzero(~kept), reading, doubt, times.unit)


def _located(grid: Grid, roles: Roles, error: RowError, rows: Host) -> LineError:
    """`rows` are those of the grid, for each row of the data."""

    def reworded(reason: str) -> str:
        advice = "write <t, or give lower 0 and upper t"
        reason = reason.replace("Lifetimes.intervals with lower 0 and upper t", advice)
        entry = roles.chosen.get("entry")
        if (
            entry
            and "entry" in reason
            and "entry" not in roles.given
            and "trun" in str(entry).lower()
        ):
            reason += (
                f" If units were seen only because they failed by the time in column {entry}, pass "
                f"--truncated-above {entry.handle}."
            )
        return reason

    found = grid.fault(rows[error.alike], reworded(error.reason))
    found.problem = lambda place: reworded(error.wording(int(error.alike[place])))
    return found


def _bare(grid: Grid, role: str, times: Times) -> Host:
    grid.refuse(times.lower < times.upper, f"{role} cannot have a mark of censoring.")
    return times.lower


def _counts(grid: Grid, role: str, roles: Roles) -> Host:
    return _bare(grid, role, times_in(grid, [roles.chosen[role]], None)[0])


def _times(grid: Grid, roles: Roles, found: dict[str, Times], clock: Clock) -> Times:
    if "start_date" in roles:
        return between_dates(grid, roles.chosen["start_date"], roles.chosen["end_date"], clock)
    if "lower" in roles:
        lower, upper = (_bare(grid, end, found[end]) for end in ("lower", "upper"))
        has_time = ~np.isnan(lower) | ~np.isnan(upper)
        lower = np.where((np.isnan(lower) | (lower == -np.inf)) & has_time, 0, lower)
        return Times(
            lower, np.where(np.isnan(upper) & has_time, np.inf, upper), found["lower"].unit
        )
    times, column = found["time"], roles.chosen["time"]
    if column.floats is None and np.isnan(times.lower).any():
        # A blank or NA is a gap in the record. NaN is more often a calculation gone wrong.
        is_nan = np.array([text.casefold() in ("nan", "*") for text in column.cells.texts])
        grid.refuse(
            is_nan[column.cells.text_of_row],
            "time is NaN. Leave it blank to have the row left out.",
        )
    grid.refuse(np.isinf(times.lower), "time is infinite.")
    grid.refuse(times.lower < 0, "time is negative.")
    refuse_a_total(grid, times.lower)
    return times


def _refuse_lost_survivors(grid: Grid, column: Column, events: Host, kept: Host) -> None:
    """Where only failures have a time, leaving out the rest would make every unit a failure."""
    if kept.all() or (events[kept] == Outcome.RIGHT).any():
        return
    failures = np.unique(column.cells.text_of_row[kept])
    lost = ~kept & ~column.blank & ~np.isin(column.cells.text_of_row, failures)
    grid.refuse(
        lost,
        "this unit did not fail, and has no time. Give the time at which it was last seen running.",
    )


def _beside_intervals(times: Times, events: Host, column: Column, doubt: str) -> tuple[Host, str]:
    """A bare flag may set exact times apart from intervals, and not failures from survivors."""
    lower, upper, _ = times
    is_unflagged = events == Outcome.RIGHT
    is_closed = is_unflagged & (lower < upper) & (upper < np.inf)
    if not is_closed.any() or (lower < upper)[events == Outcome.FAILED].any():
        return events, doubt
    if (is_unflagged & (lower > 0) & (lower < upper)).any():
        return np.where(is_closed, Outcome.INTERVAL, events), doubt
    return events, (
        "So a censored row with only an upper end is a unit still running then. If it had failed "
        f"by then, pass --ignore {column.handle}."
    )


def _with_events(grid: Grid, times: Times, events: Host, is_one_time: bool) -> Times:
    lower, upper, unit = times
    is_right, is_left = events == Outcome.RIGHT, events == Outcome.LEFT
    has_failed = (events >= 0) & ~is_right
    if is_one_time:
        grid.refuse(
            has_failed & (upper == np.inf),
            "the time is marked as censored, but the event is a failure."
            if unit is None
            else "the event is a failure, but there is no end to its time.",
        )
        grid.refuse(
            events == Outcome.INTERVAL, "an interval needs two ends: see --lower and --upper."
        )
        is_right &= lower == upper
    else:
        grid.refuse(
            has_failed & (upper == np.inf), "the event is a failure, but there is no upper end."
        )
        two_times = (lower > 0) & (lower < upper) & (upper < np.inf)
        grid.refuse(
            is_right & two_times,
            "this unit is suspended, but has two times. Give only the last at which it was "
            "running.",
        )
        lower = np.where(is_right & (upper < np.inf), upper, lower)
    lower = np.where(is_left, 0, lower) if is_left.any() else lower
    return Times(lower, np.where(is_right, np.inf, upper), unit)


class _Part(NamedTuple):
    rows: Host
    lower: Host
    upper: Host
    weight: Host | None = None


def _parts(
    grid: Grid, roles: Roles, times: Times, weight: Host | None, suspended: Times | None
) -> list[_Part]:
    """A row of the grid can give failures and suspensions both."""
    kept, never = ~np.isnan(times.lower), np.broadcast_to(np.inf, len(times.lower))
    if suspended is not None:
        has_time = ~np.isnan(suspended.lower)
        if roles.chosen.keys() & {"weight", "entry", "truncated_above", "by"}:
            grid.refuse(
                kept & has_time,
                "this row has both a failure and a suspension, so its other cells could be of "
                "either.",
            )
        return [
            _Part(np.flatnonzero(kept), *times[:2], weight),
            _Part(np.flatnonzero(has_time), suspended.lower, never, weight),
        ]
    if "failures" not in roles:
        return [_Part(np.flatnonzero(kept), *times[:2], weight)]
    if "event" in roles or weight is not None:
        raise InputError(
            "--failures counts the units of each row, so it goes with no --event or --weight."
        )
    failures = np.nan_to_num(_counts(grid, "failures", roles))
    parts = [_Part(np.flatnonzero(kept & (failures != 0)), *times[:2], failures)]
    grid.refuse(
        (failures != 0) & (times.upper == np.inf), "there are failures, but the time has no end."
    )
    if "suspensions" in roles:
        counts = np.nan_to_num(_counts(grid, "suspensions", roles))
        in_a_class = (counts != 0) & (times.lower < times.upper) & (times.upper < np.inf)
        grid.refuse(
            in_a_class,
            "units were suspended somewhere in this interval. Give them a row with the time.",
        )
        parts.append(_Part(np.flatnonzero(kept & (counts != 0)), times.lower, never, counts))
    return parts


def _joined(parts: list[_Part]) -> _Part:
    """The rows that each part keeps."""
    if len(parts) == 1 and len(parts[0].rows) == len(parts[0].lower):
        return parts[0]
    kept = [[part.rows, *(c[part.rows] for c in part[1:] if c is not None)] for part in parts]
    return _Part(*(np.concatenate(column) for column in zip(*kept, strict=True)))
