"""A user's function of a distribution, evaluated at the solver's coordinates."""

import contextlib
import math
from collections.abc import Callable, Sequence

import numpy as np

from jaxlife._core.arrays import Host, Numbers, quiet
from jaxlife._core.errors import InputError, silenced
from jaxlife._core.runtime import float64
from jaxlife.distributions.public.model import Distribution, model_of
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.coordinates import free_mask, natural
from jaxlife.estimation.covariates.model import coefficients_of

Function = Callable[[Distribution], Numbers]
# A call takes at least so many points, and more if it then returns no more than so many figures.
_AT_ONCE, _FIGURES_AT_ONCE = 200, 1024
# Each group of points costs four more calls, which show whether the function broadcasts.
_CALLS_IN_A_GROUP = 32
_RECOVERED = 1e-4
# A function is tried at so many points, this near the estimate, to see whether it broadcasts.
_TRIAL_SPOTS, _TRIAL_MOVE = 8, 0.01


def refuse_uncallable(function: Function) -> None:
    if not callable(function):
        raise InputError("Give a function of the distribution, such as lambda d: d.ppf(0.1).")


def on_host(spec: Spec, function: Function, theta: Host) -> Host:
    """The function at theta, (slots, ...), in the solver's coordinates."""
    with float64():
        result = function(model_of(spec)(*natural(spec, theta)))
        try:
            if result is None or np.iscomplexobj(result):
                raise TypeError
            return np.asarray(result, np.float64)
        except (TypeError, ValueError):
            raise InputError(f"The function must return real numbers; got {result!r}.") from None


