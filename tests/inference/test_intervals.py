import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import jaxlife as jl
from jaxlife.distributions.public.model import law_of
from jaxlife.estimation.engine.pages import samples_on_host
from jaxlife.inference.resampling import schemes
from published import fitted

Z, CUT = stats.norm.ppf(0.975), stats.chi2.ppf(0.95, 1) / 2


@pytest.mark.quick
def test_wald_and_log_intervals(carbon):
    fit = jl.fit("lognormal", carbon)
    (mu, sigma), sides = (np.log(carbon).mean(), np.log(carbon).std()), np.array([-Z, Z])
    assert_allclose(fit.confint(method="wald")["sigma"], sigma * (1 + sides / np.sqrt(200)))
    assert_allclose(fit.confint()["sigma"], sigma * np.exp(sides / np.sqrt(200)))
    assert_allclose(fit.confint()["mu"], mu + sides * sigma / 10)


@pytest.mark.quick
@pytest.mark.parametrize("unit", [1, 1e6])
def test_profiles_against_scipy(carbon, unit):
    x, failed = np.minimum(carbon, 3.2), carbon < 3.2
    fit = jl.fit("weibull", jl.Lifetimes(x * unit, failed))

    def loglik(shape, scale):
        return np.where(
            failed, stats.weibull_min.logpdf(x, shape, scale=scale), -((x / scale) ** shape)
        ).sum()

    profiles = {
        "shape": lambda k: loglik(k, ((x**k).sum() / failed.sum()) ** (1 / k)),
        "scale": lambda s: (
            -optimize.minimize_scalar(
                lambda k: -loglik(k, s), bounds=(0.1, 20), options={"xatol": 1e-9}
            ).fun
        ),
    }
    top, limits = fit.loglik + failed.sum() * np.log(unit), fit.confint(method="profile")
    for name, profile in profiles.items():
        factor = unit if name == "scale" else 1
        centre = fit.params[name] / factor
        ends = [
            optimize.brentq(lambda v, p=profile: p(v) - top + CUT, centre, centre * far)
            for far in (0.6, 1.6)
        ]
        assert_allclose(np.array(limits[name]) / factor, ends, rtol=1e-7)
        curve = fit.profile(name)
        assert_allclose(
            curve.deviance[::8],
            [2 * (top - profile(v / factor)) for v in curve.values[::8]],
            atol=1e-6,
        )


def test_a_profile_that_does_not_close():
    limits = fitted("allog_exponential", "repair_times").confint(method="profile")
    assert limits["delta"][0] == 0
    assert 0 < limits["theta"][0] < limits["theta"][1] < np.inf
    assert "delta does not close at its lower end" in str(limits)


def test_a_profile_may_pass_beyond_the_range_of_floats(carbon):
    """Shifting the times changes only the Gompertz rate, which here falls below 1e-308."""
    near, far = (
        jl.fit("gompertz", shift + carbon).confint(method="profile") for shift in (100, 690)
    )
    assert far["shape"] == pytest.approx(near["shape"], rel=1e-5)


def test_a_profile_follows_a_higher_branch():
    """The Weibull is within the cut-off, and contains every c."""
    assert fitted("loglogistic_weibull", "carbon_fibres").confint(method="profile")["c"] == (
        0,
        np.inf,
    )


def test_profiling_reports_a_higher_maximum(carbon):
    trapped = jl.fit("apt_loglogistic", carbon, start={"a": 2.5, "b": 4.1, "alpha": 1.01})
    with pytest.warns(jl.JaxlifeWarning, match="higher log-likelihood, -141.26"):
        trapped.confint(method="profile")


def test_intervals_cover():
    samples, covered = (
        jl.models.weibull(1.5, 2).sample((150, 30), seed=11),
        {"profile": 0, "bootstrap": 0, "bca": 0},
    )
    for seed, fit in enumerate(jl.fit_batch("weibull", samples)):
        for method in covered:
            low, high = fit.confint(0.8, method, replicates=300, seed=seed)["scale"]
            covered[method] += low < 2 < high
    assert all(stats.binomtest(int(count), 150, 0.8).pvalue > 0.01 for count in covered.values()), (
        covered
    )


