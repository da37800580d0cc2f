"""The seam between samples and estimates. Fits, batches, bootstraps and studies all call it."""

import dataclasses
import math
from typing import Annotated, Any, TypeAlias

import numpy as np

from jaxlife._core.arrays import Host, joined, replaced, select
from jaxlife._core.compiling import compile_together
from jaxlife._core.runtime import in_chunks
from jaxlife.data.rows import Complete, Rows, Source
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.engine import compiled_loop
from jaxlife.estimation.engine.climbing import climb_on, compilations
from jaxlife.estimation.engine.newton import Halt
from jaxlife.estimation.engine.problem import Problem
from jaxlife.estimation.engine.tiles import TILE
from jaxlife.estimation.objectives.likelihood import LIKELIHOOD
from jaxlife.estimation.objectives.objective import Objective
from jaxlife.estimation.optima import Optima, optima_of
from jaxlife.estimation.search.rounds import from_starts, search, with_overflows
from jaxlife.estimation.search.selection import Candidates
from jaxlife.estimation.search.starts import start_count
from jaxlife.estimation.verdicts.identifiability import redundancy_in
from jaxlife.estimation.verdicts.verdict import Verdict

# From this many climbs on, a job gets an executable of its own.
_BULK = 2500
# One fit can afford to go on until its gain is rounding error.
_POLISHING_STEPS, _POLISHED = 20, 1e-16

#: Coordinates in the data's unit, one column for each sample; or None, to search.
Start: TypeAlias = Annotated[Host, "slots samples"] | None


@dataclasses.dataclass(frozen=True)
class Estimator:
    objective: Objective
    optimizer: Any = None  # from optax, in place of Newton's method

    def estimate(self, spec: Spec, source: Source, start: Start) -> Optima:
        """Of any number of samples, chunk by chunk on all cores."""
        climbs = source.samples * _climbs(spec, start is None)
        in_bulk = self.optimizer is None and climbs >= _BULK

        def work(first: int, last: int) -> Optima:
            part = None if start is None else start[:, first:last]
            return self.estimate_chunk(spec, source.span(first, last), part, in_bulk)

        rows, term = source.size / source.samples, self.objective.complete_term
        if isinstance(source, Complete) and term and rows <= compiled_loop.layout().longest * TILE:
            compile_together(compilations(spec, [term], in_bulk))
        return joined(*in_chunks(source.samples, chunk_size(spec, rows, start is None), work))

    def estimate_chunk(
        self, spec: Spec, source: Source, start: Start, in_bulk: bool = False
    ) -> Optima:
        """Of at most `chunk_size` samples, on this thread."""
        return optima_of(*self.explore(spec, source, start, in_bulk))

    def explore(
        self, spec: Spec, source: Source, start: Start, in_bulk: bool = False
    ) -> tuple[Problem, Candidates]:
        """Every climb, for those who would say more than the estimates do."""
        if start is None:
            source = source.rows().merged()
        problem = Problem.of(spec, source, self.objective, in_bulk=in_bulk)
        in_one_loop = in_bulk and compiled_loop.suits(problem.samples)
        compile_together(compilations(spec, problem.samples.terms, in_one_loop))
        free, sample = redundancy_in(problem).free(spec), np.arange(source.samples)
        if start is not None:
            start = problem.standardised(start, sample)
        if self.optimizer is not None:
            # Importing optax takes as long as importing JAX.
            from jaxlife.estimation.search.optimizers import climb_with

            return problem, climb_with(self.optimizer, problem, start, free)
        if start is None:
            found = search(problem, source.rows(), free)
        else:
            found = from_starts(problem, start, free)
        return problem, with_overflows(problem, found, free)

    def explore_one(self, spec: Spec, rows: Rows, start: Start) -> tuple[Problem, Candidates]:
        """A batch stops 1e-4 standard errors short of a maximum. This takes the last step."""
        problem, found = self.explore(spec, rows.merged(), start)
        if found.verdicts[found.best[0]] != Verdict.REGULAR:
            return problem, found
        free, best = redundancy_in(problem).free(spec), select(found.climbs, found.best)
        polished = climb_on(problem, best, np.zeros(1, int), free, _POLISHING_STEPS, _POLISHED)
        if polished.halt[0] != Halt.CONVERGED:
            return problem, found
        return problem, found._replace(climbs=replaced(found.climbs, found.best, polished))


MAXIMUM_LIKELIHOOD = Estimator(LIKELIHOOD)


def _climbs(spec: Spec, searching: bool) -> int:
    return start_count(len(spec.order)) if searching else 1


def chunk_size(spec: Spec, rows: float, searching: bool) -> int:
    """How many samples to fit at once: as many as one compiled call can hold."""
    plan = compiled_loop.layout()
    by_rows = plan.tiles // (math.ceil(rows / TILE) + 1)
    return max(1, min(by_rows, plan.fits // _climbs(spec, searching)))