def grouped(thetas: Sequence[Host]) -> list[Host]:
    """Arrays of one shape, side by side in a few groups."""
    together = max(_FIGURES_AT_ONCE * _CALLS_IN_A_GROUP // thetas[0].shape[1], 1) if thetas else 1
    return [np.hstack(thetas[i : i + together]) for i in range(0, len(thetas), together)]


def at_each(spec: Spec, function: Function, theta: Host) -> Host:
    """The function at each column of theta, along the first axis."""
    if isinstance(function, Remembered):
        return function.at_each(theta)
    count = theta.shape[1]
    spots = np.unique(np.linspace(0, count - 1, 4).astype(int))
    expected = _one_by_one(spec, function, theta[:, spots])
    if count == len(spots):
        return expected
    values = _at_once(spec, function, theta, spots, expected)
    return _one_by_one(spec, function, theta) if values is None else values


def _one_by_one(spec: Spec, function: Function, theta: Host) -> Host:
    return np.array([on_host(spec, function, column) for column in theta.T])


def _at_once(
    spec: Spec, function: Function, theta: Host, spots: Host, expected: Host
) -> Host | None:
    """With arrays for parameters; None unless that gives what is expected at those columns."""
    count, stacked = theta.shape[1], theta.reshape(*theta.shape, *[1] * (expected.ndim - 1))
    # Most functions broadcast over parameters, which is far quicker than a loop. Some only seem to.
    with contextlib.suppress(TypeError, ValueError, IndexError):
        most = max(_AT_ONCE, _FIGURES_AT_ONCE // max(expected[0].size, 1))
        chunks = np.array_split(stacked, -(-count // most), 1)
        values = np.concatenate([on_host(spec, function, chunk) for chunk in chunks])
        if values.shape == (count, *expected.shape[1:]) and np.allclose(
            values[spots], expected, 1e-7, 0, True
        ):
            return values
    return None


class Remembered:
    """A function of one fit, which `at_each` evaluates only once at any point.

    A call costs far more than a further point in it. So the same two points, each evaluated alone,
    show of every later call whether the function broadcasts.
    """

    def __init__(self, spec: Spec, function: Function, centre: Host) -> None:
        self.spec, self.function, self.centre = spec, function, centre
        self.value = on_host(spec, function, centre)
        move = _TRIAL_MOVE * free_mask(spec)[:, 0] * np.sin(1 + np.arange(len(centre)))
        self._nearby = centre + move
        with silenced():
            (nearby,) = where_defined(spec, function, self._nearby[:, None], self.value.shape)
        self._expected = np.array([self.value, nearby, self.value])
        self._known = {centre.tobytes(): self.value}

    def __call__(self, distribution: Distribution) -> Numbers:
        return self.function(distribution)

    def at_each(self, theta: Host) -> Host:
        keys = [column.tobytes() for column in theta.T]
        if new := [index for index, key in enumerate(keys) if key not in self._known]:
            found = self._evaluated(theta[:, new])
            self._known.update(zip((keys[index] for index in new), found, strict=True))
        return np.array([self._known[key] for key in keys])

    def _evaluated(self, theta: Host) -> Host:
        # With the centre at both ends, a function that sorts or accumulates the points is caught.
        framed = np.column_stack([self.centre, self._nearby, theta, self.centre])
        values = _at_once(self.spec, self.function, framed, np.array([0, 1, -1]), self._expected)
        return _one_by_one(self.spec, self.function, theta) if values is None else values[2:-1]


def are_valid(spec: Spec, theta: Host) -> Host:
    """Far out, a parameter overflows or rounds to an end of its domain."""
    valid = np.ones(theta.shape[1], bool)
    for index, slot, values in zip(spec.order, spec.declared, natural(spec, theta), strict=True):
        valid &= slot.domain.contains(values)
        if coefficients_of(spec, index).any():
            # A predictor could bring it back, from a coordinate that its value no longer tells.
            with quiet():
                valid &= np.abs(slot.domain.coordinate(values) - theta[index]) < _RECOVERED
    return valid


def where_defined(spec: Spec, function: Function, theta: Host, shape: tuple[int, ...]) -> Host:
    """As `at_each`, for points that the user did not choose: NaN where the function fails."""
    values, valid = np.full((theta.shape[1], *shape), np.nan), are_valid(spec, theta)
    with quiet():
        with contextlib.suppress(ValueError, ArithmeticError):
            if valid.any():
                values[valid] = at_each(spec, function, theta[:, valid])
            return values
        for index in np.flatnonzero(valid):
            with contextlib.suppress(ValueError, ArithmeticError):
                values[index] = on_host(spec, function, theta[:, index])
    return values


class Elements:
    """Single elements of an array-valued function, each at parameters of its own."""

    def __init__(
        self, spec: Spec, function: Function, centre: Host, shape: tuple[int, ...]
    ) -> None:
        self.spec, self.function, self.centre, self.shape = spec, function, centre, shape
        self.size = math.prod(shape)
        self.is_elementwise = self.size > 1 and self._broadcasts()

    def __call__(self, theta: Host, element: Host) -> Host:
        if self.is_elementwise:
            with contextlib.suppress(ValueError, ArithmeticError):
                return self._side_by_side(theta, element)
        return self._from_whole(theta, element)

    def _from_whole(self, theta: Host, element: Host) -> Host:
        whole = where_defined(self.spec, self.function, theta, self.shape)
        return whole.reshape(len(element), self.size)[np.arange(len(element)), element]

    def _side_by_side(self, theta: Host, element: Host) -> Host:
        """With array parameters, a curve costs in proportion to its length, not to its square."""
        order, row = np.argsort(element, kind="stable"), np.empty_like(element)
        row[order] = np.arange(len(order)) - np.searchsorted(element[order], element[order])
        valid, rows = are_valid(self.spec, theta), row.max(initial=0) + 1
        grid = np.tile(self.centre[:, None, None], (1, rows, self.size))
        grid[:, row[valid], element[valid]] = theta[:, valid]
        with quiet():
            found = on_host(self.spec, self.function, grid.reshape(-1, rows, *self.shape))
        return np.where(valid, found.reshape(rows, self.size)[row, element], np.nan)

    def _broadcasts(self) -> bool:
        element = np.tile(np.arange(self.size), 2)
        theta = self.centre[:, None] + _TRIAL_MOVE * np.sin(1 + np.arange(len(element)))
        spots = np.unique(np.linspace(0, len(element) - 1, _TRIAL_SPOTS).astype(int))
        try:
            found = self._side_by_side(theta, element)[spots]
        except (TypeError, ValueError, IndexError, ArithmeticError):
            return False
        return np.allclose(found, self._from_whole(theta[:, spots], element[spots]), 1e-9, 0, True)
