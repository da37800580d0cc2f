"""Faults in one row, of times or of covariates."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife._core.errors import Exact, InputError

Wording: TypeAlias = Callable[[int], str]


class RowError(InputError):
    """A fault in one row. The file reader turns its index into a line number."""

    def __init__(
        self, index: int, reason: str, alike: Host | None = None, wording: Wording | None = None
    ) -> None:
        """`alike` are all the rows with this fault, and `wording` gives the reason for any one."""
        super().__init__(f"Row {index + 1} (index {index}): {reason}")
        self.index, self.reason = index, reason
        self.alike = np.array([index]) if alike is None else alike
        self.wording = wording or (lambda _: reason)

    def __reduce__(self) -> tuple[Any, ...]:
        return RowError, (self.index, self.reason)


def refuse_rows(bad: Host, reason: str, *columns: Host) -> None:
    def wording(index: int) -> str:
        return reason.format(*(Exact(column[index]) for column in columns))

    if bad.any():
        index, others = int(bad.argmax()), int(bad.sum()) - 1
        more = f" {others} more {'row has' if others == 1 else 'rows have'} this fault."
        raise RowError(index, wording(index) + more * bool(others), np.flatnonzero(bad), wording)
