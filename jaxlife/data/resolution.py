"""How finely times were recorded: found from the times themselves, and applied to new ones."""

import dataclasses
import math
import numbers
import re

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife._core.errors import InputError

# Times with more significant digits than this count as unrounded.
_MOST_DIGITS = 7
_FLOAT_ERROR = 1e-14
# A pattern is believed if finer times would show it with at most this probability.
_CHANCE = 1e-3
# A step that is no decimal is sought among many fractions of the least gap, so it needs more proof.
_FRACTIONS, _CHANCE_OF_ANY_STEP = 1000, 1e-9
# In steps. Times that were converted to another unit, and rounded again, lie this near their grid.
_OFF_GRID = 0.05
_SCREENED = 50  # times, on which every candidate step is tried first


@dataclasses.dataclass(frozen=True)
class Resolution:
    """A grid of `offset` plus multiples of `step`, or `digits` significant digits, or the coarser.

    A step or a number of digits of 0 does not apply.
    """

    step: float = 0.0
    offset: float = 0.0
    digits: int = 0
    shortest: float = 0.0  # what stands in the data for a time that rounds to 0, if anything does
    within: tuple[float, float] = (0.0, math.inf)  # no time is recorded at or beyond these

    def __str__(self) -> str:
        grid = f"steps of {self.step:.6g}" + f" from {self.offset:.6g}" * bool(self.offset)
        digits = f"{self.digits} significant digit{'s' * (self.digits > 1)}"
        if self.step and self.digits:
            return f"{digits}, but no finer than {grid}"
        return grid if self.step else digits

    def width(self, times: Host) -> Host:
        """The distance between the values that can be recorded near each time."""
        if not self.digits:
            return np.full(times.shape, self.step)
        return np.maximum(self.step, 10.0 ** (_decade(times) + 1 - self.digits))

    def recorded(self, times: Host) -> Host:
        """The nearest value that can be recorded. It is never 0, which no model could fit."""
        width, (low, high) = self.width(times), self.within
        offset = np.where(width == self.step, self.offset, 0)
        with quiet():
            nearest = offset + width * np.round((times - offset) / width)
            slack = _FLOAT_ERROR * nearest
            raised = self.shortest or nearest + width
            inside = np.where(nearest - slack <= low, raised, nearest)
            inside = np.where(nearest + slack >= high, nearest - width, inside)
        return np.where((inside > low) & (inside < high), inside, times)

    def cells(self, times: Host) -> tuple[Host, Host]:
        """The ends of the interval of true times that are recorded as each of these."""
        below, above = (self.width(near) for near in (times * (1 - 10.0**-_MOST_DIGITS), times))
        is_first = times - below <= self.within[0] + _FLOAT_ERROR * times
        lower = np.where(is_first & (not self.shortest), self.within[0], times - below / 2)
        if not self.shortest:
            return lower, times + above / 2
        stands_in = times == self.shortest
        return np.where(stands_in, 0, lower), np.where(stands_in, 0, times) + above / 2


def resolution_for(given: object, times: Host, counts: Host) -> Resolution | None:
    """From a user's argument, for these failure times and the number of units at each."""
    times, group = np.unique(times, return_inverse=True)
    text = str(given).strip().lower()
    if text == "auto":
        return _found(times, np.bincount(group, counts)) if len(times) > 1 else None
    if text in ("none", "false"):
        return None
    if digits := re.fullmatch(r"([1-9]|1[0-5]) ?digits?", text):
        return Resolution(digits=int(digits[1]))
    try:
        step = float(text) if isinstance(given, str | numbers.Real) else math.nan
    except ValueError:
        step = math.nan
    if not 0 <= step < math.inf:
        raise InputError(
            'resolution must be "auto", a step such as 0.5, significant digits such as '
            f'"3 digits", or 0 for unrounded times; got {given!r}.'
        )
    if not step:
        return None
    is_grid = len(times) > 0 and _misfit(times, np.array([step]))[0] < _OFF_GRID
    return _through(times[0], step) if is_grid else Resolution(step)


