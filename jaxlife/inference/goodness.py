"""Goodness of fit: information criteria, distances, and p-values that allow for the fitting."""

import dataclasses
import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from jaxlife._core.arrays import Host, Numbers, quiet
from jaxlife._core.errors import bootstrap_count, one_of, warn
from jaxlife._core.labelled import Labelled, records_of, side_by_side, table_of
from jaxlife._core.results import Result, plain
from jaxlife._core.tables import Figure, Table, decimals, figure
from jaxlife.data.innermost import innermost, needs_turnbull
from jaxlife.data.lifetimes import Lifetimes, is_complete
from jaxlife.data.nonparametric import interruption
from jaxlife.data.resolution import Resolution, resolution_for
from jaxlife.data.rows import Complete, Rows
from jaxlife.distributions.law import Law
from jaxlife.estimation.engine.pages import AnySamples, samples_on_host
from jaxlife.estimation.estimator import BULK, MAXIMUM_LIKELIHOOD
from jaxlife.inference import distances
from jaxlife.inference.analysis import Analysis
from jaxlife.inference.resampling import schemes
from jaxlife.inference.resampling.bootstrap import over_replicates, replicate_key, report_losses

CRITERIA = {"m2ll": "-2 log L", "aic": "AIC", "aicc": "AICc", "bic": "BIC", "hqic": "HQIC"}
_MOST_EXPANDED = 10_000_000
# Rounding biases the estimates once a typical step is this share of the lower quartile, or of the
# distance between the quartiles.
_COARSE = 0.1
_TOUCHING = 1e-9
# Of a replicate's Turnbull estimate. A p-value needs few digits of each distance.
_ROUGHLY = 1e-5
# Distances that tie differ by no more than this share of their usual size under a true model.
_TIED = 1e-3


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class GoodnessOfFit(Result):
    """The result of `Fit.gof`. For every criterion and distance, lower is better.

    A statistic that these data do not define is NaN, and `notes` says why.

    Attributes:
        model: The name of the model.
        m2ll: Minus twice the log-likelihood.
        aic, aicc, bic, hqic: The criteria of Akaike, its small-sample form, and those of Schwarz
            and of Hannan and Quinn.
        ks: The Kolmogorov-Smirnov distance.
        ks_p: Its usual asymptotic p-value, which treats the estimates as known and is far too
            large, unless ties make it too small.
        ls: The Liao-Shimokawa statistic.
        w_star, a_star: Chen and Balakrishnan's W* and A*.
        ss: The sum of squared gaps in the probability plot.
        cvm, ad: The Cramer-von Mises and Anderson-Darling statistics.
        p_values: The bootstrap p-values by statistic, if they were asked for.
        replicates: The number of bootstrap replicates.
        notes: What a reader of these figures should know.
        samples: For a batch, as in `Estimate`. Every figure is then an array over the samples.
    """

    model: str
    m2ll: Numbers
    aic: Numbers
    aicc: Numbers
    bic: Numbers
    hqic: Numbers
    ks: Numbers
    ks_p: Numbers
    ls: Numbers
    w_star: Numbers
    a_star: Numbers
    ss: Numbers
    cvm: Numbers
    ad: Numbers
    p_values: dict[str, Numbers]
    replicates: int
    notes: list[str]
    samples: Labelled | None = dataclasses.field(default=None, kw_only=True)

    def to_dict(self) -> dict[str, Any]:
        return {name: plain(item) for name, item in vars(self).items() if item is not None}

    def _by_sample(self) -> dict[str, Any]:
        found = {name: getattr(self, name) for name in (*CRITERIA, *distances.LABELS, "ks_p")}
        return found | {f"bootstrap_p_{name}": values for name, values in self.p_values.items()}

    def _records(self) -> list[dict[str, Any]]:
        if self.samples:
            return records_of(side_by_side(self.samples, self._by_sample()))
        return [
            {"statistic": name, "value": value, "bootstrap_p": self.p_values.get(name, math.nan)}
            for name in (*CRITERIA, *distances.LABELS, "ks_p")
            if not math.isnan(value := getattr(self, name))
        ]

    def _tables(self) -> list[Table]:
        title = f"Goodness of fit of {self.model}"
        if self.samples:
            shown = {
                CRITERIA.get(name, name): [decimals(v, 2) for v in own] if name in CRITERIA else own
                for name, own in self._by_sample().items()
                if not np.isnan(own).all()
            }
            return [table_of(title, self.samples, shown, self.notes)]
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
        return [Table(title, header, rows, self.notes)]


def criteria(fit: Analysis) -> dict[str, float]:
    loglik, k, n = np.array([fit.loglik, fit.n_parameters, fit.n], float)
    return dict(plain(criteria_of(loglik, k, n, fit.is_likelihood)))


