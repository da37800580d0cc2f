"""One iteration of the damped Newton method, for a whole batch of fits.

Each iteration costs one evaluation: the trial point is accepted or not, and the next is chosen.
Fits lie along the last axis. `climbing` holds the loops that drive this.
"""

import enum
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxlife._runtime import Array
from jaxlife.estimation.objective import Evaluation
from jaxlife.numerics.trust_region import best_step, diagonal, dot, total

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


def advance(state: State, task: Task, found: Evaluation) -> State:
    """The state after evaluating `state.trial`."""
    # Held parameters get no gradient and a curvature of 1, so that they do not move.
    free, noise = task.free > 0, found.noise
    new_gradient = jnp.where(free, found.gradient, 0)
    new_information = jnp.where(
        free & free[:, None], found.information, np.eye(len(free))[..., None]
    )
    steepness = jnp.sqrt(dot(new_gradient, new_gradient))
    sound = jnp.isfinite(found.value + steepness + total(total(new_information)))
    sound &= noise < 1e-4 + 1e-9 * jnp.abs(found.value)
    gain = found.value - state.value
    accept = sound & (gain >= 1e-4 * state.predicted - noise)
    ratio = jnp.where(state.predicted > 10 * noise, gain / state.predicted, 1)

    # A long step along a curved ridge lands beside it. Step back onto it before judging.
    correct = sound & ~accept & (state.corrections < 2) & (-gain < steepness * state.length / 4)
    grown = jnp.where(ratio > 0.5, jnp.maximum(state.radius, 2 * state.length), state.radius)
    radius = jnp.where(accept & (ratio > 0.05), grown, state.length / jnp.where(accept, 2, 4))
    radius = jnp.where(correct | (state.length == 0), state.radius, radius)

    pairs = list(
        zip((state.trial, found.value, new_gradient, new_information), state, strict=False)
    )
    theta, value, gradient, information = (jnp.where(accept, *pair) for pair in pairs)
    origin, _, slope, curvature = (jnp.where(accept | correct, *pair) for pair in pairs)
    step = best_step(slope, curvature, jnp.where(correct, state.length / 4, radius))

    # Far from the data the likelihood is a double exponential, which Newton descends at a crawl.
    crawling = accept & step.is_newton & (ratio > 1.2) & (step.gain > 100)
    stretch = jnp.where(crawling, 2 * state.stretch, 1)
    move = jnp.where(free, step.move, 0) * stretch
    room = (task.limit - jnp.where(move < 0, -origin, origin)) / (jnp.abs(move) + 1e-300)
    share = jnp.clip(jnp.where(free, room, 1).min(0), 0, 1)
    trial = origin + move * share

    # On a plateau or a ridge the gain vanishes too, but the smallest curvature is then no more
    # than the gradient can account for.
    regular = step.is_newton & (steepness * step.variance < 1e-3) & (step.variance < 1e10)
    converged = accept & regular & (step.gain < task.tolerance + noise)
    idle = (step.gain < _FLAT_GAIN + noise) & sound
    flat_steps = jnp.where(correct, state.flat_steps, jnp.where(idle, state.flat_steps + 1, 0))

    largest = diagonal(information).max(0)
    sharpness = jnp.log(jnp.maximum(largest, 1e-300)) / 2
    sharper, blunter = sharpness > state.mark_sharpness + 1.15, sharpness < state.mark_sharpness - 1
    rise = (value - state.mark_value) / (sharpness - state.mark_sharpness)
    near = step.gain < 10 * (1 + jnp.abs(state.rise))

    # The later of these take precedence.
    stop = jnp.zeros_like(value)
    for reason, applies in (
        (Stop.STUCK, radius < 1e-13),
        (Stop.FLAT, flat_steps >= _FLAT_STEPS),
        (Stop.SHARP, accept & near & (largest > task.sharpest)),
        (Stop.LIMIT, accept & (free & (jnp.abs(theta) >= task.limit - 1e-6)).any(0)),
        (Stop.CONVERGED, converged),
        (Stop.INVALID, value == -jnp.inf),
    ):
        stop = jnp.where(applies, float(reason), stop)
    return State(
        theta=jnp.where(converged, trial, theta),
        value=jnp.where(converged, value + step.gain, value),
        gradient=gradient,
        information=information,
        rise=jnp.where(sharper, rise, jnp.where(blunter, 0, state.rise)),
        earlier_rise=jnp.where(sharper, state.rise, state.earlier_rise),
        stop=stop,
        iterations=state.iterations + 1,
        trial=trial,
        predicted=jnp.where(correct, state.predicted, step.gain * share),
        length=jnp.where(correct, state.length, jnp.sqrt(dot(move, move)) * share),
        radius=radius,
        stretch=stretch,
        corrections=jnp.where(correct, state.corrections + 1, 0),
        flat_steps=flat_steps,
        mark_value=jnp.where(sharper | blunter, value, state.mark_value),
        mark_sharpness=jnp.where(sharper | blunter, sharpness, state.mark_sharpness),
    )
