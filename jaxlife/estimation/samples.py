"""Samples laid out for the kernels: by kind of term, in tiles of a fixed length.

A sample of any size is a run of tiles, so no executable depends on the size of the data.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxlife._runtime import Array
from jaxlife.estimation import terms
from jaxlife.estimation.data import kinds_of
from jaxlife.estimation.rows import Rows

# Round sample sizes fill it exactly, and a block of such tiles stays in the first-level cache.
TILE = 25


class Tiles(NamedTuple):
    term: terms.Term
    points: tuple[Array, ...]  # log times, each (tiles, TILE)
    weights: Array  # (tiles, TILE), zero in the padding
    offsets: Array  # sample s has tiles offsets[s] to offsets[s + 1]

    def of(self, sample: Array) -> tuple[Array, Array]:
        """The tiles of these samples, end to end, and how many each has."""
        first = self.offsets[sample]
        counts = self.offsets[sample + 1] - first
        return np.arange(counts.sum()) + np.repeat(
            first - np.cumsum(counts) + counts, counts
        ), counts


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
    lowest: Array
    highest: Array
    cells: Array  # how many probabilities the data can reveal; inf with exact failures

    def __len__(self) -> int:
        return len(self.shift)

    def slid(self, sample: Array, slide: Array) -> "Samples":
        """Copies of these samples, to evaluate with their log times moved."""
        copies = []
        for tiles in self.tiles:
            tile, counts = tiles.of(sample)
            points = tuple(p[tile] + np.repeat(slide, counts)[:, None] for p in tiles.points)
            copies.append(
                Tiles(tiles.term, points, tiles.weights[tile], np.append(0, np.cumsum(counts)))
            )
        per_sample = {"weight": self.weight[sample], "roughness": self.roughness[sample]}
        return dataclasses.replace(self, tiles=tuple(copies), **per_sample)

    @staticmethod
    def complete(log_times: Array, standardise: bool) -> "Samples":
        """From a (samples, n) array."""
        count, size = log_times.shape
        centre = log_times.mean(1)
        shift = centre if standardise else np.zeros(count)
        per_sample = -(-size // TILE)
        padded = np.empty((count, per_sample * TILE))
        points = np.subtract(log_times, shift[:, None], out=padded[:, :size])
        padded[:, size:] = points[:, :1]
        weights = np.broadcast_to(np.arange(per_sample * TILE) < size, padded.shape).astype(float)
        offsets = np.arange(count + 1) * per_sample
        tiles = Tiles(
            terms.density, (padded.reshape(-1, TILE),), weights.reshape(-1, TILE), offsets
        )
        deviations = points if standardise else points - centre[:, None]
        variance = np.einsum("ij,ij->i", deviations, deviations) / size
        ones = np.ones(count)
        return Samples(
            (tiles,),
            shift,
            constant=-size * centre,
            weight=size * ones,
            exact_weight=ones,
            roughness=0 * ones,
            centre=centre - shift,
            spread=_spread(variance),
            lowest=points.min(1),
            highest=points.max(1),
            cells=np.inf * ones,
        )

    @staticmethod
    def of(rows: Rows, standardise: bool, shift: Array = None) -> "Samples":
        """With `standardise`, log times are centred, or moved by `shift` if that is given."""
        count = rows.samples
        masks = kinds_of(rows.lower, rows.upper, rows.entry)
        groups: dict[str, tuple[Array, Array, tuple[Array, ...]]] = {}
        constant, roughness, exact_weight = np.zeros(count), np.zeros(count), np.full(count, np.inf)
        for kind, mask in masks.items():
            if (mask := mask & (rows.weight > 0)).any():
                part = rows.take(np.flatnonzero(mask))
                points, offset = terms.arguments(kind, part.lower, part.upper, part.entry)
                groups[kind] = part.sample, part.weight, points
                constant += np.bincount(part.sample, part.weight * offset, count)
                if kind == "interval":
                    loss = part.weight * 4e-16 / (points[1] - points[0])
                    roughness += np.bincount(part.sample, loss, count)
                if kind in ("exact", "narrow"):
                    np.minimum.at(exact_weight, part.sample, part.weight)

        seen = [(s, w, t) for k, (s, w, ts) in groups.items() if k != "entry" for t in ts]
        sample, weight, log_time = (
            map(np.concatenate, zip(*seen, strict=True)) if seen else np.zeros((3, 0), int)
        )
        total = np.maximum(np.bincount(sample, weight, count), 1e-300)
        centre = np.bincount(sample, weight * log_time, count) / total
        variance = np.bincount(sample, weight * (log_time - centre[sample]) ** 2, count) / total
        lowest, highest = centre.copy(), centre.copy()
        np.minimum.at(lowest, sample, log_time)
        np.maximum.at(highest, sample, log_time)
        if shift is None or not standardise:
            shift = centre if standardise else np.zeros(count)
        tiles = tuple(
            tiled(
                terms.TERMS[kind],
                s,
                -w if kind == "entry" else w,
                [t - shift[s] for t in ts],
                count,
            )
            for kind, (s, w, ts) in groups.items()
        )
        has_exact = exact_weight < np.inf
        return Samples(
            tiles,
            shift,
            constant,
            weight=np.bincount(rows.sample, rows.weight, count),
            exact_weight=np.where(has_exact, exact_weight, 0),
            roughness=roughness,
            centre=centre - shift,
            # Where nearly all units are censored at one time, the range says more.
            spread=np.maximum(_spread(variance), (highest - lowest) / 10),
            lowest=lowest - shift,
            highest=highest - shift,
            cells=_cells(rows, has_exact),
        )


def _spread(variance: Array) -> Array:
    return np.where(variance > 1e-28, np.sqrt(variance), 1.0)


def _cells(rows: Rows, has_exact: Array) -> Array:
    cells = np.full(rows.samples, np.inf)
    for index in np.flatnonzero(~has_exact):
        part = rows.span(index, index + 1)
        ends = np.concatenate([column[part.weight > 0] for column in part[1:4]])
        conditional = bool((part.entry > 0).all())
        cells[index] = len(np.unique(ends[(ends > 0) & (ends < np.inf)])) - conditional
    return cells


def tiled(
    term: terms.Term, sample: Array, weight: Array, points: Sequence[Array], count: int
) -> Tiles:
    sizes = np.bincount(sample, minlength=count)
    firsts, per_sample = np.cumsum(sizes) - sizes, -(-sizes // TILE)
    offsets = np.append(0, np.cumsum(per_sample))
    place = np.arange(len(sample)) + (offsets[:-1] * TILE - firsts)[sample]
    # Padding repeats a real point, so it is finite wherever the sample is.
    source = np.repeat(firsts, per_sample * TILE)
    source[place] = np.arange(len(sample))
    weights = np.zeros(len(source))
    weights[place] = weight

    columns = tuple(column[source].reshape(-1, TILE) for column in points)
    return Tiles(term, columns, weights.reshape(-1, TILE), offsets)