def criteria_of(loglik: Any, k: Any, n: Any, is_likelihood: bool = True) -> dict[str, Host]:
    """For any number of fits, with k parameters and n units."""
    m2ll = -2 * loglik
    fitted = m2ll if is_likelihood else m2ll * np.nan
    with quiet():
        return {
            "m2ll": m2ll,
            "aic": fitted + 2 * k,
            "aicc": np.where(n > k + 1, fitted + 2 * k + 2 * k * (k + 1) / (n - k - 1), np.nan),
            "bic": np.where(n > 0, fitted + k * np.log(n), np.nan),
            "hqic": np.where(n > 1, fitted + 2 * k * np.log(np.log(n)), np.nan),
        }


def usual_ks_p(distance: Any, size: int) -> Any:
    from scipy.special import kolmogorov

    return kolmogorov(math.sqrt(size) * distance)


class Yardstick:
    """One sample, made ready to measure the distances of any number of laws from it."""

    def __init__(self, data: Lifetimes) -> None:
        self.units, self.rows = data.n, Rows.of([data]).merged()
        self.turnbull = innermost(self.rows.columns) if needs_turnbull(data) else None
        # Why the distances would not be a fair check, if they would not.
        self.doubt = (
            interruption(data.lower, data.event, data.entry, data.weight)
            if self.turnbull is None
            else self.turnbull.doubt
        )
        # Of every unit, if the data are a complete sample of whole units.
        self.log_times: Host | None = None
        if is_complete(data) and not (self.rows.weight % 1).any() and data.n <= _MOST_EXPANDED:
            exact = self.rows.take(self.rows.upper < np.inf)
            self.log_times = np.repeat(np.log(exact.lower), exact.weight.astype(int))

    def measure(self, law: Law, wanted: Collection[str]) -> dict[str, float]:
        """Those that these data define."""
        if self.turnbull is not None:
            found = distances.of_innermost(law, self.turnbull, self.units)
        elif self.log_times is not None:
            found = plain(distances.of_complete(law, self.log_times, wanted))
        else:
            found = _of_censored(law, self.rows)
        return {name: value for name, value in found.items() if name in wanted}


def _of_censored(law: Law, rows: Rows) -> dict[str, float]:
    return dict(plain(distances.of_censored(law, rows.columns, rows.log_lower)))


def _observed(law: Law, data: Lifetimes) -> tuple[dict[str, float], list[str]]:
    """The distances, and notes on them."""
    sample = Yardstick(data)
    found, doubts = sample.measure(law, distances.LABELS), _unfair(sample.doubt)
    if sample.turnbull is not None:
        note = (
            "KS and Cramer-von Mises are measured against the Turnbull estimate. The other "
            "distances and the usual KS p-value are defined for complete samples only."
        )
        return found, [note, *doubts]
    if sample.log_times is not None:
        notes = [
            "The usual KS p-value ignores that the parameters were estimated, and is far too kind."
        ]
        if _has_ties(data):
            notes.append(
                "The data have ties, which inflate every distance. So the usual KS p-value is "
                "unsound here, and may even be too small. Bootstrap p-values allow for rounding."
            )
        p_value = float(usual_ks_p(found["ks"], len(sample.log_times)))
        return found | {"ks_p": p_value}, notes
    note = (
        "KS and Cramer-von Mises are measured against the Kaplan-Meier estimate. The other "
        "distances and the usual KS p-value are defined for complete samples of whole units only."
    )
    return found, [note, *doubts]


def goodness_of_fit(
    fit: Analysis,
    replicates: int,
    seed: Any,
    statistics: Sequence[str] | None,
    resolution: float | str | None = "auto",
) -> GoodnessOfFit:
    replicates = bootstrap_count("bootstrap", replicates, may_be_zero=True)
    observed: dict[str, float] = {}
    p_values: dict[str, Any] = {}
    notes = [] if fit.converged else [f"The fit is {fit.status}: {fit.message}"]
    rounding = None if fit.spec.predictors else _rounding(fit, resolution)
    if replicates:
        fit.refuse_covariates("has no bootstrap test of fit. Plot its residuals() instead")
        fit.refuse_robust("A bootstrap test of fit", "Fit the model without robust=.")
    if not fit.is_likelihood:
        method = fit.estimator.objective.method
        notes.append(f"The fit is by {method}, and information criteria need maximum likelihood.")
    if fit.spec.predictors:
        notes.append("With covariates only the criteria are given. Check the fit by its residuals.")
    elif fit.data is not None and fit.has_point:
        with quiet():
            observed, remarks = _observed(fit.law, fit.data)
        notes += remarks
    if replicates:
        data = fit.require_maximum("A bootstrap p-value")
        truth, compared = _before_rounding(fit, data, rounding) if rounding else fit.law, observed
        if is_complete(data) and not schemes.stays_complete(data, truth):
            compared = _of_censored(fit.law, Rows.of([data]).merged())
        available = [name for name in distances.LABELS if name in compared]
        named = [statistics] if isinstance(statistics, str) else statistics or available
        wanted = [one_of("statistics", name, available) for name in named]
        drawn = _replicated(fit, truth, replicates, seed, wanted, rounding)
        usable = ~np.isnan(drawn).any(0)
        notes.append(f"Bootstrap p-values are from {replicates} samples of the fit, each refitted.")
        notes += schemes.assumptions(data, truth)
        if rounding:
            notes.append(f"The times are taken as rounded to {rounding}, and so were the samples.")
        elif fit.data is not None and _has_ties(fit.data):
            notes.append(
                "The data have ties and the samples were not rounded, so these p-values may be too "
                "small. If the times are rounded, give their resolution."
            )
        notes += report_losses(usable)
        for name, values in zip(wanted, drawn[:, usable], strict=True):
            p_values[name] = float(
                (1 + (values >= compared[name] - _slack(data, name)).sum()) / (1 + usable.sum())
            )
    figures: dict[str, Any] = dict.fromkeys([*distances.LABELS, "ks_p"], math.nan)
    figures |= observed | criteria(fit)
    return GoodnessOfFit(
        fit.spec.name, **figures, p_values=p_values, replicates=replicates, notes=notes
    )


