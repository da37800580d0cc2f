"""Compiling a function once, for fixed shapes, to be called with NumPy arrays."""

import contextlib
import functools
import pickle
import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import jax
import numpy as np

from jaxlife import _cache
from jaxlife._runtime import current_device, float64

T = TypeVar("T")


def compile_once(build: Callable[..., T]) -> Callable[..., T]:
    """Cache by arguments and device. Threads that want the same thing wait for one to build it."""

    @functools.lru_cache(maxsize=1024)
    def slot(*key: Hashable) -> tuple[threading.Lock, list[T]]:
        return threading.Lock(), []

    guard = threading.Lock()

    @functools.wraps(build)
    def cached(*key: Hashable) -> T:
        with guard:
            lock, held = slot(current_device(), *key)
        with lock:
            if not held:
                held.append(build(*key))
        return held[0]

    return cached


class Executable:
    """`function`, for float64 arguments like `examples`. It returns NumPy arrays."""

    def __init__(
        self, function: Callable[..., Any], *examples: Any, options: dict[str, Any] | None = None
    ) -> None:
        lowered = functools.cache(lambda: jax.jit(function).lower(*examples))
        with float64():
            if not _cache.is_enabled():
                self.compiled = lowered().compile(options)
                return
            try:
                made_of = _cache.recipe(function)
            except LookupError:
                made_of = lowered().as_text()
            device, shapes = (
                current_device(),
                [np.shape(leaf) for leaf in jax.tree.leaves(examples)],
            )
            key = repr((made_of, shapes, options, device.platform, device.device_kind, device.id))
            self.compiled = _fetched(key) or _kept(key, lowered().compile(options))

    def __call__(self, *arguments: Any) -> Any:
        with jax.enable_x64(True):
            return jax.tree.map(np.asarray, self.compiled(*arguments))


def _fetched(key: str) -> Any:
    from jax.experimental.serialize_executable import deserialize_and_load

    if (content := _cache.fetch(key)) is not None:
        # A program that this JAX cannot load is compiled again, whatever the complaint.
        with contextlib.suppress(Exception):
            return deserialize_and_load(
                *pickle.loads(content), execution_devices=[current_device()]
            )
    return None


def _kept(key: str, compiled: Any) -> Any:
    from jax.experimental.serialize_executable import serialize

    with contextlib.suppress(Exception):
        _cache.keep(key, pickle.dumps(serialize(compiled)))
    return compiled
