"""The bootstrap: many refits, through the batched solver."""

import dataclasses
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

import numpy as np

from jaxlife._core.arrays import Host, joined, quiet
from jaxlife._core.devices import running_on
from jaxlife._core.errors import InputError, bootstrap_count, one_of, warn
from jaxlife._core.runtime import in_chunks
from jaxlife._core.tally import compiled
from jaxlife.data.rows import Rows
from jaxlife.distributions.sampling import derived_key, key_words, share_below_zero
from jaxlife.estimation.coordinates import natural, rescaled, rescaled_changes
from jaxlife.estimation.engine.pages import AnySamples, samples_on_host
from jaxlife.estimation.engine.problem import Problem
from jaxlife.estimation.estimator import BULK, chunk_size, is_bulk
from jaxlife.estimation.optima import Optima, as_reported, optima_of
from jaxlife.estimation.verdicts.identifiability import redundancy_in
from jaxlife.estimation.verdicts.verdict import Verdict
from jaxlife.inference.analysis import Analysis
from jaxlife.inference.limits import delta
from jaxlife.inference.limits.functions import (
    Function,
    Remembered,
    at_each,
    on_host,
    refuse_uncallable,
)
from jaxlife.inference.limits.intervals import Confidence, Intervals, domain_ends
from jaxlife.inference.limits.scales import found_scale
from jaxlife.inference.many import tally
from jaxlife.inference.regression.prediction import law_of_rows
from jaxlife.inference.resampling import schemes

T = TypeVar("T")
# More replicates than this share without an estimate, and the user is warned.
_TOLERATED = 0.02
# The log of a factor on all lives, which shows where a quantity goes as they lengthen.
_LONGER = 1.0
_UNMOVED = 1e-9
# In units of a sample. With fewer, most samples are just what the fit would give.
_NEGLIGIBLE_BELOW_ZERO = 0.05


@dataclasses.dataclass(frozen=True)
class Refits:
    """The inner form of a bootstrap."""

    fit: Analysis
    optima: Optima
    kind: str
    # Each replicate's first Newton step, whose skewness gives BCa's acceleration.
    linear: Annotated[Host, "slots fits"]
    no_failure: Annotated[Host, "fits"]

    @property
    def failed(self) -> int:
        return int((~self.optima.attained).sum())

    @property
    def notes(self) -> list[str]:
        notes = [f"{len(self.optima.verdict)} replicates: {tally(self.optima)}."]
        if self.no_failure.any():
            notes.append(_without_failures(self.no_failure))
        if (~self.optima.attained & ~self.no_failure).any():
            notes.append(
                "Boundary fits count at the point reached; unbounded and failed ones do not."
            )
        return notes

    def _counted(
        self, at: Callable[[Host], Host], least: Host, greatest: Host
    ) -> tuple[Host, Host]:
        """A quantity in each replicate that has a point, and whether it counts there.

        With no failure, life has no upper bound, and where the climb stopped means nothing.
        """
        fit, usable = self.fit, self.optima.has_point
        values, empty = at(self.optima.theta[:, usable]), self.no_failure[usable]
        counts = np.ones(values.shape, bool)
        if empty.any():
            centre, longer = at(fit.optima.theta), values[empty]
            if fit.spec.has_scale:
                longer = at(rescaled(fit.spec, fit.optima.theta, _LONGER))
            values[empty] = np.where(longer > centre, greatest, least)
            counts[empty] = ~np.isclose(longer, centre, _UNMOVED, 0) | (centre == values[empty])
        return values, counts

    def parameters(self) -> tuple[Host, Host]:
        """As `_counted`, with a column for each parameter."""
        spec = self.fit.spec
        with quiet():
            values, counts = self._counted(
                lambda theta: natural(spec, spec.at_origin(theta)).T, *domain_ends(spec)
            )
        if spec.predictors:
            # A resample may lack a level, and then says nothing of its coefficient.
            shown, usable = as_reported(spec, self.optima), self.optima.has_point
            unknown = shown.tangled[list(spec.order)] & (shown.verdict == Verdict.RIDGE)
            counts &= ~unknown.T[usable]
        return values, counts

    def intervals(self, confidence: Confidence, method: str) -> Intervals:
        fit, order = self.fit, list(self.fit.spec.order)
        centre = np.array(list(fit.params.values()))
        linear = fit.spec.origin_jacobian(fit.optima.theta)[..., 0] @ self.linear
        limits = _limits(*self.parameters(), centre, linear[order].T, confidence.z, method)
        low, high = np.where(fit.reported.tangled[order, 0], np.nan, limits)
        low, high = confidence.kept(low, high, *domain_ends(fit.spec))
        label = self._label(method)
        return Intervals.of(
            fit.params, low, high, confidence.level, label, self.notes, side=confidence.side
        )

    def estimate(self, function: Function, confidence: Confidence, method: str) -> delta.Estimate:
        refuse_uncallable(function)
        fit, estimable = self.fit, np.array(True)
        centre = on_host(fit.spec, function, fit.theta)
        with quiet():
            scale = found_scale(fit.spec, function, fit.optima.theta, centre[None])
            ends = scale.least[0], scale.greatest[0]
            values, counts = self._counted(lambda theta: at_each(fit.spec, function, theta), *ends)
            linear = values
            if method == "bca" or fit.optima.tangled.any():
                remembered = Remembered(fit.spec, function, fit.theta)
                slope = delta.estimable_slopes(fit.fitted, remembered)[0][0]
                linear = np.moveaxis(slope @ self.linear, -1, 0)
                estimable = ~(np.isnan(slope).all(-1) & fit.optima.tangled.any())
            endless = (np.isinf(values) & counts).any(0)
            spread = np.where(endless, np.inf, values.std(0, ddof=1, where=counts))
            found = [spread, *_limits(values, counts, centre, linear, confidence.z, method)]
        se, low, high = (np.where(estimable, column, np.nan) for column in found)
        low, high = confidence.kept(low, high, *ends)
        about = confidence.level, self._label(method), self.notes, confidence.side
        return delta.Estimate(centre[()], se[()], low[()], high[()], *about)

    def _label(self, method: str) -> str:
        return f"{self.kind} bootstrap, {method}"


