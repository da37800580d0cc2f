"""The clauses of a typed formula, sorted into its abbreviations, domains, support and models."""

from collections.abc import Callable
from typing import NamedTuple

from jaxlife._core.errors import suggestion
from jaxlife._core.scanning import Token
from jaxlife.distributions.algebra.functions import FUNCTIONS
from jaxlife.distributions.formulas.syntax import Scanner, Tree
from jaxlife.distributions.formulas.typed import KINDS

_USUAL_LETTERS = {
    "F": "cdf",
    "G": "cdf",
    "S": "sf",
    "R": "sf",
    "f": "pdf",
    "h": "hazard",
    "H": "cumulative_hazard",
}
_COMPARISONS = ("<", ">", "<=", ">=")


class Bound(NamedTuple):
    value: Tree | None  # None if there is no limit
    closed: bool = False


def is_formula(scanner: Scanner) -> bool:
    """Whether the text from here begins like `cdf =` or `cdf(x) =`."""
    after = [scanner.peek(ahead).text for ahead in range(1, 5)]
    return scanner.peek().kind == "name" and (
        after[0] == "=" or after[::2] + after[3:] == ["(", ")", "="]
    )


class Clauses:
    def __init__(self, text: str, is_model: Callable[[str], bool]) -> None:
        self.scanner, self._is_model = Scanner(text), is_model
        self.abbreviations: dict[str, Tree] = {}
        self.models: dict[str, str] = {}
        self.bounds: dict[str, dict[int, Bound]] = {}  # by side, -1 or 1
        self.declared_at: dict[str, Token] = {}
        head = self._defined_name()
        self.kind = head.text.lower()
        if self.kind not in KINDS:
            usual = _USUAL_LETTERS.get(head.text)
            hint = f" Did you mean {usual!r}?" if usual else suggestion(head.text, KINDS)
            self.scanner.fail(f"A formula begins with one of {', '.join(KINDS)}", head, hint)
        self.formula = self.scanner.arithmetic()
        while self.scanner.accept(";"):
            if self.scanner.peek().kind != "end":
                self._definition() if is_formula(self.scanner) else self._declaration()
        if self.scanner.peek().kind != "end":
            self.scanner.unexpected(
                " Separate clauses with ';'." * (self.scanner.peek().text in ",=")
            )

    @property
    def trees(self) -> list[Tree]:
        """All those in which a parameter can appear."""
        limits = [b.value for b in self.bounds.get("x", {}).values() if b.value is not None]
        return [self.formula, *self.abbreviations.values(), *limits]

    @property
    def raises_e(self) -> bool:
        """e^x is how papers print exp(x)."""
        powers = (part for tree in self.trees for part in tree.walk() if part.token.text == "^")
        return "e" not in self.declared_at and any(p.operands[0].token.text == "e" for p in powers)

    def _defined_name(self) -> Token:
        scanner = self.scanner
        name = scanner.take("name", "cdf, sf, pdf or hazard")
        if scanner.accept("(") and not (scanner.accept("x") and scanner.accept(")")):
            scanner.fail("The variable must be called x", scanner.peek())
        if not scanner.accept("="):
            scanner.fail("Expected '='", scanner.peek())
        return name

    def _definition(self) -> None:
        scanner, name = self.scanner, self._defined_name()
        if name.text in ("x", *KINDS) or name.text in self.declared_at:
            scanner.fail(f"{name.text} is already defined", name)
        self.declared_at[name.text] = name
        if self._names_a_model():
            self.models[name.text] = scanner.text_until(";")
        else:
            self.abbreviations[name.text] = scanner.arithmetic()

    def _names_a_model(self) -> bool:
        """`gamma` and `gamma(shape=2)` do, but not `gamma(a)` or `gamma*x`."""
        first, second, third, fourth = (self.scanner.peek(ahead).text for ahead in range(4))
        if first == "[":
            return second.lower() in KINDS and third == "="
        is_call = second == "(" and (first not in FUNCTIONS or (third != ")" and fourth == "="))
        return self._is_model(first) and (is_call or second in (";", ""))

    def _declaration(self) -> None:
        scanner = self.scanner
        first = scanner.peek()
        if first.kind == "name" and scanner.peek(1).text == "real":
            scanner.index += 2
            self._declare(first).update(
                {side: Bound(None) for side in (-1, 1) if side not in self.bounds[first.text]}
            )
            return
        parts, signs = [scanner.arithmetic()], []
        while sign := scanner.accept(*_COMPARISONS):
            parts.append(scanner.arithmetic())
            signs.append(sign.text)
        if len(signs) not in (1, 2) or len({sign[0] for sign in signs}) > 1:
            scanner.fail("Expected a clause like u = ..., m real, a > 1 or 0 < p < 1", first)
        is_name = [
            part.token.kind == "name" and not part.operands and part.token.text != "pi"
            for part in parts
        ]
        own = [i for i, part in enumerate(parts) if is_name[i] and part.token.text == "x"]
        subject = own[0] if own else 1 if len(parts) == 3 or not is_name[0] else 0
        if not is_name[subject]:
            hint = (
                " The support ends by itself where a bracket under a power falls to 0, so such a "
                "clause can be left out. Add x real if x can be negative."
            )
            has_x = any(name.text == "x" for part in parts for name in part.names())
            scanner.fail("A bound applies to x or to one parameter", first, hint * has_x)
        bounds = self._declare(parts[subject].token)
        for index, sign_text in enumerate(signs):
            if subject not in (index, index + 1):
                scanner.fail("Give each bound of x a clause of its own", first)
            other = index if subject > index else index + 1
            side = (1 if other > subject else -1) * (1 if sign_text[0] == "<" else -1)
            if side in bounds and bounds[side].value is not None:
                scanner.fail(f"{parts[subject].token.text} has this bound twice", first)
            bounds[side] = Bound(parts[other], sign_text.endswith("="))

    def _declare(self, name: Token) -> dict[int, Bound]:
        if name.text in self.abbreviations | self.models:
            self.scanner.fail(f"{name.text} is already defined", name)
        self.declared_at.setdefault(name.text, name)
        return self.bounds.setdefault(name.text, {})
