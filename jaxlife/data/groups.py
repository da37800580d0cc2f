"""One table of lifetimes as many samples, each of which remembers the columns that set it apart."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife._core.labelled import Labelled
from jaxlife.data.lifetimes import (
    Group,
    Lifetimes,
    Unreadable,
    census,
    checked_part,
    columns_of,
    group_of,
)


def split(
    whole: Lifetimes, group: Annotated[Host, "rows"], groups: Sequence[Group]
) -> dict[int, Lifetimes]:
    """By their places in `groups`, those that have a unit. The rows are not checked again."""
    # This is a stable argsort, at several times its speed.
    order = np.sort(group * len(group) + np.arange(len(group))) % len(group)
    present = np.flatnonzero(sizes := np.bincount(group))
    firsts = (sizes.cumsum() - sizes)[present]
    columns = columns_of(whole).map(lambda c: c[order] if c.strides[0] else c)
    for column in columns:
        column.flags.writeable = False
    masks, counted = columns.kinds(), columns.weight > 0
    has_unit, *has_kind = (
        np.logical_or.reduceat(mask & counted, firsts).tolist() for mask in (True, *masks.values())
    )
    edges, table = itertools.pairwise([*firsts.tolist(), len(order)]), whole.covariates
    source = functools.partial(_source, whole.source, census(whole))
    return {
        number: checked_part(
            [column[first:last] for column in columns],
            tuple(itertools.compress(masks, flags)),
            table.take(order[first:last]) if table else None,
            source,
            groups[number],
        )
        for number, (first, last), is_kept, *flags in zip(
            present.tolist(), edges, has_unit, *has_kind, strict=True
        )
        if is_kept
    }


def _source(of_whole: str, whole_census: str, part: Lifetimes) -> str:
    group = group_of(part)
    return of_whole.replace(whole_census, census(part, f"Group {group and group.key!r} has"))


def columns_behind(samples: Mapping[Any, Any]) -> Labelled | None:
    """The labels by column, if these are groups of a table under their own keys."""
    groups = [
        group_of(s) if isinstance(s, Lifetimes | Unreadable) else None for s in samples.values()
    ]
    if not groups or (first := groups[0]) is None:
        return None
    if groups != [(first.columns, key) for key in samples]:
        return None
    values = zip(*samples, strict=True) if len(first.columns) > 1 else [samples]
    return dict(zip(first.columns, map(list, values), strict=True))
