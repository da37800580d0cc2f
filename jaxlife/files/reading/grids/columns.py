"""A table as columns, and the kind of thing that each holds."""

import collections
import dataclasses
import enum
import functools
import itertools
import math
import numbers
import shlex
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife._core.errors import InputError
from jaxlife.files.reading.cells import vocabulary
from jaxlife.files.reading.cells.dates import are_numbered_dates, looks_like_a_date
from jaxlife.files.reading.cells.numerals import CellError, Convention, Typed, is_missing, is_number
from jaxlife.files.reading.cells.quantities import class_ends, duration, number_and_unit

_SAMPLED = 2000
SKIP_ADVICE = "Leave out what is no data with --skip, or keep it all with --skip none."


class Kind(enum.Enum):
    """Each value completes the sentence "It holds"."""

    EMPTY = "nothing"
    FORMULA = "formulas with no value"
    DATE = "dates"
    NUMBER = "numbers"
    DURATION = "durations or clock times"
    RANGE = "ranges"
    WITH_UNIT = "numbers with units"
    TEXT = "words"


def kind_of(cell: str) -> Kind:
    if is_missing(cell) or cell[0] == "=":
        return Kind.FORMULA if cell[:1] == "=" else Kind.EMPTY
    if not cell.isdigit() and looks_like_a_date(cell):
        return Kind.DATE
    if is_number(cell):
        return Kind.NUMBER
    if duration(cell):
        return Kind.DURATION
    if class_ends(cell, may_be_open=False):
        return Kind.RANGE
    return Kind.WITH_UNIT if number_and_unit(cell) else Kind.TEXT


class Cells(NamedTuple):
    """Row i holds texts[text_of_row[i]], so each distinct text is read only once."""

    texts: list[str]
    text_of_row: Host

    @staticmethod
    def of(cells: Iterable[str]) -> "Cells":
        # A workbook's number differs from text that looks the same.
        places: dict[tuple[str, type], int] = {}
        index = np.fromiter(
            (places.setdefault((cell, type(cell)), len(places)) for cell in cells), np.intp
        )
        return Cells([text for text, _ in places], index)

    @staticmethod
    def of_codes(distinct: Any, codes: Host) -> "Cells":
        return Cells(list(map(text_of, distinct.tolist())), codes)


def number_text(value: float) -> str:
    return "" if math.isnan(value) else Typed(repr(value).removesuffix(".0"))


def text_of(value: object) -> str:
    """A number stays one, and a whole number keeps every digit."""
    if isinstance(value, str | bool) or not isinstance(value, numbers.Real):
        return str(value).strip()
    return Typed(value) if isinstance(value, numbers.Integral) else number_text(float(value))


