"""The columns of `Lifetimes`, where some of what they are made from is traced by JAX."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Traced, as_floats, is_traced, quiet
from jaxlife._core.errors import InputError
from jaxlife._core.inputs import refuse_disguised
from jaxlife._core.runtime import usual_settings
from jaxlife.data.columns import WINDOWS, Columns

_DEFAULTS = {"event": 1.0, "entry": 0.0, "weight": 1.0, "truncated_above": np.inf}


def traced_columns(
    arguments: Mapping[str, Any], covariates: Any
) -> tuple[Columns[Traced], tuple[str, ...]]:
    """From the arguments of `Lifetimes` or of its `intervals`. Also the kinds that rows may be."""
    if covariates is not None:
        raise InputError("Lifetimes that are traced by JAX cannot have covariates.")
    with usual_settings(), quiet():
        given = {
            name: _array(name, value) for name, value in arguments.items() if value is not None
        }
        (first, shape), *others = ((name, array.shape) for name, array in given.items())
        if not shape or not shape[-1]:
            raise InputError(
                f"{first} must have at least one row on a last axis; got shape {shape}."
            )
        for name, own in others:
            if own != shape[len(shape) - len(own) :] and own[len(own) - len(shape) :] != shape:
                raise InputError(f"{name} has shape {own}, but the times have shape {shape}.")
        every = {name: np.array(value) for name, value in _DEFAULTS.items()} | given
        if is_traced([array for name, array in given.items() if name != "weight"]):
            kinds = _possible_kinds(given)
        else:
            masks = _columns(every | {"weight": np.ones(())}).kinds()
            kinds = tuple(kind for kind, mask in masks.items() if mask.any()) or ("exact",)
        return _columns(dict(zip(every, as_floats(list(every.values())), strict=True)), jnp), kinds


def _array(name: str, value: Any) -> Any:
    if is_traced(value):
        return jnp.asarray(value)
    refuse_disguised(name, value)
    try:
        return np.asarray(value).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers.") from None


def _columns(every: Mapping[str, Any], xp: Any = np) -> Columns[Any]:
    if "time" in every:
        lower, event = every["time"], every["event"]
        upper = xp.where(event == 1, lower, xp.where(event == 0, np.inf, np.nan))
    else:
        lower, upper = xp.where(every["lower"] == -np.inf, 0, every["lower"]), every["upper"]
    rest = every["entry"], every["weight"], every["truncated_above"]
    return Columns(*xp.broadcast_arrays(lower, upper.astype(lower.dtype), *rest))


def _possible_kinds(given: Mapping[str, Any]) -> tuple[str, ...]:
    is_censored, is_late = "event" in given or "upper" in given, "entry" in given
    is_truncated = "truncated_above" in given
    # A survivor that must fail by some time has failed in an interval.
    has_intervals = "upper" in given or (is_censored and is_truncated)
    possible = {
        "exact": True,
        "narrow": has_intervals,
        "right": is_censored,
        "left": "upper" in given,
        "interval": has_intervals,
        "entry": is_late,
    } | dict(zip(WINDOWS, (is_truncated, *[is_truncated and is_late] * 2), strict=True))
    return tuple(kind for kind, may_be in possible.items() if may_be)
