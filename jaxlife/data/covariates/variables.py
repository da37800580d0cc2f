"""One column of covariates: numbers, truth values, or text held as integer codes."""

import dataclasses
import functools
import itertools
import re
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from jaxlife._core.arrays import Host

TRUTHS = ("FALSE", "TRUE")
MIXED = "mixes numbers with text"
DATES = "holds dates or durations, not numbers in some unit"
TOO_LONG = "holds whole numbers too long to compute with"
_NUMBER = re.compile(r"[-+]?(?:(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[-+]?[0-9]+)?|inf)")


def number_label(value: float) -> str:
    return repr(float(value) + 0.0).removesuffix(".0")


def number_in(text: str) -> float | None:
    """The number that this text spells, with 1 and 0 for true and false."""
    text = text.strip().casefold()
    return float(text) if _NUMBER.fullmatch(text) else {"true": 1.0, "false": 0.0}.get(text)


@dataclasses.dataclass(frozen=True, eq=False)
class Variable:
    kind: Literal["number", "boolean", "text", "unusable"]
    # Floats with NaN for missing, for the first two kinds. Otherwise codes, with -1.
    values: Host
    levels: tuple[str, ...] = ()
    has_order: bool = False
    # Completes "The column ...". Text with a problem is a factor only on request, and
    # numbers with one are never a factor.
    problem: str = ""

    def __post_init__(self) -> None:
        self.values.flags.writeable = False

    def __reduce__(self) -> tuple[Any, ...]:
        return Variable, (self.kind, self.values, self.levels, self.has_order, self.problem)

    @staticmethod
    def coded(
        codes: Host,
        labels: Sequence[str | None],
        order: Sequence[str] | None = None,
        problem: str = "",
    ) -> "Variable":
        """Row i has labels[codes[i]]. Labels may repeat, and -1, None or "" is missing."""
        known = sorted(set(filter(None, labels)))
        levels = tuple(dict.fromkeys(filter(None, [*(order or ()), *known])))
        places: dict[str | None, int] = {level: i for i, level in enumerate(levels)}
        recoded = np.array([*(places.get(label, -1) for label in labels), -1], np.int32)
        return Variable("text", recoded[codes], levels, order is not None, problem)

    @staticmethod
    def unusable(size: int, problem: str) -> "Variable":
        return Variable("unusable", np.full(size, -1, np.int8), problem=problem)

    @property
    def is_numeric(self) -> bool:
        return self.kind in ("number", "boolean")

    @functools.cached_property
    def missing(self) -> Host:
        return np.isnan(self.values) if self.is_numeric else self.values < 0

    def take(self, index: Any) -> "Variable":
        return dataclasses.replace(self, values=self.values[index])

    def factored(self) -> tuple[Host, tuple[str, ...]]:
        """Codes and their labels, whatever the kind. Some labels may not occur."""
        if not self.is_numeric:
            return self.values, self.levels
        if self.kind == "boolean":
            return np.where(self.missing, -1, self.values).astype(np.int8), TRUTHS
        found = np.unique(self.values[~self.missing])
        codes = np.where(self.missing, -1, np.searchsorted(found, self.values))
        return codes, tuple(map(number_label, found.tolist()))

    def shown(self) -> Host:
        """As users see it, with None for what is missing from anything but numbers."""
        if self.kind == "number":
            return self.values
        if self.kind == "boolean" and not self.missing.any():
            array = self.values.astype(bool)
        else:
            codes, labels = self.factored()
            array = np.array([*((False, True) if self.is_numeric else labels), None], object)[codes]
        array.flags.writeable = False
        return array


def end_to_end(parts: Sequence[Variable]) -> Variable:
    if problems := [part.problem for part in parts if part.kind == "unusable"]:
        return Variable.unusable(sum(len(part.values) for part in parts), problems[0])
    # A column with nothing in it is of no kind.
    filled = [part for part in parts if not part.missing.all()] or parts
    problem = next((part.problem for part in parts if part.problem), "")
    if all(part.is_numeric for part in parts):
        values = np.concatenate([part.values for part in parts])
        is_boolean = all(part.kind == "boolean" for part in filled)
        return Variable("boolean" if is_boolean else "number", values, problem=problem)
    each = [part.factored() for part in parts]
    # Parts of one table share their levels, which are then listed once.
    distinct = list(dict.fromkeys(labels for _, labels in each))
    firsts = dict(zip(distinct, itertools.accumulate(map(len, distinct), initial=0), strict=False))
    codes = np.concatenate([np.where(c < 0, -1, c + np.int64(firsts[own])) for c, own in each])
    orders = dict.fromkeys(part.levels for part in parts if part.has_order)
    return Variable.coded(
        codes,
        list(itertools.chain(*distinct)),
        list(itertools.chain(*orders)) if orders else None,
        problem or MIXED * any(part.is_numeric for part in filled),
    )
