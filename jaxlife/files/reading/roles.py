"""Which column is which. A column gets a role when its name and its cells agree on it.

Whatever is left over must then pass `audit` and `doubts`, so a wrong choice here is noticed.
"""

import dataclasses
from collections.abc import Mapping, Sequence

from jaxlife._core.errors import InputError, suggestion
from jaxlife.files.reading.cells import vocabulary
from jaxlife.files.reading.cells.numerals import is_missing
from jaxlife.files.reading.cells.quantities import number_and_unit, time_unit
from jaxlife.files.reading.cells.vocabulary import Outcome
from jaxlife.files.reading.grids.columns import Column, Kind

# The roles that can give the times, in the ways that they come together.
TIME_ROLES = ("time", "lower", "upper", "start_date", "end_date")
MEASURES = (Kind.NUMBER, Kind.WITH_UNIT, Kind.DURATION, Kind.RANGE, Kind.FORMULA)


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


@dataclasses.dataclass
class Roles:
    chosen: dict[str, Column]
    spare: list[Column]
    given: frozenset[str]
    # Those that the caller named as covariates, and as columns to pass over.
    covariates: Sequence[Column] = ()
    ignored: Sequence[Column] = ()
    # False if the time was taken for want of another column.
    time_is_sure: bool = True

    def __contains__(self, role: str) -> bool:
        return role in self.chosen

    def named(self, *kinds: str) -> list[Column]:
        return [column for column in self.spare if column.role in kinds]

    def holding(self, *kinds: Kind) -> list[Column]:
        return [column for column in self.spare if column.kind in kinds]

    def take(self, role: str, candidates: list[Column]) -> None:
        if role in self or not candidates:
            return
        if len(candidates) > 1:
            pooling = "" if candidates[0].name else ", or pass --pooled if all are one sample"
            raise InputError(
                f"The {role.replace('_', ' ')} could be in column {_listed(candidates)}. Choose "
                "with "
                f"--{role.replace('_', '-')}{pooling}."
            )
        self.chosen[role] = candidates[0]
        self.spare.remove(candidates[0])

    @property
    def has_classes(self) -> bool:
        return "time" in self and self.chosen["time"].kind == Kind.RANGE

    @property
    def flags(self) -> list[Column]:
        return [
            c
            for c in self.spare
            if c.is_flag
            and (
                c.role not in ("covariate", "label", "weight")
                or (describes_itself(c.codes) and len(c.codes) > 1 and c.codes != {"c", "f"})
            )
            and not (c.is_row_number and c.position == 1)
            and not (c.role == "time" and c.is_numeric and "0" not in c.codes)
        ]

    @property
    def counts(self) -> list[Column]:
        named = self.named("weight", "count")
        return [
            c
            for c in named
            if c.kind in (Kind.NUMBER, Kind.FORMULA) and not (c.is_row_number and c.position == 1)
        ]


def failure_codes(failed: object) -> list[str]:
    """Of the one value that the user gave for a failure, or the several."""
    values = failed if isinstance(failed, list | tuple | set) else [failed]
    if not values:
        raise InputError("--failed needs at least one value.")
    return [vocabulary.code(str(value)) for value in values]


