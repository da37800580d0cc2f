# ruff: noqa: E731
"""Functions given to `define`, as people write them."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxlife as jl

X = np.array([1.2, 2.3, 0.7, 3.1, 1.9, 2.8, 1.1, 0.4, 2.2, 1.6])
TWINS = {
    "exponentiated(weibull)": lambda x, k, s, a: (1 - jnp.exp(-((x / s) ** k))) ** a,
    "topp_leone(lomax)": lambda x, k, s, a: (1 - (1 + x / s) ** (-2 * k)) ** a,
}


def right_or_refused(work, right):
    try:
        found = work()
    except jl.InputError:
        return True
    return found == pytest.approx(right)


@pytest.mark.parametrize("name", TWINS)
@pytest.mark.parametrize("data", ["carbon_fibres", "relief_times", "repair_times"])
def test_a_cdf_as_printed_fits_like_its_built_in_twin(name, data):
    x = jl.datasets.load(data)
    typed, built_in = jl.fit(jl.define("typed", cdf=TWINS[name]), x), jl.fit(name, x)
    assert (typed.status, typed.loglik) == (
        built_in.status,
        pytest.approx(built_in.loglik, abs=5e-3),
    )


def test_the_hazard_of_a_typed_cdf_has_a_shape():
    typed = jl.define("typed", cdf=TWINS["exponentiated(weibull)"])
    assert typed(k=2, s=1, a=1.5).hazard_shape() == "increasing"


def test_check_passes_a_model_with_a_removable_singularity():
    assert jl.check(
        jl.define("typed", cdf=lambda x, s, a: (a ** (1 - jnp.exp(-x / s)) - 1) / (a - 1))
    )


def test_jaxs_incomplete_gamma_works():
    typed = jl.define("typed", cdf=lambda x, a, b: jax.scipy.special.gammainc(a, x / b))
    assert jl.fit(typed, X).loglik == pytest.approx(jl.fit("gamma", X).loglik)


def test_complex_intermediates_keep_their_derivatives():
    def score(log_modulus):
        logpdf = lambda x, a, b: jnp.log(2 * b * x / a**2) - 2 * (b + 1) * log_modulus(x / a)
        return jl.score(jl.define("typed", logpdf=logpdf)(1.7, 0.8), X)

    right = score(lambda z: jnp.log1p(z**2) / 2)
    assert right_or_refused(lambda: score(lambda z: jnp.log(jnp.abs(1 + 1j * z))), right)


def test_a_sum_without_an_axis():
    total = lambda x, a, b: jnp.sum(jnp.array([a * x, b * x**2]))
    assert right_or_refused(
        lambda: jl.define("typed", cumulative_hazard=total)(0.1, 0.1).cdf(2.0), -np.expm1(-0.6)
    )


def test_cond():
    total = lambda x, a, b: jax.lax.cond(x < 2, lambda: a * x, lambda: 2 * a + b * (x - 2))
    assert right_or_refused(
        lambda: jl.define("typed", cumulative_hazard=total)(1.0, 2.0).sf(3.0), np.exp(-4)
    )


def test_a_constant_that_was_traced_in_float32():
    w = np.array([0.2, 0.5, 0.3])
    total = lambda x, a: (w * (a * x)[..., None] ** w).sum(-1)
    jitted = jax.jit(total)
    jitted(jnp.ones(2), 1.0)
    assert jl.define("typed", cumulative_hazard=total)(1.0).cumulative_hazard(1.0) == pytest.approx(
        1
    )


def test_load_notices_another_formula_of_the_same_name(tmp_path):
    fit = jl.fit(jl.define("typed", cumulative_hazard=lambda x, a, b: (x / a) ** b), X)
    jl.save(fit, tmp_path / "fit")
    jl.define("typed", cumulative_hazard=lambda x, a, b: (x * a) ** b)
    assert right_or_refused(
        lambda: jl.load(tmp_path / "fit").distribution.median(), fit.distribution.median()
    )


def test_a_checkpoint_notices_an_edited_tail(tmp_path):
    def mean(k, folder):
        model = jl.define(
            "typed", cumulative_hazard=lambda x, a: a * (x + k * jnp.maximum(x - 2, 0) ** 2)
        )
        with warnings.catch_warnings(action="ignore"):
            return jl.simulate(
                model, {"a": 0.2}, [20], 50, 1, fit_model="exponential", checkpoint=folder
            ).summary()[0]["mean"]

    mean(1.0, tmp_path)
    assert right_or_refused(lambda: mean(9.0, tmp_path), mean(9.0, None))
