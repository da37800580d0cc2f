"""From the text of a formula to its terms, in R's order."""

import functools
from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

from jaxlife._core.errors import InputError
from jaxlife._core.scanning import Token
from jaxlife.data.covariates.predictors import Predictor, predictor_of
from jaxlife.data.covariates.syntax import Scanner

MAX_TERMS = 500

_Terms: TypeAlias = list[frozenset[int]]
_INTERCEPT = " The model's own parameters are the intercept, so it cannot be removed."
_ARITHMETIC = " Put arithmetic inside I(), as in I(1/temp) or I(age^2)."


class Formula(NamedTuple):
    predictors: tuple[Predictor, ...]
    # Each is a product of predictors, which stand by their position.
    terms: tuple[tuple[int, ...], ...]

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for p in self.predictors for name in p.columns))


def parsed(text: str) -> Formula:
    if not isinstance(text, str):
        raise InputError(f"A formula must be text, such as 'age + sex'; got {type(text).__name__}.")
    return _parsed(text)


@functools.lru_cache(maxsize=128)
def _parsed(text: str) -> Formula:
    parser = _Parser(text)
    terms = sorted(filter(None, parser.whole()), key=len)
    used, met = sorted(set().union(*terms)), list(parser.predictors)
    return Formula(
        tuple(met[i] for i in used), tuple(tuple(map(used.index, sorted(t))) for t in terms)
    )


def _distinct(terms: Iterable[frozenset[int]]) -> _Terms:
    found: dict[frozenset[int], None] = {}
    for term in terms:
        found[term] = None
        if len(found) > MAX_TERMS:
            raise InputError(f"A formula may have at most {MAX_TERMS} terms.")
    return list(found)


def _products(left: _Terms, right: _Terms) -> _Terms:
    return _distinct(a | b for a in left for b in right)


class _Parser(Scanner):
    """The intercept is the term with no predictor."""

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self.predictors: dict[Predictor, int] = {}

    def whole(self) -> _Terms:
        self.accept("~")
        for token in self.tokens[self.index :]:
            if token.text == "~":
                hint = " The data hold the times, so give only what follows the ~."
                self.fail("A left-hand side ends", token, hint)
        terms = [] if self.peek().kind == "end" else self._sum(0)
        if self.peek().kind != "end":
            self.unexpected()
        return terms

    def _sum(self, depth: int) -> _Terms:
        self.check_depth(depth)
        terms: _Terms = []
        sign: Token | None = self.accept("+", "-") or Token("mark", "+", 0)
        while sign:
            others = self._crossed(depth)
            if sign.text == "+":
                terms = _distinct(terms + others)
            elif frozenset() in others:
                self.fail("The intercept is removed", sign, _INTERCEPT)
            else:
                terms = [term for term in terms if term not in others]
            sign = self.accept("+", "-")
        return terms

    def _crossed(self, depth: int) -> _Terms:
        terms = self._interaction(depth)
        while self.accept("*"):
            others = self._interaction(depth)
            terms = _distinct(terms + others + _products(terms, others))
        if sign := self.accept("/", "%in%"):
            hint = f" For b within a, write a + a:b.{_ARITHMETIC}"
            self.fail(f"Unexpected {sign.text!r}", sign, hint)
        return terms

    def _interaction(self, depth: int) -> _Terms:
        terms = self._power(depth)
        while self.accept(":"):
            terms = _products(terms, self._power(depth))
        return terms

    def _power(self, depth: int) -> _Terms:
        base = terms = self._operand(depth)
        if not (sign := self.accept("^")):
            return terms
        if len(base) < 2:
            # R would silently read age^2 as age.
            self.fail("A single term is crossed with itself", sign, _ARITHMETIC)
        power = self.peek()
        if power.kind != "number" or not power.text.isdecimal() or float(power.text) < 1:
            self.fail("Expected a whole number of at least 1", power, _ARITHMETIC)
        self.index += 1
        for _ in range(int(min(float(power.text), len(base))) - 1):
            before, terms = terms, _products(base, terms)
            if terms == before:
                break
        return terms

    def _operand(self, depth: int) -> _Terms:
        if opening := self.accept("("):
            terms = self._sum(depth + 1)
            self.close(opening)
            return terms
        if self.accept("1"):
            return [frozenset()]
        if token := self.accept("0"):
            self.fail("The intercept is removed", token, _INTERCEPT)
        if token := self.accept("."):
            self.fail("A dot stands for other columns", token, " Name each, as in age + sex.")
        if (token := self.peek()).kind == "number":
            hint = f"{_ARITHMETIC} Put a name that begins with a digit in backticks."
            self.fail("A number stands as a term", token, hint)
        predictor = predictor_of(self.variable())
        return [frozenset([self.predictors.setdefault(predictor, len(self.predictors))])]
