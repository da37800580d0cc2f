"""The sampler's *points*, which range over all of space wherever an edge is known beforehand.

A prior may end inside its parameter's domain, and a threshold ends at the first failure, often in a
pole. Moving such edges to infinity leaves a smooth density with a mode.
"""

import dataclasses
from typing import Annotated, Any

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife.data.rows import Source
from jaxlife.distributions.combinators.regression import Regression
from jaxlife.distributions.domains import Domain
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.coordinates import rescaled
from jaxlife.estimation.covariates.model import RegressionSpec
from jaxlife.inference.bayes.priors import Priors

# A start beyond an edge is put this far inside it.
_MARGIN = 0.02


@dataclasses.dataclass(frozen=True)
class Chart:
    """The edges of the free parameters' coordinates, in the solver's unit of time."""

    low: Annotated[Host, "samples parameters"]
    high: Annotated[Host, "samples parameters"]
    has_edges: Annotated[Host, "parameters"]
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
        return Chart(low, high, has_edges, tuple(thresholds))

    def coordinates(self, points: Host, sample: Host) -> tuple[list[Host], Any]:
        """Of points (sets, parameters, any), with the log of the map's Jacobian."""
        found, log_slope = list(points.swapaxes(0, 1)), 0.0
        for index in np.flatnonzero(self.has_edges):
            low, high, at = (
                self.low[sample, index, None],
                self.high[sample, index, None],
                found[index],
            )
            up, down = np.logaddexp(0, at), np.logaddexp(0, -at)
            has_low, has_high = np.isfinite(low), np.isfinite(high)
            cases, width = [has_low & has_high, has_low, has_high], high - low
            between = np.where(at < 0, low + width * np.exp(-down), high - width * np.exp(-up))
            found[index] = np.select(cases, [between, low + up, high - down], at)
            log_slope += np.select(cases, [-up - down, -down, -up], 0.0)
        return found, np.where((self.low < self.high).all(1)[sample, None], log_slope, -np.inf)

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


def _coordinate(domain: Domain, value: Host) -> Host:
    low, high = domain.ends
    return np.select([value <= low, value >= high], [-np.inf, np.inf], domain.coordinate(value))


def _stands_alone(spec: Spec, index: int) -> bool:
    """Whether the value that users see follows from this slot's coordinate and no other."""
    slot = spec.slots[index]
    if isinstance(spec.family, Regression):
        is_scaled_coefficient = index >= len(spec.base.slots) and slot.unit
        if is_scaled_coefficient or index in spec.family.intercepts:
            return False
    return slot.partner is None or not spec.has_scale


def _side_of_support(spec: Spec, index: int) -> int | None:
    """0 or 1 if the slot is the lower or upper end of every row's support."""
    if isinstance(spec, RegressionSpec) and spec.formulas.has_link and spec.formulas.link == "aft":
        return None
    labels = np.sqrt(np.arange(2.0, len(spec.base.slots) + 2)) + np.pi
    if index >= len(labels):
        return None
    ends = spec.base.family.support(list(labels))
    return next((side for side, end in enumerate(ends) if end == labels[index]), None)
