"""The seam between samples and estimates. Fits, batches, bootstraps and studies all call it."""

import dataclasses
import math
import threading
from collections.abc import Callable
from typing import Annotated, Any, TypeAlias, cast

import numpy as np

from jaxlife._core.arrays import Host, joined, replaced, select
from jaxlife._core.devices import Place, cpu_place, is_wide, place_for, running_on
from jaxlife._core.errors import warn
from jaxlife._core.runtime import in_chunks
from jaxlife._core.tally import compiled
from jaxlife.data.rows import Complete, Rows, Source
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.engine.climbing import climb_on
from jaxlife.estimation.engine.host_states import has_compiled_step
from jaxlife.estimation.engine.newton import Halt
from jaxlife.estimation.engine.pages import TILE, AnySamples, chunk_capacity, samples_on_host
from jaxlife.estimation.engine.problem import Problem
from jaxlife.estimation.engine.thresholds import POLISHED
from jaxlife.estimation.objectives.likelihood import LIKELIHOOD
from jaxlife.estimation.objectives.objective import Objective
from jaxlife.estimation.optima import Optima, optima_of, unsolved
from jaxlife.estimation.sandwich import with_sandwich
from jaxlife.estimation.search.first_stage import first_stage
from jaxlife.estimation.search.one_climb import in_one_climb, suits_one_climb
from jaxlife.estimation.search.rounds import SEARCHED_ROWS, from_starts, search, with_overflows
from jaxlife.estimation.search.selection import Candidates
from jaxlife.estimation.search.starts import has_shape, start_count
from jaxlife.estimation.verdicts.identifiability import redundancy, redundancy_in
from jaxlife.estimation.verdicts.verdict import Verdict
from jaxlife.estimation.whole_fits import WholeFits, whole_fits

# From this many climbs on, a job gets an executable of its own.
BULK = 2000
# One sample with so many times and covariates repays compiling too.
_LARGE_SAMPLE = 1_000_000
# So few samples can afford the exhaustive search, if their model could have several maxima.
_FEW_SAMPLES = 10
# So many covariates need about as much memory as all the rest of a row, or of a climb.
_LIGHT_COLUMNS = 8
# A search has many short rounds, each with a fixed cost, so its chunks hold more climbs.
_SEARCH_ROOM = 3
_POLISHING_STEPS = 20

#: Coordinates in the data's unit, one column for each sample; or None, to search.
Start: TypeAlias = Annotated[Host, "slots samples"] | None


