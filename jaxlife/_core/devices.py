"""Which device does what.

An accelerator runs the traced fit, and draws the samples that it fits. All else runs on the CPU,
where the host's many short calls cost little.
"""

import collections
import contextlib
import contextvars
import functools
import os
import re
import threading
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import jax

from jaxlife._core.errors import DeviceMemoryError, InputError, one_of
from jaxlife._core.forks import refuse_fork

T = TypeVar("T")
#: With fewer rows than this in all its climbs, a job is done on the CPU before a GPU has compiled.
LARGE_JOB = 10_000_000
# The share of the memory, on an accelerator and on the host, that the chunks under way may take.
_MEMORY_SHARE, _ASSUMED_MEMORY = 0.25, 1 << 30
_PREALLOCATE = "XLA_PYTHON_CLIENT_PREALLOCATE"


class Place(NamedTuple):
    """Where a job runs."""

    devices: tuple[Any, ...]
    is_wide: bool  # whether its work is laid out for an accelerator
    threads: int

    @staticmethod
    def on(*devices: Any) -> "Place":
        is_wide = wants_wide_layout(devices[0])
        return Place(devices, is_wide, len(devices) if is_wide else max(core_count(), len(devices)))

    def workers(self) -> list["Place"]:
        """One for each device. Work that starts there stays on its thread, so pools do not nest."""
        return [Place((device,), self.is_wide, 1) for device in self.devices]

    @property
    def name(self) -> str:
        return str(self.devices[0].device_kind)


_place = contextvars.ContextVar[Place | None]("place", default=None)
_starting = threading.Lock()
_streams: dict[Any, Any] = collections.defaultdict(threading.RLock)
_shortages = collections.Counter[Any]()


@functools.cache
def _local_devices() -> tuple[tuple[Any, ...], tuple[Any, ...]]:
    """The CPUs and the accelerators. If JAX was started without a CPU, its devices are both."""
    with _starting:
        # Otherwise the process claims 75% of a card. JAX reads this once, when it starts.
        is_ours = _PREALLOCATE not in os.environ
        os.environ.setdefault(_PREALLOCATE, "false")
        try:
            default = tuple(jax.local_devices())
        finally:
            if is_ours:
                del os.environ[_PREALLOCATE]
    if default[0].platform == "cpu":
        return default, ()
    with contextlib.suppress(RuntimeError):
        return tuple(jax.local_devices(backend="cpu")), default
    return default, default


def cpus() -> tuple[Any, ...]:
    refuse_fork()
    return _local_devices()[0]


def accelerators() -> tuple[Any, ...]:
    refuse_fork()
    return _local_devices()[1]


def core_count() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def wants_wide_layout(device: Any) -> bool:
    """With JAXLIFE_LAYOUT=wide, a CPU stands in for an accelerator."""
    if chosen := os.environ.get("JAXLIFE_LAYOUT"):
        return one_of("JAXLIFE_LAYOUT", chosen, ("narrow", "wide")) == "wide"
    return device in accelerators()


def default_device() -> Any:
    """The one on which JAX runs the caller's own code."""
    return named_devices(jax.config.jax_default_device or (accelerators() or cpus())[0])[0]


def named_devices(device: Any) -> tuple[Any, ...]:
    """Of "cpu", "gpu", one of several such as "gpu:1", or a JAX device."""
    if isinstance(device, jax.Device):
        return (device,)
    form = r"(cpu|gpu|cuda|rocm|tpu)(?::(\d{1,4}))?"
    if not isinstance(device, str) or not (match := re.fullmatch(form, device.strip().lower())):
        raise InputError(
            f'device must be "cpu", "gpu", one of several such as "gpu:1", or a JAX device; got '
            f"{device!r}."
        )
    if not (found := cpus() if match[1] == "cpu" else accelerators()):
        raise InputError(
            f"The device {device} was asked for, but JAX finds only the CPU. Install JAX for your "
            'card, as by pip install "jax[cuda13]", or use the device cpu.'
        )
    if match[2] and int(match[2]) >= len(found):
        raise InputError(f"There is no device {device}. The last is {match[1]}:{len(found) - 1}.")
    return (found[int(match[2])],) if match[2] else found


def place_for(device: Any = None, rows: float = 0) -> Place:
    """For a job with so many rows in all its climbs, unless the caller has chosen."""
    if device is None and (place := _place.get()):
        return place
    if (device := jax.config.jax_default_device if device is None else device) is not None:
        return Place.on(*named_devices(device))
    return Place.on(*(accelerators() if rows >= LARGE_JOB and accelerators() else cpus()))


def current_device() -> Any:
    """The one that runs the traced fit."""
    return place_for().devices[0]


def is_wide() -> bool:
    return place_for().is_wide


@contextlib.contextmanager
def running_on(place: Place) -> Iterator[None]:
    token = _place.set(place)
    try:
        yield
    finally:
        _place.reset(token)


def on_device(device: Any) -> contextlib.AbstractContextManager[None]:
    """For all the jobs within. With None, each chooses by its size."""
    return contextlib.nullcontext() if device is None else running_on(place_for(device))


def cpu_place(place: Place) -> Place:
    """For work that does not suit an accelerator. It gets all the cores."""
    return Place(cpus(), False, core_count()) if place.is_wide else place


def memory_budget() -> int:
    """In bytes, for the chunk that the current accelerator has under way."""
    device = current_device()
    memory = (device.memory_stats() or {}).get("bytes_limit", _ASSUMED_MEMORY)
    if hasattr(os, "sysconf"):
        on_host = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        memory = min(memory, on_host // max(len(accelerators()), 1))
    return int(memory * _MEMORY_SHARE) >> _shortages[device]


def run_chunk(work: Callable[[int, int], T], first: int, last: int) -> list[T]:
    """[work(first, last)], or the results of its halves if an accelerator runs out of memory.

    An accelerator takes one chunk at a time, however many threads want it.
    """
    if not is_wide():
        return [work(first, last)]
    with _streams[device := current_device()]:
        try:
            return [work(first, last)]
        except (jax.errors.JaxRuntimeError, ValueError) as error:
            if "RESOURCE_EXHAUSTED" not in str(error):
                raise
        if last - first == 1:
            _shortages.pop(device, None)
            raise DeviceMemoryError(
                f"The {device.device_kind} has too little free memory for even one sample. Stop "
                "other programs that use it, or use the device cpu. A checkpoint keeps the "
                "finished chunks."
            )
        _shortages[device] += 1
        middle = (first + last) // 2
        return run_chunk(work, first, middle) + run_chunk(work, middle, last)
