"""What one variable of a formula asks for: a column, a transform, a factor or a polynomial."""

from typing import NamedTuple

from jaxlife._core.errors import InputError, suggestion
from jaxlife.data.covariates.syntax import COMPARISONS, Node
from jaxlife.data.covariates.transforms import FUNCTIONS, LEARNED, compared_text

MAX_DEGREE = 10
_FACTORS = ("factor", "as.factor", "C", "relevel")
_REFUSED = {
    "offset": "Every term of a formula gets a coefficient, so offset() is not available.",
    "strata": "strata() is not available. To give each group its own shape, use on=, as in "
    "on={'shape': 'group'}.",
    "cluster": "cluster() is not part of a formula. Name that column with cluster= (--cluster).",
    "Surv": "The data hold the times, so a formula has no Surv(). Give only the covariates.",
}


class Predictor(NamedTuple):
    node: Node  # without factor() or poly() round it
    is_factor: bool = False  # on request; text is one anyway
    reference: str | None = None
    degree: int = 0
    is_raw: bool = False

    @property
    def name(self) -> str:
        if self.degree:
            return f"poly({self.node}, {self.degree}{', raw = TRUE' * self.is_raw})"
        return self.node.text if self.node.kind == "column" else str(self.node)

    @property
    def columns(self) -> list[str]:
        return [node.text for node in self.node.walk() if node.kind == "column"]

    @property
    def is_logical(self) -> bool:
        node = self.node
        while node.kind == "brackets" or (node.kind, node.text) == ("call", "I"):
            node = node.operands[0]
        return node.kind == "operator" and node.text in (*COMPARISONS, "&", "|", "!")

    @property
    def constants(self) -> int:
        """How many numbers it learns from the data."""
        calls = sum(node.kind == "call" and node.text in LEARNED for node in self.node.walk())
        return 2 * calls + (2 * self.degree + 1 if self.degree and not self.is_raw else 0)


def predictor_of(node: Node) -> Predictor:
    if node.kind == "call" and node.text in _FACTORS:
        found = _factor(node)
    elif node.kind == "call" and node.text == "poly":
        found = _polynomial(node)
    else:
        found = Predictor(node)
    _check(found.node)
    if not found.columns:
        raise InputError(f"The term {node} names no column.")
    return found


def _factor(call: Node) -> Predictor:
    inner, *options = call.operands
    is_nested = inner.kind == "call" and inner.text in _FACTORS
    found = _factor(inner) if is_nested else Predictor(inner, is_factor=True)
    if not options and call.text != "relevel":
        return found
    if len(options) != 1 or (reference := _reference(options[0])) is None:
        raise InputError(
            f"{call} is not understood. A factor takes a column and a reference level in quotes, "
            'as in factor(x, ref="b"), relevel(x, ref="b") or C(x, Treatment("b")).'
        )
    return found._replace(reference=reference)


def _reference(node: Node) -> str | None:
    match node:
        case Node("keyword", "ref" | "reference", (inner,)) | Node("call", "Treatment", (inner,)):
            return _reference(inner)
        case Node("operator", "-", (Node("number", text),)):
            return f"-{text}"
    return node.text if node.kind in ("string", "number") else None


def _polynomial(call: Node) -> Predictor:
    inner, *options = call.operands
    degrees, is_raw = [], False
    for option in options:
        match option:
            case Node(
                "keyword", "raw", (Node("number", "TRUE" | "True" | "FALSE" | "False" as t),)
            ):
                is_raw = t[0] == "T"
            case Node("number", text) | Node("keyword", "degree", (Node("number", text),)):
                degrees.append(text)
            case _:
                degrees.append("")
    if len(degrees) != 1 or degrees[0] not in map(str, range(1, MAX_DEGREE + 1)):
        raise InputError(
            f"{call} is not understood. poly takes a column and a degree from 1 to {MAX_DEGREE}, "
            "as in poly(age, 2)."
        )
    return Predictor(inner, degree=int(degrees[0]), is_raw=is_raw)


def _check(node: Node) -> None:
    if compared_text(node):
        return
    if node.kind == "string":
        raise InputError(
            f'The text {node} can only be compared with a column, as in I(sex == "male"). To quote '
            "a column's name, use backticks."
        )
    if node.kind == "keyword":
        raise InputError(f"The argument {node} is not understood. To compare, write ==.")
    if node.kind == "call":
        _check_call(node)
    for operand in node.operands:
        _check(operand)


def _check_call(call: Node) -> None:
    name, known = call.text, [*FUNCTIONS, *LEARNED, *_FACTORS, "poly"]
    if name in _REFUSED:
        raise InputError(_REFUSED[name])
    if name in (*_FACTORS, "poly"):
        raise InputError(f"{call} cannot stand inside another function.")
    if name not in known:
        raise InputError(
            f"A formula has no function {name!r}.{suggestion(name, known)} If {call} is a "
            "column's name, put it in backticks."
        )
    if len(call.operands) != 1:
        raise InputError(f"{name}() takes one argument; got {call}.")
