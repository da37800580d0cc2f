"""Our compiler options must change no result. Some do, in some releases on some processors."""

import warnings

import jax.numpy as jnp
import jax.scipy.special
import jaxlib.version
import numpy as np
import pytest
from jaxlib.mlir import ir
from jaxlib.mlir.dialects import stablehlo
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxlife as jl
from jaxlife._core import cache, compiling
from jaxlife._core.checking import Trial
from jaxlife._core.tally import compiled
from jaxlife.distributions import law
from jaxlife.numerics.fusion import one_loop


def built(function, x):
    executable = compiling.Executable(function, x, skip=(compiling.SIMPLIFIER,))
    return executable.prepare(lambda: Trial([x], tolerance=1e-5))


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
    with compiled():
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

    found = built(alone_and_staged, x).start(x)
    tolerance = 100 * np.finfo(dtype).eps
    for both, (_, reference) in zip(found, pairs, strict=True):
        assert_allclose(both, [reference(x)] * 2, tolerance, tolerance, err_msg=reference.__name__)


@compiled()
def test_a_published_fit_that_has_been_miscompiled(carbon):
    fit = jl.fit("beta_half_cauchy", carbon)
    assert (fit.status, fit.loglik) == ("converged", pytest.approx(-142.92877, abs=1e-4))


@pytest.mark.quick
def test_an_untried_release_gets_the_compilers_defaults(monkeypatch):
    monkeypatch.setattr(jaxlib.version, "__version_info__", (9, 0, 0))
    assert compiling.cpu_options(("algsimp",)) == {}


@pytest.fixture
def empty_cache(monkeypatch, tmp_path):
    monkeypatch.setattr(cache, "_folder", tmp_path)
    return tmp_path


def plant_fault(monkeypatch, in_the_defaults_too):
    """The compiler takes each sine or quotient for a cosine or a product."""
    compile_, compilations = jax.stages.Lowered.compile, []

    def faulty(self, options=None):
        if options or in_the_defaults_too:
            module = self.compiler_ir()
            with module.context:
                for operation in operations_in(module.operation):
                    if wrong := MISTAKES.get(operation.name):
                        with ir.InsertionPoint(operation), operation.location:
                            operation.result.replace_all_uses_with(wrong(*operation.operands))
        compilations.append(bool(options))
        return compile_(self, options)

    monkeypatch.setattr(jax.stages.Lowered, "compile", faulty)
    return compilations


def operations_in(operation):
    inner = [each.operation for region in operation.regions for block in region for each in block]
    return [operation, *(found for each in inner for found in operations_in(each))]


MISTAKES = {"stablehlo.divide": stablehlo.multiply, "stablehlo.sine": stablehlo.cosine}
needs_options = pytest.mark.skipif(not compiling.cpu_options(), reason="No options of our own")


@needs_options
@pytest.mark.parametrize("is_everywhere", [False, True], ids=["in our options", "in any options"])
def test_a_wrong_program_is_neither_used_nor_kept(monkeypatch, empty_cache, is_everywhere):
    compilations, x = plant_fault(monkeypatch, is_everywhere), np.geomspace(0.1, 9, 50)
    model = jl.get_model(f"cumulative_hazard = {2 + is_everywhere}*x/s + sin(x/s)")
    right = np.exp(-(2 + is_everywhere) * x / 2 - np.sin(x / 2))
    before = set(empty_cache.iterdir())
    remedy = "runs in NumPy" if is_everywhere else "XLA's defaults"
    with compiled(), pytest.warns(jl.JaxlifeWarning, match=f"wrong numbers.*{remedy}"):
        assert_allclose(model(2).sf(x), right, 1e-12)
    assert compilations == [True, False]
    assert len(set(empty_cache.iterdir()) - before) == (not is_everywhere)

    # What was kept is right.
    law._page_program.cache_clear()
    with compiled(), warnings.catch_warnings(action="ignore" if is_everywhere else "error"):
        assert_allclose(model(2).sf(x), right, 1e-12)


@needs_options
def test_a_wrong_traced_fit_is_caught(monkeypatch, empty_cache):
    samples = np.random.default_rng(0).exponential(3, (2000, 7))
    model = jl.get_model("sf = exp(-1.25*r*x)")
    jl.fit(model, samples[0])
    plant_fault(monkeypatch, False)
    with pytest.warns(jl.JaxlifeWarning, match="wrong numbers"):
        found = jl.fit_batch(model, samples, {"r": 0.3})
    assert_allclose(found.params["r"], 0.8 / samples.mean(1), 1e-6)


@pytest.mark.skipif(jaxlib.version.__version_info__[:2] != (0, 10), reason="Faults of jaxlib 0.10")
@pytest.mark.parametrize(
    ("options", "model", "values", "cdf"),
    [
        ({"xla_cpu_prefer_vector_width": 512}, "half_cauchy", (2,), stats.halfcauchy(0, 2).cdf),
        ({}, "beta_g(weibull)", (2, 1, 2, 3), lambda x: special.betainc(2, 3, -np.expm1(-x * x))),
    ],
    ids=["wide vectors", "YNNPACK"],
)
def test_options_that_miscompile_are_caught(monkeypatch, empty_cache, options, model, values, cdf):
    monkeypatch.setitem(compiling._ON_A_CPU, (0, 10), options)
    law._page_program.cache_clear()
    times = np.linspace(0.1, 6, 1000)
    with compiled(), warnings.catch_warnings(record=True, action="always") as caught:
        found = jl.get_model(model)(*values).cdf(times)
    law._page_program.cache_clear()
    assert_allclose(found, cdf(times), 1e-10)
    if not caught:
        pytest.skip("This processor does not show the fault.")
    assert "XLA's defaults" in str(caught[0].message)
