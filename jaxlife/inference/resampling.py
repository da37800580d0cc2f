"""The bootstrap: many refits, through the batched solver."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from jaxlife._errors import InputError, one_of, warn, whole_number
from jaxlife._runtime import Array, quiet
from jaxlife._table import Table, figure
from jaxlife.distributions.sampling import derived_key, key_words
from jaxlife.estimation.climbing import joined
from jaxlife.estimation.problem import Problem
from jaxlife.estimation.solution import Solution
from jaxlife.estimation.solving import Source, as_rows, chunk_size, in_chunks, solve_chunk
from jaxlife.inference import delta, schemes
from jaxlife.inference.intervals import Intervals, normal_limit
from jaxlife.inference.many import ManyFits

if TYPE_CHECKING:
    from jaxlife.inference.fitted import Fit

T = TypeVar("T")
# More replicates than this share without an estimate, and the user is warned.
_TOLERATED = 0.02


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(ManyFits):
    """Every replicate's estimates and status. Each was started at the estimates of `fit`."""

    fit: "Fit"
    kind: str
    _linear: Array  # each replicate's first Newton step, whose skewness gives BCa's acceleration

    @property
    def failed(self) -> int:
        """How many replicates did not reach a maximum."""
        return int((~self._solution.attained).sum())

    def confint(self, level: float = 0.95, method: str = "percentile") -> Intervals:
        """By the "percentile" or the "bca" method."""
        usable, order = self._solution.has_point, list(self.model._order)
        values = self._solution.estimates(self.model)[:, usable].T
        centre = np.array(list(self.fit.params.values()))
        limits = _limits(values, centre, self._linear[order].T, level, method)
        low, high = np.where(self.fit._solution.tangled[order, 0], np.nan, limits)
        return Intervals.of(self.fit.params, low, high, level, self._label(method), self._notes())

    def estimate(
        self, function: delta.Function, level: float = 0.95, method: str = "percentile"
    ) -> delta.Estimate:
        """Limits for any function of the distribution. `se` is its spread over the replicates."""
        original, model = self.fit._solution, self.model
        centre = delta.on_host(model, function, original.theta[:, 0])
        values = delta.at_each(model, function, self._solution.theta[:, self._solution.has_point])
        linear, estimable = None, True
        with quiet():
            if method == "bca" or original.tangled.any():
                slope = delta.gradient(model, function, original.theta[:, 0])[0]
                linear = np.moveaxis(slope @ self._linear, -1, 0)
                estimable = delta.is_estimable(self.fit, slope)
            found = [values.std(0, ddof=1), *_limits(values, centre, linear, level, method)]
        se, low, high = (np.where(estimable, column, np.nan)[()] for column in found)
        return delta.Estimate(centre[()], se, low, high, level, self._label(method), self._notes())

    def _label(self, method: str) -> str:
        return f"{self.kind} bootstrap, {method}"

    def _notes(self) -> list[str]:
        notes = [f"{len(self)} replicates: {self._tally()}."]
        if self.failed:
            notes.append(
                "Boundary fits count at the point reached; unbounded and failed ones do not."
            )
        return notes

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"kind": self.kind, "failed": self.failed}

    def _tables(self) -> list[Table]:
        limits, usable = self.confint(), self._solution.has_point
        rows = [
            [name, *map(figure, (self.fit.params[name], np.median(values[usable]), *limits[name]))]
            for name, values in self.params.items()
        ]
        header = ["parameter", "estimate", "median", "2.5%", "97.5%"]
        return [Table(f"Bootstrap of {self.model} ({self.kind})", header, rows, self._notes())]


def _limits(values: Array, centre: Array, linear: Array, level: float, method: str) -> Array:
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


def replicate_key(seed: Any) -> Array:
    # Not the seed's own key: the data may have been drawn with that.
    return derived_key(key_words(seed), 0)


def over_replicates(
    fit: "Fit", sampler: tuple[schemes.Sampler, int], replicates: int, work: Callable[[Source], T]
) -> list[T]:
    """`work` on the replicates, a chunk at a time."""
    draw, rows = sampler
    most = chunk_size(fit.model, rows, searching=False)
    return in_chunks(replicates, most, lambda first, last: work(draw(np.arange(first, last))))


def refit(fit: "Fit", source: Source) -> Solution:
    return solve_chunk(fit.model, source, fit._solution.theta.repeat(source.samples, 1))


def report_losses(usable: Array) -> list[str]:
    """A note on the replicates that gave no estimate, and a warning if they are many."""
    if usable.sum() < 2:
        raise InputError("Hardly any bootstrap replicate could be fitted. Use a simpler model.")
    if not (lost := int((~usable).sum())):
        return []
    note = f"{lost} of {len(usable)} bootstrap replicates gave no estimate and were left out."
    if lost > _TOLERATED * len(usable):
        warn(note)
    return [note]


def bootstrap(fit: "Fit", replicates: int, seed: Any, kind: str) -> Bootstrap:
    one_of("kind", kind, ("auto", "parametric", "resample"))
    data, key = fit._require_maximum("The bootstrap"), replicate_key(seed)
    replicates, sampler = whole_number("replicates", replicates, minimum=2), None
    if kind != "resample":
        try:
            sampler = schemes.simulator(data, fit.distribution._law, key)
        except schemes.UnknownScheme as error:
            if kind == "parametric":
                raise InputError(f'{error} Use kind="resample".') from None

    def work(source: Source) -> tuple[Solution, Array]:
        problem = Problem.of(fit.model, as_rows(source), np.zeros(source.samples))
        theta = fit._solution.theta.repeat(source.samples, 1)
        scores = problem.evaluate(theta, np.arange(source.samples)).gradient
        return refit(fit, source), fit._solution.covariance[..., 0] @ scores

    kind = "parametric" if sampler else "resample"
    chunks = over_replicates(fit, sampler or schemes.resampler(data, key), replicates, work)
    solution = joined(*(chunk[0] for chunk in chunks))
    report_losses(solution.has_point)
    return Bootstrap(fit.model, solution, fit, kind, np.hstack([chunk[1] for chunk in chunks]))
