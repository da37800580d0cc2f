"""`fit_batch`: one model, many samples."""

import dataclasses
import functools
import itertools
import operator
from collections.abc import Iterator, Mapping
from typing import Any, cast

import jax
import numpy as np

from jaxlife._core.arrays import Host, Numbers, replaced, select
from jaxlife._core.devices import place_for, running_on
from jaxlife._core.errors import InputError, listed, suggestion
from jaxlife._core.results import plain
from jaxlife._core.runtime import in_chunks
from jaxlife._core.tables import Table, decimals, figure
from jaxlife.data.lifetimes import Lifetimes, as_lifetimes, columns_of
from jaxlife.data.rows import Complete, Rows, Source
from jaxlife.distributions.public.model import Model, spec_of
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.admission import refuse_outside
from jaxlife.estimation.cautions import Cautions, cautions_of
from jaxlife.estimation.coordinates import fixed_support
from jaxlife.estimation.engine.held import held_samples, rows_within
from jaxlife.estimation.engine.pages import AnySamples, samples_on_host
from jaxlife.estimation.engine.problem import Problem
from jaxlife.estimation.estimator import MAXIMUM_LIKELIHOOD, Estimator, chunk_size
from jaxlife.estimation.objectives.likelihood import LIKELIHOOD
from jaxlife.estimation.objectives.methods import fault_in
from jaxlife.estimation.objectives.objective import Objective
from jaxlife.estimation.optima import Optima, as_reported, unsolved
from jaxlife.estimation.verdicts.verdict import Verdict
from jaxlife.inference.analysis import (
    Analysis,
    estimator_for,
    failed_analysis,
    one_of_many,
    refuse_tracers,
    start_coordinates,
)
from jaxlife.inference.fit import Fit
from jaxlife.inference.limits.intervals import Confidence, wald_limits
from jaxlife.inference.many import ManyFits, by_method, tally
from jaxlife.inference.regression.request import Request

_SHOWN = 60
_CAUTION_COST = 8  # in memory, as a multiple of a fit's


