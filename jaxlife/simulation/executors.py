"""Running chunks: on this machine's threads and devices, or on the caller's executor."""

import concurrent.futures as futures
import functools
import itertools
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Generator, Sequence
from typing import Any

from jaxlife._core.errors import InputError
from jaxlife._core.forks import jax_can_run
from jaxlife._core.runtime import (
    as_worker,
    devices,
    pickled,
    thread_pool,
    worker_count,
)
from jaxlife._version import __version__
from jaxlife.simulation import cluster
from jaxlife.simulation.chunks import Chunk, Plan, Replicates

Submit = Callable[[Chunk], futures.Future[Replicates]]
# Enough to keep a large cluster busy, and few enough to cancel at once.
_SUBMITTED = 2048


def check_executor(executor: Any) -> None:
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(
            f"executor must be a concurrent.futures executor or a Dask Client; got {executor!r}."
        )


def capacity(executor: Any) -> int:
    """How many chunks it can run at once. A cluster may still be waiting for its workers."""
    if (client := cluster.client_of(executor)) is not None:
        return cluster.checked_threads(client) or worker_count()
    # The standard pools have no public way to ask.
    return int(getattr(executor, "_max_workers", 0) or worker_count())


def outcomes(
    plan: Plan, chunks: Sequence[Chunk], executor: Any
) -> Generator[tuple[Chunk, Replicates]]:
    """In the order in which they finish. Closing the generator cancels the rest."""
    if executor is None:
        places = itertools.cycle(devices())
        pool = thread_pool(worker_count())
        yield from _collected(
            lambda c: pool.submit(_on_device, plan, c, next(places)), chunks, 2 * worker_count()
        )
        return
    task = on_worker, __version__, pickled(plan)
    if (client := cluster.client_of(executor)) is not None:
        # `get_executor()` would not notice a lost scheduler, so its options go to the client.
        options = {"pure": False} | getattr(executor, "_kwargs", {})
        submit = functools.partial(client.submit, *task, **options)
        yield from cluster.results(client, submit, chunks, _SUBMITTED)
    else:
        yield from _collected(functools.partial(executor.submit, *task), chunks, _SUBMITTED)


def _collected(
    submit: Submit, chunks: Sequence[Chunk], most: int
) -> Generator[tuple[Chunk, Replicates]]:
    waiting, running = iter(chunks), dict[futures.Future[Replicates], Chunk]()
    try:
        while True:
            for chunk in itertools.islice(waiting, most - len(running)):
                running[submit(chunk)] = chunk
            if not running:
                return
            # The timeout lets Ctrl-C through on every platform.
            for future in futures.wait(running, 0.2, futures.FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
    finally:
        for future in running:
            future.cancel()


def _on_device(plan: Plan, chunk: Chunk, device: Any) -> Replicates:
    with as_worker(device):
        return plan.run(chunk)


def on_worker(version: str, plan: bytes, chunk: Chunk) -> Replicates:
    # A worker may have joined since the study began.
    cluster.refuse_other_version(__version__, version)
    if jax_can_run():
        available = devices()
        place = (chunk.run + chunk.first // (chunk.last - chunk.first)) % len(available)
        return _on_device(pickle.loads(plan), chunk, available[place])
    # JAX's threads do not survive a fork, so a forked worker hands its chunks to a new process.
    deputy = _deputy(os.getpid())
    assert deputy.stdin is not None
    assert deputy.stdout is not None
    pickle.dump((version, plan, chunk), deputy.stdin)
    deputy.stdin.flush()
    result: Replicates | Exception = pickle.load(deputy.stdout)
    if isinstance(result, Exception):
        raise result
    return result


@functools.cache
def _deputy(owner: int) -> subprocess.Popen[bytes]:
    command = [
        sys.executable,
        "-c",
        f"import sys; sys.path[:] = {sys.path!r}; from {__name__} import serve; serve()",
    ]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)


def serve() -> None:
    """Answer a forked worker's requests until it goes away."""
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    while True:
        try:
            result: Replicates | Exception = on_worker(*pickle.load(sys.stdin.buffer))
        except EOFError:
            return
        except Exception as error:
            result = error
        pickle.dump(result, answers)
        answers.flush()
