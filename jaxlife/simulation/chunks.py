"""One piece of a study: draw some replicates, fit them, and keep only the figures."""

import dataclasses
import functools
from typing import Annotated, Any, NamedTuple

import numpy as np

from jaxlife._core.arrays import Host, joined, quiet, select
from jaxlife._core.devices import Place, cpu_place, place_for, run_chunk, running_on
from jaxlife._core.errors import silenced
from jaxlife._core.tally import compiled
from jaxlife.data.rows import Source
from jaxlife.distributions.sampling import derived_key
from jaxlife.estimation.coordinates import coordinates
from jaxlife.estimation.engine.pages import AnySamples, samples_on_host
from jaxlife.estimation.engine.problem import Problem
from jaxlife.estimation.estimator import MAXIMUM_LIKELIHOOD, Estimator, chunk_size
from jaxlife.estimation.objectives.methods import METHODS
from jaxlife.estimation.optima import Optima, as_reported
from jaxlife.estimation.verdicts.verdict import Verdict
from jaxlife.inference.analysis import Analysis, one_of_many
from jaxlife.inference.bayes.batch import posterior_summaries
from jaxlife.inference.bayes.priors import Priors
from jaxlife.inference.limits import delta
from jaxlife.inference.limits.functions import Function
from jaxlife.inference.limits.intervals import wald_limits
from jaxlife.inference.limits.likelihood import likelihood_limits
from jaxlife.inference.limits.profiles import Region, profile_intervals
from jaxlife.simulation.design import Design
from jaxlife.simulation.methods import BAYES

# Censoring takes the first key that is derived from a sample's.
_OF_POSTERIORS = 2


class Chunk(NamedTuple):
    run: int  # its place in `Design.runs`
    first: int
    last: int


class Replicates(NamedTuple):
    """What a study keeps of each fit."""

    estimate: Annotated[Host, "quantities replicates"]
    se: Annotated[Host, "quantities replicates"]
    lower: Annotated[Host, "quantities replicates"]
    upper: Annotated[Host, "quantities replicates"]
    loglik: Annotated[Host, "replicates"]
    verdict: Annotated[Host, "replicates"]

    @staticmethod
    def empty(quantities: int, replicates: int) -> "Replicates":
        estimate, se, lower, upper = (np.empty((quantities, replicates)) for _ in range(4))
        return Replicates(
            estimate, se, lower, upper, np.empty(replicates), np.empty(replicates, np.int8)
        )


class Finished(NamedTuple):
    """A chunk's results, and the kind of device that fitted it; None in an older checkpoint."""

    chunk: Chunk
    replicates: Replicates
    device: str | None


