"""The limits of every sample of a batch, by the code that serves one fit."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any, NamedTuple, TypeVar

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife._core.devices import cpu_place, place_for, running_on
from jaxlife._core.errors import InputError, one_of, silenced, warn
from jaxlife._core.labelled import Labelled, names_of, records_of, side_by_side, some_of, table_of
from jaxlife._core.results import Result, plain
from jaxlife._core.runtime import in_chunks
from jaxlife._core.tables import Table
from jaxlife._core.tally import compiled
from jaxlife.estimation.coordinates import typical
from jaxlife.estimation.estimator import BULK
from jaxlife.estimation.optima import as_reported
from jaxlife.estimation.search.starts import start_count
from jaxlife.inference.batches.analyses import Analyses
from jaxlife.inference.fit import Fit
from jaxlife.inference.fitted import Fitted
from jaxlife.inference.limits.delta import Estimate, delta_limits, estimable_slopes
from jaxlife.inference.limits.functions import Function, on_host, where_defined
from jaxlife.inference.limits.intervals import Confidence, wald_limits
from jaxlife.inference.limits.likelihood import ONE_FREE, likelihood_limits
from jaxlife.inference.limits.profiles import Region, refuse_profiles, takes_a_bound
from jaxlife.inference.regression.prediction import function_at, where_evaluated

T = TypeVar("T")
BY_BOOTSTRAP = ("bootstrap", "bca")
# A chunk has at most so many figures, of which each is evaluated at dozens of points.
_MOST_FIGURES = 1 << 14
_MOST_FAULTS_NAMED = 10

#: What a reader should know of some samples. Each sentence has a place for their names.
Remarks = dict[str, Annotated[Host, "samples"]]
_BOUNDED = (
    "No unit failed in {}. The limit there is the exact zero-failure bound, and there is no "
    "estimate."
)
_UNBOUNDED = f"No unit failed in {{}}. Such data bound life only if {ONE_FREE}, on one side."
_NO_LIMITS = "There are no limits for {}. Each fit's status and message say why."
_OPEN = "The interval does not close for {}: the likelihood allows every value on that side."
_IN_DOUBT = "The search for a limit did not settle for {}, so the true limit may lie farther out."
_BEATEN = "Profiling found a higher log-likelihood for {}. These limits are from the old fit."
_ROUGH = 'The function is level at the estimate for {}, and its limits are rough. Use "profile".'
_DOUBTFUL_REFITS = "Many bootstrap refits were lost or doubtful for {}. See each fit's own limits."
_WARNED = (_IN_DOUBT, _BEATEN, _DOUBTFUL_REFITS)


class Asked(NamedTuple):
    confidence: Confidence
    method: str
    scale: str = "auto"
    resampling: Mapping[str, Any] = {}  # the keywords of `Fit.bootstrap`

    @staticmethod
    def checked(
        level: float, side: str, method: str, scale: str, replicates: int, seed: Any, kind: str
    ) -> "Asked":
        """From the arguments of `estimate`."""
        one_of("method", method, ("delta", "profile", *BY_BOOTSTRAP))
        resampling = {"replicates": replicates, "seed": seed, "kind": kind}
        return Asked(Confidence.checked(level, side), method, scale, resampling)


class _Work:
    """Some samples of a batch, and the remarks that have been made on them."""

    def __init__(self, analyses: Analyses, among: Host, asked: Asked) -> None:
        self.analyses, self.asked, self.remarks = analyses, asked, Remarks()
        self.has_point = among & analyses.optima.has_point
        has_none = np.zeros(len(analyses), bool)
        if (index := np.flatnonzero(self.has_point & analyses.is_vacuous)).size:
            has_none[index] = analyses.fitted(index).has_no_failure
        self.has_no_failure = has_none
        self.is_bounded = has_none & takes_a_bound(analyses.spec, asked.confidence)
        if asked.method == "profile":
            self.is_bounded = has_none & (len(analyses.spec.order) == 1)
        self.is_profiled = self.is_bounded | (
            self.has_point & ~has_none & (asked.method == "profile")
        )
        if asked.method == "profile" or self.is_bounded.any():
            refuse_profiles(analyses.spec, analyses.estimator.objective)
        self.remark(_BOUNDED, self.is_bounded)

    def remark(self, sentence: str, samples: Host) -> None:
        self.remarks.setdefault(sentence, np.zeros(len(self.analyses), bool))[samples] = True

    def in_chunks(
        self, work: Callable[[Fitted], T], among: Host, figures: int, climbs: int = 0
    ) -> list[tuple[Host, T]]:
        """With the numbers of each chunk's samples."""
        if not (index := np.flatnonzero(among)).size:
            return []
        in_bulk = len(index) * climbs >= BULK
        most = min(max(_MOST_FIGURES // figures, 1), self.analyses.chunk_size(max(climbs, 1)))

        def of_chunk(first: int, last: int) -> tuple[Host, T]:
            return index[first:last], work(self.analyses.fitted(index[first:last], in_bulk))

        with running_on(cpu_place(place_for())), compiled(in_bulk):
            return in_chunks(len(index), most, of_chunk)

    def in_regions(self, work: Callable[[Region], T], figures: int) -> list[tuple[Host, T]]:
        spec, confidence = self.analyses.spec, self.asked.confidence
        climbs = 2 * len(spec.order) * start_count(spec, exhaustive=True)
        return self.in_chunks(
            lambda f: work(Region(f, confidence)), self.is_profiled, figures, climbs
        )

    def one_by_one(self, work: Callable[[Fit], T]) -> Iterator[tuple[int, T]]:
        """A bootstrap is a job in bulk for each sample."""
        if self.asked.method not in BY_BOOTSTRAP:
            return
        first, is_served = None, False
        for index in np.flatnonzero(self.analyses.optima.attained & self.has_point).tolist():
            try:
                with silenced() as held:
                    found, is_served = work(Fit(self.analyses.single(index))), True
            except InputError as error:
                first = first or error
                continue
            self.remark(_DOUBTFUL_REFITS, np.array([index][: len(held)], int))
            yield index, found
        if first and not is_served:
            raise first

    def finished(self, lacks_limits: Host) -> Remarks:
        self.remark(_UNBOUNDED, self.has_no_failure & ~self.is_bounded)
        self.remark(_NO_LIMITS, lacks_limits & ~self.has_no_failure)
        return self.remarks


def notes_on(samples: Labelled, remarks: Remarks, faults: Mapping[int, str]) -> list[str]:
    notes = []
    for sentence, marked in remarks.items():
        if marked.any():
            notes.append(sentence.replace("{}", some_of(samples, marked)))
            if sentence in _WARNED:
                warn(notes[-1])
    return notes + on_faults(samples, faults)


def on_faults(samples: Labelled, faults: Mapping[int, str]) -> list[str]:
    index = sorted(faults)[:_MOST_FAULTS_NAMED]
    notes = [
        f"{name}: {faults[i]}" for i, name in zip(index, names_of(samples, index), strict=True)
    ]
    more = len(faults) - len(index)
    return [*notes, f"{more} more samples are not valid data."] if more else notes


def batch_estimate(
    analyses: Analyses, function: Function, at: Any, asked: Asked, among: Host
) -> tuple[Estimate, Remarks]:
    """With no notes or labels yet. A sample that is not `among` those wanted has NaN."""
    spec, optima, confidence = analyses.spec, analyses.optima, asked.confidence
    work, of_all = _Work(analyses, among, asked), function_at(spec, function, at)
    has_value = work.has_point & ~analyses.is_vacuous
    is_regular = has_value & np.isfinite(optima.covariance).all((0, 1))
    example = typical(spec, np.ones(1))[0][:, 0]
    if has_value.any():
        example = optima.theta[:, np.argmax(1 * has_value + is_regular)]
    shape = on_host(spec, of_all, example).shape
    figures, size = np.full((4, len(analyses), *shape), np.nan), max(int(np.prod(shape)), 1)

    def by_delta(fitted: Fitted) -> tuple[Host, list[str]]:
        slope, notes = estimable_slopes(fitted, of_all)
        found = np.array(delta_limits(spec, of_all, fitted.optima, slope, confidence, asked.scale))
        # Along a trade-off, the value is wherever the climb stopped.
        found[0].T[np.isnan(slope).all(-1).T & fitted.optima.tangled.any(0)] = np.nan
        return found, notes

    if (index := np.flatnonzero(has_value & ~is_regular)).size:
        figures[0, index] = where_defined(spec, of_all, optima.theta[:, index], shape)
    general: list[str] = []
    for index, (found, notes) in work.in_chunks(by_delta, is_regular, size):
        figures[:, index], general = found, general + notes
    if asked.method == "delta":
        work.remark(_ROUGH, _any(np.isnan(figures[1]) & ~np.isnan(figures[2])))
    else:
        figures[1 if asked.method in BY_BOOTSTRAP else 2 :] = np.nan

    def by_profile(region: Region) -> tuple[Any, Host]:
        return likelihood_limits(region, of_all), region.profiler.is_beaten

    for index, (reached, is_beaten) in work.in_regions(by_profile, size):
        figures[2:, index] = reached.lower, reached.upper
        work.remark(_OPEN, index[_any(reached.is_open.any(0)) & ~work.is_bounded[index]])
        work.remark(_IN_DOUBT, index[_any(reached.is_in_doubt.any(0))])
        work.remark(_BEATEN, index[is_beaten])
    level, side = dataclasses.astuple(confidence)
    options = {"at": at if spec.predictors else None, "side": side, **asked.resampling}
    for one, own in work.one_by_one(lambda f: f.estimate(function, level, asked.method, **options)):
        figures[1:, one] = own.se, own.lower, own.upper
    value, se, lower, upper = figures
    about = level, asked.method, list(dict.fromkeys(general)), side
    estimate = Estimate(value, se, lower, upper, *about, **where_evaluated(of_all, example))
    return estimate, work.finished(among & _any(np.isnan(figures[2:]).any(0)))


def _any(marked: Annotated[Host, "samples ..."]) -> Host:
    return marked.reshape(len(marked), -1).any(1)


class BatchIntervals(Result, dict[str, tuple[Host, Host]]):
    """The intervals of a batch, as a dict {name: (lows, highs)}."""

    def __init__(
        self,
        limits: Mapping[str, Any],
        samples: Labelled,
        level: float,
        method: str,
        side: str,
        notes: list[str],
    ) -> None:
        super().__init__({name: (low, high) for name, (low, high) in limits.items()})
        self.samples, self.notes = samples, notes
        self.level, self.method, self.side = level, method, side

    def to_dict(self) -> dict[str, Any]:
        return dict(plain({"limits": dict(self)} | vars(self)))

    def _figures(self) -> dict[str, Host]:
        sides = (zip(("lower", "upper"), pair, strict=True) for pair in self.values())
        return {f"{s}_{name}": c for name, own in zip(self, sides, strict=True) for s, c in own}

    def _records(self) -> list[dict[str, Any]]:
        return records_of(side_by_side(self.samples, self._figures()))

    def _tables(self) -> list[Table]:
        title = f"{Confidence(self.level, self.side).described('intervals')} ({self.method})"
        return [table_of(title, self.samples, self._figures(), self.notes, digits=5)]


def batch_intervals(analyses: Analyses, asked: Asked) -> BatchIntervals:
    spec, (confidence, method, *_) = analyses.spec, asked
    work, (level, side) = (
        _Work(analyses, np.ones(len(analyses), bool), asked),
        dataclasses.astuple(confidence),
    )
    limits = np.full((2, len(spec.order), len(analyses)), np.nan)
    if method in ("log", "wald"):
        limits[:] = wald_limits(spec, as_reported(spec, analyses.optima), confidence, method)
    for index, (low, high, profilers) in work.in_regions(Region.parameter_limits, 1):
        limits[..., index] = low, high
        work.remark(_BEATEN, index[np.any([each.is_beaten for each in profilers], 0)])
    ask = functools.partial(Fit.confint, level=level, method=method, side=side, **asked.resampling)
    for one, own in work.one_by_one(ask):
        limits[..., one] = np.transpose(list(own.values()))
    samples, remarks = analyses.samples, work.finished(np.isnan(limits).any((0, 1)))
    by_name = dict(zip(spec.parameters, limits.swapaxes(0, 1), strict=True))
    notes = notes_on(samples, remarks, analyses.faults)
    return BatchIntervals(by_name, samples, level, method, side, notes)
