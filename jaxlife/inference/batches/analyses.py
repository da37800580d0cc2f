"""The inner form of a batch: each sample's optimum, or what was wrong with it."""

import dataclasses
import functools
import itertools
from typing import Annotated

import numpy as np

from jaxlife._core.arrays import Host, select
from jaxlife._core.labelled import Labelled
from jaxlife._core.runtime import in_chunks
from jaxlife.data.rows import Complete, Rows, Source
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.cautions import Cautions, cautions_of
from jaxlife.estimation.engine.pages import AnySamples, samples_on_host
from jaxlife.estimation.engine.problem import Problem
from jaxlife.estimation.estimator import MAXIMUM_LIKELIHOOD, Estimator, chunk_size
from jaxlife.estimation.objectives.likelihood import LIKELIHOOD
from jaxlife.estimation.optima import Optima
from jaxlife.estimation.verdicts.verdict import Verdict
from jaxlife.inference.analysis import Analysis, failed_analysis, one_of_many, parameter_counts
from jaxlife.inference.batches.labels import Labels
from jaxlife.inference.fitted import Fitted
from jaxlife.inference.goodness import criteria_of

_CAUTION_COST = 8  # in memory, as a multiple of a fit's
# A log-probability above this is that of a certainty.
_CERTAIN = -1e-4


@dataclasses.dataclass(frozen=True)
class Analyses:
    spec: Spec
    optima: Optima
    labels: Labels
    supply: AnySamples | None  # the valid samples
    faults: dict[int, str]  # what is wrong with the others
    searched: bool
    estimator: Estimator = MAXIMUM_LIKELIHOOD
    saved_cautions: list[Cautions] | None = None
    dropped: dict[int, int] = dataclasses.field(default_factory=dict)  # rows, by sample

    def __len__(self) -> int:
        return len(self.optima.verdict)

    @functools.cached_property
    def source(self) -> Source | None:
        """Samples on an accelerator are fetched when they are first needed."""
        return None if self.supply is None else samples_on_host(self.supply)

    @functools.cached_property
    def valid(self) -> Host:
        return np.delete(np.arange(len(self)), list(self.faults))

    @property
    def samples(self) -> Labelled:
        return self.labels.columns | {"status": self.optima.status.tolist()}

    def fitted(self, index: Host, in_bulk: bool = False) -> Fitted:
        """Of some valid samples, whose numbers rise."""
        return dataclasses.replace(
            self._fitted.chosen(np.searchsorted(self.valid, index)), in_bulk=in_bulk
        )

    @functools.cached_property
    def _fitted(self) -> Fitted:
        assert self.source is not None
        optima = select(self.optima, self.valid)
        return Fitted(self.spec, self.estimator.objective, self.source, optima)

    def chunk_size(self, climbs: int = 1) -> int:
        rows = 1 if self.source is None else self.estimator.rows_in(self.source)
        return chunk_size(rows, climbs, self.spec)

    @functools.cached_property
    def units(self) -> Annotated[Host, "kinds samples"]:
        """In all, that failed, and that failed at a known time."""
        found = np.zeros((3, len(self)))
        if isinstance(rows := self.source, Rows):
            kinds = True, rows.upper < np.inf, rows.upper == rows.lower
            found[:, self.valid] = [
                np.add.reduceat(rows.weight * k, rows.edges[:-1]) for k in kinds
            ]
        elif isinstance(rows, Complete):
            found[:, self.valid] = rows.values.shape[1]
        return found

    @functools.cached_property
    def is_vacuous(self) -> Annotated[Host, "samples"]:
        """The data are certain in some limit, as with no failure, so a climb stops anywhere."""
        is_near = (self.optima.loglik > _CERTAIN) & (self.optima.verdict != Verdict.REGULAR)
        return is_near & (self.units[2] == 0) if is_near.any() else is_near

    @functools.cached_property
    def n_parameters(self) -> Annotated[Host, "samples"]:
        """Only a ridge has a count of its own, so one other fit speaks for the rest."""
        found = np.full(len(self), len(self.spec.order))
        is_ridge = self.optima.verdict[self.valid] == Verdict.RIDGE
        ridges, others = self.valid[is_ridge], self.valid[~is_ridge]
        for index, asked in ((ridges, ridges), (others, others[:1])):
            if index.size:
                found[index] = parameter_counts(*self._problem(asked))
        return found

    @functools.cached_property
    def criteria(self) -> dict[str, Host]:
        is_likelihood = self.estimator.objective == LIKELIHOOD
        return criteria_of(self.optima.loglik, self.n_parameters, self.units[0], is_likelihood)

    def _problem(self, index: Host) -> tuple[Problem, Optima]:
        fitted = self.fitted(index)
        return Problem.of(self.spec, fitted.rows.merged(), fitted.objective), fitted.optima

    @functools.cached_property
    def cautions(self) -> list[Cautions]:
        """Found when first asked for: they cost several times as much as fits from a start."""
        if self.saved_cautions is not None:
            return self.saved_cautions
        found: list[Cautions] = [()] * len(self)

        def work(first: int, last: int) -> list[Cautions]:
            return cautions_of(*self._problem(self.valid[first:last]))

        most = max(self.chunk_size() // _CAUTION_COST, 1)
        parts = in_chunks(len(self.valid), most, work) if self.valid.size else []
        for index, cautions in zip(self.valid, itertools.chain(*parts), strict=True):
            found[index] = cautions
        return found

    def single(self, index: int) -> Analysis:
        if self.supply is None or index in self.faults:
            return failed_analysis(self.spec, None, self.faults[index])
        place = int(np.searchsorted(self.valid, index))
        sample = samples_on_host(self.supply.span(place, place + 1))
        optima = select(self.optima, np.array([index]))
        found = one_of_many(self.estimator, self.spec, sample, optima, self.searched)
        return found.having_dropped(self.dropped.get(index, 0))
