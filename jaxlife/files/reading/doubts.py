"""Whatever is left out or guessed is shown to be harmless here, or is named in a warning.

So no rule needs to suspect a thing for it to be noticed. Each warning names the option that
settles it.
"""

import contextlib
import re
from collections.abc import Iterator

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife._core.errors import InputError, listed
from jaxlife.files.reading.assembly import Assembled
from jaxlife.files.reading.cells import vocabulary
from jaxlife.files.reading.cells.dates import looks_like_a_date
from jaxlife.files.reading.cells.numerals import numerals
from jaxlife.files.reading.grids.columns import SKIP_ADVICE, Column, Grid, Kind
from jaxlife.files.reading.grids.headers import CAPTION
from jaxlife.files.reading.roles import Roles

# One row can show that a column has no role, so the first few are enough.
_ROWS_TRIED = 1000
# So many rising whole numbers in a first column are those of the units.
_FEWEST_NUMBERED = 5
_LONGEST_FOOTER, _LEAST_BODY_WEIGHT = 8, 25
_MEANINGS = {
    "time": "the time",
    "start_date": "the start of each life",
    "end_date": "the end of each life",
    "weight": "counts of units",
    "event": "a status",
    "entry": "the ages at entry",
    "truncated_above": "a truncation",
}
_FREE_NUMBER = re.compile(r"(?<![^\s,;:=(<>])[-+]?\.?\d[\d.,]*(?:[eE][-+]?\d+)?(?![\w/:-]|\.\w)")


def about_columns(grid: Grid, roles: Roles, found: Assembled) -> Iterator[str]:
    by_role: dict[str, list[Column]] = {}
    for column in roles.spare:
        if not _is_named_harmless(column) and (role := _possible_role(grid, column, roles, found)):
            by_role.setdefault(role, []).append(column)
    for role, (first, *others) in by_role.items():
        yield (
            f"Not used, though it could be {_MEANINGS[role]}: column "
            f"{listed(map(str, [first, *others]))}. Pass --{role.replace('_', '-')} {first.handle} "
            f"to use it, or --ignore {first.handle}, or --ignore '*' for all such."
        )
    if (counts := roles.chosen.get("weight")) and "weight" not in roles.given:
        name, weight = vocabulary.simplified(counts.name), found.data.weight
        is_heavy = name in ("weight", "wt") and weight.min() > _LEAST_BODY_WEIGHT
        dwindles = (
            name in ("n", "number", "num") and weight.size > 2 and (np.diff(weight) < 0).all()
        )
        recur = not all(label.is_unique for label in roles.named("label"))
        if is_heavy or dwindles or (name in ("number", "num") and recur):
            yield (
                f"Column {counts} was taken as counts of units, but may be a measurement or the "
                f"number still running. Pass --weight {counts.handle} or --ignore {counts.handle}."
            )
    if doubt := found.event_doubt:
        yield f"Column {roles.chosen['event']} was read as {found.event_reading}. {doubt}"
    if found.unit and (len(found.unit) == 1 or found.unit == "mio"):
        yield f"The {found.unit!r} after each time was read as a unit, and as no multiple."


def _is_named_harmless(column: Column) -> bool:
    if column.kind == Kind.EMPTY or column.is_row_number or column.role in ("covariate", "count"):
        return True
    wholes = column.wholes or []
    if column.position == 1 and len(wholes) >= _FEWEST_NUMBERED and (np.diff(wholes) > 0).all():
        return True
    is_label = vocabulary.names_a_label(column.name, column.is_unique and column.position == 1)
    return is_label and not column.has_gaps


