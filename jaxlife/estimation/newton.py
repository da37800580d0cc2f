"""One iteration of the damped Newton method, for a whole batch of fits.

Each iteration costs one evaluation: the trial point is accepted or not, and the next is chosen.
Fits lie along the last axis. `climbing` holds the loops that drive this.
"""

import enum
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._runtime import Array
from jaxlife.estimation.objective import Evaluation
from jaxlife.numerics.fusion import together
from jaxlife.numerics.matrices import dot, total
from jaxlife.numerics.trust_region import best_step

# exp of a coordinate must fit in a float.
LIMIT = 690.0
# A formula that uses only the log of a parameter can be followed this far.
FAR_LIMIT = 1e7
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

    free: Array  # 1 for a coordinate that moves, and 0 for one that is held
    limit: Array
    sharpest: Array
    tolerance: Array


class State(NamedTuple):
    """Every field is float, so that a batch's state can be one array."""

    theta: Array
    value: Array
    gradient: Array
    information: Array
    # The gain per unit of log steepness, over the last two stretches in which the curvature grew
    # tenfold. A spike gains about 1 for ever.
    rise: Array
    earlier_rise: Array
    stop: Array
    iterations: Array
    trial: Array
    predicted: Array
    length: Array
    radius: Array
    stretch: Array
    corrections: Array
    flat_steps: Array
    mark_value: Array  # where the present stretch began
    mark_sharpness: Array


# The fields of a State that still matter when its climb is over.
FINAL_FIELDS = State._fields.index("iterations") + 1


def initial(theta: Array) -> State:
    """Its fields broadcast to their shapes."""
    return State(*[0.0] * len(State._fields))._replace(
        theta=theta,
        value=-np.inf,
        gradient=np.zeros((len(theta), 1)),
        information=np.eye(len(theta))[..., None],
        trial=theta,
        radius=1.0,
        stretch=1.0,
        mark_sharpness=np.inf,
    )


class _Judgement(NamedTuple):
    """Of a trial point. Flags are 0 or 1."""

    sound: Array
    accept: Array
    correct: Array
    steepness: Array
    ratio: Array  # of the gain to the gain predicted
    radius: Array


def _judged(state: State, found: Evaluation) -> _Judgement:
    steepness, noise = jnp.sqrt(dot(found.gradient, found.gradient)), found.noise
    sound = jnp.isfinite(found.value + steepness + total(map(total, found.information)))
    sound &= noise < 1e-4 + 1e-9 * jnp.abs(found.value)
    gain = found.value - state.value
    accept = sound & (gain >= 1e-4 * state.predicted - noise)
    ratio = jnp.where(state.predicted > 10 * noise, gain / state.predicted, 1)

    # A long step along a curved ridge lands beside it. Step back onto it before judging.
    correct = sound & ~accept & (state.corrections < 2) & (-gain < steepness * state.length / 4)
    grown = jnp.where(ratio > 0.5, jnp.maximum(state.radius, 2 * state.length), state.radius)
    radius = jnp.where(accept & (ratio > 0.05), grown, state.length * jnp.where(accept, 0.5, 0.25))
    radius = jnp.where(correct | (state.length == 0), state.radius, radius)
    return together(
        _Judgement(
            sound.astype(float),
            accept.astype(float),
            correct.astype(float),
            steepness,
            ratio,
            radius,
        )
    )


def _where(condition: Array, chosen: Any, otherwise: Any) -> Any:
    return jax.tree.map(functools.partial(jnp.where, condition), chosen, otherwise)


def _triangle(matrix: Array) -> list[list[Array]]:
    return [[matrix[i, j] for j in range(i + 1)] for i in range(len(matrix))]


