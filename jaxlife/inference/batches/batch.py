"""The result of `fit_batch`."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife._core.errors import bootstrap_count, listed, one_of
from jaxlife._core.labelled import (
    FIRST_FEW,
    MOST_SHOWN,
    counts,
    names_of,
    records_of,
    renamed,
    some_of,
)
from jaxlife._core.results import plain
from jaxlife._core.tables import Table, decimals, figure
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.estimator import Estimator
from jaxlife.estimation.optima import Optima
from jaxlife.inference.batches.analyses import Analyses
from jaxlife.inference.batches.goodness import batch_goodness
from jaxlife.inference.batches.limits import (
    Asked,
    BatchIntervals,
    batch_estimate,
    batch_intervals,
    notes_on,
)
from jaxlife.inference.fit import Fit
from jaxlife.inference.goodness import GoodnessOfFit
from jaxlife.inference.limits.delta import Estimate
from jaxlife.inference.limits.functions import Function
from jaxlife.inference.limits.intervals import Confidence
from jaxlife.inference.many import ManyFits, by_method, columns_of, tally
from jaxlife.inference.regression.prediction import refuse_needless_at


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Batch(ManyFits):
    """The result of `fit_batch`, with an entry for each sample in every array.

    Index it to get a `Fit`: a whole number is a position, and anything else a label. A batch takes
    its information within 1e-4 standard errors of the maximum, so its standard errors can differ
    from those of `fit` in the fourth digit.
    """

    _analyses: Analyses

    @property
    def _spec(self) -> Spec:
        return self._analyses.spec

    @property
    def _optima(self) -> Optima:
        return self._analyses.optima

    @property
    def _estimator(self) -> Estimator:
        return self._analyses.estimator

    @property
    def labels(self) -> list[Any] | None:
        """The keys of a dict of samples, as text. Groups by several columns have tuples of text."""
        return self._analyses.labels.keys

    @property
    def cautions(self) -> list[tuple[str, ...]]:
        """For each fit, the codes of `Fit.cautions`."""
        return list(self._analyses.cautions)

    @property
    def n(self) -> Host:
        """The number of units in each sample; 0 for one that is not valid data."""
        return self._analyses.units[0].copy()

    @property
    def n_parameters(self) -> Host:
        """As `Fit.n_parameters`, for each fit."""
        return self._analyses.n_parameters.copy()

    @property
    def aic(self) -> Host:
        """Akaike's criterion for each fit. `gof` has the other criteria."""
        return self._analyses.criteria["aic"].copy()

    @property
    def bic(self) -> Host:
        """Schwarz's criterion for each fit."""
        return self._analyses.criteria["bic"].copy()

    def __getitem__(self, key: Any) -> Fit:
        return self.by_position(self._analyses.labels.of_key(key))

    def by_label(self, label: Any) -> Fit:
        """The fit of the sample with this label, even if that is a whole number."""
        return self.by_position(self._analyses.labels.of_label(label))

    def by_position(self, position: int) -> Fit:
        """The fit at this position, counted from 0, whatever the labels are."""
        return Fit(self._analyses.single(self._analyses.labels.of_position(position)))

    def __iter__(self) -> Iterator[Fit]:
        return map(self.by_position, range(len(self)))

    def confint(
        self,
        level: float = 0.95,
        method: str = "log",
        *,
        side: str = "both",
        replicates: int = 2000,
        seed: Any = 0,
        kind: str = "auto",
    ) -> BatchIntervals:
        """As `Fit.confint`, but a dict {name: (lows, highs)}. It prints and exports with labels."""
        one_of("method", method, ("log", "wald", "profile", "bootstrap", "bca"))
        resampling = {"replicates": replicates, "seed": seed, "kind": kind}
        asked = Asked(Confidence.checked(level, side), method, resampling=resampling)
        return batch_intervals(self._analyses, asked)

    def estimate(
        self,
        function: Function,
        level: float = 0.95,
        method: str = "delta",
        *,
        at: Any = None,
        side: str = "both",
        scale: str = "auto",
        replicates: int = 2000,
        seed: Any = 0,
        kind: str = "auto",
    ) -> Estimate:
        """As `Fit.estimate`, for all the samples at once. They run along the first axis.

        A figure that has no meaning is NaN, as is the estimate from a sample with no failures. The
        tables and exports give each sample's labels and status.

        >>> batch = jl.fit_batch("exponential", {"a": [1.0, 3.0], "b": [2.0, 6.0]})
        >>> print(batch.estimate(lambda d: d.mean()).value.round(3))
        [2. 4.]
        """
        own, asked = (
            self._analyses,
            Asked.checked(level, side, method, scale, replicates, seed, kind),
        )
        refuse_needless_at([own.spec], at)
        found, remarks = batch_estimate(own, function, at, asked, np.ones(len(own), bool))
        notes = found.notes + notes_on(samples := own.samples, remarks, own.faults)
        return dataclasses.replace(found, notes=notes, samples=samples)

    def gof(
        self,
        bootstrap: int = 0,
        *,
        seed: Any = 0,
        statistics: Sequence[str] | None = None,
        resolution: float | str | None = "auto",
    ) -> GoodnessOfFit:
        """As `Fit.gof`, with an array for each criterion, distance and p-value."""
        replicates = bootstrap_count("bootstrap", bootstrap, may_be_zero=True)
        return batch_goodness(self._analyses, replicates, seed, statistics, resolution)

    def _shown_params(self) -> dict[str, Host]:
        is_vacuous = self._analyses.is_vacuous
        return {name: np.where(is_vacuous, np.nan, values) for name, values in self.params.items()}

    def to_dict(self) -> dict[str, Any]:
        own = self._analyses
        faults = {str(index): fault for index, fault in own.faults.items()}
        found: dict[str, Any] = {
            "params": self._shown_params(),
            "cautions": self.cautions,
            "labels": self.labels,
        }
        found |= {"faults": faults, "groups": own.labels.groups, "n": self.n}
        return super().to_dict() | dict(plain(found | {"aic": self.aic, "bic": self.bic}))

    def _records(self) -> list[dict[str, Any]]:
        own = self._analyses
        figures = columns_of(self) | self._shown_params()
        more: dict[str, Any] = {
            "n": counts(self.n),
            "failures": counts(own.units[1]),
            "aic": self.aic,
            "bic": self.bic,
        }
        figures |= {name: column for name, column in more.items() if name not in figures}
        labels = renamed(own.labels.columns, figures)
        if len(labels) > 1:
            return records_of(labels | figures)
        # One column of labels has always come first as "sample". Its own name is added last.
        return records_of({"sample": next(iter(labels.values()))} | figures | labels)

    def _tables(self) -> list[Table]:
        own, names, params, errors = (
            self._analyses,
            self._spec.parameters,
            self._shown_params(),
            self.se,
        )
        samples, keys, status, loglik = own.samples, own.labels.columns, self.status, self.loglik
        shown = range(len(self) if self.labels or len(self) <= MOST_SHOWN else FIRST_FEW)
        rows = [
            [*(str(column[i]) for column in keys.values()), str(status[i]), decimals(loglik[i], 3)]
            + [figure(column[name][i]) for name in names for column in (params, errors)]
            for i in shown
        ]
        header = [*keys, "status", "log L", *(c for n in names for c in (n, f"se({n})"))]
        labels = names_of(samples, shown)
        notes = [f"The first {len(shown)} are shown."] if len(shown) < len(self) else []
        if len(shown) == len(self):
            notes += [f"{labels[i]}: {listed(c)}." for i, c in enumerate(self.cautions) if c]
        if own.is_vacuous.any():
            notes.append(
                f"The data of {some_of(samples, own.is_vacuous)} determine no parameter, as when "
                "no unit has failed."
            )
        if dropped := sum(own.dropped.values()):
            notes.append(f"Rows left out for lacking a covariate: {dropped}.")
        notes += [f"{labels[i]}: {f}" for i, f in own.faults.items() if i in shown]
        title = f"{self._spec} fitted{by_method(self._estimator)} to {len(self)} samples"
        notes += self._spec.understood
        return [Table(f"{title}: {tally(self._optima)}", header, rows, notes, keys=len(keys))]


def analyses_of(batch: Batch) -> Analyses:
    return batch._analyses