@dataclasses.dataclass(frozen=True)
class Estimator:
    objective: Objective
    optimizer: Any = None  # from optax, in place of Newton's method
    exhaustive: bool = False  # every sample gets the whole search, however its first climbs agree
    # A tile's width affects rounding, so a job whose chunks could differ in it keeps them whole.
    narrows_tiles: bool = True

    def place(self, spec: Spec, device: Any, rows: float = 0, has_start: bool = True) -> Place:
        """Where to fit so many rows. Unasked, an accelerator gets only jobs of whole fits."""
        place = place_for(device, rows if rows and self._takes_one_climb(spec, has_start) else 0)
        if not place.is_wide or self.optimizer is None:
            return place
        if device is not None:
            warn(f"Optax runs on the CPU, so the device {device} was not used.")
        return cpu_place(place)

    def estimate(
        self,
        spec: Spec,
        source: AnySamples,
        start: Start,
        progress: Callable[[int], None] | None = None,
    ) -> Optima:
        """Of any number of samples, chunk by chunk on all cores or devices."""
        estimator = self._for_job(spec, source.samples)
        in_bulk = is_bulk(source.samples * estimator.climbs_per_sample(spec, start is None))
        lock, done = threading.Lock(), [0]

        def stage(spec: Spec, supply: AnySamples, start: Start) -> Optima:
            found = estimator.estimate_chunk(spec, supply, start, in_bulk)
            if progress:
                with lock:
                    done[0] += supply.samples
                    progress(done[0])
            return found

        with compiled(in_bulk):
            return estimator._in_chunks(stage, spec, source, start)

    def _in_chunks(
        self,
        stage: Callable[..., Optima],
        spec: Spec,
        supply: AnySamples,
        start: Start,
        *rest: bool,
    ) -> Optima:
        def work(first: int, last: int) -> Optima:
            part = None if start is None else start[:, first:last]
            return stage(spec, supply.span(first, last), part, *rest)

        most = chunk_size(self.rows_in(supply), self.climbs_per_sample(spec, start is None), spec)
        return joined(*in_chunks(supply.samples, most, work))

    def rows_in(self, supply: AnySamples) -> float:
        """How many rows a sample makes, on average. An objective may give each unit its own."""
        is_counted = self.objective.separates_ties and isinstance(supply, Rows)
        return (
            float(cast(Rows, supply).weight.sum() if is_counted else supply.size) / supply.samples
        )

    def estimate_chunk(
        self, spec: Spec, supply: AnySamples, start: Start, in_bulk: bool = False
    ) -> Optima:
        """Of at most `chunk_size` samples, on this thread.

        Each stage settles the samples that it can, and leaves the rest to one that takes more care.
        """
        if in_bulk and (whole := self.whole_fits(spec, supply, start)):
            optima = self.finish_fits(spec, supply, start, whole)
        else:
            optima = self._estimate_carefully(spec, samples_on_host(supply), start, in_bulk)
        return with_sandwich(spec, supply, optima)

    def whole_fits(self, spec: Spec, supply: AnySamples, start: Start) -> WholeFits | None:
        """One climb on each sample as it is, by the traced fit; None if that does not suit."""
        if not self._takes_one_climb(spec, start is not None):
            return None
        return whole_fits(spec, self.objective, supply, start, self.narrows_tiles)

    def finish_fits(self, spec: Spec, supply: AnySamples, start: Start, whole: WholeFits) -> Optima:
        """The regular maxima among these fits. Each other sample is climbed again, or searched."""
        if not (rest := np.flatnonzero(~whole.are_certain)).size:
            return whole.optima
        if start is not None:
            start = np.where(whole.fits.converged, whole.fits.theta, start)[:, rest]
        source = supply.chosen(rest)
        # Their long climbs and many evaluations would keep an accelerator waiting.
        with running_on(cpu_place(place_for())):
            found = self._in_chunks(self._estimate_carefully, spec, source, start, True)
        return replaced(whole.optima, rest, found)

    def _takes_one_climb(self, spec: Spec, has_start: bool) -> bool:
        return (has_start or self._has_one_maximum(spec)) and self._fits_whole(spec)

    def _has_one_maximum(self, spec: Spec) -> bool:
        is_plain = not has_shape(spec) and not spec.family.is_users_own
        return self._is_staged and self.objective == LIKELIHOOD and is_plain

    def _fits_whole(self, spec: Spec) -> bool:
        if self.optimizer is not None or not spec.order or not has_compiled_step(spec):
            return False
        return not redundancy(spec).held

    def _estimate_carefully(
        self, spec: Spec, source: Source, start: Start, in_bulk: bool
    ) -> Optima:
        if start is not None or not self._is_staged:
            return optima_of(*self.explore(spec, source, start, in_bulk))
        problem, found = self._first_stage(spec, source, in_bulk)
        if len(found.best) == source.samples:
            return optima_of(problem, found)
        settled = found.climbs.sample[found.best]
        optima = unsolved(spec, source.samples, Verdict.UNFINISHED)
        optima = replaced(optima, settled, optima_of(problem, found))
        rest = np.setdiff1d(np.arange(source.samples), settled)
        most = chunk_size(self.rows_in(source), start_count(spec, exhaustive=True), spec)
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

    def _prepared(self, spec: Spec, source: Source, in_bulk: bool) -> tuple[Problem, Host]:
        """Also the coordinates that move."""
        in_bulk &= self.optimizer is None and has_compiled_step(spec)
        problem = Problem.of(spec, source, self.objective, None, in_bulk, self.narrows_tiles)
        return problem, redundancy_in(problem).free(spec)

    def _first_stage(self, spec: Spec, source: Source, in_bulk: bool) -> tuple[Problem, Candidates]:
        if isinstance(source, Complete) and source.size <= SEARCHED_ROWS * source.samples:
            source = source.in_order()
        else:
            source = source.rows().merged()
        problem, free = self._prepared(spec, source, in_bulk)
        return problem, first_stage(problem, source, free)

    def explore(
        self, spec: Spec, source: Source, start: Start, in_bulk: bool = False
    ) -> tuple[Problem, Candidates]:
        """Every climb from the start, or of the exhaustive search."""
        if start is None:
            source = source.rows().merged()
        problem, free = self._prepared(spec, source, in_bulk)
        if start is not None:
            start = problem.standardised(start, np.arange(source.samples))
        if self.optimizer is not None:
            # Importing optax takes as long as importing JAX.
            from jaxlife.estimation.search.optimizers import climb_with

            return problem, climb_with(self.optimizer, problem, start, free)
        if start is None:
            found = search(problem, source, free)
        else:
            # A likelihood that comes this far in bulk has had its rough climb.
            has_climbed = self.objective == LIKELIHOOD and self._fits_whole(spec)
            found = from_starts(problem, start, free, in_bulk and not has_climbed)
        return problem, with_overflows(problem, found, free)

    def explore_one(self, spec: Spec, rows: Rows, start: Start) -> tuple[Problem, Candidates]:
        """A batch stops 1e-4 standard errors short of a maximum. This takes the last step."""
        with compiled(rows.size * (1 + len(spec.slots) - len(spec.base.slots)) >= _LARGE_SAMPLE):
            return self._explore_one(spec, rows, start)

    def _explore_one(self, spec: Spec, rows: Rows, start: Start) -> tuple[Problem, Candidates]:
        found = None
        if start is None and self._has_one_maximum(spec) and suits_one_climb(spec, rows):
            problem, free = self._prepared(spec, rows := rows.merged(), in_bulk=False)
            if spec.order and not redundancy_in(problem).held:
                found = in_one_climb(problem, rows, free)
            if found:
                return problem, found
        if start is None and self._for_job(spec, 1)._is_staged:
            problem, found = self._first_stage(spec, rows, in_bulk=False)
        if found is None or not found.best.size:
            problem, found = self.explore(spec, rows if start is None else rows.merged(), start)
        if found.verdicts[found.best[0]] != Verdict.REGULAR:
            return problem, found
        free, best = redundancy_in(problem).free(spec), select(found.climbs, found.best)
        polished = climb_on(problem, best, np.zeros(1, int), free, _POLISHING_STEPS, POLISHED)
        if polished.halt[0] != Halt.CONVERGED:
            return problem, found
        return problem, found._replace(climbs=replaced(found.climbs, found.best, polished))


MAXIMUM_LIKELIHOOD = Estimator(LIKELIHOOD)


def is_bulk(climbs: int) -> bool:
    """Whether a job runs in the traced fit. That is all that an accelerator runs."""
    return climbs >= BULK or is_wide()


def chunk_size(rows: float, climbs: int = 1, spec: Spec | None = None) -> int:
    """How many samples to fit at once, with so many rows and climbs each."""
    fits, room = chunk_capacity()
    if spec and (columns := len(spec.slots) - len(spec.base.slots)):
        fits //= 1 + columns**2 // _LIGHT_COLUMNS**2
        room //= 1 + columns // _LIGHT_COLUMNS
    return max(
        1, min(room // (math.ceil(rows / TILE) * TILE), fits * min(climbs, _SEARCH_ROOM) // climbs)
    )
