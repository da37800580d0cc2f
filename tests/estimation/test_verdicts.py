import numpy as np
import pytest

import jaxlife as jl
from published import fitted


def test_ogell_is_not_identifiable():
    fit = fitted("ogell", "carbon_fibres")
    assert fit.status == "not_identifiable"
    assert "sigma and lam" in fit.message
    assert "fix(lam=1)" in fit.message
    assert fit.se == pytest.approx(
        {"sigma": np.nan, "lam": np.nan, "theta": 0.6062, "gamma": 0.5975}, abs=1e-4, nan_ok=True
    )
    assert fit.aic == pytest.approx(282.6641 + 6, abs=1e-4)


@pytest.mark.parametrize(
    ("stack", "same", "tangled"),
    [
        ("lehmann2(weibull)", "weibull", {"scale", "b"}),
        ("series(exponential, exponential)", "exponential", {"rate", "rate_2"}),
        ("exponentiated(exponentiated(exponential))", "exponentiated_exponential", {"a", "a_2"}),
    ],
)
def test_a_redundant_stack_is_noticed(stack, same, tangled):
    fit, simple = fitted(stack, "carbon_fibres"), fitted(same, "carbon_fibres")
    assert fit.status == "not_identifiable"
    assert {name for name, se in fit.se.items() if np.isnan(se)} == tangled
    assert fit.aic == pytest.approx(simple.aic, abs=1e-6)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("model", "data", "m2ll", "limits", "limit"),
    [
        ("allog_exponential", "alumina", 356.6700, {"delta": 0, "eta": 0}, "loglogistic"),
        (
            "allog_exponential",
            "carbon_fibres",
            292.3646,
            {"delta": np.inf},
            "exponentiated_exponential",
        ),
        ("gompertz", "repair_times", 210.0124, {"shape": 0}, "exponential"),
        ("lllog", "relief_times", 65.6050, {"lam": 0}, None),
    ],
)
def test_boundaries(model, data, m2ll, limits, limit):
    fit = fitted(model, data)
    assert (fit.status, fit.limits, fit.limiting_model) == ("boundary", limits, limit)
    assert -2 * fit.loglik == pytest.approx(m2ll, abs=1e-4)
    assert np.isnan(list(fit.se.values())).all()


@pytest.mark.quick
def test_a_spike_is_mentioned_and_never_wins():
    fit = fitted("loglogistic_weibull", "carbon_fibres")
    assert fit.converged
    assert "spike" in fit.message


def test_with_no_regular_maximum_the_spike_is_the_verdict():
    fit = fitted("loglogistic_weibull", "relief_times")
    assert fit.status == "unbounded"
    assert np.isnan([fit.loglik, *fit.params.values()]).all()
    with pytest.raises(ValueError, match="unbounded has no distribution"):
        _ = fit.distribution


def test_flat_and_scaleless_fits_say_so():
    message = fitted("gelllog", "repair_times").message
    assert "nearly flat along alpha and delta" in message
    assert "no scale" in message


DEGENERATE = {
    "all censored": (jl.Lifetimes([1, 2, 3], [0, 0, 0]), "boundary"),
    "all tied": ([2.5] * 6, "unbounded"),
    "one failure": ([7.0], "unbounded"),
    "the only failure is last": (jl.Lifetimes([1, 2, 3], [0, 0, 1]), "unbounded"),
    "one interval": (jl.Lifetimes.intervals([1] * 4, [2] * 4), "boundary"),
    "all left censored": (jl.Lifetimes.intervals([0, 0], [2, 3]), "boundary"),
    "one inspection": (
        jl.Lifetimes.intervals([0, 2], [2, np.inf], weight=[3, 5]),
        "not_identifiable",
    ),
    "nothing observed": (jl.Lifetimes([0, 0], [0, 0]), "not_identifiable"),
}


@pytest.mark.parametrize("model", ["weibull", "lognormal", "gamma", "loglogistic"])
@pytest.mark.parametrize("name", DEGENERATE)
def test_data_with_no_maximum_get_a_verdict(name, model):
    data, status = DEGENERATE[name]
    fit = jl.fit(model, data)
    assert fit.status == status
    assert np.isnan(list(fit.se.values())).all()


@pytest.mark.quick
def test_a_hopeless_start_fails_with_its_cause(carbon):
    fit = jl.fit("weibull", carbon, start={"shape": 1e6, "scale": 1e-3})
    assert fit.status == "failed"
    assert "at the start" in fit.message


@pytest.mark.quick
def test_a_parameter_that_overflows_in_this_unit_is_no_estimate(carbon):
    fit = jl.fit("loglogistic_weibull", carbon * 1e200)
    assert fit.status == "failed"
    assert "Rescale" in fit.message