@pytest.mark.quick
def test_bca_comes_close_to_the_exact_interval():
    x = jl.models.exponential(1).sample(12, seed=3)
    exact = stats.gamma.ppf([0.05, 0.95], 12) / x.sum()
    drawn = jl.fit("exponential", x).bootstrap(20_000)
    assert_allclose(drawn.confint(0.9, "bca")["rate"], exact, rtol=0.02)
    assert_allclose(
        drawn.confint(0.9)["rate"], stats.invgamma(12, scale=144 / x.sum()).interval(0.9), rtol=0.02
    )


def observed(kind):
    rng = np.random.default_rng(2)
    time, look, entry = 3 * rng.weibull(2, 400), rng.uniform(1, 6, 400), rng.uniform(0, 1.5, 400)
    grid, late = np.floor(np.minimum(time, 4)), time > entry
    return {
        "right": lambda: jl.Lifetimes(np.minimum(time, look), time < look),
        "late": lambda: jl.Lifetimes(
            np.minimum(time, look + entry)[late], (time < look + entry)[late], entry[late]
        ),
        "grid": lambda: jl.Lifetimes.intervals(grid, np.where(grid < 4, grid + 1, np.inf)),
        "status": lambda: jl.Lifetimes.intervals(
            np.where(time < look, 0, look), np.where(time < look, look, np.inf)
        ),
        "detection": lambda: jl.Lifetimes.intervals(
            np.where(time < 1.5, 0, time), np.maximum(time, 1.5)
        ),
        "overlapping": lambda: jl.Lifetimes.intervals(
            time * rng.uniform(0.6, 1, 400), time * rng.uniform(1, 1.4, 400)
        ),
    }[kind]()


@pytest.mark.parametrize("scheme", ["right", "late", "grid", "status", "detection"])
def test_the_bootstrap_censors_as_the_data_were(scheme):
    fit = jl.fit("weibull", data := observed(scheme))
    draw, _ = schemes.simulator(data, law_of(fit.distribution), np.zeros(2, np.uint32))
    counts = samples_on_host(draw(np.arange(50))).lifetimes().counts
    assert {kind: count / 50 for kind, count in counts.items()} == pytest.approx(
        data.counts, rel=0.12
    )
    for kind in ("parametric", "resample"):
        drawn = fit.bootstrap(500, kind=kind)
        assert (drawn.failed, len(drawn.status)) == (0, 500)
        assert {name: values.std() for name, values in drawn.params.items()} == pytest.approx(
            fit.se, rel=0.2
        )


def test_an_unknown_scheme_is_resampled():
    fit = jl.fit("weibull", observed("overlapping"))
    assert fit.bootstrap(20).kind == "resample"
    with pytest.raises(ValueError, match="overlapping intervals"):
        fit.bootstrap(20, kind="parametric")


def test_a_weight_is_as_many_units_to_the_bootstrap():
    weighted, repeated = jl.Lifetimes([1, 2, 4], weight=[3, 1, 2]), [4, 1, 1, 2, 1, 4]
    for kind in ("parametric", "resample"):
        one, other = (
            jl.fit("exponential", data).bootstrap(50, kind=kind) for data in (weighted, repeated)
        )
        assert_allclose(one.params["rate"], other.params["rate"])


@pytest.mark.quick
def test_the_delta_method_in_closed_form(carbon):
    fit, t = jl.fit("exponential", carbon), np.array([0.5, 4, 30])
    life = fit.estimate(lambda d: d.ppf(0.1))
    assert life.se == pytest.approx(life.value / 10)
    assert_allclose([life.lower, life.upper], life.value * np.exp([-Z / 10, Z / 10]))
    curve = fit.estimate(lambda d: d.sf(t))
    assert_allclose(curve.se, -curve.value * np.log(curve.value) / 10)
    assert_allclose(curve.upper, np.exp(-t * fit.confint()["rate"][0]))
    assert_allclose(
        fit.estimate(lambda d: d.sf(t), scale="logit").upper,
        special.expit(special.logit(curve.value) + Z * curve.se / curve.value / (1 - curve.value)),
    )


def test_the_delta_method_in_an_extreme_unit(carbon, weibull_fit):
    tiny, usual = (
        fit.estimate(lambda d: d.median())
        for fit in (jl.fit("weibull", carbon * 1e-200), weibull_fit)
    )
    assert tiny.se * 1e200 == pytest.approx(usual.se)


