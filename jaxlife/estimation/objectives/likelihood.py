"""The log-likelihood. This is the only place that says what a row adds to it."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Host, Traced, namespace
from jaxlife.data.columns import WINDOWS, Columns
from jaxlife.data.lifetimes import KINDS
from jaxlife.data.rows import Rows
from jaxlife.distributions.families import Member
from jaxlife.distributions.tails import Tails
from jaxlife.estimation.objectives.objective import COVARIATES, PROFILES, Objective, Part, Term
from jaxlife.numerics.logscale import log1mexp

# Past this gap in log odds, an interval's two ends are independent to rounding error.
_FAR_APART = 1e3
# The rounding error in a difference of two log odds.
_GAP_ERROR = 4e-16
# Weights that span a wider range than this are no counts, and their lightest is no unit.
_MOST_UNITS = 10_000


def _unless_certain(log_probability: Traced) -> Traced:
    """A row that is certain has no say, even if its derivatives are zero times infinity."""
    return jnp.where(log_probability == 0, 0, log_probability)


def _density(member: Member, log_time: Traced) -> Traced:
    return member.tails(log_time).logpdf


def _survival(member: Member, log_time: Traced) -> Traced:
    return _unless_certain(member.tails(log_time).logsf)


def _density_or_survival(member: Member, log_time: Traced, failed: Traced) -> Traced:
    tails = member.tails(log_time)
    return jnp.where(failed > 0, tails.logpdf, _unless_certain(tails.logsf))


def _failure(member: Member, log_time: Traced) -> Traced:
    return _unless_certain(member.tails(log_time).logcdf)


def _interval(member: Member, log_lower: Traced, log_upper: Traced) -> Traced:
    return between(member.tails(log_lower), member.tails(log_upper))


def between(lower: Tails, upper: Tails, is_product: Traced | bool = False) -> Traced:
    """F(u) - F(l) = F(u) S(l) (1 - odds(l) / odds(u)), which suits both tails; or F(u) S(l)."""
    gap = lower.log_odds - upper.log_odds
    # The gap's derivatives may have overflowed there.
    apart = (gap < -_FAR_APART) | is_product
    overlap = jnp.where(apart, 0, log1mexp(jnp.where(apart, -1, gap)))
    return _unless_certain(upper.logcdf) + _unless_certain(lower.logsf) + overlap


def _interval_roughness(log_lower: Host, log_upper: Host) -> Host:
    return _GAP_ERROR / (log_upper - log_lower)


DENSITY = Term(_density, is_density=True)
SURVIVAL = Term(_survival)
# For rows whose kinds are known only in a program. The two share most of their work.
DENSITY_OR_SURVIVAL = Term(_density_or_survival, extras=1)
FAILURE = Term(_failure)
INTERVAL = Term(_interval, times=2, roughness=_interval_roughness)
# The density as a divisor, on which no spike can form.
_NARROW_WINDOW = Term(_density)


class Contribution(NamedTuple):
    """Each row adds its weight times sign * (term at `times` + constant)."""

    term: Term
    times: tuple[Any, ...]
    constant: Any = None
    sign: int = 1


def contribution(kind: str, rows: Columns[Any]) -> Contribution:
    """Of rows that are all of one of `Columns.kinds`, on the host or traced."""
    xp = namespace(rows)
    if kind == "exact":
        # Densities are those of log X.
        return Contribution(DENSITY, (log_time := xp.log(rows.lower),), -log_time)
    if kind == "right":
        return Contribution(SURVIVAL, (xp.log(rows.lower),))
    if kind == "left":
        return Contribution(FAILURE, (xp.log(rows.upper),))
    if kind == "entry":
        return Contribution(SURVIVAL, (xp.log(rows.entry),), sign=-1)
    if kind == "window_from_zero":
        return Contribution(FAILURE, (xp.log(rows.truncated_above),), sign=-1)
    if kind in WINDOWS:
        start, end, sign = rows.entry, rows.truncated_above, -1
    else:
        start, end, sign = xp.maximum(rows.lower, rows.entry), rows.upper, 1
    if kind in ("interval", "window"):
        return Contribution(INTERVAL, (xp.log(start), xp.log(end)), sign=sign)
    width, term = xp.log1p((end - start) / start), DENSITY if sign > 0 else _NARROW_WINDOW
    return Contribution(term, (xp.log(start) + width / 2,), xp.log(width), sign)


@dataclasses.dataclass(frozen=True)
class Likelihood(Objective):
    method, title = "mle", "maximum likelihood"
    is_efficient = True
    takes = frozenset({*KINDS, COVARIATES, PROFILES})

    def parts(self, rows: Rows, are_kept_apart: bool = False) -> Iterator[Part]:
        """With `are_kept_apart`, no two rows become one, and every part has its `origin`."""
        are_kept_apart |= rows.design is not None
        edges, counted = rows.edges, rows.weight > 0
        is_truncated = rows.columns.may_be_truncated()
        for kind, mask in rows.columns.kinds().items():
            if not (index := np.flatnonzero(mask & counted)).size:
                continue
            own = rows.columns.map(functools.partial(_taken, index))
            firsts = np.searchsorted(index, edges)
            if kind == "right" and rows.log_excess is None and not are_kept_apart:
                own, firsts = _runs_as_one(own, firsts)
            term, times, constant, sign = contribution(kind, own)
            if rows.log_excess is not None and kind in ("exact", "right"):
                excess = rows.log_excess[index]
                times = (times[0] + excess,)
                constant = None if constant is None else constant - excess
            weight = own.weight if sign > 0 else -own.weight
            is_traceable = are_kept_apart or (is_truncated and kind not in ("right", "entry"))
            origin = index if is_traceable else None
            design = (rows.design.matrix, rows.design.index[index]) if rows.design else (None, None)
            yield Part(
                term, np.diff(firsts), weight, times, (), constant, sign > 0, origin, *design
            )

    def gain_unit(self, rows: Rows) -> Host:
        """The weight of the lightest failure, so that scaling all the weights changes nothing."""
        if not any(rows.weight.strides):
            return np.full(rows.samples, rows.weight[0])
        firsts, failed = rows.edges[:-1], rows.informative_weight
        lightest = np.minimum.reduceat(np.where(failed > 0, failed, np.inf), firsts)
        most_units = np.maximum(np.diff(rows.edges), _MOST_UNITS)
        return np.maximum(lightest, np.add.reduceat(failed, firsts) / most_units)


LIKELIHOOD = Likelihood()


def _taken(index: Host, column: Host) -> Host:
    return column.take(index) if column.strides[0] else column[: len(index)]


def _runs_as_one(censored: Columns[Host], firsts: Host) -> tuple[Columns[Host], Host]:
    """A test that stops leaves many units censored at one time."""
    is_new = np.concatenate([[True], censored.lower[1:] != censored.lower[:-1], [True]])
    is_new[firsts] = True
    starts = np.flatnonzero(is_new[:-1])
    merged = censored.map(functools.partial(_taken, starts))
    weight = np.add.reduceat(censored.weight, starts)
    return merged._replace(weight=weight), np.searchsorted(starts, firsts)
