"""The inner form of a fit: one model on one sample, with its verdict explained."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np

from jaxlife._core.arrays import Host, Numbers, is_traced, quiet, select
from jaxlife._core.errors import InputError, one_of
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.rows import Rows, Source
from jaxlife.distributions.law import Law
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.cautions import Cautions, remarks_on
from jaxlife.estimation.coordinates import coordinates, natural, rescaled
from jaxlife.estimation.covariates.columns import rows_for
from jaxlife.estimation.engine.problem import Problem
from jaxlife.estimation.estimator import MAXIMUM_LIKELIHOOD, Estimator, Start
from jaxlife.estimation.explanation import Explanation, explain
from jaxlife.estimation.labels import in_order
from jaxlife.estimation.objectives.likelihood import LIKELIHOOD
from jaxlife.estimation.objectives.methods import METHODS, refusal
from jaxlife.estimation.objectives.objective import COVARIATES
from jaxlife.estimation.optima import Optima, as_reported, unsolved
from jaxlife.estimation.search.selection import Candidates, local_maxima
from jaxlife.estimation.verdicts.fragility import is_fragile
from jaxlife.estimation.verdicts.identifiability import redundancy_in
from jaxlife.estimation.verdicts.thresholds import FLAT_CURVATURE
from jaxlife.estimation.verdicts.verdict import Verdict
from jaxlife.inference.fitted import Fitted

# Profiles are also climbed from so many of the highest maxima.
_MAXIMA_KEPT = 3


@dataclasses.dataclass(frozen=True)
class Analysis:
    spec: Spec
    data: Lifetimes | None  # None for a sample of a batch that was not valid
    optima: Optima  # of one fit
    explanation: Explanation
    maxima: list[dict[str, Any]]
    n_parameters: int
    cautions: Cautions = ()
    estimator: Estimator = MAXIMUM_LIKELIHOOD  # for refits
    dropped: int = 0  # rows that lacked a covariate

    @property
    def verdict(self) -> Verdict:
        return Verdict(self.optima.verdict[0])

    @property
    def status(self) -> str:
        return str(self.optima.status[0])

    @property
    def converged(self) -> bool:
        return self.verdict == Verdict.REGULAR

    @property
    def message(self) -> str:
        return self.explanation.message

    @property
    def has_point(self) -> bool:
        return bool(self.optima.has_point[0])

    @property
    def attained(self) -> bool:
        return bool(self.optima.attained[0])

    @property
    def theta(self) -> Annotated[Host, "slots"]:
        return self.optima.theta[:, 0]

    @property
    def covariance(self) -> Annotated[Host, "slots slots"]:
        return self.optima.covariance[..., 0]

    @property
    def loglik(self) -> float:
        return float(self.optima.loglik[0])

    @property
    def n(self) -> float:
        return 0 if self.data is None else self.data.n

    @property
    def aic(self) -> float:
        return 2 * self.n_parameters - 2 * self.loglik if self.is_likelihood else math.nan

    @property
    def is_likelihood(self) -> bool:
        return self.estimator.objective == LIKELIHOOD

    def require_likelihood(self, what: str, advice: str = "") -> None:
        if not self.is_likelihood:
            raise InputError(
                f"{what} needs a maximum-likelihood fit, and this one is by "
                f"{self.estimator.objective.method}. {advice}".strip()
            )

    @property
    def params(self) -> dict[str, float]:
        with quiet():
            return self.by_name(self.reported.estimates(self.spec))

    @property
    def runaways(self) -> dict[str, float]:
        """The limit of each parameter whose estimate is only a point on the way there."""
        is_on_the_way = self.has_point and self.verdict != Verdict.SUPPORT_END
        return dict(self.explanation.limits) if is_on_the_way else {}

    @functools.cached_property
    def reported(self) -> Optima:
        """As users see it. For a regression, `optima` is at the centre of the covariates."""
        return as_reported(self.spec, self.optima)

    @functools.cached_property
    def rows(self) -> Rows:
        return rows_for(self.spec, self.require_point("data to compute with"))

    @functools.cached_property
    def fitted(self) -> Fitted:
        points = (found["params"].values() for found in self.maxima[1:_MAXIMA_KEPT])
        others = [coordinates(self.spec, values, 1) for values in points]
        return Fitted(self.spec, self.estimator.objective, self.rows, self.optima, others=others)

    @property
    def law(self) -> Law:
        self.require_point("distribution")
        self.refuse_covariates("has no single distribution. Use distribution_at, or at=")
        return self.spec.base.law(self.spec.base.checked(self.params))

    def having_dropped(self, count: int) -> "Analysis":
        if not count:
            return self
        note = (
            f"{count} {'row was' if count == 1 else 'rows were'} left out for lacking a covariate."
        )
        explanation = self.explanation._replace(message=f"{self.message} {note}")
        return dataclasses.replace(self, explanation=explanation, dropped=count)

    def refuse_covariates(self, lack: str) -> None:
        if self.spec.predictors:
            raise InputError(f"A fit with covariates {lack}.")

    def refuse_robust(self, what: str, advice: str) -> None:
        if self.spec.is_robust:
            raise InputError(
                f"{what} takes the units as independent and the weights as counts, which a robust "
                f"fit does not. {advice}"
            )

    def by_name(self, column: Host) -> dict[str, float]:
        return dict(zip(self.spec.parameters, column[:, 0].tolist(), strict=True))

    def refit(self, source: Source, in_bulk: bool = False) -> Optima:
        """Each sample from these estimates."""
        start = self.optima.theta.repeat(source.samples, 1)
        return self.estimator.estimate_chunk(self.spec, source, start, in_bulk)

    def require_point(self, wanted: str) -> Lifetimes:
        if self.data is None or not self.has_point:
            raise InputError(f"A fit that is {self.status} has no {wanted}. {self.message}")
        return self.data

    def require_maximum(self, wanted: str) -> Lifetimes:
        if self.data is None or not self.attained:
            raise InputError(f"{wanted} needs a maximum; this fit is {self.status}. {self.message}")
        return self.data


def analysed(
    problem: Problem,
    data: Lifetimes,
    optima: Optima,
    searched: bool,
    found: Candidates | None = None,
) -> Analysis:
    """For a problem of one sample. `found` is its search, if that was kept."""
    spec, samples = problem.spec, problem.samples
    if found is None:
        regular = np.flatnonzero(np.isin(optima.verdict, (Verdict.REGULAR, Verdict.REDUNDANT)))
        theta, values, least = (
            each[..., regular] for each in (optima.theta, optima.value, optima.minimum)
        )
    else:
        climbs = select(found.climbs, local_maxima(found))
        theta = rescaled(spec, in_order(spec, climbs.theta).theta, samples.shift)
        values = problem.log_likelihoods(climbs.theta, climbs.value, climbs.sample)
        least = samples.minimum(climbs.value)
    sample = np.zeros(len(values), int)
    fragile = is_fragile(problem, problem.standardised(theta, sample), sample).tolist()
    maxima = [
        {"loglik": value, "params": dict(zip(spec.parameters, point, strict=True)), "fragile": flag}
        for value, point, flag in zip(
            values.tolist(), natural(spec, spec.at_origin(theta)).T.tolist(), fragile, strict=True
        )
    ]
    if problem.objective != LIKELIHOOD:
        maxima = [m | {"objective": low} for m, low in zip(maxima, least.tolist(), strict=True)]
    counted = int(parameter_counts(problem, optima)[0])
    remarks = remarks_on(problem, optima, maxima)
    explanation = explain(problem, optima, searched, found, list(remarks.values()))
    return Analysis(
        spec,
        data,
        optima,
        explanation,
        maxima,
        counted,
        tuple(remarks),
        Estimator(problem.objective),
    )


def parameter_counts(problem: Problem, optima: Optima) -> Annotated[Host, "fits"]:
    """How many parameters the data can tell apart."""
    spec, free = problem.spec, np.flatnonzero(redundancy_in(problem).free(problem.spec))
    counts = np.full(len(optima.verdict), len(free))
    if not (ridges := np.flatnonzero(optima.verdict == Verdict.RIDGE)).size:
        return counts
    if spec.predictors:
        found = problem.evaluate(problem.standardised(optima.theta[:, ridges], ridges), ridges)
        curvatures = np.linalg.eigvalsh(found.information[np.ix_(free, free)].T)
        counts[ridges] = (curvatures > FLAT_CURVATURE).sum(1)
    else:
        counts[ridges] = np.minimum(len(free), problem.samples.cells[ridges])
    return counts


def one_of_many(
    estimator: Estimator, spec: Spec, source: Source, optima: Optima, searched: bool
) -> Analysis:
    """`source` and `optima` are one sample's part of a batch."""
    rows = source.rows()
    return analysed(
        Problem.of(spec, rows.merged(), estimator.objective), rows.lifetimes(), optima, searched
    )