def _without_failures(no_failure: Host) -> str:
    return (
        f"{no_failure.sum()} of {len(no_failure)} bootstrap replicates had no failure. They count "
        "as lives without end, and are left out for a quantity that does not depend on the length "
        'of life. With so few failures, use method="profile".'
    )


def _limits(
    values: Host, counts: Host, centre: Host, linear: Host, reach: float, method: str
) -> Host:
    """Replicates lie along the first axis."""
    from scipy.special import ndtr, ndtri

    z, count = reach * np.array([-1.0, 1.0]).reshape(2, *[1] * centre.ndim), counts.sum(0)
    unknown, values = (np.isnan(values) & counts).any(0), np.where(counts, values, np.nan)
    with quiet():
        if one_of("method", method, ("percentile", "bca")) == "bca":
            bias = ndtri(((values < centre).sum(0) + (values == centre).sum(0) / 2) / count)
            deviations = linear - np.nanmean(linear, 0)
            skewness = np.nanmean(deviations**3, 0) / np.nanmean(deviations**2, 0) ** 1.5
            z = bias + (bias + z) / np.maximum(1 - np.nan_to_num(skewness) / 6 * (bias + z), 0)
        place = np.broadcast_to(ndtr(z), (2, *centre.shape)) * (count - 1)
        # Written out because the level may differ for every element, and values may be infinite.
        ordered, below = np.sort(values, 0), np.nan_to_num(place).astype(int)
        low, high = (
            np.take_along_axis(ordered, np.minimum(below + i, count - 1), 0) for i in (0, 1)
        )
        at_low = (low == high) | (place == below) | (low == -np.inf)
        limits = np.where(at_low, low, low + (high - low) * (place - below))
    return np.where(unknown, np.nan, limits)


def replicate_key(seed: Any) -> Host:
    # Not the seed's own key: the data may have been drawn with that.
    return derived_key(key_words(seed), 0)


def over_replicates(
    fit: Analysis,
    sampler: tuple[schemes.Sampler, int],
    replicates: int,
    work: Callable[[AnySamples], T],
) -> list[T]:
    """`work` on the replicates, a chunk at a time."""
    draw, rows = sampler
    most = chunk_size(max(rows, fit.n * fit.estimator.objective.separates_ties), 1, fit.spec)
    with compiled(is_bulk(replicates)):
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


def _inverse_curvature(fit: Analysis) -> Host:
    """For an objective whose curvature is no information."""
    problem = Problem.of(fit.spec, fit.rows, fit.estimator.objective, np.zeros(1))
    free = redundancy_in(problem).free(fit.spec)
    curvature = problem.evaluate(fit.optima.theta, np.zeros(1, int)).information[..., 0]
    return np.linalg.pinv(np.nan_to_num(curvature) * free * free.T)


