"""The family of a user's formula, whether it came as text or as a function."""

import dataclasses
import functools
import math
import operator
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Either, Traced
from jaxlife.distributions.algebra import functions as f
from jaxlife.distributions.algebra.constants import evaluated
from jaxlife.distributions.algebra.lowering import Lowering
from jaxlife.distributions.algebra.nodes import ONE, ZERO, Node, exp, log, reachable, variable
from jaxlife.distributions.algebra.ranges import NONNEGATIVE
from jaxlife.distributions.algebra.slopes import Slopes
from jaxlife.distributions.algebra.stable import Stabiliser
from jaxlife.distributions.domains import Domain
from jaxlife.distributions.families import Family, Member
from jaxlife.distributions.formulas.integration import RATES, integrated
from jaxlife.distributions.formulas.knots import Knot, knots_of, places_of
from jaxlife.distributions.support import Support
from jaxlife.distributions.tails import (
    ABOVE,
    Number,
    Tails,
    confined,
    from_logs,
    harmless,
    level,
    sides,
)
from jaxlife.numerics import logscale as ls
from jaxlife.numerics.sequences import spread_evenly

KINDS = ("cdf", "sf", "pdf", "hazard", "cumulative_hazard", "logcdf", "logsf", "logpdf")
# A stable form with more operations than this would take minutes to compile.
MAX_OPERATIONS = 3000
GENERIC_POINTS = 10


def time_on(lower: Node, upper: Node) -> Node:
    """x, in terms of exp(place). This is `Support.time` as an expression."""
    y = variable(0)
    if upper.number == math.inf:
        return f.sinh(log(y)) if lower.number == -math.inf else lower + y
    if lower.number == -math.inf:
        return upper - 1 / y
    width = upper - lower
    return lower + (width if width.sign > 0 else f.held(width, NONNEGATIVE)) / (1 + 1 / y)


class Forms(NamedTuple):
    """Stable expressions. A model given by a rate has only that, as its `density`."""

    density: Node
    cdf: Node = ZERO
    sf: Node = ZERO
    density_by_sf: Node = ZERO
    reversed_hazard: Node = ZERO
    hazard: Node = ZERO


@dataclasses.dataclass(frozen=True)
class Typed(Family):
    """Variable 0 of the formula is exp(place), and the others are the odds of the children."""

    kind: str
    formula: Node
    lower: Node
    upper: Node
    children: tuple[Family, ...]
    own: tuple[Domain, ...]
    takes_childs_support: bool = False

    is_users_own = True
    table = None

    def support(self, values: Sequence[Either | float]) -> Support:
        if self.takes_childs_support:
            return self.children[0].support(self.shared_out(values)[0])
        return Support(evaluated(self.lower, values), evaluated(self.upper, values))

    def log_quantile(self, p: Tails, parameters: Sequence[Number]) -> None:
        return None

    @property
    def raw_tails(self) -> tuple[Node, Node]:
        """F and S as they were typed."""
        given = -self.formula if self.kind == "cumulative_hazard" else self.formula
        pair = (given, 1 - given) if self.kind in ("cdf", "sf") else (exp(given), -f.expm1(given))
        return pair if self.kind.endswith("cdf") else pair[::-1]

    @functools.cached_property
    def generic_values(self) -> list[tuple[float, ...]]:
        """Unremarkable parameters, at which the support is not empty if that can be."""
        offsets = spread_evenly(24, len(self.domains))[:, 1:].T
        coordinates = np.vstack(
            [0.45 + 0.35 * offsets[:3], -0.45 + 0.35 * offsets[3:5], 1.5 * offsets[5:]]
        )
        points = [
            tuple(float(d.value(c)) for d, c in zip(self.domains, row, strict=True))
            for row in coordinates
        ]
        return sorted(points, key=lambda point: not operator.lt(*self.support(point)))

    @functools.cached_property
    def forms(self) -> Forms:
        roots = (self.raw_rate,) if self.kind in RATES else self.raw_tails
        return _forms(roots, tuple(self.generic_values[:GENERIC_POINTS]))

    @property
    def raw_rate(self) -> Node:
        return exp(self.formula) if self.kind == "logpdf" else self.formula

    @functools.cached_property
    def _knots(self) -> tuple[Knot, ...]:
        parts = reachable(self.formula)
        kinks = [node.args[0] for node in parts if node.op in ("where", "abs")]
        return knots_of(self.raw_rate, time_on(self.lower, self.upper), kinks)

    def knots(self, parameters: Sequence[Number]) -> list[Traced]:
        return places_of(self._knots, self.lowering, parameters)

    @property
    def is_integrated(self) -> bool:
        return self.kind in RATES or super().is_integrated

    @functools.cached_property
    def ends_early(self) -> bool:
        if self.kind in RATES:
            return False
        cdf, sf = self.forms.cdf, self.forms.sf
        if any(child.has_edges for child in self.children) and not self.takes_childs_support:
            return True
        return (
            super().ends_early
            or cdf.sign <= 0
            or sf.sign <= 0
            or any(map(clamped_in, reachable(cdf, sf)))
        )

    @property
    def is_defective(self) -> bool:
        """Only a generator may be. In any other formula, that is more likely a slip."""
        return self.takes_childs_support and self.kind not in RATES and super().is_defective

    def at_infinity(self, parameters: Sequence[Number]) -> Tails:
        if not self.is_defective:
            return ABOVE
        base = self.children[0].at_infinity(self.shared_out(parameters)[0])
        below, above = sides(base)
        odds = harmless(base, above).log_odds
        found = self._lowered(Lowering(parameters, [jnp.zeros_like(odds), odds], [0.0, 0.0]))
        return confined(level(found.logcdf, found.logsf), below, above)

    def lowering(self, place: Traced, parameters: Sequence[Number]) -> Lowering:
        members = map(Member, self.children, self.shared_out(parameters))
        support = Member(self, parameters).support
        parts = [
            m.at_place(place) if self.takes_childs_support else m.within(support, place)
            for m in members
        ]
        # Outside its own support a child has odds that no float could tell from 0 or infinity.
        odds = [
            jnp.clip(p.log_odds, -_CERTAIN, _CERTAIN) if c.has_edges else p.log_odds
            for p, c in zip(parts, self.children, strict=True)
        ]
        return Lowering(parameters, [place, *odds], [0.0, *(p.log_odds_slope for p in parts)])

    def log_rate(self, place: Traced, parameters: Sequence[Number]) -> Traced:
        found = _log_or_nan(self.lowering(place, parameters), self.forms.density)
        return found + Member(self, parameters).support.log_stretch(place)

    def tails(self, x: Number, parameters: Sequence[Number]) -> Tails:
        if self.kind in RATES:
            return integrated(self, x.log, parameters)
        return self._lowered(self.lowering(x.log, parameters))

    def _lowered(self, lowering: Lowering) -> Tails:
        forms = self.forms
        logcdf, logsf = (lowering.array(lowering.log(tail)) for tail in (forms.cdf, forms.sf))
        tails = _tails(lowering, forms, logcdf, logsf)
        if not self.ends_early:
            return tails
        least = -_CERTAIN / _LEAST_POWER if self.children else -jnp.inf
        return confined(tails, logcdf <= least, logsf <= least)


