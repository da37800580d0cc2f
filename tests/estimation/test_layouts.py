"""The three ways to run the same climbs, and what they compile."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxlife as jl
from jaxlife._core.tally import compiled
from jaxlife.distributions.public.model import spec_of
from jaxlife.estimation import estimator
from jaxlife.estimation.engine import tiles
from jaxlife.estimation.engine.pages import TILE
from jaxlife.estimation.objectives.likelihood import DENSITY

START = {"shape": 2.0, "scale": 3.0}


def ragged_censored_samples(count):
    times = jl.models.weibull(**START).sample((count, 60), seed=4)
    return [
        jl.Lifetimes(row[: 5 + i % 50], row[: 5 + i % 50] < 2 + i % 9)
        for i, row in enumerate(times)
    ]


def assert_same(one, other, count):
    assert one.status[:count].tolist() == other.status[:count].tolist()
    sound = one.converged[:count]
    for name in START:
        assert_allclose(
            one.params[name][:count][sound], other.params[name][:count][sound], rtol=1e-10
        )
        assert_allclose(one.se[name][:count], other.se[name][:count], rtol=1e-9)


@pytest.mark.quick
def test_a_large_batch_gives_what_a_small_one_does():
    samples = ragged_censored_samples(2600)
    assert_same(
        jl.fit_batch("weibull", samples, START), jl.fit_batch("weibull", samples[:300], START), 300
    )


@pytest.mark.parametrize("start", [START, None], ids=["start", "search"])
def test_the_accelerator_layout_gives_the_same_answers(start, monkeypatch):
    samples = ragged_censored_samples(40)
    narrow = jl.fit_batch("weibull", samples, start)
    monkeypatch.setenv("JAXLIFE_LAYOUT", "wide")
    wide = jl.fit_batch("weibull", samples, start)
    assert wide.status.tolist() == narrow.status.tolist()
    assert_allclose(wide.loglik, narrow.loglik, atol=1e-8)
    assert_allclose(wide.se["shape"], narrow.se["shape"], rtol=1e-3 if start is None else 1e-9)


def test_new_sizes_and_new_tasks_compile_nothing(python):
    program = """
import jax, numpy as np, jaxlife as jl
compiled = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, *_, **__: compiled.append(event) if "backend_compile" in event else None
)
from jaxlife._core import tally
tally.current_tally().paid = np.inf
x = np.random.default_rng(0).weibull(2, 5000)
jl.fit("weibull", x[:100])
first = len(compiled)
for size in (20, 103, 5000):
    jl.fit("weibull", x[:size]).confint(method="profile")
jl.fit("rayleigh", x[:50])
jl.fit_batch("weibull", x.reshape(50, 100))
jl.fit("weibull", x[:70]).bootstrap(200, kind="resample")
print(first, len(compiled))
"""
    assert python(program).split() == ["2", "2"]


@pytest.mark.quick
def test_the_kernel_does_not_repeat_its_exponentials():
    """LLoGW needs three for each observation, and two for each lane. Ours each floor once."""
    with compiled():
        jl.loglik(jl.models.loglogistic_weibull(1, 2, 3, 4), [1.0])
    program = tiles.page_program(
        tiles.Shape(spec_of("loglogistic_weibull").kernel, DENSITY, 2, TILE)
    )
    text = program.executable.compiled.as_text()
    assert 3 <= text.count(" floor(") + text.count(" exponential(") <= 5


def test_survivors_censored_at_once_give_the_same_fits_in_a_large_batch():
    times = jl.models.weibull(**START).sample((2600, 30), seed=4)
    samples = [jl.Lifetimes(np.minimum(row, 4.5), row < 4.5) for row in times]
    assert_same(
        jl.fit_batch("weibull", samples, START), jl.fit_batch("weibull", samples[:300], START), 300
    )


@pytest.mark.filterwarnings("ignore::jaxlife.JaxlifeWarning")
def test_chunks_with_one_withdrawal_in_each_sample_change_no_result():
    design = "exponentiated(weibull)", START | {"a": 1.5}, 20, 200
    whole, pairs = (
        jl.simulate(*design, censoring="random=0.05", chunk=chunk).replicates(20)["loglik"]
        for chunk in (None, 2)
    )
    np.testing.assert_array_equal(whole, pairs)


def awkward(x, k, s, a):
    """A loop keeps it from being rewritten, and has no form in float32."""
    logcdf = jax.numpy.log(-jax.numpy.expm1(-((x / s) ** k)))
    return jax.lax.fori_loop(0, 2, lambda _, total: total + a * logcdf / 2, 0 * logcdf)


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        ("ogell(lam=1)", (2.68, 2.41, 1.32)),
        ("cdf = gammainc(a, (x/s)^k)", (1.5, 2, 3)),
        (lambda: jl.define("awkward", logcdf=awkward), (2, 3, 1.5)),
    ],
    ids=["a fixed slot", "typed", "a function"],
)
def test_a_head_start_in_float32_changes_no_fit(model, truth, monkeypatch):
    model = model() if callable(model) else jl.get_model(model)
    samples = model(*truth).sample((2500, 200), seed=6)
    start = {
        k: np.full(len(samples), float(v)) for k, v in zip(model.parameters, truth, strict=True)
    }
    # From these starts the sums overflow in float32, and not in float64.
    start[model.parameters[0 if "s" not in start else model.parameters.index("s")]][:20] = 1e-17
    calls, whole_fits = [], estimator.whole_fits

    def spy(*arguments):
        calls.append(found := whole_fits(*arguments))
        return found

    monkeypatch.setattr(estimator, "whole_fits", spy)
    large = jl.fit_batch(model, samples, start)
    assert np.concatenate([found.fits.is_corroborated for found in calls]).mean() > 0.5
    small = jl.fit_batch(model, samples[:200], {k: v[:200] for k, v in start.items()})
    assert large.status[:200].tolist() == small.status.tolist()
    assert small.converged.mean() > 0.85
    assert_allclose(large.loglik[:200][small.converged], small.loglik[small.converged], atol=1e-8)
    for name in model.parameters:
        gaps = (large.params[name][:200] - small.params[name]) / small.se[name]
        assert np.abs(gaps[small.converged]).max() < 1e-6
        assert_allclose(large.se[name][:200], small.se[name], rtol=1e-3)
