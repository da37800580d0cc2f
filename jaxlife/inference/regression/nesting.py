"""Whether one regression's formulas lie within another's, and samples for a test between them."""

import dataclasses

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife.data.rows import Rows, Source
from jaxlife.estimation.covariates.model import formulas_of
from jaxlife.inference.analysis import Analysis

# The share of a column that may lie outside the span of others, as rounding error.
_LEFT_OVER = 1e-7


def _blocks(fit: Analysis) -> dict[str, Host]:
    """The columns of each predictor, by what it acts on."""
    spec, design = fit.spec, fit.rows.merged().design
    if design is None:
        return {}
    blocks, formulas = {}, formulas_of(spec)
    for (target, _), each in zip(formulas.parts, spec.predictors, strict=True):
        columns = design.matrix[design.index, each.columns]
        if target is not None or formulas.absorbers:
            columns = np.column_stack([columns, np.ones(len(columns))])
        blocks[f"on {target}" if target else formulas.link] = columns
    return blocks


def has_nested_formulas(null: Analysis, full: Analysis) -> bool:
    """For fits to the same rows. Each of the null's columns must follow from the other's."""
    larger = _blocks(full)
    for target, columns in _blocks(null).items():
        if target not in larger or len(larger[target]) != len(columns):
            return False
        left = columns - larger[target] @ np.linalg.lstsq(larger[target], columns)[0]
        if np.abs(left).max() > _LEFT_OVER * np.abs(columns).max():
            return False
    return True


def with_design_of(source: Source, like: Rows) -> Source:
    """Samples of a regression, with the design that the same units have in `like`, or none."""
    rows = source.rows()
    assert rows.design is not None
    design = like.design and dataclasses.replace(like.design, index=rows.design.index, cluster=None)
    return dataclasses.replace(rows, design=design)
