"""`solve`: the traced fit under a caller's own jit, vmap and grad."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxlife as jl

RNG = np.random.default_rng(11)
TIMES = 40 * RNG.weibull(1.7, 60)
FAILED = TIMES < 55
SEEN = np.minimum(TIMES, 55)


@pytest.fixture(autouse=True)
def in_float64():
    with jax.enable_x64(True):
        yield


def weibull_shape(time, failed, weight):
    """The root of the profile score."""

    def score(k):
        powers, logs = weight * time**k, np.log(time)
        return 1 / k + np.average(logs, weights=weight * failed) - powers @ logs / powers.sum()

    return optimize.brentq(score, 0.05, 30, xtol=1e-14, rtol=1e-14)


def assert_as_fit(found, fit, rtol=1e-5):
    assert found.converged
    assert list(found.params) == list(fit.params)
    assert_allclose(list(found.params.values()), list(fit.params.values()), rtol=rtol)
    assert_allclose(list(found.se.values()), list(fit.se.values()), rtol=rtol)
    assert_allclose(found.cov, fit.cov, rtol=10 * rtol)
    assert_allclose(found.loglik, fit.loglik, rtol=1e-9)


def test_a_batch_has_the_roots_of_the_score_and_the_leading_axes_of_the_data():
    samples = 1e4 * RNG.weibull(0.8, (3, 50, 37))
    with jax.enable_x64(False):
        found = jl.solve("weibull", samples)
    assert found.params["shape"].dtype == np.float64
    assert (found.cov.shape, found.converged.shape) == ((3, 50, 2, 2), (3, 50))
    shapes = [weibull_shape(x, 1, np.ones(37)) for x in samples.reshape(-1, 37)]
    assert_allclose(found.params["shape"].ravel(), shapes, rtol=1e-10)


def test_single_precision_follows_the_caller():
    samples = 3 * RNG.weibull(2, (300, 30))
    with jax.enable_x64(False):
        found = jax.jit(jax.vmap(lambda x: jl.solve("weibull", x)))(samples)
    batch = jl.fit_batch("weibull", samples)
    assert found.se["shape"].dtype == np.float32
    assert np.asarray(found.converged).all()
    assert_allclose(found.params["shape"], batch.params["shape"], rtol=2e-5)
    assert_allclose(found.se["scale"], batch.se["scale"], rtol=1e-3)


def test_influence_is_the_slope_of_an_independent_solution():
    def shape(time, weight):
        return jl.solve("weibull", jl.Lifetimes(time, FAILED, weight=weight)).params["shape"]

    weight = np.where(np.arange(60) == 2, 0.0, 1.5)
    by_time, by_weight = jax.grad(shape, (0, 1))(SEEN, weight)
    for step, *slopes in list(zip(1e-5 * np.eye(60), by_time, by_weight, strict=True))[:8]:
        ahead, behind = (
            np.array(
                [weibull_shape(SEEN + s, FAILED, weight), weibull_shape(SEEN, FAILED, weight + s)]
            )
            for s in (step, -step)
        )
        assert_allclose(slopes, (ahead - behind) / 2e-5, rtol=1e-5, atol=1e-9)


def test_every_figure_has_its_derivatives_to_second_order():
    def figures(weight):
        found = jl.solve("exponential", jl.Lifetimes(SEEN[:9], FAILED[:9], weight=weight))
        return jnp.stack([found.params["rate"], found.se["rate"], found.loglik])

    def closed_form(weight):
        failures = weight @ FAILED[:9]
        rate = failures / (weight @ SEEN[:9])
        return jnp.stack([rate, rate / jnp.sqrt(failures), failures * (jnp.log(rate) - 1)])

    weight = np.linspace(0.5, 2, 9)
    for derivative in (jax.jacrev, jax.hessian):
        ours, theirs = (jax.jit(derivative(f))(weight) for f in (figures, closed_form))
        assert_allclose(ours, theirs, rtol=1e-5, atol=1e-12)


def test_padding_may_hold_anything_and_bad_samples_spoil_only_themselves():
    time, failed, weight = np.tile(SEEN, (8, 1)), np.tile(1.0 * FAILED, (8, 1)), np.ones((8, 60))
    time[0, 40:43], weight[0, 40:] = (0, np.nan, -1), 0
    time[1, 0], time[2, 0], failed[3, 0], weight[4, 0] = -1, np.nan, 2, -1
    weight[5], failed[6] = 0, 0
    time[7], failed[7] = 3, 1

    def shape(*columns):
        found = jl.solve("weibull", jl.Lifetimes(*columns[:2], weight=columns[2]))
        return found.params["shape"], found

    slopes, found = jax.jit(jax.vmap(jax.grad(shape, has_aux=True)))(time, failed, weight)
    assert found.converged.tolist() == [True] + [False] * 7
    assert np.isnan(found.se["shape"][1:]).all()
    assert np.isnan(found.cov[1:]).all()
    assert np.isnan(found.loglik[1:6]).all()
    assert np.isfinite(slopes[0]).all()
    assert_as_fit(
        jax.tree.map(lambda a: a[0], found), jl.fit("weibull", jl.Lifetimes(SEEN[:40], FAILED[:40]))
    )


def test_traced_intervals_and_truncation_give_the_fit_of_ordinary_ones():
    lower = np.where(np.arange(60) % 3, np.floor(SEEN / 8) * 8, SEEN)
    upper = np.where(FAILED, np.where(np.arange(60) % 3, lower + 8, lower), np.inf)
    columns = lower, upper, np.where(np.arange(60) % 2, lower / 3, 0), 1.0 + np.arange(60) % 4
    limit = np.where(np.arange(60) % 5, np.inf, 90.0)

    def data(*columns):
        return jl.Lifetimes.intervals(*columns, truncated_above=limit)

    fit = jl.fit("weibull", data(*columns))
    assert_as_fit(jax.jit(lambda *c: jl.solve("weibull", data(*c)))(*columns), fit)


@pytest.mark.parametrize(
    "model", ["cdf = (1-exp(-(x/s)^k))^a", "shifted(weibull(shape=2.5))", "sf = exp(-alpha*x^beta)"]
)
def test_other_models_need_no_start(model, carbon):
    assert_as_fit(jl.solve(model, 1000 * carbon), jl.fit(model, 1000 * carbon))


def test_a_start_may_be_a_traced_array():
    times = np.append(np.exp(RNG.normal(0, 0.1, 30)), np.exp(RNG.normal(3, 0.1, 20)))
    model = "loglogistic(shape=12)"
    found = jax.jit(lambda s: jl.solve(model, times, {"scale": s}))(np.array([1.0, 20.0, -1.0]))
    best = optimize.minimize_scalar(
        lambda s: -stats.fisk.logpdf(times, 12, scale=s).sum(),
        bounds=(0.5, 9),
        options={"xatol": 1e-9},
    )
    assert found.converged.tolist() == [True, True, False]
    assert_allclose(found.params["scale"][:2], best.x, rtol=1e-6)


def test_results_follow_the_sharding_of_the_samples(python):
    program = """
