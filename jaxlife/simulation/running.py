"""`simulate`: a Monte Carlo study of one estimator, or of several on the same samples."""

import contextlib
import dataclasses
import functools
import itertools
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife._core.errors import InputError, one_of, warn, whole_number
from jaxlife._core.runtime import as_one_of
from jaxlife._core.tally import afresh
from jaxlife.distributions.public.model import Model, spec_of
from jaxlife.estimation.verdicts.identifiability import redundancy
from jaxlife.inference.analysis import estimator_for
from jaxlife.inference.bayes.priors import stored_priors
from jaxlife.inference.bayes.sampler import checked_draws
from jaxlife.inference.limits.functions import Function
from jaxlife.inference.ranking import models_by_name
from jaxlife.inference.ratio import nesting
from jaxlife.inference.regression.prediction import function_at
from jaxlife.inference.regression.request import Request
from jaxlife.simulation import executors
from jaxlife.simulation.checkpoints import Checkpoint, folder_for
from jaxlife.simulation.chunks import Chunk, Finished, Plan, Replicates
from jaxlife.simulation.covariates import checked_table, with_formulas
from jaxlife.simulation.design import Design, checked_sizes, refuse_too_many
from jaxlife.simulation.methods import BAYES, checked_methods, priors_for
from jaxlife.simulation.quantities import quantities
from jaxlife.simulation.results.experiment import Experiment
from jaxlife.simulation.results.selection import Rival, StudyOfModels
from jaxlife.simulation.results.study import Study
from jaxlife.simulation.targets import Target, targets

_POSTERIORS_IN_A_CHUNK = 250


@afresh()
def simulate(
    model: Model | str,
    truth: Mapping[str, float] | Sequence[Mapping[str, float]],
    sizes: Sequence[int] | int,
    replicates: int = 1000,
    seed: Any = 0,
    *,
    methods: Sequence[str] | None = None,
    priors: Mapping[str, Any] | None = None,
    draws: int = 4000,
    start: str = "truth",
    exhaustive: bool = False,
    censoring: str | Mapping[str, Any] | None = None,
    entry: float = 0.0,
    truncated_above: float | None = None,
    interval: str = "wald",
    level: float = 0.95,
    side: str = "both",
    derived: Mapping[str, Function | str] | Sequence[str] | None = None,
    fit_model: Model | str | Sequence[Model | str] | None = None,
    covariates: Any = None,
    formula: str | None = None,
    link: str = "aft",
    on: Mapping[str, str] | None = None,
    robust: bool = False,
    at: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    executor: Any = None,
    chunk: int | None = None,
    progress: Callable[[int, int], None] | None = None,
    device: Any = None,
) -> Study:
    """Draw samples at each truth and size, and fit each one.

    Args:
        model: The model that makes the data, as in `fit`.
        truth: Parameter values by name, or a list of such dicts. With covariates, they are the
            model's where every covariate is 0, and the coefficients.
        sizes: The sample sizes.
        replicates: The number of samples at each truth and size.
        seed: An int or a JAX key. The same seed gives the same samples.
        methods: Estimators to compare on the same samples: any that `fit` takes, and "bayes".
        priors, draws: For "bayes", as in `posterior`.
        start: Climb from the "truth", or "search" each sample as `fit_batch` does.
        exhaustive: Give every sample the exhaustive search, whatever `start` is.
        censoring: "time=5", "failures=20" (or a share, "failures=0.8"), "random=0.3",
            "uniform=10", "progressive=0,0,3,0,5", or a hybrid like "failures=20 or time=5".
        entry, truncated_above: Draw only units that fail between these times, and fit them so.
        interval: "wald", "log" or "profile", for coverage and width.
        level: The confidence level of those intervals.
        side: "lower" or "upper" to assess one-sided limits.
        derived: More to estimate: like ["ppf(0.1)", "mean"], or a dict of functions.
        fit_model: A model to fit in place of the one that makes the data. Each of a list is
            fitted to the same samples, and `Study.selection` says how often it is chosen.
        covariates: A dict of columns or a data frame, whose rows are recycled to each size.
        formula, link, on, robust: As in `fit`, for `model` and `fit_model` alike.
        at: The one row of covariates at which the `derived` quantities are taken.
        checkpoint: A folder for finished chunks. The same study resumes from it, and so does one
            with more replicates, sizes or methods.
        executor: A `concurrent.futures` executor or a Dask `Client`. By default, all cores here.
        chunk: The most replicates to fit at once. It changes no result.
        progress: Called with the number of fits done and their total.
        device: As in `fit_batch`. With an executor, it names a device of each worker.

    Returns:
        A `Study`.

    >>> study = jl.simulate("exponential", {"rate": 2}, sizes=[20], replicates=200, seed=1)
    >>> study.summary()[0]["converged"]
    200
    """
    functions, estimator = quantities(derived), estimator_for(None, None, exhaustive)
    one_of("start", start, ("truth", "search"))
    request = Request.checked(formula, link, on, robust)
    table = checked_table(covariates, request)
    drawn = with_formulas(spec_of(model), request, table)
    is_several = not isinstance(fit_model, Model | str | None)
    models = models_by_name(fit_model) if is_several else {"": fit_model}
    chunk = None if chunk is None else whole_number("chunk", chunk)
    executors.check_executor(executor)
    if is_several and BAYES in checked_methods(methods):
        raise InputError("Priors are for one model, so bayes cannot go with a list as fit_model.")

    def job_for(name: str, model: Any) -> _Job:
        design = Design.checked(
            drawn,
            drawn if model is None else with_formulas(spec_of(model), request, table),
            truth,
            sizes,
            replicates,
            seed,
            "exhaustive" if exhaustive else start,
            censoring,
            interval,
            level,
            list(functions),
            side,
            entry,
            truncated_above,
            table,
            at,
            methods,
        )
        if beliefs := priors_for(design.methods, design.fit_model, priors):
            design = dataclasses.replace(
                design, priors=stored_priors(beliefs), draws=checked_draws(draws)
            )
        refuse_too_many(
            design.replicates * len(models),
            len(design.truths),
            len(design.sizes),
            len(design.methods),
        )
        aims, spec = targets(design, functions), design.fit_model
        fitted = {key: function_at(spec, f, design.at) for key, f in functions.items()}
        starts = [aim.values[: len(spec.parameters)].tolist() for aim in aims]
        own = dataclasses.replace(estimator, narrows_tiles=design.stops_at_once)
        return _Job(Plan(design, fitted, starts, own, beliefs, device), aims, name)

    # Every model is checked before any is fitted. An iterator would serve only the first.
    sizes = checked_sizes(sizes)
    jobs = [job_for(name, model) for name, model in models.items()]
    capacities = [executors.capacity(job.plan, executor) for job in jobs]
    folders = [
        None
        if checkpoint is None
        else Checkpoint(
            folder_for(checkpoint, job.plan.design) if is_several else checkpoint,
            job.plan.design,
            job.aims,
        )
        for job in jobs
    ]
    studies = []
    for place, (job, folder, capacity) in enumerate(zip(jobs, folders, capacities, strict=True)):
        report = progress and functools.partial(as_one_of, progress, place, len(jobs))
        experiment = _run(job, folder, executor, chunk, capacity, report)
        if caution := experiment.caution:
            warn(f"For {job.name}: {caution}" if is_several else caution)
        studies.append(Study(experiment))
    return StudyOfModels.of(_rivals(jobs, studies)) if is_several else studies[0]


