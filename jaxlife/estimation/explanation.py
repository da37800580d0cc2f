"""A verdict in plain words. Which parameters run away is found by asking the likelihood."""

import math
import re
from typing import NamedTuple

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife._core.errors import listed
from jaxlife.distributions.combinators.mixture import Mixture
from jaxlife.distributions.combinators.simpler import Reduction, reductions, with_cure_for
from jaxlife.distributions.domains import LOG_RANGE, POSITIVE
from jaxlife.distributions.formulas.roles import depends_on_unit
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.coordinates import fixed_support, free_mask, natural, rescaled
from jaxlife.estimation.covariates.model import RegressionSpec, at_origin
from jaxlife.estimation.engine.climbing import climb
from jaxlife.estimation.engine.problem import Problem
from jaxlife.estimation.labels import component_law, in_order, mixtures_in
from jaxlife.estimation.objectives.likelihood import DENSITY, LIKELIHOOD, SURVIVAL
from jaxlife.estimation.optima import Optima, as_reported
from jaxlife.estimation.search.edges import has_moving_ends
from jaxlife.estimation.search.selection import Candidates
from jaxlife.estimation.verdicts import thresholds as t
from jaxlife.estimation.verdicts.identifiability import redundancy_in
from jaxlife.estimation.verdicts.verdict import Verdict

_STEPS_BACK = 60
# The logit of a share that no sample could detect.
_VANISHED = 60.0

_FIXED_MESSAGES = {
    Verdict.UNFINISHED: (
        "The climb reached neither a maximum nor a limit. Try a simpler model, or another start."
    ),
    Verdict.BAD_START: (
        "The likelihood is zero or not a number at the start. Give a start nearer the data, or "
        "check the model's formula."
    ),
    Verdict.OVERFLOW: (
        "There is a maximum, but a parameter is then too large or too small for a float. Rescale "
        "the times to lie near 1; if they do, use another model."
    ),
    Verdict.STOPPED_SHORT: (
        "The optimizer stopped before the score was zero, short of a maximum. Change its "
        "settings, or leave it out to use Newton's method."
    ),
    Verdict.UNSOUND: (
        "The climb went where the formula loses its digits, so the likelihood there cannot be "
        "trusted. Try another start, or fix a parameter."
    ),
    Verdict.BAD_SAMPLE: "The sample is not valid data.",
}
_SPIKE_PASSED_OVER = (
    "The likelihood is also unbounded along a spike at an observation{}, which is an artefact and "
    "was passed over."
)


class Explanation(NamedTuple):
    message: str
    limits: dict[str, float] = {}  # noqa: RUF012  (never changed)
    limiting_model: str | None = None


# The sentences are those for the likelihood. Any other objective is reported as a minimum.
_OF_A_MINIMUM = {
    "The score is zero and the information is": "The gradient is zero and the Hessian is",
    "the score is": "the gradient is",
    "likelihood is highest": "objective is lowest",
    "likelihood grows": "objective falls",
    "The likelihood is zero": "The objective is infinite",
    "likelihood": "objective",
    "maximum": "minimum",
    "use profile intervals, or ": "use ",
    " AIC counts": " The data identify",
}


def explain(
    problem: Problem, optima: Optima, searched: bool, found: Candidates | None, remarks: list[str]
) -> Explanation:
    """For a problem of one sample. `found` is its search, if that was kept.

    `remarks` are the sentences of its cautions.
    """
    if problem.objective == LIKELIHOOD:
        return _explained(problem, optima, searched, found, remarks)
    words = _explained(problem, optima, searched, None, remarks)
    pattern = "|".join(map(re.escape, _OF_A_MINIMUM))
    return words._replace(message=re.sub(pattern, lambda m: _OF_A_MINIMUM[m[0]], words.message))


