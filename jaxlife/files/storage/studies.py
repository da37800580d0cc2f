"""The stored form of a study. The names in quotes never change."""

from jaxlife.files.storage.covariates import restored_table, stored_table
from jaxlife.files.storage.formats import (
    OF_BATCHES,
    TWO_SIDED,
    UNTRUNCATED,
    format_of_side,
    format_of_verdicts,
)
from jaxlife.files.storage.record import Fields, Record
from jaxlife.simulation.checkpoints import replicates_from, stored_arrays, stored_settings
from jaxlife.simulation.chunks import Replicates
from jaxlife.simulation.design import Design
from jaxlife.simulation.results.experiment import Experiment
from jaxlife.simulation.results.selection import Rival, StudyOfModels
from jaxlife.simulation.results.study import Study, experiment_of
from jaxlife.simulation.targets import Target


def _write_design(design: Design) -> Fields:
    fields = {"model": design.model, "fit_model": design.fit_model} | stored_settings(design)
    if design.methods:
        fields |= {"methods": design.methods, "priors": design.priors, "draws": design.draws}
    table = design.covariates
    return fields if table is None else fields | {"covariates": stored_table(table)}


def _read_design(f: Fields) -> Design:
    return Design(
        model=f["model"],
        fit_model=f["fit_model"],
        truths=f["truths"],
        sizes=f["sizes"],
        replicates=f["replicates"],
        seed=f["seed"],
        start=f["start"],
        censoring=f["censoring"],
        interval=f["interval"],
        level=f["level"],
        derived=f["derived"],
        side=f["side"],
        entry=f["entry"],
        truncated_above=f["truncated_above"],
        covariates=None if f["covariates"] is None else restored_table(f["covariates"]),
        at=f["at"],
        methods=list(f["methods"]),
        priors=dict(f["priors"]),
        draws=f["draws"],
    )


def _write_study(study: Study) -> Fields:
    run = experiment_of(study)
    optional = {"restricted_to": run.restricted_to, "device": run.device}
    fields = {"design": run.design, "targets": run.targets, "outcomes": run.outcomes}
    return fields | {name: value for name, value in optional.items() if value is not None}


def _format_of_design(design: Design) -> int:
    scheme = design.scheme
    is_new = scheme is not None and (scheme.kind in ("uniform", "progressive") or scheme.is_hybrid)
    is_new |= design.has_window or design.covariates is not None or bool(design.methods)
    return 3 if is_new else format_of_side(design)


STUDY_RECORDS = (
    Record(
        "design",
        Design,
        _write_design,
        _read_design,
        TWO_SIDED
        | UNTRUNCATED
        | {"entry": 0.0, "covariates": None, "at": None}
        | {"methods": (), "priors": {}, "draws": 0},
        first_format=_format_of_design,
    ),
    Record(
        "target",
        Target,
        lambda target: {"values": target.values, "asymptotic_sd": target.asymptotic_sd},
        lambda f: Target(f["values"], f["asymptotic_sd"]),
    ),
    Record("outcome", Replicates, stored_arrays, replicates_from, first_format=format_of_verdicts),
    Record(
        "study",
        Study,
        _write_study,
        lambda f: Study(
            Experiment(f["design"], f["targets"], f["outcomes"], f["restricted_to"], f["device"])
        ),
        {"restricted_to": None, "device": None},
    ),
    Record.by_name("rival", Rival, "name study parameters contains_the_first adds_a_cure doubt"),
    Record(
        "study_of_models",
        StudyOfModels,
        lambda study: {"rivals": study.rivals},
        lambda f: StudyOfModels.of(f["rivals"]),
        first_format=lambda _: OF_BATCHES,
    ),
)
