"""The seam between samples and estimates. Fits, batches, bootstraps and studies all call it."""

import dataclasses
import math
from typing import Annotated, Any, TypeAlias

import numpy as np

from jaxlife._core.arrays import Host, joined, replaced, select
from jaxlife._core.compiling import compile_together
from jaxlife._core.runtime import in_chunks
from jaxlife.data.rows import Complete, Rows, Source
from jaxlife.distributions.combinators.regression import Regression
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.engine.climbing import climb_on, compilations, is_in_one_loop
from jaxlife.estimation.engine.layouts import LONGEST_ON_CPU, capacity
from jaxlife.estimation.engine.newton import Halt
from jaxlife.estimation.engine.problem import Problem
from jaxlife.estimation.engine.tiles import TILE
from jaxlife.estimation.objectives.likelihood import LIKELIHOOD
from jaxlife.estimation.objectives.objective import Objective
from jaxlife.estimation.optima import Optima, optima_of, unsolved
from jaxlife.estimation.search.first_stage import first_stage
from jaxlife.estimation.search.rounds import SEARCHED_ROWS, from_starts, search, with_overflows
from jaxlife.estimation.search.selection import Candidates
from jaxlife.estimation.search.starts import has_shape, start_count
from jaxlife.estimation.verdicts.identifiability import redundancy_in
from jaxlife.estimation.verdicts.verdict import Verdict

# From this many climbs on, a job gets an executable of its own.
_BULK = 2500
# So few samples can afford the exhaustive search, if their model could have several maxima.
_FEW_SAMPLES = 10
# So many covariates need about as much memory as all the rest of a row, or of a climb.
_LIGHT_COLUMNS = 8
# One fit can afford to go on until its gain is rounding error.
_POLISHING_STEPS, _POLISHED = 20, 1e-16

#: Coordinates in the data's unit, one column for each sample; or None, to search.
Start: TypeAlias = Annotated[Host, "slots samples"] | None


