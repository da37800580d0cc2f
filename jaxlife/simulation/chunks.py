"""One piece of a study: draw some replicates, fit them, and keep only the figures."""

import dataclasses
import warnings
from typing import NamedTuple

import numpy as np

from jaxlife._errors import JaxlifeWarning
from jaxlife._runtime import Array, quiet
from jaxlife.estimation.climbing import select
from jaxlife.estimation.problem import Problem, coordinates
from jaxlife.estimation.solution import Solution
from jaxlife.estimation.solving import Source, as_rows, solve_chunk
from jaxlife.inference import delta, intervals
from jaxlife.inference.fitting import described
from jaxlife.simulation.design import Design


class Chunk(NamedTuple):
    cell: int
    first: int
    last: int


class Outcome(NamedTuple):
    """Replicates lie along the last axis, and the design's quantities along the first."""

    estimate: Array
    se: Array
    lower: Array
    upper: Array
    loglik: Array
    ending: Array

    @staticmethod
    def empty(quantities: int, replicates: int) -> "Outcome":
        estimate, se, lower, upper = (np.empty((quantities, replicates)) for _ in range(4))
        return Outcome(
            estimate, se, lower, upper, np.empty(replicates), np.empty(replicates, np.int8)
        )


@dataclasses.dataclass(frozen=True)
class Plan:
    """All that a worker needs to run any chunk."""

    design: Design
    functions: dict[str, delta.Function]
    starts: list[list[float]]  # for each cell

    def run(self, chunk: Chunk) -> Outcome:
        design, model, start = self.design, self.design.fit_model, None
        source = design.draw(*design.cells[chunk.cell], np.arange(chunk.first, chunk.last))
        if design.start == "truth":
            start = coordinates(model, self.starts[chunk.cell], source.samples)
        solution = solve_chunk(model, source, start, in_bulk=True)
        estimates = np.where(
            solution.tangled[list(model._order)], np.nan, solution.estimates(model)
        )
        if design.interval == "profile":
            limits = self._profile_limits(source, solution)
        else:
            limits = intervals.wald_limits(model, solution, design.level, design.interval)
        parts = [(estimates, solution.standard_errors(model), *limits)]
        parts += [self._derived(function, solution) for function in self.functions.values()]
        estimate, se, lower, upper = map(np.vstack, zip(*parts, strict=True))
        return Outcome(estimate, se, lower, upper, solution.loglik, solution.ending)

    def _derived(self, function: delta.Function, solution: Solution) -> tuple[Array, ...]:
        model, usable = self.design.fit_model, np.flatnonzero(solution.attained)
        value, se = np.full((2, len(solution.ending)), np.nan)
        with quiet():
            if usable.size:
                theta, covariance = solution.theta[:, usable], solution.covariance[..., usable]
                value[usable] = delta.at_each(model, function, theta)
                slope = delta.differences(model, function, theta)
                se[usable] = np.sqrt(np.einsum("ir,ijr,jr->r", slope, covariance, slope))
            reach = intervals.normal_limit(self.design.level) * se
            on_logs = (self.design.interval != "wald") & (value > 0)
            ends = (
                np.where(on_logs, value * np.exp(r / value), value + r) for r in (-reach, reach)
            )
            return value, se, *ends

    def _profile_limits(self, source: Source, solution: Solution) -> tuple[Array, Array]:
        model, rows = self.design.fit_model, as_rows(source)
        limits = np.full((2, len(model._order), source.samples), np.nan)
        for index in np.flatnonzero(solution.attained):
            own = rows.span(index, index + 1)
            fit = described(
                Problem.of(model, own), own.lifetimes(), select(solution, index[None]), True
            )
            with warnings.catch_warnings(action="ignore", category=JaxlifeWarning):
                limits[..., index] = np.transpose(
                    list(fit.confint(self.design.level, "profile").values())
                )
        return limits[0], limits[1]
