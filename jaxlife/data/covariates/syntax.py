"""The tokens of a formula, and the arithmetic inside its functions. No code is evaluated."""

import re
from collections.abc import Iterator
from typing import NamedTuple, NoReturn

from jaxlife._core.errors import InputError
from jaxlife._core.scanning import Cursor, Token

MAX_LENGTH = 10_000
# Of brackets, signs and functions inside each other.
MAX_DEPTH = 20
# In one variable. A chain of them is as deep a tree as brackets make.
MAX_OPERATORS = 100
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")

_NAME = r"(?:[^\W\d]|\.(?![0-9]))[\w.]*"
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{_NAME}|`[^`]+`)"
    r"""|(?P<string>"[^"]*"|'[^']*')"""
    r"|(?P<mark>\*\*|[<>=!]=|%in%|\S)"
)
# As they arrive from a PDF or a word processor.
_RESPELLED = {"**": "^", "\u2212": "-", "\u2013": "-", "\u00d7": "*", "\u223c": "~"}
# How tightly each operator binds, as in R.
_BINDING = {"|": 1, "&": 2, **dict.fromkeys(COMPARISONS, 4), "+": 5, "-": 5, "*": 6, "/": 6, "^": 8}
_PREFIX_BINDING = {"!": 3, "+": 7, "-": 7}
_SHOWN = 40  # characters on each side of a fault


class Node(NamedTuple):
    kind: str  # number, string, column, call, keyword, operator or brackets
    text: str
    operands: tuple["Node", ...] = ()

    def walk(self) -> Iterator["Node"]:
        yield self
        for operand in self.operands:
            yield from operand.walk()

    def __str__(self) -> str:
        """Spaced as R prints it, however it was typed."""
        parts = list(map(str, self.operands))
        match self.kind:
            case "column":
                return self.text if re.fullmatch(_NAME, self.text) else f"`{self.text}`"
            case "string":
                return f"'{self.text}'" if '"' in self.text else f'"{self.text}"'
            case "call" | "brackets":
                return f"{self.text}({', '.join(parts)})"
            case "keyword":
                return f"{self.text} = {parts[0]}"
            case "operator" if len(parts) == 2:
                return (self.text if self.text in "/^" else f" {self.text} ").join(parts)
        return self.text + "".join(parts)


class Scanner(Cursor):
    """The tokens of a formula, and errors that point at one of them."""

    def __init__(self, text: str) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(f"A formula may have at most {MAX_LENGTH:,} characters.")
        tokens = [
            Token(str(m.lastgroup), _RESPELLED.get(m[0], m[0]), m.start())
            for m in _TOKEN.finditer(text)
        ]
        super().__init__(text, tokens)
        self.operators = 0

    def fail(self, problem: str, token: Token, hint: str = "") -> NoReturn:
        before, after = self.text[: token.position][-_SHOWN:], self.text[token.position :][:_SHOWN]
        place = f"at character {token.position + 1} of the formula: {before}>>{after}"
        raise InputError(f"{problem} {place}.{hint}")

    def unexpected(self) -> NoReturn:
        token = self.peek()
        if token.kind == "end":
            self.fail("Something is missing", token)
        if token.text in ("`", '"', "'"):
            self.fail("This quotation is never closed", token)
        hint = " Put a column's name in backticks if it has spaces or signs, as in `dose (mg)`."
        if token.text in COMPARISONS:
            hint = " Put a comparison inside I(), as in I(age > 60)."
        self.fail(f"Unexpected {token.text!r}", token, hint)

    def close(self, opening: Token) -> None:
        if self.peek().kind == "end":
            self.fail("This bracket is never closed", opening)
        if not self.accept(")"):
            self.unexpected()

    def check_depth(self, depth: int) -> None:
        if depth > MAX_DEPTH:
            self.fail(f"More than {MAX_DEPTH} levels of nesting", self.peek())

    def variable(self) -> Node:
        """A column, or a function with its arguments."""
        if self.peek().kind != "name":
            self.unexpected()
        self.operators = 0
        return self._atom(0)

    def _expression(self, depth: int, weakest: int = 0) -> Node:
        self.check_depth(depth)
        if sign := self.accept(*_PREFIX_BINDING):
            operand = self._expression(depth + 1, _PREFIX_BINDING[sign.text])
            node = Node("operator", sign.text, (operand,))
        else:
            node = self._atom(depth)
        while (binding := _BINDING.get((sign := self.peek()).text, -1)) >= weakest:
            self.index += 1
            self.operators += 1
            if self.operators > MAX_OPERATORS:
                self.fail(f"More than {MAX_OPERATORS} operators in one term", sign)
            if sign.text in COMPARISONS and node.kind == "operator" and node.text in COMPARISONS:
                self.fail("Comparisons cannot be chained", sign, " Join them with &.")
            # Only powers group from the right.
            right = self._expression(depth + 1, binding + (sign.text != "^"))
            node = Node("operator", sign.text, (node, right))
        return node

    def _atom(self, depth: int) -> Node:
        if opening := self.accept("("):
            inner = self._expression(depth + 1)
            self.close(opening)
            return Node("brackets", "", (inner,))
        if (token := self.peek()).kind in ("mark", "end"):
            self.unexpected()
        self.index += 1
        if token.kind == "string":
            return Node("string", token.text[1:-1])
        if token.kind == "number" or token.text in ("TRUE", "FALSE", "True", "False"):
            return Node("number", token.text)
        if not (opening := self.accept("(")):
            return Node("column", token.text.strip("`"))
        arguments = [self._argument(depth + 1)]
        while self.accept(","):
            arguments.append(self._argument(depth + 1))
        self.close(opening)
        # Formulas written for Python's libraries say np.log.
        return Node("call", token.text.removeprefix("np."), tuple(arguments))

    def _argument(self, depth: int) -> Node:
        if (name := self.peek()).kind == "name" and self.peek(1).text == "=":
            self.index += 2
            return Node("keyword", name.text, (self._expression(depth),))
        return self._expression(depth)
