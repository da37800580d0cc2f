"""`simulate`: a Monte Carlo study of one estimator, or of several on the same samples."""

import contextlib
import dataclasses
import itertools
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife._core.errors import one_of, warn, whole_number
from jaxlife._core.tally import afresh
from jaxlife.distributions.public.model import Model, spec_of
from jaxlife.inference.analysis import estimator_for
from jaxlife.inference.bayes.priors import stored_priors
from jaxlife.inference.bayes.sampler import checked_draws
from jaxlife.inference.limits.functions import Function
from jaxlife.inference.regression.prediction import function_at
from jaxlife.inference.regression.request import Request
from jaxlife.simulation import executors
from jaxlife.simulation.checkpoints import Checkpoint
from jaxlife.simulation.chunks import Chunk, Finished, Plan, Replicates
from jaxlife.simulation.covariates import checked_table, with_formulas
from jaxlife.simulation.design import Design
from jaxlife.simulation.methods import BAYES, priors_for
from jaxlife.simulation.quantities import quantities
from jaxlife.simulation.results.experiment import Experiment
from jaxlife.simulation.results.study import Study
from jaxlife.simulation.targets import targets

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
    fit_model: Model | str | None = None,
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
        fit_model: A model to fit in place of the one that makes the data.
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
    design = Design.checked(
        drawn,
        drawn if fit_model is None else with_formulas(spec_of(fit_model), request, table),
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
    chunk = None if chunk is None else whole_number("chunk", chunk)
    executors.check_executor(executor)
    estimator = dataclasses.replace(estimator, narrows_tiles=design.stops_at_once)
    aims = targets(design, functions)
    count = len(design.fit_model.parameters)
    fitted = {name: function_at(design.fit_model, f, design.at) for name, f in functions.items()}
    starts = [aim.values[:count].tolist() for aim in aims]
    plan = Plan(design, fitted, starts, estimator, beliefs, device)
    workers, suitable = executors.capacity(plan, executor)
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

    folder = None if checkpoint is None else Checkpoint(checkpoint, design, aims)
    for finished in folder.finished() if folder else ():
        record(finished)
    chunks = _remaining(design, done, chunk, workers, suitable)
    with contextlib.closing(executors.outcomes(plan, chunks, executor)) as results:
        for finished in results:
            if folder:
                folder.keep(finished)
            record(finished)
    device = None if None in devices else ", ".join(sorted(map(str, devices)))
    experiment = Experiment(design, aims, outcomes, device=device)
    if caution := experiment.caution:
        warn(caution)
    return Study(experiment)


def _remaining(
    design: Design, done: Host, most: int | None, workers: int, suitable: list[int]
) -> list[Chunk]:
    chunks = []
    for run, (_, _, method) in enumerate(design.runs):
        # A derived quantity or a profile costs far more than its fit, and Ctrl-C waits for a chunk.
        cap = 20 if design.interval == "profile" else 500 if design.derived else done.size
        cap = min(cap, _POSTERIORS_IN_A_CHUNK) if method == BAYES else cap
        shared = max(-(-done.size // workers), 500)
        step = most or min(suitable[run], cap, shared)
        gaps = np.flatnonzero(np.diff(np.concatenate([[True], done[run], [True]]))).reshape(-1, 2)
        for first, last in gaps.tolist():
            pieces = -(-(last - first) // step)
            edges = (first + (last - first) * i // pieces for i in range(pieces + 1))
            chunks += [Chunk(run, *pair) for pair in itertools.pairwise(edges)]
    return chunks
