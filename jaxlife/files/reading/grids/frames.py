"""The columns of a pandas, Polars or Arrow data frame, or of a Parquet file."""

import io
import math
from typing import Any

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife._core.errors import InputError, optional_import
from jaxlife.data.covariates.conversion import LARGEST_WHOLE
from jaxlife.files.reading.cells.numerals import Convention
from jaxlife.files.reading.grids.columns import Cells, Column, Grid, text_of
from jaxlife.files.reading.grids.sources import MAX_CELLS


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


def parquet_table(raw: bytes) -> Any:
    parquet = optional_import("pyarrow.parquet", "Reading a Parquet file", "pyarrow")
    try:
        file = parquet.ParquetFile(io.BytesIO(raw))
        if file.metadata.num_rows * file.metadata.num_columns <= MAX_CELLS:
            # These are the row numbers of pandas.
            return file.read([n for n in file.schema_arrow.names if not n.startswith("__index")])
    except (OSError, ValueError) as error:
        raise InputError(f"The file is damaged, or is not a Parquet file ({error}).") from error
    raise InputError(f"The file is over the limit of {MAX_CELLS:,} cells. Pass a data frame.")


def _held(series: Any) -> list[str] | Host | Cells:
    import narwhals as nw

    # Longer whole numbers, such as identifiers, would be merged as floats.
    is_long = (
        series.dtype.is_integer()
        and series.count()
        and max(series.max(), -int(series.min())) >= LARGEST_WHOLE
    )
    if series.dtype.is_numeric() and not is_long:
        return np.array(series.cast(nw.Float64).fill_null(math.nan).to_numpy(), float)
    if series.dtype == nw.String:
        native = (series := series.fill_null("")).to_native()
        # pandas can code its own text with no Python object for each row.
        is_pandas = hasattr(native, "factorize")
        return Cells.of_codes(*native.factorize()[::-1]) if is_pandas else series.to_numpy()
    values = series.to_list()
    if series.dtype == nw.Duration("ns") and series.implementation.is_polars():
        # Python's own durations stop at microseconds.
        rests = (series.dt.total_nanoseconds().fill_null(0) % 1000).to_list()
        values = [
            f"{v}{'' if v.microseconds else '.000000'}{r:03}" if r else v
            for v, r in zip(values, rests, strict=True)
        ]
    return [
        "" if gone else text_of(v)
        for v, gone in zip(values, series.is_null().to_list(), strict=True)
    ]


def _native(series: Any) -> Any:
    import narwhals

    if series.dtype.is_numeric() or series.dtype == narwhals.String:
        return None
    # It is read later, by when the caller may have changed a pandas frame.
    native = series.to_native()
    return native.copy() if hasattr(native, "copy") else native
