"""From text to rows of cells. The hard part is that a comma may be inside a number."""

import csv
import re
from collections import Counter
from typing import NamedTuple

from jaxlife._core.errors import InputError
from jaxlife.files.reading.cells.numerals import is_number
from jaxlife.files.reading.cells.quantities import duration, number_and_unit
from jaxlife.files.reading.grids import pasted
from jaxlife.files.reading.grids.sources import Row

_SAMPLED = 400
_QUOTED = re.compile(r'"[^"]*"')
_WORD = re.compile(r'"([^"]*)"|(\S+(?:\s[(\[][^)\]]*[)\]])?)')
# One number with a comma in it: 1,5 or 1,234.5 or 1.234,5.
_ONE_NUMBER = re.compile(
    r"[-<>]?(?:\d+(?:,\d+)?|\d{1,3}(?:,\d{3})+(?:\.\d+)?|\d{1,3}(?:\.\d{3})+,\d+)(?:[eE][-+]?\d+)?\+?"
)
# A column of row numbers, a unit's number, or a spreadsheet's error.
_NO_COMMENT = r"\s*#(\w*\s*[,;\t]|\d.*[,;\t]\s*\d|[A-Z/0]+[!?]|N/A)"
# In the first line of a table there is no such sign of code or of a sentence, nor in its last.
_OF_PASTED_TEXT = re.compile(r"<-|=|[\\\[`]|\bc\(|: *[\d.]|[,;.]\s*$")
_NAMED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


class Quoted(str):
    """A cell between spaces that stood in quotes, as R writes the names of rows."""


class Split(NamedTuple):
    rows: list[Row]
    delimiter: str
    is_list: bool  # punctuated as a list in a sentence is
    comments: dict[int, str]  # by line


def split(text: str, delimiter: str | None, decimal: str | None, has_columns: bool) -> Split:
    """`has_columns` says that the caller has named a column other than the first."""
    is_list = False
    if not _is_a_table(text):
        text, is_list = pasted.as_cells(text)
    lines = text.split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE):
        delimiter, lines[0] = delimiter or declared[1], ""
    comments = _drop_comments(lines)
    filled = [line for line in lines if line.strip()]
    delimiter = _NAMED.get(delimiter or "", delimiter)
    if delimiter is None:
        sample = filled if len(filled) <= 2 * _SAMPLED else filled[:_SAMPLED] + filled[-_SAMPLED:]
        delimiter = _delimiter(sample, lines, decimal, has_columns)
    elif len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"delimiter must be one character, tab or space; got {delimiter!r}.")
    rows = _by_spaces(lines) if delimiter == " " else _by_character(lines, delimiter)
    return Split([row for row in rows if any(row.cells)], delimiter, is_list, comments)


def _is_a_table(text: str) -> bool:
    """Beyond doubt: some delimiter cuts every line into as many cells."""
    lines = [line for line in _QUOTED.sub("0", text).split("\n") if line.strip()]
    if len(lines) < 3 or any(map(_OF_PASTED_TEXT.search, (lines[0], lines[-1]))):
        return False
    return any(len({line.count(d) for line in lines}) == 1 and d in lines[0] for d in "\t;|,")


def is_comment(line: str) -> bool:
    return line.lstrip()[:1] == "#" and not re.match(_NO_COMMENT, line)


def _drop_comments(lines: list[str]) -> dict[int, str]:
    """Blanks them, and returns them by line."""
    marked = [index for index, line in enumerate(lines) if "#" in line and is_comment(line)]
    if marked and not any(re.search("[A-Za-z]{2}", line) for line in lines[marked[-1] + 1 :][:5]):
        # NumPy writes its header as a comment.
        last = marked[-1]
        if all(not line.strip() or line.lstrip()[0] == "#" for line in lines[:last]):
            lines[last] = lines[marked.pop()].lstrip("# ")
    comments = {index + 1: lines[index] for index in marked}
    for index in marked:
        lines[index] = ""
    return comments


