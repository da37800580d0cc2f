"""Right censored samples that are drawn on the device, as pages for the traced fit."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Host, Traced
from jaxlife._core.compiling import program_for
from jaxlife.data.rows import Source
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
from jaxlife.estimation.objectives.likelihood import DENSITY, DENSITY_OR_SURVIVAL, SURVIVAL
from jaxlife.numerics.fusion import column_sums, for_accelerator


class Withdrawals(NamedTuple):
    """How a program finds the log times at which units are withdrawn.

    `rule` is a function and its static arguments. After those it takes the log times of failure,
    any draws of its own, and `arguments`. With no draws, it gives one time for each sample.
    """

    rule: tuple[Any, ...]
    arguments: tuple[Any, ...]
    # The key of its draws, and a table that is None if `sampling.tabulated` could not make it.
    draws: tuple[Host, Host | None] | None = None


def _censored_page(
    rule: tuple[Any, ...], format: Format, width: int, pages: list[Traced], size: Traced, *rest: Any
) -> tuple[Traced, list[list[Traced]], list[Traced | None]]:
    """The constants, and the columns and weights of a `Page`."""
    samples, is_real = min(format.fits, format.rows // width), jnp.arange(width) < size
    times, *draws = (
        jnp.where(is_real, page[: samples * width].reshape(samples, width), np.inf)
        for page in pages
    )
    ends = rule[0](*rule[1:], times, *draws, *rest)
    failed = (is_real & (times <= ends)).astype(float)

    def laid_out(array: Traced, rows: int = format.rows) -> Traced:
        return jnp.pad(array.ravel(), (0, rows - array.size))

    with for_accelerator(not format.layout.for_cpu):
        (constant,) = column_sums(lambda *terms: terms, -jnp.where(failed > 0, times, 0).T)
    if draws:
        return constant, [[laid_out(jnp.minimum(times, ends)), laid_out(failed)]], [None]
    columns = [[laid_out(jnp.minimum(times, ends))], [laid_out(ends, format.fits)]]
    return constant, columns, [laid_out(failed), laid_out(size - failed.sum(1), format.fits)]


def censored_samples(
    law: Law,
    key: Host,
    withdrawals: Withdrawals,
    replicates: Host,
    size: int,
    on_host: Callable[[Host], Source],
) -> AnySamples:
    """The samples of `on_host`, to 11 digits. The replicates are numbered in succession."""
    wanted = [(key, sampling.log_time_table(law)), *filter(None, [withdrawals.draws])]
    streams = [(own_key, table) for own_key, table in wanted if table is not None]
    if len(streams) < len(wanted):
        return on_host(replicates)
    # Survivors that are censored at once are one row.
    terms, sizes = (
        ([DENSITY_OR_SURVIVAL], [size]) if withdrawals.draws else ([DENSITY, SURVIVAL], [size, 1])
    )
    width = padded_size(size)

    def on_device(replicates: Host) -> Iterator[tuple[Page, Traced]]:
        format = format_for(terms, sizes, len(replicates))
        function = _censored_page, withdrawals.rule, format, width
        for own in even_pages(format, width, replicates):
            pages = [sampling.draws_on_device(k, own, width, t, format.rows) for k, t in streams]
            arguments = pages, np.int64(size), *withdrawals.arguments
            constant, columns, weights = program_for(function, arguments).start(*arguments)
            first = np.outer([width, 1][: len(terms)], np.arange(len(own)))
            lengths = np.broadcast_to(np.c_[sizes], first.shape)
            yield Page(format, columns, weights, first, lengths), constant

    return DeviceSamples(replicates, size, on_host, on_device)
