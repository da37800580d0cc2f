import functools

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxlife as jl

WEIBULL = {
    "logpdf": lambda x, k, s: jnp.log(k / s) + (k - 1) * jnp.log(x / s) - (x / s) ** k,
    "cdf": lambda x, k, s: -jnp.expm1(-((x / s) ** k)),
    "sf": lambda x, k, s: jnp.exp(-((x / s) ** k)),
    "cumulative_hazard": lambda x, k, s: (x / s) ** k,
}


@functools.cache
def own_weibull(kind):
    return jl.define(f"weibull_by_{kind}", **{kind: WEIBULL[kind]})


@pytest.mark.parametrize("kind", WEIBULL)
def test_the_rest_is_derived(kind):
    ours, known, x = (
        own_weibull(kind)(1.7, 2.0),
        jl.models.weibull(1.7, 2.0),
        np.array([0.01, 1.0, 2.5, 7.0]),
    )
    for method in ("pdf", "cdf", "sf", "hazard"):
        assert_allclose(getattr(ours, method)(x), getattr(known, method)(x), rtol=1e-8)
    assert_allclose([ours.ppf(0.1), ours.mean()], [known.ppf(0.1), known.mean()], rtol=1e-7)
    assert jl.check(own_weibull(kind))


@pytest.mark.parametrize("kind", ["logpdf", "cumulative_hazard"])
def test_a_censored_fit_in_any_unit(kind, carbon):
    data = jl.Lifetimes(carbon * 1e9, carbon < 3)
    ours, known = jl.fit(own_weibull(kind), data), jl.fit("weibull", data)
    assert_allclose(list(ours.params.values()), list(known.params.values()), rtol=1e-7)
    assert_allclose(list(ours.se.values()), list(known.se.values()), rtol=1e-6)


@pytest.mark.quick
def test_it_takes_generators_by_name(carbon):
    own_weibull("cumulative_hazard")
    ours = jl.fit("exponentiated(weibull_by_cumulative_hazard)", carbon)
    assert -2 * ours.loglik == pytest.approx(282.6641, abs=1e-4)


def test_units_are_found_or_found_lacking():
    assert jl.define("by_rate", cumulative_hazard=lambda x, a, b: a * x**b).has_scale
    assert not jl.define("chen", cumulative_hazard=lambda x, a, b: a * jnp.expm1(x**b)).has_scale
    with pytest.raises(ValueError, match="does not follow a change of unit"):
        jl.define(
            "wrong", [jl.Parameter("rate", unit=1)], cumulative_hazard=lambda x, rate: rate * x
        )


@pytest.mark.parametrize(
    "function",
    [
        {"pdf": lambda x, r: 2 * r * jnp.exp(-r * x)},
        {"cdf": lambda x, s: 0.9 * x / (x + s)},
        {"cumulative_hazard": lambda x, r: r * x + 2 * r * jnp.sin(x)},
    ],
)
def test_an_improper_distribution_fails_the_check(function):
    assert not jl.check(jl.define("improper", **function))


@pytest.mark.quick
@pytest.mark.parametrize(
    ("name", "function", "message"),
    [
        ("weibull", {"cdf": WEIBULL["cdf"]}, "built-in"),
        ("mine", {}, "exactly one function"),
        ("mine", {"sf": lambda x, r: np.exp(-r * x)}, "using jax.numpy"),
    ],
)
def test_bad_definitions(name, function, message):
    with pytest.raises(ValueError, match=message):
        jl.define(name, **function)
