"""What a batch of fits and a bootstrap have in common."""

import collections
import dataclasses
from typing import Any

from jaxlife._result import Result, plain
from jaxlife._runtime import Array
from jaxlife.distributions.model import Model
from jaxlife.estimation.endings import STATUS_OF, Ending
from jaxlife.estimation.solution import Solution


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ManyFits(Result):
    """Arrays with one entry for each fit."""

    model: Model
    _solution: Solution

    @property
    def params(self) -> dict[str, Array]:
        return dict(zip(self.model.parameters, self._solution.estimates(self.model), strict=True))

    @property
    def se(self) -> dict[str, Array]:
        errors = self._solution.standard_errors(self.model)
        return dict(zip(self.model.parameters, errors, strict=True))

    @property
    def loglik(self) -> Array:
        return self._solution.loglik

    @property
    def status(self) -> Array:
        return STATUS_OF[self._solution.ending]

    @property
    def converged(self) -> Array:
        return self._solution.ending == Ending.REGULAR

    @property
    def counts(self) -> dict[str, int]:
        """How many fits have each status."""
        return dict(collections.Counter(self.status.tolist()).most_common())

    def __len__(self) -> int:
        return len(self._solution.ending)

    def _tally(self) -> str:
        return ", ".join(f"{count} {status}" for status, count in self.counts.items())

    def to_dict(self) -> dict[str, Any]:
        names = ("status", "loglik", "params", "se")
        return {"model": self.model.name} | {name: plain(getattr(self, name)) for name in names}

    def _records(self) -> list[dict[str, Any]]:
        columns = {"status": self.status, "loglik": self.loglik} | self.params
        columns |= {f"se_{name}": errors for name, errors in self.se.items()}
        rows = zip(*plain(list(columns.values())), strict=True)
        return [dict(zip(columns, row, strict=True)) for row in rows]
