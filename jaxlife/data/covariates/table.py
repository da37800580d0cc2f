"""A table of covariates: named columns of one length."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife._core.errors import InputError, suggestion
from jaxlife._core.inputs import refuse_misaligned
from jaxlife.data.covariates.conversion import is_single, variable_of
from jaxlife.data.covariates.variables import Variable, end_to_end

_MOST_SHOWN = 12


class Covariates(Mapping[str, Host]):
    """Read-only columns by name. A number that is missing is NaN, and anything else None."""

    def __init__(
        self,
        columns: Mapping[str, Variable | Callable[[], Variable]],
        size: int,
        is_scalar: bool = False,
    ) -> None:
        """A column may be a function, which is called when that column is first needed."""
        self._columns, self._size, self._is_scalar = dict(columns), size, is_scalar

    @classmethod
    def of(cls, table: Any, size: int | None = None) -> "Covariates":
        """From a dict of columns, a list of rows or a data frame. Single values are repeated."""
        if not isinstance(table, Covariates):
            table = _converted(table, size)
        if size is None or size == table.size:
            return table
        if not table.is_scalar:
            raise InputError(f"The covariates have {table.size} rows, but the data have {size}.")
        return table.take(np.zeros(size, np.intp))

    @classmethod
    def joined(cls, tables: Sequence["Covariates"]) -> "Covariates":
        """End to end, with the columns that all of them have."""
        tables = list(tables)
        names = [name for name in (tables[0] if tables else ()) if all(name in t for t in tables)]
        columns = {name: functools.partial(_joined, tables, name) for name in names}
        return cls(columns, sum(table.size for table in tables))

    @property
    def size(self) -> int:
        """The number of rows."""
        return self._size

    @property
    def is_scalar(self) -> bool:
        """Whether it was given as single values, and not as columns."""
        return self._is_scalar

    def variable(self, name: str) -> Variable:
        if name not in self._columns:
            hint = suggestion(str(name), self) if self else " No covariates were given."
            raise InputError(f"There is no covariate {name!r}.{hint}")
        if not isinstance(column := self._columns[name], Variable):
            column = self._columns[name] = column()
        return column

    def usable(self, name: str) -> Variable:
        if (variable := self.variable(name)).kind == "unusable":
            raise InputError(f"The covariate {name!r} {variable.problem}.")
        return variable

    def labels(self, name: str) -> tuple[Host, tuple[str, ...]]:
        """The codes and labels of a column whose values name groups."""
        if (variable := self.usable(name)).is_numeric and variable.problem:
            raise InputError(
                f"The covariate {name!r} {variable.problem}. Write equal ones alike, or put a "
                "letter before each."
            )
        return variable.factored()

    def take(self, index: Any) -> "Covariates":
        """The rows at these positions, or where this mask is true."""
        # A copy, since the caller's may change before a deferred column is read.
        rows = np.arange(self._size)[index] if _needs_positions(index) else np.array(index)
        columns: dict[str, Variable | Callable[[], Variable]] = {
            name: column.take(rows)
            if isinstance(column, Variable)
            else functools.partial(_taken, self, name, rows)
            for name, column in self._columns.items()
        }
        return Covariates(columns, len(rows))

    def groups(self, name: str) -> tuple[Host, list[str]]:
        """Each row's group, or -1 where it is missing, and the labels of the groups that occur."""
        codes, labels = self.labels(name)
        occurs = np.bincount(codes[codes >= 0], minlength=len(labels)) > 0
        recoded = np.append(np.cumsum(occurs) - 1, -1)
        return recoded[codes], [labels[i] for i in np.flatnonzero(occurs)]

    def __getitem__(self, name: str) -> Host:
        if name not in self._columns:
            raise KeyError(name)
        return self.variable(name).shown()

    def __contains__(self, name: object) -> bool:
        return name in self._columns

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Mapping):
            return NotImplemented
        return self.keys() == other.keys() and all(
            np.array_equal(self[name], other[name], self.variable(name).kind == "number")
            for name in self
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Covariates, ({n: self.variable(n) for n in self}, self._size, self._is_scalar)

    def __repr__(self) -> str:
        names = [*list(self)[:_MOST_SHOWN], *["..."] * (len(self) > _MOST_SHOWN)]
        rows = "row" if self._size == 1 else "rows"
        return f"<Covariates: {self._size} {rows} of {', '.join(names) or 'no columns'}>"


def _needs_positions(index: Any) -> bool:
    return not isinstance(index, np.ndarray) or index.dtype.kind not in "iu"


def _taken(table: Covariates, name: str, rows: Host) -> Variable:
    return table.variable(name).take(rows)


def _joined(tables: list[Covariates], name: str) -> Variable:
    return end_to_end([table.variable(name) for table in tables])


def _converted(table: Any, size: int | None) -> Covariates:
    given = _columns_in(table)
    columns = {str(name): variable_of(values) for name, values in given.items()}
    if len(columns) < len(given):
        raise InputError("Two columns of the covariates have the same name.")
    lengths = {str(n): len(columns[str(n)].values) for n, v in given.items() if not is_single(v)}
    if not lengths:
        is_rows = isinstance(table, list | tuple)
        return Covariates(columns, len(table) if is_rows else 1, is_scalar=not is_rows)
    first = next(iter(lengths))
    rows, whose = (lengths[first], f"{first!r} has") if size is None else (size, "the data have")
    for name, length in lengths.items():
        if length != rows:
            raise InputError(f"The covariate {name!r} has length {length}, but {whose} {rows}.")
    for name in columns.keys() - lengths.keys():
        columns[name] = columns[name].take(np.zeros(rows, np.intp))
    return Covariates(columns, rows)


def _columns_in(table: Any) -> Mapping[Any, Any]:
    if isinstance(table, Mapping):
        refuse_misaligned({str(name): column for name, column in table.items()})
        return table
    if hasattr(type(table), "collect_schema") or hasattr(type(table), "columns"):
        return _frame_columns(table)
    if isinstance(table, np.ndarray) and table.dtype.names:
        return {name: table[name] for name in table.dtype.names}
    if _is_row(table):
        return dict(table.items())
    if isinstance(table, list | tuple) and all(isinstance(r, Mapping) or _is_row(r) for r in table):
        rows = [dict(row.items()) for row in table]
        names = dict.fromkeys(name for row in rows for name in row)
        return {name: [row.get(name) for row in rows] for name in names}
    raise InputError(
        "Covariates need names: give a dict of columns, such as {'age': ages}, or a data frame; "
        f"got {type(table).__name__}."
    )


def _is_row(value: Any) -> bool:
    """A pandas Series whose labels are names."""
    is_series = hasattr(value, "iloc") and value.ndim == 1
    return is_series and value.index.is_unique and all(isinstance(n, str) for n in value.index)


def _frame_columns(table: Any) -> dict[Any, Any]:
    import narwhals

    try:
        frame = narwhals.from_native(table)
        frame = frame.collect() if isinstance(frame, narwhals.LazyFrame) else frame
    except (TypeError, ValueError) as error:
        raise InputError(f"This data frame cannot be read: {error}") from error
    return {series.name: series.to_native() for series in frame.iter_columns()}


def refuse_other_index(table: Any, columns: Mapping[str, Any]) -> None:
    """Covariates are paired with the other columns by position, as those are with each other."""
    if isinstance(table, Covariates) or _is_row(table):
        return
    if isinstance(table, Mapping):
        refuse_misaligned({**columns, **{f"covariates[{n!r}]": c for n, c in table.items()}})
        return
    try:
        refuse_misaligned({**columns, "covariates": table})
    except InputError as error:
        # An array would lose the columns' names.
        raise InputError(str(error).replace(".to_numpy()", '.to_dict("list")')) from None
