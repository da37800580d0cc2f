"""The greatest values of many functions over the region where the likelihood is within a cut.

Each lane stays inside the region. It steps to the edge of a quadratic model of its function's
profile, returns to the region if that overshot, and keeps the step if the function has gained.
Only the function's contours matter, so any increasing transformation of it takes the same steps.
"""

import dataclasses
import itertools
from collections.abc import Callable
from typing import Annotated, NamedTuple

import numpy as np

from jaxlife._core.arrays import Host, replaced, select
from jaxlife.estimation.engine.evaluation import Evaluation
from jaxlife.estimation.engine.problem import Problem

_STEPS, _RETURNS = 150, 6
# A lane that needs more steps is crawling along a ridge, and may stop when it has nearly arrived.
_CRAWLING = 25
# Lengths are in local standard errors, or in coordinates where those are shorter.
_DIFFERENCE, _FIRST_RADIUS, _LEAST_RADIUS = 2e-4, 1.0, 1e-7
_ARRIVED, _NEARLY_ARRIVED = 1e-7, 1e-4
_LEAST_CURVATURE = 1e-10
# A log-likelihood so near the cut is on it.
_ON_THE_CUT = 1e-9


class Extremes(NamedTuple):
    theta: Annotated[Host, "slots lanes"]
    value: Annotated[Host, "lanes"]  # of the function
    slack: Annotated[Host, "lanes"]  # the log-likelihood less the cut
    rate: Annotated[Host, "lanes"]  # the length of the function's gradient
    arrived: Annotated[Host, "lanes"]


@dataclasses.dataclass(frozen=True)
class Ascent:
    problem: Problem
    free: Annotated[Host, "free"]  # the slots that move
    sample: Annotated[Host, "lanes"]
    cut: Annotated[Host, "lanes"]
    function: Callable[[Host, Host], Host]  # of points, and of the lane that each belongs to

    def run(self, start: Host) -> Extremes:
        count = start.shape[1]
        theta, value = start.copy(), self.function(start, np.arange(count))
        at = self.problem.evaluate(theta, self.sample)
        radius, rate, left = np.full(count, _FIRST_RADIUS), np.zeros(count), np.full(count, np.inf)
        go = np.flatnonzero(np.isfinite(value) & np.isfinite(at.value))
        for steps in range(_STEPS):
            if not go.size:
                break
            here = select(at, go)
            axes, curvatures = self._axes(here)
            slope, bend = self._differences(theta[:, go], value[go], axes, go)
            size = np.abs(slope).max(1)
            # Beside a point where the function fails, the last rate that was seen stands.
            rate[go] = np.where(np.isfinite(size), size, rate[go])
            usable = np.isfinite(size) & (size > 0)
            slope = np.where(usable[:, None], slope / size[:, None], 1)
            bend = np.nan_to_num(bend / size[:, None, None], posinf=0, neginf=0)
            score = np.einsum("lij,il->lj", axes, np.nan_to_num(here.gradient[self.free]))
            step, reach = _step(
                slope, bend, score, curvatures, here.value - self.cut[go], radius[go]
            )
            left[go] = np.where(usable, reach, np.inf)

            trial = theta[:, go]
            trial[self.free] += np.einsum("lij,lj->il", axes, step)
            trial, there = self._returned(trial, go)
            gained = self.function(trial, go)
            better = usable & self._is_inside(there, go) & (gained > value[go])
            theta[:, go[better]], value[go[better]] = trial[:, better], gained[better]
            at = replaced(at, go[better], select(there, np.flatnonzero(better)))
            length = np.minimum(np.linalg.norm(step, axis=1), radius[go])
            radius[go] = np.where(better, np.maximum(radius[go], 2.5 * length), length / 4)
            enough = _ARRIVED if steps < _CRAWLING else _NEARLY_ARRIVED
            going = usable & (reach > enough) & (radius[go] > _LEAST_RADIUS)
            go = go[going & np.isfinite(value[go])]
        return Extremes(theta, value, at.value - self.cut, rate, left < _NEARLY_ARRIVED)

    def _is_inside(self, at: Evaluation[Host], lanes: Host) -> Host:
        return np.isfinite(at.value) & (at.value >= self.cut[lanes] - _ON_THE_CUT - at.noise)

    def _axes(self, at: Evaluation[Host]) -> tuple[Host, Host]:
        """In columns, the information's own axes at unit length; and its curvature along them."""
        information = np.moveaxis(at.information[np.ix_(self.free, self.free)], -1, 0)
        curvatures, directions = np.linalg.eigh(np.nan_to_num(information, posinf=0, neginf=0))
        sizes = np.maximum(np.abs(curvatures), 1)
        return directions / np.sqrt(sizes)[:, None], curvatures / sizes

    def _differences(self, theta: Host, value: Host, axes: Host, lanes: Host) -> tuple[Host, Host]:
        """The function's gradient and Hessian along the axes."""
        size = len(self.free)
        unit, pairs = np.eye(size), list(itertools.combinations(range(size), 2))
        moves = np.array([*unit, *(unit[i] + unit[j] for i, j in pairs)])
        moves = _DIFFERENCE * np.vstack([moves, -moves])
        points = np.repeat(theta[:, None], len(moves), 1)
        points[self.free] += np.einsum("lij,mj->iml", axes, moves)
        found = self.function(points.reshape(len(theta), -1), np.tile(lanes, len(moves)))
        ahead, behind = found.reshape(2, -1, len(lanes)) - value
        second, bend = (ahead + behind) / _DIFFERENCE**2, np.zeros((len(lanes), size, size))
        bend[:, range(size), range(size)] = second[:size].T
        for both, (i, j) in zip(second[size:], pairs, strict=True):
            bend[:, i, j] = bend[:, j, i] = (both - second[i] - second[j]) / 2
        return (ahead - behind)[:size].T / (2 * _DIFFERENCE), bend

    def _returned(self, theta: Host, lanes: Host) -> tuple[Host, Evaluation[Host]]:
        """Points outside the region, moved uphill to its edge if a few steps can do that."""
        at = self.problem.evaluate(theta, self.sample[lanes])
        for _ in range(_RETURNS):
            if not (
                out := np.flatnonzero(~self._is_inside(at, lanes) & np.isfinite(at.value))
            ).size:
                break
            here = select(at, out)
            axes, curvatures = self._axes(here)
            score = np.einsum("lij,il->lj", axes, np.nan_to_num(here.gradient[self.free]))
            rise, bend = (score**2).sum(1), (np.maximum(curvatures, 0) * score**2).sum(1)
            lack = self.cut[lanes[out]] - here.value
            length = 2 * lack / (rise + np.sqrt(np.maximum(rise**2 - 2 * bend * lack, 0)))
            length = np.nan_to_num(np.fmin(length, rise / bend), posinf=0)
            theta[np.ix_(self.free, out)] += np.einsum("lij,lj->il", axes, length[:, None] * score)
            at = replaced(at, out, self.problem.evaluate(theta[:, out], self.sample[lanes[out]]))
        return theta, at


