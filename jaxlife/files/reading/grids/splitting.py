"""From text to rows of cells. The hard part is that a comma may be inside a number."""

import csv
import re
from collections import Counter
from typing import NamedTuple

from jaxlife._core.errors import InputError
from jaxlife.files.reading.cells.numerals import is_number
from jaxlife.files.reading.cells.quantities import duration, number_and_unit
from jaxlife.files.reading.grids.sources import Row

_SAMPLED = 400
_QUOTED = re.compile(r'"[^"]*"')
_WORD = re.compile(r'"([^"]*)"|(\S+(?:\s[(\[][^)\]]*[)\]])?)')
_NUMERIC_LINE = re.compile(r"""[-+\u2212\d\s.,;eE<>"]*\d[-+\d\s.,;eE<>"]*""")
# One number with a comma in it: 1,5 or 1,234.5 or 1.234,5.
_ONE_NUMBER = re.compile(
    r"[-<>]?(?:\d+(?:,\d+)?|\d{1,3}(?:,\d{3})+(?:\.\d+)?|\d{1,3}(?:\.\d{3})+,\d+)(?:[eE][-+]?\d+)?\+?"
)
_FULL_WIDTH = {ord(c) + 0xFEE0: c for c in "0123456789.,+-"}
_PLAINER = _FULL_WIDTH | {0xFEFF: "", 0x200B: ""}
# A column of row numbers, a unit's number, or a spreadsheet's error.
_NO_COMMENT = r"\s*#(\w*\s*[,;\t]|\d.*[,;\t]\s*\d|[A-Z/0]+[!?]|N/A)"
_HEAD = 10_000
_CODE = re.compile(
    r"\s*(?:[\w.]+\s*(?:<-|=)\s*)?(?:[\w.]*array\()?(?:\[|c\()([^\[\]()]*)[\])]\)?;?\s*"
)
_LATEX = re.compile(
    r"(?m)\\(?:begin|end|caption|label|cline)\b.*$|\\(?:hline|toprule|midrule|bottomrule|centering)\b"
    r"|\\\\|\\text(?:bf|it)|\\,|[${}]|\^(?=\{?\+)"
)
_LEAD_IN = re.compile(r"(?m)^[^\W\d][^:\n]*: *(?=[<>]?[\d.]+\+?[,;]? +[<>]?\.?\d)")
# A line of the form "Failures: 120, 560" or "time <- c(120, 560)".
_LABELLED = re.compile(
    r"\s*([^\W\d][\w .]*?)\s*(?::|<-|=)\s*(?:c\(|\[)?([<>]?[\d.][\d.,;+eE<> ]*?)[)\].;\s]*"
)
# How R and pandas say that they printed only part of a table.
_CUT_SHORT = re.compile(r"\d+ more rows|omitted \d+ (rows|entries)|^\.\.+ +\.\.\.", re.MULTILINE)
_OF_SURVIVORS = re.compile(r"censor|suspen|running|surviv|run.?out", re.IGNORECASE)
_NAMED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


class Quoted(str):
    """A cell between spaces that stood in quotes, as R writes the names of rows."""


class Split(NamedTuple):
    rows: list[Row]
    delimiter: str
    is_prose: bool  # punctuated as a list in a sentence is
    comments: list[int]


def plainer(text: str) -> str:
    """With ordinary digits, and no characters of zero width."""
    return text if text.isascii() else text.translate(_PLAINER)


def split(text: str, delimiter: str | None, decimal: str | None, has_columns: bool) -> Split:
    """`has_columns` says that the caller has named a column other than the first."""
    lines = re.split(r"\r\r\n|\r\n|[\r\n\x85\u2028]", _tidied(text))
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE):
        delimiter, lines[0] = delimiter or declared[1], ""
    comments = _drop_comments(lines)
    filled = [line for line in lines if line.strip()]
    is_prose = _strip_prose(lines, filled)
    filled = [line for line in lines if line.strip()] if is_prose else filled
    delimiter = _NAMED.get(delimiter or "", delimiter)
    if delimiter is None:
        sample = filled if len(filled) <= 2 * _SAMPLED else filled[:_SAMPLED] + filled[-_SAMPLED:]
        delimiter = _delimiter(sample, lines, decimal, has_columns)
    elif len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"delimiter must be one character, tab or space; got {delimiter!r}.")
    rows = _by_spaces(lines) if delimiter == " " else _by_character(lines, delimiter)
    return Split([row for row in rows if any(row.cells)], delimiter, is_prose, comments)


