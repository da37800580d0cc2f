"""`read`: lifetimes from a CSV, TSV, text or xlsx file."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife._core.errors import InputError, one_of, warn
from jaxlife.data.lifetimes import Lifetimes, RowError, columns_of, summary_of
from jaxlife.files.reading import roles, sources, splitting, vocabulary
from jaxlife.files.reading.layout import Column, Layout, layout
from jaxlife.files.reading.numerals import Numerals, is_missing, numerals

Name = str | int | None


def read(
    source: sources.Source,
    *,
    time: Name = None,
    event: Name = None,
    failed: object = None,
    lower: Name = None,
    upper: Name = None,
    entry: Name = None,
    weight: Name = None,
    ignore: Sequence[str | int] | str = (),
    pooled: bool = False,
    sheet: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Lifetimes:
    """Lifetimes from a file. The result's `source` says what was read and what was left out.

    Nothing doubtful is guessed: an error names the option that would settle it, as the command
    line spells it (--time for `time=`).

    Args:
        source: A path, an open file, or "-" for standard input.
        time, event, lower, upper, entry, weight: A column, by name or by its number from 1.
        failed: The value in the event column that means failure.
        ignore: Columns to pass over.
        pooled: Take every number in the file as one sample.
        sheet: The sheet of a workbook.
        delimiter, decimal, encoding: By default these are detected.
    """
    named = {
        "time": time,
        "event": event,
        "lower": lower,
        "upper": upper,
        "entry": entry,
        "weight": weight,
    }
    return _read(source, named, failed, ignore, pooled, sheet, delimiter, decimal, encoding)[0]


def read_groups(source: sources.Source, by: str | int, **options: Any) -> dict[str, Lifetimes]:
    """`Lifetimes` for each value in column `by`, ready for `fit_batch`. Options are `read`'s."""
    named = {
        role: options.pop(role, None)
        for role in ("time", "event", "lower", "upper", "entry", "weight")
    }
    whole, labels = _read(source, named | {"by": by}, **options)
    groups: dict[str, list[int]] = {}
    for index, label in enumerate(labels):
        groups.setdefault(label, []).append(index)
    found = {}
    for label, rows in groups.items():
        if whole.weight[rows].any():
            found[label] = Lifetimes.intervals(*(column[rows] for column in columns_of(whole)))
            found[label].source = whole.source
    return found


