"""What must hold for any model and data. Each seed is one random case."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxlife as jl

# With SciPy's form of each, and its parameters from ours.
MODELS = {
    "weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
    "lognormal": lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
    "loglogistic": lambda shape, scale: stats.fisk(shape, scale=scale),
    "shifted(weibull)": lambda shape, scale, threshold: stats.weibull_min(shape, threshold, scale),
}
# The seeds between these give a threshold, whose profiles can take a minute.
SEEDS = [0, 1, 2, 4, 5, 6]


def case(seed):
    """A model, and rounded times with their events and counts."""
    rng = np.random.default_rng(seed)
    model, size = list(MODELS)[seed % len(MODELS)], rng.integers(12, 60)
    times = (rng.uniform(0, 3) + 10 * rng.weibull(rng.uniform(0.8, 5), size)).round(2) + 0.01
    failed = rng.random(size) > rng.choice([0, 0.3])
    return model, times, failed, rng.integers(1, 4, size), rng


def figures(model, data, unit=1.0):
    """Status and numbers, with times in the first unit."""
    with warnings.catch_warnings(action="ignore", category=jl.JaxlifeWarning):
        fit = jl.fit(model, data)
        if not fit.converged:
            return fit.status, []
        found = [fit.loglik + data.weight @ data.event * np.log(unit)]
        name = "sigma" if model == "lognormal" else "shape"
        found += [fit.params[name], fit.se[name], *fit.confint(method="profile")[name]]
        for function in (lambda d: d.sf(8 * unit), lambda d: d.ppf(0.3) / unit):
            for method in ("delta", "profile"):
                each = fit.estimate(function, method=method)
                found += [each.value, each.se, each.lower, each.upper]
        return fit.status, found


def assert_same(one, other):
    assert one[0] == other[0]
    assert_allclose(one[1], other[1], rtol=1e-4)


@pytest.mark.parametrize("seed", SEEDS)
def test_figures_follow_the_unit_and_ignore_order_and_counting(seed):
    model, times, failed, counts, rng = case(seed)
    plain = figures(model, jl.Lifetimes(times, failed, weight=counts))
    unit = 10 ** rng.uniform(-12, 12)
    assert_same(figures(model, jl.Lifetimes(times * unit, failed, weight=counts), unit), plain)
    rows = rng.permutation(np.repeat(np.arange(len(times)), counts))
    assert_same(figures(model, jl.Lifetimes(times[rows], failed[rows])), plain)


@pytest.mark.filterwarnings("ignore::jaxlife.JaxlifeWarning")
@pytest.mark.parametrize("seed", SEEDS)
def test_at_a_profile_limit_scipy_finds_the_stated_deviance(seed):
    model, times, failed, counts, _ = case(seed)
    fit = jl.fit(model, jl.Lifetimes(times, failed, weight=counts))
    for held, other in (list(fit.params), list(fit.params)[::-1]):
        for limit in fit.confint(method="profile")[held]:

            def loss(value, held=held, other=other, limit=limit):
                law = MODELS[model](**{held: limit, other: value})
                return -counts @ np.where(failed, law.logpdf(times), law.logsf(times))

            near = fit.params[other] * np.array([0.4, 2.5])
            least = optimize.minimize_scalar(loss, bounds=near, options={"xatol": 1e-9}).fun
            assert 2 * (fit.loglik + least) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-4)


@pytest.mark.parametrize("seed", [15, 31], ids=["positive", "negative"])
def test_a_quantile_beyond_a_threshold_has_the_same_limits_in_any_unit(seed):
    model, times, failed, counts, _ = case(seed)
    limits = []
    for unit in (1e-9, 1, 1e9):
        fit = jl.fit(model, jl.Lifetimes(times * unit, failed, weight=counts))
        found = fit.estimate(lambda d: d.ppf(0.3))
        limits.append([found.lower / unit, found.upper / unit])
    assert_allclose(limits, [limits[1]] * 3, rtol=1e-6)
