"""Where a typed density or hazard kinks, jumps or peaks, which quadrature alone could miss.

Between these places each of its terms is smooth and, as a rule, monotone. They are the zeros of
expressions that are read off the formula, and bisection finds them at each value of the
parameters.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxlife._core.arrays import Traced
from jaxlife.distributions.algebra.lowering import Lowering
from jaxlife.distributions.algebra.nodes import ONE, Node, reachable, variable
from jaxlife.distributions.algebra.slopes import Slopes
from jaxlife.distributions.tails import Number

# The integrator finds any others for itself, at some cost.
_MOST_KNOTS, _MOST_TERMS = 32, 8
# Places are searched as far as a time is a float, and to the last digit.
_REACH, _HALVINGS = 700.0, 64
# Knots closer together than this are one.
_SAME = 1e-9

LoweringAt = Callable[[Traced, Sequence[Number]], Lowering]


class Knot(NamedTuple):
    """A change in the sign of `switch`."""

    switch: Node
    is_kink: bool  # or a jump; these move with the parameters, in the integral's derivatives
    is_peak: bool  # so that the switch falls through 0
    # A switch may turn at the knots inside it, which these positions give. This is its zero
    # after so many of those.
    inner: tuple[int, ...] = ()
    stretch: int = 0


def knots_of(rate: Node, time: Node, kinks: Sequence[Node]) -> tuple[Knot, ...]:
    """`time` is x in terms of the place, and `kinks` are the tests of the formula's branches."""
    slopes, found = Slopes(), list[Knot]()
    # The zero of x - m is the middle of many a hump, however deep in the formula that lies.
    centres = [
        node
        for node in reachable(rate)
        if node.op == "sum" and sum(term.varies for term in node.args) == 1
    ]
    for switch in sorted(dict.fromkeys([*kinks, *centres]), key=lambda node: node.depth):
        if not switch.varies or switch.sign or any(k.switch in (switch, -switch) for k in found):
            continue
        inside = reachable(switch)
        inner = tuple(i for i, knot in enumerate(found) if knot.switch in inside)
        inner = () if slopes.of(switch).sign else inner
        is_kink = switch in kinks or -switch in kinks
        found += [Knot(switch, is_kink, False, inner, i) for i in range(len(inner) + 1)]
    for term in _terms(rate):
        slope = slopes.of_log(term * slopes.of(time))
        if slope.varies and not slope.sign:
            found.append(Knot(slope, False, True))
    return tuple(found[:_MOST_KNOTS])


def _terms(node: Node) -> list[Node]:
    """With brackets multiplied out, unless that gives too many. Those of 1 - u stay whole."""
    if node.op == "sum":
        return [part for term in node.args for part in _terms(term)]
    for base, exponent in node.factors:
        is_bracket = base.op == "sum" and base.varies and exponent == ONE
        if is_bracket and all(term.sign > 0 for term in base.args):
            parts = [part for term in base.args for part in _terms(node / base * term)]
            return parts if len(parts) <= _MOST_TERMS else [node]
    return [node]


def places_of(
    knots: tuple[Knot, ...], lowering_at: LoweringAt, parameters: Sequence[Number]
) -> list[Traced]:
    """NaN for a knot that is absent at these parameters."""
    still = jax.lax.stop_gradient(list(parameters))
    places = _zeros(knots, lowering_at, still)

    def moving(switch: Node, place: Traced) -> Traced:
        def value(at: Traced, numbers: Sequence[Number]) -> Traced:
            lowering = lowering_at(at, numbers)
            return lowering.array(lowering.value(switch))

        start = jnp.where(jnp.isnan(place), 0, place)
        miss, slope = jax.jvp(lambda at: value(at, still), (start,), (jnp.ones_like(start),))
        crosses = jnp.isfinite(miss + slope) & (slope != 0)
        # Each step along the chord leaves the place as it is, and gives one more derivative.
        shift = jnp.zeros_like(start)
        for _ in range(3):
            step = (value(start + shift, parameters) - miss) / jnp.where(crosses, slope, 1)
            shift = jnp.where(crosses, shift - (step - jax.lax.stop_gradient(step)), 0)
        return place + shift

    def moves(knot: Knot) -> bool:
        leaves = {node for node in reachable(knot.switch) if node.op in ("parameter", "variable")}
        return knot.is_kink and leaves != {variable(0)}

    return [
        moving(knot.switch, place) if moves(knot) else place
        for knot, place in zip(knots, places, strict=True)
    ]


@functools.partial(jax.jit, static_argnums=(0, 1))
def _zeros(
    knots: tuple[Knot, ...], lowering_at: LoweringAt, parameters: list[Number]
) -> list[Traced]:
    def sign(switch: Node, place: Traced) -> Traced:
        lowering = lowering_at(place, parameters)
        return lowering.array(lowering.scaled(switch).factor)

    places: list[Traced] = []
    far = jnp.full_like(parameters[0].value, _REACH)
    for knot in knots:
        inner = (jnp.where(jnp.isnan(places[i]), far, places[i]) for i in knot.inner)
        low, high = jnp.sort(jnp.stack([-far, *inner, far]), 0)[knot.stretch :][:2]
        places.append(_sign_change(functools.partial(sign, knot.switch), low, high, knot.is_peak))
    # Of two at one place, a kink is the one to keep.
    ranked = sorted(range(len(knots)), key=lambda i: not knots[i].is_kink)
    for kept, other in itertools.combinations(ranked, 2):
        is_same = jnp.abs(places[other] - places[kept]) < _SAME
        places[other] = jnp.where(is_same, jnp.nan, places[other])
    return places


@functools.partial(jax.jit, static_argnums=0)
def peak_of(log_rate: Callable[..., Traced], parameters: list[Number]) -> Traced:
    """The place of one peak of a function whose formula cannot be read."""

    def slope(place: Traced) -> Traced:
        log, found = jax.jvp(lambda at: log_rate(at, parameters), (place,), (jnp.ones_like(place),))
        return jnp.where(jnp.isfinite(log), found, jnp.nan)

    far = jnp.full_like(parameters[0].value, _REACH)
    return _sign_change(slope, -far, far, falls=True)


def _sign_change(
    function: Callable[[Traced], Traced], low: Traced, high: Traced, falls: bool
) -> Traced:
    """A place between two where the function turns positive or stops being so; NaN if none is.

    It is on the positive side. A value of NaN is read as overflow, further from 0 than the change.
    """
    starts_positive = True if falls else function(low + _SAME * (high - low)) > 0

    def halved(_: int, bracket: tuple[Traced, ...]) -> tuple[Traced, ...]:
        low, high, has_low, has_high = bracket
        value = function(middle := (low + high) / 2)
        is_known = ~jnp.isnan(value)
        is_before = jnp.where(is_known, (value > 0) == starts_positive, middle < 0)
        return (
            jnp.where(is_before, middle, low),
            jnp.where(is_before, high, middle),
            jnp.where(is_before, is_known, has_low),
            jnp.where(is_before, has_high, is_known),
        )

    unknown = jnp.zeros(low.shape, bool)
    low, high, has_low, has_high = jax.lax.fori_loop(
        0, _HALVINGS, halved, (low, high, unknown, unknown)
    )
    return jnp.where(has_low & has_high, jnp.where(starts_positive, low, high), jnp.nan)
