"""Goodness of fit: information criteria, distances, and p-values that allow for the fitting."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife._core.errors import InputError, bootstrap_count, one_of
from jaxlife._core.results import Result, plain
from jaxlife._core.tables import Figure, Table, decimals, figure
from jaxlife.data.lifetimes import Lifetimes, has_intervals, is_complete
from jaxlife.data.rows import Complete, Rows, Source
from jaxlife.distributions.law import Law
from jaxlife.inference import distances
from jaxlife.inference.analysis import Analysis
from jaxlife.inference.resampling import schemes
from jaxlife.inference.resampling.bootstrap import over_replicates, replicate_key, report_losses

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


def criteria(fit: Analysis) -> dict[str, float]:
    m2ll, k, n = -2 * fit.loglik, fit.n_parameters, fit.n
    return {
        "m2ll": m2ll,
        "aic": fit.aic,
        "aicc": fit.aic + 2 * k * (k + 1) / (n - k - 1) if n > k + 1 else math.nan,
        "bic": m2ll + k * math.log(n) if n > 0 else math.nan,
        "hqic": m2ll + 2 * k * math.log(math.log(n)) if n > 1 else math.nan,
    }


def _observed(law: Law, data: Lifetimes) -> tuple[dict[str, float], str]:
    if has_intervals(data):
        return {}, (
            "Left and interval censored data have no empirical cdf or Kaplan-Meier estimate to "
            "measure a distance from, so only the criteria are given."
        )
    rows = Rows.of([data]).merged()
    if is_complete(data) and not (rows.weight % 1).any() and data.n <= _MOST_EXPANDED:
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
    fit: Analysis, replicates: int, seed: Any, statistics: Sequence[str] | None
) -> GoodnessOfFit:
    replicates = bootstrap_count("bootstrap", replicates, may_be_zero=True)
    observed: dict[str, float] = {}
    p_values: dict[str, float] = {}
    notes = [] if fit.converged else [f"The fit is {fit.status}: {fit.message}"]
    if fit.data is not None and fit.has_point:
        with quiet():
            observed, note = _observed(fit.law, fit.data)
        notes.append(note)
    if replicates:
        fit.require_maximum("A bootstrap p-value")
        if not (available := [name for name in distances.LABELS if name in observed]):
            raise InputError(notes[-1])
        named = [statistics] if isinstance(statistics, str) else statistics or available
        wanted = [one_of("statistics", name, available) for name in named]
        drawn = _replicated(fit, replicates, seed, wanted)
        usable = ~np.isnan(drawn).any(0)
        notes.append(f"Bootstrap p-values are from {replicates} samples of the fit, each refitted.")
        notes += report_losses(usable)
        for name, values in zip(wanted, drawn[:, usable], strict=True):
            p_values[name] = float((1 + (values >= observed[name]).sum()) / (1 + usable.sum()))
    figures = dict.fromkeys([*distances.LABELS, "ks_p"], math.nan) | observed | criteria(fit)
    return GoodnessOfFit(
        fit.spec.name, **figures, p_values=p_values, replicates=replicates, notes=notes
    )


def _replicated(fit: Analysis, replicates: int, seed: Any, wanted: list[str]) -> Host:
    """(statistics, replicates), NaN where a replicate has no estimate."""
    data, spec = fit.require_maximum("A bootstrap p-value"), fit.spec

    def work(source: Source) -> Host:
        optima = fit.refit(source)
        usable, found = optima.has_point, np.full((len(wanted), source.samples), np.nan)
        estimates = optima.estimates(spec)
        with quiet():
            if isinstance(source, Complete):
                law = spec.law(estimates[:, usable, None])
                found[:, usable] = list(
                    distances.of_complete(law, source.values[usable], wanted).values()
                )
                return found
            for index in np.flatnonzero(usable):
                law = spec.law(estimates[:, index])
                each = distances.of_censored(law, source.span(index, index + 1))
                found[:, index] = [each[name] for name in wanted]
        return found

    sampler = schemes.simulator(data, fit.law, replicate_key(seed))
    return np.hstack(over_replicates(fit, sampler, replicates, work))
