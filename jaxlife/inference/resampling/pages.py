"""Complete samples and resamples that are drawn on the device, as pages for the traced fit."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Host, Traced
from jaxlife._core.compiling import program_for
from jaxlife._core.runtime import fetched
from jaxlife.data.rows import Complete, Rows, Source
from jaxlife.distributions import sampling
from jaxlife.distributions.law import Law
from jaxlife.estimation.engine.pages import (
    AnySamples,
    DeviceSamples,
    Format,
    Page,
    even_pages,
    format_for,
    padded_size,
)
from jaxlife.estimation.engine.tiles import TILE
from jaxlife.estimation.objectives.likelihood import DENSITY, contribution
from jaxlife.numerics.fusion import column_sums, for_accelerator
from jaxlife.numerics.threefry import random_words

# With more units than this to a row, a binomial for each row is quicker than a pick for each unit.
_UNITS_TO_A_ROW = 16


def complete_samples(law: Law, key: Host, replicates: Host, size: int) -> AnySamples:
    """The replicates are numbered in succession."""

    def on_host(replicates: Host) -> Source:
        return Complete(sampling.log_draws(law, key, replicates, size), are_logs=True)

    def on_device(table: Host, replicates: Host) -> Iterator[tuple[Page, None]]:
        format = format_for([DENSITY], [size], len(replicates))
        tile = max(format.layout.heights[0], TILE)
        stride = -(-size // tile) * tile
        for own in even_pages(format, stride, replicates):
            times = sampling.draws_on_device(key, own, stride, table, format.rows)
            first = np.arange(len(own))[None] * stride
            yield Page(format, [[times]], [None], first, np.full_like(first, size)), None

    if (table := sampling.log_time_table(law)) is None:
        return on_host(replicates)
    return DeviceSamples(replicates, size, on_host, functools.partial(on_device, table))


class _Term(NamedTuple):
    """The data's rows of one term, padded to one width."""

    columns: list[Host]
    row: Host  # of the data
    sign: Host


def _counts(key: Traced, streams: Traced, owner: Traced, units: Traced, rows: int) -> Traced:
    """How often each row is met in `units` picks among the first `units` entries of `owner`."""
    place = jnp.arange(len(owner), dtype=np.uint32)
    bits = random_words(key, streams[:, None], place)[0].astype(np.uint64)
    picked = owner.at[(bits * units.astype(np.uint64) >> 32).astype(np.uint32)].get(mode="clip")
    cell = jnp.arange(len(streams), dtype=np.uint32)[:, None] * rows + picked
    counted = jnp.broadcast_to(place < units, cell.shape).astype(np.int32)
    counts = (
        jnp.zeros(len(streams) * rows, np.int32).at[cell].add(counted, mode="promise_in_bounds")
    )
    return counts.reshape(-1, rows).astype(float)


def _multinomials(key: Traced, streams: Traced, share: Traced, units: Traced, rows: int) -> Traced:
    whole = jax.random.wrap_key_data(key, impl="threefry2x32")
    return jax.vmap(lambda i: jax.random.multinomial(jax.random.fold_in(whole, i), units, share))(
        streams
    )


def _resampled_page(
    draw: Callable[..., Traced],
    format: Format,
    drawing: tuple[Traced, ...],
    unit_weight: Traced,
    constant: Annotated[Traced, "rows"],
    terms: Sequence[_Term],
) -> tuple[Traced, Traced, list[list[Traced]], list[Traced]]:
    """The weights of the rows, the constants, and the columns and weights of a `Page`."""
    with for_accelerator(not format.layout.for_cpu):
        weight = draw(*drawing, len(constant)) * unit_weight
        (constants,) = column_sums(lambda *terms: terms, (weight * constant).T)

    def laid_out(array: Traced | Host) -> Traced:
        return jnp.pad(
            jnp.broadcast_to(array, weight.shape).ravel(), (0, format.rows - weight.size)
        )

    return (
        weight,
        constants,
        [list(map(laid_out, term.columns)) for term in terms],
        [laid_out(weight.take(term.row, 1, mode="clip") * term.sign) for term in terms],
    )


def resamples(
    rows: Rows, key: Host, replicates: Host, as_rows: Callable[[Host], Source]
) -> DeviceSamples:
    """Units drawn with replacement from merged rows. `as_rows` makes samples of their weights."""
    width, total = padded_size(rows.size), rows.weight.sum()

    def padded(array: Host, size: int = width) -> Host:
        return np.pad(array, (0, size - len(array)))

    kinds, terms, sizes, constant = [], [], [], np.zeros(width)
    for kind, mask in rows.columns.kinds().items():
        if (index := np.flatnonzero(mask)).size:
            term, times, own_constant, sign = contribution(kind, rows.take(index).columns)
            constant[index] += 0 if own_constant is None else sign * own_constant
            kinds.append(term)
            terms.append(_Term(list(map(padded, times)), padded(index), np.array(sign, float)))
            sizes.append(len(index))
    units, is_counted = round(total), total > _UNITS_TO_A_ROW * rows.size or (rows.weight % 1).any()
    draw: Callable[..., Traced]
    if is_counted:
        draw, table = _multinomials, padded(rows.weight / total)
    else:
        owner = np.arange(rows.size, dtype=np.uint32).repeat(rows.weight.astype(int))
        draw, table = _counts, padded(owner, padded_size(units))
    format: Format = format_for(kinds, [max(rows.size, 2)] * len(kinds), len(replicates))
    room = min(format.fits, format.rows // width)

    def drawn(own: Host) -> tuple[Traced, Traced, list[list[Traced]], list[Traced]]:
        drawing = key, padded(own, room).astype(np.uint32), table, np.float64(units)
        arguments = drawing, total / units, constant, terms
        return program_for((_resampled_page, draw, format), arguments).start(*arguments)

    def on_host(replicates: Host) -> Source:
        pages = even_pages(format, width, replicates)
        return as_rows(
            np.vstack([fetched(drawn(own)[0], len(own), 0)[:, : rows.size] for own in pages])
        )

    def on_device(replicates: Host) -> Iterator[tuple[Page, Traced]]:
        for own in even_pages(format, width, replicates):
            _, constants, columns, weights = drawn(own)
            first, size = np.broadcast_arrays(np.arange(len(own)) * width, np.c_[sizes])
            yield Page(format, columns, weights, first, size), constants

    return DeviceSamples(replicates, rows.size, on_host, on_device)
