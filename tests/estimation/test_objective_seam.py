"""An objective that the package has never seen gets the engine, the search and the verdicts."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxlife as jl
from jaxlife.data.rows import Rows
from jaxlife.distributions.public.model import spec_of
from jaxlife.estimation.estimator import Estimator
from jaxlife.estimation.objectives.objective import Objective, Part, Term

pytestmark = pytest.mark.quick


def closeness(member, log_time, position):
    return -((jnp.exp(member.tails(log_time).logcdf) - position) ** 2)


@dataclasses.dataclass(frozen=True)
class CramerVonMises(Objective):
    """Minus W^2, for complete samples. Tied times share the middle of their step."""

    def parts(self, rows):
        rows = rows.merged()
        totals = np.bincount(rows.sample, rows.weight)
        n, earlier = totals[rows.sample], (np.cumsum(totals) - totals)[rows.sample]
        position = (np.cumsum(rows.weight) - earlier - rows.weight / 2) / n
        term, constant = Term(closeness, extras=1), -((rows.weight / n) ** 2) / 12
        times = (np.log(rows.lower),)
        yield Part(term, np.diff(rows.edges), rows.weight, times, (position,), constant)

    def gain_unit(self, rows):
        return np.full(rows.samples, 0.1)


def by_scipy(times):
    def distance(logs):
        shape, scale = np.exp(logs)
        return stats.cramervonmises(times, stats.weibull_min(shape, scale=scale).cdf).statistic

    start, options = np.log([2, np.median(times)]), {"xatol": 1e-8, "fatol": 1e-13}
    found = optimize.minimize(distance, start, method="Nelder-Mead", options=options)
    return np.exp(found.x), found.fun


def test_a_minimum_distance_estimator_against_scipy(carbon):
    spec, samples = spec_of("weibull"), [carbon, 1000 * carbon[:37]]
    rows = Rows.of([jl.Lifetimes(times) for times in samples])
    optima = Estimator(CramerVonMises()).estimate(spec, rows, None)
    estimates, distances = zip(*map(by_scipy, samples), strict=True)
    assert list(optima.status) == ["converged"] * 2
    assert_allclose(optima.estimates(spec).T, estimates, rtol=1e-4)
    assert_allclose(optima.minimum, distances, rtol=1e-7)
    assert np.isnan(optima.standard_errors(spec)).all()
