"""The log posterior of many samples, at the sampler's points.

Points follow the solver's coordinates: in each sample's own unit of time, and at the centre of any
covariates. Priors are on what users see, so they come with the Jacobian of the way there.
"""

import dataclasses
from typing import Annotated, Any

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife.data.rows import Source
from jaxlife.distributions.parameters import unit_rates
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.coordinates import natural, rescaled
from jaxlife.estimation.covariates.model import RegressionSpec, at_origin
from jaxlife.estimation.engine.problem import Problem
from jaxlife.estimation.objectives.likelihood import LIKELIHOOD
from jaxlife.inference.bayes.chart import Chart
from jaxlife.inference.bayes.exchange import are_exchangeable, is_in_order
from jaxlife.inference.bayes.kernel import log_likelihoods
from jaxlife.inference.bayes.priors import Priors


@dataclasses.dataclass(frozen=True)
class Target:
    problem: Problem
    priors: Priors
    chart: Chart
    # Every order of the labels is then as likely, and the target is confined to one of them.
    is_ordered: bool

    @staticmethod
    def of(spec: Spec, source: Source, priors: Priors) -> "Target":
        problem = Problem.of(spec, source, LIKELIHOOD)
        problem = dataclasses.replace(problem, samples=problem.samples.unscaled())
        chart = Chart.of(spec, priors, source, problem.samples.shift)
        return Target(problem, priors, chart, are_exchangeable(spec, priors))

    @property
    def spec(self) -> Spec:
        return self.problem.spec

    def theta(self, points: Host, sample: Host) -> tuple[Annotated[Host, "slots sets points"], Any]:
        """The solver's coordinates, and the log of their Jacobian."""
        spec, (free, log_slope) = self.spec, self.chart.coordinates(points, sample)
        theta = np.empty((len(spec.slots), *free[0].shape))
        for index, slot in enumerate(spec.slots):
            if slot.fixed is None:
                theta[index] = free[spec.order.index(index)]
            else:
                theta[index] = slot.domain.coordinate(slot.fixed)
        return theta, log_slope

    def points(self, theta: Annotated[Host, "slots sets"], sample: Host) -> Host:
        return self.chart.points(theta[list(self.spec.order)].T, sample)

    def in_data_unit(self, theta: Host, sample: Host) -> Host:
        return rescaled(self.spec, theta, self.problem.samples.shift[sample, None])

    def log_density(
        self, points: Annotated[Host, "sets parameters points"], sample: Annotated[Host, "sets"]
    ) -> Annotated[Host, "sets points"]:
        """Up to a constant for each sample. Where the formula gives no number, there is no mass."""
        theta, log_slope = self.theta(points, sample)
        found = log_likelihoods(self.spec.family, self.problem.samples, theta, sample)
        found = found + log_slope + self._log_prior(theta, sample)
        found[~(found < np.inf)] = -np.inf
        if self.is_ordered:
            alive = found > -np.inf
            found[alive] = np.where(is_in_order(self.spec, theta[:, alive]), found[alive], -np.inf)
        return found

    def _log_prior(self, theta: Host, sample: Host) -> Host:
        spec, moved = self.spec, self.in_data_unit(theta, sample)
        seen, total = at_origin(spec, moved), np.zeros(theta.shape[1:])
        for index, prior in zip(spec.order, self.priors.values(), strict=True):
            total += prior.log_density(spec.slots[index].domain, seen[index])
        # Other coordinates are only sheared on the way, which keeps volumes.
        if not (scaled := [index for index in spec.order if spec.slots[index].domain.is_signed]):
            return total
        shift = self.problem.samples.shift[sample, None]
        total += (unit_rates(spec.slots, theta)[scaled] * shift).sum(0)
        if isinstance(spec, RegressionSpec):
            jacobian = spec.origin_jacobian(moved.reshape(len(moved), -1))
            total += np.linalg.slogdet(jacobian.T)[1].reshape(moved.shape[1:])
        return total


def reported(spec: Spec, theta: Host) -> Host:
    """The free parameters as users see them, from coordinates in the data's unit."""
    return natural(spec, at_origin(spec, theta))
