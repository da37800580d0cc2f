"""Whether what a file held makes sense: each field of its declared type, and the parts in accord.

A fault is a ValueError, which `load` words for the user.
"""

import dataclasses
import functools
import numbers
import types
import typing
from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife._core.results import Result
from jaxlife.data.covariates.table import Covariates
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.rows import Complete, Rows
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.covariates.model import RegressionSpec
from jaxlife.estimation.estimator import Estimator
from jaxlife.estimation.optima import Optima
from jaxlife.estimation.verdicts.verdict import Verdict
from jaxlife.evidence.dossier import Dossier
from jaxlife.evidence.equivalents import Equivalents
from jaxlife.evidence.findings import QUESTIONS
from jaxlife.inference import distances
from jaxlife.inference.analysis import Analysis
from jaxlife.inference.batches.analyses import Analyses
from jaxlife.inference.batches.labels import Labels
from jaxlife.inference.batches.limits import BatchIntervals
from jaxlife.inference.batches.ranking import BatchComparison
from jaxlife.inference.goodness import CRITERIA, GoodnessOfFit
from jaxlife.inference.limits.delta import Estimate
from jaxlife.inference.limits.intervals import Intervals
from jaxlife.inference.limits.profiles import Profile
from jaxlife.inference.ranking import Comparison
from jaxlife.inference.resampling.bootstrap import Refits
from jaxlife.inference.turnbull import Turnbull
from jaxlife.simulation.chunks import Replicates
from jaxlife.simulation.design import Design
from jaxlife.simulation.results.experiment import Experiment
from jaxlife.simulation.results.selection import StudyOfModels
from jaxlife.simulation.results.study import experiment_of

# These are built by code that checks its arguments, or are not stored.
_SOUND = (Spec, Lifetimes, Estimator, Covariates)
# JSON does not tell these apart from their kin.
_KIN: dict[Any, Any] = {
    float: numbers.Real,
    int: numbers.Integral,
    bool: bool | np.bool_,
    list: list | tuple,
    tuple: list | tuple,
}


def check_loaded(value: object) -> None:
    if not isinstance(value, Result | Lifetimes):
        raise ValueError("it holds neither a result nor data")
    _check(value)


def _check(value: Any) -> None:
    if isinstance(value, _SOUND):
        return
    kind: type = type(value)
    name, lengths = kind.__name__, dict[str, int]()
    if dataclasses.is_dataclass(value) or hasattr(value, "_fields"):
        for field, hint in _hints(kind).items():
            if not _conforms(item := getattr(value, field), hint, lengths):
                raise ValueError(f"the {field.lstrip('_')} of its {name} has the wrong form")
            _check(item)
    elif isinstance(value, list) or type(value) is dict:
        for item in value.values() if isinstance(value, dict) else value:
            _check(item)
    if not all(_agreements(value)):
        raise ValueError(f"the parts of its {name} do not fit its model or each other")


@functools.cache
def _hints(kind: Any) -> dict[str, Any]:
    return typing.get_type_hints(kind, include_extras=True)


def _conforms(value: Any, hint: Any, lengths: dict[str, int]) -> bool:
    """`lengths` gathers those of the named axes, which must agree within a record."""
    kind, arguments = typing.get_origin(hint) or hint, typing.get_args(hint)
    if kind is Annotated:
        axes = arguments[1].split()
        return (
            _conforms(value, np.ndarray, lengths)
            and value.ndim == len(axes)
            and all(lengths.setdefault(a, n) == n for a, n in zip(axes, value.shape, strict=True))
        )
    if kind in (typing.Union, types.UnionType):
        return any(_conforms(value, option, lengths) for option in arguments)
    if kind is Any or not isinstance(kind, type):
        return True
    if not isinstance(value, _KIN.get(kind, kind)):
        return False
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "fiub"
    if kind is list and arguments:
        return all(_conforms(item, arguments[0], lengths) for item in value)
    if isinstance(value, Mapping) and arguments:
        return all(_conforms(item, arguments[1], lengths) for item in value.values())
    return True


def _has_columns(spec: Spec, table: Covariates | None) -> bool:
    """Whether a study has a table just if its model is a regression, with all that it reads."""
    if not isinstance(spec, RegressionSpec) or table is None:
        return not isinstance(spec, RegressionSpec) and table is None
    names = (name for _, terms in spec.formulas.parts for name in terms.columns)
    return table.size > 0 and all(n in table and not table.variable(n).missing.any() for n in names)


def _are_by_sample(samples: Any, figures: list[Any]) -> bool:
    if (
        not _conforms(samples, dict[str, list[Any]], {})
        or "status" not in samples
        or len(samples) < 2
    ):
        return False
    columns = [*samples.values(), *figures]
    return _conforms(figures, list[Host], {}) and len({len(column) for column in columns}) == 1