@dataclasses.dataclass(frozen=True)
class Estimator:
    objective: Objective
    optimizer: Any = None  # from optax, in place of Newton's method
    exhaustive: bool = False  # every sample gets the whole search, however its first climbs agree
    # A tile's width affects rounding, so a job whose chunks could differ in it keeps them whole.
    narrows_tiles: bool = True

    def estimate(self, spec: Spec, source: Source, start: Start) -> Optima:
        """Of any number of samples, chunk by chunk on all cores."""
        estimator = self._for_job(spec, source.samples)
        climbs = estimator.climbs_per_sample(spec, start is None)
        in_bulk = self.optimizer is None and source.samples * climbs >= _BULK

        def work(first: int, last: int) -> Optima:
            part = None if start is None else start[:, first:last]
            return estimator.estimate_chunk(spec, source.span(first, last), part, in_bulk)

        rows, term = source.size / source.samples, self.objective.complete_term
        if isinstance(source, Complete) and term and rows <= LONGEST_ON_CPU * TILE:
            rough = starts_in_float32(spec, True, start is None)
            compile_together(compilations(spec, [term], [TILE] if in_bulk else None, rough))
        return joined(*in_chunks(source.samples, chunk_size(rows, climbs, spec), work))

    def estimate_chunk(
        self, spec: Spec, source: Source, start: Start, in_bulk: bool = False
    ) -> Optima:
        """Of at most `chunk_size` samples, on this thread."""
        if start is not None or not self._is_staged:
            return optima_of(*self.explore(spec, source, start, in_bulk))
        problem, found = self._first_stage(spec, source, in_bulk)
        if len(found.best) == source.samples:
            return optima_of(problem, found)
        settled = found.climbs.sample[found.best]
        optima = unsolved(spec, source.samples, Verdict.UNFINISHED)
        optima = replaced(optima, settled, optima_of(problem, found))
        rest = np.setdiff1d(np.arange(source.samples), settled)
        most = chunk_size(source.size / source.samples, start_count(spec, exhaustive=True), spec)
        parts = (
            optima_of(*self.explore(spec, source.chosen(part), None, in_bulk))
            for part in np.array_split(rest, -(-len(rest) // most))
        )
        return replaced(optima, rest, joined(*parts))

    def climbs_per_sample(self, spec: Spec, searching: bool) -> int:
        """In the first batch of climbs."""
        return start_count(spec, not self._is_staged) if searching else 1

    @property
    def _is_staged(self) -> bool:
        return not self.exhaustive and self.optimizer is None

    def _for_job(self, spec: Spec, samples: int) -> "Estimator":
        is_small = samples <= _FEW_SAMPLES and has_shape(spec)
        return dataclasses.replace(self, exhaustive=True) if is_small else self

    def _prepared(
        self, spec: Spec, source: Source, in_bulk: bool, searching: bool
    ) -> tuple[Problem, Host]:
        """Also the coordinates that move."""
        in_bulk &= not isinstance(spec.family, Regression)
        problem = Problem.of(spec, source, self.objective, in_bulk=in_bulk)
        is_complete = isinstance(source, Complete) and self.objective == LIKELIHOOD
        rough = in_bulk and starts_in_float32(spec, is_complete, searching)
        problem = dataclasses.replace(problem, starts_in_float32=rough)
        if in_bulk and self.narrows_tiles:
            problem = problem.narrowed()
        widths = [t.width for t in problem.samples.tiles] if is_in_one_loop(problem) else None
        compile_together(compilations(spec, problem.samples.terms, widths, rough))
        return problem, redundancy_in(problem).free(spec)

    def _first_stage(self, spec: Spec, source: Source, in_bulk: bool) -> tuple[Problem, Candidates]:
        if isinstance(source, Complete) and source.size <= SEARCHED_ROWS * source.samples:
            source = source.in_order()
        else:
            source = source.rows().merged()
        problem, free = self._prepared(spec, source, in_bulk, searching=True)
        return problem, first_stage(problem, source, free)

    def explore(
        self, spec: Spec, source: Source, start: Start, in_bulk: bool = False
    ) -> tuple[Problem, Candidates]:
        """Every climb from the start, or of the exhaustive search."""
        if start is None:
            source = source.rows().merged()
        problem, free = self._prepared(spec, source, in_bulk, searching=start is None)
        if start is not None:
            start = problem.standardised(start, np.arange(source.samples))
        if self.optimizer is not None:
            # Importing optax takes as long as importing JAX.
            from jaxlife.estimation.search.optimizers import climb_with

            return problem, climb_with(self.optimizer, problem, start, free)
        if start is None:
            found = search(problem, source, free)
        else:
            found = from_starts(problem, start, free)
        return problem, with_overflows(problem, found, free)

    def explore_one(self, spec: Spec, rows: Rows, start: Start) -> tuple[Problem, Candidates]:
        """A batch stops 1e-4 standard errors short of a maximum. This takes the last step."""
        found = None
        if start is None and self._for_job(spec, 1)._is_staged:
            problem, found = self._first_stage(spec, rows, in_bulk=False)
        if found is None or not found.best.size:
            problem, found = self.explore(spec, rows if start is None else rows.merged(), start)
        if found.verdicts[found.best[0]] != Verdict.REGULAR:
            return problem, found
        free, best = redundancy_in(problem).free(spec), select(found.climbs, found.best)
        polished = climb_on(problem, best, np.zeros(1, int), free, _POLISHING_STEPS, _POLISHED)
        if polished.halt[0] != Halt.CONVERGED:
            return problem, found
        return problem, found._replace(climbs=replaced(found.climbs, found.best, polished))


MAXIMUM_LIKELIHOOD = Estimator(LIKELIHOOD)


def starts_in_float32(spec: Spec, is_complete: bool, searching: bool) -> bool:
    """Whether a large job repays a second kernel.

    With two parameters the steps cost more than the sums, and with censoring the compiling does.
    A search's starts lie too far from the data for float32, and so may the end of a support.
    """
    is_costly = len(spec.order) > 2 and is_complete
    return is_costly and not searching and not spec.family.has_edges


def chunk_size(rows: float, climbs: int = 1, spec: Spec | None = None) -> int:
    """How many samples to fit at once, with so many rows and climbs each."""
    fits, tiles = capacity()
    if spec and (columns := len(spec.slots) - len(spec.base.slots)):
        fits, tiles = (
            fits // (1 + columns**2 // _LIGHT_COLUMNS**2),
            tiles // (1 + columns // _LIGHT_COLUMNS),
        )
    return max(1, min(tiles // (math.ceil(rows / TILE) + 1), fits // climbs))
