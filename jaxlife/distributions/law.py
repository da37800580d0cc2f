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

from jaxlife._core.arrays import Either, Host, Traced, as_floats, frozen, is_traced, namespace
from jaxlife._core.compiling import compile_once
from jaxlife._core.paging import Lanes, PagedProgram, Paging
from jaxlife.distributions.families import Family
from jaxlife.distributions.support import Support
from jaxlife.distributions.tails import from_logs
from jaxlife.numerics.roots import increasing_root

_FIELDS = ("logpdf", "logcdf", "logsf", "log_hazard", "log_reversed")
_BLOCK, _BLOCKS = 256, 32
# From this size on, an executable for just the fields wanted repays its compilation.
_LONG_INPUT = 1 << 20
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

    def at(self, log_x: Either, *fields: str) -> list[Either]:
        """These fields of `Tails`, at finite log x."""
        if is_traced(self.values, log_x):
            return list(_traced(_fields, self.family, fields, self.values, [log_x]))
        if np.broadcast(log_x, *self.values).size >= _LONG_INPUT:
            return _paged(_fields, self.family, fields, self.values, [log_x])
        found = _paged(_fields, self.family, _FIELDS, self.values, [log_x])
        return [found[_FIELDS.index(field)] for field in fields]

    def log_quantile(self, logcdf: Either, logsf: Either) -> Either:
        """log x at which the two log tails take these finite values."""
        if is_traced(self.values, logcdf, logsf):
            return _traced(_log_quantile, self.family, (), self.values, [logcdf, logsf])[0]
        return _paged(_log_quantile, self.family, (), self.values, [logcdf, logsf])[0]

    def log_quantile_at_odds(self, log_odds: Either) -> Either:
        xp = namespace(log_odds)
        return self.log_quantile(-xp.logaddexp(0, -log_odds), -xp.logaddexp(0, log_odds))

    def log_limit(self, field: str, direction: int) -> Either:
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


_Primitive = Callable[[Family, tuple[str, ...], Sequence[Traced], Sequence[Traced]], list[Traced]]


def _fields(
    family: Family, fields: tuple[str, ...], values: Sequence[Traced], points: Sequence[Traced]
) -> list[Traced]:
    tails = family.at_values(values).tails(points[0])
    shape = jnp.broadcast_shapes(*(jnp.shape(array) for array in (*values, *points)))
    return [jnp.broadcast_to(getattr(tails, field), shape) for field in fields]


def _odds_residual(family: Family, log_x: Traced, arguments: Any) -> tuple[Traced, Traced]:
    values, target = arguments
    tails = family.at_values(values).tails(log_x)
    # Log odds can grow like a double exponential; their asinh is nearly straight.
    slope = jnp.exp(tails.log_odds_slope) / jnp.hypot(1, tails.log_odds)
    return jnp.arcsinh(tails.log_odds) - jnp.arcsinh(target), slope


def _log_quantile(
    family: Family, _: tuple[str, ...], values: Sequence[Traced], logs: Sequence[Traced]
) -> list[Traced]:
    p = from_logs(*logs)
    shape = jnp.broadcast_shapes(*(jnp.shape(array) for array in (*values, *logs)))
    log_x = family.log_quantile(p, family.at_values(values).parameters)
    if log_x is None:
        residual = functools.partial(_odds_residual, family)
        start = jnp.zeros(shape, p.log_odds.dtype)
        log_x = increasing_root(residual, (list(values), p.log_odds), start)
    return [jnp.broadcast_to(log_x, shape)]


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


def _on_block(
    primitive: _Primitive, family: Family, fields: tuple[str, ...], rows: Traced
) -> Traced:
    """The rows are the parameters and then the points."""
    count = len(family.domains)
    return jnp.stack(primitive(family, fields, list(rows[:count]), list(rows[count:])))


@compile_once
def _page_program(
    primitive: _Primitive, family: Family, fields: tuple[str, ...], inputs: int
) -> PagedProgram:
    rows, results = Lanes((len(family.domains) + inputs,)), Lanes((len(fields) or 1,))
    paging = Paging((rows,), results, _BLOCK, _BLOCKS)
    return PagedProgram(functools.partial(_on_block, primitive, family, fields), paging)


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
