"""Covariates, robust errors and the other estimators take the path of any other fit."""

import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose
from scipy import special

import jaxlife as jl
from jaxlife._core.tally import afresh
from jaxlife.estimation import estimator
from jaxlife.estimation.engine import pages, samples


def units(size, seed=0):
    rng = np.random.default_rng(seed)
    table = {"load": rng.normal(300, 40, size), "lot": rng.choice(["a", "b"], size)}
    life = 900 * rng.weibull(1.6, size) * np.exp((300 - table["load"]) / 100)
    end = rng.uniform(200, 3000, size)
    return jl.Lifetimes(np.minimum(life, end).round(), life < end, covariates=table)


@pytest.mark.parametrize("model", ["weibull", "burr12", "cure(lognormal)", "shifted(gamma)"])
def test_robust_changes_the_covariance_and_nothing_else(model):
    plain, robust = (afresh()(jl.fit)(model, units(120), robust=flag) for flag in (False, True))
    for name in ("params", "loglik", "status", "maxima", "n_parameters", "limits"):
        assert getattr(robust, name) == getattr(plain, name)
    assert not plain.converged or robust.se != plain.se


def test_the_sandwich_of_an_exponential_in_bulk():
    x = np.random.default_rng(0).gamma(3, 1e5, (2000, 12))
    found = jl.fit_batch("exponential", x, robust=True)
    mean = x.mean(1)
    assert_allclose(found.se["rate"], x.std(1) / np.sqrt(12) / mean**2, rtol=1e-3)


@pytest.mark.parametrize("link", ["aft", "po"])
def test_optax_takes_covariates(link):
    how = {"formula": "load", "link": link, "on": {"shape": "lot"}, "robust": True}
    newton = jl.fit("weibull", units(90), **how)
    found = jl.fit("weibull", units(90), optimizer=optax.lbfgs(), **how)
    assert found.converged
    assert found.loglik == pytest.approx(newton.loglik, abs=1e-7)
    assert found.se == pytest.approx(newton.se, rel=1e-3)


def test_a_batch_of_regressions_runs_in_the_traced_fit(monkeypatch):
    """Its smallest samples include some with no failure in one lot."""
    data, certain, finish = [units(6 + i % 40, i) for i in range(2000)], [], estimator.whole_fits

    def spy(*arguments):
        certain.append((found := finish(*arguments)).are_certain)
        return found

    monkeypatch.setattr(estimator, "whole_fits", spy)
    how = {"formula": "lot", "link": "po"}
    large, small = (jl.fit_batch("lognormal", each, **how) for each in (data, data[:200]))
    assert np.concatenate(certain).mean() > 0.9
    assert large.status[:200].tolist() == small.status.tolist()
    assert set(small.status) > {"converged"}
    regular = small.converged
    assert_allclose(large.loglik[:200][regular], small.loglik[regular], atol=1e-7)
    assert_allclose(large.se["lot[b]"][:200][regular], small.se["lot[b]"][regular], rtol=1e-3)


@pytest.mark.parametrize("levels", [7, 200])
def test_many_coefficients_against_least_squares(levels):
    rng = np.random.default_rng(1)
    group, z = np.arange(1500) % levels, rng.normal(size=1500)
    logs = rng.normal(np.sin(group) + z)
    data = jl.Lifetimes(np.exp(logs), covariates={"g": group, "z": z})
    fit = jl.fit("lognormal", data, formula="factor(g) + z")
    x = np.column_stack([np.ones(1500), *(group == k for k in range(1, levels)), z])
    beta, (squares,), *_ = np.linalg.lstsq(x, logs)
    errors = np.sqrt(np.diag(np.linalg.inv(x.T @ x)) * squares / 1500)
    assert_allclose(np.delete(list(fit.params.values()), 1), beta, atol=1e-9)
    assert_allclose(np.delete(list(fit.se.values()), 1), errors, rtol=1e-6)


def test_the_errors_of_a_distance_have_exact_slopes():
    """For an exponential, the variance of the Cramer-von Mises estimator is 657/500 rate^2/n."""
    fit = jl.fit("exponential", -np.log(np.linspace(0.01, 0.99, 50)), method="cvm")
    assert fit.se["rate"] / fit.params["rate"] == pytest.approx(np.sqrt(657 / 500 / 50), rel=1e-4)
    # A step of any fixed length would be far too long here.
    narrow = jl.fit("lognormal", np.exp(1e-7 * special.ndtri(np.arange(1, 50) / 50)), method="cvm")
    usual = jl.fit("lognormal", np.exp(special.ndtri(np.arange(1, 50) / 50)), method="cvm")
    assert narrow.se["mu"] == pytest.approx(1e-7 * usual.se["mu"], rel=1e-6)


@pytest.mark.parametrize("method", ["mps", "rtad", "percentile"])
def test_a_large_batch_with_ties_gives_what_a_small_one_does(method):
    x = jl.models.weibull(2, 30).sample((2000, 12), seed=3)
    x[::2] = np.ceil(x[::2])
    start = {"shape": 2, "scale": 30}
    large, small = (jl.fit_batch("weibull", each, start, method=method) for each in (x, x[:100]))
    assert small.converged.all()
    assert_allclose(large.objective[:100], small.objective, rtol=1e-7)
    assert_allclose(large.loglik[:100], small.loglik, rtol=1e-6)
    assert_allclose(large.se["scale"][:100], small.se["scale"], rtol=1e-3)


@pytest.mark.parametrize("job", ["bootstrap", "batch"])
def test_percentiles_of_a_counted_table_take_a_chunk_of_units_at_a_time(monkeypatch, job):
    data = jl.Lifetimes(np.arange(1.0, 11), weight=20 * np.array([1, 3, 6, 9, 10, 8, 6, 4, 2, 1]))
    fit, sizes, prepare = jl.fit("weibull", data, method="percentile"), [], samples.Samples.of

    def spy(*arguments):
        sizes.append(len((found := prepare(*arguments)).parts[0].weight))
        return found

    monkeypatch.setattr(samples.Samples, "of", spy)
    monkeypatch.setattr(estimator, "chunk_capacity", lambda: (pages.chunk_capacity()[0], 8000))
    if job == "bootstrap":
        found = fit.bootstrap(40, kind="resample")
    else:
        found = jl.fit_batch("weibull", [data] * 40, fit.params, method="percentile")
        assert found.cautions == [()] * 40
    assert found.converged.all()
    assert data.n < max(sizes) <= 8000