_CERTAIN, _LEAST_POWER = 1e30, 1e12


@functools.lru_cache(maxsize=256)
def _forms(roots: tuple[Node, ...], points: tuple[tuple[float, ...], ...]) -> Forms:
    stable, slopes = Stabiliser(points), Slopes()
    if len(roots) == 1:
        found = Forms(stable(roots[0]))
    else:
        cdf, sf = map(stable, roots)
        found = Forms(
            slopes.of(cdf), cdf, sf, -slopes.of(sf), slopes.of_log(cdf), -slopes.of_log(sf)
        )
    if len(reachable(*found)) > MAX_OPERATIONS:
        raise RecursionError
    return found


def clamped_in(node: Node) -> list[Node]:
    """What it takes a root or a logarithm of, though that could fall below 0."""
    if node.op == "product":
        arguments = tuple(base for base, exponent in node.factors if not exponent.is_whole)
    elif node.op == "law":
        arguments = node.args[-2:] if node.data[0] != "normal" else ()
    else:
        arguments = node.args[-1:] if node.op in ("log", "log1p") else ()
    return [argument for argument in arguments if argument.varies and argument.sign <= 0]


def _log_or_nan(lowering: Lowering, node: Node) -> Traced:
    """A negative density is a fault of the formula, and not the end of the support."""
    factor, size = lowering.scaled(node)
    return lowering.array(size) if node.sign > 0 else jnp.log(lowering.array(factor)) + size


def _has_accurate_log(tail: Node) -> bool:
    """Whether its logarithm keeps its digits near 0, being a sum of such terms of one sign."""

    def log_sign(base: Node) -> int:
        if base.op == "sum":
            return int(ONE in base.args and all(term.sign > 0 for term in base.args))
        is_probability = base.op == "law" or (
            base.op == "expm1" and base.args[0] == -ONE and base.sign > 0
        )
        return base.args[0].sign if base.op == "exp" else -is_probability

    return tail.coefficient == 1 and all(log_sign(b) * e.sign < 0 for b, e in tail.factors)


def _tails(lowering: Lowering, forms: Forms, logcdf: Traced, logsf: Traced) -> Tails:
    """Each tail is trusted where it is the smaller, and everywhere if nothing in it can cancel."""
    is_lower = (logcdf < logsf) | jnp.isnan(logsf)
    larger = ls.log1mexp(jnp.where(is_lower, logcdf, logsf))
    logcdf = logcdf if _has_accurate_log(forms.cdf) else jnp.where(is_lower, logcdf, larger)
    logsf = logsf if _has_accurate_log(forms.sf) else jnp.where(is_lower, larger, logsf)

    log_of = functools.partial(_log_or_nan, lowering)
    routes = (forms.density, forms.reversed_hazard), (forms.density_by_sf, forms.hazard)
    if sound := [
        density for density, rate in routes if _never_cancels(density) and _never_cancels(rate)
    ]:
        logpdf = log_of(min(sound, key=lambda node: len(reachable(node))))
    else:
        logpdf = jnp.where(is_lower, log_of(forms.density), log_of(forms.density_by_sf))
    log_reversed, log_hazard = log_of(forms.reversed_hazard), log_of(forms.hazard)
    odds_slope = jnp.where(is_lower, log_reversed - logsf, log_hazard - logcdf)
    if not _never_cancels(forms.hazard):
        log_hazard = odds_slope + logcdf
    if not _never_cancels(forms.reversed_hazard):
        log_reversed = odds_slope + logsf
    return from_logs(logcdf, logsf, odds_slope)._replace(
        logpdf=logpdf, log_hazard=log_hazard, log_reversed=log_reversed
    )


def _never_cancels(node: Node) -> bool:
    return node.sign > 0
