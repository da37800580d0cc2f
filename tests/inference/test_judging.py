"""Goodness of fit, likelihood ratios and rankings."""

import warnings

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxlife as jl
from published import figures, fitted


@pytest.mark.quick
def test_classical_statistics_against_scipy(carbon):
    fit = jl.fit("lognormal", carbon)
    gof, known = fit.gof(), {"s": fit.params["sigma"], "loc": 0, "scale": np.exp(fit.params["mu"])}
    for name in ("ad", "cvm", "ks"):
        theirs = stats.goodness_of_fit(
            stats.lognorm, carbon, known_params=known, statistic=name, n_mc_samples=2
        )
        assert getattr(gof, name) == pytest.approx(theirs.statistic, rel=1e-10)
    assert "far too kind" in " ".join(gof.notes)


@pytest.mark.quick
def test_censored_distances_use_the_kaplan_meier_estimate(carbon):
    failed = np.arange(100) % 3 > 0
    fit = jl.fit("weibull", jl.Lifetimes(carbon, failed))
    gof, estimate = fit.gof(), stats.ecdf(stats.CensoredData.right_censored(carbon, ~failed)).cdf
    u = np.linspace(0, fit.distribution.cdf(carbon.max()), 200_001)[1:-1]
    gaps = estimate.evaluate(fit.distribution.ppf(u)) - u
    assert gof.ks == pytest.approx(np.abs(gaps).max(), abs=1e-4)
    assert gof.cvm == pytest.approx(100 * np.trapezoid(gaps**2, u), rel=1e-3)
    assert np.isnan([gof.ad, gof.w_star, gof.ks_p]).all()
    assert "Anderson" not in str(gof)


def test_interval_data_have_criteria_and_two_distances():
    fit = jl.fit("exponential", jl.Lifetimes.intervals([0, 1, 2], [1, 2, 5]))
    gaps = fit.distribution.cdf([1, 2, 5]) - np.array([1, 2, 3]) / 3
    assert fit.gof().ks == pytest.approx(np.abs(gaps).max())
    assert fit.gof().bic == pytest.approx(np.log(3) - 2 * fit.loglik)
    with pytest.raises(ValueError, match="statistics"):
        fit.gof(100, statistics=["ad"])


@pytest.mark.parametrize(("end", "statistic"), [(np.inf, "ad"), (2.4, "cvm")])
def test_bootstrap_p_values_are_uniform(end, statistic):
    samples = [
        jl.Lifetimes(np.minimum(x, end), x < end)
        for x in jl.models.weibull(1.5, 2).sample((80, 30), seed=9)
    ]
    p = [
        fit.gof(99, seed=i).p_values[statistic]
        for i, fit in enumerate(jl.fit_batch("weibull", samples))
    ]
    assert stats.kstest(p, "uniform").pvalue > 0.01


def test_the_bootstrap_rejects_what_the_usual_p_value_accepts():
    fit = fitted("exponential", "repair_times")
    gof = fit.gof(2000, resolution=0)
    assert gof.p_values["ks"] < 0.05 < 0.15 < gof.ks_p
    # Steps of 0.1 are fine beside these times, so allowing for them changes little.
    assert fit.gof(2000).p_values["ks"] == pytest.approx(gof.p_values["ks"], abs=0.01)


@pytest.mark.parametrize("entry", figures("tests"), ids=lambda e: f"{e['null']}-{e['data']}")
def test_the_papers_likelihood_ratios(entry):
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = jl.lr_test(
            fitted(entry["null"], entry["data"]), fitted(entry["full"], entry["data"])
        )
    assert found.df == entry["df"]
    assert found.statistic == pytest.approx(entry["statistic"], abs=1e-7)
    assert found.p_value == pytest.approx(entry["p_value"], rel=1e-4)
    if entry["full"] == "loglogistic_weibull" or entry["null"] == "gellog":
        assert bool(caught) == (entry["null"] in ("loglogistic", "gellog"))


@pytest.mark.parametrize(
    ("null", "full", "message"),
    [
        ("loglogistic", "apt_loglogistic", "singular"),
        ("lognormal", "loglogistic_weibull", "nested"),
        ("weibull", "allog_exponential", "lower likelihood"),
    ],
)
def test_a_doubtful_ratio_warns(null, full, message):
    with pytest.warns(jl.JaxlifeWarning, match=message):
        jl.lr_test(fitted(null, "carbon_fibres"), fitted(full, "carbon_fibres"))


def test_ratios_that_are_refused(weibull_fit):
    with pytest.raises(ValueError, match="different data"):
        jl.lr_test(fitted("exponential", "alumina"), weibull_fit)
    with pytest.raises(ValueError, match="more parameters"):
        jl.lr_test(weibull_fit, fitted("exponential", "carbon_fibres"))


def test_the_bootstrap_ratio_agrees_with_chi_square_where_that_holds():
    found = jl.lr_test(
        fitted("exponential", "repair_times"), fitted("weibull", "repair_times"), 2000
    )
    assert found.bootstrap_p_value == pytest.approx(found.p_value, abs=0.04)


def test_the_plain_loglogistic_beats_allogexp_on_the_repair_times():
    ranking = jl.compare(jl.datasets.load("repair_times"))
    table = ranking.to_pandas().set_index("model")
    assert len(table) == 12
    assert table.index[-1] == "loglogistic_weibull"  # its maximum is fragile
    assert table.aic[:-1].is_monotonic_increasing
    assert table.aic[["loglogistic", "allog_exponential"]].round(2).tolist() == [206.34, 207.48]
    assert table.weight.sum() == pytest.approx(1)
    assert table.weight.iloc[1] / table.weight.iloc[0] == pytest.approx(
        np.exp(-table.delta_aic.iloc[1] / 2)
    )
    assert ranking["APTLL"].model == jl.models.apt_loglogistic


def test_spikes_and_failures_come_last():
    nowhere = jl.define("nowhere", logpdf=lambda x, a: jnp.log(-a * x))
    ranking = jl.compare(jl.datasets.load("relief_times"), ["LLoGW", nowhere, "exponential"])
    assert [fit.status for fit in ranking] == ["converged", "unbounded", "failed"]
    assert ranking.best.model.name == "exponential"
