"""Profile likelihoods of parameters: their curves and their intervals."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife._core.errors import InputError
from jaxlife._core.results import Result, plain
from jaxlife._core.tables import Table, decimals, figure
from jaxlife.estimation.verdicts.identifiability import redundancy_in
from jaxlife.inference.analysis import Analysis
from jaxlife.inference.limits.intervals import ZERO_FAILURE, Confidence, Intervals, percent
from jaxlife.inference.limits.profiler import Profiler

_POINTS = 41
_MAXIMA_NAMED = 3
_ROUNDING = 1e-12


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Profile(Result):
    """The result of `Fit.profile`: the profile log-likelihood of one parameter.

    Attributes:
        parameter: Its name.
        values: Where the profile was evaluated.
        loglik: The highest log-likelihood with the parameter held at each of `values`.
        estimate, maximum: The fit's estimate of the parameter, and its log-likelihood.
        level, lower, upper: The likelihood-ratio interval.
        notes: What a reader should know, such as that the interval does not close.
    """

    parameter: str
    values: Host
    loglik: Host
    estimate: float
    maximum: float
    level: float
    lower: float
    upper: float
    notes: list[str]

    @property
    def deviance(self) -> Host:
        """Twice the fall of the log-likelihood from its maximum, at each of `values`."""
        return 2 * (self.maximum - self.loglik)

    def to_dict(self) -> dict[str, Any]:
        return dict(plain(vars(self) | {"deviance": self.deviance}))

    def _records(self) -> list[dict[str, Any]]:
        rows = zip(*plain([self.values, self.loglik, self.deviance]), strict=True)
        return [dict(zip(("value", "loglik", "deviance"), row, strict=True)) for row in rows]

    def _tables(self) -> list[Table]:
        rows = [
            [figure(r["value"], 5), decimals(r["loglik"], 4), decimals(r["deviance"], 4)]
            for r in self._records()
        ]
        limits = f"{figure(self.lower, 5)} to {figure(self.upper, 5)}"
        title = f"Profile of {self.parameter}: {percent(self.level)} interval {limits}"
        return [Table(title, [self.parameter, "log L", "deviance"], rows, self.notes)]


def has_no_failure(fit: Analysis) -> bool:
    if (data := fit.data) is None:
        return False
    return not ((data.event | (data.truncated_above < np.inf)) & (data.weight > 0)).any()


def gives_a_bound(fit: Analysis, confidence: Confidence) -> bool:
    """Whether a one-sided limit is wanted where only the zero-failure bound can give one."""
    return confidence.side != "both" and has_no_failure(fit) and len(fit.spec.order) == 1


class Cut(NamedTuple):
    """How far the likelihood may fall."""

    root: float  # of the deviance
    method: str
    notes: list[str]

    @staticmethod
    def of(fit: Analysis, confidence: Confidence) -> "Cut":
        advice = 'Use the default limits, or method="bootstrap".'
        fit.require_likelihood("A profile likelihood", advice)
        fit.refuse_robust("A profile likelihood", advice)
        if not has_no_failure(fit):
            return Cut(confidence.z, "profile", [])
        # The likelihood is then the chance of no failure, so an exact bound is one of its contours.
        note = (
            "No unit failed, so this is the exact zero-failure bound, not the chi-squared one: at "
            f"the limit, all units would survive this test with probability {confidence.risk:g}."
        )
        return Cut(math.sqrt(-2 * math.log(confidence.risk)), ZERO_FAILURE, [note])


class Region:
    """The parameters whose likelihood is within the cut, as far as their profiles show them."""

    def __init__(
        self, fit: Analysis, confidence: Confidence, slots: Sequence[int] | None = None
    ) -> None:
        self.confidence, self.cut, self.profiler = (
            confidence,
            Cut.of(fit, confidence),
            Profiler(fit),
        )
        self.slots = fit.spec.order if slots is None else slots
        self.limits, self.points = self.profiler.limits(self.cut.root, self.slots)

    def intervals(self) -> Intervals:
        fit, (level, side) = self.profiler.fit, dataclasses.astuple(self.confidence)
        declared = [fit.spec.slots[slot] for slot in self.slots]
        estimates = {slot.name: fit.params[slot.name] for slot in declared}
        notes = self.profiler.notes(dict(zip(estimates, self.limits, strict=True)), side)
        ends = np.reshape([slot.domain.ends for slot in declared], (-1, 2)).T
        low, high = self.confidence.kept(self.limits[:, 0], self.limits[:, 1], *ends)
        notes += [
            f"The likelihood also allows {name} = {value:.6g}, at another maximum. The interval "
            "covers only the part of the region that joins the estimate."
            for other in fit.maxima[:_MAXIMA_NAMED]
            if other["loglik"] > fit.loglik - self.cut.root**2 / 2
            for name, least, most in zip(estimates, low, high, strict=True)
            if (value := other["params"][name]) < least or value > most
        ]
        return Intervals.of(
            estimates, low, high, level, self.cut.method, self.cut.notes + notes, side=side
        )


def _moves_with_the_origin(fit: Analysis, slot: int) -> bool:
    """Any other is profiled at the centre of the covariates, where no parameter overflows."""
    with quiet():
        slopes = fit.spec.origin_jacobian(fit.optima.theta)[slot, :, 0]
    return not np.allclose(slopes, np.arange(len(slopes)) == slot, 0, _ROUNDING)


def profile_intervals(fit: Analysis, confidence: Confidence) -> Intervals:
    """A regression's own parameters are those at the origin, and are held there."""
    if not fit.spec.predictors:
        return Region(fit, confidence).intervals()
    moving = [slot for slot in fit.spec.order if _moves_with_the_origin(fit, slot)]
    found = Region(fit, confidence, [s for s in fit.spec.order if s not in moving]).intervals()
    own = Region(fit.uncentred(), confidence, moving).intervals()
    limits = {name: {**own, **found}[name] for name in fit.params}
    notes = list(dict.fromkeys(own.notes + found.notes))
    return Intervals(limits, fit.params, found.level, found.method, notes, side=found.side)


