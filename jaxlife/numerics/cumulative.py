"""The integrals of a positive function on the real line, up to each of some points and beyond it.

The line is cut at the points and at the function's knots, and `marching.py` integrates each
segment. In a fit, the rows of a tile share their parameters, so one sweep along their sorted times
serves them all. Anywhere else each point has a sweep of its own, and its neighbours change nothing.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap
from jax.custom_derivatives import SymbolicZero

from jaxlife._core.arrays import Traced
from jaxlife.numerics.elementary import with_own_elementary
from jaxlife.numerics.fusion import for_accelerator, one_loop
from jaxlife.numerics.jets import Jet, Stage, applied, with_jet_rule
from jaxlife.numerics.marching import Mass, segment_mass

# An integral whose measured error passes this share of it, or of its logarithm, is NaN.
_REQUIRED = 1e-7


class Rate(NamedTuple):
    """A function to integrate."""

    log: Callable[..., Traced]  # of a point, and then of the arguments
    knots: int  # how many points there are at which it may kink, jump or peak
    has_upper_tail: bool
    most_steps: int  # on one segment
    fixed_knots: tuple[float, ...] = ()


def cumulative_integrals(rate: Rate) -> Callable[..., list[Traced]]:
    """A function of a point, the knots and the arguments, which are arrays of one shape.

    It gives the log of the integral up to the point, and then of any upper tail. A knot that is
    NaN is absent.
    """

    def of_arrays(*arrays: Traced) -> list[Traced]:
        def of_point(point: Traced, *others: Traced) -> list[Traced]:
            tails = _sweep(rate, list, Jet(point[None], {}), [Jet(other, {}) for other in others])
            return [tail.value[0] for tail in tails]

        for _ in arrays[0].shape:
            of_point = jax.vmap(of_point)
        return of_point(*arrays)

    def of_jets(operands: list[Jet], stage: Stage) -> list[Jet]:
        dtype = operands[0].value.dtype
        point, *others = jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), operands)
        tails = _shared_sweep(rate, stage)(jax.tree.map(lambda leaf: leaf[None], point), others)
        return list(jax.tree.map(lambda leaf: leaf[0], tails))

    return with_jet_rule(_in_forward_mode(of_arrays), of_jets, has_loops=True)


def _in_forward_mode(function: Callable[..., list[Traced]]) -> Callable[..., list[Traced]]:
    """An elementwise function with loops, which reverse mode cannot enter, for any derivative."""

    def rule(arrays: Sequence[Traced], tangents: Sequence[Any]) -> tuple[Any, Any]:
        moving = [i for i, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)]

        def with_partials(*at: Traced) -> list[Traced]:
            def moved(steps: Traced) -> tuple[list[Traced], list[Traced]]:
                offsets = dict(zip(moving, steps, strict=True))
                results = function(*(array + offsets.get(i, 0) for i, array in enumerate(at)))
                return results, results

            zeros = jnp.zeros(len(moving), at[0].dtype)
            partials, results = jax.jacfwd(moved, has_aux=True)(zeros)
            return [*results, *(own[..., i] for i in range(len(moving)) for own in partials)]

        found = _in_forward_mode(with_partials)(*arrays)
        count = len(found) // (1 + len(moving))
        return found[:count], [
            sum(p * tangents[i] for i, p in zip(moving, found[count + k :: count], strict=True))
            for k in range(count)
        ]

    wrapped = jax.custom_jvp(function)
    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped


def _shared_sweep(rate: Rate, stage: Stage) -> Callable[[Jet, list[Jet]], list[Jet]]:
    """Under `vmap`, points that share all the other arguments join one sweep."""
    # On an accelerator, a tile is too long to take in order.
    may_share = not for_accelerator.value

    @custom_vmap
    def sweep(points: Jet, others: list[Jet]) -> list[Jet]:
        """The points have their sweep's axis last."""
        of_one = functools.partial(_sweep, rate, stage)
        for _ in points.value.shape[1:]:
            of_one = jax.vmap(of_one)
        return of_one(points, others)

    @sweep.def_vmap
    def batched(size: int, are_batched: Any, points: Jet, others: list[Jet]) -> tuple[Any, Any]:
        def spread(is_batched: bool, leaf: Traced) -> Traced:
            return leaf if is_batched else jnp.broadcast_to(leaf, (size, *leaf.shape))

        points = jax.tree.map(spread, are_batched[0], points)
        if may_share and not any(jax.tree.leaves(are_batched[1])):
            shape = points.value.shape[1:-1]
            joined = jax.tree.map(lambda a: jnp.moveaxis(a, 0, -2).reshape(*shape, -1), points)
            found = jax.tree.map(
                lambda a: jnp.moveaxis(a.reshape(*shape, size, -1), -2, 0), sweep(joined, others)
            )
        else:
            found = sweep(points, jax.tree.map(spread, are_batched[1], others))
        return found, jax.tree.map(lambda _: True, found)

    return sweep


