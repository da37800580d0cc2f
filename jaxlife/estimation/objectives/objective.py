"""The seam between what is maximised and the engine that maximises it.

An objective is a weighted sum over rows. The engine, the search and the verdicts see only the
terms, parts and three methods here.
"""

import abc
import dataclasses
from collections.abc import Callable, Iterator
from typing import Annotated, ClassVar, NamedTuple

from jaxlife._core.arrays import Host, Traced
from jaxlife.data.rows import Rows


@dataclasses.dataclass(frozen=True)
class Term:
    """What one row adds. A family compiles one kernel for each term."""

    # Takes a `Member`, then the row's log times, then its extras.
    value: Callable[..., Traced]
    times: int = 1
    extras: int = 0
    # It grows without limit if the density is squeezed onto the row.
    is_density: bool = False
    # From the log times, any rounding error in the value beyond the usual.
    roughness: Callable[..., Host] | None = None

    @property
    def columns(self) -> int:
        return self.times + self.extras


class Part(NamedTuple):
    """The rows that share a term, in the order of their samples."""

    term: Term
    sizes: Annotated[Host, "samples"]
    weight: Annotated[Host, "rows"]
    times: tuple[Host, ...]  # logs, which the engine moves when it changes the unit
    extras: tuple[Host, ...] = ()
    constant: Host | None = None  # what each row adds that no parameter touches
    observed: bool = True  # and not a mere condition, such as having lived to enter
    # Under truncation from above, which of the `Rows` these are, to pair each with its window.
    origin: Host | None = None


class Objective(abc.ABC):
    """Subclasses are frozen dataclasses."""

    # If each time of a complete sample adds this term, less its log, such samples take a short cut.
    complete_term: ClassVar[Term | None] = None

    @abc.abstractmethod
    def parts(self, rows: Rows) -> Iterator[Part]:
        """Raises InputError if the objective is not defined for these data."""

    @abc.abstractmethod
    def gain_unit(self, rows: Rows) -> Annotated[Host, "samples"]:
        """The gain that means as much as one unit of log-likelihood.

        The engine divides by it, so one set of thresholds says which gains are negligible.
        """

    @abc.abstractmethod
    def covariance(
        self, inverse_curvature: Annotated[Host, "slots slots fits"]
    ) -> Annotated[Host, "slots slots fits"]:
        """Of the estimates' coordinates; NaN if the curvature does not give it."""