def _failures(data: Lifetimes) -> tuple[Host, Host]:
    """The exact times of failure, and their weights."""
    exact = (data.lower == data.upper) & (data.weight > 0)
    return data.lower[exact], data.weight[exact]


def _has_ties(data: Lifetimes) -> bool:
    times, weights = _failures(data)
    return len(np.unique(times)) < len(times) or bool((weights > 1).any())


def _unfair(fault: str) -> list[str]:
    if not fault:
        return []
    warn(note := f"{fault} The distances from it are not a fair check of the model.")
    return [note]


def _slack(data: Lifetimes, statistic: str) -> float:
    """With few inspections, replicates can match the data, and such ties must count as such."""
    if not needs_turnbull(data):
        return 0.0
    # In a large fleet the distances themselves are far below any fixed tolerance.
    failed = float(data.weight[data.upper < np.inf].sum())
    usual = math.sqrt(failed) / data.n if statistic == "ks" else (failed / data.n) ** 2
    return min(_ROUGHLY, _TIED * usual)


def _rounding(fit: Analysis, given: float | str | None) -> Resolution | None:
    times, weights = (np.empty(0), np.empty(0)) if fit.data is None else _failures(fit.data)
    found = resolution_for(given, times, weights)
    if not times.size and fit.data is not None and needs_turnbull(fit.data):
        return None
    if not found or not fit.has_point or not times.size or fit.spec.family.has_plain_support:
        return found
    # A refit starts from this support, whose estimated ends may touch the data.
    low, high = map(float, fit.law.support)
    low = low if low < times.min() * (1 - _TOUCHING) else times.min() * (1 - _TOUCHING)
    high = high if high > times.max() * (1 + _TOUCHING) else times.max() * (1 + _TOUCHING)
    return dataclasses.replace(found, within=(max(low, 0.0), high))


def _before_rounding(fit: Analysis, data: Lifetimes, rounding: Resolution) -> Law:
    """The model fitted to the cells of the failures, if the fit to their midpoints is biased."""
    rows = Rows.of([data]).merged()
    with quiet():
        failed_by = np.exp(fit.law.at_infinity()[0]) * np.array([0.25, 0.5, 0.75])
        quartiles = fit.law.support.time(fit.law.place_at_odds(np.log(failed_by / (1 - failed_by))))
    lowest, median, highest = np.maximum(quartiles, rows.lower[rows.lower > 0].min())[:, None]
    if rounding.width(median) < _COARSE * min(highest - lowest, lowest):
        return fit.law
    failed = rows.upper == rows.lower
    lower, upper = rounding.cells(np.where(failed, rows.lower, 1))
    columns = rows.columns._replace(
        lower=np.where(failed, np.maximum(lower, rows.entry), rows.lower),
        upper=np.where(failed, np.minimum(upper, rows.truncated_above), rows.upper),
    )
    # Only the likelihood takes intervals.
    by_likelihood = dataclasses.replace(fit, estimator=MAXIMUM_LIKELIHOOD)
    optima = by_likelihood.refit(dataclasses.replace(rows, columns=columns))
    return fit.spec.law(optima.estimates(fit.spec)[:, 0]) if optima.attained[0] else fit.law


def _replicated(
    fit: Analysis,
    truth: Law,
    replicates: int,
    seed: Any,
    wanted: list[str],
    rounding: Resolution | None,
) -> Host:
    """(statistics, replicates), NaN where a replicate has no estimate."""
    data, spec = fit.require_maximum("A bootstrap p-value"), fit.spec

    def work(supply: AnySamples) -> Host:
        optima = fit.refit(source := samples_on_host(supply), replicates >= BULK)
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
                rows = source.span(index, index + 1)
                each = (
                    distances.of_innermost(law, innermost(rows.columns, _ROUGHLY), data.n)
                    if needs_turnbull(data)
                    else _of_censored(law, rows)
                )
                found[:, index] = [each[name] for name in wanted]
        return found

    sampler = schemes.simulator(data, truth, replicate_key(seed))
    if rounding:
        sampler = schemes.rounded(sampler, rounding)
    return np.hstack(over_replicates(fit, sampler, replicates, work))
