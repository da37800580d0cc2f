"""The likelihood-ratio test, with checks of the conditions under which it holds."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from jaxlife._core.arrays import Host, quiet, select
from jaxlife._core.errors import InputError, bootstrap_count, warn
from jaxlife._core.results import Result, plain
from jaxlife._core.tables import Table, decimals, figure
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.rows import Rows, Source
from jaxlife.estimation.coordinates import rescaled
from jaxlife.estimation.search.rounds import settled
from jaxlife.estimation.search.starts import starts_near
from jaxlife.estimation.verdicts.identifiability import redundancy_in
from jaxlife.estimation.verdicts.thresholds import SAME
from jaxlife.estimation.verdicts.verdict import Verdict
from jaxlife.inference.analysis import Analysis
from jaxlife.inference.fit import Fit, analysis_of
from jaxlife.inference.resampling import schemes
from jaxlife.inference.resampling.bootstrap import over_replicates, replicate_key, report_losses

_UNITS = 1e3
_RIDGE_STARTS = 6


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class LikelihoodRatio(Result):
    """`p_value` is from the chi-square law; `notes` says when that is only nominal."""

    null: str
    full: str
    statistic: float
    df: int
    p_value: float
    bootstrap_p_value: float  # NaN unless it was asked for
    replicates: int
    notes: list[str]

    def to_dict(self) -> dict[str, Any]:
        return dict(plain(vars(self)))

    def _records(self) -> list[dict[str, Any]]:
        return [{name: value for name, value in vars(self).items() if name != "notes"}]

    def _tables(self) -> list[Table]:
        shown = 4 if self.replicates else 3
        row = [
            decimals(self.statistic, 4),
            figure(self.df),
            figure(self.p_value, 3),
            figure(self.bootstrap_p_value, 3),
        ]
        header = ["statistic", "df", "p-value", "bootstrap p"]
        title = f"Likelihood-ratio test of {self.null} within {self.full}"
        return [Table(title, header[:shown], [row[:shown]], self.notes)]


class _Embedding(NamedTuple):
    nested: bool
    regular: bool
    starts: Host  # the null as a point of the full model, and points along the ridges from it


def _embedding(null: Analysis, full: Analysis) -> _Embedding:
    """Where the null sits in the full model, from a fit to the null distribution itself."""
    # The trapezoid rule in the log odds.
    log_odds = np.arange(-24, 24.1, 0.25)
    law, weights = null.law, _UNITS * 0.25 / (2 + 2 * np.cosh(log_odds))
    with quiet():
        times = np.exp(law.log_quantile_at_odds(log_odds))
    times, weights = (column[(times > 0) & (times < np.inf)] for column in (times, weights))
    problem, found = full.estimator.explore(
        full.spec, Rows.of([Lifetimes(times, weight=weights)]), None
    )
    shortfall = (
        weights @ law.at(np.log(times), "logpdf")[0] - found.climbs.value * problem.samples.unit
    ) / _UNITS
    exact = np.flatnonzero((np.abs(shortfall) < 1e-6) & (found.verdicts == Verdict.REGULAR))
    curvatures = np.linalg.eigvalsh(np.moveaxis(found.climbs.information[..., exact], -1, 0))
    regular = exact[curvatures[:, 0] * problem.samples.unit > 1e-6 * _UNITS]
    nearest = select(
        found.climbs, regular[:1] if regular.size else np.abs(shortfall).argmin(keepdims=True)
    )
    ridges = settled(problem, starts_near(problem, nearest, redundancy_in(problem).free(full.spec)))
    picks = np.linspace(0, ridges.shape[1] - 1, _RIDGE_STARTS).round().astype(int)
    starts = rescaled(
        full.spec, np.hstack([nearest.theta, ridges[:, picks]]), problem.samples.shift
    )
    return _Embedding(bool(shortfall.min() < 1e-4), bool(regular.size), starts)


def lr_test(null_fit: Fit, full_fit: Fit, bootstrap: int = 0, *, seed: Any = 0) -> LikelihoodRatio:
    """Test a sub-model against the model that contains it.

    With `bootstrap` replicates, there is also a p-value that needs no chi-square approximation.
    The statistic is 2 (log L of the full model - log L of the sub-model).

    >>> x = jl.datasets.load("relief_times")
    >>> test = jl.lr_test(jl.fit("exponential", x), jl.fit("weibull", x))
    >>> round(test.statistic, 2), test.df
    (24.5, 1)
    """
    from scipy.special import chdtrc

    if not isinstance(null_fit, Fit) or not isinstance(full_fit, Fit):
        raise InputError(
            "lr_test takes two results of fit: the sub-model's, then the full model's."
        )
    null, full = analysis_of(null_fit), analysis_of(full_fit)
    replicates = bootstrap_count("bootstrap", bootstrap, may_be_zero=True)
    data, other = (fit.require_point("likelihood to compare") for fit in (null, full))
    if not Rows.of([data]).equals(Rows.of([other])):
        raise InputError("The two fits are of different data.")
    if (df := full_fit.n_parameters - null_fit.n_parameters) <= 0:
        raise InputError(
            f"The second fit must have more parameters than the first; got {null_fit.n_parameters} "
            f"for {null_fit.model} and {full_fit.n_parameters} for {full_fit.model}."
        )
    statistic, embedding = 2 * (full_fit.loglik - null_fit.loglik), _embedding(null, full)
    lower = statistic < -20 * SAME
    statistic = statistic if lower else max(statistic, 0.0)
    notes = []
    if lower:
        notes.append(
            "The larger model has the lower likelihood, so there is no p-value: its fit is not its "
            "best maximum, or it does not contain the smaller one."
        )
    elif not embedding.nested:
        notes.append(
            f"{null_fit.model} does not seem to be nested in {full_fit.model}, so the chi-square "
            "law does not apply."
        )
    elif not embedding.regular:
        notes.append(
            "The null lies on a boundary of the larger model, or the information is singular "
            "there, "
            "so the chi-square p-value is only nominal."
            + " Pass bootstrap=2000 for a better one."
            * (not replicates)
        )
    if notes and (lower or not replicates):
        warn(notes[0])
    notes += [
        f"The fit of {f.model} is {f.status}." for f in (null_fit, full_fit) if not f.converged
    ]
    p_value, by_bootstrap = math.nan if lower else float(chdtrc(df, statistic)), math.nan
    if replicates and not lower:
        starts = np.hstack([full.optima.theta, embedding.starts])
        drawn = _replicated(null, full, starts, replicates, seed)
        usable = ~np.isnan(drawn)
        notes += report_losses(usable)
        by_bootstrap = float(
            (1 + (drawn[usable] >= statistic - 2 * SAME).sum()) / (1 + usable.sum())
        )
    names = null_fit.model.name, full_fit.model.name
    return LikelihoodRatio(*names, statistic, df, p_value, by_bootstrap, replicates, notes)


def _replicated(null: Analysis, full: Analysis, starts: Host, replicates: int, seed: Any) -> Host:
    def work(source: Source) -> Host:
        highest = np.full(source.samples, np.nan)
        for start in starts.T:
            optima = full.estimator.estimate_chunk(
                full.spec, source, start[:, None].repeat(source.samples, 1)
            )
            highest = np.fmax(
                highest, np.where(optima.verdict == Verdict.EDGE, np.nan, optima.loglik)
            )
        return np.maximum(2 * (highest - null.refit(source).loglik), 0)

    data = null.require_maximum("A bootstrap p-value")
    sampler = schemes.simulator(data, null.law, replicate_key(seed))
    return np.concatenate(over_replicates(full, sampler, replicates, work))
