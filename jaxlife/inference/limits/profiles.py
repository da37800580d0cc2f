"""Profile likelihoods of parameters: their curves and their intervals."""

import dataclasses
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife._core.errors import InputError
from jaxlife._core.results import Result, plain
from jaxlife._core.tables import Table, decimals, figure
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.objectives.likelihood import LIKELIHOOD
from jaxlife.estimation.objectives.objective import Objective
from jaxlife.estimation.verdicts.identifiability import redundancy_in
from jaxlife.inference.analysis import Analysis
from jaxlife.inference.fitted import Fitted
from jaxlife.inference.limits.intervals import (
    ZERO_FAILURE,
    Confidence,
    Intervals,
    domain_ends,
    percent,
)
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
    return fit.has_point and bool(fit.fitted.has_no_failure[0])


def takes_a_bound(spec: Spec, confidence: Confidence) -> bool:
    """Whether a sample with no failure gets the zero-failure bound, whatever the method."""
    return confidence.side != "both" and len(spec.order) == 1


def gives_a_bound(fit: Analysis, confidence: Confidence) -> bool:
    return takes_a_bound(fit.spec, confidence) and has_no_failure(fit)


def refuse_profiles(spec: Spec, objective: Objective) -> None:
    advice = 'Use the default limits, or method="bootstrap".'
    if objective != LIKELIHOOD:
        raise InputError(
            "A profile likelihood needs a maximum-likelihood fit, and this one is by "
            f"{objective.method}. {advice}"
        )
    if spec.is_robust:
        raise InputError(
            "A profile likelihood takes the units as independent and the weights as counts, which "
            f"a robust fit does not. {advice}"
        )


def profiled(fit: Analysis) -> Fitted:
    refuse_profiles(fit.spec, fit.estimator.objective)
    fit.require_point("profile")
    return fit.fitted


def deviance_roots(fitted: Fitted, confidence: Confidence) -> Annotated[Host, "fits"]:
    """How far each likelihood may fall.

    With no failure it is the chance of none, so an exact bound is one of its contours.
    """
    exact = np.sqrt(-2 * np.log(confidence.risk))
    if fitted.has_no_failure.all():
        return np.full(len(fitted), exact)
    return np.where(fitted.has_no_failure, exact, confidence.z)


def on_the_cut(fit: Analysis, confidence: Confidence) -> tuple[str, list[str]]:
    """The name of the method, and any note on it."""
    if not has_no_failure(fit):
        return "profile", []
    return ZERO_FAILURE, [
        "No unit failed, so this is the exact zero-failure bound, not the chi-squared one: at "
        f"the limit, all units would survive this test with probability {confidence.risk:g}."
    ]


class Region:
    """The parameters whose likelihood is within the cut, as far as their profiles show them."""

    def __init__(
        self, fitted: Fitted, confidence: Confidence, slots: Sequence[int] | None = None
    ) -> None:
        self.fitted, self.confidence, self.profiler = fitted, confidence, Profiler(fitted)
        self.root = deviance_roots(fitted, confidence)
        wanted = fitted.spec.order if slots is None else slots
        self.limits, self.points = self.profiler.limits(self.root, wanted)

    def parameter_limits(self) -> tuple[Host, Host, list[Profiler]]:
        """Lows and highs as (parameters, fits), and the profilers that found them.

        A regression's own parameters are those at the origin, and are held there.
        """
        spec, limits, profilers = self.fitted.spec, self.limits.copy(), [self.profiler]
        if (moves := _move_with_the_origin(self.fitted)[list(spec.order)]).any():
            own = Region(
                self.fitted.uncentred(), self.confidence, np.array(spec.order)[moves].tolist()
            )
            limits[:, moves], profilers = own.limits, [own.profiler, self.profiler]
        least, greatest = domain_ends(spec)
        return *self.confidence.kept(
            limits[0], limits[1], least[:, None], greatest[:, None]
        ), profilers


def _move_with_the_origin(fitted: Fitted) -> Annotated[Host, "slots"]:
    """Any other is profiled at the centre of the covariates, where no parameter overflows."""
    with quiet():
        slopes = fitted.spec.origin_jacobian(fitted.optima.theta)
    return ~np.isclose(slopes, np.eye(len(slopes))[..., None], 0, _ROUNDING).all((1, 2))


def profile_intervals(fit: Analysis, confidence: Confidence) -> Intervals:
    region = Region(profiled(fit), confidence)
    (method, notes), (level, side) = on_the_cut(fit, confidence), dataclasses.astuple(confidence)
    low, high, profilers = region.parameter_limits()
    limits = dict(zip(fit.params, zip(low[:, 0], high[:, 0], strict=True), strict=True))
    notes += _on_ends(fit.spec, limits, side)
    notes += dict.fromkeys(note for profiler in profilers for note in profiler.news())
    notes += [
        f"The likelihood also allows {name} = {value:.6g}, at another maximum. The interval "
        "covers only the part of the region that joins the estimate."
        for other in fit.maxima[:_MAXIMA_NAMED]
        if other["loglik"] > fit.loglik - region.root[0] ** 2 / 2
        for name, (least, most) in limits.items()
        if (value := other["params"][name]) < least or value > most
    ]
    return Intervals(limits, fit.params, level, method, notes, side=side)


def _on_ends(spec: Spec, limits: dict[str, tuple[float, float]], wanted: str = "both") -> list[str]:
    notes = []
    for slot in spec.declared:
        for side, end in zip(("lower", "upper"), limits.get(slot.name, ()), strict=False):
            if wanted not in ("both", side):
                continue
            if np.isnan(end):
                notes.append(f"The profile of {slot.name} degenerates before its {side} end.")
            elif end in slot.domain.ends:
                notes.append(f"The interval for {slot.name} does not close at its {side} end.")
    return notes


def profile_curve(
    fit: Analysis, name: str, values: Sequence[float] | None, level: float
) -> Profile:
    fit.spec.check_names([name])
    slot = fit.spec.order[fit.spec.parameters.index(name)]
    confidence, fitted = Confidence.checked(level, "both"), profiled(fit)
    profiler = Profiler(fitted.uncentred() if _move_with_the_origin(fitted)[slot] else fitted)
    if slot in redundancy_in(profiler.problem).involved:
        raise InputError(f"The profile of {name} is level. {fit.message}")
    parameter, sides, centre = fit.spec.slots[slot], np.array([-1.0, 1.0]), profiler.top[slot, 0]
    with quiet():
        ends = np.zeros(2, int), np.full(2, slot)
        reach, path = profiler.crossings(*ends, sides, deviance_roots(fitted, confidence))
        lower, upper = profiler.natural(*ends, centre + sides * reach).tolist()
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
        trail = path.theta[:, np.argsort(path.theta[slot])]
        guess = np.array([np.interp(grid, trail[slot], row) for row in trail])
        lanes = np.zeros(len(grid), int), np.full(len(grid), slot)
        heights = profiler.at(*lanes, grid, [guess])[1] + profiler.problem.samples.constant[0]
        points = profiler.natural(*lanes, grid) if values is None else given
    heights[heights == -np.inf] = np.nan
    notes = on_the_cut(fit, confidence)[1] + _on_ends(fit.spec, {name: (lower, upper)})
    notes += profiler.news()
    return Profile(name, points, heights, fit.params[name], fit.loglik, level, lower, upper, notes)
