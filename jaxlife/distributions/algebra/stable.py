"""An equal expression in which no digits cancel at either end of the support."""

import operator
from collections.abc import Callable, Sequence
from typing import cast

from jaxlife.distributions.algebra import functions as f
from jaxlife.distributions.algebra.asymptotics import End
from jaxlife.distributions.algebra.nodes import (
    ONE,
    ZERO,
    Node,
    add,
    collected,
    constant,
    exp,
    log,
    make,
    multiplied_out,
    multiply,
    power,
    product,
    reachable,
)


class Stabiliser:
    def __init__(self, points: Sequence[Sequence[float]]) -> None:
        self.ends = End(-1, points), End(1, points)
        self._done: dict[Node, Node] = {}
        self._under_way: set[Node] = set()

    def __call__(self, node: Node) -> Node:
        if node in self._under_way:
            # The better form of a sum can contain the sum itself, as a term that is not small.
            return self._in_parts(node)
        if node not in self._done:
            self._under_way.add(node)
            self._done[node] = _with_range_of(node, self._rewritten(node))
            self._under_way.remove(node)
        return self._done[node]

    def _rewritten(self, node: Node) -> Node:
        rules = {"sum": self._sum, "log": self._log, "sin": self._sin}
        return rules.get(node.op, self._in_parts)(node)

    def _in_parts(self, node: Node) -> Node:
        if node.op == "product":
            return self._product(node)
        args = [self(arg) for arg in node.args]
        if node.op == "expm1":
            c, v = _signed_apart(args[0] * args[1])
            return c * f.expm1_over(c, v) / args[0]
        if node.op == "log1p":
            c, v = _signed_apart(args[0] * args[1])
            return c * f.log1p_over(c, v, args[2]) / args[0]
        rebuilt: dict[str, Callable[..., Node]] = {
            "sum": add,
            "exp": exp,
            "where": f.where,
            "abs": f.absolute,
            "sin": f.sin,
            "atan": f.atan,
            "erf": f.erf,
            "difference": operator.sub,
        }
        return (
            rebuilt[node.op](*args)
            if node.op in rebuilt
            else make(node.op, args, node.range, node.data)
        )

    def _product(self, node: Node) -> Node:
        parts = [constant(node.coefficient)]
        for base, exponent in node.factors:
            exponent = self(exponent)
            if base.op != "exp" and any(not b.sign and e.sign < 0 for b, e in exponent.factors):
                # As in (1 + c x)^(1 / c), the logarithm may have a factor that cancels the pole.
                parts.append(exp(exponent * self(log(base))))
            elif base.op == "exp":
                parts.append(exp(exponent * self(base.args[0])))
            else:
                parts.append(power(self(base), exponent))
        return _absorbed(multiply(*parts))

    def _sum(self, node: Node) -> Node:
        if (cases := _by_cases(node)) is not None:
            return self(cases)
        if (common := _common_factor(node.args)) != ONE:
            return self(common * add(*(term / common for term in node.args)))
        if not node.varies:
            return self._difference_of_constants(node)
        forms = [form for end in self.ends if (form := end.uncancelled(node)) != node]
        if not forms:
            return self._in_parts(node)
        if len(forms) == 1 or forms[0] == forms[1]:
            form = forms[0]
            if form.op != "sum" and not any(part.op == "tail" for part in reachable(form)):
                return self(form)
            forms = [form, node]
        first, second = (self._in_parts(form) if form.op == "sum" else self(form) for form in forms)
        if first.op == "sum" and len({term.sign for term in first.args}) == 1 and first.sign:
            return first
        # Of two equal sums, the one with the smaller terms has the smaller rounding error.
        sizes = [add(*map(f.absolute, form.terms)) for form in (first, second)]
        return f.where(sizes[1] - 2 * sizes[0], first, second)

    def _difference_of_constants(self, node: Node) -> Node:
        """A - B as B expm1(log A - log B), whose zero is then a factor that can cancel."""
        if len((form := collected(node)).terms) < len(multiplied_out(node)):
            return self(form)
        if len(node.args) == 2 and node.args[0].sign * node.args[1].sign < 0:
            b, a = sorted(node.args, key=lambda term: term.op != "constant")
            if not any(part.op == "sum" for part in reachable(a, b)):
                return self(-b * f.expm1(log(-a / b)))
        return self._in_parts(node)

    def _log(self, node: Node) -> Node:
        (whole,) = node.args
        if ONE in whole.terms:
            less_one = add(*(term for term in whole.terms if term != ONE))
        elif whole.varies and any(end.is_one(end.lead(whole)) for end in self.ends):
            less_one = whole - 1
        else:
            return log(self(whole))
        return self(f.log1p_over(ONE, less_one, whole))

    def _sin(self, node: Node) -> Node:
        """Near a multiple of pi, by the distance from it."""
        (u,) = node.args
        forms = []
        for end in self.ends if u.varies else ():
            limit = end.limit(u)
            if limit is not None and f.sin(limit) == ZERO:
                step = self(u if limit == ZERO else end.rest(u))
                forms.append((f.absolute(step), f.cos(limit) * f.sin(step)))
        if len(forms) == 2:
            return f.where(forms[1][0] - forms[0][0], forms[0][1], forms[1][1])
        return forms[0][1] if forms else self._in_parts(node)


