"""Fits of thresholds, cure fractions and mixtures, against SciPy's own densities."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import jaxlife as jl
from jaxlife.distributions.public.model import spec_of
from jaxlife.estimation.labels import in_order

MIXTURE = "mixture(weibull, weibull)"
RNG = np.random.default_rng(3)
PLAIN = 5 * RNG.weibull(2, 60)
TWO_MODES = np.append(RNG.weibull(3, 30), 4 * RNG.weibull(4, 50))
LIVES = np.where(RNG.random(80) < 0.3, np.inf, 3 * RNG.weibull(1.5, 80))
LIMITED = jl.Lifetimes(np.minimum(LIVES, 9), LIVES <= 9)


def highest(loglik, start):
    options = {"xatol": 1e-9, "fatol": 1e-12, "maxfev": 10_000, "maxiter": 10_000}
    found = optimize.minimize(lambda v: -loglik(*v), start, method="Nelder-Mead", options=options)
    return -found.fun, found.x


def test_a_cure_fraction_matches_scipy():
    def loglik(shape, scale, cure):
        law, failed = stats.weibull_min(shape, scale=scale), LIVES <= 9
        cured = (~failed).sum() * np.log(cure + (1 - cure) * law.sf(9))
        return cured + (np.log1p(-cure) + law.logpdf(LIVES[failed])).sum()

    fit, (value, point) = jl.fit("cure(weibull)", LIMITED), highest(loglik, [1.5, 3, 0.3])
    assert fit.converged
    assert fit.loglik == pytest.approx(value, abs=1e-8)
    assert_allclose(list(fit.params.values()), point, rtol=1e-5)


def test_a_mixture_matches_scipy_from_either_labelling():
    def loglik(k, s, k2, s2, w):
        one, other = (stats.weibull_min.pdf(TWO_MODES, a, scale=b) for a, b in ((k, s), (k2, s2)))
        return np.log(w * one + (1 - w) * other).sum()

    fit, (value, point) = jl.fit(MIXTURE, TWO_MODES), highest(loglik, [3, 1, 4, 4, 0.4])
    swapped = jl.fit(MIXTURE, TWO_MODES, dict(zip(fit.params, [4, 4, 3, 1, 0.6], strict=True)))
    for found in (fit, swapped):
        assert found.loglik == pytest.approx(value, abs=1e-8)
        assert_allclose(list(found.params.values()), point, rtol=1e-5)
        assert_allclose(
            np.linalg.inv(jl.information(found.distribution, TWO_MODES)), found.cov, 1e-4
        )
    assert all(m["params"]["scale"] < 1.5 * m["params"]["scale_2"] for m in fit.maxima)
    assert len({round(m["loglik"], 5) for m in fit.maxima}) == len(fit.maxima)


def test_three_components_are_put_in_order_with_their_covariance():
    spec = spec_of("mixture(exponential, exponential, exponential)")
    theta = np.array([[0.0, 1.0, -1.0, 0.3, -0.8], [-1.0, 0.0, 1.0, 0.5, 0.1]]).T
    moved, jacobian = in_order(spec, theta)

    def sf(at):
        first, second = special.expit(at[3:])
        shares = np.array([first, (1 - first) * second, (1 - first) * (1 - second)])
        return (shares * np.exp(-np.exp(at[:3]))).sum(0)

    assert (moved[:3].T == [1, 0, -1]).all()
    assert_allclose(sf(moved), sf(theta))
    for slot, step in enumerate(1e-6 * np.eye(5)[..., None]):
        ahead, behind = (in_order(spec, theta + sign * step).theta for sign in (1, -1))
        assert_allclose(jacobian[:, slot], (ahead - behind) / 2e-6, atol=1e-8)
    fixed = spec_of("mixture(exponential, exponential, weight=0.3)")
    assert (in_order(fixed, at := np.array([[0.0], [1], [special.logit(0.3)]])).theta == at).all()


def test_bootstraps_and_studies_keep_one_labelling():
    model, truth = "mixture(exponential, exponential)", {"rate": 0.1, "rate_2": 3, "weight": 0.7}
    study = jl.simulate(model, truth, 200, 40, seed=1)
    assert [row["truth"] for row in study.summary()] == pytest.approx([3, 0.1, 0.3])
    assert all(
        abs(row["bias"]) < 4 * row["bias_mcse"] + 0.1 * row["truth"] for row in study.summary()
    )
    assert "order of their medians" in " ".join(str(study).split())
    drawn = jl.fit(model, study.sample(0, 200)).bootstrap(50).params
    assert (drawn["rate"] >= drawn["rate_2"]).all()


@pytest.mark.parametrize(
    ("model", "data", "limits", "simpler"),
    [
        ("cure(weibull)", PLAIN, {"cure": 0}, "weibull"),
        ("cure(weibull, shape=2)", PLAIN, {"cure": 0}, "weibull(shape=2)"),
        (
            "shifted(cure(weibull), threshold=0)",
            PLAIN,
            {"cure": 0},
            "shifted(weibull, threshold=0)",
        ),
        ("mixture(exponential, exponential)", PLAIN, None, "exponential"),
        (
            "mixture(exponential, exponential)",
            jl.Lifetimes([1, 2, 3, 50], [1, 1, 1, 0], weight=[1, 1, 1, 9]),
            None,
            "cure(exponential)",
        ),
    ],
)
def test_a_part_that_vanishes_is_a_boundary_and_names_the_simpler_model(
    model, data, limits, simpler
):
    fit = jl.fit(model, data)
    assert (fit.status, fit.limiting_model) == ("boundary", simpler)
    assert limits is None or fit.limits == limits
    assert fit.loglik == pytest.approx(jl.fit(simpler, data).loglik, abs=1e-6)


def test_a_component_on_tied_times_is_a_spike_that_does_not_win():
    fit = jl.fit(MIXTURE, np.ceil(2 * TWO_MODES) / 2)
    assert fit.converged
    assert "spike" in fit.message
    assert max(fit.params["shape"], fit.params["shape_2"]) < 20
    assert jl.fit(MIXTURE, [1, 1, 1, 2, 2, 2.0]).status == "unbounded"


@pytest.mark.parametrize("shape", [0.6, 1.5, 3.5])
def test_a_threshold_has_the_verdict_that_its_shape_calls_for(shape):
    x = stats.weibull_min.ppf((np.arange(80) + 0.5) / 80, shape, loc=10, scale=4)
    fit = jl.fit("shifted(weibull)", x)
    if shape < 1:
        assert (fit.status, fit.limits) == ("unbounded", {"threshold": pytest.approx(x[0])})
        return
    value, point = highest(
        lambda k, s, m: stats.weibull_min.logpdf(x, k, m, s).sum(), [shape, 4, 10]
    )
    assert fit.loglik == pytest.approx(value, abs=1e-7)
    assert_allclose(list(fit.params.values()), point, rtol=1e-4)
    expected = ("nonregular",) * (shape < 2)
    assert fit.cautions == jl.fit_batch("shifted(weibull)", [x], fit.params).cautions[0] == expected
    assert (f"power {point[0]:.3g}." in fit.message) == (shape < 2)


def test_the_test_of_no_cure_uses_the_law_of_a_boundary():
    early = jl.Lifetimes(np.minimum(LIVES, 5), LIVES <= 5)
    full = jl.fit("cure(weibull)", early)
    one, two = (jl.lr_test(jl.fit(null, early), full) for null in ("weibull", "exponential"))
    assert one.statistic > 0
    assert one.p_value == pytest.approx(stats.chi2.sf(one.statistic, 1) / 2)
    assert two.p_value == pytest.approx(stats.chi2.sf(two.statistic, [1, 2]).mean())
    assert "boundary" in one.notes[0]
    inside = jl.lr_test(*(jl.fit(m, LIMITED) for m in ("cure(weibull, shape=1)", "cure(weibull)")))
    assert (inside.p_value, inside.notes) == (pytest.approx(stats.chi2.sf(inside.statistic, 1)), [])
    assert jl.lr_test(jl.fit("weibull", PLAIN), jl.fit("cure(weibull)", PLAIN)).p_value == 1


def test_the_test_of_one_component_needs_the_bootstrap():
    x = np.append(PLAIN[:20] / 20, PLAIN[20:])
    fits = jl.fit("exponential", x), jl.fit("mixture(exponential, exponential)", x)
    with pytest.warns(jl.JaxlifeWarning, match="boundary of the mixture"):
        jl.lr_test(*fits)
    assert jl.lr_test(*fits, bootstrap=19).bootstrap_p_value <= 0.1


def test_a_cure_fraction_cannot_be_seen_among_units_that_had_to_fail():
    data = jl.Lifetimes(PLAIN, truncated_above=PLAIN.max() + 1)
    fit = jl.fit("cure(weibull)", data)
    assert fit.status == "not_identifiable"
    assert np.isnan(fit.se["cure"])
    assert fit.se["shape"] == pytest.approx(jl.fit("weibull", data).se["shape"], rel=1e-5)
