"""Lifetime data: exact, censored on any side, truncated, and weighted."""

import copy
import dataclasses
import numbers
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, cast

import jax
import numpy as np

from jaxlife._core.arrays import Either, Host, Numbers, is_traced
from jaxlife._core.errors import InputError, whole_number
from jaxlife._core.inputs import refuse_disguised, refuse_misaligned
from jaxlife.data.columns import WINDOWS, Columns
from jaxlife.data.covariates.faults import RowError as RowError
from jaxlife.data.covariates.faults import refuse_rows as refuse_rows
from jaxlife.data.covariates.table import Covariates, refuse_other_index
from jaxlife.data.traced import traced_columns

#: The keys of `Lifetimes.counts`.
KINDS = (
    "failed",
    "right censored",
    "left censored",
    "interval censored",
    "entering late",
    "truncated above",
)


def _column(name: str, values: Any, size: int | None = None, if_missing: str = "") -> Host:
    """A float64 copy of a list, array, or pandas or Polars column."""
    if isinstance(values, str | bytes | dict | set):
        hint = " For a file, use jl.read." if isinstance(values, str) else ""
        raise InputError(f"{name} must be a sequence of numbers.{hint}")
    if hasattr(type(values), "columns"):
        raise InputError(
            f"{name} must be one column, not a table. Read a data frame with jl.read(frame), as in "
            "jl.fit(model, jl.read(frame, time='hours', event='failed'))."
        )
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} must be a flat sequence of numbers.") from None
    if array.ndim == 0 and size is not None:
        array = np.full(size, array)
    if array.ndim != 1:
        raise InputError(f"{name} must be one-dimensional; got shape {array.shape}.")
    if size is not None and len(array) != size:
        raise InputError(f"{name} has length {len(array)}, but the times have length {size}.")
    if array.dtype.kind != "O":
        refuse_disguised(name, array)
    if array.dtype.kind not in "fiub":
        for index, value in enumerate(np.asarray(values, object).ravel()):
            if value is None or str(value) in ("<NA>", "NaT"):
                raise RowError(index, f"{name} is missing.{if_missing}")
            refuse_disguised(name, value)
            if not isinstance(value, numbers.Number | np.bool_):
                raise RowError(index, f"{name} is {value!r}, which is not a number.")
    array = array.astype(np.float64)
    masked = np.ma.getmaskarray(values) if np.ma.isMaskedArray(values) else False
    refuse_rows(np.isnan(array) | masked, f"{name} is missing (NaN).{if_missing}")
    return array


def _times(name: str, values: Any, size: int | None = None) -> Host:
    return _check_times(name, _column(name, values, size))


def _check_times(name: str, array: Host) -> Host:
    if not array.size:
        raise InputError("The data are empty.")
    refuse_rows(array < 0, f"{name} is negative ({{:g}}).", array)
    refuse_rows(np.isinf(array), f"{name} is infinite.")
    return array


def _limits(given: Any, lower: Host, upper: Host, entry: Host) -> Host:
    """The column `truncated_above`."""
    none = np.broadcast_to(np.inf, len(lower))
    if given is None:
        return none
    limit = _column("truncated_above", given, len(lower))
    refuse_rows(limit <= 0, "truncated_above is {:g}. It must be positive, or inf for none.", limit)
    refuse_rows(
        limit <= entry, "truncated_above ({:g}) is not after its entry ({:g}).", limit, entry
    )
    refuse_rows(lower > limit, "the time ({:g}) is after its truncated_above ({:g}).", lower, limit)
    refuse_rows(
        (lower == limit) & (upper > lower),
        "it was still running at {:g}, but truncated_above says that it had failed by then.",
        lower,
    )
    return limit if (limit < np.inf).any() else none


class Group(NamedTuple):
    """The columns that set a part of a table apart, and its label in each."""

    columns: tuple[str, ...]
    key: str | tuple[str, ...]


@dataclasses.dataclass(frozen=True, repr=False)
class Unreadable:
    """Stands for a group that has a bad row. To use it as data is an error that names the row."""

    fault: str
    _group: Group

    def __repr__(self) -> str:
        return f"<Unreadable group: {self.fault}>"


