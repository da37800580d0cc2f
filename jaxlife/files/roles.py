"""Which column is which. Where that is in doubt, the reader is asked."""

from collections.abc import Mapping, Sequence

import numpy as np

from jaxlife._errors import InputError, suggestion
from jaxlife._runtime import Array
from jaxlife.files import vocabulary
from jaxlife.files.layout import Column
from jaxlife.files.numerals import is_missing


def _listed(columns: Sequence[Column]) -> str:
    return ", ".join(map(str, columns[:20]))


def find(columns: list[Column], wanted: str | int) -> Column:
    """By name, whatever its letter case and spaces, or by its number from 1."""
    text = str(wanted).strip()
    for matches in (
        [c for c in columns if c.name == text],
        [
            c
            for c in columns
            if c.name and vocabulary.simplified(c.name) == vocabulary.simplified(text)
        ],
        [c for c in columns if str(c.position) == text],
    ):
        if len(matches) > 1:
            raise InputError(
                f"Several columns are named {text!r}. Give its number: "
                f"{', '.join(str(c.position) for c in matches)}."
            )
        if matches:
            return matches[0]
    hint = suggestion(text, [c.name for c in columns if c.name])
    raise InputError(
        f"There is no column {text!r}.{hint or f' The columns are {_listed(columns)}.'}"
    )


def assign(
    columns: list[Column], given: Mapping[str, str | int], ignore: Sequence[str | int]
) -> dict[str, Column]:
    """The column for each of time, event, lower, upper, entry, weight and by that has one."""
    roles = {role: find(columns, wanted) for role, wanted in given.items()}
    if len(set(roles.values())) < len(roles):
        raise InputError("One column cannot have two roles.")
    taken = {*roles.values(), *(find(columns, wanted) for wanted in ignore)}
    spare = [
        c for c in columns if c not in taken and (any(c.cells) or c.role in ("event", "censored"))
    ]
    if len(spare) == 1 and not roles.keys() & {"time", "lower", "upper"}:
        return roles | {"time": spare[0]}

    def claim(role: str, candidates: list[Column]) -> None:
        if role not in roles and candidates:
            if len(candidates) > 1:
                raise InputError(
                    f"The {role} could be in column {_listed(candidates)}. Choose with --{role}."
                )
            roles[role] = candidates[0]
            spare.remove(candidates[0])

    def named(*kinds: str) -> list[Column]:
        return [column for column in spare if column.role in kinds]

    if "time" not in roles and (
        (named("lower") and named("upper")) or roles.keys() & {"lower", "upper"}
    ):
        claim("lower", named("lower"))
        claim(
            "upper", named("upper") or [c for c in columns if c.role == "upper" and c not in taken]
        )
    claim("entry", named("entry"))
    claim(
        "weight",
        [c for c in named("weight") if c.is_numeric and not (c.is_row_number and c is columns[0])],
    )
    if (
        "weight" in roles
        and "weight" not in given
        and not all(code.isdigit() for code in roles["weight"].codes)
    ):
        raise InputError(
            f"Column {roles['weight']} is not whole counts. Pass --weight to use it as "
            "frequencies, or --ignore."
        )
    signs = [
        c
        for c in spare
        if c.is_flag
        and c.role not in ("covariate", "label")
        and not (c.role == "time" and c.is_numeric and "0" not in c.codes)
    ]
    claim(
        "event",
        [c for c in named("event", "censored") if c.is_flag]
        or [c for c in signs if _describes_itself(c.codes)],
    )

    if roles.keys() & {"lower", "upper"}:
        if "time" in roles or not {"lower", "upper"} <= roles.keys():
            raise InputError("Give --lower and --upper together, and without --time.")
    else:
        if (
            named("start")
            and (named("stop") or named("time") or "time" in roles)
            and "entry" not in roles
        ):
            if "event" not in roles or not (named("stop") or "time" in given):
                raise InputError(
                    f"Column {named('start')[0]} may be an entry time or the start of an interval. "
                    "Pass --entry, --lower and --upper, or --ignore."
                )
            claim("entry", named("start"))
        numeric = [
            c
            for c in spare
            if c.is_numeric
            and c.role not in ("label", "covariate")
            and not (c.is_row_number and c.role != "time")
        ]
        numeric = [c for c in numeric if c not in signs] or numeric
        by_name = [c for c in named("time", "stop") if c not in signs]
        claim("time", _only_if_clear([c for c in by_name if c.is_numeric] or by_name, numeric))
        if "time" not in roles:
            raise InputError(
                f"No column looks like lifetimes. Choose with --time from {_listed(columns)}."
            )

    doubtful = named("event", "censored", "lower", "upper") + [
        c for c in signs if c in spare and c.codes != {"1"}
    ]
    if "event" in roles or "lower" in roles:
        doubtful = []
    if doubtful:
        column = doubtful[0]
        handle = column.name or column.position
        raise InputError(
            f"Column {column} looks like censoring. Pass --event {handle} to use it, or --ignore "
            f"{handle}."
        )
    return roles


def _only_if_clear(by_name: list[Column], numeric: list[Column]) -> list[Column]:
    """A name like "time" settles it; a unit like "hours" only if nothing else is numeric."""
    plain = [c for c in by_name if vocabulary.simplified(c.name) not in vocabulary.UNITS]
    return by_name if len(by_name) == 1 and plain else list(dict.fromkeys(numeric + by_name))


def _describes_itself(codes: set[str]) -> bool:
    return codes <= vocabulary.OUTCOMES.keys() and (len(codes) > 1 or not codes & {"f", "s", "c"})


def failures(column: Column, lines: Sequence[int], failed: object) -> tuple[Array, str]:
    """True for each failure, and how the column was understood."""
    spelled = {cell: vocabulary.code(cell) for cell in set(column.cells)}
    codes = set(spelled.values())
    for cell, line in (
        zip(column.cells, lines, strict=True) if any(map(is_missing, spelled)) else ()
    ):
        if is_missing(cell):
            raise InputError(f"Line {line}: the event in column {column} is missing.")
    shown = ", ".join(sorted(codes)[:8])
    if failed is not None:
        meaning = _as_told(
            codes, vocabulary.code(str(failed)), f"column {column}, which has {shown}"
        )
    elif _describes_itself(codes) or (column.role != "censored" and codes <= {"s", "c"}):
        meaning = vocabulary.OUTCOMES
    elif codes <= vocabulary.ANSWERS.keys() and codes != {"f"} and column.role != "censored":
        meaning = vocabulary.ANSWERS
    else:
        known = vocabulary.OUTCOMES.keys() | vocabulary.ANSWERS.keys()
        pairs = zip(column.cells, lines, strict=True)
        odd = next(
            (f"Line {line} has {cell!r}. " for cell, line in pairs if spelled[cell] not in known),
            "",
        )
        raise InputError(
            f"{odd}Column {column} has {shown}, and could be read more than one way. Give the "
            "value that means failure with --failed."
        )
    sides = (" or ".join(sorted(c for c in codes if meaning[c] == side)) for side in (True, False))
    reading = ", ".join(
        f"{values} = {word}"
        for values, word in zip(sides, ("failed", "censored"), strict=True)
        if values
    )
    return np.array([meaning[spelled[cell]] for cell in column.cells], bool), reading


def _as_told(codes: set[str], failed: str, where: str) -> dict[str, bool]:
    answers = vocabulary.ANSWERS
    if failed not in codes and failed in answers and codes <= answers.keys():
        return {code: answers[code] == answers[failed] for code in codes}
    if failed not in codes:
        raise InputError(f"The failure value {failed!r} is not in {where}.")
    return {code: code == failed for code in codes}
