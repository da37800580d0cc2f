"""Which device a job goes to, and what happens when it runs out of memory."""

import collections
import concurrent.futures as futures
import json
import subprocess
import sys
import time
from pathlib import Path

import jax
import numpy as np
import optax
import pytest

import jaxlife as jl
from jaxlife._core import compiling, devices, runtime
from jaxlife.cli.app import run
from jaxlife.estimation import whole_fits

DESIGN = "weibull", {"shape": 2.0, "scale": 3.0}, 100
SPY = """
import jax
jax.config.update("jax_num_cpu_devices", {count})
import numpy as np, jaxlife as jl
from jaxlife._core import compiling, devices
jl.enable_cache()
used, start = set(), compiling.Executable.start
def spy(self, *arguments):
    found = start(self, *arguments)
    used.update(device.id for device in jax.tree.leaves(found)[0].devices())
    return found
compiling.Executable.start = spy
"""


def test_four_devices_give_the_study_of_one(python):
    study = 'jl.simulate("exponential", {"rate": 2}, 30, 800, chunk=100).replicates(30)["loglik"]'
    used, loglik = json.loads(
        python(SPY.format(count=4) + f"found = {study}\nprint([sorted(used), found.tolist()])")
    )
    assert used == [0, 1, 2, 3]
    assert (
        loglik == jl.simulate("exponential", {"rate": 2}, 30, 800).replicates(30)["loglik"].tolist()
    )


def test_only_a_large_job_goes_to_a_card_unasked(python):
    """JAX's default device plays the card, as it is on a machine that has one."""
    program = """
card, cpu = jax.devices()
devices._local_devices = lambda: ((cpu,), (card,))
devices.LARGE_JOB = 100_000
x, truth = np.random.default_rng(0).exponential(size=(1000, 100)), {"rate": 1}
def by_default():
    with jax.default_device(card):
        jl.fit_batch("exponential", x[:20])
for job in (
    lambda: jl.fit("exponential", x[0]).confint(method="profile"),
    lambda: jl.fit_batch("exponential", x[:999]),
    lambda: jl.fit_batch("exponential", x, device="cpu"),
    lambda: jl.fit("exponential", x.ravel()),
    lambda: jl.fit_batch("exponential", x),
    lambda: jl.simulate("exponential", truth, 100, 1000),
    lambda: jl.fit("exponential", x[0]).bootstrap(1000),
    lambda: jl.fit("exponential", x[0], device="gpu"),
    lambda: jl.fit_batch("exponential", x[:20], device="gpu:0"),
    by_default,
):
    used.clear()
    job()
    print(card.id in used)
"""
    assert python(SPY.format(count=2) + program).split() == ["False"] * 4 + ["True"] * 6


def test_jax_is_started_without_claiming_a_card_unless_the_user_says_so(python):
    program = """
import os, jax, jaxlife as jl
name, start = "XLA_PYTHON_CLIENT_PREALLOCATE", jax.local_devices
def spy(*arguments, **options):
    print(jax._src.xla_bridge.backends_are_initialized(), os.environ.get(name))
    return start(*arguments, **options)
jax.local_devices = spy
jl.enable_cache()
jl.fit("exponential", [1, 2, 3])
print(os.environ.get(name))
"""
    assert python(program).split() == ["False", "false", "None"]
    assert python(program, XLA_PYTHON_CLIENT_PREALLOCATE="true").split()[1:] == ["true"] * 2


@pytest.mark.quick
@pytest.mark.parametrize(
    ("device", "message"),
    [("card", 'must be "cpu", "gpu"'), (0, 'must be "cpu"'), ("cpu:7", "The last is cpu:0")],
)
def test_a_device_that_is_not_there_is_refused(device, message):
    with pytest.raises(jl.InputError, match=message):
        jl.fit("exponential", [1, 2, 3], device=device)
    with pytest.raises(jl.InputError, match=message):
        jl.simulate(*DESIGN, device=device)


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="There is a GPU.")
def test_the_commands_take_a_device(capsys):
    study = ["simulate", "exponential", "--truth", "rate=2", "--sizes", "30", "--json", "--device"]
    assert run([*study, "cpu"]) == 0
    assert json.loads(capsys.readouterr().out)["device"] == "cpu"
    for command in (study, ["fit", "carbon_fibres", "--model", "weibull", "--device"]):
        assert run([*command, "gpu"]) == 2
        assert "JAX finds only the CPU" in capsys.readouterr().err