def profile_curve(
    fit: Analysis, name: str, values: Sequence[float] | None, level: float
) -> Profile:
    fit.spec.check_names([name])
    slot = fit.spec.order[fit.spec.parameters.index(name)]
    fit = fit.uncentred() if _moves_with_the_origin(fit, slot) else fit
    (limit, _, notes), profiler = Cut.of(fit, Confidence.checked(level, "both")), Profiler(fit)
    if slot in redundancy_in(profiler.problem).involved:
        raise InputError(f"The profile of {name} is level. {fit.message}")
    parameter, sides, centre = (
        fit.spec.slots[slot],
        np.array([-1.0, 1.0]),
        profiler.top[slot, 0],
    )
    with quiet():
        reach, path = profiler.crossings(np.full(2, slot), sides, limit)
        lower, upper = profiler.natural(np.full(2, slot), centre + sides * reach).tolist()
        if values is None:
            extent = np.where(np.isfinite(reach), 1.25 * reach, 6.0)
            half = np.linspace(0, 1, _POINTS // 2 + 1)
            grid = centre + np.concatenate([-extent[0] * half[:0:-1], extent[1] * half])
        else:
            given = np.ravel(parameter.checked(values, "Profile value of"))
            if not given.size:
                raise InputError("values is empty.")
            grid = parameter.domain.rescaled(
                parameter.domain.coordinate(given), -parameter.unit * profiler.problem.samples.shift
            )
        trail = np.hstack(path)
        trail = trail[:, np.argsort(trail[slot])]
        guess = np.array([np.interp(grid, trail[slot], row) for row in trail])
        slots = np.full(len(grid), slot)
        heights = profiler.at(slots, grid, [guess])[1] + profiler.problem.samples.constant[0]
        points = profiler.natural(slots, grid) if values is None else given
    heights[heights == -np.inf] = np.nan
    notes += profiler.notes({name: (lower, upper)})
    return Profile(name, points, heights, fit.params[name], fit.loglik, level, lower, upper, notes)
