"""Samples that are drawn and censored on the device, as pages for the traced fit."""

import functools
from collections.abc import Callable, Iterator

import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Host, Traced
from jaxlife._core.compiling import program_for
from jaxlife.data.rows import Source
from jaxlife.distributions import sampling
from jaxlife.distributions.families import Family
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
from jaxlife.simulation.censoring import Censoring, withdrawal_key
from jaxlife.simulation.population import Population


@functools.lru_cache(maxsize=64)
def _withdrawal_table(family: Family, values: tuple[float, ...], scheme: Censoring) -> Host | None:
    population = Population(Law(family, values), 0.0, np.inf)
    return sampling.tabulated(lambda z: scheme.withdrawals(population, -np.logaddexp(0, -z)))


def _censored_page(
    kind: str,
    joint: str,
    format: Format,
    width: int,
    draws: list[Traced],
    size: Traced,
    failures: Traced,
    clock: Traced,
) -> tuple[Traced, list[list[Traced]], list[Traced | None]]:
    """The constants, columns and weights, from the log times of failure and of any withdrawal."""
    samples, is_real = min(format.fits, format.rows // width), jnp.arange(width) < size
    times, *withdrawals = (page[: samples * width].reshape(samples, width) for page in draws)
    times = jnp.where(is_real, times, np.inf)
    if kind == "failures":
        ends = jnp.sort(times, stable=False)[:, failures - 1, None]
    else:
        ends = withdrawals[0] if withdrawals else jnp.full((samples, 1), np.inf)
    ends = (jnp.minimum if joint == "or" else jnp.maximum)(ends, clock)
    failed = (times <= ends).astype(float)

    def laid_out(array: Traced, rows: int = format.rows) -> Traced:
        return jnp.pad(array.ravel(), (0, rows - array.size))

    constant = -jnp.where(failed > 0, times, 0).sum(1)
    if withdrawals:
        return constant, [[laid_out(jnp.minimum(times, ends)), laid_out(failed)]], [None]
    columns = [[laid_out(jnp.minimum(times, ends))], [laid_out(ends, format.fits)]]
    return constant, columns, [laid_out(failed), laid_out(size - failed.sum(1), format.fits)]


def censored_samples(
    population: Population,
    scheme: Censoring,
    key: Host,
    replicates: Host,
    size: int,
    on_host: Callable[[Host], Source],
) -> AnySamples:
    """The samples of `on_host`, to 11 digits. The replicates are numbered in succession."""
    law, width = population.law, padded_size(size)
    if scheme.kind == "progressive" or not population.is_whole:
        return on_host(replicates)
    tables, keys = [sampling.log_time_table(law)], [key]
    if tables[0] is not None and not scheme.stops_at_once:
        tables.append(_withdrawal_table(law.family, tuple(map(float, law.values)), scheme))
        keys.append(withdrawal_key(key))
    known = [table for table in tables if table is not None]
    if len(known) < len(tables):
        return on_host(replicates)
    # Survivors that are censored at once are one row.
    terms, sizes = (
        ([DENSITY, SURVIVAL], [size, 1])
        if scheme.stops_at_once
        else ([DENSITY_OR_SURVIVAL], [size])
    )

    def on_device(replicates: Host) -> Iterator[tuple[Page, Traced]]:
        format = format_for(terms, sizes, len(replicates))
        function = _censored_page, scheme.kind, scheme.joint, format, width
        for own in even_pages(format, width, replicates):
            draws = [
                sampling.draws_on_device(k, own, width, table, format.rows)
                for k, table in zip(keys, known, strict=True)
            ]
            arguments = draws, np.int64(size), np.int64(scheme.failures(size)), np.log(scheme.clock)
            constant, columns, weights = program_for(function, arguments).start(*arguments)
            first = np.outer([width, 1][: len(terms)], np.arange(len(own)))
            yield (
                Page(format, columns, weights, first, np.broadcast_to(np.c_[sizes], first.shape)),
                constant,
            )

    return DeviceSamples(replicates, size, on_host, on_device)
