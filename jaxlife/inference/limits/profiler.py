"""Follows profile likelihoods outward from the estimates, for all fits and parameters at once.

A lane is one side of one parameter of one fit. No fit's result depends on the others.
"""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from jaxlife._core.arrays import Host, joined, quiet
from jaxlife._core.errors import warn
from jaxlife.distributions.domains import LOG_RANGE
from jaxlife.estimation.coordinates import natural, rescaled, rescaled_covariance
from jaxlife.estimation.engine.climbing import climb
from jaxlife.estimation.engine.problem import Problem
from jaxlife.estimation.engine.samples import Samples
from jaxlife.estimation.engine.thresholds import FAR_LIMIT
from jaxlife.estimation.labels import in_order
from jaxlife.estimation.objectives.likelihood import LIKELIHOOD
from jaxlife.estimation.search.edges import along_the_ends, has_moving_ends, touches_an_end
from jaxlife.estimation.search.selection import ranked
from jaxlife.estimation.search.starts import end_slots, first_starts
from jaxlife.estimation.verdicts.classification import classify
from jaxlife.estimation.verdicts.confirmation import is_confirmed, without_unsound
from jaxlife.estimation.verdicts.identifiability import redundancy_in
from jaxlife.estimation.verdicts.verdict import Verdict
from jaxlife.inference.fitted import Fitted

_STEPS, _RETRIES, _CHECKS = 80, 4, 2
_CLIMBING_STEPS, _TOLERANCE = 150, 1e-11
# A climb that ends so many times as far down as the limit may be on another branch.
_FAR_BELOW = 3.0
_FRESH_STARTS = 48
_MOST_CHECKED_ROWS = 10_000
HIGHER = 1e-4
# A profile has levelled off once a step loses less than this, so far beyond plausible coordinates.
_LEVEL, _FAR_OUT = 1e-3, 8.0
# So has one that slopes less than this in a logarithm, half as far from the estimate.
_FLAT_SLOPE = 0.02
# In multiples of the range of the data.
_REMOTE_THRESHOLD = 2e3
# Only these would win a search. The flank of a spike, or a limit with a jump, is no news.
_RIVALS = (Verdict.REGULAR, Verdict.RIDGE, Verdict.LIMIT, Verdict.SUPPORT_END, Verdict.SEPARATED)


class Path(NamedTuple):
    """Points that were met within the cut."""

    sample: Annotated[Host, "points"]
    theta: Annotated[Host, "slots points"]


