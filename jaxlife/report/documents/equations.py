"""A model's definition as equations, with the models that it is made of written out in turn."""

import itertools
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from jaxlife._core.errors import InputError
from jaxlife._core.scanning import Token
from jaxlife.distributions.catalogue.names import COMBINATORS, MODELS, is_built_in
from jaxlife.distributions.formulas import expressions
from jaxlife.distributions.formulas.clauses import Clauses, is_formula
from jaxlife.distributions.formulas.syntax import Scanner, Tree
from jaxlife.distributions.formulas.translation import Translation
from jaxlife.distributions.spec import Spec

# For each kind of formula, its usual letter and its name.
_FUNCTIONS = {
    "cdf": ("F", "distribution function"),
    "sf": ("S", "survival function"),
    "pdf": ("f", "density"),
    "hazard": ("h", "hazard"),
    "cumulative_hazard": ("H", "cumulative hazard"),
}


class Equation(NamedTuple):
    left: Tree
    right: Tree
    support: tuple[Tree, Tree] | None = None  # the ends between which x lies


class Definition(NamedTuple):
    equations: list[Equation]
    key: list[str]  # sentences on the letters


def _name(text: str, *operands: Tree) -> Tree:
    return Tree(Token("name", text, 0), operands, bool(operands))


def _tree(text: str) -> Tree:
    return Scanner(text).arithmetic()


_X = _name("x")


def definition_of(spec: Spec) -> Definition:
    """It is an InputError if some part has no formula."""
    shown = [
        _name(slot.name) if slot.fixed is None else _tree(f"{slot.fixed:.15g}")
        for slot in spec.slots
    ]
    writer = _Writer(spec)
    writer.write(spec, shown, "")
    return writer.found


def definition_in(text: str) -> Definition:
    """Of a formula that did not make a model."""
    writer = _Writer(None)
    clauses = writer.clauses(text)
    writer.add(clauses, {name: _name(name, _X) for name in clauses.models}, "")
    writer.found.key.extend(
        f"{name} is the cdf of {part}." for name, part in clauses.models.items()
    )
    return writer.found


class _Writer:
    def __init__(self, spec: Spec | None) -> None:
        self.found, self.numbers = Definition([], []), itertools.count(1)
        self.taken = {"x", *(spec.parameters if spec else ())}
        self.defined = dict(expressions.DEFINED)
        for definition in spec.definitions if spec else ():
            self.defined[definition.name.lower()] = expressions.defined_by(definition, self.defined)

    def clauses(self, text: str) -> Clauses:
        return Clauses(text, lambda name: is_built_in(name) or name.lower() in self.defined)

    def write(self, spec: Spec, shown: Sequence[Tree], suffix: str) -> None:
        """`shown` has what stands for each slot: its name in the whole model, or a number."""
        if spec.combine is not None and spec.head in COMBINATORS:
            self._combined(spec, shown, suffix)
            return
        if any(d.name == spec.head and d.parts for d in spec.definitions):
            raise InputError(f"{spec.head} is defined by a Python function, which is not typeset.")
        own = self.defined.get(spec.head.lower())
        built_in = None if own else MODELS.get(spec.head)
        text = named.about.formula if (named := own or built_in) else spec.head[1:-1]
        if not is_formula(Scanner(text)):
            self.write(expressions.parse(text, self.defined), shown, suffix)
            return
        clauses = self.clauses(text)
        parts = {k: expressions.parse(part, self.defined) for k, part in clauses.models.items()}
        if built_in:
            names = {built_in.slots[place].name: shown[place] for place in built_in.order}
        else:
            typed = Translation(clauses, list(parts.values())).names
            names = dict(zip(typed, shown[len(shown) - len(typed) :], strict=True))
        self._with_parts(clauses, names, parts, shown, suffix)
        # After its author, a source may say where the formula takes another form.
        if built_in and (remark := built_in.about.source.partition(". ")[2]):
            self.found.key.append(f"{remark}.")

    def _combined(self, spec: Spec, shown: Sequence[Tree], suffix: str) -> None:
        maker, count = COMBINATORS[spec.head], len(spec.parts)
        maker = maker.scaled if maker.scaled and "scaled=true" in spec.operands else maker
        letters = ["G"] if maker.least_parts is None else [f"G{i}" for i in range(count)]
        own = [slot.name for slot in maker.own]
        text = re.sub(r"\bS\((.*?)\)", r"(1 - G(\1))", maker.about.formula)
        if spec.head == "series":
            text = "sf = " + "*".join(f"(1 - {letter})" for letter in letters)
        elif spec.head == "mixture":
            own, text = [f"w{i}" for i in range(count - 1)], letters[-1]
            for weight, letter in zip(own[::-1], letters[-2::-1], strict=True):
                text = f"{weight}*{letter} + (1 - {weight})*({text})"
            text = f"cdf = {text}"
        names = dict(zip(own, shown[len(shown) - len(own) :], strict=True))
        parts = dict(zip(letters, spec.parts, strict=True))
        self._with_parts(self.clauses(text), names, parts, shown, suffix)

    def _with_parts(
        self,
        clauses: Clauses,
        names: Mapping[str, Tree],
        parts: Mapping[str, Spec],
        shown: Sequence[Tree],
        suffix: str,
    ) -> None:
        suffixes = {letter: f"_{next(self.numbers)}" for letter in parts}
        self.add(clauses, {**names, **{k: _name(f"F{s}", _X) for k, s in suffixes.items()}}, suffix)
        first = 0
        for letter, part in parts.items():
            self.write(part, shown[first : first + len(part.slots)], suffixes[letter])
            first += len(part.slots)

    def add(self, clauses: Clauses, names: Mapping[str, Tree], suffix: str) -> None:
        names = {**names, **{name: _name(self._fresh(name)) for name in clauses.abbreviations}}
        letter, meaning = _FUNCTIONS[clauses.kind.removeprefix("log")]
        left = _name(letter + suffix, _X)
        if not suffix:
            self.found.key.append(f"{letter} is the {meaning}.")
        elif letter != "F":
            self.found.key.append(f"{letter}{suffix} is the {meaning} that belongs to F{suffix}.")
        left = _name("log", left) if clauses.kind.startswith("log") else left
        self.found.equations.append(
            Equation(left, _renamed(clauses.formula, names), _support(clauses, names))
        )
        self.found.equations.extend(
            Equation(names[name], _renamed(tree, names))
            for name, tree in clauses.abbreviations.items()
        )

    def _fresh(self, name: str) -> str:
        variants = itertools.chain([name], (f"{name}_{count}" for count in itertools.count(2)))
        self.taken.add(fresh := next(each for each in variants if each not in self.taken))
        return fresh


def _support(clauses: Clauses, names: Mapping[str, Tree]) -> tuple[Tree, Tree] | None:
    if "x" not in clauses.bounds:
        return None
    low, high = (clauses.bounds["x"].get(side) for side in (-1, 1))
    lower = (low.value or _tree("-inf")) if low else _tree("0")
    return _renamed(lower, names), _renamed((high and high.value) or _tree("inf"), names)


def _renamed(tree: Tree, names: Mapping[str, Tree]) -> Tree:
    operands = tuple(_renamed(operand, names) for operand in tree.operands)
    new = names.get(tree.token.text) if tree.token.kind == "name" else None
    if new is None or (tree.is_call and not new.is_call):
        return tree._replace(operands=operands)
    return new._replace(operands=operands) if tree.is_call else new
