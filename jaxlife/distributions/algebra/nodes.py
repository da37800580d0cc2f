"""Expressions in parameters and variables, with products in a canonical form.

A variable is positive. It goes to 0 at the lower end of the support and to infinity at the upper.
Sums keep the brackets that they were written with, since those often say how to add accurately.
"""

import dataclasses
import hashlib
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from jaxlife._core.arrays import quiet
from jaxlife.distributions.algebra import ranges
from jaxlife.distributions.algebra.ranges import Range

# Constants that agree this closely, such as 0.1 + 0.2 and 0.3, were meant to be equal.
_ROUNDING = 1e-15
# Multiplying brackets out stops here.
_MOST_TERMS = 48
_LARGEST_WHOLE_POWER = 64


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Node:
    """Equal by structure.

    | `op`      | `args`                       | `data`                              |
    | constant  |                              | the number                          |
    | parameter |                              | its position                        |
    | variable  |                              | its position                        |
    | slope     |                              | that of the variable whose it is    |
    | sum       | the terms                    |                                     |
    | product   | each base, then its exponent | the coefficient                     |
    | law       | shapes, then the argument    | "normal", "gamma" or "beta"; a field |

    The other operations are described by the functions that make them.
    """

    op: str
    args: tuple["Node", ...]
    data: Any
    range: Range
    varies: bool  # with x
    depth: int
    digest: str

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Node) and self.digest == other.digest

    def __repr__(self) -> str:
        parts = [repr(self.data)] * (self.data is not None) + [repr(a) for a in self.args]
        return repr(self.data) if self.op == "constant" else f"{self.op}({', '.join(parts)})"

    @property
    def sign(self) -> int:
        """0 unless it is proved."""
        return 1 if self.range[0] >= 0 else -1 if self.range[1] <= 0 else 0

    @property
    def number(self) -> float | None:
        return float(self.data) if self.op == "constant" else None

    @property
    def is_whole(self) -> bool:
        return (
            self.op == "constant" and abs(self.data) <= _LARGEST_WHOLE_POWER and self.data % 1 == 0
        )

    @property
    def terms(self) -> tuple["Node", ...]:
        return self.args if self.op == "sum" else (self,)

    @property
    def coefficient(self) -> float:
        return float(self.data) if self.op in ("constant", "product") else 1.0

    @property
    def factors(self) -> list[tuple["Node", "Node"]]:
        if self.op == "product":
            return list(zip(self.args[::2], self.args[1::2], strict=True))
        return [] if self.op == "constant" else [(self, ONE)]

    def __add__(self, other: "Node | float") -> "Node":
        return add(self, _node(other))

    def __radd__(self, other: float) -> "Node":
        return self + other

    def __sub__(self, other: "Node | float") -> "Node":
        return add(self, -_node(other))

    def __rsub__(self, other: float) -> "Node":
        return -self + other

    def __neg__(self) -> "Node":
        return self * -1.0

    def __mul__(self, other: "Node | float") -> "Node":
        return multiply(self, _node(other))

    def __rmul__(self, other: float) -> "Node":
        return self * other

    def __truediv__(self, other: "Node | float") -> "Node":
        return self * _node(other) ** -1.0

    def __rtruediv__(self, other: float) -> "Node":
        return constant(other) / self

    def __pow__(self, other: "Node | float") -> "Node":
        return power(self, _node(other))


def make(op: str, args: Sequence[Node], within: Range = ranges.ANY, data: Any = None) -> Node:
    within = within[0] + 0.0, within[1] + 0.0
    text = repr((op, data, within, [arg.digest for arg in args]))
    varies = op in ("variable", "slope") or any(arg.varies for arg in args)
    depth = 1 + max((arg.depth for arg in args), default=0)
    digest = hashlib.blake2b(text.encode(), digest_size=16).hexdigest()
    return Node(op, tuple(args), data, within, varies, depth, digest)


def constant(number: float) -> Node:
    number = float(number) + 0.0
    return make("constant", (), ranges.ANY if math.isnan(number) else (number, number), number)


ZERO, ONE = constant(0), constant(1)


def _node(value: Node | float) -> Node:
    return value if isinstance(value, Node) else constant(value)


def parameter(index: int, within: Range) -> Node:
    return make("parameter", (), within, index)


def variable(index: int) -> Node:
    return make("variable", (), ranges.NONNEGATIVE, index)


def reachable(*roots: Node) -> list[Node]:
    found, waiting = dict.fromkeys(roots), list(roots)
    while waiting:
        for arg in waiting.pop().args:
            if arg not in found:
                found[arg] = None
                waiting.append(arg)
    return list(found)


def is_hinge(node: Node) -> bool:
    """Whether it may be 0 over a whole stretch of the support, as max(x - m, 0) is."""
    if node.op == "where":
        return ZERO in node.args[1:]
    return node.op in ("held", "product") and any(map(is_hinge, node.args[::2]))


def add(*terms: Node) -> Node:
    groups: dict[Node, list[float]] = {}
    for term in terms:
        groups.setdefault(product(1.0, term.factors), []).append(term.coefficient)
    kept = [
        product(sum(parts), monomial.factors)
        for monomial, parts in groups.items()
        if not abs(sum(parts)) <= _ROUNDING * max(map(abs, parts)) < math.inf
    ]
    if len(kept) < 2:
        return kept[0] if kept else ZERO
    kept.sort(key=lambda term: term.digest)
    return make("sum", kept, ranges.total(term.range for term in kept))


