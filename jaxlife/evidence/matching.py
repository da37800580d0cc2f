"""Whether a family holds a given distribution, by least squares on the log odds of the cdf.

A hundred families may be tried for a moment each, so nothing is compiled.
"""

import random
from collections.abc import Iterator
from typing import Annotated, NamedTuple

import numpy as np

from jaxlife._core.arrays import Host, Traced, quiet
from jaxlife.distributions.domains import POSITIVE
from jaxlife.distributions.families import Family
from jaxlife.distributions.formulas.probing import by_family
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.coordinates import natural, rescaled, typical
from jaxlife.numerics.sequences import spread_evenly

# A match differs by less than this in the log odds, at every time that is checked.
SAME = 1e-7
GENERIC_POINTS = 3
# The log odds reach this far at the times that are fitted, and at those that are then checked.
_FITTED_REACH, CHECKED_REACH = 7.0, 12.0
_FITTED_TIMES, CHECKED_TIMES = 16, 64
# A probe of so many points costs little more than one of a few.
_LANES = 1024
_LOG_TIMES = np.sinh(np.linspace(-6.5, 6.5, 4 * _LANES))
_LONGEST_MOVE, _MOST_STEPS = 3.0, 240
# Of the differences. Towards a limit the slopes fade, and only a longer step shows them.
_SHORTEST_STEP, _LONGEST_STEP, _VISIBLE_CHANGE = 1e-7, 0.1, 1e-9
# A start is given up unless its squared error halves in every so many steps.
_PATIENCE = 12
# After a miss by less than this, further starts are worth their time.
_NEAR, _ROUNDS = 0.02, 3
# In the coordinates. Two matches that are closer than this are one.
_APART = 0.05


class Member(NamedTuple):
    spec: Spec
    theta: Annotated[Host, "slots"]

    @property
    def params(self) -> dict[str, float]:
        values = natural(self.spec, self.theta[:, None])[:, 0]
        return dict(zip(self.spec.parameters, values.tolist(), strict=True))


class Match(NamedTuple):
    given: Member
    found: Member
    gap: float


class _Curve(NamedTuple):
    log_time: Host
    log_odds: Host


@by_family
def _probe(family: Family, log_time: Traced, *theta: Traced) -> list[Traced]:
    tails = family.at_coordinates(theta).tails(log_time)
    return [tails.logcdf - tails.logsf]


def _log_odds(spec: Spec, theta: Host, log_time: Host) -> Host:
    """The slots are on the first axis of `theta`, and the times on the last of the result."""
    return _probe(spec.family)(log_time, *theta[..., None])[0]


def _curve_of(member: Member, reach: float, count: int) -> _Curve | None:
    """At times whose log odds are evenly spread; None if too few positive times have any."""
    times = _LOG_TIMES
    for _ in range(2):
        odds = _log_odds(*member, times)
        if not (inside := np.flatnonzero(np.abs(odds) < reach)).size:
            return None
        ends = times[max(inside[0] - 1, 0)], times[min(inside[-1] + 1, len(times) - 1)]
        kept, times = _Curve(times[inside], odds[inside]), np.linspace(*ends, _LANES)
    wanted = np.linspace(kept.log_odds.min(), kept.log_odds.max(), count)
    chosen = np.unique(np.abs(kept.log_odds - wanted[:, None]).argmin(1))
    return _Curve(*(column[chosen] for column in kept)) if len(chosen) > count / 2 else None


def generic_members(spec: Spec) -> list[Member]:
    """At unrelated values in the plausible ranges, away from the middle, which is often 1."""
    middle, half = typical(spec, np.ones(1))
    # At each point no two parameters have the same place in their ranges, since that is special.
    places = np.linspace(0.3, 0.9, len(middle) + 1)
    places, shuffler = np.concatenate([places, 0.07 - places]), random.Random(0)
    shares = [shuffler.sample(list(places), len(middle)) for _ in range(8 * GENERIC_POINTS)]
    theta = middle + half * np.transpose(list(dict.fromkeys(map(tuple, shares))))
    members = (Member(spec, column) for column in theta.T)
    with quiet():
        usable = (m for m in members if _curve_of(m, _FITTED_REACH, _FITTED_TIMES))
        return [member for _, member in zip(range(GENERIC_POINTS), usable, strict=False)]


