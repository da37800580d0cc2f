"""Telling titles, the header and the first row of data apart."""

import re

from jaxlife.files.reading.cells import vocabulary
from jaxlife.files.reading.cells.dates import looks_like_a_date
from jaxlife.files.reading.cells.numerals import is_missing, is_number
from jaxlife.files.reading.grids.sources import Row

_MOST_TITLES = 60
# A number with a slip in it, or a mark or a unit beside it: it must be reported, not skipped.
_VALUE = re.compile(r"=|\W{0,2}\d(?!.*[^\W\d]{3})|(?![^\W\d])\S*\d[.,]\d\S*$|\d.*\d:\d\d")
CAPTION = re.compile(
    r"(table|tab|figure|fig|data ?set|data|example|sample)\.? ?\d+\b", re.IGNORECASE
)
# Several numbers, one with decimals, or one after a colon.
_ENDS_IN_DATA = re.compile(r"(\d[,;]? \d+|\d[.,]\d+|: \d+)[+,;]?$")
_RULE = re.compile(r"[-=:_+ ]*[-=_]{2}[-=:_+ ]*")
_ERROR = re.compile(r"#[A-Z/0]+[!?]")
_PROSE_WORDS = {"of", "in", "the", "for", "from", "and", "are", "data"}


def _has_value(row: Row) -> bool:
    def is_value(cell: str) -> bool:
        number, _, unit = cell.partition(" ")
        return (
            is_number(cell)
            or looks_like_a_date(cell)
            or bool(_VALUE.match(cell) and not _RULE.fullmatch(cell))
            or (is_number(number) and unit in vocabulary.UNITS)
        )

    return any(map(is_value, row.cells))


def _heads(row: Row, following: list[Row]) -> bool:
    """Names with digits in them, such as 30 kV, over several columns of bare numbers."""
    if not following or any(is_number(cell) for cell in row.cells):
        return False
    columns = zip(row.cells, *(later.cells for later in following), strict=False)
    same_width = len(row.cells) == len(following[0].cells)
    return same_width and sum(
        bool(name) and all(map(is_number, cells)) for name, *cells in columns
    ) > 1 - any(map(vocabulary.role_of, row.cells)) * (len(row.cells) > 1)


def _is_like_the_data(rows: list[Row], index: int) -> bool:
    """Under a row as wide as itself, it has a gap, an error or a word that recurs in its column."""
    cells, later = rows[index].cells, rows[index + 1 :]
    if not index or _is_units(rows[index]) or sum(map(bool, rows[index - 1].cells)) < len(cells):
        return False
    below = {pair for row in later if row.cells != cells for pair in enumerate(row.cells)}
    return any(
        is_missing(cell) or _ERROR.fullmatch(cell) or (place, cell) in below
        for place, cell in enumerate(cells)
        if cell
    )


def _has_number_first(row: Row) -> bool:
    return is_number(row.cells[0])


def _is_caption(row: Row, following: list[Row]) -> bool:
    """Words with a number among them, above rows of nothing but numbers."""
    text = " ".join(row.cells)
    wordy = CAPTION.match(text) or len(re.findall(r"[^\W\d]{3,}", text)) > 2
    if _ENDS_IN_DATA.search(CAPTION.sub("", text)):
        return False
    bare = [all(is_number(cell) for cell in later.cells if cell) for later in following]
    return bool(
        wordy and not is_number(row.cells[0]) and any(bare) and all(bare[bare.index(True) :])
    )


def _names_an_outcome(row: Row) -> bool:
    outcomes = vocabulary.OUTCOMES.keys() - {"event", "censored", "failed"}
    return any(vocabulary.code(cell) in outcomes for cell in row.cells)


def _is_units(row: Row) -> bool:
    return all(
        not c.strip("-") or c.casefold() in vocabulary.UNITS or re.fullmatch(r"[(\[<].*[)\]>]", c)
        for c in row.cells
    )


def _is_word_and_number(row: Row) -> bool:
    return any(len(words) == 2 and is_number(words[1]) for words in map(str.split, row.cells))


def is_prose(cells: list[str]) -> bool:
    """Whether a line that was split at its spaces is a title, and no list of names."""
    text = " ".join(cells)
    words = vocabulary.simplified(text).split()
    return bool(text.endswith(":") or CAPTION.match(text) or not _PROSE_WORDS.isdisjoint(words))


def header_and_start(rows: list[Row]) -> tuple[int | None, int]:
    """The header's place, if there is one, and that of the first row of data."""
    if len(rows[0].cells) > 1 and rows[0].cells == ["", *map(str, range(len(rows[0].cells) - 1))]:
        # pandas numbers the columns that have no names, and gives none to its index.
        return 0, 1
    top = rows[:_MOST_TITLES]
    valued = [_has_value(row) and not _heads(row, top[i + 1 : i + 4]) for i, row in enumerate(top)]
    rules = [i for i, row in enumerate(top) if i and _RULE.fullmatch(" ".join(row.cells))]
    if (
        rules
        and not any(valued[rules[0] - 1 : rules[0] + 1])
        and not any(_has_number_first(r) for r in top[: rules[0]])
    ):
        # Above a header that is underlined, all is preamble.
        is_header = len(top[rules[0] - 1].cells) == len(
            rows[min(rules[0] + 1, len(rows) - 1)].cells
        )
        if is_header and any(valued[: rules[0]]):
            return rules[0] - 1, rules[0] + 1
    while True in valued and _is_caption(
        top[first := valued.index(True)], top[first + 1 : first + 6]
    ):
        valued[first] = False
    known = [any(vocabulary.role_of(c) and len(c.split()) < 4 for c in row.cells) for row in top]
    first = valued.index(True) if True in valued else len(top)
    # A title may hold a date or a number, if a header that is plainly one comes after it.
    for index in range(first, len(top) - 1):
        if all(is_number(cell) or not cell for cell in top[index].cells) or any(known[:first]):
            break
        if known[index] and not valued[index] and not _names_an_outcome(top[index]):
            first = index + (valued[index:].index(True) if True in valued[index:] else 1)
            break
    if first == len(rows) > 1:
        first = 1
    first = next((i for i in range(first) if _is_like_the_data(top, i)), first)
    names = [i for i in range(first) if not valued[i] and not all(map(is_missing, top[i].cells))]
    if not names:
        return None, 0
    filled = [sum(map(bool, row.cells)) for row in top]
    width = max(filled[first : first + 20], default=1)
    header = max(names, key=lambda i: (min(filled[i], width), known[i], i))
    # Beneath the names may come their units, or a first value with a word beside it.
    beneath = _is_units(top[header]) or (not known[header] and _is_word_and_number(top[header]))
    if beneath and header - 1 in names and filled[header - 1] >= filled[header]:
        header -= 1
    start = header + 1
    while start < first and (_is_units(top[start]) or _is_decoration(top[start], width)):
        start += 1
    return header, start


def _is_decoration(row: Row, width: int) -> bool:
    """A rule, a caption, or one more line of title above a block of numbers."""
    text = " ".join(row.cells).strip()
    is_short = 1 < sum(map(bool, row.cells)) < width
    return bool(_RULE.fullmatch(text) or CAPTION.match(text) or is_short)