@dataclasses.dataclass(frozen=True)
class Plan:
    """All that a worker needs to run any chunk."""

    design: Design
    functions: dict[str, Function]  # of all the fitted model's parameters
    starts: list[list[float]]  # for each run
    estimator: Estimator = MAXIMUM_LIKELIHOOD
    priors: Priors = dataclasses.field(default_factory=dict)
    device: Any = None

    def place(self) -> Place:
        """On this machine. Unasked, an accelerator gets no study that is mostly the host's work."""
        design = self.design
        is_plain = design.fitted_by == ["mle"] and design.interval != "profile"
        is_plain &= not design.derived and not design.has_window
        rows = is_plain * design.replicates * sum(size for _, size in design.cells)
        return self.estimator.place(design.fit_model, self.device, rows, design.start == "truth")

    def chunk_sizes(self, place: Place) -> list[int]:
        """For each run, the most replicates that the place should fit at once."""
        model = self.design.fit_model
        climbs = self.estimator.climbs_per_sample(model, self.design.start != "truth")
        with running_on(place):
            return [chunk_size(run.size, climbs, model) for run in self.design.runs]

    def run(self, chunk: Chunk) -> Finished:
        place = place_for()
        place = cpu_place(place) if self.design.runs[chunk.run].method == BAYES else place
        with running_on(place), compiled():
            parts = run_chunk(functools.partial(self._replicates, chunk.run), *chunk[1:])
        return Finished(chunk, joined(*parts), place.name)

    def _replicates(self, run: int, first: int, last: int) -> Replicates:
        truth, size, method = self.design.runs[run]
        numbers = np.arange(first, last)
        source = self.design.draw(truth, size, numbers)
        if method == BAYES:
            key = derived_key(self.design.key(truth, size), _OF_POSTERIORS)
            return self._posteriors(samples_on_host(source), key, numbers)
        estimator = dataclasses.replace(self.estimator, objective=METHODS[method])
        return dataclasses.replace(self, estimator=estimator)._fitted(source, run)

    def _posteriors(self, source: Source, key: Host, streams: Host) -> Replicates:
        design = self.design
        asked = design.confidence, self.functions, design.draws
        found = posterior_summaries(design.fit_model, source, self.priors, key, streams, *asked)
        verdict = np.where(found.is_sound, Verdict.REGULAR, Verdict.UNFINISHED).astype(np.int8)
        loglik = np.full(source.samples, np.nan)
        return Replicates(found.estimate, found.sd, found.lower, found.upper, loglik, verdict)

    def _fitted(self, source: AnySamples, run: int) -> Replicates:
        design, model, start = self.design, self.design.fit_model, None
        if design.start == "truth":
            point = model.at_centre(coordinates(model, self.starts[run], 1))
            start = np.broadcast_to(point, (len(point), source.samples))
        optima = self.estimator.estimate_chunk(model, source, start, in_bulk=True)
        shown = as_reported(model, optima)
        estimates = np.where(shown.tangled[list(model.order)], np.nan, shown.estimates(model))
        is_profile = design.interval == "profile"
        limits = wald_limits(
            model, shown, design.confidence, "log" if is_profile else design.interval
        )
        parts = [(estimates, shown.standard_errors(model), *limits)]
        parts += [self._derived(function, source, optima) for function in self.functions.values()]
        estimate, se, lower, upper = map(np.vstack, zip(*parts, strict=True))
        if is_profile:
            with running_on(cpu_place(place_for())):
                lower, upper = self._profile_limits(samples_on_host(source), optima)
        return Replicates(estimate, se, lower, upper, optima.loglik, optima.verdict)

    def _derived(
        self, function: Function, source: AnySamples, optima: Optima
    ) -> tuple[Host, Host, Host, Host]:
        model, usable = self.design.fit_model, np.flatnonzero(optima.attained)
        figures = np.full((4, source.samples), np.nan)
        if usable.size:
            slope = np.full(optima.theta.T.shape, np.nan)
            slope[usable] = delta.slopes_of(model, function, select(optima, usable))
            if optima.tangled[:, usable].any():
                problem = Problem.of(
                    model, samples_on_host(source), self.estimator.objective, np.zeros(len(slope))
                )
                with quiet():
                    slope[~delta.are_estimable(problem, optima, slope)] = np.nan
            scale = "auto" if self.design.interval == "log" else "identity"
            figures[:, usable] = delta.delta_limits(
                model,
                function,
                select(optima, usable),
                slope[usable],
                self.design.confidence,
                scale,
            )
        value, se, lower, upper = figures
        return value, se, lower, upper

    def _profile_limits(self, source: Source, optima: Optima) -> tuple[Host, Host]:
        model = self.design.fit_model
        limits = np.full((2, len(self.design.quantities), source.samples), np.nan)
        for index in np.flatnonzero(optima.attained).tolist():
            own = source.span(index, index + 1), select(optima, np.array([index]))
            fit = one_of_many(self.estimator, model, *own, searched=True)
            with silenced():
                limits[..., index] = np.transpose(self._profiled(fit))
        return limits[0], limits[1]

    def _profiled(self, fit: Analysis) -> list[tuple[Any, Any]]:
        confidence, functions = self.design.confidence, self.functions.values()
        if not functions:
            return list(profile_intervals(fit, confidence).values())
        region = Region(fit, confidence)
        # A regression's region is at the centre of the covariates, and its intervals are not.
        is_moved = fit.spec.predictors
        own = profile_intervals(fit, confidence) if is_moved else region.intervals()
        return [*own.values(), *(likelihood_limits(region, f)[:2] for f in functions)]