def _starts(spec: Spec, curve: _Curve, turn: int) -> Host:
    """As many as fill a page, with their differences."""
    count = max(_LANES // (len(curve.log_time) * (len(spec.order) + 1)), 8)
    low, median, high = np.interp([-1.0, 0.0, 1.0], curve.log_odds, curve.log_time)
    middle, half = typical(spec, np.array([max(0.75 * (high - low), 1e-3)]))
    shares = spread_evenly(count * (turn + 1), len(middle))[:, -count:]
    theta = middle + half * shares * (1 + turn / 2)
    return rescaled(spec, theta, median) if spec.has_scale else theta


def _descended(spec: Spec, curve: _Curve, theta: Host, first_only: bool) -> tuple[Host, Host]:
    """Levenberg-Marquardt from each start. Returns the end points and their largest errors."""
    free, count = list(spec.order), theta.shape[1]

    def linearised(at: Host, steepness: Host) -> tuple[Host, Host, Host]:
        steps = np.clip(_VISIBLE_CHANGE / steepness, _SHORTEST_STEP, _LONGEST_STEP)
        points = at[..., None].repeat(len(free) + 1, -1)
        points[free, :, np.arange(len(free)) + 1] += steps.T
        found = _log_odds(spec, points, curve.log_time)
        error = found[:, 0] - curve.log_odds
        slopes = (found[:, 1:] - found[:, :1]) / steps[..., None]
        cost = np.where(np.isfinite(slopes).all((1, 2)), np.square(error).sum(1), np.inf)
        return error, slopes, cost

    error, slopes, cost = linearised(theta, np.ones((count, len(free))))
    damping, before, active = np.full(count, 0.1), cost.copy(), cost < np.inf
    for step in range(1, _MOST_STEPS):
        if not (rows := np.flatnonzero(active)).size:
            break
        left, sizes, right = np.linalg.svd(slopes[rows], full_matrices=False)
        along = np.einsum("rkt,rt->rk", right, error[rows])
        move = -np.einsum("rjk,rk->jr", left, along * sizes / (sizes**2 + damping[rows, None]))
        trial = theta[:, rows]
        trial[free] += move / np.maximum(np.abs(move).max(0) / _LONGEST_MOVE, 1)
        found = linearised(trial, np.abs(slopes[rows]).max(-1))
        kept = rows[is_better := found[2] < cost[rows]]
        damping[rows] *= np.where(is_better, 0.2, 4)
        theta[:, kept] = trial[:, is_better]
        error[kept], slopes[kept], cost[kept] = (each[is_better] for each in found)
        active &= ~(is_done := cost < (SAME / 1000) ** 2)
        if first_only and is_done.any():
            break
        if step % _PATIENCE == 0:
            active, before = active & (cost < before / 2), cost.copy()
    return theta, np.where(cost < np.inf, np.abs(error).max(1), np.inf)


def _matches(given: Member, spec: Spec, insist: bool, first_only: bool = True) -> Iterator[Match]:
    fitted = _curve_of(given, _FITTED_REACH, _FITTED_TIMES)
    checked = _curve_of(given, CHECKED_REACH, CHECKED_TIMES)
    if fitted is None or checked is None:
        return
    for turn in range(_ROUNDS):
        theta, errors = _descended(spec, fitted, _starts(spec, fitted, turn), first_only)
        for index in np.argsort(errors)[: np.count_nonzero(errors < SAME)]:
            found = Member(spec, theta[:, index])
            gap = float(np.abs(_log_odds(*found, checked.log_time) - checked.log_odds).max())
            if gap < SAME:
                yield Match(given, found, gap)
        if not insist and errors.min() > _NEAR:
            return


def held_in(members: list[Member], spec: Spec, insist: bool = False) -> list[Match]:
    """A match in that family for every member, or else none. To `insist` is to try every start."""
    found: list[Match] = []
    with quiet():
        for member in members:
            if (match := next(_matches(member, spec, insist or bool(found)), None)) is None:
                return []
            found.append(match)
    return found


def _are_apart(one: Member, other: Member) -> bool:
    """Beside a closed end of a range, distant coordinates stand for the same value."""
    first, second = (np.array(list(member.params.values())) for member in (one, other))
    same = np.isclose(first, second, _APART / 10, _APART / 500)
    far = np.abs(one.theta - other.theta)[list(one.spec.order)] > _APART
    has_ends = [slot.domain != POSITIVE for slot in one.spec.declared]
    return bool((far & ~(same & has_ends)).any())


def twin_of_each(members: list[Member]) -> Match | None:
    """Other values that give the first member's distribution, if every member has such values."""
    found = []
    with quiet():
        for member in members:
            others = _matches(member, member.spec, insist=True, first_only=False)
            apart = (m for m in others if _are_apart(m.found, member))
            if (twin := next(apart, None)) is None:
                return None
            found.append(twin)
    return found[0] if found else None
