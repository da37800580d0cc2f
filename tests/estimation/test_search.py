import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxlife as jl
from published import figures, fitted


@pytest.mark.parametrize("entry", figures("fits"), ids=lambda e: f"{e['model']}-{e['data']}")
def test_the_best_regular_maximum_of_each_published_fit(entry):
    fit, statistics = fitted(entry["model"], entry["data"]), dict(entry["statistics"])
    assert fit.status == ("not_identifiable" if entry["model"] == "ogell" else "converged")
    assert -2 * fit.loglik == pytest.approx(statistics["m2ll"], abs=1e-6)
    found = fit.gof().to_dict()
    assert {name: found[name] for name in statistics} == pytest.approx(statistics, rel=1e-5)
    assert {name: fit.se[name] for name in entry.get("se", {})} == pytest.approx(
        entry.get("se", {}), rel=1e-4
    )


def test_a_start_climbs_to_the_nearest_maximum(carbon):
    near = jl.fit("apt_loglogistic", carbon, start={"a": 2.5, "b": 4.1, "alpha": 1.01})
    best = fitted("apt_loglogistic", "carbon_fibres")
    assert -2 * near.loglik == pytest.approx(292.5591, abs=1e-3)
    assert [-2 * m["loglik"] for m in best.maxima] == pytest.approx([282.5294, 292.5591], abs=1e-3)


@pytest.mark.parametrize("factor", [1e-9, 1e9])
@pytest.mark.parametrize(
    "model", ["loglogistic_weibull", "apt_loglogistic", "gompertz", "lognormal", "gamma"]
)
def test_the_unit_of_time_changes_nothing(model, factor, carbon):
    plain, scaled = fitted(model, "carbon_fibres"), jl.fit(model, carbon * factor)
    assert scaled.converged
    assert scaled.loglik + 100 * np.log(factor) == pytest.approx(plain.loglik, abs=1e-8)
    assert_allclose(
        scaled.distribution.cdf(carbon * factor), plain.distribution.cdf(carbon), rtol=1e-6
    )
    stretch = np.array(list(scaled.se.values()))
    assert_allclose(
        np.linalg.inv(
            jl.information(scaled.distribution, carbon * factor) * stretch * stretch[:, None]
        ),
        scaled.cov / stretch / stretch[:, None],
        atol=1e-5,
    )


def weibull_by_profile(time, event, weight):
    """The shape solves one equation, in which the times can be scaled freely."""
    logs = np.log(time / time.max())

    def score(k):
        return (
            1 / k
            + np.average(logs, weights=weight * event)
            - np.average(logs, weights=weight * np.exp(k * logs))
        )

    shape = optimize.brentq(score, 1e-3, 1e7, xtol=1e-13)
    return shape, time.max() * (weight @ np.exp(shape * logs) / (weight @ event)) ** (1 / shape)


HARD_WEIBULL = {
    "few failures among thousands": (
        [90, 140, 210, 30_000, 70_000],
        [1, 1, 1, 0, 0],
        [1, 1, 1, 900, 2500],
    ),
    "shape in the thousands": ([500.01, 500.1, 500.2, 500.25, 500.3], [1, 1, 1, 1, 0], [1] * 5),
    "twenty orders of magnitude": ([1e-12, 1e-5, 0.3, 2e4, 1e8], [1] * 5, [1] * 5),
    "one failure": ([40, 55, 90], [0, 1, 0], [1, 1, 4]),
    "huge weights": ([1, 2, 3, 4], [1, 1, 1, 0], [2e9, 5e9, 3e9, 1e9]),
}


@pytest.mark.quick
@pytest.mark.parametrize("name", HARD_WEIBULL)
def test_hard_weibull_samples(name):
    time, event, weight = np.array(HARD_WEIBULL[name], float)
    fit = jl.fit("weibull", jl.Lifetimes(time, event, weight=weight))
    assert fit.converged
    assert_allclose(list(fit.params.values()), weibull_by_profile(time, event, weight), rtol=1e-6)


def test_a_gamma_with_a_shape_in_the_millions():
    x = 100 + np.array([-0.06, -0.02, 0.0, 0.01, 0.03, 0.07])
    assert jl.fit("gamma", x).params["shape"] == pytest.approx(
        stats.gamma.fit(x, floc=0)[0], rel=1e-5
    )


def test_a_gompertz_with_late_entry_far_from_zero():
    rng, truth = np.random.default_rng(1), jl.models.gompertz(0.009, 2e-6)
    entry = rng.uniform(750, 1000, 200)
    time = truth.isf(truth.sf(entry) * rng.uniform(size=200))
    data = jl.Lifetimes(np.minimum(time, entry + 120), time < entry + 120, entry)
    fit = jl.fit("gompertz", data)

    def profile(shape):
        exposure = (np.exp(shape * data.time) - np.exp(shape * entry)).sum() / shape
        return (
            data.event.sum() * (np.log(data.event.sum() / exposure) - 1)
            + shape * data.time @ data.event
        )

    best = optimize.minimize_scalar(
        lambda s: -profile(s), bounds=(1e-4, 0.05), options={"xatol": 1e-12}
    )
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-8)


