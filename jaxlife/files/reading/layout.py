"""From rows of cells to named columns, or to one sample, if they are a list."""

import dataclasses
import functools
import re
from typing import NamedTuple

import numpy as np

from jaxlife._core.errors import InputError
from jaxlife.files.reading import vocabulary
from jaxlife.files.reading.headers import header_and_start, is_prose
from jaxlife.files.reading.numerals import is_missing, is_number
from jaxlife.files.reading.sources import Row
from jaxlife.files.reading.splitting import usual_width

_SAMPLED = 500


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
    def hints_at_censoring(self) -> bool:
        """A mark on some rows only, or a remark on how a test ended."""
        marks = any(map(is_missing, self.cells)) and len(self.codes) == 1
        return marks or any(map(vocabulary.mentions_an_outcome, self.codes))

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
            {"p", "f"},
        )
        return bool(self.codes) and any(self.codes <= family for family in families)


class Layout(NamedTuple):
    columns: list[Column]
    lines: list[int]
    titles: list[int]
    is_pooled: bool = False


def _columns(header: list[str], body: list[Row]) -> list[Column]:
    width = max(len(header), *(len(row.cells) for row in body))
    cells = zip(*(row.cells + [""] * (width - len(row.cells)) for row in body), strict=True)
    names = header + [""] * (width - len(header))
    return [
        Column(i + 1, " ".join(names[i].split()), list(c))
        for i, c in enumerate(cells)
        if any(c) or names[i]
    ]


def _is_one_quantity(body: list[Row], narrowest: int = 3) -> bool:
    """Whether the columns could all be from one sample. Two columns are more often a table."""
    width = usual_width(body)
    full = [row for row in body if len(row.cells) == width]
    if 2 * len(full) <= len(body) or len(body) == 1:
        return True
    columns = _columns([], full)
    flags = [column.is_flag or (column.is_row_number and len(full) > 2) for column in columns]
    if (
        width < narrowest
        or (any(flags) and not all(flags))
        or not all(c.is_numeric for c in columns)
    ):
        return False
    if len(full) < (3 if width < 5 else 8):
        return True
    sizes = [[_size(cell) for cell in column.cells] for column in columns]
    downwards = [size for column in sizes for size in column]
    if downwards == sorted(downwards) and len(full) > 4:
        return True
    whole = [np.mean([cell.isdigit() for cell in column.cells]) for column in columns]
    # Data that were collected in batches drift across a wide block, though not by much.
    apart = min(map(max, sizes)) * (1 if width < 5 else 3) < max(map(min, sizes))
    return not apart and not (max(whole) == 1 and min(whole) < 0.4)


def _size(cell: str) -> float:
    """Roughly, whatever the cell's faults."""
    digits = re.search(r"\d+(?:[.,]\d+)?", cell)
    return float(digits[0].replace(",", ".")) if digits else 0.0


def _pooled(body: list[Row], titles: list[int]) -> Layout:
    pairs = [(row.line, cell) for row in body for cell in row.cells if cell]
    # A list may mix its separators.
    pieces = [(line, p) for line, cell in pairs for p in re.split(r",? +(?!\+)|;", cell) if p]
    lines, cells = zip(*(pairs if len(pieces) == len(pairs) else pieces), strict=True)
    return Layout([Column(1, "", list(cells))], list(lines), titles, True)


def layout(
    rows: list[Row], by_spaces: bool, is_list: bool, pooled: bool, has_columns: bool
) -> Layout:
    """`is_list`: punctuated as one. `has_columns`: the caller named some, so this is a table."""
    index, first = header_and_start(rows) if rows else (None, 0)
    if not (body := rows[first:]):
        raise InputError("The data are empty.")
    header, above = [] if index is None else rows[index].cells, [row.line for row in rows[:first]]
    filled = [Row(row.line, [cell for cell in row.cells if cell]) for row in body[:_SAMPLED]]
    width, named = usual_width(filled), sum(map(bool, header))
    is_title = by_spaces and is_prose(header)
    # R leaves out the name of the column that holds its row names.
    numbered = (
        len(header) + 1 == width == len(body[0].cells)
        and not is_title
        and _has_row_names(header, body, by_spaces)
    )
    if pooled:
        return _pooled(body, above)
    if width > 1 and not has_columns and not numbered:
        unheaded = named < 2 or is_title or (by_spaces and named != width)
        if unheaded and (is_list or _is_one_quantity(filled)):
            return _pooled(body, above)
        could_be_title = (
            by_spaces
            and named == width
            and (width > 2 or vocabulary.role_of(header[0]) in (None, "event"))
        )
        if could_be_title and _is_one_quantity(filled, narrowest=2):
            raise InputError(
                f"Line {above[-1]} may be a title or a header. Pass --pooled for one sample, or "
                "--time."
            )
    titles = [line for line in above if index is None or line != rows[index].line]
    if is_title and 1 < width != named:
        header, titles = [], above
    header = ["row", *header] if numbered else header
    _check_widths(header, body, by_spaces)
    return Layout(_columns(header, body), [row.line for row in body], titles)


def _has_row_names(header: list[str], body: list[Row], by_spaces: bool) -> bool:
    """They count the rows; or, in a subset that R has printed, they at least rise."""
    column = _columns([], body[:_SAMPLED])[0]
    if not header or not all(map(str.isdecimal, column.cells)):
        return False
    rising = column.cells == sorted(set(column.cells), key=int)
    return column.is_row_number or (
        rising and by_spaces and len(header) > 1 and all(map(vocabulary.role_of, header))
    )


def _check_widths(header: list[str], body: list[Row], by_spaces: bool) -> None:
    limit, advice = len(header) or usual_width(body), "For one list of times, pass --pooled."
    for row in body:
        if any(row.cells[limit:]):
            raise InputError(
                f"Line {row.line} has {len(row.cells)} cells, not {limit}: "
                f"{' | '.join(row.cells)[:60]!r}. Quote a number that has a comma in it. {advice}"
            )
    if by_spaces and len(header) > usual_width(body):
        raise InputError(
            "The header has more names than there are columns. Quote a name that has a space. "
            f"{advice}"
        )
