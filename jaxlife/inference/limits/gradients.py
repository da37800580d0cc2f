"""The gradient of a user's function at some fits, with nothing compiled for it.

Three routes are tried in turn, until every standard error is sure of its digits:

1. Extrapolated differences of the whole function, which run on the family's own programs.
2. For one fit, such differences of each property that it asks for, and the exact derivative of
   what it does with them. This serves at a kink, and where a probability rounds to 1.
3. The exact derivative of it all, which is interpreted too.
"""

import contextlib
import dataclasses
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Host, Traced, is_traced, quiet
from jaxlife._core.errors import InputError, silenced
from jaxlife._core.interpreter.tracing import interpreter_of
from jaxlife._core.runtime import float64
from jaxlife.distributions.public.model import Distribution, model_of
from jaxlife.distributions.public.summaries import Summaries
from jaxlife.distributions.spec import Spec
from jaxlife.inference.limits.extrapolation import Points, Slope, extrapolated
from jaxlife.inference.limits.functions import Function, Remembered, at_each

# What a function raises when it hands a tracer to NumPy, to `math` or to an `if`.
_NOT_TRACEABLE = (TypeError, InputError)
# The share of a standard error that may be in doubt, where there is no exact derivative.
_ROUGHLY = 1e-5
# Where no standard error is known, a coordinate's size is taken to be so many of them.
_SIZE_TO_ERROR = 100
_PAGE = 32
_BY_DIFFERENCES = "The function is not written in jax.numpy, so its derivative is by differences."


class _NeedsTheFormula(Exception):
    """The second route cannot serve this function."""


def gradient(function: Function, at: Points) -> tuple[Annotated[Host, "fits ... slots"], list[str]]:
    """And any notes on it. Estimates, bands and studies all take their gradients from here."""
    spec, at = at.spec, _with_covariances(at)
    with quiet():
        value = at_each(spec, function, at.theta)
        found = extrapolated(function, at, value)
    # A value that no step moved may only have rounded, as a reliability of 1 - 1e-20 does.
    is_level = ~found.gradient.any(-1)
    is_sure = found.is_sure(at) & ~is_level
    is_settled = is_sure | ~np.isfinite(value) | (not spec.order)
    if not (index := np.flatnonzero(~is_settled.reshape(len(value), -1).all(1))).size:
        return found.gradient, []
    try:
        with float64(), quiet():
            if isinstance(function, Remembered):
                with contextlib.suppress(_NeedsTheFormula):
                    chained = _by_chain_rule(function, at)
                    is_served = chained.is_sure(at) | (is_level & ~chained.gradient.any(-1))
                    if (is_settled | is_served).all():
                        return np.where(is_sure[..., None], found.gradient, chained.gradient), []
            exact = _exactly(function, at.chosen(index))
    except _NOT_TRACEABLE:
        return found.gradient, [_BY_DIFFERENCES]
    # In a program, an integral is refined only twice, which is too little across a kink.
    is_lost = ~np.isfinite(exact).all(-1) & (found.relative_doubt(at)[index] < _ROUGHLY)
    found.gradient[index] = np.where(is_lost[..., None], found.gradient[index], exact)
    return found.gradient, []


def _with_covariances(at: Points) -> Points:
    """A fit that has none gets unit variances, but for a time, whose own size is the only guide."""
    is_time = np.array([[slot.domain.is_signed] for slot in at.spec.slots])
    sizes = np.where(is_time & (at.theta != 0), at.theta, 1)
    stand_in = np.eye(len(sizes))[..., None] * (sizes / _SIZE_TO_ERROR) ** 2
    is_known = np.isfinite(at.covariance).all((0, 1))
    return at._replace(covariance=np.where(is_known, at.covariance, stand_in))


def _values(spec: Spec, theta: Sequence[Traced] | Traced) -> tuple[Traced, ...]:
    return tuple(spec.slots[index].domain.value(theta[index]) for index in spec.order)


def _exactly(function: Function, at: Points) -> Host:
    def of_coordinates(theta: Traced) -> Traced:
        distribution = Distribution(model_of(at.spec), _values(at.spec, theta))
        return jnp.asarray(function(distribution), float)

    slots, fits = at.theta.shape
    program = interpreter_of(jax.jacfwd(of_coordinates), np.zeros(slots), axes=1)
    found = []
    for theta in np.array_split(at.theta, -(-fits // _PAGE), 1):
        (slopes,) = program(theta)
        found.append(np.broadcast_to(slopes, (*slopes.shape[:-1], theta.shape[1])))
    return np.moveaxis(np.concatenate(found, -1), -1, 0)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class _Linearised(Distribution):
    """Each property is a straight line through its value at a fit, so tracing meets no formula."""

    _line: Callable[[Function], Traced]

    def _through(self, name: str, *arguments: Any, **keywords: Any) -> Traced:
        if is_traced(arguments, keywords):
            raise _NeedsTheFormula
        return self._line(lambda d: getattr(d, name)(*arguments, **keywords))

    def __getattribute__(self, name: str) -> Any:
        if name in _PROPERTIES:
            return lambda *arguments, **keywords: self._through(name, *arguments, **keywords)
        return super().__getattribute__(name)


# Functions of time all come from their logarithms, which keep digits that a probability loses.
_PROPERTIES = {"_log_function", "ppf", "isf"} | {
    name for name in vars(Summaries) if not name.startswith("_")
} - {"cf", "hazard_shape"}


def _by_chain_rule(function: Remembered, at: Points) -> Slope:
    spec, centre = function.spec, function.centre

    def of_moves(*moves: Traced) -> Traced:
        """One for each slot, and a last along which the properties move by their doubt."""

        def line(part: Function) -> Traced:
            with silenced():
                known = Remembered(spec, part, centre)
            found = Slope(*(field[0] for field in extrapolated(known, at, known.value[None])))
            # Errors must cancel between equal values, and only by chance between others.
            noise = found.doubt * np.cos(known.value.view(np.uint64).astype(np.uint32) * 1.0)
            slopes = [*np.moveaxis(found.gradient, -1, 0), noise]
            if not np.isfinite(slopes).all():
                raise _NeedsTheFormula
            changes = (move * slope for move, slope in zip(moves, slopes, strict=True))
            return jnp.add(known.value, sum(changes))

        theta = [move + start for move, start in zip(moves, centre, strict=False)]
        linearised = _Linearised(model_of(spec), _values(spec, theta), line)
        return jnp.asarray(function(linearised), float)

    directions = np.eye(len(centre) + 1)
    still = tuple(np.zeros(len(directions)))
    program = interpreter_of(lambda *along: jax.jvp(of_moves, still, along)[1], *still, axes=1)
    (found,) = program(*directions)
    found = np.broadcast_to(found, (1, *found.shape[:-1], len(directions)))
    return Slope(found[..., :-1], np.abs(found[..., -1]))
