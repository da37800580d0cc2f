"""Running tasks on a Dask cluster, whose workers may differ and whose scheduler may vanish."""

import asyncio
import collections
import concurrent.futures as futures
import contextlib
import itertools
import pkgutil
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Any, TypeVar
from urllib.parse import urlsplit

from jaxlife._core.errors import InputError
from jaxlife._version import __version__

T = TypeVar("T")
_SECONDS_BETWEEN_LOOKS = 0.02
_ADVICE = "With a checkpoint, the finished chunks are kept: run the study again to resume."


def client_of(executor: Any) -> Any:
    """The Dask client that this is, or whose `get_executor()` it is; otherwise None."""
    client = getattr(executor, "_client", executor)
    return client if hasattr(client, "get_executor") else None


def refuse_other_version(worker: str, client: str) -> None:
    if worker != client:
        raise InputError(
            f"A worker has jaxlife {worker}, but the study was started with {client}. "
            "Install the same version everywhere."
        )


def checked_threads(client: Any) -> int:
    """How many threads the cluster has, once its workers have proved to have this version."""
    with _reporting_loss(client):
        try:
            # A function of the standard library, so that a worker of any version can answer.
            versions = client.run(pkgutil.resolve_name, "jaxlife:__version__")
        except ImportError as error:
            raise InputError(f"A worker lacks jaxlife {__version__} ({error}).") from None
        for version in versions.values():
            refuse_other_version(version, __version__)
        return int(sum(client.nthreads().values()))


def on_each_worker(client: Any, function: Callable[..., T | None], argument: Any) -> list[T]:
    """Of function(argument, the most workers on one machine), where that is not None."""
    with _reporting_loss(client):
        hosts = collections.Counter(urlsplit(address).hostname for address in client.nthreads())
        found = client.run(function, argument, max(hosts.values(), default=1))
    return [each for each in found.values() if each is not None]


def results(
    client: Any, submit: Callable[[T], Any], items: Iterable[T], most: int
) -> Generator[Any]:
    """Dask's own executor waits for ever if the scheduler goes while it gathers a result."""
    waiting, running = iter(items), set[Any]()
    try:
        while True:
            with _reporting_loss(client):
                for item in itertools.islice(waiting, most - len(running)):
                    running.add(submit(item))
            if not running:
                return
            if done := [future for future in running if future.done()]:
                with _reporting_loss(client, done):
                    found = client.gather(done)
                running.difference_update(done)
                yield from found
            elif client.status != "running":
                raise _loss()
            else:
                time.sleep(_SECONDS_BETWEEN_LOOKS)
    finally:
        for future in running:
            future.release()


def _loss() -> ConnectionError:
    return ConnectionError(f"The Dask scheduler was lost, or it cancelled the study. {_ADVICE}")


@contextlib.contextmanager
def _reporting_loss(client: Any, gathered: Iterable[Any] = ()) -> Iterator[None]:
    """An error that a task raised itself passes through."""
    from distributed import KilledWorker

    try:
        yield
    except KilledWorker as error:
        raise ConnectionError(
            f"Dask workers kept dying on one chunk. Give them more memory, or set chunk. {_ADVICE}"
        ) from error
    except (Exception, asyncio.CancelledError) as error:
        is_broken = isinstance(error, OSError | futures.CancelledError | asyncio.CancelledError)
        has_failed_task = any(future.status == "error" for future in gathered)
        if client.status != "running" or (is_broken and not has_failed_task):
            raise _loss() from error
        raise
