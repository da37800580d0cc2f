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
from jaxlife.data.rows import Rows
from jaxlife.distributions.combinators.simpler import reductions
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.coordinates import natural, rescaled, typical
from jaxlife.estimation.covariates.model import coefficients_of
from jaxlife.estimation.engine.climbing import Climbs
from jaxlife.estimation.engine.pages import AnySamples, samples_on_host
from jaxlife.estimation.engine.problem import Problem
from jaxlife.estimation.estimator import BULK, MAXIMUM_LIKELIHOOD
from jaxlife.estimation.labels import mixtures_in
from jaxlife.estimation.search.rounds import settled
from jaxlife.estimation.search.starts import starts_near
from jaxlife.estimation.verdicts.identifiability import redundancy_in
from jaxlife.estimation.verdicts.regularity import is_nonregular, least_power
from jaxlife.estimation.verdicts.thresholds import REMOTE, SAME
from jaxlife.estimation.verdicts.verdict import Verdict
from jaxlife.inference.analysis import Analysis
from jaxlife.inference.fit import Fit, analysis_of
from jaxlife.inference.regression.nesting import has_nested_formulas, with_design_of
from jaxlife.inference.resampling import schemes
from jaxlife.inference.resampling.bootstrap import (
    over_replicates,
    replicate_key,
    report_losses,
    simulator_of,
)
from jaxlife.numerics.sequences import spread_evenly

_UNITS = 1e3
_NO_GAIN = 20 * SAME
_LEAST_CURVATURE = 1e-6 * _UNITS
_RIDGE_STARTS = 6
_OFF_CENTRE = 0.3  # of a parameter's typical range
BOOTSTRAP_ADVICE = " Pass bootstrap=2000 for a better one."


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class LikelihoodRatio(Result):
    """The result of `lr_test`.

    Attributes:
        null, full: The names of the two models.
        statistic: Twice the gain in log-likelihood.
        df: The difference between the numbers of parameters.
        p_value: From the chi-square law. For a test of no cure fraction, it is from the mixture of
            two chi-square laws that applies.
        bootstrap_p_value: NaN unless it was asked for.
        replicates: The number of bootstrap replicates.
        notes: Says when `p_value` is only nominal, and why.
    """

    null: str
    full: str
    statistic: float
    df: int
    p_value: float
    bootstrap_p_value: float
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
    # The null is a cure fraction of 0, and is regular in every other direction.
    has_no_cure: bool
    has_moving_end: bool  # at which the usual theory fails
    starts: Host  # the null as a point of the full model, and points along the ridges from it


def _of_formulas(null: Analysis, full: Analysis) -> _Embedding:
    """Between two regressions on one model, the null is where some coefficients are 0."""
    return _Embedding(has_nested_formulas(null, full), True, False, False, full.optima.theta[:, :0])


def _embedding(null: Analysis, full: Analysis) -> _Embedding:
    has_exact = full.data is not None and bool((full.data.lower == full.data.upper).any())
    found = _embedded(null.spec, null.theta, full.spec, full.optima.theta, has_exact)
    return found._replace(nested=found.nested and has_nested_formulas(null, full))


def nesting(null: Spec, full: Spec) -> tuple[bool, bool, str]:
    """Whether one model lies within another, whether the other adds a cure, and any doubt."""
    middle, half = typical(null, np.ones(1))
    # At values that are nothing special, at which a model is in another only if it always is.
    theta = (middle + _OFF_CENTRE * half * spread_evenly(2, len(middle))[:, 1:])[:, 0]
    found = _embedded(null, theta, full, np.zeros((len(full.slots), 0)), has_exact=True)
    return found.nested, found.has_no_cure and not found.has_moving_end, _doubt(null, full, found)


