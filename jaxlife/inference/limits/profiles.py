"""Profile likelihoods, followed outward from the estimate for all parameters at once."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife._core.errors import InputError, warn
from jaxlife._core.results import Result, plain
from jaxlife._core.tables import Table, decimals, figure
from jaxlife.data.rows import Rows
from jaxlife.distributions.domains import LOG_RANGE
from jaxlife.estimation.coordinates import coordinates, natural, rescaled, rescaled_covariance
from jaxlife.estimation.engine.climbing import climb
from jaxlife.estimation.engine.thresholds import FAR_LIMIT
from jaxlife.estimation.search.edges import along_the_ends, has_moving_ends, touches_an_end
from jaxlife.estimation.search.starts import first_starts
from jaxlife.estimation.verdicts.classification import classify
from jaxlife.estimation.verdicts.confirmation import without_unsound
from jaxlife.estimation.verdicts.identifiability import redundancy_in
from jaxlife.estimation.verdicts.verdict import Verdict
from jaxlife.inference.analysis import Analysis
from jaxlife.inference.limits.intervals import Intervals, normal_limit, percent

_STEPS = 80
_POINTS = 41
_FRESH_STARTS = 48
_HIGHER = 1e-4


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Profile(Result):
    """The highest log-likelihood at each of `values` of one parameter, and its interval."""

    parameter: str
    values: Host
    loglik: Host
    estimate: float
    maximum: float
    level: float
    lower: float
    upper: float
    notes: list[str]

    @property
    def deviance(self) -> Host:
        """Twice the fall of the log-likelihood from its maximum, at each of `values`."""
        return 2 * (self.maximum - self.loglik)

    def to_dict(self) -> dict[str, Any]:
        return dict(plain(vars(self) | {"deviance": self.deviance}))

    def _records(self) -> list[dict[str, Any]]:
        rows = zip(*plain([self.values, self.loglik, self.deviance]), strict=True)
        return [dict(zip(("value", "loglik", "deviance"), row, strict=True)) for row in rows]

    def _tables(self) -> list[Table]:
        rows = [
            [figure(r["value"], 5), decimals(r["loglik"], 4), decimals(r["deviance"], 4)]
            for r in self._records()
        ]
        limits = f"{figure(self.lower, 5)} to {figure(self.upper, 5)}"
        title = f"Profile of {self.parameter}: {percent(self.level)} interval {limits}"
        return [Table(title, [self.parameter, "log L", "deviance"], rows, self.notes)]


class _Profiler:
    """Maximises with one coordinate held. It remembers the highest point that it has seen."""

    def __init__(self, fit: Analysis) -> None:
        data, spec = fit.require_point("profile"), fit.spec
        # Holding alpha in alpha * x**beta is holding one coordinate only in the data's own unit.
        coupled = any(slot.partner is not None for slot in spec.slots)
        rows = Rows.of([data]).merged()
        # A deviance is in units of log-likelihood, whatever the weights.
        problem = fit.problem(rows, np.zeros(1) if coupled else None)
        self.fit, self.problem = (
            fit,
            dataclasses.replace(problem, samples=problem.samples.unscaled()),
        )
        self.free = redundancy_in(self.problem).free(spec)
        first = np.zeros(1, int)
        self.top = self.problem.standardised(fit.optima.theta, first)
        self.covariance = rescaled_covariance(
            spec, fit.optima.theta, fit.optima.covariance, -self.problem.samples.shift
        )
        self.peak = fit.loglik - self.problem.samples.constant[0]
        others = [coordinates(spec, list(m["params"].values()), 1) for m in fit.maxima[1:3]]
        self.anchors = [self.top, *(self.problem.standardised(point, first) for point in others)]
        self.highest, self.highest_at = self.peak, self.top

    def at(self, slots: Host, held_at: Host, guesses: list[Host]) -> tuple[Host, Host]:
        """The best points and their values, which are -inf where every climb degenerated."""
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
        if has_moving_ends(self.problem):
            touching = np.flatnonzero(touches_an_end(self.problem, climbs))
            climbs = along_the_ends(self.problem, climbs, touching, self.free & ~own)
        lost = np.isin(
            classify(self.problem, climbs, self.free), (Verdict.SPIKE, Verdict.BAD_START)
        )
        climbs = climbs._replace(value=np.where(lost, -np.inf, climbs.value))
        failed = np.zeros(1)
        while failed.size:
            best = climbs.value.reshape(-1, count).argmax(0) * count + np.arange(count)
            climbs, failed = without_unsound(self.problem, climbs, best)
        values = climbs.value
        if values.max() > self.highest + _HIGHER:
            onward = climb(
                self.problem, climbs.theta[:, [values.argmax()]], np.zeros(1, int), self.free
            )
            onward = without_unsound(self.problem, onward, np.zeros(1, int))[0]
            # The flank of a spike is no news.
            if classify(self.problem, onward, self.free)[0] not in (
                Verdict.SPIKE,
                Verdict.EDGE,
                Verdict.UNSOUND,
            ):
                self.highest, self.highest_at = onward.value[0], onward.theta
        return climbs.theta[:, best], values[best]

    def crossings(self, slots: Host, sides: Host, limit: float) -> tuple[Host, list[Host]]:
        """How far out the root of the deviance reaches `limit`, and the points on the way.

        Each crossing is checked from fresh starts, since another branch may be higher there.
        """
        reach, path = self._followed(slots, sides, limit)
        fresh = first_starts(self.problem, self.free).theta[:, :_FRESH_STARTS]
        # The check would cost a large sample dearly, and its branches lie far apart.
        checks = 2 if sum(len(t.weights) for t in self.problem.samples.tiles) < 400 else 0
        open_to_doubt = np.flatnonzero(np.isfinite(reach))
        for _ in range(checks):
            if not (lanes := open_to_doubt[np.isfinite(reach[open_to_doubt])]).size:
                break
            guesses = [start[:, None].repeat(len(lanes), 1) for start in fresh.T]
            held_at = self.top[slots[lanes], 0] + sides[lanes] * reach[lanes]
            theta, value = self.at(slots[lanes], held_at, guesses)
            better = value > self.peak - limit**2 / 2 + _HIGHER
            self.anchors += list(theta.T[better, :, None])
            open_to_doubt = lanes[better]
            reach[open_to_doubt], more = self._followed(
                slots[open_to_doubt], sides[open_to_doubt], limit
            )
            path += more
        return reach, path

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
        for _ in range(_STEPS):
            if not (go := np.flatnonzero(np.isnan(found))).size:
                break
            here, step = reach[go], reach[go] - inner[go]
            guesses = [point[:, go] + tangent[:, go] * step, point[:, go]]
            theta, value = self.at(slots[go], centre[go] + sides[go] * here, guesses)
            root = np.sqrt(np.maximum(2 * (self.peak - value), 0))
            slopes = self.problem.evaluate(theta, 0 * go).gradient
            gradient = slopes[slots[go], np.arange(len(go))]
            newton = here - (limit - root) * root / (gradient * sides[go])
            inside = root < limit
            tangent[:, go] = np.where(inside, (theta - point[:, go]) / step, tangent[:, go])
            point[:, go] = np.where(inside, theta, point[:, go])
            inner[go], outer[go] = (
                np.where(inside, here, inner[go]),
                np.where(inside, outer[go], here),
            )
            path.append(point.copy())

            # Short steps keep each climb on the branch that leads back to the estimate.
            ceiling = np.minimum(np.minimum(outer[go], 2 * inner[go] + 0.5), farthest[go])
            fallback = np.where(outer[go] < np.inf, (inner[go] + outer[go]) / 2, ceiling)
            usable = (root > 0.1) & (newton > inner[go]) & (newton < ceiling)
            reach[go] = np.where(usable, newton, fallback)
            crossed = np.abs(root - limit) < 1e-6
            cliff = ~crossed & (outer[go] - inner[go] < 1e-9 * here + 1e-12)
            # Where floats run out first, the interval is open for all that anyone can tell.
            cramped = ((np.abs(theta) > LOG_RANGE - 1) & (np.abs(slopes * theta) > 0.1)).any(0)
            endless = (inner[go] >= farthest[go]) | (crossed & cramped) | (cliff & (here > 30))
            crossing = np.where(usable, newton, here)
            # An end of the support cuts the likelihood off, and the interval with it.
            at_cliff = inner[go] if has_moving_ends(self.problem) else -1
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

    def notes(self, limits: dict[str, Host | tuple[float, float]]) -> list[str]:
        spec, notes = self.fit.spec, []
        for parameter in spec.declared:
            ends = zip(("lower", "upper"), limits.get(parameter.name, ()), strict=False)
            for side, end in ends:
                if np.isnan(end):
                    notes.append(
                        f"The profile of {parameter.name} degenerates before its {side} end."
                    )
                elif end in parameter.domain.ends:
                    notes.append(
                        f"The interval for {parameter.name} does not close at its {side} end."
                    )
        if self.highest > self.peak + _HIGHER:
            shift, constant = self.problem.samples.shift, self.problem.samples.constant[0]
            values = natural(spec, rescaled(spec, self.highest_at, shift))[:, 0]
            point = ", ".join(f"{k}={v:.6g}" for k, v in zip(spec.parameters, values, strict=True))
            notes.append(
                f"Profiling found a higher log-likelihood, {self.highest + constant:.4f}, at "
                f"{point}. "
                "Fit again from there, or with no start: these limits are measured from the old "
                "fit."
            )
            warn(notes[-1])
        return notes


def profile_intervals(fit: Analysis, level: float) -> Intervals:
    limit, profiler = normal_limit(level), _Profiler(fit)
    slots = np.repeat(np.array(fit.spec.order, int), 2)
    sides, reach = np.resize([-1.0, 1.0], len(slots)), np.full(len(slots), np.inf)
    # Along a trade-off that is built into the model, the profile is level.
    bounded = ~np.isin(slots, redundancy_in(profiler.problem).involved)
    with quiet():
        reach[bounded] = profiler.crossings(slots[bounded], sides[bounded], limit)[0]
        limits = profiler.natural(slots, profiler.top[slots, 0] + sides * reach).reshape(-1, 2)
    notes = profiler.notes(dict(zip(fit.spec.parameters, limits, strict=True)))
    return Intervals.of(fit.params, limits[:, 0], limits[:, 1], level, "profile", notes)


def profile_curve(
    fit: Analysis, name: str, values: Sequence[float] | None, level: float
) -> Profile:
    fit.spec.check_names([name])
    limit, profiler = normal_limit(level), _Profiler(fit)
    slot = fit.spec.order[fit.spec.parameters.index(name)]
    if slot in redundancy_in(profiler.problem).involved:
        raise InputError(f"The profile of {name} is level. {fit.message}")
    parameter, sides, centre = (
        fit.spec.slots[slot],
        np.array([-1.0, 1.0]),
        profiler.top[slot, 0],
    )
    with quiet():
        reach, path = profiler.crossings(np.full(2, slot), sides, limit)
        lower, upper = profiler.natural(np.full(2, slot), centre + sides * reach).tolist()
        if values is None:
            extent = np.where(np.isfinite(reach), 1.25 * reach, 6.0)
            half = np.linspace(0, 1, _POINTS // 2 + 1)
            grid = centre + np.concatenate([-extent[0] * half[:0:-1], extent[1] * half])
        else:
            given = np.ravel(parameter.checked(values, "Profile value of"))
            if not given.size:
                raise InputError("values is empty.")
            grid = parameter.domain.rescaled(
                parameter.domain.coordinate(given), -parameter.unit * profiler.problem.samples.shift
            )
        trail = np.hstack(path)
        trail = trail[:, np.argsort(trail[slot])]
        guess = np.array([np.interp(grid, trail[slot], row) for row in trail])
        slots = np.full(len(grid), slot)
        heights = profiler.at(slots, grid, [guess])[1] + profiler.problem.samples.constant[0]
        points = profiler.natural(slots, grid) if values is None else given
    heights[heights == -np.inf] = np.nan
    notes = profiler.notes({name: (lower, upper)})
    return Profile(name, points, heights, fit.params[name], fit.loglik, level, lower, upper, notes)
