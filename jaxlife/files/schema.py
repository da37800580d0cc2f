"""The stored form of every result.

A record is stored by its fields' names. Renaming or adding a field of a class in `_RECORDS`
changes the format: raise `storage.FORMAT`, and convert the old form in `decoded`.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from jaxlife._errors import InputError
from jaxlife._runtime import Array
from jaxlife.distributions import families
from jaxlife.distributions.custom import definitions_in
from jaxlife.distributions.description import Check, Description
from jaxlife.distributions.expressions import get_model
from jaxlife.distributions.model import Model, Slot
from jaxlife.distributions.parameters import Parameter
from jaxlife.estimation.data import Lifetimes
from jaxlife.estimation.rows import Rows
from jaxlife.estimation.solution import Solution
from jaxlife.estimation.solving import Complete
from jaxlife.inference.batch import Batch
from jaxlife.inference.delta import Estimate
from jaxlife.inference.fitted import Fit
from jaxlife.inference.goodness import GoodnessOfFit
from jaxlife.inference.intervals import Intervals
from jaxlife.inference.profiles import Profile
from jaxlife.inference.ranking import Comparison
from jaxlife.inference.ratio import LikelihoodRatio
from jaxlife.inference.resampling import Bootstrap
from jaxlife.simulation.chunks import Outcome
from jaxlife.simulation.design import Design
from jaxlife.simulation.study import Study
from jaxlife.simulation.targets import Target

_RECORDS: dict[str, Any] = {
    "batch": Batch,
    "bootstrap": Bootstrap,
    "check": Check,
    "comparison": Comparison,
    "complete_samples": Complete,
    "description": Description,
    "design": Design,
    "estimate": Estimate,
    "fit": Fit,
    "goodness_of_fit": GoodnessOfFit,
    "likelihood_ratio": LikelihoodRatio,
    "outcome": Outcome,
    "parameter": Parameter,
    "profile": Profile,
    "rows": Rows,
    "slot": Slot,
    "solution": Solution,
    "study": Study,
    "target": Target,
}
_TAGS = {kind: tag for tag, kind in _RECORDS.items()}


def _fields(kind: Any) -> list[str]:
    return (
        [f.name for f in dataclasses.fields(kind)]
        if dataclasses.is_dataclass(kind)
        else list(kind._fields)
    )


def encoded(value: Any, arrays: list[Array]) -> Any:
    """Strict JSON, in which every object is {tag: content}. Arrays are appended to `arrays`."""

    def each(fields: dict[str, Any]) -> dict[str, Any]:
        return {key: encoded(item, arrays) for key, item in fields.items()}

    if type(value) in _TAGS:
        return {
            _TAGS[type(value)]: each(
                {n.lstrip("_"): getattr(value, n) for n in _fields(type(value))}
            )
        }
    if isinstance(value, Intervals):
        return {"intervals": each(value.to_dict())}
    if isinstance(value, Lifetimes):
        return {"lifetimes": each({"columns": value._columns, "source": value.source})}
    if isinstance(value, Model):
        own = {"slots": value._slots, "order": value._order, "scalable": value._scalable}
        return {"model": each({"expression": value.name} | (own if _is_users_own(value) else {}))}
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return {"array": len(arrays) - 1}
    if isinstance(value, dict):
        return {"dict": each(value)}
    if isinstance(value, list | tuple):
        return [encoded(item, arrays) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return (
        {"float": repr(value)} if isinstance(value, float) and not math.isfinite(value) else value
    )


def decoded(stored: Any, array: Callable[[int], Array]) -> Any:
    if isinstance(stored, list):
        return [decoded(item, array) for item in stored]
    if not isinstance(stored, dict):
        return stored
    ((tag, content),) = stored.items()
    if tag in ("array", "float"):
        return array(content) if tag == "array" else float(content)
    fields = {key: decoded(item, array) for key, item in content.items()}
    if tag in _RECORDS:
        return _RECORDS[tag](*(fields[name.lstrip("_")] for name in _fields(_RECORDS[tag])))
    builders: dict[str, Callable[..., Any]] = {
        "intervals": Intervals,
        "lifetimes": _lifetimes,
        "model": _model,
    }
    return fields if tag == "dict" else builders[tag](**fields)


def _lifetimes(columns: list[Array], source: str) -> Lifetimes:
    data = Lifetimes.intervals(*columns)
    data.source = source
    return data


@dataclasses.dataclass(frozen=True)
class _Absent:
    """Stands for the formula of a user's model, which is code and so is never stored."""

    expression: str

    def __call__(self, *_: object) -> NoReturn:
        raise InputError(
            f"The formula of {self.expression} is not stored. Define it, then load the file again."
        )


def _is_users_own(model: Model) -> bool:
    return bool(definitions_in(model._family)) or isinstance(
        getattr(model._family, "formula", None), _Absent
    )


def _model(
    expression: str,
    slots: list[Slot] | None = None,
    order: list[int] | None = None,
    scalable: bool = False,
) -> Model:
    if slots is None or order is None:
        return get_model(expression)
    family = families.Baseline(
        _Absent(expression), None, tuple(s.parameter._positive for s in slots)
    )
    stand_in = Model(family, tuple(slots), tuple(order), expression, (), (), scalable)
    try:
        model = get_model(expression)
    except InputError:
        return stand_in
    same = (model.parameters, model._order, model._family.positive) == (
        stand_in.parameters,
        stand_in._order,
        family.positive,
    )
    return model if same else stand_in