import jax
jax.config.update("jax_num_cpu_devices", 2)
import numpy as np, jaxlife as jl
from jax.sharding import AxisType, NamedSharding, PartitionSpec
x = np.random.default_rng(0).exponential(size=(200, 12))
for kind in (AxisType.Auto, AxisType.Explicit):
    mesh = jax.make_mesh((2,), ("samples",), (kind,))
    there = NamedSharding(mesh, PartitionSpec("samples"))
    rate = lambda x: jl.solve("exponential", x).params["rate"]
    for function in (rate, jax.jit(jax.vmap(rate))):
        found = function(jax.device_put(x, there))
        np.testing.assert_allclose(found, 1 / x.mean(1), rtol=1e-5)
        print(found.sharding.is_equivalent_to(there, 1))
"""
    assert python(program).split() == ["True"] * 4


def test_it_lowers_for_cuda_as_pure_jax(monkeypatch):
    monkeypatch.setenv("JAXLIFE_LAYOUT", "wide")
    function = jax.jit(lambda x: jl.solve("gamma", x).se["rate"])
    exported = jax.export.export(function, platforms=["cuda"])(np.ones((500, 20)))
    assert "callback" not in exported.mlir_module()


@pytest.mark.quick
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jl.solve("weibull", TIMES, method="mps"), "fit_batch"),
        (lambda: jl.solve("weibull", [[1, 2], [3]]), "unequal"),
        (lambda: jl.solve("weibull", ["1", "2"]), "numbers"),
        (lambda: jl.solve("weibull", 3.0), "last axis"),
        (lambda: jl.solve("weibull", TIMES, {"shape": 1}), "scale"),
        (lambda: jl.solve("exponential", np.ones((3, 5)), {"rate": [1, 2]}), "shape"),
        (lambda: jl.solve("exponential(rate=1)", TIMES), "no free parameter"),
        (lambda: jax.jit(lambda t: jl.Lifetimes(t, [1, 0]))(TIMES), "event has shape"),
        (lambda: jax.jit(lambda t: jl.Lifetimes(t, covariates={"z": t}))(TIMES), "covariates"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(jl.InputError, match=message):
        call()


@pytest.mark.quick
def test_a_censored_minibatch_is_built_and_differentiated_inside_jit():
    def loglik(rate, time, failed):
        return jl.loglik(jl.models.exponential(rate), jl.Lifetimes(time, failed))

    function, time = jax.jit(jax.value_and_grad(loglik)), np.array([1.0, 2.0, 5.0])
    for failed in ([1, 1, 0], [1, 1, 1], [0, 0, 0]):
        expected = sum(failed) * np.log(0.5) - 4, sum(failed) / 0.5 - 8
        assert_allclose(function(0.5, time, np.array(failed)), expected)
    assert np.isnan(function(0.5, time, np.array([1, 2, 0]))[0])
