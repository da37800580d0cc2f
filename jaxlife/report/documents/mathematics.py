"""Equations as they are printed, in TeX or in MathML. One layout serves both."""

import abc
import collections
import html
import re
from collections.abc import Sequence
from typing import NamedTuple

from jaxlife._core.errors import listed
from jaxlife._core.latex import GREEK, latex_text
from jaxlife.distributions.formulas.syntax import Tree
from jaxlife.report.documents.equations import Equation

_LETTERS = {name: letter for letter, name in GREEK.items()} | {"lam": "\u03bb", "inf": "\u221e"}
_SPECIAL = {
    "gamma": ("\u0393", ""),
    "Gamma": ("\u0393", ""),
    "beta": ("B", "B is the beta function."),
    "Beta": ("B", "B is the beta function."),
    "Phi": ("\u03a6", "\u03a6 is the standard normal distribution function."),
    "gammainc": ("P", "P is the regularised lower incomplete gamma function."),
    "betainc": ("I", "I is the regularised incomplete beta function."),
}
_SUM, _PRODUCT, _FRACTION, _POWER, _ATOM = range(5)
_BRACKETS = ("()", "[]", "{}")
_MINUS, _DOT, _TIMES = "\u2212", "\u22c5", "\u00d7"


class Notation(abc.ABC):
    @abc.abstractmethod
    def name(self, text: str, upright: bool = False) -> str: ...
    @abc.abstractmethod
    def number(self, text: str) -> str: ...
    @abc.abstractmethod
    def sign(self, text: str) -> str: ...
    @abc.abstractmethod
    def gap(self, is_wide: bool = False) -> str: ...
    @abc.abstractmethod
    def row(self, *parts: str) -> str: ...
    @abc.abstractmethod
    def fraction(self, above: str, below: str) -> str: ...
    @abc.abstractmethod
    def script(self, base: str, script: str, is_raised: bool) -> str: ...
    @abc.abstractmethod
    def root(self, inner: str) -> str: ...
    @abc.abstractmethod
    def fenced(self, inner: str, pair: str) -> str: ...


class TeX(Notation):
    _SIGNS = str.maketrans({_MINUS: "-", _DOT: r"\cdot ", _TIMES: r"\times "})

    def name(self, text: str, upright: bool = False) -> str:
        if text in GREEK or text == _LETTERS["inf"]:
            return f"\\{GREEK.get(text, 'infty')} "
        if re.fullmatch("[A-Za-z]", text):
            return text
        return f"\\text{'rm' if upright else 'it'}{{{latex_text(text)}}}"

    def number(self, text: str) -> str:
        return text

    def sign(self, text: str) -> str:
        return text.translate(self._SIGNS)

    def gap(self, is_wide: bool = False) -> str:
        return r"\qquad " if is_wide else r"\,"

    def row(self, *parts: str) -> str:
        return "".join(parts)

    def fraction(self, above: str, below: str) -> str:
        return rf"\frac{{{above}}}{{{below}}}"

    def script(self, base: str, script: str, is_raised: bool) -> str:
        return f"{base}{'^' if is_raised else '_'}{{{script}}}"

    def root(self, inner: str) -> str:
        return rf"\sqrt{{{inner}}}"

    def fenced(self, inner: str, pair: str) -> str:
        left, right = ("\\" * (mark in "{}") + mark for mark in pair)
        # As an ordinary symbol, so that no space opens after a function's name.
        return rf"{{\left{left}{inner}\right{right}}}"


class MathML(Notation):
    def name(self, text: str, upright: bool = False) -> str:
        style = "" if upright or len(text) == 1 else ' class="word"'
        return f"<mi{style}>{html.escape(text)}</mi>"

    def number(self, text: str) -> str:
        return f"<mn>{text}</mn>"

    def sign(self, text: str) -> str:
        tight = ' stretchy="false" lspace="0" rspace="0"' * (text == "/")
        return f"<mo{tight}>{html.escape(text)}</mo>"

    def gap(self, is_wide: bool = False) -> str:
        return f'<mspace width="{2 if is_wide else 0.17}em"></mspace>'

    def row(self, *parts: str) -> str:
        return f"<mrow>{''.join(parts)}</mrow>"

    def fraction(self, above: str, below: str) -> str:
        return f"<mfrac>{above}{below}</mfrac>"

    def script(self, base: str, script: str, is_raised: bool) -> str:
        tag = "msup" if is_raised else "msub"
        return f"<{tag}>{base}{script}</{tag}>"

    def root(self, inner: str) -> str:
        return f"<msqrt>{inner}</msqrt>"

    def fenced(self, inner: str, pair: str) -> str:
        # Browsers leave a gap beside a bracket that can stretch.
        opening = "<mo>" if "<mfrac>" in inner or "<msup>" in inner else '<mo stretchy="false">'
        return self.row(f"{opening}{pair[0]}</mo>", inner, f"{opening}{pair[1]}</mo>")


