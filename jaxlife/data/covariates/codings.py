"""How one predictor becomes columns of numbers, with what that takes from the data."""

from typing import NamedTuple

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife._core.errors import InputError, suggestion
from jaxlife.data.covariates.faults import RowError
from jaxlife.data.covariates.predictors import Predictor
from jaxlife.data.covariates.table import Covariates
from jaxlife.data.covariates.transforms import Evaluation, place_of
from jaxlife.data.covariates.variables import Variable

MAX_LEVELS = 200
# With more levels than this, and fewer rows than that to each, a factor is an identifier.
_FEW_LEVELS, _FEWEST_ROWS_TO_A_LEVEL = 12, 2


class Coding(NamedTuple):
    levels: tuple[str, ...] = ()  # of a factor, with the reference first
    constants: tuple[float, ...] = ()


def learned_coding(predictor: Predictor, table: Covariates, active: Host) -> Coding:
    evaluation = Evaluation(table, active)
    levels: tuple[str, ...] = ()
    if _is_factor(predictor, table):
        levels = _levels(predictor, *_factored(predictor, evaluation), active)
    elif predictor.constants or predictor.node.kind != "column":
        _numbers(predictor, evaluation)
    if not np.isfinite(evaluation.learned).all():
        raise InputError(f"The values in {predictor.name} are too large to compute with.")
    return Coding(levels, tuple(evaluation.learned))


def coded(predictor: Predictor, coding: Coding, table: Covariates, active: Host) -> list[Host]:
    """Its columns; or for a factor its codes alone, with -1 for an unknown level."""
    evaluation = Evaluation(table, active, iter(coding.constants))
    if not coding.levels:
        return _numbers(predictor, evaluation)
    codes, labels = _factored(predictor, evaluation)
    places = np.full(len(labels) + 1, -1, np.int16)
    for code in _occurring(codes):
        places[code] = place_of(labels[code], coding.levels)
    found = places[codes]
    if (bad := (found < 0) & active).any():
        label = labels[codes[row := int(bad.argmax())]]
        raise RowError(
            row,
            f"{predictor.name} has the unknown level {label!r}.{suggestion(label, coding.levels)}",
        )
    return [found]


def _is_factor(predictor: Predictor, table: Covariates) -> bool:
    if predictor.is_factor or predictor.degree:
        return predictor.is_factor
    if predictor.node.kind != "column":
        return predictor.is_logical
    if (variable := table.usable(predictor.name)).problem and not variable.is_numeric:
        raise InputError(
            f"The covariate {predictor.name!r} {variable.problem}. Make numbers of it, or write "
            f"factor({predictor.node}) if its values name groups."
        )
    return variable.kind != "number"


def _numbers(predictor: Predictor, evaluation: Evaluation) -> list[Host]:
    values = evaluation.column(predictor.node, predictor.name)
    if predictor.degree and not predictor.is_raw:
        return evaluation.polynomials(values, predictor.degree, predictor.name)
    return [values, *(values**power for power in range(2, predictor.degree + 1))]


def _factored(predictor: Predictor, evaluation: Evaluation) -> tuple[Host, tuple[str, ...]]:
    if predictor.node.kind == "column":
        return evaluation.table.labels(predictor.node.text)
    values = evaluation.column(predictor.node, predictor.name)
    return Variable("boolean" if predictor.is_logical else "number", values).factored()


def _occurring(codes: Host) -> list[int]:
    return np.flatnonzero(np.bincount(codes + np.intp(1))[1:]).tolist()


def _levels(
    predictor: Predictor, codes: Host, labels: tuple[str, ...], active: Host
) -> tuple[str, ...]:
    levels, name = [labels[code] for code in _occurring(codes[active])], predictor.name
    count, rows = len(levels), np.count_nonzero(active)
    if count == 1:
        raise InputError(
            f"The factor {name} has only the level {levels[0]!r} in these rows, so it has no "
            "effect to estimate."
        )
    if count > MAX_LEVELS or (count > _FEW_LEVELS and rows < _FEWEST_ROWS_TO_A_LEVEL * count):
        raise InputError(
            f"The factor {name} has {count:,} levels in {rows:,} rows, which is too many to "
            "estimate. If it identifies units, leave it out or name it as the cluster. If it is a "
            "measurement, give it as numbers."
        )
    if (reference := predictor.reference) is not None:
        if (place := place_of(reference, levels)) < 0:
            raise InputError(
                f"The factor {name} has no level {reference!r} to be its reference."
                f"{suggestion(reference, levels)}"
            )
        levels.insert(0, levels.pop(place))
    return tuple(levels)
