"""The two primitives behind every method of a distribution: the tails at a point, and its inverse.

Given tracers they are plain JAX. Given ordinary numbers they run in float64, a page of fixed
length at a time, so that a family compiles once whatever the shapes.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._compiling import Executable, Workspace, compile_once
from jaxlife._runtime import (
    Array,
    as_floats,
    frozen,
    is_traced,
    namespace,
)
from jaxlife.distributions.families import Family, from_natural
from jaxlife.distributions.tails import Number, from_logs
from jaxlife.numerics.roots import increasing_root

_FIELDS = ("logpdf", "logcdf", "logsf", "log_hazard", "log_reversed")
_BLOCK, _PAGE = 256, 8192
# From this size on, an executable for just the fields wanted repays its compilation.
_LONG_INPUT = 1 << 20
_PROBES = 2.0 ** np.arange(6, 17)
_workspace = Workspace()


@dataclasses.dataclass(frozen=True)
class Law:
    """A family at given values of all its parameters."""

    family: Family
    values: Sequence[Array]

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*(np.shape(value) for value in self.values))

    def expanded(self, axes: int = 1) -> "Law":
        """With new trailing axes, to broadcast against a grid of points."""
        xp = namespace(self.values)
        return Law(self.family, [xp.asarray(v)[(..., *[None] * axes)] for v in self.values])

    def frozen(self) -> "Law":
        return Law(self.family, frozen(list(self.values)))

    def at(self, log_x: Array, *fields: str) -> list[Array]:
        """These fields of `Tails`, at finite log x."""
        if is_traced(self.values, log_x):
            return list(_traced(_fields, self.family, fields, self.values, [log_x]))
        if np.broadcast(log_x, *self.values).size >= _LONG_INPUT:
            return _paged(_fields, self.family, fields, self.values, [log_x])
        found = _paged(_fields, self.family, _FIELDS, self.values, [log_x])
        return [found[_FIELDS.index(field)] for field in fields]

    def log_quantile(self, logcdf: Array, logsf: Array) -> Array:
        """log x at which the two log tails take these finite values."""
        if is_traced(self.values, logcdf, logsf):
            return _traced(_log_quantile, self.family, (), self.values, [logcdf, logsf])[0]
        return _paged(_log_quantile, self.family, (), self.values, [logcdf, logsf])[0]

    def log_quantile_at_odds(self, log_odds: Array) -> Array:
        xp = namespace(log_odds)
        return self.log_quantile(-xp.logaddexp(0, -log_odds), -xp.logaddexp(0, log_odds))

    def log_limit(self, field: str, direction: int) -> Array:
        """The limit of a log density or log hazard of X at zero (-1) or infinity (+1).

        It is read off at ever more remote points, the farthest near exp(65536).
        """
        xp = namespace(self.values)
        probes = direction * _PROBES
        logs = self.frozen().expanded().at(probes, field)[0] - probes
        finite = xp.isfinite(logs)
        last = xp.maximum(xp.cumprod(finite, axis=-1).sum(-1, keepdims=True) - 1, 1)
        final, before = (xp.take_along_axis(logs, last - back, -1) for back in (0, 1))
        noise = 8 * xp.finfo(logs.dtype).eps * _PROBES[-1]
        # The nearest probe that has settled carries the least rounding error.
        nearest = xp.argmax(xp.abs(logs - final) <= noise, axis=-1, keepdims=True)
        trend = xp.where(xp.isinf(final), final, xp.where(final > before, xp.inf, -xp.inf))
        settled = xp.abs(final - before) < 1e-6 + noise
        return xp.where(settled, xp.take_along_axis(logs, nearest, -1), trend)[..., 0]


_Primitive = Callable[[Family, tuple[str, ...], Sequence[Array], Sequence[Array]], list[Array]]


def _fields(
    family: Family, fields: tuple[str, ...], values: Sequence[Array], points: Sequence[Array]
) -> list[Array]:
    tails = family.tails(Number.from_log(points[0]), from_natural(family, values))
    shape = jnp.broadcast_shapes(*(jnp.shape(array) for array in (*values, *points)))
    return [jnp.broadcast_to(getattr(tails, field), shape) for field in fields]


def _odds_residual(family: Family, log_x: Array, arguments: Any) -> tuple[Array, Array]:
    values, target = arguments
    tails = family.tails(Number.from_log(log_x), from_natural(family, values))
    # Log odds can grow like a double exponential; their asinh is nearly straight.
    slope = jnp.exp(tails.log_odds_slope) / jnp.hypot(1, tails.log_odds)
    return jnp.arcsinh(tails.log_odds) - jnp.arcsinh(target), slope


def _log_quantile(
    family: Family, _: tuple[str, ...], values: Sequence[Array], logs: Sequence[Array]
) -> list[Array]:
    p = from_logs(*logs)
    shape = jnp.broadcast_shapes(*(jnp.shape(array) for array in (*values, *logs)))
    log_x = family.log_quantile(p, from_natural(family, values))
    if log_x is None:
        residual = functools.partial(_odds_residual, family)
        start = jnp.zeros(shape, p.log_odds.dtype)
        log_x = increasing_root(residual, (list(values), p.log_odds), start)
    return [jnp.broadcast_to(log_x, shape)]


def valid(family: Family, values: Sequence[Array]) -> Array:
    pairs = zip(values, family.positive, strict=True)
    checks = [jnp.isfinite(v) & (v > 0 if positive else True) for v, positive in pairs]
    return functools.reduce(jnp.logical_and, checks, jnp.asarray(True))


def _traced(
    primitive: _Primitive,
    family: Family,
    fields: tuple[str, ...],
    values: Sequence[Array],
    points: Sequence[Array],
) -> list[Array]:
    arrays = as_floats([*values, *points])
    results: list[Array] = _checked(
        primitive, family, fields, arrays[: len(values)], arrays[len(values) :]
    )
    return results


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _checked(
    primitive: _Primitive,
    family: Family,
    fields: tuple[str, ...],
    values: list[Array],
    points: list[Array],
) -> list[Array]:
    results = primitive(family, fields, values, points)
    return [jnp.where(valid(family, values), result, jnp.nan) for result in results]


def _on_page(
    primitive: _Primitive, family: Family, fields: tuple[str, ...], page: Array, blocks: Array
) -> Array:
    """The rows are the parameters and then the points. Only the blocks in use are computed."""
    count = len(family.positive)

    def one_block(index: Array, results: Array) -> Array:
        rows = list(jax.lax.dynamic_slice_in_dim(page, index * _BLOCK, _BLOCK, 1))
        found = jnp.stack(primitive(family, fields, rows[:count], rows[count:]))
        return jax.lax.dynamic_update_slice_in_dim(results, found, index * _BLOCK, 1)

    return jax.lax.fori_loop(np.uint32(0), blocks, one_block, jnp.zeros((len(fields) or 1, _PAGE)))


@compile_once
def _page_program(
    primitive: _Primitive, family: Family, fields: tuple[str, ...], inputs: int
) -> Executable:
    page = np.zeros((len(family.positive) + inputs, _PAGE))
    return Executable(functools.partial(_on_page, primitive, family, fields), page, np.uint32(0))


def compilations(family: Family) -> list[tuple[Any, ...]]:
    """What quantiles and tails need: each is a function and its arguments."""
    return [
        (_page_program, _log_quantile, family, (), 2),
        (_page_program, _fields, family, _FIELDS, 1),
    ]


def _paged(
    primitive: _Primitive,
    family: Family,
    fields: tuple[str, ...],
    values: Sequence[Array],
    points: Sequence[Array],
) -> list[Array]:
    arrays = np.broadcast_arrays(*values, *points)
    rows, size = [array.reshape(-1) for array in arrays], arrays[0].size
    starts, results = range(0, size, _PAGE), np.empty((len(fields) or 1, size))

    def arguments(call: int, slot: int) -> tuple[Array, Array]:
        page, used = _workspace.array(slot, len(rows), _PAGE), min(_PAGE, size - starts[call])
        for target, row in zip(page, rows, strict=True):
            target[:used] = row[starts[call] : starts[call] + used]
        # Stale numbers in the last block could keep the root finder busy.
        page[:, used : used + -used % _BLOCK] = page[:, :1]
        return page, np.uint32(-(-used // _BLOCK))

    program = _page_program(primitive, family, fields, len(points))
    for start, found in zip(starts, program.stream(len(starts), arguments), strict=True):
        results[:, start : start + _PAGE] = found[:, : size - start]
    return [result.reshape(arrays[0].shape) for result in results]
