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

from jaxlife._compiling import Executable, compile_once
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
_PAGE = 512
# From this size on, an executable for just the fields wanted repays its compilation.
_LONG_PAGE = 1 << 16
_LONG_INPUT = 1 << 18
_PROBES = 2.0 ** np.arange(6, 17)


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
        if self.shape == () and np.size(log_x) >= _LONG_INPUT:
            return _paged(_fields, self.family, fields, self.values, [log_x], _LONG_PAGE)
        found = _paged(_fields, self.family, _FIELDS, self.values, [log_x], _PAGE)
        return [found[_FIELDS.index(field)] for field in fields]

    def log_quantile(self, logcdf: Array, logsf: Array) -> Array:
        """log x at which the two log tails take these finite values."""
        if is_traced(self.values, logcdf, logsf):
            return _traced(_log_quantile, self.family, (), self.values, [logcdf, logsf])[0]
        return _paged(_log_quantile, self.family, (), self.values, [logcdf, logsf], _PAGE)[0]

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


def _on_rows(
    primitive: _Primitive, family: Family, fields: tuple[str, ...], values: Array, points: Array
) -> list[Array]:
    return primitive(family, fields, list(values), list(points))


@compile_once
def _page_program(
    primitive: _Primitive, family: Family, fields: tuple[str, ...], inputs: int, page: int
) -> Executable:
    count = len(family.positive)
    return Executable(
        functools.partial(_on_rows, primitive, family, fields),
        np.ones((count, page) if page == _PAGE else count),
        np.ones((inputs, page)),
    )


def compilations(family: Family) -> list[tuple[Any, ...]]:
    """What quantiles and tails need: each is a function and its arguments."""
    return [
        (_page_program, _log_quantile, family, (), 2, _PAGE),
        (_page_program, _fields, family, _FIELDS, 1, _PAGE),
    ]


def _paged(
    primitive: _Primitive,
    family: Family,
    fields: tuple[str, ...],
    values: Sequence[Array],
    points: Sequence[Array],
    page: int,
) -> list[Array]:
    program = _page_program(primitive, family, fields, len(points), page)
    arrays = np.broadcast_arrays(*values, *points)
    shape, size = arrays[0].shape, arrays[0].size
    results = np.empty((len(fields) or 1, size))

    def page_of(rows: Sequence[Array], start: int) -> Array:
        block = np.empty((len(rows), page))
        for target, row in zip(block, rows, strict=True):
            part = row.flat[start : start + page]
            target[: part.size], target[part.size :] = part, part[0]
        return block

    for start in range(0, size, page):
        given = page_of(arrays[: len(values)], start) if page == _PAGE else np.array(values, float)
        found = program(given, page_of(arrays[len(values) :], start))
        for result, part in zip(results, found, strict=True):
            result[start : start + page] = part[: size - start]
    return [result.reshape(shape) for result in results]
