"""A verdict in plain words. Which parameters run away is found by asking the likelihood."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from jaxlife._runtime import Array, quiet
from jaxlife.distributions.model import Model
from jaxlife.estimation.climbing import climb
from jaxlife.estimation.endings import Ending
from jaxlife.estimation.identifiability import redundancy_in
from jaxlife.estimation.newton import LIMIT
from jaxlife.estimation.problem import Problem
from jaxlife.estimation.search import SAME, Findings
from jaxlife.estimation.solution import Solution

# A standard error above this on the log scale: the 95% interval spans a factor of 2,500.
_NEARLY_FLAT = 2.0
_FAR = 4.0

_FIXED_MESSAGES = {
    Ending.UNFINISHED: (
        "The climb reached neither a maximum nor a limit. Try a simpler model, or another start."
    ),
    Ending.BAD_START: (
        "The likelihood is zero or not a number at the start. Give a start nearer the data, or "
        "check the model's formula."
    ),
    Ending.OVERFLOW: (
        "There is a maximum, but a parameter is then too large or too small for a float. Rescale "
        "the times to lie near 1; if they do, use another model."
    ),
    Ending.STOPPED_SHORT: (
        "The optimizer stopped before the score was zero, short of a maximum. Change its "
        "settings, or leave it out to use Newton's method."
    ),
    Ending.BAD_SAMPLE: "The sample is not valid data.",
}
_SPIKE_PASSED_OVER = (
    "The likelihood is also unbounded along a spike at an observation{}, which is an artefact and "
    "was passed over."
)


class Explanation(NamedTuple):
    message: str
    limits: dict[str, float] = {}  # noqa: RUF012  (never changed)
    limiting_model: str | None = None


def listed(words: Iterable[str]) -> str:
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last


def explain(
    problem: Problem, solution: Solution, searched: bool, found: Findings | None = None
) -> Explanation:
    """For a problem of one sample. `found` is its search, if that was kept."""
    model, ending = problem.model, Ending(solution.ending[0])
    if ending in _FIXED_MESSAGES:
        return Explanation(_FIXED_MESSAGES[ending])
    theta = problem.standardised(solution.theta, np.zeros(1, int))
    sentences, limits, limiting_model = [], {}, None
    if solution.tangled.any():
        sentences.append(_trade_off(problem, solution))
    if ending == Ending.REGULAR:
        sentences.append("The score is zero and the information is positive definite.")
    if solution.attained[0]:
        sentences += _flatness(model, solution)
    elif ending == Ending.SPIKE:
        limits = _far_out(problem, theta)
        sentences.append(_unbounded(problem, limits))
    else:
        edge = ending == Ending.EDGE
        limits = _far_out(problem, theta) if edge else _runaways(problem, theta)
        limiting_model = None if edge else _limiting_model(model, limits)
        sentences.append(_boundary(problem, limits, limiting_model, edge))
    if found is not None:
        sentences += _passed_over(problem, found)
    elif solution.saw_spike[0] and ending != Ending.SPIKE:
        sentences.append(_SPIKE_PASSED_OVER.format(""))
    if not searched and not solution.attained[0]:
        sentences.append("This is where the given start led; leave it out to search for better.")
    if not model.has_scale:
        sentences.append("The model has no scale parameter: its fit depends on the unit of time.")
    return Explanation(" ".join(sentences), limits, limiting_model)


def _names(model: Model, marked: Array) -> list[str]:
    return [name for name, slot in zip(model.parameters, model._order, strict=True) if marked[slot]]


def _trade_off(problem: Problem, solution: Solution) -> str:
    model, redundancy = problem.model, redundancy_in(problem)
    names = _names(model, solution.tangled[:, 0])
    cause = (
        "These data are too coarse to tell"
        if solution.ending[0] == Ending.RIDGE
        else "No data can tell"
    )
    what = f"{listed(names)} apart: they trade off" if names[1:] else f"the value of {names[0]}"
    advice = "Use a model with fewer parameters, or fix some."
    if redundancy.held:
        held = [model._slots[slot].parameter for slot in redundancy.held]
        values = (
            p._from_solver(solution.theta[s, 0]) for p, s in zip(held, redundancy.held, strict=True)
        )
        fixed = ", ".join(f"{p.name}={value:.6g}" for p, value in zip(held, values, strict=True))
        counted = len(model._order) - len(held)
        advice = (
            f"The values shown are those with {fixed}; fix that, as in model.fix({fixed}), to "
            f"get the other standard errors. AIC counts {counted} of the parameters."
        )
    return (
        f"{cause} {what} with no change in the likelihood, so there is no standard error. {advice}"
    )


def _flatness(model: Model, solution: Solution) -> list[str]:
    # In the data's unit, alpha in alpha * x**beta is as uncertain as that unit makes it.
    errors = zip(model._declared, solution.solver_errors(model)[:, 0], strict=True)
    loose = [p.name for p, e in errors if e > _NEARLY_FLAT and p._positive and not p.unit_times]
    if not loose:
        return []
    return [
        f"The likelihood is nearly flat along {listed(loose)}, so the standard errors are a poor "
        "guide: use profile intervals, or a simpler model."
    ]


def _destinations(problem: Problem, theta: Array, marked: Array) -> dict[str, float]:
    model, away = problem.model, (theta - problem.plausible(np.zeros(1, int)))[:, 0]
    ends = (
        p._from_solver(np.copysign(np.inf, away[s]))
        for p, s in zip(model._declared, model._order, strict=True)
    )
    return {
        name: float(end)
        for name, end in zip(model.parameters, ends, strict=True)
        if name in _names(model, marked)
    }


def _far_out(problem: Problem, theta: Array) -> dict[str, float]:
    distance = np.abs(theta - problem.plausible(np.zeros(1, int)))[:, 0]
    return _destinations(problem, theta, distance >= min(_FAR, distance.max()))


def _runaways(problem: Problem, theta: Array) -> dict[str, float]:
    """The parameters that the likelihood does not pin down, and yet cannot do without moving."""
    sample, free = np.zeros(1, int), redundancy_in(problem).free(problem.model)
    plausible, here = problem.plausible(sample), problem.evaluate(theta, sample)
    moving, distance = np.flatnonzero(free), np.abs(theta - plausible)[:, 0]
    information = here.information[np.ix_(moving, moving, sample)][..., 0]
    if not np.isfinite(information).all():
        return _far_out(problem, theta)
    curvatures, directions = np.linalg.eigh(information)
    variances = directions**2 @ (1 / np.maximum(np.abs(curvatures), 1e-9))
    loose = moving[(variances > 1e3) | (distance[moving] > LIMIT / 50)]
    if not loose.size:
        return _far_out(problem, theta)

    # Bring each back, alone or with all the others, and see whether the rest can make up for it.
    held = np.tile(np.arange(len(theta))[:, None] == loose, 2)
    starts = np.where(held | (np.arange(held.shape[1]) >= len(loose)), plausible, theta)
    with quiet():
        back = climb(problem, starts, np.zeros(held.shape[1], int), free & ~held, 60)
    needed = loose[back.value.reshape(2, -1).max(0) < here.value - SAME]
    needed = needed if needed.size else loose[[distance[loose].argmax()]]
    return _destinations(problem, theta, np.isin(np.arange(len(theta)), needed))


def _limiting_model(model: Model, limits: dict[str, float]) -> str | None:
    going = {name + "-+"[end > 0] for name, end in limits.items()}
    # A scale has to follow whatever else runs away.
    following = {p.name + side for p in model._declared if p.unit for side in "-+"}
    for needed, name in model._about.limits:
        if set(needed.split()) <= going <= set(needed.split()) | following:
            return name
    return None


def _arrows(limits: dict[str, float]) -> str:
    return listed(f"{name} -> {end:g}" for name, end in limits.items())


def _unbounded(problem: Problem, limits: dict[str, float]) -> str:
    tied = np.ptp(problem.samples.extremes) < 1e-14
    advice = "All the times are equal." if tied else "Fix one of these, or use a simpler model."
    return (
        f"No regular maximum was found, and the likelihood grows without limit as {_arrows(limits)}"
        f": the density becomes a spike at an observed failure. {advice}"
    )


def _boundary(problem: Problem, limits: dict[str, float], name: str | None, edge: bool) -> str:
    kinds = {tiles.term.__name__ for tiles in problem.samples.tiles}
    where, advice = "", "Fix one of these, or use a simpler model."
    if kinds <= {"survival"}:
        advice = "No unit failed, so the data give only a lower bound on life."
    elif name is not None:
        where, advice = f", where the model becomes {name}", f"Fit {name} instead."
    elif edge:
        where = ", where the density has a jump or a corner at an observation"
    return (
        f"There is no maximum: the likelihood is highest as {_arrows(limits)}{where}. The values "
        f"shown are a point on the way, and have no standard errors. {advice}"
    )


def _passed_over(problem: Problem, found: Findings) -> list[str]:
    """What else the search saw that the reader would want to know."""
    ends, best, sentences = found.ends, found.best[0], []
    winner = Ending(found.endings[best])

    def highest(*endings: Ending) -> tuple[float, str] | None:
        among = np.flatnonzero(np.isin(found.endings, endings))
        if not among.size or winner in endings:
            return None
        index = among[ends.value[among].argmax()]
        where = _arrows(_far_out(problem, ends.theta[:, [index]]))
        return float(ends.value[index] + problem.samples.constant[0]), where

    reached = ends.value[best] + problem.samples.constant[0]
    if spike := highest(Ending.SPIKE):
        sentences.append(_SPIKE_PASSED_OVER.format(f" ({spike[1]})"))
    elif (
        (other := highest(Ending.EDGE, Ending.UNFINISHED, Ending.LIMIT))
        and winner == Ending.REGULAR
        and other[0] > reached + 1e-3
    ):
        sentences.append(
            f"The log-likelihood reaches {other[0]:.4f} towards a degenerate shape ({other[1]}), "
            "which is no regular maximum and was passed over."
        )
    if (lesser := highest(Ending.REGULAR)) and winner != Ending.RIDGE:
        sentences.append(f"A local maximum with log-likelihood {lesser[0]:.4f} is in `maxima`.")
    return sentences
