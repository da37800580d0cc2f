"""Every column that is not used must be plainly harmless, and every row must be a unit.

A column is in doubt if it could be the time, the status or the count, and that is not settled.
"""

import math
import re

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife._core.errors import InputError
from jaxlife.files.reading.cells import vocabulary
from jaxlife.files.reading.cells.quantities import time_unit
from jaxlife.files.reading.cells.vocabulary import Outcome
from jaxlife.files.reading.grids.columns import Column, Grid, Kind, kind_of
from jaxlife.files.reading.roles import MEASURES, Roles, question

# Counts of units are mostly small. Ages, temperatures and serial numbers are not.
_SMALL_COUNT = 25
# A table of frequencies that is longer than this has no two rows alike.
_SHORT_TABLE = 50
_FOOTER = 8
_FEWEST_SUMMED = 3


def audit(grid: Grid, roles: Roles) -> None:
    _refuse_summaries(grid, roles)
    _refuse_sightings(roles)
    _refuse_measurements(roles)
    _refuse_doubtful_truncation(roles)
    for column in roles.spare:
        for doubt in (_could_be_the_time, _could_be_the_count, _could_be_the_status):
            if found := doubt(column, roles):
                raise found


def _refuse_sightings(roles: Roles) -> None:
    end = roles.chosen.get("end_date")
    is_open = "event" not in roles and "end_date" not in roles.given
    if end and is_open and vocabulary.names_a_sighting(end.name):
        raise InputError(
            f"Column {end} says when units were last seen, but not which of them failed. Name a "
            f"status with --event, or pass --end-date {end.handle} if every one did."
        )


def _refuse_doubtful_truncation(roles: Roles) -> None:
    if (limit := roles.chosen.get("truncated_above")) and limit.kind == Kind.DATE:
        raise InputError(
            f"Column {limit} holds dates, but truncation is an age. Give each unit's age at that "
            f"date, or pass --ignore {limit.handle}."
        )
    # Some programs call the ends of an interval tl and tr, and others those of a window.
    upper = roles.chosen.get("upper")
    if not upper or "upper" in roles.given or vocabulary.simplified(upper.name) != "tr":
        return
    if any(c.role == "time" or c.name in ("x", "xl", "xr") for c in roles.holding(*MEASURES)):
        raise InputError(
            f"Column {upper} may be the upper end of an interval, or a truncation. Pass --lower "
            "and --upper, or --time with --entry and --truncated-above."
        )


def _refuse_measurements(roles: Roles) -> None:
    """Beside the names of units, a number may count something else, and a weight be a body's."""
    counts, labels = roles.chosen.get("weight"), [c for c in roles.named("label") if c.name]
    if not counts or "weight" in roles.given or not labels:
        return
    name = vocabulary.simplified(counts.name)
    is_heavy = name in ("weight", "wt") and min(counts.wholes or [0]) > _SMALL_COUNT
    recur = any(len(set(label.sample)) < len(label.sample) for label in labels)
    if is_heavy or (name in ("number", "num") and recur):
        raise question(counts, "may be counts of units, or something measured on each", "--weight")


def _could_be_the_time(column: Column, roles: Roles) -> InputError | None:
    units = {time_unit(code) for code in column.codes}
    if len(units) > 1 and None not in units and max(map(len, column.codes)) > 1:
        return InputError(
            f"Column {column} holds several units of time. Write each beside its number, as in "
            f"3 weeks, and pass --unit; or pass --ignore {column.handle}."
        )
    if (
        column.role in ("lower", "upper")
        and "lower" not in roles
        and column.is_numeric
        and not column.is_flag
    ):
        return question(column, "may be one end of an interval", f"--{column.role}")
    if column.kind == Kind.DATE and "start_date" in roles and "end_date" not in roles.given:
        return question(column, "holds dates too", "--end-date")
    if roles.time_is_sure or column.kind in (Kind.NUMBER, Kind.TEXT, Kind.EMPTY):
        return None
    time, dates = roles.chosen["time"], " For a start and an end, pass --start-date and --end-date."
    return InputError(
        f"The time could be in column {time}, but column {column} holds {column.kind.value}. "
        "Choose "
        f"with --time, or --ignore {column.handle}.{dates * (column.kind == Kind.DATE)}"
    )


