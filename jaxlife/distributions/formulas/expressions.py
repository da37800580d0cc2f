"""Models from text, such as beta_g(exponentiated(lindley)). No code is evaluated."""

import re
from typing import Any, NamedTuple, NoReturn

from jaxlife._core.errors import InputError, suggestion
from jaxlife.distributions.catalogue.names import (
    ABBREVIATIONS,
    EXPANSIONS,
    GENERATORS,
    MODELS,
    is_built_in,
)
from jaxlife.distributions.spec import Spec

MAX_LENGTH = 2000
MAX_DEPTH = 16

# Models from `define`, by lower-case name.
DEFINED: dict[str, Spec] = {}


_TOKEN = re.compile(
    r"(?P<name>[^\W\d]\w*)|(?P<number>[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)|(?P<mark>\S)"
)


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


def parse(expression: str, defined: dict[str, Spec]) -> Spec:
    parser = _Parser(expression, defined)
    parsed = parser.model(depth=1)
    if parser.peek().kind != "end":
        parser.fail(f"Unexpected {parser.peek().text!r}", parser.peek())
    return parsed


class _Parser:
    def __init__(self, text: str, defined: dict[str, Spec]) -> None:
        self.text, self.defined = " ".join(text.split()), defined
        matches = _TOKEN.finditer(self.text)
        self.tokens = [_Token(str(m.lastgroup), m.group(), m.start()) for m in matches]

    def peek(self, ahead: int = 0) -> _Token:
        return self.tokens[ahead] if ahead < len(self.tokens) else _Token("end", "", len(self.text))

    def accept(self, mark: str) -> bool:
        found = self.peek().text == mark
        if found:
            del self.tokens[0]
        return found

    def take(self, kind: str, wanted: str) -> _Token:
        if self.peek().kind != kind:
            self.fail(f"Expected {wanted}", self.peek())
        return self.tokens.pop(0)

    def fail(self, problem: str, token: _Token, hint: str = "") -> NoReturn:
        before, after = self.text[: token.position][-40:], self.text[token.position :][:40]
        place = f" at character {token.position + 1}: {before}>>{after}"
        raise InputError(f"{problem}{'' if self.text == token.text else place}.{hint}")

    def model(self, depth: int) -> Spec:
        head = self.take("name", "the name of a model")
        if depth > MAX_DEPTH:
            self.fail(f"More than {MAX_DEPTH} levels of nesting", head)
        name = head.text.lower()
        if not is_built_in(name) and name not in self.defined:
            hint = suggestion(name, [*ABBREVIATIONS, *MODELS, *GENERATORS, *self.defined])
            self.fail(f"Unknown model {head.text!r}", head, hint or " See `jaxlife models`.")
        operands, keywords = self.arguments(depth) if self.accept("(") else ([], {})
        built = self.build(head, operands, keywords)
        for keyword, (token, value) in keywords.items():
            try:
                built = built.fix(**{keyword: value})
            except InputError as error:
                problem, _, hint = str(error).rstrip(".").partition(". ")
                self.fail(problem, token, f" {hint}" if hint else "")
        return built

    def build(self, head: _Token, operands: list[Spec], keywords: dict[str, Any]) -> Spec:
        name = head.text.lower()
        if name not in GENERATORS:
            if operands:
                self.fail(f"{head.text} is not a generator, so it takes only name=value", head)
            return MODELS.get(name) or self.defined.get(name) or parse(EXPANSIONS[name], {})
        if not operands or (len(operands) > 1 and not GENERATORS[name].takes_many):
            self.fail(f"{head.text} is a generator and takes a model, as in {name}(weibull)", head)
        if "scaled" in keywords and not GENERATORS[name].takes_many:
            return GENERATORS[name](*operands, scaled=bool(keywords.pop("scaled")[1]))
        return GENERATORS[name](*operands)

    def arguments(self, depth: int) -> tuple[list[Spec], dict[str, Any]]:
        operands, keywords = [], {}
        while not self.accept(")"):
            if self.peek(1).text == "=":
                keyword = self.take("name", "the name of a parameter")
                if keyword.text in keywords:
                    self.fail(f"{keyword.text} is given twice", keyword)
                self.accept("=")
                keywords[keyword.text] = keyword, self.value(keyword.text)
            elif self.peek().kind == "number":
                self.fail("A value needs its parameter's name, as in shape=2,", self.peek())
            else:
                operands.append(self.model(depth + 1))
            if not self.accept(",") and self.peek().text != ")":
                self.fail("Expected ',' or ')'", self.peek())
        return operands, keywords

    def value(self, keyword: str) -> float:
        if keyword == "scaled" and self.peek().text.lower() in ("true", "false"):
            return self.tokens.pop(0).text.lower() == "true"
        return float(self.take("number", "a number").text)
