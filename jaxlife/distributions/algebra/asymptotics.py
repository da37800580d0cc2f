"""How an expression behaves at one end of the support: its leading term, and the rest.

`lead + rest` is the expression exactly, everywhere and at all parameters. Generic values of the
parameters only decide which term leads, so a poor choice can cost accuracy but not truth.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np

from jaxlife._core.arrays import quiet
from jaxlife.distributions.algebra import functions as f
from jaxlife.distributions.algebra.constants import evaluated
from jaxlife.distributions.algebra.functions import FUNCTIONS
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
    split,
)
from jaxlife.distributions.algebra.series import SERIES, series_tail

# Pairs of places at which sizes are compared, farthest first, since those can overflow.
_PROBES = ((300.0, 600.0), (30.0, 60.0), (6.0, 9.0), (2.0, 3.0))
# Coefficients that add up to less than this share of their size cancel.
_CANCELLED = 1e-12
_MOST_ORDERS = 8
# Under this distance from a limit, three Gauss nodes give a function's increment to rounding error.
_SHORT_STEP = 0.01
_GAUSS = ((0.5 - math.sqrt(0.15), 5 / 18), (0.5, 8 / 18), (0.5 + math.sqrt(0.15), 5 / 18))


class End:
    """`side` is -1 for the lower end and 1 for the upper. `points` are generic parameter values.

    Sizes are compared at the first. The others should lie all over the domains.
    """

    def __init__(self, side: int, points: Sequence[Sequence[float]]) -> None:
        self.side, self.points = side, points
        self.lead = functools.cache(self._lead)
        self.rest = functools.cache(self._rest)
        self.uncancelled = functools.cache(self._uncancelled)
        self.unfolded = functools.cache(self._unfolded)
        self.log_size = functools.cache(self._log_size)

    # Sizes.

    def vanishes(self, terms: Sequence[Node]) -> bool:
        """Whether these terms, which are free of x, add up to 0 at all parameters."""
        each = [[evaluated(term, point) for term in terms] for point in self.points]
        defined = [v for v in each if math.isfinite(sum(map(abs, v)))]
        return bool(defined) and all(abs(sum(v)) <= _CANCELLED * sum(map(abs, v)) for v in defined)

    def growth(self, node: Node) -> int:
        """1 if it grows without limit, -1 if it goes to 0, and 0 otherwise."""
        if (lead := self.lead(node)) == ZERO:
            return -1
        for near, far in _PROBES:
            before, after = (self.log_size(split(lead)[1], place) for place in (near, far))
            change = after if math.isinf(after) else after - before
            if not math.isnan(change):
                return 0 if abs(change) < _CANCELLED else 1 if change > 0 else -1
        return 0

    def limit(self, node: Node) -> Node | None:
        """None unless it is finite."""
        lead = self.lead(node)
        return lead if not lead.varies else ZERO if self.growth(node) < 0 else None

    def sign(self, node: Node) -> float:
        lead = self.lead(node)
        still, varying = split(lead)
        sign = float(np.sign(evaluated(still, self.points[0])))
        for base, exponent in varying.factors:
            if exponent.is_whole and exponent.data % 2:
                is_log = base.op == "log" and not base.sign
                sign *= self.growth(base.args[0]) if is_log else base.sign or 1
        return sign

    def _log_size(self, node: Node, place: float) -> float:
        with quiet():
            if not node.varies:
                return float(np.log(np.abs(evaluated(node, self.points[0]))))
            if (lead := self.lead(node)) != node:
                return self.log_size(lead, place)
            if node.op == "product":
                sizes = (
                    evaluated(e, self.points[0]) * self.log_size(b, place) for b, e in node.factors
                )
                return float(sum(sizes, np.log(abs(node.coefficient))))
            return float(self._log_size_of_atom(node, place))

    def _log_size_of_atom(self, node: Node, place: float) -> Any:
        if node.op == "variable":
            return self.side * place * math.sqrt(1 + node.data)
        if node.op == "where":
            return self.log_size(self._branch(node), place)
        name, field = node.data if node.op == "law" else (node.op, "")
        argument = node.args[{"gamma": 1, "beta": 2 + (field == "upper")}.get(name, 0)]
        inner = np.float64(self.log_size(argument, place))
        if name == "beta" or (name, field) == ("gamma", "lower"):
            return evaluated(node.args[field == "upper"], self.points[0]) * inner
        sizes: dict[str, Callable[[], Any]] = {
            "exp": lambda: self.sign(argument) * np.exp(inner),
            "log": lambda: np.log(np.abs(inner)),
            "normal": lambda: -np.exp(2 * inner) / 2,
            "gamma": lambda: -np.exp(inner),
            "acot": lambda: -inner,
            "lgamma": lambda: inner if inner > 0 else np.log(-inner),
        }
        return sizes.get(name, float)()

    # Sums.

    def _dominant(self, terms: Sequence[Node]) -> list[Node]:
        """The terms whose leads are the same function of x, and larger than the others."""
        shapes = {t: split(self.lead(t))[1] for t in terms if self.lead(t) != ZERO}
        largest = functools.reduce(
            lambda best, shape: shape if self.growth(shape / best) > 0 else best,
            shapes.values() or [ONE],
        )
        return [term for term, shape in shapes.items() if shape == largest]

    def _cancelling(self, terms: Sequence[Node]) -> list[Node]:
        group = self._dominant(terms)
        return group if group and self.vanishes([split(self.lead(t))[0] for t in group]) else []

    def _uncancelled(self, node: Node) -> Node:
        """The same sum, in a form whose leading terms do not cancel at this end."""
        if not self._cancelling(node.terms):
            return node
        if (fraction := _over_one_denominator(node)) is not None:
            return fraction
        form = collected(node)
        if (shifted := self._about_a_multiple_root(form)) is not None:
            return shifted
        for _ in range(_MOST_ORDERS):
            if form.op != "sum" or not (group := self._cancelling(form.terms)):
                break
            form = collected(*(self.rest(t) if t in group else t for t in form.terms))
        return form

    def _about_a_multiple_root(self, node: Node) -> Node | None:
        """1 - 2 G + G^2 as the square of the rest of G, which spares expanding that rest."""
        parts = [split(part) for term in node.terms for part in _one_bracket_opened(term)]
        for base in (shape for _, shape in parts if shape.varies):
            degrees = {base**k: k for k in range(_MOST_ORDERS)}
            if any(shape not in degrees for _, shape in parts):
                continue
            if (limit := self.limit(base)) is None or limit == ZERO:
                return None
            terms = [(still, degrees[shape]) for still, shape in parts]
            shifted = [
                [math.comb(k, j) * still * limit ** (k - j) for still, k in terms if k >= j]
                for j in range(max(k for _, k in terms) + 1)
            ]
            kept = {j: add(*c) for j, c in enumerate(shifted) if not self.vanishes(c)}
            if kept and min(kept) > 1:
                return add(*(c * self.rest(base) ** j for j, c in kept.items()))
        return None

    # Leads and rests.

    def _lead(self, node: Node) -> Node:
        if not node.varies or node.op == "variable":
            return node
        if node.op == "product":
            leads = (power(self.lead(base), exponent) for base, exponent in node.factors)
            return multiply(constant(node.coefficient), *leads)
        if node.op == "sum":
            if (form := self.uncancelled(node)).op != "sum":
                return self.lead(form)
            return collected(*map(self.lead, self._dominant(form.terms)))
        if node.op == "where":
            return node if (lead := self.lead(self._branch(node))) == ZERO else lead
        if near_zero := self._near_zero(node):
            name, order, u = near_zero
            return SERIES[name].coefficients[order] * self.lead(u) ** order
        if node.op == "exp" and (limit := self.limit(node.args[0])) is not None:
            return exp(limit)
        simpler = self.unfolded(node)
        return node if simpler is None else self.lead(simpler)

    def _rest(self, node: Node) -> Node:
        if (lead := self.lead(node)) == node:
            return ZERO
        if node.op == "product":
            return self._rest_of_product(node)
        if node.op == "sum":
            if (form := self.uncancelled(node)).op != "sum":
                return self.rest(form)
            group = self._dominant(form.terms)
            return add(*(self.rest(term) if term in group else term for term in form.terms))
        if node.op == "where":
            parts = (self.rest(a) if a == self._branch(node) else a - lead for a in node.args[1:])
            return f.where(node.args[0], *parts)
        if near_zero := self._near_zero(node):
            name, order, u = near_zero
            return SERIES[name].coefficients[order] * self.rest(u**order) + series_tail(
                name, order + 1, u
            )
        if node.op == "exp" and self.limit(node.args[0]) is not None:
            return lead * f.expm1(self._log_ratio(node))
        return self.rest(cast(Node, self.unfolded(node)))

    def _rest_of_product(self, node: Node) -> Node:
        moving = [(b, e) for b, e in node.factors if self.lead(b) != b]
        others = product(node.coefficient, [pair for pair in node.factors if pair not in moving])
        (base, exponent), *later = moving
        if not later and exponent == ONE:
            return others * self.rest(base)
        if all(b.sign or not e.is_whole for b, e in moving):
            return self.lead(node) * f.expm1(add(*(e * self._log_ratio(b) for b, e in moving)))
        # A factor that can change sign has no logarithm, so it is taken out alone.
        base, exponent = next((b, e) for b, e in moving if not b.sign and e.is_whole)
        first = base if exponent.data > 0 else 1 / base
        change = self.rest(base) * (1.0 if exponent.data > 0 else -first / self.lead(base))
        return change * (node / first) + self.lead(first) * self.rest(node / first)

    def _log_ratio(self, node: Node) -> Node:
        """log(node / lead), which goes to 0."""
        lead = self.lead(node)
        if node.op == "exp" and (limit := self.limit(node.args[0])) is not None:
            return self._distance(node.args[0], limit)
        return f.log1p_over(ONE, self.rest(node) / lead, node / lead)

    def _distance(self, node: Node, limit: Node) -> Node:
        return node if limit == ZERO else self.rest(node)

    def _branch(self, node: Node) -> Node:
        return node.args[1 if self.sign(node.args[0]) > 0 else 2]

    # Functions.

    def _near_zero(self, node: Node) -> tuple[str, int, Node] | None:
        """For a function with a series whose argument goes to 0: its name, order and argument."""
        name, order = node.data if node.op == "tail" else (node.op, 1)
        if name not in SERIES:
            return None
        u = node.args[node.op in ("expm1", "log1p")]
        return (name, order, u) if self.growth(u) < 0 else None

    def _unfolded(self, node: Node) -> Node | None:
        """An equal expression that shows the behaviour at this end, if there is a simpler one."""
        u = node.args[0]
        if node.op in ("held", "abs"):
            return u if node.op == "held" else f.where(u, u, -u)
        if node.op == "exp":
            terms = multiplied_out(u)
            return multiply(*map(exp, terms)) if len(terms) > 1 else None
        if node.op == "expm1":
            return exp(node.args[1]) - 1
        if node.op in ("log", "log1p"):
            whole = node.args[-1]
            if self.lead(whole) == whole:
                return None if node.op == "log" else log(whole)
            lead = self.lead(whole)
            return (ZERO if self.is_one(lead) else log(lead)) + self._log_ratio(whole)
        if node.op == "law":
            return self._unfolded_law(node)
        if (limit := self.limit(u)) is None:
            return self._at_infinity(node, self.sign(u)) if self.growth(u) > 0 else None
        step = self._distance(u, limit)
        if node.op == "sin":
            sine, cosine = f.sin(limit), f.cos(limit)
            return add(sine, -2 * sine * f.sin(step / 2) ** 2, cosine * f.sin(step))
        slopes: dict[str, Callable[[Node], Node]] = {
            "atan": lambda z: 1 / (1 + z * z),
            "erf": lambda z: 2 / math.sqrt(math.pi) * exp(-z * z),
        }
        if node.op == "acot":
            return math.pi / 2 - f.atan(u)
        if node.op not in slopes:
            return None
        return _stepped(FUNCTIONS[node.op], slopes[node.op], node, limit, step, ONE)

    def is_one(self, node: Node) -> bool:
        return not node.varies and self.vanishes([node, -ONE])

    def _at_infinity(self, node: Node, sign: float) -> Node | None:
        u = node.args[0]
        if node.op == "atan":
            return sign * (math.pi / 2 - f.acot(sign * u))
        if node.op == "erf":
            return sign * (1 - 2 * f.normal(-sign * math.sqrt(2) * u))
        return math.pi - f.acot(-u) if node.op == "acot" and sign < 0 else None

    def _unfolded_law(self, node: Node) -> Node | None:
        name, field = node.data
        shapes, z = node.args[: _SHAPES[name]], node.args[_SHAPES[name]]
        limit = self.limit(z)
        if name == "normal":
            small = None if limit is not None else "upper" if self.sign(z) > 0 else "lower"
        elif name == "beta" and self.growth(node.args[3]) < 0:
            small = "upper"
        else:
            small = "lower" if limit == ZERO else "upper" if limit is None else None
        if small:
            return None if small == field else 1 - f.law(name, small, *node.args)
        assert limit is not None

        def tail(at: Node) -> Node:
            return f.law(name, field, *shapes, at, *[1 - at] * (name == "beta"))

        def slope(at: Node) -> Node:
            return _DENSITIES[name](*shapes, at) * (1.0 if field == "lower" else -1.0)

        room = {"normal": ONE, "gamma": limit / (1 + limit), "beta": limit * (1 - limit)}[name]
        return _stepped(tail, slope, node, limit, self._distance(z, limit), room)


_SHAPES = {"normal": 0, "gamma": 1, "beta": 2}
_DENSITIES: dict[str, Callable[..., Node]] = {
    "normal": lambda z: exp(-z * z / 2) / math.sqrt(2 * math.pi),
    "gamma": lambda a, z: z ** (a - 1) * exp(-z) / FUNCTIONS["gamma"](a),
    "beta": lambda a, b, z: z ** (a - 1) * (1 - z) ** (b - 1) / FUNCTIONS["beta"](a, b),
}


def _stepped(
    function: Callable[[Node], Node],
    slope: Callable[[Node], Node],
    node: Node,
    limit: Node,
    step: Node,
    room: Node,
) -> Node:
    """A smooth function as its limit and its increment, which for a short step is an integral."""
    mean_slope = add(*(weight * slope(limit + share * step) for share, weight in _GAUSS))
    # Bracketed as an atom of its own, so that the subtraction is not unfolded in its turn.
    plainly = make("difference", [node, function(limit)])
    return function(limit) + f.where(
        _SHORT_STEP * room - f.absolute(step), step * mean_slope, plainly
    )


def _over_one_denominator(node: Node) -> Node | None:
    """1 - A / (A + B) as B / (A + B). None unless terms of the numerator merge."""
    powers: dict[Node, float] = {}
    for base, exponent in (pair for term in node.terms for pair in term.factors):
        if base.op == "sum" and exponent.is_whole and exponent.data < 0:
            powers[base] = max(powers.get(base, 0), -exponent.data)
    each = [base**order for base, order in powers.items()]
    # Where A has a denominator of its own, clearing that too would hide the terms that merge.
    for denominator in dict.fromkeys([multiply(*each), *each] if each else []):
        terms = [part for term in node.terms for part in multiplied_out(term * denominator)]
        numerator = collected(*terms)
        if len(numerator.terms) < len(terms) and (
            denominator == multiply(*each) or len(numerator.terms) < len(node.terms)
        ):
            return numerator / denominator
    return None


def _one_bracket_opened(term: Node) -> list[Node]:
    """G (2 - G) as 2 G and -G^2."""
    bracket = next((b for b, e in term.factors if b.op == "sum" and b.varies and e == ONE), None)
    return [term] if bracket is None else [term / bracket * part for part in bracket.args]
