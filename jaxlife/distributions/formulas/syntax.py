"""The text of a formula, as a tree. No code is evaluated."""

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple, NoReturn

from jaxlife._core.errors import InputError
from jaxlife._core.scanning import Cursor, Token
from jaxlife.distributions.algebra.functions import FUNCTIONS

MAX_LENGTH = 2000
# Of brackets, signs and powers inside each other.
MAX_DEPTH = 30

_CLOSING = {"(": ")", "[": "]", "{": "}"}
# As they arrive from a PDF.
_TYPESET = str.maketrans("\u2212\u2013\u00d7\u00b7\u22c5\u2217\u02c6", "--****^")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d\u00b2\u00b3\u00b9\u2070-\u209f][^\W\u00b2\u00b3\u00b9\u2070-\u209f]*)"
    r"|(?P<mark>\*\*|[<>]=|\S)"
)


class Tree(NamedTuple):
    """A number or a name; or an operator or a function, with its operands."""

    token: Token
    operands: tuple["Tree", ...] = ()
    is_call: bool = False

    def walk(self) -> Iterator["Tree"]:
        waiting = [self]
        while waiting:
            yield (tree := waiting.pop())
            waiting += tree.operands

    def names(self) -> list[Token]:
        found = (t.token for t in self.walk() if t.token.kind == "name" and not t.is_call)
        return sorted(found, key=lambda token: token.position)


def tidied(text: str) -> str:
    if len(text) > MAX_LENGTH:
        raise InputError(f"A model expression may have at most {MAX_LENGTH} characters.")
    plain = text.translate(_TYPESET).replace("\u2264", "<=").replace("\u2265", ">=")
    return " ".join(plain.split())


class Scanner(Cursor):
    """The tokens of tidied text, and errors that point at one of them."""

    def __init__(self, text: str) -> None:
        tokens = [Token(str(m.lastgroup), m.group(), m.start()) for m in _TOKEN.finditer(text)]
        super().__init__(text, tokens)

    def take(self, kind: str, wanted: str) -> Token:
        if (token := self.peek()).kind != kind:
            self.fail(f"Expected {wanted}", token)
        self.index += 1
        return token

    def fail(self, problem: str, token: Token, hint: str = "") -> NoReturn:
        before, after = self.text[: token.position][-40:], self.text[token.position :][:40]
        place = f" at character {token.position + 1}: {before}>>{after}"
        raise InputError(f"{problem}{'' if self.text == token.text else place}.{hint}")

    def text_until(self, *marks: str) -> str:
        """Up to one of these marks outside all brackets, or to a bracket that was opened before."""
        first, depth = self.peek().position, 0
        while (token := self.peek()).kind != "end":
            if not depth and token.text in (*marks, *_CLOSING.values()):
                break
            depth += (token.text in _CLOSING) - (token.text in _CLOSING.values())
            self.index += 1
        return self.text[first : self.peek().position].strip()

    def arithmetic(self, depth: int = 0) -> Tree:
        tree = self._product(depth)
        while sign := self.accept("+", "-"):
            tree = Tree(sign, (tree, self._product(depth)))
        return tree

    def _product(self, depth: int) -> Tree:
        tree = self._signed(depth)
        while sign := self.accept("*", "/"):
            tree = Tree(sign, (tree, self._signed(depth)))
        after = self.peek()
        if after.kind in ("name", "number") or after.text in _CLOSING:
            before = self.peek(-1).text
            hint = f"{before}({after.text})" if before in FUNCTIONS else f"{before}*{after.text}"
            self.fail("An operator is missing", after, f" Did you mean {hint}?")
        return tree

    def _signed(self, depth: int) -> Tree:
        if depth > MAX_DEPTH:
            self.fail(f"More than {MAX_DEPTH} levels of nesting", self.peek())
        if sign := self.accept("+", "-"):
            return Tree(sign, (self._signed(depth + 1),))
        base = self._atom(depth)
        if sign := self.accept("^", "**"):
            return Tree(sign._replace(text="^"), (base, self._signed(depth + 1)))
        return base

    def _atom(self, depth: int) -> Tree:
        if opening := self.accept(*_CLOSING):
            inner = self.arithmetic(depth + 1)
            self._close(opening)
            return inner
        if self.peek().kind == "number":
            return Tree(self.take("number", ""))
        name = self.take("name", "a number, a name or a bracket")
        if not (opening := self.accept(*_CLOSING)):
            return Tree(name)
        operands = [self.arithmetic(depth + 1)]
        while self.accept(","):
            operands.append(self.arithmetic(depth + 1))
        self._close(opening)
        return Tree(name, tuple(operands), is_call=True)

    def _close(self, opening: Token) -> None:
        if self.accept(_CLOSING[opening.text]):
            return
        if self.peek().kind == "end" or self.peek().text == ";":
            self.fail("This bracket is never closed", opening)
        self.unexpected(f" Expected {_CLOSING[opening.text]!r}.")

    def unexpected(self, hint: str = "") -> NoReturn:
        token = self.peek()
        if token.text.isdigit():
            hint = f" Write a power as ^{unicodedata.digit(token.text[0])}."
        self.fail(f"Unexpected {token.text!r}", token, hint)