def test_optax_says_that_it_stays_on_the_cpu(monkeypatch):
    monkeypatch.setenv("JAXLIFE_LAYOUT", "wide")
    data, device = jl.Lifetimes([1, 2, 4, 3], covariates={"z": [0, 0, 1, 1]}), jax.devices()[0]
    with pytest.warns(jl.JaxlifeWarning, match="runs on the CPU"):
        fit = jl.fit("exponential", data, formula="z", optimizer=optax.lbfgs(), device=device)
    assert fit.params["z"] == pytest.approx(np.log(7 / 3))


def test_a_study_records_every_device_that_had_a_part_in_it(monkeypatch, tmp_path):
    with monkeypatch.context() as patch:
        patch.setattr(devices.Place, "name", "Some card")
        jl.simulate(*DESIGN, 20, checkpoint=tmp_path / "chunks", device="cpu")
    study = jl.simulate(*DESIGN, 40, checkpoint=tmp_path / "chunks", device="cpu")
    jl.save(study, tmp_path / "study")
    assert study.device == jl.load(tmp_path / "study").device == "Some card, cpu"
    assert "Some card" in str(study)


@pytest.fixture
def card_that_holds(monkeypatch):
    """Gives a list, whose one entry is the most fits that there is memory for."""
    most, fit = [np.inf], whole_fits.paged_fits

    def limited(spec, pages, sample, *rest):
        if len(sample) > most[0]:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return fit(spec, pages, sample, *rest)

    monkeypatch.setenv("JAXLIFE_LAYOUT", "wide")
    monkeypatch.setattr(whole_fits, "paged_fits", limited)
    monkeypatch.setattr(devices, "_shortages", collections.Counter())
    return most


def test_a_chunk_that_does_not_fit_is_halved(card_that_holds):
    whole, budget = jl.simulate(*DESIGN, 30), devices.memory_budget()
    card_that_holds[0] = 8
    np.testing.assert_equal(jl.simulate(*DESIGN, 30).replicates(100), whole.replicates(100))
    assert devices.memory_budget() <= budget / 4
    batch = jl.fit_batch("weibull", [whole.sample(i, 100) for i in range(30)], DESIGN[1])
    np.testing.assert_allclose(batch.loglik, whole.replicates(100)["loglik"], rtol=1e-10)


def test_a_full_card_costs_a_checkpoint_nothing(card_that_holds, tmp_path):
    first = jl.simulate(*DESIGN, 30, checkpoint=tmp_path)
    card_that_holds[0] = 0
    with pytest.raises(MemoryError, match="use the device cpu"):
        jl.simulate(*DESIGN, 60, checkpoint=tmp_path)
    assert jl.simulate(*DESIGN, 30, checkpoint=tmp_path).summary() == first.summary()


@pytest.mark.quick
def test_an_accelerator_takes_one_chunk_at_a_time(monkeypatch):
    monkeypatch.setenv("JAXLIFE_LAYOUT", "wide")
    events = []

    def work(first, last):
        events.append("begin")
        time.sleep(0.01)
        events.append("end")

    with futures.ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: runtime.in_chunks(1, 1, work), range(4)))
    assert events == ["begin", "end"] * 4


@pytest.mark.quick
def test_a_new_driver_finds_no_old_program(monkeypatch, tmp_path):
    monkeypatch.setattr(compiling, "_DRIVER", driver := tmp_path / "version")
    keys = set()
    for version in ("570.1", "580.2"):
        driver.write_text(version)
        keys.add(compiling._identity(jax.devices()[0]))
    assert len(keys) == 2


def test_the_benchmark_runs_without_the_packages_for_files_and_plots():
    script = Path(__file__).parent.parent / "benchmarks" / "gpu.py"
    program = (
        "import runpy, sys, jaxlife; jaxlife.enable_cache();"
        "sys.modules.update(dict.fromkeys(['openpyxl', 'polars', 'dask', 'pandas', 'matplotlib']));"
        f"runpy.run_path({str(script)!r}, run_name='__main__')"
    )
    options = "--model", "weibull", "--sizes", "5000"
    done = subprocess.run([sys.executable, "-c", program, *options], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("agrees") == 9
    assert "| `simulate` | 5,000 |" in done.stdout
