"""Models from text: a formula, or an expression such as beta_g(exponentiated(lindley))."""

import copyreg
import dataclasses
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from jaxlife._core.errors import InputError, suggestion, warn
from jaxlife._core.scanning import Token
from jaxlife.distributions.catalogue.names import (
    ABBREVIATIONS,
    COMBINATORS,
    EXPANSIONS,
    GENERATORS,
    MODELS,
    is_built_in,
)
from jaxlife.distributions.combinators.composition import Combinator, definitions_of
from jaxlife.distributions.formulas.building import from_text
from jaxlife.distributions.formulas.clauses import Clauses, is_formula
from jaxlife.distributions.formulas.slips import as_meant
from jaxlife.distributions.formulas.syntax import Scanner, tidied
from jaxlife.distributions.formulas.typed import KINDS
from jaxlife.distributions.spec import About, Definition, Spec

# Of models inside each other.
MAX_DEPTH = 16

# Models from `define`, by lower-case name.
DEFINED: dict[str, Spec] = {}


def parse(
    text: str, defined: Mapping[str, Spec], depth: int = 1, remarks: list[str] | None = None
) -> Spec:
    """With `remarks`, slips are corrected, and what the user should know of them is added there."""
    scanner = Scanner(tidied(text))
    if is_formula(scanner):
        return _formula(scanner.text, defined, depth, remarks)
    if (
        scanner.peek().text != "["
        and any(t.text in ("^", "*", "/", "**") for t in scanner.tokens)
        and "=" not in text
    ):
        raise InputError(f"A formula says which function it is, as in: cdf = {scanner.text[:60]}")
    parsed = _Parser(scanner, defined, remarks).model(depth)
    if scanner.peek().kind != "end":
        scanner.unexpected()
    return parsed


def typed_by_user(text: str) -> tuple[Spec, bool]:
    """Also whether it had a slip, of which this warns. Saved text is read as it stands."""
    spec = parse(text, DEFINED, remarks=(remarks := list[str]()))
    for remark in remarks:
        warn(remark)
    return spec, bool(remarks)


def _formula(
    text: str, defined: Mapping[str, Spec], depth: int, remarks: list[str] | None = None
) -> Spec:
    clauses = Clauses(text, lambda name: is_built_in(name) or name.lower() in defined)
    if remarks is not None:
        spec, remark = as_meant(clauses, lambda own: _formula(own, defined, depth))
        remarks += filter(None, [remark])
        return spec
    parts = tuple(parse(part, defined, depth + 1) for part in clauses.models.values())
    key = text, parts, definitions_of(parts)
    if key not in _BUILT:
        if len(_BUILT) >= _MOST_KEPT:
            _BUILT.clear()
        return _BUILT.setdefault(key, from_text(clauses, parts))
    return _BUILT[key]


_BUILT: dict[Hashable, Spec] = {}
_MOST_KEPT = 256


def defined_by(definition: Definition, defined: Mapping[str, Spec]) -> Spec:
    if definition.parts is not None:
        spec = Spec.of(definition.name, *definition.parts)
    else:
        inner = parse(str(definition.text), defined)
        spec = dataclasses.replace(
            inner, head=definition.name, operands=(), bound=(), about=About(inner.name)
        )
    return dataclasses.replace(spec, definitions=(*spec.definitions, definition))


def rebuilt(
    text: str, definitions: Iterable[Definition], defined: Mapping[str, Spec] | None = None
) -> Spec:
    """Its own definitions come before any others of the same names."""
    known = dict(defined or {})
    for definition in definitions:
        known[definition.name.lower()] = defined_by(definition, known)
    return parse(text, known)


# By its text, so that the copy in another process shares that one's compiled programs.
copyreg.pickle(Spec, lambda spec: (rebuilt, (spec.name, spec.definitions)))


class _Parser:
    def __init__(
        self, scanner: Scanner, defined: Mapping[str, Spec], remarks: list[str] | None
    ) -> None:
        self.scanner, self.defined, self.fail = scanner, defined, scanner.fail
        self.remarks = remarks

    def model(self, depth: int) -> Spec:
        scanner = self.scanner
        if depth > MAX_DEPTH:
            self.fail(f"More than {MAX_DEPTH} levels of nesting", scanner.peek())
        known: Spec | Combinator
        if head := scanner.accept("["):
            known = _formula(scanner.text_until(), self.defined, depth, self.remarks)
            if not scanner.accept("]"):
                self.fail("This bracket is never closed", head)
        else:
            head = scanner.take("name", "the name of a model")
            known = self.named(head)
        operands, keywords = self.arguments(depth) if scanner.accept("(") else ([], {})
        built = self.build(head, known, operands, keywords)
        for keyword, (token, value) in keywords.items():
            try:
                built = built.fix(**{keyword: value})
            except InputError as error:
                problem, _, hint = str(error).rstrip(".").partition(". ")
                self.fail(problem, token, f" {hint}" if hint else "")
        return built

    def named(self, head: Token) -> Spec | Combinator:
        name = head.text.lower()
        if not is_built_in(name) and name not in self.defined:
            hint = suggestion(name, [*ABBREVIATIONS, *MODELS, *GENERATORS, *self.defined])
            self.fail(f"Unknown model {head.text!r}", head, hint or " See `jaxlife models`.")
        known = self.defined.get(name) or MODELS.get(name) or COMBINATORS.get(name)
        return known or parse(EXPANSIONS[name], {})

    def build(
        self, head: Token, known: Spec | Combinator, operands: list[Spec], keywords: dict[str, Any]
    ) -> Spec:
        if isinstance(known, Spec):
            if operands:
                self.fail(f"{known} is not a generator, so it takes only name=value", head)
            return known
        if not known.takes(len(operands)):
            if (known.least_parts or 0) > 1:
                self.fail(
                    f"{head.text} takes two models or more, as in {known.name}(weibull, weibull)",
                    head,
                )
            self.fail(
                f"{head.text} is a generator and takes a model, as in {known.name}(weibull)", head
            )
        scaled = "scaled" in keywords and not known.least_parts and keywords.pop("scaled")[1]
        return known(*operands, scaled=bool(scaled))

    def arguments(self, depth: int) -> tuple[list[Spec], dict[str, Any]]:
        scanner, operands, keywords = self.scanner, [], {}
        while not scanner.accept(")"):
            if is_formula(scanner) and scanner.peek().text.lower() in KINDS:
                operands.append(
                    _formula(scanner.text_until(","), self.defined, depth + 1, self.remarks)
                )
            elif scanner.peek(1).text == "=":
                keyword = scanner.take("name", "the name of a parameter")
                if keyword.text in keywords:
                    self.fail(f"{keyword.text} is given twice", keyword)
                scanner.accept("=")
                keywords[keyword.text] = keyword, self.value(keyword.text)
            elif "number" in (
                scanner.peek().kind,
                scanner.peek().text == "-" and scanner.peek(1).kind,
            ):
                self.fail("A value needs its parameter's name, as in shape=2,", scanner.peek())
            else:
                operands.append(self.model(depth + 1))
            if not scanner.accept(",") and scanner.peek().text != ")":
                self.fail("Expected ',' or ')'", scanner.peek())
        return operands, keywords

    def value(self, keyword: str) -> float:
        scanner = self.scanner
        if keyword == "scaled" and scanner.peek().text.lower() in ("true", "false"):
            return scanner.take("name", "").text.lower() == "true"
        sign = scanner.accept("+", "-")
        return float((sign.text if sign else "") + scanner.take("number", "a number").text)
