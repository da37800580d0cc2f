"""Dask clusters on this machine: their size, their version, and their loss."""

import concurrent.futures as futures
import subprocess
import sys

import pytest

import jaxlife as jl
from jaxlife.simulation import cluster, executors

distributed = pytest.importorskip("distributed")
Client, LocalCluster = distributed.Client, distributed.LocalCluster
CommClosedError = distributed.comm.CommClosedError
DESIGN = {"model": "weibull", "truth": {"shape": 2, "scale": 1}, "sizes": 20}
LOCAL = {
    "threads_per_worker": 1,
    "processes": False,
    "protocol": "tcp://",
    "host": "127.0.0.1",
    "dashboard_address": None,
    # Each of these workers would count the whole test process's memory as its own, and pause.
    "memory_limit": 0,
}


@pytest.fixture
def client():
    with LocalCluster(n_workers=6, **LOCAL) as local, Client(local) as connected:
        yield connected


def test_every_worker_gets_a_chunk(client):
    with futures.ThreadPoolExecutor(6) as pool:
        for executor in (client, client.get_executor(), pool):
            done = {}
            jl.simulate(**DESIGN, replicates=3000, executor=executor, progress=done.setdefault)
            assert len(done) == 6


def test_workers_of_another_version_are_refused(client, monkeypatch):
    monkeypatch.setattr(jl, "__version__", "9.9.9")
    with pytest.raises(jl.InputError, match=r"worker has jaxlife 9\.9\.9"):
        jl.simulate(**DESIGN, executor=client)
    with pytest.raises(jl.InputError, match=r"started with 9\.9\.9"):
        executors.on_worker("9.9.9", b"", None)


def test_a_connection_that_breaks_while_results_are_gathered(client, monkeypatch):
    def gather(*_, **__):
        raise CommClosedError

    monkeypatch.setattr(client, "gather", gather)
    with pytest.raises(ConnectionError, match="scheduler was lost"):
        jl.simulate(**DESIGN, executor=client)


def test_a_tasks_own_error_is_not_taken_for_a_lost_scheduler(client, tmp_path):
    with pytest.raises(FileNotFoundError):
        list(cluster.results(client, lambda path: client.submit(open, path), [tmp_path / "no"], 1))


def test_a_killed_scheduler_ends_the_study(tmp_path):
    program = (
        f"import distributed; c = distributed.LocalCluster(n_workers=1, **{LOCAL}); "
        "print(c.scheduler_address, flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    design = DESIGN | {"replicates": 600, "checkpoint": tmp_path}
    with (
        subprocess.Popen([sys.executable, "-c", program], **pipes) as host,
        Client(host.stdout.readline().strip(), timeout=5) as remote,
        pytest.raises(ConnectionError, match=r"scheduler was lost.*resume"),
    ):
        jl.simulate(**design, chunk=2, executor=remote, progress=lambda *_: host.kill())
    assert jl.simulate(**design).summary() == jl.simulate(**DESIGN, replicates=600).summary()


def test_chunks_suit_the_workers_devices_and_not_the_clients(monkeypatch):
    def chunks(**environment):
        done = {}
        with (
            LocalCluster(n_workers=1, **LOCAL | {"processes": True}, env=environment) as local,
            Client(local) as client,
        ):
            design = "exponential", {"rate": 2}, 20, 20_000
            study = jl.simulate(*design, executor=client, progress=done.setdefault)
        assert study.summary()[0]["converged"] == 20_000
        return len(done)

    assert chunks(JAXLIFE_LAYOUT="wide") == 1
    monkeypatch.setenv("JAXLIFE_LAYOUT", "wide")
    assert chunks(JAXLIFE_LAYOUT="narrow") == 3
