"""Which column is which. Where that is in doubt, the reader is asked."""

import dataclasses
import shlex
from collections.abc import Mapping, Sequence

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife._core.errors import InputError, suggestion
from jaxlife.files.reading import vocabulary
from jaxlife.files.reading.layout import Column
from jaxlife.files.reading.numerals import is_missing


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
    choice = _Choice(roles, spare)
    choice.take_ends()
    choice.take("entry", choice.named("entry"))
    choice.take("event", choice.event_candidates())
    if "lower" not in roles:
        choice.take_time()
    choice.take_weight()
    choice.refuse_leftovers()
    return roles


def _ask(column: Column, problem: str, option: str) -> InputError:
    handle = shlex.quote(column.name or str(column.position))
    return InputError(
        f"Column {column} {problem}. Pass {option} {handle} to use it, or --ignore {handle}."
    )


@dataclasses.dataclass
class _Choice:
    roles: dict[str, Column]
    spare: list[Column]

    def named(self, *kinds: str) -> list[Column]:
        return [column for column in self.spare if column.role in kinds]

    def take(self, role: str, candidates: list[Column]) -> None:
        if role in self.roles or not candidates:
            return
        if len(candidates) > 1:
            pooling = "" if candidates[0].name else ", or pass --pooled if all are one sample"
            raise InputError(
                f"The {role} could be in column {_listed(candidates)}. Choose with "
                f"--{role}{pooling}."
            )
        self.roles[role] = candidates[0]
        self.spare.remove(candidates[0])

    def flags(self) -> list[Column]:
        return [
            c
            for c in self.spare
            if c.is_flag
            and c.role not in ("covariate", "label", "weight")
            and not (c.is_row_number and c.position == 1)
            and not (c.role == "time" and c.is_numeric and "0" not in c.codes)
        ]

    def counts(self) -> list[Column]:
        return [
            c
            for c in self.named("weight", "count")
            if c.is_numeric and not (c.is_row_number and c.position == 1)
        ]

    def event_candidates(self) -> list[Column]:
        by_name = [c for c in self.named("event", "censored") if c.is_flag]
        return by_name or [c for c in self.flags() if _describes_itself(c.codes)]

    def take_ends(self) -> None:
        given = self.roles.keys() & {"lower", "upper"}
        if given or ("time" not in self.roles and self.named("lower") and self.named("upper")):
            self.take("lower", self.named("lower"))
            self.take("upper", self.named("upper"))
            if "time" in self.roles or not {"lower", "upper"} <= self.roles.keys():
                raise InputError("Give --lower and --upper together, and without --time.")

    def take_time(self) -> None:
        stops = self.named("stop") or "time" in self.roles
        if self.named("start") and (stops or self.named("time")) and "entry" not in self.roles:
            if "event" not in self.roles or not stops:
                problem = "may be an entry time or the start of an interval (--lower, --upper)"
                raise _ask(self.named("start")[0], problem, "--entry")
            self.take("entry", self.named("start"))
        flags, others = self.flags(), ("label", "covariate")
        numeric = [
            c
            for c in self.spare
            if c.is_numeric and c.role not in others and not (c.is_row_number and c.role != "time")
        ]
        numeric = [c for c in numeric if c not in flags] or numeric
        # A bare n is the cycles to failure in a table of fatigue tests.
        numeric = [c for c in numeric if c.role != "weight" or c.name == "N"] or numeric
        by_name = [c for c in self.named("time", "stop") if c not in flags]
        by_name = [c for c in by_name if c.is_numeric] or by_name
        # A name like "time" settles it; a unit like "hours" only if nothing else is numeric.
        settled = (
            len(by_name) == 1 and vocabulary.simplified(by_name[0].name) not in vocabulary.UNITS
        )
        self.take("time", by_name if settled else list(dict.fromkeys(numeric + by_name)))
        if "time" not in self.roles:
            raise InputError(
                f"No column looks like lifetimes. Choose with --time from {_listed(self.spare)}."
            )

    def take_weight(self) -> None:
        if "weight" not in self.roles:
            self.take("weight", [c for c in self.counts() if c.role == "weight"])
            if "weight" in self.roles and not all(map(str.isdigit, self.roles["weight"].codes)):
                raise _ask(self.roles["weight"], "is not whole counts", "--weight")

    def refuse_leftovers(self) -> None:
        """A column that would change the likelihood is never passed over in silence."""
        if "weight" not in self.roles and self.counts():
            raise _ask(self.counts()[0], "may be counts of units", "--weight")
        for column in self.named("lower", "upper") if "lower" not in self.roles else ():
            if column.is_numeric and not column.is_flag:
                raise _ask(column, "may be one end of an interval", f"--{column.role}")
        for column in self.named("event", "censored"):
            if column.is_numeric and (column.role == "censored" or not column.is_flag):
                raise InputError(
                    f"Column {column} looks like censoring, but does not say which rows failed. "
                    "Give each "
                    "row one time, event and count, or pass --event or --ignore "
                    f"{shlex.quote(column.name)}."
                )
        if not self.roles.keys() & {"event", "lower"}:
            hints = [c for c in self.spare if c.hints_at_censoring and c.role != "covariate"]
            for column in self.named("event", "censored") + self.flags() + hints:
                if column.codes != {"1"} or column in hints:
                    raise _ask(column, "looks like censoring", "--event")


def _describes_itself(codes: set[str]) -> bool:
    return codes <= vocabulary.OUTCOMES.keys() and (len(codes) > 1 or not codes & {"f", "s", "c"})


def failures(column: Column, lines: Sequence[int], failed: object) -> tuple[Host, str]:
    """True for each failure, and how the column was understood."""
    spelled = {cell: vocabulary.code(cell) for cell in set(column.cells)}
    codes = set(spelled.values())
    # A column that marks some rows and leaves the rest blank can be read, once the mark is known.
    is_marks = failed is not None and len(codes - {""}) == 1
    gaps = any(map(is_missing, spelled)) and not is_marks
    for cell, line in zip(column.cells, lines, strict=True) if gaps else ():
        if is_missing(cell):
            raise InputError(
                f"Line {line}: the event in column {column} is missing. If a blank means failure, "
                "pass --failed ''."
            )
    shown = ", ".join(sorted(codes)[:8])
    is_status = "stat" in column.name.casefold()
    if failed is not None:
        meaning = _as_told(
            codes, vocabulary.code(str(failed)), f"column {column}, which has {shown}"
        )
    elif _describes_itself(codes) or (is_status and codes <= {"f", "s", "c"}):
        meaning = vocabulary.OUTCOMES
    elif (
        codes <= vocabulary.ANSWERS.keys()
        and codes != {"f"}
        and not vocabulary.may_be_reversed(column.name)
    ):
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
    sides = (
        " or ".join(sorted(c or "blank" for c in codes if meaning[c] == side))
        for side in (True, False)
    )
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
