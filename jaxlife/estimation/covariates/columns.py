"""From formulas and data to a regression's spec and rows: centred, scaled and checked columns."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife._core.errors import InputError, listed
from jaxlife.data.covariates.table import Covariates
from jaxlife.data.design import Design
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.rows import Rows
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.covariates.model import (
    Formulas,
    RegressionSpec,
    formulas_of,
    link_absorbers,
    regression,
)
from jaxlife.numerics.matrices import total

# A column is collinear if the others leave less than this share of its variance.
_COLLINEAR = 1e-10
_INVOLVED = 1e-5
# A spread below this share of the mean is rounding error.
_CONSTANT = 1e-14
_ROWS_LOOKED_AT, _ROWS_AT_ONCE = 200, 4096
_SPARE_WITNESSES = 6


def raw_columns(formulas: Formulas, table: Covariates, counted: Host | None = None) -> Host:
    """(rows, coefficients), in the covariates' own units."""
    blocks = [terms.matrix(table, counted) for _, terms in formulas.parts]
    if len(blocks) == 1:
        return blocks[0]
    return np.concatenate([np.empty((0, table.size)), *(block.T for block in blocks)]).T


def learned(
    model: Spec, formulas: Formulas, table: Covariates, counted: Host
) -> tuple[RegressionSpec, Design]:
    """`formulas` has no centres yet. Only the `counted` rows have a say in them."""
    if clash := [n for n in formulas.names if [*model.parameters, *formulas.names].count(n) > 1]:
        raise InputError(
            f"The coefficient {clash[0]} would have the name of another parameter of {model}. "
            f"Rename the column, or write I({clash[0]})."
        )
    formulas = dataclasses.replace(formulas, absorbers=link_absorbers(model, formulas))
    raw = raw_columns(formulas, table, counted)
    seen = raw if counted.all() else raw[counted]
    means = seen.mean(0)
    blocks = (block - means for block in np.array_split(seen, -(-len(seen) // _ROWS_AT_ONCE)))
    gram = total(block.T @ block for block in blocks) / len(seen)
    if not np.isfinite(gram).all():
        name = formulas.names[np.isfinite(np.diag(gram)).argmin()]
        raise InputError(f"The values of {name} are too large to be squared. Rescale it.")
    spreads = np.sqrt(np.diag(gram))
    is_constant = spreads <= _CONSTANT * np.abs(means)
    centres, first = np.where(is_constant, seen[0], means), 0
    for target, terms in formulas.parts:
        own = np.arange(first, first := first + len(terms.names))
        varying = own[~is_constant[own]]
        _refuse_collinear(gram[np.ix_(varying, varying)], [formulas.names[i] for i in varying])
        if target is None and not formulas.absorbers:
            centres[own] = 0
    steps = np.where(is_constant, np.abs(means), np.hypot(spreads, means - centres))
    formulas = dataclasses.replace(
        formulas,
        centres=tuple(centres.tolist()),
        steps=tuple(np.where(steps > 0, steps, 1).tolist()),
    )
    design = _design(formulas, table, raw)
    witnesses = _witnesses(design.matrix if counted.all() else design.matrix[counted])
    return regression(model, dataclasses.replace(formulas, witnesses=witnesses)), design


def _refuse_collinear(gram: Host, names: Sequence[str]) -> None:
    spreads = np.sqrt(np.diag(gram))
    correlation = gram / spreads / spreads[:, None]
    if not names or np.linalg.eigvalsh(correlation)[0] > _COLLINEAR:
        return
    for last in range(1, len(names)):
        parts = np.linalg.solve(correlation[:last, :last], correlation[:last, last])
        if 1 - parts @ correlation[:last, last] < _COLLINEAR:
            others = listed(names[i] for i in np.flatnonzero(np.abs(parts) > _INVOLVED).tolist())
            raise InputError(
                f"The columns are collinear: {names[last]} follows from {others}, so their effects "
                "cannot be told apart. Leave one out. For high powers of a column, use poly()."
            )


def _witnesses(matrix: Host) -> tuple[tuple[float, ...], ...]:
    """A few rows, among them some that span all the others and the constant."""
    few = matrix[:: -(-len(matrix) // (_ROWS_LOOKED_AT + 4 * matrix.shape[1]))]
    for rows in (few, matrix):
        chosen = _spanning_rows(np.column_stack([np.ones(len(rows)), rows]))
        if len(chosen) > matrix.shape[1]:
            break
    spare = np.linspace(0, len(rows) - 1, _SPARE_WITNESSES).astype(int)
    return tuple(map(tuple, rows[[*chosen, *spare]].tolist()))


def _spanning_rows(rows: Host) -> list[int]:
    """By Gram and Schmidt's method, taking next the row that has most outside the span so far."""
    basis, chosen = np.empty((rows.shape[1], rows.shape[1])), list[int]()
    outside = np.einsum("ij,ij->i", rows, rows)
    while len(chosen) < len(basis):
        known, left = basis[: len(chosen)], rows[index := int(outside.argmax())]
        # A second projection removes the rounding error of the first.
        for _ in range(2):
            left = left - known @ left @ known
        if not left @ left > _COLLINEAR / 1e4:
            break
        basis[len(chosen)] = left / np.sqrt(left @ left)
        outside -= (rows @ basis[len(chosen)]) ** 2
        chosen.append(index)
    return chosen


def _design(formulas: Formulas, table: Covariates, matrix: Host) -> Design:
    """It takes over the matrix of raw columns."""
    matrix -= formulas.centres
    matrix /= formulas.steps
    some = matrix[:: -(-len(matrix) // _ROWS_LOOKED_AT)]
    is_two_valued = ((some == some.min(0)) | (some == some.max(0))).all(0)
    cluster = np.arange(len(matrix)) if formulas.robust else None
    if formulas.cluster is not None:
        cluster = table.groups(formulas.cluster)[0]
    return Design(table, matrix, is_two_valued, cluster, np.arange(len(matrix)))


def design_of(spec: Spec, table: Covariates, counted: Host | None = None) -> Design:
    formulas = formulas_of(spec)
    return _design(formulas, table, raw_columns(formulas, table, counted))


def rows_for(spec: Spec, data: Lifetimes) -> Rows:
    """As the engine needs them for this model."""
    rows = Rows.of([data])
    if not isinstance(spec, RegressionSpec):
        return rows
    return dataclasses.replace(rows, design=design_of(spec, data.covariates, data.weight > 0))