def test_a_maximum_beyond_the_range_of_floats_is_no_boundary():
    fit = jl.fit("gompertz", [99.8, 99.9, 100, 100.1, 100.2])
    assert fit.status == "failed"
    assert "There is a maximum" in fit.message


def test_a_slow_climb_to_a_finite_limit_is_no_spike():
    x = np.array([18.8, 30.5, 62.5, 53.4, 50.5])
    fit, power = jl.fit("generalized_gamma", x), -1 / np.log(x / x.max()).mean()
    assert fit.status == "boundary"
    assert fit.loglik == pytest.approx((np.log(power / x) - 1).sum(), abs=2e-3)


def test_nearly_tied_times_get_no_false_verdict():
    for x in 1e6 + np.random.default_rng(0).normal(size=(8, 10)):
        assert "spike" not in jl.fit("weibull", x).message
        assert jl.fit("gamma", x).status in ("converged", "failed")


def test_a_row_that_is_certain_changes_nothing():
    x = jl.models.generalized_gamma(np.log(100), 0.005, -1).sample(200, seed=1)
    fit = jl.fit("generalized_gamma", jl.Lifetimes([*x, 1], [1] * 200 + [0]))
    assert fit.params == pytest.approx(jl.fit("generalized_gamma", x).params, rel=1e-6)


@pytest.mark.quick
def test_a_model_with_nothing_free(carbon):
    fit = jl.fit("exponential(rate=0.5)", carbon)
    assert fit.converged
    assert fit.loglik == pytest.approx(100 * np.log(0.5) - carbon.sum() / 2)


SHORT = [3.0, 5.0, 8.0, 13.0, 21.0, 7.0]


def test_a_regular_maximum_beats_a_limit_with_a_jump():
    # As q -> inf the density is cut off at the longest time, with log L = -49.3339.
    fit = jl.fit("generalized_gamma", [4, 5, 10, 12, 18, 19, 20, 22, 37, 41, 60, 62])
    assert (fit.status, fit.loglik) == ("converged", pytest.approx(-50.0769, abs=1e-3))
    assert "-49.3339 towards a degenerate shape" in fit.message


def test_a_limit_with_a_jump_has_the_likelihood_of_the_power_function():
    x = 9 * ((np.arange(15) + 1) / 15) ** (1 / 0.8)
    power = -1 / np.log(x / 9).mean()
    fit = jl.fit("exponentiated(weibull)", x)
    assert (fit.status, fit.loglik) == (
        "boundary",
        pytest.approx(np.log(power / x * (x / 9) ** power).sum(), abs=1e-4),
    )


@pytest.mark.parametrize("weight", [1e-11, 0.3, 1e11])
@pytest.mark.parametrize("model", ["weibull", "lomax"])
def test_the_size_of_the_weights_changes_no_verdict(model, weight):
    fit, plain = jl.fit(model, jl.Lifetimes(SHORT, weight=weight)), jl.fit(model, SHORT)
    assert (fit.status, fit.loglik / weight) == (plain.status, pytest.approx(plain.loglik))
    assert fit.params == pytest.approx(plain.params) or not plain.converged
    np.testing.assert_allclose(fit.cov * weight, plain.cov, rtol=1e-6)


def test_very_many_survivors():
    fit = jl.fit("exponential", jl.Lifetimes([10, 100], [1, 0], weight=[1, 1e11]))
    assert (fit.status, fit.params["rate"]) == (
        "converged",
        pytest.approx(1 / (10 + 1e13), 1e-6, 0),
    )


def test_gamma_on_near_ties():
    assert jl.fit("gamma", [999999, 1000000, 1000001]).params["shape"] == pytest.approx(
        1.5e12, 1e-3
    )


def test_a_maximum_beyond_floats_is_no_boundary():
    # The maximum is at shape 0.00399 and scale 6e-621.
    fit = jl.fit("weibull", jl.Lifetimes([1.1, 1.2, 1.5, 2, 3, 12.8], entry=1))
    assert (fit.status, fit.message[:18]) == ("failed", "There is a maximum")


def test_a_gamma_on_times_that_agree_to_seven_digits_reaches_its_normal_limit():
    times = 3e6 + np.array([-1.0, -0.5, 0.5, 1])
    fit = jl.fit("gamma", times)
    assert fit.status == "converged"
    assert fit.params["shape"] == pytest.approx(times.mean() ** 2 / times.var(), rel=1e-2)
    assert fit.loglik == pytest.approx(-2 * (np.log(2 * np.pi * times.var()) + 1), abs=1e-3)
