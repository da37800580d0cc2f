"""Names that a paper did not mean as parameters, and knots that lie far from x = 1."""

import itertools
import pickle

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxlife as jl
from jaxlife.distributions.formulas.expressions import rebuilt
from jaxlife.distributions.public.model import model_of

X = np.array([0.2, 1.0, 3.5])
DUS = "cdf = (exp(G)-1)/(e-1); G = 1-exp(-x/s)"


@pytest.mark.parametrize(
    ("text", "cdf"),
    [
        (DUS, lambda s: np.expm1(-np.expm1(-X / s)) / (np.e - 1)),
        ("cdf = 1-(1+θx/(1+θ))*exp(-θ*x)", lambda t: 1 - (1 + t * X / (1 + t)) * np.exp(-t * X)),
        ("sf = (1+xb)*exp(-b*x)", lambda b: 1 - (1 + b * X) * np.exp(-b * X)),
        ("sf = (1+bx^2)*exp(-b*x^2)", lambda b: 1 - (1 + b * X**2) * np.exp(-b * X**2)),
        ("cdf = (1+1/bx)*exp(-1/(b*x))", lambda b: (1 + 1 / (b * X)) * np.exp(-1 / (b * X))),
        ("pdf = b*exp(-bx)", lambda b: -np.expm1(-b * X)),
    ],
)
def test_a_formula_that_works_only_as_it_was_meant_is_read_so(text, cdf):
    with pytest.warns(jl.JaxlifeWarning, match="was read with"):
        model = jl.get_model(text)
    assert_allclose(model(0.7).cdf(X), cdf(0.7), rtol=1e-9)
    # Its name needs no correction.
    assert jl.get_model(model.name) == pickle.loads(pickle.dumps(model)) == model


def test_a_name_that_could_be_a_parameter_stays_one():
    text = "cdf = (1-exp(-a*x))^e"
    with pytest.warns(jl.JaxlifeWarning, match=r"If you meant exp\(1\).*e > 0"):
        assert jl.get_model(text).parameters == ("a", "e")
    assert jl.get_model(f"{text}; e > 0").parameters == ("a", "e")


def test_corrections_reach_generators_and_definitions(tmp_path, carbon):
    with pytest.warns(jl.JaxlifeWarning, match="was read with"):
        assert jl.get_model(f"exponentiated([{DUS}])").parameters == ("s", "a")
    with pytest.warns(jl.JaxlifeWarning, match="was read with"):
        model = jl.define("dus", DUS)
    jl.save(jl.fit(model, carbon), tmp_path / "fit")
    assert list(jl.load(tmp_path / "fit").params) == ["s"]


def test_a_saved_result_keeps_the_meaning_that_it_had(tmp_path, carbon):
    with pytest.warns(jl.JaxlifeWarning, match="ends its own support"):
        old = jl.fit(model_of(rebuilt(DUS, ())), carbon, {"e": 2.5, "s": 3})
    jl.save(old, tmp_path / "fit")
    assert jl.load(tmp_path / "fit").params == old.params
    assert list(old.params) == ["e", "s"]


@pytest.mark.parametrize("year", [365.0, 3.15e7, 1e-3], ids=["days", "seconds", "millennia"])
def test_a_hazard_that_steps_at_knots_in_any_unit(year):
    times = year * -np.log1p(-(np.arange(120) + 0.5) / 120) * 1.3
    knots = year * np.array([0, 1, 1.04, np.inf])

    def exposures(x):
        return [jnp.clip(x - a, 0, b - a) for a, b in itertools.pairwise(knots)]

    def hazard(x, a, b, c):
        return sum(rate * time for rate, time in zip((a, b, c), exposures(x), strict=True))

    fit = jl.fit(jl.define("stepped", cumulative_hazard=hazard), times)
    at_risk = np.clip(times[:, None] - knots[:-1], 0, np.diff(knots)).sum(0)
    assert (fit.status, fit.n_parameters) == ("converged", 3)
    assert_allclose(list(fit.params.values()), np.histogram(times, knots)[0] / at_risk, rtol=1e-6)


def test_a_true_trade_off_is_still_found_without_a_scale(carbon):
    fit = jl.fit("cumulative_hazard = a*b*x + x^2/365", carbon)
    assert (fit.status, fit.n_parameters) == ("not_identifiable", 1)


def test_a_restricted_mean_across_a_knot_has_a_standard_error():
    h = -np.log1p(-(np.arange(120) + 0.5) / 120)
    fit = jl.fit(
        "cumulative_hazard = a*(x+2-abs(x-2))/2 + b*(x-2+abs(x-2))/2",
        np.where(h < 0.5, 4 * h, 1.5 + h),
    )

    def area(a, b):
        return -np.expm1(-2 * a) / a - np.exp(-2 * a) * np.expm1(-3 * b) / b

    rates = np.array(list(fit.params.values()))
    slopes = [area(*(rates + step)).imag / 1e-20 for step in 1e-20j * np.eye(2)]
    found = fit.estimate(lambda d: d.restricted_mean(5.0))
    assert_allclose(found.se, np.hypot(*np.multiply(slopes, list(fit.se.values()))), rtol=1e-5)