class Profiler:
    """Maximises with one coordinate held. It remembers the highest point seen on each sample."""

    def __init__(self, fitted: Fitted) -> None:
        spec, optima, every = fitted.spec, fitted.optima, np.arange(len(fitted))
        # Holding alpha in alpha * x**beta is holding one coordinate only in the data's own unit.
        coupled = any(slot.partner is not None for slot in spec.slots)
        # A deviance is in units of log-likelihood, whatever the weights.
        samples = Samples.of(
            fitted.rows.merged(),
            LIKELIHOOD,
            spec.has_scale and not coupled,
            unit=np.ones(len(every)),
        )
        self.spec, self.problem = spec, Problem(spec, LIKELIHOOD, samples, fitted.in_bulk)
        self.free = redundancy_in(self.problem).free(spec)
        self.top = self.problem.standardised(optima.theta, every)
        self.covariance = rescaled_covariance(spec, optima.theta, optima.covariance, -samples.shift)
        self.peak = optima.loglik - samples.constant
        others = [self.problem.standardised(spec.at_centre(at), every) for at in fitted.others]
        # Every climb is also made from these. A fit with fewer than the others has NaN.
        self.anchors = [self.top, *others]
        self.highest, self.highest_at = self.peak.copy(), self.top.copy()
        self.ends = [slot for _, slot in end_slots(spec)]
        self.has_ends = has_moving_ends(self.problem) & (samples.exact_weight > 0)
        self.has_pole = optima.saw_spike & (optima.verdict == Verdict.REGULAR)

    @property
    def is_beaten(self) -> Annotated[Host, "fits"]:
        return self.highest > self.peak + HIGHER

    def at(
        self, sample: Host, slots: Host, held_at: Host, guesses: list[Host]
    ) -> tuple[Host, Host, Host]:
        """The best points, their values and verdicts. Where all climbs degenerated, -inf."""
        problem, starts = self.problem, np.hstack([*guesses, *(a[:, sample] for a in self.anchors)])
        given = np.flatnonzero(~np.isnan(starts).any(0))
        lane = given % len(slots)
        own, sample = np.arange(len(starts))[:, None] == slots[lane], sample[lane]
        starts, free = np.where(own, held_at[lane], starts[:, given]), self.free & ~own
        climbs = climb(problem, starts, sample, free, _CLIMBING_STEPS, _TOLERANCE, FAR_LIMIT)
        on_flank = np.zeros(len(lane), bool)
        if (has_ends := self.has_ends[sample]).any():
            touching = touches_an_end(problem, climbs) & has_ends
            index = np.flatnonzero(touching & ~self.has_pole[sample])
            climbs = along_the_ends(problem, climbs, index, free)
            self.consider(sample, climbs.theta, np.where(has_ends, climbs.value, -np.inf))
            # What is higher than any maximum is on its way to a pole.
            is_higher = has_ends & (climbs.value > self.highest[sample] + HIGHER)
            self.has_pole[sample[is_higher]] = True
            on_flank = ((touching & self.has_pole[sample]) | is_higher) & ~own[self.ends].any(0)
        verdicts = np.where(on_flank, Verdict.SPIKE, classify(problem, climbs, self.free))
        lost = np.isin(verdicts, (Verdict.SPIKE, Verdict.BAD_START))
        climbs = climbs._replace(value=np.where(lost, -np.inf, climbs.value))
        failed = np.zeros(1)
        while failed.size:
            best = ranked(lane, climbs.value, np.arange(len(lane)), 1)
            climbs, failed = without_unsound(problem, climbs, best)
        self.consider(sample, climbs.theta, climbs.value)
        return climbs.theta[:, best], climbs.value[best], verdicts[best]

    def consider(self, sample: Host, theta: Host, values: Host) -> None:
        """Remembers where each sample's highest point leads, if that beats its fit."""
        if not (higher := np.flatnonzero(values > self.highest[sample] + HIGHER)).size:
            return
        best = ranked(sample, values, higher, 1)
        onward = climb(self.problem, theta[:, best], sample := sample[best], self.free)
        is_rival = np.isin(classify(self.problem, onward, self.free), _RIVALS)
        is_rival[is_rival] = is_confirmed(self.problem, onward.theta[:, is_rival], sample[is_rival])
        self.highest[sample[is_rival]] = onward.value[is_rival]
        self.highest_at[:, sample[is_rival]] = onward.theta[:, is_rival]

    def crossings(self, sample: Host, slots: Host, sides: Host, limit: Host) -> tuple[Host, Path]:
        """How far out the root of each fit's deviance reaches its `limit`, and the way there.

        Each crossing is checked from fresh starts, since another branch may be higher there.
        """
        reach, path = self._followed(sample, slots, sides, limit)
        # The check would cost a large sample dearly, and its branches lie far apart.
        sizes = sum((part.sizes for part in self.problem.samples.parts), np.zeros(len(self.peak)))
        lanes = np.flatnonzero((sizes[sample] < _MOST_CHECKED_ROWS) & (self.free.sum() > 1))
        for _ in range(_CHECKS):
            if not (lanes := lanes[np.isfinite(reach[lanes])]).size:
                break
            fresh, own = first_starts(self.problem, self.free), sample[lanes]
            guesses = [
                at[:, own] for at in self._in_turn(fresh.sample, fresh.theta)[:_FRESH_STARTS]
            ]
            held_at = self.top[slots[lanes], own] + sides[lanes] * reach[lanes]
            theta, value, verdict = self.at(own, slots[lanes], held_at, guesses)
            better = (value > (self.peak - limit**2 / 2)[own] + HIGHER) & np.isin(verdict, _RIVALS)
            # With its labels swapped, a point speaks of another component's parameter.
            better &= (in_order(self.spec, theta).theta == theta).all(0)
            self.anchors += self._in_turn(own[better], theta[:, better])
            lanes = lanes[better]
            reach[lanes], more = self._followed(sample[lanes], slots[lanes], sides[lanes], limit)
            path = joined(path, more)
        return reach, path

    def _in_turn(self, sample: Host, theta: Host) -> list[Annotated[Host, "slots fits"]]:
        """Each fit's first point, then its second, and so on; NaN where it has no more."""
        order = np.argsort(sample, kind="stable")
        turn = np.arange(len(order)) - np.searchsorted(sample[order], sample[order])
        found = np.full((turn.max(initial=-1) + 1, *self.top.shape), np.nan)
        found[turn, :, sample[order]] = theta[:, order].T
        return list(found)

    def limits(
        self, limit: Host, wanted: Sequence[int]
    ) -> tuple[Annotated[Host, "sides slots fits"], Path]:
        """The two limits of each of these slots, and the distinct points met within the cut."""
        every = np.arange(len(self.peak))
        lanes = np.meshgrid(every, np.array(wanted, int), [-1.0, 1.0], indexing="ij")
        sample, slots, sides = (each.ravel() for each in lanes)
        reach = np.full(len(slots), np.inf)
        # Along a trade-off that is built into the model, the profile is level.
        bounded = ~np.isin(slots, redundancy_in(self.problem).involved)
        with quiet():
            reach[bounded], path = self.crossings(
                sample[bounded], slots[bounded], sides[bounded], limit
            )
            limits = self.natural(sample, slots, self.top[slots, sample] + sides * reach)
        met = np.vstack(joined(path, *(Path(every, theta) for theta in self.anchors)))
        met = np.unique(met[:, ~np.isnan(met).any(0)], axis=1)
        return limits.reshape(lanes[0].shape).T, Path(met[0].astype(int), met[1:])

    def _followed(self, sample: Host, slots: Host, sides: Host, limits: Host) -> tuple[Host, Path]:
        lanes, centre, limit = np.arange(len(slots)), self.top[slots, sample], limits[sample]
        covariance, peak = np.nan_to_num(self.covariance[:, slots, sample]), self.peak[sample]
        error = np.sqrt(covariance[slots, lanes])
        positive = np.array([slot.domain.is_logarithmic for slot in self.spec.slots])[slots]
        farthest = np.where(positive, LOG_RANGE - 1 - sides * centre, 1e8 * (1 + np.abs(centre)))
        inner, outer = np.zeros(len(slots)), np.full(len(slots), np.inf)
        reach = np.minimum(np.where(error > 0, limit * error / 2, 0.5), np.minimum(0.5, farthest))
        point, found = self.top[:, sample], np.where(farthest > 0, np.nan, np.inf)
        tangent, path = np.nan_to_num(sides * covariance / error**2), [Path(sample, point.copy())]
        usual = self.problem.plausible(sample)[slots, lanes]
        height, levelled = peak.copy(), np.zeros(len(slots), bool)
        # Along a ridge, a coordinate that is no logarithm may grow geometrically.
        is_plain = np.array([[slot.domain.is_signed] for slot in self.spec.slots])
        growth, retries = np.zeros(point.shape), np.zeros(len(slots), int)
        width = np.ptp(np.exp(self.problem.samples.extremes), 0)[sample]
        is_cut_off = np.isin(slots, self.ends) | (self.has_ends & ~self.has_pole)[sample]
        for _ in range(_STEPS):
            if not (go := np.flatnonzero(np.isnan(found))).size:
                break
            here, step = reach[go], reach[go] - inner[go]
            guesses = [point[:, go] + tangent[:, go] * step, point[:, go]]
            if is_plain.any():
                grown = np.sinh(np.arcsinh(point[:, go]) + growth[:, go] * step)
                guesses.append(np.where(is_plain, grown, guesses[0]))
            held_at = centre[go] + sides[go] * here
            theta, value, verdict = self.at(sample[go], slots[go], held_at, guesses)
            root = np.sqrt(np.maximum(2 * (peak[go] - value), 0))
            slopes = self.problem.evaluate(theta, sample[go]).gradient
            gradient = slopes[slots[go], np.arange(len(go))]
            newton = here - (limit[go] - root) * root / (gradient * sides[go])
            inside = root < limit[go]
            tangent[:, go] = np.where(inside, (theta - point[:, go]) / step, tangent[:, go])
            grew = (np.arcsinh(theta) - np.arcsinh(point[:, go])) / step
            growth[:, go] = np.where(inside, grew, growth[:, go])
            point[:, go] = np.where(inside, theta, point[:, go])
            # A climb that was lost from afar shows nothing, so it is tried again from nearer.
            is_lost = (verdict != Verdict.REGULAR) | (root > _FAR_BELOW * limit[go])
            retries[go] = np.where(outer[go] == np.inf, _RETRIES, retries[go]) * (inside | is_lost)
            inner[go] = np.where(inside, here, inner[go])
            outer[go] = np.where(inside, np.where(here < outer[go], outer[go], np.inf), here)
            path.append(Path(sample[go], point[:, go]))
            far_out = sides[go] * (centre[go] - usual[go]) + here > _FAR_OUT
            is_level = far_out & (step > 1) & (value > height[go] - _LEVEL)
            is_flat = positive[go] & (here > _FAR_OUT / 2) & (np.abs(gradient) < _FLAT_SLOPE)
            is_level |= is_flat & inside & (verdict == Verdict.REGULAR)
            has_fallen = inside & (step > 1) & (verdict == Verdict.REGULAR) & ~is_level
            levelled[go] = (levelled[go] | is_level) & ~has_fallen
            height[go] = np.where(inside, value, height[go])

            # Short steps keep each climb on the branch that leads back to the estimate.
            ceiling = np.minimum(np.minimum(outer[go], 2 * inner[go] + 0.5), farthest[go])
            fallback = np.where(outer[go] < np.inf, (inner[go] + outer[go]) / 2, ceiling)
            usable = (root > 0.1) & (newton > inner[go]) & (newton < ceiling)
            reach[go] = np.where(usable, newton, fallback)
            again = inside & (retries[go] > 0) & (outer[go] < np.inf) & ~usable
            reach[go], retries[go] = np.where(again, outer[go], reach[go]), retries[go] - again
            crossed = np.abs(root - limit[go]) < 1e-6
            cliff = ~crossed & (outer[go] - inner[go] < 1e-9 * here + 1e-12)
            # Where floats run out first, the interval is open for all that anyone can tell.
            cramped = ((np.abs(theta) > LOG_RANGE - 1) & (np.abs(slopes * theta) > 0.1)).any(0)
            endless = (inner[go] >= farthest[go]) | (crossed & cramped) | (cliff & (here > 30))
            # With its threshold so far off, a model has reached its limit, and then loses digits.
            is_limit = (is_plain & (np.abs(theta) > _REMOTE_THRESHOLD * width[go])).any(0)
            endless |= inside & far_out & is_limit
            # Past a level stretch, a fall shows only that the climbs have lost the ridge.
            endless |= levelled[go] & cliff
            endless |= levelled[go] & np.where(
                inside, verdict == Verdict.EDGE, verdict != Verdict.REGULAR
            )
            crossing = np.where(usable, newton, here)
            # An end of the support cuts the likelihood off, and the interval with it.
            at_cliff = np.where(is_cut_off[go], inner[go], -1)
            found[go] = np.select([endless, crossed, cliff], [np.inf, crossing, at_cliff], np.nan)
        return np.where(found < 0, np.nan, found), joined(*path)

    def natural(self, sample: Host, slots: Host, held_at: Host) -> Host:
        spec, lanes, theta = self.spec, np.arange(len(slots)), self.top[:, sample]
        theta[slots, lanes] = held_at
        if (shift := self.problem.samples.shift[sample]).any():
            theta = rescaled(spec, theta, shift)
        places = np.zeros(len(theta), int)
        places[list(spec.order)] = np.arange(len(spec.order))
        return natural(spec, theta)[places[slots], lanes]

    def news(self) -> list[str]:
        """For one fit: a note and a warning, if it has been beaten."""
        if not self.is_beaten[0]:
            return []
        spec, samples = self.spec, self.problem.samples
        values = natural(spec, spec.at_origin(rescaled(spec, self.highest_at, samples.shift)))[:, 0]
        point = ", ".join(f"{k}={v:.6g}" for k, v in zip(spec.parameters, values, strict=True))
        note = (
            f"Profiling found a higher log-likelihood, {(self.highest + samples.constant)[0]:.4f}, "
            f"at {point}. Fit again with that as the start: these limits are measured from the old "
            "fit."
        )
        warn(note)
        return [note]