@dataclasses.dataclass(frozen=True)
class Analyses:
    """The inner form of a batch."""

    spec: Spec
    optima: Optima
    labels: list[str] | None
    supply: AnySamples | None  # the valid samples
    faults: dict[int, str]  # what is wrong with the others
    searched: bool
    estimator: Estimator = MAXIMUM_LIKELIHOOD
    saved_cautions: list[Cautions] | None = None
    dropped: dict[int, int] = dataclasses.field(default_factory=dict)  # rows, by sample

    @functools.cached_property
    def source(self) -> Source | None:
        """Samples on an accelerator are fetched when they are first needed."""
        return None if self.supply is None else samples_on_host(self.supply)

    @functools.cached_property
    def cautions(self) -> list[Cautions]:
        """Found when first asked for: they cost several times as much as fits from a start."""
        if self.saved_cautions is not None:
            return self.saved_cautions
        found: list[Cautions] = [()] * len(self.optima.verdict)
        if (source := self.source) is None:
            return found
        valid = np.setdiff1d(np.arange(len(found)), list(self.faults))

        def work(first: int, last: int) -> list[Cautions]:
            problem = Problem.of(
                self.spec, source.span(first, last).rows().merged(), self.estimator.objective
            )
            return cautions_of(problem, select(self.optima, valid[first:last]))

        most = max(chunk_size(self.estimator.rows_in(source), 1, self.spec) // _CAUTION_COST, 1)
        for index, cautions in zip(
            valid, itertools.chain(*in_chunks(len(valid), most, work)), strict=True
        ):
            found[index] = cautions
        return found

    def single(self, index: int) -> Analysis:
        if self.supply is None or index in self.faults:
            return failed_analysis(self.spec, None, self.faults[index])
        place = index - sum(bad < index for bad in self.faults)
        sample = samples_on_host(self.supply.span(place, place + 1))
        optima = select(self.optima, np.array([index]))
        found = one_of_many(self.estimator, self.spec, sample, optima, self.searched)
        return found.having_dropped(self.dropped.get(index, 0))


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Batch(ManyFits):
    """The result of `fit_batch`, with an entry for each sample in every array.

    Index it by position or by label to get a `Fit`. A batch takes its information within 1e-4
    standard errors of the maximum, so its standard errors can differ from those of `fit` in the
    fourth digit.
    """

    _analyses: Analyses

    @property
    def _spec(self) -> Spec:
        return self._analyses.spec

    @property
    def _optima(self) -> Optima:
        return self._analyses.optima

    @property
    def _estimator(self) -> Estimator:
        return self._analyses.estimator

    @property
    def labels(self) -> list[str] | None:
        """The samples' labels, if they were given as a dict."""
        return self._analyses.labels

    @property
    def cautions(self) -> list[tuple[str, ...]]:
        """For each fit, the codes of `Fit.cautions`."""
        return list(self._analyses.cautions)

    def __getitem__(self, key: int | str) -> Fit:
        if isinstance(key, str):
            if key not in (self.labels or ()):
                raise KeyError(
                    f"No sample is labelled {key!r}.{suggestion(key, self.labels or ())}"
                )
            key = (self.labels or []).index(key)
        return Fit(self._analyses.single(range(len(self))[operator.index(key)]))

    def __iter__(self) -> Iterator[Fit]:
        return (self[index] for index in range(len(self)))

    def confint(
        self, level: float = 0.95, method: str = "log", *, side: str = "both"
    ) -> dict[str, tuple[Host, Host]]:
        """{name: (lows, highs)}, by the "log" or the "wald" method. See `Fit.confint`."""
        limits = wald_limits(
            self._spec,
            as_reported(self._spec, self._optima),
            Confidence.checked(level, side),
            method,
        )
        return dict(zip(self._spec.parameters, zip(*limits, strict=True), strict=True))

    def to_dict(self) -> dict[str, Any]:
        faults = {str(index): fault for index, fault in self._analyses.faults.items()}
        return super().to_dict() | {
            "cautions": plain(self.cautions),
            "labels": self.labels,
            "faults": faults,
        }

    def _records(self) -> list[dict[str, Any]]:
        pairs = zip(self.labels or range(len(self)), super()._records(), strict=True)
        return [{"sample": label} | record for label, record in pairs]

    def _tables(self) -> list[Table]:
        names, params, errors = self._spec.parameters, self.params, self.se
        shown = range(len(self) if self.labels or len(self) <= _SHOWN else 10)
        labels, status, loglik = self.labels or list(map(str, shown)), self.status, self.loglik
        rows = [
            [labels[i], str(status[i]), decimals(loglik[i], 3)]
            + [figure(column[name][i]) for name in names for column in (params, errors)]
            for i in shown
        ]
        header = ["sample", "status", "log L", *(c for n in names for c in (n, f"se({n})"))]
        notes = [f"The first {len(shown)} are shown."] if len(shown) < len(self) else []
        if len(shown) == len(self):
            notes += [
                f"{labels[i]}: {listed(codes)}." for i, codes in enumerate(self.cautions) if codes
            ]
        if dropped := sum(self._analyses.dropped.values()):
            notes.append(f"Rows left out for lacking a covariate: {dropped}.")
        notes += [f"{labels[i]}: {f}" for i, f in self._analyses.faults.items() if i in shown]
        title = f"{self._spec} fitted{by_method(self._estimator)} to {len(self)} samples"
        return [
            Table(
                f"{title}: {tally(self._optima)}",
                header,
                rows,
                notes + self._spec.understood,
            )
        ]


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
) -> Batch:
    """Fit a model to each of many samples. One that is not valid data gets the status failed.

    Args:
        model: A model, its name or an expression.
        samples: An (R, n) array of complete times; or a list, or a dict by label, whose items are
            anything that `fit` takes.
        start: For each parameter one number, or one for each sample. By default each sample is
            searched, which costs from 3 to over 100 times as much.
        method: The estimator, as in `fit`.
        optimizer: An optax optimiser, to use in place of Newton's method.
        exhaustive: Give every sample the whole search, even where its first climbs agree.
        formula, link, on, robust, cluster, drop_missing: As in `fit`. Each sample has covariates of
            its own, and a factor has the levels of all the samples together.
        device: "cpu", "gpu", one of several such as "gpu:1", or a JAX device. By default only a
            large job goes to a GPU. There, a JAX array of samples is fitted where it lies.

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
        labels, samples = [str(label) for label in samples], list(samples.values())
    samples = list(samples) if isinstance(samples, Iterator) else samples
    count, source, faults = _sorted_out(
        request.reachable(spec), samples, estimator.objective, device
    )
    if not request.is_plain and source is not None:
        spec, source, dropped = _with_covariates(spec, request, samples, faults)
    theta = start_coordinates(spec, start, count)
    place = estimator.place(spec, device, source.size if source else 0, start is not None)
    if source is None:
        optima = unsolved(spec, count, Verdict.BAD_SAMPLE)
    else:
        good = np.setdiff1d(np.arange(count), list(faults)) if faults else slice(None)
        with running_on(place):
            source = source if place.is_wide else samples_on_host(source)
            optima = estimator.estimate(spec, source, None if theta is None else theta[:, good])
        if isinstance(good, np.ndarray):
            optima = replaced(unsolved(spec, count, Verdict.BAD_SAMPLE), good, optima)
    return Batch(
        Analyses(spec, optima, labels, source, faults, start is None, estimator, None, dropped)
    )


def _with_covariates(
    spec: Spec, request: Request, samples: Any, faults: dict[int, str]
) -> tuple[Spec, Source, dict[int, int]]:
    """Also how many rows each sample has lost. One that lacks a covariate is added to `faults`."""
    valid, dropped, first = [], {}, None
    for index, sample in enumerate(samples):
        try:
            if index not in faults:
                valid.append(request.complete(given := as_lifetimes(sample)))
                dropped[index] = len(given) - len(valid[-1])
        except InputError as error:
            faults[index], first = str(error), first or error
    if first and not valid:
        raise first
    return *request.prepared(spec, valid), {i: count for i, count in dropped.items() if count}


def analyses_of(batch: Batch) -> Analyses:
    return batch._analyses


def _sorted_out(
    spec: Spec, samples: Any, objective: Objective, device: Any
) -> tuple[int, AnySamples | None, dict[int, str]]:
    """The number of samples, the valid ones, and the faults of the others."""
    if hasattr(samples, "columns"):
        raise InputError(
            "A data frame could hold a sample in each row or in each column. Pass its to_numpy() "
            "for rows, or a dict of its columns."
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
    if takes_any and all(type(sample) is Lifetimes for sample in samples):
        return len(samples), Rows.of(samples), {}
    checked = [_checked(spec, sample, objective) for sample in samples]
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
