"""Faults in one row, of times or of covariates."""

from typing import Any

from jaxlife._core.arrays import Host
from jaxlife._core.errors import Exact, InputError


class RowError(InputError):
    """A fault in one row. The file reader turns its index into a line number."""

    def __init__(self, index: int, reason: str) -> None:
        super().__init__(f"Row {index + 1} (index {index}): {reason}")
        self.index, self.reason = index, reason

    def __reduce__(self) -> tuple[Any, ...]:
        return RowError, (self.index, self.reason)


def refuse_rows(bad: Host, reason: str, *columns: Host) -> None:
    if bad.any():
        index, others = int(bad.argmax()), int(bad.sum()) - 1
        more = f" {others} more {'row has' if others == 1 else 'rows have'} this fault."
        raise RowError(
            index, reason.format(*(Exact(c[index]) for c in columns)) + more * bool(others)
        )
