"""The stored form of data and of every result. The names in quotes never change."""

import dataclasses

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife.data.columns import Columns
from jaxlife.data.lifetimes import Lifetimes, columns_of
from jaxlife.data.rows import Complete, Rows
from jaxlife.distributions.public.description import Check, Description
from jaxlife.distributions.public.model import model_of
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.estimator import Estimator
from jaxlife.estimation.explanation import Explanation
from jaxlife.estimation.objectives.methods import METHODS
from jaxlife.estimation.optima import Optima
from jaxlife.estimation.scores import loglik
from jaxlife.files.storage.covariates import restored_table, stored_table
from jaxlife.files.storage.dossiers import DOSSIER_RECORDS
from jaxlife.files.storage.formats import (
    OF_BATCHES,
    TWO_SIDED,
    UNTRUNCATED,
    format_of_side,
    format_of_verdicts,
)
from jaxlife.files.storage.models import MODEL_RECORDS, as_changed
from jaxlife.files.storage.posteriors import POSTERIOR_RECORD
from jaxlife.files.storage.record import Fields, Record
from jaxlife.files.storage.regressions import REGRESSION_RECORDS, covariates_of, with_design
from jaxlife.files.storage.studies import STUDY_RECORDS
from jaxlife.inference.analysis import Analysis
from jaxlife.inference.batches.analyses import Analyses
from jaxlife.inference.batches.batch import Batch, analyses_of
from jaxlife.inference.batches.labels import Labels
from jaxlife.inference.batches.limits import BatchIntervals
from jaxlife.inference.batches.ranking import BatchComparison
from jaxlife.inference.fit import Bootstrap, Fit, analysis_of, refits_of
from jaxlife.inference.goodness import GoodnessOfFit
from jaxlife.inference.limits.delta import Estimate
from jaxlife.inference.limits.intervals import Intervals
from jaxlife.inference.limits.profiles import Profile
from jaxlife.inference.ranking import Comparison, distances_in
from jaxlife.inference.ratio import LikelihoodRatio
from jaxlife.inference.resampling.bootstrap import Refits
from jaxlife.inference.turnbull import Turnbull

# Relative. It leaves room for a release that computes the same formula by another route.
_SAME_LOGLIK = 1e-7


def _truncation(columns: Columns[Host]) -> Fields:
    return {"truncated_above": columns.truncated_above} if columns.may_be_truncated() else {}


def _format_of_data(data: Lifetimes | Rows) -> int:
    return 3 if (data.truncated_above < np.inf).any() else 1


def _write_lifetimes(data: Lifetimes) -> Fields:
    columns = [data.lower, data.upper, data.entry, data.weight]
    fields = {"columns": columns, "source": data.source} | _truncation(columns_of(data))
    return fields | ({"covariates": stored_table(data.covariates)} if data.covariates else {})


def _read_lifetimes(f: Fields) -> Lifetimes:
    table = restored_table(f["covariates"]) if "covariates" in f else None
    data = Lifetimes.intervals(
        *f["columns"], truncated_above=f["truncated_above"], covariates=table
    )
    data.source = f["source"]
    return data


def _write_rows(rows: Rows) -> Fields:
    columns = {"lower": rows.lower, "upper": rows.upper, "entry": rows.entry, "weight": rows.weight}
    return {"sample": rows.sample, **columns, "samples": rows.samples} | _truncation(rows.columns)


def _read_rows(f: Fields) -> Rows:
    limit = np.broadcast_to(f["truncated_above"], np.shape(f["lower"]))
    columns = Columns(f["lower"], f["upper"], f["entry"], f["weight"], limit)
    return Rows(f["sample"], columns, f["samples"])


def _write_optima(optima: Optima) -> Fields:
    return {
        "theta": optima.theta,
        "covariance": optima.covariance,
        "value": optima.value,
        "ending": optima.verdict,
        "iterations": optima.iterations,
        "tangled": optima.tangled,
        "saw_spike": optima.saw_spike,
    } | ({} if np.array_equal(optima.minimum, -optima.value, True) else {"minimum": optima.minimum})


