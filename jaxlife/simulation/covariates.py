"""The covariates of a study: a table whose rows are recycled, in order, to each size."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife._core.errors import InputError
from jaxlife.data.covariates.faults import RowError, refuse_rows
from jaxlife.data.covariates.table import Covariates
from jaxlife.data.covariates.terms import Terms
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.covariates.columns import learned, raw_columns
from jaxlife.estimation.covariates.model import Formulas, formulas_of
from jaxlife.inference.regression.prediction import columns_at
from jaxlife.inference.regression.request import Request


def checked_table(given: Any, request: Request) -> Covariates | None:
    """The columns that the formulas read; None if the study is no regression."""
    if given is None and request.columns:
        raise InputError(
            f"The study needs values of {request.columns[0]}: give a table with covariates= "
            "(--covariates)."
        )
    if given is not None and not request.texts:
        raise InputError("The covariates need a formula, or on=, to say how they act.")
    if not request.columns:
        return None if request.is_plain else Covariates({}, 1)
    table = Covariates.of(given)
    if not table.size:
        raise InputError("The table of covariates has no rows.")
    columns = {name: table.usable(name) for name in request.columns}
    for name, column in columns.items():
        escaped = name.replace("{", "{{").replace("}", "}}")
        refuse_rows(column.missing, f"{escaped} is missing, and a study's design can have no gaps.")
    return Covariates(columns, table.size)


def with_formulas(model: Spec, request: Request, table: Covariates | None) -> Spec:
    """Levels and constants come from the whole table, so a coefficient is one thing at any size."""
    model.check_names(name for name, _ in request.on)
    if table is None:
        return model
    parts = [(target, Terms.learned(text, table)) for target, text in request.texts]
    used = tuple((target, terms) for target, terms in parts if terms.names)
    formulas = Formulas(request.link, used, request.robust, None)
    return learned(model, formulas, table, np.ones(table.size, bool))[0]


def recycled(table: Covariates, size: int) -> Covariates:
    return table.take(np.arange(size) % table.size)


def distinct_rows(spec: Spec, table: Covariates, size: int) -> tuple[Covariates, Host]:
    """The different units of a sample, and how many there are of each."""
    used = np.arange(min(size, table.size))
    raw = raw_columns(formulas_of(spec), table.take(used))
    _, first, kind = np.unique(raw, axis=0, return_index=True, return_inverse=True)
    repeats = size // table.size + (used < size % table.size)
    return table.take(first), np.bincount(kind.ravel(), repeats)


def refuse_size(spec: Spec, table: Covariates, size: int) -> None:
    if fault := _fault_in_rows(spec, table, table.take(np.arange(min(size, table.size)))):
        if size >= table.size:
            raise InputError(f"The covariates cannot show every effect. {fault}")
        raise InputError(
            f"A sample of {size} takes the first {size} of the {table.size} rows of covariates, "
            f"which cannot show every effect. {fault} Reorder the rows, or use larger sizes."
        )
    if spec.is_robust and size <= len(spec.order):
        raise InputError(
            f"Robust errors need more units than the {len(spec.order)} parameters; got a size of "
            f"{size}."
        )


def _fault_in_rows(spec: Spec, table: Covariates, rows: Covariates) -> str:
    formulas = formulas_of(spec)
    for name in (name for _, terms in formulas.parts for name in terms.factor_columns):
        present = rows.groups(name)[1]
        if absent := [level for level in table.groups(name)[1] if level not in present]:
            return f"No unit has the level {absent[0]!r} of {name}."
    if (is_constant := np.ptp(raw_columns(formulas, rows), axis=0) == 0).any():
        return f"Every unit has the same {formulas.names[is_constant.argmax()]}."
    try:
        bare = dataclasses.replace(formulas, centres=(), steps=(), witnesses=())
        learned(spec.base, bare, rows, np.ones(rows.size, bool))
    except InputError as error:
        return str(error)
    return ""


def checked_point(spec: Spec, at: Any, has_derived: bool) -> dict[str, Any] | None:
    """The covariates at which derived quantities are taken, as plain values."""
    if not spec.predictors:
        if at is not None:
            raise InputError("This study has no covariates, so at= has no meaning for it.")
        return None
    if not has_derived:
        if at is not None:
            raise InputError("at= says where derived quantities are taken, but there are none.")
        return None
    try:
        columns_at(spec, at)
    except RowError as error:
        raise InputError(f"In at=, {error.reason}") from None
    if (row := Covariates.of(at)).size != 1:
        raise InputError(f"A study's at= is one row of covariates; got {row.size}.")
    return {name: row[name].tolist()[0] for name in formulas_of(spec).columns}


def row_in_words(row: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{name}={value:.10g}" if isinstance(value, float) else f"{name}={value}"
        for name, value in row.items()
    )
