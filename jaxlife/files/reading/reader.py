"""`read`: lifetimes from a CSV, TSV, text, xlsx or Parquet file, or from a data frame."""

import contextlib
import dataclasses
import datetime
import functools
import inspect
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

from jaxlife._core.arrays import Host
from jaxlife._core.errors import InputError, OptionError, listed, one_of, warn
from jaxlife.data.groups import split
from jaxlife.data.lifetimes import Lifetimes, Unreadable, census, with_covariates
from jaxlife.files.reading import doubts
from jaxlife.files.reading.assembly import Assembled, assembled
from jaxlife.files.reading.audit import audit
from jaxlife.files.reading.cells.dates import ORDERS
from jaxlife.files.reading.cells.quantities import SECONDS, time_unit
from jaxlife.files.reading.cells.vocabulary import simplified
from jaxlife.files.reading.covariates import covariates_in
from jaxlife.files.reading.grids.columns import Grid
from jaxlife.files.reading.grids.loading import Form, load_grid
from jaxlife.files.reading.groups import Grouping, grouping, without_bad_groups
from jaxlife.files.reading.roles import Roles, assign
from jaxlife.files.reading.times import Clock

Name: TypeAlias = str | int | None
Groups: TypeAlias = dict[Any, Any]
_ROLES = (
    "time",
    "event",
    "lower",
    "upper",
    "entry",
    "truncated_above",
    "weight",
    "start_date",
    "end_date",
    "failures",
    "suspensions",
)