def simulator_of(
    fit: Analysis, key: Host, may_assume: bool = True, like: Rows | None = None
) -> tuple[schemes.Sampler, int]:
    """Samples from the fit, observed as its data were, with the design of `like` if given."""
    data = fit.require_point("distribution")
    if not fit.spec.predictors:
        return schemes.simulator(data, fit.law, key, may_assume, like)
    rows = fit.rows.merged()
    assert rows.design is not None
    law = law_of_rows(fit.spec, fit.theta, rows.design.matrix[rows.design.index])
    return schemes.simulator(data, law, key, False, rows if like is None else like)


def _expected_below_zero(fit: Analysis) -> float:
    """Units that came under observation late were never at risk then."""
    rows, base = fit.rows, fit.spec.base
    share = share_below_zero(base.law(fit.optima.estimates(base)[:, 0]))
    return share * float(rows.weight[rows.entry == 0].sum())


def _lacks_failures(supply: AnySamples, optima: Optima) -> Host:
    """Which samples have no regular maximum, and no failure."""
    found = optima.verdict != Verdict.REGULAR
    if found.any() and isinstance(rows := supply.chosen(np.flatnonzero(found)), Rows):
        found[found] = np.add.reduceat(rows.weight * (rows.upper < np.inf), rows.edges[:-1]) == 0
        return found
    return np.zeros_like(found)


def bootstrapped(
    fit: Analysis, replicates: int, seed: Any, kind: str, device: Any = None
) -> Refits:
    one_of("kind", kind, ("auto", "parametric", "resample"))
    fit.require_maximum("The bootstrap")
    key = replicate_key(seed)
    if fit.optima.verdict[0] == Verdict.SUPPORT_END:
        raise InputError(
            "An end of this fit's support lies at an observation, so every replicate would fall on "
            'one side of the estimate. Use method="profile".'
        )
    replicates, sampler = bootstrap_count("replicates", replicates), None
    if kind == "parametric":
        fit.refuse_robust("A parametric bootstrap", 'Use kind="resample".')
    if kind != "resample" and (lost := _expected_below_zero(fit)) > _NEGLIGIBLE_BELOW_ZERO:
        if kind == "parametric":
            warn(
                f"The fit expects {lost:.2g} of these units to fail before time 0. Samples can "
                'hold no such times, so their estimates are biased. Use kind="resample".'
            )
        else:
            kind = "resample"
    if kind != "resample" and not fit.spec.is_robust:
        try:
            sampler = simulator_of(fit, key, may_assume=False)
        except schemes.UnknownScheme as error:
            if kind == "parametric":
                raise InputError(f'{error} Use kind="resample".') from None

    step = fit.covariance if fit.is_likelihood else _inverse_curvature(fit)

    estimator, spec = fit.estimator, fit.spec

    def work(supply: AnySamples) -> tuple[Optima, Host, Host]:
        theta, sample = fit.optima.theta.repeat(supply.samples, 1), np.arange(supply.samples)
        if (in_bulk := is_bulk(replicates)) and (
            whole := estimator.whole_fits(spec, supply, theta)
        ):
            optima = estimator.finish_fits(spec, supply, theta, whole)
            gradient, shift = whole.fits.first_gradient, whole.fits.shift
        else:
            problem, found = estimator.explore(
                spec, supply := samples_on_host(supply), theta, in_bulk
            )
            optima, shift = optima_of(problem, found), problem.samples.shift
            gradient = problem.evaluate(problem.standardised(theta, sample), sample).gradient
            gradient = gradient * problem.samples.unit
        jacobian = rescaled_changes(spec, theta, np.eye(len(theta))[..., None], -shift)
        return (
            optima,
            step @ np.einsum("ijf,if->jf", jacobian, gradient),
            _lacks_failures(supply, optima),
        )

    kind = "parametric" if sampler else "resample"
    # The way of drawing must not depend on the device, or a seed would give other resamples there.
    sampler = sampler or schemes.resampler(spec, fit.rows, key, in_program=replicates >= BULK)
    with running_on(estimator.place(spec, device, sampler[1] * replicates)):
        chunks = over_replicates(fit, sampler, replicates, work)
    optima = joined(*(chunk[0] for chunk in chunks))
    report_losses(optima.has_point)
    no_failure = np.concatenate([chunk[2] for chunk in chunks])
    if no_failure.mean() > _TOLERATED:
        warn(_without_failures(no_failure))
    return Refits(fit, optima, kind, np.hstack([chunk[1] for chunk in chunks]), no_failure)
