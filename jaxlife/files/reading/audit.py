"""What is too likely a misreading for a warning to do: the reader stops, and asks."""

import math

from jaxlife._core.arrays import Host
from jaxlife._core.errors import InputError
from jaxlife.files.reading.cells import vocabulary
from jaxlife.files.reading.cells.quantities import time_unit
from jaxlife.files.reading.cells.vocabulary import Outcome
from jaxlife.files.reading.grids.columns import Column, Grid, Kind, kind_of
from jaxlife.files.reading.roles import MEASURES, Roles, question

_FOOTER = 8
_FEWEST_SUMMED = 3
_SHOWN = 4


def audit(grid: Grid, roles: Roles) -> None:
    _refuse_summaries(grid, roles)
    _refuse_sightings(roles)
    _refuse_doubtful_truncation(roles)
    for column in roles.spare:
        _refuse_unused(column, roles)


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


def _refuse_unused(column: Column, roles: Roles) -> None:
    """A column whose name or cells claim a role that no other has."""
    units = {time_unit(code) for code in column.codes}
    if len(units) > 1 and None not in units and max(map(len, column.codes)) > 1:
        raise InputError(
            f"Column {column} holds several units of time. Write each beside its number, as in "
            f"3 weeks, and pass --unit; or pass --ignore {column.handle}."
        )
    is_measure, taken = column.is_numeric and not column.is_flag, roles.chosen.keys()
    if column.role in ("lower", "upper") and "lower" not in roles and is_measure:
        raise question(column, "may be one end of an interval", f"--{column.role}")
    if column in roles.counts and taken.isdisjoint({"weight", "failures"}):
        raise question(column, "may be counts of units", "--weight")
    is_named = column.role in ("event", "censored")
    suspends = vocabulary.names_a_side(column.name) == Outcome.RIGHT and column.kind in MEASURES
    if suspends or (is_named and is_measure):
        raise InputError(
            f"Column {column} looks like censoring, but does not say which rows failed: its cells "
            f"include {', '.join(sorted(column.codes)[:_SHOWN])}. Pass --event, --weight, "
            f"--failures or --suspensions for it, or --ignore {column.handle}."
        )
    is_constant = column.codes == {"1"} and not column.has_gaps
    is_open = taken.isdisjoint({"event", "lower", "suspensions"}) and column.role != "covariate"
    if (
        is_open
        and not is_constant
        and (is_named or column.speaks_of_outcomes or column in roles.flags)
    ):
        problem = "looks like censoring" + ", but is empty" * (column.kind == Kind.EMPTY)
        raise question(column, problem, "--event")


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
