"""Compiling a function once, for fixed shapes, and checking what the compiler made of it."""

import contextlib
import functools
import itertools
import math
import pickle
import threading
import warnings
from collections.abc import Callable, Hashable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import jax
import jaxlib.version
import numpy as np

from jaxlife._core import cache
from jaxlife._core.arrays import Host
from jaxlife._core.checking import Check, Trial
from jaxlife._core.devices import cpus, current_device
from jaxlife._core.errors import JaxlifeWarning
from jaxlife._core.interpreter.steps import Interpreter
from jaxlife._core.interpreter.tracing import for_numpy
from jaxlife._core.runtime import float64, in_background, stop_if_abandoned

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
_MISCOMPILED = (
    "With jaxlib {} on this processor, the compiler made a program that gives wrong numbers. It "
    "was not used: the program {}, which is slower. Another release of JAX may not have this fault."
)
_DRIVER = Path("/proc/driver/nvidia/version")
# Of each kind. A process that fits hundreds of models forgets the earliest.
_MOST_PROGRAMS = 64


def compile_once(build: Callable[..., T]) -> Callable[..., T]:
    """Cache a maker of programs by its arguments, so that all threads get the same one."""
    cached, guard = functools.lru_cache(_MOST_PROGRAMS)(build), threading.Lock()

    @functools.wraps(build)
    def shared(*key: Hashable) -> T:
        with guard:
            return cached(*key)

    shared.cache_clear = cached.cache_clear  # type: ignore[attr-defined]
    return shared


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
    """`function`, for float64 arguments like `examples`. It is built by `prepare`.

    It runs on the CPU, or on `device`. `skip` names compiler passes to leave out on a CPU.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        *examples: Any,
        skip: tuple[str, ...] = (),
        device: Any = None,
    ) -> None:
        self.function, self.examples, self.skip = function, examples, skip
        self.device, self.building = device or cpus()[0], threading.Lock()
        self.compiled: Any = None

    def prepare(self, trial: Callable[[], Trial]) -> "Executable":
        """Threads that want the same program wait for one to build it."""
        if self.compiled is None:
            with self.building, float64(self.device):
                if self.compiled is None:
                    self._build(trial)
        return self

    def start(self, *arguments: Any) -> Any:
        """Returns at once. The results are waited for when they are read."""
        stop_if_abandoned()
        with float64(self.device):
            return self.compiled(*arguments)

    def _build(self, trial: Callable[[], Trial]) -> None:
        is_cpu = self.device.platform == "cpu"
        options = cpu_options(self.skip) if is_cpu else {}
        key = cache.key_of(self.function, self.examples, options, _identity(self.device))
        if key and (kept := _fetched(key, self.device)):
            self.compiled = kept
            return
        traced, finished = self._started(options)
        interpreter = Interpreter(traced.lojax.jaxpr) if is_cpu else None
        if interpreter is None or not interpreter.is_complete:
            # What cannot be checked gets the options that XLA's makers test.
            self.compiled = _kept(key, (self._started({})[1] if options else finished)())
            return
        check, is_wrong = Check(interpreter, trial()), False
        # The options are sound only together, so if one is refused, all are dropped.
        with contextlib.suppress(*[jax.errors.JaxRuntimeError] * bool(options)):
            if check.passes(tuned := finished()):
                self.compiled = _kept(key, tuned)
                return
            is_wrong = True
        if options and check.passes(plain := self._started({})[1]()):
            self.compiled, remedy = _kept(key, plain), "was compiled again with XLA's defaults"
        else:
            structure, is_wrong, remedy = jax.tree.structure(traced.out_info), True, "runs in NumPy"
            self.compiled = lambda *given: jax.tree.unflatten(
                structure, interpreter(*jax.tree.leaves(given))
            )
        if is_wrong:
            # This is never held back, as the warnings of a fit may be.
            warnings.warn(
                _MISCOMPILED.format(jaxlib.version.__version__, remedy), JaxlifeWarning, 2
            )

    def _started(self, options: dict[str, Any]) -> tuple[Any, Callable[[], Any]]:
        """The traced function, and a function that waits for the compiler."""
        with unsimplified(bool(options) and SIMPLIFIER in self.skip), for_numpy(False):
            traced = jax.jit(self.function).trace(*self.examples)
            lowered = traced.lower()

        def compile() -> Any:
            with float64(self.device):
                return lowered.compile(options or None)

        return traced, in_background(compile)


def program_for(
    function: tuple[Any, ...], arguments: Sequence[Any], trial: Callable[[], Trial] | None = None
) -> Executable:
    """Of a function and its first, static arguments, for further ones that are shaped like these.

    It runs on the current device. On a CPU the algebraic simplifier is skipped, so that stable
    forms stay as they were written. Without a `trial`, it is checked on these arguments.
    """
    leaves, structure = jax.tree.flatten(tuple(arguments))
    shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
    program = _program(function, structure, shapes, current_device())
    return program.prepare(trial or (lambda: Trial(arguments)))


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


def aligned(*shape: int) -> Host:
    """An empty array. JAX reads one in place if it starts at a multiple of 64 bytes."""
    spare = np.empty((size := math.prod(shape)) + 8)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + size].reshape(shape)


class Workspace(threading.local):
    """Arrays that each thread keeps for itself, so that no call waits for fresh memory."""

    def __init__(self) -> None:
        self._arrays: dict[Hashable, Host] = {}

    def array(self, purpose: Hashable, *shape: int, fill: float = 0.0) -> Host:
        if (key := (purpose, shape)) not in self._arrays:
            self._arrays[key] = aligned(*shape)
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


def _kept(key: str | None, compiled: Any) -> Any:
    from jax.experimental.serialize_executable import serialize

    # A program that came from JAX's own cache is serialised without its machine code.
    is_theirs = jax.config.jax_compilation_cache_dir and jax.config.jax_enable_compilation_cache
    if key is None or is_theirs:
        return compiled
    with contextlib.suppress(Exception):
        cache.keep(key, pickle.dumps(serialize(compiled)))
    return compiled
