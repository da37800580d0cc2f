"""The groups of a table, and the setting aside of those that have a bad row."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Annotated, NamedTuple

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife._core.errors import InputError
from jaxlife.data.lifetimes import Group
from jaxlife.files.reading.assembly import Assembled
from jaxlife.files.reading.grids.columns import Column, Grid, LineError
from jaxlife.files.reading.roles import Roles

# Each fault of a new wording costs one more reading. With so many, the table is misunderstood.
_MOST_KINDS_OF_FAULT = 100


class Grouping(NamedTuple):
    groups: list[Group]  # in the order in which they first appear
    of_row: Annotated[Host, "rows"]
    is_unlabelled: Annotated[Host, "groups"]


def grouping(grid: Grid, columns: Sequence[Column]) -> Grouping:
    """A label is its text, whatever number it may look like."""
    number, cells = np.zeros(len(grid.lines), int), []
    for column in columns:
        grid.parsed([column], lambda _: [])  # refuses a formula with no value
        texts, code = np.unique(np.array(column.cells.texts, object), return_inverse=True)
        cells.append((texts, code := code[column.cells.text_of_row]))
        number = (
            code
            if len(cells) == 1
            else np.unique(number * len(texts) + code, return_inverse=True)[1]
        )
    firsts = np.full(number.max() + 1, len(number))
    np.minimum.at(firsts, number, np.arange(len(number)))
    rows, names = (
        np.sort(firsts[firsts < len(number)]),
        tuple(c.name or str(c.position) for c in columns),
    )
    labels = [list(map(str, texts[code[rows]])) for texts, code in cells]
    keys = zip(*labels, strict=True) if len(labels) > 1 else labels[0]
    is_blank = np.any([(texts == "")[code[rows]] for texts, code in cells], 0)
    return Grouping(
        [Group(names, key) for key in keys], np.searchsorted(rows, firsts)[number], is_blank
    )


def without_bad_groups(
    grid: Grid, roles: Roles, by: Grouping, assemble: Callable[[Grid, Roles], Assembled]
) -> tuple[Assembled, dict[int, str]]:
    """The rows of the sound groups, and a fault of each other group.

    A fault that an option could settle is one of the whole table, and is raised.
    """
    faults, first, rows = dict[int, str](), None, np.arange(len(grid.lines))
    part = grid, roles
    for _ in range(_MOST_KINDS_OF_FAULT):
        try:
            found = assemble(*part)
            is_unlabelled = by.is_unlabelled[by.of_row[rows[found.source_rows]]]
            if is_unlabelled.any():
                raise part[0].fault(found.source_rows[is_unlabelled], "the group is missing.")
        except LineError as error:
            if not error.is_local:
                raise
            first, bad = first or error, rows[error.rows]
            groups, places = np.unique(by.of_row[bad], return_index=True)
            for group, place in zip(groups.tolist(), places.tolist(), strict=True):
                faults[group] = str(grid.fault(bad[place], error.problem(place)))
            if not (rows := rows[~np.isin(by.of_row[rows], groups)]).size:
                break
            part = _taken(grid, roles, rows)
        else:
            return found._replace(
                source_rows=rows[found.source_rows], left_out=rows[found.left_out]
            ), faults
    raise InputError(
        f"{first} Too many groups have faults for the rest to be trusted."
        if len(faults) > 1
        else str(first)
    )


def _taken(grid: Grid, roles: Roles, rows: Host) -> tuple[Grid, Roles]:
    chosen = {
        role: column.take(rows)
        for role, column in roles.chosen.items()
        if not role.startswith("by")
    }
    return (
        dataclasses.replace(
            grid, columns=list(chosen.values()), lines=np.asarray(grid.lines)[rows].tolist()
        ),
        dataclasses.replace(roles, chosen=roles.chosen | chosen),
    )
