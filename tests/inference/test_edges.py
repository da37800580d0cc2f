"""Limits at the edges of the parameter space, and in any unit or origin."""

import numpy as np
import pytest
from scipy import optimize, stats

import jaxlife as jl

CUT = stats.chi2.ppf(0.95, 1) / 2
ARMS = jl.Lifetimes(
    [2, 4, 5, 7, 8, 10, 13, 16, 3, 6, 9, 12, 15, 50],
    [1] * 13 + [0],
    weight=[1] * 13 + [5],
    covariates={"arm": ["a"] * 8 + ["b"] * 6},
)


def unit_exponentials(n):
    return -np.log1p(-(np.arange(n) + 0.5) / n)


def test_an_infinite_mean_has_a_lower_limit():
    life = 10 * np.expm1(unit_exponentials(100)) ** (1 / 0.96)
    t, failed = np.minimum(life, 24), life < 24
    fit = jl.fit("loglogistic", jl.Lifetimes(t, failed))
    found = fit.estimate(lambda d: d.mean(), method="profile")

    def loss(shape):
        law = stats.fisk(shape, scale=found.lower * np.sinc(1 / shape))
        return -np.where(failed, law.logpdf(t), law.logsf(t)).sum()

    assert (found.value, found.upper) == (np.inf, np.inf)
    least = optimize.minimize_scalar(loss, bounds=(1.0001, 3)).fun
    assert fit.loglik + least == pytest.approx(CUT, abs=1e-4)


def test_an_infinite_median_has_a_lower_limit():
    times = np.array([3, 5, 6, 8, 9, 11, 14, 17, 21])
    fit = jl.fit("cure(weibull)", jl.Lifetimes([*times, 60], [1] * 9 + [0], weight=[1] * 9 + [11]))
    found = fit.estimate(lambda d: d.median(), method="profile")

    def loss(logs):
        law = stats.weibull_min(np.exp(logs[0]), scale=np.exp(logs[1]))
        failing = 0.5 / law.cdf(found.lower)
        return -np.log(failing * law.pdf(times)).sum() - 11 * np.log1p(-failing * law.cdf(60))

    assert found.upper == np.inf
    least = optimize.minimize(loss, [0.7, 2.2], method="Nelder-Mead", tol=1e-9).fun
    assert fit.loglik + least == pytest.approx(CUT, abs=1e-4)


def test_one_arm_without_cured_units_does_not_make_the_model_a_plain_one():
    fit = jl.fit("cure(weibull)", ARMS, on={"cure": "arm"})
    assert fit.loglik > jl.fit("weibull", ARMS).loglik + 10
    assert fit.limiting_model is None
    assert fit.limits["cure:arm[b]"] == np.inf


def test_a_cured_share_keeps_its_limits_beside_an_arm_with_none():
    fit = jl.fit("cure(weibull)", ARMS, on={"cure": "arm"})
    found = fit.estimate(lambda d: d.sf(np.inf), method="profile", at={"arm": "b"})
    # Five of its ten units outlived all the failures, so these are a binomial's limits.
    lower = optimize.brentq(lambda p: 5 * np.log(4 * p * (1 - p)) + CUT, 0.01, 0.5)
    assert (found.lower, found.upper) == pytest.approx((lower, 1 - lower), abs=1e-5)


def test_a_test_for_cure_in_several_groups_is_only_nominal():
    plain = jl.fit("weibull", ARMS)
    with pytest.warns(jl.JaxlifeWarning, match="only nominal"):
        jl.lr_test(plain, jl.fit("cure(weibull)", ARMS, on={"cure": "arm"}))


def test_the_profile_of_a_shape_does_not_depend_on_a_covariates_origin():
    times = [41, 77, 58, 95, 36, 64, 22, 49, 31, 55, 18, 27]
    near, far = (
        jl.fit(
            "weibull",
            jl.Lifetimes(times, covariates={"z": origin + 60 * np.arange(12)}),
            formula="z",
        )
        for origin in (0, 1.7e9)
    )
    limits = near.confint(method="profile")["shape"]
    assert far.confint(method="profile")["shape"] == pytest.approx(limits, rel=1e-5)
    profile = far.profile("shape")
    assert (profile.lower, profile.upper) == pytest.approx(limits, rel=1e-5)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_limits_of_a_reliability_do_not_depend_on_the_unit_of_time(unit):
    x = 5 + 10 * unit_exponentials(80) ** (1 / 2.8)

    def figures(u):
        fit, truth = (
            jl.fit("shifted(weibull)", x * u),
            {"shape": 2.8, "scale": 10 * u, "threshold": 5 * u},
        )
        delta, profile = (
            fit.estimate(lambda d: d.sf(9 * u), method=m) for m in ("delta", "profile")
        )
        study = jl.simulate("shifted(weibull)", truth, 400, 1, derived={"s": lambda d: d.sf(9 * u)})
        return (
            delta.lower,
            delta.upper,
            profile.se,
            profile.lower,
            study.summary()[-1]["asymptotic_sd"],
        )

    assert figures(unit) == pytest.approx(figures(1), rel=1e-5)


