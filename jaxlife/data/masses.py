"""The masses on a row of cells that maximise a censored and truncated likelihood.

Each unit failed in one run of cells, and was seen because it failed in a longer one, its window.
"""

import enum
from typing import NamedTuple

import numpy as np

from jaxlife._core.arrays import Host, quiet

# At the maximum no cell's gradient ratio is above 1. It may exceed that by this much.
TOLERANCE = 1e-9
_ROUNDS = 1000
# Where there is no maximum the masses drift for ever, and more rounds would settle nothing.
_ROUNDS_ADRIFT = 30
# The gradient also vanishes on the way to a limit, where some window has less mass than this.
_VANISHING = 1e-7
_HALVINGS = 12
# Up to so many cells with mass, a dense Newton step repays its cost.
_MOST_FOR_NEWTON = 1000
# A step is taken if it gains this share of what its slope promises.
_SUFFICIENT = 0.2


class Runs(NamedTuple):
    """Row i has the cells first[i] to last[i] - 1."""

    first: Host
    last: Host
    weight: Host

    def merged(self, cells: int) -> "Runs":
        keys, group = np.unique(self.first * (cells + 1) + self.last, return_inverse=True)
        first, last = np.divmod(keys, cells + 1)
        return Runs(first, last, np.bincount(group, self.weight))

    def mirrored(self, cells: int) -> "Runs":
        return Runs(cells - self.last, cells - self.first, self.weight)

    def among(self, kept: Host, rows: Host | slice = slice(None)) -> "Runs":
        """These rows, on the cells that are kept."""
        number = np.append(0, np.cumsum(kept))
        return Runs(number[self.first[rows]], number[self.last[rows]], self.weight[rows])

    def sums(self, cumulative: Host) -> Host:
        return cumulative[self.last] - cumulative[self.first]

    def jumps(self, values: Host, cells: int) -> Host:
        size = cells + 1
        return np.bincount(self.first, values, size) - np.bincount(self.last, values, size)

    def covering(self, values: Host, cells: int) -> Host:
        """For each cell, the sum over the rows that have it."""
        return self.jumps(values, cells).cumsum()[:-1]

    def bends(self, probability: Host, cells: int) -> Host:
        """The diagonal of `curvature`."""
        each, size = self.weight / probability**2, cells + 1
        return np.bincount(self.first, each, size) + np.bincount(self.last, each, size)

    def curvature(self, probability: Host, cells: int) -> Host:
        """Minus the Hessian of the sum of log probabilities, in the cumulative masses."""
        size = cells + 1
        links = np.bincount(self.first * size + self.last, self.weight / probability**2, size**2)
        links = links.reshape(size, size) + links.reshape(size, size).T
        return np.diag(links.sum(0)) - links

    def reach(self, cells: int) -> Host:
        """Whether any row has each cell."""
        return self.covering(np.ones(len(self.first)), cells) > 0


class Flaw(enum.Enum):
    """Why truncation leaves the likelihood with no single maximum."""

    ENDS_EARLY = enum.auto()  # all the mass goes to the cells up to some one
    STARTS_LATE = enum.auto()  # or to those from some one on
    UNWATCHED = enum.auto()  # the mass of some cell changes nothing
    ABSORBING = enum.auto()  # no unit is seen to avoid some cell
    UNLINKED = enum.auto()  # the windows of the units in some run of cells all lie within it


class Masses(NamedTuple):
    mass: Host
    converged: bool
    flaw: Flaw | None = None
    where: tuple[int, int] = (0, 0)  # the first and the last cell of the flaw


def cumulative(mass: Host) -> Host:
    total = np.zeros(len(mass) + 1)
    mass.cumsum(out=total[1:])
    return total


def maximised(seen: Runs, windows: Runs, cells: int, tolerance: float = TOLERANCE) -> Masses:
    """Some row of `seen` must have each cell."""
    if (windows.last == cells).all():
        return _truncated_below(seen, windows, cells, tolerance)
    if not windows.first.any():
        found = _truncated_below(seen.mirrored(cells), windows.mirrored(cells), cells, tolerance)
        flaw = Flaw.STARTS_LATE if found.flaw == Flaw.ENDS_EARLY else found.flaw
        cell = cells - 1 - found.where[0]
        return Masses(found.mass[::-1], found.converged, flaw, (cell, cell))
    if rest := _without_absorbing(seen, windows, cells, tolerance):
        return rest
    if island := _island(seen, windows, cells):
        mass = _Ascent(seen, windows, cells).run(tolerance, _ROUNDS_ADRIFT)[0]
        return Masses(mass, False, Flaw.UNLINKED, island)
    return Masses(*_Ascent(seen, windows, cells).run(tolerance, _ROUNDS))


