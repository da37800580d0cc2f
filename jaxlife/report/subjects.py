"""From what a plot is given to its curves: distributions, fits, and regressions at covariates."""

from collections.abc import Iterable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife._core.errors import InputError
from jaxlife.data.covariates.table import Covariates
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.rows import Rows
from jaxlife.distributions.public.model import Distribution, law_of, model_of
from jaxlife.estimation.coordinates import natural
from jaxlife.estimation.covariates.model import RegressionSpec, has_coefficients
from jaxlife.inference.fit import Fit, analysis_of
from jaxlife.inference.limits.functions import Function
from jaxlife.inference.regression.prediction import columns_at, function_at
from jaxlife.report.averages import Average
from jaxlife.simulation.covariates import row_in_words

Subjects: TypeAlias = Fit | Distribution | Iterable[Fit | Distribution]


class Curve(NamedTuple):
    label: str
    distribution: Distribution  # for a regression, it holds all the parameters
    fit: Fit | None
    at: dict[str, Any] | None = None
    average: Average | None = None

    def of_parameters(self, function: Function) -> Function:
        """A function of the distribution that is drawn, as one of `distribution`."""
        if (average := self.average) is not None:
            return lambda whole: function(average(whole))  # type: ignore[arg-type]
        return function_at(analysis_of(self.fit).spec, function, self.at) if self.fit else function


def name_of(fit: Fit) -> str:
    """With its formulas, and its status unless that is the usual one."""
    return analysis_of(fit).spec.name + ("" if fit.converged else f" ({fit.status})")


def is_regression(subject: object) -> bool:
    return isinstance(subject, Fit) and has_coefficients(analysis_of(subject).spec)


def listed(subjects: Subjects) -> tuple[list[Fit | Distribution], Lifetimes | None]:
    """Those that can be drawn, and the data of the fits among them."""
    found = list(subjects) if isinstance(subjects, Iterable) else [subjects]
    if not found or not all(isinstance(subject, Fit | Distribution) for subject in found):
        raise InputError("Give a fit or a distribution, or a list of them.")
    fits = [subject for subject in found if isinstance(subject, Fit)]
    if len(found) > 1 and any(analysis_of(fit).has_point for fit in fits):
        found = [s for s in found if not isinstance(s, Fit) or analysis_of(s).has_point]
    for subject in found:
        if isinstance(subject, Fit):
            analysis_of(subject).require_point("distribution")
    data = [fit.data for fit in fits if fit.data is not None]
    if not all(Rows.of([data[0]]).equals(Rows.of([other])) for other in data[1:]):
        raise InputError("The fits in one plot must be of the same data.")
    return found, data[0] if data else None


def curves_of(subjects: Subjects, at: Any = None) -> tuple[list[Curve], Lifetimes | None]:
    """One for each subject. A regression has one for each row of `at`, or else its average."""
    found, data = listed(subjects)
    if at is not None and not any(map(is_regression, found)):
        raise InputError("No fit here has covariates, so at= has no meaning.")
    curves, several = [], len({subject.model for subject in found}) > 1
    for subject in found:
        if not isinstance(subject, Fit):
            curves += _of_distribution(subject, several)
        elif at is not None and is_regression(subject):
            curves += _at_rows(subject, at, is_named=len(found) > 1 or not subject.converged)
        else:
            curves.append(curve_of(subject))
    return curves, data


def curve_of(fit: Fit, chosen: Host | bool = True) -> Curve:
    """A regression's is averaged over the chosen rows of its data."""
    if not is_regression(fit):
        return Curve(name_of(fit), _whole(fit), fit)
    average = Average.over(analysis_of(fit), chosen)
    return Curve(f"{name_of(fit)}, averaged", _whole(fit), fit, average=average)


def _whole(fit: Fit) -> Distribution:
    analysis = analysis_of(fit)
    if not isinstance(analysis.spec, RegressionSpec):
        return fit.distribution
    return model_of(analysis.spec)(*natural(analysis.spec, analysis.theta))


def _at_rows(fit: Fit, at: Any, is_named: bool) -> list[Curve]:
    spec, table = analysis_of(fit).spec, Covariates.of(at)
    assert isinstance(spec, RegressionSpec)
    if not table.size:
        raise InputError("at= has no rows.")
    columns_at(spec, table)  # so that a fault is named by its row
    names = (name for _, terms in spec.formulas.parts for name in terms.columns)
    columns = {name: table[name].tolist() for name in names}
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    name = f"{name_of(fit)}, at " * is_named
    return [Curve(name + row_in_words(row), _whole(fit), fit, row) for row in rows]


def _of_distribution(subject: Distribution, is_named: bool) -> list[Curve]:
    curves, shape = [], law_of(subject).shape
    for index in np.ndindex(shape):
        single = subject.model(*(np.broadcast_to(v, shape)[index] for v in subject.params.values()))
        values = ", ".join(f"{name}={value:.4g}" for name, value in single.params.items())
        curves.append(Curve(f"{single.model}: " * is_named + values, single, None))
    return curves
