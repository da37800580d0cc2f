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

import jax

from jaxlife._core.devices import Place, core_count, place_for, running_on
from jaxlife._core.errors import InputError, silenced
from jaxlife._core.forks import jax_can_run
from jaxlife._core.runtime import PATIENCE, pickled, submitter
from jaxlife._version import __version__
from jaxlife.simulation import cluster
from jaxlife.simulation.chunks import Chunk, Finished, Plan

Submit = Callable[[Chunk], futures.Future[Finished]]
# Enough to keep a large cluster busy, and few enough to cancel at once.
_SUBMITTED = 2048


def check_executor(executor: Any) -> None:
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(
            f"executor must be a concurrent.futures executor or a Dask Client; got {executor!r}."
        )


def capacity(plan: Plan, executor: Any) -> tuple[int, list[int]]:
    """How many chunks it can run at once, and for each run how large they may be."""
    if executor is not None and isinstance(plan.device, jax.Device):
        raise InputError('A JAX device cannot be sent to workers. Name it, as in device="gpu".')
    if (client := cluster.client_of(executor)) is None:
        place = plan.place()
        # The standard pools have no public way to ask.
        workers = int(getattr(executor, "_max_workers", 0) or place.threads)
        is_threads = executor is None or isinstance(executor, futures.ThreadPoolExecutor)
        return workers, _shared(plan, place, 1 if is_threads else workers)
    threads = cluster.checked_threads(client)
    # A cluster may still be waiting for its workers.
    sizes = cluster.on_each_worker(client, _chunk_sizes_here, pickled(plan))
    sizes = sizes or [plan.chunk_sizes(place_for("cpu"))]
    return threads or core_count(), [min(each) for each in zip(*sizes, strict=True)]


def _shared(plan: Plan, place: Place, processes: int) -> list[int]:
    """Processes on one machine share the memory of its accelerators."""
    sharing = -(-processes // len(place.devices)) if place.is_wide else 1
    return [max(size // sharing, 1) for size in plan.chunk_sizes(place)]


def _chunk_sizes_here(pickled_plan: bytes, processes: int) -> list[int] | None:
    if not jax_can_run():
        return None
    plan = pickle.loads(pickled_plan)
    with silenced():
        return _shared(plan, plan.place(), processes)


def outcomes(plan: Plan, chunks: Sequence[Chunk], executor: Any) -> Generator[Finished]:
    """In the order in which they finish. Closing the generator cancels the rest."""
    if executor is None:
        with silenced():
            place = plan.place()
        with submitter(place) as start:
            yield from _collected(functools.partial(start, plan.run), chunks, 2 * place.threads)
        return
    task = on_worker, __version__, pickled(plan)
    if (client := cluster.client_of(executor)) is not None:
        # `get_executor()` would not notice a lost scheduler, so its options go to the client.
        options = {"pure": False} | getattr(executor, "_kwargs", {})
        submit = functools.partial(client.submit, *task, **options)
        yield from cluster.results(client, submit, chunks, _SUBMITTED)
    else:
        yield from _collected(functools.partial(executor.submit, *task), chunks, _SUBMITTED)


def _collected(submit: Submit, chunks: Sequence[Chunk], most: int) -> Generator[Finished]:
    waiting, running = iter(chunks), set[futures.Future[Finished]]()
    try:
        while True:
            for chunk in itertools.islice(waiting, most - len(running)):
                running.add(submit(chunk))
            if not running:
                return
            for future in futures.wait(running, PATIENCE, futures.FIRST_COMPLETED).done:
                running.remove(future)
                yield future.result()
    finally:
        for future in running:
            future.cancel()


def on_worker(version: str, plan: bytes, chunk: Chunk) -> Finished:
    # A worker may have joined since the study began.
    cluster.refuse_other_version(__version__, version)
    if jax_can_run():
        own: Plan = pickle.loads(plan)
        with silenced():
            workers = own.place().workers()
        turn = chunk.run + chunk.first // (chunk.last - chunk.first)
        with running_on(workers[turn % len(workers)]):
            return own.run(chunk)
    # JAX's threads do not survive a fork, so a forked worker hands its chunks to a new process.
    deputy = _deputy(os.getpid())
    assert deputy.stdin is not None
    assert deputy.stdout is not None
    pickle.dump((version, plan, chunk), deputy.stdin)
    deputy.stdin.flush()
    result: Finished | Exception = pickle.load(deputy.stdout)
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
            result: Finished | Exception = on_worker(*pickle.load(sys.stdin.buffer))
        except EOFError:
            return
        except Exception as error:
            result = error
        pickle.dump(result, answers)
        answers.flush()
