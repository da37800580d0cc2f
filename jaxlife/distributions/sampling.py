"""Random draws by inversion, from a counter-based generator.

Draw j of stream i depends on the key, i and j alone. Many draws from one distribution go through
a piecewise polynomial of its quantile function, which is checked against the real one first.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Either, Host, Numbers, Traced, is_traced
from jaxlife._core.checking import Trial
from jaxlife._core.compiling import SIMPLIFIER, compile_once, program_for
from jaxlife._core.devices import is_wide
from jaxlife._core.errors import MOST_DRAWS, InputError, whole_number, within_limit
from jaxlife._core.paging import Lanes, PagedProgram, Paging
from jaxlife._core.tally import afresh
from jaxlife.distributions.families import Family
from jaxlife.distributions.law import Law
from jaxlife.numerics import elementary
from jaxlife.numerics.fusion import for_accelerator, together
from jaxlife.numerics.threefry import random_words

_RUN = 25  # draws to a lane, and the rows in a tile of the fitting engine
_BLOCK, _BLOCKS = 256, 8
_PIECES, _TERMS = 512, 7
_TOLERANCE = 1e-11
# Pieces are even in z / (|z| + _WARP), for log odds z, which 63 random bits keep within 46 of 0.
_WARP = 4.0
_SPAN = 46 / (46 + _WARP)
_WORTH_A_TABLE = 4 * _PIECES * _TERMS


def key_words(seed: Any) -> Numbers:
    """The two 32-bit words of a seed that is an int or a JAX key."""
    if isinstance(seed, jax.Array) and jnp.issubdtype(seed.dtype, jax.dtypes.prng_key):
        seed = jax.random.key_data(seed)
    if np.ndim(seed) == 1 and getattr(seed, "dtype", None) == np.uint32:
        return seed[-2:] if is_traced(seed) else np.asarray(seed)[-2:]
    if is_traced(seed):
        return jax.random.key_data(jax.random.key(seed, impl="threefry2x32"))
    if isinstance(seed, jax.Array) and seed.ndim == 0:
        seed = seed.item()
    number = whole_number("seed", seed, minimum=0)
    if number >= 1 << 64:
        raise InputError("seed must be below 2**64.")
    return np.array(divmod(number, 1 << 32), np.uint32)


def derived_key(key: Host, *labels: int) -> Host:
    """An independent key for each list of labels."""
    return np.random.SeedSequence([*map(int, key), len(labels), *labels]).generate_state(2)


def _tail(key: Either, stream: Either, position: Traced) -> tuple[Traced, Traced]:
    """A uniform's distance from its nearer end, and whether that is 0. So both ends are as fine."""
    high, low = random_words(key, stream, position)
    return ((high >> 1).astype(float) + (low.astype(float) + 0.5) / 2.0**32) / 2.0**32, high & 1


def _log_odds(key: Either, stream: Either, position: Traced) -> Traced:
    """Standard logistic variates, on one axis."""
    tail, is_lower = (array.ravel() for array in _tail(key, stream, position))
    log_odds = elementary.log(tail / (1 - tail))
    return jnp.where(is_lower, log_odds, -log_odds)


def traced_uniforms(key: Traced, stream: Traced, position: Traced) -> Traced:
    """Those of `uniforms`, in a program."""
    tail, is_lower = _tail(key, stream, position)
    return jnp.where(is_lower, tail, 1 - tail)


def draw_block(plan: Traced, key: Traced, table: Traced, use_table: Traced) -> Traced:
    """Log odds, or the table's places at them. `plan` has each lane's stream and start."""
    streams, starts = plan.astype(jnp.uint32)
    z = _log_odds(key, streams[:, None], starts[:, None] + jnp.arange(_RUN, dtype=jnp.uint32))
    place = (z / (jnp.abs(z) + _WARP) / _SPAN + 1) * (_PIECES / 2)
    piece = jnp.floor(place)
    z, offset, piece = together([z, 2 * (place - piece) - 1, piece])
    entries = (row.at[piece.astype(np.uint32)] for row in table)
    terms = [at.get(mode="promise_in_bounds", wrap_negative_indices=False) for at in entries]
    found = functools.reduce(lambda total, term: total * offset + term, terms)
    return jnp.where(use_table, found, z).reshape(-1, _RUN)


@compile_once
def page_program() -> PagedProgram:
    paging = Paging((Lanes((2,)),), Lanes((), (_RUN,)), _BLOCK, _BLOCKS)
    shared = np.zeros(2, np.uint32), np.zeros((_TERMS, _PIECES)), np.array(False)
    return PagedProgram(draw_block, paging, *shared, skip=(SIMPLIFIER,))


@functools.lru_cache(maxsize=64)
def _quantile_table(family: Family, values: tuple[float, ...]) -> Host | None:
    with afresh():
        return tabulated(Law(family, values).place_at_odds)


def log_time_table(law: Law) -> Host | None:
    """For `draws_on_device`; None if the host is needed."""
    if law.shape or not law.family.has_plain_support:
        return None
    return _quantile_table(law.family, tuple(map(float, law.values)))


