"""An expression as JAX operations, on the log scale wherever a number could leave the floats.

The logarithm of a negative number is taken as -inf. So a bracket such as 1 + c x, once it has
fallen to 0, stays there, and the formula stays at the 0 or 1 that it has reached.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Operand, Traced
from jaxlife.distributions.algebra.nodes import ONE, Node, constant, is_hinge, product, split
from jaxlife.distributions.algebra.series import SERIES, over_first_term
from jaxlife.distributions.tails import Number
from jaxlife.numerics import incomplete
from jaxlife.numerics import logscale as ls


class Scaled(NamedTuple):
    """factor * exp(log). The factor is the float 1 or -1 if the sign is proved."""

    factor: Any
    log: Any = 0.0


def _is_float(value: Any, number: float) -> bool:
    return isinstance(value, float) and value == number


def _plus(a: Any, b: Any) -> Any:
    return b if _is_float(a, 0) else a if _is_float(b, 0) else a + b


def _times(a: Any, b: Any) -> Any:
    if _is_float(a, 0) or _is_float(b, 0):
        return 0.0
    return b if _is_float(a, 1) else a if _is_float(b, 1) else a * b


def _log(value: Any) -> Any:
    if isinstance(value, float):
        return math.log(value) if value > 0 else -math.inf if value <= 0 else value
    gone = value <= 0
    return jnp.where(gone, -jnp.inf, jnp.log(jnp.where(gone, 1, value)))


def _log1p(value: Traced) -> Traced:
    gone = value <= -1
    return jnp.where(gone, -jnp.inf, jnp.log1p(jnp.where(gone, 0, value)))


class Lowering:
    """At one place. `variables` holds the log of each, and `slopes` the log of that one's slope."""

    def __init__(
        self, parameters: Sequence[Number], variables: Sequence[Traced], slopes: Sequence[Operand]
    ) -> None:
        self.parameters, self.variables, self.slopes = parameters, variables, slopes
        self.dtype = jnp.result_type(*variables)
        self.value = functools.cache(self._value)
        self.scaled = functools.cache(self._scaled)
        self.log = functools.cache(self._log)
        self.law = functools.cache(self._law)

    def array(self, value: Operand) -> Traced:
        return jnp.asarray(value, self.dtype)

    def _log(self, node: Node) -> Any:
        if node.op == "sum" and ONE in node.args and self._adds_plainly(node):
            return _log1p(self.array(sum(self.value(term) for term in node.args if term != ONE)))
        factor, log = self.scaled(node)
        return _plus(_log(factor), log)

    # Plain values.

    def _value(self, node: Node) -> Any:
        if node.op in ("constant", "parameter"):
            return (
                node.data if node.op == "constant" else self.array(self.parameters[node.data].value)
            )
        if node.op == "sum":
            return functools.reduce(_plus, map(self.value, node.args))
        if node.op == "product" and _multiplies_plainly(node):
            powers = (
                self.value(b) ** int(e.data) if e != ONE else self.value(b) for b, e in node.factors
            )
            return functools.reduce(_times, powers, node.coefficient)
        if node.op == "log":
            return self.log(node.args[0])
        if node.op in ("expm1", "log1p") and node.args[0].number is not None:
            return self._expm1(node) if node.op == "expm1" else self._log1p(node)
        if node.op == "held":
            return self.value(node.args[0])
        if node.op == "where":
            return jnp.where(self.scaled(node.args[0]).factor > 0, *map(self.value, node.args[1:]))
        if node.op in _PLAIN:
            return _PLAIN[node.op](self.array(self.value(node.args[0])))
        factor, log = self.scaled(node)
        return factor if _is_float(log, 0) else _times(factor, jnp.exp(self.array(log)))

    def _expm1(self, node: Node) -> Any:
        c, v = node.args
        return _times(1 / c.data, ls.expm1(self.array(_times(c.data, self.value(v)))))

    def _log1p(self, node: Node) -> Any:
        c, v, whole = node.args
        if (c * v).sign > 0:
            found = ls.softplus(self.array(self.log(c * v)))
        elif whole.op == "law" or (
            whole.op == "expm1" and whole.sign > 0 and whole.args[0] == -ONE
        ):
            # Their logarithms are accurate near 0 already.
            found = self.log(whole)
        else:
            small = jnp.abs(less_one := self.array(self.value(c * v))) < 0.5
            found = jnp.where(small, jnp.log1p(jnp.where(small, less_one, 0)), self.log(whole))
        return _times(1 / c.data, found)

    # Scaled values.

    def _scaled(self, node: Node) -> Scaled:
        factor, log = self._scaled_with_any_factor(node)
        if node.sign and not isinstance(factor, float):
            return Scaled(float(node.sign), _plus(log, _log(_times(float(node.sign), factor))))
        return Scaled(factor, log)

    def _scaled_with_any_factor(self, node: Node) -> Scaled:
        if node.op == "constant":
            return Scaled(float(np.sign(node.data)), _log(abs(node.data)) if node.data else 0.0)
        if node.op == "parameter" and node.sign > 0 and self.parameters[node.data].log is not None:
            return Scaled(1.0, self.array(self.parameters[node.data].log))
        if node.op in ("variable", "slope"):
            return Scaled(
                1.0, (self.variables if node.op == "variable" else self.slopes)[node.data]
            )
        if node.op == "exp":
            return Scaled(1.0, self.value(node.args[0]))
        if node.op == "law":
            return Scaled(1.0, getattr(self.law(node.data[0], node.args), node.data[1]))
        if node.op in ("held", "abs"):
            factor, log = self.scaled(node.args[0])
            return Scaled(abs(factor) if node.op == "abs" else factor, log)
        if node.op == "where":
            test, above, otherwise = map(self.scaled, node.args)
            return _chosen(test.factor > 0, above, otherwise)
        rules = {
            "sum": self._sum,
            "product": self._product,
            "tail": self._tail,
            "tail_slope": self._tail,
        }
        if node.op in rules:
            return rules[node.op](node)
        return self._through_zero(node) if node.op in SERIES else Scaled(self.value(node))

    def _adds_plainly(self, node: Node) -> bool:
        """Terms of mixed signs, one of which keeps the sum from underflow while none overflows."""
        if all(term.sign == node.sign != 0 for term in node.args):
            return False
        bounded = (
            not term.varies
            or math.isfinite(sum(map(abs, split(term)[1].range)))
            or split(term)[1].op == "log"
            for term in node.args
        )
        return all(bounded) and not all(term.varies for term in node.args)

    def _sum(self, node: Node) -> Scaled:
        if self._adds_plainly(node):
            return Scaled(self.value(node))
        parts = [self.scaled(term) for term in node.args]
        if all(term.sign == node.sign != 0 for term in node.args):
            return Scaled(
                float(node.sign), functools.reduce(self._logaddexp, [p.log for p in parts])
            )
        top = jax.lax.stop_gradient(
            functools.reduce(jnp.maximum, [self.array(p.log) for p in parts])
        )
        top = jnp.where(jnp.isfinite(top), top, 0)
        return Scaled(sum(_times(p.factor, jnp.exp(p.log - top)) for p in parts), top)

    def _logaddexp(self, a: Any, b: Any) -> Traced:
        if _is_float(a, 0) or _is_float(b, 0):
            return ls.softplus(self.array(_plus(a, b)))
        return ls.logaddexp(self.array(a), self.array(b))

    def _product(self, node: Node) -> Scaled:
        """Logarithms that share an exponent are added first, as in k (log x - log s)."""
        factor, log = self.scaled(constant(node.coefficient))
        groups: dict[Node, Any] = {}
        # What does not vary comes first, so that it is computed once for all rows.
        for base, exponent in sorted(node.factors, key=lambda pair: pair[0].varies):
            if base.op == "exp":
                # As one product, since x^k or s^-k can overflow where (x / s)^k does not.
                log = _plus(log, self.value(exponent * base.args[0]))
                continue
            if exponent.is_whole:
                own, size = self.scaled(base)
                factor = _times(
                    factor, own if exponent == ONE else self._raised(own, int(exponent.data))
                )
            else:
                size = self.log(base)
            if is_hinge(base) and exponent.number is None:
                # A power of 0 is 0 whatever its exponent, by which it has no derivative.
                power, is_zero = self.value(exponent), size == -jnp.inf
                own = power * jnp.where(is_zero, 0, size)
                log = _plus(log, jnp.where(is_zero, jax.lax.stop_gradient(power * size), own))
                continue
            shared = product(1.0, exponent.factors)
            groups[shared] = _plus(groups.get(shared, 0.0), _times(exponent.coefficient, size))
        for shared, size in groups.items():
            log = _plus(log, _times(self.value(shared), size))
        return Scaled(factor, log)

    def _raised(self, factor: Any, exponent: int) -> Any:
        return factor**exponent if not _is_float(factor, 0) else self.array(factor) ** exponent

    def _through_zero(self, node: Node) -> Scaled:
        """A function that is a multiple of its argument near 0, and so can underflow with it."""
        c, v = node.args[:2] if node.op in ("expm1", "log1p") else (ONE, node.args[0])
        factor, log = self.scaled(v)
        if c.number is None:
            u = self.array(self.value(c * v))
            if node.op == "expm1":
                return Scaled(factor, _plus(log, ls.log_exprel(u)))
            return Scaled(factor, _plus(log, jnp.log(over_first_term(SERIES["log1p"], 1, u))))
        if node.op == "expm1" and v.sign > 0:
            both = ls.log_gumbel_cdf(self.array(log))
            return Scaled(1.0, both if c.data < 0 else both + self.value(v))
        if _is_float(log, 0):
            return Scaled(self.value(node))
        if node.op == "expm1":
            small = jnp.abs(u := self.value(v)) < 1
            near = Scaled(factor, log + ls.log_exprel(jnp.where(small, c.data * u, 0)))
            # Far above 0 the exponential is taken out, so that it cannot overflow.
            rise = jnp.maximum(c.data * u, 0)
            far = jnp.where(c.data * u > 0, -1, 1) * ls.expm1(-jnp.abs(u)) * c.data
            return _chosen(small, near, Scaled(far, rise))
        tiny = log < ls.log_epsilon(self.array(log)) - 1
        near = Scaled(factor, _plus(log, math.log(SERIES[node.op].coefficients[1])))
        if v.sign and node.sign:
            size = _log(jnp.where(tiny, 1, _times(float(node.sign), self.value(node))))
            return _chosen(tiny, near, Scaled(float(node.sign), size))
        return _chosen(tiny & (jnp.abs(factor) < _MODEST_FACTOR), near, Scaled(self.value(node)))

    def _tail(self, node: Node) -> Scaled:
        (name, order), (u,) = node.data, node.args
        series = SERIES[name]
        if node.op == "tail_slope":
            series, order = series.derivative(), order - 1
        factor, log = self.scaled(u**order)
        at = self.array(self.value(u))
        # An argument that has overflowed must not pass for a result of 0.
        return Scaled(
            jnp.where(jnp.isinf(at), jnp.nan, factor * over_first_term(series, order, at)), log
        )

    def _law(self, name: str, args: tuple[Node, ...]) -> incomplete.LogTails:
        if name == "normal":
            place = self.array(self.value(args[0]))
            found = incomplete.normal_tails(jnp.where(jnp.isinf(place), 0, place))
        elif name == "gamma":
            a, log_a, place = map(self.array, (self.value(args[0]), *map(self.log, args)))
            found = incomplete.gamma_tails(a, log_a, jnp.where(jnp.isinf(place), 0, place))
        else:
            a, b = (self.array(self.value(arg)) for arg in args[:2])
            logs = [self.array(self.log(arg)) for arg in args[2:]]
            place = logs[0] - logs[1]
            found = incomplete.beta_tails(a, b, *(jnp.where(jnp.isinf(place), -1, z) for z in logs))
        below, above = place == -jnp.inf, place == jnp.inf
        return found._replace(
            density=jnp.where(below | above, -jnp.inf, found.density),
            lower=jnp.where(below, -jnp.inf, jnp.where(above, 0, found.lower)),
            upper=jnp.where(below, 0, jnp.where(above, -jnp.inf, found.upper)),
        )


# With a factor under this beside a minute exponential, a function is still linear to 1e-13.
_MODEST_FACTOR = 1e3
_PLAIN: dict[str, Callable[[Traced], Traced]] = {
    "sin": jnp.sin,
    "cos": jnp.cos,
    "atan": jnp.arctan,
    "acot": lambda u: jnp.arctan2(1, u),
    "erf": jax.lax.erf,
    "lgamma": lambda u: jnp.where(u > 0, jax.lax.lgamma(u), jnp.nan),
    "digamma": jax.lax.digamma,
}


def _multiplies_plainly(node: Node) -> bool:
    """With one factor that varies, no product of extremes can be modest."""
    varying = [(base, exponent) for base, exponent in node.factors if base.varies]
    single = len(varying) < 2 and all(e == ONE and b.op != "variable" for b, e in varying)
    return single and all(e.is_whole and b.op != "exp" for b, e in node.factors)


def _chosen(test: Any, first: Scaled, second: Scaled) -> Scaled:
    def either(a: Any, b: Any) -> Any:
        return a if isinstance(a, float) and _is_float(b, a) else jnp.where(test, a, b)

    return Scaled(*map(either, first, second))