def test_a_function_written_in_numpy(weibull_fit):
    by_autodiff, by_differences = (
        weibull_fit.estimate(lambda d, xp=xp: xp.log(d.median())) for xp in (jnp, np)
    )
    assert by_differences.se == pytest.approx(by_autodiff.se, rel=1e-7)
    assert by_differences.lower == pytest.approx(by_autodiff.value - Z * by_autodiff.se)


def test_bootstrap_limits_for_a_function(weibull_fit):
    delta, drawn = (
        weibull_fit.estimate(lambda d: d.ppf([0.1, 0.9]), method=m) for m in ("delta", "bca")
    )
    assert_allclose([drawn.lower, drawn.upper], [delta.lower, delta.upper], rtol=0.03)


def test_only_identified_functions_have_errors():
    found = fitted("ogell", "carbon_fibres").estimate(
        lambda d: jnp.stack([d.median(), d.params["sigma"]])
    )
    same = fitted("exponentiated_weibull", "carbon_fibres").estimate(lambda d: d.median())
    assert_allclose(found.se, [same.se, np.nan], rtol=1e-6)


FEW = [3.0, 5.0, 8.0, 13.0, 21.0, 7.0]


def test_limits_of_cdf_and_sf_mirror_each_other():
    fit, t = jl.fit("weibull", FEW), np.array([1e-3, 5, 100, 2000])
    sf = fit.estimate(lambda d: d.sf(t))
    for function in (lambda d: d.cdf(t), lambda d: 1 - d.sf(t)):
        cdf = fit.estimate(function)
        assert_allclose([cdf.lower, cdf.upper], [1 - sf.upper, 1 - sf.lower], atol=1e-9)
    assert sf.value[-1] == 0 < sf.upper[-1]


def test_a_reliability_has_the_limits_of_the_rate():
    fit = jl.fit("exponential", [4.0, 9.0, 17.0])
    t, slowest = np.array([30.0, 100.0]), fit.confint()["rate"][0]
    for function in (lambda d: d.sf(t), lambda d: d.sf(t + 5) / d.sf(5.0)):
        assert_allclose(fit.estimate(function).upper, np.exp(-slowest * t))


def test_a_limit_that_turns_back_is_noted():
    fit = jl.fit("weibull", jl.Lifetimes([400, 800], [1, 0], weight=[1, 24]))
    assert "turns back" in fit.estimate(lambda d: d.sf(np.geomspace(1, 1e5, 9))).notes[0]


def test_cancellation_does_not_hide_that_a_quantity_is_positive():
    def restricted_mean(d):
        return np.asarray(d.mean() - d.sf(200.0) * d.mean_residual_life(200.0))

    found = jl.fit("lognormal", [1, 2, 4, 90]).estimate(restricted_mean)
    assert found.lower == pytest.approx(found.value * np.exp(-Z * found.se / found.value))


def test_derivatives_at_time_zero():
    found = jl.fit("exponential", FEW).estimate(lambda d: d.hazard(0.0))
    assert found.se == pytest.approx(6 / 57 / np.sqrt(6))
    slope = jax.grad(lambda rate: jl.models.exponential(rate).logpdf(0.0))(2.0)
    assert slope == pytest.approx(0.5, rel=1e-5)
    # The shape's interval reaches below 1, where the hazard starts from infinity.
    found = jl.fit("weibull", FEW).estimate(lambda d: d.hazard(0.0))
    assert_allclose([found.value, found.se, found.lower, found.upper], [0, np.nan, 0, np.inf])


def test_replicates_without_a_failure_set_no_upper_limit_on_life(tmp_path):
    fit = jl.fit("weibull", jl.Lifetimes([400, 800], [1, 0], weight=[1, 24]))
    with pytest.warns(jl.JaxlifeWarning, match="had no failure"):
        jl.save(fit.bootstrap(300), tmp_path / "drawn")
    drawn = jl.load(tmp_path / "drawn")
    assert drawn.estimate(lambda d: d.ppf(0.1)).upper == drawn.confint()["scale"][1] == np.inf
    assert drawn.estimate(lambda d: d.cdf(2000.0)).lower == 0
    shapes = drawn.params["shape"][drawn.converged]
    assert_allclose(drawn.confint()["shape"], np.quantile(shapes, [0.025, 0.975]))
