"""Large jobs, which the traced fit takes whole, against small ones and against closed forms."""

import jax
import numpy as np
import pytest
from jax.extend.random import threefry2x32_p
from numpy.testing import assert_allclose
from scipy import stats

import jaxlife as jl
from jaxlife.estimation import estimator
from jaxlife.estimation.estimator import BULK
from jaxlife.numerics.threefry import random_words

WEIBULL = {"shape": 2.0, "scale": 3.0}


@pytest.fixture
def on_host(monkeypatch):
    """The number of samples in each set that was tiled on the host."""
    counts, prepare = [], estimator.Problem.of

    def spy(spec, source, *arguments, **options):
        counts.append(source.samples)
        return prepare(spec, source, *arguments, **options)

    monkeypatch.setattr(estimator.Problem, "of", spy)
    return counts


def assert_same(large, small):
    count = len(small)
    assert large.status[:count].tolist() == small.status.tolist()
    assert_allclose(large.loglik[:count], small.loglik, atol=1e-7, rtol=1e-12)
    for name, errors in small.se.items():
        gaps = (large.params[name][:count] - small.params[name]) / errors
        assert np.abs(gaps[small.converged]).max() < 1e-6
        assert_allclose(large.se[name][:count], errors, rtol=1e-3)


@pytest.mark.parametrize("start", [WEIBULL, None], ids=["start", "no start"])
def test_regular_samples_are_never_tiled_on_the_host(start, on_host):
    samples = 1e-5 * jl.models.weibull(**WEIBULL).sample((6000, 83), seed=1)
    samples[5], samples[7, 0] = 2.0, 1e-310
    batch = jl.fit_batch("weibull", samples, start)
    assert 1 <= max(on_host) <= 2
    assert not batch.converged[5]
    assert_same(batch, jl.fit_batch("weibull", samples[:50], start))
    assert batch.params["shape"][-1] == pytest.approx(
        stats.weibull_min.fit(1e5 * samples[-1], floc=0)[0], rel=1e-4
    )


def test_every_kind_of_row_with_any_weights_and_sizes():
    rng, samples = np.random.default_rng(2), []
    for index in range(40):
        x = 3 * rng.weibull(2, size := 4500 if index == 9 else rng.integers(8, 90))
        kind = rng.integers(0, 3, size)
        lower = np.where(kind == 1, np.floor(x) + 0.01, x)
        upper = np.select([kind == 1, kind == 2], [lower + 1, np.inf], x)
        weight = rng.integers(1, 4, size) * 10.0 ** rng.choice([-9, 0, 6])
        samples.append(jl.Lifetimes.intervals(lower, upper, lower / 4, weight))
    large = jl.fit_batch("weibull", samples * (BULK // 40), WEIBULL)
    small = jl.fit_batch("weibull", samples, WEIBULL)
    assert large.converged.all()
    assert_allclose(large.loglik[:40], small.loglik, rtol=1e-10)
    for name in WEIBULL:
        assert_allclose(large.params[name][-40:], small.params[name], rtol=1e-7)
        assert_allclose(large.se[name][-40:], small.se[name], rtol=1e-3)


def test_hard_samples_get_the_verdicts_of_a_small_batch():
    truth = {"s": 5.5, "c": 2.5, "alpha": 0.8, "beta": 0.2}
    samples = jl.models.loglogistic_weibull(**truth).sample((BULK, 20), seed=3)
    large, small = (jl.fit_batch("loglogistic_weibull", x, truth) for x in (samples, samples[:400]))
    assert len(small.counts) > 1
    assert_same(large, small)


@pytest.mark.parametrize(
    "censoring",
    [None, "random=0.3", "uniform=6", "time=3.5", "failures=0.7", "failures=25 and time=3"],
)
def test_a_study_fits_in_the_program_the_samples_that_it_shows(censoring, on_host):
    def study(**options):
        return jl.simulate("weibull", WEIBULL, 37, 2700, seed=4, censoring=censoring, **options)

    whole = study()
    assert max(on_host, default=0) <= 1
    found, chosen = whole.replicates(37), [0, 1, 1349, 1350, 2699]
    batch = jl.fit_batch("weibull", [whole.sample(i, 37) for i in chosen], WEIBULL)
    assert_allclose(found["loglik"][chosen], batch.loglik, atol=1e-8)
    assert_allclose(found["params"]["shape"][chosen], batch.params["shape"], rtol=1e-7)
    np.testing.assert_array_equal(study(chunk=611).replicates(37)["loglik"], found["loglik"])


@pytest.mark.parametrize("weights", [[3, 1, 4, 2], [3e6, 1e6, 4e6, 2e6], [2.5, 1.5, 3.25, 2.75]])
def test_resamples_in_the_program_are_multinomial(weights, on_host):
    """The reciprocal of a resample's rate is its mean, whose moments are known."""
    times, weights = np.array([1.0, 2.0, 4.0, 9.0]), np.array(weights)
    fit = jl.fit("exponential", jl.Lifetimes(times, weight=weights))
    on_host.clear()
    drawn = fit.bootstrap(8000, kind="resample", seed=5)
    assert on_host == []
    means, n = 1 / drawn.params["rate"], weights.sum()
    centre = np.average(times, weights=weights)
    z = (means - centre) / np.sqrt(np.average((times - centre) ** 2, weights=weights) / n)
    assert abs(z.mean()) < 0.04
    assert z.std() == pytest.approx(1, abs=0.03)
    assert_allclose(drawn.loglik, -n * (np.log(means) + 1), rtol=1e-9)
    fewer = fit.bootstrap(BULK, kind="resample", seed=5)
    np.testing.assert_array_equal(fewer.params["rate"], drawn.params["rate"][:BULK])


def test_bca_limits_of_resamples_match_scipy(carbon):
    fit = jl.fit("exponential", carbon**4)
    ours = fit.bootstrap(40_000, kind="resample").confint(method="bca")["rate"]
    theirs = stats.bootstrap(
        (carbon**4,), lambda x, axis: 1 / x.mean(axis), n_resamples=40_000, rng=1
    ).confidence_interval
    assert_allclose(ours, theirs, rtol=0.01)


def test_resamples_with_no_failure_are_found_in_the_program():
    fit = jl.fit("exponential", jl.Lifetimes([1, 2, 3], [1, 0, 0], weight=[2, 4, 4]))
    with pytest.warns(jl.JaxlifeWarning, match="had no failure"):
        drawn = fit.bootstrap(4000, kind="resample")
    assert (~drawn.converged).mean() == pytest.approx(0.8**10, abs=0.015)


@pytest.mark.quick
def test_the_generator_gives_the_bits_of_jax():
    key, counters = np.array([7, 2**32 - 5], np.uint32), np.arange(50, dtype=np.uint32) ** 5
    ours = jax.jit(random_words)(key, counters[::-1], counters)
    theirs = threefry2x32_p.bind(*jax.numpy.broadcast_arrays(*key, counters[::-1], counters))
    np.testing.assert_array_equal(ours, theirs)
