"""One piece of a study: draw some replicates, fit them, and keep only the figures."""

import dataclasses
import functools
from typing import Annotated, Any, NamedTuple

import numpy as np

from jaxlife._core.arrays import Host, joined
from jaxlife._core.devices import Place, cpu_place, place_for, run_chunk, running_on
from jaxlife._core.errors import silenced
from jaxlife._core.tally import compiled
from jaxlife.data.rows import Source
from jaxlife.distributions.sampling import derived_key
from jaxlife.estimation.coordinates import coordinates
from jaxlife.estimation.engine.pages import AnySamples, samples_on_host
from jaxlife.estimation.estimator import MAXIMUM_LIKELIHOOD, Estimator, chunk_size
from jaxlife.estimation.objectives.methods import METHODS
from jaxlife.estimation.optima import as_reported
from jaxlife.estimation.verdicts.verdict import Verdict
from jaxlife.inference.bayes.batch import posterior_summaries
from jaxlife.inference.bayes.priors import Priors
from jaxlife.inference.fitted import Fitted
from jaxlife.inference.limits.delta import Limits, delta_limits, estimable_slopes
from jaxlife.inference.limits.functions import Function
from jaxlife.inference.limits.intervals import wald_limits
from jaxlife.inference.limits.likelihood import likelihood_limits
from jaxlife.inference.limits.profiles import Region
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
        figures = np.full((4, len(design.quantities), source.samples), np.nan)
        figures[:2, : len(estimates)] = estimates, shown.standard_errors(model)
        if design.interval != "profile":
            limits = wald_limits(model, shown, design.confidence, design.interval)
            figures[2:, : len(estimates)] = limits
        usable = np.flatnonzero(optima.attained)
        if usable.size and (self.functions or design.interval == "profile"):
            fitted = Fitted(model, self.estimator.objective, source, optima, in_bulk=True)
            fitted = fitted.chosen(usable)
            for row, function in enumerate(self.functions.values(), len(estimates)):
                figures[:, row, usable] = self._derived(function, fitted)
            if design.interval == "profile":
                with running_on(cpu_place(place_for())):
                    figures[2:, :, usable] = self._profile_limits(fitted)
        estimate, se, lower, upper = figures
        return Replicates(estimate, se, lower, upper, optima.loglik, optima.verdict)

    def _derived(self, function: Function, fitted: Fitted) -> Limits:
        slope, confidence = estimable_slopes(fitted, function)[0], self.design.confidence
        scale = "auto" if self.design.interval == "log" else "identity"
        return delta_limits(fitted.spec, function, fitted.optima, slope, confidence, scale)

    def _profile_limits(self, fitted: Fitted) -> tuple[Host, Host]:
        with silenced():
            region = Region(fitted, self.design.confidence)
            parts = [likelihood_limits(region, f)[:2] for f in self.functions.values()]
            lower, upper = map(np.vstack, zip(region.parameter_limits()[:2], *parts, strict=True))
        return lower, upper
