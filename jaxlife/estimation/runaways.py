"""Which parameters run away, and what the model becomes, found by asking the likelihood."""

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife.distributions.combinators.mixture import Mixture
from jaxlife.distributions.combinators.simpler import Reduction, reductions, with_cure_for
from jaxlife.distributions.domains import LOG_RANGE
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.covariates.model import coefficients_of
from jaxlife.estimation.engine.climbing import climb
from jaxlife.estimation.engine.problem import Problem
from jaxlife.estimation.labels import component_law, mixtures_in
from jaxlife.estimation.objectives.likelihood import SURVIVAL
from jaxlife.estimation.verdicts import thresholds as t
from jaxlife.estimation.verdicts.identifiability import redundancy_in

STEPS_BACK = 60
# The logit of a share that no sample could detect.
VANISHED = 60.0


def names_of(spec: Spec, marked: Host) -> list[str]:
    return [name for name, slot in zip(spec.parameters, spec.order, strict=True) if marked[slot]]


def destinations(problem: Problem, theta: Host, marked: Host) -> dict[str, float]:
    spec, away = problem.spec, (theta - problem.plausible(np.zeros(1, int)))[:, 0]
    ends = (
        p.domain.value(np.copysign(np.inf, away[s]))
        for p, s in zip(spec.declared, spec.order, strict=True)
    )
    return {
        name: float(end)
        for name, end in zip(spec.parameters, ends, strict=True)
        if name in names_of(spec, marked)
    }


def far_out(problem: Problem, theta: Host) -> dict[str, float]:
    distance = np.abs(theta - problem.plausible(np.zeros(1, int)))[:, 0]
    return destinations(problem, theta, distance >= min(t.FAR, distance.max()))


def runaways(problem: Problem, theta: Host) -> dict[str, float]:
    """The parameters that the likelihood does not pin down, and yet cannot do without moving."""
    sample, free = np.zeros(1, int), redundancy_in(problem).free(problem.spec)
    plausible, here = problem.plausible(sample), problem.evaluate(theta, sample)
    moving, distance = np.flatnonzero(free), np.abs(theta - plausible)[:, 0]
    information = here.information[np.ix_(moving, moving, sample)][..., 0]
    if not np.isfinite(information).all():
        return far_out(problem, theta)
    curvatures, directions = np.linalg.eigh(information)
    variances = directions**2 @ (1 / np.maximum(np.abs(curvatures), t.LEAST_CURVATURE))
    loose = moving[(variances > t.LOOSE_VARIANCE) | (distance[moving] > LOG_RANGE / 50)]
    if not loose.size:
        return far_out(problem, theta)

    # Bring each back, alone or with all the others, and see whether the rest can make up for it.
    held = np.tile(np.arange(len(theta))[:, None] == loose, 2)
    starts = np.where(held | (np.arange(held.shape[1]) >= len(loose)), plausible, theta)
    with quiet():
        back = climb(problem, starts, np.zeros(held.shape[1], int), free & ~held, STEPS_BACK)
    needed = loose[back.value.reshape(2, -1).max(0) < here.value - t.SAME]
    needed = needed if needed.size else loose[[distance[loose].argmax()]]
    marked = np.isin(np.arange(len(theta)), needed)
    return destinations(problem, theta, _still_moving(problem, theta, marked, here.value))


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
        onward = climb(problem, start, sample, free & ~leader, STEPS_BACK)
    moved = np.abs(onward.theta - theta)[:, 0]
    has_gone_on = onward.value[0] > value[0] - t.SAME
    return marked & ~(doubtful & (moved < t.SETTLED) & has_gone_on)


def reduction_at(problem: Problem, theta: Host) -> Reduction | None:
    """A simpler model that does as well, without the cure fraction or one of the components."""
    if not (simpler := list(reductions(problem.spec.base))) or {
        part.term for part in problem.samples.parts
    } <= {SURVIVAL}:
        return None
    sample, free = np.zeros(len(simpler), int), redundancy_in(problem).free(problem.spec)
    held = np.arange(len(theta))[:, None] == [each.slot for each in simpler]
    # The simpler model has no such share in any row, so no coefficient may bring it back.
    effects = np.transpose([coefficients_of(problem.spec, each.slot) for each in simpler])
    starts = np.where(held, [VANISHED * (2 * each.end - 1) for each in simpler], theta * ~effects)
    held |= effects
    with quiet():
        value = problem.evaluate(theta, sample[:1]).value
        at_once = problem.evaluate(starts, sample).value
        reached = climb(problem, starts, sample, free & ~held, STEPS_BACK).value
        # The component that has already vanished is the one to name.
        merit = np.where(np.abs(reached - value) < t.CUT_OFF, -np.abs(at_once - value), -np.inf)
    best = int(np.nan_to_num(merit, nan=-np.inf).argmax())
    return simpler[best] if np.abs(reached - value)[best] < t.CUT_OFF else None


def as_cure(problem: Problem, theta: Host) -> str | None:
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


def limiting_model_of(spec: Spec, limits: dict[str, float]) -> str | None:
    going = {name + "-+"[end > 0] for name, end in limits.items()}
    # A scale has to follow whatever else runs away.
    following = {p.name + side for p in spec.declared if p.unit for side in "-+"}
    for needed, name in spec.base.about.limits:
        if set(needed.split()) <= going <= set(needed.split()) | following:
            return name
    return None