def _step(
    slope: Host, bend: Host, score: Host, curvatures: Host, slack: Host, radius: Host
) -> tuple[Host, Host]:
    """A step along the axes, and how far across the function's contours the edge seems to lie."""
    length, size = np.linalg.norm(slope, axis=1), slope.shape[1]
    normal = slope / length[:, None]
    tangents = np.linalg.svd(normal[:, None])[2][:, 1:]
    # Along a contour, its own bend adds to that of the likelihood, by Lagrange's multiplier.
    multiplier = np.maximum(-(score * normal).sum(1), 0) / length
    information = curvatures[:, None] * np.eye(size)
    lagrangian = information - multiplier[:, None, None] * bend
    sizes, turned = np.linalg.eigh(tangents @ lagrangian @ tangents.swapaxes(1, 2))
    tangents, sizes = turned.swapaxes(1, 2) @ tangents, np.abs(sizes) + _LEAST_CURVATURE
    pull = np.einsum("lti,li->lt", tangents, score)
    coupling = np.einsum("lti,li->lt", tangents, curvatures * normal)

    def to_the_edge(stiffness: Host) -> Host:
        room = np.maximum(slack, 0) + (pull**2 / stiffness).sum(1) / 2
        fall = (pull * coupling / stiffness).sum(1) - (score * normal).sum(1)
        curve = np.maximum((curvatures * normal**2).sum(1) - (coupling**2 / stiffness).sum(1), 0)
        root = np.sqrt(fall**2 + 2 * curve * room)
        return np.nan_to_num(
            np.where(fall > 0, 2 * room / (fall + root), (root - fall) / curve), nan=np.inf
        )

    damped = sizes + np.abs(pull) / radius[:, None]
    damped = np.where(np.abs(pull) > sizes * radius[:, None], damped, sizes)
    across = np.minimum(to_the_edge(damped), radius)
    along = np.clip((pull - coupling * across[:, None]) / damped, -radius[:, None], radius[:, None])
    # The step follows the contour's bend, or it would lose what it means to gain.
    sideways = np.einsum("lt,lti->li", along, tangents)
    sag = np.einsum("li,lij,lj->l", sideways, bend, sideways) / (2 * length)
    step = sideways + (across - np.clip(sag, -radius, radius))[:, None] * normal
    return np.nan_to_num(step, posinf=0, neginf=0), to_the_edge(sizes + np.abs(pull))
