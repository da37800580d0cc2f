"""The result of a simulation study."""

import dataclasses
from typing import Any

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife._core.errors import InputError, whole_number
from jaxlife._core.results import Result
from jaxlife._core.tables import Table, decimals, figure
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.estimation.covariates.model import RegressionSpec
from jaxlife.estimation.labels import has_labels
from jaxlife.estimation.verdicts.verdict import IS_ATTAINED, STATUS_OF, STATUSES, Verdict
from jaxlife.inference.limits.intervals import percent
from jaxlife.inference.turnbull import condition
from jaxlife.simulation.chunks import Replicates
from jaxlife.simulation.covariates import row_in_words
from jaxlife.simulation.design import Design
from jaxlife.simulation.performance import measures, power
from jaxlife.simulation.targets import Target

# With more than this share of a cell's fits left out, its figures describe a selected few.
_TOLERATED = 0.05
_INTERVALS = {"wald": "symmetric Wald", "log": "log-scale Wald", "profile": "profile-likelihood"}
_MAIN = {
    "truth": "truth",
    "mean": "mean",
    "bias": "bias",
    "rmse": "RMSE",
    "coverage": "coverage",
    "width": "width",
}
_POWER = {"truth": "truth", "power": "power", "power_mcse": "Monte Carlo se"}
_SPREAD = {
    "sd": "sd",
    "robust_sd": "robust sd",
    "mean_se": "mean se",
    "asymptotic_sd": "asymp. sd",
    "median_bias": "median bias",
}
_ERRORS = {
    "bias_mcse": "bias",
    "sd_mcse": "sd",
    "rmse_mcse": "RMSE",
    "coverage_mcse": "coverage",
    "width_mcse": "width",
}
_SHARES = ("coverage", "power")
_NO_POWER = {"power": np.nan, "power_mcse": np.nan}


