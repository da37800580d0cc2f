"""How jaxlife runs JAX: precision, devices and threads, with no global setting changed."""

import contextlib
import contextvars
import functools
import itertools
import os
import pickle
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np

from jaxlife._core.arrays import Host, Traced
from jaxlife._core.errors import one_of
from jaxlife._core.forks import refuse_fork

T = TypeVar("T")
U = TypeVar("U")

# Our formulas broadcast, mix types and pass through NaN and infinity on purpose.
_USUAL: tuple[tuple[str, object, Callable[[Any], Any]], ...] = (
    ("jax_numpy_rank_promotion", "allow", jax.numpy_rank_promotion),
    ("jax_numpy_dtype_promotion", "standard", jax.numpy_dtype_promotion),
    ("jax_disable_jit", False, jax.disable_jit),
    ("jax_debug_nans", False, jax.debug_nans),
    ("jax_debug_infs", False, jax.debug_infs),
    ("jax_transfer_guard_host_to_device", "allow", jax.transfer_guard_host_to_device),
    ("jax_transfer_guard_device_to_device", "allow", jax.transfer_guard_device_to_device),
    ("jax_transfer_guard_device_to_host", "allow", jax.transfer_guard_device_to_host),
)


def usual_settings() -> contextlib.ExitStack:
    """JAX's strict settings are for the caller's code. This lifts them on this thread alone."""
    stack = contextlib.ExitStack()
    for name, usual, setting in _USUAL:
        if (chosen := getattr(jax.config, name)) is not None and chosen != usual:
            stack.enter_context(setting(usual))
    return stack


def float64() -> contextlib.ExitStack:
    """The settings for all work on ordinary numbers."""
    refuse_fork()
    stack = usual_settings()
    stack.enter_context(jax.enable_x64(True))
    return stack


def current_device() -> Any:
    refuse_fork()
    chosen = jax.config.jax_default_device
    return jax.local_devices(backend=chosen)[0] if isinstance(chosen, str | None) else chosen


def placed(array: Host) -> Traced:
    """On the device, where it stays for as long as it is needed."""
    with float64():
        return jax.device_put(array)


def fetched(array: Traced) -> Host:
    with usual_settings():
        return np.asarray(array)


def is_wide() -> bool:
    """Whether to lay work out for an accelerator. JAXLIFE_LAYOUT overrides the choice."""
    if chosen := os.environ.get("JAXLIFE_LAYOUT"):
        return one_of("JAXLIFE_LAYOUT", chosen, ("narrow", "wide")) == "wide"
    return bool(current_device().platform != "cpu")


def core_count() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def devices() -> list[Any]:
    """All that JAX has, unless the caller has chosen one."""
    return jax.local_devices() if jax.config.jax_default_device is None else [current_device()]


def worker_count() -> int:
    return max(core_count(), len(devices()))


_in_pool = threading.local()


@contextlib.contextmanager
def as_worker(device: Any = None) -> Iterator[None]:
    """Work started here stays on this thread, so that pools do not nest, and on this device."""
    was_busy, _in_pool.busy = getattr(_in_pool, "busy", False), True
    # Naming the only device would change the key of every cache for nothing.
    named = device is not None and device != current_device()
    try:
        with jax.default_device(device) if named else contextlib.nullcontext():
            yield
    finally:
        _in_pool.busy = was_busy


@functools.cache
def thread_pool(threads: int) -> ThreadPoolExecutor:
    """It lives as long as the process, so that its threads keep their buffers and their cores."""
    return ThreadPoolExecutor(threads, "jaxlife")


def thread_map(
    function: Callable[[T], U], items: Iterable[T], spread_over_devices: bool = False
) -> list[U]:
    """`map` on all cores. Compiled code and NumPy release the GIL."""
    items = list(items)
    threads = min(worker_count(), len(items))
    if threads <= 1 or getattr(_in_pool, "busy", False):
        return [function(item) for item in items]

    context = contextvars.copy_context()

    def work(item: T, device: Any) -> U:
        with as_worker(device):
            return context.copy().run(function, item)

    places = itertools.cycle(devices() if spread_over_devices else [current_device()])
    return list(thread_pool(worker_count()).map(work, items, places))


def in_chunks(count: int, most: int, work: Callable[[int, int], T]) -> list[T]:
    """work(first, last) over `count` items, in equal chunks that keep every core busy."""
    chunks = -(-count // most)
    if count * 8 > most:
        chunks = min(count, -(-chunks // worker_count()) * worker_count())
    edges = [count * i // chunks for i in range(chunks + 1)]
    return thread_map(
        lambda i: work(edges[i], edges[i + 1]), range(chunks), spread_over_devices=True
    )


def pickled(value: object) -> bytes:
    """For another process. With cloudpickle, which Dask brings, lambdas travel too."""
    try:
        from cloudpickle import dumps
    except ImportError:
        try:
            return pickle.dumps(value)
        except (pickle.PicklingError, AttributeError) as error:
            message = (
                "Sending your own function to a worker needs cloudpickle: pip install cloudpickle"
            )
            raise ImportError(message) from error
    return bytes(dumps(value))