def _by_cases(node: Node) -> Node | None:
    """A sum such as u + |u|, on either side of u = 0, if it vanishes on one. Otherwise None."""
    terms = multiplied_out(node)
    for size in (base for term in terms for base, _ in term.factors if base.op == "abs"):
        (u,) = size.args
        cases = [
            collected(*(_with_factor(term, size, sign * u) for term in terms)) for sign in (1, -1)
        ]
        if size.varies and ZERO in cases:
            return f.where(u, *cases)
    return None


def _with_factor(term: Node, old: Node, new: Node) -> Node:
    parts = (power(new if base == old else base, exponent) for base, exponent in term.factors)
    return multiply(constant(term.coefficient), *parts)


def _with_range_of(original: Node, form: Node) -> Node:
    """A sign that could be proved of one form holds for the other."""
    hides_no_factor = all(base.varies or base.sign for base, _ in form.factors)
    return (
        f.held(form, original.range)
        if original.sign and not form.sign and hides_no_factor
        else form
    )


def _signed_apart(u: Node) -> tuple[Node, Node]:
    """u as c v, where c is 1, -1, or the factors of parameters that can pass through 0."""
    loose = [
        (b, e) for b, e in u.factors if not b.varies and not b.sign and e.is_whole and e.sign > 0
    ]
    c = product(1.0, loose)
    c = -c if (u / c).sign < 0 else c
    return c, u / c


def _common_factor(terms: Sequence[Node]) -> Node:
    each, shared = [dict(term.factors) for term in terms], []
    for base, exponent in each[0].items():
        exponents = [factors.get(base) for factors in each]
        if all(other == exponent for other in exponents):
            shared.append((base, exponent))
        elif all(other is not None and other.is_whole and other.sign > 0 for other in exponents):
            shared.append((base, min(cast(list[Node], exponents), key=lambda e: e.coefficient)))
    return product(1.0, shared)


def _absorbed(node: Node) -> Node:
    """A / (A + B) as 1 / (1 + B / A), whose logarithm and slope are sums of one sign."""

    def varying(candidate: Node) -> int:
        return sum(base.varies for base, _ in candidate.factors)

    for base, exponent in node.factors:
        if base.op == "sum" and all(term.sign > 0 for term in base.args):
            outside = node / power(base, exponent)
            for term in base.args:
                if varying(rest := outside * power(term, exponent)) < varying(outside):
                    return _absorbed(rest * power(add(*(t / term for t in base.args)), exponent))
    return node
