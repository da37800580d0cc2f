import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxlife as jl

FIVE = {
    "allog_exponential": (0.5, 4.0, 6.0),
    "apt_loglogistic": (0.5, 1.5, 1.0),
    "loglogistic_weibull": (5.5, 2.5, 0.8, 0.2),
    "gelllog": (1.0, 2.5, 1.0, 2.0),
    "ogell": (1.2, 2.0, 2.4, 1.3),
}


def test_import_and_use_change_no_setting(python):
    program = (
        "import jax; before = dict(jax.config.values); import jaxlife as jl; jl.enable_cache();"
        "fit = jl.fit('exponential', [1, 2, 3]);"
        "print(dict(jax.config.values) == before, jax.numpy.ones(1).dtype, "
        "fit.distribution.pdf([1]).dtype)"
    )
    assert python(program).split() == ["True", "float32", "float64"]


@pytest.mark.parametrize("name", FIVE)
def test_the_quantile_has_its_implicit_derivative(name):
    model, values = jl.get_model(name), np.array(FIVE[name])
    with jax.enable_x64(True):
        slope = jax.jit(jax.grad(lambda v: model(*v).ppf(0.3)))(values)
    steps = 1e-6 * np.eye(len(values))
    assert_allclose(
        slope,
        [(model(*values + s).ppf(0.3) - model(*values - s).ppf(0.3)) / 2e-6 for s in steps],
        rtol=1e-6,
        atol=1e-9,
    )


@pytest.mark.parametrize("name", FIVE)
def test_traced_methods_keep_the_callers_precision(name):
    d, x = jl.get_model(name)(*FIVE[name]), np.array([-1, 0, 0.2, 0.9], np.float32)
    found = jax.jit(jax.vmap(lambda d, x: (d.logpdf(x), d.sf(x)), (None, 0)))(d, x)
    assert found[0].dtype == jnp.float32
    assert_allclose(found, [d.logpdf(x), d.sf(x)], rtol=2e-4)


def test_properties_can_be_traced_in_one_precision_after_the_other():
    def properties(shape):
        d = jl.models.weibull(shape, 1.0)
        return jnp.stack([d.mean(), d.mode(), d.cf(1.0).real, d.pdf(0.0), d.mgf(0.5)])

    with jax.enable_x64(True):
        double = np.asarray(jax.jit(properties)(2.0))
    assert_allclose(jax.jit(properties)(2.0), double, rtol=1e-3)


@pytest.mark.quick
def test_invalid_parameters_raise_or_are_nan():
    with pytest.raises(ValueError, match="shape must be positive and finite; got -1"):
        jl.models.weibull(-1, 1)
    assert jnp.isnan(jax.jit(lambda k: jl.models.weibull(k, 1.0).cdf(1.0))(-1.0))


@pytest.mark.quick
def test_samples_follow_the_seed_and_the_shape():
    d = jl.models.weibull([1.0, 2.0], 3.0)
    assert d.sample((4, 3), 1).shape == (4, 3, 2)
    assert_allclose(d.sample(5, jax.random.key(1)), d.sample(5, 1))
    assert not np.allclose(d.sample(5, 2), d.sample(5, 1))
    assert_allclose(
        jax.jit(lambda key: d.sample(5, key))(jax.random.key(1)), d.sample(5, 1), rtol=1e-4
    )


def test_many_draws_agree_with_few():
    d = jl.models.gelllog(1, 2.5, 1, 2)
    assert_allclose(d.sample(100_000, 3)[:50], d.sample(50, 3), rtol=1e-9)


def test_a_cdf_survives_the_underflow_of_its_argument():
    d = jl.models.gelllog(0.08385, 1.2377, 433.2, 0.004358)
    assert d.cdf(0.2) == pytest.approx(0.019, abs=5e-4)


def test_a_cured_share_has_its_gradient_after_the_baseline_overflows():
    def logsf(values):
        return jl.get_model("cure(weibull)")(*values).logsf(1000.0)

    assert_allclose(jax.grad(logsf)(jnp.array([20, 8, 0.25], jnp.float32)), [0, 0, 4], rtol=1e-6)


def differences(function, values):
    """Of compiled float64 values, so that no derivative rule has a part in them."""
    steps = 1e-6 * np.diag(values)
    return np.stack(
        [(function(values + s) - function(values - s)) / s.sum() / 2 for s in steps], -1
    )


# A cumulative hazard of shape 20 and scale 8 overflows float32 at 676, and its slope before that.
# The same happens to a reversed one at 0.095, and to both in float64 at the ends.
TIMES = np.array([1e-16, 1e-3, 0.09, 0.1, 0.2, 7, 9, 300, 650, 1000, 1e18])


@pytest.mark.parametrize(
    ("model", "values", "methods", "dtype"),
    [
        ("cure(weibull)", (20, 8, 0.25), "logcdf logsf pdf hazard cumulative_hazard", np.float32),
        ("cure(weibull)", (20, 8, 0.25), "logsf sf", np.float64),
        ("marshall_olkin(cure(frechet))", (20, 8, 0.25, 2), "logsf cdf", np.float32),
        ("mixture(weibull, weibull)", (20, 8, 21, 8, 0.3), "logcdf sf", np.float32),
        ("mixture(cure(frechet), lomax)", (20, 8, 0.25, 2, 3, 0.4), "logpdf", np.float32),
        (jl.generators.cure(jl.get_model("cdf = exp(-(s/x)^k)")), (8, 20, 0.25), "sf", np.float32),
    ],
    ids=["cure", "float64", "generator", "mixture", "nested", "typed"],
)
def test_gradients_survive_the_overflow_of_a_subpopulation(model, values, methods, dtype):
    model, values = jl.get_model(model), np.array(values, float)

    def found(v):
        return [getattr(model(*v), method)(TIMES) for method in methods.split()]

    expected = differences(lambda v: np.array(found(v)), values)
    with jax.enable_x64(dtype == np.float64):
        both = jax.jit(lambda v: [jax.jacrev(found)(v), jax.jacfwd(found)(v)])(values.astype(dtype))
    assert both[0][0].dtype == dtype
    assert_allclose(both, [expected] * 2, rtol=1e-3 if dtype == np.float32 else 1e-6, atol=1e-6)


def test_a_loglik_has_its_gradient_after_the_baseline_overflows():
    model, values = jl.get_model("cure(weibull)"), np.array([20, 8, 0.25])
    data = jl.Lifetimes.intervals([7, 650, 1000, 0, 8], [7, np.inf, np.inf, 1e6, 1000])

    def by_hand(v):
        d = model(*v)
        return np.log([d.pdf(7), *d.sf([650, 1000]), d.cdf(1e6), d.sf(8) - d.sf(1000)]).sum()

    gradient = jax.jit(jax.grad(lambda v, data: jl.loglik(model(*v), data)))
    assert_allclose(gradient(values.astype(np.float32), data), differences(by_hand, values), 1e-3)


def test_second_derivatives_survive_an_overflow_too():
    def logsf(values):
        return jl.get_model("cure(weibull)")(*values).logsf(1000.0)

    found = jax.jit(jax.hessian(logsf))(jnp.array([20, 8, 0.25], jnp.float32))
    assert_allclose(found, np.diag([0, 0, -16]), rtol=1e-5)
