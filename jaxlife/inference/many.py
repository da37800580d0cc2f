"""What a batch of fits and a bootstrap have in common."""

import abc
import collections
import functools
from typing import Any

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife._core.labelled import records_of
from jaxlife._core.results import Result, plain
from jaxlife.distributions.public.model import Model, model_of
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.estimator import Estimator
from jaxlife.estimation.objectives.likelihood import LIKELIHOOD
from jaxlife.estimation.optima import Optima, as_reported
from jaxlife.estimation.verdicts.verdict import Verdict


def status_counts(optima: Optima) -> dict[str, int]:
    return dict(collections.Counter(optima.status.tolist()).most_common())


def tally(optima: Optima) -> str:
    return ", ".join(f"{count} {status}" for status, count in status_counts(optima).items())


def by_method(estimator: Estimator) -> str:
    """For a title. Maximum likelihood goes without saying."""
    return "" if estimator.objective == LIKELIHOOD else f" by {estimator.objective.title}"


class ManyFits(Result):
    """Arrays with one entry for each fit."""

    @property
    @abc.abstractmethod
    def _spec(self) -> Spec: ...

    @property
    @abc.abstractmethod
    def _optima(self) -> Optima: ...

    @property
    @abc.abstractmethod
    def _estimator(self) -> Estimator: ...

    @property
    def method(self) -> str:
        """The estimator, as `jl.fit` names it."""
        return self._estimator.objective.method

    @property
    def objective(self) -> Host:
        """The least value that each fit reached, as in `Fit.objective`."""
        return np.where(self._optima.has_point, self._optima.minimum, np.nan)

    @functools.cached_property
    def _reported(self) -> Optima:
        return as_reported(self._spec, self._optima)

    @property
    def model(self) -> Model:
        """The model that was fitted."""
        return model_of(self._spec.base)

    @property
    def params(self) -> dict[str, Host]:
        """The estimates by name; NaN where a fit is unbounded or failed."""
        return dict(zip(self._spec.parameters, self._reported.estimates(self._spec), strict=True))

    @property
    def se(self) -> dict[str, Host]:
        """The standard errors by name; NaN where they have no meaning."""
        errors = self._reported.standard_errors(self._spec)
        return dict(zip(self._spec.parameters, errors, strict=True))

    @property
    def loglik(self) -> Host:
        """The log-likelihood that each fit reached."""
        return self._optima.loglik

    @property
    def status(self) -> Host:
        """Each fit's status, as in `Fit.status`."""
        return self._optima.status

    @property
    def converged(self) -> Host:
        """Whether each fit is a regular maximum."""
        return self._optima.verdict == Verdict.REGULAR

    @property
    def counts(self) -> dict[str, int]:
        """How many fits have each status."""
        return status_counts(self._optima)

    def __len__(self) -> int:
        return len(self._optima.verdict)

    def to_dict(self) -> dict[str, Any]:
        names = ("method", "status", "objective", "loglik", "params", "se")
        return {"model": self._spec.name} | {name: plain(getattr(self, name)) for name in names}

    def _records(self) -> list[dict[str, Any]]:
        return records_of(columns_of(self))


def columns_of(fits: ManyFits) -> dict[str, Any]:
    columns = {"status": fits.status, "loglik": fits.loglik}
    columns |= ({} if fits.method == "mle" else {"objective": fits.objective}) | fits.params
    return columns | {f"se_{name}": errors for name, errors in fits.se.items()}
