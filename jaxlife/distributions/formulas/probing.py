"""Looking at a user's formula at a few points, with nothing compiled."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxlife._core.arrays import Host, Traced, quiet
from jaxlife.distributions.algebra.nodes import reachable
from jaxlife.distributions.families import Family
from jaxlife.distributions.formulas.integration import MASS_ERROR, RATES, log_integrals
from jaxlife.distributions.formulas.opaque import Opaque
from jaxlife.distributions.formulas.typed import Typed
from jaxlife.distributions.spec import Spec
from jaxlife.distributions.support import Support
from jaxlife.numerics.rounding import Uncompiled
from jaxlife.numerics.sequences import spread_evenly

# Places from about -4,000 to 4,000, a hundredth apart in the middle.
_GRID = np.linspace(-9, 9, 2048)
_PLACES = np.sinh(_GRID)
# A negative density matters where both tails are above this, on the log scale.
_IN_THE_BODY = -25.0
_GRID_END = 20
# Beyond this place a time overflows, so a cdf of 0 says nothing of the formula.
_OVERFLOWING = 709
_BESIDE_A_CUT = -1e12
# Every probe covers the places within the first of these. No data lie beyond the second.
_NEAR, _REMOTE = 1.5, 70.0
_SIGNATURE_PLACES = np.sinh(np.linspace(-4.1, 4.1, 48))


def by_family(function: Callable[..., Sequence[Traced]]) -> Callable[[Family], Uncompiled]:
    """Turns f(family, point, *parameters) into a maker of each family's probe."""

    @functools.lru_cache(maxsize=128)
    def probe(family: Family) -> Uncompiled:
        return Uncompiled(functools.partial(function, family), len(family.domains) + 1)

    return probe


@by_family
def log_density_probe(family: Family, log_time: Traced, *theta: Traced) -> list[Traced]:
    """Of log X."""
    return [family.at_coordinates(theta).tails(log_time).logpdf]


@by_family
def _place_probe(family: Family, place: Traced, *values: Traced) -> Sequence[Traced]:
    """The log density and both log tails; or for a model given by a rate, the log of that."""
    member = family.at_values(values)
    if isinstance(family, Typed | Opaque) and family.kind in RATES:
        return [family.log_rate(place, member.parameters)]
    return member.at_place(place)[:3]


@by_family
def _mass_probe(family: Any, place: Traced, *values: Traced) -> list[Traced]:
    return log_integrals(family, place, family.at_values(values).parameters)


@functools.lru_cache(maxsize=64)
def _limit_probe(family: Family) -> Uncompiled:
    return Uncompiled(
        lambda *values: [family.at_values(values).at_infinity().logcdf], len(family.domains)
    )


def fault_at(family: Family, values: Sequence[float]) -> str | None:
    """What keeps it from being a distribution at these values, to follow "The model's"."""
    lower, upper = family.support(values)
    if not lower < upper:
        return "support is empty"
    logs, *tails = _place_probe(family)(_PLACES, *values)
    if tails:
        if family.is_defective:
            # The cdf is judged as a share of the units that can fail.
            tails[0] = tails[0] - _limit_probe(family)(*np.array(values)[:, None])[0]
        return _fault_of_tails(family.support(values), logs, *tails)
    with quiet():
        masses = np.nan_to_num(np.exp(logs), posinf=1e300) * np.cosh(_GRID) * (_GRID[1] - _GRID[0])
    is_hazard = getattr(family, "kind", "") == "hazard"
    matters = masses > math.exp(_IN_THE_BODY) * (_GRID[1] - _GRID[0])
    if is_hazard:
        # It may be anything once no unit is left.
        matters &= np.cumsum(np.append(0, np.minimum(masses[:-1], 1e3))) < -_IN_THE_BODY * 4
    alive = np.flatnonzero(matters)
    if (not alive.size and np.isnan(logs).any()) or (
        alive.size and np.isnan(logs[max(alive[0] - 1, 0) : alive[-1] + 2]).any()
    ):
        return f"{'hazard' if is_hazard else 'density'} is negative or undefined in places"
    if is_hazard and matters[0]:
        return "hazard has an infinite integral from the start"

    def fault_of(mass: float) -> str | None:
        if is_hazard:
            is_enough = mass > -_IN_THE_BODY / 4
            return (
                None if is_enough else f"hazard integrates to {mass:.4g}, so some units never fail"
            )
        amount = "infinity" if mass > 1e100 else f"{mass:.4g}"
        return None if abs(mass - 1) < MASS_ERROR else f"density integrates to {amount}, not to 1"

    # The grid can miss a narrow peak. The integrator does not, but it has to be compiled.
    if (fault := fault_of(masses.sum())) is None:
        return None
    with quiet():
        mass = np.exp(_mass_probe(family)(_REMOTE if is_hazard else 0.0, *values)).sum()
    return fault if np.isnan(mass) else fault_of(mass)


