"""Typed models through fits, intervals, properties, studies, files and the command line."""

import contextlib
import json
import warnings
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxlife as jl
from jaxlife.cli.app import run

EW = "cdf = (1-exp(-(x/s)^k))^a"
TRANSMUTED = "cdf = (1+lam)*u - lam*u^2; u = 1-exp(-(x/s)^k); -1 < lam < 1"
PARETO = "cdf = 1-(m/x)^a; x > m"
THRESHOLD = "cdf = 1-exp(-((x-m)/s)^k); m real; x > m"
GPD = "cdf = 1-(1+xi*x/s)^(-1/xi); xi real"
TWINS = {
    EW: "exponentiated(weibull)",
    TRANSMUTED: "transmuted(weibull)",
    "sf = exp(-alpha*x^beta)/(1+(x/s)^c)": "loglogistic_weibull",
    "cdf = (1-(1+x/s)^(-2*k))^a": "topp_leone(lomax)",
    "cdf = G/(G + p*(1-G)); G = lognormal": "marshall_olkin(lognormal)",
}


def warns_of_a_cut():
    return pytest.warns(jl.JaxlifeWarning, match="ends its own support")


def quantiles(law, n):
    return law.ppf((np.arange(n) + 0.5) / n)


@pytest.mark.parametrize("text", TWINS)
def test_twins_reach_the_same_verdict_and_likelihood(text):
    for name in jl.datasets.names():
        x = jl.datasets.load(name)
        for data in (x, jl.Lifetimes(np.minimum(x, end := np.quantile(x, 0.8)), x <= end)):
            typed, built_in = jl.fit(text, data), jl.fit(TWINS[text], data)
            within = 1e-6 if built_in.converged else 5e-3
            assert (typed.status, typed.loglik) == (
                built_in.status,
                pytest.approx(built_in.loglik, abs=within, nan_ok=True),
            )


def test_a_bound_of_a_parameter_has_its_exact_likelihood():
    x = quantiles(stats.exponweib(6, 1), 40) ** 3
    fit, at_bound = jl.fit(TRANSMUTED, x), jl.fit("exponentiated(weibull, a=2)", x)
    assert (fit.status, fit.limits) == ("boundary", {"lam": -1})
    assert fit.loglik == pytest.approx(at_bound.loglik, abs=1e-7)
    assert jl.fit("transmuted(weibull, lam=-1)", x).loglik == pytest.approx(
        at_bound.loglik, abs=1e-7
    )


@pytest.mark.parametrize("method", ["log", "profile"])
def test_intervals_stay_inside_the_domain(method, carbon):
    fit = jl.fit(TRANSMUTED, carbon)
    low, high = fit.confint(0.999, method)["lam"]
    assert -1 <= low < fit.params["lam"] < high <= 1
    assert "-1 < lam < 1" in str(fit).replace("\n  ", " ")


@pytest.mark.parametrize("text", [PARETO, "cdf = 1-(m/x)^a"])
def test_the_pareto_has_its_maximum_at_the_first_time(text):
    x = quantiles(stats.pareto(1.5, scale=300), 30)
    with contextlib.nullcontext() if text == PARETO else warns_of_a_cut():
        fit, a = jl.fit(text, x), 1 / np.log(x / x.min()).mean()
    assert (fit.status, fit.params) == ("boundary", pytest.approx({"m": x.min(), "a": a}, 1e-5))
    assert fit.loglik == pytest.approx(stats.pareto(a, scale=x.min()).logpdf(x).sum(), abs=1e-6)
    assert jl.loglik(fit.distribution, x) == pytest.approx(fit.loglik)


def test_a_profile_follows_the_end_of_the_support():
    x = quantiles(stats.pareto(1.5, scale=300), 30)
    fit = jl.fit(PARETO, x)
    with pytest.raises(jl.InputError, match="one side of the estimate"):
        fit.confint(method="bootstrap")
    limits, best = fit.confint(method="profile"), fit.params["a"]

    def excess(a):
        return 2 * 30 * (a / best - 1 - np.log(a / best)) - stats.chi2(1).ppf(0.95)

    assert limits["a"] == pytest.approx(
        (optimize.brentq(excess, 0.1, best), optimize.brentq(excess, best, 9)), 1e-5
    )
    assert limits["m"][1] == pytest.approx(x.min())


@pytest.mark.parametrize(("shift", "unit"), [(5, 1), (-0.2, 1), (1e4, 1e3)])
def test_a_threshold_in_any_unit(shift, unit):
    x = unit * quantiles(stats.weibull_min(3, shift, 2), 50)
    fit = jl.fit(THRESHOLD, x)
    k, m, s = stats.weibull_min.fit(x / unit - shift, 3, loc=0, scale=2)
    assert fit.converged
    assert fit.params == pytest.approx({"m": unit * (m + shift), "s": unit * s, "k": k}, 1e-3)
    assert_allclose(fit.cov, np.linalg.inv(jl.information(fit.distribution, x)), rtol=1e-4)


