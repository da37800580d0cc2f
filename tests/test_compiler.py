"""Our compiler options must change no result. Some do, in some releases on some processors."""

import jaxlib.version
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import jaxlife as jl
from jaxlife._core import compiling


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


def test_a_published_fit_that_has_been_miscompiled(carbon):
    fit = jl.fit("beta_half_cauchy", carbon)
    assert (fit.status, fit.loglik) == ("converged", pytest.approx(-142.92877, abs=1e-4))


@pytest.mark.quick
def test_an_untried_release_gets_the_compilers_defaults(monkeypatch):
    monkeypatch.setattr(jaxlib.version, "__version_info__", (9, 0, 0))
    assert compiling.cpu_options(("algsimp",)) == {}
