"""One iteration of the trust-region Newton method, for a whole batch of fits.

Each iteration costs one evaluation: the trial point is accepted or not, and the next is chosen.
Fits lie along the last axis. Inside an iteration, a vector is a list of arrays. So is a matrix
in a compiled program. In NumPy, which serves any number of coefficients, it is one array.
"""

import enum
import functools
import operator
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import numpy as np

from jaxlife._core.arrays import Array, Traced, coarseness, namespace, tree_where
from jaxlife.estimation.engine import thresholds as t
from jaxlife.estimation.engine.evaluation import Evaluation
from jaxlife.numerics.fusion import together
from jaxlife.numerics.matrices import Vector, dot, symmetric, total
from jaxlife.numerics.trust_region import Step, best_step, dense_step

# Keeps a division or a log finite where its result does not matter.
_TINY = 1e-300
T = TypeVar("T")


class Halt(enum.IntEnum):
    """Why the method stopped. What that says of the objective is a `Verdict`."""

    RUNNING = 0  # out of iterations, if the climb is over
    CONVERGED = 1
    FLAT = 2  # nothing left to gain, yet no regular maximum
    LIMIT = 3  # a parameter is about to leave the range of floats
    SHARP = 4  # the curvature has outgrown the resolution of floats
    STUCK = 5  # no step, however short, is an improvement
    INVALID = 6  # the objective is not finite at the start
    # These are found afterwards, on the host.
    UNSOUND = 7  # the value reached is rounding error
    SUPPORT_END = 8  # at the highest point along an end of the support
    POLE = 9  # at an end of the support where the density is unbounded


class Task(NamedTuple, Generic[Array]):
    """What stays the same during a climb."""

    free: Array  # 1 for a coordinate that moves, and 0 for one that is held
    limit: Array
    sharpest: Array
    tolerance: Array
    score: Array  # the most that the score times the variance may be at a maximum


class State(NamedTuple, Generic[Array]):
    """Every field is float, so that a batch's state can be one array."""

    theta: Array  # the best point so far, with its value and derivatives
    value: Array
    gradient: Array
    information: Array
    # The gain per unit of log steepness, over the last two stretches in which the curvature grew
    # tenfold. A spike gains about 1 for ever.
    rise: Array
    earlier_rise: Array
    halt: Array
    iterations: Array
    trial: Array  # the point to evaluate next
    predicted: Array  # the gain expected there
    length: Array  # of the step to it
    radius: Array
    stretch: Array  # the factor by which a crawling step was lengthened
    corrections: Array
    flat_steps: Array
    mark_value: Array  # where the present stretch began
    mark_sharpness: Array


# The fields of a State that still matter when its climb is over.
FINAL_FIELDS = State._fields.index("iterations") + 1


def initial(theta: Any) -> State[Any]:
    """Its fields broadcast to their shapes. A list of coordinates gives lists."""
    size, zeros = len(theta), list[Any]([0.0] * len(State._fields))
    gradient: Any = np.zeros((size, 1))
    information: Any = np.eye(size)[..., None]
    if isinstance(theta, list):
        gradient, information = [0.0] * size, [[0.0] * i + [1.0] for i in range(size)]
    return State[Any](*zeros)._replace(
        theta=theta,
        value=-np.inf,
        gradient=gradient,
        information=information,
        trial=theta,
        radius=1.0,
        stretch=1.0,
        mark_sharpness=np.inf,
    )


class _Point(NamedTuple):
    theta: Vector
    value: Traced
    gradient: Vector
    information: Any  # its lower triangle as lists, or in NumPy the whole array

    @property
    def curvatures(self) -> Vector:
        return [row[i] for i, row in enumerate(self.information)]

    @property
    def is_dense(self) -> bool:
        return isinstance(self.information, np.ndarray)


class _Judgement(NamedTuple):
    """Of a trial point. Flags are 0 or 1."""

    sound: Traced
    accept: Traced
    correct: Traced  # step back onto a ridge before judging
    steepness: Traced
    ratio: Traced  # of the gain to the gain predicted
    radius: Traced


class _RoundingError(NamedTuple):
    """What the rounding of the coordinates alone does to the value and to the score."""

    value: Traced
    steepness: Traced


class _Move(NamedTuple):
    direction: Vector
    share: Traced  # of it that stays within the limits
    stretch: Traced