def _embedded(null: Spec, theta: Host, full: Spec, fitted: Host, has_exact: bool) -> _Embedding:
    """Where the null at theta sits in the full model, from a fit to that distribution itself."""
    # The trapezoid rule in the log odds.
    log_odds = np.arange(-24, 24.1, 0.25)
    # A regression's model is taken at the centre of its covariates.
    spec, smaller = full.base, null.base
    law, weights = (
        smaller.law(natural(smaller, theta)),
        _UNITS * 0.25 / (2 + 2 * np.cosh(log_odds)),
    )
    with quiet():
        times = np.exp(law.log_time(law.place_among_failures(log_odds)))
    times, weights = (column[(times > 0) & (times < np.inf)] for column in (times, weights))
    failing, cured = np.exp(law.at_infinity())
    weights, is_failure = np.append(weights * failing, _UNITS * cured), np.append(times > 0, False)
    times = np.append(times, times[-1])
    ideal = Lifetimes(times, is_failure, weight=weights)
    problem, found = MAXIMUM_LIKELIHOOD.explore(spec, Rows.of([ideal]), None)
    logs = np.where(is_failure, *law.at(np.log(times), "logpdf", "logsf"))
    own = weights[weights > 0] @ logs[weights > 0]
    shortfall = (own - found.climbs.value * problem.samples.unit) / _UNITS
    exact = np.flatnonzero((np.abs(shortfall) < 1e-6) & (found.verdicts == Verdict.REGULAR))
    curvatures = np.linalg.eigvalsh(np.moveaxis(found.climbs.information[..., exact], -1, 0))
    regular = exact[curvatures[:, 0] * problem.samples.unit > _LEAST_CURVATURE]
    nearest = select(
        found.climbs, regular[:1] if regular.size else np.abs(shortfall).argmin(keepdims=True)
    )
    ridges = settled(problem, starts_near(problem, nearest, redundancy_in(problem).free(spec)))
    picks = np.linspace(0, ridges.shape[1] - 1, _RIDGE_STARTS).round().astype(int)
    starts = rescaled(spec, np.hstack([nearest.theta, ridges[:, picks]]), problem.samples.shift)
    power = least_power(spec, np.hstack([nearest.theta, fitted[: len(starts)]]))
    return _Embedding(
        bool(shortfall.min() < 1e-4),
        bool(regular.size),
        not null.family.is_defective and _lacks_only_a_cure(problem, nearest, full),
        has_exact and bool(is_nonregular(power).any()),
        np.pad(starts, ((0, len(full.slots) - len(starts)), (0, 0))),
    )


def _lacks_only_a_cure(problem: Problem, at: Climbs, whole: Spec) -> bool:
    """With covariates on the cured share, each group has a boundary of its own."""
    cures = [each.slot for each in reductions(problem.spec) if not each.drops_a_component]
    if len(vanished := [slot for slot in cures if at.theta[slot, 0] < -REMOTE]) != 1:
        return False
    if coefficients_of(whole, vanished[0]).any():
        return False
    others = np.delete(np.delete(at.information[..., 0], vanished, 0), vanished, 1)
    return bool((np.linalg.eigvalsh(others) * problem.samples.unit > _LEAST_CURVATURE).all())


def _doubt(null: Spec, full: Spec, embedding: _Embedding) -> str:
    """Why the chi-square law does not apply, if it does not and no other does."""
    if not embedding.nested:
        return f"{null} does not seem to be nested in {full}, so the chi-square law does not apply."
    if embedding.has_moving_end:
        cause = "The larger model's support has a boundary that moves, and the usual theory fails"
    elif embedding.regular or embedding.has_no_cure:
        return ""
    elif mixtures_in(full):
        cause = "The null lies on a boundary of the mixture, where some parameters have no meaning"
    else:
        cause = "The null lies on a boundary of the larger model, or the information is singular"
        cause += " there"
    return f"{cause}, so the chi-square p-value is only nominal."


def chi_square_p(statistic: Host | float, df: int, adds_a_cure: bool) -> Host:
    """A cure fraction of 0 is on a boundary, and half the time it costs no degree of freedom."""
    from scipy.special import chdtrc

    if not adds_a_cure:
        return np.asarray(chdtrc(df, statistic))
    fewer = chdtrc(df - 1, statistic) if df > 1 else 0.0
    return np.where(statistic <= _NO_GAIN, 1.0, (chdtrc(df, statistic) + fewer) / 2)


