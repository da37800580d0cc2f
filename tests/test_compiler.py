"""Our compiler options must change no result. Some do, in some releases on some processors."""

import jax.numpy as jnp
import jax.scipy.special
import jaxlib.version
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import jaxlife as jl
from jaxlife._core import compiling
from jaxlife.numerics.fusion import one_loop


@pytest.mark.parametrize("count", [1000, 1 << 20], ids=["all fields", "one field"])
@pytest.mark.parametrize(
    ("model", "values", "cdf"),
    [
        (
            "beta_g(weibull)",
            (1.5, 2, 2, 3),
            lambda x: special.betainc(2, 3, -np.expm1(-((x / 2) ** 1.5))),
        ),
        ("half_cauchy", (2,), lambda x: 2 / np.pi * np.arctan(x / 2)),
        (
            "cdf = (2/pi)*arcsin(1 - exp(-r*x))",
            (0.7,),
            lambda x: 2 / np.pi * np.arcsin(-np.expm1(-0.7 * x)),
        ),
    ],
    ids=["incomplete beta", "arctan", "arcsin"],
)
def test_a_cdf_that_has_been_miscompiled(model, values, cdf, count):
    times = np.linspace(0.1, 6, count)
    assert_allclose(jl.get_model(model)(*values).cdf(times), cdf(times), rtol=1e-10)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("shape", [(1024,), (25, 32)])
def test_every_elementary_function_in_a_vectorised_loop(dtype, shape):
    plain = "exp expm1 log log1p sqrt cbrt sin cos tan arcsin arccos arctan sinh cosh tanh arcsinh"
    pairs = [(getattr(jnp, name), getattr(np, name)) for name in plain.split()]
    for name in ("erf", "erfc", "gammaln", "digamma", "ndtr", "ndtri", "expit"):
        pairs.append((getattr(jax.scipy.special, name), getattr(special, name)))
    x = np.linspace(0.01, 0.99, np.prod(shape), dtype=dtype).reshape(shape)

    def alone_and_staged(x):
        return [(f(x), one_loop([f(x)])[0]) for f, _ in pairs]

    found = compiling.Executable(alone_and_staged, x, skip=(compiling.SIMPLIFIER,))(x)
    tolerance = 100 * np.finfo(dtype).eps
    for both, (_, reference) in zip(found, pairs, strict=True):
        assert_allclose(both, [reference(x)] * 2, tolerance, tolerance, err_msg=reference.__name__)


def test_a_published_fit_that_has_been_miscompiled(carbon):
    fit = jl.fit("beta_half_cauchy", carbon)
    assert (fit.status, fit.loglik) == ("converged", pytest.approx(-142.92877, abs=1e-4))


@pytest.mark.quick
def test_an_untried_release_gets_the_compilers_defaults(monkeypatch):
    monkeypatch.setattr(jaxlib.version, "__version_info__", (9, 0, 0))
    assert compiling.cpu_options(("algsimp",)) == {}