def _without_absorbing(seen: Runs, windows: Runs, cells: int, tolerance: float) -> Masses | None:
    """A cell that no unit is seen to avoid draws all the mass. This is how the rest is shared."""
    ones = np.ones(len(seen.first))
    absorbing = seen.covering(ones, cells) == windows.covering(ones, cells)
    rows = windows.sums(cumulative(1.0 * absorbing)) == 0
    if rows.all() or not rows.any():
        return None
    kept, mass = Runs(*(column[rows] for column in seen)).reach(cells), np.zeros(cells)
    rest = maximised(seen.among(kept, rows), windows.among(kept, rows), int(kept.sum()), tolerance)
    mass[kept], cell = rest.mass, int(absorbing.argmax())
    return Masses(mass, rest.converged and not rest.flaw, Flaw.ABSORBING, (cell, cell))


def _truncated_below(seen: Runs, windows: Runs, cells: int, tolerance: float) -> Masses:
    """In a cell that no unit is seen to outlive, the hazard is 1 if one may have failed there."""
    outlived = Runs(windows.first, seen.first, seen.weight).reach(cells)
    outlived[-1] = True
    if outlived.all():
        return Masses(*_from_hazards(seen, windows, cells, tolerance))
    failing = Runs(seen.first, np.where(seen.last < cells, seen.last, seen.first), seen.weight)
    fatal = np.flatnonzero(~outlived & failing.reach(cells))
    end = int(fatal[0]) if fatal.size else cells - 1
    kept = outlived & (np.arange(cells) < end)
    kept[end] = True
    rows, mass = windows.first <= end, np.zeros(cells)
    mass[kept], converged = _from_hazards(
        seen.among(kept, rows), windows.among(kept, rows), int(kept.sum()), tolerance
    )
    cell = end if fatal.size else int(outlived.argmin())
    return Masses(mass, converged, Flaw.ENDS_EARLY if fatal.size else Flaw.UNWATCHED, (cell, cell))


def _from_hazards(seen: Runs, windows: Runs, cells: int, tolerance: float) -> tuple[Host, bool]:
    """By the product-limit formula, if each unit failed in a known cell or is right censored."""
    failed = seen.last == seen.first + 1
    if not (failed | (seen.last == cells)).all():
        return _Ascent(seen, windows, cells).run(tolerance, _ROUNDS)
    deaths = np.bincount(seen.first, seen.weight * failed, cells)[:-1]
    survivors = Runs(windows.first, seen.first, seen.weight).covering(seen.weight, cells)[:-1]
    hazard = deaths / (deaths + survivors)
    return np.append(hazard, 1) * np.append(1, np.cumprod(1 - hazard)), True


def _least_over(runs: Runs, values: Host, cells: int) -> Host:
    """For each cell, the least value among its rows. Any run is two of a length 2^level."""
    levels, least = np.frexp(runs.last - runs.first)[1] - 1, np.full(cells, cells)
    for level in range(levels.max(), -1, -1):
        own, length = levels == level, 1 << level
        least[length:] = np.minimum(least[length:], least[:-length])
        np.minimum.at(least, runs.first[own], values[own])
        np.minimum.at(least, runs.last[own] - length, values[own])
    return least


def _island(seen: Runs, windows: Runs, cells: int) -> tuple[int, int] | None:
    """A run of cells, short of all, whose units could have been seen nowhere else."""
    lows = _least_over(seen, windows.first, cells).tolist()
    highs = (-_least_over(seen, -windows.last, cells)).tolist()
    blocks: list[tuple[int, int]] = []
    for cell, (low, high) in enumerate(zip(lows, highs, strict=True)):
        start, reach = cell, high
        while low < start:
            start, earlier = blocks.pop()
            reach = max(reach, earlier)
        if reach <= cell + 1 and cell + 1 - start < cells:
            return start, cell
        blocks.append((start, reach))
    return None


class _Point(NamedTuple):
    mass: Host
    seen: Host  # the probability of each row's own cells
    windows: Host