def _explained(
    problem: Problem, optima: Optima, searched: bool, found: Candidates | None, remarks: list[str]
) -> Explanation:
    spec, verdict = problem.spec, Verdict(optima.verdict[0])
    if verdict in _FIXED_MESSAGES:
        return Explanation(_FIXED_MESSAGES[verdict])
    theta = problem.standardised(optima.theta, np.zeros(1, int))
    sentences, limits, limiting_model = [], {}, None
    shown = as_reported(spec, optima)
    if optima.tangled.any() and verdict != Verdict.SEPARATED:
        sentences.append(_trade_off(problem, shown))
    if verdict == Verdict.REGULAR:
        sentences.append("The score is zero and the information is positive definite.")
    sentences += remarks
    if verdict == Verdict.SUPPORT_END:
        limits = _at_the_end(problem, theta)
        at = listed(f"{name} = {value:g}" for name, value in limits.items())
        sentences.append(
            f"The likelihood is highest at {at}, where an end of the support meets an observation. "
            "This is its maximum, but the score is not zero there, so there are no standard errors."
        )
    elif verdict == Verdict.SPIKE:
        limits = _degenerate(problem, theta)
        sentences.append(_unbounded(problem, limits))
    elif verdict in (Verdict.LIMIT, Verdict.SEPARATED) and (simpler := _reduction(problem, theta)):
        name, limiting_model = spec.slots[simpler.slot].name, simpler.model.name
        limits = {name: simpler.end}
        sentences.append(
            f"The likelihood is highest as {_arrows(limits)}, where the model becomes "
            f"{limiting_model}. The values shown reach the same likelihood. Fit "
            f"{limiting_model} instead, for standard errors."
        )
    elif verdict == Verdict.SEPARATED:
        limits = _destinations(problem, at_origin(spec, theta), shown.tangled[:, 0])
        sentences.append(
            f"There is no maximum: the likelihood is highest as {_arrows(limits)}. That happens "
            "when a level or a range of a covariate has no failures, or nothing else. The other "
            "estimates and their standard errors are their limits, and are sound. Profile "
            "intervals give a one-sided bound."
        )
    elif not optima.attained[0]:
        edge = verdict == Verdict.EDGE
        limits = _far_out(problem, theta) if edge else _runaways(problem, theta)
        limiting_model = None if edge else _limiting_model(spec, limits) or _as_cure(problem, theta)
        sentences.append(_boundary(problem, limits, limiting_model, edge))
    if found is not None:
        sentences += _passed_over(problem, found)
    elif optima.saw_spike[0] and verdict != Verdict.SPIKE:
        sentences.append(_SPIKE_PASSED_OVER.format(""))
    if not searched and not optima.attained[0]:
        sentences.append("This is where the given start led; leave it out to search for better.")
    if isinstance(spec, RegressionSpec):
        sentences += _on_the_origin(spec, shown)
    if depends_on_unit(spec.base) and not np.isfinite(fixed_support(spec).upper):
        sentences.append("The model has no scale parameter: its fit depends on the unit of time.")
    return Explanation(" ".join(sentences), limits, limiting_model)


def _on_the_origin(spec: RegressionSpec, shown: Optima) -> list[str]:
    if spec.formulas.has_link and not spec.absorbers:
        return [
            f"No parameter of {spec.model} acts as an intercept for this link, so the fit "
            "depends on where each covariate is 0 and on each factor's reference level."
        ]
    remote = [
        slot.name
        for index, slot in zip(spec.model.order, spec.model.declared, strict=True)
        if slot.domain.is_logarithmic and abs(shown.theta[index, 0]) > t.FLOAT_RANGE
    ]
    if shown.attained[0] and remote:
        return [
            f"Where every covariate is 0, {listed(remote)} is beyond the range of floats. The "
            "coefficients and predictions are not affected. To see it, count the covariates from "
            "a nearer origin."
        ]
    return []


