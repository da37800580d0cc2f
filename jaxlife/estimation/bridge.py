"""The large-sample covariance of an estimator that matches the fitted cdf to the ranks.

Such an estimator solves sum k(u) grad F (F - u) = 0 over the ranks u, where k is the curvature of
its term. The gaps F - u tend to a Brownian bridge. So with H = E k grad F grad F', the estimator is
like the mean of n draws of H^-1 A(U), where A is the integral of k grad F and U is uniform.
"""

from typing import Annotated

import numpy as np
from numpy.polynomial import legendre

from jaxlife._core.arrays import Host, Traced, quiet
from jaxlife.distributions.families import Member
from jaxlife.distributions.law import Law
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.engine.tiles import row_entries
from jaxlife.estimation.objectives.objective import Objective, Part, Term
from jaxlife.estimation.verdicts.regularity import least_power
from jaxlife.estimation.verdicts.thresholds import BOUNDED_POWER
from jaxlife.numerics.matrices import inverse

# Gauss's rule in s, for log odds of _WIDTH sinh(s). They reach about 23 each way.
_COUNT, _WIDTH, _REACH = 24, 2.0, 3.15
_NODES, _WEIGHTS = legendre.leggauss(_COUNT)
_LOG_ODDS = _WIDTH * np.sinh(_REACH * _NODES)
_LOGCDF, _LOGSF = -np.logaddexp(0, -_LOG_ODDS), -np.logaddexp(0, _LOG_ODDS)
_STRETCH = _WIDTH * _REACH * np.cosh(_REACH * _NODES)
_SHARES = _WEIGHTS * _STRETCH * np.exp(_LOGCDF + _LOGSF)
# From values at the nodes to their integrals from the middle.
_INTEGRALS = legendre.legval(
    _NODES, legendre.legint(np.linalg.inv(legendre.legvander(_NODES, _COUNT - 1)))
).T
# If the outermost nodes hold more of a variance than this, it is infinite or as good as that.
_UNSETTLED, _EXPLODING = 0.01, 0.2


def _log_odds(member: Member, at: Traced) -> Traced:
    """At a time, or at its log if every time is positive."""
    return (member.at_place if member.family.has_plain_support else member.at_time)(at).log_odds


_LOG_ODDS_TERM = Term(_log_odds)


def bridge_covariance(
    objective: Objective, spec: Spec, theta: Host, free: Host, units: Annotated[Host, "fits"]
) -> Annotated[Host, "slots slots fits"]:
    """NaN where the far tails decide the variance, as for percentiles of a heavy tail."""
    moving, found = np.flatnonzero(free), np.zeros((len(theta), *theta.shape))
    if not moving.size or not theta.size:
        return found
    with quiet():
        pairs = zip(spec.slots, theta, strict=True)
        law = Law(spec.family, [slot.domain.value(each[:, None]) for slot, each in pairs])
        place = law.place_of(_LOGCDF, _LOGSF)
        nodes = (place if spec.family.has_plain_support else law.support.time(place)).ravel()
        part = Part(_LOG_ODDS_TERM, np.array([len(nodes)]), np.ones(len(nodes)), (nodes,))
        slopes = row_entries(
            spec, part, theta.repeat(_COUNT, 1), np.arange(len(nodes)), is_heavy=True
        )
        slopes = slopes[1 + moving].reshape(len(moving), -1, _COUNT)
        logs = objective.stiffness(
            _LOGCDF,
            _LOGSF,
            lambda: law.at_place(place, "logpdf")[0] - law.support.log_stretch(place),
        )
        # A node can round onto an end of the support.
        slopes = np.where(np.isfinite(slopes), slopes, 0) * np.exp(_LOGCDF + _LOGSF)
        pull = slopes * np.exp(logs - np.max(logs + np.log(_SHARES), -1, keepdims=True))
        bread = inverse(np.einsum("ifn,jfn->ijf", pull * _SHARES, slopes))
        # A matrix product would round differently in batches of different sizes.
        integrand = pull * _SHARES / _WEIGHTS
        integrals = np.einsum("ifm,nm->ifn", integrand, _INTEGRALS)
        influence = np.einsum("ijf,jfn->ifn", bread, integrals)
        influence -= (influence * _SHARES).sum(-1, keepdims=True)
        variance = np.einsum("ifn,jfn->ijf", influence * _SHARES, influence)
        # An integrand that explodes at the last node spoils its integrals at all the others.
        is_settled = _is_settled(influence, _UNSETTLED) & _is_settled(integrand, _EXPLODING)
        found[np.ix_(moving, moving)] = np.where(is_settled, variance / units, np.nan)
        found[..., least_power(spec, theta) < BOUNDED_POWER] = np.nan
    return found


def _is_settled(values: Annotated[Host, "slots fits nodes"], most: float) -> Host:
    squares = values**2 * _SHARES
    return (squares[..., [0, -1]].sum(-1) <= most * squares.sum(-1)).all(0)
