"""A verdict in plain words."""

import math
import re
from typing import NamedTuple

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife._core.errors import listed
from jaxlife.distributions.domains import POSITIVE
from jaxlife.distributions.formulas.roles import depends_on_unit
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.coordinates import fixed_support, free_mask, natural, rescaled
from jaxlife.estimation.covariates.model import formulas_of
from jaxlife.estimation.engine.problem import Problem
from jaxlife.estimation.labels import in_order
from jaxlife.estimation.objectives.likelihood import DENSITY, LIKELIHOOD, SURVIVAL
from jaxlife.estimation.optima import Optima, as_reported
from jaxlife.estimation.runaways import (
    as_cure,
    destinations,
    far_out,
    limiting_model_of,
    names_of,
    reduction_at,
    runaways,
)
from jaxlife.estimation.search.edges import has_moving_ends
from jaxlife.estimation.search.selection import Candidates, ranked
from jaxlife.estimation.verdicts import thresholds as t
from jaxlife.estimation.verdicts.confirmation import without_unsound
from jaxlife.estimation.verdicts.identifiability import redundancy_in
from jaxlife.estimation.verdicts.verdict import Verdict

# Of each kind of climb that was passed over, so many are tried for a value that can be quoted.
_MOST_CONFIRMED = 8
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
        return Explanation(_FIXED_MESSAGES[verdict] + _likely_cause(problem, verdict))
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
    elif verdict in (Verdict.LIMIT, Verdict.SEPARATED) and (
        simpler := reduction_at(problem, theta)
    ):
        name, limiting_model = spec.slots[simpler.slot].name, simpler.model.name
        limits = {name: simpler.end}
        sentences.append(
            f"The likelihood is highest as {_arrows(limits)}, where the model becomes "
            f"{limiting_model}. The values shown reach the same likelihood. Fit "
            f"{limiting_model} instead, for standard errors."
        )
    elif verdict == Verdict.SEPARATED:
        limits = destinations(problem, spec.at_origin(theta), shown.tangled[:, 0])
        sentences.append(
            f"There is no maximum: the likelihood is highest as {_arrows(limits)}. That happens "
            "when a level or a range of a covariate has no failures, or nothing else. The other "
            "estimates and their standard errors are their limits, and are sound. Profile "
            "intervals give a one-sided bound."
        )
    elif not optima.attained[0]:
        edge = verdict == Verdict.EDGE
        limits = far_out(problem, theta) if edge else runaways(problem, theta)
        limiting_model = (
            None if edge else limiting_model_of(spec, limits) or as_cure(problem, theta)
        )
        sentences.append(_boundary(problem, limits, limiting_model, edge))
    if found is not None:
        sentences += _passed_over(problem, found)
    elif optima.saw_spike[0] and verdict != Verdict.SPIKE:
        sentences.append(_SPIKE_PASSED_OVER.format(""))
    if not searched and not optima.attained[0]:
        sentences.append("This is where the given start led; leave it out to search for better.")
    sentences += _on_the_origin(spec, shown)
    if depends_on_unit(spec.base) and not np.isfinite(fixed_support(spec).upper):
        sentences.append("The model has no scale parameter: its fit depends on the unit of time.")
    return Explanation(" ".join(sentences), limits, limiting_model)


def _likely_cause(problem: Problem, verdict: Verdict) -> str:
    """A further sentence on a climb that failed."""
    if verdict == Verdict.UNFINISHED and problem.samples.spread[0] < t.RESOLVED_SPREAD:
        return (
            f" The times differ by only about {problem.samples.spread[0]:.0e} of their size, which "
            "can put a maximum beyond the precision of floats. A lognormal or a Weibull can be "
            "fitted to such times, or you can count them from a later origin."
        )
    if verdict in (Verdict.UNFINISHED, Verdict.BAD_START) and problem.spec.family.is_integrated:
        return (
            " The likelihood has no value where the density or hazard is negative, or cannot be "
            "integrated to 7 digits. Give the cdf or the cumulative hazard if you have it."
        )
    return ""


def _on_the_origin(spec: Spec, shown: Optima) -> list[str]:
    if (formulas := formulas_of(spec)).has_link and not formulas.absorbers:
        return [
            f"No parameter of {spec.base} acts as an intercept for this link, so the fit "
            "depends on where each covariate is 0 and on each factor's reference level."
        ]
    remote = [
        slot.name
        for index, slot in zip(spec.base.order, spec.base.declared, strict=True)
        if slot.domain.is_logarithmic and abs(shown.theta[index, 0]) > t.FLOAT_RANGE
    ]
    if spec.predictors and shown.attained[0] and remote:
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
    return _at_the_end(problem, theta) if touches else far_out(problem, theta)


def _at_the_end(problem: Problem, theta: Host) -> dict[str, float]:
    spec, names = problem.spec, names_of(problem.spec, _leaves_support(problem, theta))
    values = natural(spec, spec.at_origin(rescaled(spec, theta, problem.samples.shift)))[
        :, 0
    ].tolist()
    # The barrier leaves the last few digits unknown.
    pairs = zip(spec.parameters, values, strict=True)
    return {name: float(f"{value:.8g}") for name, value in pairs if name in names or not names}


def _trade_off(problem: Problem, optima: Optima) -> str:
    spec, redundancy = problem.spec, redundancy_in(problem)
    names = names_of(spec, optima.tangled[:, 0])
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


def _arrows(limits: dict[str, float]) -> str:
    return listed(f"{name} -> {end:g}" for name, end in limits.items())


def _unbounded(problem: Problem, limits: dict[str, float]) -> str:
    tied = np.ptp(problem.samples.extremes) < t.TIED
    advice = "All the times are equal." if tied else "Fix one of these, or use a simpler model."
    is_plain = problem.objective == LIKELIHOOD and not problem.spec.predictors
    takes_spacings = is_plain and all(
        each.observed and each.term in (DENSITY, SURVIVAL) for each in problem.samples.parts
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
    if all(part.term == SURVIVAL for part in problem.samples.parts):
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
        # Far out, the highest values may be rounding error.
        among = ranked(climbs.sample, climbs.value, among, _MOST_CONFIRMED)
        if Verdict.SPIKE not in verdicts:
            among = among[~np.isin(among, without_unsound(problem, climbs, among)[1])]
        if not among.size:
            return None
        index = among[0]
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
