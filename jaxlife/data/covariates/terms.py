"""A formula, with what it has learned from a table: the recipe for a design matrix."""

import collections
import dataclasses
import functools
import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife._core.errors import InputError, within_limit
from jaxlife.data.covariates.codings import Coding, coded, learned_coding
from jaxlife.data.covariates.expansion import Formula, parsed
from jaxlife.data.covariates.faults import RowError
from jaxlife.data.covariates.predictors import Predictor
from jaxlife.data.covariates.table import Covariates

MAX_COEFFICIENTS = 1000


class _Piece(NamedTuple):
    """One multiplicand of a column of the matrix."""

    predictor: int
    which: int  # level, or power less one
    name: str


def columns_in(text: str) -> tuple[str, ...]:
    """The columns that a formula reads, in the order in which it names them."""
    return parsed(text).columns


@dataclasses.dataclass(frozen=True)
class Terms:
    text: str
    # One for each predictor of the formula.
    codings: tuple[Coding, ...] = ()

    @classmethod
    def learned(cls, text: str, table: Any, counted: Host | None = None) -> "Terms":
        """Levels and constants come from the counted rows that lack none of the columns."""
        formula, table = parsed(text), Covariates.of(table)
        active = _counted(table, counted) & ~_missing(formula, table)
        if formula.terms and not active.any():
            empty = [name for name in formula.columns if table.variable(name).missing.all()]
            raise InputError(
                f"The covariate {empty[0]!r} is missing in every row."
                if empty
                else f"No row has a value for each of {', '.join(formula.columns)}."
            )
        with quiet():
            codings = tuple(learned_coding(p, table, active) for p in formula.predictors)
        _layout(text.strip(), codings)  # refuses too many coefficients, or two of one name
        return cls(text.strip(), codings)

    @property
    def names(self) -> tuple[str, ...]:
        """Those of the coefficients. There is no intercept."""
        return tuple(_layout(self.text, self.codings))

    @property
    def columns(self) -> tuple[str, ...]:
        return columns_in(self.text)

    @property
    def factor_columns(self) -> tuple[str, ...]:
        """The columns whose own values are the levels of a factor."""
        each = zip(parsed(self.text).predictors, self.codings, strict=True)
        return tuple(dict.fromkeys(p.name for p, c in each if c.levels and p.node.kind == "column"))

    def matrix(self, table: Any, counted: Host | None = None) -> Host:
        """Rows by `names`, in Fortran order.

        A row is all NaN if it lacks a value, or if it has a fault but is not counted.
        """
        formula, table = parsed(self.text), Covariates.of(table)
        void = _missing(formula, table)
        active, layout = _counted(table, counted) & ~void, _layout(self.text, self.codings)
        matrix = np.empty((table.size, len(layout)), order="F")
        with quiet():
            each = zip(formula.predictors, self.codings, strict=True)
            values = [coded(predictor, coding, table, active) for predictor, coding in each]
            for own, coding in zip(values, self.codings, strict=True):
                if coding.levels:
                    void |= own[0] < 0
            for column, (name, pieces) in zip(matrix.T, layout.items(), strict=True):
                first, *others = (
                    values[i][0] == which if self.codings[i].levels else values[i][which]
                    for i, which, _ in pieces
                )
                column[:] = first
                for other in others:
                    column *= other
                if not (finite := np.isfinite(column)).all():
                    if (bad := active & ~finite).any():
                        raise RowError(int(bad.argmax()), f"{name} is too large to compute with.")
                    void |= ~finite
        if void.any():
            matrix[void] = np.nan
        return matrix

    def stored(self) -> dict[str, Any]:
        codings = [{"levels": list(c.levels), "constants": list(c.constants)} for c in self.codings]
        return {"text": self.text, "codings": codings}

    @classmethod
    def restored(cls, stored: Any) -> "Terms":
        """The inverse of `stored`. The text is parsed again, and the rest must agree with it."""
        damaged = InputError("The stored levels and constants do not fit their formula.")
        try:
            text, fields = (
                stored["text"],
                [(c["levels"], c["constants"]) for c in stored["codings"]],
            )
        except (KeyError, TypeError, IndexError):
            raise damaged from None
        predictors = parsed(text).predictors
        if len(fields) != len(predictors) or not all(
            _agrees(predictor, *own) for predictor, own in zip(predictors, fields, strict=True)
        ):
            raise damaged
        codings = tuple(Coding(tuple(levels), tuple(constants)) for levels, constants in fields)
        _layout(text, codings)
        return cls(text, codings)


def _agrees(predictor: Predictor, levels: Any, constants: Any) -> bool:
    if not isinstance(levels, list | tuple) or not isinstance(constants, list | tuple):
        return False
    must = predictor.is_factor or (predictor.is_logical and not predictor.degree)
    may = must or (predictor.node.kind == "column" and not predictor.degree)
    return (
        all(isinstance(level, str) for level in levels)
        and (may and len(set(levels)) == len(levels) > 1 if levels else not must)
        and len(constants) == predictor.constants
        and all(isinstance(number, float) and math.isfinite(number) for number in constants)
    )


def _counted(table: Covariates, counted: Host | None) -> Host:
    return np.ones(table.size, bool) if counted is None else np.asarray(counted, bool)


def _missing(formula: Formula, table: Covariates) -> Host:
    missing = np.zeros(table.size, bool)
    for name in formula.columns:
        missing |= table.usable(name).missing
    return missing


@functools.lru_cache(maxsize=128)
def _layout(text: str, codings: tuple[Coding, ...]) -> dict[str, tuple[_Piece, ...]]:
    """The pieces of each column of the matrix, by its name."""
    formula, columns = parsed(text), list[tuple[_Piece, ...]]()
    for place, term in enumerate(formula.terms):
        choices = []
        for i in term:
            # R's rule: a factor loses its reference if an earlier term covers the rest of this one.
            rest = set(term) - {i}
            has_margin = not rest or any(map(rest.issubset, formula.terms[:place]))
            own = _pieces(i, formula.predictors[i], codings[i])
            choices.append(own[1:] if has_margin and codings[i].levels else own)
        count = len(columns) + math.prod(map(len, choices))
        within_limit("The number of the formula's coefficients", count, MAX_COEFFICIENTS)
        # The first predictor varies fastest.
        columns += [pieces[::-1] for pieces in itertools.product(*choices[::-1])]
    names = [":".join(piece.name for piece in pieces) for pieces in columns]
    for name, count in collections.Counter(names).items():
        if count > 1:
            raise InputError(
                f"The formula gives two coefficients the name {name}. Write a factor in the same "
                "way wherever it appears."
            )
    return dict(zip(names, columns, strict=True))


def _pieces(index: int, predictor: Predictor, coding: Coding) -> list[_Piece]:
    labels = coding.levels or range(1, predictor.degree + 1)
    names = [f"{predictor.name}[{label}]" for label in labels] or [predictor.name]
    return [_Piece(index, which, name) for which, name in enumerate(names)]