def advance(
    state: State[Traced],
    task: Task[Traced],
    found: Evaluation[Traced],
    wanted: Traced | bool = True,
    batch: int = 0,
) -> State[Traced]:
    """The state after evaluating `state.trial`, with its vectors and matrices as lists.

    The last arguments are those of `best_step`.
    """
    xp = namespace(state.value)
    free = [flag > 0 for flag in task.free]
    old = _Point(list(state.theta), state.value, list(state.gradient), _triangle(state.information))
    new = _trial_point(state, found, free)
    rounding = _rounding_error(new)
    noise = found.noise + rounding.value
    judged = _judge_trial(state, new, noise)
    accept, correct = judged.accept > 0, judged.correct > 0
    best = together(tree_where(accept, new, old))
    origin = together(tree_where(accept | correct, new, old))
    radius = xp.where(correct, t.SHRINK * state.length, judged.radius)
    if new.is_dense:
        step = dense_step(origin.gradient, origin.information, radius)
    else:
        step = best_step(origin.gradient, origin.information, radius, wanted, batch)
    largest = xp.maximum(functools.reduce(xp.maximum, best.curvatures), _TINY)
    move, largest = together((_move(state, task, free, origin, judged, step), largest))
    trial = [at + part * move.share for at, part in zip(origin.theta, move.direction, strict=True)]

    converged = (
        accept & _is_regular(task, judged, step, rounding) & (step.gain < task.tolerance + noise)
    )
    # The noise is the trial's, and says nothing of the best point if the trial fell off a cliff.
    idle = (step.gain < t.FLAT_GAIN + noise) & (judged.sound > 0) & (new.value > best.value - 1)
    flat_steps = xp.where(correct, state.flat_steps, xp.where(idle, state.flat_steps + 1, 0))
    near_ridge = step.gain < t.NEAR_RIDGE * (1 + xp.abs(state.rise))
    halt = _last_that_applies(
        (Halt.STUCK, judged.radius < t.LEAST_RADIUS),
        (Halt.FLAT, flat_steps >= t.FLAT_STEPS),
        (Halt.SHARP, accept & near_ridge & (largest > task.sharpest)),
        (Halt.LIMIT, accept & _is_at_limit(task, free, best.theta)),
        (Halt.CONVERGED, converged),
        (Halt.INVALID, best.value == -xp.inf),
    )
    length = xp.sqrt(dot(move.direction, move.direction)) * move.share
    after = State[Any](
        theta=tree_where(converged, trial, best.theta),
        value=xp.where(converged, best.value + step.gain, best.value),
        gradient=None,
        information=None,
        halt=halt,
        iterations=state.iterations + 1,
        trial=trial,
        predicted=xp.where(correct, state.predicted, step.gain * move.share),
        length=xp.where(correct, state.length, length),
        radius=judged.radius,
        stretch=move.stretch,
        corrections=xp.where(correct, state.corrections + 1, 0),
        flat_steps=flat_steps,
        **_record_of_rises(state, best.value, largest),
    )
    return together(after)._replace(gradient=best.gradient, information=best.information)


def _triangle(matrix: Traced) -> Any:
    if isinstance(matrix, np.ndarray):
        return matrix
    return [[row[j] for j in range(i + 1)] for i, row in enumerate(matrix)]


def _trial_point(state: State[Traced], found: Evaluation[Traced], free: list[Traced]) -> _Point:
    """Held parameters get no gradient and a curvature of 1, so that they do not move."""
    xp = namespace(found.value)
    gradient = [xp.where(*pair, 0) for pair in zip(free, found.gradient, strict=True)]
    if isinstance(found.information, np.ndarray):
        moves, identity = np.array(free), np.eye(len(free))[..., None]
        whole = np.where(moves & moves[:, None], found.information, identity)
        return _Point(list(state.trial), found.value, gradient, whole)
    information = [
        [xp.where(free[i] & free[j], entry, i == j) for j, entry in enumerate(row)]
        for i, row in enumerate(_triangle(found.information))
    ]
    return _Point(list(state.trial), *together((found.value, gradient, information)))


def _rounding_error(point: _Point) -> _RoundingError:
    """It matters only where the data pin a coordinate down to its last few digits."""
    xp = namespace(point.value)
    spacings = [t.SPACING * coarseness(at) * xp.abs(at) for at in point.theta]
    curvatures = list(map(xp.abs, point.curvatures))
    return together(
        _RoundingError(dot(spacings, map(xp.sqrt, curvatures)), dot(spacings, curvatures))
    )


