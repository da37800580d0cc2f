"""Values that NumPy would turn into floats without complaint, though their meaning is lost."""

import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxlife._core.errors import InputError

_TIMES = (np.timedelta64, np.datetime64, datetime.timedelta, datetime.date)


def refuse_disguised(name: str, value: Any) -> None:
    """Durations, dates, complex numbers and masked values, however they are nested."""
    if isinstance(value, list | tuple):
        if not set(map(type, value)) <= {int, float, np.float64}:
            for item in value:
                refuse_disguised(name, item)
        return
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise InputError(f"{name} has masked values. Leave them out, or fill them in.")
    array = np.asarray(value) if hasattr(value, "__array__") else None
    kind = "" if array is None else array.dtype.kind
    if isinstance(value, _TIMES) or kind in ("m", "M"):
        raise InputError(
            f"{name} must be real numbers, not durations or dates. Choose a unit, and divide a "
            'duration by it, such as by np.timedelta64(1, "h").'
        )
    if isinstance(value, complex) or kind == "c":
        raise InputError(f"{name} must be real numbers, not complex ones.")
    if array is not None and kind == "O":
        # NumPy wraps an object that it does not know, which must not be unwrapped for ever.
        refuse_disguised(name, [item for item in array.flat if item is not value])


def refuse_misaligned(columns: Mapping[str, Any]) -> None:
    """Columns are paired by position, which is wrong for pandas ones whose labels differ."""
    indexes = [
        (name, column.index)
        for name, column in columns.items()
        if hasattr(getattr(column, "index", None), "equals")
    ]
    for name, index in indexes[1:]:
        first, wanted = indexes[0]
        if len(index) == len(wanted) and not index.equals(wanted):
            raise InputError(
                f"{first} and {name} have different indexes, so their rows may not match. Pass "
                f"{name}.reindex({first}.index) to pair them by label, or {name}.to_numpy() to "
                "pair them by position."
            )
