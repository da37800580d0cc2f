"""Drawn times that are too short or too long for a float."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxlife as jl
from jaxlife.simulation.results.performance import absolute_errors, measures


@pytest.mark.parametrize("censoring", [None, "time=1", "failures=5", "failures=0.9", "random=0.3"])
def test_a_study_is_the_same_for_any_power_of_the_times(censoring):
    """The seed follows the truth, so the check is on the law of shape / true shape."""
    ratios = []
    for shape in (1.0, 0.002):
        study = jl.simulate(
            "weibull(scale=1)", {"shape": shape}, [100], 400, 1, censoring=censoring
        )
        (row,) = study.summary()
        assert row["converged"] == 400
        assert np.isnan(row["asymptotic_sd"]) == (shape < 1)
        ratios.append([row["bias"] / shape, row["bias_mcse"] / shape])
    (plain, error), (extreme, other_error) = ratios
    assert abs(plain - extreme) < 4 * np.hypot(error, other_error)


def test_such_a_sample_is_not_shown_with_other_times():
    study = jl.simulate("weibull(scale=1)", {"shape": 0.002}, [100], 2, 1, censoring="time=1")
    with pytest.raises(jl.InputError, match="beyond the range of floats"):
        study.sample(0, 100)


@pytest.mark.parametrize("end", [np.inf, 1.0])
def test_the_bootstrap_is_the_same_for_any_power_of_the_times(end):
    times = np.random.default_rng(3).weibull(1, 30)
    times = times[times > 0.05]
    found = []
    for power in (1, 200):
        data = jl.Lifetimes(np.minimum(times, end) ** power, times < end)
        fit = jl.fit("weibull", data)
        assert fit.bootstrap(200, kind="parametric").failed == 0
        shape = fit.confint(method="bca", replicates=200)["shape"]
        found.append([*np.multiply(shape, power), fit.gof(200).p_values["ks"]])
    assert_allclose(*found, rtol=1e-3)


@pytest.mark.quick
@pytest.mark.parametrize("unit", [1e176, 1e-176, 1e100, 1e307])
def test_measures_whose_squares_are_beyond_floats(unit):
    def figures(unit):
        estimate = unit * np.linspace(1, 3, 30) ** 1.5
        found = measures(2 * unit, estimate, estimate / 4, estimate / 2, estimate * 2)
        return found | absolute_errors(2 * unit, estimate)

    plain, found = figures(1.0), figures(unit)
    for name in ("mean", "sd", "bias", "rmse", "mae", "width"):
        for key in (name, f"{name}_mcse"):
            assert_allclose(found[key], plain[key] * unit, rtol=1e-12, err_msg=key)
    for key in ("mse", "mse_mcse"):
        assert_allclose(found[key], plain[key] * unit * unit, rtol=1e-12)
