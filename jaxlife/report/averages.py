"""A regression's distribution averaged over rows of its data, to set beside their own estimate."""

import dataclasses

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife.distributions.public.model import Distribution
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.windows import Window
from jaxlife.inference.analysis import Analysis
from jaxlife.inference.regression.prediction import distribution_at, law_of_rows

# With more distinct rows, this many stand for them, evenly spaced along the linear predictor.
_MOST_ROWS = 400


@dataclasses.dataclass(frozen=True)
class Averaged:
    """The functions of a distribution that plots draw, for a unit picked at random."""

    each: Distribution  # with an entry for each row
    log_shares: Host

    def _log_mean(self, logs: Host) -> Host:
        with quiet():
            found: Host = np.logaddexp.reduce(logs + self.log_shares, -1)
        return found

    def logsf(self, x: Host) -> Host:
        return np.minimum(self._log_mean(self.each.logsf(np.expand_dims(x, -1))), 0)

    def logcdf(self, x: Host) -> Host:
        return np.minimum(self._log_mean(self.each.logcdf(np.expand_dims(x, -1))), 0)

    def logpdf(self, x: Host) -> Host:
        return self._log_mean(self.each.logpdf(np.expand_dims(x, -1)))

    def sf(self, x: Host) -> Host:
        return np.exp(self.logsf(x))

    def pdf(self, x: Host) -> Host:
        return np.exp(self.logpdf(x))

    def hazard(self, x: Host) -> Host:
        return np.exp(self.logpdf(x) - self.logsf(x))

    def cumulative_hazard(self, x: Host) -> Host:
        return -self.logsf(x)


@dataclasses.dataclass(frozen=True)
class Average:
    """Turns all the parameters of a regression into its `Averaged` distribution."""

    spec: Spec
    columns: Host
    log_shares: Host

    @staticmethod
    def over(fit: Analysis, chosen: Host | bool = True) -> "Average":
        """Of the chosen rows. A truncated unit also stands for its like that were never seen."""
        rows = fit.rows.take(np.flatnonzero((fit.rows.weight > 0) & chosen))
        assert rows.design is not None
        columns, log_weight = rows.design.matrix[rows.design.index], np.log(rows.weight)
        if rows.entry.any() or rows.columns.may_be_truncated():
            law = law_of_rows(fit.spec, fit.theta, columns)
            log_weight = log_weight - Window.of(law, rows.entry, rows.truncated_above).log_mass
        columns, kind = np.unique(columns, axis=0, return_inverse=True)
        weight = np.bincount(kind.ravel(), np.exp(log_weight - log_weight.max()))
        if len(columns) > _MOST_ROWS:
            effects = columns * fit.theta[len(fit.spec.base.slots) :]
            predictors = [effects[:, each.columns].sum(1) for each in fit.spec.predictors]
            order = np.lexsort(predictors[::-1])
            middles = (np.arange(_MOST_ROWS) + 0.5) / _MOST_ROWS * weight.sum()
            columns = columns[order[np.searchsorted(np.cumsum(weight[order]), middles)]]
            weight = np.ones(_MOST_ROWS)
        with quiet():
            return Average(fit.spec, columns, np.log(weight / weight.sum()))

    def __call__(self, whole: Distribution) -> Averaged:
        values = list(whole.params.values())
        if any(map(np.ndim, values)):
            # The limits then go through their points in turn, which bounds the memory.
            raise TypeError("An average takes one value of each parameter.")
        return Averaged(distribution_at(self.spec, values, self.columns), self.log_shares)
