"""From a list, an array or a data frame's column to a `Variable`. No content makes this fail."""

import datetime
import decimal
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife.data.covariates.variables import DATES, MIXED, TOO_LONG, TRUTHS, Variable, number_label

# Beyond this, floats would merge whole numbers, which can only be identifiers.
LARGEST_WHOLE = 2**53
_TIMES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)
_NESTED = "holds something other than one real number or one piece of text in each row"


def is_single(value: Any) -> bool:
    """Whether this is one value, and not a column."""
    if isinstance(value, str | bytes | Mapping | set):
        return True
    return getattr(value, "ndim", None) == 0 or not hasattr(value, "__len__")


def variable_of(values: Any) -> Variable:
    if is_single(values):
        is_array = hasattr(values, "__array__") and values is not np.ma.masked
        return variable_of(np.reshape(np.asarray(values), 1) if is_array else [values])
    if isinstance(values, list | tuple):
        return _of_objects(values)
    if hasattr(getattr(values, "dtype", None), "pyarrow_dtype"):
        values = getattr(values, "array", values).__arrow_array__()
    order = _own_order(values)
    if order is not None and hasattr(getattr(values, "cat", values), "codes"):
        return Variable.coded(np.asarray(getattr(values, "cat", values).codes), order, order)
    if np.ma.isMaskedArray(values):
        return _of_objects(values.tolist())
    if isinstance(getattr(values, "dtype", None), np.dtype):
        return _of_array(np.asarray(values))
    import narwhals

    series = narwhals.from_native(values, series_only=True, pass_through=True)
    if not isinstance(series, narwhals.Series):
        return _of_objects(values.to_pylist() if hasattr(values, "to_pylist") else list(values))
    if series.dtype.is_numeric() and not series.null_count():
        return _of_array(series.to_numpy())
    found = _of_objects(series.to_list())
    return found if order is None else Variable.coded(*found.factored(), order)


def _own_order(column: Any) -> list[str] | None:
    """The levels of a categorical column of pandas or Arrow, or of a Polars Enum."""
    dtype = getattr(column, "dtype", None)
    # The categories of a Polars Categorical are shared between columns, and have no order.
    if hasattr(categories := getattr(dtype, "categories", None), "to_list"):
        return list(map(_label, categories.to_list()))  # type: ignore[union-attr]
    if hasattr(getattr(column, "type", None), "index_type"):
        chunks = getattr(column, "chunks", [column])
        return [_label(level) for chunk in chunks for level in chunk.dictionary.to_pylist()]
    return None


def _of_array(array: Host) -> Variable:
    kind = array.dtype.kind
    if array.ndim != 1:
        return Variable.unusable(len(array), _NESTED)
    if kind in "fb" or (kind in "iu" and (abs(array) <= LARGEST_WHOLE).all()):
        return Variable("boolean" if kind == "b" else "number", array.astype(np.float64))
    if kind in "mM":
        found, codes = np.unique(array, return_inverse=True)
        return Variable.coded(codes, [None if np.isnat(t) else str(t) for t in found], None, DATES)
    return _of_objects(array.tolist())


def _of_objects(values: Sequence[Any]) -> Variable:
    types = set(map(type, values))
    if types <= {float, np.float64}:
        return Variable("number", np.array(values, np.float64))
    if any(hasattr(kind, "__array__") and not issubclass(kind, np.generic) for kind in types):
        values = [_unwrapped(value) for value in values]
    # With the type in the key, True stays apart from 1.
    places: dict[tuple[type, Any], int] = {}
    try:
        codes = np.array([places.setdefault((type(v), v), len(places)) for v in values], np.intp)
    except TypeError:
        return Variable.unusable(len(values), _NESTED)
    each = [(_sort_of(value), value) for _, value in places]
    sorts = {sort for sort, _ in each} - {"missing"}
    if "other" in sorts:
        return Variable.unusable(len(values), _NESTED)
    if sorts <= {"number", "boolean"}:
        floats = np.array([np.nan if sort == "missing" else float(v) for sort, v in each])
        return Variable("boolean" if sorts == {"boolean"} else "number", floats[codes])
    labels = [None if sort == "missing" else _label(value) for sort, value in each]
    problem = DATES if "date" in sorts else MIXED if {"number", "text"} <= sorts else ""
    if "identifier" in sorts:
        problem = TOO_LONG
    return Variable.coded(codes, labels, None, problem)


def _unwrapped(value: Any) -> Any:
    if value is np.ma.masked:
        return None
    return np.asarray(value)[()] if getattr(value, "ndim", None) == 0 else value


def _sort_of(value: Any) -> str:
    if isinstance(value, str | bytes):
        return "text" if value else "missing"
    if isinstance(value, bool | np.bool_):
        return "boolean"
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return "missing"
    if isinstance(value, _TIMES):
        return "date" if value == value else "missing"
    if isinstance(value, numbers.Integral) and abs(int(value)) > LARGEST_WHOLE:
        return "identifier"
    if isinstance(value, numbers.Real | decimal.Decimal):
        return "number" if value == value else "missing"
    return "other"


def _label(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode("utf-8", "replace")
    if (sort := _sort_of(value)) == "boolean":
        return TRUTHS[bool(value)]
    return number_label(value) if sort == "number" else str(value)