@jax.tree_util.register_pytree_node_class
class Lifetimes:
    """Observed lifetimes. Each lies between `lower` and `upper`, which are equal for a failure.

    The columns may be traced by JAX, and may then have leading axes. Such values cannot be checked
    here, so `loglik` and `solve` give NaN for data that are not valid.

    Args:
        time: The time of failure, or the time last seen running.
        event: 1 for a failure and 0 for a unit still running. By default all failed.
        entry: The time at which the unit came under observation. By default 0.
        weight: How many units the row stands for. By default 1.
        truncated_above: The unit was seen only because it failed by then. By default inf, for none.
        covariates: A dict of columns or a data frame, with a row for each time.

    >>> jl.Lifetimes([3.0, 5.0, 8.0], event=[1, 1, 0])
    <Lifetimes: 3 units (2 failed, 1 right censored)>
    """

    _columns: Columns[Any]
    _kinds: tuple[str, ...]
    _covariates: Covariates | None = None
    _source: "str | Callable[[Lifetimes], str]" = ""
    _group: Group | None = None

    def __init__(
        self,
        time: Any,
        event: Any = None,
        entry: Any = None,
        weight: Any = None,
        *,
        truncated_above: Any = None,
        covariates: Any = None,
    ) -> None:
        others = {"entry": entry, "weight": weight, "truncated_above": truncated_above}
        refuse_misaligned(given := {"time": time, "event": event} | others)
        if is_traced(given):
            self._columns, self._kinds = traced_columns(given, covariates)
            return
        time = _times("time", time)
        event = _column("event", 1 if event is None else event, len(time))
        refuse_rows(
            (event != 0) & (event != 1), "event is {:g}, not 1 (failed) or 0 (running).", event
        )
        self._set(time, np.where(event == 1, time, np.inf), time, **others)
        if covariates is not None:
            self._attach(covariates, given)

    @classmethod
    def intervals(
        cls,
        lower: Any,
        upper: Any,
        entry: Any = None,
        weight: Any = None,
        *,
        truncated_above: Any = None,
        covariates: Any = None,
    ) -> "Lifetimes":
        """Data in which each unit is known to have failed between two times.

        Equal times are an exact failure.

        Args:
            lower: The last time seen running. 0 or -inf makes the row left censored.
            upper: The first time seen failed. inf makes the row right censored.
            entry, weight, truncated_above, covariates: As in `Lifetimes`.
        """
        others = {"entry": entry, "weight": weight, "truncated_above": truncated_above}
        refuse_misaligned(given := {"lower": lower, "upper": upper} | others)
        data = object.__new__(cls)
        if is_traced(given):
            data._columns, data._kinds = traced_columns(given, covariates)
            return data
        lower = _column("lower", lower, None, " For a left censored unit, write 0.")
        lower[lower == -np.inf] = 0
        _check_times("lower", lower)
        upper = _column("upper", upper, len(lower), " For a unit still running, write inf.")
        refuse_rows(upper < 0, "upper is negative ({:g}).", upper)
        refuse_rows(lower > upper, "lower ({:g}) is above upper ({:g}).", lower, upper)
        seen = lower if lower.all() else np.where(lower > 0, lower, upper)
        data._set(lower, upper, seen, **others)
        if covariates is not None:
            data._attach(covariates, given)
        return data

    def _attach(self, covariates: Any, given: dict[str, Any]) -> None:
        refuse_other_index(covariates, given)
        self._covariates = Covariates.of(covariates, len(self))

    @classmethod
    def progressive(
        cls, times: Any, removed: Any, *, end: float | None = None, n: int | None = None
    ) -> "Lifetimes":
        """Progressive type II censoring: `removed[i]` survivors were withdrawn at failure i.

        A hybrid test may stop at the time `end`, before its plan is complete. Give the number `n`
        that were put on test too, and those still running then are censored at `end`.

        >>> jl.Lifetimes.progressive([0.2, 0.8, 1.3], removed=[2, 0, 3])
        <Lifetimes: 8 units in 5 rows (3 failed, 5 right censored)>
        """
        refuse_misaligned({"times": times, "removed": removed})
        times = _times("times", times)
        removed = _times("removed", removed, len(times))
        refuse_rows(removed % 1 != 0, "removed is {:g}, which is no whole number.", removed)
        earlier = np.append(False, np.diff(times) < 0)
        refuse_rows(earlier, "the failure at {:g} is listed after a later one.", times)
        left = 0 if n is None else whole_number("n", n) - len(times) - removed.sum()
        if left < 0 or (left > 0) != (end is not None):
            raise InputError(
                f"The failures and removals add up to {len(times) + removed.sum():g} units. For a "
                "test that stopped with more still running, give both their total n and its end."
            )
        (last,) = _times("end", times[-1] if end is None else end, 1)
        refuse_rows(times > last, f"the failure at {{:g}} is after the end, {last:g}.", times)
        weight = np.concatenate([np.ones(len(times)), removed, [left]])
        kept = np.flatnonzero(weight)
        return cls(
            np.concatenate([times, times, [last]])[kept], kept < len(times), None, weight[kept]
        )

    def _set(
        self, lower: Host, upper: Host, seen: Host, entry: Any, weight: Any, truncated_above: Any
    ) -> None:
        refuse_rows(
            upper == 0,
            "a failure at time 0 has no likelihood. If it came before some time t, enter it as "
            "left censored: Lifetimes.intervals with lower 0 and upper t.",
        )
        entry = (
            np.broadcast_to(0.0, len(lower))
            if entry is None
            else _times("entry", entry, len(lower))
        )
        refuse_rows(seen < entry, "the time ({:g}) is before its entry ({:g}).", seen, entry)
        refuse_rows(
            (lower == 0) & (upper == entry), "it is left censored at its entry ({:g}).", entry
        )
        weight = (
            np.broadcast_to(1.0, len(lower))
            if weight is None
            else _times("weight", weight, len(lower))
        )
        if not weight.any():
            raise InputError("Every weight is zero, so the data are empty.")
        self._columns = Columns(
            lower, upper, entry, weight, _limits(truncated_above, lower, upper, entry)
        )
        for column in self._columns:
            column.flags.writeable = False
        masks = self._columns.kinds()
        self._kinds = tuple(kind for kind, mask in masks.items() if (mask & (weight > 0)).any())

    def tree_flatten(self) -> tuple[tuple[Either, ...], tuple[str, ...]]:
        """For JAX: the leaves are the columns. Covariates are left behind."""
        return tuple(self._columns), self._kinds

    @classmethod
    def tree_unflatten(cls, kinds: tuple[str, ...], columns: Sequence[Either]) -> "Lifetimes":
        """For JAX: the inverse of `tree_flatten`. It checks nothing."""
        data = object.__new__(cls)
        data._columns, data._kinds = cast(Any, Columns)(*columns), kinds
        return data

    @property
    def source(self) -> str:
        """For data from `read`: what was read, from where, and what was left out."""
        return self._source if isinstance(self._source, str) else self._source(self)

    @source.setter
    def source(self, text: str) -> None:
        self._source = text

    @property
    def lower(self) -> Numbers:
        """The last time at which each unit was known to be running, or its time of failure."""
        return self._columns.lower

    @property
    def upper(self) -> Numbers:
        """The first time by which each unit was known to have failed; inf if it never was."""
        return self._columns.upper

    @property
    def entry(self) -> Numbers:
        """The time at which each unit came under observation."""
        return self._columns.entry

    @property
    def weight(self) -> Numbers:
        """How many units each row stands for."""
        return self._columns.weight

    @property
    def truncated_above(self) -> Numbers:
        """The time by which each unit had to fail in order to be seen; inf if there is none."""
        return self._columns.truncated_above

    @property
    def covariates(self) -> Covariates:
        """The columns that a formula can use, as a mapping from names to arrays. May be empty."""
        if self._covariates is None:
            return Covariates({}, (getattr(self.lower, "shape", ()) or (0,))[-1])
        return self._covariates

    @property
    def time(self) -> Numbers:
        """The times of failure or right censoring, for data that have no other kind."""
        # Under truncation a right censored row is fitted as an interval, yet it has one time.
        if has_intervals(self) and (
            is_traced(self) or (self.event & (self.upper > self.lower)).any()
        ):
            raise InputError("Left or interval censored data have lower and upper, not one time.")
        return self.lower

    @property
    def event(self) -> Numbers:
        """True where the unit was seen to have failed."""
        return self.upper < np.inf

    @property
    def n(self) -> float:
        """The number of units: the sum of the weights."""
        return _tidy(self.weight.sum())

    @property
    def counts(self) -> dict[str, float]:
        """How many units are of each kind. Late and truncated ones are counted again."""
        bounded = self.event & (self.upper > self.lower)
        found = [
            self.lower == self.upper,
            ~self.event,
            bounded & (self.lower == 0),
            bounded & (self.lower > 0),
            self.entry > 0,
        ]
        if self._columns.may_be_truncated():
            found.append(self.truncated_above < np.inf)
        masks = dict(zip(KINDS, found, strict=False))
        if (self.weight == 1).all():
            return {kind: int(np.count_nonzero(mask)) for kind, mask in masks.items()}
        return {kind: _tidy(self.weight[mask].sum()) for kind, mask in masks.items()}

    def __len__(self) -> int:
        return len(self.lower)

    def __repr__(self) -> str:
        if not isinstance(self.lower, np.ndarray):
            return f"<Lifetimes of {self.lower}>"
        return f"<Lifetimes: {self.source or summary_of(self)}>"