def test_the_bootstrap_of_a_negative_threshold_surrounds_it():
    fit = jl.fit("shifted(weibull)", np.linspace(0.1, 30, 200).round(2))
    low, high = fit.bootstrap(200).confint()["threshold"]
    assert low < fit.params["threshold"] < high < 0
    with pytest.warns(jl.JaxlifeWarning, match="before time 0"):
        fit.bootstrap(20, kind="parametric")


def test_exports_have_no_number_where_the_table_has_none():
    fit = jl.fit("weibull(shape=2)", jl.Lifetimes([1000], [0], weight=[10]))
    b10 = fit.estimate(lambda d: d.ppf(0.1), side="lower")
    assert b10.lower == pytest.approx(np.sqrt(1e7 * np.log(0.9) / np.log(0.05)), rel=1e-4)
    assert np.isnan([b10.to_pandas()["value"][0], b10.to_dict()["value"]]).all()


def test_times_that_do_not_pair_with_the_rows_are_refused():
    fit, times = jl.fit("exponential", ARMS, formula="arm"), np.array([1.0, 5.0, 10.0])
    with pytest.raises(jl.InputError, match=r"2 rows of at=.*times\[:, None\]"):
        fit.estimate(lambda d: d.sf(times), at={"arm": ["a", "b"]})
    found = fit.estimate(lambda d: d.sf(times[:, None]), at={"arm": ["a", "b"]})
    assert found.value == pytest.approx(np.exp(-times[:, None] * [8 / 65, 5 / 295]))


def test_a_component_of_two_times_is_fragile_in_a_small_sample():
    fit = jl.fit("mixture(weibull, weibull)", [1.1, 1.9, 2.4, 3, 3.3, 4.1, 4.6, 5.5, 6.2, 20, 20.5])
    assert fit.converged
    assert "fragile" in fit.cautions


@pytest.mark.quick
def test_a_missing_end_of_an_interval_is_told_how_to_be_written():
    with pytest.raises(jl.InputError, match="left censored unit, write 0"):
        jl.Lifetimes.intervals([np.nan, 1], [2, 3])
    with pytest.raises(jl.InputError, match="still running, write inf"):
        jl.Lifetimes.intervals([1, 1], [None, 3])


@pytest.mark.filterwarnings("ignore:Profiling found a higher")
def test_a_profile_follows_the_ridge_on_which_a_threshold_runs_away():
    times = np.array([31, 44, 49, 53, 55, 57, 58, 60, 61, 62, 63, 65])
    fit = jl.fit("shifted(weibull)", times)
    limits = fit.confint(method="profile")

    def loss(point):
        return -stats.weibull_min.logpdf(times, *point, limits["scale"][0]).sum()

    least = optimize.minimize(loss, [4.5, 22], method="Nelder-Mead", tol=1e-9).fun
    assert fit.loglik + least == pytest.approx(CUT, abs=1e-4)
    assert (limits["shape"][1], limits["scale"][1], limits["threshold"][0]) == (
        np.inf,
        np.inf,
        -np.inf,
    )


@pytest.mark.filterwarnings("ignore:Profiling found a higher")
def test_a_threshold_that_the_data_do_not_bound_leaves_three_limits_open():
    lower, counts = np.arange(40.0, 47.0), np.array([1, 2, 6, 12, 19, 15, 3])
    fit = jl.fit("shifted(weibull)", jl.Lifetimes.intervals(lower, lower + 1, weight=counts))

    def loss(point):
        return -counts @ np.log(-np.diff(stats.gumbel_l.sf(np.arange(40, 48), *point)))

    # The smallest extreme value law is the limit along that ridge, and is within the cut.
    assert fit.loglik + optimize.minimize(loss, [44, 1], method="Nelder-Mead").fun < CUT
    limits = fit.confint(method="profile")
    assert limits["shape"][1] == limits["scale"][1] == -limits["threshold"][0] == np.inf
