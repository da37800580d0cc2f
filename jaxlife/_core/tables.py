"""A table, as plain text, Markdown, LaTeX or HTML. Whatever its cells hold stays text."""

import dataclasses
import html
import math
import re
import textwrap
import unicodedata
from collections.abc import Callable, Sequence

from jaxlife._core.latex import latex_text

WIDTH = 80
_LONGEST_KEY, _MOST_FOOTNOTES = 36, 30


class Figure(str):
    """A number as it is to be printed. Tables align it right, and LaTeX sets it as mathematics."""


def figure(value: float | None, digits: int = 4) -> Figure:
    """To `digits` significant digits, with an exponent only where that is shorter."""
    if value is None or math.isnan(value):
        return Figure("-")
    if isinstance(value, int) or value == 0 or math.isinf(value):
        return Figure(str(value).removesuffix(".0"))
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    if -4 <= int(exponent) < 6:
        return Figure(f"{value:.{max(digits - 1 - int(exponent), 0)}f}")
    return Figure(f"{mantissa}e{int(exponent)}")


def decimals(value: float | None, places: int) -> Figure:
    if value is None or not abs(value) < 1e12:
        return figure(value)
    return Figure(f"{value:z.{places}f}")


def printable(text: str) -> str:
    """With the characters that could steer a terminal, or break a line, written as escapes."""
    hidden = ("Cc", "Cf", "Cs", "Zl", "Zp")
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in hidden else c for c in text)


def wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(printable(text), WIDTH, subsequent_indent=indent, break_on_hyphens=False)


def latex_cell(cell: str) -> str:
    if not isinstance(cell, Figure):
        return latex_text(printable(cell))
    if cell in ("-", ""):
        return cell * 2
    powers = re.sub(r"e(-?\d+)", r"\\times 10^{\1}", cell)
    return "$" + powers.replace("inf", r"\infty").replace(" ", r"\,") + "$"


def _markdown(cell: str) -> str:
    if isinstance(cell, Figure):
        return cell
    return re.sub(r"([\\`*\[\]<>|&~$]|\b_|_\b)", r"\\\1", printable(cell))


def html_text(cell: str) -> str:
    return html.escape(printable(cell))


@dataclasses.dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    notes: Sequence[str] = ()
    keys: int = 1  # the leading columns that are repeated if the text has to be split

    def is_numeric(self) -> list[bool]:
        return [any(isinstance(r[i], Figure) for r in self.rows) for i in range(len(self.header))]

    def _aligned(self, escape: Callable[[str], str]) -> list[list[str]]:
        """The header and the rows, each column padded to one width."""
        lines = [[escape(cell) for cell in line] for line in (self.header, *self.rows)]
        widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
        pads = [str.rjust if numeric else str.ljust for numeric in self.is_numeric()]
        return [[p(c, w) for p, c, w in zip(pads, line, widths, strict=True)] for line in lines]

    def text(self) -> str:
        return self._abridged()._text()

    def _abridged(self) -> "Table":
        """Long keys would split a wide table into slivers, so they are cut short and footnoted."""
        long = [cell for row in self.rows for cell in row[: self.keys] if len(cell) > _LONGEST_KEY]
        if not 0 < len(long := list(dict.fromkeys(long))) <= _MOST_FOOTNOTES:
            return self
        if len("  ".join(self._aligned(printable)[0])) <= WIDTH:
            return self
        marks = {cell: f"[{number}]" for number, cell in enumerate(long, 1)}
        short = {cell: f"{cell[: _LONGEST_KEY - 14]}... {mark}" for cell, mark in marks.items()}
        rows = [
            [*(short.get(cell, cell) for cell in row[: self.keys]), *row[self.keys :]]
            for row in self.rows
        ]
        notes = [*(f"{mark} {cell}" for cell, mark in marks.items()), *self.notes]
        return dataclasses.replace(self, rows=rows, notes=notes)

    def _text(self) -> str:
        blocks = [wrapped(self.title)] if self.title else []
        if self.rows:
            head, *body = self._aligned(printable)
            lines = [head, ["-" * len(cell) for cell in head], *body]
            for columns in self.column_groups([len(cell) + 2 for cell in head], WIDTH + 2):
                shown = ("  ".join(line[i] for i in columns).rstrip() for line in lines)
                blocks.append("\n".join(shown))
        notes = "\n".join(wrapped(note, "  " * (len(self.notes) > 1)) for note in self.notes)
        return "\n\n".join([*blocks, notes] if notes else blocks)

    def column_groups(self, widths: Sequence[int], most: int) -> list[list[int]]:
        """Runs of columns that are no wider than that, each after the keys."""
        groups = [list(range(self.keys))]
        for column in range(self.keys, len(widths)):
            used = sum(widths[i] for i in groups[-1])
            if used + widths[column] > most and len(groups[-1]) > self.keys:
                groups.append(list(range(self.keys)))
            groups[-1].append(column)
        return groups

    def markdown(self) -> str:
        blocks = [f"**{_markdown(self.title)}**"] if self.title else []
        if self.rows:
            head, *body = self._aligned(_markdown)
            pairs = zip(head, self.is_numeric(), strict=True)
            rule = ["-" * (len(cell) - 1) + (":" if numeric else "-") for cell, numeric in pairs]
            blocks.append("\n".join(f"| {' | '.join(line)} |" for line in (head, rule, *body)))
        return "\n\n".join([*blocks, *map(_markdown, self.notes)])

    def latex(self) -> str:
        lines = [r"\begin{table}[ht]", r"\centering"]
        lines += [rf"\caption{{{latex_cell(self.title)}}}"] if self.title else []
        if self.rows:
            head, *body = (" & ".join(line) + r" \\" for line in self._aligned(latex_cell))
            alignment = "".join("r" if numeric else "l" for numeric in self.is_numeric())
            lines += [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", head, r"\midrule", *body]
            lines += [r"\bottomrule", r"\end{tabular}"]
        lines += [rf"\par\smallskip{{\footnotesize {latex_cell(note)}}}" for note in self.notes]
        return "\n".join([*lines, r"\end{table}"])

    def html(self) -> str:
        sides = ["right" if numeric else "left" for numeric in self.is_numeric()]

        def row(tag: str, cells: Sequence[str]) -> str:
            pairs = zip(sides, cells, strict=True)
            inner = (
                f'<{tag} style="text-align:{side}">{html_text(c)}</{tag}>' for side, c in pairs
            )
            return f"<tr>{''.join(inner)}</tr>"

        parts = [f"<p><strong>{html_text(self.title)}</strong></p>"] if self.title else []
        if self.rows:
            head, body = row("th", self.header), "\n".join(row("td", r) for r in self.rows)
            parts.append(f"<table>\n<thead>{head}</thead>\n<tbody>\n{body}\n</tbody>\n</table>")
        return "\n".join([*parts, *(f"<p>{html_text(note)}</p>" for note in self.notes)])
