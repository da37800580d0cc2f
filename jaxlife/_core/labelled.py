"""Figures for many samples, as rows that begin with each sample's labels and status."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from jaxlife._core.errors import listed
from jaxlife._core.tables import Table, figure

#: Columns by name, with an entry for each row.
Labelled: TypeAlias = dict[str, list[Any]]
# Of more unlabelled rows than the first figure, a table shows as many as the second.
MOST_SHOWN, FIRST_FEW = 60, 10
_MOST_NAMED = 5
_LARGEST_COUNT = 2**53
# What describes a sample's fit. The columns before these are its labels.
OF_THE_FIT = ("model", "status")


def renamed(columns: Mapping[str, Any], taken: Iterable[str] = ()) -> dict[str, Any]:
    """A user's columns, with an underscore after any name that is taken."""
    names, found = set(taken), dict[str, Any]()
    for name, column in columns.items():
        own = name
        while own in names or own in found or (own != name and own in columns):
            own += "_"
        found[own] = column
    return found


def side_by_side(samples: Labelled, figures: Mapping[str, Any]) -> dict[str, Any]:
    labels = renamed(labels_in(samples), figures)
    return labels | {name: samples[name] for name in OF_THE_FIT if name in samples} | dict(figures)


def labels_in(samples: Labelled) -> Labelled:
    return {name: column for name, column in samples.items() if name not in OF_THE_FIT}


def names_of(samples: Labelled, index: Iterable[int]) -> list[str]:
    columns = labels_in(samples).values()
    return [", ".join(str(column[i]) for column in columns) for i in index]


def some_of(samples: Labelled, marked: Any) -> str:
    """Such as "2 samples (A and B)"."""
    index = np.flatnonzero(marked).tolist()
    names = [
        f"[{name}]" if ", " in name else name for name in names_of(samples, index[:_MOST_NAMED])
    ]
    more = [f"{len(index) - _MOST_NAMED} more"] if len(index) > _MOST_NAMED else []
    return f"{len(index)} {'sample' if len(index) == 1 else 'samples'} ({listed(names + more)})"


def counts(units: Any) -> Any:
    """As whole numbers, unless some weight is none."""
    return units.astype(int) if (units % 1 == 0).all() and units.max() < _LARGEST_COUNT else units


def records_of(columns: Mapping[str, Any]) -> list[dict[str, Any]]:
    lists = (c.tolist() if isinstance(c, np.ndarray) else c for c in columns.values())
    return [dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True)]


def table_of(
    title: str, samples: Labelled, figures: Mapping[str, Any], notes: Sequence[str], digits: int = 4
) -> Table:
    """`samples` has an entry for each row of the figures."""
    first, notes = next(iter(samples.values())), list(notes)
    shown = len(first)
    if shown > MOST_SHOWN and isinstance(first[0], int):
        shown = FIRST_FEW
        notes.insert(0, f"The first {shown} rows are shown.")
    columns = {name: column[:shown] for name, column in side_by_side(samples, figures).items()}
    rows = [[_cell(value, digits) for value in row.values()] for row in records_of(columns)]
    return Table(title, list(columns), rows, notes, keys=len(labels_in(samples)))


def _cell(value: object, digits: int) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return figure(value, digits)
    return value if isinstance(value, str) else "-" if value is None else str(value)