def test_a_threshold_that_runs_into_the_first_time_is_a_spike():
    x = quantiles(stats.weibull_min(0.8, 5, 2), 50)
    fit = jl.fit(THRESHOLD, x)
    assert (fit.status, fit.limits) == ("unbounded", {"m": pytest.approx(x.min())})


def test_a_support_that_the_formula_ends():
    x = quantiles(stats.genpareto(-0.3, scale=2), 60)
    with warns_of_a_cut():
        fit, (xi, _, s) = jl.fit(GPD, x), stats.genpareto.fit(x, floc=0)
    assert (fit.status, fit.params) == ("converged", pytest.approx({"xi": xi, "s": s}, 1e-3))


def test_data_outside_a_fixed_support_are_refused_by_row():
    unit = "cdf = 1-(1-x^a)^b; 0 < x < 1"
    with pytest.raises(jl.InputError, match=r"Row 2 .*1\.5 is outside.*0 < x < 1"):
        jl.fit(unit, [0.2, 1.5, 0.7])
    batch = jl.fit_batch(unit, np.array([[0.2, 0.4, 0.7], [0.2, 1.0, 0.7]]))
    assert batch.status.tolist() == ["converged", "failed"]


@pytest.mark.filterwarnings("ignore::RuntimeWarning:scipy.stats._continuous_distns")
@pytest.mark.parametrize(
    ("text", "values", "known"),
    [
        (THRESHOLD, {"m": -1, "s": 2, "k": 1.7}, stats.weibull_min(1.7, -1, 2)),
        (PARETO, {"m": 3, "a": 4.5}, stats.pareto(4.5, scale=3)),
        (GPD, {"xi": -0.3, "s": 2}, stats.genpareto(-0.3, scale=2)),
        ("cdf = (x/b)^a; x < b", {"a": 0.7, "b": 5}, stats.powerlaw(0.7, scale=5)),
        ("cdf = exp(-exp(-(x-m)/s)); m real; x real", {"m": -1, "s": 2}, stats.gumbel_r(-1, 2)),
    ],
)
def test_properties_on_other_supports(text, values, known):
    d, p = jl.get_model(text)(**values), np.array([0, 1e-6, 0.3, 0.9, 1])
    assert_allclose(d.ppf(p), known.ppf(p), rtol=1e-9)
    x = np.array([-50, *known.ppf(p[1:-1]), 500])
    for name in ("pdf", "cdf", "sf"):
        assert_allclose(getattr(d, name)(x), getattr(known, name)(x), rtol=1e-7, atol=1e-300)
    found = [d.mean(), d.variance(), d.skewness(), d.kurtosis() - 3, d.entropy()]
    assert_allclose(found, [*known.stats("mvsk"), known.entropy()], rtol=1e-6)
    middle = known.median()
    assert d.mean_residual_life(middle) == pytest.approx(
        known.expect(lb=middle, conditional=True) - middle, 1e-6
    )
    assert d.cf(0.3) == pytest.approx(
        known.expect(lambda t: np.cos(0.3 * t)) + 1j * known.expect(lambda t: np.sin(0.3 * t)),
        abs=1e-5,
    )
    grid = known.ppf(np.linspace(1e-9, 1 - 1e-9, 20001))
    assert d.mode() == pytest.approx(grid[known.pdf(grid).argmax()], abs=1e-3)
    assert stats.kstest(d.sample(20_000, seed=1), known.cdf).pvalue > 0.01
    assert jl.check(d)


def test_generators_and_series_take_any_support():
    x = np.array([0.5, 2.0, 3.5, 9.0])
    pareto, early = stats.pareto(2, scale=1), stats.genpareto(-0.5, scale=2)
    system = jl.generators.series(PARETO, GPD)(m=1, a=2, xi=-0.5, s=2)
    assert_allclose(system.sf(x), pareto.sf(x) * early.sf(x), rtol=1e-12)
    assert_allclose(
        system.pdf(x), pareto.pdf(x) * early.sf(x) + pareto.sf(x) * early.pdf(x), rtol=1e-12
    )
    assert_allclose(
        jl.generators.exponentiated(GPD)(-0.5, 2, 3).pdf(x), 3 * early.cdf(x) ** 2 * early.pdf(x)
    )


def test_reverse_mode_goes_through_a_formula():
    def logsf(k):
        return (
            jl.get_model(TRANSMUTED)(lam=0.4, s=2.0, k=k).logsf(np.array([0.01, 2.0, 20.0])).sum()
        )

    with jax.enable_x64(True):
        assert jax.grad(logsf)(1.5) == pytest.approx(
            (logsf(1.500001) - logsf(1.499999)) / 2e-6, 1e-6
        )


