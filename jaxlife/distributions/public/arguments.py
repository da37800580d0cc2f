"""What the methods of a distribution do to their arguments and results."""

import functools
from collections.abc import Callable
from typing import ParamSpec

import jax
import numpy as np

from jaxlife._core.arrays import Numbers, is_traced, namespace, quiet
from jaxlife._core.errors import Exact, InputError
from jaxlife._core.inputs import refuse_disguised
from jaxlife._core.runtime import usual_settings

P = ParamSpec("P")


def numeric(method: Callable[P, Numbers]) -> Callable[P, Numbers]:
    """Infinite results raise no NumPy warning, and a scalar result is a NumPy scalar."""

    @functools.wraps(method)
    def wrapped(*arguments: P.args, **keywords: P.kwargs) -> Numbers:
        with quiet(), usual_settings():
            result = method(*arguments, **keywords)
        return result[()] if isinstance(result, np.ndarray) else result

    return wrapped


def numbers_in(name: str, value: Numbers) -> Numbers:
    if is_traced(value):
        return jax.numpy.asarray(value) * 1.0
    refuse_disguised(name, value)
    try:
        if value is None:
            raise TypeError
        return np.asarray(value, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or an array of numbers.") from None


def probabilities_in(value: Numbers) -> Numbers:
    p = numbers_in("p", value)
    if not is_traced(p) and (outside := (p < 0) | (p > 1)).any():
        raise InputError(f"p must lie between 0 and 1; got {Exact(p[outside][0]):g}.")
    return p


@numeric
def exponential_of(logs: Numbers) -> Numbers:
    return namespace(logs).exp(logs)