class _Job(NamedTuple):
    """The part of a study that fits one model."""

    plan: Plan
    aims: list[Target]
    name: str


def _run(
    job: _Job,
    folder: Checkpoint | None,
    executor: Any,
    chunk: int | None,
    capacity: tuple[int, list[int]],
    progress: Callable[[int, int], None] | None,
) -> Experiment:
    design = job.plan.design
    outcomes = [Replicates.empty(len(design.quantities), design.replicates) for _ in design.runs]
    done = np.zeros((len(outcomes), design.replicates), bool)
    devices: set[str | None] = set()

    def record(finished: Finished) -> None:
        run, first, last = finished.chunk
        for whole, piece in zip(outcomes[run], finished.replicates, strict=True):
            whole[..., first:last] = piece
        done[run, first:last] = True
        devices.add(finished.device)
        if progress:
            progress(int(np.count_nonzero(done)), done.size)

    for finished in folder.finished() if folder else ():
        record(finished)
    chunks = _remaining(design, done, chunk, *capacity)
    with contextlib.closing(executors.outcomes(job.plan, chunks, executor)) as results:
        for finished in results:
            if folder:
                folder.keep(finished)
            record(finished)
    device = None if None in devices else ", ".join(sorted(map(str, devices)))
    return Experiment(design, job.aims, outcomes, device=device)


def _rivals(jobs: list[_Job], studies: list[Study]) -> list[Rival]:
    specs = [job.plan.design.fit_model for job in jobs]
    counts = [len(spec.order) - len(redundancy(spec).held) for spec in specs]
    return [
        Rival(
            job.name,
            study,
            count,
            *(nesting(specs[0], spec) if count > counts[0] else (False, False, "")),
        )
        for job, study, spec, count in zip(jobs, studies, specs, counts, strict=True)
    ]


def _remaining(
    design: Design, done: Host, most: int | None, workers: int, suitable: list[int]
) -> list[Chunk]:
    chunks = []
    for run, (_, _, method) in enumerate(design.runs):
        # A derived quantity or a profile costs far more than its fit, and Ctrl-C waits for a chunk.
        cap = 100 if design.interval == "profile" else 500 if design.derived else done.size
        cap = min(cap, _POSTERIORS_IN_A_CHUNK) if method == BAYES else cap
        shared = max(-(-done.size // workers), 500)
        step = most or min(suitable[run], cap, shared)
        gaps = np.flatnonzero(np.diff(np.concatenate([[True], done[run], [True]]))).reshape(-1, 2)
        for first, last in gaps.tolist():
            pieces = -(-(last - first) // step)
            edges = (first + (last - first) * i // pieces for i in range(pieces + 1))
            chunks += [Chunk(run, *pair) for pair in itertools.pairwise(edges)]
    return chunks