def failed_analysis(spec: Spec, data: Lifetimes | None, message: str) -> Analysis:
    optima = unsolved(spec, 1, Verdict.BAD_SAMPLE)
    return Analysis(spec, data, optima, Explanation(message), [], len(spec.order))


def refuse_tracers(*arguments: Any) -> None:
    if any(not isinstance(a, list | tuple | dict) and is_traced(a) for a in arguments):
        raise InputError(
            "This cannot run inside jit, grad or vmap. Use solve there, or fit_batch for many fits."
        )


def estimator_for(
    start: object, optimizer: Any, exhaustive: bool, is_plain: bool = True, method: str = "mle"
) -> Estimator:
    """From the arguments of a public function. A model is plain if it is no regression."""
    if not isinstance(exhaustive, bool | np.bool_):
        raise InputError(f"exhaustive must be True or False; got {exhaustive!r}.")
    if exhaustive and (start is not None or optimizer is not None):
        other = "a start" if start is not None else "an optimizer"
        raise InputError(f"The exhaustive search cannot be combined with {other}.")
    objective = METHODS[one_of("method", method, METHODS)]
    if fault := refusal(objective, [] if is_plain else [COVARIATES]):
        raise InputError(fault)
    return Estimator(objective, optimizer, bool(exhaustive))


def start_coordinates(spec: Spec, start: Mapping[str, Numbers] | None, count: int) -> Start:
    if start is None:
        return None
    if isinstance(start, Mapping):
        start = {slot.name: 0.0 for slot in spec.slots if slot.is_coefficient} | dict(start)
    values = spec.checked(start, "Start")
    for name, value in zip(spec.parameters, values, strict=True):
        if np.shape(value) not in ((), (count,)):
            wanted = "one number" if count == 1 else f"one number or {count}, one for each sample"
            raise InputError(f"Start {name} must be {wanted}; got shape {np.shape(value)}.")
    return spec.at_centre(coordinates(spec, values, count))
