"""Where the search sets out from. Everything here is deterministic, and reads only declarations.

A start holds some shape parameters for its first few steps. Meanwhile the others settle, which
matches the distribution to the data's location and spread under any censoring.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Annotated, NamedTuple

import numpy as np

from jaxlife._core.arrays import Array, Host, joined, namespace, quiet, select
from jaxlife.distributions.domains import Domain
from jaxlife.distributions.parameters import Slot
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.coordinates import free_mask, rescaled, typical
from jaxlife.estimation.engine.climbing import Climbs
from jaxlife.estimation.engine.problem import Problem
from jaxlife.estimation.search.components import bump_count, bump_starts
from jaxlife.estimation.verdicts.thresholds import REMOTE
from jaxlife.numerics.sequences import spread_evenly

# How many starts are spread over the plausible ranges, by the number of parameters.
_ALL_STARTS = (1, 4, 16, 96, 256, 512)
_FIRST_STAGE_STARTS = (1, 4, 8, 8, 12, 32)
# The catalogue's models with just a scale and a steepness have one maximum at most.
_PLAIN_STARTS, _PLAIN_WIDTH = 2, 0.2
# In multiples of the plausible range: most starts are modest, and some far out.
_WIDTHS = (0.5, 1.0, 1.0, 2.0, 2.0, 3.0, 4.0)
_REPAIRS = (0.25, 1.0, 3.0, 9.0)
_DISPLACEMENTS = (-12.0, -5.0, -2.0, -0.7, 0.7, 2.0, 5.0, 12.0)
_FIRST_STAGE_DISPLACEMENTS = (-7.0, 7.0)


class Starts(NamedTuple):
    sample: Annotated[Host, "climbs"]
    theta: Annotated[Host, "slots climbs"]
    settling: Annotated[Host, "slots climbs"]  # the coordinates that move during the first steps


def has_shape(spec: Spec) -> bool:
    """Whether the parameters can do more than move the log times and stretch them."""
    if any(each.slot < len(spec.base.slots) for each in spec.predictors):
        return True
    spec = spec.base
    scales = sum(bool(slot.unit) for slot in spec.declared)
    is_plain = scales <= 1 and len(spec.order) - scales <= 1 and not spec.family.has_edges
    return not is_plain or any(map(is_shape, spec.declared))


def _spread_count(spec: Spec, exhaustive: bool) -> int:
    if not exhaustive and not has_shape(spec) and not spec.family.is_users_own:
        return _PLAIN_STARTS
    counts = _ALL_STARTS if exhaustive else _FIRST_STAGE_STARTS
    return counts[min(len(spec.base.order), len(counts) - 1)]


def start_count(spec: Spec, exhaustive: bool) -> int:
    return _design(spec, tuple(free_mask(spec)[:, 0]), exhaustive)[0].shape[1] + bump_count(
        spec, exhaustive
    )


def is_shape(parameter: Slot) -> bool:
    return not (parameter.unit or parameter.spread or parameter.is_coefficient)


@functools.lru_cache(maxsize=256)
def _design(spec: Spec, moving: tuple[bool, ...], exhaustive: bool) -> tuple[Host, Host, Host]:
    """For any sample: offsets from the plausible point, places in the data's range, and masks."""
    declared, free, count = spec.slots, np.array(moving)[:, None], _spread_count(spec, exhaustive)
    middle, half = typical(spec, np.ones(1))
    offset, place, coin = np.split(spread_evenly(count, 3 * len(declared)), 3)
    shape, steep = (np.array([[test(p)] for p in declared]) for test in (is_shape, _steepens))
    width = np.resize(_WIDTHS if count > _PLAIN_STARTS else _PLAIN_WIDTH, count)
    place *= 1 if count > _PLAIN_STARTS else _PLAIN_WIDTH
    offset *= half * np.where(shape, width, np.minimum(width, 2))
    settling = ~(shape & (coin > -0.2))
    designs = [(offset, place, settling)]

    # Sub-models: all the generators switched off, all but one parameter, and only one.
    neutral = {i: p.neutral for i, p in enumerate(declared) if p.neutral is not None and free[i, 0]}
    subsets = [neutral, *([i] for i in neutral), *([j for j in neutral if j != i] for i in neutral)]
    for subset in dict.fromkeys(map(tuple, subsets)) if count > _PLAIN_STARTS else ():
        offset, settling = np.zeros_like(middle), np.ones_like(free)
        for i in subset:
            offset[i], settling[i] = (
                declared[i].domain.coordinate(neutral[i]) - middle[i],
                False,
            )
        designs.append((offset, np.zeros_like(middle), settling))

    # One part made steep at either end of the data, which is where spikes and narrow maxima are.
    # The first stage tries that only where there is a second part, to fit the rest of the data.
    has_parts = np.count_nonzero(steep) > 1 or sum(bool(p.unit) for p in declared) > 1
    for i, end, factor in itertools.product(
        np.flatnonzero(steep * free).tolist(), (-1, 1), (2.0, 4.0, 7.0)
    ):
        if free[: len(spec.base.slots)].sum() > 2 and (exhaustive or has_parts):
            own = np.arange(len(declared))[:, None] == i
            for j in np.flatnonzero([p.unit for p in declared]):
                place = end * (np.arange(len(declared))[:, None] == j).astype(float)
                designs.append((own * factor * steep[i], place, ~own))
    offset, place, settling = (np.hstack(part) for part in zip(*designs, strict=True))
    return offset, place, settling & free


def _is_steepness(parameter: Slot) -> bool:
    return bool(parameter.spread) and not parameter.unit


