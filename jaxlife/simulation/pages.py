"""A study's censoring, as a program applies it on the device."""

import functools
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Host, Traced
from jaxlife._core.devices import is_wide
from jaxlife.data.rows import Source
from jaxlife.distributions import sampling
from jaxlife.distributions.families import Family
from jaxlife.distributions.law import Law
from jaxlife.estimation.engine.pages import AnySamples
from jaxlife.inference.resampling.censored import Withdrawals, censored_samples
from jaxlife.simulation.censoring import Censoring, progressive_withdrawals, withdrawal_key
from jaxlife.simulation.population import Population


@functools.lru_cache(maxsize=64)
def _withdrawal_table(family: Family, values: tuple[float, ...], scheme: Censoring) -> Host | None:
    if scheme.kind == "progressive":
        # Only the order of these draws matters.
        return sampling.tabulated(lambda z: z)
    population = Population(Law(family, values), 0.0, np.inf)
    return sampling.tabulated(lambda z: scheme.withdrawals(population, -np.logaddexp(0, -z)))


def _ends(kind: str, joint: str, times: Traced, *rest: Traced) -> Traced:
    *draws, failures, clock, stages = rest
    if kind == "failures":
        ends = jnp.sort(times, stable=False)[:, failures - 1, None]
    elif kind == "progressive":
        ends = progressive_withdrawals(times, draws[0], stages)
    else:
        ends = draws[0] if draws else jnp.full((len(times), 1), np.inf)
    return (jnp.minimum if joint == "or" else jnp.maximum)(ends, clock)


def study_samples(
    population: Population,
    scheme: Censoring,
    key: Host,
    replicates: Host,
    size: int,
    on_host: Callable[[Host], Source],
) -> AnySamples:
    """Those of `on_host`, drawn on the device if the population allows that."""
    law = population.law
    # On a CPU, NumPy sorts several times as fast as XLA.
    is_slower = scheme.kind == "progressive" and not is_wide()
    if is_slower or not population.is_whole or sampling.log_time_table(law) is None:
        return on_host(replicates)
    arguments = np.int64(scheme.failures(size)), np.log(scheme.clock), scheme.stages
    withdrawals = Withdrawals((_ends, scheme.kind, scheme.joint), arguments)
    if not scheme.stops_at_once:
        table = _withdrawal_table(law.family, tuple(map(float, law.values)), scheme)
        withdrawals = withdrawals._replace(draws=(withdrawal_key(key), table))
    return censored_samples(law, key, withdrawals, replicates, size, on_host)
