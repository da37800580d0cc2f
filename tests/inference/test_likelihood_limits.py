"""Likelihood-ratio limits of derived quantities, one-sided limits and the zero-failure bound."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import jaxlife as jl
from published import fitted

TIMES = np.array([3.0, 5.0, 8.0, 13.0, 21.0, 7.0])
SAMPLES = {
    "complete": (TIMES, np.ones(6, bool), np.ones(6)),
    "censored": (np.minimum(TIMES, 10), TIMES < 10, np.ones(6)),
    "two failures": (np.array([3.0, 5.0, 9.0]), np.array([True, True, False]), [1, 1, 20]),
}
# The standard law of the log time, and the log of its exponential's mean at a given spread.
LAWS = {
    "weibull": (stats.gumbel_l, lambda spread: special.gammaln(1 + spread)),
    "lognormal": (stats.norm, lambda spread: spread**2 / 2),
}


def reference(model, sample, location, centre, z, bounds):
    """The roots of the deviance of a quantity q, where the location is location(q, spread)."""
    law, (times, failed, weight) = LAWS[model][0], SAMPLES[sample]

    def profile(q):
        def loss(log_spread):
            standard = (np.log(times) - location(q, np.exp(log_spread))) / np.exp(log_spread)
            standard = np.minimum(standard, 200)
            return (
                -np.where(failed, law.logpdf(standard) - log_spread, law.logsf(standard)) @ weight
            )

        return -optimize.minimize_scalar(loss, bounds=(-3, 4), options={"xatol": 1e-7}).fun

    cut = profile(centre) - z**2 / 2
    return [
        optimize.brentq(lambda q: profile(q) - cut, centre, centre + far, xtol=1e-9)
        for far in bounds
    ]


@pytest.mark.parametrize("sample", SAMPLES)
@pytest.mark.parametrize("model", LAWS)
def test_limits_against_scipy(model, sample):
    times, failed, weight = SAMPLES[sample]
    fit = jl.fit(model, jl.Lifetimes(times, failed, weight=weight))
    (law, log_mean), z = LAWS[model], stats.norm.ppf(0.975)
    cases = [
        (lambda d: d.ppf(0.1), np.log, np.exp, lambda q, s: q - s * law.ppf(0.1), 15),
        (lambda d: d.mean(), np.log, np.exp, lambda q, s: q - log_mean(s), 60),
        (lambda d: d.sf(6.0), law.isf, law.sf, lambda q, s: np.log(6) - s * q, 5),
    ]
    for function, link, back, location, far in cases:
        found = fit.estimate(function, method="profile")
        ends = reference(model, sample, location, link(found.value), z, (-min(far, 8), far))
        assert_allclose([found.lower, found.upper], np.sort(back(ends)), rtol=1e-5)
        assert found.notes == []


@pytest.mark.quick
def test_a_curve_has_the_limits_of_its_points(weibull_fit):
    times = np.array([[0.0, 0.5], [2.0, 9.0]])
    whole = weibull_fit.estimate(lambda d: d.sf(times), method="profile")
    stacked = weibull_fit.estimate(lambda d: [float(d.sf(t)) for t in times.flat], method="profile")
    mirror = weibull_fit.estimate(lambda d: d.cdf(times), method="profile")
    assert_allclose(whole.lower.ravel(), stacked.lower, rtol=1e-6)
    assert_allclose(whole.upper, 1 - mirror.lower, atol=1e-9)
    assert whole.upper[1, 1] == pytest.approx(
        weibull_fit.estimate(lambda d: d.sf(9), method="profile").upper, rel=1e-6, abs=0
    )
    assert (whole.lower[0, 0], whole.upper[0, 0], whole.notes) == (1, 1, [])


@pytest.mark.parametrize(("unit", "weight"), [(1e-30, 1), (1, 1e6), (1, 0.3)])
def test_a_parameter_has_the_limits_of_its_profile(unit, weight):
    fit = jl.fit("weibull", jl.Lifetimes(TIMES * unit, weight=weight))
    found = fit.estimate(lambda d: d.isf(np.exp(-1)), method="profile")
    assert_allclose([found.lower, found.upper], fit.confint(method="profile")["scale"], rtol=1e-6)


def test_limits_where_the_support_moves():
    """The likelihood of a uniform law's end b is b^-n, from the longest time on."""
    found = jl.fit("cdf = x/b; 0 < x < b", TIMES).estimate(lambda d: d.median(), method="profile")
    expected = [10.5, 10.5 * np.exp(stats.chi2.ppf(0.95, 1) / 12)]
    assert_allclose([found.lower, found.upper], expected, rtol=1e-5)


