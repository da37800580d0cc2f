"""The inner form of a study, and what a reader must be told of the fits that it lost."""

import dataclasses
import itertools
from typing import Annotated

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife._core.errors import InputError, listed, one_of
from jaxlife.estimation.verdicts.verdict import IS_ATTAINED, Verdict
from jaxlife.simulation.chunks import Replicates
from jaxlife.simulation.design import Design, Run
from jaxlife.simulation.results.performance import unit_of
from jaxlife.simulation.targets import Target

# With more than this share of a cell's fits left out, its figures describe a selected few.
TOLERATED_LOSS = 0.05
# Among so many, one fit holds half the squared error only if the errors have a very heavy tail.
_MANY_FITS = 100


@dataclasses.dataclass(frozen=True)
class Experiment:
    """Its lists run over the design's runs."""

    design: Design
    targets: list[Target]
    outcomes: list[Replicates]
    restricted_to: Annotated[Host, "cells replicates"] | None = None
    device: str | None = None

    def cell(self, n: int, truth: int) -> int:
        design = self.design
        if (truth, n) not in design.cells:
            raise InputError(
                f"The study has sizes {design.sizes} and truths 0 to {len(design.truths) - 1}; "
                f"got n={n!r}, truth={truth!r}."
            )
        return design.cells.index((truth, n))

    def run(self, n: int, truth: int, method: str | None) -> int:
        methods = self.design.fitted_by
        if method is None and len(methods) > 1:
            raise InputError(f"The study has the methods {listed(methods)}. Choose with method=.")
        chosen = 0 if method is None else methods.index(one_of("method", method, methods))
        return self.cell(n, truth) * len(methods) + chosen

    def used(self, run: int) -> Annotated[Host, "replicates"]:
        """The fits on which its figures rest."""
        if self.restricted_to is not None:
            return self.restricted_to[run // len(self.design.fitted_by)]
        return IS_ATTAINED[self.outcomes[run].verdict]

    def restricted(self) -> "Experiment":
        used = [self.used(run) for run in range(len(self.outcomes))]
        common = np.reshape(used, (len(self.design.cells), -1, self.design.replicates)).all(1)
        return dataclasses.replace(self, restricted_to=common)

    @property
    def caution(self) -> str:
        return " ".join(filter(None, [self._on_lost_fits(), self._on_lost_intervals()]))

    def _place(self, run: Run) -> str:
        return f"n = {run.size}" + f" by {run.method}" * bool(self.design.methods)

    def _on_lost_intervals(self) -> str:
        worst, where = TOLERATED_LOSS, ""
        for index, (run, outcome) in enumerate(zip(self.design.runs, self.outcomes, strict=True)):
            used = self.used(index) & ~np.isnan(outcome.estimate)
            lacking = used & (np.isnan(outcome.lower) | np.isnan(outcome.upper))
            shares = lacking.sum(1) / np.maximum(used.sum(1), 1)
            for name, share in zip(self.design.quantities, shares.tolist(), strict=True):
                # Where no fit has an interval, no coverage is reported.
                if worst < share < 1:
                    worst, where = share, f"for {name} at {self._place(run)}"
        return where and (
            f"Many fits gave no interval (up to {worst:.1%}, {where}). They count as not covering "
            "the truth, and the width describes the others only."
        )

    @property
    def on_separation(self) -> str:
        counts = [int((outcome.verdict == Verdict.SEPARATED).sum()) for outcome in self.outcomes]
        if not (most := max(counts)):
            return ""
        size = self.design.runs[counts.index(most)].size
        return (
            f"In {sum(counts)} of the replicates (up to {most / self.design.replicates:.1%}, at "
            f"n = {size}) a coefficient has no finite estimate, as when a level has no failures. "
            "They count as boundary, and are left out of every figure, power included. So the "
            "figures lack the samples with the most extreme effects."
        )

    @property
    def on_wild_estimates(self) -> str:
        """Ranks would otherwise pass off one replicate's luck as a property of a method."""
        names, size = self.wild_estimates() if len(self.design.methods) > 1 else ([], 0)
        if not names:
            return ""
        return (
            f"For {listed(names)}, at sizes up to {size}, one replicate holds most of some "
            "method's squared error. Such a mean, its Monte Carlo error and its rank are "
            "unreliable: see the median bias and robust sd."
        )

    def wild_estimates(self) -> tuple[list[str], int]:
        """The quantities whose squared error is mostly one replicate's, and the largest such n."""
        wild = np.zeros(len(self.design.quantities), bool)
        sizes: set[int] = set()
        for index, run in enumerate(self.design.runs):
            if (used := self.used(index)).sum() >= _MANY_FITS:
                with quiet():
                    errors = self.outcomes[index].estimate[:, used].T - self.targets[index].values
                    squares = (errors / unit_of(errors)) ** 2
                    found = np.fmax.reduce(squares) > np.nansum(squares, 0) / 2
                wild, sizes = wild | found, sizes | ({run.size} if found.any() else set())
        return list(itertools.compress(self.design.quantities, wild)), max(sizes, default=0)

    def _on_lost_fits(self) -> str:
        lost = [float((~IS_ATTAINED[outcome.verdict]).mean()) for outcome in self.outcomes]
        if max(lost) <= TOLERATED_LOSS:
            return ""
        place = self._place(self.design.runs[lost.index(max(lost))])
        return (
            f"Many fits did not converge (up to {max(lost):.1%}, at {place}). The figures "
            "describe the others only, and may flatter the estimator."
        )
