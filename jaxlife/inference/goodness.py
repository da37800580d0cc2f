"""Goodness of fit: information criteria, distances, and p-values that allow for the fitting."""

import dataclasses
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxlife._errors import InputError, one_of, whole_number
from jaxlife._result import Result, plain
from jaxlife._runtime import Array, quiet
from jaxlife._table import Figure, Table, decimals, figure
from jaxlife.distributions.evaluation import Law
from jaxlife.estimation.data import Lifetimes
from jaxlife.estimation.rows import Rows
from jaxlife.estimation.solving import Complete, Source
from jaxlife.inference import distances, resampling, schemes

if TYPE_CHECKING:
    from jaxlife.inference.fitted import Fit

CRITERIA = {"m2ll": "-2 log L", "aic": "AIC", "aicc": "AICc", "bic": "BIC", "hqic": "HQIC"}
_MOST_EXPANDED = 10_000_000


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class GoodnessOfFit(Result):
    """A statistic that these data do not define is NaN, and `notes` says why.

    `ks_p` is the usual asymptotic p-value, which treats the estimates as known and is far too
    large. `p_values` holds the bootstrap's, by statistic, if it was asked for.
    """

    model: str
    m2ll: float
    aic: float
    aicc: float
    bic: float
    hqic: float
    ks: float
    ks_p: float
    ls: float
    w_star: float
    a_star: float
    ss: float
    cvm: float
    ad: float
    p_values: dict[str, float]
    replicates: int
    notes: list[str]

    def to_dict(self) -> dict[str, Any]:
        return dict(plain(vars(self)))

    def _records(self) -> list[dict[str, Any]]:
        return [
            {"statistic": name, "value": value, "bootstrap_p": self.p_values.get(name, math.nan)}
            for name in (*CRITERIA, *distances.LABELS, "ks_p")
            if not math.isnan(value := getattr(self, name))
        ]

    def _tables(self) -> list[Table]:
        labels = CRITERIA | distances.LABELS | {"ks_p": "KS p-value, ignoring estimation"}
        rows = [
            [
                labels[name],
                decimals(value, 4) if name in CRITERIA else figure(value),
                figure(p, 3) if name in self.p_values else Figure(""),
            ][: 3 if self.p_values else 2]
            for name, value, p in (record.values() for record in self._records())
        ]
        header = ["statistic", "value", "bootstrap p"][: 3 if self.p_values else 2]
        return [Table(f"Goodness of fit of {self.model}", header, rows, self.notes)]


def criteria(fit: "Fit") -> dict[str, float]:
    m2ll, k, n = -2 * fit.loglik, fit.n_parameters, fit.n
    return {
        "m2ll": m2ll,
        "aic": fit.aic,
        "aicc": fit.aic + 2 * k * (k + 1) / (n - k - 1) if n > k + 1 else math.nan,
        "bic": m2ll + k * math.log(n) if n > 0 else math.nan,
        "hqic": m2ll + 2 * k * math.log(math.log(n)) if n > 1 else math.nan,
    }


def _observed(law: Law, data: Lifetimes) -> tuple[dict[str, float], str]:
    if data._has_intervals:
        return {}, (
            "Left and interval censored data have no empirical cdf or Kaplan-Meier estimate to "
            "measure a distance from, so only the criteria are given."
        )
    rows = Rows.of([data]).merged()
    if data._is_complete and not (rows.weight % 1).any() and data.n <= _MOST_EXPANDED:
        from scipy.special import kolmogorov

        exact = rows.take(rows.upper < np.inf)
        log_times = np.repeat(np.log(exact.lower), exact.weight.astype(int))
        found = plain(distances.of_complete(law, log_times, distances.LABELS))
        return found | {"ks_p": float(kolmogorov(math.sqrt(len(log_times)) * found["ks"]))}, (
            "The usual KS p-value ignores that the parameters were estimated, and is far too kind."
        )
    return distances.of_censored(law, rows), (
        "KS and Cramer-von Mises are measured against the Kaplan-Meier estimate. The other "
        "distances "
        "and the usual KS p-value are defined for complete samples of whole units only."
    )


def goodness_of_fit(
    fit: "Fit", replicates: int, seed: Any, statistics: Sequence[str] | None
) -> GoodnessOfFit:
    replicates = whole_number("bootstrap", replicates, minimum=0)
    observed: dict[str, float] = {}
    p_values: dict[str, float] = {}
    notes = [] if fit.converged else [f"The fit is {fit.status}: {fit.message}"]
    if fit.data is not None and fit._solution.has_point[0]:
        with quiet():
            observed, note = _observed(fit.distribution._law, fit.data)
        notes.append(note)
    if replicates:
        fit._require_maximum("A bootstrap p-value")
        if not (available := [name for name in distances.LABELS if name in observed]):
            raise InputError(notes[-1])
        named = [statistics] if isinstance(statistics, str) else statistics or available
        wanted = [one_of("statistics", name, available) for name in named]
        drawn = _replicated(fit, replicates, seed, wanted)
        usable = ~np.isnan(drawn).any(0)
        notes.append(f"Bootstrap p-values are from {replicates} samples of the fit, each refitted.")
        notes += resampling.report_losses(usable)
        for name, values in zip(wanted, drawn[:, usable], strict=True):
            p_values[name] = float((1 + (values >= observed[name]).sum()) / (1 + usable.sum()))
    figures = dict.fromkeys([*distances.LABELS, "ks_p"], math.nan) | observed | criteria(fit)
    return GoodnessOfFit(
        fit.model.name, **figures, p_values=p_values, replicates=replicates, notes=notes
    )


def _replicated(fit: "Fit", replicates: int, seed: Any, wanted: list[str]) -> Array:
    """(statistics, replicates), NaN where a replicate has no estimate."""
    data, model = fit._require_maximum("A bootstrap p-value"), fit.model

    def work(source: Source) -> Array:
        solution = resampling.refit(fit, source)
        usable, found = solution.has_point, np.full((len(wanted), source.samples), np.nan)
        estimates = solution.estimates(model)
        with quiet():
            if isinstance(source, Complete):
                law = Law(model._family, model._with_fixed(estimates[:, usable, None]))
                found[:, usable] = list(
                    distances.of_complete(law, source.values[usable], wanted).values()
                )
                return found
            for index in np.flatnonzero(usable):
                law = Law(model._family, model._with_fixed(estimates[:, index]))
                each = distances.of_censored(law, source.span(index, index + 1))
                found[:, index] = [each[name] for name in wanted]
        return found

    sampler = schemes.simulator(data, fit.distribution._law, resampling.replicate_key(seed))
    return np.hstack(resampling.over_replicates(fit, sampler, replicates, work))
