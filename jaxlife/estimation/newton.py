"""One iteration of the damped Newton method, for a whole batch of fits.

Each iteration costs one evaluation: the trial point is accepted or not, and the next is chosen.
Fits lie along the last axis. `climbing` holds the loops that drive this.
"""

import enum
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxlife._runtime import Array, is_traced, namespace
from jaxlife.estimation.objective import Evaluation
from jaxlife.numerics.trust_region import best_step, diagonal, dot

# exp of a coordinate must fit in a float.
LIMIT = 690.0
TOLERANCE = 5e-9
_FLAT_GAIN, _FLAT_STEPS = 1e-10, 4


class Stop(enum.IntEnum):
    """Why a climb ended."""

    RUNNING = 0  # out of iterations, if the climb is over
    CONVERGED = 1
    FLAT = 2  # nothing left to gain, yet no regular maximum
    LIMIT = 3  # a parameter is about to leave the range of floats
    SHARP = 4  # the curvature has outgrown the resolution of floats
    STUCK = 5  # no step, however short, is an improvement
    INVALID = 6  # the likelihood is not finite at the start


class Task(NamedTuple):
    """What stays the same during a climb."""

    sample: Array
    free: Array
    limit: Array
    sharpest: Array


class State(NamedTuple):
    theta: Array
    value: Array
    gradient: Array
    information: Array
    trial: Array
    predicted: Array
    length: Array
    radius: Array
    stretch: Array
    corrections: Array
    flat_steps: Array
    # The value and the log of the curvature when that last grew tenfold, and the gain per unit
    # of log steepness over the last two such stretches. A spike gains about 1 for ever.
    mark_value: Array
    mark_sharpness: Array
    rise: Array
    earlier_rise: Array
    stop: Array


def initial(theta: Array) -> State:
    xp, (size, count) = namespace(theta), theta.shape
    zeros, ones = xp.zeros(count), xp.ones(count)
    counter = xp.zeros(count, np.int8)
    return State(
        theta=theta,
        value=zeros - xp.inf,
        gradient=xp.zeros_like(theta),
        information=np.eye(size)[..., None] * ones,
        trial=theta,
        predicted=zeros,
        length=zeros,
        radius=ones,
        stretch=ones,
        corrections=counter,
        flat_steps=counter,
        mark_value=zeros,
        mark_sharpness=zeros + xp.inf,
        rise=zeros,
        earlier_rise=zeros,
        stop=counter,
    )


def _restricted(found: Evaluation, free: Array) -> Evaluation:
    """Held parameters get no gradient and a curvature of 1, so that they do not move."""
    xp = namespace(found, free)
    if xp is np and free.all():
        return found
    identity = np.eye(len(free))[..., None]
    information = xp.where(free & free[:, None], found.information, identity)
    return found._replace(gradient=xp.where(free, found.gradient, 0), information=information)


def _mostly(usual: Sequence[Array], unless: Array, others: Sequence[Array]) -> Sequence[Array]:
    """`where` for several arrays, quick when the condition seldom holds."""
    if is_traced(unless):
        pairs = zip(usual, others, strict=True)
        return [namespace(unless).where(unless, other, array) for array, other in pairs]
    if not (index := np.flatnonzero(unless)).size:
        return usual
    copies = [array.copy() for array in usual]
    for copy, other in zip(copies, others, strict=True):
        copy[..., index] = other.take(index, -1)
    return copies


def _within_limits(task: Task, theta: Array, origin: Array, move: Array) -> tuple[Array, Array, Array]:
    """The move that stays within the limits, its share of the whole, and whether theta is at one."""
    xp = namespace(theta, move)
    if xp is np and np.abs(origin).max() + np.abs(move).max() < LIMIT - 1:
        return move, 1.0, False
    room = xp.clip(((task.limit - origin * xp.sign(move)) / (xp.abs(move) + 1e-300)).min(0), 0, 1)
    return move * room, room, (xp.abs(theta) >= task.limit - 1e-6).any(0, where=task.free)