def _leaves_support(problem: Problem, theta: Host) -> Host:
    """For each slot, whether a nudge of it takes an observation out of the support."""
    nudges = t.TOUCHING * problem.samples.spread[0] * np.eye(len(theta)) * free_mask(problem.spec)
    with quiet():
        found = problem.evaluate(
            theta + np.hstack([nudges, -nudges]), np.zeros(2 * len(theta), int)
        )
    return (found.value == -np.inf).reshape(2, -1).any(0)


def _degenerate(problem: Problem, theta: Host) -> dict[str, float]:
    touches = problem.spec.family.has_edges and _leaves_support(problem, theta).any()
    return _at_the_end(problem, theta) if touches else _far_out(problem, theta)


def _at_the_end(problem: Problem, theta: Host) -> dict[str, float]:
    spec, names = problem.spec, _names(problem.spec, _leaves_support(problem, theta))
    values = natural(spec, at_origin(spec, rescaled(spec, theta, problem.samples.shift)))[
        :, 0
    ].tolist()
    # The barrier leaves the last few digits unknown.
    pairs = zip(spec.parameters, values, strict=True)
    return {name: float(f"{value:.8g}") for name, value in pairs if name in names or not names}


def _names(spec: Spec, marked: Host) -> list[str]:
    return [name for name, slot in zip(spec.parameters, spec.order, strict=True) if marked[slot]]


def _trade_off(problem: Problem, optima: Optima) -> str:
    spec, redundancy = problem.spec, redundancy_in(problem)
    names = _names(spec, optima.tangled[:, 0])
    cause = (
        "These data are too coarse to tell"
        if optima.verdict[0] == Verdict.RIDGE
        else "No data can tell"
    )
    alone = f"the value of {names[0]}: it can vary"
    what = f"{listed(names)} apart: they trade off" if names[1:] else alone
    advice = "Use a model with fewer parameters, or fix some."
    if terms := [spec.slots[s].name for s in redundancy.held if spec.slots[s].is_coefficient]:
        advice = f"The values shown are those without {listed(terms)}, which AIC does not count."
    elif redundancy.held:
        held = [spec.slots[slot] for slot in redundancy.held]
        values = (
            p.domain.value(optima.theta[s, 0]) for p, s in zip(held, redundancy.held, strict=True)
        )
        fixed = ", ".join(f"{p.name}={value:.6g}" for p, value in zip(held, values, strict=True))
        counted = len(spec.order) - len(held)
        advice = (
            f"The values shown are those with {fixed}; fix that, as in model.fix({fixed}), to "
            f"get the other standard errors. AIC counts {counted} of the parameters."
        )
    return (
        f"{cause} {what} with no change in the likelihood, so there is no standard error. {advice}"
    )


def _destinations(problem: Problem, theta: Host, marked: Host) -> dict[str, float]:
    spec, away = problem.spec, (theta - problem.plausible(np.zeros(1, int)))[:, 0]
    ends = (
        p.domain.value(np.copysign(np.inf, away[s]))
        for p, s in zip(spec.declared, spec.order, strict=True)
    )
    return {
        name: float(end)
        for name, end in zip(spec.parameters, ends, strict=True)
        if name in _names(spec, marked)
    }


def _far_out(problem: Problem, theta: Host) -> dict[str, float]:
    distance = np.abs(theta - problem.plausible(np.zeros(1, int)))[:, 0]
    return _destinations(problem, theta, distance >= min(t.FAR, distance.max()))


