"""Climbing with an optax optimiser. Its end point is held to the same test as any other."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxlife._errors import InputError
from jaxlife._runtime import Array, float64
from jaxlife.distributions.families import Family, from_solver
from jaxlife.distributions.tails import Number
from jaxlife.estimation.climbing import climb, replaced, select
from jaxlife.estimation.endings import Ending, classify
from jaxlife.estimation.problem import Problem
from jaxlife.estimation.samples import Samples
from jaxlife.estimation.search import Findings, judged, settled
from jaxlife.estimation.starts import first_starts
from jaxlife.estimation.terms import Term

_STEPS = 20_000
_PATIENCE = 300  # steps without a gain
_STARTS = 32
_LANES = 16


def climb_with(optimizer: Any, problem: Problem, start: Array, free: Array) -> Findings:
    if not isinstance(optimizer, optax.GradientTransformation):
        raise InputError(f"optimizer must be like optax.lbfgs(); got {optimizer!r}.")
    sample = np.arange(len(problem.samples))
    if start is None:
        starts = first_starts(problem, free)
        place = np.arange(len(starts.sample)) - np.searchsorted(starts.sample, starts.sample)
        starts = select(starts, np.flatnonzero(place < _STARTS))
        sample, start = starts.sample, settled(problem, starts)

    terms = tuple(tiles.term for tiles in problem.samples.tiles)
    program, reached = _program(optimizer, problem.model._family, terms), start.copy()
    for first in range(0, len(sample), _LANES):
        lanes = np.minimum(first + np.arange(_LANES), len(sample) - 1)
        with float64():
            rows = _padded(problem.samples, sample[lanes])
            reached[:, lanes] = program(start[:, lanes], free[:, 0], rows)

    # One evaluation judges the point. Where it is no maximum, Newton's method finds out why.
    ends = climb(problem, reached, sample, free, iterations=1, tolerance=1e-7)
    endings = classify(problem, ends, free)
    odd = np.flatnonzero(endings != Ending.REGULAR)
    onward = climb(problem, reached[:, odd], sample[odd], free)
    endings[odd] = classify(problem, onward, free)
    short = endings[odd] == Ending.REGULAR
    endings[odd[short]] = Ending.STOPPED_SHORT
    ends = replaced(ends, odd[~short], select(onward, np.flatnonzero(~short)))
    return judged(problem, ends, endings, free)


def _padded(samples: Samples, sample: Array) -> list[tuple[list[Array], Array]]:
    """For each kind of term, log times and weights as (rows, fits). Few lengths occur."""
    laid_out = []
    for tiles in samples.tiles:
        first, counts = tiles.offsets[sample], np.diff(tiles.offsets)
        place = np.arange(1 << int(counts.max() - 1).bit_length())[:, None]
        real = place < counts[sample]
        tile = np.minimum(first + place * real, len(tiles.weights) - 1)
        columns = (*(p[tile] for p in tiles.points), tiles.weights[tile] * real[..., None])
        *points, weights = (c.swapaxes(1, 2).reshape(-1, len(sample)) for c in columns)
        laid_out.append((points, weights))
    return laid_out


@functools.lru_cache(maxsize=16)
def _program(optimizer: Any, family: Family, terms: tuple[Term, ...]) -> Callable[..., Array]:
    one = functools.partial(_descend, optax.with_extra_args_support(optimizer), family, terms)
    return jax.jit(jax.vmap(one, (1, None, 1), 1))


def _descend(
    optimizer: Any, family: Family, terms: tuple[Term, ...], start: Array, free: Array, rows: Any
) -> Array:
    units = sum(jnp.abs(weights).sum() for _, weights in rows)

    def loss(theta: Array) -> Array:
        """Per unit, so that a learning rate suits any sample size."""
        parameters, total = from_solver(family, list(jnp.where(free, theta, start))), jnp.zeros(())
        for term, (points, weights) in zip(terms, rows, strict=True):
            logs = term(*(family.tails(Number.from_log(t), parameters) for t in points))
            total -= jnp.where(weights == 0, 0, weights * logs).sum()
        return jnp.where(jnp.isnan(total), jnp.inf, total / units)

    def step(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        theta, state, best, lowest, idle, count, _ = carry
        value, gradient = jax.value_and_grad(loss)(theta)
        updates, state = optimizer.update(
            gradient, state, theta, value=value, grad=gradient, value_fn=loss
        )
        level = jnp.linalg.norm(gradient) < 1e-8
        better = (value < lowest) | (level & (value < lowest + 1e-12))
        best, lowest = jnp.where(better, theta, best), jnp.where(better, value, lowest)
        idle, moved = jnp.where(better, 0, idle + 1), theta + updates
        done = level | ~jnp.isfinite(moved).all() | (idle > _PATIENCE) | (count >= _STEPS)
        return moved, state, best, lowest, idle, count + 1, done

    first = start, optimizer.init(start), start, jnp.inf, 0, 0, False
    return jnp.where(free, jax.lax.while_loop(lambda carry: ~carry[-1], step, first)[2], start)