def advance(state: State, task: Task, found: Evaluation, tolerance: float = TOLERANCE) -> State:
    """The state after evaluating `state.trial`."""
    xp, found = namespace(state, found), _restricted(found, task.free)
    steepness = xp.sqrt(dot(found.gradient, found.gradient))
    sound = xp.isfinite(found.value + steepness + found.information.sum((0, 1)))
    sound &= found.noise < 1e-4 + 1e-9 * xp.abs(found.value)
    gain = found.value - state.value
    accept = sound & (gain >= 1e-4 * state.predicted - found.noise)
    ratio = xp.where(state.predicted > 10 * found.noise, gain / state.predicted, 1)

    # A long step along a curved ridge lands beside it. Step back onto it before judging.
    correct = sound & ~accept & (state.corrections < 2) & (-gain < steepness * state.length / 4)
    grown = xp.where(ratio > 0.5, xp.maximum(state.radius, 2 * state.length), state.radius)
    radius = xp.where(accept & (ratio > 0.05), grown, state.length / xp.where(accept, 2, 4))
    radius = xp.where(correct | (state.length == 0), state.radius, radius)

    theta, value, gradient, information = _mostly((state.trial, *found[:3]), ~accept, state[:4])
    origin, slope, curvature = _mostly((theta, gradient, information), correct, (state.trial, *found[1:3]))
    step = best_step(slope, curvature, xp.where(correct, state.length / 4, radius))

    # Far from the data the likelihood is a double exponential, which Newton descends at a crawl.
    crawling = accept & step.is_newton & (ratio > 1.2) & (step.gain > 100)
    stretch = xp.where(crawling, 2 * state.stretch, 1)
    move, room, at_limit = _within_limits(task, theta, origin, step.move * stretch * task.free)
    length = xp.sqrt(dot(move, move))

    # On a plateau or a ridge the gain vanishes too, but the smallest curvature is then no more
    # than the gradient can account for.
    regular = step.is_newton & (steepness * step.variance < 1e-3) & (step.variance < 1e10)
    converged = accept & regular & (step.gain < tolerance + found.noise)
    idle = (step.gain < _FLAT_GAIN + found.noise) & sound
    flat_steps = xp.where(correct, state.flat_steps, xp.where(idle, state.flat_steps + 1, 0))

    largest = diagonal(information).max(0)
    sharpness = xp.log(xp.maximum(largest, 1e-300)) / 2
    sharper, blunter = sharpness > state.mark_sharpness + 1.15, sharpness < state.mark_sharpness - 1
    rise = (value - state.mark_value) / (sharpness - state.mark_sharpness)
    near = step.gain < 10 * (1 + xp.abs(state.rise))

    stop = xp.select(
        [
            value == -xp.inf,
            converged,
            accept & at_limit,
            accept & near & (largest > task.sharpest),
            flat_steps >= _FLAT_STEPS,
            radius < 1e-13,
        ],
        [
            int(s)
            for s in (Stop.INVALID, Stop.CONVERGED, Stop.LIMIT, Stop.SHARP, Stop.FLAT, Stop.STUCK)
        ],
        int(Stop.RUNNING),
    )
    trial = origin + move
    return State(
        theta=xp.where(converged, trial, theta),
        value=xp.where(converged, value + step.gain, value),
        gradient=gradient,
        information=information,
        trial=trial,
        predicted=xp.where(correct, state.predicted, step.gain * room),
        length=xp.where(correct, state.length, length),
        radius=radius,
        stretch=stretch,
        corrections=xp.where(correct, state.corrections + 1, 0).astype(np.int8),
        flat_steps=flat_steps.astype(np.int8),
        mark_value=xp.where(sharper | blunter, value, state.mark_value),
        mark_sharpness=xp.where(sharper | blunter, sharpness, state.mark_sharpness),
        rise=xp.where(sharper, rise, xp.where(blunter, 0, state.rise)),
        earlier_rise=xp.where(sharper, state.rise, state.earlier_rise),
        stop=stop.astype(np.int8),
    )
