"""`fit`, its result, and that result's bootstrap. Each of the two classes refers to the other."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife._core.devices import run_chunk, running_on
from jaxlife._core.errors import InputError, one_of
from jaxlife._core.results import Result, plain, tables_of
from jaxlife._core.tables import Table, decimals, figure
from jaxlife.data.lifetimes import Lifetimes, as_lifetimes, columns_of, summary_of
from jaxlife.distributions.public.model import Distribution, Model, model_of, spec_of
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.admission import refuse_outside
from jaxlife.estimation.coordinates import natural, natural_slopes
from jaxlife.estimation.covariates.model import formulas_of
from jaxlife.estimation.estimator import Estimator
from jaxlife.estimation.labels import shares_in_words
from jaxlife.estimation.objectives.methods import fault_in
from jaxlife.estimation.optima import Optima, optima_of
from jaxlife.estimation.sandwich import with_sandwich
from jaxlife.inference import goodness
from jaxlife.inference.analysis import (
    Analysis,
    analysed,
    estimator_for,
    refuse_tracers,
    start_coordinates,
)
from jaxlife.inference.limits import delta, intervals, profiles
from jaxlife.inference.limits.functions import Function
from jaxlife.inference.limits.intervals import Confidence
from jaxlife.inference.limits.likelihood import profile_estimate
from jaxlife.inference.many import ManyFits, by_method
from jaxlife.inference.regression.effects import Effects, effects_of
from jaxlife.inference.regression.prediction import (
    columns_at,
    cox_snell,
    distribution_at,
    function_at,
    refuse_needless_at,
    where_evaluated,
)
from jaxlife.inference.regression.request import Request
from jaxlife.inference.resampling.bootstrap import Refits, bootstrapped


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """The result of `fit`: the estimates, a verdict on them, and methods for inference.

    Read `status` and `message` first: they say which of the figures have a meaning.
    """

    _analysis: Analysis

    @property
    def model(self) -> Model:
        """The model that was fitted, without any covariates."""
        return model_of(self._analysis.spec.base)

    @property
    def method(self) -> str:
        """The estimator, as `jl.fit` names it."""
        return self._analysis.estimator.objective.method

    @property
    def objective(self) -> float:
        """The least value of the function that `method` minimises, which for mle is -`loglik`."""
        return float(self._analysis.optima.minimum[0]) if self._analysis.has_point else math.nan

    @property
    def formula(self) -> str | None:
        """The covariates that act through `link`, if there are any."""
        return formulas_of(self._analysis.spec).texts.get(None)

    @property
    def link(self) -> str | None:
        """One of aft, ph and po; None if there is no `formula`."""
        return formulas_of(self._analysis.spec).link if self.formula else None

    @property
    def on(self) -> dict[str, str]:
        """The formula of each parameter that has one."""
        return {name: text for name, text in formulas_of(self._analysis.spec).texts.items() if name}

    @property
    def dropped(self) -> int:
        """How many rows were left out of `data` for lacking a covariate."""
        return self._analysis.dropped

    @property
    def data(self) -> Lifetimes | None:
        """The data; None for a sample of a batch that was not valid."""
        return self._analysis.data

    @property
    def status(self) -> str:
        """One of converged, boundary, not_identifiable, unbounded and failed."""
        return self._analysis.status

    @property
    def converged(self) -> bool:
        """Whether the fit is a regular maximum, so that every figure has its usual meaning."""
        return self._analysis.converged

    @property
    def message(self) -> str:
        """The verdict in plain words."""
        return self._analysis.message

    @property
    def cautions(self) -> tuple[str, ...]:
        """Codes for what `message` warns of, beyond the status.

        "fragile": part of the model rests on a few observations. "nearly_flat": the standard
        errors are a poor guide. "nonregular": an end of the support moves, and the usual
        large-sample theory fails there. "improper": your formula is no distribution at the
        estimates. "no_variance": the method gives no standard errors here. "excludes_data": some
        observed times lie outside the fitted support.
        """
        return self._analysis.cautions

    @property
    def limits(self) -> dict[str, float]:
        """Where the status is boundary or unbounded, which parameters go where."""
        return dict(self._analysis.explanation.limits)

    @property
    def limiting_model(self) -> str | None:
        """The name of the model that a boundary fit tends to, if it is known."""
        return self._analysis.explanation.limiting_model

    @property
    def maxima(self) -> list[dict[str, Any]]:
        """The distinct regular maxima found, best first: `loglik`, `params` and `fragile`."""
        return self._analysis.maxima

    @property
    def n(self) -> float:
        """The number of units, which is the sum of the weights."""
        return self._analysis.n

    @property
    def n_parameters(self) -> int:
        """The number that the information criteria count: those that the data can tell apart."""
        return self._analysis.n_parameters

    @property
    def params(self) -> dict[str, float]:
        """The estimates; NaN if the status is unbounded or failed."""
        return self._analysis.params

    @property
    def se(self) -> dict[str, float]:
        """Standard errors, from `cov`; NaN where they have no meaning."""
        fit = self._analysis
        return fit.by_name(fit.reported.standard_errors(fit.spec))

    @property
    def cov(self) -> Host:
        """The inverse of the observed information, in the order of `params`.

        A robust fit has the sandwich instead, and a distance its own large-sample covariance.
        """
        fit, order = self._analysis, list(self._analysis.spec.order)
        slopes = natural_slopes(fit.spec, fit.reported.theta)
        slopes = np.where(fit.reported.tangled[order], np.nan, slopes)
        with quiet():
            return fit.reported.covariance[..., 0][np.ix_(order, order)] * slopes * slopes.T

    @property
    def loglik(self) -> float:
        """The log-likelihood at `params`, constants included; see `jl.loglik`."""
        return self._analysis.loglik

    @property
    def aic(self) -> float:
        """Akaike's criterion, 2 `n_parameters` - 2 `loglik`. Lower is better.

        It is NaN unless the method is mle.
        """
        return self._analysis.aic

    @property
    def distribution(self) -> Distribution:
        """The model at `params`. A fit that is unbounded or failed has none."""
        self._analysis.require_point("distribution")
        self._analysis.refuse_covariates("has no single distribution. Use distribution_at")
        return self.model(**self.params)

    def distribution_at(self, rows: Any) -> Distribution:
        """The fitted distribution of a unit with given covariates.

        Args:
            rows: A dict of values, a dict of columns or a data frame. Columns give a distribution
                whose parameters are arrays, with an entry for each row.
        """
        fit = self._analysis
        fit.require_point("distribution")
        values = list(natural(fit.spec, fit.theta))
        found = distribution_at(fit.spec, values, columns_at(fit.spec, rows))
        return found.model(*found.params.values())

    def effects(self, level: float = 0.95, method: str = "wald", **options: Any) -> Effects:
        """A regression's time, hazard or odds ratios, with their limits and Wald p-values.

        Args:
            level, method, options: As in `confint`, whose limits for the coefficients are used.

        Returns:
            An `Effects`.
        """
        self._analysis.require_point("effects")
        limits = self.confint(level, method, **options)
        return effects_of(self._analysis, limits, limits.notes)

    def residuals(self) -> Lifetimes:
        """The Cox-Snell residuals H(t), as `Lifetimes` that are censored as the data are.

        If the model holds, they are a sample from the standard exponential distribution.
        """
        return cox_snell(self._analysis)

    def confint(
        self,
        level: float = 0.95,
        method: str = "log",
        *,
        side: str = "both",
        replicates: int = 2000,
        seed: Any = 0,
        kind: str = "auto",
    ) -> intervals.Intervals:
        """Confidence intervals for the parameters.

        Args:
            level: The confidence level, between 0 and 1.
            method: "wald" is the estimate +- z standard errors. "log" is the same on the log scale,
                or the logit scale for a bounded parameter, so that it stays in the domain.
                "profile" is the likelihood-ratio interval. "bootstrap" is the percentile interval,
                and "bca" its bias-corrected and accelerated form.
            side: "both", "lower" or "upper". A one-sided limit takes all the risk, and the other
                limit is then the end of the domain.
            replicates, seed, kind: For the two bootstrap methods, as in `bootstrap`.

        Returns:
            An `Intervals`, which is a dict {name: (low, high)}.

        >>> low, high = jl.fit("exponential", [1.0, 2.0, 3.0, 6.0]).confint()["rate"]
        >>> round(low, 3), round(high, 3)
        (0.125, 0.888)
        """
        one_of("method", method, ("log", "wald", "profile", "bootstrap", "bca"))
        fit, confidence = self._analysis, Confidence.checked(level, side)
        if method == "profile" or profiles.gives_a_bound(fit, confidence):
            found = profiles.profile_intervals(fit, confidence)
        elif method in ("bootstrap", "bca"):
            drawn = self.bootstrap(replicates, seed=seed, kind=kind)
            found = drawn.confint(level, "bca" if method == "bca" else "percentile", side=side)
        else:
            low, high = intervals.wald_limits(fit.spec, fit.reported, confidence, method)
            notes = [] if self.converged else [self.message]
            found = intervals.Intervals.of(
                self.params, low[:, 0], high[:, 0], level, method, notes, side=side
            )
        found.tends_to = fit.runaways
        return found

    def profile(
        self, name: str, values: Sequence[float] | None = None, level: float = 0.95
    ) -> profiles.Profile:
        """The profile log-likelihood of one parameter, with all the others maximised out.

        Args:
            name: The parameter or coefficient.
            values: Where to evaluate it. By default, a grid that runs a little past the interval.
            level: The confidence level of the interval.

        Returns:
            A `Profile`, which `jl.plot.profile` draws.
        """
        return profiles.profile_curve(self._analysis, name, values, level)

    def bootstrap(
        self,
        replicates: int = 2000,
        *,
        seed: Any = 0,
        kind: str = "auto",
        method: str | None = None,
        device: Any = None,
    ) -> "Bootstrap":
        """Draw new samples like the data, and fit each one.

        Args:
            replicates: The number of samples.
            seed: An int or a JAX key. The same seed gives the same samples.
            kind: "parametric" draws from the fit, and "resample" draws units from the data. "auto"
                is parametric wherever the data show how they were censored, unless the fit expects
                failures before time 0.
            method: The estimator, by default the fit's own. With another, the data are first fitted
                again by that.
            device: As in `fit_batch`.

        Returns:
            A `Bootstrap`.
        """
        if method not in (None, self.method):
            data, is_plain = (
                self._analysis.require_point("bootstrap"),
                self._analysis.spec.base is self._analysis.spec,
            )
            estimator_for(None, None, False, is_plain, str(method))
            return fit(self.model, data, method=str(method)).bootstrap(
                replicates, seed=seed, kind=kind, device=device
            )
        return Bootstrap(self, bootstrapped(self._analysis, replicates, seed, kind, device))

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
    ) -> delta.Estimate:
        """Estimate any function of the distribution, such as a quantile, with confidence limits.

        Args:
            function: Takes a `Distribution`, and returns a number or an array.
            level, side: As in `confint`.
            method: "delta", "profile", "bootstrap" or "bca". "profile" gives likelihood-ratio
                limits, the soundest with few failures. The delta method's standard error is the
                root of g' V g, for the function's gradient g and the covariance V.
            at: The covariates, as in `distribution_at`. A fit with covariates needs them.
            scale: Where the delta method's limits are symmetric: "log", "logit" or "identity".
                "auto" picks one that fits the function's range, which for a reliability is the log
                of the cumulative hazard.
            replicates, seed, kind: For the two bootstrap methods, as in `bootstrap`.

        Returns:
            An `Estimate`.

        >>> found = jl.fit("exponential", [1.0, 2.0, 3.0, 6.0]).estimate(lambda d: d.sf(3.0))
        >>> print(found.value.round(4), found.se.round(4))
        0.3679 0.1839
        """
        one_of("method", method, ("delta", "profile", "bootstrap", "bca"))
        fit, confidence = self._analysis, Confidence.checked(level, side)
        refuse_needless_at([fit.spec], at)
        of_all = function_at(fit.spec, function, at)
        if method == "profile" or profiles.gives_a_bound(fit, confidence):
            found = profile_estimate(fit, of_all, confidence)
        elif method == "delta":
            found = delta.delta_estimate(fit, of_all, confidence, scale)
        else:
            drawn = self.bootstrap(replicates, seed=seed, kind=kind)
            return drawn.estimate(
                function, level, "bca" if method == "bca" else "percentile", at=at, side=side
            )
        return dataclasses.replace(found, **where_evaluated(of_all, fit.theta))

    def gof(
        self,
        bootstrap: int = 0,
        *,
        seed: Any = 0,
        statistics: Sequence[str] | None = None,
        resolution: float | str | None = "auto",
    ) -> goodness.GoodnessOfFit:
        """Goodness of fit: the information criteria, and distances between the fit and the data.

        Args:
            bootstrap: The number of replicates for p-values that allow for the fitting. With 0
                there are no such p-values.
            seed: An int or a JAX key.
            statistics: Limits the p-values to those named, such as ["ks", "ad"].
            resolution: How the replicates are rounded: "auto" for as the data are found to be, a
                step such as 0.5, "3 digits", or 0 for no rounding.

        Returns:
            A `GoodnessOfFit`.
        """
        return goodness.goodness_of_fit(self._analysis, bootstrap, seed, statistics, resolution)

    def to_dict(self) -> dict[str, Any]:
        names = (
            "status cautions message n loglik params se cov n_parameters aic limits "
            "limiting_model maxima method objective"
        )
        found = {"model": self.model.name} | {k: plain(getattr(self, k)) for k in names.split()}
        if (spec := self._analysis.spec).predictors or spec.is_robust:
            found |= {name: getattr(self, name) for name in ("formula", "link", "on", "dropped")}
            found |= {"robust": spec.is_robust, "cluster": formulas_of(spec).cluster}
        if spec.predictors and self._analysis.has_point:
            found["effects"] = self.effects().rows
        return found | {"domains": {name: list(ends) for name, ends in self.model.domains.items()}}

    def _records(self) -> list[dict[str, Any]]:
        limits, errors = self.confint(), self.se
        return [
            {
                "model": self._analysis.spec.name,
                "status": self.status,
                "parameter": name,
                "estimate": value,
            }
            | {"se": errors[name], "lower": limits[name][0], "upper": limits[name][1]}
            for name, value in self.params.items()
        ]

    def _tables(self) -> list[Table]:
        understood = self._analysis.spec.understood
        data = "no valid data" if self.data is None else summary_of(self.data)
        title, verdict = (
            f"{self._analysis.spec} fitted{by_method(self._analysis.estimator)} to {data}",
            f"{self.status}: {self.message}",
        )
        if not self._analysis.has_point:
            return [Table(title, notes=[verdict, *understood])]
        rows = [
            [
                r["parameter"],
                figure(r["estimate"], 5),
                *(figure(r[k]) for k in ("se", "lower", "upper")),
            ]
            for r in self._records()
        ]
        figures = (
            f"log L = {decimals(self.loglik, 4)}, -2 log L = {decimals(-2 * self.loglik, 4)}, "
            f"AIC = {decimals(self.aic, 2)}"
        )
        if not self._analysis.is_likelihood:
            figures = (
                f"objective = {figure(self.objective, 7)}, log L = {decimals(self.loglik, 4)}. "
                "There is no AIC, since this is not a maximum-likelihood fit."
            )
        header = ["parameter", "estimate", "se", "95% lower", "95% upper"]
        shares = shares_in_words(self._analysis.spec, self._analysis.optima.theta)
        tables = [Table(title, header, rows)]
        if self._analysis.spec.predictors:
            tables += tables_of(self.effects())
        notes = [figures, verdict, *shares, *_on_errors(self._analysis.spec), *understood]
        return [*tables[:-1], dataclasses.replace(tables[-1], notes=notes)]


def _on_errors(spec: Spec) -> list[str]:
    if not spec.is_robust:
        return []
    cluster = formulas_of(spec).cluster
    clusters = "" if cluster is None else f", with clusters by {cluster}"
    return [f"The standard errors are robust{clusters}."]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(ManyFits):
    """The result of `Fit.bootstrap`: every replicate's estimates and status, as arrays.

    Attributes:
        fit: The original fit. Each replicate was started at its estimates.
    """

    fit: Fit
    _refits: Refits

    @property
    def _spec(self) -> Spec:
        return self._refits.fit.spec

    @property
    def _optima(self) -> Optima:
        return self._refits.optima

    @property
    def _estimator(self) -> Estimator:
        return self._refits.fit.estimator

    @property
    def kind(self) -> str:
        """How the samples were drawn: "parametric" or "resample"."""
        return self._refits.kind

    @property
    def failed(self) -> int:
        """How many replicates did not reach a maximum."""
        return self._refits.failed

    def confint(
        self, level: float = 0.95, method: str = "percentile", *, side: str = "both"
    ) -> intervals.Intervals:
        """`Intervals` for the parameters, by the "percentile" or the "bca" method.

        `level` and `side` are as in `Fit.confint`.
        """
        return self._refits.intervals(Confidence.checked(level, side), method)

    def estimate(
        self,
        function: Function,
        level: float = 0.95,
        method: str = "percentile",
        *,
        at: Any = None,
        side: str = "both",
    ) -> delta.Estimate:
        """An `Estimate` of a function of the distribution, by the "percentile" or "bca" method.

        Its `se` is the standard deviation over the replicates. The other arguments are as in
        `Fit.estimate`.
        """
        of_all = function_at(self._spec, function, at)
        found = self._refits.estimate(of_all, Confidence.checked(level, side), method)
        return dataclasses.replace(found, **where_evaluated(of_all, self._refits.fit.theta))

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"kind": self.kind, "failed": self.failed}

    def _tables(self) -> list[Table]:
        limits, (values, counts) = self.confint(), self._refits.parameters()
        rows = [
            [name, *map(figure, (value, np.median(values[counts[:, i], i]), *limits[name]))]
            for i, (name, value) in enumerate(self.fit.params.items())
        ]
        header = ["parameter", "estimate", "median", "2.5%", "97.5%"]
        title = f"Bootstrap of {self._spec} ({self.kind})"
        return [Table(title, header, rows, self._refits.notes)]


def fit(
    model: Model | str,
    data: Any,
    start: Mapping[str, float] | None = None,
    *,
    method: str = "mle",
    optimizer: Any = None,
    exhaustive: bool = False,
    formula: str | None = None,
    link: str = "aft",
    on: Mapping[str, str] | None = None,
    robust: bool = False,
    cluster: str | None = None,
    drop_missing: bool = False,
    device: Any = None,
) -> Fit:
    """Fit a model, by default by maximum likelihood.

    Args:
        model: A model, its name, an expression or a formula.
        data: `Lifetimes`, or a sequence of complete times.
        start: Climb from these values to the nearest maximum. By default, search for the best.
        method: "mle"; "mps" for the product of spacings; "lse" or "wlse" for plain or weighted
            least squares; "cvm", "ad" or "rtad" for a distance between cdfs; or "percentile".
        optimizer: An optax optimiser, to use in place of Newton's method. It minimises the mean
            negative log-likelihood over the logs of the positive parameters and the logits of the
            bounded ones, for up to 20,000 steps. Its end point is judged like any other.
        exhaustive: Search from every start, even if the first climbs agree. A model with more
            than a scale and a steepness gets that anyway.
        formula: Covariates of the data, such as "age + trt*celltype + log(dose)".
        link: How they act. With "aft" they multiply the time, with "ph" the hazard, and with "po"
            the odds of failure.
        on: A formula for any parameter, such as {"shape": "age"}. It adds to the log of a positive
            parameter, the logit of a bounded one, or a real one itself.
        robust: Give the sandwich covariance, and take weights as sampling weights.
        cluster: A column within whose values the units may be dependent. It implies `robust`.
        drop_missing: Leave out the rows that lack a covariate, which are otherwise refused.
        device: As in `fit_batch`. By default one fit stays on the CPU, whatever its size.

    Returns:
        A `Fit`. A fit that finds no maximum raises no error, and says why in its `status` and
        `message`.

    >>> found = jl.fit("weibull", jl.datasets.load("carbon_fibres"))
    >>> found.status, round(found.params["shape"], 3), round(found.loglik, 3)
    ('converged', 2.793, -141.529)
    """
    refuse_tracers(data, start)
    request = Request.checked(formula, link, on, robust, cluster, drop_missing)
    estimator = estimator_for(start, optimizer, exhaustive, request.is_plain, method)
    spec, given = spec_of(model), as_lifetimes(data)
    refuse_outside(request.reachable(spec), columns_of(given))
    if fault := fault_in(estimator.objective, given):
        raise InputError(fault)
    data = request.complete(given)
    spec, rows = request.prepared(spec, [data])
    theta = start_coordinates(spec, start, 1)
    with running_on(estimator.place(spec, device)):
        ((problem, found),) = run_chunk(lambda *_: estimator.explore_one(spec, rows, theta), 0, 1)
    optima = with_sandwich(spec, rows, optima_of(problem, found))
    analysis = analysed(problem, data, optima, start is None, found)
    return Fit(analysis.having_dropped(len(given) - len(data)))


def analysis_of(result: Fit) -> Analysis:
    return result._analysis


def refits_of(result: Bootstrap) -> Refits:
    return result._refits
