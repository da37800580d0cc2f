"""The result of a simulation study."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife._core.errors import InputError, whole_number
from jaxlife._core.results import Result
from jaxlife._core.tables import Table, decimals, figure
from jaxlife._core.tally import compiled
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.estimation.engine.pages import samples_on_host
from jaxlife.estimation.labels import has_labels
from jaxlife.estimation.verdicts.verdict import STATUS_OF, STATUSES, Verdict
from jaxlife.inference.limits.intervals import percent
from jaxlife.inference.turnbull import condition
from jaxlife.simulation.chunks import Replicates
from jaxlife.simulation.covariates import row_in_words
from jaxlife.simulation.design import Design
from jaxlife.simulation.results.experiment import Experiment
from jaxlife.simulation.results.performance import absolute_errors, measures, power
from jaxlife.simulation.results.ranks import BY_DEFAULT, rank_tables, ranks_of

INTERVALS = {"wald": "symmetric Wald", "log": "log-scale Wald", "profile": "profile-likelihood"}
_MAIN = {
    "truth": "truth",
    "mean": "mean",
    "bias": "bias",
    "rmse": "RMSE",
    "coverage": "coverage",
    "width": "width",
}
_ABSOLUTE = {"mae": "MAE", "mre": "MRE", "mse": "MSE", "used": "fits used"}
_TALLY = {status: status for status in STATUSES}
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
_ONE_MODEL = "This study fits one model. For several, give simulate a list as fit_model."
_SHARES = ("coverage", "power")
_NO_POWER = {"power": np.nan, "power_mcse": np.nan}


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Study(Result):
    """The result of `simulate`: every replicate's estimates, and their summary."""

    _experiment: Experiment

    @property
    def design(self) -> dict[str, Any]:
        """The models, truths, sizes and other settings."""
        return self._experiment.design.to_dict()

    @property
    def device(self) -> str | None:
        """The kinds of device that made the fits, such as "cpu"; None if that was not recorded."""
        return self._experiment.device

    def summary(self) -> list[dict[str, Any]]:
        """The study's figures, as one dict for each truth, size, method and parameter.

        Among the keys are `mean`, `sd`, `bias`, `mse`, `rmse`, `coverage` and `width`. Each has its
        Monte Carlo standard error under the same key with `_mcse` added. The figures rest on fits
        at a maximum, and `used` counts them.
        """
        experiment, design, rows = self._experiment, self._experiment.design, []
        for place, (truth, size, method) in enumerate(design.runs):
            target, outcome = experiment.targets[place], experiment.outcomes[place]
            used, counts = experiment.used(place), _counts(outcome)
            keys = {"truth_index": truth, "n": size} | (
                {"method": method} if design.methods else {}
            )
            for index, name in enumerate(design.quantities):
                value = float(target.values[index])
                row = keys | {"parameter": name, "truth": value}
                estimate, se, *limits = (each[index, used] for each in _figures(outcome).values())
                row |= measures(value, estimate, se, *limits, side=design.side)
                if design.methods:
                    row |= absolute_errors(value, estimate)
                if design.coefficients:
                    row |= power(estimate, *limits) if name in design.coefficients else _NO_POWER
                row |= {"asymptotic_sd": float(target.asymptotic_sd[index])}
                rows.append(row | {"replicates": design.replicates} | counts)
        return rows

    def ranks(self, by: Sequence[str] = BY_DEFAULT) -> dict[str, list[dict[str, Any]]]:
        """The methods' ranks: by each of the "figures", "partial" for each cell, and "overall".

        `by` takes "bias" (its absolute value), "mae", "mse" and "mre". Each row's `tied_with`
        lists the methods from which it differs by less than the paired Monte Carlo error.
        """
        return ranks_of(self._experiment, by)

    def where_all_converged(self) -> "Study":
        """The same study, with every figure taken from the replicates that all methods fitted."""
        if not self._experiment.design.methods:
            return self
        return Study(self._experiment.restricted())

    def selection(self) -> list[dict[str, Any]]:
        """How often each of several models is chosen, as one dict for each truth, size and model.

        `aic` and `bic` are the shares of the samples in which that model wins. `rejects` is the
        share in which a likelihood-ratio test at 1 - `level` rejects the first model in its favour,
        or NaN where the first is not nested in it. Each has its `_mcse`.
        """
        raise InputError(_ONE_MODEL)

    def of_model(self, model: str) -> "Study":
        """In a study of several models, that of one, by the name that it was given."""
        raise InputError(_ONE_MODEL)

    def replicates(
        self, n: int, truth: int = 0, method: str | None = None, model: str | None = None
    ) -> dict[str, Any]:
        """The results of the single fits in one cell of the study.

        Args:
            n: The sample size.
            truth: The position of the truth in the study's list, from 0.
            method: The estimator, in a study of several.
            model: The fitted model, in a study of several.

        Returns:
            A dict. `status` and `loglik` are arrays over the replicates, and `params`, `se`,
            `lower` and `upper` are dicts of such arrays.
        """
        if model is not None:
            raise InputError(_ONE_MODEL)
        outcome = self._experiment.outcomes[self._experiment.run(n, truth, method)]
        found: dict[str, Any] = {
            "status": STATUS_OF[outcome.verdict],
            "loglik": outcome.loglik.copy(),
        }
        for key, column in _figures(outcome).items():
            found[key] = dict(zip(self._experiment.design.quantities, column.copy(), strict=True))
        return found

    @compiled()
    def sample(self, replicate: int, n: int, truth: int = 0) -> Lifetimes:
        """One replicate's data, drawn again. Replicates and truths count from 0."""
        cell = self._experiment.design.cells[self._experiment.cell(n, truth)]
        if whole_number("replicate", replicate, minimum=0) >= self._experiment.design.replicates:
            raise InputError(
                f"replicate must be below {self._experiment.design.replicates}; got {replicate}."
            )
        drawn = self._experiment.design.draw(*cell, np.array([replicate]))
        return samples_on_host(drawn).rows().lifetimes()

    def to_dict(self) -> dict[str, Any]:
        found = self.design | ({"device": self.device} if self.device else {})
        found |= {"notes": self._notes(), "summary": self.summary()}
        return found | ({"ranks": self.ranks()} if len(self._experiment.design.methods) > 1 else {})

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
            f"Coverage and width are of the {percent(design.level)} {INTERVALS[design.interval]} "
            f"{'interval' if design.side == 'both' else f'{design.side} limit'}."
        ]
        if self.device not in (None, "cpu"):
            notes.append(f"The fits were made on: {self.device}.")
        if design.has_window:
            notes.append(
                f"Units were drawn and fitted {condition(design.entry, design.truncated_above)}."
            )
        notes += _on_methods(self._experiment) + _on_priors(design) + _on_covariates(design)
        notes += filter(None, [self._experiment.on_separation, self._experiment.on_wild_estimates])
        notes += design.model.understood
        if has_labels(design.fit_model):
            notes.append("Like components are in the order of their medians, in the truth too.")
        if design.fit_model != design.model:
            notes.append(
                f"The fitted model is {design.fit_model}. Its parameters' truths are the values "
                f"that its {'maximum-likelihood ' * bool(design.methods)}estimates tend to in "
                "large samples."
            )
        return [*notes, caution] if (caution := self._experiment.caution) else notes

    def _tables(self) -> list[Table]:
        design, tables, summary = self._experiment.design, [], self.summary()
        for index in range(len(design.truths)):
            rows = [row for row in summary if row["truth_index"] == index]
            point = design.truth_in_words(index)
            tables.append(_table(f"{design.model} at {point}", _MAIN, rows))
            if design.methods:
                tables.append(_table("Errors, and the fits that they rest on", _ABSOLUTE, rows))
            if effects := [row for row in rows if row["parameter"] in design.coefficients]:
                tables.append(
                    _table("Power: the share of intervals that exclude 0", _POWER, effects)
                )
            tables += [
                _table("Spread of the estimates", _SPREAD, rows),
                _table("Monte Carlo standard errors", _ERRORS, rows, digits=2),
                _table("Fits by status", _TALLY, rows[:: len(design.quantities) or 1], by=()),
            ]
        tables[-1] = dataclasses.replace(tables[-1], notes=self._notes())
        return tables + (rank_tables(self.ranks(), design) if len(design.methods) > 1 else [])


