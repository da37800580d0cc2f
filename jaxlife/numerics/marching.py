"""Adaptive quadrature of a positive function, known by its logarithm, over one segment.

Panels are laid one after another from the higher end of the segment, as a solver of differential
equations takes its steps. Each has a Gauss-Legendre rule. Its error is measured by how far the
polynomial through the nodes misses the integrand at the panel's two ends, so that neither a jump
nor a thin layer can hide outside the nodes. The loop sums whole jets, so the derivatives come from
the same panels as the value.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Traced, fresh, tree_where

_ORDER = 14
_GAUSS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(_ORDER)
# On (0, 1). The first node and the last only measure the error.
_NODES, _WEIGHTS = np.r_[0, (_GAUSS + 1) / 2, 1], np.r_[0, _GAUSS_WEIGHTS / 2, 0]
_TO_ENDS = np.polynomial.legendre.legvander([-1, 1], _ORDER - 1) @ np.linalg.inv(
    np.polynomial.legendre.legvander(_GAUSS, _ORDER - 1)
)
_MISSES = np.c_[[-1, 0], _TO_ENDS, [0, -1]]
# A smooth panel's error is about the square of its miss. With a kink, it is a hundredth of it.
_TOLERANCE, _MISS_TO_ERROR = 1e-8, 1e-2
# In units of the last place: the rounding error of a miss, and how far inside its ends are taken.
_NOISE, _INSIDE = 64, 16
_MOST_GROWTH, _LEAST_SHRINKAGE = 4.0, 1e-3
# An endless segment's first panel, how far it is followed, and the longest that a tail is taken
# to last unseen.
_FIRST_WIDTH, _FARTHEST, _UNSEEN = 4.0, 1e12, 1e3
# No peak that floats can resolve has less mass than its height times this, on the log scale.
_NARROWEST = -25.0
# Between its end and its first node, the log of the integrand changes so much in a good panel.
_GOOD_DROP = 0.04

#: From shares of the segment, the logs of the integrand there. Then a function of a scale and of
#: weights, which gives the weighted sums of the integrand over exp(scale), and of its derivatives.
Integrand = Callable[[Traced], tuple[Traced, Callable[[Traced, Traced], Traced]]]


class Mass(NamedTuple):
    """An integral and its error estimate, in units of exp(scale)."""

    scale: Traced
    error: Traced
    entries: Traced  # the value, then any derivatives

    @staticmethod
    def nothing(entries: int, dtype: np.dtype) -> "Mass":
        lowest = jnp.asarray(jnp.finfo(dtype).min, dtype)
        return Mass(lowest, jnp.zeros((), dtype), jnp.zeros(entries, dtype))

    def plus(self, other: "Mass") -> "Mass":
        scale = jnp.maximum(self.scale, other.scale)
        mine, theirs = jnp.exp(self.scale - scale), jnp.exp(other.scale - scale)
        # The derivatives of a negligible part may have overflowed.
        entries = sum(
            jnp.where(share == 0, 0, share * part.entries)
            for share, part in ((mine, self), (theirs, other))
        )
        return Mass(scale, mine * self.error + theirs * other.error, entries)  # type: ignore[arg-type]


class _March(NamedTuple):
    mass: Mass
    done: Traced  # as a share of the segment, like `step`
    step: Traced
    is_reversed: Traced
    far_log: Traced  # of the integrand, at the end that is reached last
    peak_log: Traced
    steps_left: Traced


def segment_mass(
    integrand: Integrand,
    entries: int,
    origin: Traced,
    span: Traced,
    is_endless: Traced,
    most_steps: Traced,
) -> Mass:
    """The integral over origin + share * span, for shares from 0 to 1, or to infinity.

    Its error is NaN if the integrand is undefined on the way, or the steps run out. With no steps
    at all, the segment is taken to be empty.
    """
    dtype, width = origin.dtype, jnp.abs(span)
    eps, extent = jnp.finfo(dtype).eps, jnp.where(is_endless, _FARTHEST, 1).astype(dtype)
    nodes, weights, misses = (fresh(rule).astype(dtype) for rule in (_NODES, _WEIGHTS, _MISSES))

    def advance(at: _March) -> _March:
        is_first, step = at.steps_left == most_steps, jnp.minimum(at.step, extent - at.done)
        last = at.done + step
        resolution = eps * (1 + jnp.abs(origin) + width * jnp.maximum(last, at.is_reversed))
        inside = jnp.minimum(_INSIDE * resolution / width, step * nodes[1])
        shares = at.done + jnp.clip(step * nodes, inside, step - inside)
        logs, sums = integrand(jnp.where(at.is_reversed, 1 - shares, shares))

        logs = jax.lax.stop_gradient(logs)
        top = jnp.where(logs < jnp.inf, logs, -jnp.inf).max()
        scale = jnp.maximum(top, at.mass.scale)
        heights, highest = jnp.exp(logs - scale), jnp.exp(top - scale)
        miss = step * width * jnp.abs((misses * heights).sum(-1)).sum()
        mass = at.mass.plus(Mass(scale, _MISS_TO_ERROR * miss, sums(scale, step * weights)))

        peak_log, total = jnp.maximum(at.peak_log, top), jax.lax.stop_gradient(mass.entries[0])
        noise = resolution + step * width * eps * (1 + jnp.abs(scale))
        allowed = _TOLERANCE * jnp.maximum(total, jnp.exp(peak_log + _NARROWEST - scale))
        allowed += _NOISE * highest * noise
        is_good = (miss <= allowed) & jnp.isfinite(miss)

        looks_across = is_first & ~is_endless
        turns = looks_across & ~is_good & (logs[-1] > logs[0])
        far_log = jnp.where(looks_across, jnp.minimum(logs[0], logs[-1]), at.far_log)
        left = jnp.where(is_endless, _UNSEEN + last, (1 - last) * width)
        rest = jnp.exp(jnp.maximum(logs[-1], far_log) - scale) * left
        is_finished = is_good & ((last >= extent) | (rest <= eps * total))
        mass = mass._replace(error=mass.error + jnp.where(is_finished, rest, 0))

        # Far along an endless segment, a formula may overflow where it no longer matters.
        is_undefined = ~jnp.isfinite(miss) & ~(is_endless & (step > _LEAST_SHRINKAGE))
        is_lost = ~is_finished & (is_undefined | (at.steps_left == 1))
        mass = tree_where(is_good, mass, at.mass)
        drop = jnp.abs(jnp.where(turns, logs[-1] - logs[-2], logs[1] - logs[0]))
        return _March(
            mass._replace(error=jnp.where(is_lost, jnp.nan, mass.error)),
            jnp.where(is_good, last, at.done),
            step * _growth(is_good, allowed / miss, drop),
            at.is_reversed | turns,
            far_log,
            peak_log,
            jnp.where(is_finished | is_lost, 0, at.steps_left - 1),
        )

    zero, never = jnp.zeros((), dtype), jnp.asarray(-jnp.inf, dtype)
    step = jnp.where(is_endless, _FIRST_WIDTH, 1).astype(dtype)
    first = _March(
        Mass.nothing(entries, dtype),
        zero,
        step,
        zero > 0,
        never,
        never,
        most_steps,
    )
    return jax.lax.while_loop(lambda at: at.steps_left > 0, advance, first).mass


def _growth(is_good: Traced, margin: Traced, drop: Traced) -> Traced:
    """The next panel's width, as a multiple of this one's."""
    by_error = jnp.exp(jnp.log(margin) / _ORDER)
    # A panel that follows a good one is further downhill, and so can afford more.
    longer = jnp.where(margin < jnp.inf, jnp.minimum(by_error, _MOST_GROWTH), _MOST_GROWTH)
    shorter = jnp.where(margin > 0, jnp.minimum(0.8 * by_error, 0.7), 0.2)
    is_steep = (drop > 5 * _GOOD_DROP) & (drop < jnp.inf)
    shorter = jnp.where(is_steep, jnp.maximum(_GOOD_DROP / drop, _LEAST_SHRINKAGE), shorter)
    return jnp.where(is_good, longer, shorter)
