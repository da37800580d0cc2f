"""`fit_batch`: one model, many samples."""

import dataclasses
import operator
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from jaxlife._errors import InputError, suggestion
from jaxlife._runtime import Array
from jaxlife._table import Table, decimals, figure
from jaxlife.distributions.expressions import get_model
from jaxlife.distributions.model import Model
from jaxlife.estimation.climbing import replaced, select
from jaxlife.estimation.data import Lifetimes, as_lifetimes
from jaxlife.estimation.endings import Ending
from jaxlife.estimation.problem import Problem
from jaxlife.estimation.rows import Rows
from jaxlife.estimation.solution import unsolved
from jaxlife.estimation.solving import Complete, Source, as_rows, solve
from jaxlife.inference import fitting, intervals
from jaxlife.inference.fitted import Fit
from jaxlife.inference.many import ManyFits

_SHOWN = 60


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Batch(ManyFits):
    """The fits of many samples. Index it by position or by label to get a `Fit`."""

    labels: list[str] | None
    _source: Source | None  # the valid samples
    _faults: dict[str, str]  # what is wrong with the others, by index
    _searched: bool

    def __getitem__(self, key: int | str) -> Fit:
        if isinstance(key, str):
            if key not in (self.labels or ()):
                raise KeyError(
                    f"No sample is labelled {key!r}.{suggestion(key, self.labels or ())}"
                )
            key = (self.labels or []).index(key)
        index = range(len(self))[operator.index(key)]
        if self._source is None or str(index) in self._faults:
            return fitting.failure(self.model, None, self._faults[str(index)])
        place = index - sum(int(bad) < index for bad in self._faults)
        rows = as_rows(self._source.span(place, place + 1))
        solution = select(self._solution, np.array([index]))
        problem = Problem.of(self.model, rows)
        return fitting.described(problem, rows.lifetimes(), solution, self._searched)

    def __iter__(self) -> Iterator[Fit]:
        return (self[index] for index in range(len(self)))

    def confint(self, level: float = 0.95, method: str = "log") -> dict[str, tuple[Array, Array]]:
        """{name: (lows, highs)}, by the "log" or the "wald" method."""
        limits = zip(*intervals.wald_limits(self.model, self._solution, level, method), strict=True)
        return dict(zip(self.model.parameters, limits, strict=True))

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"labels": self.labels, "faults": dict(self._faults)}

    def _records(self) -> list[dict[str, Any]]:
        pairs = zip(self.labels or range(len(self)), super()._records(), strict=True)
        return [{"sample": label} | record for label, record in pairs]

    def _tables(self) -> list[Table]:
        names, params, errors = self.model.parameters, self.params, self.se
        shown = range(len(self) if self.labels or len(self) <= _SHOWN else 10)
        labels, status, loglik = self.labels or list(map(str, shown)), self.status, self.loglik
        rows = [
            [labels[i], str(status[i]), decimals(loglik[i], 3)]
            + [figure(column[name][i]) for name in names for column in (params, errors)]
            for i in shown
        ]
        header = ["sample", "status", "log L", *(c for n in names for c in (n, f"se({n})"))]
        notes = [f"The first {len(shown)} are shown."] if len(shown) < len(self) else []
        notes += [f"{labels[i]}: {self._faults[str(i)]}" for i in shown if str(i) in self._faults]
        return [
            Table(
                f"{self.model} fitted to {len(self)} samples: {self._tally()}", header, rows, notes
            )
        ]


def fit_batch(
    model: Model | str,
    samples: Any,
    start: Mapping[str, Array] | None = None,
    *,
    optimizer: Any = None,
) -> Batch:
    """Fit a model to each of many samples. One that is not valid data gets the status failed.

    Args:
        model: A model, its name or an expression.
        samples: An (R, n) array of complete times; or a list, or a dict by label, whose items are
            anything that `fit` takes.
        start: For each parameter one number, or one for each sample. By default every sample gets
            the full search, which costs tens to thousands of times as much.
        optimizer: An optax optimiser, to use in place of Newton's method.
    """
    fitting.refuse_tracers(samples, start)
    model, labels = get_model(model), None
    if isinstance(samples, Mapping):
        labels, samples = [str(label) for label in samples], list(samples.values())
    count, source, faults = _sorted_out(samples)
    theta = fitting.start_coordinates(model, start, count)
    if source is not None and not faults:
        solution = solve(model, source, theta, optimizer)
    else:
        solution = unsolved(model, count, Ending.BAD_SAMPLE)
        if source is not None:
            good = np.setdiff1d(np.arange(count), list(faults))
            theta = None if theta is None else theta[:, good]
            solution = replaced(solution, good, solve(model, source, theta, optimizer))
    return Batch(
        model, solution, labels, source, {str(i): f for i, f in faults.items()}, start is None
    )


def _sorted_out(samples: Any) -> tuple[int, Source | None, dict[int, str]]:
    """The number of samples, the valid ones, and the faults of the others."""
    if hasattr(samples, "columns"):
        raise InputError(
            "A data frame could hold a sample in each row or in each column. Pass its to_numpy() "
            "for rows, or a dict of its columns."
        )
    if isinstance(samples, str | Lifetimes) or not hasattr(samples, "__iter__"):
        raise InputError("samples must be an (R, n) array or a list of samples. For one, use fit.")
    numeric = hasattr(samples, "__array__") and np.asarray(samples).dtype.kind in "fiu"
    if numeric and not np.ma.isMaskedArray(samples):
        samples = np.array(samples, np.float64)
        if samples.ndim != 2:
            raise InputError(
                f"samples must have shape (R, n); got {samples.shape}. For one, use fit."
            )
        if samples.size:
            sound = samples.min() > 0 and samples.max() < np.inf
            bad = np.flatnonzero([] if sound else ~((samples > 0) & (samples < np.inf)).all(1))
            faults = {int(index): str(_checked(samples[index])) for index in bad}
            good = np.delete(samples, bad, 0) if bad.size else samples
            return len(samples), Complete(good) if len(good) else None, faults
    samples = list(samples)
    if not samples:
        raise InputError("There are no samples.")
    if all(np.isscalar(sample) for sample in samples):
        raise InputError("samples holds numbers, not samples. For one sample, use fit.")
    checked = [_checked(sample) for sample in samples]
    valid = [item for item in checked if isinstance(item, Lifetimes)]
    faults = {index: item for index, item in enumerate(checked) if isinstance(item, str)}
    return len(checked), Rows.of(valid) if valid else None, faults


def _checked(sample: Any) -> Lifetimes | str:
    try:
        return as_lifetimes(sample)
    except InputError as error:
        return str(error)