class _Piece(NamedTuple):
    text: str
    binding: int = _ATOM
    brackets: int = 0  # how deeply they nest in it, since each level takes another kind
    # Whether a product needs a dot before it, and after it.
    dots: tuple[bool, bool] = (False, False)


def key_to(equations: Sequence[Equation], parameters: Sequence[str] = ()) -> list[str]:
    """A sentence for each special function, and one for the parameters that became letters."""
    called = (tree.token.text for tree in _trees(equations) if tree.is_call)
    found = sorted({_SPECIAL[name][1] for name in called if name in _SPECIAL} - {""})
    stems = dict.fromkeys(
        _split(name)[0] for name in parameters if name not in _as_typed(equations)
    )
    if spelt := [f"{stem} for {_LETTERS[stem]}" for stem in stems if stem in _LETTERS]:
        found.append(f"The tables and the text write {listed(spelt)}.")
    return found


def _as_typed(equations: Sequence[Equation]) -> set[str]:
    """The names that would look alike as symbols, as lam and lambda would."""
    names = {t.token.text for t in _trees(equations) if t.token.kind == "name" and not t.is_call}
    uses = collections.Counter(map(_symbol, names))
    return {name for name in names if uses[_symbol(name)] > 1}


def _trees(equations: Sequence[Equation]) -> list[Tree]:
    roots = (root for left, right, ends in equations for root in (left, right, *(ends or ())))
    return [tree for root in roots for tree in root.walk()]


def typeset(equations: Sequence[Equation], notation: Notation) -> list[tuple[str, str]]:
    """For each equation its left side, and all that follows from the equals sign."""
    layout, lines = _Layout(notation, _as_typed(equations)), []
    for left, right, ends in equations:
        parts = [notation.sign("="), layout.piece(right).text]
        if ends:
            low, high = (layout.piece(end).text for end in ends)
            parts += [notation.sign(","), notation.gap(is_wide=True), low, notation.sign("<")]
            parts += [notation.name("x"), notation.sign("<"), high]
        lines.append((layout.piece(left).text, notation.row(*parts)))
    return lines


def _split(name: str) -> tuple[str, str]:
    """Its stem and its subscript."""
    found = re.fullmatch(r"(.+?)_(.+)", name) or re.fullmatch(r"(.*[^0-9_])([0-9]+)", name)
    return (found[1], found[2]) if found else (name, "")


def _symbol(name: str) -> tuple[str, str]:
    stem, subscript = _split(name)
    return _LETTERS.get(stem, stem), subscript