@dataclasses.dataclass(frozen=True, eq=False)
class Column:
    position: int  # from 1
    name: str
    # Text in a list, in an array or already coded; or floats, with NaN for a blank.
    held: list[str] | Host | Cells
    # A data frame's own column, if its type says more than its text, as a categorical's does.
    native: Any = None
    # For floats from a large file: reads the column again, as it was written.
    as_text: Callable[[], Host] | None = None

    def __str__(self) -> str:
        return repr(self.name) if self.name else str(self.position)

    @property
    def handle(self) -> str:
        """As it would be given on the command line."""
        return shlex.quote(self.name or str(self.position))

    @property
    def floats(self) -> Host | None:
        return (
            self.held if isinstance(self.held, np.ndarray) and self.held.dtype.kind == "f" else None
        )

    @property
    def size(self) -> int:
        return len(self.held.text_of_row if isinstance(self.held, Cells) else self.held)

    def take(self, rows: Host) -> "Column":
        held = self.held[rows] if isinstance(self.held, np.ndarray) else self.texts(rows.tolist())
        return Column(self.position, self.name, held)

    def texts(self, rows: Iterable[int]) -> list[str]:
        if isinstance(self.held, Cells):
            return [self.held.texts[code] for code in self.held.text_of_row[list(rows)].tolist()]
        if isinstance(self.held, list):
            return [self.held[row] for row in rows]
        return list(map(text_of, self.held[list(rows)].tolist()))

    @functools.cached_property
    def cells(self) -> Cells:
        if not isinstance(self.held, np.ndarray):
            return self.held if isinstance(self.held, Cells) else Cells.of(self.held)
        import pandas as pd

        codes, distinct = pd.factorize(
            self.as_text() if self.as_text else self.held, use_na_sentinel=False
        )
        return Cells.of_codes(distinct, codes)

    @functools.cached_property
    def sample(self) -> list[str]:
        """All its cells, or of a long column the first and the last."""
        count = self.size
        return self.texts(
            range(count)
            if count <= _SAMPLED
            else [*range(_SAMPLED // 2), *range(count - _SAMPLED // 2, count)]
        )

    @functools.cached_property
    def role(self) -> str | None:
        """What its name suggests."""
        return vocabulary.role_of(self.name)

    @functools.cached_property
    def codes(self) -> set[str]:
        """Its distinct values, or some of them if there are many."""
        distinct = set(self.sample)
        few = len(distinct) <= _SAMPLED // 40
        return {
            vocabulary.code(c) for c in (self.cells.texts if few else distinct) if not is_missing(c)
        }

    @functools.cached_property
    def kind(self) -> Kind:
        """That of most cells, so that a stray one is reported and does not hide the column."""
        if self.floats is not None and (np.modf(self.floats[:_SAMPLED])[0] > 0).any():
            return Kind.NUMBER
        distinct = collections.Counter(self.sample if any(self.sample) else self.cells.texts)
        counts: collections.Counter[Kind] = collections.Counter()
        for cell, count in distinct.items():
            counts[kind_of(cell)] += count
        del counts[Kind.EMPTY]
        if counts.keys() == {Kind.NUMBER} and are_numbered_dates(self.name, self.codes):
            return Kind.DATE
        if counts[Kind.DURATION]:
            counts[Kind.DURATION] += counts.pop(Kind.WITH_UNIT, 0)
        if counts[Kind.RANGE] and all(class_ends(c) for c in distinct if kind_of(c) == Kind.NUMBER):
            counts[Kind.RANGE] += counts.pop(Kind.NUMBER, 0)
        return max(Kind, key=counts.__getitem__)

    @property
    def is_numeric(self) -> bool:
        return self.kind == Kind.NUMBER

    @functools.cached_property
    def blank(self) -> Host:
        if (floats := self.floats) is not None:
            return np.isnan(floats)
        missing = np.array(list(map(is_missing, self.cells.texts)))
        return missing[self.cells.text_of_row] if missing.any() else np.zeros(self.size, bool)

    @property
    def has_gaps(self) -> bool:
        return bool(self.codes) and any(map(is_missing, self.sample))

    @functools.cached_property
    def is_row_number(self) -> bool:
        first = self.sample[: _SAMPLED // 2]
        return len(first) > 1 and all(
            c == str(n) for n, c in enumerate(first, int(first[0] == "1"))
        )

    @property
    def wholes(self) -> list[int] | None:
        """The sample, if it is all whole numbers."""
        codes = [vocabulary.code(cell) for cell in self.sample if not is_missing(cell)]
        return list(map(int, codes)) if codes and all(map(str.isdecimal, codes)) else None

    @property
    def is_unique(self) -> bool:
        return len(set(self.sample)) == len(self.sample)

    @property
    def speaks_of_outcomes(self) -> bool:
        return any(map(vocabulary.mentions_an_outcome, self.codes))

    @property
    def is_about_censoring(self) -> bool:
        """By its name or its words, whatever another column says of the failures."""
        is_named = self.role == "censored" and self.is_flag
        return is_named or any("cens" in code for code in self.codes)

    @property
    def is_flag(self) -> bool:
        """Whether its values alone make it look like censoring."""
        if self.codes & vocabulary.OUTCOMES.keys() - vocabulary.VAGUE:
            return True
        families = (
            vocabulary.OUTCOMES.keys(),
            vocabulary.ANSWERS.keys(),
            {*"012"},
            {*"01", "-1"},
            {*"pf"},
        )
        return bool(self.codes) and any(self.codes <= family for family in families)


@dataclasses.dataclass(eq=False)
class LineError(InputError):
    """A fault in some rows of a grid. If it is local, the other rows can be read without them."""

    message: str
    rows: Host
    problem: Callable[[int], str]  # of each of those, by its place among them
    is_local: bool

    def __str__(self) -> str:
        return self.message

    def __reduce__(self) -> tuple[Any, ...]:
        return InputError, (self.message,)


@dataclasses.dataclass(frozen=True)
class Grid:
    columns: list[Column]
    lines: Sequence[int]  # of each row
    convention: Convention = dataclasses.field(default_factory=Convention)
    titles: dict[int, str] = dataclasses.field(default_factory=dict)  # the text, by line
    comments: dict[int, str] = dataclasses.field(default_factory=dict)
    doubts: Sequence[str] = ()  # about what was guessed in making it
    is_pooled: bool = False
    noun: str = "line"

    def fault(
        self, rows: int | np.intp | Host, problem: str, is_local: bool | None = None
    ) -> LineError:
        """The message is of the first row. By default it is local unless it names an option."""
        rows = np.atleast_1d(rows)
        message = f"{self.noun.title()} {self.lines[int(rows[0])]}: {problem}"
        is_local = " --" not in problem if is_local is None else is_local
        return LineError(message, rows, lambda _: problem, is_local)

    def refuse(self, bad: Host, problem: str, is_local: bool | None = None) -> None:
        if bad.any():
            raise self.fault(np.flatnonzero(bad), problem, is_local)

    def places(self, lines: Sequence[int]) -> str:
        more = f" and {len(lines) - 10} more" if len(lines) > 10 else ""
        return f"{self.noun}{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:10]))}{more}"

    def parsed(
        self, columns: Sequence[Column], parse: Callable[[list[str]], Sequence[Host]]
    ) -> list[list[Host]]:
        """For each column, arrays by row. `parse` gives them by text, for all columns at once."""
        parts = [column.cells for column in columns]
        firsts = [0, *itertools.accumulate(len(part.texts) for part in parts)]
        texts = [text for part in parts for text in part.texts]
        indices = [
            part.text_of_row + np.int32(first) if first else part.text_of_row
            for part, first in zip(parts, firsts, strict=False)
        ]
        try:
            for index, text in enumerate(texts):
                if text[:1] == "=":
                    raise CellError(
                        index,
                        f"the formula {text[:40]!r} has no value. Recalculate and save the "
                        "workbook.",
                    )
            found = parse(texts)
        except CellError as error:
            rows = next(np.flatnonzero(own == error.index) for own in indices if error.index in own)
            raise self.fault(rows, str(error)) from None
        return [[array[index] for array in found] for index in indices]