def test_rounding_error_cannot_win():
    """The table keeps this from being rewritten, so the search meets the formula as it stands."""

    def cdf(x, k, s, a):
        return (1 - (1 + x / s) ** (-2 * k)) ** a * jax.numpy.interp(
            x, np.arange(50.0), np.ones(50)
        )

    x = jl.datasets.load("carbon_fibres")
    fit, right = jl.fit(jl.define("as_it_stands", cdf=cdf), x), jl.fit("topp_leone(lomax)", x)
    assert (fit.status, fit.loglik) == (right.status, pytest.approx(right.loglik, abs=5e-3))


def test_a_density_that_is_not_normalised_is_said_to_be(carbon):
    model = jl.define("unnormalised", logpdf=lambda x, r: jax.numpy.log(2 * r) - r * x)
    with pytest.warns(jl.JaxlifeWarning, match="integrates to 2"):
        assert "not a distribution" in jl.fit(model, carbon).message


def test_a_study_on_workers_and_in_a_new_process(tmp_path, python):
    jl.define("mine", EW)
    design = "lehmann2(mine, b=2)", {"s": 2, "k": 3, "a": 1.5}, [200], 8
    with ThreadPoolExecutor(1) as pool:
        study = jl.simulate(*design, executor=pool, checkpoint=tmp_path / "folder")
    jl.save(study, tmp_path / "study")
    program = (
        f"import jaxlife as jl; print(jl.load({str(tmp_path / 'study')!r}).sample(3, 200).time[0])"
    )
    assert float(python(program)) == study.sample(3, 200).time[0]
    jl.define("mine", "cdf = (1-exp(-(x*s)^k))^a")
    with pytest.raises(jl.InputError, match="another design"):
        jl.simulate(*design, checkpoint=tmp_path / "folder")
    assert jl.load(tmp_path / "study").sample(3, 200).time[0] == study.sample(3, 200).time[0]


def test_the_command_line(tmp_path, capsys, python):
    assert run(["fit", "carbon_fibres", "--model", EW]) == 0
    assert "log L = -141.3320" in capsys.readouterr().out
    (file := tmp_path / "models.txt").write_text(f"# Two of mine\n\new: {EW}\nshort: ew(a=1)\n")
    assert (
        run(
            ["compare", "carbon_fibres", "--define", str(file), "--json", "--models", "ew", "short"]
        )
        == 0
    )
    assert [fit["model"] for fit in json.loads(capsys.readouterr().out)["fits"]] == ["short", "ew"]
    file.write_text("ew: cdf = 2x")
    assert run(["models", "--define", str(file)]) == 2
    assert "line 1" in capsys.readouterr().err


def test_a_typed_models_programs_are_kept(python, tmp_path):
    program = """
import jax, jaxlife as jl
compiled = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, *_, **__: compiled.append(event) if "backend_compile" in event else None
)
jl.enable_cache()
from jaxlife._core import tally
with tally.compiled():
    jl.fit("sf = exp(-r*x)", [1.0, 2.0])
print(len(compiled))
"""
    assert [int(python(program, XDG_CACHE_HOME=str(tmp_path))) for _ in range(2)] == [2, 0]


@pytest.mark.parametrize("shape", [-0.2, 0.3])
def test_an_end_that_the_formula_sets_on_either_side(shape):
    x = quantiles(stats.genextreme(shape, 10, 1), 40)
    with warns_of_a_cut():
        fit = jl.fit("cdf = exp(-(1+xi*(x-mu)/s)^(-1/xi)); xi real; mu real; x real", x)
    c, mu, s = stats.genextreme.fit(x, shape, loc=10, scale=1)
    assert (fit.status, fit.params) == (
        "converged",
        pytest.approx({"xi": -c, "mu": mu, "s": s}, 1e-3),
    )


def test_a_study_uses_maxima_at_an_end_of_the_support():
    with warnings.catch_warnings(action="ignore", category=jl.JaxlifeWarning):
        first, _ = jl.simulate(PARETO, {"m": 1, "a": 2}, 20, 200).summary()
    # The first of n times is Pareto with the shape n a.
    assert first["used"] == 200
    assert first["bias"] == pytest.approx(1 / 39, abs=3 * first["bias_mcse"])


@pytest.mark.parametrize(
    ("model", "depends"),
    [("ogell(sigma=1)", False), ("ogell(sigma=1, lam=1)", True), ("weibull(scale=2)", True)],
)
def test_a_redundant_scale_can_be_fixed_with_no_warning_about_the_unit(model, depends):
    fit = jl.fit(model, jl.datasets.load("carbon_fibres"))
    assert ("depends on the unit" in fit.message) == depends


def test_the_summaries_of_an_improper_member_come_with_a_warning():
    model = jl.get_model("sf = exp(-b/a*(exp(a*x)-1)); a real")
    with pytest.warns(jl.JaxlifeWarning, match="does not integrate to 1"):
        jl.describe(model(b=0.4, a=-0.34))
    with pytest.raises(jl.InputError, match=r"its cdf goes from 0 to 0\.69"):
        jl.simulate(model, {"b": 0.4, "a": -0.34}, 10, 2)
