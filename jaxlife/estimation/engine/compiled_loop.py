"""Thousands of climbs in one compiled loop, in which a lane that finishes takes the next fit.

It takes the same steps over the same sums as the loop in `climbing`, with no host in between. The
price is an executable for each model and mix of terms, so a CPU uses it for large jobs only. An
accelerator always does, with wide blocks.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Host, Traced
from jaxlife._core.compiling import Executable, Workspace, compile_once
from jaxlife._core.runtime import current_device, is_wide
from jaxlife.distributions.families import Family
from jaxlife.estimation.engine.evaluation import assemble
from jaxlife.estimation.engine.kernel import entry_count, tile_sums
from jaxlife.estimation.engine.newton import FINAL_FIELDS, Halt, State, Task, advance, initial
from jaxlife.estimation.engine.samples import Samples
from jaxlife.estimation.engine.tiles import TILE
from jaxlife.estimation.objectives.objective import Term
from jaxlife.numerics.fusion import SIMPLIFIER, one_loop

_ASSUMED_MEMORY = 1 << 30
_workspace = Workspace()


class Layout(NamedTuple):
    lanes: int
    fits: int  # in one call
    tiles: int  # of each term, in one call
    longest: int  # in tiles; longer samples are better shared out among the lanes
    for_cpu: bool


def layout() -> Layout:
    if not is_wide():
        return Layout(32, 4096, 1 << 15, 80, True)
    memory = (current_device().memory_stats() or {}).get("bytes_limit", _ASSUMED_MEMORY)
    # The rows may take about a quarter of the memory, with every kind of term present.
    tiles = min(1 << (int(memory) // (4 * 13 * 8 * TILE)).bit_length() - 1, 1 << 19)
    return Layout(tiles // 64, tiles // 4, tiles, 400, False)


def suits(samples: Samples) -> bool:
    """A block works through as many tiles as its longest sample has."""
    plan, counts = layout(), [np.diff(tiles.offsets) for tiles in samples.tiles]
    total = sum(counts, np.zeros(len(samples)))
    even = total.max() <= min(plan.longest, 4 * total.mean() + 4)
    return bool(counts and even and all(count.sum() <= plan.tiles for count in counts))


class _Fits(NamedTuple):
    """What a lane needs to know of its fit. These are the rows of one float array."""

    start: Traced
    free: Traced
    first: Traced  # tile, for each term
    tiles: Traced
    sharpest: Traced
    weight: Traced
    roughness: Traced
    number: Traced

    @staticmethod
    def of(rows: Traced, size: int, terms: int) -> "_Fits":
        edges = np.cumsum([0, size, size, terms, terms]).tolist()
        return _Fits(*(rows[a:b] for a, b in itertools.pairwise(edges)), *rows[-4:])


def _taken(rows: Traced, index: Traced) -> Traced:
    return rows.at[index.astype(np.uint32)].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _sums(
    family: Family,
    term: Term,
    plan: Layout,
    theta: Traced,
    columns: Sequence[Traced],
    first: Traced,
    count: Traced,
) -> Traced:
    first, count = first.astype(np.int32), count.astype(np.int32)

    def add_tile(place: Traced, total: Traced) -> Traced:
        inside = place < count
        tile = jnp.where(inside, first + place, 0)
        rows = [_taken(column, tile) for column in columns]
        rows = [(one_loop([row])[0] if plan.for_cpu else row).T for row in rows]
        *points, weights = one_loop(rows) if plan.for_cpu else rows
        return total + jnp.where(
            inside, tile_sums(family, term, theta, points, weights, plan.for_cpu), 0
        )

    return jax.lax.fori_loop(
        np.int32(0), count.max(), add_tile, jnp.zeros((entry_count(len(theta)), plan.lanes))
    )


def climb_page(
    family: Family,
    terms: tuple[Term, ...],
    plan: Layout,
    table: Traced,
    columns: Sequence[Sequence[Traced]],
    settings: Traced,
) -> Traced:
    """Each fit's number and final state, by column, in the order in which they finished."""
    size, lane = len(family.domains), np.arange(plan.lanes, dtype=np.int32)
    total, iterations, tolerance = settings[0].astype(np.int32), settings[1], settings[2]
    limit = jnp.where(np.array([d.is_logarithmic for d in family.domains]), settings[3], jnp.inf)[
        :, None
    ]
    no_state = State(
        *(jnp.zeros((*np.shape(f)[:-1], plan.lanes)) for f in initial(np.zeros((size, 1))))
    )

    def iterate(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        state, number, vacant, begun, finished, results = carry
        number = jnp.where(vacant, begun + _running_count(vacant) - 1, number)
        busy = number < total
        fits = _Fits.of(
            table.at[:, jnp.minimum(number, total - 1)].get(mode="promise_in_bounds"),
            size,
            len(terms),
        )
        state = State(
            *(jnp.where(vacant, *pair) for pair in zip(initial(fits.start), state, strict=True))
        )
        parts = [
            _sums(family, term, plan, state.trial, own, first, count)
            for term, own, first, count in zip(terms, columns, fits.first, fits.tiles, strict=True)
        ]
        found = assemble(parts, size, fits.weight, fits.roughness)
        state = advance(state, Task(fits.free, limit, fits.sharpest, tolerance), found)

        done = busy & ((state.halt != Halt.RUNNING) | (state.iterations >= iterations))
        rows = jnp.concatenate(
            [f.reshape(-1, plan.lanes) for f in (fits.number, *state[:FINAL_FIELDS])]
        )
        # The finished lanes go first. What follows them is overwritten by the next to finish.
        order = jnp.minimum(_first_reaching(_running_count(done), lane + 1), plan.lanes - 1)
        results = jax.lax.dynamic_update_slice_in_dim(
            results, _taken(one_loop([rows.T])[0], order), finished, 0
        )
        begun = jnp.minimum(begun + vacant.sum(dtype=np.int32), total)
        return state, number, done | ~busy, begun, finished + done.sum(dtype=np.int32), results

    height = 1 + sum(field.size // plan.lanes for field in no_state[:FINAL_FIELDS])
    empty, zero = jnp.zeros((plan.fits + plan.lanes, height)), np.int32(0)
    start = no_state, lane, np.ones(plan.lanes, bool), zero, zero, empty
    return jax.lax.while_loop(lambda carry: carry[4] < total, iterate, start)[-1]


def _running_count(flags: Traced) -> Traced:
    return jnp.cumsum(flags, dtype=np.int32)


def _first_reaching(counts: Traced, targets: Host) -> Traced:
    return jnp.searchsorted(counts, targets, method="compare_all" if len(targets) <= 64 else "scan")


def example_arguments(family: Family, terms: tuple[Term, ...], plan: Layout) -> tuple[Any, ...]:
    """This thread's buffers."""
    table = _workspace.array("fits", 2 * len(family.domains) + 2 * len(terms) + 4, plan.fits)
    columns = [
        [_workspace.array((index, column), plan.tiles, TILE) for column in range(term.columns + 1)]
        for index, term in enumerate(terms)
    ]
    return table, columns, np.zeros(4)


@compile_once
def program(family: Family, terms: tuple[Term, ...], plan: Layout) -> Executable:
    function = functools.partial(climb_page, family, terms, plan)
    return Executable(
        function, *example_arguments(family, terms, plan), skip=(SIMPLIFIER,) * plan.for_cpu
    )


def climb_all(
    family: Family, samples: Samples, start: Host, sample: Host, task: Task[Host], iterations: int
) -> list[Host]:
    """The first fields of each fit's final `State`."""
    plan, terms = layout(), samples.terms
    table, columns, _ = example_arguments(family, terms, plan)
    for tiles, targets in zip(samples.tiles, columns, strict=True):
        for source, target in zip((*tiles.columns, tiles.weights), targets, strict=True):
            target[: len(source)] = source
    firsts, lasts = (np.array([t.offsets[sample + end] for t in samples.tiles]) for end in (0, 1))
    own = task.sharpest, samples.weight[sample], samples.roughness[sample], np.arange(len(sample))
    rows = np.vstack([start, np.broadcast_to(task.free, start.shape), firsts, lasts - firsts, *own])
    shapes = [np.shape(field)[:-1] for field in initial(start)[:FINAL_FIELDS]]
    edges = np.cumsum([int(np.prod(shape)) for shape in shapes])
    finals = np.empty((edges[-1], len(sample)))
    for first in range(0, len(sample), plan.fits):
        used = min(plan.fits, len(sample) - first)
        table[:, :used] = rows[:, first : first + used]
        found = program(family, terms, plan)(
            table, columns, np.array([used, iterations, task.tolerance, task.limit.min()], float)
        )
        finals[:, first : first + used] = found.take(np.argsort(found[:used, 0]), 0).T[1:]
    return [
        part.reshape(*shape, len(sample))
        for part, shape in zip(np.split(finals, edges[:-1]), shapes, strict=True)
    ]
