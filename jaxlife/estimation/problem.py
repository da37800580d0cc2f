"""A model and samples, and the coordinates in which the solver sees them.

A coordinate is the log of a positive parameter, or a real one as it is. If the model has a scale,
each sample is first divided by its geometric mean, so the solver never sees the unit of time.
Arrays have the family's slots on the first axis, fixed ones included, and fits on the last.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from jaxlife._runtime import Array, quiet
from jaxlife.distributions.model import Model
from jaxlife.estimation.objective import Evaluation, evaluate
from jaxlife.estimation.rows import Rows
from jaxlife.estimation.samples import Samples


def free_mask(model: Model) -> Array:
    return np.array([[slot.fixed is None] for slot in model._slots])


def coordinates(model: Model, free_values: Sequence[Array], count: int) -> Array:
    """From natural values of the free parameters, in the data's own unit."""
    pairs = zip(model._slots, model._with_fixed(free_values), strict=True)
    return np.array([np.broadcast_to(s.parameter._to_solver(v), count) for s, v in pairs])


def unit_drift(model: Model, theta: Array) -> Array:
    """How fast each free coordinate grows with the log of the unit of time."""
    drift = np.zeros_like(theta)
    for index in model._order:
        slot = model._slots[index]
        drift[index] = slot.parameter.unit
        if slot.partner is not None:
            partner = index + slot.partner
            drift[index] *= model._slots[partner].parameter._from_solver(theta[partner])
    return drift


def rescaled(model: Model, theta: Array, log_factor: Array) -> Array:
    """The coordinates that describe times multiplied by exp(log_factor)."""
    return theta + unit_drift(model, theta) * log_factor


def rescaled_covariance(model: Model, theta: Array, covariance: Array, log_factor: Array) -> Array:
    covariance, drift = covariance.copy(), unit_drift(model, theta)
    for index in model._order:
        slot = model._slots[index]
        if slot.partner is not None:
            partner = index + slot.partner
            positive = model._slots[partner].parameter._positive
            pull = log_factor * (drift[index] if positive else slot.parameter.unit)
            covariance[index] += pull * covariance[partner]
            covariance[:, index] += pull * covariance[:, partner]
    return covariance


def typical(model: Model, spread: Array) -> tuple[Array, Array]:
    """The middle and half width of each plausible range, for data near 1 with this log spread."""
    middles, halves = [], []
    for slot in model._slots:
        parameter = slot.parameter
        low, high = parameter._to_solver(np.array(parameter.typical))
        middle = (low + high) / 2 + parameter._positive * parameter.spread * np.log(spread)
        fixed = None if slot.fixed is None else parameter._to_solver(slot.fixed)
        middles.append(middle if fixed is None else fixed + 0 * middle)
        halves.append([(high - low) / 2 if fixed is None else 0.0])
    return np.array(middles), np.array(halves)


def natural(model: Model, theta: Array) -> Array:
    """The free parameters in the users' order."""
    with quiet():
        values = [model._slots[i].parameter._from_solver(theta[i]) for i in model._order]
    return np.reshape(values, (len(values), *theta.shape[1:]))


@dataclasses.dataclass(frozen=True)
class Problem:
    model: Model
    samples: Samples
    in_bulk: bool = False  # part of a job that is large enough to repay its own executable

    @staticmethod
    def of(model: Model, rows: Rows, shift: Array = None) -> "Problem":
        return Problem(model, Samples.of(rows, model.has_scale, shift))

    def evaluate(self, theta: Array, sample: Array, slide: Array = None) -> Evaluation:
        """With `slide`, each fit sees its log times moved by that much."""
        if slide is None:
            return evaluate(self.model._family, self.samples, theta, sample)
        moved = self.samples.slid(sample, slide)
        return evaluate(self.model._family, moved, theta, np.arange(len(sample)))

    def standardised(self, theta: Array, sample: Array) -> Array:
        return rescaled(self.model, theta, -self.samples.shift[sample])

    def plausible(self, sample: Array) -> Array:
        """An unremarkable point for each of these samples."""
        middle, _ = typical(self.model, self.samples.spread[sample])
        return rescaled(self.model, middle, self.samples.centre[sample])
