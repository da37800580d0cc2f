"""Functions of a fitted distribution, with limits by the delta method."""

import contextlib
import dataclasses
from collections.abc import Callable
from typing import Annotated, Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Host, Numbers, Traced, quiet
from jaxlife._core.errors import InputError, fraction, one_of, silenced
from jaxlife._core.results import Result, plain
from jaxlife._core.runtime import float64
from jaxlife._core.tables import Table, figure
from jaxlife.data.rows import Rows
from jaxlife.distributions.public.model import Distribution, model_of
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.coordinates import natural, rescaled
from jaxlife.inference.analysis import Analysis
from jaxlife.inference.limits.intervals import normal_limit, percent

Function = Callable[[Distribution], Numbers]
# What a function raises when it hands a tracer to NumPy, to `math` or to an `if`.
_NOT_TRACEABLE = (TypeError, InputError)
_AT_ONCE = 200
_STEP = 1e-5
_COLUMNS = ("value", "se", "lower", "upper")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Estimate(Result):
    """A quantity's `value`, `se`, `lower` and `upper`: numbers, or arrays of its shape."""

    value: Numbers
    se: Numbers
    lower: Numbers
    upper: Numbers
    level: float
    method: str
    notes: list[str]

    def to_dict(self) -> dict[str, Any]:
        return dict(plain(vars(self)))

    def _records(self) -> list[dict[str, Any]]:
        rows = zip(*(np.ravel(getattr(self, name)).tolist() for name in _COLUMNS), strict=True)
        return [dict(zip(_COLUMNS, row, strict=True)) for row in rows]

    def _tables(self) -> list[Table]:
        rows = [[figure(value, 5) for value in record.values()] for record in self._records()]
        title = f"Estimate with {percent(self.level)} limits ({self.method})"
        return [Table(title, _COLUMNS, rows, self.notes)]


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


def _traced(spec: Spec, function: Function) -> Callable[[Traced], Traced]:
    def of_coordinates(theta: Traced) -> Traced:
        pairs = zip(spec.order, spec.declared, strict=True)
        values = tuple(p.domain.value(theta[i]) for i, p in pairs)
        return jnp.asarray(function(Distribution(model_of(spec), values)), float)

    return of_coordinates


def gradient(spec: Spec, function: Function, theta: Host) -> tuple[Host, list[str]]:
    """With the slots along the last axis."""
    try:
        with float64():
            return np.asarray(jax.jit(jax.jacfwd(_traced(spec, function)))(theta)), []
    except _NOT_TRACEABLE:
        note = "The function is not written in jax.numpy, so its derivative is by differences."
        return np.moveaxis(differences(spec, function, theta[:, None])[:, 0], 0, -1), [note]


def differences(spec: Spec, function: Function, theta: Host) -> Host:
    """Central differences at each column of theta: (slots, columns, ...). They compile nothing."""
    steps = _STEP * np.eye(len(theta))[..., None]
    ahead, behind = (
        np.array([at_each(spec, function, theta + s * step) for step in steps]) for s in (1, -1)
    )
    return (ahead - behind) / (2 * _STEP)


