"""Climbing with an optax optimiser. Its end point is held to the same test as any other."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxlife._core.arrays import Host, Traced, replaced, select
from jaxlife._core.errors import InputError
from jaxlife._core.runtime import float64
from jaxlife.distributions.spec import Kernel
from jaxlife.estimation.engine.climbing import climb
from jaxlife.estimation.engine.kernel import traced_value
from jaxlife.estimation.engine.problem import Problem
from jaxlife.estimation.engine.tiles import padded_rows
from jaxlife.estimation.objectives.objective import Term
from jaxlife.estimation.search.rounds import settled
from jaxlife.estimation.search.selection import Candidates, judged
from jaxlife.estimation.search.starts import first_starts
from jaxlife.estimation.verdicts.classification import classify
from jaxlife.estimation.verdicts.confirmation import without_unsound
from jaxlife.estimation.verdicts.verdict import Verdict

_STEPS = 20_000
_PATIENCE = 300  # steps without a gain
_STARTS = 32
_LANES = 16
# An optimiser that uses no curvature cannot be held to Newton's tolerance.
_TOLERANCE = 1e-7
# The slope and the difference, for each unit, that rounding error can hide.
_LEVEL, _TIE = 1e-8, 1e-12


def climb_with(optimizer: Any, problem: Problem, start: Host | None, free: Host) -> Candidates:
    if not isinstance(optimizer, optax.GradientTransformation):
        raise InputError(f"optimizer must be like optax.lbfgs(); got {optimizer!r}.")
    sample = np.arange(len(problem.samples))
    if start is None:
        starts = first_starts(problem, free)
        place = np.arange(len(starts.sample)) - np.searchsorted(starts.sample, starts.sample)
        starts = select(starts, np.flatnonzero(place < _STARTS))
        sample, start = starts.sample, settled(problem, starts)

    spec, parts, reached = problem.spec, problem.samples.parts, start.copy()
    program = _program(optimizer, spec.kernel, tuple(part.term for part in parts))
    for first in range(0, len(sample), _LANES):
        lanes = np.minimum(first + np.arange(_LANES), len(sample) - 1)
        rows = [padded_rows(spec, part, sample[lanes]) for part in parts]
        with float64():
            try:
                reached[:, lanes] = program(start[:, lanes], free[:, 0], rows)
            except (AttributeError, TypeError, ValueError) as error:
                raise InputError(
                    "This optimizer cannot be used. It must update a plain array of parameters "
                    f"from its gradient, value and value_fn, as optax.lbfgs() does ({error})."
                ) from error

    # One evaluation judges the point. Where it is no maximum, Newton's method finds out why.
    climbs = climb(problem, reached, sample, free, iterations=1, tolerance=_TOLERANCE)
    verdicts = classify(problem, climbs, free)
    odd = np.flatnonzero(verdicts != Verdict.REGULAR)
    onward = climb(problem, reached[:, odd], sample[odd], free)
    verdicts[odd] = classify(problem, onward, free)
    short = verdicts[odd] == Verdict.REGULAR
    verdicts[odd[short]] = Verdict.STOPPED_SHORT
    climbs = replaced(climbs, odd[~short], select(onward, np.flatnonzero(~short)))
    climbs, failed = without_unsound(problem, climbs, np.arange(len(sample)))
    verdicts[failed] = Verdict.UNSOUND
    return judged(problem, climbs, verdicts, free)


@functools.lru_cache(maxsize=16)
def _program(optimizer: Any, kernel: Kernel, terms: tuple[Term, ...]) -> Callable[..., Host]:
    one = functools.partial(_descend, optax.with_extra_args_support(optimizer), kernel, terms)
    return jax.jit(jax.vmap(one, (1, None, 0), 1))


def _descend(
    optimizer: Any, kernel: Kernel, terms: tuple[Term, ...], start: Traced, free: Traced, rows: Any
) -> Traced:
    units = sum(jnp.abs(weights).sum() for *_, weights in rows)

    def loss(theta: Traced) -> Traced:
        """Per unit, so that a learning rate suits any sample size."""
        total = -traced_value(kernel, terms, jnp.where(free, theta, start), rows)
        return jnp.where(jnp.isnan(total), jnp.inf, total / units)

    def step(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        theta, state, best, lowest, idle, count, _ = carry
        value, gradient = jax.value_and_grad(loss)(theta)
        updates, state = optimizer.update(
            gradient, state, theta, value=value, grad=gradient, value_fn=loss
        )
        level = jnp.linalg.norm(gradient) < _LEVEL
        better = (value < lowest) | (level & (value < lowest + _TIE))
        best, lowest = jnp.where(better, theta, best), jnp.where(better, value, lowest)
        idle, moved = jnp.where(better, 0, idle + 1), theta + updates
        done = level | ~jnp.isfinite(moved).all() | (idle > _PATIENCE) | (count >= _STEPS)
        return moved, state, best, lowest, idle, count + 1, done

    first = start, optimizer.init(start), start, jnp.inf, 0, 0, False
    return jnp.where(free, jax.lax.while_loop(lambda carry: ~carry[-1], step, first)[2], start)
