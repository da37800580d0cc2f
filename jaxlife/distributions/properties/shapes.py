"""The global mode of a density, and the shape of a hazard."""

import numpy as np

from jaxlife._core.arrays import Either, fresh, frozen, namespace
from jaxlife.distributions.law import Law
from jaxlife.distributions.properties.moments import breaks_of
from jaxlife.numerics.quadrature import ORDER, panel_nodes

_STENCIL = np.arange(-2.0, 3.0)
_SLOPE = np.array([1, -8, 0, 8, -1]) / 12
_CURVATURE = np.array([-1, 16, -30, 16, -1]) / 12


def mode(law: Law) -> Either:
    """The highest point of a fine grid, polished by Newton steps; 0 if the origin is higher."""
    xp, along = namespace(law.values), law.expanded()
    nodes, half = panel_nodes(breaks_of(law))
    grid = nodes.reshape(*nodes.shape[:-2], -1)
    heights = along.frozen().at(grid, "logpdf")[0] - grid
    # Far out, the subtraction leaves rounding error that could pass for a peak.
    heights -= 8 * xp.finfo(grid.dtype).eps * xp.abs(grid)
    best = xp.argmax(xp.where(xp.isnan(heights), -xp.inf, heights), axis=-1, keepdims=True)
    peak = xp.take_along_axis(heights, best, -1)[..., 0]
    at_origin = law.log_limit("logpdf", -1) >= peak - 1e-12

    log_x = xp.where(at_origin[..., None], 0, xp.take_along_axis(grid, best, -1))
    spacing = xp.take_along_axis(half, best // ORDER, -1) * xp.finfo(grid.dtype).eps ** 0.15
    spacing = xp.where(at_origin[..., None], 1, spacing)
    for step in range(5):
        # Two differentiated Newton steps give the first three derivatives of the root.
        log_x = frozen(log_x) if step <= 3 else log_x
        points = log_x + spacing * fresh(_STENCIL)
        logs = along.at(points, "logpdf")[0] - points
        slope, curvature = (logs @ fresh(_SLOPE))[..., None], (logs @ fresh(_CURVATURE))[..., None]
        log_x -= spacing * xp.where(curvature < 0, slope, 0) / xp.where(curvature < 0, curvature, 1)
    return xp.where(at_origin, 0, xp.exp(log_x[..., 0]))


_SHAPES = {
    (): "constant",
    (1,): "increasing",
    (-1,): "decreasing",
    (-1, 1): "bathtub",
    (1, -1): "unimodal",
}


def hazard_shape(law: Law) -> str:
    """By the runs of the log hazard between the quantiles at log odds -700 and 700."""
    grid = law.log_quantile_at_odds(np.sinh(np.linspace(-7.25, 7.25, 2000)))
    grid = grid[np.isfinite(grid)]
    logs = law.at(grid, "log_hazard")[0] - grid
    runs: list[int] = []
    turning_point, *rest = logs[np.isfinite(logs)].tolist()
    for value in rest:
        direction = 1 if value > turning_point else -1
        if runs and direction == runs[-1]:
            turning_point = value
        elif abs(value - turning_point) > 1e-8:
            runs.append(direction)
            turning_point = value
    return _SHAPES.get(tuple(runs), "other")
