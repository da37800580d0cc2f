"""The outcome of many fits, in the data's own unit."""

from typing import Annotated, NamedTuple

import numpy as np

from jaxlife._core.arrays import Host, quiet, select
from jaxlife._core.errors import one_of
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.bridge import bridge_covariance
from jaxlife.estimation.coordinates import natural, natural_slopes, rescaled, rescaled_covariance
from jaxlife.estimation.covariates.model import formulas_of
from jaxlife.estimation.engine.climbing import Climbs
from jaxlife.estimation.engine.problem import Problem
from jaxlife.estimation.engine.traced import Fits
from jaxlife.estimation.labels import has_labels, in_order
from jaxlife.estimation.search.selection import Candidates
from jaxlife.estimation.verdicts import thresholds as t
from jaxlife.estimation.verdicts.identifiability import redundancy_in
from jaxlife.estimation.verdicts.verdict import HAS_POINT, IS_ATTAINED, STATUS_OF, Verdict
from jaxlife.numerics.matrices import diagonal, inverse

# The variance that stands for none, along a flat direction of a regression.
_UNKNOWN = 1e7


class Optima(NamedTuple):
    """The winning climb on each sample. Slots are the family's, fixed ones included."""

    theta: Annotated[Host, "slots fits"]  # in the solver's coordinates, where the climb ended
    # Of theta. For a redundant model, the held slots are constants.
    covariance: Annotated[Host, "slots slots fits"]
    value: Annotated[Host, "fits"]  # the log-likelihood, whatever the objective
    verdict: Annotated[Host, "fits"]
    iterations: Annotated[Host, "fits"]
    tangled: Annotated[Host, "slots fits"]  # those that trade off against others
    saw_spike: Annotated[Host, "fits"]  # on this climb or on another of the search
    minimum: Annotated[Host, "fits"]  # of the function that the estimator minimises

    @property
    def has_point(self) -> Host:
        """Elsewhere, theta and value mark where a climb was given up, and are no estimates."""
        return HAS_POINT[self.verdict]

    @property
    def attained(self) -> Host:
        return IS_ATTAINED[self.verdict]

    @property
    def status(self) -> Host:
        return STATUS_OF[self.verdict]

    @property
    def loglik(self) -> Host:
        return np.where(self.has_point, self.value, np.nan)

    def estimates(self, spec: Spec) -> Host:
        return np.where(self.has_point, natural(spec, self.theta), np.nan)

    def solver_errors(self, spec: Spec) -> Host:
        """Standard errors of the free coordinates: relative ones, for positive parameters."""
        variances = np.where(self.tangled, np.nan, diagonal(self.covariance))
        with quiet():
            return np.sqrt(variances[list(spec.order)])

    def standard_errors(self, spec: Spec) -> Host:
        with quiet():
            return self.solver_errors(spec) * natural_slopes(spec, self.theta)

    def wald_limits(self, spec: Spec, z: float, method: str) -> tuple[Host, Host]:
        """Symmetric about the estimate, or with "log" about its coordinate."""
        if one_of("method", method, ("log", "wald")) == "wald":
            centre, reach = self.estimates(spec), z * self.standard_errors(spec)
            with quiet():
                return centre - reach, centre + reach
        reach = np.zeros_like(self.theta)
        reach[list(spec.order)] = z * self.solver_errors(spec)
        with quiet():
            return natural(spec, self.theta - reach), natural(spec, self.theta + reach)


def unsolved(spec: Spec, count: int, verdict: Verdict) -> Optima:
    size = len(spec.slots)
    return Optima(
        np.full((size, count), np.nan),
        np.full((size, size, count), np.nan),
        np.full(count, np.nan),
        np.full(count, verdict, np.int8),
        np.zeros(count, int),
        np.zeros((size, count), bool),
        np.zeros(count, bool),
        np.full(count, np.nan),
    )


