"""Samples as the solver sees them: tiles for each kind of term, and a few facts about each."""

import dataclasses
import functools

import numpy as np

from jaxlife._runtime import Array
from jaxlife.estimation import terms
from jaxlife.estimation.data import kinds_of
from jaxlife.estimation.rows import Rows
from jaxlife.estimation.tiles import TILE, Tiles


@dataclasses.dataclass(frozen=True)
class Samples:
    """Each array has one entry per sample. Log times are stored less `shift`."""

    tiles: tuple[Tiles, ...]
    shift: Array
    constant: Array  # the part of the log-likelihood that no parameter touches
    weight: Array
    exact_weight: Array  # of the lightest exact failure, or 0 if there is none
    roughness: Array  # rounding error in the log-likelihood, beyond the usual
    centre: Array
    spread: Array  # of the log times; 1 where they are all equal
    cells: Array  # how many probabilities the data can reveal; inf with exact failures

    def __len__(self) -> int:
        return len(self.shift)

    @functools.cached_property
    def extremes(self) -> tuple[Array, Array]:
        """The lowest and highest log times, entries apart."""
        return _extremes([tiles for tiles in self.tiles if tiles.weights[0, 0] > 0], self.centre)

    def slid(self, sample: Array, slide: Array) -> "Samples":
        """Copies of these samples with their log times moved, good for evaluating only."""
        copies = []
        for tiles in self.tiles:
            tile, counts = tiles.belonging_to(sample)
            points = tuple(p[tile] + np.repeat(slide, counts)[:, None] for p in tiles.points)
            copies.append(
                Tiles(tiles.term, points, tiles.weights[tile], np.append(0, np.cumsum(counts)))
            )
        per_sample = {"weight": self.weight[sample], "roughness": self.roughness[sample]}
        return dataclasses.replace(self, tiles=tuple(copies), **per_sample)

    @staticmethod
    def complete(values: Array, are_logs: bool, standardise: bool) -> "Samples":
        """From a (samples, n) array."""
        count, size = values.shape
        per_sample, ones = -(-size // TILE), np.ones(count)
        padded = np.empty((count, per_sample * TILE))
        points = padded[:, :size]
        log_times = values if are_logs else np.log(values, out=points)
        centre = np.einsum("ij->i", log_times) / size
        np.subtract(log_times, centre[:, None], out=points)
        spread = _spread(np.einsum("ij,ij->i", points, points) / size)
        shift = centre if standardise else np.zeros(count)
        if not standardise:
            points += centre[:, None]
        weights = np.broadcast_to(1.0, (count * per_sample, TILE))
        if size % TILE:
            padded[:, size:] = points[:, :1]
            weights = np.tile(1.0 * (np.arange(per_sample * TILE) < size), count).reshape(-1, TILE)
        tiles = Tiles(
            terms.density, (padded.reshape(-1, TILE),), weights, np.arange(count + 1) * per_sample
        )
        return Samples(
            (tiles,),
            shift,
            constant=-size * centre,
            weight=size * ones,
            exact_weight=ones,
            roughness=0 * ones,
            centre=centre - shift,
            spread=spread,
            cells=np.inf * ones,
        )

    @staticmethod
    def of(rows: Rows, standardise: bool, shift: Array = None) -> "Samples":
        """With `standardise`, log times are centred, or moved by `shift` if that is given."""
        count, edges = rows.samples, np.searchsorted(rows.sample, np.arange(rows.samples + 1))
        constant, roughness, exact_weight = np.zeros(count), np.zeros(count), np.full(count, np.inf)
        laid_out: dict[str, Tiles] = {}
        counted = rows.weight > 0
        for kind, mask in kinds_of(rows.lower, rows.upper, rows.entry).items():
            if not (index := np.flatnonzero(mask & counted)).size:
                continue
            lower, upper, entry, weight = (_taken(column, index) for column in rows[1:5])
            firsts = np.searchsorted(index, edges)
            if kind == "right":
                lower, weight, firsts = _runs_as_one(lower, weight, firsts)
            points, offset = terms.arguments(kind, lower, upper, entry)
            sizes = np.diff(firsts)
            tiles = laid_out[kind] = Tiles.of(
                terms.TERMS[kind], sizes, -weight if kind == "entry" else weight, points
            )
            if kind == "interval":
                roughness += tiles.weighted_sums(4e-16 / (tiles.points[1] - tiles.points[0]))
            if kind in ("exact", "narrow"):
                starts = (np.cumsum(sizes) - sizes)[sizes > 0]
                constant[sizes > 0] += np.add.reduceat(weight * offset, starts)
                exact_weight[sizes > 0] = np.minimum(
                    exact_weight[sizes > 0], np.minimum.reduceat(weight, starts)
                )

        seen = [tiles for kind, tiles in laid_out.items() if kind != "entry"]
        tiny, has_exact = np.full(count, 1e-300), exact_weight < np.inf
        total = sum((tiles.weighted_sums() * len(tiles.points) for tiles in seen), tiny)
        centre = sum(tiles.weighted_sums(p) for tiles in seen for p in tiles.points) / total
        if shift is None or not standardise:
            shift = centre if standardise else np.zeros(count)
        squares = np.zeros(count)
        for kind, tiles in laid_out.items():
            for column in tiles.points:
                column -= tiles.spread_out(shift)
                if kind != "entry":
                    gaps = column if shift is centre else column - tiles.spread_out(centre - shift)
                    squares += tiles.weighted_sums(gaps, gaps)
        lowest, highest = _extremes(seen, centre - shift)
        return Samples(
            tuple(laid_out.values()),
            shift,
            constant,
            weight=np.add.reduceat(rows.weight, edges[:-1]),
            exact_weight=np.where(has_exact, exact_weight, 0),
            roughness=roughness,
            centre=centre - shift,
            # Where nearly all units are censored at one time, the range says more.
            spread=np.maximum(_spread(squares / total), (highest - lowest) / 10),
            cells=_cells(rows, has_exact),
        )


def _taken(column: Array, index: Array) -> Array:
    return column.take(index) if column.strides[0] else column[: len(index)]


def _runs_as_one(time: Array, weight: Array, firsts: Array) -> tuple[Array, Array, Array]:
    """A test that stops leaves many units censored at one time."""
    is_new = np.concatenate([[True], time[1:] != time[:-1], [True]])
    is_new[firsts] = True
    starts = np.flatnonzero(is_new[:-1])
    return time[starts], np.add.reduceat(weight, starts), np.searchsorted(starts, firsts)


def _extremes(kinds: list[Tiles], centre: Array) -> tuple[Array, Array]:
    lows = (tiles.reduced(np.minimum, tiles.points[0], np.inf) for tiles in kinds)
    highs = (tiles.reduced(np.maximum, tiles.points[-1], -np.inf) for tiles in kinds)
    return functools.reduce(np.minimum, lows, centre), functools.reduce(np.maximum, highs, centre)


def _spread(variance: Array) -> Array:
    return np.where(variance > 1e-28, np.sqrt(variance), 1.0)


def _cells(rows: Rows, has_exact: Array) -> Array:
    cells = np.full(rows.samples, np.inf)
    for index in np.flatnonzero(~has_exact):
        part = rows.span(index, index + 1)
        counted = part.weight > 0
        ends = np.concatenate([column[counted] for column in part[1:4]])
        conditional = bool((part.entry[counted] > 0).all())
        cells[index] = len(np.unique(ends[(ends > 0) & (ends < np.inf)])) - conditional
    return cells
