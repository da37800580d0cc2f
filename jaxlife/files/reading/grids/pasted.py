"""Text that is no table: R or Python, LaTeX, labelled lists, and numbers in a sentence.

Each form is rewritten as plain cells, on the lines where they stood.
"""

import re

from jaxlife._core.errors import InputError

NUMERIC_LINE = re.compile(r"""[-+\u2212\d\s.,;eE<>"]*\d[-+\d\s.,;eE<>"]*""")
_HEAD = 10_000
_CODE = re.compile(
    r"\s*(?:[\w.]+\s*(?:<-|=)\s*)?(?:[\w.]*array\()?(?:\[|c\()([^\[\]()]*)[\])]\)?;?\s*"
)
_LATEX = re.compile(
    r"(?m)\\(?:begin|end|caption|label|cline)\b.*$|\\(?:hline|toprule|midrule|bottomrule|centering)\b"
    r"|\\\\|\\text(?:bf|it)|\\,|[${}]|\^(?=\{?\+)"
)
# Words and a colon, before two numbers or before one that runs on to the next line.
_LEAD_IN = re.compile(r"(?m)^[^\W\d][^:\n]*: *(?=[<>]?[\d.]+\+?(?:[,;]? +|[,;] *\n *)[<>]?\.?\d)")
# A line of the form "Failures: 120, 560" or "time <- c(120, 560)".
_LABELLED = re.compile(
    r"\s*([^\W\d][\w .]*?)\s*(?::|<-|=)\s*(?:c\(|\[)?([<>]?[\d.][\d.,;+eE<> ]*?)[)\].;\s]*"
)
_REFUSED = {
    r"(?im)^@relation\b": "The file is in the ARFF format. Save it as CSV.",
    r"(?m)\d+ more rows|omitted \d+ (rows|entries)|^\.\.+ +\.\.\.": (
        "This is a printout from which rows are missing. Save the table as CSV."
    ),
    r"\bc\([^)]*(\d:\d|rep\(|seq\()": (
        "R code is not run, so 1:4, rep() and seq() must be written out."
    ),
}


def as_cells(text: str) -> tuple[str, bool]:
    """Also whether it is punctuated as a list, and so is one sample however it is laid out."""
    # A fence of Markdown, or the positions that R prints before a vector.
    text = re.sub(r"(?m)^```\w*$|^ *\[\d+\] ", "", text)
    for pattern, reason in _REFUSED.items():
        if re.search(pattern, text[:_HEAD] + text[-_HEAD:]):
            raise InputError(reason)
    if lists := _labelled_lists(text):
        return lists, False
    if re.search(r"&.*\\\\", text[:_HEAD]):
        return _LATEX.sub("", text).replace("&", "\t"), False
    if code := _CODE.fullmatch(text):
        text = "\n" * text[: code.start(1)].count("\n") + code[1].rstrip().rstrip(",") + "."
    lead = _LEAD_IN.search(text[:_HEAD])
    if lead and not re.search(r"[^\W\deE]", text[lead.end() :].replace(" and ", " ")):
        text = text[: lead.start()] + text[lead.end() :]
    return _without_prose(text)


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


def _without_prose(text: str) -> tuple[str, bool]:
    """Without the full stop, and an "and" before the last number."""
    *lines, last = text.rstrip().split("\n")
    tidied = re.sub(r"(?<=[\d+])\s*\.$", "", last)
    tidied = re.sub(r"(,?)\s+and\s+(?=\d\S*$)", ", " if ", " in tidied else " ", tidied)
    if not NUMERIC_LINE.fullmatch(tidied):
        return text, False
    ends = {line.rstrip()[-1] for line in lines if NUMERIC_LINE.fullmatch(line)}
    runs_on = bool(ends) and ends <= {*",;"} and tidied[-1] not in ",;"
    return "\n".join([*lines, tidied]), tidied != last or runs_on