def _read_optima(f: Fields) -> Optima:
    return Optima(
        theta=f["theta"],
        covariance=f["covariance"],
        value=f["value"],
        verdict=f["ending"],
        iterations=f["iterations"],
        tangled=f["tangled"],
        saw_spike=f["saw_spike"],
        minimum=f["minimum"] if "minimum" in f else -f["value"],
    )


def _format_of_method(result: Fit | Batch) -> int:
    """An older release would take any fit for one by maximum likelihood."""
    return 1 if result.method == "mle" else 3


def _write_fit(fit: Fit) -> Fields:
    analysis = analysis_of(fit)
    return {
        "model": analysis.spec,
        "data": fit.data,
        "message": fit.message,
        "limits": fit.limits,
        "limiting_model": fit.limiting_model,
        "maxima": fit.maxima,
        "n_parameters": fit.n_parameters,
        "solution": analysis.optima,
        "cautions": fit.cautions,
        "dropped": fit.dropped,
        "method": fit.method,
    }


def _read_fit(f: Fields) -> Fit:
    explanation = Explanation(f["message"], f["limits"], f["limiting_model"])
    return Fit(
        Analysis(
            f["model"],
            f["data"],
            f["solution"],
            explanation,
            f["maxima"],
            f["n_parameters"],
            tuple(f["cautions"]),
            Estimator(METHODS[f["method"]]),
            dropped=f["dropped"],
        )
    )


def _confirmed(spec: Spec, data: Lifetimes | None, optima: Optima, index: int) -> Spec:
    """Format 1 has no signature of a user's function, but the log-likelihood shows a change."""
    if data is None or not optima.attained[index] or not any(d.parts for d in spec.definitions):
        return spec
    found = loglik(model_of(spec)(*optima.estimates(spec)[:, index]), data)
    stored = optima.value[index]
    return (
        spec if abs(found - stored) <= _SAME_LOGLIK * (data.n + abs(stored)) else as_changed(spec)
    )


def _fit_of_format_1(f: Fields) -> Fields:
    return f | {"model": _confirmed(f["model"], f["data"], f["solution"], 0)}


def _batch_of_format_1(f: Fields) -> Fields:
    if not (attained := f["solution"].attained).any():
        return f
    index = int(attained.argmax())
    place = index - sum(int(bad) < index for bad in f["faults"])
    data = f["source"].span(place, place + 1).rows().lifetimes()
    return f | {"model": _confirmed(f["model"], data, f["solution"], index)}


def _write_batch(batch: Batch) -> Fields:
    analyses = analyses_of(batch)
    return {
        "model": analyses.spec,
        "solution": analyses.optima,
        "labels": analyses.labels.texts,
        "groups": analyses.labels.groups,
        "source": analyses.source,
        "faults": {str(index): fault for index, fault in analyses.faults.items()},
        "searched": analyses.searched,
        "method": batch.method,
        "cautions": analyses.cautions,
        "dropped": {str(index): count for index, count in analyses.dropped.items()},
    } | covariates_of(analyses.source)


def _read_batch(f: Fields) -> Batch:
    faults = {int(index): fault for index, fault in f["faults"].items()}
    # A batch that was saved without cautions keeps what it said then.
    cautions = [tuple(codes) for codes in f["cautions"] or [()] * len(f["solution"].verdict)]
    return Batch(
        Analyses(
            f["model"],
            f["solution"],
            Labels(len(cautions), f["labels"], f["groups"]),
            with_design(f["model"], f["source"], f),
            faults,
            f["searched"],
            Estimator(METHODS[f["method"]]),
            saved_cautions=cautions,
            dropped={int(index): count for index, count in f["dropped"].items()},
        )
    )


def _write_bootstrap(bootstrap: Bootstrap) -> Fields:
    refits = refits_of(bootstrap)
    return {
        "model": refits.fit.spec,
        "solution": refits.optima,
        "fit": bootstrap.fit,
        "kind": refits.kind,
        "linear": refits.linear,
        "no_failure": refits.no_failure,
    }


def _read_bootstrap(f: Fields) -> Bootstrap:
    no_failure = np.broadcast_to(f["no_failure"], f["solution"].verdict.shape)
    refits = Refits(analysis_of(f["fit"]), f["solution"], f["kind"], f["linear"], no_failure)
    return Bootstrap(f["fit"], refits)


