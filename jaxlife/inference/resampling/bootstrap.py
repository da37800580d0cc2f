"""The bootstrap: many refits, through the batched solver."""

import dataclasses
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

import numpy as np

from jaxlife._core.arrays import Host, joined, quiet
from jaxlife._core.errors import InputError, bootstrap_count, one_of, warn
from jaxlife._core.runtime import in_chunks
from jaxlife.data.rows import Source
from jaxlife.distributions.sampling import derived_key, key_words
from jaxlife.estimation.estimator import chunk_size
from jaxlife.estimation.optima import Optima
from jaxlife.inference.analysis import Analysis
from jaxlife.inference.limits import delta
from jaxlife.inference.limits.intervals import Intervals, normal_limit
from jaxlife.inference.many import tally
from jaxlife.inference.resampling import schemes

T = TypeVar("T")
# More replicates than this share without an estimate, and the user is warned.
_TOLERATED = 0.02


@dataclasses.dataclass(frozen=True)
class Refits:
    """The inner form of a bootstrap."""

    fit: Analysis
    optima: Optima
    kind: str
    # Each replicate's first Newton step, whose skewness gives BCa's acceleration.
    linear: Annotated[Host, "slots fits"]

    @property
    def failed(self) -> int:
        return int((~self.optima.attained).sum())

    @property
    def notes(self) -> list[str]:
        notes = [f"{len(self.optima.verdict)} replicates: {tally(self.optima)}."]
        if self.failed:
            notes.append(
                "Boundary fits count at the point reached; unbounded and failed ones do not."
            )
        return notes

    def intervals(self, level: float, method: str) -> Intervals:
        fit, order = self.fit, list(self.fit.spec.order)
        values = self.optima.estimates(fit.spec)[:, self.optima.has_point].T
        centre = np.array(list(fit.params.values()))
        limits = _limits(values, centre, self.linear[order].T, level, method)
        low, high = np.where(fit.optima.tangled[order, 0], np.nan, limits)
        return Intervals.of(fit.params, low, high, level, self._label(method), self.notes)

    def estimate(self, function: delta.Function, level: float, method: str) -> delta.Estimate:
        fit = self.fit
        centre = delta.on_host(fit.spec, function, fit.theta)
        values = delta.at_each(fit.spec, function, self.optima.theta[:, self.optima.has_point])
        linear, estimable = values, np.array(True)
        with quiet():
            if method == "bca" or fit.optima.tangled.any():
                slope = delta.gradient(fit.spec, function, fit.theta)[0]
                linear = np.moveaxis(slope @ self.linear, -1, 0)
                estimable = delta.is_estimable(fit, slope)
            found = [values.std(0, ddof=1), *_limits(values, centre, linear, level, method)]
        se, low, high = (np.where(estimable, column, np.nan)[()] for column in found)
        return delta.Estimate(centre[()], se, low, high, level, self._label(method), self.notes)

    def _label(self, method: str) -> str:
        return f"{self.kind} bootstrap, {method}"


def _limits(values: Host, centre: Host, linear: Host, level: float, method: str) -> Host:
    """Replicates lie along the first axis."""
    from scipy.special import ndtr, ndtri

    z = normal_limit(level) * np.array([-1.0, 1.0]).reshape(2, *[1] * centre.ndim)
    with quiet():
        if one_of("method", method, ("percentile", "bca")) == "bca":
            bias = ndtri((values < centre).mean(0) + (values == centre).mean(0) / 2)
            deviations = linear - np.nanmean(linear, 0)
            skewness = np.nanmean(deviations**3, 0) / np.nanmean(deviations**2, 0) ** 1.5
            z = bias + (bias + z) / np.maximum(1 - np.nan_to_num(skewness) / 6 * (bias + z), 0)
        place = np.broadcast_to(ndtr(z), (2, *centre.shape)) * (len(values) - 1)
        # Written out because the level may differ for every element, and values may be infinite.
        ordered, below = np.sort(values, 0), np.nan_to_num(place).astype(int)
        low, high = (
            np.take_along_axis(ordered, np.minimum(below + i, len(values) - 1), 0) for i in (0, 1)
        )
        limits = np.where(low == high, low, low + (high - low) * (place - below))
    return np.where(np.isnan(values).any(0), np.nan, limits)


def replicate_key(seed: Any) -> Host:
    # Not the seed's own key: the data may have been drawn with that.
    return derived_key(key_words(seed), 0)


def over_replicates(
    fit: Analysis,
    sampler: tuple[schemes.Sampler, int],
    replicates: int,
    work: Callable[[Source], T],
) -> list[T]:
    """`work` on the replicates, a chunk at a time."""
    draw, rows = sampler
    most = chunk_size(fit.spec, rows, searching=False)
    return in_chunks(replicates, most, lambda first, last: work(draw(np.arange(first, last))))


def report_losses(usable: Host) -> list[str]:
    """A note on the replicates that gave no estimate, and a warning if they are many."""
    if usable.sum() < 2:
        raise InputError("Hardly any bootstrap replicate could be fitted. Use a simpler model.")
    if not (lost := int((~usable).sum())):
        return []
    note = f"{lost} of {len(usable)} bootstrap replicates gave no estimate and were left out."
    if lost > _TOLERATED * len(usable):
        warn(note)
    return [note]


def bootstrapped(fit: Analysis, replicates: int, seed: Any, kind: str) -> Refits:
    one_of("kind", kind, ("auto", "parametric", "resample"))
    data, key = fit.require_maximum("The bootstrap"), replicate_key(seed)
    replicates, sampler = bootstrap_count("replicates", replicates), None
    if kind != "resample":
        try:
            sampler = schemes.simulator(data, fit.law, key)
        except schemes.UnknownScheme as error:
            if kind == "parametric":
                raise InputError(f'{error} Use kind="resample".') from None

    def work(source: Source) -> tuple[Optima, Host]:
        problem = fit.problem(source.rows(), np.zeros(source.samples))
        theta = fit.optima.theta.repeat(source.samples, 1)
        scores = problem.evaluate(theta, np.arange(source.samples)).gradient
        return fit.refit(source), fit.covariance @ (scores * problem.samples.unit)

    kind = "parametric" if sampler else "resample"
    chunks = over_replicates(fit, sampler or schemes.resampler(data, key), replicates, work)
    optima = joined(*(chunk[0] for chunk in chunks))
    report_losses(optima.has_point)
    return Refits(fit, optima, kind, np.hstack([chunk[1] for chunk in chunks]))
