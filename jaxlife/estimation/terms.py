"""What one row adds to the log-likelihood. This is the only place that says so."""

from collections.abc import Callable

import jax.numpy as jnp

from jaxlife._runtime import Array, namespace
from jaxlife.distributions.tails import Tails
from jaxlife.numerics.logscale import log1mexp

# Takes the tails at each of the term's points.
Term = Callable[..., Array]


def _unless_certain(log_probability: Array) -> Array:
    """A row that is certain has no say, even if its derivatives are zero times infinity."""
    return jnp.where(log_probability == 0, 0, log_probability)


def density(at: Tails) -> Array:
    return at.logpdf


def survival(at: Tails) -> Array:
    return _unless_certain(at.logsf)


def failure(at: Tails) -> Array:
    return _unless_certain(at.logcdf)


def interval(lower: Tails, upper: Tails) -> Array:
    """F(u) - F(l) = F(u) S(l) (1 - odds(l) / odds(u)), which suits both tails."""
    gap = lower.log_odds - upper.log_odds
    # Past this the last factor is exactly 1, and the gap's derivatives may have overflowed.
    apart = gap < -1e3
    return (
        failure(upper) + survival(lower) + jnp.where(apart, 0, log1mexp(jnp.where(apart, -1, gap)))
    )


TERMS: dict[str, Term] = {
    "exact": density,
    "narrow": density,
    "right": survival,
    "left": failure,
    "interval": interval,
    "entry": survival,  # with a negative weight
}


def arguments(
    kind: str, lower: Array, upper: Array, entry: Array
) -> tuple[tuple[Array, ...], Array]:
    """The log times at which rows of this kind are evaluated, and the constant they add."""
    xp = namespace(lower, upper, entry)
    if kind in ("exact", "right", "left", "entry"):
        log_time = xp.log({"left": upper, "entry": entry}.get(kind, lower))
        # Densities are those of log X.
        return (log_time,), -log_time if kind == "exact" else 0.0
    start = xp.maximum(lower, entry)
    if kind == "interval":
        return (xp.log(start), xp.log(upper)), 0.0
    width = xp.log1p((upper - start) / start)
    return (xp.log(start) + width / 2,), xp.log(width)