def _tidied(text: str) -> str:
    """Without invisible marks or the trappings of pasted code, and with ordinary digits."""
    text = plainer(text)
    # A vector as R prints it, or a list as Python or R would have it typed.
    text = re.sub(r"(?m)^```\w*(?=\r?$)|^ *\[\d+\] ", "", text).rstrip("\0\x1a")
    if re.search(r"(?im)^@relation\b", text[:_HEAD]):
        raise InputError("The file is in the ARFF format. Save it as CSV.")
    if _CUT_SHORT.search(text[-_HEAD:]):
        raise InputError("This is a printout from which rows are missing. Save the table as CSV.")
    if re.search(r"\bc\([^)]*(\d:\d|rep\(|seq\()", text[:_HEAD]):
        raise InputError("R code is not run, so 1:4, rep() and seq() must be written out.")
    if lists := _labelled_lists(text):
        return lists
    if bracketed := _CODE.fullmatch(text):
        return (
            "\n" * text[: bracketed.start(1)].count("\n") + bracketed[1].rstrip().rstrip(",") + "."
        )
    if re.search(r"&.*\\\\", text[:_HEAD]):
        return _LATEX.sub("", text).replace("&", "\t")
    # The words that lead into a list, on the line where it begins.
    lead = _LEAD_IN.search(text[:_HEAD])
    if lead and not re.search(r"[^\W\deE]", text[lead.end() :].replace(" and ", " ")):
        return text[: lead.start()] + text[lead.end() :]
    return text


def _labelled_lists(text: str) -> str | None:
    """Several of them, as a table on its side."""
    lines = text.splitlines() if len(text) < _HEAD else []
    matches = [_LABELLED.fullmatch(line) for line in lines if line.strip()]
    if len(matches) < 2 or not all(matches):
        return None
    return "\n".join(
        "\t".join([m[1], *re.split(r"[,;]? +|;" if " " in m[2] else "[,;]", m[2])]) if m else ""
        for m in map(_LABELLED.fullmatch, lines)
    )


def _drop_comments(lines: list[str]) -> list[int]:
    """Blank the lines that start with #, unless that is a unit's number or heads a column."""
    marked = [index for index, line in enumerate(lines) if line.lstrip()[:1] == "#"]
    comments = [i for i in marked if not re.match(_NO_COMMENT, lines[i])]
    if comments and not any(
        re.search("[A-Za-z]{2}", line) for line in lines[comments[-1] + 1 :][:5]
    ):
        # NumPy writes its header as a comment.
        last = comments[-1]
        if all(not line.strip() or line.lstrip()[0] == "#" for line in lines[:last]):
            lines[last] = lines[comments.pop()].lstrip("# ")
    for index in comments:
        above = next((line for line in reversed(lines[max(index - 3, 0) : index]) if line), "")
        if is_number(above.strip()) and _OF_SURVIVORS.search(lines[index]):
            raise InputError(
                f"Line {index + 1}: this comment speaks of censoring. Write each censored time as "
                "in 340+, and remove the comment."
            )
        lines[index] = ""
    return [index + 1 for index in comments]


def _strip_prose(lines: list[str], filled: list[str]) -> bool:
    """Take the full stop, and an "and" before the last number, off a list."""
    if not filled:
        return False
    last = (
        max(index for index in range(len(lines)) if lines[index].strip())
        if len(lines) < 1e5
        else None
    )
    if last is None:
        return False
    tidied = re.sub(r"(?<=[\d+])\s*\.\s*$", "", lines[last])
    tidied = re.sub(r"(,?)\s+and\s+(?=\d\S*$)", ", " if ", " in tidied else " ", tidied)
    if not _NUMERIC_LINE.fullmatch(tidied):
        return False
    ended, lines[last] = tidied != lines[last], tidied
    numeric = [line.rstrip() for line in filled[:-1] if _NUMERIC_LINE.fullmatch(line)]
    runs_on = (
        bool(numeric)
        and all(line[-1] in ",;" for line in numeric)
        and tidied.rstrip()[-1] not in ",;"
    )
    return ended or runs_on


def _delimiter(sample: list[str], lines: list[str], decimal: str | None, has_columns: bool) -> str:
    bare = [_QUOTED.sub("0", line) for line in sample]
    numeric = [line for line in bare if _NUMERIC_LINE.fullmatch(line)]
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