def assign(
    columns: list[Column],
    given: Mapping[str, str | int],
    ignore: Sequence[str | int],
    failed: object,
    covariates: Sequence[str | int] = (),
) -> Roles:
    chosen = {role: find(columns, wanted) for role, wanted in given.items()}
    if len(set(chosen.values())) < len(chosen):
        raise InputError("One column cannot have two roles.")
    ignored = [find(columns, wanted) for wanted in ignore]
    kept = list(dict.fromkeys(find(columns, wanted) for wanted in covariates))
    for column in kept:
        if column in ignored:
            raise InputError(f"Column {column} cannot be both a covariate and ignored.")
        if not column.name:
            raise InputError(f"Column {column} needs a name in the header to be a covariate.")
    taken = {*chosen.values(), *ignored, *kept}
    spare = [
        c
        for c in columns
        if c not in taken
        and (
            c.kind != Kind.EMPTY
            or c.role in ("event", "censored")
            or vocabulary.names_an_end(c.name) > 0
        )
    ]
    roles = Roles(chosen, spare, frozenset(given), kept, ignored)
    if len(spare) == 1 and chosen.keys().isdisjoint({*TIME_ROLES, "failures", "suspensions"}):
        roles.take("time", spare)
        return roles
    roles.take("truncated_above", roles.named("truncated_above"))
    _take_ends(roles)
    roles.take("entry", [c for c in roles.named("entry") if c.kind != Kind.DATE])
    _take_sides(roles)
    if "suspensions" not in roles:
        by_name = [c for c in roles.named("event", "censored") if c.is_flag]
        roles.take("event", by_name or [c for c in roles.flags if describes_itself(c.codes)])
    if failed is not None and not all(map(str.isdigit, words := failure_codes(failed))):
        roles.take("event", [c for c in roles.holding(Kind.TEXT) if set(words) <= set(c.codes)])
    _take_dates(roles)
    if roles.chosen.keys().isdisjoint({"lower", "start_date"}):
        _take_time(roles)
    if "weight" not in roles and "failures" not in roles:
        _take_weight(roles)
    return roles


def _take_weight(roles: Roles) -> None:
    # Classes are of no use without their frequencies.
    roles.take("weight", [c for c in roles.counts if c.role == "weight" or roles.has_classes])
    counts = roles.chosen.get("weight")
    if counts and counts.is_numeric and not all(c.isdigit() or c[0] == "=" for c in counts.codes):
        raise question(counts, "is not whole counts", "--weight")


def question(column: Column, problem: str, option: str) -> InputError:
    return InputError(
        f"Column {column} {problem}. Pass {option} {column.handle} to use it, or --ignore "
        f"{column.handle}."
    )


def describes_itself(codes: set[str]) -> bool:
    return (
        bool(codes)
        and codes <= vocabulary.OUTCOMES.keys()
        and not codes <= {"left", "right"}
        and (len(codes) > 1 or not codes & vocabulary.VAGUE)
    )


def _take_ends(roles: Roles) -> None:
    lower, upper = (
        [c for c in roles.named(end) if c.kind != Kind.DATE] for end in ("lower", "upper")
    )
    if (
        "lower" in roles
        or "upper" in roles
        or (roles.chosen.keys().isdisjoint(TIME_ROLES) and lower and upper)
    ):
        roles.take("lower", lower)
        roles.take("upper", upper)
        if "time" in roles or "lower" not in roles or "upper" not in roles:
            raise InputError("Give --lower and --upper together, and without --time.")


def _take_sides(roles: Roles) -> None:
    """Failures and suspensions in a column each: their times, or their counts beside one time."""
    if "event" in roles:
        return
    failed, suspended = (
        [c for c in roles.holding(*MEASURES) if vocabulary.names_a_side(c.name) == side]
        for side in (Outcome.FAILED, Outcome.RIGHT)
    )
    times_failed = (
        "time" in roles and vocabulary.names_a_side(roles.chosen["time"].name) == Outcome.FAILED
    )
    if (
        "failures" in roles
        or "suspensions" in roles
        or (suspended and (failed or (times_failed and not suspended[0].is_flag)))
    ):
        roles.take("suspensions", suspended)
        roles.take("failures", [] if times_failed and not failed else failed)
        others = [
            c
            for c in roles.holding(*MEASURES)
            if c.role == "time" or not (c.is_row_number or c.role in ("label", "covariate"))
        ]
        are_times = "failures" in roles and (roles.chosen["failures"].role == "time" or not others)
        if are_times and roles.chosen.keys().isdisjoint(TIME_ROLES):
            roles.chosen["time"] = roles.chosen.pop("failures")


