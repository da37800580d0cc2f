"""A regression's distribution at given covariates, and its residuals."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxlife._core.arrays import Host, Numbers, namespace, quiet
from jaxlife._core.errors import InputError, silenced
from jaxlife.data.covariates.table import Covariates
from jaxlife.data.lifetimes import Lifetimes, refuse_rows
from jaxlife.distributions.law import Law
from jaxlife.distributions.public.model import Distribution, law_of, model_of
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.coordinates import natural
from jaxlife.estimation.covariates.columns import raw_columns
from jaxlife.estimation.covariates.model import RegressionSpec, formulas_of
from jaxlife.inference.analysis import Analysis
from jaxlife.inference.limits.functions import Function, on_host, refuse_uncallable


def columns_at(spec: Spec, rows: Any) -> Host:
    """The design of the user's rows, (rows, columns); for single values, (columns,)."""
    if not spec.predictors:
        return np.zeros(0)
    formulas = formulas_of(spec)
    if rows is None:
        example = ", ".join(f"{name!r}: ..." for name in formulas.columns)
        raise InputError(f"Say at which covariates, as in at={{{example}}}.")
    table = Covariates.of(rows)
    raw = raw_columns(formulas, table)
    refuse_rows(np.isnan(raw).any(1), "a covariate is missing.")
    columns = (raw - formulas.centres) / formulas.steps
    return columns[0] if table.is_scalar else columns


def distribution_at(spec: Spec, values: Sequence[Numbers], columns: Host) -> Distribution:
    """From the free parameters at the centre, which may be tracers, and rows of the design.

    It is the model itself wherever its own parameters can do what the link does.
    """
    if not isinstance(spec, RegressionSpec):
        return Distribution(model_of(spec), tuple(values))
    model, every = spec.model, spec.with_fixed(values)
    with quiet():
        theta = [s.domain.coordinate(v) for s, v in zip(spec.slots, every, strict=True)]
        coefficients = theta[len(model.slots) :]
        predictors = [
            sum(coefficients[i] * columns[..., i] for i in range(each.first, each.last))
            for each in spec.predictors
        ]
        moved, link = spec.moved(theta, predictors)
        own = [
            every[i] if moved[i] is theta[i] else model.slots[i].domain.value(moved[i])
            for i in model.order
        ]
        if link is None:
            return Distribution(model_of(model), tuple(own))
        return Distribution(model_of(spec.linked), (*own, namespace(link).exp(link)))


def law_of_rows(spec: Spec, theta: Host, columns: Host) -> Law:
    """For one fit's coordinates."""
    found = distribution_at(spec, list(natural(spec, theta)), columns)
    shape = columns.shape[:-1]
    law = law_of(found)
    return Law(law.family, [np.broadcast_to(value, shape) for value in law.values])


@dataclasses.dataclass(frozen=True, eq=False)
class _At:
    """A function of a distribution, as one of all the parameters of a regression."""

    spec: Spec
    function: Function
    columns: Host
    rows: Any  # as the user gave them

    def __call__(self, whole: Distribution) -> Numbers:
        there = distribution_at(self.spec, list(whole.params.values()), self.columns)
        try:
            return self.function(there)
        except ValueError as error:
            if isinstance(error, InputError) or "broadcast" not in str(error):
                raise
            raise InputError(
                f"The function's arguments do not pair with the {len(self.columns)} rows of at=. "
                "Give one value for each row; or, for every value at every row, make the values a "
                "column, as in times[:, None]."
            ) from error


def function_at(spec: Spec, function: Function, rows: Any) -> Function:
    """A model with no covariates is the same at any, so that it can be averaged with others."""
    refuse_uncallable(function)
    return _At(spec, function, columns_at(spec, rows), rows) if spec.predictors else function


def refuse_needless_at(specs: Sequence[Spec], at: Any) -> None:
    if at is not None and not any(spec.predictors for spec in specs):
        raise InputError("This fit has no covariates, so at= has no meaning for it.")


def where_evaluated(function: Function, theta: Host) -> dict[str, Any]:
    """The fields of an `Estimate` that name the covariates of a function from `function_at`."""
    if not isinstance(function, _At):
        return {}
    if function.columns.ndim > 1:
        return {"at": _covariates_along(function, theta)}
    table = columns_read(function.spec, Covariates.of(function.rows))
    return {"covariates": {name: column[0] for name, column in table.items()}}


def _covariates_along(function: _At, theta: Host) -> dict[str, list[Any]] | None:
    """Its covariates, if its last axis runs over their rows.

    A sum over the rows can have that shape too, so the first row is changed to see what follows.
    """
    if not len(function.columns):
        return None
    spec, columns = function.spec, function.columns
    other = np.vstack([columns[(columns != columns[0]).any(1).argmax()], columns[1:]])
    with quiet(), silenced():
        value = on_host(spec, function, theta)
        if value.shape[-1:] != (len(columns),):
            return None
        changed = on_host(spec, dataclasses.replace(function, columns=other), theta)
        if changed.shape != value.shape or not np.allclose(
            changed[..., 1:], value[..., 1:], atol=0, equal_nan=True
        ):
            return None
    return columns_read(spec, Covariates.of(function.rows))


def columns_read(spec: Spec, table: Covariates) -> dict[str, list[Any]]:
    """Those of the table that the formulas name."""
    return {name: table[name].tolist() for name in formulas_of(spec).columns}


def cox_snell(fit: Analysis) -> Lifetimes:
    """Each row's times as cumulative hazards, which are standard exponential if the model holds."""
    data, design = fit.require_point("residuals"), fit.rows.design
    counted = np.flatnonzero(data.weight > 0)
    law = law_of_rows(fit.spec, fit.theta, design.matrix[counted]) if design else fit.law

    def hazard_by(times: Host) -> Host:
        with quiet():
            found = -law.at_time(times[counted], "logsf")[0]
        return np.where(times[counted] == 0, 0, np.where(times[counted] == np.inf, np.inf, found))

    lower, upper, entry, limit = map(
        hazard_by, (data.lower, data.upper, data.entry, data.truncated_above)
    )
    # A failure on the very threshold has a residual of 0, which is no valid time.
    least = np.finfo(float).tiny
    lower, upper = (
        np.where(upper == lower, np.maximum(lower, least), lower),
        np.maximum(upper, least),
    )
    return Lifetimes.intervals(
        lower,
        upper,
        entry,
        data.weight[counted],
        truncated_above=limit,
        covariates=data.covariates.take(counted) if data.covariates else None,
    )
