"""A document as LaTeX, which needs only the packages of a basic installation."""

import re

from jaxlife._core.latex import latex_text
from jaxlife._core.tables import Figure, Table, latex_cell, printable
from jaxlife.report.documents.blocks import (
    Block,
    Document,
    Equations,
    Heading,
    Paragraph,
    Picture,
    Verbatim,
)
from jaxlife.report.documents.mathematics import TeX, typeset

_PREAMBLE = r"""\documentclass[10pt,a4paper]{article}
\usepackage[T1]{fontenc}
\IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}
\usepackage[margin=2.2cm]{geometry}
\usepackage{amsmath,array,booktabs,graphicx,longtable}
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.5em}
\setlength{\tabcolsep}{4.5pt}
\setlength{\emergencystretch}{4em}
\raggedbottom
% Tables and figures stay where they stand. This is the caption of either.
\newcommand{\heading}[3]{\refstepcounter{#1}\textbf{#2~\arabic{#1}.} #3\par}
% Made smaller if it is wider than the text.
\newsavebox{\measured}
\newcommand{\fitted}[1]{\sbox{\measured}{#1}%
  \ifdim\wd\measured>\linewidth\resizebox{\linewidth}{!}{\usebox{\measured}}%
  \else\usebox{\measured}\fi}"""
# The fonts of pdfLaTeX lack most scripts. Its code point stands for such a character.
_STAND_IN = r"""\newcommand{\standin}[2]{\ifdefined\Umathchar\else
  \ifcsname u8:\detokenize{#1}\endcsname\else
  \DeclareUnicodeCharacter{#2}{{\small[U+#2]}\allowbreak}\fi\fi}"""
# In characters: of a table's line, of a cell before it wraps, and of a word before it may break.
_LINE, _CELL, _WORD = 104, 34, 16
# A table that stays on one page is made smaller, so its lines can be this long.
_SHRUNKEN_LINE = 135
_GUTTER = 2
# A table with more rows than this may run over a page.
_MOST_UNBROKEN = 26


def as_latex(document: Document, picture_file: str) -> str:
    """`picture_file` is the pattern that turns the name of a picture into that of its file."""
    title = rf"\begin{{center}}\Large\bfseries {_text(document.title)}\end{{center}}"
    body = "\n\n".join([title, *(_written(block, picture_file) for block in document.blocks)])
    unusual = [rf"\standin{{{c}}}{{{ord(c):04X}}}" for c in sorted(set(body)) if not c.isascii()]
    preamble = [_PREAMBLE, *([_STAND_IN, *unusual] if unusual else [])]
    return "\n".join([*preamble, r"\begin{document}", "", body, "", r"\end{document}", ""])


def _text(text: str) -> str:
    """A long word, such as a formula or a path, may break between any of its pieces."""

    def word(whole: str) -> str:
        if len(whole) <= _WORD:
            return latex_text(whole)
        pieces = re.findall(rf"\w{{1,{_WORD}}}\W?|\W", whole)
        return r"\allowbreak{}".join(map(latex_text, pieces))

    return " ".join(map(word, printable(text).split(" ")))


def _written(block: Block, picture_file: str) -> str:
    match block:
        case Heading(text, is_minor):
            return rf"\{'sub' * is_minor}section{{{_text(text)}}}"
        case Paragraph(text, lead):
            return rf"\textbf{{{_text(lead)}}} " * bool(lead) + _text(text)
        case Verbatim(text):
            exact = _text(text).replace("'", r"\textquotesingle{}")
            return rf"{{\small\ttfamily\raggedright {exact}\par}}"
        case Equations(equations):
            return "\n".join(
                rf"\[\fitted{{$\displaystyle {left} {right}$}}\]"
                for left, right in typeset(equations, TeX())
            )
        case Picture(name, _, caption):
            size = r"width=\linewidth,height=0.85\textheight,keepaspectratio"
            image = rf"\centerline{{\includegraphics[{size}]{{{picture_file.format(name)}}}}}"
            return _unbroken(image, rf"\heading{{figure}}{{Figure}}{{{_text(caption)}}}")
        case Table():
            return _table(block)


def _unbroken(*lines: str) -> str:
    return "\n".join([r"\medskip\begin{minipage}{\linewidth}", *lines, r"\end{minipage}\medskip"])


def _table(table: Table) -> str:
    notes = [rf"\smallskip{{\footnotesize {_text(note)}\par}}" for note in table.notes]
    if not table.rows:
        return "\n".join([_text(f"{table.title}."), "", *notes])
    lengths = [max(map(_length, column)) for column in zip(table.header, *table.rows, strict=True)]
    widths = [min(length, _CELL) + _GUTTER for length in lengths]
    is_long = len(table.rows) > _MOST_UNBROKEN
    heading = [rf"\heading{{table}}{{Table}}{{{_text(table.title)}}}\smallskip"] * bool(table.title)
    # Many notes could outgrow a page, so they do not stay with the table.
    kept = len(notes) if sum(map(len, notes)) < _LINE * _MOST_UNBROKEN / 2 and not is_long else 0
    groups, parts = table.column_groups(widths, _LINE if is_long else _SHRUNKEN_LINE), []
    for group in groups:
        kinds, (head, *body) = _columns(table, group, lengths)
        if is_long:
            parts.append(_over_pages(kinds, head, body, heading))
        else:
            below = notes[:kept] if group is groups[-1] else []
            parts.append(_unbroken(*heading, *_on_one_page(kinds, head, body), *below))
        heading = []
    return "\n\n".join([*parts, *notes[kept:]])


def _on_one_page(kinds: str, head: str, body: list[str]) -> list[str]:
    opening = rf"\fitted{{\small\begin{{tabular}}{{{kinds}}}"
    return [opening, r"\toprule", head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}}\par"]


def _over_pages(kinds: str, head: str, body: list[str], heading: list[str]) -> str:
    # A longtable steps the counter of tables, which is the heading's job.
    lines = [rf"{{\small\begin{{longtable}}[l]{{{kinds}}}", r"\noalign{\addtocounter{table}{-1}}"]
    for text in heading:
        box = rf"\rlap{{\parbox[b]{{\textwidth}}{{\normalsize{text}}}}}"
        lines += [rf"\multicolumn{{1}}{{@{{}}l}}{{{box}}} \\"]
        lines += [r"\toprule", head, r"\midrule\endfirsthead"]
    lines += [r"\toprule", head, r"\midrule\endhead\bottomrule\endfoot", *body]
    return "\n".join([*lines, r"\end{longtable}}"])


def _length(cell: str) -> int:
    """As it is printed: an exponent takes more room, and so does a character's stand-in."""
    if isinstance(cell, Figure):
        return len(cell) + 4 * ("e" in cell) + ("-" in cell)
    return sum(1 if ord(c) < 0x400 else 9 for c in printable(cell))


def _columns(table: Table, group: list[int], lengths: list[int]) -> tuple[str, list[str]]:
    """Their alignments, and their lines."""
    is_numeric = table.is_numeric()
    wrapping = rf">{{\raggedright\arraybackslash}}p{{{_CELL / _LINE:.2f}\linewidth}}"
    kinds = ("r" if is_numeric[i] else "l" if lengths[i] <= _CELL else wrapping for i in group)
    lines = (
        " & ".join((latex_cell if isinstance(row[i], Figure) else _text)(row[i]) for i in group)
        + r" \\"
        for row in (table.header, *table.rows)
    )
    return "".join(kinds), list(lines)
