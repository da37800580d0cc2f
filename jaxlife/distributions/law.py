"""The two primitives behind every method of a distribution: the tails at a point, and its inverse.

Given tracers they are plain JAX. Given ordinary numbers they run in float64, a page of fixed
length at a time, so that a family compiles once whatever the shapes.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import (
    Either,
    Host,
    Traced,
    as_floats,
    frozen,
    is_traced,
    namespace,
    quiet,
)
from jaxlife._core.compiling import SIMPLIFIER, compile_once
from jaxlife._core.paging import InNumpy, Lanes, PagedProgram, Paging
from jaxlife.distributions.families import Family, Member
from jaxlife.distributions.support import Support
from jaxlife.distributions.tails import (
    DENSITY_FIELDS,
    Tails,
    chosen,
    from_log_odds,
    from_logs,
    outside_value,
)
from jaxlife.numerics.fusion import one_loop
from jaxlife.numerics.roots import increasing_root
from jaxlife.numerics.rounding import Uncompiled

_FIELDS = ("logpdf", "logcdf", "logsf", "log_hazard", "log_reversed")
_BLOCK, _BLOCKS = 256, 32
# From this size on, an executable for just the fields wanted repays its compilation.
_LONG_INPUT = 1 << 20
# No tail that goes on falls to these log odds within this relative distance of a modest value.
_REMOTE_ODDS, _BESIDE = 1e6, 1e-9
# At this step, the errors of curvature and of rounding are both near 1e-10.
_NUDGE, _SMOOTH = 1e-5, 1e-2
# In units of the last place of the log odds.
_ROUNDING = 8
_UNDERFLOWING = 1e-300
_PROBES = 2.0 ** np.arange(6, 17)


@dataclasses.dataclass(frozen=True)
class Law:
    """A family at given values of all its parameters."""

    family: Family
    values: Sequence[Either | float]

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*(np.shape(value) for value in self.values))

    @property
    def support(self) -> Support:
        return self.family.support(self.values)

    def expanded(self, axes: int = 1) -> "Law":
        """With new trailing axes, to broadcast against a grid of points."""
        xp = namespace(self.values)
        return Law(self.family, [xp.asarray(v)[(..., *[None] * axes)] for v in self.values])

    def frozen(self) -> "Law":
        return Law(self.family, frozen(list(self.values)))

    def at(self, log_x: Either, *fields: str) -> list[Any]:
        """These fields of `Tails` at finite log x, with the densities of log X."""
        if self.family.has_plain_support:
            return self.at_place(log_x, *fields)
        found = zip(fields, self.at_time(namespace(log_x).exp(log_x), *fields), strict=True)
        return [value + log_x if field in DENSITY_FIELDS else value for field, value in found]

    def at_time(self, x: Either, *fields: str) -> list[Any]:
        """At any x, with the densities of X. An end of the support counts as outside."""
        support = self.support
        place, xp = support.place(x), namespace(self.values, x)
        above = [self.beyond(field) for field in fields]
        return [
            xp.select(
                [x <= support.lower, x >= support.upper, xp.isnan(x)],
                [outside_value(field, False), last, np.nan],
                value - support.log_stretch(place) if field in DENSITY_FIELDS else value,
            )
            for field, value, last in zip(fields, self.at_place(place, *fields), above, strict=True)
        ]

    def beyond(self, field: str) -> Any:
        """Above the support."""
        if self.family.is_defective and field in ("logcdf", "logsf"):
            return self.at_infinity()[field == "logsf"]
        return outside_value(field, True)

    def at_infinity(self) -> tuple[Any, Any]:
        """The logs of the shares of units that fail at some time, and that never do."""
        if not self.family.is_defective:
            return 0.0, -np.inf
        logcdf, logsf = self.at_place(np.full((), np.inf), "logcdf", "logsf")
        return logcdf, logsf

    def at_place(self, place: Either, *fields: str) -> list[Any]:
        """At a finite place in the support, with its densities."""
        if is_traced(self.values, place):
            return list(_traced(_fields, self.family, fields, self.values, [place]))
        if np.broadcast(place, *self.values).size >= _LONG_INPUT:
            return _paged(_fields, self.family, fields, self.values, [place])
        found = _paged(_fields, self.family, _FIELDS, self.values, [place])
        if self.family.is_users_own and (lost := np.isnan(found[:3]).all(0)).any():
            found = self._through_singularities(found, place, lost)
        return [found[_FIELDS.index(field)] for field in fields]

    def _through_singularities(self, found: list[Any], place: Either, lost: Host) -> list[Any]:
        """Where a formula is 0 / 0 at these very parameters, the mean of its neighbours."""
        *values, points = (a[lost] for a in np.broadcast_arrays(*self.values, place))
        steps = [_NUDGE * math.sqrt(1 + i) * np.where(v == 0, 1, v) for i, v in enumerate(values)]
        ahead, behind = (
            np.array(
                _paged(
                    _fields, self.family, _FIELDS, list(values + sign * np.array(steps)), [points]
                )
            )
            for sign in (1, -1)
        )
        mended = np.array(found)
        with quiet():
            mended[:, lost] = np.where(
                np.isclose(ahead, behind, _SMOOTH, _SMOOTH), (ahead + behind) / 2, np.nan
            )
        return list(mended)

    def log_quantile(self, logcdf: Either, logsf: Either) -> Any:
        """log x at which the two log tails take these finite values; NaN if x is negative."""
        return self.log_time(self.place_of(logcdf, logsf))

    def log_time(self, place: Either) -> Any:
        with quiet():
            size, sign = self.support.log_distance(place)
        return (
            size if self.family.has_plain_support else namespace(size).where(sign < 0, np.nan, size)
        )

    def place_of(self, logcdf: Either, logsf: Either) -> Any:
        if is_traced(self.values, logcdf, logsf):
            return _traced(_log_quantile, self.family, (), self.values, [logcdf, logsf])[0]
        return _paged(_log_quantile, self.family, (), self.values, [logcdf, logsf])[0]

    def log_quantile_at_odds(self, log_odds: Either) -> Any:
        return self.log_time(self.place_at_odds(log_odds))

    def ends(self) -> tuple[Any, Any]:
        """Of the support; or where the cdf reaches 0 and 1, if that is sooner."""
        if not self.family.ends_early:
            return self.support
        xp, along = namespace(self.values), self.frozen().expanded()
        place = along.place_at_odds(np.array([-_REMOTE_ODDS, _REMOTE_ODDS]))
        inward = _BESIDE * (1 + xp.abs(place)) * np.array([1.0, -1.0])
        inside, outside = (
            xp.minimum(*along.at_place(place + s * inward, "logcdf", "logsf")) for s in (1, -1)
        )
        is_end, time = (
            (outside == -np.inf) & (inside > -_REMOTE_ODDS / 2),
            along.support.time(place),
        )
        # Next to 0, a component's time underflows, and that is no end.
        is_end &= xp.abs(time) > _UNDERFLOWING
        lower, upper = (xp.where(is_end[..., i], time[..., i], self.support[i]) for i in (0, 1))
        return lower, upper

    def place_at_odds(self, log_odds: Either) -> Any:
        xp = namespace(log_odds)
        return self.place_of(-xp.logaddexp(0, -log_odds), -xp.logaddexp(0, log_odds))

    def place_among_failures(self, log_odds: Host) -> Any:
        """A quantile of those units that fail at some time."""
        if not self.family.is_defective:
            return self.place_at_odds(log_odds)
        (failing, cured), xp = self.at_infinity(), namespace(self.values)
        logcdf, logsf = -np.logaddexp(0, -log_odds), -np.logaddexp(0, log_odds)
        return self.place_of(failing + logcdf, xp.logaddexp(cured, failing + logsf))

    def log_limit(self, field: str, direction: int, is_read: Any = True) -> Either:
        """The limit of a log density or log hazard of X at its lower (-1) or upper (+1) end.

        It is read off at ever more remote points, the farthest near exp(65536). Unless
        `is_read`, its derivative is taken at a harmless point.
        """
        xp = namespace(self.values)
        probes, along = direction * _PROBES, self.frozen().expanded()
        logs = along.at_place(probes, field)[0] - along.support.log_stretch(probes)
        finite = xp.isfinite(logs)
        last = xp.maximum(xp.cumprod(finite, axis=-1).sum(-1, keepdims=True) - 1, 1)
        final, before = (xp.take_along_axis(logs, last - back, -1) for back in (0, 1))
        noise = 8 * xp.finfo(logs.dtype).eps * _PROBES[-1]
        # The nearest probe that has settled carries the least rounding error.
        nearest = xp.argmax(xp.abs(logs - final) <= noise, axis=-1, keepdims=True)
        trend = xp.where(xp.isinf(final), final, xp.where(final > before, xp.inf, -xp.inf))
        settled = xp.abs(final - before) < 1e-6 + noise
        limit = xp.where(settled, xp.take_along_axis(logs, nearest, -1), trend)[..., 0]
        if not is_traced(self.values):
            return limit
        moves = settled[..., 0] & is_read
        place = xp.where(moves, xp.asarray(probes)[nearest[..., 0]], 0).astype(limit.dtype)
        again = self.at_place(place, field)[0] - self.support.log_stretch(place)
        return xp.where(moves, again, limit)


_Primitive = Callable[[Family, tuple[str, ...], Sequence[Traced], Sequence[Traced]], list[Traced]]


def _fields(
    family: Family, fields: tuple[str, ...], values: Sequence[Traced], points: Sequence[Traced]
) -> list[Traced]:
    member, (place,) = family.at_values(values), points
    if family.is_defective:
        is_endless = place == jnp.inf
        tails = member.at_place(jnp.where(is_endless, 0, place))
        tails = chosen(is_endless, member.at_infinity(), tails)
    else:
        tails = member.at_place(place)
    shape = jnp.broadcast_shapes(*(jnp.shape(array) for array in (*values, *points)))
    return [jnp.broadcast_to(getattr(tails, field), shape) for field in fields]


def _odds_residual(family: Family, place: Traced, arguments: Any) -> tuple[Traced, Traced]:
    values, target = arguments
    tails = family.at_values(values).at_place(place)
    # Log odds can grow like a double exponential; their asinh is nearly straight.
    slope = jnp.exp(tails.log_odds_slope) / jnp.hypot(1, tails.log_odds)
    return jnp.arcsinh(tails.log_odds) - jnp.arcsinh(target), slope


def _log_quantile(
    family: Family, _: tuple[str, ...], values: Sequence[Traced], logs: Sequence[Traced]
) -> list[Traced]:
    p = from_logs(*logs)
    shape = jnp.broadcast_shapes(*(jnp.shape(array) for array in (*values, *logs)))
    if not family.is_defective:
        return [_inverted(family, values, p, shape)]
    last = family.at_values(values).at_infinity().log_odds
    # Within rounding error of the cured share, the inverse might step over it.
    margin = _ROUNDING * jnp.finfo(last.dtype).eps * (1 + jnp.abs(p.log_odds))
    never = p.log_odds + margin >= last
    p = chosen(never, from_log_odds(jnp.where(never, last - 1, 0)), p)
    return [jnp.where(never, jnp.inf, _inverted(family, values, p, shape))]


def _inverted(family: Family, values: Sequence[Traced], p: Tails, shape: tuple[int, ...]) -> Traced:
    place = family.log_quantile(p, family.at_values(values).parameters)
    if place is None:
        residual = functools.partial(_odds_residual, family)
        start = jnp.zeros(shape, p.log_odds.dtype)
        place = increasing_root(residual, (list(values), p.log_odds), start)
    return jnp.broadcast_to(place, shape)


def smooth_place(member: Member, p: Tails) -> Traced:
    """The place of a probability, for a kernel that differentiates it twice by the parameters."""
    family, parameters = member
    if family.is_defective:
        never = p.log_odds >= member.at_infinity().log_odds
    if (place := family.log_quantile(p, parameters)) is None:
        still = [frozen(parameter.value) for parameter in parameters]
        place = _inverted(family, still, p, jnp.shape(p.log_odds))
        # The root is found once. Each Newton step from it then gives one more order of derivative.
        for _ in range(2):
            tails = member.at_place(place)
            place = place - (tails.log_odds - p.log_odds) * jnp.exp(-tails.log_odds_slope)
    return jnp.where(never, jnp.inf, place) if family.is_defective else place


def _traced(
    primitive: _Primitive,
    family: Family,
    fields: tuple[str, ...],
    values: Sequence[Either | float],
    points: Sequence[Either],
) -> list[Either]:
    arrays = as_floats([*values, *points])
    results: list[Either] = _checked(
        primitive, family, fields, arrays[: len(values)], arrays[len(values) :]
    )
    return results


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _checked(
    primitive: _Primitive,
    family: Family,
    fields: tuple[str, ...],
    values: list[Traced],
    points: list[Traced],
) -> list[Traced]:
    results = primitive(family, fields, values, points)
    return [jnp.where(family.admits(values), result, jnp.nan) for result in results]


def _on_row(
    primitive: _Primitive, family: Family, fields: tuple[str, ...], *row: Traced
) -> list[Traced]:
    """The row has the parameters and then the points."""
    return primitive(family, fields, [*row[: len(family.domains)]], row[len(family.domains) :])


def _on_block(
    primitive: _Primitive, family: Family, fields: tuple[str, ...], rows: Traced
) -> Traced:
    results = _on_row(primitive, family, fields, *rows)
    # The fields share most of their work, which a loop for each would repeat.
    return jnp.stack(one_loop(results) if len(fields) > 1 else results)


@compile_once
def _page_program(
    primitive: _Primitive, family: Family, fields: tuple[str, ...], inputs: int
) -> PagedProgram:
    rows, results = Lanes((len(family.domains) + inputs,)), Lanes((len(fields) or 1,))
    paging = Paging((rows,), results, _BLOCK, _BLOCKS, has_loops=True)
    function = functools.partial(_on_block, primitive, family, fields)

    def in_numpy() -> InNumpy | None:
        # Traced at scalars, it shares its costly parts with the kernel.
        run = Uncompiled(functools.partial(_on_row, primitive, family, fields), *rows.before)
        return InNumpy(lambda block: run(*block), run.plain.cost) if run.plain.is_complete else None

    return PagedProgram(function, paging, skip=(SIMPLIFIER,) if fields else (), in_numpy=in_numpy)


def _paged(
    primitive: _Primitive,
    family: Family,
    fields: tuple[str, ...],
    values: Sequence[Either | float],
    points: Sequence[Either],
) -> list[Either]:
    arrays = np.broadcast_arrays(*values, *points)
    rows = [array.reshape(-1) for array in arrays]

    def fill(lanes: slice, pages: list[Host]) -> None:
        for target, row in zip(pages[0], rows, strict=True):
            target[:] = row[lanes]

    results = _page_program(primitive, family, fields, len(points))(arrays[0].size, fill)
    return [result.reshape(arrays[0].shape) for result in results]