def _runaways(problem: Problem, theta: Host) -> dict[str, float]:
    """The parameters that the likelihood does not pin down, and yet cannot do without moving."""
    sample, free = np.zeros(1, int), redundancy_in(problem).free(problem.spec)
    plausible, here = problem.plausible(sample), problem.evaluate(theta, sample)
    moving, distance = np.flatnonzero(free), np.abs(theta - plausible)[:, 0]
    information = here.information[np.ix_(moving, moving, sample)][..., 0]
    if not np.isfinite(information).all():
        return _far_out(problem, theta)
    curvatures, directions = np.linalg.eigh(information)
    variances = directions**2 @ (1 / np.maximum(np.abs(curvatures), t.LEAST_CURVATURE))
    loose = moving[(variances > t.LOOSE_VARIANCE) | (distance[moving] > LOG_RANGE / 50)]
    if not loose.size:
        return _far_out(problem, theta)

    # Bring each back, alone or with all the others, and see whether the rest can make up for it.
    held = np.tile(np.arange(len(theta))[:, None] == loose, 2)
    starts = np.where(held | (np.arange(held.shape[1]) >= len(loose)), plausible, theta)
    with quiet():
        back = climb(problem, starts, np.zeros(held.shape[1], int), free & ~held, _STEPS_BACK)
    needed = loose[back.value.reshape(2, -1).max(0) < here.value - t.SAME]
    needed = needed if needed.size else loose[[distance[loose].argmax()]]
    marked = np.isin(np.arange(len(theta)), needed)
    return _destinations(problem, theta, _still_moving(problem, theta, marked, here.value))


def _still_moving(problem: Problem, theta: Host, marked: Host, value: Host) -> Host:
    """Those of the marked slots that do not settle as the farthest goes on.

    One that tends to a finite value looks loose too, since it shifts a little along the way.
    """
    sample, free = np.zeros(1, int), redundancy_in(problem).free(problem.spec)
    away = theta - problem.plausible(sample)
    leader = np.arange(len(theta))[:, None] == np.where(marked, np.abs(away[:, 0]), -1).argmax()
    if not (doubtful := marked & (~leader & (np.abs(away) < t.FAR))[:, 0]).any():
        return marked
    start = np.where(leader, theta + (t.FURTHER - 1) * away, theta)
    with quiet():
        onward = climb(problem, start, sample, free & ~leader, _STEPS_BACK)
    moved = np.abs(onward.theta - theta)[:, 0]
    has_gone_on = onward.value[0] > value[0] - t.SAME
    return marked & ~(doubtful & (moved < t.SETTLED) & has_gone_on)


def _reduction(problem: Problem, theta: Host) -> Reduction | None:
    """A simpler model that does as well, without the cure fraction or one of the components."""
    if not (simpler := list(reductions(problem.spec.base))) or set(problem.samples.terms) <= {
        SURVIVAL
    }:
        return None
    sample, free = np.zeros(len(simpler), int), redundancy_in(problem).free(problem.spec)
    held = np.arange(len(theta))[:, None] == [each.slot for each in simpler]
    starts = np.where(held, [_VANISHED * (2 * each.end - 1) for each in simpler], theta)
    with quiet():
        value = problem.evaluate(theta, sample[:1]).value
        at_once = problem.evaluate(starts, sample).value
        reached = climb(problem, starts, sample, free & ~held, _STEPS_BACK).value
        # The component that has already vanished is the one to name.
        merit = np.where(np.abs(reached - value) < t.CUT_OFF, -np.abs(at_once - value), -np.inf)
    best = int(np.nan_to_num(merit, nan=-np.inf).argmax())
    return simpler[best] if np.abs(reached - value)[best] < t.CUT_OFF else None


def _as_cure(problem: Problem, theta: Host) -> str | None:
    """The limit of a mixture in which one component has moved beyond all the data."""
    spec = problem.spec
    if not isinstance(spec.family, Mixture) or not spec.parts:
        return None
    mixed, last = mixtures_in(spec)[-1], problem.samples.extremes[1]
    with quiet():
        logs = [
            component_law(mixed, i, theta).at(last, "logcdf")[0] for i in range(len(spec.parts))
        ]
    is_idle = np.exp(logs)[:, 0] * problem.samples.weight < t.CUT_OFF
    return with_cure_for(spec, int(is_idle.argmax())).name if is_idle.sum() == 1 else None


