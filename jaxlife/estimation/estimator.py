"""The seam between samples and estimates. Fits, batches, bootstraps and studies all call it."""

import dataclasses
import math
from typing import Annotated, Any, TypeAlias

import numpy as np

from jaxlife._core.arrays import Host, joined, replaced, select
from jaxlife._core.devices import Place, cpu_place, is_wide, place_for, running_on
from jaxlife._core.errors import warn
from jaxlife._core.runtime import in_chunks
from jaxlife._core.tally import compiled
from jaxlife.data.rows import Complete, Rows, Source
from jaxlife.distributions.combinators.regression import Regression
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.engine.climbing import climb_on, has_compiled_step
from jaxlife.estimation.engine.newton import Halt
from jaxlife.estimation.engine.pages import AnySamples, chunk_capacity, samples_on_host
from jaxlife.estimation.engine.problem import Problem
from jaxlife.estimation.engine.thresholds import POLISHED
from jaxlife.estimation.engine.tiles import TILE
from jaxlife.estimation.engine.traced import Fits
from jaxlife.estimation.objectives.likelihood import LIKELIHOOD
from jaxlife.estimation.objectives.objective import Objective
from jaxlife.estimation.optima import Optima, certified_optima, optima_of, unsolved
from jaxlife.estimation.search.first_stage import first_stage
from jaxlife.estimation.search.one_climb import in_one_climb, suits_one_climb
from jaxlife.estimation.search.rounds import SEARCHED_ROWS, from_starts, search, with_overflows
from jaxlife.estimation.search.selection import Candidates
from jaxlife.estimation.search.starts import has_shape, start_count
from jaxlife.estimation.verdicts.identifiability import redundancy, redundancy_in
from jaxlife.estimation.verdicts.thresholds import FLOAT_RANGE, MODEST, REMOTE
from jaxlife.estimation.verdicts.verdict import Verdict
from jaxlife.estimation.whole_fits import whole_fits

# From this many climbs on, a job gets an executable of its own.
BULK = 2000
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
        if not place.is_wide or (
            self.optimizer is None and not isinstance(spec.family, Regression)
        ):
            return place
        if device is not None:
            warn(f"Regressions and optax run on the CPU, so the device {device} was not used.")
        return cpu_place(place)

    def estimate(self, spec: Spec, source: AnySamples, start: Start) -> Optima:
        """Of any number of samples, chunk by chunk on all cores or devices."""
        estimator = self._for_job(spec, source.samples)
        climbs = estimator.climbs_per_sample(spec, start is None)
        in_bulk = is_bulk(source.samples * climbs)

        def work(first: int, last: int) -> Optima:
            part = None if start is None else start[:, first:last]
            return estimator.estimate_chunk(spec, source.span(first, last), part, in_bulk)

        most = chunk_size(source.size / source.samples, climbs, spec)
        with compiled(in_bulk):
            return joined(*in_chunks(source.samples, most, work))

    def estimate_chunk(
        self, spec: Spec, supply: AnySamples, start: Start, in_bulk: bool = False
    ) -> Optima:
        """Of at most `chunk_size` samples, on this thread.

        Each stage settles the samples that it can, and leaves the rest to one that takes more care.
        """
        if in_bulk and (fits := self.whole_fits(spec, supply, start)):
            return self.finish_fits(spec, supply, start, fits)
        return self._estimate_carefully(spec, samples_on_host(supply), start, in_bulk)

    def whole_fits(self, spec: Spec, supply: AnySamples, start: Start) -> Fits[Host] | None:
        """One climb on each sample as it is, by the traced fit; None if that does not suit."""
        if not self._takes_one_climb(spec, start is not None):
            return None
        return whole_fits(spec, supply, start, self.narrows_tiles)

    def finish_fits(self, spec: Spec, supply: AnySamples, start: Start, fits: Fits[Host]) -> Optima:
        """The regular maxima among `fits`. Each other sample is climbed again, or searched."""
        # Far from the usual values, a maximum must be confirmed, and must fit in floats.
        is_modest = fits.distance <= np.where(fits.is_corroborated, REMOTE, MODEST)
        is_modest &= (np.abs(fits.theta) < FLOAT_RANGE).all(0)
        optima, rest = certified_optima(spec, fits), np.flatnonzero(~(fits.converged & is_modest))
        if not rest.size:
            return optima
        if start is not None:
            start = np.where(fits.converged[rest], fits.theta[:, rest], start[:, rest])
        source = supply.chosen(rest)

        def work(first: int, last: int) -> Optima:
            part = None if start is None else start[:, first:last]
            return self._estimate_carefully(spec, source.span(first, last), part, in_bulk=True)

        # Their long climbs and many evaluations would keep an accelerator waiting.
        with running_on(cpu_place(place_for())):
            climbs = self.climbs_per_sample(spec, start is None)
            most = chunk_size(source.size / source.samples, climbs, spec)
            return replaced(optima, rest, joined(*in_chunks(len(rest), most, work)))

    def _takes_one_climb(self, spec: Spec, has_start: bool) -> bool:
        has_one_maximum = self._is_staged and not has_shape(spec) and not spec.family.is_users_own
        return (has_start or has_one_maximum) and self._fits_whole(spec)

    def _fits_whole(self, spec: Spec) -> bool:
        if self.objective != LIKELIHOOD or self.optimizer is not None or not spec.order:
            return False
        return has_compiled_step(spec) and not redundancy(spec).held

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

    def _prepared(self, spec: Spec, source: Source, in_bulk: bool) -> tuple[Problem, Host]:
        """Also the coordinates that move."""
        in_bulk &= self.optimizer is None and has_compiled_step(spec)
        problem = Problem.of(spec, source, self.objective, in_bulk=in_bulk)
        problem = dataclasses.replace(problem, may_narrow=self.narrows_tiles)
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
            found = from_starts(problem, start, free, in_bulk and not self._fits_whole(spec))
        return problem, with_overflows(problem, found, free)

    def explore_one(self, spec: Spec, rows: Rows, start: Start) -> tuple[Problem, Candidates]:
        """A batch stops 1e-4 standard errors short of a maximum. This takes the last step."""
        found = None
        if start is None and self._takes_one_climb(spec, False) and suits_one_climb(spec, rows):
            problem, free = self._prepared(spec, rows.merged(), in_bulk=False)
            if found := in_one_climb(problem, free):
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