def advance(state: State, task: Task, found: Evaluation) -> State:
    """The state after evaluating `state.trial`. In between, vectors and matrices are lists."""
    free = [flag > 0 for flag in task.free]
    # Held parameters get no gradient and a curvature of 1, so that they do not move.
    found = found._replace(
        gradient=[jnp.where(*pair, 0) for pair in zip(free, found.gradient, strict=True)],
        information=[
            [jnp.where(free[i] & free[j], entry, i == j) for j, entry in enumerate(row)]
            for i, row in enumerate(_triangle(found.information))
        ],
    )
    old = list(state.theta), state.value, list(state.gradient), _triangle(state.information)
    new, judged = (list(state.trial), *found[:3]), _judged(state, found)
    accept, correct = judged.accept > 0, judged.correct > 0
    theta, value, gradient, information = together(_where(accept, new, old))
    origin, _, slope, curvature = together(_where(accept | correct, new, old))
    step = best_step(slope, curvature, jnp.where(correct, state.length / 4, judged.radius))

    # Far from the data the likelihood is a double exponential, which Newton descends at a crawl.
    crawling = accept & step.is_newton & (judged.ratio > 1.2) & (step.gain > 100)
    stretch = jnp.where(crawling, 2 * state.stretch, 1)
    move = [jnp.where(*pair, 0) * stretch for pair in zip(free, step.move, strict=True)]
    share, at_limit = jnp.ones_like(value), jnp.zeros_like(accept)
    for i, limit in enumerate(task.limit):
        room = (limit - jnp.where(move[i] < 0, -origin[i], origin[i])) / (jnp.abs(move[i]) + 1e-300)
        share = jnp.where(free[i] & (room < share), jnp.maximum(room, 0), share)
        at_limit |= free[i] & (jnp.abs(theta[i]) >= limit - 1e-6)
    largest = jnp.maximum(functools.reduce(jnp.maximum, (row[-1] for row in information)), 1e-300)
    move, share, stretch, largest = together((move, share, stretch, largest))
    trial = [start + part * share for start, part in zip(origin, move, strict=True)]

    # On a plateau or a ridge the gain vanishes too, but the smallest curvature is then no more
    # than the gradient can account for.
    regular = step.is_newton & (judged.steepness * step.variance < 1e-3) & (step.variance < 1e10)
    converged = accept & regular & (step.gain < task.tolerance + found.noise)
    idle = (step.gain < _FLAT_GAIN + found.noise) & (judged.sound > 0)
    flat_steps = jnp.where(correct, state.flat_steps, jnp.where(idle, state.flat_steps + 1, 0))

    sharpness = jnp.log(largest) / 2
    sharper, blunter = sharpness > state.mark_sharpness + 1.15, sharpness < state.mark_sharpness - 1
    rise = (value - state.mark_value) / (sharpness - state.mark_sharpness)
    near = step.gain < 10 * (1 + jnp.abs(state.rise))

    # The later of these take precedence.
    stop = jnp.zeros_like(value)
    for reason, applies in (
        (Stop.STUCK, judged.radius < 1e-13),
        (Stop.FLAT, flat_steps >= _FLAT_STEPS),
        (Stop.SHARP, accept & near & (largest > task.sharpest)),
        (Stop.LIMIT, accept & at_limit),
        (Stop.CONVERGED, converged),
        (Stop.INVALID, value == -jnp.inf),
    ):
        stop = jnp.where(applies, float(reason), stop)
    after = State(
        theta=_where(converged, trial, theta),
        value=jnp.where(converged, value + step.gain, value),
        gradient=None,
        information=None,
        rise=jnp.where(sharper, rise, jnp.where(blunter, 0, state.rise)),
        earlier_rise=jnp.where(sharper, state.rise, state.earlier_rise),
        stop=stop,
        iterations=state.iterations + 1,
        trial=trial,
        predicted=jnp.where(correct, state.predicted, step.gain * share),
        length=jnp.where(correct, state.length, jnp.sqrt(dot(move, move)) * share),
        radius=judged.radius,
        stretch=stretch,
        corrections=jnp.where(correct, state.corrections + 1, 0),
        flat_steps=flat_steps,
        mark_value=jnp.where(sharper | blunter, value, state.mark_value),
        mark_sharpness=jnp.where(sharper | blunter, sharpness, state.mark_sharpness),
    )
    after, indices = together(after), range(len(free))
    square = jnp.stack([information[max(i, j)][min(i, j)] for i in indices for j in indices])
    return after._replace(
        theta=jnp.stack(after.theta),
        gradient=jnp.stack(gradient),
        information=square.reshape(state.information.shape),
        trial=jnp.stack(after.trial),
    )