def _limiting_model(spec: Spec, limits: dict[str, float]) -> str | None:
    going = {name + "-+"[end > 0] for name, end in limits.items()}
    # A scale has to follow whatever else runs away.
    following = {p.name + side for p in spec.declared if p.unit for side in "-+"}
    for needed, name in spec.base.about.limits:
        if set(needed.split()) <= going <= set(needed.split()) | following:
            return name
    return None


def _arrows(limits: dict[str, float]) -> str:
    return listed(f"{name} -> {end:g}" for name, end in limits.items())


def _unbounded(problem: Problem, limits: dict[str, float]) -> str:
    tied = np.ptp(problem.samples.extremes) < t.TIED
    advice = "All the times are equal." if tied else "Fix one of these, or use a simpler model."
    is_plain = problem.objective == LIKELIHOOD and problem.spec.base is problem.spec
    takes_spacings = is_plain and all(
        each.observed and each.term in (DENSITY, SURVIVAL) for each in problem.samples.tiles
    )
    if not tied and takes_spacings and has_moving_ends(problem):
        advice = 'Try method="mps", the product of spacings, which a threshold leaves bounded.'
    return (
        f"No regular maximum was found, and the likelihood grows without limit as {_arrows(limits)}"
        f": the density becomes a spike at an observed failure. {advice}"
    )


def _boundary(problem: Problem, limits: dict[str, float], name: str | None, edge: bool) -> str:
    where, advice = "", "Fix one of these, or use a simpler model."
    domains = {slot.name: slot.domain for slot in problem.spec.declared}
    if not edge and all(math.isfinite(end) and domains[k] != POSITIVE for k, end in limits.items()):
        at = listed(f"{key} = {end:g}" for key, end in limits.items())
        return (
            f"The likelihood is highest at the bound {at}. The score is not zero there, so "
            "there are no standard errors: use profile intervals, or fix it at that bound."
        )
    if set(problem.samples.terms) <= {SURVIVAL}:
        advice = "No unit failed, so the data give only a lower bound on life."
    elif name is not None:
        where, advice = f", where the model becomes {name}", f"Fit {name} instead."
    elif edge:
        where = ", where the density has a jump or a corner at an observation"
    return (
        f"There is no maximum: the likelihood is highest as {_arrows(limits)}{where}. The values "
        f"shown are a point on the way, and have no standard errors. {advice}"
    )


def _passed_over(problem: Problem, found: Candidates) -> list[str]:
    """What else the search saw that the reader would want to know."""
    climbs, best, sentences = found.climbs, found.best[0], []
    winner = Verdict(found.verdicts[best])

    def highest(*verdicts: Verdict) -> tuple[float, str] | None:
        among = np.flatnonzero(np.isin(found.verdicts, verdicts))
        if not among.size or winner in verdicts:
            return None
        index = among[climbs.value[among].argmax()]
        where = _arrows(
            _degenerate(problem, in_order(problem.spec, climbs.theta[:, [index]]).theta)
        )
        return float(problem.samples.reported(climbs.value[index])), where

    reached = problem.samples.reported(climbs.value[best])
    if spike := highest(Verdict.SPIKE):
        sentences.append(_SPIKE_PASSED_OVER.format(f" ({spike[1]})"))
    elif (
        (other := highest(Verdict.EDGE, Verdict.UNFINISHED, Verdict.LIMIT))
        and winner == Verdict.REGULAR
        and other[0] > reached + t.WORTH_MENTION
    ):
        sentences.append(
            f"The log-likelihood reaches {other[0]:.4f} towards a degenerate shape ({other[1]}), "
            "which is no regular maximum and was passed over."
        )
    if winner == Verdict.SPIKE and (limit := highest(Verdict.LIMIT)):
        sentences.append(f"Away from the spike, it reaches {limit[0]:.4f} as {limit[1]}.")
    if (lesser := highest(Verdict.REGULAR)) and winner != Verdict.RIDGE:
        sentences.append(f"A local maximum with log-likelihood {lesser[0]:.4f} is in `maxima`.")
    return sentences