def at_each(spec: Spec, function: Function, theta: Host) -> Host:
    """The function at each column of theta, along the first axis."""
    count = theta.shape[1]
    spots = np.unique(np.linspace(0, count - 1, 4).astype(int))
    expected = np.array([on_host(spec, function, theta[:, spot]) for spot in spots])
    stacked = theta.reshape(*theta.shape, *[1] * (expected.ndim - 1))
    # Most functions broadcast over parameters, which is far quicker than a loop. Some only seem to.
    with contextlib.suppress(TypeError, ValueError, IndexError):
        chunks = np.array_split(stacked, -(-count // _AT_ONCE), 1)
        values = np.concatenate([on_host(spec, function, chunk) for chunk in chunks])
        if values.shape == (count, *expected.shape[1:]) and np.allclose(
            values[spots], expected, 1e-7, 0, True
        ):
            return values
    return np.array([on_host(spec, function, column) for column in theta.T])


def is_estimable(fit: Analysis, slope: Host) -> Host:
    """Whether each element stays the same along the fit's trade-offs."""
    optima = fit.optima
    if not optima.tangled.any():
        return np.ones(slope.shape[:-1], bool)
    problem = fit.problem(Rows.of([fit.require_point("estimate")]), np.zeros(1))
    information = problem.evaluate(optima.theta, np.zeros(1, int)).information[..., 0]
    information = information * problem.samples.unit
    left_over = (slope - slope @ optima.covariance[..., 0] @ information)[..., list(fit.spec.order)]
    return np.abs(left_over).max(-1) <= 1e-5 * np.abs(slope).max(-1)


def _range_of(spec: Spec, function: Function, theta: Host, value: Host) -> tuple[Host, Host]:
    """The least and greatest values seen at parameters, and in units, far from the estimate."""
    moves = [sign * 3 * row for row in np.eye(len(theta))[list(spec.order)] for sign in (-1, 1)]
    probes = [theta + move for move in moves] + [
        rescaled(spec, theta, f) for f in (-60, -20, -5, 5, 20, 60)
    ]
    least = greatest = value
    for probe in probes:
        try:
            with quiet(), silenced():
                seen = on_host(spec, function, probe)
        except (ValueError, ArithmeticError):
            continue
        least, greatest = np.fmin(least, seen), np.fmax(greatest, seen)
    return least, greatest


def standard_error(
    slope: Annotated[Host, "... slots"], covariance: Annotated[Host, "... slots slots"]
) -> Host:
    """The root of g' V g."""
    with quiet():
        # The slope's square might not fit in a float.
        size = np.abs(slope).max(-1, keepdims=True) + np.finfo(float).tiny
        form = np.einsum("...i,...ij,...j", slope / size, covariance, slope / size)
        return size[..., 0] * np.sqrt(form)


def limits(
    value: Host, se: Host, level: float, log: Host | bool = False, logit: Host | bool = False
) -> tuple[Host, Host]:
    """Symmetric on the logit scale where `logit`, else on the log scale where `log`, else as is."""

    def end(step: Host) -> Host:
        by_odds = value / (value + (1 - value) * np.exp(-step / value / (1 - value)))
        found = np.select([logit, log], [by_odds, value * np.exp(step / value)], value + step)
        # A probability that has rounded to 1 has no logit.
        return np.where((value == 1) & (se < 1e-12), 1, found)[()]

    with quiet():
        return end(-normal_limit(level) * se), end(normal_limit(level) * se)


def delta_estimate(fit: Analysis, function: Function, level: float, scale: str) -> Estimate:
    one_of("scale", scale, ("auto", "log", "logit", "identity"))
    fit.require_point("estimate")
    if not callable(function):
        raise InputError("Give a function of the distribution, such as lambda d: d.ppf(0.1).")
    spec, theta, level = fit.spec, fit.theta, fraction("level", level)
    value = on_host(spec, function, theta)
    with quiet():
        slope, notes = gradient(spec, function, theta)
        se = standard_error(slope, fit.covariance)
        se = np.where(is_estimable(fit, slope) & np.isfinite(value), se, np.nan)
        if scale == "auto":
            least, greatest = _range_of(spec, function, theta, value)
            logit, log = (least >= 0) & (greatest <= 1), (least >= 0) | (greatest <= 0)
        else:
            logit, log = np.array(scale == "logit"), np.array(scale == "log")
            if ((log | logit) & (value < 0) | logit & (value > 1)).any():
                raise InputError(f"The function's value is outside the range of the {scale} scale.")
        logit, log = logit & (value > 0) & (value < 1), log & (value != 0)
    lower, upper = limits(value, se, level, log, logit)
    if np.isnan(se).any():
        infinite = "Where there is no standard error, the function or its derivative is not finite."
        notes.append(infinite if fit.converged else fit.message)
    return Estimate(value[()], se[()], lower, upper, level, "delta", notes)