@dataclasses.dataclass(frozen=True)
class Experiment:
    """The inner form of a study. Its lists run over the design's cells."""

    design: Design
    targets: list[Target]
    outcomes: list[Replicates]

    def cell(self, n: int, truth: int) -> int:
        design = self.design
        if (truth, n) not in design.cells:
            raise InputError(
                f"The study has sizes {design.sizes} and truths 0 to {len(design.truths) - 1}; "
                f"got n={n!r}, truth={truth!r}."
            )
        return design.cells.index((truth, n))

    @property
    def caution(self) -> str:
        return " ".join(filter(None, [self._on_lost_fits(), self._on_lost_intervals()]))

    def _on_lost_intervals(self) -> str:
        worst, where = _TOLERATED, ""
        for (_, size), outcome in zip(self.design.cells, self.outcomes, strict=True):
            used = IS_ATTAINED[outcome.verdict] & ~np.isnan(outcome.estimate)
            lacking = used & (np.isnan(outcome.lower) | np.isnan(outcome.upper))
            shares = lacking.sum(1) / np.maximum(used.sum(1), 1)
            for name, share in zip(self.design.quantities, shares.tolist(), strict=True):
                # Where no fit has an interval, no coverage is reported.
                if worst < share < 1:
                    worst, where = share, f"for {name} at n = {size}"
        return where and (
            f"Many fits gave no interval (up to {worst:.1%}, {where}). They count as not covering "
            "the truth, and the width describes the others only."
        )

    @property
    def on_separation(self) -> str:
        counts = [int((outcome.verdict == Verdict.SEPARATED).sum()) for outcome in self.outcomes]
        if not (most := max(counts)):
            return ""
        size = self.design.cells[counts.index(most)][1]
        return (
            f"In {sum(counts)} of the replicates (up to {most / self.design.replicates:.1%}, at "
            f"n = {size}) a coefficient has no finite estimate, as when a level has no failures. "
            "They count as boundary, and are left out of every figure, power included. So the "
            "figures lack the samples with the most extreme effects."
        )

    def _on_lost_fits(self) -> str:
        lost = [float((~IS_ATTAINED[outcome.verdict]).mean()) for outcome in self.outcomes]
        if max(lost) <= _TOLERATED:
            return ""
        size = self.design.cells[lost.index(max(lost))][1]
        return (
            f"Many fits did not converge (up to {max(lost):.1%}, at n = {size}). The figures "
            "describe the others only, and may flatter the estimator."
        )


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Study(Result):
    """Every replicate's estimates, and their summary."""

    _experiment: Experiment

    @property
    def design(self) -> dict[str, Any]:
        """The models, truths, sizes and other settings."""
        return self._experiment.design.to_dict()

    def summary(self) -> list[dict[str, Any]]:
        """One dict for each truth, size and parameter. The figures rest on fits at a maximum."""
        rows, coefficients = [], self._experiment.design.coefficients
        cells = zip(
            self._experiment.design.cells,
            self._experiment.targets,
            self._experiment.outcomes,
            strict=True,
        )
        for (truth, size), target, outcome in cells:
            used, counts = IS_ATTAINED[outcome.verdict], _counts(outcome)
            for index, name in enumerate(self._experiment.design.quantities):
                value = float(target.values[index])
                row = {"truth_index": truth, "n": size, "parameter": name, "truth": value}
                estimate, se, *limits = (each[index, used] for each in _figures(outcome).values())
                row |= measures(value, estimate, se, *limits, side=self._experiment.design.side)
                if coefficients:
                    row |= power(estimate, *limits) if name in coefficients else _NO_POWER
                row |= {"asymptotic_sd": float(target.asymptotic_sd[index])}
                rows.append(row | {"replicates": self._experiment.design.replicates} | counts)
        return rows

    def replicates(self, n: int, truth: int = 0) -> dict[str, Any]:
        """Arrays over the replicates: status, loglik, and dicts of params, se, lower and upper."""
        outcome, names = (
            self._experiment.outcomes[self._experiment.cell(n, truth)],
            self._experiment.design.quantities,
        )
        found: dict[str, Any] = {
            "status": STATUS_OF[outcome.verdict],
            "loglik": outcome.loglik.copy(),
        }
        for key, column in _figures(outcome).items():
            found[key] = dict(zip(names, column.copy(), strict=True))
        return found

    def sample(self, replicate: int, n: int, truth: int = 0) -> Lifetimes:
        """One replicate's data, drawn again. Replicates and truths count from 0."""
        cell = self._experiment.design.cells[self._experiment.cell(n, truth)]
        if whole_number("replicate", replicate, minimum=0) >= self._experiment.design.replicates:
            raise InputError(
                f"replicate must be below {self._experiment.design.replicates}; got {replicate}."
            )
        return self._experiment.design.draw(*cell, np.array([replicate])).rows().lifetimes()

    def to_dict(self) -> dict[str, Any]:
        return self.design | {"notes": self._notes(), "summary": self.summary()}

    def _records(self) -> list[dict[str, Any]]:
        return self.summary()

    def _notes(self) -> list[str]:
        design = self._experiment.design
        search = "exhaustive" if design.start == "exhaustive" else "global"
        started = (
            "started at the truth" if design.start == "truth" else f"found by the {search} search"
        )
        irregular = any(
            np.isin(outcome.verdict, (Verdict.REDUNDANT, Verdict.SUPPORT_END)).any()
            for outcome in self._experiment.outcomes
        )
        notes = [
            f"{design.replicates} replicates at each size, seed {design.seed}"
            f"{f', censoring {design.censoring}' if design.censoring else ''}. Fits were "
            f"{started}. "
            f"The figures rest on those that {'reached a maximum' if irregular else 'converged'}. "
            f"Coverage and width are of the {percent(design.level)} {_INTERVALS[design.interval]} "
            f"{'interval' if design.side == 'both' else f'{design.side} limit'}."
        ]
        if design.has_window:
            notes.append(
                f"Units were drawn and fitted {condition(design.entry, design.truncated_above)}."
            )
        notes += _on_covariates(design)
        notes += filter(None, [self._experiment.on_separation])
        notes += design.model.understood
        if has_labels(design.fit_model):
            notes.append("Like components are in the order of their medians, in the truth too.")
        if design.fit_model != design.model:
            notes.append(
                f"The fitted model is {design.fit_model}. Its parameters' truths are the values "
                "that its estimates tend to in large samples."
            )
        return [*notes, caution] if (caution := self._experiment.caution) else notes

    def _tables(self) -> list[Table]:
        design, tables, summary = self._experiment.design, [], self.summary()
        for index, truth in enumerate(design.truths):
            rows = [row for row in summary if row["truth_index"] == index]
            point = ", ".join(f"{name}={value:.10g}" for name, value in truth.items())
            tally = [
                [figure(row[key]) for key in ("n", *STATUSES)]
                for row in rows[:: len(design.quantities) or 1]
            ]
            tables.append(_table(f"{design.model} at {point}", _MAIN, rows))
            if effects := [row for row in rows if row["parameter"] in design.coefficients]:
                tables.append(
                    _table("Power: the share of intervals that exclude 0", _POWER, effects)
                )
            tables += [
                _table("Spread of the estimates", _SPREAD, rows),
                _table("Monte Carlo standard errors", _ERRORS, rows, digits=2),
                Table("Fits by status", ["n", *STATUSES], tally),
            ]
        return [*tables[:-1], dataclasses.replace(tables[-1], notes=self._notes())]


def experiment_of(study: Study) -> Experiment:
    return study._experiment


def _on_covariates(design: Design) -> list[str]:
    notes = []
    if design.covariates:
        notes.append(
            f"The {design.covariates.size} rows of covariates were recycled in order to each size. "
            "The model's own parameters are those where every covariate is 0. At a true 0, power "
            "is the size of the test."
        )
    if design.at:
        notes.append(f"Derived quantities are at {row_in_words(design.at)}.")
    if isinstance(design.fit_model, RegressionSpec) and design.fit_model.formulas.robust:
        notes.append("The standard errors are robust.")
    return notes


def _counts(outcome: Replicates) -> dict[str, int]:
    by_ending: Host = np.bincount(outcome.verdict, minlength=len(Verdict))
    return {status: int(by_ending[status == STATUS_OF].sum()) for status in STATUSES}


def _figures(outcome: Replicates) -> dict[str, Host]:
    return {
        "params": outcome.estimate,
        "se": outcome.se,
        "lower": outcome.lower,
        "upper": outcome.upper,
    }


def _table(
    title: str, columns: dict[str, str], rows: list[dict[str, Any]], digits: int = 4
) -> Table:
    cells = [
        [figure(row["n"]), row["parameter"]]
        + [decimals(row[key], 3) if key in _SHARES else figure(row[key], digits) for key in columns]
        for row in rows
    ]
    return Table(title, ["n", "parameter", *columns.values()], cells, keys=2)
