"""From the clauses of a typed formula to an expression in its parameters."""

import math
import operator
import re
from collections.abc import Callable, Sequence

from jaxlife._core.errors import InputError, listed, suggestion
from jaxlife._core.scanning import Token
from jaxlife.distributions.algebra.constants import evaluated
from jaxlife.distributions.algebra.functions import FUNCTIONS
from jaxlife.distributions.algebra.nodes import Node, constant, parameter, reachable, variable
from jaxlife.distributions.catalogue.names import MODELS
from jaxlife.distributions.domains import Domain, between
from jaxlife.distributions.formulas.clauses import Clauses
from jaxlife.distributions.formulas.syntax import Tree
from jaxlife.distributions.formulas.typed import time_on
from jaxlife.distributions.spec import Spec

_OTHER_NAMES = {
    "ln": "log",
    "Gamma": "gamma",
    "\u0393": "gamma",
    "\u03a6": "Phi",
    "Beta": "beta",
    "gammaln": "lgamma",
}
_NUMBERS = {"pi": math.pi, "\u03c0": math.pi, "inf": math.inf}
_OPERATORS: dict[str, Callable[..., Node]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
}
_IN_A_SUPPORT = ("constant", "parameter", "sum", "product", "exp", "log")


class Translation:
    """Parameters are numbered after those of the models in `parts`."""

    def __init__(self, clauses: Clauses, parts: Sequence[Spec]) -> None:
        self.clauses, self.fail = clauses, clauses.scanner.fail
        self._open: list[str] = []
        self._known: dict[str, Node] = {}
        trees = clauses.trees
        self._numbers = _NUMBERS | ({"e": math.e} if clauses.raises_e else {})
        used = sorted((name for tree in trees for name in tree.names()), key=lambda t: t.position)
        taken = {"x", *self._numbers, *clauses.abbreviations, *clauses.models}
        self.names = list(dict.fromkeys(t.text for t in used if t.text not in taken))
        self._check_names(used, {part.token.text for tree in trees for part in tree.walk()})
        self.domains = [self._domain(name) for name in self.names]
        first = sum(len(part.slots) for part in parts)
        for index, (name, domain) in enumerate(zip(self.names, self.domains, strict=True), first):
            self._known[name] = parameter(index, domain.ends)
        for index, name in enumerate(clauses.models, 1):
            self._known[name] = 1 / (1 + 1 / variable(index))
        self.uses_x = any(token.text == "x" for token in used) or "x" in clauses.bounds
        self.lower, self.upper = (
            self._end(side, usual) for side, usual in ((-1, 0.0), (1, math.inf))
        )
        self._known["x"] = time_on(self.lower, self.upper)
        self.formula = self._node(clauses.formula)
        self._check_uses(used)

    def _check_names(self, used: list[Token], texts: set[str]) -> None:
        for name, token in self.clauses.declared_at.items():
            if name not in texts and name != "x":
                self.fail(f"{name} is not used in the formula", token, suggestion(name, self.names))
            if name in _NUMBERS:
                self.fail(f"{name} is a number", token)
        for token in used:
            if token.text in self.names and not token.text.isidentifier():
                self.fail(f"{token.text!r} cannot be a name", token)
            if token.text in self.names and token.text in FUNCTIONS.keys() - {"gamma", "beta"}:
                self.fail(f"{token.text} is a function", token, f" Write {token.text}(...).")

    def _check_uses(self, used: list[Token]) -> None:
        parts = reachable(self.formula, self.lower, self.upper)
        if any(
            part.op == "constant" and not math.isfinite(part.data)
            for part in reachable(self.formula)
        ):
            raise InputError(
                "The formula holds a number that is not finite, as 1/0 or log(-1) would give."
            )
        if not self.formula.varies:
            likely = [n for n in self.names if n in ("t", "X", "y", "z") or n.endswith("x")]
            hint = f" It has the parameters {listed(self.names)}." if self.names else ""
            hint += (
                f" Call the variable x, not {likely[0]}, and write * for each product."
                if likely
                else ""
            )
            if not likely and self.clauses.abbreviations and self.names:
                hint += suggestion(self.names[-1], MODELS)
            raise InputError(f"The formula does not depend on x.{hint}")
        for token in used:
            if token.text in self.names and self._known[token.text] not in parts:
                self.fail(f"{token.text} has no effect on the formula", token)

    def _domain(self, name: str) -> Domain:
        bounds, ends = self.clauses.bounds.get(name, {}), []
        for side, usual in ((-1, 0.0), (1, math.inf)):
            if (bound := bounds.get(side)) is None or bound.value is None:
                ends.append(usual if bound is None else side * math.inf)
                continue
            if any(token.text not in self._numbers for token in bound.value.names()):
                self.fail("A parameter's bound must be a number", bound.value.names()[0])
            ends.append(float(evaluated(self._node(bound.value), [])))
        if -1 not in bounds and ends[1] <= 0:
            ends[0] = -math.inf
        if not ends[0] < ends[1]:
            self.fail(f"No value of {name} lies between its bounds", self.clauses.declared_at[name])
        lower, upper = (side in bounds and bounds[side].closed for side in (-1, 1))
        # The log scale cannot reach 0, and a fit that heads there is a boundary all the same.
        return between(ends[0], ends[1], (lower and ends != [0, math.inf], upper))

    def _end(self, side: int, usual: float) -> Node:
        bound = self.clauses.bounds.get("x", {}).get(side)
        if bound is None or bound.value is None:
            return constant(usual if bound is None else side * math.inf)
        end = self._node(bound.value)
        if end.varies or any(part.op not in _IN_A_SUPPORT for part in reachable(end)):
            self.fail("A bound of x may use parameters, arithmetic, exp and log", bound.value.token)
        return end

    def _node(self, tree: Tree) -> Node:
        token = tree.token
        if token.kind == "number":
            return constant(float(token.text))
        if token.kind == "name" and not tree.is_call:
            return self._named(token)
        if tree.is_call and token.text in self.clauses.declared_at and token.text not in self.names:
            if [operand.token.text for operand in tree.operands] != ["x"]:
                self.fail(
                    f"{token.text} is a function of x alone",
                    token,
                    f" Did you mean {token.text}*(?",
                )
            return self._named(token)
        operands = [self._node(operand) for operand in tree.operands]
        if tree.is_call:
            return self._function(token, len(operands))(*operands)
        if len(operands) == 1:
            return -operands[0] if token.text == "-" else operands[0]
        return _OPERATORS[token.text](*operands)

    def _named(self, token: Token) -> Node:
        name = token.text
        if name in self._known or name in self._numbers:
            return self._known.get(name) or constant(self._numbers[name])
        if name in self._open or name not in self.clauses.abbreviations:
            self.fail(f"{name} is defined in terms of itself", token)
        self._open.append(name)
        self._known[name] = self._node(self.clauses.abbreviations[name])
        return self._known[name]

    def _function(self, token: Token, count: int) -> Callable[..., Node]:
        name = _OTHER_NAMES.get(token.text, re.sub("^arc?", "a", token.text))
        if name not in FUNCTIONS:
            is_factor = (
                token.text in self.names or len(token.text) == 1 or token.text in self._numbers
            )
            hint = (
                f" Did you mean {token.text}*(?" if is_factor else suggestion(token.text, FUNCTIONS)
            )
            self.fail(
                f"Unknown function {token.text!r}",
                token,
                hint or f" For a product, write {token.text}*(.",
            )
        if (wanted := FUNCTIONS[name].__code__.co_argcount) != count:
            hint = " The regularised incomplete one is gammainc(a, z)." if name == "gamma" else ""
            self.fail(f"{token.text} takes {wanted} argument{'s' * (wanted > 1)}", token, hint)
        return FUNCTIONS[name]
