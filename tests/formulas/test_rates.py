"""Models that are given by a density or a hazard, against their integrals in closed form."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxlife as jl
from jaxlife.numerics import cumulative
from tests.formulas import rates

# Beside the narrow peaks and the kinks of the cases, and on them.
TIMES = np.r_[np.geomspace(1e-6, 1e3, 300), 10.001, 37, 36.999, 700.1, 699.7, 0.02, 365, 12]
AARSET = np.repeat(
    [0.1, 0.2, 1, 2, 3, 6, 7, 11, 12, 18, 21, 32, 36, 40, 45, 46, 47, 50, 55, 60, 63, 67, 72, 75],
    [1, 1, 5, 1, 1, 1, 1, 1, 1, 5, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 2, 4, 1, 1],
)
AARSET = np.r_[AARSET, 79, 82, 82, 83, 84, 84, 84, 85, 85, 85, 85, 85, 86, 86]


@pytest.mark.parametrize("name", rates.CASES)
def test_both_tails_match_the_closed_form(name):
    text, tails, points = rates.CASES[name]
    for point in points:
        law = jl.get_model(text)(**point)
        with np.errstate(all="ignore"):
            right = np.array(tails(TIMES, **point))
        found, in_range = np.array([law.logcdf(TIMES), law.logsf(TIMES)]), right > -600
        assert found[in_range] == pytest.approx(right[in_range], rel=1e-10, abs=1e-9)
        assert (found[~in_range] < -599).all()
        p = np.array([0.01, 0.3, 0.7])
        assert np.exp(tails(law.ppf(p), **point)[0]) == pytest.approx(p, rel=1e-7)


def test_the_hazard_of_a_density_is_right_however_far_out():
    law = jl.get_model("pdf = x^(a-1)*exp(-x/s)/(gamma(a)*s^a)")(a=2, s=3)
    x = np.array([1e2, 1e5, 1e9, 1e13, 1e40])
    assert law.hazard(x) == pytest.approx(x / (3 * (x + 3)), rel=1e-7)


def test_a_fit_of_a_density_with_two_modes_is_judged_rightly():
    start = {"p": 0.75, "k": 0.8, "a": 30, "m": 80, "b": 85}
    fit = jl.fit(rates.TWO_WEIBULLS, AARSET, start=start)
    right = stats.kstest(AARSET, lambda x: np.exp(rates.two_weibulls(x, **fit.params)[0]))
    assert fit.gof().ks == pytest.approx(right.statistic, abs=1e-9)
    assert "improper" not in fit.cautions


def inspected(law, end):
    edges = np.arange(end + 1.0)
    counts = np.ceil(400 * np.diff(law.cdf(np.r_[edges, np.inf])))
    return jl.Lifetimes.intervals(edges, np.r_[edges[1:], np.inf], weight=counts)


MOVING = {
    "jump": (
        lambda x, a, b, m: jnp.where(x < m, a, b),
        lambda x, a, b, m: a * jnp.minimum(x, m) + b * jnp.maximum(x - m, 0),
        {"a": 0.02, "b": 0.1, "m": 15.5},
    ),
    "root": (
        lambda x, a, m, k: 0.01 + a * jnp.maximum(x - m, 0) ** k,
        lambda x, a, m, k: 0.01 * x + a * jnp.maximum(x - m, 0) ** (k + 1) / (k + 1),
        {"a": 0.02, "m": 12.5, "k": 0.6},
    ),
}


@pytest.mark.parametrize("name", MOVING)
def test_a_knot_that_moves_has_its_share_of_the_derivatives(name):
    hazard, integral, truth = MOVING[name]
    models = jl.define("rate", hazard=hazard), jl.define("total", cumulative_hazard=integral)
    data = inspected(models[1](**truth), 40)
    found, right = (jl.fit(model, data, truth) for model in models)
    assert (found.status, found.loglik) == ("converged", pytest.approx(right.loglik, abs=1e-7))
    assert found.se == pytest.approx(right.se, rel=1e-5)

    with jax.enable_x64():
        point = jnp.array(list(truth.values()))
        found = jax.hessian(lambda v: models[0](*v).logsf(30.0))(point)
        right = jax.hessian(lambda v: -integral(30.0, *v))(point)
    assert np.asarray(found) == pytest.approx(np.asarray(right), rel=1e-7, abs=1e-9)


def test_a_hazard_has_a_gradient_in_single_precision():
    model = jl.get_model("hazard = a*x^b + c")
    slope = jax.grad(lambda v: model(*v).logsf(2.0))(jnp.array([0.3, 1.0, 0.1], jnp.float32))
    assert np.asarray(slope) == pytest.approx([-2, -0.3 * (2 * np.log(2) - 1), -2], rel=1e-4)


def test_a_hazard_may_interpolate_a_long_table():
    ages = np.arange(101.0)
    table = 1e-3 * np.exp(0.06 * ages) * (1 + ages % 2) + 2.0 * (ages == 40)
    law = jl.define("tabled", hazard=lambda x, r: r * jnp.interp(x, ages, table))(0.7)
    right = 0.7 * np.cumsum(table[1:] + table[:-1]) / 2
    assert law.cumulative_hazard(ages[1:]) == pytest.approx(right, rel=1e-11)


def test_an_integral_that_cannot_be_had_is_nan_and_says_so():
    law = jl.get_model("hazard = a*(1+c*sin(w*x)); 0 < c < 1")(a=1e-6, c=0.8, w=50)
    with pytest.warns(jl.JaxlifeWarning, match="cannot be integrated to 7 digits"):
        near, far = law.sf([3.0, 1e5])
    assert near == pytest.approx(np.exp(-1e-6 * (3 + 0.8 * (1 - np.cos(150)) / 50)))
    assert np.isnan(far)
    with pytest.warns(jl.JaxlifeWarning, match="cannot be integrated"):
        assert np.isnan(law.ppf(0.5))


def test_the_rows_of_a_tile_share_one_sweep(monkeypatch):
    sizes, sweep = [], cumulative._sweep

    def counted(rate, stage, points, others):
        sizes.append(len(points.value))
        return sweep(rate, stage, points, others)

    monkeypatch.setattr(cumulative, "_sweep", counted)
    model = jl.define("swept", hazard=lambda x, a: a * jnp.interp(x, np.arange(40.0), np.ones(40)))
    assert jl.fit(model, AARSET, {"a": 0.1}).params["a"] == pytest.approx(1 / AARSET.mean())
    assert max(sizes) == 25


def test_a_verdict_quotes_no_likelihood_that_is_rounding_error():
    text = "q*x^(-(q+1))/(gamma(a+1)*th^(q/2))*gamma(a+1+q/2)*gammainc(a+1+q/2, th*x^2); a > -1"
    fit = jl.fit(f"pdf = {text}", jl.datasets.load("repair_times"))
    assert fit.loglik == pytest.approx(-102.1044, abs=1e-4)
    assert "reaches" not in fit.message


LINEAR = "hazard = a + b*x", "cumulative_hazard = a*x + b*x^2/2"
LINEAR_TRUTH = {"a": 0.1, "b": 0.05}


def test_a_hazard_serves_studies_regressions_and_saving_as_its_integral_does(tmp_path):
    times = jl.get_model(LINEAR[1])(**LINEAR_TRUTH).sample(60, seed=3)
    data = jl.Lifetimes(times, times < 8, covariates={"z": np.arange(60) % 2})

    def figures(model):
        jl.save(jl.fit(model, data), tmp_path / "fit.npz")
        mean = jl.load(tmp_path / "fit.npz").estimate(lambda d: d.mean())
        regression = jl.fit(model, data, formula="z", link="ph")
        study = jl.simulate(model, LINEAR_TRUTH, 200, 5, seed=1).replicates(200)
        return [mean.value, mean.se, *regression.se.values(), *study["se"]["a"]]

    assert figures(LINEAR[0]) == pytest.approx(figures(LINEAR[1]), rel=1e-5)