def _judge_trial(state: State[Traced], new: _Point, noise: Traced) -> _Judgement:
    xp = namespace(noise)
    steepness = xp.sqrt(dot(new.gradient, new.gradient))
    entries = new.information.sum((0, 1)) if new.is_dense else total(map(total, new.information))
    sound = xp.isfinite(new.value + steepness + entries)
    sound &= noise / coarseness(noise) < t.MOST_NOISE + t.MOST_RELATIVE_NOISE * xp.abs(new.value)
    gain = new.value - state.value
    accept = sound & (gain >= t.ACCEPTED * state.predicted - noise)
    ratio = xp.where(state.predicted > t.MEASURABLE_GAIN * noise, gain / state.predicted, 1)

    recoverable = -gain < steepness * state.length * t.SHRINK
    correct = sound & ~accept & (state.corrections < t.CORRECTIONS) & recoverable
    grown = xp.where(ratio > t.GOOD, xp.maximum(state.radius, 2 * state.length), state.radius)
    shrunk = state.length * xp.where(accept, 0.5, t.SHRINK)
    radius = xp.where(accept & (ratio > t.POOR), grown, shrunk)
    radius = xp.where(correct | (state.length == 0), state.radius, radius)
    sound, accept, correct = (flag.astype(float) for flag in (sound, accept, correct))
    return together(_Judgement(sound, accept, correct, steepness, ratio, radius))


def _move(
    state: State[Traced],
    task: Task[Traced],
    free: list[Traced],
    origin: _Point,
    judged: _Judgement,
    step: Step,
) -> _Move:
    xp = namespace(origin.value)
    crawling = (judged.accept > 0) & step.is_newton
    crawling &= (judged.ratio > t.CRAWL_RATIO) & (step.gain > t.CRAWL_GAIN)
    stretch = xp.where(crawling, 2 * state.stretch, 1)
    direction = [xp.where(*pair, 0) * stretch for pair in zip(free, step.move, strict=True)]
    share = xp.ones_like(origin.value)
    for moves, at, part, limit in zip(free, origin.theta, direction, task.limit, strict=True):
        room = (limit - xp.where(part < 0, -at, at)) / (xp.abs(part) + _TINY)
        share = xp.where(moves & (room < share), xp.maximum(room, 0), share)
    return _Move(direction, share, stretch)


def _is_regular(
    task: Task[Traced], judged: _Judgement, step: Step, rounding: _RoundingError
) -> Traced:
    small_score = judged.steepness * step.variance < task.score
    least_score = (judged.steepness < rounding.steepness) & (
        rounding.steepness * step.variance < t.REGULAR_ROUNDING
    )
    return step.is_newton & (small_score | least_score) & (step.variance < t.REGULAR_VARIANCE)


def _is_at_limit(task: Task[Traced], free: list[Traced], theta: Vector) -> Traced:
    xp = namespace(theta[0])
    each = zip(free, theta, task.limit, strict=True)
    return functools.reduce(
        operator.or_, (moves & (xp.abs(at) >= limit - t.AT_LIMIT) for moves, at, limit in each)
    )


def _last_that_applies(*reasons: tuple[Halt, Traced]) -> Traced:
    xp = namespace(reasons[0][1])
    halt = xp.zeros(reasons[0][1].shape)
    for reason, applies in reasons:
        halt = xp.where(applies, float(reason), halt)
    return halt


def _record_of_rises(state: State[Traced], value: Traced, curvature: Traced) -> dict[str, Traced]:
    xp = namespace(value)
    sharpness = xp.log(curvature) / 2
    sharper = sharpness > state.mark_sharpness + t.SHARPER
    blunter = sharpness < state.mark_sharpness - t.BLUNTER
    rise = (value - state.mark_value) / (sharpness - state.mark_sharpness)
    return {
        "rise": xp.where(sharper, rise, xp.where(blunter, 0, state.rise)),
        "earlier_rise": xp.where(sharper, state.rise, state.earlier_rise),
        "mark_value": xp.where(sharper | blunter, value, state.mark_value),
        "mark_sharpness": xp.where(sharper | blunter, sharpness, state.mark_sharpness),
    }


def stacked(state: State[Any]) -> State[Any]:
    """With each vector and matrix as one array."""
    xp, size, square = namespace(state.value), len(state.theta), state.information
    if not isinstance(square, np.ndarray):
        square = xp.stack(jax.tree.leaves(symmetric(square)))
    return state._replace(
        theta=xp.stack(state.theta),
        gradient=xp.stack(state.gradient),
        information=square.reshape(size, size, -1),
        trial=xp.stack(state.trial),
    )
