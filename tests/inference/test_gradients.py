"""Standard errors of derived quantities: their digits, and what they compile."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxlife as jl

TIMES = np.concatenate([[0, 1e-40], np.geomspace(1e-8, 27, 30)])


def error_from(fit, *partials):
    """The root of g' V g, from the derivatives by the natural parameters."""
    slope = np.stack(np.broadcast_arrays(*partials), -1)
    size = np.abs(slope).max(-1, keepdims=True) + np.finfo(float).tiny
    unit = slope / size
    return size[..., 0] * np.sqrt(np.einsum("...i,ij,...j", unit, fit.cov, unit))


def hazard_and_partials(fit, t):
    """The Weibull's cumulative hazard, and its derivatives by shape and scale."""
    k, s = fit.params.values()
    hazard = (t / s) ** k
    return hazard, np.array([special.xlogy(hazard, t / s), -k / s * hazard])


@pytest.mark.parametrize("unit", [1, 1e-30])
@pytest.mark.parametrize("power", [1, 1 / 40, 6], ids=["usual", "narrow", "wide"])
def test_a_weibull_mean_and_quantiles(carbon, power, unit):
    fit, p = jl.fit("weibull", unit * carbon**power), np.array([1e-12, 0.1, 0.632, 1 - 1e-9])
    k, s = fit.params.values()
    mean = s * special.gamma(1 + 1 / k)
    expected = error_from(fit, -mean * special.digamma(1 + 1 / k) / k**2, mean / s)
    assert_allclose(fit.estimate(lambda d: d.mean()).se, expected, rtol=1e-9)
    life = s * (-np.log1p(-p)) ** (1 / k)
    expected = error_from(fit, -life * np.log(life / s) / k, life / s)
    assert_allclose(fit.estimate(lambda d: d.ppf(p)).se, expected, rtol=1e-9)


@pytest.mark.quick
def test_probabilities_that_round_to_one_or_are_tiny(weibull_fit):
    hazard, partials = hazard_and_partials(weibull_fit, TIMES)
    expected = np.exp(-hazard) * error_from(weibull_fit, *partials)
    assert 0 < expected[-1] < 1e-150
    for function in (lambda d: d.sf(TIMES), lambda d: 1 - d.sf(TIMES), lambda d: d.cdf(x=TIMES)):
        assert_allclose(weibull_fit.estimate(function, scale="identity").se, expected, rtol=1e-9)


@pytest.mark.parametrize("extra", [1e-7, np.linspace(0, 9, 19)], ids=["cancelling", "curve"])
def test_a_conditional_reliability(weibull_fit, extra):
    k, s = weibull_fit.params.values()
    hazard, partials = hazard_and_partials(weibull_fit, 2.0)
    log_growth = k * np.log1p((2 + extra - 2) / 2)
    gain = np.expm1(log_growth)
    by_shape = partials[0] * gain + hazard * (1 + gain) * log_growth / k
    expected = np.exp(-hazard * gain) * error_from(weibull_fit, by_shape, -k / s * hazard * gain)
    found = weibull_fit.estimate(lambda d: d.sf(2 + extra) / d.sf(2.0))
    # The difference of two slopes is as good as their rounding, and no better.
    assert_allclose(np.nan_to_num(found.se), expected, rtol=1e-9, atol=1e-15)


@pytest.mark.parametrize("gap", [1e-3, 1e-9])
def test_beside_a_kink(weibull_fit, gap):
    k, s = weibull_fit.params.values()
    median = s * np.log(2) ** (1 / k)
    expected = error_from(weibull_fit, -median * np.log(median / s) / k, median / s)
    found = weibull_fit.estimate(lambda d: jnp.maximum(d.median(), median * (1 - gap)))
    assert_allclose(found.se, expected, rtol=1e-9)


