"""The columns of a pandas, Polars or Arrow data frame."""

import math
import numbers
from typing import Any, cast

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife._core.errors import InputError
from jaxlife.data.covariates.conversion import LARGEST_WHOLE
from jaxlife.files.reading.cells.numerals import Convention, Typed
from jaxlife.files.reading.grids.columns import Cells, Column, Grid, number_text


def is_frame(source: object) -> bool:
    return hasattr(source, "collect_schema") or hasattr(source, "columns")


def frame_grid(source: Any, decimal: str | None) -> Grid:
    import narwhals

    try:
        # A named index holds data like any column.
        named_index = any(getattr(getattr(source, "index", None), "names", ()))
        frame = narwhals.from_native(source.reset_index() if named_index else source)
        frame = frame.collect() if isinstance(frame, narwhals.LazyFrame) else frame
    except (TypeError, ValueError) as error:
        raise InputError(f"This data frame cannot be read: {error}") from error
    if not len(frame):
        raise InputError("The data are empty.")
    each = enumerate(frame.iter_columns(), 1)
    columns = [
        Column(i, " ".join(str(series.name).split()), _held(series), _native(series))
        for i, series in each
    ]
    return Grid(columns, range(1, len(frame) + 1), Convention(decimal), noun="row")


def _held(series: Any) -> list[str] | Host | Cells:
    import narwhals

    if series.dtype.is_numeric():
        floats = np.array(series.cast(narwhals.Float64).fill_null(math.nan).to_numpy(), float)
        # Longer whole numbers, such as identifiers, would be merged as floats.
        if not series.dtype.is_integer() or not (np.abs(floats) >= LARGEST_WHOLE).any():
            return floats
    if series.dtype == narwhals.String:
        return _coded(series)
    pairs = zip(series.to_list(), series.is_null().to_list(), strict=True)
    return ["" if gone else _text(value) for value, gone in pairs]


def _coded(series: Any) -> Cells:
    """By the frame's own library, which needs no Python object for each row."""
    import narwhals

    if hasattr(native := (series := series.fill_null("")).to_native(), "factorize"):
        codes, distinct = native.factorize()
        return Cells(list(map(_text, distinct.tolist())), codes)
    distinct = series.unique(maintain_order=True).to_list()
    codes = series.replace_strict(distinct, range(len(distinct)), return_dtype=narwhals.Int32)
    return Cells(list(map(_text, distinct)), codes.to_numpy())


def _native(series: Any) -> Any:
    import narwhals

    if series.dtype.is_numeric() or series.dtype == narwhals.String:
        return None
    # It is read later, by when the caller may have changed a pandas frame.
    native = series.to_native()
    return native.copy() if hasattr(native, "copy") else native


def _text(value: object) -> str:
    is_a_number = isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral)
    if is_a_number:
        return number_text(float(cast(float, value)))
    return Typed(value) if type(value) is int else str(value).strip()
