"""The estimators other than maximum likelihood, against their definitions minimised by SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxlife as jl

METHODS = ["mps", "lse", "wlse", "cvm", "ad", "rtad", "percentile"]
TIMES = 3 * np.random.default_rng(2).weibull(1.7, 40)
TIED = np.ceil(TIMES * 3) / 3


def definition(method, law, times):
    x, n = np.sort(times), len(times)
    i, cdf, logsf = np.arange(1, n + 1), law.cdf(x), law.logsf(x)
    p, spacings = i / (n + 1), np.diff([0, *cdf, 1])
    spacings[1:-1] = np.where(np.diff(x) == 0, law.pdf(x[1:]), spacings[1:-1])
    return {
        "mps": lambda: -np.log(spacings).sum(),
        "lse": lambda: ((cdf - p) ** 2).sum(),
        "wlse": lambda: ((n + 1) ** 2 * (n + 2) / (i * (n - i + 1)) * (cdf - p) ** 2).sum(),
        "cvm": lambda: 1 / (12 * n) + ((cdf - (2 * i - 1) / (2 * n)) ** 2).sum(),
        "ad": lambda: -n - ((2 * i - 1) * (np.log(cdf) + logsf[::-1])).sum() / n,
        "rtad": lambda: n / 2 - 2 * cdf.sum() - ((2 * i - 1) * logsf[::-1]).sum() / n,
        "percentile": lambda: ((x - law.ppf(p)) ** 2).sum(),
    }[method]()


def minimised(function, start):
    options = {"xatol": 1e-8, "fatol": 1e-12}
    found = optimize.minimize(function, start, method="Nelder-Mead", options=options)
    return found.fun, found.x


def weibull(v):
    return stats.weibull_min(v[0], scale=v[1])


@pytest.mark.parametrize("method", METHODS)
class TestMethod:
    def test_ties_and_weights_follow_the_definition(self, method):
        value, point = minimised(lambda v: definition(method, weibull(v), TIED), [1.7, 3])
        times, counts = np.unique(TIED, return_counts=True)
        fits = [
            jl.fit("weibull", d, method=method) for d in (TIED, jl.Lifetimes(times, weight=counts))
        ]
        batch = jl.fit_batch(
            "weibull", np.array([TIED, TIED]), {"shape": 1, "scale": 1}, method=method
        )
        for fit in (*fits, batch[1]):
            assert (fit.status, fit.method) == ("converged", method)
            assert fit.objective == pytest.approx(value, rel=1e-8)
            assert_allclose(list(fit.params.values()), point, rtol=1e-5)
            assert fit.loglik == pytest.approx(jl.loglik(fit.distribution, TIED), rel=1e-12)

    def test_the_unit_of_time_changes_nothing(self, method):
        plain, scaled = (jl.fit("weibull", TIMES * unit, method=method) for unit in (1, 1e90))
        assert scaled.params["shape"] == pytest.approx(plain.params["shape"], rel=1e-8)
        assert scaled.se["scale"] == pytest.approx(1e90 * plain.se["scale"], rel=1e-5)

    def test_the_standard_errors_match_the_spread_of_the_estimates(self, method):
        truth = {"shape": 2, "scale": 3}
        samples = jl.models.weibull(**truth).sample((1200, 200), seed=4)
        batch = jl.fit_batch("weibull", samples, truth, method=method)
        for name in truth:
            assert batch.se[name].mean() == pytest.approx(batch.params[name].std(), rel=0.07)

    def test_a_large_sample_is_searched_by_its_summary(self, method):
        times = jl.models.weibull(2, 3).sample(3000, seed=1)
        fit = jl.fit("weibull", times, method=method)
        assert fit.converged
        assert fit.objective == pytest.approx(
            definition(method, weibull([*fit.params.values()]), times)
        )
        assert fit.objective < definition(method, weibull([2, 3]), times)


def test_spacings_match_scipy():
    bounds = {"c": (0.5, 5), "scale": (1, 9), "loc": (0, 0)}
    theirs = stats.fit(stats.weibull_min, TIMES, bounds, method="mse").params
    ours = jl.fit("weibull", TIMES, method="mps").params
    assert_allclose([ours["shape"], ours["scale"]], [theirs.c, theirs.scale], rtol=1e-4)


def test_spacings_take_progressive_censoring_and_times_that_nearly_tie():
    times, removed = np.array([0.2, 0.8, 0.8 + 1e-9, 1.3, 2.9, 4.1]), np.array([2, 0, 0, 3, 0, 4])
    data = jl.Lifetimes.progressive(times, removed)

    def product(v):
        edges = weibull(v).cdf(times)
        spacings = np.diff([0, *edges, 1])
        spacings[2] = weibull(v).pdf(0.8) * (times[2] - times[1])
        return -np.log(spacings).sum() - removed @ np.log1p(-edges)

    fit, (value, point) = jl.fit("weibull", data, method="mps"), minimised(product, [1, 4])
    assert data.n == 15
    assert fit.objective == pytest.approx(value, abs=1e-7)
    assert_allclose(list(fit.params.values()), point, rtol=1e-6)


def test_progressive_data_can_stop_early_and_refuse_what_does_not_add_up():
    hybrid = jl.Lifetimes.progressive([1, 2], [1, 0], end=5, n=7)
    assert (hybrid.time.tolist(), hybrid.weight.tolist()) == ([1, 2, 1, 5], [1, 1, 1, 4])
    for arguments, options, message in [
        (([2, 1], [0, 0]), {}, "listed after a later one"),
        (([1, 2], [0.5, 0]), {}, "no whole number"),
        (([1, 2], [0]), {}, "length"),
        (([1, 2], [1, 0]), {"n": 7}, "add up to 3"),
        (([1, 9], [1, 0]), {"n": 7, "end": 5}, "after the end"),
    ]:
        with pytest.raises(jl.InputError, match=message):
            jl.Lifetimes.progressive(*arguments, **options)


def test_spacings_rescue_a_threshold_whose_likelihood_is_unbounded():
    times = 5 + 2 * np.random.default_rng(1).weibull(0.6, 40)
    assert 'method="mps"' in jl.fit("shifted(weibull)", times).message
    fit = jl.fit("shifted(weibull)", times, method="mps")
    value, point = minimised(
        lambda v: definition(
            "mps", stats.weibull_min(v[0], times.min() - np.exp(v[2]), v[1]), times
        ),
        [0.6, 2, -5],
    )
    assert (fit.status, fit.cautions) == ("converged", ("nonregular",))
    assert fit.objective == pytest.approx(value, abs=1e-7)
    assert fit.params["shape"] == pytest.approx(point[0], rel=1e-5)


def test_percentiles_of_a_model_with_no_closed_quantile():
    value, point = minimised(lambda v: definition("percentile", weibull(v), TIMES), [1.7, 3])
    fit = jl.fit("sf = exp(-(x/scale)^shape)", TIMES, method="percentile")
    assert fit.objective == pytest.approx(value, rel=1e-9)
    assert_allclose([fit.params["shape"], fit.params["scale"]], point, rtol=1e-6)


def test_percentiles_of_a_heavy_tail_have_no_standard_errors():
    times = jl.models.loglogistic(1.5, 1).ppf(np.arange(1, 51) / 51)
    fit = jl.fit("loglogistic", times, method="percentile")
    assert (fit.params["shape"], fit.cautions) == (pytest.approx(1.5), ("no_variance",))
    assert np.isnan(fit.se["shape"])


def test_a_fit_that_is_not_by_likelihood_says_so_everywhere(tmp_path):
    fit = jl.fit("weibull", TIMES, method="lse")
    assert np.isnan([fit.aic, fit.gof().bic]).all()
    assert "no AIC" in str(fit)
    assert "likelihood" not in fit.message
    for call in (
        lambda: jl.lr_test(jl.fit("exponential", TIMES), fit),
        lambda: fit.profile("shape"),
    ):
        with pytest.raises(jl.InputError, match="maximum-likelihood fit"):
            call()
    jl.save(fit, tmp_path / "fit")
    drawn = jl.load(tmp_path / "fit").bootstrap(300)
    other = jl.fit("weibull", TIMES).bootstrap(300, method="lse")
    assert drawn.method == other.method == "lse"
    assert_allclose(drawn.params["shape"], other.params["shape"])
    assert drawn.params["shape"].std() == pytest.approx(fit.se["shape"], rel=0.2)
    low, high = drawn.confint(method="bca")["shape"]
    assert low < fit.params["shape"] < high
    assert 0.01 < fit.gof(49).p_values["ks"] <= 1


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (jl.Lifetimes([1, 2, 3], [1, 1, 0]), {"method": "cvm"}, 'right censored. Use "mps" or'),
        (jl.Lifetimes([1, 2, 3], entry=0.5), {"method": "mps"}, "entering late"),
        (jl.Lifetimes([1, 2, 3], weight=1.5), {"method": "ad"}, "whole-number weights"),
        (TIMES, {"method": "mps", "robust": True}, "no covariates or robust"),
        (TIMES, {"method": "moments"}, "method must be one of mle, mps"),
    ],
)
def test_a_method_refuses_what_it_is_not_defined_for(data, options, message):
    with pytest.raises(jl.InputError, match=message):
        jl.fit("weibull", data, **options)


def test_a_fit_that_leaves_times_outside_its_support_says_so_and_is_tested_fairly():
    model, times = "shifted(exponential)", 10 + jl.models.exponential(1).ppf(np.arange(1, 31) / 31)
    fit = jl.fit(model, np.append(9.5, times), method="cvm")
    assert fit.params["threshold"] > 9.5
    assert "excludes_data" in fit.cautions
    found = fit.gof(200, seed=1)
    again = jl.fit_batch(model, fit.distribution.sample((400, 31), 1), fit.params, method="cvm")
    assert found.ad == found.w_star == np.inf
    assert found.p_values["ad"] == pytest.approx(np.isinf(again.loglik).mean(), abs=0.12)
    assert found.p_values["ad"] > 0.1


def test_a_distance_has_no_standard_errors_beside_an_infinite_density():
    times = 10 + jl.models.weibull(0.6, 1).ppf(np.arange(1, 31) / 31)
    fit = jl.fit("shifted(weibull(shape=0.6))", times, method="lse")
    assert {"no_variance", "nonregular"} <= {*fit.cautions}
    assert np.isnan(fit.se["threshold"])


@pytest.mark.parametrize("weight", [[1, 1, 1], [50, 50, 1]])
def test_a_parameter_with_a_finite_limit_is_not_said_to_run_away(weight):
    """The best is F = 1/2 at the one failure and 0 before it, so the scale tends to that time."""
    fit = jl.fit("weibull", jl.Lifetimes([100, 200, 300], [0, 0, 1], weight=weight), method="mps")
    assert (fit.status, fit.limits) == ("boundary", {"shape": np.inf})
    assert fit.params["scale"] == pytest.approx(300, rel=0.01)
    early = jl.fit("weibull", jl.Lifetimes([5, 7], [1, 0]), method="mps")
    assert early.limits == {"shape": 0, "scale": np.inf}


def test_percentiles_of_equal_times():
    """Several quantiles meet one time only in the limit. A single one can meet it exactly."""
    fit = jl.fit("weibull", [5.0] * 4, method="percentile")
    assert (fit.status, fit.limits) == ("boundary", {"shape": np.inf})
    single = jl.fit("weibull", [5.0], method="percentile")
    assert single.status == "not_identifiable"
    assert single.distribution.median() == pytest.approx(5)
    assert jl.fit("exponential", [5.0], method="percentile").converged


def test_spacings_find_a_threshold_that_is_very_near_a_tiny_first_time():
    times = np.array([2e-12, 7e-10, 5e-8, 3e-6, 4e-5, 1e-3, 0.006, 0.03, 0.2, 0.5, 1.7])
    fit = jl.fit("shifted(gamma)", times, method="mps")

    def loss(logs):
        shape, rate, gap = np.exp(logs)
        cdf = stats.gamma.cdf(times - times[0] + gap, shape, scale=1 / rate)
        return -np.log(np.diff([0, *cdf, 1])).sum()

    right = optimize.minimize(loss, np.log([0.1, 0.3, 1e-12]), method="Nelder-Mead")
    assert (fit.status, fit.objective) == ("converged", pytest.approx(right.fun, abs=1e-4))
    assert fit.params["shape"] == pytest.approx(np.exp(right.x[0]), rel=1e-2)
