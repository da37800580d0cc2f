"""Tracing a function for the interpreter. That takes longer than a small job, so it is cached."""

import contextlib
import pickle
from collections.abc import Callable
from typing import Any

import jax

from jaxlife._core import cache
from jaxlife._core.interpreter.steps import Interpreter
from jaxlife._core.runtime import float64

#: Whether the function that is being traced will be interpreted, and so needs no hints to XLA.
for_numpy = jax.make_user_context(False)


def interpreter_of(function: Callable[..., Any], *examples: Any, axes: int = 0) -> Interpreter:
    """`axes` is the number of axes of its batches."""
    key = cache.key_of(function, examples, "in NumPy", axes)
    if key and (content := cache.fetch(key)):
        kept: Interpreter = pickle.loads(content)
        return kept
    with float64(), for_numpy(True):
        # In `lojax`, any composite operation is written out in plain ones.
        found = Interpreter(jax.jit(function).trace(*examples).lojax.jaxpr, axes)
    if key and found.is_complete:
        # A later JAX may give an operation some parameter that cannot be pickled.
        with contextlib.suppress(pickle.PicklingError, TypeError, AttributeError):
            cache.keep(key, pickle.dumps(found))
    return found
