"""The columns that describe a row of lifetime data, and the kinds of row that they make."""

from collections.abc import Callable
from typing import Annotated, Any, Generic, NamedTuple

import numpy as np

from jaxlife._core.arrays import Array, namespace

# Differences of probabilities lose their digits in an interval of less than this relative width.
_NARROW = 1e-6

# The kinds that divide a row's probability by that of a window with an upper end.
WINDOWS = ("window_from_zero", "window", "narrow_window")


class Columns(NamedTuple, Generic[Array]):
    """Everything that handles rows in bulk goes through all these fields, whatever they are."""

    lower: Annotated[Array, "rows"]
    upper: Annotated[Array, "rows"]
    entry: Annotated[Array, "rows"]
    weight: Annotated[Array, "rows"]
    truncated_above: Annotated[Array, "rows"]

    # mypy rejects any method of a named tuple that is generic over a constrained TypeVar.
    def map(self, function: Callable[[Array], Array]) -> "Columns[Array]":  # type: ignore[misc]
        return Columns(*map(function, self))

    @staticmethod
    def complete(time: Any) -> "Columns[Any]":
        zeros = namespace(time).zeros_like(time)
        return Columns(time, time, zeros, zeros + 1, zeros + np.inf)

    def valid_rows(self) -> Array:  # type: ignore[misc]
        """Those that `Lifetimes` would accept. It cannot refuse the others if they are traced."""
        lower, upper, entry, weight, limit = self
        seen = namespace(self).where(lower > 0, lower, upper)
        is_time = (lower >= 0) & (lower < np.inf) & (upper >= lower) & (upper > 0)
        has_entered = (entry >= 0) & (seen >= entry) & ((lower > 0) | (upper > entry))
        in_window = (limit > entry) & ((lower < limit) | ((lower == limit) & (upper == lower)))
        return is_time & has_entered & in_window & (weight >= 0) & (weight < np.inf)

    def is_valid(self) -> Array:  # type: ignore[misc]
        """A row of weight 0 is absent, and may hold anything."""
        return (self.valid_rows() | (self.weight == 0)).all()

    def may_be_truncated(self) -> bool:  # type: ignore[misc]
        """From above. It costs nothing for the default, which is one broadcast number."""
        if not isinstance(limit := self.truncated_above, np.ndarray):
            return True
        return bool(((limit if any(limit.strides) else limit[:1]) < np.inf).any())

    def within_windows(self) -> "Columns[Array]":  # type: ignore[misc]
        """A unit that was seen because it failed by some time is known to have failed by then."""
        if not self.may_be_truncated():
            return self
        return self._replace(upper=namespace(self).minimum(self.upper, self.truncated_above))

    def kinds(self) -> dict[str, Array]:  # type: ignore[misc]
        """For each kind of observation, the rows that are one. Each truncation is a kind too."""
        lower, upper, entry, _, limit = self.within_windows()
        xp, bounded = namespace(self), (upper > lower) & (upper < np.inf)
        is_truncated = self.may_be_truncated()
        if xp is np and not is_truncated and not bounded.any() and not entry.any():
            return {"exact": upper == lower, "right": (upper == np.inf) & (lower > 0)}
        start = xp.maximum(lower, entry)
        informative = (upper < limit) | (start > entry)
        bounded = bounded & informative
        narrow = bounded & (upper - start < _NARROW * start)
        late = (entry > 0) & informative
        kinds = {
            "exact": upper == lower,
            "narrow": narrow,
            "right": (upper == np.inf) & informative,
            "left": bounded & (start == 0),
            "interval": bounded & (start > 0) & ~narrow,
            "entry": late,
        }
        if not is_truncated:
            return kinds
        closed, slit = limit < np.inf, limit - entry < _NARROW * entry
        return kinds | {
            "entry": late & ~closed,
            "window_from_zero": closed & informative & (entry == 0),
            "window": closed & late & ~slit,
            "narrow_window": late & slit,
        }