@pytest.mark.quick
@pytest.mark.parametrize("method", ["log", "wald", "profile", "bootstrap", "bca"])
def test_one_side_takes_all_the_risk(weibull_fit, method):
    def limits(level, side):
        options = {"side": side, "replicates": 200}
        how = "delta" if method in ("log", "wald") else method
        life = weibull_fit.estimate(lambda d: d.ppf(0.1), level, how, **options)
        return np.array(
            [weibull_fit.confint(level, method, **options)["shape"], [life.lower, life.upper]]
        )

    both = limits(0.9, "both")
    assert_allclose(limits(0.95, "lower"), np.column_stack([both[:, 0], [np.inf] * 2]))
    assert_allclose(limits(0.95, "upper"), np.column_stack([[0, 0], both[:, 1]]))


def test_sides_in_batches_files_and_refusals(weibull_fit, carbon, tmp_path):
    low, high = jl.fit_batch("weibull", [carbon]).confint(side="lower")["scale"]
    limits = weibull_fit.confint(side="lower")
    assert (low[0], high[0]) == pytest.approx(limits["scale"], rel=1e-4)
    for result in limits, weibull_fit.estimate(lambda d: d.sf(2), method="profile", side="lower"):
        jl.save(result, tmp_path / "limits")
        assert "95% one-sided lower limits" in str(jl.load(tmp_path / "limits"))
    with pytest.raises(jl.InputError, match="side"):
        weibull_fit.confint(side="left")
    with pytest.raises(jl.InputError, match="must exceed"):
        weibull_fit.confint(0.4, side="upper")


@pytest.mark.parametrize("level", [0.5, 0.95])
@pytest.mark.parametrize("method", ["delta", "profile"])
def test_the_bound_from_a_test_with_no_failures(method, level):
    data = jl.Lifetimes([100, 200], [0, 0], weight=[3, 5])
    fit, scale = jl.fit("weibull(shape=2)", data), np.sqrt(230_000 / -np.log(1 - level))
    assert fit.confint(level, side="lower")["scale"] == pytest.approx((scale, np.inf))
    found = fit.estimate(lambda d: d.sf(50.0), level, method, side="lower")
    assert (found.lower, found.upper) == pytest.approx((np.exp(-((50 / scale) ** 2)), 1))
    assert found.method == "zero-failure bound"
    life = fit.estimate(lambda d: d.ppf(0.1), method="profile")
    assert life.upper == np.inf
    assert "does not close at its upper end" in " ".join(life.notes)
    with pytest.raises(jl.InputError, match="all parameters but one"):
        jl.fit("weibull", data).estimate(lambda d: d.ppf(0.1), method="profile")


def test_a_profile_that_never_falls_far_enough_is_open():
    """The deviance stays below 1 for every c above the estimate."""
    fit = jl.fit("dagum", [2, 9, 15, 15, 16, 16, 16, 24, 25, 28, 48, 53, 54])
    assert fit.confint(method="profile")["c"][1] == np.inf
    assert fit.estimate(lambda d: d.params["c"], method="profile").upper == np.inf
    assert fit.estimate(lambda d: d.median(), method="profile", side="lower").lower > 9


