"""What every result can do: print itself, and turn into plain data or a table for a paper."""

import abc
import csv
import io
import json
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxlife._core.tables import Table, printable

# These could steer a terminal. Tabs and line feeds cannot, and CSV can hold them.
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


class Result(abc.ABC):
    """A result prints as tables, and converts to plain data."""

    @abc.abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The result as plain Python values."""

    @abc.abstractmethod
    def _tables(self) -> list[Table]:
        """The result as people read it."""

    @abc.abstractmethod
    def _records(self) -> list[dict[str, Any]]:
        """The result as the rows of a data frame, at full precision."""

    def __repr__(self) -> str:
        return "\n\n".join(table.text() for table in self._tables())

    def _repr_html_(self) -> str:
        return "\n".join(table.html() for table in self._tables())

    def to_html(self) -> str:
        """The tables as a fragment of HTML."""
        return self._repr_html_()

    def to_markdown(self) -> str:
        """The tables as Markdown."""
        return "\n\n".join(table.markdown() for table in self._tables())

    def to_latex(self) -> str:
        """Tables that need the booktabs package."""
        return "\n\n".join(table.latex() for table in self._tables())

    def to_json(self) -> str:
        """`to_dict()` as strict JSON, with null where a number is not finite."""
        return strict_json(self.to_dict())

    def to_pandas(self) -> Any:
        """The figures as a data frame, at full precision."""
        import pandas as pd  # Slow to import, and most commands do without it.

        return pd.DataFrame(self._records())

    def to_csv(self) -> str:
        """The rows of `to_pandas()`. Text that a spreadsheet would run gets a leading quote."""
        return csv_of(self._records())


def tables_of(result: Result) -> list[Table]:
    return result._tables()


def records_in(result: Result) -> list[dict[str, Any]]:
    return result._records()


def csv_of(records: list[dict[str, Any]]) -> str:
    records, text = plain(records), io.StringIO()
    columns = list(dict.fromkeys(column for record in records for column in record))
    rows = [columns, *([record.get(column) for column in columns] for record in records)]
    csv.writer(text, lineterminator="\n").writerows(map(_csv_cell, row) for row in rows)
    return text.getvalue()


def _csv_cell(value: Any) -> Any:
    if isinstance(value, str):
        # The writer quotes a carriage return only if it is part of the line ending.
        text = _CONTROL.sub(lambda found: printable(found[0]), value.replace("\r", " "))
        return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
    return None if isinstance(value, float) and math.isnan(value) else value


def plain(value: Any, finite: bool = False) -> Any:
    """With NumPy values as Python ones; with `finite`, inf and NaN become None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item, finite) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, finite) for item in value]
    return None if finite and isinstance(value, float) and not math.isfinite(value) else value


def strict_json(value: Any) -> str:
    return json.dumps(plain(value, finite=True), indent=2, allow_nan=False)