def optima_of(problem: Problem, found: Candidates) -> Optima:
    climbs, verdicts = select(found.climbs, found.best), found.verdicts[found.best]
    spec, samples, redundancy = problem.spec, problem.samples, redundancy_in(problem)
    shift, free = samples.shift[climbs.sample], redundancy.free(spec)
    with quiet():
        covariance, flat = _inverse_curvature(climbs, verdicts)
        unit = samples.unit[climbs.sample]
        covariance = covariance / unit
        if not problem.objective.is_efficient:
            units = samples.weight[climbs.sample] * unit
            covariance = bridge_covariance(problem.objective, spec, climbs.theta, free, units)
        tangled = diagonal(flat) > t.IN_FLAT_DIRECTION**2
        if spec.predictors:
            # This marks the flat directions, so that `as_reported` can follow them to the origin.
            covariance += flat * _UNKNOWN
        is_stationary = IS_ATTAINED[verdicts] & (verdicts != Verdict.SUPPORT_END)
        is_stationary |= verdicts == Verdict.SEPARATED
        covariance *= np.where(is_stationary, free * free[:, None], np.nan)
        theta = climbs.theta
        if has_labels(spec):
            theta, moves = in_order(spec, theta)
            covariance = _between(moves, covariance)
            tangled = ((moves != 0) & tangled).any(1)
        covariance = rescaled_covariance(spec, theta, covariance, shift)
        theta = rescaled(spec, theta, shift)
    tangled[list(redundancy.involved)] = True

    # Near a limit any point of the way will do, but a maximum has to fit in floats.
    logarithmic = np.array([[slot.domain.is_logarithmic] for slot in spec.slots])
    too_large = (logarithmic & (np.abs(theta) > t.FLOAT_RANGE)).any(0)
    verdicts[too_large & IS_ATTAINED[verdicts]] = Verdict.OVERFLOW
    covariance[..., too_large] = np.nan
    if redundancy.held:
        verdicts[verdicts == Verdict.REGULAR] = Verdict.REDUNDANT
        verdicts[
            np.isin(verdicts, (Verdict.LIMIT, Verdict.EDGE, Verdict.SUPPORT_END, Verdict.SEPARATED))
        ] = Verdict.REDUNDANT_LIMIT
    return Optima(
        theta,
        covariance,
        problem.log_likelihoods(climbs.theta, climbs.value, climbs.sample),
        verdicts.astype(np.int8),
        climbs.iterations.astype(int),
        tangled,
        np.isin(climbs.sample, found.climbs.sample[found.verdicts == Verdict.SPIKE]),
        samples.minimum(climbs.value, climbs.sample),
    )


def certified_optima(spec: Spec, fits: Fits[Host], loglik: Host, minimum: Host) -> Optima:
    """As though all the fits were regular."""
    theta, covariance, count = fits.theta, fits.covariance, len(fits.value)
    if has_labels(spec):
        with quiet():
            theta, moves = in_order(spec, theta)
            covariance = _between(moves, covariance)
    return Optima(
        theta,
        covariance,
        loglik,
        np.full(count, Verdict.REGULAR, np.int8),
        fits.iterations.astype(int),
        np.zeros(theta.shape, bool),
        np.zeros(count, bool),
        minimum,
    )


def _between(outer: Host, middle: Host) -> Host:
    """A M A' for each fit."""
    a, m = np.moveaxis(outer, -1, 0), np.moveaxis(middle, -1, 0)
    return np.moveaxis(a @ m @ a.swapaxes(1, 2), 0, -1)


def _inverse_curvature(climbs: Climbs, verdicts: Host) -> tuple[Host, Host]:
    """Flat directions are left out. Also returns the projection onto them."""
    inverted, projection = inverse(climbs.information), np.zeros(climbs.information.shape)
    for index in np.flatnonzero((verdicts == Verdict.RIDGE) | (verdicts == Verdict.SEPARATED)):
        curvatures, directions = np.linalg.eigh(climbs.information[..., index])
        flat = curvatures < t.FLAT_CURVATURE
        inverted[..., index] = directions / np.where(flat, np.inf, curvatures) @ directions.T
        projection[..., index] = directions[:, flat] @ directions[:, flat].T
    return inverted, projection


def flat_part(spec: Spec, optima: Optima) -> Host:
    """Of each covariance: what stands for no information, along a regression's flat directions."""
    part = np.zeros_like(optima.covariance)
    is_marked = optima.tangled.any(0) & np.isfinite(optima.covariance).all((0, 1))
    for index in np.flatnonzero(is_marked) if spec.predictors else ():
        variances, directions = np.linalg.eigh(optima.covariance[..., index])
        is_flat = variances > _UNKNOWN / t.LOOSE_VARIANCE
        part[..., index] = directions * (variances * is_flat) @ directions.T
    return part


def as_reported(spec: Spec, optima: Optima) -> Optima:
    """With a regression's own parameters where every covariate is 0, and not at their centre."""
    if not any((formulas := formulas_of(spec)).centres):
        return optima
    with quiet():
        jacobian, tangled = spec.origin_jacobian(optima.theta), optima.tangled.copy()
        for index in np.flatnonzero(tangled.any(0) & np.isfinite(optima.covariance).all((0, 1))):
            moves = jacobian[..., index]
            variances, directions = np.linalg.eigh(optima.covariance[..., index])
            if (is_flat := variances > _UNKNOWN / t.LOOSE_VARIANCE).any():
                along = np.abs(moves @ directions[:, is_flat]).max(1)
                tangled[:, index] = along > t.IN_FLAT_DIRECTION * np.abs(moves).max(1)
            # A constant column is 0 once it is centred, but at the origin it rivals an intercept.
            constant = len(spec.base.slots) + np.flatnonzero(~np.any(formulas.witnesses, 0))
            tangled[:, index] |= moves[:, constant].any(1)
        covariance = _between(jacobian, optima.covariance)
        theta = spec.at_origin(optima.theta)
        logarithmic = np.array([[slot.domain.is_logarithmic] for slot in spec.slots])
        beyond = logarithmic & (np.abs(theta) > t.FLOAT_RANGE)
        covariance = np.where(beyond | beyond[:, None], np.nan, covariance)
        return optima._replace(theta=theta, covariance=covariance, tangled=tangled)
