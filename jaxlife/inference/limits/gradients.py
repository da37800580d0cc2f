"""The gradient of a user's function at a fit, as a rule with nothing compiled for that function.

Three routes are tried in turn, until every standard error is sure of its digits:

1. Extrapolated differences of the whole function, which run on the family's own programs.
2. Such differences of each property that it asks for, and the exact derivative of what it does
   with them, run in NumPy. This serves at a kink, and where a probability rounds to 1.
3. The exact derivative of it all, compiled once for each distinct program.
"""

import contextlib
import dataclasses
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Host, Traced, is_traced, quiet
from jaxlife._core.compiling import compiled_by_content
from jaxlife._core.errors import InputError, silenced
from jaxlife._core.runtime import float64
from jaxlife.distributions.public.model import Distribution, model_of
from jaxlife.distributions.public.summaries import Summaries
from jaxlife.distributions.spec import Spec
from jaxlife.inference.limits.extrapolation import Slope, extrapolated
from jaxlife.inference.limits.functions import Function, Remembered
from jaxlife.numerics.rounding import in_numpy, interpreted, rearranged

# What a function raises when it hands a tracer to NumPy, to `math` or to an `if`.
_NOT_TRACEABLE = (TypeError, InputError)
# The share of a standard error that may be in doubt, where there is no exact derivative.
_ROUGHLY = 1e-5
_BY_DIFFERENCES = "The function is not written in jax.numpy, so its derivative is by differences."


class _NeedsCompiling(Exception):
    """The second route cannot serve this function."""


def gradient(
    function: Remembered, covariance: Annotated[Host, "slots slots"]
) -> tuple[Annotated[Host, "... slots"], list[str]]:
    """And any notes on it. The covariance says how much each slot's slope matters."""
    if not np.isfinite(covariance).all():
        covariance = np.eye(len(covariance))
    found = extrapolated(function, covariance)
    # A value that no step moved may only have rounded, as a reliability of 1 - 1e-20 does.
    is_level = ~found.gradient.any(-1)
    is_sure = found.is_sure(covariance) & ~is_level
    has_no_error = ~np.isfinite(function.value) | (not function.spec.order)
    if (is_sure | has_no_error).all():
        return found.gradient, []
    try:
        with float64():
            with contextlib.suppress(_NeedsCompiling):
                chained = _by_chain_rule(function, covariance)
                is_served = chained.is_sure(covariance) | (is_level & ~chained.gradient.any(-1))
                if (is_sure | has_no_error | is_served).all():
                    return np.where(is_sure[..., None], found.gradient, chained.gradient), []
            exact = _by_compiling(function.spec, function.function, function.centre)
        # In a program, an integral is refined only twice, which is too little across a kink.
        is_lost = ~np.isfinite(exact).all(-1) & (found.relative_doubt(covariance) < _ROUGHLY)
        return np.where(is_lost[..., None], found.gradient, exact), []
    except _NOT_TRACEABLE:
        return found.gradient, [_BY_DIFFERENCES]


def _values(spec: Spec, theta: Sequence[Traced] | Traced) -> tuple[Traced, ...]:
    return tuple(spec.slots[index].domain.value(theta[index]) for index in spec.order)


def _by_compiling(spec: Spec, function: Function, centre: Host) -> Host:
    def of_coordinates(theta: Traced) -> Traced:
        return jnp.asarray(function(Distribution(model_of(spec), _values(spec, theta))), float)

    return np.asarray(compiled_by_content(jax.jacfwd(of_coordinates), centre)(centre))


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class _Linearised(Distribution):
    """Each property is a straight line through its value at a fit, so tracing meets no formula."""

    _line: Callable[[Function], Traced]

    def _through(self, name: str, *arguments: Any, **keywords: Any) -> Traced:
        if is_traced(arguments, keywords):
            raise _NeedsCompiling
        return self._line(lambda d: getattr(d, name)(*arguments, **keywords))

    def __getattribute__(self, name: str) -> Any:
        if name in _PROPERTIES:
            return lambda *arguments, **keywords: self._through(name, *arguments, **keywords)
        return super().__getattribute__(name)


# Functions of time all come from their logarithms, which keep digits that a probability loses.
_PROPERTIES = {"_log_function", "ppf", "isf"} | {
    name for name in vars(Summaries) if not name.startswith("_")
} - {"cf", "hazard_shape"}


def _by_chain_rule(function: Remembered, covariance: Host) -> Slope:
    spec, centre = function.spec, function.centre

    def of_moves(*moves: Traced) -> Traced:
        """One for each slot, and a last along which the properties move by their doubt."""

        def line(part: Function) -> Traced:
            with silenced():
                known = Remembered(spec, part, centre)
            found = extrapolated(known, covariance)
            # Errors must cancel between equal values, and only by chance between others.
            noise = found.doubt * np.cos(known.value.view(np.uint64).astype(np.uint32) * 1.0)
            slopes = [*np.moveaxis(found.gradient, -1, 0), noise]
            if not np.isfinite(slopes).all():
                raise _NeedsCompiling
            changes = (move * slope for move, slope in zip(moves, slopes, strict=True))
            return jnp.add(known.value, sum(changes))

        theta = [move + at for move, at in zip(moves, centre, strict=False)]
        linearised = _Linearised(model_of(spec), _values(spec, theta), line)
        return jnp.asarray(function(linearised), float)

    directions = np.eye(len(centre) + 1)
    still = tuple(np.zeros(len(directions)))
    program = jax.make_jaxpr(lambda *along: jax.jvp(of_moves, still, along)[1])(*still)
    with quiet():
        *slopes, noise = (interpreted(program, list(along), _in_numpy)[0] for along in directions)
    return Slope(np.stack(slopes, -1), np.abs(noise))


def _in_numpy(equation: Any, operands: list[Host]) -> list[Host]:
    if (found := in_numpy(equation)) is not None:
        return [found(*operands)]
    if (moved := rearranged(equation, operands)) is None:
        raise _NeedsCompiling
    return [moved]