class _Layout:
    def __init__(self, notation: Notation, as_typed: set[str]) -> None:
        self.n, self.as_typed = notation, as_typed

    def piece(self, tree: Tree, is_small: bool = False) -> _Piece:
        """In an exponent, which is small, a quotient stays on one line."""
        text = tree.token.text
        if tree.token.kind == "number":
            return self._number(text)
        if not tree.operands:
            return self._name(text)
        if text == "^":
            base, power = self.piece(tree.operands[0], is_small), self.piece(tree.operands[1], True)
            base = self._at_least(base, _ATOM)
            raised = self.n.script(base.text, power.text, is_raised=True)
            return _Piece(raised, _POWER, base.brackets, (base.dots[0], False))
        operands = [self.piece(operand, is_small) for operand in tree.operands]
        if tree.is_call:
            return self._call(text, operands)
        if len(operands) == 1:
            return self._joined(
                [], text.replace("-", _MINUS), self._at_least(operands[0], _PRODUCT)
            )
        first, second = operands
        if text == "*":
            return self._product(first, second, tree)
        if text != "/":
            return self._joined(
                [first], text.replace("-", _MINUS), self._at_least(second, _PRODUCT)
            )
        if is_small:
            first = first if _is_signed(tree.operands[0]) else self._at_least(first, _PRODUCT)
            return self._joined([first], "/", self._at_least(second, _POWER))
        brackets = max(first.brackets, second.brackets)
        return _Piece(self.n.fraction(first.text, second.text), _FRACTION, brackets, (True, False))

    def _product(self, first: _Piece, second: _Piece, tree: Tree) -> _Piece:
        is_signed = _is_signed(tree.operands[0])
        first = first if is_signed else self._at_least(first, _PRODUCT)
        second = self._at_least(second, _PRODUCT)
        between = self.n.sign(_DOT) if first.dots[1] or second.dots[0] else self.n.gap()
        return _Piece(
            self.n.row(first.text, between, second.text),
            _SUM if is_signed else _PRODUCT,
            max(first.brackets, second.brackets),
            (first.dots[0], second.dots[1]),
        )

    def _joined(self, before: list[_Piece], sign: str, after: _Piece) -> _Piece:
        text = self.n.row(*(piece.text for piece in before), self.n.sign(sign), after.text)
        brackets = max(piece.brackets for piece in (*before, after))
        return _Piece(text, _SUM, brackets, (True, after.dots[1]))

    def _at_least(self, piece: _Piece, binding: int) -> _Piece:
        return piece if piece.binding >= binding else self._fenced(piece)

    def _fenced(self, piece: _Piece) -> _Piece:
        pair = _BRACKETS[piece.brackets % len(_BRACKETS)]
        return _Piece(self.n.fenced(piece.text, pair), _ATOM, piece.brackets + 1)

    def _number(self, text: str) -> _Piece:
        mantissa, _, exponent = text.lower().partition("e")
        if not exponent:
            return _Piece(self.n.number(text), dots=(True, False))
        power = self.n.script(self.n.number("10"), self.n.number(str(int(exponent))), True)
        whole = self.n.row(self.n.number(mantissa), self.n.sign(_TIMES), power)
        return _Piece(whole, _SUM)

    def _name(self, name: str) -> _Piece:
        stem, subscript = (name, "") if name in self.as_typed else _symbol(name)
        text = self.n.name(stem)
        if subscript:
            below = self.n.number if re.fullmatch("[0-9]+", subscript) else self.n.name
            text = self.n.script(text, below(subscript), is_raised=False)
        return _Piece(text, dots=(len(stem) > 1, len(stem) > 1))

    def _call(self, name: str, operands: list[_Piece]) -> _Piece:
        first, one = operands[0], _Piece(self.n.number("1"))
        if name == "sqrt":
            return _Piece(self.n.root(first.text), _POWER, first.brackets)
        if name == "abs":
            return _Piece(self.n.fenced(first.text, "||"), _ATOM, first.brackets)
        if name == "expm1":
            return self._joined([self._call("exp", operands)], _MINUS, one)
        if name == "log1p":
            return self._call("log", [self._joined([one], "+", self._at_least(first, _PRODUCT))])
        if name in ("lgamma", "gammaln"):
            return self._call("log", [self._call("gamma", operands)])
        letter = _SPECIAL[name][0] if name in _SPECIAL else name
        is_word = len(_symbol(letter)[0]) > 1
        head = self.n.name(letter, upright=True) if is_word else self._name(letter).text
        if name == "betainc":
            *operands, last = operands
            head = self.n.script(head, last.text, is_raised=False)
        spaced = [part for operand in operands for part in (self.n.sign(","), operand.text)]
        inner = _Piece(self.n.row(*spaced[1:]), _SUM, max(each.brackets for each in operands))
        fenced = self._fenced(inner)
        # A power of it takes brackets, so that it cannot be read as a power of the argument.
        return _Piece(self.n.row(head, fenced.text), _POWER, fenced.brackets)


def _is_signed(tree: Tree) -> bool:
    """Whether it is a sign before one factor, or a product that begins so."""
    if tree.token.text == "*":
        return _is_signed(tree.operands[0])
    return len(tree.operands) == 1 and not tree.is_call
