"""Where the search sets out from. Everything here is deterministic, and reads only declarations.

A start holds some shape parameters for its first few steps. Meanwhile the others settle, which
matches the distribution to the data's location and spread under any censoring.
"""

import itertools
from typing import NamedTuple

import numpy as np

from jaxlife._runtime import Array
from jaxlife.distributions.parameters import Parameter
from jaxlife.estimation.climbing import Ends
from jaxlife.estimation.problem import Problem, free_mask, typical, unit_drift

_STARTS_BY_PARAMETERS = (1, 4, 16, 96, 256, 512)
# In multiples of the plausible range: most starts are modest, and some far out.
_WIDTHS = (0.5, 1.0, 1.0, 2.0, 2.0, 3.0, 4.0)
_DISPLACEMENTS = (-12.0, -5.0, -2.0, -0.7, 0.7, 2.0, 5.0, 12.0)


class Starts(NamedTuple):
    sample: Array
    theta: Array
    settling: Array  # the coordinates that move during the first steps


def start_count(parameters: int) -> int:
    return _STARTS_BY_PARAMETERS[min(parameters, len(_STARTS_BY_PARAMETERS) - 1)]


def spread_evenly(count: int, dimensions: int) -> Array:
    """A Kronecker sequence in (-1, 1), (dimensions, count), that begins at the centre."""
    primes = (n for n in itertools.count(2) if all(n % d for d in range(2, n)))
    strides = np.sqrt(list(itertools.islice(primes, dimensions)))
    return 2 * ((0.5 + np.outer(strides, np.arange(count))) % 1) - 1


def _is_shape(parameter: Parameter) -> bool:
    return not parameter.unit and not parameter.spread


def _design(problem: Problem, free: Array) -> tuple[Array, Array, Array]:
    """For any sample: offsets from the plausible point, places in the data's range, and masks."""
    declared = [slot.parameter for slot in problem.model._slots]
    middle, half = typical(problem.model, np.ones(1))
    count = start_count(len(problem.model._order))
    offset, place, coin = np.split(spread_evenly(count, 3 * len(declared)), 3)
    shape, steep = (np.array([[test(p)] for p in declared]) for test in (_is_shape, _steepens))
    width = np.resize(_WIDTHS, count)
    offset *= half * np.where(shape, width, np.minimum(width, 2))
    settling = ~(shape & (coin > -0.2))
    designs = [(offset, place, settling)]

    # Sub-models: all the generators switched off, all but one parameter, and only one.
    neutral = [i for i, p in enumerate(declared) if p.neutral is not None and free[i, 0]]
    subsets = [neutral, *([i] for i in neutral), *([j for j in neutral if j != i] for i in neutral)]
    for subset in dict.fromkeys(map(tuple, subsets)):
        offset, settling = np.zeros_like(middle), np.ones_like(free)
        for i in subset:
            offset[i], settling[i] = declared[i]._to_solver(declared[i].neutral) - middle[i], False
        designs.append((offset, np.zeros_like(middle), settling))

    # One part made steep at either end of the data, which is where spikes and narrow maxima are.
    for i, end, factor in itertools.product(
        np.flatnonzero(steep * free).tolist(), (-1, 1), (2.0, 4.0, 7.0)
    ):
        if free.sum() > 2:
            own = np.arange(len(declared))[:, None] == i
            for j in np.flatnonzero([p.unit for p in declared]):
                place = end * (np.arange(len(declared))[:, None] == j).astype(float)
                designs.append((own * factor * steep[i], place, ~own))
    offset, place, settling = (np.hstack(part) for part in zip(*designs, strict=True))
    return offset, place, settling & free


def _steepens(parameter: Parameter) -> float:
    """The direction in which a parameter narrows the distribution, or 0."""
    return -float(np.sign(parameter.spread))


def first_starts(problem: Problem, free: Array) -> Starts:
    samples, model = problem.samples, problem.model
    offset, place, settling = _design(problem, free)
    # A redundant parameter mostly stays at its plausible value. In case that one will not do, some
    # starts hold it far below or above.
    elsewhere = np.resize([0, 0, 0, -5, 0, 0, 0, 5], offset.shape[1]) * free_mask(model)
    sample = np.repeat(np.arange(len(samples)), offset.shape[1])
    offset, place, settling = (
        np.tile(array, len(samples))
        for array in (np.where(free, offset, elsewhere), place * free, settling)
    )
    spread, centre = samples.spread[sample], samples.centre[sample]
    has_unit = np.array([[bool(slot.parameter.unit)] for slot in model._slots])
    theta = typical(model, spread)[0] + offset * np.where(has_unit, np.minimum(spread, 1), 1)
    lowest, highest = samples.extremes
    reach = np.where(place > 0, highest[sample] - centre, centre - lowest[sample])
    return Starts(sample, theta + unit_drift(model, theta) * (centre + place * reach), settling)


def starts_near(problem: Problem, best: Ends, free: Array) -> Starts:
    """Each shape or steepness in turn displaced from `best`, and held there at first."""
    slots, plausible = problem.model._slots, problem.plausible(best.sample)
    # From far along a ridge, the places worth a look are on the way back.
    origin = plausible + np.clip(best.theta - plausible, -12, 12)
    thetas, masks = [], []
    for index, step in itertools.product(np.flatnonzero(free), _DISPLACEMENTS):
        parameter = slots[index].parameter
        if _is_shape(parameter) or (not parameter.unit and abs(step) <= 2):
            own = np.arange(len(slots))[:, None] == index
            thetas.append(origin + own * step)
            masks.append(np.broadcast_to(free & ~own, origin.shape))
    if not thetas:
        return Starts(best.sample, best.theta, np.broadcast_to(free, origin.shape))
    return Starts(np.tile(best.sample, len(thetas)), np.hstack(thetas), np.hstack(masks))
