"""The arithmetic of a formula, on whole columns."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife._core.errors import InputError, suggestion
from jaxlife.data.covariates.faults import RowError
from jaxlife.data.covariates.syntax import Node
from jaxlife.data.covariates.table import Covariates
from jaxlife.data.covariates.variables import number_in

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "I": np.asarray,
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
}
LEARNED = ("scale", "center")
_SIGNS: dict[str, Callable[..., Any]] = {"+": np.positive, "-": np.negative}
_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
}
_LOGIC: dict[str, Callable[..., Any]] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "&": np.logical_and,
    "|": np.logical_or,
    "!": np.logical_not,
}


def compared_text(node: Node) -> tuple[str, str] | None:
    """The column and the text of a comparison such as sex == "male"."""
    if node.kind != "operator" or node.text not in ("==", "!="):
        return None
    texts = {operand.kind: operand.text for operand in node.operands}
    return (texts["column"], texts["string"]) if texts.keys() == {"column", "string"} else None


def place_of(label: str, levels: Sequence[str]) -> int:
    """By its text, or else by its value, so that 1, 1.0 and "1" are one level. -1 if absent."""
    if label in levels:
        return levels.index(label)
    if (value := number_in(label)) is None:
        return -1
    alike = [i for i, level in enumerate(levels) if number_in(level) == value]
    return alike[0] if len(alike) == 1 else -1


@dataclasses.dataclass
class Evaluation:
    """One predictor on one table. Its constants are replayed in order, or else learned."""

    table: Covariates
    active: Host  # the rows that must be sound, and from which constants are learned
    replayed: Iterator[float] | None = None
    learned: list[float] = dataclasses.field(default_factory=list)

    def column(self, node: Node, name: str) -> Host:
        """Finite in every active row."""
        values = self._value(node)
        if (bad := ~np.isfinite(values) & self.active).any():
            row, count = int(bad.argmax()), int(bad.sum())
            inputs = dict.fromkeys(n.text for n in node.walk() if n.kind == "column")
            where = " and ".join(f"{n} is {self.table[n][row]}" for n in inputs)
            more = f" {count} rows have this fault." * (count > 1)
            raise RowError(row, f"{name} is not a finite number, since {where}.{more}")
        return values

    def polynomials(self, x: Host, degree: int, name: str) -> list[Host]:
        """Orthonormal on the rows they were learned from, by the three-term recurrence."""
        if self.replayed is None and len(np.unique(x[self.active])) <= degree:
            raise InputError(f"{name} needs more than {degree} distinct values.")
        ones = np.ones(len(x))
        found, norm = [0 * ones, ones / self._constant(np.linalg.norm, ones)], 0.0
        for _ in range(degree):
            before, last = found[-2:]
            raw = (x - self._constant(np.sum, x * last**2)) * last - norm * before
            norm = self._constant(np.linalg.norm, raw)
            found.append(raw / norm)
        return found[2:]

    def _constant(self, statistic: Callable[[Host], Any], values: Host) -> float:
        if self.replayed is not None:
            return next(self.replayed)
        self.learned.append(float(statistic(values[self.active])))
        return self.learned[-1]

    def _value(self, node: Node) -> Any:
        if node.kind == "number":
            return np.float64(number_in(node.text))
        if node.kind == "column":
            return self._numbers(node.text)
        if comparison := compared_text(node):
            return self._matches(*comparison, wanted=node.text == "==")
        if node.kind == "call" and node.text in LEARNED:
            return self._standardised(node)
        operands = [self._value(operand) for operand in node.operands]
        if node.kind != "operator":
            return FUNCTIONS[node.text or "I"](*operands)
        if node.text in _LOGIC:
            is_undefined = np.isnan(operands[0]) | np.isnan(operands[-1])
            return np.where(is_undefined, np.nan, _LOGIC[node.text](*operands))
        return (_ARITHMETIC if len(operands) == 2 else _SIGNS)[node.text](*operands)

    def _standardised(self, call: Node) -> Host:
        values = self.column(call.operands[0], str(call.operands[0]))
        values = np.broadcast_to(values, self.table.size)
        if self.replayed is None and call.text == "scale" and not np.ptp(values[self.active]):
            raise InputError(f"{call} needs values that differ.")
        centre = self._constant(np.mean, values)
        spread = self._constant(lambda x: x.std(ddof=1) if call.text == "scale" else 1, values)
        return (values - centre) / spread

    def _numbers(self, name: str) -> Host:
        if (variable := self.table.usable(name)).is_numeric:
            return variable.values
        values = np.array([*map(number_in, variable.levels), None], float)[variable.values]
        if (bad := np.isnan(values) & self.active).any():
            row = int(bad.argmax())
            text = variable.levels[variable.values[row]]
            raise RowError(row, f"{name} is {text!r}, which is not a number.")
        return values

    def _matches(self, name: str, text: str, wanted: bool) -> Host:
        codes, labels = self.table.usable(name).factored()
        place = place_of(text, labels)
        if place < 0 and self.replayed is None:
            raise InputError(f"The covariate {name!r} is never {text!r}.{suggestion(text, labels)}")
        return np.where(codes < 0, np.nan, (codes == place) == wanted)