def tabulated(function: Callable[[Host], Host]) -> Host | None:
    """Coefficients, highest power first; None if they do not reproduce the function."""
    offsets = np.append(np.cos(np.pi * (np.arange(_TERMS) + 0.5) / _TERMS), 1.0)
    warped = ((np.arange(_PIECES) + (offsets[:, None] + 1) / 2) / (_PIECES / 2) - 1) * _SPAN
    exact = function(_WARP * warped / (1 - np.abs(warped)))
    if not np.isfinite(exact).all():
        return None
    table = np.linalg.solve(np.vander(offsets[:-1]), exact[:-1])
    # The error of an interpolant at Chebyshev points peaks at the end of its piece.
    error = np.abs(table.sum(0) - exact[-1]) / (1 + np.abs(exact[-1]))
    return table if error.max() < _TOLERANCE else None


def _draws(key: Host, streams: Host, count: int, table: Host | None = None) -> Host:
    """(streams, count) log odds, or places if there is a table."""
    runs = -(-count // _RUN)
    plan = np.array([np.repeat(streams, runs), np.tile(np.arange(runs) * _RUN, len(streams))])

    def fill(lanes: slice, pages: list[Host]) -> None:
        pages[0][:] = plan[:, lanes]

    given = np.zeros((_TERMS, _PIECES)) if table is None else table
    drawn = page_program()(plan.shape[1], fill, key, given, np.array(table is not None))
    return drawn.reshape(len(streams), runs * _RUN)[:, :count]


def uniforms(key: Host, streams: Host, count: int) -> Host:
    return 1 / (1 + np.exp(-_draws(key, streams, count)))


def _places(law: Law, key: Host, streams: Host, count: int) -> Host:
    table = None if law.shape else _quantile_table(law.family, tuple(map(float, law.values)))
    drawn = _draws(key, streams, count, table)
    return law.place_at_odds(drawn) if table is None else drawn


def share_below_zero(law: Law) -> float:
    """The largest, if the law has array parameters."""
    if np.all(law.support.lower >= 0):
        return 0.0
    return float(np.exp(np.max(law.at_time(np.zeros(()), "logcdf")[0])))


def log_draws(law: Law, key: Host, streams: Host, count: int) -> Host:
    """The logs of `count` draws for each stream, given that they are positive, as lifetimes are.

    Array parameters have an entry for each of the draws.
    """
    if not share_below_zero(law):
        return law.log_time(_places(law, key, streams, count))
    log_odds = _draws(key, streams, count)
    negative, positive = law.at_time(np.zeros(()), "logcdf", "logsf")
    logcdf = np.logaddexp(negative, positive - np.logaddexp(0, -log_odds))
    return law.log_quantile(logcdf, positive - np.logaddexp(0, log_odds))


def draw_page(
    size: int, block: int, first: Traced, count: Traced, runs: Traced, key: Traced, table: Traced
) -> Traced:
    """`size` numbers, which begin with so many runs of draws from each of `count` streams."""

    def put_block(index: Traced, page: Traced) -> Traced:
        # The last block overlaps the one before, rather than the end of the page.
        begin = jnp.minimum(index * block, len(page) - block)
        lane = begin + jnp.arange(block, dtype=np.uint32)
        plan = jnp.stack([first + lane // runs, lane % runs * _RUN])
        drawn = draw_block(plan, key, table, jnp.asarray(True))
        return jax.lax.dynamic_update_slice_in_dim(page, drawn, begin, 0)

    page, blocks = jnp.zeros((size // _RUN, _RUN)), (count * runs + block - 1) // block
    if block == len(page):
        with for_accelerator(True):
            return put_block(jnp.uint32(0), page).ravel()
    return jax.lax.fori_loop(np.uint32(0), blocks, put_block, page).ravel()


def draws_on_device(key: Host, streams: Host, count: int, table: Host, size: int) -> Traced:
    """The table at `count` draws of each successive stream, end to end in `size` numbers.

    Both `count` and `size` are multiples of _RUN.
    """
    function = draw_page, size, size // _RUN if is_wide() else _BLOCK
    arguments = *np.array([streams[0], len(streams), count // _RUN], np.uint32), key, table
    trial = Trial((arguments[0], np.uint32(1), *arguments[2:]))
    return program_for(function, arguments, lambda: trial).start(*arguments)


def sample(law: Law, shape: tuple[int, ...], key: Numbers) -> Either:
    shape += law.shape
    count = within_limit("The number of draws", math.prod(shape), MOST_DRAWS)
    stream = np.zeros(1, np.uint32)
    log_odds: Either
    if is_traced(key, law.values):
        log_odds = _log_odds(key, stream, jnp.arange(count, dtype=jnp.uint32))
    elif law.shape == () and count >= _WORTH_A_TABLE:
        return law.support.time(_places(law, key, stream, count).reshape(shape))
    else:
        log_odds = _draws(key, stream, count)
    return law.support.time(law.place_at_odds(log_odds.reshape(shape)))