def _agreements(value: Any) -> Iterator[Any]:
    """What must be true of a value beyond the types of its fields."""
    match value:
        case Optima() | Replicates():
            yield value.verdict.dtype.kind in "iu" and np.isin(value.verdict, list(Verdict)).all()
        case Analysis(spec=spec, optima=optima):
            yield optima.theta.shape == (len(spec.slots), 1)
            yield not value.attained or (value.data is not None and np.isfinite(optima.theta).all())
            yield all(set(found["params"]) == set(spec.parameters) for found in value.maxima)
            yield 0 <= value.n_parameters <= len(spec.order)
        case Analyses(optima=optima, source=source):
            count = len(optima.verdict)
            yield len(optima.theta) == len(value.spec.slots)
            yield value.labels.count == count
            yield len(value.faults) + (0 if source is None else source.samples) == count
            yield all(0 <= index < count for index in value.faults)
        case Labels():
            yield value.texts is None or len(value.texts) == value.count
            yield all(len(column) == value.count for column in (value.groups or {}).values())
        case BatchComparison():
            yield len({*map(len, value.batches.values())}) == 1 and value.criterion in CRITERIA
        case BatchIntervals():
            yield _conforms(value.notes, list[str], {}) and isinstance(value.method, str)
            yield _are_by_sample(value.samples, [side for pair in value.values() for side in pair])
            yield 0 < value.level < 1
        case GoodnessOfFit():
            figures = [getattr(value, name) for name in (*CRITERIA, *distances.LABELS, "ks_p")]
            figures += value.p_values.values()
            yield (
                _are_by_sample(value.samples, figures)
                if value.samples
                else _conforms(figures, list[float], {})
            )
        case Rows():
            yield len(value.lower) == value.size and (np.diff(value.sample) >= 0).all()
            yield np.array_equal(np.unique(value.sample), np.arange(min(value.samples, value.size)))
            yield ((value.lower >= 0) & (value.lower <= value.upper) & (value.weight >= 0)).all()
            yield (value.upper <= value.truncated_above).all()
        case Complete():
            yield value.are_logs or (value.values > 0).all()
        case Refits():
            yield value.optima.theta.shape == value.linear.shape
            yield len(value.linear) == len(value.fit.spec.slots)
        case Design():
            yield value.cells and min(*value.sizes, value.replicates) > 0 and 0 < value.level < 1
            yield all(set(truth) == set(value.model.parameters) for truth in value.truths)
            yield 0 <= value.entry < value.truncated_above
            yield from (
                _has_columns(spec, value.covariates) for spec in (value.model, value.fit_model)
            )
        case Experiment(design=design):
            count = len(design.quantities)
            yield len(value.targets) == len(value.outcomes) == len(design.runs)
            shape = len(design.cells), design.replicates
            yield value.restricted_to is None or value.restricted_to.shape == shape
            yield all(t.values.shape == t.asymptotic_sd.shape == (count,) for t in value.targets)
            yield all(o.estimate.shape == (count, design.replicates) for o in value.outcomes)
        case StudyOfModels():
            designs = [experiment_of(rival.study).design for rival in value.rivals]
            yield all(
                (d.runs, d.replicates) == (designs[0].runs, designs[0].replicates) for d in designs
            )
        case Comparison():
            yield value.fits and value.criterion in CRITERIA
        case Dossier():
            yield value.findings.keys() <= QUESTIONS.keys()
            yield value.provenance.keys() >= {"command", "seed", "data", "truth", "versions"}
        case Equivalents():
            yield all(m.keys() >= {"family", "relation", "params", "gap"} for m in value.matches)
        case Estimate():
            columns = [np.asarray(c) for c in (value.value, value.se, value.lower, value.upper)]
            yield all(c.dtype.kind in "fiu" and c.shape == columns[0].shape for c in columns)
            yield all((len(own),) == columns[0].shape[-1:] for own in (value.at or {}).values())
            yield not value.samples or _are_by_sample(value.samples, columns)
            yield 0 < value.level < 1
        case Intervals():
            yield _conforms(value.estimates, dict[str, float], {}) and {*value} <= {
                *value.estimates
            }
            yield _conforms(value.notes, list[str], {}) and isinstance(value.method, str)
            yield _conforms(value.tends_to, dict[str, float], {})
            yield 0 < value.level < 1
        case Turnbull():
            yield ((value.lower <= value.upper) & (value.mass >= 0)).all()
        case Profile():
            yield value.values.shape == value.loglik.shape and 0 < value.level < 1
