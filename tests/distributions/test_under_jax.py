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
