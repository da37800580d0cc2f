"""The stored form of a regression: its model, and the text and constants of its formulas."""

import dataclasses

import numpy as np

from jaxlife.data.covariates.terms import Terms
from jaxlife.data.rows import Rows, Source
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.covariates.absorption import Absorber
from jaxlife.estimation.covariates.columns import design_of
from jaxlife.estimation.covariates.model import LINKS, Formulas, RegressionSpec, regression
from jaxlife.files.storage.covariates import restored_table, stored_table
from jaxlife.files.storage.record import Fields, Record
from jaxlife.inference.regression.effects import Effects


def _write(spec: RegressionSpec) -> Fields:
    formulas = spec.formulas
    return {
        "model": spec.model,
        "link": formulas.link,
        "parts": [[target, terms.stored()] for target, terms in formulas.parts],
        "robust": formulas.robust,
        "cluster": formulas.cluster,
        "centres": formulas.centres,
        "steps": formulas.steps,
        "witnesses": np.array(formulas.witnesses),
        # The estimates are at the centres, and these say how to move them to the origin.
        "absorbers": [list(each) for each in formulas.absorbers],
    }


def _read(f: Fields) -> RegressionSpec:
    formulas = Formulas(
        f["link"],
        tuple((target, Terms.restored(terms)) for target, terms in f["parts"]),
        bool(f["robust"]),
        f["cluster"],
        tuple(Absorber(*each) for each in f["absorbers"]),
        tuple(map(float, f["centres"])),
        tuple(map(float, f["steps"])),
        tuple(map(tuple, f["witnesses"].tolist())),
    )
    sizes = {
        len(formulas.names),
        len(formulas.centres),
        len(formulas.steps),
        f["witnesses"].shape[1],
    }
    if f["link"] not in LINKS or len(sizes) > 1 or min(formulas.steps, default=1) <= 0:
        raise ValueError("the parts of its regression do not fit each other")
    return regression(f["model"], formulas)


def covariates_of(source: Source | None) -> Fields:
    """The field of a batch that holds the covariates of all its samples."""
    if not isinstance(source, Rows) or source.design is None:
        return {}
    return {"covariates": stored_table(source.design.table.take(source.design.index))}


def with_design(spec: Spec, source: Source | None, f: Fields) -> Source | None:
    if not isinstance(spec, RegressionSpec) or source is None:
        return source
    rows = source.rows()
    design = design_of(spec, restored_table(f["covariates"]), rows.weight > 0)
    return dataclasses.replace(rows, design=design)


REGRESSION_RECORDS = (
    Record("regression", RegressionSpec, _write, _read, first_format=lambda _: 3),
    dataclasses.replace(
        Record.by_name("effects", Effects, "rows level method notes"), first_format=lambda _: 3
    ),
)
