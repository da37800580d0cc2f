"""How jaxlife runs JAX: precision, transfers and threads, with no global setting changed."""

import atexit
import contextlib
import contextvars
import functools
import itertools
import pickle
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Host, Traced
from jaxlife._core.devices import (
    Place,
    cpus,
    current_device,
    default_device,
    is_wide,
    place_for,
    run_chunk,
    running_on,
)
from jaxlife._core.tally import Tally, counting_in, current_tally

T = TypeVar("T")
U = TypeVar("U")
_SIZES = 16
#: In seconds. A wait with a limit lets Ctrl-C through on every platform.
PATIENCE = 0.2
# In seconds. Most programs compile within this.
_GRACE = 1.5
_BACKGROUND = "jaxlife compiler"
_abandoned = contextvars.ContextVar[tuple[threading.Event, ...]]("abandoned", default=())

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


def float64(device: Any = None) -> contextlib.ExitStack:
    """The settings for all work on ordinary numbers, which is done on the CPU or on `device`."""
    device, stack = device or cpus()[0], usual_settings()
    stack.enter_context(jax.enable_x64(True))
    # Naming the only device would change the key of every cache for nothing.
    if device != default_device():
        stack.enter_context(jax.default_device(device))
    return stack


def placed(array: Host, width: int, axis: int = -1) -> Traced:
    """On the current device, where one axis is padded with zeros to that width."""
    margins = [(0, 0)] * array.ndim
    margins[axis] = 0, width - array.shape[axis]
    with float64(device := current_device()):
        sent = jax.device_put(array, device)
        return jnp.pad(sent, margins) if width > array.shape[axis] else sent


def fetched(array: Traced, count: int | None = None, axis: int = -1) -> Host:
    """With `count`, only so many entries along an axis. An accelerator sends few more than that."""
    if count is not None and is_wide():
        with float64(current_device()):
            array = jax.lax.slice_in_dim(array, 0, rounded(count, array.shape[axis]), axis=axis)
    with usual_settings():
        whole = np.asarray(array)
    return whole.swapaxes(0, axis)[:count].swapaxes(0, axis) if count is not None else whole


def rounded(count: int, most: int) -> int:
    """One of a few sizes up to `most`, since each size that is cut or padded compiles a program."""
    step = -(-most // _SIZES)
    return min(-(-count // step) * step, most)


@functools.cache
def thread_pool(threads: int, is_wide: bool) -> ThreadPoolExecutor:
    """It lives as long as the process, so that its threads keep their buffers and their cores.

    An accelerator's thread hands work to the CPU's, so the two have pools of their own.
    """
    return ThreadPoolExecutor(threads, "jaxlife")


@contextlib.contextmanager
def submitter(place: Place) -> Iterator[Callable[..., Future[Any]]]:
    """Starts function(*arguments) on the place's devices in turn.

    Work that is unfinished at the end, as after Ctrl-C, stops at its next call of a program.
    """
    pool, context = thread_pool(place.threads, place.is_wide), contextvars.copy_context()
    workers, is_abandoned = itertools.cycle(place.workers()), threading.Event()

    def work(worker: Place, function: Callable[..., Any], *arguments: Any) -> Any:
        _abandoned.set((*_abandoned.get(), is_abandoned))
        stop_if_abandoned()
        with running_on(worker):
            return function(*arguments)

    try:
        yield lambda *call: pool.submit(context.copy().run, work, next(workers), *call)
    finally:
        is_abandoned.set()


def stop_if_abandoned() -> None:
    for event in _abandoned.get():
        if event.is_set():
            raise CancelledError


def thread_map(function: Callable[[T], U], items: Iterable[T]) -> list[U]:
    """`map` on all cores, or all accelerators. Compiled code and NumPy release the GIL."""
    items, place, tally = list(items), place_for(), current_tally()
    parts = [Tally(tally) for _ in items]

    def counted(item: T, part: Tally) -> U:
        with counting_in(part):
            return function(item)

    if min(place.threads, len(items)) <= 1:
        results = list(map(counted, items, parts))
    else:
        with submitter(place) as submit:
            futures = [submit(counted, *pair) for pair in zip(items, parts, strict=True)]
            results = list(map(_awaited, futures))
    for part in parts:
        tally.take_over(part)
    return results


def in_background(work: Callable[[], T]) -> Callable[[], T]:
    """Starts work that cannot be interrupted, and returns a wait for it that can be."""
    future = Future[T]()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, name=_BACKGROUND, daemon=True).start()
    return functools.partial(_awaited, future)


def _awaited(future: Future[T]) -> T:
    while not wait([future], PATIENCE).done:
        stop_if_abandoned()
    return future.result()


@atexit.register
def _finish_background() -> None:
    """A compiler that returns while Python shuts down aborts it. But Ctrl-C must not wait long."""
    is_interrupted = isinstance(getattr(sys, "last_value", None), KeyboardInterrupt)
    deadline = time.monotonic() + _GRACE
    for thread in threading.enumerate():
        if thread.name == _BACKGROUND:
            thread.join(max(deadline - time.monotonic(), 0) if is_interrupted else None)


def in_chunks(count: int, most: int, work: Callable[[int, int], T]) -> list[T]:
    """work(first, last) over `count` items, in equal chunks that keep every thread busy."""
    chunks, threads = -(-count // most), place_for().threads
    if count * 8 > most:
        chunks = min(count, -(-chunks // threads) * threads)
    edges = itertools.pairwise(count * i // chunks for i in range(chunks + 1))
    return list(itertools.chain(*thread_map(lambda pair: run_chunk(work, *pair), edges)))


def as_one_of(
    progress: Callable[[int, int], None], place: int, jobs: int, done: int, total: int
) -> None:
    """Reports the progress of one among several equal jobs as that of them all."""
    progress(place * total + done, jobs * total)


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
