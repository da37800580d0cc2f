"""A study of several models on the same samples, and how often each is chosen."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife._core.errors import InputError, listed, one_of
from jaxlife._core.results import tables_of
from jaxlife._core.tables import Table, decimals, figure
from jaxlife.estimation.verdicts.verdict import Verdict
from jaxlife.inference.goodness import criteria_of
from jaxlife.inference.limits.intervals import percent
from jaxlife.inference.ratio import chi_square_p
from jaxlife.simulation.results.ranks import BY_DEFAULT
from jaxlife.simulation.results.study import Study, experiment_of

SHARES = {"aic": "chosen by AIC", "bic": "chosen by BIC", "rejects": "test rejects"}


class Rival(NamedTuple):
    """One of the models, and how it stands to the first."""

    name: str
    study: Study
    parameters: int  # that data could tell apart
    contains_the_first: bool = False
    adds_a_cure: bool = False  # to the first, whose cure fraction of 0 is then on a boundary
    doubt: str = ""  # why the chi-square law does not apply to its test


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class StudyOfModels(Study):
    """Its own experiment is that of the first model."""

    rivals: list[Rival]

    @staticmethod
    def of(rivals: list[Rival]) -> "StudyOfModels":
        return StudyOfModels(experiment_of(rivals[0].study), rivals)

    @property
    def design(self) -> dict[str, Any]:
        return super().design | {"fit_model": [rival.name for rival in self.rivals]}

    def of_model(self, model: str) -> Study:
        studies = {rival.name: rival.study for rival in self.rivals}
        return studies[one_of("model", model, studies)]

    def summary(self) -> list[dict[str, Any]]:
        rows = [_of(rival, row) for rival in self.rivals for row in rival.study.summary()]
        cells = self._experiment.design.cells
        return sorted(rows, key=lambda row: cells.index((row["truth_index"], row["n"])))

    def ranks(self, by: Sequence[str] = BY_DEFAULT) -> dict[str, list[dict[str, Any]]]:
        each = [rival.study.ranks(by) for rival in self.rivals]
        pairs = list(zip(self.rivals, each, strict=True))
        return {key: [_of(r, row) for r, ranks in pairs for row in ranks[key]] for key in each[0]}

    def where_all_converged(self) -> Study:
        return self.of([r._replace(study=r.study.where_all_converged()) for r in self.rivals])

    def replicates(
        self, n: int, truth: int = 0, method: str | None = None, model: str | None = None
    ) -> dict[str, Any]:
        if model is None and len(self.rivals) > 1:
            names = listed(rival.name for rival in self.rivals)
            raise InputError(f"The study has the models {names}. Choose with model=.")
        return self.of_model(model or self.rivals[0].name).replicates(n, truth, method)

    @property
    def _has_likelihoods(self) -> bool:
        return "mle" in self._experiment.design.fitted_by

    def _logliks(self, truth: int, size: int) -> Host:
        """(models, replicates). NaN for a fit that has no maximum, or a degenerate one."""
        run = self._experiment.run(size, truth, "mle")
        outcomes = [experiment_of(rival.study).outcomes[run] for rival in self.rivals]
        return np.array([np.where(o.verdict == Verdict.EDGE, np.nan, o.loglik) for o in outcomes])

    def selection(self) -> list[dict[str, Any]]:
        if not self._has_likelihoods:
            raise InputError('Models are chosen by their likelihoods. Add "mle" to the methods.')
        design, counts = self._experiment.design, np.array([r.parameters for r in self.rivals])
        rows = []
        for truth, size in design.cells:
            loglik = self._logliks(truth, size)
            criteria = criteria_of(loglik, counts[:, None], np.float64(size))
            merits = {name: np.nan_to_num(criteria[name], nan=np.inf) for name in ("aic", "bic")}
            for place, rival in enumerate(self.rivals):
                is_ranked = ~np.isnan(loglik[place])
                shares = {
                    k: ((own.argmin(0) == place) & is_ranked).mean() for k, own in merits.items()
                }
                shares["rejects"] = math.nan
                if rival.contains_the_first:
                    statistic = np.maximum(2 * (loglik[place] - loglik[0]), 0)
                    p = chi_square_p(statistic, counts[place] - counts[0], rival.adds_a_cure)
                    shares["rejects"] = (p < 1 - design.level).mean()
                row = {"truth_index": truth, "n": size, "model": rival.name}
                for name, share in shares.items():
                    error = math.sqrt(share * (1 - share) / design.replicates)
                    row |= {name: float(share), f"{name}_mcse": error}
                rows.append(row | {"used": int(is_ranked.sum())})
        return rows

    def _on_selection(self) -> list[str]:
        design, first = self._experiment.design, self.rivals[0].name
        notes = [
            f"Every model had the same samples, and each share is of all {design.replicates}. A "
            "fit with no usable maximum wins nothing and rejects nothing. The Monte Carlo standard "
            f"errors are at most {0.5 / math.sqrt(design.replicates):.2g}."
        ]
        if any(rival.contains_the_first for rival in self.rivals):
            notes.append(
                f"The likelihood-ratio test is of {first}, at {percent(1 - design.level)}, within "
                "each model that contains it."
            )
        return notes + [
            f"{r.name}: {r.doubt}" for r in self.rivals if r.contains_the_first and r.doubt
        ]

    def to_dict(self) -> dict[str, Any]:
        found = self.design | ({"device": self.device} if self.device else {})
        notes = [f"{r.name}: {note}" for r in self.rivals for note in r.study.to_dict()["notes"]]
        found |= {"notes": notes, "summary": self.summary()}
        if self._has_likelihoods:
            found |= {"notes": self._on_selection() + notes, "selection": self.selection()}
        return found | ({"ranks": self.ranks()} if len(self._experiment.design.methods) > 1 else {})

    def _tables(self) -> list[Table]:
        design, tables = self._experiment.design, []
        selection = self.selection() if self._has_likelihoods else []
        for truth in range(len(design.truths)) if selection else ():
            rows = [
                [
                    figure(row["n"]),
                    row["model"],
                    *(decimals(row[key], 3) for key in SHARES),
                    figure(row["used"]),
                ]
                for row in selection
                if row["truth_index"] == truth
            ]
            title = (
                f"Choice of model, on samples of {design.model} at {design.truth_in_words(truth)}"
            )
            notes = self._on_selection() if truth == len(design.truths) - 1 else []
            tables.append(
                Table(title, ["n", "model", *SHARES.values(), "fits used"], rows, notes, 2)
            )
        return tables + [
            dataclasses.replace(table, title=f"Fits of {rival.name}. {table.title}")
            for rival in self.rivals
            for table in tables_of(rival.study)
        ]


def _of(rival: Rival, row: dict[str, Any]) -> dict[str, Any]:
    first = {key: row[key] for key in ("truth_index", "n") if key in row}
    return first | {"model": rival.name} | row
