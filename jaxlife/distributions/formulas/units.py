"""Finding, by probing a density, how its parameters follow a change in the unit of time."""

import dataclasses
import itertools
from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Host, Traced
from jaxlife._core.errors import InputError
from jaxlife.distributions.domains import domain_of
from jaxlife.distributions.formulas.derived import Definition
from jaxlife.distributions.parameters import Parameter, slots_of

_LOG_TIMES = np.linspace(-1.5, 1.5, 24)
_LOG_FACTORS = (-14.0, -7.0, -3.0, 0.7, 3.0, 7.0, 14.0)

# At solver coordinates and log times: the log density, its scores, and its slope in log time.
_Probe = Callable[[Host, Host], tuple[Host, Host, Host]]


def _probe(definition: Definition) -> _Probe:
    family = definition.spec.family

    def log_density(theta: Traced, log_x: Traced) -> Traced:
        found = family.at_coordinates(theta).tails(log_x).logpdf
        if jnp.shape(found):
            raise TypeError(f"it returned shape {jnp.shape(found)} for one time")
        return found

    def at_one_time(theta: Traced, log_x: Traced) -> tuple[Traced, ...]:
        return log_density(theta, log_x), *jax.jacfwd(log_density, (0, 1))(theta, log_x)

    try:
        examples = np.zeros(len(definition.parameters)), _LOG_TIMES
        compiled = jax.jit(jax.vmap(at_one_time, (None, 0))).lower(*examples).compile()
    except (TypeError, ValueError) as error:
        cause = str(error).splitlines()[0].rstrip(".")
        raise InputError(
            f"The {definition.kind} of {definition.name} must take x and "
            f"{len(definition.parameters)} parameters, elementwise, using jax.numpy and not numpy, "
            f"math or if: {cause}."
        ) from error
    return lambda theta, log_x: jax.tree.map(np.asarray, compiled(theta, log_x))


def with_units_found(definition: Definition) -> tuple[Parameter, ...] | None:
    """Declarations under which the model follows a change of unit, if there are any."""
    declared, probe = definition.parameters, _probe(definition)
    low, high = np.transpose([slot.typical_coordinates for slot in slots_of(declared)])
    shares = 0.5 + 0.2 * np.sin(np.outer([1.0, 2.3], np.arange(1, len(declared) + 1)))
    points = low + (high - low) * shares
    candidates = [declared] if any(p.unit for p in declared) else _guesses(declared, probe, points)
    return next((c for c in candidates if all(_follows(c, probe, point) for point in points)), None)


def _guesses(
    declared: tuple[Parameter, ...], probe: _Probe, points: Host
) -> Iterator[tuple[Parameter, ...]]:
    """A change of unit is undone by the parameters whose scores add up to the slope in log time."""
    systems = [np.column_stack(probe(point, _LOG_TIMES)[1:]) for point in points]
    systems = [system[np.isfinite(system).all(1)] for system in systems]
    factors: dict[str | None, Host] = {None: np.ones(len(points))}
    factors |= {p.name: domain_of(p.domain).value(points[:, i]) for i, p in enumerate(declared)}
    for size in range(1, min(len(declared), 4) + 1):
        for subset in itertools.combinations(range(len(declared)), size):
            drifts = np.array([np.linalg.lstsq(s[:, subset], -s[:, -1])[0] for s in systems])
            guess = list(declared)
            for index, drift in zip(subset, drifts.T, strict=True):
                partner = min(factors, key=lambda name: np.ptp(drift / factors[name]))
                unit = round(float(drift[0] / factors[partner][0]), 6)
                guess[index] = dataclasses.replace(guess[index], unit=unit, unit_times=partner)
            if not any(
                p.unit_times and guess[list(factors).index(p.unit_times) - 1].unit for p in guess
            ):
                yield tuple(guess)


def _follows(declared: tuple[Parameter, ...], probe: _Probe, theta: Host) -> bool:
    values = {
        p.name: domain_of(p.domain).value(coordinate)
        for p, coordinate in zip(declared, theta, strict=True)
    }
    drift = np.array([p.unit * values.get(p.unit_times or "", 1) for p in declared])
    here = probe(theta, _LOG_TIMES)[0]
    for log_factor in _LOG_FACTORS:
        there = probe(theta + drift * log_factor, _LOG_TIMES + log_factor)[0]
        # Far in a tail, a formula that subtracts from 1 has no digits left to compare.
        gaps = np.abs(there - here)[here > -15]
        if gaps.size < 3 or not (gaps < 1e-7).all():
            return False
    return True
