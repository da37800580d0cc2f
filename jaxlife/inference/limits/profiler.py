"""Follows profile likelihoods outward from the estimate, for all parameters at once."""

from collections.abc import Sequence

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife._core.errors import warn
from jaxlife.distributions.domains import LOG_RANGE
from jaxlife.estimation.coordinates import coordinates, natural, rescaled, rescaled_covariance
from jaxlife.estimation.engine.climbing import climb
from jaxlife.estimation.engine.problem import Problem
from jaxlife.estimation.engine.samples import Samples
from jaxlife.estimation.engine.thresholds import FAR_LIMIT
from jaxlife.estimation.labels import in_order
from jaxlife.estimation.objectives.likelihood import LIKELIHOOD
from jaxlife.estimation.search.edges import along_the_ends, has_moving_ends, touches_an_end
from jaxlife.estimation.search.starts import end_slots, first_starts
from jaxlife.estimation.verdicts.classification import classify
from jaxlife.estimation.verdicts.confirmation import is_confirmed, without_unsound
from jaxlife.estimation.verdicts.identifiability import redundancy_in
from jaxlife.estimation.verdicts.verdict import Verdict
from jaxlife.inference.analysis import Analysis

_STEPS, _RETRIES = 80, 4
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


class Profiler:
    """Maximises with one coordinate held. It remembers the highest point that it has seen."""

    def __init__(self, fit: Analysis) -> None:
        fit.require_point("profile")
        spec = fit.spec
        # Holding alpha in alpha * x**beta is holding one coordinate only in the data's own unit.
        coupled = any(slot.partner is not None for slot in spec.slots)
        rows = fit.rows.merged()
        # A deviance is in units of log-likelihood, whatever the weights.
        samples = Samples.of(rows, LIKELIHOOD, spec.has_scale and not coupled, unit=np.ones(1))
        self.fit, self.problem = fit, Problem(spec, LIKELIHOOD, samples)
        self.free = redundancy_in(self.problem).free(spec)
        first = np.zeros(1, int)
        self.top = self.problem.standardised(fit.optima.theta, first)
        self.covariance = rescaled_covariance(
            spec, fit.optima.theta, fit.optima.covariance, -self.problem.samples.shift
        )
        self.peak = fit.loglik - self.problem.samples.constant[0]
        others = [coordinates(spec, list(m["params"].values()), 1) for m in fit.maxima[1:3]]
        others = [self.problem.standardised(spec.at_centre(point), first) for point in others]
        self.anchors = [self.top, *others]
        self.highest, self.highest_at = self.peak, self.top
        self.ends = [slot for _, slot in end_slots(spec)]
        self.has_pole = bool(fit.optima.saw_spike[0] and fit.converged)

    def at(self, slots: Host, held_at: Host, guesses: list[Host]) -> tuple[Host, Host, Host]:
        """The best points, their values and verdicts. Where all climbs degenerated, -inf."""
        count, size = len(slots), len(self.top)
        guesses = [*guesses, *(np.broadcast_to(a, (size, count)) for a in self.anchors)]
        own = np.tile(np.arange(size)[:, None] == slots, len(guesses))
        starts = np.where(own, np.tile(held_at, len(guesses)), np.hstack(guesses))
        climbs = climb(
            self.problem,
            starts,
            np.zeros(own.shape[1], int),
            self.free & ~own,
            150,
            1e-11,
            FAR_LIMIT,
        )
        on_flank = np.zeros(own.shape[1], bool)
        if has_moving_ends(self.problem):
            touching = touches_an_end(self.problem, climbs)
            if not self.has_pole:
                index = np.flatnonzero(touching)
                climbs = along_the_ends(self.problem, climbs, index, self.free & ~own)
            self.consider(climbs.theta, climbs.value)
            # What is higher than any maximum is on its way to a pole.
            is_higher = climbs.value > self.highest + HIGHER
            self.has_pole |= bool(is_higher.any())
            on_flank = ((touching & self.has_pole) | is_higher) & ~own[self.ends].any(0)
        verdicts = np.where(on_flank, Verdict.SPIKE, classify(self.problem, climbs, self.free))
        lost = np.isin(verdicts, (Verdict.SPIKE, Verdict.BAD_START))
        climbs = climbs._replace(value=np.where(lost, -np.inf, climbs.value))
        failed = np.zeros(1)
        while failed.size:
            best = climbs.value.reshape(-1, count).argmax(0) * count + np.arange(count)
            climbs, failed = without_unsound(self.problem, climbs, best)
        self.consider(climbs.theta, climbs.value)
        return climbs.theta[:, best], climbs.value[best], verdicts[best]

    def consider(self, theta: Host, values: Host) -> None:
        """Remembers where the highest of these points leads, if that beats the fit."""
        if not values.max(initial=-np.inf) > self.highest + HIGHER:
            return
        first = np.zeros(1, int)
        onward = climb(self.problem, theta[:, [values.argmax()]], first, self.free)
        is_rival = classify(self.problem, onward, self.free)[0] in _RIVALS
        if is_rival and is_confirmed(self.problem, onward.theta, first)[0]:
            self.highest, self.highest_at = onward.value[0], onward.theta

    def crossings(self, slots: Host, sides: Host, limit: float) -> tuple[Host, list[Host]]:
        """How far out the root of the deviance reaches `limit`, and the points on the way.

        Each crossing is checked from fresh starts, since another branch may be higher there.
        """
        reach, path = self._followed(slots, sides, limit)
        fresh = first_starts(self.problem, self.free).theta[:, :_FRESH_STARTS]
        # The check would cost a large sample dearly, and its branches lie far apart.
        checks = (
            2 if sum(len(p.weight) for p in self.problem.samples.parts) < _MOST_CHECKED_ROWS else 0
        )
        open_to_doubt = np.flatnonzero(np.isfinite(reach))
        for _ in range(checks):
            if not (lanes := open_to_doubt[np.isfinite(reach[open_to_doubt])]).size:
                break
            guesses = [start[:, None].repeat(len(lanes), 1) for start in fresh.T]
            held_at = self.top[slots[lanes], 0] + sides[lanes] * reach[lanes]
            theta, value, verdict = self.at(slots[lanes], held_at, guesses)
            better = (value > self.peak - limit**2 / 2 + HIGHER) & np.isin(verdict, _RIVALS)
            # With its labels swapped, a point speaks of another component's parameter.
            better &= (in_order(self.fit.spec, theta).theta == theta).all(0)
            self.anchors += list(theta.T[better, :, None])
            open_to_doubt = lanes[better]
            reach[open_to_doubt], more = self._followed(
                slots[open_to_doubt], sides[open_to_doubt], limit
            )
            path += more
        return reach, path

    def limits(self, limit: float, wanted: Sequence[int]) -> tuple[Host, Host]:
        """The two limits of each of these slots, and the points met within the cut."""
        slots = np.repeat(np.array(wanted, int), 2)
        sides, reach = np.resize([-1.0, 1.0], len(slots)), np.full(len(slots), np.inf)
        # Along a trade-off that is built into the model, the profile is level.
        bounded = ~np.isin(slots, redundancy_in(self.problem).involved)
        with quiet():
            reach[bounded], path = self.crossings(slots[bounded], sides[bounded], limit)
            limits = self.natural(slots, self.top[slots, 0] + sides * reach)
        return limits.reshape(-1, 2), np.unique(np.hstack([*path, *self.anchors]), axis=1)

    def _followed(self, slots: Host, sides: Host, limit: float) -> tuple[Host, list[Host]]:
        lanes, centre = np.arange(len(slots)), self.top[slots, 0]
        covariance = np.nan_to_num(self.covariance[:, slots, 0])
        error = np.sqrt(covariance[slots, lanes])
        positive = np.array([slot.domain.is_logarithmic for slot in self.fit.spec.slots])[slots]
        farthest = np.where(positive, LOG_RANGE - 1 - sides * centre, 1e8 * (1 + np.abs(centre)))
        inner, outer = np.zeros(len(slots)), np.full(len(slots), np.inf)
        reach = np.minimum(np.where(error > 0, limit * error / 2, 0.5), np.minimum(0.5, farthest))
        point, found = self.top.repeat(len(slots), 1), np.where(farthest > 0, np.nan, np.inf)
        tangent, path = np.nan_to_num(sides * covariance / error**2), [point.copy()]
        usual = self.problem.plausible(np.zeros(1, int))[slots, 0]
        height, levelled = np.full(len(slots), self.peak), np.zeros(len(slots), bool)
        # Along a ridge, a coordinate that is no logarithm may grow geometrically.
        is_plain = np.array([[slot.domain.is_signed] for slot in self.fit.spec.slots])
        growth, retries = np.zeros(point.shape), np.zeros(len(slots), int)
        width = np.ptp(np.exp(self.problem.samples.extremes))
        is_cut_off = np.isin(slots, self.ends) | (
            has_moving_ends(self.problem) and not self.has_pole
        )
        for _ in range(_STEPS):
            if not (go := np.flatnonzero(np.isnan(found))).size:
                break
            here, step = reach[go], reach[go] - inner[go]
            guesses = [point[:, go] + tangent[:, go] * step, point[:, go]]
            if is_plain.any():
                grown = np.sinh(np.arcsinh(point[:, go]) + growth[:, go] * step)
                guesses.append(np.where(is_plain, grown, guesses[0]))
            theta, value, verdict = self.at(slots[go], centre[go] + sides[go] * here, guesses)
            root = np.sqrt(np.maximum(2 * (self.peak - value), 0))
            slopes = self.problem.evaluate(theta, 0 * go).gradient
            gradient = slopes[slots[go], np.arange(len(go))]
            newton = here - (limit - root) * root / (gradient * sides[go])
            inside = root < limit
            tangent[:, go] = np.where(inside, (theta - point[:, go]) / step, tangent[:, go])
            grew = (np.arcsinh(theta) - np.arcsinh(point[:, go])) / step
            growth[:, go] = np.where(inside, grew, growth[:, go])
            point[:, go] = np.where(inside, theta, point[:, go])
            # A climb that was lost from afar shows nothing, so it is tried again from nearer.
            is_lost = (verdict != Verdict.REGULAR) | (root > _FAR_BELOW * limit)
            retries[go] = np.where(outer[go] == np.inf, _RETRIES, retries[go]) * (inside | is_lost)
            inner[go] = np.where(inside, here, inner[go])
            outer[go] = np.where(inside, np.where(here < outer[go], outer[go], np.inf), here)
            path.append(point.copy())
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
            crossed = np.abs(root - limit) < 1e-6
            cliff = ~crossed & (outer[go] - inner[go] < 1e-9 * here + 1e-12)
            # Where floats run out first, the interval is open for all that anyone can tell.
            cramped = ((np.abs(theta) > LOG_RANGE - 1) & (np.abs(slopes * theta) > 0.1)).any(0)
            endless = (inner[go] >= farthest[go]) | (crossed & cramped) | (cliff & (here > 30))
            # With its threshold so far off, a model has reached its limit, and then loses digits.
            is_limit = (is_plain & (np.abs(theta) > _REMOTE_THRESHOLD * width)).any(0)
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
        return np.where(found < 0, np.nan, found), path

    def natural(self, slots: Host, held_at: Host) -> Host:
        spec, lanes = self.fit.spec, np.arange(len(slots))
        theta = self.top.repeat(len(slots), 1)
        theta[slots, lanes] = held_at
        theta = (
            rescaled(spec, theta, self.problem.samples.shift)
            if self.problem.samples.shift[0]
            else theta
        )
        return natural(spec, theta)[[spec.order.index(slot) for slot in slots], lanes]

    def notes(
        self, limits: dict[str, Host | tuple[float, float]], wanted: str = "both"
    ) -> list[str]:
        spec, notes = self.fit.spec, []
        for parameter in spec.declared:
            ends = zip(("lower", "upper"), limits.get(parameter.name, ()), strict=False)
            for side, end in ends:
                if wanted not in ("both", side):
                    continue
                if np.isnan(end):
                    notes.append(
                        f"The profile of {parameter.name} degenerates before its {side} end."
                    )
                elif end in parameter.domain.ends:
                    notes.append(
                        f"The interval for {parameter.name} does not close at its {side} end."
                    )
        return notes + self.news()

    def news(self) -> list[str]:
        """A note and a warning, if the fit has been beaten."""
        spec, notes = self.fit.spec, []
        if self.highest > self.peak + HIGHER:
            shift, constant = self.problem.samples.shift, self.problem.samples.constant[0]
            values = natural(spec, spec.at_origin(rescaled(spec, self.highest_at, shift)))[:, 0]
            point = ", ".join(f"{k}={v:.6g}" for k, v in zip(spec.parameters, values, strict=True))
            notes.append(
                f"Profiling found a higher log-likelihood, {self.highest + constant:.4f}, at "
                f"{point}. "
                "Fit again with that as the start: these limits are measured from the old fit."
            )
            warn(notes[-1])
        return notes
