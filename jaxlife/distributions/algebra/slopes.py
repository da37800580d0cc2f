"""Derivatives of a stable expression along the support, as expressions that are stable too.

Where a quantity is minute, its logarithmic derivative is not, and that is what is passed up. Each
ratio of two minute numbers is `held`, so that their logarithms cancel before anything is added.
"""

import functools
import math

from jaxlife.distributions.algebra import functions as f
from jaxlife.distributions.algebra import ranges
from jaxlife.distributions.algebra.nodes import ONE, ZERO, Node, add, exp, is_hinge, make
from jaxlife.distributions.algebra.series import SERIES


class Slopes:
    def __init__(self) -> None:
        self.of = functools.cache(self._derivative)
        self.of_log = functools.cache(self._log_derivative)

    def _derivative(self, node: Node) -> Node:
        if not node.varies:
            return ZERO
        if node.op == "sum":
            return add(*map(self.of, node.args))
        if node.op == "product":
            return add(*(self._through_factor(node, *pair) for pair in node.factors))
        if node.op == "law":
            sign = 1.0 if node.data[1] == "lower" else -1.0
            return sign * f.law(node.data[0], "density", *node.args) * self._of_argument(node)
        if node.op in ("variable", "exp"):
            return node * self.of_log(node)
        if node.op == "where":
            return f.where(node.args[0], *map(self.of, node.args[1:]))
        u = node.args[0]
        if node.op in ("held", "abs", "log"):
            if node.op == "abs":
                return f.where(u, self.of(u), -self.of(u))
            return self.of(u) if node.op == "held" else self.of_log(u)
        if node.op == "expm1":
            return exp(u * node.args[1]) * self.of(node.args[1])
        if node.op == "log1p":
            c, v, whole = node.args
            if c.number is None or (c * v).sign > 0:
                return f.held(v / whole) * self.of_log(v) if v.sign else self.of(v) / whole
            return f.where(0.5 - f.absolute(v), self.of(v) / whole, self.of_log(whole) / c)
        return _outer_slope(node) * self.of(u)

    def _through_factor(self, node: Node, base: Node, exponent: Node) -> Node:
        if exponent == ONE or (exponent.is_whole and not base.sign):
            return exponent * (node / base) * self.of(base)
        slope = exponent * node * self.of_log(base)
        return f.where(f.held(base, ranges.ANY), slope, ZERO) if is_hinge(base) else slope

    def _of_argument(self, law: Node) -> Node:
        """Of the variable whose density `LogTails` holds: u, log z or the logit of z."""
        if law.data[0] == "beta":
            return self.of_log(law.args[2]) - self.of_log(law.args[3])
        return self.of(law.args[0]) if law.data[0] == "normal" else self.of_log(law.args[1])

    def _log_derivative(self, node: Node) -> Node:
        if not node.varies:
            return ZERO
        if node.op == "variable":
            return make("slope", (), ranges.NONNEGATIVE, node.data) if node.data else ONE
        if node.op == "product":
            return add(*(exponent * self.of_log(base) for base, exponent in node.factors))
        if node.op == "sum":
            return add(*(self._through_term(node, term) for term in node.args))
        if node.op == "law":
            name, field = node.data
            other = (
                f.law(name, "upper", *node.args)
                if field == "lower"
                else -f.law(name, "lower", *node.args)
            )
            return f.law(name, "odds_slope", *node.args) * other * self._of_argument(node)
        if node.op == "where":
            return f.where(node.args[0], *map(self.of_log, node.args[1:]))
        u = node.args[0]
        if node.op in ("held", "abs", "exp"):
            return self.of(u) if node.op == "exp" else self.of_log(u)
        if node.op == "expm1":
            return _expm1_gain(*node.args) * self.of_log(node.args[1])
        if node.op == "log1p":
            c, v, whole = node.args
            if (c * v).sign > 0:
                return f.held(f.held(v / whole) / node) * self.of_log(v)
            near_zero = f.held(v / node) / whole * self.of_log(v)
            far = self.of_log(whole) / (c * node)
            return near_zero if c.number is None else f.where(0.5 - f.absolute(v), near_zero, far)
        if node.op in SERIES:
            return f.held(u / node) * _outer_slope(node) * self.of_log(u)
        return self.of(node) / node

    def _through_term(self, node: Node, term: Node) -> Node:
        if all(base.sign or not base.varies for base, _ in term.factors) and not is_hinge(term):
            return f.held(term / node) * self.of_log(term)
        return self.of(term) / node


def _expm1_gain(c: Node, v: Node) -> Node:
    """The logarithmic derivative of expm1(c v) by log v."""
    if c == -ONE:
        return f.held(v / f.expm1_over(c, v)) * exp(-v)
    return f.held(v / f.expm1_over(-c, v))


def _outer_slope(node: Node) -> Node:
    u = node.args[0]
    if node.op == "sin":
        return make("cos", [u], (-1.0, 1.0))
    if node.op in ("atan", "acot"):
        return (1.0 if node.op == "atan" else -1.0) / (1 + u * u)
    if node.op == "erf":
        return 2 / math.sqrt(math.pi) * exp(-u * u)
    return make({"lgamma": "digamma", "tail": "tail_slope"}[node.op], [u], data=node.data)
