"""The sampler's *points*, which range over all of space wherever an edge is known beforehand.

A prior may end inside its parameter's domain, and a threshold ends at the first failure, often in a
pole. Moving such edges to infinity leaves a smooth density with a mode.
"""

import dataclasses
from typing import Annotated

import numpy as np

from jaxlife._core.arrays import Array, Host, namespace
from jaxlife.data.rows import Source
from jaxlife.distributions.domains import Domain
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.coordinates import rescaled
from jaxlife.estimation.covariates.model import formulas_of
from jaxlife.inference.bayes.priors import Priors

# A start beyond an edge is put this far inside it.
_MARGIN = 0.02


@dataclasses.dataclass(frozen=True)
class Chart:
    """The edges of the free parameters' coordinates, in the solver's unit of time."""

    low: Annotated[Host, "samples parameters"]
    high: Annotated[Host, "samples parameters"]
    has_edges: tuple[bool, ...]
    thresholds: tuple[tuple[int, int], ...]  # each parameter that the data bound, and on which side

    @staticmethod
    def of(spec: Spec, priors: Priors, source: Source, shift: Host) -> "Chart":
        ends = np.zeros((2, len(spec.slots), source.samples))
        ends[0], ends[1], thresholds = -np.inf, np.inf, []
        for position, index in enumerate(spec.order):
            if not _stands_alone(spec, index):
                continue
            slot = spec.slots[index]
            low, high = (np.full(source.samples, end) for end in priors[slot.name].ends)
            if (side := _side_of_support(spec, index)) is not None:
                rows = source.rows()
                times = np.where(rows.weight > 0, (rows.upper, -rows.lower)[side], np.inf)
                nearest = np.minimum.reduceat(times, rows.edges[:-1])
                low, high = (
                    (np.maximum(low, -nearest), high) if side else (low, np.minimum(high, nearest))
                )
                thresholds.append((position, 1 - side))
            ends[:, index] = _coordinate(slot.domain, low), _coordinate(slot.domain, high)
        moved = [rescaled(spec, np.where(np.isinf(end), 0, end), -shift) for end in ends]
        low, high = np.where(np.isinf(ends), ends, moved)[:, list(spec.order)].swapaxes(1, 2)
        has_edges = (np.isfinite(low) | np.isfinite(high)).any(0)
        return Chart(low, high, tuple(has_edges.tolist()), tuple(thresholds))

    def points(self, coordinates: Annotated[Host, "sets parameters"], sample: Host) -> Host:
        low, high = self.low[sample], self.high[sample]
        margin = _MARGIN * np.minimum(high - low, 1)
        inside = np.where(coordinates <= low, low + margin, coordinates)
        inside = np.where(inside >= high, high - margin, inside)
        above, below = inside - low, high - inside
        return np.select(
            [np.isfinite(low) & np.isfinite(high), np.isfinite(low), np.isfinite(high)],
            [
                np.log(above / below),
                above + np.log(-np.expm1(-above)),
                -below - np.log(-np.expm1(-below)),
            ],
            coordinates,
        )


def within_edges(point: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """A parameter's coordinate at a point, and the log of its slope, up to a constant."""
    xp = namespace(point)
    up, down = xp.logaddexp(0, point), xp.logaddexp(0, -point)
    has_low, has_high = xp.isfinite(low), xp.isfinite(high)
    cases, is_open = [has_low & has_high, has_low, has_high], low < high
    low, high = xp.where(has_low, low, 0), xp.where(has_high, high, 0)
    width = high - low
    between = xp.where(point < 0, low + width * xp.exp(-down), high - width * xp.exp(-up))
    log_slope = xp.where(is_open, xp.select(cases, [-up - down, -down, -up], 0.0), -np.inf)
    return xp.select(cases, [between, low + up, high - down], point), log_slope


def _coordinate(domain: Domain, value: Host) -> Host:
    low, high = domain.ends
    return np.select([value <= low, value >= high], [-np.inf, np.inf], domain.coordinate(value))


def _stands_alone(spec: Spec, index: int) -> bool:
    """Whether the value that users see follows from this slot's coordinate and no other."""
    slot = spec.slots[index]
    if (slot.is_coefficient and slot.unit) or index in spec.intercepts:
        return False
    return slot.partner is None or not spec.has_scale


def _side_of_support(spec: Spec, index: int) -> int | None:
    """0 or 1 if the slot is the lower or upper end of every row's support."""
    if (formulas := formulas_of(spec)).has_link and formulas.link == "aft":
        return None
    labels = np.sqrt(np.arange(2.0, len(spec.base.slots) + 2)) + np.pi
    if index >= len(labels):
        return None
    ends = spec.base.family.support(list(labels))
    return next((side for side, end in enumerate(ends) if end == labels[index]), None)