def _could_be_the_count(column: Column, roles: Roles) -> InputError | None:
    if "weight" in roles or "failures" in roles:
        return None
    if column.name == "#" and column.position > 1 and column.wholes and not column.is_rising:
        return question(column, "may be counts of units", "--weight")
    if column.role in ("label", "covariate") and column not in roles.counts:
        return None
    # Whoever has named both columns has looked at the table.
    is_open = not {"time", "event"} <= roles.given and not column.is_row_number
    by_cells = (
        (roles.has_classes and column.is_numeric)
        or column.kind == Kind.FORMULA
        or _has_small_counts(column, roles)
    )
    if column in roles.counts or (is_open and by_cells):
        return question(
            column,
            "may be counts of units"
            if column.is_numeric
            else f"holds {column.kind.value}, which may be counts",
            "--weight",
        )
    return None


def _has_small_counts(column: Column, roles: Roles) -> bool:
    # A name with a figure or a unit in it is that of a measurement.
    if (
        not (wholes := column.wholes)
        or re.search(r"[\d(\[%]", column.name)
        or column.role in ("time", "event", "censored")
    ):
        return False
    if (
        max(wholes) < 2
        or np.median(wholes) > _SMALL_COUNT
        or (column.is_flag and "event" not in roles)
    ):
        return False
    if column.position == 1 and column.is_rising:
        return False  # the units' numbers
    # Where something is measured on every row, to a value of its own, each row is one unit.
    if any(
        c.is_numeric and not c.wholes and len(c.codes) == len(c.sample)
        for c in (*roles.named("covariate"), *roles.covariates)
    ):
        return False
    rows = list(zip(*(used.sample for used in roles.chosen.values()), strict=True))
    return len(rows) <= _SHORT_TABLE or len(set(rows)) == len(rows)


def _could_be_the_status(column: Column, roles: Roles) -> InputError | None:
    is_named = column.role in ("event", "censored")
    suspends = vocabulary.names_a_side(column.name) == Outcome.RIGHT and column.kind in MEASURES
    if suspends or (is_named and column.is_numeric and not column.is_flag):
        return InputError(
            f"Column {column} looks like censoring, but does not say which rows failed. Pass "
            f"--event, --weight, --failures or --suspensions for it, or --ignore {column.handle}."
        )
    if not roles.chosen.keys().isdisjoint({"event", "lower", "suspensions"}):
        return None
    hints = any(map(vocabulary.mentions_an_outcome, column.codes))
    by_cells = (
        column.has_few_codes
        or column.kind == Kind.FORMULA
        or (column.has_gaps and (not column.is_numeric or len(column.codes) == 1))
    )
    if column.role == "covariate" or (column.codes == {"1"} and not column.has_gaps):
        return None
    if (
        is_named
        or hints
        or column in roles.flags
        or (by_cells and (column.role != "label" or column.has_gaps))
    ):
        problem = "looks like censoring" + ", but is empty" * (column.kind == Kind.EMPTY)
        return question(column, problem, "--event")
    return None


def _refuse_summaries(grid: Grid, roles: Roles) -> None:
    count = len(grid.lines)
    rows = range(count - 1, max(count - _FOOTER, 0) - 1, -1)
    summaries = {}
    for column in grid.columns:
        if column in roles.covariates and column not in roles.chosen.values():
            continue
        # A word at the foot of a column of numbers heads a row of another kind, whatever it says.
        is_odd = (
            column not in roles.chosen.values()
            and column.position == grid.columns[0].position
            and column.kind in (Kind.NUMBER, Kind.DATE)
        )
        for row, cell in zip(rows, column.texts(rows), strict=True):
            is_odd = is_odd and kind_of(cell) == Kind.TEXT and not any(map(str.isdigit, cell))
            if is_odd or (vocabulary.is_summary(cell) and column.sample.count(cell) == 1):
                summaries[row] = cell
    if summaries:
        row, cell = min(summaries.items())
        which = "that row" if len(summaries) == 1 else "that row, and those like it below"
        raise grid.fault(row, f"{cell!r} marks a summary, not a lifetime. Remove {which}.")


def refuse_a_total(grid: Grid, times: Host) -> None:
    """The sum of a column, under it with no label or with one in any language."""
    above = times[:-1]
    if len(above) < 2 or not math.isclose(above.sum(), times[-1], rel_tol=1e-9):
        return
    has_no_label = any(not c.sample[-1] and all(c.sample[:-1]) for c in grid.columns)
    if has_no_label or (len(above) > _FEWEST_SUMMED and times[-1] > 2 * above.max()):
        raise grid.fault(
            len(times) - 1,
            "this time is the sum of those above it. If it is a total, remove that row. If not, "
            "move it up.",
        )