def _sweep(rate: Rate, stage: Stage, points: Jet, others: list[Jet]) -> list[Jet]:
    """For a vector of points, of which any that is NaN is absent, and scalar `others`."""
    knots, arguments = others[: rate.knots], others[rate.knots :]
    keys = sorted({key for jet in (points, *others) for key in jet.derivatives})
    moving = sorted({key for jet in (points, *knots) for key in jet.derivatives})
    # The chain rule fills in a second derivative wherever it has the two first ones.
    firsts = [key[0] for key in keys if len(key) == 1]
    keys = sorted({*keys, *((i, j) for i in firsts for j in firsts if j <= i)})

    fixed = Jet(jnp.array(rate.fixed_knots, points.value.dtype), {})
    cuts = jnp.vstack([_as_array(jet, moving) for jet in (points, fixed, *knots)])
    given = cuts[: len(points.value)]
    latest = given[jnp.nanargmax(given[:, 0])]
    is_needed = cuts[:, :1] < (jnp.inf if rate.has_upper_tail else latest[0])
    is_needed = is_needed.at[: len(given)].set(~jnp.isnan(given[:, :1]))
    cuts = jnp.where(is_needed, cuts, latest)
    order = jnp.argsort(cuts[:, 0])
    cuts, rank = cuts[order], jnp.argsort(order)[: len(given)]

    unit = jnp.zeros_like(cuts[:1]).at[0, 0].set(1)
    origins = jnp.vstack([cuts[:1], cuts[:-1], *[cuts[-1:]] * rate.has_upper_tail])
    spans = jnp.vstack([-unit, jnp.diff(cuts, axis=0), *[unit] * rate.has_upper_tail])
    is_endless = (jnp.arange(len(spans)) % len(cuts)) == 0

    # Without jets, an empty segment may still have derivatives that only the caller can see.
    is_empty = (spans == 0).all(1) & bool(keys)
    # Under `vmap`, all wait for the slowest. So the hard segments, beside knots, go together.
    beside = jnp.pad(jnp.where(is_needed[order, 0], order, 0), 1, constant_values=len(cuts))
    hardness = jnp.maximum(beside[:-1], beside[1:])[: len(spans)]
    turn = jnp.argsort(jnp.where(is_empty, 0, jnp.maximum(hardness, len(given) - 1)))

    def mass_of(index: Traced) -> Mass:
        origin, span = (_as_jet(array[index], moving) for array in (origins, spans))
        integrand = functools.partial(_on_nodes, rate, stage, keys, origin, span, arguments)
        still = jax.lax.stop_gradient((origin.value, span.value))
        steps = jnp.where(is_empty[index], 0, rate.most_steps)
        return segment_mass(integrand, 1 + len(keys), *still, is_endless[index], steps)

    def accumulated(total: Mass, mass: Mass) -> tuple[Mass, Mass]:
        return (total := total.plus(mass)), total

    masses = Mass(*(field[jnp.argsort(turn)] for field in jax.lax.map(mass_of, turn)))
    nothing, tails = Mass.nothing(1 + len(keys), cuts.dtype), []
    for is_upper in range(1 + rate.has_upper_tail):
        totals = jax.lax.scan(accumulated, nothing, masses, reverse=bool(is_upper))[1]
        own = Mass(*(field[rank + is_upper] for field in totals))
        tails.append(jax.vmap(functools.partial(_logarithm, keys))(own))
    return tails


def _on_nodes(
    rate: Rate,
    stage: Stage,
    keys: list[tuple[int, ...]],
    origin: Jet,
    span: Jet,
    arguments: list[Jet],
    shares: Traced,
) -> tuple[Traced, Callable[[Traced, Traced], Traced]]:
    """The `Integrand` of one segment. Its nodes move with its ends, as Leibniz's rule requires."""

    def log_rate(share: Traced, start: Traced, length: Traced, *values: Traced) -> Traced:
        return rate.log(start + share * length, *values)

    def height(log: Traced, scale: Traced, length: Traced) -> Traced:
        return jnp.exp(log - scale) * jnp.where(length < 0, -length, length)

    def log_at(share: Traced) -> Jet:
        found = applied(log_rate, [Jet(share, {}), origin, span, *arguments], stage)
        return jax.tree.map(lambda leaf: jnp.asarray(leaf, share.dtype), found)

    def terms_at(log: Jet, weight: Traced, scale: Traced) -> list[Traced]:
        found = applied(height, [log, Jet(scale, {}), span], stage)
        entries = [found.value, *(found.derivatives.get(key, 0.0) for key in keys)]
        # Where the integrand has died out, its derivatives may be anything.
        counts = (weight > 0) & (jnp.exp(log.value - scale) > 0)
        return stage([jnp.where(counts, weight * entry, 0) for entry in entries])

    def quickened(function: Callable[..., Any]) -> Callable[..., Any]:
        return with_own_elementary(function, stage) if stage is one_loop else function

    def sums(scale: Traced, weights: Traced) -> Traced:
        terms = jax.vmap(quickened(terms_at), (0, 0, None))(logs, weights, scale)
        return jnp.stack([each.sum() for each in terms])

    logs = jax.vmap(quickened(log_at))(shares)
    return logs.value, sums


def _logarithm(keys: list[tuple[int, ...]], mass: Mass) -> Jet:
    def log(value: Traced, scale: Traced, error: Traced) -> Traced:
        # So far in a tail that it falls away between two floats, only the order of size is known.
        value = jnp.where(value < error, error, value)
        found = scale + jnp.log(jnp.where(value == 0, 1, value))
        required = max(_REQUIRED, 1e4 * float(jnp.finfo(value.dtype).eps))
        is_sound = error <= required * value * jnp.maximum(1, jnp.abs(found))
        return jnp.where(is_sound, jnp.where(value == 0, -jnp.inf, found), jnp.nan)

    return applied(log, [_as_jet(mass.entries, keys), Jet(mass.scale, {}), Jet(mass.error, {})])


def _as_array(jet: Jet, keys: list[tuple[int, ...]]) -> Traced:
    zero = jnp.zeros_like(jet.value)
    return jnp.stack([jet.value, *(jet.derivatives.get(key, zero) for key in keys)], -1)


def _as_jet(entries: Traced, keys: list[tuple[int, ...]]) -> Jet:
    value, *derivatives = jnp.unstack(entries)
    return Jet(value, dict(zip(keys, derivatives, strict=True)))