class _Ascent:
    """Self-consistency steps, which suit exact times, in turn with convex minorant steps.

    The latter empty and refill cells at once. After every two turns comes a Newton step among the
    cells with mass, or failing that an extrapolation, as in SQUAREM.
    """

    def __init__(self, seen: Runs, windows: Runs, cells: int) -> None:
        self.seen, self.windows, self.cells = seen.merged(cells), windows.merged(cells), cells
        is_single = self.seen.last == self.seen.first + 1
        # Where every cell has a failure of its own, none can be empty.
        self.may_empty = int(is_single.sum()) < cells
        self.single, self.single_cell = np.flatnonzero(is_single), self.seen.first[is_single]

    def run(self, tolerance: float, rounds: int) -> tuple[Host, bool]:
        point = self._at(np.ones(self.cells))
        with quiet():
            for _ in range(rounds):
                if self._ratio(point).max() <= 1 + tolerance:
                    return point.mass, bool(point.windows.min() > _VANISHING)
                once = self._turn(point)
                twice = self._turn(once)
                if not np.isfinite(twice.mass).all():
                    break
                point = self._newton_step(twice) or self._extrapolated(point, once, twice)
        return point.mass, False

    def _at(self, mass: Host) -> _Point:
        total = cumulative(mass := mass / mass.sum())
        seen = self.seen.sums(total)
        seen[self.single] = mass[self.single_cell]
        return _Point(mass, seen, self.windows.sums(total))

    def _ratio(self, point: _Point) -> Host:
        """What more mass in each cell would gain, over what it would lose through the windows."""
        gains = self.seen.covering(self.seen.weight / point.seen, self.cells)
        return gains / self.windows.covering(self.windows.weight / point.windows, self.cells)

    def _gain(self, point: _Point, change: Host) -> float:
        """From a change in the cumulative masses. A difference of two likelihoods would lose it."""
        return float(
            self.seen.weight @ np.log1p(self.seen.sums(change) / point.seen)
            - self.windows.weight @ np.log1p(self.windows.sums(change) / point.windows)
        )

    def _turn(self, point: _Point) -> _Point:
        if self.may_empty:
            point = self._minorant_step(point)
        return self._at(point.mass * self._ratio(point))

    def _minorant_step(self, point: _Point) -> _Point:
        from scipy.optimize import isotonic_regression

        seen, windows, cells = self.seen, self.windows, self.cells
        pull = seen.weight / point.seen
        slope = (windows.jumps(windows.weight / point.windows, cells) - seen.jumps(pull, cells))[
            1:-1
        ]
        bend = seen.bends(point.seen, cells)
        # Where only windows end the likelihood is convex, and their curvature sets the step.
        bend = np.where(bend > 0, bend, windows.bends(point.windows, cells))[1:-1]
        if not ((bend > 0) & (bend < np.inf)).all():
            return point
        total = cumulative(point.mass)
        aim = total.copy()
        aim[1:-1] = isotonic_regression(total[1:-1] + slope / bend, weights=bend).x.clip(
            0, total[-1]
        )
        change = aim - total
        promised, step = slope @ change[1:-1], 1.0
        for _ in range(_HALVINGS):
            if self._gain(point, step * change) >= _SUFFICIENT * step * promised:
                moved = self._at((1 - step) * point.mass + step * (aim[1:] - aim[:-1]))
                if moved.seen.min() > 0:
                    return moved
            step /= 2
        return point

    def _newton_step(self, point: _Point) -> _Point | None:
        from scipy.linalg import LinAlgError, cho_factor, cho_solve

        filled = point.mass > 0
        if not self.may_empty or not 1 < (cells := int(filled.sum())) <= _MOST_FOR_NEWTON:
            return None
        seen, windows = self.seen.among(filled), self.windows.among(filled)
        pulls = seen.weight / point.seen, windows.weight / point.windows
        slope = windows.jumps(pulls[1], cells) - seen.jumps(pulls[0], cells)
        curvature = seen.curvature(point.seen, cells) - windows.curvature(point.windows, cells)
        try:
            step = cho_solve(cho_factor(curvature[1:-1, 1:-1]), slope[1:-1])
        except (LinAlgError, ValueError):
            return None
        change, mass = np.diff(step, prepend=0, append=0), point.mass.copy()
        for halvings in range(_HALVINGS):
            mass[filled] = np.maximum(point.mass[filled] + change / 2**halvings, 0)
            if moved := self._if_better(point, mass):
                return moved
        return None

    def _if_better(self, point: _Point, mass: Host) -> _Point | None:
        if not self._gain(point, cumulative(mass / mass.sum() - point.mass)) > 0:
            return None
        return moved if (moved := self._at(mass)).seen.min() > 0 else None

    def _extrapolated(self, start: _Point, once: _Point, twice: _Point) -> _Point:
        filled = (start.mass > 0) & (once.mass > 0) & (twice.mass > 0)
        first, second, third = (np.log(point.mass[filled]) for point in (start, once, twice))
        step, bend, mass = second - first, third - 2 * second + first, twice.mass.copy()
        length = np.sqrt((mass[filled] @ step**2) / (mass[filled] @ bend**2))
        for _ in range(_HALVINGS):
            if not 1 < length < np.inf:
                break
            mass[filled] = np.exp(first + 2 * length * step + length**2 * bend)
            if moved := self._if_better(twice, mass):
                return moved
            length /= 2
        return twice
