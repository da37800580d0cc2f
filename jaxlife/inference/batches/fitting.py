"""`fit_batch`: one model, many samples."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from typing import Any, cast

import jax
import numpy as np

from jaxlife._core.arrays import Numbers, replaced
from jaxlife._core.devices import place_for, running_on
from jaxlife._core.errors import InputError
from jaxlife.data.lifetimes import Lifetimes, RowError, as_lifetimes, columns_of
from jaxlife.data.rows import Complete, Rows, Source
from jaxlife.distributions.public.model import Model, spec_of
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.admission import refuse_outside
from jaxlife.estimation.coordinates import fixed_support
from jaxlife.estimation.engine.held import held_samples, rows_within
from jaxlife.estimation.engine.pages import AnySamples, samples_on_host
from jaxlife.estimation.objectives.likelihood import LIKELIHOOD
from jaxlife.estimation.objectives.methods import fault_in
from jaxlife.estimation.objectives.objective import Objective
from jaxlife.estimation.optima import unsolved
from jaxlife.estimation.verdicts.verdict import Verdict
from jaxlife.inference.analysis import (
    estimator_for,
    refuse_tracers,
    start_coordinates,
)
from jaxlife.inference.batches.analyses import Analyses
from jaxlife.inference.batches.batch import Batch
from jaxlife.inference.batches.labels import Labels
from jaxlife.inference.regression.request import Request


def fit_batch(
    model: Model | str,
    samples: Any,
    start: Mapping[str, Numbers] | None = None,
    *,
    method: str = "mle",
    optimizer: Any = None,
    exhaustive: bool = False,
    formula: str | None = None,
    link: str = "aft",
    on: Mapping[str, str] | None = None,
    robust: bool = False,
    cluster: str | None = None,
    drop_missing: bool = False,
    device: Any = None,
    progress: Callable[[int, int], None] | None = None,
) -> Batch:
    """Fit a model to each of many samples. One that is not valid data gets the status failed.

    Args:
        model: A model, its name or an expression.
        samples: An (R, n) array of complete times; or a list, or a dict by label, whose items are
            anything that `fit` takes. `read_groups` makes such a dict from one table.
        start: For each parameter one number, or one for each sample. By default each sample is
            searched, which costs from 3 to over 100 times as much.
        method: The estimator, as in `fit`.
        optimizer: An optax optimiser, to use in place of Newton's method.
        exhaustive: Give every sample the whole search, even where its first climbs agree.
        formula, link, on, robust, cluster, drop_missing: As in `fit`. Each sample has covariates of
            its own, and a factor has the levels of all the samples together.
        device: "cpu", "gpu", one of several such as "gpu:1", or a JAX device. By default only a
            large job goes to a GPU. There, a JAX array of samples is fitted where it lies.
        progress: Called with the number of samples done and their total.

    Returns:
        A `Batch`.

    >>> batch = jl.fit_batch("exponential", {"a": [1.0, 3.0], "b": [2.0, 6.0]})
    >>> print(batch.params["rate"].round(4), batch["b"].status)
    [0.5  0.25] converged
    """
    refuse_tracers(samples, start)
    request = Request.checked(formula, link, on, robust, cluster, drop_missing)
    estimator = estimator_for(start, optimizer, exhaustive, request.is_plain, method)
    spec, labels, dropped = spec_of(model), None, dict[int, int]()
    if isinstance(samples, Mapping):
        labels, samples = Labels.of(samples), list(samples.values())
    samples = list(samples) if isinstance(samples, Iterator) else samples
    count, source, faults = _sorted_out(
        request.reachable(spec), samples, estimator.objective, device
    )
    if not request.is_plain and source is not None:
        spec, source, dropped = _with_covariates(spec, request, samples, faults)
    theta = start_coordinates(spec, start, count)
    place = estimator.place(spec, device, source.size if source else 0, start is not None)

    def report(done: int) -> None:
        if progress:
            progress(len(faults) + done, count)

    if source is None:
        report(0)
        optima = unsolved(spec, count, Verdict.BAD_SAMPLE)
    else:
        good = np.setdiff1d(np.arange(count), list(faults)) if faults else slice(None)
        with running_on(place):
            source = source if place.is_wide else samples_on_host(source)
            theta = None if theta is None else theta[:, good]
            optima = estimator.estimate(spec, source, theta, report)
        if isinstance(good, np.ndarray):
            optima = replaced(unsolved(spec, count, Verdict.BAD_SAMPLE), good, optima)
    return Batch(
        Analyses(
            spec,
            optima,
            labels or Labels(count),
            source,
            faults,
            start is None,
            estimator,
            None,
            dropped,
        )
    )


def _with_covariates(
    spec: Spec, request: Request, samples: Any, faults: dict[int, str]
) -> tuple[Spec, Source, dict[int, int]]:
    """Also how many rows each sample has lost. One with a bad covariate is added to `faults`."""
    valid, dropped, first = dict[int, Lifetimes](), {}, None
    for index, sample in enumerate(samples):
        try:
            if index not in faults:
                valid[index] = request.complete(given := as_lifetimes(sample))
                dropped[index] = len(given) - len(valid[index])
        except InputError as error:
            faults[index], first = str(error), first or error
    while valid or not first:
        try:
            lost = {index: dropped[index] for index in valid if dropped[index]}
            return *request.prepared(spec, list(valid.values())), lost
        except RowError as error:
            first, owners = first or error, np.repeat(list(valid), list(map(len, valid.values())))
            bad, places = np.unique(owners[error.alike], return_index=True)
            for index, row in zip(bad.tolist(), error.alike[places].tolist(), strict=True):
                faults[index] = f"In one row, {error.wording(row)}"
                del valid[index]
    raise first


def _sorted_out(
    spec: Spec, samples: Any, objective: Objective, device: Any
) -> tuple[int, AnySamples | None, dict[int, str]]:
    """The number of samples, the valid ones, and the faults of the others."""
    if hasattr(samples, "columns"):
        raise InputError(
            "A data frame could hold a sample in each row or in each column. Pass its to_numpy() "
            "for rows, or a dict of its columns. If a column names the groups, pass "
            "jl.read_groups(frame, by=...)."
        )
    if isinstance(samples, str | Lifetimes) or not hasattr(samples, "__iter__"):
        raise InputError("samples must be an (R, n) array or a list of samples. For one, use fit.")
    is_held = isinstance(samples, jax.Array) and place_for(device, samples.size).is_wide
    array = samples if is_held else np.asarray(samples) if hasattr(samples, "__array__") else None
    if array is not None and array.dtype.kind in "fiu" and not np.ma.isMaskedArray(samples):
        if array.ndim != 2:
            raise InputError(
                f"samples must have shape (R, n); got {array.shape}. For one, use fit."
            )
        if array.size:
            return len(array), *_sorted_array(spec, array, objective)
    samples = list(samples)
    if not samples:
        raise InputError("There are no samples.")
    if all(np.isscalar(sample) for sample in samples):
        raise InputError("samples holds numbers, not samples. For one sample, use fit.")
    takes_any = spec.family.has_plain_support and objective == LIKELIHOOD
    checked = [
        sample if takes_any and type(sample) is Lifetimes else _checked(spec, sample, objective)
        for sample in samples
    ]
    valid = [item for item in checked if isinstance(item, Lifetimes)]
    faults = {index: item for index, item in enumerate(checked) if isinstance(item, str)}
    return len(checked), Rows.of(valid) if valid else None, faults


def _sorted_array(
    spec: Spec, samples: Any, objective: Objective
) -> tuple[AnySamples | None, dict[int, str]]:
    support = fixed_support(spec)
    low, high = np.fmax(0, support.lower), np.fmin(np.inf, support.upper)
    supply: AnySamples
    if isinstance(samples, jax.Array):
        supply, is_sound = held_samples(samples), rows_within(samples, low, high)
    else:
        supply = Complete(times := np.array(samples, np.float64))
        if times.min() > low and times.max() < high:
            return supply, {}
        is_sound = ((times > low) & (times < high)).all(1)
    if not (bad := np.flatnonzero(~is_sound)).size:
        return supply, {}
    rows = zip(bad.tolist(), cast(Complete, supply.chosen(bad)).values, strict=True)
    faults = {index: str(_checked(spec, row, objective)) for index, row in rows}
    if not (good := np.flatnonzero(is_sound)).size:
        return None, faults
    if isinstance(supply, Complete):
        return supply.chosen(good), faults
    return dataclasses.replace(supply, replicates=good), faults


def _checked(spec: Spec, sample: Any, objective: Objective) -> Lifetimes | str:
    try:
        refuse_outside(spec, columns_of(data := as_lifetimes(sample)))
        return fault_in(objective, data) or data
    except InputError as error:
        return str(error)
