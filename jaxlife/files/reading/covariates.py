"""The columns that have no role, as covariates. Each is read only when it is first used."""

import collections
import functools
import re
from collections.abc import Callable

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife.data.covariates.conversion import LARGEST_WHOLE, variable_of
from jaxlife.data.covariates.table import Covariates
from jaxlife.data.covariates.variables import DATES, MIXED, TOO_LONG, Variable
from jaxlife.files.reading.cells.numerals import CellError, is_missing, is_number, numerals
from jaxlife.files.reading.grids.columns import Column, Grid, Kind, kind_of

_TRUTHS = {"true": 1.0, "false": 0.0, "wahr": 1.0, "falsch": 0.0, "vrai": 1.0, "faux": 0.0}


def covariates_in(grid: Grid, columns: list[Column], rows: Host) -> Covariates:
    """`rows` are those of the grid, for each row of the data."""
    # Only what is needed stays in memory: no column with a role, and no list of all rows.
    bare = Grid([], grid.lines, grid.convention, noun=grid.noun)
    is_whole = len(rows) == len(grid.lines) and bool((rows[1:] > rows[:-1]).all())
    counts = collections.Counter(column.name for column in columns if column.name)
    found: dict[str, Callable[[], Variable]] = {
        column.name: functools.partial(_variable, bare, column, slice(None) if is_whole else rows)
        if counts[column.name] == 1
        else functools.partial(Variable.unusable, len(rows), "is the name of several columns")
        for column in columns
        if column.name
    }
    return Covariates(found, len(rows))


def _variable(grid: Grid, column: Column, rows: Host | slice) -> Variable:
    if column.floats is not None and not (
        column.as_text and (column.floats >= LARGEST_WHOLE).any()
    ):
        return Variable("number", column.floats[rows])
    if column.native is not None:
        return variable_of(column.native).take(rows)
    # What stands in rows that were left out has no say.
    present, first, codes = np.unique(
        column.cells.text_of_row[rows], return_index=True, return_inverse=True
    )
    texts = [column.cells.texts[index] for index in present.tolist()]

    def place(index: int) -> str:
        return f"{grid.noun} {grid.lines[np.arange(len(grid.lines))[rows][first[index]]]}"

    filled = [index for index, text in enumerate(texts) if not is_missing(text)]
    if filled and all(texts[index].casefold() in _TRUTHS for index in filled):
        return Variable(
            "boolean", np.array([_TRUTHS.get(t.casefold(), np.nan) for t in texts])[codes]
        )
    words = [index for index in filled if not _is_bare_number(texts[index])]
    if formulas := [index for index in words if texts[index][0] == "=" and texts[index][1:]]:
        problem = f"has a formula with no value on {place(formulas[0])}"
    elif not words:
        try:
            values = numerals(texts, grid.convention).values
        except CellError as error:
            problem = f"is not plain numbers ({place(error.index)}: {str(error).rstrip('.')})"
        else:
            if not any(texts[i].isdecimal() for i in np.flatnonzero(values >= LARGEST_WHOLE)):
                return Variable("number", values[codes], problem=_spelled_twice(texts, values))
            problem = TOO_LONG
    elif len(words) < len(filled):
        odd = min(words, key=first.__getitem__)
        problem = f"{MIXED} ({place(odd)} has {texts[odd][:40]!r})"
    else:
        problem = DATES * all(kind_of(texts[index]) == Kind.DATE for index in words)
    # Among words, these are answers and not gaps.
    answers = {"none", "None", "NONE", "Na", "Nan", "Nat", *("-" if "+" in texts else "")}
    labels = [None if is_missing(text) and text not in answers else str(text) for text in texts]
    return Variable.coded(codes, labels, None, problem)


def _spelled_twice(texts: list[str], values: Host) -> str:
    """1 and 1.0 are one label. 1.1 and 1.10, or 7 and 007, may be two."""
    seen: dict[float, str] = {}
    for text, value in zip(texts, values.tolist(), strict=True):
        bare = re.sub(r"(?<=\d)[.,]0*$", "", text)
        if (other := seen.setdefault(value, bare)) != bare and not np.isnan(value):
            return f"has both {other} and {bare}, which may be two labels or one number"
    return ""


def _is_bare_number(text: str) -> bool:
    """Not marked as a bound, as <5 and 3+ are."""
    return is_number(text) and text[0] not in "<>" and text[-1] != "+"
