"""One piece of a study: draw some replicates, fit them, and keep only the figures."""

import dataclasses
from typing import Annotated, NamedTuple

import numpy as np

from jaxlife._core.arrays import Host, quiet, select
from jaxlife._core.errors import silenced
from jaxlife.data.rows import Source
from jaxlife.estimation.coordinates import coordinates
from jaxlife.estimation.estimator import MAXIMUM_LIKELIHOOD, Estimator
from jaxlife.estimation.optima import Optima
from jaxlife.inference.analysis import one_of_many
from jaxlife.inference.limits import delta
from jaxlife.inference.limits.intervals import normal_limit
from jaxlife.inference.limits.profiles import profile_intervals
from jaxlife.simulation.design import Design


class Chunk(NamedTuple):
    cell: int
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


@dataclasses.dataclass(frozen=True)
class Plan:
    """All that a worker needs to run any chunk."""

    design: Design
    functions: dict[str, delta.Function]
    starts: list[list[float]]  # for each cell
    estimator: Estimator = MAXIMUM_LIKELIHOOD

    def run(self, chunk: Chunk) -> Replicates:
        design, model, start = self.design, self.design.fit_model, None
        source = design.draw(*design.cells[chunk.cell], np.arange(chunk.first, chunk.last))
        if design.start == "truth":
            start = coordinates(model, self.starts[chunk.cell], source.samples)
        optima = self.estimator.estimate_chunk(model, source, start, in_bulk=True)
        estimates = np.where(optima.tangled[list(model.order)], np.nan, optima.estimates(model))
        if design.interval == "profile":
            limits = self._profile_limits(source, optima)
        else:
            limits = optima.wald_limits(model, normal_limit(design.level), design.interval)
        parts = [(estimates, optima.standard_errors(model), *limits)]
        parts += [self._derived(function, optima) for function in self.functions.values()]
        estimate, se, lower, upper = map(np.vstack, zip(*parts, strict=True))
        return Replicates(estimate, se, lower, upper, optima.loglik, optima.verdict)

    def _derived(self, function: delta.Function, optima: Optima) -> tuple[Host, Host, Host, Host]:
        model, usable = self.design.fit_model, np.flatnonzero(optima.attained)
        value, se = np.full((2, len(optima.verdict)), np.nan)
        if usable.size:
            theta, covariance = optima.theta[:, usable], optima.covariance[..., usable]
            with quiet():
                value[usable] = delta.at_each(model, function, theta)
                slope = delta.differences(model, function, theta)
            se[usable] = delta.standard_error(slope.T, np.moveaxis(covariance, -1, 0))
        on_logs = (self.design.interval != "wald") & (value > 0)
        return value, se, *delta.limits(value, se, self.design.level, on_logs)

    def _profile_limits(self, source: Source, optima: Optima) -> tuple[Host, Host]:
        model = self.design.fit_model
        limits = np.full((2, len(model.order), source.samples), np.nan)
        for index in np.flatnonzero(optima.attained).tolist():
            own = source.span(index, index + 1), select(optima, np.array([index]))
            fit = one_of_many(self.estimator, model, *own, searched=True)
            with silenced():
                found = profile_intervals(fit, self.design.level)
            limits[..., index] = np.transpose(list(found.values()))
        return limits[0], limits[1]
