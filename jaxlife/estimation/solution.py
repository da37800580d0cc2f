"""The outcome of many fits, in the data's own unit."""

from typing import NamedTuple

import numpy as np

from jaxlife._runtime import Array, quiet
from jaxlife.distributions.model import Model
from jaxlife.estimation.climbing import select
from jaxlife.estimation.endings import ATTAINED, FLAT_CURVATURE, Ending
from jaxlife.estimation.identifiability import redundancy_in
from jaxlife.estimation.problem import Problem, natural, rescaled, rescaled_covariance
from jaxlife.estimation.search import Findings
from jaxlife.numerics.matrices import diagonal, inverse

_HAS_POINT = np.isin(list(Ending), (*ATTAINED, Ending.LIMIT, Ending.EDGE, Ending.REDUNDANT_LIMIT))


class Solution(NamedTuple):
    """Fits lie along the last axis, and the family's slots along the others."""

    theta: Array  # in the solver's coordinates, where the climb ended
    covariance: Array  # of theta; for a redundant model, with the held slots as constants
    value: Array  # the log-likelihood there
    ending: Array
    iterations: Array
    tangled: Array  # the slots that trade off against others
    saw_spike: Array  # whether the search met a spike, on this climb or another

    @property
    def has_point(self) -> Array:
        """Elsewhere, theta and value mark where a climb was given up, and are no estimates."""
        return _HAS_POINT[self.ending]

    @property
    def attained(self) -> Array:
        return self.ending <= max(ATTAINED)

    @property
    def loglik(self) -> Array:
        return np.where(self.has_point, self.value, np.nan)

    def estimates(self, model: Model) -> Array:
        return np.where(self.has_point, natural(model, self.theta), np.nan)

    def solver_errors(self, model: Model) -> Array:
        """Standard errors of the free coordinates: relative ones, for positive parameters."""
        variances = np.where(self.tangled, np.nan, diagonal(self.covariance))
        with quiet():
            return np.sqrt(variances[list(model._order)])

    def stretch(self, model: Model) -> Array:
        """The derivative of each free parameter by its coordinate."""
        positive = np.array([parameter._positive for parameter in model._declared], bool)
        return np.where(positive[:, None], self.estimates(model), 1)

    def standard_errors(self, model: Model) -> Array:
        with quiet():
            return self.solver_errors(model) * self.stretch(model)


def unsolved(model: Model, count: int, ending: Ending) -> Solution:
    size = len(model._slots)
    return Solution(
        np.full((size, count), np.nan),
        np.full((size, size, count), np.nan),
        np.full(count, np.nan),
        np.full(count, ending, np.int8),
        np.zeros(count, int),
        np.zeros((size, count), bool),
        np.zeros(count, bool),
    )


def solution_at(problem: Problem, found: Findings) -> Solution:
    ends, endings = select(found.ends, found.best), found.endings[found.best]
    model, shift, redundancy = (
        problem.model,
        problem.samples.shift[ends.sample],
        redundancy_in(problem),
    )
    free = redundancy.free(model)
    tangled = np.zeros(ends.theta.shape, bool)
    tangled[list(redundancy.involved)] = True
    with quiet():
        covariance = inverse(ends.information)
        for index in np.flatnonzero(endings == Ending.RIDGE):
            curvatures, directions = np.linalg.eigh(ends.information[..., index])
            flat = curvatures < FLAT_CURVATURE
            covariance[..., index] = directions / np.where(flat, np.inf, curvatures) @ directions.T
            tangled[:, index] |= (np.abs(directions[:, flat]) > 1e-4).any(1)
        covariance *= np.where(endings <= max(ATTAINED), free * free[:, None], np.nan)
        covariance = rescaled_covariance(model, ends.theta, covariance, shift)
        theta = rescaled(model, ends.theta, shift)

    # Near a limit any point of the way will do, but a maximum has to fit in floats.
    positive = np.array(model._family.positive)[:, None]
    too_large = (positive & (np.abs(theta) > 708)).any(0)
    endings = np.where(too_large & (endings <= max(ATTAINED)), Ending.OVERFLOW, endings)
    covariance[..., too_large] = np.nan
    if redundancy.held:
        endings = np.where(endings == Ending.REGULAR, Ending.REDUNDANT, endings)
        endings = np.where(
            np.isin(endings, (Ending.LIMIT, Ending.EDGE)), Ending.REDUNDANT_LIMIT, endings
        )
    value = ends.value + problem.samples.constant[ends.sample]
    saw_spike = np.isin(ends.sample, found.ends.sample[found.endings == Ending.SPIKE])
    return Solution(
        theta,
        covariance,
        value,
        endings.astype(np.int8),
        ends.iterations.astype(int),
        tangled,
        saw_spike,
    )
