"""Thousands of climbs in one compiled loop, in which a lane that finishes takes the next fit.

It takes the same steps over the same sums as the loop in `climbing`, with no host in between. The
price is an executable for each model and mix of terms, so a CPU uses it for large jobs only. An
accelerator always does, with wide blocks.
"""

import functools
import itertools
import threading
import weakref
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Host, Traced
from jaxlife._core.compiling import Executable, Workspace, compile_once
from jaxlife._core.runtime import is_wide
from jaxlife.distributions.families import Family
from jaxlife.estimation.coordinates import fixed_slots
from jaxlife.estimation.engine.evaluation import assemble
from jaxlife.estimation.engine.kernel import run_sums, taken, with_fixed
from jaxlife.estimation.engine.layouts import Layout, narrow_layout, wide_layout
from jaxlife.estimation.engine.newton import FINAL_FIELDS, Halt, State, Task, advance, initial
from jaxlife.estimation.engine.problem import Problem
from jaxlife.estimation.engine.resident import page_shapes
from jaxlife.estimation.engine.thresholds import ROUGH_NOISE
from jaxlife.estimation.engine.tiles import Tiles
from jaxlife.estimation.objectives.objective import Term
from jaxlife.numerics.fusion import SIMPLIFIER, one_loop

_workspace = Workspace()
_loaded = threading.local()


class _Fits(NamedTuple):
    """What a lane needs to know of its fit. These are the rows of one float array."""

    start: Traced
    free: Traced
    held: Traced  # the coordinates of the fixed slots
    first: Traced  # tile, for each term
    tiles: Traced
    sharpest: Traced
    weight: Traced
    roughness: Traced
    number: Traced

    @staticmethod
    def of(rows: Traced, size: int, fixed: int, terms: int) -> "_Fits":
        edges = np.cumsum([0, size, size, fixed, terms, terms]).tolist()
        return _Fits(*(rows[a:b] for a, b in itertools.pairwise(edges)), *rows[-4:])


def climb_page(
    family: Family,
    terms: tuple[Term, ...],
    plan: Layout,
    table: Traced,
    columns: Sequence[Sequence[Traced]],
    settings: Traced,
) -> Traced:
    """Each fit's number and final state, by row, in the order in which they finished."""
    domains = [domain for slot, domain in enumerate(family.domains) if slot not in plan.fixed]
    size, lane = len(domains), np.arange(plan.lanes, dtype=np.int32)
    total, iterations, tolerance = settings[0].astype(np.int32), settings[1], settings[2]
    score, is_rough = settings[4], settings[5] > 0
    limit = jnp.where(np.array([d.is_logarithmic for d in domains]), settings[3], jnp.inf)[:, None]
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
            len(plan.fixed),
            len(terms),
        )
        state = State(
            *(jnp.where(vacant, *pair) for pair in zip(initial(fits.start), state, strict=True))
        )

        def sums_in(dtype: type) -> Callable[[], list[Traced]]:
            trial = jnp.stack(with_fixed(state.trial, fits.held, plan.fixed)).astype(dtype)
            each = zip(columns, fits.first, fits.tiles, strict=True)
            return lambda: [
                run_sums(family, term, plan, trial, *own)
                for term, own in zip(terms, each, strict=True)
            ]

        if plan.with_float32:
            parts = jax.lax.cond(is_rough, sums_in(np.float32), sums_in(np.float64))
        else:
            parts = sums_in(np.float64)()
        found = assemble(parts, size, fits.weight, fits.roughness + is_rough * ROUGH_NOISE)
        state = advance(state, Task(fits.free, limit, fits.sharpest, tolerance, score), found)

        done = busy & ((state.halt != Halt.RUNNING) | (state.iterations >= iterations))
        rows = jnp.concatenate(
            [f.reshape(-1, plan.lanes) for f in (fits.number, *state[:FINAL_FIELDS])]
        )
        # The finished lanes go first. What follows them is overwritten by the next to finish.
        order = jnp.minimum(_first_reaching(_running_count(done), lane + 1), plan.lanes - 1)
        results = jax.lax.dynamic_update_slice_in_dim(
            results, taken(one_loop([rows.T])[0] if plan.for_cpu else rows.T, order), finished, 0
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
    """This thread's table of fits, and the shapes of the rest."""
    height = 2 * len(family.domains) - len(plan.fixed) + 2 * len(terms) + 4
    table = _workspace.array("fits", height, plan.fits)
    return table, page_shapes(terms, plan), np.zeros(6)


@compile_once
def program(family: Family, terms: tuple[Term, ...], plan: Layout) -> Executable:
    function = functools.partial(climb_page, family, terms, plan)
    return Executable(
        function, *example_arguments(family, terms, plan), skip=(SIMPLIFIER,) * plan.for_cpu
    )


def _in_buffers(index: int, tiles: Tiles, shape: tuple[int, int]) -> list[Host]:
    """In this thread's memory for that term, which a CPU's program reads in place."""
    sources = (*tiles.columns, tiles.weights)
    buffers = [_workspace.array((index, column), *shape) for column in range(len(sources))]
    # A search climbs many times on the same rows.
    loaded = vars(_loaded).setdefault("tiles", weakref.WeakValueDictionary())
    if loaded.get((index, shape)) is not tiles:
        for source, target in zip(sources, buffers, strict=True):
            target[: len(source)] = source[:, : shape[1]]
        loaded[index, shape] = tiles
    return buffers


def climb_all(
    problem: Problem,
    start: Host,
    held: Host,
    sample: Host,
    task: Task[Host],
    iterations: int,
    rough: bool = False,
) -> list[Host]:
    """The first fields of each fit's final `State`. `held` has the coordinates that it lacks."""
    family, samples = problem.spec.family, problem.samples
    kinds, terms = samples.tiles, samples.terms
    columns: Sequence[Sequence[Host | Traced]]
    if is_wide():
        plan = wide_layout(kinds, len(sample), max(int(tiles.counts.max()) for tiles in kinds))
        columns = [tiles.resident for tiles in kinds]
    else:
        plan = narrow_layout([tiles.width for tiles in kinds])
        columns = list(map(_in_buffers, range(len(kinds)), kinds, plan.pages))
    plan = plan._replace(with_float32=problem.starts_in_float32, fixed=fixed_slots(problem.spec))
    table = example_arguments(family, terms, plan)[0]
    firsts, lasts = (np.array([t.offsets[sample + end] for t in samples.tiles]) for end in (0, 1))
    own = task.sharpest, samples.weight[sample], samples.roughness[sample], np.arange(len(sample))
    rows = np.vstack(
        [start, np.broadcast_to(task.free, start.shape), held, firsts, lasts - firsts, *own]
    )
    shapes = [np.shape(field)[:-1] for field in initial(start)[:FINAL_FIELDS]]
    edges = np.cumsum([int(np.prod(shape)) for shape in shapes])
    finals = np.empty((len(sample), edges[-1]))
    for first in range(0, len(sample), plan.fits):
        used = min(plan.fits, len(sample) - first)
        table[:, :used] = rows[:, first : first + used]
        settings = [used, iterations, task.tolerance, task.limit.min(), task.score, rough]
        found = program(family, terms, plan)(table, columns, np.array(settings, float))[:used]
        finals[found[:, 0].astype(int)] = found[:, 1:]
    return [
        part.reshape(*shape, len(sample))
        for part, shape in zip(np.split(finals.T, edges[:-1]), shapes, strict=True)
    ]