def product(coefficient: float, factors: Iterable[tuple[Node, Node]]) -> Node:
    """Of factors whose bases differ."""
    pairs = sorted(((b, e) for b, e in factors if e != ZERO), key=lambda pair: pair[0].digest)
    if not pairs or coefficient == 0:
        return constant(coefficient)
    if coefficient == 1 and len(pairs) == 1 and pairs[0][1] == ONE:
        return pairs[0][0]
    within = coefficient, coefficient
    for base, exponent in pairs:
        if exponent.is_whole:
            within = ranges.times(within, ranges.whole_power(base.range, int(exponent.data)))
        else:
            within = ranges.times(within, ranges.real_power(base.range, exponent.range))
    return make("product", [node for pair in pairs for node in pair], within, float(coefficient))


def multiply(*nodes: Node) -> Node:
    exponents: dict[Node, Node] = {}
    for base, exponent in (pair for node in nodes for pair in node.factors):
        exponents[base] = collected(exponents[base], exponent) if base in exponents else exponent
    coefficient = math.prod(node.coefficient for node in nodes)
    # Exponents that have become whole numbers free the factors of a bracket, or a constant.
    freed = [b for b, e in exponents.items() if b.op in ("product", "constant") and e.is_whole]
    powers = [power(base, exponents.pop(base)) for base in freed]
    rest = product(coefficient, exponents.items())
    return multiply(rest, *powers) if powers else rest


def power(base: Node, exponent: Node) -> Node:
    if exponent.varies:
        return exp(exponent * log(base))
    if exponent == ZERO or base == ONE:
        return ONE
    if base.op == exponent.op == "constant":
        with quiet():
            return constant(np.float64(base.data) ** exponent.data)
    if exponent == ONE or base.op != "product":
        return base if exponent == ONE else product(1.0, [(base, exponent)])
    free, kept = _positive_part(base) if not exponent.is_whole else (base, ONE)
    parts = [power(b, e * exponent) for b, e in free.factors]
    parts.append(power(constant(free.coefficient), exponent))
    return multiply(*parts, ONE if kept == ONE else product(1.0, [(kept, exponent)]))


def _positive_part(node: Node) -> tuple[Node, Node]:
    """The factors that may go under a root or a logarithm singly, and the others."""
    sign = math.copysign(1, node.coefficient)
    free = [(b, e) for b, e in node.factors if b.sign > 0]
    kept = [(b, e) for b, e in node.factors if b.sign <= 0]
    return product(node.coefficient * sign, free), product(sign, kept)


def split(node: Node) -> tuple[Node, Node]:
    """The factor that is free of x, and the rest."""
    still = product(node.coefficient, [pair for pair in node.factors if not pair[0].varies])
    return still, product(1.0, [pair for pair in node.factors if pair[0].varies])


def exp(argument: Node) -> Node:
    """exp(c u) is kept as exp(u)^c, so that exp(u) exp(-u) cancels."""
    if argument.op == "constant":
        return constant(ranges.through(np.exp, argument.range)[0])
    scale, inner = split(argument)
    if not argument.varies:
        scale, inner = constant(argument.coefficient), product(1.0, argument.factors)
    if inner.op == "log":
        return power(inner.args[0], scale)
    return power(make("exp", [inner], ranges.through(np.exp, inner.range)), scale)


def log(argument: Node) -> Node:
    if argument.op == "constant":
        with quiet():
            return constant(np.log(argument.data))
    if argument.op == "exp":
        return argument.args[0]
    if argument.op == "product":
        free, kept = _positive_part(argument)
        if free != ONE:
            parts = (exponent * log(base) for base, exponent in free.factors)
            return add(log(constant(free.coefficient)), *parts, log(kept))
        if len(kept.factors) == 1 and kept.coefficient == 1 and not kept.args[1].is_whole:
            return kept.args[1] * log(kept.args[0])
    return make("log", [argument], ranges.logarithm(argument.range))


def multiplied_out(node: Node) -> list[Node]:
    """The terms without brackets. A bracket stays where something that varies multiplies it."""
    done: list[Node] = []
    waiting = [node]
    while waiting:
        term = waiting.pop()
        still, varying = split(term)
        inside = (
            varying
            if term.varies
            else next((b for b, e in still.factors if b.op == "sum" and e == ONE), ONE)
        )
        if inside.op == "sum" and len(done) + len(waiting) + len(inside.args) <= _MOST_TERMS:
            outside = product(term.coefficient, [p for p in term.factors if p[0] != inside])
            waiting += [outside * part for part in inside.args]
        else:
            done.append(term)
    return done


def collected(*nodes: Node) -> Node:
    """The sum without brackets, with one term for each function of x."""
    terms = [term for node in nodes for term in multiplied_out(node)]
    groups: dict[Node, list[Node]] = {}
    for still, varying in map(split, terms):
        groups.setdefault(varying, []).append(still)
    return add(
        *(
            varying
            * (parts[0] if len(parts) == 1 else add(*(t for p in parts for t in multiplied_out(p))))
            for varying, parts in groups.items()
        )
    )
