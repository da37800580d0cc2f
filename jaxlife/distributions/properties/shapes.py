"""The global mode of a density, and the shape of a hazard."""

import numpy as np

from jaxlife._core.arrays import Either, Host, fresh, frozen, namespace
from jaxlife.distributions.law import Law
from jaxlife.distributions.properties.moments import breaks_of
from jaxlife.numerics.quadrature import ORDER, panel_nodes

_AT_END = 1e-7  # of the width of the middle of the distribution
_STENCIL = np.arange(-2.0, 3.0)
_SLOPE = np.array([1, -8, 0, 8, -1]) / 12
_CURVATURE = np.array([-1, 16, -30, 16, -1]) / 12


def mode(law: Law) -> Either:
    """The highest point of a fine grid, polished by Newton steps; or an end, if that is higher."""
    xp, along = namespace(law.values), law.expanded()
    nodes, half = panel_nodes(breaks_of(law))
    grid = nodes.reshape(*nodes.shape[:-2], -1)
    heights = along.frozen().at_place(grid, "logpdf")[0] - along.frozen().support.log_stretch(grid)
    # Far out, the subtraction leaves rounding error that could pass for a peak.
    heights -= 8 * xp.finfo(grid.dtype).eps * xp.abs(grid)
    best = xp.argmax(xp.where(xp.isnan(heights), -xp.inf, heights), axis=-1, keepdims=True)
    peak = xp.take_along_axis(heights, best, -1)[..., 0]
    ends, top = law.ends(), along.support.time(xp.take_along_axis(grid, best, -1))[..., 0]
    at_lower, at_upper = law.log_limit("logpdf", -1) >= peak - 1e-12, False
    if law.family.has_edges:
        # The grid crowds towards each end, so a peak that is hard by one is at it.
        near = _AT_END * xp.ptp(
            along.support.time(along.frozen().place_among_failures(np.array([-1.0, 1.0]))), -1
        )
        at_lower, at_upper = at_lower | (top - ends[0] < near), ends[1] - top < near
    at_end = at_lower | at_upper

    place = xp.where(at_end[..., None], 0, xp.take_along_axis(grid, best, -1))
    spacing = xp.take_along_axis(half, best // ORDER, -1) * xp.finfo(grid.dtype).eps ** 0.15
    spacing = xp.where(at_end[..., None], 1, spacing)
    for step in range(5):
        # Two differentiated Newton steps give the first three derivatives of the root.
        place = frozen(place) if step <= 3 else place
        points = place + spacing * fresh(_STENCIL)
        logs = along.at_place(points, "logpdf")[0] - along.support.log_stretch(points)
        slope, curvature = (logs @ fresh(_SLOPE))[..., None], (logs @ fresh(_CURVATURE))[..., None]
        place -= spacing * xp.where(curvature < 0, slope, 0) / xp.where(curvature < 0, curvature, 1)
    inner = along.support.time(place)[..., 0]
    return xp.where(at_lower, ends[0], xp.where(at_upper, ends[1], inner))


_SHAPES = {
    (): "constant",
    (1,): "increasing",
    (-1,): "decreasing",
    (-1, 1): "bathtub",
    (1, -1): "unimodal",
}
_ALL_LOG_ODDS = np.sinh(np.linspace(-7.25, 7.25, 2000))  # from -700 to 700


def hazard_shape(law: Law, log_odds: Host = _ALL_LOG_ODDS, least_change: float = 1e-8) -> str:
    """By the runs of the log hazard at the quantiles of these log odds."""
    grid = law.place_among_failures(log_odds)
    grid = grid[np.isfinite(grid)]
    if law.family.ends_early:
        # Beside an end that the formula sets, the distance to it has few digits.
        ends = np.array(law.ends())[:, None]
        gaps = np.abs(law.support.time(grid) - ends)
        grid = grid[~(gaps < 1e-5 * np.abs(ends)).any(0)]
    logs = law.at_place(grid, "log_hazard")[0] - law.support.log_stretch(grid)
    runs: list[int] = []
    turning_point, *rest = logs[np.isfinite(logs)].tolist()
    for value in rest:
        direction = 1 if value > turning_point else -1
        if runs and direction == runs[-1]:
            turning_point = value
        elif abs(value - turning_point) > least_change:
            runs.append(direction)
            turning_point = value
    return _SHAPES.get(tuple(runs), "other")
