"""Samples as the solver sees them: tiles for each kind of term, and a few facts about each."""

import dataclasses
import functools
from typing import Annotated

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife.data.rows import Complete, Rows, Source
from jaxlife.estimation.engine.tiles import TILE, Tiles
from jaxlife.estimation.objectives.likelihood import LIKELIHOOD
from jaxlife.estimation.objectives.objective import Objective, Term

# Log times with less variance than this differ by rounding error alone.
_TIED_VARIANCE = 1e-28


@dataclasses.dataclass(frozen=True)
class Samples:
    """Each array has one entry per sample. Log times are stored less `shift`."""

    tiles: tuple[Tiles, ...]
    shift: Annotated[Host, "samples"]
    unit: Annotated[Host, "samples"]  # of gain: weights and values here are divided by it
    constant: Annotated[Host, "samples"]  # the part of the objective that no parameter touches
    weight: Annotated[Host, "samples"]  # of the failures; of all units if there is none
    exact_weight: Annotated[Host, "samples"]  # of the lightest exact failure; 0 if there is none
    roughness: Annotated[Host, "samples"]  # rounding error in the objective, beyond the usual
    centre: Annotated[Host, "samples"]
    spread: Annotated[Host, "samples"]  # of the log times; 1 where they are all equal
    cells: Annotated[Host, "samples"]  # how many probabilities the data can reveal, or inf
    # By position in `tiles`, the `Part.origin` of each row, and -1 in the padding.
    origins: dict[int, Host] = dataclasses.field(default_factory=dict)
    all_must_fail: bool = False  # every unit was seen only because it failed by some time
    factor: Host | None = None  # as `Objective.factor` gives it
    cluster: Host | None = None  # of each row, for robust errors

    def __len__(self) -> int:
        return len(self.shift)

    @functools.cached_property
    def extremes(self) -> tuple[Host, Host]:
        """The lowest and highest log times, truncation apart."""
        return _extremes([t for t in self.tiles if t.observed], self.centre)

    @property
    def terms(self) -> tuple[Term, ...]:
        return tuple(tiles.term for tiles in self.tiles)

    def reported(self, value: Host, sample: Host | int = 0) -> Host:
        """The objective itself, from the engine's value."""
        return (value + self.constant[sample]) * self.unit[sample]

    def minimum(self, value: Host, sample: Host | int = 0) -> Host:
        """The function that the estimator minimises, from the engine's value."""
        return -self.reported(value, sample) * (1 if self.factor is None else self.factor[sample])

    def unscaled(self) -> "Samples":
        """With the weights as they were given, so that values are those of the objective."""
        if (self.unit == 1).all():
            return self
        tiles = tuple(
            dataclasses.replace(t, weights=t.weights * t.spread_out(self.unit)) for t in self.tiles
        )
        scaled = {
            name: getattr(self, name) * self.unit
            for name in ("constant", "weight", "exact_weight", "roughness")
        }
        return dataclasses.replace(self, tiles=tiles, unit=np.ones(len(self)), **scaled)

    @staticmethod
    def complete(source: Complete, term: Term, standardise: bool) -> "Samples":
        count, size = source.samples, source.size // source.samples
        per_sample, ones = -(-size // TILE), np.ones(count)
        weights, offsets = np.broadcast_to(1.0, (count * per_sample, TILE)), np.arange(count + 1)
        if size % TILE:
            weights = np.tile(1.0 * (np.arange(per_sample * TILE) < size), count).reshape(-1, TILE)
        points, centre, variance = _centred(source, standardise)
        tiles = Tiles(term, (points,), weights, offsets * per_sample)
        shift = centre if standardise else np.zeros(count)
        return Samples(
            (tiles,),
            shift,
            unit=ones,
            constant=-size * centre,
            weight=size * ones,
            exact_weight=ones,
            roughness=0 * ones,
            centre=centre - shift,
            spread=_spread(variance),
            cells=np.inf * ones,
        )

    @staticmethod
    def of(
        source: Source,
        objective: Objective,
        standardise: bool,
        shift: Host | None = None,
        unit: Host | None = None,
    ) -> "Samples":
        """With `standardise`, log times are centred, or moved by `shift` if that is given."""
        if isinstance(source, Complete) and objective.complete_term and shift is None:
            return Samples.complete(source, objective.complete_term, standardise)
        rows = objective.arranged(source)
        count, unit, laid_out = (
            rows.samples,
            objective.gain_unit(rows) if unit is None else unit,
            [],
        )
        constant, roughness, exact_weight = np.zeros(count), np.zeros(count), np.full(count, np.inf)
        origins = {}
        for part in objective.parts(rows):
            weight = part.weight if (unit == 1).all() else part.weight / unit.repeat(part.sizes)
            laid_out.append(tiles := Tiles.of(part, weight))
            if part.origin is not None:
                origins[len(laid_out) - 1] = placed = np.full(tiles.weights.shape, -1)
                placed[tiles.weights != 0] = part.origin[weight != 0]
                if rows.design:
                    units = rows.design.index[np.where(placed < 0, placed[:, :1], placed)]
                    laid_out[-1] = dataclasses.replace(
                        tiles, design=rows.design.matrix.T.take(units, 1)
                    )
            filled = part.sizes > 0
            firsts = (np.cumsum(part.sizes) - part.sizes)[filled]
            if part.term.roughness:
                roughness += np.abs(tiles.weighted_sums(part.term.roughness(*tiles.points)))
            if part.constant is not None:
                constant[filled] += np.add.reduceat(weight * part.constant, firsts)
            if part.term.is_density:
                lightest = np.minimum.reduceat(weight, firsts)
                exact_weight[filled] = np.minimum(exact_weight[filled], lightest)
        shift, centre, spread = _moved(laid_out, count, shift if standardise else np.zeros(count))
        has_exact = exact_weight < np.inf
        return Samples(
            tuple(laid_out),
            shift,
            unit,
            constant,
            weight=np.add.reduceat(rows.informative_weight, rows.edges[:-1]) / unit,
            exact_weight=np.where(has_exact, exact_weight, 0),
            roughness=roughness,
            centre=centre,
            spread=spread,
            cells=_cells(rows, has_exact)
            if objective == LIKELIHOOD
            else _distinct(rows, objective),
            origins=origins,
            factor=objective.factor(rows),
            cluster=rows.design.clusters() if rows.design else None,
            all_must_fail=rows.columns.may_be_truncated()
            and bool((rows.truncated_above[rows.weight > 0] < np.inf).all()),
        )


def _centred(source: Complete, standardise: bool) -> tuple[Host, Host, Host]:
    """The log times as tiles, and their mean and variance."""
    values, (count, size) = source.values, source.values.shape
    padded = np.empty((count, size + -size % TILE))
    points = padded[:, :size]
    log_times = values if source.are_logs else np.log(values, out=points)
    centre = np.einsum("ij->i", log_times) / size
    np.subtract(log_times, centre[:, None], out=points)
    variance = np.einsum("ij,ij->i", points, points) / size
    if not standardise:
        points += centre[:, None]
    padded[:, size:] = points[:, :1]
    return padded.reshape(-1, TILE), centre, variance


def _moved(laid_out: list[Tiles], count: int, shift: Host | None) -> tuple[Host, Host, Host]:
    """Subtracts `shift`, by default the mean, in place. Returns it, the new mean and the spread."""
    seen = [tiles for tiles in laid_out if tiles.observed]
    total = sum((t.weighted_sums() * len(t.points) for t in seen), np.full(count, 1e-300))
    centre = sum(tiles.weighted_sums(p) for tiles in seen for p in tiles.points) / total
    shift, squares = centre if shift is None else shift, np.zeros(count)
    for tiles in laid_out:
        for column in tiles.points:
            column -= tiles.spread_out(shift)
            if tiles.observed:
                gaps = column if shift is centre else column - tiles.spread_out(centre - shift)
                squares += tiles.weighted_sums(gaps, gaps)
    lowest, highest = _extremes(seen, centre - shift)
    # Where nearly all units are censored at one time, the range says more.
    return shift, centre - shift, np.maximum(_spread(squares / total), (highest - lowest) / 10)


def extremes_of(kinds: list[Tiles], count: int) -> tuple[Host, Host]:
    lows = [tiles.reduced(np.minimum, tiles.points[0], np.inf) for tiles in kinds]
    highs = [tiles.reduced(np.maximum, tiles.points[-1], -np.inf) for tiles in kinds]
    return np.min([np.full(count, np.inf), *lows], 0), np.max([np.full(count, -np.inf), *highs], 0)


def _extremes(kinds: list[Tiles], centre: Host) -> tuple[Host, Host]:
    lowest, highest = extremes_of(kinds, len(centre))
    return np.minimum(lowest, centre), np.maximum(highest, centre)


def _spread(variance: Host) -> Host:
    return np.where(variance > _TIED_VARIANCE, np.sqrt(variance), 1.0)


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
