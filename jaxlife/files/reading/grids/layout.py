"""From rows of cells to named columns, or to one sample, if they are a list."""

import re
from collections.abc import Sequence

import numpy as np

from jaxlife._core.errors import InputError
from jaxlife.files.reading.cells import vocabulary
from jaxlife.files.reading.cells.numerals import is_number
from jaxlife.files.reading.grids.columns import Column, Grid, Kind, kind_of
from jaxlife.files.reading.grids.headers import header_and_start, is_prose
from jaxlife.files.reading.grids.sources import Row
from jaxlife.files.reading.grids.splitting import Quoted, usual_width

_SAMPLED, _MOST_TURNED = 500, 4
_BLOCK = (
    "The {} columns of numbers were read as one sample. Pass --pooled if they are, or choose one "
    "with --time."
)


def _columns(header: list[str], body: list[Row]) -> list[Column]:
    """Only those with a name or a cell, since one row may trail thousands of empty ones."""
    width = usual_width(body)
    used = {*range(width), *(i for i, name in enumerate(header) if name)}
    used.update(
        i for row in body if len(row.cells) > width for i, cell in enumerate(row.cells) if cell
    )
    names = dict(enumerate(header))
    columns = (
        Column(
            i + 1,
            " ".join(names.get(i, "").split()),
            [r.cells[i] if i < len(r.cells) else "" for r in body],
        )
        for i in sorted(used)
    )
    return [column for column in columns if column.name or any(column.cells.texts)]


def _turned(rows: list[Row]) -> Grid | None:
    """A table that lies on its side, with a name at the head of each row."""
    names = [row.cells[0] for row in rows]
    if not 0 < len(rows) <= _MOST_TURNED or any(
        not name or kind_of(name) != Kind.TEXT for name in names
    ):
        return None
    times = [
        row
        for row in rows
        if len(row.cells) > max(len(rows), 2) and all(is_number(c) or not c for c in row.cells[1:])
    ]
    if not times or (len(rows) > 1 and not all(map(vocabulary.role_of, names))):
        return None
    count = max(len(row.cells) for row in rows) - 1
    columns = [
        Column(i, row.cells[0], (row.cells + [""] * count)[1 : count + 1])
        for i, row in enumerate(rows, 1)
    ]
    return Grid(columns, range(2, count + 2), noun="column")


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
    sizes = [[_size(cell) for cell in column.sample] for column in columns]
    downwards = [size for column in sizes for size in column]
    if downwards == sorted(downwards) and len(full) > 4:
        return True
    whole = [np.mean([cell.isdigit() for cell in column.sample]) for column in columns]
    # Data that were collected in batches drift across a wide block, though not by much.
    apart = min(map(max, sizes)) * (1 if width < 5 else 3) < max(map(min, sizes))
    return not apart and not (max(whole) == 1 and min(whole) < 0.4)


def _size(cell: str) -> float:
    """Roughly, whatever the cell's faults."""
    digits = re.search(r"\d+(?:[.,]\d+)?", cell)
    return float(digits[0].replace(",", ".")) if digits else 0.0


def _pooled(body: list[Row], titles: dict[int, str], doubts: Sequence[str] = ()) -> Grid:
    pairs = [(row.line, cell) for row in body for cell in row.cells if cell]
    # A list may mix its separators.
    pieces = [(line, p) for line, cell in pairs for p in re.split(r",? +(?!\+)|;", cell) if p]
    lines, cells = zip(*(pairs if len(pieces) == len(pairs) else pieces), strict=True)
    return Grid(
        [Column(1, "", list(cells))], list(lines), titles=titles, doubts=doubts, is_pooled=True
    )


def layout(
    rows: list[Row], by_spaces: bool, is_list: bool, pooled: bool, has_columns: bool
) -> Grid:
    """`is_list`: punctuated as one. `has_columns`: the caller named some, so this is a table."""
    if turned := _turned(rows):
        return turned
    index, first = header_and_start(rows) if rows else (None, 0)
    if not (body := rows[first:]):
        raise InputError("The data are empty.")
    header = [] if index is None else rows[index].cells
    above = {row.line: " ".join(row.cells) for row in rows[:first]}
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
            is_block = not is_list and len(body) > 1 and {len(r.cells) for r in filled} == {width}
            return _pooled(body, above, [_BLOCK.format(width)] if is_block else [])
        could_be_title = (
            by_spaces
            and named == width
            and (width > 2 or vocabulary.role_of(header[0]) in (None, "event"))
        )
        if could_be_title and _is_one_quantity(filled, narrowest=2):
            raise InputError(
                f"Line {max(above)} may be a title or a header. Pass --pooled for one sample, or "
                "--time."
            )
    # The name of a lone column may be a sentence that runs on into the data.
    is_name = index is not None and (width > 1 or ":" not in " ".join(header))
    titles = {n: text for n, text in above.items() if not is_name or n != rows[index or 0].line}
    if is_title and 1 < width != named:
        header, titles = [], above
    header = ["row", *header] if numbered else header
    _check_widths(header, body, by_spaces)
    return Grid(_columns(header, body), [row.line for row in body], titles=titles)


def _has_row_names(header: list[str], body: list[Row], by_spaces: bool) -> bool:
    """They count the rows; or, in a subset that R has printed, they at least rise."""
    column = _columns([], body[:_SAMPLED])[0]
    if not header or not all(map(str.isdecimal, column.sample)):
        return False
    rising = column.sample == sorted(set(column.sample), key=int)
    roles = list(map(vocabulary.role_of, header))
    is_quoted = all(isinstance(cell, Quoted) for cell in column.sample)
    unlike = any(roles) and all(
        not other.wholes or other.is_flag for other in _columns([], body[:_SAMPLED])[1:]
    )
    is_subset = rising and ((len(header) > 1 and all(roles)) or unlike)
    return column.is_row_number or (by_spaces and (is_quoted or is_subset))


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
