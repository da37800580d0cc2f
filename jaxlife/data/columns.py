"""The columns that describe a row of lifetime data, and the kinds of row that they make."""

from collections.abc import Callable
from typing import Annotated, Generic, NamedTuple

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
