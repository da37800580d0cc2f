"""Complete samples and resamples that are drawn on the device, as pages for the traced fit."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Annotated, cast

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Host, Traced
from jaxlife._core.compiling import program_for
from jaxlife._core.runtime import fetched
from jaxlife.data.rows import Complete, Rows, Source
from jaxlife.distributions import sampling
from jaxlife.distributions.law import Law
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.engine.pages import (
    TILE,
    AnySamples,
    DeviceSamples,
    Format,
    Page,
    even_pages,
    format_for,
    padded_size,
    sent,
)
from jaxlife.estimation.objectives.likelihood import DENSITY, LIKELIHOOD
from jaxlife.numerics.fusion import column_sums, for_accelerator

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
    return DeviceSamples(
        replicates, size, on_host, functools.partial(on_device, table), are_complete=True
    )


def _counts(key: Traced, streams: Traced, owner: Traced, units: Traced, rows: int) -> Traced:
    """How often each row is met in `units` picks among the first `units` entries of `owner`."""
    place = jnp.arange(len(owner), dtype=np.uint32)
    pick = jnp.minimum(sampling.traced_uniforms(key, streams[:, None], place) * units, units - 1)
    picked = owner.at[pick.astype(np.uint32)].get(mode="clip")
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
    members: Sequence[tuple[Traced, Traced]],
) -> tuple[Traced, Traced, list[Traced]]:
    """The weights of the rows, the constants, and the weights of a `Page`.

    `members` has the rows of each term, and its sign.
    """
    with for_accelerator(not format.layout.for_cpu):
        weight = draw(*drawing, len(constant)) * unit_weight
        (constants,) = column_sums(lambda *terms: terms, (weight * constant).T)
    own = (sign * weight.take(row, 1, mode="clip").ravel() for row, sign in members)
    return weight, constants, [jnp.pad(each, (0, format.rows - weight.size)) for each in own]


def resamples(
    spec: Spec, rows: Rows, key: Host, replicates: Host, as_rows: Callable[[Host], Source]
) -> DeviceSamples:
    """Units drawn with replacement from merged rows. `as_rows` makes samples of their weights.

    The rows are sent once, and each resample is a set of weights on them.
    """
    width, total = padded_size(rows.size), rows.weight.sum()

    def padded(array: Host, size: int = width) -> Host:
        return np.pad(array, (0, size - len(array)))

    parts, constant = list(LIKELIHOOD.parts(rows, are_kept_apart=True)), np.zeros(width)
    for part in parts:
        constant[part.origin] += (
            0 if part.constant is None else np.sign(part.weight) * part.constant
        )
    members = [(padded(cast(Host, part.origin)), np.sign(part.weight[0])) for part in parts]
    units, is_counted = round(total), total > _UNITS_TO_A_ROW * rows.size or (rows.weight % 1).any()
    draw: Callable[..., Traced]
    if is_counted:
        draw, table = _multinomials, padded(rows.weight / total)
    else:
        owner = np.arange(rows.size, dtype=np.uint32).repeat(rows.weight.astype(int))
        draw, table = _counts, padded(owner, padded_size(units))
    terms = [part.term for part in parts]
    format = format_for(terms, [max(rows.size, 2)] * len(terms), len(replicates))
    room = min(format.fits, format.rows // width)

    def drawn(own: Host) -> tuple[Traced, Traced, list[Traced]]:
        drawing = key, padded(own, room).astype(np.uint32), table, np.float64(units)
        arguments = drawing, total / units, constant, members
        return program_for((_resampled_page, draw, format), arguments).start(*arguments)

    def on_host(replicates: Host) -> Source:
        pages = even_pages(format, width, replicates)
        return as_rows(
            np.vstack([fetched(drawn(own)[0], len(own), 0)[:, : rows.size] for own in pages])
        )

    def on_device(replicates: Host) -> Iterator[tuple[Page, Traced]]:
        columns = [[sent(c, format) for c in (*p.columns, *p.designs(spec))] for p in parts]
        for own in even_pages(format, width, replicates):
            _, constants, weights = drawn(own)
            first, size = np.broadcast_arrays(np.arange(len(own)) * width, [p.sizes for p in parts])
            yield Page(format, columns, weights, first, size, is_shared=True), constants

    return DeviceSamples(replicates, rows.size, on_host, on_device)