def experiment_of(study: Study) -> Experiment:
    return study._experiment


def _on_methods(experiment: Experiment) -> list[str]:
    if len(experiment.design.methods) < 2:
        return []
    if experiment.restricted_to is None:
        return ["Every method had the same samples. Its figures rest on its own converged fits."]
    return [
        "Every method had the same samples. All figures rest on the replicates on which every "
        f"method converged: at least {experiment.restricted_to.sum(1).min()} at each size."
    ]


def _on_priors(design: Design) -> list[str]:
    if not design.priors:
        return []
    priors = "; ".join(f"{name} ~ {prior}" for name, prior in design.priors.items())
    return [
        f"For bayes, an estimate is the mean of {design.draws} posterior draws, and its limits are "
        f"equal-tailed credible ones. Doubtful draws count as failed. The priors are {priors}."
    ]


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
    if design.fit_model.is_robust:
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
    title: str,
    columns: dict[str, str],
    rows: list[dict[str, Any]],
    digits: int = 4,
    by: tuple[str, ...] = ("parameter",),
) -> Table:
    keys = [key for key in (*by, "method") if rows and key in rows[0]]
    if len(keys) > 1:
        # Methods are compared on one parameter at a time.
        first = {(row["n"], row["parameter"]): place for place, row in enumerate(rows)}
        rows = sorted(rows, key=lambda row: first[row["n"], row["parameter"]])
    cells = [
        [figure(row["n"]), *(row[key] for key in keys)]
        + [decimals(row[key], 3) if key in _SHARES else figure(row[key], digits) for key in columns]
        for row in rows
    ]
    return Table(title, ["n", *keys, *columns.values()], cells, keys=1 + len(keys))