def read(
    source: Any,
    *,
    time: Name = None,
    event: Name = None,
    failed: object = None,
    left_censored: object = None,
    lower: Name = None,
    upper: Name = None,
    entry: Name = None,
    truncated_above: Name = None,
    weight: Name = None,
    start_date: Name = None,
    end_date: Name = None,
    failures: Name = None,
    suspensions: Name = None,
    as_of: str | datetime.date | None = None,
    unit: str | None = None,
    date_order: str | None = None,
    ignore: Sequence[str | int] | str = (),
    covariates: Sequence[str | int] | str = (),
    pooled: bool = False,
    skip: str | int | Sequence[int] | None = None,
    sheet: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Lifetimes:
    """Lifetimes from a file or a data frame. The result's `source` says what was read.

    Whatever is left out or guessed is known to be harmless, or is named in a warning or an error.
    That gives the option that would settle it, both as the command line spells it (--start-date)
    and as a keyword (`start_date=`).

    Args:
        source: A path, an open file, "-" for standard input, or a pandas, Polars or Arrow table.
        time, event, lower, upper, entry, weight: A column, by name or by its number from 1.
        truncated_above: The column of times by which units had to fail to be seen. Blank is none.
        failed: The value in the event column that means failure, or a list of several.
        left_censored: The same for a unit that failed at some time before its own.
        start_date, end_date: The columns of dates between which each life ran.
        failures, suspensions: Columns of each kind's times, or beside a time, of their counts.
        as_of: The date at which units with no end date were still running.
        unit: The unit of time wanted, from "milliseconds" to "years". For dates, by default days.
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/03.
        ignore: Columns to pass over. All others with no role are kept in `covariates`.
        covariates: Columns that are covariates, and so are neither given a role nor questioned.
            Here or in `ignore`, "*" stands for every column that gets no role.
        pooled: Take every number in the file as one sample.
        skip: Lines to leave out, by number, as in "1-3,12"; or "none" to say that all are data.
        sheet: The sheet of a workbook.
        delimiter, decimal, encoding: By default these are detected.

    >>> import io
    >>> file = io.StringIO("installed,removed\\n2024-01-01,2024-01-31\\n2024-02-01,")
    >>> jl.read(file, as_of="2024-03-01").time
    array([30., 29.])
    """
    return _read(**locals())[0]


def read_groups(source: Any, by: str | int | Sequence[str | int], **options: Any) -> Groups:
    """Read a file or a data frame as several samples, ready for `fit_batch` or `compare_batch`.

    A bad row costs only its own group, with a warning. In place of that group's data stands an
    object that names the row, and to which a batch gives the status failed.

    Args:
        source, options: As in `read`.
        by: The column whose values name the groups, or a list of several.

    Returns:
        A dict of `Lifetimes`, in the order in which the groups first appear. A key is a label as
        text, or a tuple of them for several columns. The `source` of each counts its own units.
    """
    return whole_and_groups(source, by, **options)[1]


def whole_and_groups(
    source: Any, by: str | int | Sequence[str | int], **options: Any
) -> tuple[Lifetimes, Groups]:
    arguments = inspect.signature(read).bind(source, **options)
    arguments.apply_defaults()
    if not (names := _names("by", by)):
        raise InputError("by needs at least one column.")
    return _read(**arguments.arguments, by=names)


def _keywords_in(message: str) -> str:
    """The reader's messages name options of the command line. This gives the keyword for each."""
    known = {*inspect.signature(read).parameters, "by"}
    named = (name.replace("-", "_") for name in re.findall(r"--([a-z][a-z-]*)", message))
    keywords = [f"`{k}={'True' * (k == 'pooled')}`" for k in dict.fromkeys(named) if k in known]
    noun = "keywords are" if len(keywords) > 1 else "keyword is"
    return f"(In Python, the {noun} {listed(keywords)}.)" if keywords else ""


@contextlib.contextmanager
def _naming_keywords() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if not (advice := _keywords_in(str(error))):
            raise
        raise OptionError(str(error), advice).with_traceback(error.__traceback__) from None


@_naming_keywords()
def _read(source: Any, **options: Any) -> tuple[Lifetimes, Groups]:
    given = {role: options[role] for role in _ROLES if options[role] is not None}
    by = options.get("by", [])
    ignore, covariates = (_names(option, options[option]) for option in ("ignore", "covariates"))
    for name, choices in (("decimal", ".,"), ("date_order", ORDERS)):
        if options[name] is not None:
            one_of(name, options[name], choices)
    unit = options["unit"] and one_of(
        "unit", time_unit(str(options["unit"])) or options["unit"], SECONDS
    )
    if options["pooled"] and (given or by or covariates):
        raise InputError(
            "--pooled reads every number as a time, so no column can be named with it."
        )
    ignores_rest, keeps_rest = "*" in ignore, "*" in covariates
    ignore, covariates = ([name for name in own if name != "*"] for own in (ignore, covariates))
    named = list(map(str, [*given.values(), *by, *ignore, *covariates]))
    name, grid = load_grid(source, Form(**{k: options[k] for k in Form._fields[:-1]}, named=named))
    by = [part for wanted in by for part in _listed_columns(grid, wanted)]
    by_roles = {f"by {place}" if place else "by": wanted for place, wanted in enumerate(by)}
    roles = assign(grid.columns, given | by_roles, ignore, options["failed"], covariates)
    if ignores_rest or keeps_rest:
        roles = dataclasses.replace(
            roles, spare=[], ignored=[*roles.ignored, *roles.spare * ignores_rest]
        )
    audit(grid, roles)
    clock = Clock(unit, options["as_of"], options["date_order"])
    assemble = functools.partial(
        assembled, failed=options["failed"], left=options["left_censored"], clock=clock
    )
    if by:
        groups = grouping(grid, [roles.chosen[role] for role in by_roles])
        found, faults = without_bad_groups(grid, roles, groups, assemble)
    else:
        found = assemble(grid, roles)
    doubted = [*grid.doubts, *doubts.about_columns(grid, roles, found)]
    doubted += doubts.about_lines(grid, roles, found) if options["skip"] != "none" else []
    if count := len(found.left_out):
        places = grid.places([grid.lines[row] for row in found.left_out.tolist()])
        doubted.append(
            f"Left out {count} {'row' if count == 1 else 'rows'} with no time: {places}."
        )
    for doubt in doubted:
        warn(f"{doubt} {_keywords_in(doubt)}".strip())
    found.data.source = " ".join(
        [_summary(name, grid, roles, found), *_omissions(grid, roles), *doubted]
    )
    data, spoken_for = found.data, {*roles.chosen.values(), *roles.ignored} - {*roles.covariates}
    if others := [column for column in grid.columns if column not in spoken_for]:
        data = with_covariates(data, covariates_in(grid, others, found.source_rows))
    return data, _samples(data, groups, found.source_rows, faults) if by else {}


def _listed_columns(grid: Grid, wanted: str | int) -> list[str | int]:
    """Commas part several names, unless they are in the name of one column."""
    is_one = any(simplified(column.name) == simplified(str(wanted)) for column in grid.columns)
    return [wanted] if is_one or isinstance(wanted, int) else [*wanted.split(",")]


def _names(option: str, given: Any) -> list[str | int]:
    if isinstance(given, str | int):
        return [given]
    if isinstance(given, Mapping) or hasattr(given, "columns"):
        raise InputError(f"{option} takes the names of columns in the source, not a table.")
    return [] if given is None else list(given)


def _summary(name: str, grid: Grid, roles: Roles, found: Assembled) -> str:
    uses = [
        f"{'groups' if role.startswith('by') else role.replace('_', ' ')} in column {column}"
        + f" ({found.event_reading})" * (role == "event")
        for role, column in sorted(roles.chosen.items(), key=lambda item: item[1].position)
    ]
    count = len(grid.lines) - len(found.left_out)
    rows = ("column" if grid.noun == "column" else "row") + "s" * (count > 1)
    what = "numbers as one sample" if grid.is_pooled else f"{rows}, with {', '.join(uses)}"
    unit = f" The times are in {found.unit}." * bool(found.unit)
    kept = f" Covariates: {', '.join(map(str, roles.covariates))}." * bool(roles.covariates)
    return f"Read {name}: {count} {what}. {census(found.data)}{unit}{kept}"


def _omissions(grid: Grid, roles: Roles) -> Iterator[str]:
    used = {*roles.chosen.values(), *roles.covariates}
    if unused := [str(column) for column in grid.columns if column not in used]:
        yield f"Columns not used: {', '.join(unused)}."
    if skipped := sorted([*grid.titles, *grid.comments]):
        yield f"Skipped as titles or comments: {grid.places(skipped)}."


def _samples(whole: Lifetimes, by: Grouping, rows: Host, faults: dict[int, str]) -> Groups:
    """`rows` are those of the grid, for each row of the data."""
    found: Groups = split(whole, by.of_row[rows], by.groups)
    found |= {number: Unreadable(fault, by.groups[number]) for number, fault in faults.items()}
    if faults:
        key, fault = by.groups[min(faults)].key, faults[min(faults)]
        others = f" {len(faults) - 1} more groups have a bad row too." if len(faults) > 1 else ""
        whole.source += (note := f" Group {key!r} could not be read. {fault}{others}")
        warn(note.strip())
    return {by.groups[number].key: found[number] for number in sorted(found)}