def _write_intervals(found: Intervals) -> Fields:
    about = {"level": found.level, "method": found.method, "notes": found.notes}
    about |= {"tends_to": found.tends_to}
    return {"limits": dict(found), "estimates": found.estimates, "side": found.side} | about


def _read_intervals(f: Fields) -> Intervals:
    return Intervals(
        f["limits"],
        f["estimates"],
        f["level"],
        f["method"],
        f["notes"],
        side=f["side"],
        tends_to=f["tends_to"],
    )


_DISTANCES = "ks ks_p ls w_star a_star ss cvm ad"
_OF_INTERVALS = ("samples", "level", "method", "side", "notes")
RECORDS = (
    *MODEL_RECORDS,
    *STUDY_RECORDS,
    *REGRESSION_RECORDS,
    *DOSSIER_RECORDS,
    POSTERIOR_RECORD,
    Record(
        "lifetimes",
        Lifetimes,
        _write_lifetimes,
        _read_lifetimes,
        UNTRUNCATED,
        first_format=_format_of_data,
    ),
    Record("rows", Rows, _write_rows, _read_rows, UNTRUNCATED, first_format=_format_of_data),
    Record(
        "complete_samples",
        Complete,
        lambda samples: {"values": samples.values, "are_logs": samples.are_logs},
        lambda f: Complete(f["values"], f["are_logs"]),
    ),
    Record("solution", Optima, _write_optima, _read_optima, first_format=format_of_verdicts),
    Record(
        "fit",
        Fit,
        _write_fit,
        _read_fit,
        {"cautions": (), "dropped": 0, "method": "mle"},
        {1: _fit_of_format_1},
        _format_of_method,
    ),
    Record(
        "batch",
        Batch,
        _write_batch,
        _read_batch,
        {"cautions": None, "dropped": {}, "method": "mle", "groups": None},
        {1: _batch_of_format_1},
        _format_of_method,
    ),
    Record("bootstrap", Bootstrap, _write_bootstrap, _read_bootstrap, {"no_failure": False}),
    Record(
        "intervals",
        Intervals,
        _write_intervals,
        _read_intervals,
        TWO_SIDED | {"tends_to": {}},
        first_format=format_of_side,
    ),
    Record.by_name("check", Check, "model points"),
    Record(
        "comparison",
        Comparison,
        lambda c: {"fits": c.fits, "criterion": c.criterion, "distances": distances_in(c)},
        lambda f: Comparison(f["fits"], f["criterion"], list(f["distances"])),
        {"distances": ()},
    ),
    Record.by_name("description", Description, "model params summaries quantiles hazard_shape"),
    dataclasses.replace(
        Record.by_name(
            "estimate",
            Estimate,
            "value se lower upper level method notes",
            quantity="",
            at=None,
            covariates=None,
            samples=None,
            **TWO_SIDED,
        ),
        first_format=lambda found: OF_BATCHES if found.samples else format_of_side(found),
    ),
    dataclasses.replace(
        Record.by_name(
            "goodness_of_fit",
            GoodnessOfFit,
            f"model m2ll aic aicc bic hqic {_DISTANCES} p_values replicates notes",
            samples=None,
        ),
        first_format=lambda found: OF_BATCHES if found.samples else 1,
    ),
    Record(
        "batch_intervals",
        BatchIntervals,
        lambda found: (
            {"limits": dict(found)} | {name: getattr(found, name) for name in _OF_INTERVALS}
        ),
        lambda f: BatchIntervals(f["limits"], *(f[name] for name in _OF_INTERVALS)),
        first_format=lambda _: OF_BATCHES,
    ),
    dataclasses.replace(
        Record.by_name("batch_comparison", BatchComparison, "batches criterion"),
        first_format=lambda _: OF_BATCHES,
    ),
    Record.by_name(
        "likelihood_ratio",
        LikelihoodRatio,
        "null full statistic df p_value bootstrap_p_value replicates notes",
    ),
    Record.by_name(
        "profile", Profile, "parameter values loglik estimate maximum level lower upper notes"
    ),
    dataclasses.replace(
        Record.by_name(
            "turnbull",
            Turnbull,
            "lower upper mass n loglik converged is_unique entry truncated_above notes",
        ),
        first_format=lambda _: 3,
    ),
)
