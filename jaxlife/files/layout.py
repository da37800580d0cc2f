"""From rows of cells to named columns: titles, the header, and lists that are not tables."""

import dataclasses
import functools
import re
from typing import NamedTuple

import numpy as np

from jaxlife._errors import InputError
from jaxlife.files import vocabulary
from jaxlife.files.numerals import is_missing, is_number
from jaxlife.files.sources import Row
from jaxlife.files.splitting import usual_width

_SAMPLED = 500
_MOST_TITLES = 60
_TITLE_WORDS = {"of", "in", "the", "for", "from", "and", "are", "data"}


@dataclasses.dataclass(frozen=True, eq=False)
class Column:
    position: int  # from 1
    name: str
    cells: list[str]

    def __str__(self) -> str:
        return repr(self.name) if self.name else str(self.position)

    @functools.cached_property
    def role(self) -> str | None:
        return vocabulary.role_of(self.name)

    @functools.cached_property
    def codes(self) -> set[str]:
        """Its distinct values, or some of them if there are many."""
        distinct = set(self.cells[:_SAMPLED])
        distinct = distinct if len(distinct) > 50 else set(self.cells)
        return {vocabulary.code(cell) for cell in distinct if not is_missing(cell)}

    @functools.cached_property
    def is_numeric(self) -> bool:
        """Mostly, so that a stray word is reported and does not hide the column."""
        cells = [cell for cell in self.cells[:_SAMPLED] if not is_missing(cell)]
        return bool(cells) and 2 * sum(map(is_number, cells)) >= len(cells)

    @property
    def is_row_number(self) -> bool:
        first = self.cells[0]
        counted = enumerate(self.cells, int(first == "1"))
        return len(self.cells) > 1 and all(cell == str(number) for number, cell in counted)

    @property
    def is_flag(self) -> bool:
        """Whether its values alone make it look like censoring."""
        if self.codes & vocabulary.OUTCOMES.keys() - {"f", "s", "c"}:
            return True
        families = (
            vocabulary.OUTCOMES.keys(),
            vocabulary.ANSWERS.keys(),
            {"0", "1", "2"},
            {"0", "1", "-1"},
        )
        return bool(self.codes) and any(self.codes <= family for family in families)


class Layout(NamedTuple):
    columns: list[Column]
    lines: list[int]
    titles: list[int]
    is_pooled: bool = False


def _looks_like_a_value(cell: str) -> bool:
    return is_number(cell) or bool(re.match(r"=|[-+<>~$]?[.,]?\d(?!.*[^\W\d]{3})", cell))


def _header_index(rows: list[Row]) -> tuple[int | None, int]:
    """The header's place, if there is one, and that of the first row of data."""
    top = rows[:_MOST_TITLES]
    valued = [any(map(_looks_like_a_value, row.cells)) for row in top]
    known = [
        sum(vocabulary.role_of(c) is not None and len(c.split()) < 4 for c in row.cells)
        for row in top
    ]
    first = valued.index(True) if True in valued else len(top)
    # A title may hold a date or a number, if a header that is plainly one comes after it.
    for index in range(first, len(top) - 1):
        if all(is_number(cell) or not cell for cell in top[index].cells):
            break
        if (
            not valued[index]
            and known[index]
            and not any(known[:first])
            and not _has_outcomes(top[index])
        ):
            first = index + valued[index:].index(True) if True in valued[index:] else index + 1
            break
    if first == len(rows):
        first = 1 if len(rows) > 1 else first
    names = [i for i in range(first) if not valued[i] and not all(map(is_missing, top[i].cells))]
    if not names:
        return None, 0
    filled = [sum(map(bool, row.cells)) for row in top]
    width = max(filled[first : first + 20], default=1)
    header = max(names, key=lambda i: (min(filled[i], width), known[i] > 0, i))
    # Beneath the names may come their units, or a first value with a word beside it.
    beneath = _is_units(top[header]) or (not known[header] and _has_number(top[header]))
    if beneath and header - 1 in names and filled[header - 1] >= filled[header]:
        header -= 1
    after = header + 1
    while after < first and (
        _is_units(top[after]) or re.fullmatch(r"[-=:_ ]{2,}", "".join(top[after].cells))
    ):
        after += 1
    return header, after


def _has_outcomes(row: Row) -> bool:
    return any(
        vocabulary.code(cell) in vocabulary.OUTCOMES.keys() - {"event", "censored", "failed"}
        for cell in row.cells
    )


def _has_number(row: Row) -> bool:
    return any(len(words) == 2 and is_number(words[1]) for words in map(str.split, row.cells))


