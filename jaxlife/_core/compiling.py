"""Compiling a function once, for fixed shapes, to be called with NumPy arrays."""

import contextlib
import functools
import hashlib
import itertools
import math
import pickle
import threading
from collections.abc import Callable, Hashable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import jax
import jaxlib.version
import numpy as np

from jaxlife._core import cache
from jaxlife._core.arrays import Host, Traced
from jaxlife._core.devices import cpus, current_device
from jaxlife._core.runtime import float64, thread_map

T = TypeVar("T")
# Each option is used only in the series of jaxlib where the compiler's tests have passed with
# it, on a processor with AVX-512. Any other series gets XLA's defaults, which are slower.
_ON_A_CPU: dict[tuple[int, int], dict[str, Any]] = {
    # Before 0.12, YNNPACK's fusions make some sums wrong once the algebraic simplifier is skipped,
    # and the fusion emitters make arctan wrong in vectors of 512 bits.
    (0, 10): {
        "xla_cpu_experimental_ynn_fusion_type": "",
        "xla_cpu_use_fusion_emitters": False,
        "xla_cpu_prefer_vector_width": 512,
    },
    (0, 11): {"xla_cpu_experimental_ynn_fusion_type": ""},
    (0, 12): {"xla_cpu_prefer_vector_width": 512},
}
#: A compiler pass that reorders floating-point arithmetic.
SIMPLIFIER = "algsimp"
# In nested loops, this pass and another undo each other's work for a fifth of the compiling.
_HOISTING = "while-loop-invariant-code-motion"
#: Whether the function that is being traced will be compiled without it.
unsimplified = jax.make_user_context(False)
_DRIVER = Path("/proc/driver/nvidia/version")
_done_together: set[Hashable] = set()


def compile_once(build: Callable[..., T]) -> Callable[..., T]:
    """Cache by arguments. Threads that want the same thing wait for one to build it."""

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


def compile_together(jobs: Sequence[tuple[Any, ...]]) -> None:
    """Run these (function, *arguments) on several threads, unless that was done before."""
    if (key := tuple(jobs)) not in _done_together:
        thread_map(lambda job: job[0](*job[1:]), jobs)
        _done_together.add(key)


def cpu_options(skip: tuple[str, ...] = ()) -> dict[str, Any]:
    """The compiler's options for this release of jaxlib. `skip` names passes to leave out."""
    if (own := _ON_A_CPU.get(jaxlib.version.__version_info__[:2])) is None:
        return {}
    return own | {
        # Each core has a chunk of its own. XLA's threads in such small loops halve the speed.
        "xla_disable_hlo_passes": ",".join((*skip, "cpu-parallel-task-assigner")),
        # Level 1 vectorises our loops. Higher ones take up to twice as long, for no quicker code.
        "xla_backend_optimization_level": 1,
    }


class Executable:
    """`function`, for float64 arguments like `examples`. It returns NumPy arrays.

    It runs on the CPU, or on `device`. `skip` names compiler passes to leave out on a CPU.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        *examples: Any,
        skip: tuple[str, ...] = (),
        device: Any = None,
    ) -> None:
        self.device = device = device or cpus()[0]
        options = cpu_options(skip) if device.platform == "cpu" else {}

        def compiled() -> Any:
            # The options are sound only together, so if one is refused, all are dropped.
            refusal = contextlib.suppress(jax.errors.JaxRuntimeError)
            if options:
                with refusal, unsimplified(SIMPLIFIER in skip):
                    return jax.jit(function).lower(*examples).compile(options)
            with unsimplified(False):
                return jax.jit(function).lower(*examples).compile()

        with float64(device):
            made_of = None
            # A program that holds a user's code is never kept: nothing shows when that has changed.
            with contextlib.suppress(LookupError):
                made_of = cache.recipe(function) if cache.is_enabled() else None
            if made_of is None:
                self.compiled = compiled()
                return
            shapes = [(np.shape(leaf), np.result_type(leaf)) for leaf in jax.tree.leaves(examples)]
            key = repr((made_of, shapes, options, _identity(device)))
            self.compiled = _fetched(key, device) or _kept(key, compiled())

    def start(self, *arguments: Any) -> Any:
        """Returns at once. The results are waited for when they are read."""
        with float64(self.device):
            return self.compiled(*arguments)

    def __call__(self, *arguments: Any) -> Any:
        with float64(self.device):
            return jax.tree.map(np.asarray, self.compiled(*arguments))


def program_for(function: tuple[Any, ...], arguments: tuple[Any, ...]) -> Executable:
    """Of a function and its first, static arguments, for further ones that are shaped like these.

    It runs on the current device. On a CPU the algebraic simplifier is skipped, so that stable
    forms stay as they were written.
    """
    leaves, structure = jax.tree.flatten(arguments)
    shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
    return _program(function, structure, shapes, current_device())


@compile_once
def _program(
    function: tuple[Any, ...], structure: Any, shapes: tuple[Any, ...], device: Any
) -> Executable:
    examples = jax.tree.unflatten(structure, itertools.starmap(jax.ShapeDtypeStruct, shapes))
    return Executable(
        functools.partial(function[0], *function[1:]),
        *examples,
        skip=(SIMPLIFIER, _HOISTING),
        device=device,
    )


def compiled_by_content(function: Callable[[Traced], Traced], example: Host) -> Callable[..., Any]:
    """For a user's function, which may be new at every call though its program is the same."""
    lowered = jax.jit(function, keep_unused=True).lower(example)
    text = lowered.as_text()
    # The text does not show which Python function is called, nor a constant that is passed in.
    if "callback" in text or "jax.const" in text:
        return lowered.compile()
    held = _programs_with(hashlib.sha256(text.encode()).digest())
    if not held:
        held.append(lowered.compile())
    return held[0]


@functools.lru_cache(maxsize=64)
def _programs_with(digest: bytes) -> list[Callable[..., Any]]:
    return []


def aligned(size: int) -> Host:
    """An empty array. JAX reads one in place if it starts at a multiple of 64 bytes."""
    spare = np.empty(size + 8)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + size]


class Workspace(threading.local):
    """Arrays that each thread keeps for itself, so that no call waits for fresh memory."""

    def __init__(self) -> None:
        self._arrays: dict[Hashable, Host] = {}

    def array(self, purpose: Hashable, *shape: int, fill: float = 0.0) -> Host:
        if (key := (purpose, shape)) not in self._arrays:
            self._arrays[key] = aligned(math.prod(shape)).reshape(shape)
            self._arrays[key].fill(fill)
        return self._arrays[key]


def _identity(device: Any) -> tuple[Any, ...]:
    """For the cache's key. The platform's version is that of an accelerator's plugin."""
    driver = _DRIVER.read_text() if _DRIVER.exists() else None
    return device.device_kind, device.id, device.client.platform_version, driver


def _fetched(key: str, device: Any) -> Any:
    from jax.experimental.serialize_executable import deserialize_and_load

    if (content := cache.fetch(key)) is not None:
        # A program that this JAX cannot load is compiled again, whatever the complaint.
        with contextlib.suppress(Exception):
            code, inputs, outputs = pickle.loads(content)
            return deserialize_and_load(code, inputs, outputs, device.client, [device])
    return None


def _kept(key: str, compiled: Any) -> Any:
    from jax.experimental.serialize_executable import serialize

    # A program that came from JAX's own cache is serialised without its machine code.
    if jax.config.jax_compilation_cache_dir and jax.config.jax_enable_compilation_cache:
        return compiled
    with contextlib.suppress(Exception):
        cache.keep(key, pickle.dumps(serialize(compiled)))
    return compiled
