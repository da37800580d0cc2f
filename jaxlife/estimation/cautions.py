"""What a reader should know of a maximum whose status alone would pass for sound."""

import itertools
from typing import Any, TypeAlias

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife._core.errors import listed, warn
from jaxlife.distributions.formulas.probing import cut_ends, fault_at
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.engine.problem import Problem
from jaxlife.estimation.optima import Optima
from jaxlife.estimation.verdicts import thresholds as t
from jaxlife.estimation.verdicts.fragility import is_fragile
from jaxlife.estimation.verdicts.regularity import is_nonregular, least_power
from jaxlife.estimation.verdicts.verdict import Verdict

Cautions: TypeAlias = tuple[str, ...]


def cautions_of(problem: Problem, optima: Optima) -> list[Cautions]:
    """For each of the problem's samples, whose rows are in order."""
    sample = np.flatnonzero(np.isin(optima.verdict, (Verdict.REGULAR, Verdict.REDUNDANT)))
    fragile = np.zeros(len(optima.verdict), bool)
    fragile[sample] = is_fragile(
        problem, problem.standardised(optima.theta[:, sample], sample), sample
    )
    flags = {
        "fragile": fragile,
        "nearly_flat": _loose(problem.spec, optima).any(0),
        "nonregular": is_nonregular(_powers(problem, optima)),
        "no_variance": (optima.verdict == Verdict.REGULAR)
        & np.isnan(optima.covariance).any((0, 1)),
        "excludes_data": _excludes_data(problem, optima),
        "improper": _are_improper(problem.spec, optima),
    }
    return [tuple(itertools.compress(flags, row)) for row in zip(*flags.values(), strict=True)]


def _are_improper(spec: Spec, optima: Optima) -> Host:
    found, base = optima.attained & spec.family.is_users_own, spec.base
    for index, values in zip(
        np.flatnonzero(found), optima.estimates(base).T[found].tolist(), strict=True
    ):
        found[index] = fault_at(base.family, base.with_fixed(values)) is not None
    return found


def _powers(problem: Problem, optima: Optima) -> Host:
    """Only exact failures can crowd against an end. Every method but the likelihood needs some."""
    powers = np.full(len(optima.verdict), np.inf)
    judged = np.isin(optima.verdict, (Verdict.REGULAR, Verdict.REDUNDANT))
    judged &= (problem.samples.exact_weight > 0) | (problem.objective.method != "mle")
    powers[judged] = least_power(problem.spec, optima.theta[:, judged])
    return powers


def _excludes_data(problem: Problem, optima: Optima) -> Host:
    return optima.attained & (optima.loglik == -np.inf) & problem.spec.family.has_edges


def _loose(spec: Spec, optima: Optima) -> Host:
    # In the data's unit, alpha in alpha * x**beta is as uncertain as that unit makes it.
    judged = [slot.domain.is_logarithmic and slot.partner is None for slot in spec.declared]
    return (optima.solver_errors(spec) > t.NEARLY_FLAT) & np.array(judged, bool)[:, None]


def remarks_on(problem: Problem, optima: Optima, maxima: list[dict[str, Any]]) -> dict[str, str]:
    """A sentence for each caution on one fit. `maxima` are its regular maxima, best first."""
    spec, remarks = problem.spec, {}
    if optima.verdict[0] in (Verdict.REGULAR, Verdict.REDUNDANT) and maxima[0]["fragile"]:
        remarks["fragile"] = _on_fragility(maxima)
    if loose := list(itertools.compress(spec.parameters, _loose(spec, optima)[:, 0])):
        remarks["nearly_flat"] = (
            f"The likelihood is nearly flat along {listed(loose)}, so the standard errors are a "
            "poor guide: use profile intervals, or a simpler model."
        )
    if is_nonregular(power := _powers(problem, optima))[0]:
        remarks["nonregular"] = (
            "An end of the support moves with the parameters, and the probability beside it grows "
            f"like the distance to the power {power[0]:.3g}. Up to a power of 2 the usual "
            "large-sample theory can fail, so standard errors and intervals are only a rough guide."
        )
    if optima.verdict[0] == Verdict.REGULAR and np.isnan(optima.covariance).any():
        remarks["no_variance"] = (
            "At these values the estimator has no usable large-sample variance, because a tail is "
            "too heavy or an end of the support too sharp. So there are no standard errors. Use "
            "bootstrap intervals, or another estimator."
        )
    if _excludes_data(problem, optima)[0]:
        remarks["excludes_data"] = (
            "Some of the observed times lie outside the fitted support, where no unit can fail. "
            'The methods "mps" and "ad" keep them all inside.'
        )
    # Near a limit, a distribution can be too narrow or too wide for the check to see.
    if spec.family.is_users_own and optima.attained[0]:
        values = spec.base.with_fixed(optima.estimates(spec.base)[:, 0].tolist())
        if fault := fault_at(spec.base.family, values):
            remarks["improper"] = f"At these values the model is not a distribution: its {fault}."
            warn(f"{remarks['improper']} Do not compare this likelihood with another model's.")
        elif ends := cut_ends(spec.base.family, values):
            warn(
                f"At these values the formula ends its own support, near x = "
                f"{listed(f'{end:.2g}' for end in ends)}, and it was fitted so. If that is not "
                "meant, check the formula. If it is, you can say so in a clause such as x < b."
            )
    return remarks


def _on_fragility(maxima: list[dict[str, Any]]) -> str:
    finding = (
        f"This maximum is fragile: part of the model rests on {t.FEW} observations or fewer, and "
        "describes them and not the population."
    )
    if (sound := next((maximum for maximum in maxima if not maximum["fragile"]), None)) is None:
        return f"{finding} No sounder one was found: use a simpler model."
    point = ", ".join(f"{name}={value:.6g}" for name, value in sound["params"].items())
    return (
        f"{finding} The best that is not has log-likelihood {sound['loglik']:.4f}, at {point}; "
        "give that as the start to get it."
    )