@pytest.mark.quick
def test_interval_censoring_against_scipy():
    lower, upper = np.array([[0, 0, 1, 2, 2, 3.5, 4, 6], [1, 2, 3, 2, 5, np.inf, 7, np.inf]])
    theirs = stats.lognorm.fit(
        stats.CensoredData.interval_censored(np.where(lower, lower, -np.inf), upper), floc=0
    )
    fit = jl.fit("lognormal", jl.Lifetimes.intervals(lower, upper))
    assert_allclose([fit.params["sigma"], np.exp(fit.params["mu"])], theirs[::2], rtol=1e-3)


@pytest.mark.quick
def test_large_data_are_polished_on_every_row():
    time = jl.models.weibull(1.3, 50).sample(30_000, seed=5)
    event = np.arange(len(time)) % 4 > 0
    expected = weibull_by_profile(time, event, np.ones(len(time)))
    assert_allclose(
        list(jl.fit("weibull", jl.Lifetimes(time, event)).params.values()), expected, rtol=1e-9
    )


def test_optax_reaches_the_same_maxima(carbon):
    truth = {"s": 5.5, "c": 2.5, "alpha": 0.8, "beta": 0.2}
    samples, lbfgs = jl.models.loglogistic_weibull(**truth).sample((6, 100), seed=2), optax.lbfgs()
    newton, theirs = (jl.fit_batch("llogw", samples, truth, optimizer=o) for o in (None, lbfgs))
    assert theirs.converged.all()
    assert_allclose(theirs.loglik, newton.loglik, atol=1e-8)
    assert -2 * jl.fit("llogw", carbon, optimizer=lbfgs).loglik == pytest.approx(282.3731, abs=1e-4)


def test_an_optimizer_that_stops_short_has_failed(carbon):
    fit = jl.fit("weibull", carbon, {"shape": 1, "scale": 1}, optimizer=optax.sgd(1e-9))
    assert fit.status == "failed"
    assert "optimizer stopped" in fit.message


RANDOM_MODELS = [
    "weibull",
    "lognormal",
    "burr12",
    "apt_loglogistic",
    "marshall_olkin(weibull)",
    "allog_exponential",
]


@pytest.mark.parametrize("seed", range(24))
def test_random_problems(seed):
    rng, model = np.random.default_rng(seed), jl.get_model(RANDOM_MODELS[seed % len(RANDOM_MODELS)])
    truth, n = model(*rng.uniform(0.6, 3, len(model.parameters))), int(rng.integers(25, 120))
    entry = np.where(rng.uniform(size=n) < 0.2 * (seed % 2), truth.ppf(rng.uniform(0, 0.4, n)), 0)
    time = truth.isf(truth.sf(entry) * rng.uniform(size=n))
    look = np.maximum(truth.ppf(rng.uniform(0.3, 1, n)), entry)
    kind = rng.integers(0, 2 + seed % 3 // 2, n)
    lower = np.where(kind == 0, time, np.where(time > look, look, np.where(kind == 2, 0, time)))
    upper = np.where(
        kind == 0, time, np.where(time > look, np.inf, np.where(kind == 2, look, time))
    )
    data, unit = (
        jl.Lifetimes.intervals(lower, upper, entry, weight := rng.integers(1, 3, n)),
        10 ** rng.uniform(-8, 8),
    )

    fit = jl.fit(model, data)
    assert fit.status in ("converged", "boundary")
    assert fit.loglik >= jl.loglik(truth, data) - 1e-8
    if fit.converged:
        se = np.array(list(fit.se.values()))
        score, information = (
            jl.score(fit.distribution, data) * se,
            jl.information(fit.distribution, data) * se * se[:, None],
        )
        assert np.linalg.eigvalsh(information).min() > 0
        assert score @ np.linalg.solve(information, score) < 1e-10
    rows = rng.permutation(np.repeat(np.arange(n), weight))
    assert (
        jl.fit(model, jl.Lifetimes.intervals(lower[rows], upper[rows], entry[rows])).params
        == fit.params
    )
    scaled = jl.fit(model, jl.Lifetimes.intervals(lower * unit, upper * unit, entry * unit, weight))
    assert scaled.status == fit.status
    assert scaled.loglik + weight[lower == upper].sum() * np.log(unit) == pytest.approx(
        fit.loglik, abs=1e-5
    )