@pytest.mark.parametrize(
    "times",
    [[4, 5, 10, 12, 18, 19, 20, 22, 37, 41, 60, 62], [2, 3, 3, 5, 8, 13, 20, 26, 28, 29, 32, 51]],
)
def test_a_limit_with_a_jump_is_no_reason_to_fit_again(times):
    limits = jl.fit("dagum", times).confint(method="profile")
    assert not re.search("higher|again", " ".join(limits.notes))
    assert limits["c"][1] == np.inf


@pytest.mark.parametrize("interval", ["wald", "log", "profile"])
def test_a_study_assesses_the_limits_that_estimate_gives(interval):
    functions = {
        "sf": lambda d: d.sf(0.1),
        "cdf": lambda d: d.cdf(9.0),
        "b10": lambda d: d.ppf(0.1),
    }
    truth = {"shape": 2, "scale": 1}
    study = jl.simulate(
        "weibull", truth, [15], 6, interval=interval, derived=functions, side="lower"
    )
    fit, kept = jl.fit("weibull", study.sample(4, 15)), study.replicates(15)
    options = {"wald": {"scale": "identity"}, "log": {}, "profile": {"method": "profile"}}[interval]
    for name, function in functions.items():
        found = fit.estimate(function, side="lower", **options)
        assert_allclose(
            [kept["lower"][name][4], kept["upper"][name][4]], [found.lower, found.upper], rtol=1e-3
        )
    assert study.summary()[-1]["width"] == pytest.approx(
        np.mean(kept["params"]["b10"] - kept["lower"]["b10"])
    )


def test_coverage_rests_on_all_the_fits_that_are_used():
    derived = {"capped": lambda d: np.where(d.params["shape"] > 2.5, np.inf, d.median())}
    with pytest.warns(jl.JaxlifeWarning, match="no interval"):
        study = jl.simulate("weibull", {"shape": 2, "scale": 1}, [10], 100, derived=derived)
    row, kept = study.summary()[-1], study.replicates(10)
    covered = (kept["lower"]["capped"] <= row["truth"]) & (row["truth"] <= kept["upper"]["capped"])
    assert (row["used"], row["coverage"]) == (100, covered.mean())
    assert row["no_interval"] == (kept["params"]["shape"] > 2.5).sum()


@pytest.mark.parametrize("method", ["delta", "profile"])
def test_bands_are_the_limits_of_estimate(method):
    fit = jl.fit("weibull", TIMES)
    for plot, shown in (
        (jl.plot.survival, np.asarray),
        (jl.plot.weibull_probability, lambda s: np.log(-np.log(s))),
    ):
        x, y = plot(fit, method=method).collections[0].get_paths()[0].vertices.T
        found = fit.estimate(lambda d, x=x: d.sf(x.max()), method=method)
        edge = y[x == x.max()]
        assert_allclose(
            [edge.min(), edge.max()], np.sort(shown([found.lower, found.upper])), rtol=1e-5
        )


def test_no_limit_leans_on_a_spike(weibull_fit):
    """A spike at the longest time would allow any B10 life. The model contains the Weibull."""
    wider, plain = (
        fit.estimate(lambda d: d.ppf(0.1), method="profile")
        for fit in (fitted("loglogistic_weibull", "carbon_fibres"), weibull_fit)
    )
    assert 0.9 * plain.lower < wider.lower < plain.lower


def test_a_point_on_the_way_is_not_printed_as_an_estimate(tmp_path):
    fit = jl.fit("weibull(shape=2)", jl.Lifetimes([1000], [0], weight=[10]))
    for found in (fit.confint(side="lower"), fit.confint(), fit.confint(method="profile")):
        assert str(found).splitlines()[4].split()[:2] == ["scale", "inf"]
        assert found.estimates == found.to_dict()["estimates"] == fit.params
        jl.save(found, tmp_path / "found")
        assert str(jl.load(tmp_path / "found")) == str(found)
    life = fit.estimate(lambda d: d.ppf(0.1), side="lower")
    assert str(life).splitlines()[4].split() == ["-", "-", "593.04", "inf"]
    assert np.isfinite(life.value)
