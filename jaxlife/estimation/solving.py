"""From samples to a solution: by one climb each or by the search, chunk by chunk on all cores."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np

from jaxlife._compiling import compile_together
from jaxlife._runtime import Array, is_wide, quiet, thread_map, worker_count
from jaxlife.distributions.model import Model
from jaxlife.estimation import bulk, kernel, ledger
from jaxlife.estimation.climbing import climb, joined, select
from jaxlife.estimation.endings import Ending, classify
from jaxlife.estimation.identifiability import redundancy_in
from jaxlife.estimation.newton import FAR_LIMIT, Stop
from jaxlife.estimation.problem import Problem
from jaxlife.estimation.rows import Rows
from jaxlife.estimation.samples import Samples
from jaxlife.estimation.search import Findings, search
from jaxlife.estimation.solution import Solution, solution_at
from jaxlife.estimation.starts import start_count
from jaxlife.estimation.terms import Term, density
from jaxlife.estimation.tiles import TILE

T = TypeVar("T")
# From this many climbs on, a job gets an executable of its own.
_BULK = 2500


@dataclasses.dataclass(frozen=True)
class Complete:
    """Complete samples of one size, which need none of the bookkeeping of `Rows`."""

    values: Array  # (samples, n)
    are_logs: bool = False

    @property
    def samples(self) -> int:
        return len(self.values)

    def span(self, first: int, last: int) -> "Complete":
        return Complete(self.values[first:last], self.are_logs)


Source: TypeAlias = Complete | Rows


def as_rows(source: Source) -> Rows:
    if isinstance(source, Rows):
        return source
    with quiet():
        times = np.exp(source.values) if source.are_logs else source.values
    return Rows.rectangular(times, times)


def _samples(source: Source, standardise: bool) -> Samples:
    if isinstance(source, Rows):
        return Samples.of(source, standardise)
    return Samples.complete(source.values, source.are_logs, standardise)


def compilations(model: Model, kinds: Sequence[Term], in_bulk: bool) -> list[tuple[Any, ...]]:
    """What fitting needs, slowest first: each is a function and its arguments."""
    kernels = [(kernel.page_program, model._family, term) for term in dict.fromkeys(kinds)]
    if kinds and (in_bulk or is_wide()):
        return [(bulk.program, model._family, tuple(kinds), bulk.layout()), kernels[0]]
    return [(ledger.step_program, ledger.padded_size(len(model._slots))), *kernels]


def findings(
    model: Model, source: Source, start: Array, optimizer: Any = None, in_bulk: bool = False
) -> tuple[Problem, Findings]:
    """`start` is None, or coordinates in the data's unit, (slots, samples)."""
    if start is None:
        source = as_rows(source).merged()
    problem = Problem(model, _samples(source, model.has_scale), in_bulk)
    kinds = [tiles.term for tiles in problem.samples.tiles]
    compile_together(compilations(model, kinds, in_bulk and bulk.suits(problem.samples)))
    free, sample = redundancy_in(problem).free(model), np.arange(source.samples)
    if start is not None:
        start = problem.standardised(start, sample)
    if optimizer is not None:
        from jaxlife.estimation.optimizers import climb_with

        return problem, climb_with(optimizer, problem, start, free)
    if start is None:
        assert isinstance(source, Rows)
        return problem, _with_overflows(problem, search(problem, source, free), free)
    ends = climb(problem, start, sample, free)
    return problem, _with_overflows(
        problem, Findings(ends, classify(problem, ends, free), sample), free
    )


def _with_overflows(problem: Problem, found: Findings, free: Array) -> Findings:
    """A winner that ran out of floats is on no boundary, if there is a maximum further on."""
    cramped = (found.ends.stop[found.best] == Stop.LIMIT) & (
        found.endings[found.best] != Ending.SPIKE
    )
    if cramped.any():
        ends = select(found.ends, index := found.best[cramped])
        onward = climb(problem, ends.theta, ends.sample, free, limit=FAR_LIMIT)
        # With this much still to gain, what was reached is no limit.
        far_short = onward.value > ends.value + 0.05 * problem.samples.weight[ends.sample]
        has_failures = problem.samples.exact_weight[ends.sample] > 0
        found.endings[index[far_short & has_failures]] = Ending.UNFINISHED
        # So far out, rounding error can make a maximum pass for flat.
        arrived = np.isin(onward.stop, (Stop.CONVERGED, Stop.FLAT))
        found.endings[index[arrived & (onward.value > ends.value + 0.01)]] = Ending.OVERFLOW
    return found


def solve_chunk(
    model: Model, source: Source, start: Array, optimizer: Any = None, in_bulk: bool = False
) -> Solution:
    return solution_at(*findings(model, source, start, optimizer, in_bulk))


def _climbs(model: Model, searching: bool) -> int:
    return start_count(len(model._order)) if searching else 1


def chunk_size(model: Model, rows: float, searching: bool) -> int:
    """How many samples to fit at once: as many as one compiled call can hold."""
    plan = bulk.layout()
    by_rows = plan.tiles // (math.ceil(rows / TILE) + 1)
    return max(1, min(by_rows, plan.fits // _climbs(model, searching)))


def in_chunks(count: int, most: int, work: Callable[[int, int], T]) -> list[T]:
    """work(first, last) over `count` items, in equal chunks that keep every core busy."""
    chunks = -(-count // most)
    if count * 8 > most:
        chunks = min(count, -(-chunks // worker_count()) * worker_count())
    edges = [count * i // chunks for i in range(chunks + 1)]
    return thread_map(
        lambda i: work(edges[i], edges[i + 1]), range(chunks), spread_over_devices=True
    )


def solve(model: Model, source: Source, start: Array, optimizer: Any = None) -> Solution:
    in_bulk = optimizer is None and source.samples * _climbs(model, start is None) >= _BULK

    def work(first: int, last: int) -> Solution:
        part = None if start is None else start[:, first:last]
        return solve_chunk(model, source.span(first, last), part, optimizer, in_bulk)

    rows = source.values.size if isinstance(source, Complete) else len(source.sample)
    if isinstance(source, Complete) and rows <= source.samples * bulk.layout().longest * TILE:
        compile_together(compilations(model, [density], in_bulk))
    most = chunk_size(model, rows / source.samples, start is None)
    return joined(*in_chunks(source.samples, most, work))
