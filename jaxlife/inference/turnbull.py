"""`turnbull`: the nonparametric maximum-likelihood estimate, for any censoring and truncation."""

import dataclasses
import math
from typing import Annotated, Any

import numpy as np

from jaxlife._core.arrays import Host, is_traced
from jaxlife._core.errors import InputError, warn
from jaxlife._core.results import Result, plain
from jaxlife._core.tables import Table, decimals, figure
from jaxlife.data.innermost import innermost
from jaxlife.data.lifetimes import as_lifetimes, columns_of, kinds_in

_SHOWN = 60
_COLUMNS = ("lower", "upper", "mass", "survival")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Turnbull(Result):
    """The result of `turnbull`: a distribution that puts its mass on disjoint intervals.

    Attributes:
        lower, upper: The ends of each interval (lower, upper]. They are equal for an exact time.
        mass: The probability of each interval.
        n: The number of units.
        loglik: The maximum of the log-likelihood; NaN if there is none.
        converged: Whether the iteration met the conditions for a maximum.
        is_unique: False unless one maximum was found.
        entry, truncated_above: The widest window of the data. The estimate is given failure between
            these times.
        notes: Why `converged` or `is_unique` is False.
    """

    lower: Annotated[Host, "intervals"]
    upper: Annotated[Host, "intervals"]
    mass: Annotated[Host, "intervals"]
    n: float
    loglik: float
    converged: bool
    is_unique: bool
    entry: float
    truncated_above: float
    notes: list[str]

    @property
    def survival(self) -> Host:
        """The probability of outliving each interval."""
        return np.append(np.cumsum(self.mass[::-1])[::-1][1:], 0)

    def sf(self, x: Any) -> Host:
        """The probability of outliving x. It is NaN inside an interval, where data do not say."""
        passed = np.searchsorted(self.upper, x := np.asarray(x, float), "right")
        unknown = (x > np.append(self.lower, np.inf)[passed]) | np.isnan(x)
        return np.where(unknown, np.nan, np.append(1, self.survival)[passed])[()]

    def cdf(self, x: Any) -> Host:
        """The probability of failure by x, or NaN inside an interval."""
        return 1 - self.sf(x)

    def to_dict(self) -> dict[str, Any]:
        return dict(plain(vars(self) | {"survival": self.survival}))

    def _records(self) -> list[dict[str, Any]]:
        rows = zip(*(getattr(self, name).tolist() for name in _COLUMNS), strict=True)
        return [dict(zip(_COLUMNS, row, strict=True)) for row in rows]

    def _tables(self) -> list[Table]:
        shown = zip(*(getattr(self, name)[:_SHOWN] for name in _COLUMNS), strict=True)
        rows = [
            [figure(a, 5), figure(b, 5), decimals(p, 4), decimals(s, 4)] for a, b, p, s in shown
        ]
        cut = [f"The first {_SHOWN} of {len(self.mass)} intervals are shown; to_csv() has all."]
        notes = self.notes + cut * (len(self.mass) > _SHOWN)
        return [Table(f"Turnbull estimate from {self.n:.10g} units", list(_COLUMNS), rows, notes)]


def condition(entry: float, truncated_above: float) -> str:
    """What an estimate from truncated data is given, in words; empty if nothing."""
    if truncated_above == math.inf:
        return f"given survival to {entry:g}" if entry else ""
    if entry:
        return f"given failure between {entry:g} and {truncated_above:g}"
    return f"given failure by {truncated_above:g}"


def turnbull(data: Any) -> Turnbull:
    """The nonparametric maximum-likelihood estimate of the distribution, with no model assumed.

    For right censoring and late entry it is the Kaplan-Meier estimate, and for truncated exact
    times that of Lynden-Bell, or of Efron and Petrosian. There is a warning if it does not exist,
    is not unique or has not converged.

    Args:
        data: `Lifetimes`, or a sequence of complete times.

    Returns:
        A `Turnbull`.

    >>> found = jl.turnbull(jl.Lifetimes.intervals([0, 1, 3, 4], [2, 2, 5, np.inf]))
    >>> print(found.lower, found.upper, found.mass)
    [1. 4.] [2. 5.] [0.5 0.5]
    """
    if is_traced(data := as_lifetimes(data)):
        raise InputError("turnbull cannot run inside jit, grad or vmap.")
    if not kinds_in(data):
        raise InputError("No unit is known to have failed in, or outlived, any part of its window.")
    found, notes = innermost(columns_of(data)), []
    if given := condition(found.entry, found.truncated_above):
        notes.append(f"The probabilities are {given}.")
    if found.doubt:
        warn(found.doubt)
        notes.append(found.doubt)
    about = data.n, found.loglik, found.converged, not found.doubt
    return Turnbull(
        found.lower, found.upper, found.mass, *about, found.entry, found.truncated_above, notes
    )