def columns_of(data: Lifetimes) -> Columns[Any]:
    return data._columns


def kinds_in(data: Lifetimes) -> tuple[str, ...]:
    """Those of `Columns.kinds` that some unit has. They are known even under tracing."""
    return data._kinds


def has_intervals(data: Lifetimes) -> bool:
    return not {"narrow", "left", "interval"}.isdisjoint(data._kinds)


def is_truncated_above(data: Lifetimes) -> bool:
    return not set(WINDOWS).isdisjoint(data._kinds)


def with_covariates(data: Lifetimes, covariates: Covariates) -> Lifetimes:
    """The same times and `source`, with these covariates in place of any others."""
    changed = copy.copy(data)
    changed._attach(covariates, {})
    return changed


def rows_taken(data: Lifetimes, index: Any) -> Lifetimes:
    """The rows at these positions, or where this mask is true, with covariates and `source`."""
    columns = Columns(*(column[index] for column in data._columns))
    covariates = data._covariates.take(index) if data._covariates else None
    taken = Lifetimes.intervals(**columns._asdict(), covariates=covariates)
    taken.source = data.source
    return taken


def checked_part(
    columns: Sequence[Host],
    kinds: tuple[str, ...],
    covariates: Covariates | None,
    source: Callable[[Lifetimes], str],
    group: Group,
) -> Lifetimes:
    """Of rows that have been checked. Its `source` is worded when it is read."""
    part = Lifetimes.tree_unflatten(kinds, columns)
    part._covariates, part._source, part._group = covariates, source, group
    return part


def group_of(data: Lifetimes | Unreadable) -> Group | None:
    return data._group


def census(data: Lifetimes, opening: str = "They are") -> str:
    """The sentence of a `source` that counts the units."""
    return f"{opening} {summary_of(data)}."


def is_complete(data: Lifetimes) -> bool:
    return data._kinds == ("exact",)


def summary_of(data: Lifetimes) -> str:
    kinds = ", ".join(f"{count:.10g} {kind}" for kind, count in data.counts.items() if count)
    rows = "" if data.n == len(data) else f" in {len(data)} rows"
    return f"{data.n:.10g} {'unit' if data.n == 1 else 'units'}{rows} ({kinds})"


def _tidy(count: float) -> float:
    return int(count) if float(count).is_integer() else float(count)


def as_lifetimes(data: Any) -> Lifetimes:
    """Lifetimes as they are, or a sequence as complete data."""
    if isinstance(data, Lifetimes):
        return data
    if isinstance(data, Unreadable):
        raise InputError(data.fault)
    return Lifetimes(data)
