"""Checkpoints, interruptions and executors all end in the table of a plain run."""

import errno
import functools
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import jax.numpy as jnp
import pytest

import jaxlife as jl

DESIGN = {
    "model": "weibull",
    "truth": {"shape": 2.0, "scale": 3.0},
    "sizes": [20, 40],
    "replicates": 3000,
    "seed": 3,
}
COMMAND = (
    "simulate weibull --truth shape=2,scale=3 --sizes 20,40 --replicates 3000 --seed 3 --chunk 2"
)


@functools.cache
def plain():
    return jl.simulate(**DESIGN).summary()


def chunks_in(folder):
    return sorted(folder.glob("chunk-*"))


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT], ids=["killed", "interrupted"])
def test_a_stopped_run_resumes(tmp_path, stop):
    plain()
    command = [sys.executable, "-m", "jaxlife", *COMMAND.split(), "--checkpoint", tmp_path]
    listening = functools.partial(signal.signal, signal.SIGINT, signal.default_int_handler)
    # A test run in the background would pass on its indifference to Ctrl-C.
    before = listening()
    with subprocess.Popen(command, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL) as process:
        signal.signal(signal.SIGINT, before)
        while len(chunks_in(tmp_path)) < 5 and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(stop)
        assert b"Traceback" not in process.communicate()[1]
    assert process.returncode == (130 if stop == signal.SIGINT else -stop)
    kept = {file: file.stat().st_mtime_ns for file in chunks_in(tmp_path)}
    assert 5 <= len(kept) < 3000
    assert jl.simulate(**DESIGN, checkpoint=tmp_path).summary() == plain()
    assert all(file.stat().st_mtime_ns == written for file, written in kept.items())


def test_torn_files_are_computed_again(tmp_path):
    jl.simulate(**DESIGN, checkpoint=tmp_path, chunk=1000)
    cut, flipped, emptied, *_ = chunks_in(tmp_path)
    cut.write_bytes(cut.read_bytes()[:5000])
    flipped.write_bytes((raw := flipped.read_bytes())[:9000] + bytes([raw[9000] ^ 1]) + raw[9001:])
    emptied.write_bytes(b"")
    (tmp_path / "design.json").write_text("{")
    assert jl.simulate(**DESIGN, checkpoint=tmp_path).summary() == plain()


@pytest.mark.parametrize(
    "change", [{"seed": 4}, {"sizes": [20]}, {"model": "frechet"}, {"level": 0.9}]
)
def test_another_design_is_refused(tmp_path, change):
    jl.simulate(**DESIGN, checkpoint=tmp_path)
    with pytest.raises(ValueError, match=f"another design: its {min(change)} is"):
        jl.simulate(**DESIGN | change, checkpoint=tmp_path)


@pytest.mark.quick
def test_a_folder_of_other_files_is_left_alone(tmp_path):
    (tmp_path / "thesis.tex").write_text("")
    with pytest.raises(ValueError, match="neither empty nor a checkpoint"):
        jl.simulate(**DESIGN, checkpoint=tmp_path)


def test_a_full_disk(tmp_path, monkeypatch):
    def fsync(_):
        if len(chunks_in(tmp_path)) == 2:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patched:
        patched.setattr(os, "fsync", fsync)
        with pytest.raises(OSError, match=r"No space left.*finished chunks are kept"):
            jl.simulate(**DESIGN, checkpoint=tmp_path, chunk=500)
    assert len(list(tmp_path.iterdir())) == 3
    assert jl.simulate(**DESIGN, checkpoint=tmp_path).summary() == plain()


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("kind", ["threads", "spawn", "fork"])
def test_standard_executors(kind):
    expected = plain()
    pool = (
        ThreadPoolExecutor(3)
        if kind == "threads"
        else ProcessPoolExecutor(1, multiprocessing.get_context(kind))
    )
    with pool:
        assert jl.simulate(**DESIGN, executor=pool, chunk=700).summary() == expected


def test_dask_with_a_users_model_and_a_worker_killed():
    pytest.importorskip("distributed")
    from distributed import Client, LocalCluster

    own = jl.define("travelling", cumulative_hazard=lambda x, rate: jnp.square(rate * x))
    design = {
        "model": own,
        "truth": {"rate": 2},
        "sizes": [20],
        "replicates": 600,
        "chunk": 20,
        "derived": {"b10": lambda d: d.ppf(0.1)},
    }
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        victims = list(client.run(os.getpid).values())[:1]

        def kill_one(*_):
            while victims:
                os.kill(victims.pop(), signal.SIGKILL)

        on_dask = jl.simulate(**design, executor=client, progress=kill_one)
        arguments = [*COMMAND.split()[:-2], "--json", "--scheduler", cluster.scheduler_address]
        printed = subprocess.check_output([sys.executable, "-m", "jaxlife", *arguments], text=True)
    assert not victims
    assert on_dask.summary() == jl.simulate(**design).summary()
    assert printed.strip() == jl.simulate(**DESIGN).to_json()
