"""The columns that describe a row of lifetime data, and the kinds of row that they make."""

from collections.abc import Callable
from typing import Annotated, Generic, NamedTuple

import numpy as np

from jaxlife._core.arrays import Array, namespace

# Differences of probabilities lose their digits in an interval of less than this relative width.
_NARROW = 1e-6


class Columns(NamedTuple, Generic[Array]):
    """Everything that handles rows in bulk goes through all these fields, whatever they are."""

    lower: Annotated[Array, "rows"]
    upper: Annotated[Array, "rows"]
    entry: Annotated[Array, "rows"]
    weight: Annotated[Array, "rows"]

    # mypy rejects any method of a named tuple that is generic over a constrained TypeVar.
    def map(self, function: Callable[[Array], Array]) -> "Columns[Array]":  # type: ignore[misc]
        return Columns(*map(function, self))

    def kinds(self) -> dict[str, Array]:  # type: ignore[misc]
        """For each kind of observation, the rows that are one. Late entry is a kind too."""
        lower, upper, entry = self.lower, self.upper, self.entry
        xp, bounded = namespace(self), (upper > lower) & (upper < np.inf)
        if xp is np and not bounded.any() and not entry.any():
            return {"exact": upper == lower, "right": (upper == np.inf) & (lower > 0)}
        start = xp.maximum(lower, entry)
        narrow = bounded & (upper - start < _NARROW * start)
        informative = (upper < np.inf) | (start > entry)
        return {
            "exact": upper == lower,
            "narrow": narrow,
            "right": (upper == np.inf) & informative,
            "left": bounded & (start == 0),
            "interval": bounded & (start > 0) & ~narrow,
            "entry": (entry > 0) & informative,
        }
