"""A family whose coordinates move from row to row, each by a linear predictor."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple, NoReturn

from jaxlife._core.arrays import Either
from jaxlife._core.errors import InputError
from jaxlife.distributions.domains import Domain
from jaxlife.distributions.families import Family
from jaxlife.distributions.support import Support
from jaxlife.distributions.tails import Number, Tails


class Predictor(NamedTuple):
    """Columns `first` to `last` - 1, times their coefficients, add to a coordinate."""

    slot: int  # of the linked family
    first: int
    last: int
    sign: float = 1.0

    @property
    def columns(self) -> slice:
        return slice(self.first, self.last)


class Kernel(NamedTuple):
    """All that compiled code depends on. The number of covariates is no part of it."""

    linked: Family  # the model, followed by the link's slot if there is a link
    own: int  # how many of its slots are the model's
    varying: tuple[int, ...]


@dataclasses.dataclass(frozen=True)
class Regression(Family):
    """Its child is the model, and its own slots are the coefficients."""

    children: tuple[Family, ...]
    own: tuple[Domain, ...]
    linked: Family
    predictors: tuple[Predictor, ...]
    intercepts: tuple[int, ...]  # the model's slots that do what a constant column would
    # Rows of the design that span all the others, on which to see what data could tell apart.
    witnesses: tuple[tuple[float, ...], ...]

    @property
    def kernel(self) -> Kernel:
        varying = tuple(predictor.slot for predictor in self.predictors)
        return Kernel(self.linked, len(self.children[0].domains), varying)

    def tails(self, x: Number, parameters: Sequence[Number]) -> NoReturn:
        raise InputError("This needs the values of the covariates. Give them with at=.")

    def log_quantile(self, p: Tails, parameters: Sequence[Number]) -> None:
        return None

    def support(self, values: Sequence[Either | float]) -> Support:
        """Where every predictor is 0."""
        return self.children[0].support(self.shared_out(values)[0])
