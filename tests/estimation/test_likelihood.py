import jax
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxlife as jl
import oracle

# lower, upper, entry, weight: every kind of row, with and without late entry.
MIXED = [
    (0.7, 0.7, 0, 2),
    (1.9, 1.9, 0.4, 1),
    (2.2, np.inf, 0, 3),
    (1.1, np.inf, 0.9, 0.5),
    (0, 0.3, 0, 1),
    (0, 1.5, 0.6, 1),
    (0.8, 1.4, 0.2, 2),
    (1.0, 1.0 + 1e-9, 0, 1),
    (3.0, 4.0, 0, 0),
]


def exact_loglik(name, rows, values):
    def cdf(x):
        return 1 if x == np.inf else oracle.cdf(name, x, values) if x else 0

    total = 0
    for lower, upper, entry, weight in rows:
        seen = (
            oracle.pdf(name, lower, values)
            if lower == upper
            else cdf(upper) - cdf(max(lower, entry))
        )
        total += weight * mp.log(seen / (1 - cdf(entry)))
    return total


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("weibull", (1.4, 1.7)),
        ("apt_loglogistic", (1.2, 2.0, 1.0)),
        ("zb_gamma(weibull)", (1.4, 1.7, 0.4)),
        ("beta_g(exponential)", (0.8, 0.6, 2.5)),
    ],
)
def test_every_kind_of_row_against_mpmath(name, values):
    d, data = jl.get_model(name)(*values), jl.Lifetimes.intervals(*np.transpose(MIXED))
    gradient, hessian = oracle.derivatives(lambda v: exact_loglik(name, MIXED, v), values)
    assert jl.loglik(d, data) == pytest.approx(float(exact_loglik(name, MIXED, values)), rel=1e-11)
    assert_allclose(jl.score(d, data), gradient, rtol=1e-8)
    assert_allclose(-jl.information(d, data), hessian, rtol=1e-8, atol=1e-10)


def test_the_generalized_gamma_is_smooth_through_the_lognormal():
    data = jl.Lifetimes([0.5, 1.2, 3.0], [1, 0, 0])
    found = jl.information(jl.models.generalized_gamma(0.1, 0.8, [-1e-5, 0, 1e-5]), data)
    assert_allclose(found[1], (found[0] + found[2]) / 2, rtol=1e-8)
    assert_allclose(
        found[1, :2, :2], jl.information(jl.models.lognormal(0.1, 0.8), data), rtol=1e-10
    )


@pytest.mark.parametrize("width", [1e-3, 1e-5, 1e-8, 1e-12])
@pytest.mark.parametrize("lower", [1e-12, 14.0])
def test_a_narrow_interval_far_in_a_tail(lower, width):
    upper = lower * (1 + width)
    found = jl.loglik(jl.models.weibull(2, 1), jl.Lifetimes.intervals([lower], [upper]))
    assert found == pytest.approx(
        float(exact_loglik("weibull", [(lower, upper, 0, 1)], (2, 1))), rel=1e-10
    )


def test_traced_and_host_paths_agree():
    d, data = jl.models.weibull([1.4, 0.8], 1.7), jl.Lifetimes.intervals(*np.transpose(MIXED))
    with jax.enable_x64(True):
        for function in (jl.loglik, jl.score, jl.information):
            assert_allclose(jax.jit(function)(d, data), function(d, data), rtol=1e-10)
        slope = jax.grad(lambda k: jl.loglik(jl.models.weibull(k, 1.7), data))(1.4)
    assert float(slope) == pytest.approx(jl.score(d, data)[0, 0], rel=1e-10)


@pytest.mark.quick
def test_expected_information_of_the_weibull():
    k, s, g = 2.0, 3.0, 1 - np.euler_gamma
    exact = np.array([[(np.pi**2 / 6 + g**2) / k**2, -g / s], [-g / s, (k / s) ** 2]])
    assert_allclose(jl.expected_information(jl.models.weibull(k, s), n=10), 10 * exact, rtol=1e-9)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"time": []}, "empty"),
        ({"time": [1, np.nan]}, "Row 2.*missing"),
        ({"time": [1, None]}, "Row 2.*missing"),
        ({"time": [1, np.inf]}, "Row 2.*infinite"),
        ({"time": [1, 2, -3]}, "Row 3.*negative"),
        ({"time": [0, 1]}, "Row 1.*left censored"),
        ({"time": [1, "x"]}, "Row 2.*not a number"),
        ({"time": [[1, 2]]}, "one-dimensional"),
        ({"time": [1, 2], "event": [1, 2]}, "Row 2.*event is 2"),
        ({"time": [1, 2], "event": [1]}, "event has length 1"),
        ({"time": [1, 2], "entry": [0, 3]}, "Row 2.*before its entry"),
        ({"time": [1, 2], "weight": [-1, 1]}, "Row 1.*weight is negative"),
        ({"time": [1, 2], "weight": [0, 0]}, "Every weight is zero"),
        ({"lower": [1, 5], "upper": [2, 4]}, "Row 2.*above upper"),
    ],
)
def test_bad_data_are_refused_with_the_row(arguments, message):
    with pytest.raises(ValueError, match=message):
        (jl.Lifetimes if "time" in arguments else jl.Lifetimes.intervals)(**arguments)