def _possible_role(grid: Grid, column: Column, roles: Roles, found: Assembled) -> str | None:
    """One that is still open, and that the column's cells do not rule out."""
    data, rows = found.data, found.source_rows[:_ROWS_TRIED]
    values = np.full(len(rows), np.nan)
    if column.is_numeric:
        with contextlib.suppress(InputError):
            values = numerals(column.texts(rows.tolist()), grid.convention).values
    is_given = ~np.isnan(values)
    values, times = values[is_given], data.lower[: len(rows)][is_given]
    # Numbers that cannot be read could be anything.
    is_unknown = column.kind == Kind.FORMULA or (column.is_numeric and not values.size)
    are_whole = values.size > 0 and (values % 1 == 0).all()
    are_ages = values.size > 0 and values.min() >= 0 and not {*values} <= {0, 1}
    is_code = column.kind == Kind.TEXT and not (
        column.is_unique and re.search(r"\d", column.sample[0])
    )
    is_code |= are_whole and len({*values}) <= len(vocabulary.Outcome) and {*values} != {1}
    has_no_survivor = data.event.all() and "event" not in roles
    could_be = {
        "start_date": not roles.time_is_sure and column.kind == Kind.DATE,
        "time": not roles.time_is_sure and column.kind != Kind.TEXT,
        "end_date": column.kind == Kind.DATE
        and "start_date" in roles
        and "end_date" not in roles.given,
        "weight": roles.chosen.keys().isdisjoint({"weight", "failures"})
        and (is_unknown or (are_whole and are_ages)),
        "event": (has_no_survivor and (is_code or column.has_gaps)) or column.is_about_censoring,
        "entry": "entry" not in roles and are_ages and (values <= times).all(),
        "truncated_above": "truncated_above" not in roles and are_ages and (values >= times).all(),
    }
    return next((role for role, is_possible in could_be.items() if is_possible), None)


def about_lines(grid: Grid, roles: Roles, found: Assembled) -> Iterator[str]:
    # Whoever marks a comment means it to be skipped, but may not know that survivors count.
    skipped = grid.titles | {
        n: t for n, t in grid.comments.items() if vocabulary.mentions_survivors(t)
    }
    if lines := [line for line, text in skipped.items() if _numbers_in(text)]:
        yield (
            f"Skipped as titles or comments, though with numbers: {grid.places(lines)}, as in "
            f"{skipped[lines[0]].strip()[:60]!r}. Put any data there in the table, or pass --skip "
            f"{lines[0]}."
        )
    if "event" not in roles and (apart := _set_apart(grid, roles).tolist()):
        places = grid.places(list(dict.fromkeys(grid.lines[row] for row in apart)))
        cells = " ".join(column.texts(apart)[0] for column in grid.columns).strip()[:60]
        yield f"Read as data, though set apart: {places}, as in {cells!r}. {SKIP_ADVICE}"
    is_bare = len(grid.columns) == 1 and not grid.columns[0].name
    if is_bare and found.data.lower[0] == len(found.data) - 1 > 2 and grid.lines[0] < grid.lines[1]:
        yield f"Line {grid.lines[0]} was read as a time, but may count the others. {SKIP_ADVICE}"


def _numbers_in(text: str) -> list[str]:
    """Apart from those of a caption, a date or a citation."""
    text = re.sub(r"\((19|20)\d\d\)", "", CAPTION.sub("", text))
    words = (word for word in re.split(r"[\s|]+", text) if not looks_like_a_date(word.strip(",;.")))
    return _FREE_NUMBER.findall(" ".join(words))


def _set_apart(grid: Grid, roles: Roles) -> Host:
    """The last few rows, if they follow a blank line or are named unlike all those above."""
    count = len(grid.lines)
    rows = np.arange(max(count - _LONGEST_FOOTER - 1, 0), count)
    steps = np.diff([grid.lines[row] for row in rows.tolist()])
    # In a file that is spaced out, every row follows a blank line.
    if (gaps := np.flatnonzero(steps > max(steps.min(initial=1), 1))).size and (steps <= 1).any():
        return rows[gaps[-1] + 1 :]
    for column in roles.holding(Kind.TEXT, Kind.NUMBER) if len(rows) > 2 else ():
        for form in (r"\d+", r"\d+|(?<![^\W\d])[^\W\d](?![^\W\d])"):
            shapes = [re.sub(form, "9", cell) for cell in column.sample]
            odd = [shape != shapes[0] for shape in shapes]
            start = odd.index(True) if any(odd) else 0
            is_footer = 2 < start >= len(odd) - _LONGEST_FOOTER and all(odd[start:])
            if is_footer and "9" in shapes[0] and re.search(r"[^\W\d]", column.sample[start]):
                return np.arange(count - len(odd) + start, count)
        # Where the units have words for names, only its meaning sets a row apart.
        results = [*map(vocabulary.names_a_result, column.texts(rows.tolist()))]
        if any(results) and not results[0]:
            return rows[results.index(True) :]
    return rows[:0]
