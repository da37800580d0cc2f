"""`fit`: one model, one sample."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxlife._errors import InputError
from jaxlife._runtime import Array, is_traced
from jaxlife.distributions.expressions import get_model
from jaxlife.distributions.model import Model
from jaxlife.estimation.climbing import climb_on, replaced, select
from jaxlife.estimation.data import Lifetimes, as_lifetimes
from jaxlife.estimation.endings import Ending
from jaxlife.estimation.explanation import explain
from jaxlife.estimation.identifiability import redundancy_in
from jaxlife.estimation.newton import Stop
from jaxlife.estimation.problem import Problem, coordinates, natural, rescaled
from jaxlife.estimation.rows import Rows
from jaxlife.estimation.search import Findings, local_maxima
from jaxlife.estimation.solution import Solution, solution_at, unsolved
from jaxlife.estimation.solving import findings
from jaxlife.inference.fitted import Fit


def fit(
    model: Model | str,
    data: Any,
    start: Mapping[str, float] | None = None,
    *,
    optimizer: Any = None,
) -> Fit:
    """Fit a model by maximum likelihood.

    Args:
        model: A model, its name or an expression.
        data: `Lifetimes`, or a sequence of complete times.
        start: Climb from these values to the nearest maximum. By default, search for the best.
        optimizer: An optax optimiser, to use in place of Newton's method.
    """
    refuse_tracers(data, start)
    model, data = get_model(model), as_lifetimes(data)
    theta = start_coordinates(model, start, 1)
    problem, found = findings(model, Rows.of([data]).merged(), theta, optimizer)
    found = _to_rounding_error(problem, found)
    return described(problem, data, solution_at(problem, found), start is None, found)


def refuse_tracers(*arguments: Any) -> None:
    if any(not isinstance(a, list | tuple | dict) and is_traced(a) for a in arguments):
        raise InputError(
            "Fitting cannot run inside jit, grad or vmap. For many fits use fit_batch."
        )


def start_coordinates(model: Model, start: Mapping[str, Array] | None, count: int) -> Array:
    if start is None:
        return None
    values = model._checked(start, "Start")
    for name, value in zip(model.parameters, values, strict=True):
        if np.shape(value) not in ((), (count,)):
            wanted = "one number" if count == 1 else f"one number or {count}, one for each sample"
            raise InputError(f"Start {name} must be {wanted}; got shape {np.shape(value)}.")
    return coordinates(model, values, count)


def _to_rounding_error(problem: Problem, found: Findings) -> Findings:
    """A batch stops 1e-4 standard errors short. One fit can afford the last step."""
    if found.endings[found.best[0]] != Ending.REGULAR:
        return found
    free = redundancy_in(problem).free(problem.model)
    polished = climb_on(problem, select(found.ends, found.best), np.zeros(1, int), free, 20, 1e-16)
    if polished.stop[0] != Stop.CONVERGED:
        return found
    return found._replace(ends=replaced(found.ends, found.best, polished))


def described(
    problem: Problem,
    data: Lifetimes,
    solution: Solution,
    searched: bool,
    found: Findings | None = None,
) -> Fit:
    model, samples = problem.model, problem.samples
    if found is None:
        regular = np.flatnonzero(solution.ending <= Ending.REDUNDANT)
        theta, values = solution.theta[:, regular], solution.value[regular]
    else:
        ends = select(found.ends, local_maxima(found))
        theta, values = rescaled(model, ends.theta, samples.shift), ends.value + samples.constant
    maxima = [
        {"loglik": value, "params": dict(zip(model.parameters, point, strict=True))}
        for value, point in zip(values.tolist(), natural(model, theta).T.tolist(), strict=True)
    ]
    counted = len(model._order) - len(redundancy_in(problem).held)
    if solution.ending[0] == Ending.RIDGE:
        counted = min(counted, int(samples.cells[0]))
    message, limits, limiting_model = explain(problem, solution, searched, found)
    return Fit(model, data, message, dict(limits), limiting_model, maxima, counted, solution)


def failure(model: Model, data: Lifetimes | None, message: str) -> Fit:
    solution = unsolved(model, 1, Ending.BAD_SAMPLE)
    return Fit(model, data, message, {}, None, [], len(model._order), solution)
