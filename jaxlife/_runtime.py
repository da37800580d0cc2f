"""How jaxlife runs JAX: precision, compilation and threads, with no global setting changed."""

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

# A NumPy array, a JAX array or a tracer: much of the code serves all three.
Array: TypeAlias = Any

T = TypeVar("T")
U = TypeVar("U")


def is_traced(*trees: object) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def namespace(*trees: object) -> Any:
    """jax.numpy inside a JAX transformation, NumPy outside."""
    return jnp if is_traced(*trees) else np


def frozen(tree: T) -> T:
    """The same values, as constants to autodiff."""
    return jax.lax.stop_gradient(tree) if is_traced(tree) else tree


def quiet() -> np.errstate:
    """Infinities and NaNs are values here, as they are in JAX, and are checked where they matter."""
    return np.errstate(all="ignore")


@contextlib.contextmanager
def float64() -> Iterator[None]:
    with jax.enable_x64(True):
        yield


def compile_once(build: Callable[..., T]) -> Callable[..., T]:
    """Cache by arguments. Threads that want the same thing wait for one of them to build it."""

    @functools.lru_cache(maxsize=1024)
    def slot(*key: Hashable) -> tuple[threading.Lock, list[T]]:
        return threading.Lock(), []

    guard = threading.Lock()

    @functools.wraps(build)
    def cached(*key: Hashable) -> T:
        with guard:
            lock, held = slot(*key)
        with lock:
            if not held:
                held.append(build(*key))
        return held[0]

    return cached


def executable(
    function: Callable[..., Any], *examples: Any, options: dict[str, Any] | None = None
) -> Callable[..., Any]:
    """Compile for float64 NumPy arguments like `examples`. The result returns NumPy arrays."""
    with float64():
        compiled = jax.jit(function).lower(*examples).compile(options)

    def run(*arguments: Any) -> Any:
        with jax.enable_x64(True):
            return jax.tree.map(np.asarray, compiled(*arguments))

    run.as_text = compiled.as_text  # type: ignore[attr-defined]
    return run


def core_count() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


_in_pool = threading.local()


def mark_as_worker() -> None:
    """Work started on this thread will stay on it, so that pools do not nest."""
    _in_pool.busy = True


def thread_map(function: Callable[[T], U], items: Iterable[T], threads: int = 0) -> list[U]:
    """`map` on all cores. Compiled code and NumPy release the GIL."""
    items = list(items)
    threads = min(threads or core_count(), len(items))
    if threads <= 1 or getattr(_in_pool, "busy", False):
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(threads, initializer=mark_as_worker)
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
