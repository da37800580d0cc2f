"""The table of a regression's coefficients, with their ratios, limits and p-values."""

import dataclasses
import math
from typing import Any

import numpy as np

from jaxlife._core.arrays import quiet
from jaxlife._core.errors import InputError
from jaxlife._core.results import Result, plain
from jaxlife._core.tables import Table, figure
from jaxlife.distributions.domains import POSITIVE
from jaxlife.estimation.covariates.model import LINKS, RegressionSpec, slot_of
from jaxlife.inference.analysis import Analysis
from jaxlife.inference.limits.intervals import Intervals, percent

_RATIOS = ("ratio", "ratio_lower", "ratio_upper")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Effects(Result):
    """The result of `Fit.effects`. Index it by a coefficient's name to get that row.

    Attributes:
        rows: A dict for each coefficient. Each has `term`, `estimate`, `se`, `lower`, `upper`, and
            the Wald test's `z` and `p_value`. `ratio` is the exponential of the estimate, with
            `ratio_lower` and `ratio_upper`, and `kind` says what it is a ratio of.
        level, method: How the limits were made.
        notes: What a reader of these figures should know.
    """

    rows: list[dict[str, Any]]
    level: float
    method: str
    notes: list[str]

    def __getitem__(self, term: str) -> dict[str, Any]:
        return dict({row["term"]: row for row in self.rows}[term])

    def to_dict(self) -> dict[str, Any]:
        return dict(plain(vars(self)))

    def _records(self) -> list[dict[str, Any]]:
        return self.rows

    def _tables(self) -> list[Table]:
        tables: list[Table] = []
        limits = [f"{percent(self.level)} {side}" for side in ("lower", "upper")]
        for kind in dict.fromkeys(row["kind"] for row in self.rows):
            shown = _RATIOS if kind else ("estimate", "lower", "upper")
            cells = [
                [row["term"], *(figure(row[key]) for key in shown), figure(row["p_value"], 3)]
                for row in self.rows
                if row["kind"] == kind
            ]
            tables.append(
                Table(
                    "Effects" * (not tables), ["term", kind or "change", *limits, "p-value"], cells
                )
            )
        return [*tables[:-1], dataclasses.replace(tables[-1], notes=self.notes)]


def _kinds(spec: RegressionSpec) -> list[str]:
    """For each coefficient. One that adds to a real parameter is no ratio."""
    kinds = []
    for target, terms in spec.formulas.parts:
        kind = LINKS[spec.formulas.link].ratio
        if target is not None:
            domain = spec.slots[slot_of(spec.model, target)].domain
            named = {POSITIVE.ends: f"ratio of {target}", (0, 1): f"odds ratio of {target}"}
            kind = named.get(domain.ends, "")
        kinds += [kind] * len(terms.names)
    return kinds


def effects_of(fit: Analysis, limits: Intervals, notes: list[str]) -> Effects:
    spec, rows = fit.spec, []
    if not isinstance(spec, RegressionSpec) or not spec.formulas.parts:
        raise InputError("This fit has no covariates, and so no effects.")
    errors = fit.by_name(fit.reported.standard_errors(spec))
    for name, kind in zip(spec.formulas.names, _kinds(spec), strict=True):
        figures = {"estimate": fit.params[name], "lower": limits[name][0], "upper": limits[name][1]}
        with quiet():
            z = float(np.divide(fit.params[name], errors[name]))
            ratios = np.exp(list(figures.values())).tolist() if kind else [math.nan] * 3
        test = {"se": errors[name], "z": z, "p_value": math.erfc(abs(z) / math.sqrt(2))}
        rows.append(
            {"term": name}
            | figures
            | test
            | {"kind": kind}
            | dict(zip(_RATIOS, ratios, strict=True))
        )
    return Effects(rows, limits.level, limits.method, notes)
