"""From what a plot is given to its curves: distributions, fits, and regressions at covariates."""

from collections.abc import Iterable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife._core.errors import InputError
from jaxlife.data.covariates.table import Covariates
from jaxlife.data.lifetimes import Lifetimes, rows_taken
from jaxlife.data.rows import Rows
from jaxlife.distributions.public.model import Distribution, law_of, model_of
from jaxlife.estimation.coordinates import natural
from jaxlife.inference.fit import Fit, analysis_of
from jaxlife.inference.limits.functions import Function
from jaxlife.inference.regression.prediction import columns_at, columns_read, function_at
from jaxlife.report.averages import Average
from jaxlife.simulation.covariates import row_in_words

Subjects: TypeAlias = Fit | Distribution | Iterable[Fit | Distribution]

# Matplotlib has so many colours.
_MOST_GROUPS = 10
_LINES = ("solid", "dashed", "dotted", "dashdot")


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
    return isinstance(subject, Fit) and bool(analysis_of(subject).spec.predictors)


def listed(
    subjects: Subjects, has_data: bool = True
) -> tuple[list[Fit | Distribution], list[Lifetimes]]:
    """Those that can be drawn, and the fits' samples. A plot that `has_data` takes one at most."""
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
    if all(Rows.of([data[0]]).equals(Rows.of([other])) for other in data[1:]):
        return found, data[:1]
    if has_data:
        raise InputError(
            "The fits in one plot must be of the same data, if it shows the data. To draw only "
            "their curves, use survival, cdf or density with data=False."
        )
    return found, data


def _names_in(found: list[Fit | Distribution], samples: list[Lifetimes]) -> dict[Fit, str]:
    """Fits of one model to different data are told apart by their order."""
    fits = [subject for subject in found if isinstance(subject, Fit)]
    names = list(map(name_of, fits))
    return {
        fit: name + f", fit {place}" * (len(samples) > 1 and names.count(name) > 1)
        for place, (fit, name) in enumerate(zip(fits, names, strict=True), 1)
    }


def curves_of(
    subjects: Subjects, at: Any = None, has_data: bool = True
) -> tuple[list[Curve], list[Lifetimes]]:
    """One for each subject. A regression has one for each row of `at`, or else its average."""
    found, data = listed(subjects, has_data)
    names = _names_in(found, data)
    if at is not None and not any(map(is_regression, found)):
        raise InputError("No fit here has covariates, so at= has no meaning.")
    curves, several = [], len({subject.model for subject in found}) > 1
    for subject in found:
        if not isinstance(subject, Fit):
            curves += _of_distribution(subject, several)
        elif at is not None and is_regression(subject):
            is_named = len(found) > 1 or not subject.converged
            curves += _at_rows(subject, at, f"{names[subject]}, at " * is_named)
        else:
            curves.append(_curve_of(subject, names[subject]))
    return curves, data


class Group(NamedTuple):
    label: str
    colour: str
    data: Lifetimes
    curves: list[tuple[Curve, str]]  # each fit's, with its kind of line


def groups_in(data: Lifetimes, by: str) -> list[Group]:
    """Of data alone, and so with no curves."""
    return [
        Group(f"{by}={label}", f"C{place}", rows_taken(data, rows), [])
        for place, (label, rows) in enumerate(_members(data, by).items())
    ]


def groups_of(
    subjects: Subjects, by: str, has_data: bool = True
) -> tuple[list[Group], list[Lifetimes]]:
    """A colour for each group, and a kind of line for each fit. The samples are as in `listed`."""
    found, samples = listed(subjects, has_data)
    fits, names = [s for s in found if isinstance(s, Fit)], _names_in(found, samples)
    if len(fits) < len(found) or len(fits) > len(_LINES):
        raise InputError(f"by= takes a fit, or a list of up to {len(_LINES)} fits.")
    data = [analysis_of(fit).require_point("plot") for fit in fits]
    members = [_members(sample, by) for sample in data]
    if any(own.keys() != members[0].keys() for own in members):
        raise InputError(f"The fits in one plot must have the same groups in {by}.")
    groups = groups_in(data[0], by)
    for group, key in zip(groups, members[0], strict=True):
        for fit, own, line in zip(fits, members, _LINES, strict=False):
            label = group.label + f", {names[fit]}" * (len(fits) > 1 or not fit.converged)
            group.curves.append((_curve_of(fit, "", own[key])._replace(label=label), line))
    return groups, samples


def _members(data: Lifetimes, by: str) -> dict[str, Host]:
    """A mask of rows for each group. A row that lacks the column is in none."""
    if not isinstance(by, str):
        raise InputError(f"by must be the name of a column of the covariates; got {by!r}.")
    codes, labels = data.covariates.groups(by)
    codes = np.where(data.weight > 0, codes, -1)
    if not 0 < len(present := np.unique(codes[codes >= 0])) <= _MOST_GROUPS:
        raise InputError(
            f"A plot can show 1 to {_MOST_GROUPS} groups, and {by} has {len(present)}. For a "
            "measurement, choose some values with at=."
        )
    return {labels[code]: codes == code for code in present.tolist()}


def _curve_of(fit: Fit, name: str, chosen: Host | bool = True) -> Curve:
    """A regression's is averaged over the chosen rows of its data."""
    if not is_regression(fit):
        return Curve(name, _whole(fit), fit)
    average = Average.over(analysis_of(fit), chosen)
    return Curve(f"{name}, averaged", _whole(fit), fit, average=average)


def _whole(fit: Fit) -> Distribution:
    analysis = analysis_of(fit)
    if not analysis.spec.predictors:
        return fit.distribution
    return model_of(analysis.spec)(*natural(analysis.spec, analysis.theta))


def _at_rows(fit: Fit, at: Any, prefix: str) -> list[Curve]:
    spec, table = analysis_of(fit).spec, Covariates.of(at)
    if not table.size:
        raise InputError("at= has no rows.")
    columns_at(spec, table)  # so that a fault is named by its row
    columns = columns_read(spec, table)
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return [Curve(prefix + row_in_words(row), _whole(fit), fit, row) for row in rows]


def _of_distribution(subject: Distribution, is_named: bool) -> list[Curve]:
    curves, shape = [], law_of(subject).shape
    for index in np.ndindex(shape):
        single = subject.model(*(np.broadcast_to(v, shape)[index] for v in subject.params.values()))
        values = ", ".join(f"{name}={value:.4g}" for name, value in single.params.items())
        curves.append(Curve(f"{single.model}: " * is_named + values, single, None))
    return curves