def _read(
    source: sources.Source,
    named: dict[str, Name],
    failed: object = None,
    ignore: Sequence[str | int] | str = (),
    pooled: bool = False,
    sheet: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> tuple[Lifetimes, list[str]]:
    given = {role: wanted for role, wanted in named.items() if wanted is not None}
    ignore = [ignore] if isinstance(ignore, str | int) else ignore
    if decimal is not None:
        one_of("decimal", decimal, ".,")
    if pooled and given:
        raise InputError(
            "--pooled reads every number as a time, so no column can be named with it."
        )
    name, held = sources.content(source)
    has_columns = bool(given or ignore)
    if isinstance(held, bytes) and sources.is_workbook(held):
        rows, notes = sources.workbook_rows(held, sheet)
        text = splitting.Split(rows, "", False, [])
    else:
        held, notes = sources.decoded(held, encoding) if isinstance(held, bytes) else (held, [])
        several = len(given) + len(ignore) > 1 or any(
            str(wanted) != "1" for wanted in given.values()
        )
        text = splitting.split(held, delimiter, decimal, several)
    found = layout(text.rows, text.delimiter == " ", text.is_prose, pooled, has_columns)
    chosen = roles.assign(found.columns, given, ignore)
    if failed is not None and "event" not in chosen:
        raise InputError("--failed needs an event column. Name it with --event.")
    _refuse_summaries(found)
    table = _Table(chosen, found.lines, decimal, text.delimiter == ";")
    table, missing = table.without_missing()
    data, reading = table.lifetimes(failed)

    uses = [
        f"{role.replace('by', 'groups')} in column "
        f"{column}{f' ({reading})' if role == 'event' else ''}"
        for role, column in sorted(chosen.items(), key=lambda item: item[1].position)
    ]
    what = (
        "numbers as one sample"
        if found.is_pooled
        else f"row{'s' * (len(data) > 1)}, with {', '.join(uses)}"
    )
    notes.insert(0, f"Read {name}: {len(data)} {what}. They are {summary_of(data)}.")
    if unused := [str(column) for column in found.columns if column not in chosen.values()]:
        notes.append(f"Columns not used: {', '.join(unused)}.")
    if skipped := sorted(found.titles + text.comments):
        notes.append(f"Skipped as titles or comments: {_lines(skipped)}.")
    if missing:
        notes.append(
            f"Left out {len(missing)} {'row' if len(missing) == 1 else 'rows'} with no time: "
            f"{_lines(missing)}."
        )
        warn(notes[-1])
    data.source = " ".join(notes)
    return data, table.labels()


def _lines(numbers: list[int]) -> str:
    more = f" and {len(numbers) - 10} more" if len(numbers) > 10 else ""
    return f"line{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:10]))}{more}"


def _refuse_summaries(found: Layout) -> None:
    for column in found.columns:
        for cell, line in list(zip(column.cells[-6:], found.lines[-6:], strict=True))[::-1]:
            if vocabulary.is_summary(cell) and column.cells.count(cell) == 1:
                raise InputError(
                    f"Line {line}: {cell!r} marks a summary, not a lifetime. Remove that row."
                )


@dataclasses.dataclass(frozen=True)
class _Table:
    columns: dict[str, Column]
    lines: list[int]
    decimal: str | None
    continental: bool

    def without_missing(self) -> tuple["_Table", list[int]]:
        """The rows that have a time, and the lines of the others."""
        times = [
            self.columns[role].cells for role in ("time", "lower", "upper") if role in self.columns
        ]
        gone = {
            i for i, cell in enumerate(times[0]) if is_missing(cell) and is_missing(times[-1][i])
        }
        # A blank or NA is a gap in the record. NaN is more often a calculation gone wrong.
        gone -= {i for i in gone if times[0][i].casefold() == "nan" and "time" in self.columns}
        if not gone:
            return self, []
        if len(gone) == len(self.lines):
            raise InputError("The data are empty: no row has a time.")
        kept = [index for index in range(len(self.lines)) if index not in gone]
        columns = {
            r: Column(c.position, c.name, [c.cells[i] for i in kept])
            for r, c in self.columns.items()
        }
        table = dataclasses.replace(self, columns=columns, lines=[self.lines[i] for i in kept])
        return table, [self.lines[index] for index in sorted(gone)]

    def _refuse(self, bad: Host, reason: str) -> None:
        if bad.any():
            raise InputError(f"Line {self.lines[bad.argmax()]}: {reason}")

    def _numerals(self, role: str) -> Numerals:
        cells = self.columns[role].cells
        if role in ("lower", "upper"):
            # Minitab's mark for an open end.
            cells = ["" if cell == "*" else cell for cell in cells]
        return numerals(cells, self.lines, self.decimal, self.continental)

    def _plain(self, role: str) -> Host:
        values, above, below = self._numerals(role)
        self._refuse(above | below, f"{role} cannot have a mark of censoring.")
        return values

    def lifetimes(self, failed: object) -> tuple[Lifetimes, str]:
        event, reading = None, ""
        if "event" in self.columns:
            event, reading = roles.failures(self.columns["event"], self.lines, failed)
        if "time" in self.columns:
            time, above, below = self._numerals("time")
            self._refuse(np.isnan(time), "time is NaN. Leave it blank to have the row left out.")
            self._refuse(np.isinf(time), "time is infinite.")
            self._refuse(time < 0, "time is negative.")
            self._refuse(above & below, "the time is marked as both left and right censored.")
            if event is not None:
                self._refuse(
                    above & event, "the time is marked as censored, but the event is a failure."
                )
                above = ~event & ~below
            lower, upper = np.where(below, 0, time), np.where(above, np.inf, time)
        else:
            lower, upper = self._plain("lower"), self._plain("upper")
            lower, upper = (
                np.where(np.isnan(lower), 0, lower),
                np.where(np.isnan(upper), np.inf, upper),
            )
            if event is not None:
                self._refuse(
                    event & (upper == np.inf), "the event is a failure, but there is no upper end."
                )
                upper = np.where(~event & (upper == lower), np.inf, upper)
        try:
            optional = {r: self._plain(r) for r in ("entry", "weight") if r in self.columns}
            return Lifetimes.intervals(lower, upper, **optional), reading
        except RowError as error:
            reason = error.reason.replace(
                "Lifetimes.intervals with lower 0 and upper t",
                "write <t, or give lower 0 and upper t",
            )
            raise InputError(f"Line {self.lines[error.index]}: {reason}") from None

    def labels(self) -> list[str]:
        cells = self.columns["by"].cells if "by" in self.columns else []
        self._refuse(np.array([not cell for cell in cells]), "the group is missing.")
        return [str(cell) for cell in cells]
