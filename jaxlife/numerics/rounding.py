"""An elementwise function in NumPy, with nothing compiled, and perhaps with random rounding.

A result that changes when each operation rounds another way has lost its digits. This is
Vignes's stochastic arithmetic. It needs no rule for each operation, so it serves any formula.
"""

import functools
import random
import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxlife._core.arrays import Host, Traced
from jaxlife._core.interpreter.elementwise import ROUNDED, Operation
from jaxlife._core.interpreter.steps import CACHED_ENTRIES, Interpreter
from jaxlife._core.interpreter.tracing import interpreter_of

# The multiplier of Fibonacci hashing, and how many values the hash takes.
_GOLDEN, _KEYS = 0x9E3779B97F4A7C15, 1 << 11
_ULP, _SMALLEST = np.finfo(float).eps, np.finfo(float).tiny
# Compiled code flushes results below the smallest normal number to 0.
_UNDERFLOWING = ("exp", "mul", "div", "pow", "integer_pow", "square", "erfc")
# The generator of the run that is under way, and the key of each of its lanes.
_run = threading.local()


class Uncompiled:
    """An elementwise function of `count` arrays, which returns a list of arrays."""

    def __init__(self, function: Callable[..., Sequence[Traced]], count: int) -> None:
        self.plain = interpreter_of(function, *np.zeros(count), axes=1)

    @functools.cached_property
    def jolted(self) -> Interpreter:
        return self.plain.adjusted(_with_jolts)

    def __call__(self, *arrays: Host | float, seed: int | None = None) -> Host:
        """The results on the first axis. With a seed, every operation rounds at random."""
        columns = np.array(np.broadcast_arrays(*arrays), float)
        flat = columns.reshape(len(arrays), -1)
        found = np.empty((len(self.plain.results), flat.shape[1]))
        for first in range(0, flat.shape[1], CACHED_ENTRIES):
            lanes = slice(first, first + CACHED_ENTRIES)
            if seed is not None:
                # A lane's rounding follows from its own arguments, whatever its neighbours are.
                _run.jolts, _run.keys = random.Random(seed), _keys(flat[:, lanes])
            program = self.plain if seed is None else self.jolted
            for target, result in zip(found, program(*flat[:, lanes]), strict=True):
                target[lanes] = result
        return found.reshape(len(found), *columns.shape[1:])


def _with_jolts(equation: Any, operation: Operation) -> Operation:
    name, is_float = equation.primitive.name, equation.outvars[0].aval.dtype.kind == "f"
    if not is_float or not (name in ROUNDED or name == "integer_pow"):
        return operation
    return lambda *operands: _jolted(operation(*operands), operands, name in _UNDERFLOWING)


def _keys(inputs: Host) -> Host:
    """A hash of each lane's arguments, below _KEYS."""
    mixed = np.zeros(inputs.shape[1], np.uint64)
    for bits in inputs.view(np.uint64):
        mixed = (mixed ^ bits ^ (mixed >> np.uint64(32))) * np.uint64(_GOLDEN)
    return (mixed // np.uint64(2**64 // _KEYS)).astype(np.intp)


@functools.cache
def _factors() -> Host:
    """Each operation takes its own stretch of these."""
    return 1 + 2 * _ULP * np.random.default_rng(0).uniform(-1, 1, 2 * _KEYS)


def _jolted(result: Host, operands: Sequence[Host], underflows: bool) -> Host:
    draw = _run.jolts.random()
    jolted: Host = result * _factors()[int(draw * _KEYS) :].take(_run.keys)
    if underflows and np.count_nonzero(lost := np.abs(result) < _SMALLEST):
        jolted = np.where(lost, np.copysign(_SMALLEST * draw, result), jolted)
    # An operation on 0 is exact, and formulas rely on that.
    for operand in operands:
        if np.count_nonzero(exact := operand == 0):
            jolted = np.where(exact, result, jolted)
    return jolted
