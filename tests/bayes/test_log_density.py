"""A posterior's log density as a JAX function, and the modes that the solver finds from it."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxlife as jl
from jaxlife.data.rows import Complete
from jaxlife.distributions.public.model import spec_of
from jaxlife.estimation.engine.problem import Problem
from jaxlife.inference.bayes.modes import modes_of
from jaxlife.inference.bayes.priors import checked_priors
from jaxlife.inference.bayes.target import Target

TIMES = 1000 * np.array([5.0, 9, 14, 20, 4, 3.5, 6, 8, 11, 7])
FAILED, LOAD = np.arange(10) % 4 > 0, np.array([10.0, 10, 11, 10, 13, 13, 12, 12, 11, 12])
DATA = jl.Lifetimes(TIMES, FAILED, covariates={"load": LOAD})
PRIORS = {"shape": "uniform(0.5, 6)", "scale": "lognormal(mu=11, sigma=2)", "load": "normal(0, 1)"}


def by_scipy(shape, scale, load, threshold=None):
    factor = np.exp(load * LOAD)
    law = stats.weibull_min(shape, (threshold or 0) * factor, scale * factor)
    found = np.where(FAILED, law.logpdf(TIMES), law.logsf(TIMES)).sum() + stats.norm.logpdf(load)
    found += stats.lognorm.logpdf(scale, 2, scale=np.exp(11))
    return found + (0 if threshold is None else stats.norm.logpdf(threshold, 0, 3e4))


@pytest.fixture(scope="module")
def post():
    return jl.posterior("weibull", DATA, PRIORS, formula="load")


@pytest.mark.filterwarnings("ignore::jaxlife.JaxlifeWarning")
@pytest.mark.parametrize("has_threshold", [False, True])
def test_it_is_the_posterior_of_the_positions(post, has_threshold):
    if has_threshold:
        priors = PRIORS | {"threshold": "normal(0, 30000)"}
        post = jl.posterior("shifted(weibull)", DATA, priors, 400, formula="load")
    positions, gaps = post.positions[::50][:8], []
    for name, values in post.params_at(post.positions).items():
        assert_allclose(values, post.draws[name], rtol=1e-9)
    for position in positions:
        with jax.enable_x64(True):
            slopes = jax.jacfwd(lambda at: list(post.params_at(at).values()))(position)
        expected = by_scipy(**post.params_at(position)) + np.linalg.slogdet(slopes)[1]
        gaps.append(post.log_density(position) - expected)
    assert np.ptp(gaps) < 1e-9
    assert_allclose(post.log_density(positions)[3], post.log_density(positions[3]))


@pytest.mark.parametrize("is_double", [False, True])
def test_its_gradient_in_the_callers_precision(post, is_double):
    position = post.positions[0]
    with jax.enable_x64(is_double):
        found = jax.jit(jax.grad(post.log_density))(jax.numpy.asarray(position))
    assert found.dtype == (np.float64 if is_double else np.float32)
    assert_allclose(found, optimize.approx_fprime(position, post.log_density), atol=1e-3)


def test_single_precision_leaves_no_trace_in_double():
    first, second = (jl.posterior("weibull", DATA, PRIORS, formula="load") for _ in range(2))
    position = first.positions[0]
    expected = first.log_density(position), first.params_at(position)
    jax.jit(lambda at: (jax.grad(second.log_density)(at), second.params_at(at)))(position)
    assert (second.log_density(position), second.params_at(position)) == expected


def test_a_saved_posterior_has_it_too(post, tmp_path):
    jl.save(post, tmp_path / "post")
    assert jl.load(tmp_path / "post").log_density([0, 0, 0]) == post.log_density([0, 0, 0])
    with pytest.raises(jl.InputError, match="vector of 3 numbers"):
        post.log_density({"shape": 2})


@np.errstate(all="ignore")
def test_a_conjugate_mode_and_its_curvature_are_exact():
    spec, source = spec_of("exponential"), Complete(TIMES[None])
    target = Target.under(checked_priors(spec, {"rate": "gamma(shape=3, rate=2e4)"}), spec, source)
    mode, first = modes_of(target, source, exhaustive=False), np.zeros(1, int)
    peak = np.log(13 / (2e4 + TIMES.sum())) + np.log(TIMES).mean()
    assert mode.point.item() == pytest.approx(peak, abs=1e-4)
    assert target.evaluate(np.array([[peak]]), first).information.item() == pytest.approx(13, 1e-13)


def test_the_search_for_a_mode_does_not_grow_with_the_covariates(monkeypatch):
    rng, points, evaluate = np.random.default_rng(1), [], Problem.evaluate
    monkeypatch.setattr(
        Problem, "evaluate", lambda *a: points.append(a[1].shape[1]) or evaluate(*a)
    )

    def evaluations(count):
        table = {f"z{i}": rng.normal(size=400) for i in range(count)}
        priors = {"rate": "gamma(shape=2, rate=0.5)"} | dict.fromkeys(table, "normal(0, 2)")
        data, before = jl.Lifetimes(rng.exponential(size=400), covariates=table), sum(points)
        assert not jl.posterior("exponential", data, priors, formula="+".join(table)).cautions
        return sum(points) - before

    assert evaluations(12) < 2 * evaluations(2)


def test_many_covariates_need_no_tempering_and_agree_with_nuts(monkeypatch):
    blackjax = pytest.importorskip("blackjax")
    rng = np.random.default_rng(1)
    table = {f"z{i}": rng.normal(size=600) for i in range(34)}
    priors = dict.fromkeys(["shape", "scale"], "lognormal(mu=0, sigma=2)")
    priors |= dict.fromkeys(table, "normal(0, 2)")
    monkeypatch.delattr("jaxlife.inference.bayes.chains.warmed_up")
    data = jl.Lifetimes(rng.weibull(2, 600), covariates=table)
    post = jl.posterior("weibull", data, priors, formula="+".join(table))
    assert not post.cautions

    ours = post.positions
    with jax.enable_x64(True):
        nuts = blackjax.nuts(post.log_density, 0.5, ours.var(0))

        def step(state, key):
            state = nuts.step(key, state)[0]
            return state, state.position

        keys = jax.random.split(jax.random.key(0), 3000)
        theirs = np.asarray(jax.lax.scan(step, nuts.init(jax.numpy.asarray(ours[0])), keys)[1])
    assert_allclose((ours.mean(0) - theirs.mean(0)) / theirs.std(0), 0, atol=0.1)
    assert_allclose(ours.std(0), theirs.std(0), rtol=0.1)
