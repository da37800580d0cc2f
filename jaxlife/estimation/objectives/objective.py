"""The seam between what is maximised and the engine that maximises it.

An objective is a weighted sum over rows. The engine, the search and the verdicts see only the
terms, parts and methods here.
"""

import abc
import dataclasses
from collections.abc import Callable, Iterator
from typing import Annotated, ClassVar, NamedTuple

import numpy as np

from jaxlife._core.arrays import Host, Traced
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.rows import Rows, Source
from jaxlife.distributions.spec import Spec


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


class Estimates(NamedTuple):
    """What a covariance may depend on, besides the curvature."""

    spec: Spec
    theta: Annotated[Host, "slots fits"]
    free: Annotated[Host, "slots 1"]
    units: Annotated[Host, "fits"]  # the size of each sample


class Objective(abc.ABC):
    """Subclasses are frozen dataclasses."""

    #: As `method=` takes it, and as a title says it.
    method: ClassVar[str] = ""
    title: ClassVar[str] = ""
    # Whether it is as precise in large samples as the information allows. If not, its covariance
    # does not depend on its curvature.
    is_efficient: ClassVar[bool] = False
    # Whether it asks something different of each of several units with the same time.
    separates_ties: ClassVar[bool] = False
    # If each time of a complete sample adds this term, less its log, such samples take a short cut.
    complete_term: ClassVar[Term | None] = None

    def fault_in(self, data: Lifetimes) -> str:
        """Why the objective is not defined for these data; empty if it is."""
        return ""

    def arranged(self, source: Source) -> Rows:
        """The rows, in whatever order `parts` needs."""
        return source.rows()

    @abc.abstractmethod
    def parts(self, rows: Rows) -> Iterator[Part]: ...

    def factor(self, rows: Rows) -> Annotated[Host, "samples"]:
        """Minus this times the sum over the parts is the function whose minimum users are given."""
        return np.ones(rows.samples)

    @abc.abstractmethod
    def gain_unit(self, rows: Rows) -> Annotated[Host, "samples"]:
        """The gain that means as much as one unit of log-likelihood.

        The engine divides by it, so one set of thresholds says which gains are negligible.
        """

    @abc.abstractmethod
    def covariance(
        self, inverse_curvature: Annotated[Host, "slots slots fits"], at: Estimates
    ) -> Annotated[Host, "slots slots fits"]:
        """Of the estimates' coordinates; NaN where there is none."""
