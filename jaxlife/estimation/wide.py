"""The accelerator's layout: whole climbs in one compiled loop, across many thousand lanes.

It takes the same Newton steps over the same sums as the CPU's layout. The host is consulted
only between rounds of iterations, to take finished fits out.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._runtime import Array, current_device, float64
from jaxlife.distributions.families import Family
from jaxlife.estimation.kernel import entry_count, tile_sums
from jaxlife.estimation.ledger import Ledger
from jaxlife.estimation.newton import State, Stop, Task, advance
from jaxlife.estimation.objective import assemble
from jaxlife.estimation.samples import Samples
from jaxlife.estimation.terms import Term
from jaxlife.estimation.tiles import TILE

ROUND = 16
_FULL = 1 << 16  # rows
_ASSUMED_MEMORY = 1 << 30

# For each kind of term: its log times and weights, each (rows, fits).
Padded = list[tuple[tuple[Array, ...], Array]]


def rows_at_once(family: Family) -> int:
    """As many as fit in the device's memory, allowing for a few dozen live arrays per entry."""
    memory = (current_device().memory_stats() or {}).get("bytes_limit", _ASSUMED_MEMORY)
    return int(memory // (8 * 32 * entry_count(len(family.positive))))


def bucket(count: int, base: int) -> int:
    """The next power of `base`, so that few shapes are compiled."""
    size = 1
    while size < count:
        size *= base
    return size


def padded(samples: Samples, sample: Array) -> Padded:
    laid_out = []
    for tiles in samples.tiles:
        first, counts = tiles.offsets[sample], np.diff(tiles.offsets)
        place = np.arange(bucket(counts.max(), 2))[:, None]
        real = place < counts[sample]
        tile = np.minimum(first + place * real, len(tiles.weights) - 1)
        columns = (*(p[tile] for p in tiles.points), tiles.weights[tile] * real[..., None])
        *points, weights = (c.swapaxes(1, 2).reshape(len(place) * TILE, -1) for c in columns)
        laid_out.append((tuple(points), weights))
    return laid_out


def run_round(
    family: Family,
    terms: Sequence[Term],
    state: State,
    task: Task,
    rows: Padded,
    totals: tuple[Array, Array],
    iterations: Array,
) -> State:
    """Up to `iterations` steps."""

    def step(carry: tuple[State, Array]) -> tuple[State, Array]:
        old, count = carry
        sums = (tile_sums(family, t, old.trial, *part) for t, part in zip(terms, rows, strict=True))
        # A sample with no rows of some kind borrowed its padding from another.
        parts = [jnp.where(w.any(0), s, 0) for s, (_, w) in zip(sums, rows, strict=True)]
        new = advance(old, task, assemble(parts, len(old.theta), *totals))
        pairs = zip(new, old, strict=True)
        return State(*(jnp.where(old.stop == Stop.RUNNING, *pair) for pair in pairs)), count + 1

    def unfinished(carry: tuple[State, Array]) -> Array:
        return (carry[0].stop == Stop.RUNNING).any() & (carry[1] < iterations)

    return jax.lax.while_loop(unfinished, step, (state, jnp.zeros((), int)))[0]


@functools.lru_cache(maxsize=256)
def round_program(family: Family, terms: tuple[Term, ...]) -> Callable[..., Any]:
    return jax.jit(functools.partial(run_round, family, terms))


def round_arguments(samples: Samples, sample: Array, ledger: Ledger) -> tuple[Any, ...]:
    rows = TILE * sum(np.diff(tiles.offsets).max() for tiles in samples.tiles)
    # Spare lanes cost little until the device is full, and save compilations.
    count = max(bucket(len(sample), 4), bucket(_FULL // rows, 4) // 4)
    lanes = np.arange(count) % len(sample)
    state, task = jax.tree.map(lambda field: field[..., lanes], (ledger.state, ledger.task))
    totals = samples.weight[sample[lanes]], samples.roughness[sample[lanes]]
    return state, task, padded(samples, sample[lanes]), totals


def advance_round(
    family: Family, samples: Samples, sample: Array, ledger: Ledger, iterations: int
) -> None:
    program = round_program(family, tuple(tiles.term for tiles in samples.tiles))
    with float64():
        state = program(*round_arguments(samples, sample, ledger), iterations)
        for view, field in zip(ledger.state, state, strict=True):
            view[...] = np.asarray(field)[..., : len(sample)]
