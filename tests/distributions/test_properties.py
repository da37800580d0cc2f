import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import jaxlife as jl
from published import figures

M = jl.models


@pytest.mark.parametrize("entry", figures("properties"), ids=lambda entry: entry["model"])
def test_the_papers_quantiles_and_moments(entry):
    d = jl.get_model(entry["model"])(**entry["params"])
    for quantity, expected in entry["values"].items():
        name, *arguments = quantity.split()
        assert getattr(d, name)(*map(float, arguments)) == pytest.approx(expected, rel=1e-8), (
            quantity
        )


@pytest.mark.quick
def test_summaries_of_the_gamma():
    d, theirs, t = M.gamma(2.5, 0.5), stats.gamma(2.5, scale=2), np.array([-3, 0.1, 0.45])
    ours = [
        d.mean(),
        d.variance(),
        d.skewness(),
        d.kurtosis() - 3,
        d.entropy(),
        d.median(),
        d.mode(),
    ]
    assert_allclose(ours, [*theirs.stats("mvsk"), theirs.entropy(), theirs.median(), 3], rtol=1e-8)
    assert_allclose(d.mgf(t), (1 - 2 * t) ** -2.5, rtol=1e-8)
    assert_allclose(d.cgf(t), -2.5 * np.log1p(-2 * t), rtol=1e-8)
    assert_allclose(d.cf(10 * t), (1 - 20j * t) ** -2.5, rtol=1e-7)


def test_closed_forms_of_the_exponential():
    d, p = M.exponential(0.5), np.array([0.1, 0.5, 0.99])
    assert_allclose(d.lorenz(p), p + (1 - p) * np.log1p(-p), rtol=1e-8)
    assert_allclose(d.bonferroni(p), d.lorenz(p) / p)
    assert_allclose(d.lmoments(4), [2, 1, 1 / 3, 1 / 6], rtol=1e-8)
    assert_allclose(
        [d.mean_deviation(), d.mean_deviation("median")], [4 / np.e, 2 * np.log(2)], rtol=1e-8
    )
    assert_allclose(
        [d.pwm(1, 0, 1), d.conditional_moment(2, 3), d.entropy(2)], [0.5, 29, np.log(4)], rtol=1e-8
    )
    assert d.order_statistic(2, 3).mean() == pytest.approx(2 * (1 / 3 + 1 / 2), rel=1e-8)


def test_heavy_and_far_tails():
    assert M.loglogistic(1.05, 1).mean() == pytest.approx(
        np.pi / 1.05 / np.sin(np.pi / 1.05), rel=1e-8
    )
    d = M.weibull(2, 1)
    t = np.array([d.isf(1e-8), 100, 9e3, 2e4, 1e7, 1e30])
    assert_allclose(d.mean_residual_life(t), np.sqrt(np.pi) / 2 * special.erfcx(t), rtol=1e-7)
    assert_allclose(d.conditional_moment(2, t), 1 + t * t, rtol=1e-7)


def test_what_does_not_exist_is_not_a_number():
    heavy = M.loglogistic(2, 1)
    assert [heavy.moment(2), heavy.variance(), heavy.mgf(1e-6), M.half_cauchy(1).mean()] == [
        np.inf
    ] * 4
    assert M.exponential(1).mgf(1) == M.weibull(0.9, 1).mgf(0.01) == np.inf
    assert np.isnan([heavy.skewness(), M.half_cauchy(1).lorenz(0.5)]).all()
    assert M.weibull(0.4, 1).entropy(2) == -np.inf


@pytest.mark.parametrize("s", [3.0, 9.0])
def test_the_mode_is_the_higher_of_two(s):
    d, x = M.loglogistic_weibull(s, 25, 0.2, 1.3), np.linspace(0.01, 12, 200_001)
    assert d.mode() == pytest.approx(x[d.pdf(x).argmax()], abs=1e-4)


def test_properties_broadcast_and_differentiate():
    shape = np.array([0.7, 2.0])
    assert_allclose(
        M.weibull(shape, [[1], [3]]).mean(), [[1], [3]] * special.gamma(1 + 1 / shape), rtol=1e-9
    )
    with jax.enable_x64(True):
        slope = jax.jit(jax.grad(lambda k: M.weibull(k, 1.0).mean()))(2.0)
    assert float(slope) == pytest.approx(-special.gamma(1.5) * special.digamma(1.5) / 4, rel=1e-8)


def test_entropy_of_a_stack_against_quadpack():
    d = M.allog_exponential(2, 2, 1)
    assert d.entropy(2) == pytest.approx(
        -np.log(integrate.quad(lambda x: d.pdf(x) ** 2, 0, 60)[0]), rel=1e-7
    )


@pytest.mark.parametrize(
    ("distribution", "shape"),
    [
        (M.weibull(2, 1), "increasing"),
        (M.weibull(0.5, 1), "decreasing"),
        (M.exponential(1), "constant"),
        (M.loglogistic(3, 1), "unimodal"),
        (M.exponentiated_weibull(3, 1, 0.1), "bathtub"),
        (M.loglogistic_weibull(5.5, 8.5, 0.5, 0.5), "other"),
    ],
)
def test_hazard_shape(distribution, shape):
    assert jl.describe(distribution).hazard_shape == shape