def _fault_of_tails(support: Support, logpdf: Host, logcdf: Host, logsf: Host) -> str | None:
    known = ~np.isnan(logcdf + logsf) & ((_PLACES < _OVERFLOWING) | (logcdf > -np.inf))
    if not known.any():
        return "cdf is undefined"
    with quiet():
        cdf = np.exp(logcdf[known])
        falls = np.append(np.diff(cdf) < -1e-9, False) | np.isnan(logpdf[known])
        falls &= np.minimum(logcdf, logsf)[known] > _IN_THE_BODY
        if falls.any() and cdf[0] < MASS_ERROR:
            return f"cdf falls near x = {support.time(_PLACES[known][falls.argmax()]):.3g}"
    # A tail as heavy as 1 / log x is still moving where the grid ends.
    first_rise, last_rise = np.ptp(cdf[:_GRID_END]), np.ptp(cdf[-_GRID_END:])
    if (cdf[0] > MASS_ERROR and first_rise < 1e-9) or (
        cdf[-1] < 1 - MASS_ERROR and last_rise < 1e-9
    ):
        return f"cdf goes from {cdf[0]:.4g} to {cdf[-1]:.4g}, not from 0 to 1"
    if (np.diff(cdf) > 0.99).any() and not np.isfinite(logpdf).any():
        return "cdf jumps from 0 to 1"
    return None


def cut_ends(family: Family, values: Sequence[float]) -> list[float]:
    """About where its cdf reaches 0 or 1 inside the support that it states, if it does."""
    if not family.ends_early:
        return []
    _, logcdf, logsf = _place_probe(family)(_PLACES, *values)
    # A tail that has only overflowed was far smaller than this just before.
    below = (logcdf[:-1] == -np.inf) & (logcdf[1:] > _BESIDE_A_CUT)
    above = (logsf[1:] == -np.inf) & (logsf[:-1] > _BESIDE_A_CUT)
    places = ((_PLACES[:-1] + _PLACES[1:]) / 2)[(below | above) & (np.abs(_PLACES[1:]) < _REMOTE)]
    return [float(family.support(values).time(place)) for place in places]


@functools.lru_cache(maxsize=256)
def landmarks(family: Family) -> tuple[float, ...]:
    """The logs of a user's constants that are far from 1. Any may be a time, like a knot."""
    nodes = reachable(family.formula) if isinstance(family, Typed) else []
    sizes = {abs(node.coefficient) for node in nodes} - {0.0}
    # A time may be subtracted from x, or divide it.
    own = {sign * math.log(size) for size in sizes for sign in (1, -1)}
    found = own.union(*map(landmarks, family.children))
    return tuple(sorted(place for place in found if _NEAR < abs(place) < _REMOTE))


def signature(spec: Spec) -> list[float]:
    """Values by which a function is known again, since its code cannot be stored."""
    found = []
    for shift in (0.3, -0.45):
        coordinates = shift + 0.2 * spread_evenly(2, len(spec.slots))[:, 1]
        values = [
            float(s.domain.value(c)) if s.fixed is None else s.fixed
            for s, c in zip(spec.slots, coordinates, strict=True)
        ]
        found += _place_probe(spec.family)(_SIGNATURE_PLACES, *values)[0].tolist()
    return found


def is_same_signature(one: Sequence[float | None], other: Sequence[float | None]) -> bool:
    """Far in a tail one release may overflow or round where another does not."""
    a, b = (np.array(values, float) for values in (one, other))
    comparable = (np.abs(a) < 1e12) & (np.abs(b) < 1e12)
    vanished = ~comparable & ((a > _IN_THE_BODY) | (b > _IN_THE_BODY)) & ~((a > 1e12) & (b > 1e12))
    return np.allclose(a[comparable], b[comparable], 1e-7, 1e-7) and not vanished.any()
