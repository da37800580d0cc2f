"""What is special to cure fractions, thresholds, mixtures and the lives of survivors."""

import pickle

import jax
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import jaxlife as jl

CURED = jl.get_model("cure(weibull)")(shape=2, scale=3, cure=0.3)
WEIBULL = jl.models.weibull(shape=2, scale=3)


def test_the_parameters_are_named_and_ordered_as_documented():
    g = jl.generators
    assert g.shifted("weibull").parameters == ("shape", "scale", "threshold")
    assert g.cure("cdf = 1 - exp(-r*x)").parameters == ("r", "cure")
    three = g.mixture("exponential", "exponential", "exponential")
    assert three.parameters == ("rate", "rate_2", "rate_3", "weight", "weight_2")
    assert g.shifted("weibull").domains["threshold"] == (-np.inf, np.inf)
    for lone in (lambda: g.mixture("weibull"), lambda: jl.get_model("mixture(weibull)")):
        with pytest.raises(jl.InputError, match="two models"):
            lone()


def test_with_a_cure_fraction_moments_and_late_quantiles_are_infinite():
    d = CURED
    assert d.ppf([0.7, 0.9]).tolist() == d.isf([0.3, 0.1]).tolist() == [np.inf] * 2
    infinite = d.mean(), d.variance(), d.std(), d.mean_residual_life(1), d.mgf(0.1), d.moment(0.01)
    assert infinite == (np.inf,) * 6
    assert np.isnan([d.cv(), d.skewness(), d.kurtosis(), d.entropy(), d.lorenz(0.5)]).all()
    assert d.moment(-1) == pytest.approx(0.7 * special.gamma(0.5) / 3)
    assert d.mgf(-1) == pytest.approx(0.7 * WEIBULL.mgf(-1))
    assert d.mode() == pytest.approx(WEIBULL.mode())
    assert jl.describe(d).summaries["cured"] == pytest.approx(0.3)
    assert jl.check(d)


def test_a_signed_gompertz_is_cured_only_where_its_shape_is_negative():
    d = jl.models.signed_gompertz(shape=[-0.5, 0, 0.5], rate=1)
    assert_allclose(d.sf(np.inf), [np.exp(-2), 0, 0])
    assert_allclose(d.mean(), [np.inf, 1, stats.gompertz(2, scale=2).mean()])
    assert_allclose(d.ppf(0.9), [np.inf, np.log(10), stats.gompertz(2, scale=2).ppf(0.9)])


def test_a_typed_generator_keeps_the_cured_share():
    d = jl.get_model("cdf = G^a; G = cure(weibull)")(2, 3, 0.3, 2)
    assert d.sf(np.inf) == pytest.approx(1 - 0.7**2)
    assert d.ppf([0.2, 0.5]).tolist() == [pytest.approx(CURED.ppf(0.2**0.5)), np.inf]
    with pytest.raises(jl.InputError, match=r"inside cure\("):
        jl.get_model("sf = p + (1-p)*exp(-r*x); 0 < p < 1")


def test_forms_of_a_bounded_model():
    power = "[cdf = x^a; 0 < x < 1]"
    cured = jl.get_model(f"cure({power})")(2, 0.3)
    assert_allclose(cured.sf([0.5, 1, 7, np.inf]), [1 - 0.7 / 4, 0.3, 0.3, 0.3])
    assert cured.ppf([0, 0.7 / 4, 0.8]).tolist() == [0, pytest.approx(0.5), np.inf]
    moved = jl.get_model(f"shifted({power})")(2, 5)
    assert_allclose([moved.cdf(5.5), moved.mean(), *moved.ppf([0, 1])], [0.25, 5 + 2 / 3, 5, 6])


def test_a_mixture_keeps_its_hazard_far_in_the_tail():
    d = jl.get_model("mixture(weibull, weibull)")(2, 3, 400, 1, 0.5)
    assert d.hazard(1e9) == pytest.approx(2e9 / 9, rel=1e-12)
    # The second component's cumulative hazard overflows there.
    assert np.isfinite(jl.information(d, jl.Lifetimes([0.99, 10, 20], [1, 1, 0]))).all()


@pytest.mark.parametrize("t", [1e-9, 0.5, 4, 30, 1e200, np.inf])
def test_the_restricted_mean_matches_closed_forms(t):
    area = 1.5 * np.sqrt(np.pi) * special.erf(t / 3)
    assert WEIBULL.restricted_mean(t) == pytest.approx(area, rel=1e-10)
    assert CURED.restricted_mean(t) == pytest.approx(0.3 * t + 0.7 * area, rel=1e-10)
    heavy = jl.models.lomax(shape=0.5, scale=1)
    assert heavy.restricted_mean(t) == pytest.approx(2 * np.expm1(np.log1p(t) / 2), rel=1e-9)


def test_the_restricted_mean_of_a_threshold_and_under_jax():
    d = jl.get_model("shifted(weibull)")(2, 3, 1)
    area = integrate.quad(d.sf, 1, 2.5)[0]
    assert_allclose(d.restricted_mean([0, 0.4, 1, 2.5]), [0, 0.4, 1, 1 + area])
    slope = jax.grad(lambda t: jl.models.exponential(rate=1.0).restricted_mean(t))(2.0)
    assert slope == pytest.approx(np.exp(-2), rel=1e-4)


@pytest.mark.parametrize("age", [0, 1e-6, 2, 50, 1e7])
def test_the_remaining_life_is_accurate_at_any_age(age):
    left, p = WEIBULL.remaining_life(age), np.array([1e-12, 1e-3, 0.02, 0.5, 0.999])
    with mp.workdps(60):
        exact = np.array([float(mp.sqrt(mp.mpf(age) ** 2 - 9 * mp.log1p(-q)) - age) for q in p])
    assert_allclose(left.ppf(p), exact, rtol=1e-10)
    assert_allclose(left.cdf(exact), p, rtol=1e-10)
    assert_allclose(left.hazard(exact), 2 * (age + exact) / 9, rtol=1e-10)
    assert left.mean() == pytest.approx(1.5 * np.sqrt(np.pi) * special.erfcx(age / 3), rel=1e-9)


def test_given_survival_keeps_the_clock():
    later = WEIBULL.given_survival([2, 300])
    assert_allclose(later.logsf([[1, 299], [5, 301]]), [[0, 0], [-21 / 9, -601 / 9]], rtol=1e-11)
    assert_allclose(
        later.mean(), WEIBULL.mean_residual_life([2, 300]) + np.array([2, 300]), rtol=1e-10
    )
    assert CURED.given_survival(4).sf(np.inf) == pytest.approx(0.3 / CURED.sf(4))
    assert pickle.loads(pickle.dumps(later)).median().tolist() == later.median().tolist()
    with pytest.raises(jl.InputError, match="No unit survives to 2"):
        jl.get_model("cdf = x^a; 0 < x < 1")(2).given_survival(2)
