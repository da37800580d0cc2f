"""Samples as the solver sees them: the rows of each term, and a few facts about each sample."""

import dataclasses
import functools
from typing import Annotated

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife.data.rows import Rows, Source
from jaxlife.estimation.objectives.likelihood import LIKELIHOOD
from jaxlife.estimation.objectives.objective import Objective, Part

# Log times with less variance than this differ by rounding error alone.
_TIED_VARIANCE = 1e-28


@dataclasses.dataclass(frozen=True)
class Samples:
    """Each array has one entry per sample. Log times are stored less `shift`."""

    parts: tuple[Part, ...]
    shift: Annotated[Host, "samples"]
    unit: Annotated[Host, "samples"]  # of gain: weights and values here are divided by it
    constant: Annotated[Host, "samples"]  # the part of the objective that no parameter touches
    weight: Annotated[Host, "samples"]  # of the failures; of all units if there is none
    exact_weight: Annotated[Host, "samples"]  # of the lightest exact failure; 0 if there is none
    roughness: Annotated[Host, "samples"]  # rounding error in the objective, beyond the usual
    centre: Annotated[Host, "samples"]
    spread: Annotated[Host, "samples"]  # of the log times; 1 where they are all equal
    cells: Annotated[Host, "samples"]  # how many probabilities the data can reveal, or inf
    factor: Annotated[Host, "samples"]  # as `Objective.factor` gives it
    all_must_fail: bool  # every unit was seen only because it failed by some time

    def __len__(self) -> int:
        return len(self.shift)

    @functools.cached_property
    def extremes(self) -> tuple[Host, Host]:
        """The lowest and highest log times, truncation apart."""
        return _extremes([part for part in self.parts if part.observed], self.centre)

    def reported(self, value: Host, sample: Host | int = 0) -> Host:
        """The objective itself, from the engine's value."""
        return (value + self.constant[sample]) * self.unit[sample]

    def minimum(self, value: Host, sample: Host | int = 0) -> Host:
        """The function that the estimator minimises, from the engine's value."""
        return -self.reported(value, sample) * self.factor[sample]

    @staticmethod
    def of(
        source: Source,
        objective: Objective,
        standardise: bool,
        shift: Host | None = None,
        unit: Host | None = None,
    ) -> "Samples":
        """With `standardise`, log times are centred, or moved by `shift` if that is given."""
        rows = objective.arranged(source)
        zeros, parts = np.zeros(rows.samples), list(objective.parts(rows))
        if ((unit := objective.gain_unit(rows) if unit is None else unit) != 1).any():
            parts = [dataclasses.replace(p, weight=p.weight / p.by_row(unit)) for p in parts]
        constants = (part.sums(part.constant) for part in parts if part.constant is not None)
        errors = (abs(p.sums(p.term.roughness(*p.times))) for p in parts if p.term.roughness)
        lightest = [p.reduced(np.minimum, p.weight, np.inf) for p in parts if p.term.is_density]
        exact_weight = functools.reduce(np.minimum, lightest, zeros + np.inf)
        has_exact = exact_weight < np.inf
        centre, spread = _location([part for part in parts if part.observed], rows.samples)
        shift = zeros if not standardise else centre if shift is None else shift
        return Samples(
            tuple(
                dataclasses.replace(p, times=tuple(time - p.by_row(shift) for time in p.times))
                for p in parts
            ),
            shift,
            unit,
            constant=sum(constants, zeros),
            weight=np.add.reduceat(rows.informative_weight, rows.edges[:-1]) / unit,
            exact_weight=np.where(has_exact, exact_weight, 0),
            roughness=sum(errors, zeros),
            centre=centre - shift,
            spread=spread,
            cells=_cells(rows, has_exact)
            if objective == LIKELIHOOD
            else _distinct(rows, objective),
            factor=objective.factor(rows),
            all_must_fail=rows.columns.may_be_truncated()
            and bool((rows.truncated_above[rows.weight > 0] < np.inf).all()),
        )


def _location(parts: list[Part], count: int) -> tuple[Host, Host]:
    """The mean of the log times, and their spread."""
    pairs = [(part, time) for part in parts for time in part.times]
    total = sum((part.sums() for part, _ in pairs), np.full(count, 1e-300))
    centre = sum(part.sums(time) for part, time in pairs) / total
    variance = sum(part.sums((time - part.by_row(centre)) ** 2) for part, time in pairs) / total
    lowest, highest = _extremes(parts, centre)
    spread = np.where(variance > _TIED_VARIANCE, np.sqrt(variance), 1.0)
    # Where nearly all units are censored at one time, the range says more.
    return centre, np.maximum(spread, (highest - lowest) / 10)


def extremes_of(parts: list[Part], count: int) -> tuple[Host, Host]:
    lows = [part.reduced(np.minimum, part.times[0], np.inf) for part in parts]
    highs = [part.reduced(np.maximum, part.times[-1], -np.inf) for part in parts]
    return np.min([np.full(count, np.inf), *lows], 0), np.max([np.full(count, -np.inf), *highs], 0)


def _extremes(parts: list[Part], centre: Host) -> tuple[Host, Host]:
    lowest, highest = extremes_of(parts, len(centre))
    return np.minimum(lowest, centre), np.maximum(highest, centre)


def _distinct(rows: Rows, objective: Objective) -> Host:
    """The points at which an objective of ranks sees the cdf: as a rule, the distinct times."""
    is_new = np.append(True, rows.lower[1:] != rows.lower[:-1]) | objective.separates_ties
    is_new[rows.edges[:-1]] = True
    return np.add.reduceat(is_new, rows.edges[:-1], dtype=float)


def _cells(rows: Rows, has_exact: Host) -> Host:
    cells = np.full(rows.samples, np.inf)
    for index in np.flatnonzero(~has_exact):
        part = rows.span(index, index + 1)
        counted = part.weight > 0
        entry, limit = part.entry[counted], part.truncated_above[counted]
        ends = np.concatenate([part.lower[counted], part.upper[counted], entry, limit])
        # The data say nothing of the mass before every window, or after every one.
        conditional = int((entry > 0).all()) + int((limit < np.inf).all())
        cells[index] = len(np.unique(ends[(ends > 0) & (ends < np.inf)])) - conditional
    return cells