def _steepens(parameter: Slot) -> float:
    """The direction in which a parameter narrows the distribution, or 0."""
    return -float(np.sign(parameter.spread))


def first_starts(problem: Problem, free: Host, exhaustive: bool = True) -> Starts:
    samples, spec = problem.samples, problem.spec
    offset, place, settling = _design(spec, tuple(free[:, 0]), exhaustive)
    # A redundant parameter mostly stays at its plausible value. In case that one will not do, some
    # starts hold it far below or above.
    elsewhere = np.resize([0, 0, 0, -5, 0, 0, 0, 5], offset.shape[1]) * free_mask(spec)
    elsewhere[len(spec.base.slots) :] = 0
    sample = np.repeat(np.arange(len(samples)), offset.shape[1])
    offset, place, settling = (
        np.tile(array, len(samples))
        for array in (np.where(free, offset, elsewhere), place * free, settling)
    )
    spread, centre = samples.spread[sample], samples.centre[sample]
    has_unit = np.array([[bool(slot.unit)] for slot in spec.slots])
    theta = typical(spec, spread)[0] + offset * np.where(has_unit, np.minimum(spread, 1), 1)
    lowest, highest = samples.extremes
    reach = np.where(place > 0, highest[sample] - centre, centre - lowest[sample])
    starts = Starts(sample, rescaled(spec, theta, centre + place * reach), settling)
    if spec.family.has_edges:
        starts = _near_the_data(problem, starts, place)
    if bump_count(spec, exhaustive):
        starts = joined(starts, Starts(*bump_starts(problem, free, exhaustive)))
        starts = select(starts, np.argsort(starts.sample, kind="stable"))
    return _repaired(problem, starts, free) if spec.family.has_edges else starts


def starts_near(problem: Problem, best: Climbs, free: Host, exhaustive: bool = True) -> Starts:
    """Each shape or steepness in turn displaced from `best`, and held there at first."""
    slots, plausible = problem.spec.slots, problem.plausible(best.sample)
    # From far along a ridge, the places worth a look are on the way back.
    origin = plausible + np.clip(best.theta - plausible, -REMOTE, REMOTE)
    thetas, masks, steps = [], [], _DISPLACEMENTS if exhaustive else _FIRST_STAGE_DISPLACEMENTS
    for index, step in itertools.product(np.flatnonzero(free), steps):
        parameter = slots[index]
        if is_shape(parameter) or (_is_steepness(parameter) and abs(step) <= 2):
            own = np.arange(len(slots))[:, None] == index
            thetas.append(origin + own * step)
            masks.append(np.broadcast_to(free & ~own, origin.shape))
    if not thetas:
        return Starts(best.sample, best.theta, np.broadcast_to(free, origin.shape))
    return Starts(np.tile(best.sample, len(thetas)), np.hstack(thetas), np.hstack(masks))


def end_slots(spec: Spec) -> list[tuple[int, int]]:
    """Each free parameter that is an end of the support: -1 or 1 for which end, and its slot."""
    labels = np.sqrt(np.arange(2.0, len(spec.base.slots) + 2)) + np.pi
    return [
        (side, index)
        for side, end in zip((-1, 1), spec.family.support(list(labels)), strict=True)
        for index in np.flatnonzero((labels == end) & free_mask(spec.base)[:, 0]).tolist()
    ]


def beside_the_data(
    domain: Domain, side: int, first: Array, last: Array, share: Array | float
) -> Array:
    """An end of the support for data with these extremes. `share`, from -1 to 1, says how far."""
    gap = namespace(first).maximum(last - first, 1e-3 * first) * np.exp(3 * share - 1.5)
    if side < 0 and (least := domain.ends[0]) > -np.inf:
        return least + (first - least) / (1 + gap / abs(first - least))
    return last + gap if side > 0 else first - gap


def _near_the_data(problem: Problem, starts: Starts, share: Host) -> Starts:
    """Each parameter that is an end of the support goes just outside the data, and is held."""
    spec, theta, settling = problem.spec, starts.theta.copy(), starts.settling.copy()
    first, last = (np.exp(end[starts.sample]) for end in problem.samples.extremes)
    for side, index in end_slots(spec):
        domain = spec.slots[index].domain
        value = beside_the_data(domain, side, first, last, share[index])
        with quiet():
            theta[index] = np.where(domain.contains(value), domain.coordinate(value), theta[index])
        settling[index] = False
    return Starts(starts.sample, theta, settling)


def _repaired(problem: Problem, starts: Starts, free: Host) -> Starts:
    """A start that leaves data outside the support gets the least move that takes them in."""
    theta, lost = starts.theta.copy(), np.arange(len(starts.sample))
    axes = np.eye(len(theta))[np.flatnonzero(free.any(1)), :, None]
    moves: list[Callable[[Host], Host]] = [lambda at: at]
    # Near 0, a real parameter seldom ends the support.
    is_real = np.array([[not slot.domain.is_logarithmic] for slot in problem.spec.slots]) & free
    moves += [
        functools.partial(np.multiply, np.where(is_real, s, 1.0))
        for s in (0.1, -0.1)
        if is_real.any()
    ]
    moves += [
        functools.partial(np.add, sign * size * axis)
        for size in _REPAIRS
        for axis in axes
        for sign in (-1, 1)
    ]
    for move in moves:
        if not lost.size:
            break
        moved = move(starts.theta)[:, lost]
        with quiet():
            inside = np.isfinite(problem.evaluate(moved, starts.sample[lost]).value)
        theta[:, lost[inside]], lost = moved[:, inside], lost[~inside]
    return starts._replace(theta=theta)