def _take_dates(roles: Roles) -> None:
    dates = [
        c
        for c in roles.spare
        if c.kind == Kind.DATE or (c.kind == Kind.EMPTY and vocabulary.names_an_end(c.name) > 0)
    ]
    if "start_date" not in roles and "end_date" not in roles:
        has_time = any(
            c.kind in MEASURES for c in roles.named("time")
        ) or not roles.chosen.keys().isdisjoint(TIME_ROLES)
        if has_time or sorted(vocabulary.names_an_end(c.name) for c in dates) != [-1, 1]:
            return
    for role, end in (("start_date", -1), ("end_date", 1)):
        roles.take(
            role, [c for c in dates if c in roles.spare and vocabulary.names_an_end(c.name) == end]
        )
    if {"start_date", "end_date"} != roles.chosen.keys() & {*TIME_ROLES}:
        raise InputError("Give --start-date and --end-date together, and with no other times.")


def _take_time(roles: Roles) -> None:
    starts, stops = (
        [c for c in roles.named(end) if c.kind not in (Kind.DATE, Kind.EMPTY)]
        for end in ("start", "stop")
    )
    if starts and (stops or "time" in roles or roles.named("time")) and "entry" not in roles:
        if (
            "event" not in roles
            or not (stops or "time" in roles)
            or _are_inspections(starts[0], stops)
        ):
            problem = "may be an entry time or the start of an interval (--lower, --upper)"
            raise question(starts[0], problem, "--entry")
        roles.take("entry", starts)
    if "time" in roles:
        return
    flags = roles.flags
    measures = [
        c
        for c in roles.holding(*MEASURES)
        if (c.role not in ("label", "covariate") or _may_be_life(c))
        and not (c.is_row_number and c.role != "time")
    ]
    measures = [c for c in measures if c not in flags] or measures
    # A bare n is the cycles to failure in a table of fatigue tests.
    measures = [
        c for c in measures if c.role not in ("weight", "count") or c.name == "N"
    ] or measures
    by_name = [
        c
        for c in roles.named("time", "stop")
        if c not in flags and c.kind not in (Kind.DATE, Kind.EMPTY)
    ]
    by_name = (
        [c for c in by_name if c.kind in MEASURES]
        or by_name
        or [c for c in measures if _has_time_unit(c)]
    )
    # A name like "time" settles it; a unit like "hours" only if nothing else could be the time.
    settled = len(by_name) == 1 and vocabulary.simplified(by_name[0].name) not in vocabulary.UNITS
    if not settled and sorted(vocabulary.names_an_end(c.name) for c in measures) == [-1, 1]:
        raise InputError(
            f"Columns {measures[0]} and {measures[1]} are named like dates, but hold numbers. For "
            "years or serial days, pass --start-date and --end-date. Otherwise choose with --time."
        )
    roles.take("time", by_name if settled else list(dict.fromkeys(measures + by_name)))
    if "time" not in roles:
        dates = " For two columns of dates, pass --start-date and --end-date." * bool(
            roles.holding(Kind.DATE)
        )
        raise InputError(
            "No column looks like lifetimes. Choose with --time from "
            f"{_listed(roles.spare)}.{dates}"
        )
    # A clock time beside a date is more likely the time of day.
    is_clock = (
        roles.chosen["time"].kind == Kind.DURATION
        and vocabulary.simplified(roles.chosen["time"].name) == "time"
    )
    roles.time_is_sure = roles.chosen["time"] in by_name and not is_clock


def _may_be_life(column: Column) -> bool:
    """Strengths and ages are fitted as lifetimes too."""
    return (
        column.role == "covariate"
        and vocabulary.simplified(column.name).split()[0] in vocabulary.MEASURED
    )


def _has_time_unit(column: Column) -> bool:
    units = (number_and_unit(cell) for cell in column.sample if not is_missing(cell))
    return column.kind == Kind.WITH_UNIT and all(found and time_unit(found[1]) for found in units)


def _are_inspections(start: Column, stops: list[Column]) -> bool:
    """An end is missing, or each row begins where the one before it ended."""
    if not stops:
        return False
    return stops[0].has_gaps or (len(start.sample) > 2 and start.sample[1:] == stops[0].sample[:-1])