def _is_units(row: Row) -> bool:
    return all(
        not c or c.casefold() in vocabulary.UNITS or re.fullmatch(r"[(\[].*[)\]]", c)
        for c in row.cells
    )


def _columns(header: list[str], body: list[Row]) -> list[Column]:
    width = max(len(header), *(len(row.cells) for row in body))
    cells = zip(*(row.cells + [""] * (width - len(row.cells)) for row in body), strict=True)
    names = header + [""] * (width - len(header))
    return [
        Column(i + 1, " ".join(names[i].split()), list(c))
        for i, c in enumerate(cells)
        if any(c) or names[i]
    ]


def _is_one_quantity(body: list[Row]) -> bool:
    """Whether the columns could all be drawn from one sample."""
    width = usual_width(body)
    full = [row for row in body if len(row.cells) == width][:_SAMPLED]
    if 2 * len(full) <= min(len(body), _SAMPLED) or len(body) == 1:
        return True
    columns = [column for column in _columns([], full) if any(column.cells)]
    flags = [column.is_flag or (column.is_row_number and len(full) > 2) for column in columns]
    if (
        len(columns) < 3
        or (any(flags) and not all(flags))
        or not all(c.is_numeric for c in columns)
    ):
        return False
    if len(full) < 5:
        return True
    whole = [np.mean([cell.isdigit() for cell in column.cells]) for column in columns]
    sizes = [
        [float(m[0]) for cell in c.cells if (m := re.search(r"\d+", cell))] or [0.0]
        for c in columns
    ]
    apart = min(map(max, sizes)) + 1 < max(map(min, sizes))
    return not apart and not (max(whole) == 1 and min(whole) < 0.4)


def _pooled(body: list[Row], titles: list[int]) -> Layout:
    # A list may mix its separators.
    pairs = [
        (row.line, piece)
        for row in body
        for cell in row.cells
        for piece in re.split(r",?\s+(?!\+)|;", cell)
        if piece
    ]
    cells = [cell for row in body for cell in row.cells if cell]
    if len(cells) == len(pairs):
        return Layout([Column(1, "", cells)], [line for line, _ in pairs], titles, True)
    return Layout(
        [Column(1, "", [cell for _, cell in pairs])], [line for line, _ in pairs], titles, True
    )


def layout(
    rows: list[Row], by_spaces: bool, is_prose: bool, pooled: bool, has_columns: bool
) -> Layout:
    """`has_columns` says that the caller has named some, so that this must be a table."""
    index, first = _header_index(rows) if rows else (None, 0)
    if not (body := rows[first:]):
        raise InputError("The data are empty.")
    header = [] if index is None else rows[index].cells
    titles = [row.line for row in rows[:first] if index is None or row is not rows[index]]
    filled = [Row(row.line, [cell for cell in row.cells if cell]) for row in body[:_SAMPLED]]
    width, named = usual_width(filled), sum(map(bool, header))
    words = vocabulary.simplified(" ".join(header)).split()
    is_title = (
        by_spaces
        and bool(header)
        and (header[-1].endswith(":") or not _TITLE_WORDS.isdisjoint(words))
    )
    numbered = width == named + 1 and _columns([], body)[0].is_row_number
    if pooled or (
        width > 1
        and not has_columns
        and (named < 2 or is_title or is_prose)
        and not numbered
        and (is_prose or _is_one_quantity(filled))
    ):
        return _pooled(body, [row.line for row in rows[:first]])
    if by_spaces and named > 2 and not has_columns and _is_one_quantity(filled):
        if named != width:
            return _pooled(body, [row.line for row in rows[:first]])
        raise InputError(
            f"Line {rows[first - 1].line} may be a title or a header. Pass --pooled for one "
            "sample, or --time."
        )
    if is_title and width > 1 and named != width:
        header, titles = [], [row.line for row in rows[:first]]
    elif numbered and len(header) < len(body[0].cells):
        # R leaves the name of its row numbers out.
        header = ["", *header]
    limit = len(header) or usual_width(body)
    for row in body:
        if any(row.cells[limit:]):
            raise InputError(
                f"Line {row.line} has {len(row.cells)} cells, not {limit}: "
                f"{' | '.join(row.cells)[:60]!r}. "
                "Quote a number that has a comma in it, or pass --delimiter; for one list of "
                "times, --pooled."
            )
    if by_spaces and len(header) > usual_width(body):
        raise InputError(
            f"Line {rows[first - 1].line} has more names than there are columns. Put quotes round "
            "a name with a space in it."
        )
    return Layout(_columns(header, body), [row.line for row in body], titles)
