"""The seam between what is maximised and the engine that maximises it.

An objective is a weighted sum over rows. The engine, the search and the verdicts see only the
terms, parts and methods here.
"""

import abc
import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np

from jaxlife._core.arrays import Host, Traced
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.rows import Rows, Source
from jaxlife.distributions.spec import Spec

#: What a fit may need of an estimator, beside its kinds of row.
COVARIATES, PROFILES = "covariates or robust errors", "profile intervals"
_KEPT_AT_ENDS = 25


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


@dataclasses.dataclass(frozen=True, eq=False)
class Part:
    """The rows that share a term, in the order of their samples. None has a weight of 0."""

    term: Term
    sizes: Annotated[Host, "samples"]
    weight: Annotated[Host, "rows"]
    times: tuple[Host, ...]  # logs, which the engine moves when it changes the unit
    extras: tuple[Host, ...] = ()
    constant: Host | None = None  # what each row adds that no parameter touches
    observed: bool = True  # and not a mere condition, such as having lived to enter
    # Which of the `Rows` these are, for those that must be paired with a window or a cluster.
    origin: Host | None = None
    design: Host | None = None  # (units, columns), for a model with predictors
    units: Host | None = None  # the row of the design that each row has

    @property
    def columns(self) -> tuple[Host, ...]:
        return *self.times, *self.extras

    @functools.cached_property
    def edges(self) -> Host:
        """Sample s has rows edges[s] to edges[s + 1]."""
        return np.append(0, self.sizes.cumsum())

    def designs(self, spec: Spec, rows: Host | slice = slice(None)) -> list[Host]:
        """Of these rows, for each of the model's predictors: (columns, ...)."""
        if self.design is None or self.units is None:
            return []
        return spec.designs(self.design.T.take(self.units[rows], 1))

    def by_row(self, by_sample: Host) -> Host:
        return by_sample.repeat(self.sizes)

    def reduced(self, operation: np.ufunc, values: Host, empty: float) -> Host:
        """One number for each sample."""
        found, filled = np.full(len(self.sizes), empty), self.sizes > 0
        found[filled] = operation.reduceat(values, self.edges[:-1][filled])
        return found

    def sums(self, values: Host | None = None) -> Host:
        """Weighted, for each sample."""
        return self.reduced(np.add, self.weight if values is None else self.weight * values, 0.0)

    def rows_of(self, sample: Host, most: float = np.inf) -> tuple[Host, Host, Host]:
        """The rows of these samples in turn, the place of each one's sample, and their weights.

        Of a sample with more than `most`, the first few and the last few stand for themselves, and
        others that are evenly spread stand for all those between.
        """
        used = np.minimum(self.sizes[sample], most).astype(int)
        owner = np.arange(len(sample)).repeat(used)
        place = np.arange(len(owner)) - (used.cumsum() - used)[owner]
        inner, spare = (used - 2 * _KEPT_AT_ENDS)[owner], (self.sizes[sample] - used)[owner]
        is_inner = (place >= _KEPT_AT_ENDS) & (place < inner + _KEPT_AT_ENDS)
        skipped = np.clip((place - _KEPT_AT_ENDS + 0.5) / np.maximum(inner, 1), 0, 1) * spare
        rows = self.edges[sample][owner] + place + skipped.astype(int)
        return rows, owner, self.weight[rows] * (1 + is_inner * spare / np.maximum(inner, 1))


class Sorted(NamedTuple):
    """The one part of complete samples of one size. Its arrays may be traced."""

    term: Term
    columns: tuple[Any, ...]  # these and the weights broadcast to (samples, n)
    weight: Any = None  # None if they are all 1
    constant: Any = 0.0  # this and the factor broadcast to the samples
    factor: Any = 1.0


class Objective(abc.ABC):
    """Subclasses are frozen dataclasses."""

    #: As `method=` takes it, and as a title says it.
    method: ClassVar[str] = ""
    title: ClassVar[str] = ""
    # Whether it is as precise in large samples as the information allows. If so, the inverse of its
    # curvature is its covariance. If not, that follows from its `stiffness`.
    is_efficient: ClassVar[bool] = False
    # Whether it asks something different of each of several units with the same time.
    separates_ties: ClassVar[bool] = False
    #: The keys of `Lifetimes.counts` that it is defined for, and any of COVARIATES and PROFILES.
    takes: ClassVar[frozenset[str]] = frozenset({"failed"})

    def fault_in(self, data: Lifetimes) -> str:
        """Why the objective is not defined for these data, if it takes all their kinds of row."""
        return ""

    def arranged(self, source: Source) -> Rows:
        """The rows, in whatever order `parts` needs."""
        return source.rows()

    @abc.abstractmethod
    def parts(self, rows: Rows) -> Iterator[Part]: ...

    def factor(self, rows: Rows) -> Annotated[Host, "samples"]:
        """Minus this times the sum over the parts is the function whose minimum users are given."""
        return np.ones(rows.samples)

    def gain_unit(self, rows: Rows) -> Annotated[Host, "samples"]:
        """The gain that means as much as one unit of log-likelihood.

        The engine divides by it, so one set of thresholds says which gains are negligible.
        """
        return np.ones(rows.samples)

    def stiffness(self, logcdf: Host, logsf: Host, logpdf: Callable[[], Host]) -> Host | float:
        """The log of a term's curvature in F, up to a constant. NaN gives no standard errors."""
        return np.nan
