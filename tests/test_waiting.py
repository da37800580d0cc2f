"""What is compiled and when, and what a model or an interruption may cost."""

import signal
import subprocess
import sys
import threading
from concurrent.futures import CancelledError

import numpy as np
import pytest

import jaxlife as jl
from jaxlife._core import runtime
from jaxlife._core.devices import Place, cpus, running_on
from jaxlife._core.tally import afresh, compiled, current_tally
from jaxlife.distributions import sampling
from jaxlife.estimation.engine import host_states

COUNTING = """
import jax, numpy as np, jaxlife as jl
compiled = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, *_, **__: compiled.append(event) if "backend_compile" in event else None
)
x = jl.datasets.load("repair_times")
"""


def test_small_jobs_compile_nothing(python):
    program = """
str(jl.compare(x, ["weibull", "gamma", "lognormal", "generalized_gamma"]))
fit = jl.fit("cdf = (1-exp(-x/s))^a", jl.Lifetimes(x, x < 9))
fit.estimate(lambda d: d.mean()), fit.estimate(lambda d: d.sf(1e-5 * d.median()))
fit.confint(method="profile"), fit.distribution.sample(500, seed=1)
jl.fit("weibull", x).bootstrap(100), jl.fit("gamma", x, method="percentile")
jl.fit("weibull", jl.Lifetimes(x, covariates={"z": np.arange(len(x)) % 3}), formula="z")
print(len(compiled))
"""
    assert python(COUNTING + program).strip() == "0"


def test_work_adds_up_and_a_script_gives_the_same_bits_with_any_cache(python, tmp_path):
    program = """
for _ in range(3):
    fits = jl.compare(np.tile(x, 8) * np.linspace(1, 2, 8 * len(x)), ["burr12", "llogw"])
    print(len(compiled) > 0, [[value.hex() for value in fit.params.values()] for fit in fits])
"""
    first, second = (
        [
            line.split(" ", 1)
            for line in python(COUNTING + program, JAXLIFE_CACHE=str(tmp_path)).splitlines()
        ]
        for _ in range(2)
    )
    assert (first[-1][0], second[-1][0]) == ("True", "False")
    assert [figures for _, figures in first] == [figures for _, figures in second]


@pytest.mark.quick
def test_a_thread_counts_only_its_own_work_until_all_have_finished():
    def work(share):
        return [current_tally().pays_to_compile(work, share) for _ in range(2)]

    assert runtime.thread_map(work, [0.3, 0.3, 0.4]) == [[False, False]] * 3
    assert current_tally().of(work) == pytest.approx(2)


def test_a_study_has_the_same_bits_whatever_has_been_compiled():
    def figures():
        sampling._quantile_table.cache_clear()
        study = jl.simulate("weibull", {"shape": 1.7, "scale": 3}, 30, 20, censoring="random=0.3")
        return study.summary(), study.sample(3, 30).lower.tolist()

    first = figures()
    with compiled():
        np.testing.assert_equal(figures(), first)


@pytest.mark.parametrize("model", ["weibull", "gamma", "burr12", "gelllog", "shifted(weibull)"])
@pytest.mark.parametrize("data", ["carbon_fibres", "repair_times", "relief_times"])
def test_a_fit_is_the_same_compiled_or_not(model, data):
    x = jl.datasets.load(data)
    with afresh():
        one = jl.fit(model, x)
    with compiled():
        other = jl.fit(model, x)
    assert (one.status, one.cautions) == (other.status, other.cautions)
    if one.converged:
        assert one.params == pytest.approx(other.params, rel=1e-8)
        assert one.se == pytest.approx(other.se, rel=1e-6)


def test_a_model_that_is_too_large_is_refused_but_can_be_evaluated():
    model = jl.get_model(f"mixture({', '.join(['weibull'] * 12)})")
    with pytest.raises(jl.InputError, match=r"too large to fit.*limit is 30,000"):
        jl.fit(model, np.arange(1.0, 200))
    values = {name: 0.05 if name.startswith("w") else 1.0 for name in model.parameters}
    assert model(**values).sf(1.0) == pytest.approx(np.exp(-1))


def test_a_large_batch_whose_steps_are_too_large_to_compile(monkeypatch):
    monkeypatch.setattr(host_states, "_MOST_IN_A_COMPILED_STEP", 1)
    x = np.random.default_rng(0).lognormal(1, 2, (2000, 9))
    found = jl.fit_batch("lognormal", x, {"mu": 0, "sigma": 1})
    assert found.params["sigma"] == pytest.approx(np.log(x).std(1), rel=1e-4)


def test_work_on_other_threads_stops_when_its_caller_has():
    has_begun, has_stopped, law = threading.Event(), threading.Event(), jl.models.weibull(2, 3)

    def work(is_first):
        if is_first:
            has_begun.wait(60)
            raise KeyboardInterrupt
        has_begun.set()
        try:
            for _ in range(10**6):
                law.cdf(1.0)
        except CancelledError:
            has_stopped.set()

    with running_on(Place(cpus(), False, 2)), pytest.raises(KeyboardInterrupt):
        runtime.thread_map(work, [True, False])
    assert has_stopped.wait(60)


@pytest.mark.skipif(sys.platform == "win32", reason="Sends SIGINT")
def test_ctrl_c_ends_a_script_whose_compiler_never_returns():
    program = """
import signal, time, jax, numpy as np, jaxlife as jl
signal.signal(signal.SIGINT, signal.default_int_handler)
jax.stages.Lowered.compile = lambda *_: print(flush=True) or time.sleep(900)
jl.fit_batch("weibull", np.random.default_rng(0).random((20_000, 30)))
"""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", program], **options) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGINT)
        try:
            assert "KeyboardInterrupt" in process.communicate(timeout=120)[1]
        finally:
            process.kill()
