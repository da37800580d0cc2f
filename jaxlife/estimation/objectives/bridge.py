"""The large-sample covariance of an estimator that matches the fitted cdf to the ranks.

Such an estimator solves sum k(u) grad F (F - u) = 0 over the ranks u, where k is the curvature of
its term. The gaps F - u tend to a Brownian bridge. So with H = E k grad F grad F', the estimator is
like the mean of n draws of H^-1 A(U), where A is the integral of k grad F and U is uniform.
"""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from numpy.polynomial import legendre

from jaxlife._core.arrays import Host, quiet
from jaxlife.distributions.law import Law
from jaxlife.estimation.objectives.objective import Estimates
from jaxlife.numerics.matrices import inverse

# Takes log F, log S and a function that gives the log density of X, and returns log k.
Stiffness = Callable[[Host, Host, Callable[[], Host]], Any]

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
_STEP = 1e-6
# If the outermost nodes hold more of a variance than this, it is infinite or as good as that.
_UNSETTLED, _EXPLODING = 0.01, 0.2


def bridge_covariance(at: Estimates, stiffness: Stiffness) -> Annotated[Host, "slots slots fits"]:
    """NaN where the far tails decide the variance, as for percentiles of a heavy tail."""
    spec, theta, moving = at.spec, at.theta, np.flatnonzero(at.free)
    found = np.zeros((len(theta), *theta.shape))
    if not moving.size:
        return found

    def law_at(point: Host) -> Law:
        pairs = zip(spec.slots, point, strict=True)
        return Law(spec.family, [slot.domain.value(each[:, None]) for slot, each in pairs])

    with quiet():
        law = law_at(theta)
        place = law.place_of(_LOGCDF, _LOGSF)
        is_plain, time = spec.family.has_plain_support, law.support.time(place)

        def log_odds(point: Host) -> Host:
            moved, fields = law_at(point), ("logcdf", "logsf")
            return np.subtract(
                *(moved.at_place(place, *fields) if is_plain else moved.at_time(time, *fields))
            )

        here, steps = log_odds(theta), _STEP * np.eye(len(theta))[moving, :, None]
        slopes = np.array([log_odds(theta + step) - here for step in steps]) / _STEP
        logs = stiffness(
            _LOGCDF,
            _LOGSF,
            lambda: law.at_place(place, "logpdf")[0] - law.support.log_stretch(place),
        )
        # Beside an end of the support that moves, a step can take a node outside it.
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
        found[np.ix_(moving, moving)] = np.where(is_settled, variance / at.units, np.nan)
    return found


def _is_settled(values: Annotated[Host, "slots fits nodes"], most: float) -> Host:
    squares = values**2 * _SHARES
    return (squares[..., [0, -1]].sum(-1) <= most * squares.sum(-1)).all(0)