def lr_test(null_fit: Fit, full_fit: Fit, bootstrap: int = 0, *, seed: Any = 0) -> LikelihoodRatio:
    """The likelihood-ratio test of a sub-model against the model that contains it.

    The statistic is 2 (log L of the full model - log L of the sub-model). There is a warning if the
    chi-square law does not apply to it.

    Args:
        null_fit: The maximum-likelihood fit of the smaller model.
        full_fit: That of the larger model, to the same data.
        bootstrap: The number of replicates for a p-value that needs no chi-square approximation.
        seed: An int or a JAX key.

    Returns:
        A `LikelihoodRatio`.

    >>> x = jl.datasets.load("relief_times")
    >>> test = jl.lr_test(jl.fit("exponential", x), jl.fit("weibull", x))
    >>> round(test.statistic, 2), test.df
    (24.5, 1)
    """
    if not isinstance(null_fit, Fit) or not isinstance(full_fit, Fit):
        raise InputError(
            "lr_test takes two results of fit: the sub-model's, then the full model's."
        )
    null, full = analysis_of(null_fit), analysis_of(full_fit)
    replicates = bootstrap_count("bootstrap", bootstrap, may_be_zero=True)
    data, other = (fit.require_point("likelihood to compare") for fit in (null, full))
    if not Rows.of([data]).equals(Rows.of([other])):
        lost = " They have lost different rows for lacking a covariate: leave those out first."
        raise InputError(
            "The two fits are of different data." + lost * (null.dropped != full.dropped)
        )
    for fit in (null, full):
        fit.require_likelihood("A likelihood-ratio test")
        fit.refuse_robust("A likelihood-ratio test", "Use the p-values of effects().")
    if (df := full_fit.n_parameters - null_fit.n_parameters) <= 0:
        raise InputError(
            f"The second fit must have more parameters than the first; got {null_fit.n_parameters} "
            f"for {null.spec} and {full_fit.n_parameters} for {full.spec}."
        )
    statistic = 2 * (full_fit.loglik - null_fit.loglik)
    embedding = (_of_formulas if null.spec.base == full.spec.base else _embedding)(null, full)
    lower = statistic < -_NO_GAIN
    statistic = statistic if lower else max(statistic, 0.0)
    notes = []
    if lower:
        notes.append(
            "The larger model has the lower likelihood, so there is no p-value: its fit is not its "
            "best maximum, or it does not contain the smaller one."
        )
    elif doubt := _doubt(null.spec, full.spec, embedding):
        advised = embedding.nested and not replicates
        notes.append(doubt + BOOTSTRAP_ADVICE * advised)
    if notes and (lower or not replicates):
        warn(notes[0])
    notes += [f"The fit of {f.spec} is {f.status}." for f in (null, full) if not f.converged]
    adds_a_cure = embedding.nested and embedding.has_no_cure and not embedding.has_moving_end
    p_value = math.nan if lower else float(chi_square_p(statistic, df, adds_a_cure))
    by_bootstrap = math.nan
    if adds_a_cure and not lower:
        notes.append(
            "A cure fraction of 0 lies on a boundary of the larger model. So the p-value is from "
            f"an equal mixture of the chi-square laws with {df - 1} and {df} degrees of freedom, "
            "which holds if units were followed until nearly all failures had come."
        )
    if replicates and not lower:
        # A mixture has many maxima, so each replicate needs the search that the data had.
        starts = (
            None if mixtures_in(full.spec) else np.hstack([full.optima.theta, embedding.starts])
        )
        drawn = _replicated(null, full, starts, replicates, seed)
        usable = ~np.isnan(drawn)
        notes += [] if full.rows.design else schemes.assumptions(data, null.law)
        notes += report_losses(usable)
        by_bootstrap = float(
            (1 + (drawn[usable] >= statistic - 2 * SAME).sum()) / (1 + usable.sum())
        )
    names = null.spec.name, full.spec.name
    return LikelihoodRatio(*names, statistic, df, p_value, by_bootstrap, replicates, notes)


def _have_one_order(first: Rows, second: Rows) -> bool:
    return all(map(np.array_equal, first.columns, second.columns))


def _replicated(
    null: Analysis, full: Analysis, starts: Host | None, replicates: int, seed: Any
) -> Host:
    searcher = dataclasses.replace(full.estimator, exhaustive=True)
    in_bulk = replicates >= BULK

    def work(supply: AnySamples) -> Host:
        source = samples_on_host(supply)
        highest = np.full(source.samples, np.nan)
        own = with_design_of(source, null.rows) if like else source
        for start in [None] if starts is None else starts.T:
            if start is None:
                optima = searcher.estimate(full.spec, source, None)
            else:
                each = start[:, None].repeat(source.samples, 1)
                optima = full.estimator.estimate_chunk(full.spec, source, each, in_bulk)
            highest = np.fmax(
                highest, np.where(optima.verdict == Verdict.EDGE, np.nan, optima.loglik)
            )
        return np.maximum(2 * (highest - null.refit(own, in_bulk).loglik), 0)

    null.require_maximum("A bootstrap p-value")
    like = full.rows.merged() if full.rows.design else None
    if like and null.rows.design and not _have_one_order(null.rows, full.rows):
        raise InputError("For a bootstrap, the two fits need their rows in the same order.")
    sampler = simulator_of(null, replicate_key(seed), like=like)
    return np.concatenate(over_replicates(full, sampler, replicates, work))