def _decade(times: Host) -> Host:
    with quiet():
        return np.floor(np.log10(times * (1 + _FLOAT_ERROR)))


def _are_multiples(times: Host, unit: Host | float) -> bool:
    with quiet():
        ratio = times / unit
        return bool((np.abs(ratio - np.round(ratio)) <= _FLOAT_ERROR * ratio).all())


def _misfit(times: Host, steps: Host) -> Host:
    """For each step, how many of it the worst time lies from the grid through the first."""
    places = (times - times[0]) / steps[:, None]
    return np.abs(places - np.round(places)).max(1)


def _through(time: float, step: float) -> Resolution:
    offset = time % step
    return Resolution(step, offset if _OFF_GRID < offset / step < 1 - _OFF_GRID else 0.0)


def _found(times: Host, counts: Host) -> Resolution | None:
    """The times are distinct and sorted."""
    with quiet():
        if (times.astype(np.float32) == times).all():
            times = times.astype(np.float32).astype(str).astype(float)
    found = _coarsest(times, counts)
    if len(times) > 2 and (rest := _coarsest(times[1:], counts[1:])):
        # People enter a small number for a time that rounded to 0, and it lies off the grid.
        replaces_zero = not rest.offset and times[0] < rest.step * (1 - _OFF_GRID)
        if replaces_zero and (
            not found
            or math.isclose(found.step, rest.step, rel_tol=_OFF_GRID)
            or _is_shown(rest, found, times[1:], counts[1:])
        ):
            return dataclasses.replace(rest, shortest=float(times[0]))
    return found


def _is_shown(coarse: Resolution, fine: Resolution, times: Host, counts: Host) -> bool:
    """Whether times of the fine resolution would hardly all fit the coarse one by chance."""
    log_chance = counts @ np.log(fine.width(times) / coarse.width(times))
    return bool(log_chance < math.log(_CHANCE))


def _coarsest(times: Host, counts: Host) -> Resolution | None:
    grid, digits = _decimal_grid(times, counts), _digits(times)
    other = _any_grid(times)
    if other and (not grid or _is_shown(other, grid, times, counts)):
        grid = other
    if not grid or not digits:
        return grid or digits
    both = dataclasses.replace(grid, digits=digits.digits)
    if not _is_shown(both, grid, times, counts):
        return grid
    return both if _is_shown(both, digits, times, counts) else digits


def _digits(times: Host) -> Resolution | None:
    candidates = (Resolution(digits=digits) for digits in range(1, _MOST_DIGITS + 1))
    return next((each for each in candidates if _are_multiples(times, each.width(times))), None)


def _decimal_grid(times: Host, counts: Host) -> Resolution | None:
    """The last decimal place in use, or the multiple of it by which all the times differ."""
    decade = _decade(times[len(times) // 2])
    units = 10.0 ** (decade - np.arange(_MOST_DIGITS))
    unit = next((float(unit) for unit in units if _are_multiples(times, unit)), None)
    if unit is None or times[-1] * _FLOAT_ERROR > unit:
        return None
    whole = np.round(times / unit).astype(np.int64)
    common = int(np.gcd.reduce(np.diff(whole)))
    if (counts.sum() - 1) * math.log(common) < -math.log(_CHANCE):
        return Resolution(unit)
    return Resolution(common * unit, int(whole[0] % common) * unit)


def _any_grid(times: Host) -> Resolution | None:
    """Such as that of whole days given in years. The two end times fix each candidate."""
    span, gaps = times[-1] - times[0], np.diff(times)
    with quiet():
        # Many gaps are one step, and their mean is more exact than any of them.
        least = gaps[gaps <= gaps.min() * (1 + 4 * _OFF_GRID)].mean()
        steps = span / np.round(span / least * np.arange(1, _FRACTIONS + 1))
        for step in steps[_misfit(times[:_SCREENED], steps) < _OFF_GRID]:
            misfit = max(_misfit(times, np.array([step]))[0], _FLOAT_ERROR * times[-1] / step)
            if misfit < _OFF_GRID and (2 * misfit) ** (len(times) - 2) < _CHANCE_OF_ANY_STEP:
                return _through(times[0], float(step))
    return None