def _delimiter(sample: list[str], lines: list[str], decimal: str | None, has_columns: bool) -> str:
    bare = [_QUOTED.sub("0", line) for line in sample]
    numeric = [line for line in bare if pasted.NUMERIC_LINE.fullmatch(line)]
    with_digits = [line for line in bare if re.search(r"\d", line)] or bare
    body = numeric if 2 * len(numeric) >= len(with_digits) else with_digits
    heading = bare[: bare.index(body[0])][-1:] if body else []

    def is_usual(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in body) > len(body)

    for character in "\t;|":
        padding = character == "\t" and is_usual(r"[,;]\t|\t[,;]")
        if is_usual(re.escape(character)) and not padding:
            return character
    if not any("," in line for line in body):
        is_one_column = _one_number_each(body) or _one_quantity_each(body, heading)
        return " " if is_usual(r"\S[ \t\u00a0]+\S") and not is_one_column else "\t"
    tokens = [token.rstrip(",") for line in body for token in line.split()]
    with_commas = [token for token in tokens if "," in token]
    if not with_commas:
        # Every comma is followed by a space, or ends a line.
        return "," if is_usual(",") or not is_usual(r"\S\s+\S") else " "
    headed_by_commas = any(re.search(r"\S,\S", line) for line in heading) or (
        any(line.count(",") == body[0].count(",") > 0 for line in heading)
        and len({line.count(",") for line in body}) == 1
        and _names_columns(heading[0])
    )
    if decimal == "." and not is_usual(","):
        return " " if is_usual(r"\S\s+\S") else "\t"
    if headed_by_commas or (
        is_usual(",") and not all(_ONE_NUMBER.fullmatch(t) for t in with_commas)
    ):
        return ","
    if decimal is None and (runs := [t for t in with_commas if t.count(",") > 1 and "." not in t]):
        if len(body) == 1 or max(run.count(",") for run in runs) > 2:
            return ","
        raise _ambiguous(runs[0], lines, "one large number, or three", "--decimal .")
    if len(tokens) > len(body) and is_usual(r"\S\s+\S") and not _one_number_each(body):
        return " "
    if decimal == "," or heading or not all("," in token for token in tokens):
        return "\t"
    return _pairs_or_decimals(tokens, lines, decimal, has_columns)


def _names_columns(line: str) -> bool:
    """As against one name with its unit after a comma."""
    return not re.search(r",\s+(h|hrs?|hours|days|min|s|[kMG]Pa|km|cycles)\s*$", line)


def _one_number_each(body: list[str]) -> bool:
    return all(is_number(line.strip()) and " " not in line.strip() for line in body)


def _one_quantity_each(body: list[str], heading: list[str]) -> bool:
    """As in 36 h. Under two names, one letter after a number is rather a status."""
    has_one_name = [len(line.split()) for line in heading] == [1]
    pairs = [number_and_unit(line.strip()) for line in body]
    if has_one_name and all(pairs) and len({pair[1] for pair in pairs if pair}) == 1:
        return True
    return all(duration(f"{line.strip()} 0 s") or duration(line.strip()) for line in body) and (
        has_one_name or any(re.search(r"[^\W\d]{2}|h", line) for line in body)
    )


def _pairs_or_decimals(
    tokens: list[str], lines: list[str], decimal: str | None, has_columns: bool
) -> str:
    """For a file with no header, whose every line is like 12,5."""
    wholes, fractions = zip(*(token.split(",", 1) for token in tokens), strict=True)
    if has_columns or set(fractions) <= {"0", "1"}:
        return ","
    if "0" in wholes or any(re.fullmatch(r"0\d+|\d{3}\b.*", part) for part in fractions):
        return "\t"
    if decimal == ".":
        return ","
    raise _ambiguous(tokens[0], lines, "one number with a decimal comma, or two", "--decimal ,")


def _ambiguous(token: str, lines: list[str], readings: str, option: str) -> InputError:
    line = next(number for number, text in enumerate(lines, 1) if token in text)
    return InputError(
        f"Line {line}: {token!r} is ambiguous: {readings}. Pass {option} or --delimiter ,"
    )


def _by_spaces(lines: list[str]) -> list[Row]:
    rows = []
    for number, line in enumerate(lines, 1):
        words = (
            [Quoted(a) if a else b for a, b in _WORD.findall(line)]
            if re.search(r'["(\[]', line)
            else line.split()
        )
        rows.append(
            Row(
                number,
                [
                    word if isinstance(word, Quoted) else word.rstrip(",;")
                    for word in words
                    if word not in (",", ";")
                ],
            )
        )
    return rows


def _by_character(lines: list[str], delimiter: str) -> list[Row]:
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    rows, line = [], 1
    try:
        for cells in reader:
            if reader.line_num > line:
                _check_quote(cells, delimiter, line)
            rows.append(Row(line, [cell.strip() for cell in cells]))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"Line {line}: a quote is not closed, or a cell is too long ({error})."
        ) from None
    return rows


def _check_quote(cells: list[str], delimiter: str, line: int) -> None:
    """A stray quote would swallow the rows after it as part of one cell."""
    swallowed = (part.split(delimiter) for cell in cells for part in cell.split("\n")[1:])
    if any(any(is_number(piece.strip()) for piece in pieces) for pieces in swallowed):
        raise InputError(f"Line {line}: a quote is not closed.")


def usual_width(rows: list[Row]) -> int:
    return max(Counter(len(row.cells) for row in rows).most_common(), key=lambda pair: pair[::-1])[
        0
    ]