def test_a_property_at_another_property(weibull_fit):
    k = weibull_fit.params["shape"]
    for share in (1e-4, 1e-5):
        hazard = np.log(2) * share**k
        found = weibull_fit.estimate(lambda d, share=share: d.sf(share * d.median()))
        expected = np.exp(-hazard) * hazard * -np.log(share) * weibull_fit.se["shape"]
        assert_allclose(found.se, expected, rtol=1e-9)


def test_programs_that_differ_only_in_a_callback_are_kept_apart(weibull_fit):
    def through_callback(factor):
        def function(d):
            shape = jax.ShapeDtypeStruct((), np.float64)
            return jax.pure_callback(lambda: np.float64(factor), shape) * d.sf(1e-6)

        return weibull_fit.estimate(function).se

    assert_allclose(through_callback(3.0), 3 * through_callback(1.0), rtol=1e-12)


def test_a_real_parameter(carbon):
    fit, t = jl.fit("lognormal", 1e6 * carbon**0.01), 1e6 * np.array([0.97, 1.01, 1.05])
    mu, sigma = fit.params.values()
    z = (np.log(t) - mu) / sigma
    expected = stats.norm.pdf(z) / sigma * error_from(fit, 1, z)
    assert_allclose(fit.estimate(lambda d: d.sf(t)).se, expected, rtol=1e-9)


def test_beside_the_end_of_a_support(carbon):
    fit = jl.fit("rayleigh", carbon)
    ((name, scale),) = fit.params.items()
    end = scale * (1 - 1e-4)
    for xp in (np, jnp):
        found = fit.estimate(lambda d, xp=xp: xp.sqrt(d.params[name] - end))
        assert_allclose(found.se, fit.se[name] / 2 / np.sqrt(scale - end), rtol=1e-6)


@pytest.mark.quick
@pytest.mark.parametrize(
    "mixing",
    [np.maximum.accumulate, lambda v: np.sort(v, 0), lambda v: v * v[0] / v[0].max()],
    ids=["accumulate", "sort", "first"],
)
def test_a_function_that_only_seems_to_broadcast(weibull_fit, mixing):
    """Along the times each changes nothing, but along an axis of parameters it would."""
    t = np.array([1.0, 2.0, 3.0])
    found = weibull_fit.estimate(lambda d: mixing(d.cumulative_hazard(t)))
    expected = error_from(weibull_fit, *hazard_and_partials(weibull_fit, t)[1])
    assert_allclose(found.se, expected, rtol=1e-9)


def test_new_functions_and_new_times_compile_nothing(python):
    program = """
import jax, numpy as np, jaxlife as jl
compiled = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, *_, **__: compiled.append(event) if "backend_compile" in event else None
)
def count(work):
    before = len(compiled)
    work()
    print(len(compiled) - before)

x = jl.datasets.load("carbon_fibres")
fit = jl.fit("weibull", x)
def others():
    for size in (3, 40):
        t, other = np.linspace(0, 12, size), jl.fit("weibull", x[size:])
        for function in (
            lambda d: d.mean(),
            lambda d: size * d.mean() / d.std(),
            lambda d: np.log(d.ppf(1 / size)),
            lambda d: d.sf(t),
            lambda d: 100 * d.cdf(t) ** 2,
            lambda d: d.sf(t + 2) / d.sf(2.0),
            lambda d: d.hazard(t) * d.median(),
            lambda d: d.mean_residual_life(size / 10),
        ):
            other.estimate(function)
        other.estimate(lambda d: d.sf(t[1]), method="profile")
        jl.expected_information(other.distribution, size)
        jl.plot.survival(other)
def resampled():
    fit.estimate(lambda d: 2 * d.median(), method="bca", replicates=200)
def nested():
    fit.estimate(lambda d: d.sf(1e-5 * d.median()))

count(lambda: fit.estimate(lambda d: d.mean()))
count(others)
resampled(), nested()
count(resampled)
count(nested)
"""
    assert python(program).split() == ["0", "0", "0", "0"]
