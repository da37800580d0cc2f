"""The result of fitting one model to one sample."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxlife._errors import InputError, one_of
from jaxlife._result import Result, plain
from jaxlife._runtime import Array, quiet
from jaxlife._table import Table, decimals, figure
from jaxlife.distributions.distribution import Distribution
from jaxlife.distributions.model import Model
from jaxlife.estimation.data import Lifetimes
from jaxlife.estimation.endings import STATUS_OF
from jaxlife.estimation.solution import Solution
from jaxlife.inference import delta, goodness, intervals, profiles, resampling


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """Read `status` and `message` first: they say which of the figures have a meaning.

    Attributes:
        message: The verdict in plain words.
        limits: Where the status is boundary or unbounded, which parameters go where.
        limiting_model: The name of the model that a boundary fit tends to, if it is known.
        maxima: The distinct regular maxima that were found, best first: `loglik` and `params`.
        n_parameters: The number that the information criteria count.
    """

    model: Model
    data: Lifetimes | None  # None for a sample of a batch that was not valid
    message: str
    limits: dict[str, float]
    limiting_model: str | None
    maxima: list[dict[str, Any]]
    n_parameters: int
    _solution: Solution

    @property
    def status(self) -> str:
        """One of converged, boundary, not_identifiable, unbounded and failed."""
        return str(STATUS_OF[self._solution.ending[0]])

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    @property
    def n(self) -> float:
        return 0 if self.data is None else self.data.n

    @property
    def params(self) -> dict[str, float]:
        """The estimates; NaN if the status is unbounded or failed."""
        return self._by_name(self._solution.estimates(self.model))

    @property
    def se(self) -> dict[str, float]:
        """Standard errors from the observed information; NaN where they have no meaning."""
        return self._by_name(self._solution.standard_errors(self.model))

    @property
    def cov(self) -> Array:
        """The covariance of the estimates, in the order of `model.parameters`."""
        order, solution = list(self.model._order), self._solution
        stretch = np.where(solution.tangled[order], np.nan, solution.stretch(self.model))
        with quiet():
            return solution.covariance[..., 0][np.ix_(order, order)] * stretch * stretch.T

    @property
    def loglik(self) -> float:
        return float(self._solution.loglik[0])

    @property
    def aic(self) -> float:
        return 2 * self.n_parameters - 2 * self.loglik

    @property
    def distribution(self) -> Distribution:
        self._require_point("distribution")
        return self.model(**self.params)

    def confint(
        self,
        level: float = 0.95,
        method: str = "log",
        *,
        replicates: int = 2000,
        seed: Any = 0,
        kind: str = "auto",
    ) -> intervals.Intervals:
        """{name: (low, high)}, by "log", "wald", "profile", "bootstrap" (percentile) or "bca".

        The keywords are those of `bootstrap`.
        """
        one_of("method", method, ("log", "wald", "profile", "bootstrap", "bca"))
        if method == "profile":
            return profiles.profile_intervals(self, level)
        if method in ("bootstrap", "bca"):
            drawn = self.bootstrap(replicates, seed=seed, kind=kind)
            return drawn.confint(level, "bca" if method == "bca" else "percentile")
        low, high = intervals.wald_limits(self.model, self._solution, level, method)
        notes = [] if self.converged else [self.message]
        return intervals.Intervals.of(self.params, low[:, 0], high[:, 0], level, method, notes)

    def profile(
        self, name: str, values: Sequence[float] | None = None, level: float = 0.95
    ) -> profiles.Profile:
        """The profile log-likelihood of one parameter, by default a little past its interval."""
        return profiles.profile_curve(self, name, values, level)

    def bootstrap(
        self, replicates: int = 2000, *, seed: Any = 0, kind: str = "auto"
    ) -> resampling.Bootstrap:
        """Refit samples drawn from the fit ("parametric") or from the data ("resample").

        "auto" is parametric wherever the data show how they were censored.
        """
        return resampling.bootstrap(self, replicates, seed, kind)

    def estimate(
        self,
        function: Callable[[Distribution], Array],
        level: float = 0.95,
        method: str = "delta",
        *,
        scale: str = "auto",
        replicates: int = 2000,
        seed: Any = 0,
        kind: str = "auto",
    ) -> delta.Estimate:
        """Any function of the distribution, with limits by "delta", "bootstrap" or "bca".

        The delta method works on the "log", "logit" or "identity" scale. "auto" picks the one that
        fits the function's range.
        """
        if one_of("method", method, ("delta", "bootstrap", "bca")) == "delta":
            return delta.delta_estimate(self, function, level, scale)
        drawn = self.bootstrap(replicates, seed=seed, kind=kind)
        return drawn.estimate(function, level, "bca" if method == "bca" else "percentile")

    def gof(
        self, bootstrap: int = 0, *, seed: Any = 0, statistics: Sequence[str] | None = None
    ) -> goodness.GoodnessOfFit:
        """Criteria and distances. With `bootstrap` replicates, p-values that allow for the fit.

        `statistics` limits the p-values to those named.
        """
        return goodness.goodness_of_fit(self, bootstrap, seed, statistics)

    def _by_name(self, column: Array) -> dict[str, float]:
        return dict(zip(self.model.parameters, column[:, 0].tolist(), strict=True))

    def _require_point(self, wanted: str) -> Lifetimes:
        if self.data is None or not self._solution.has_point[0]:
            raise InputError(f"A fit that is {self.status} has no {wanted}. {self.message}")
        return self.data

    def _require_maximum(self, wanted: str) -> Lifetimes:
        if self.data is None or not self._solution.attained[0]:
            raise InputError(f"{wanted} needs a maximum; this fit is {self.status}. {self.message}")
        return self.data

    def to_dict(self) -> dict[str, Any]:
        names = (
            "status message n loglik params se cov n_parameters aic limits limiting_model maxima"
        )
        return {"model": self.model.name} | {k: plain(getattr(self, k)) for k in names.split()}

    def _records(self) -> list[dict[str, Any]]:
        limits, errors = self.confint(), self.se
        return [
            {"model": self.model.name, "status": self.status, "parameter": name, "estimate": value}
            | {"se": errors[name], "lower": limits[name][0], "upper": limits[name][1]}
            for name, value in self.params.items()
        ]

    def _tables(self) -> list[Table]:
        data = "no valid data" if self.data is None else self.data._summary()
        title, verdict = f"{self.model} fitted to {data}", f"{self.status}: {self.message}"
        if not self._solution.has_point[0]:
            return [Table(title, notes=[verdict])]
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
        header = ["parameter", "estimate", "se", "95% lower", "95% upper"]
        return [Table(title, header, rows, [figures, verdict])]
