"""A quantity averaged over several models, with limits that allow for the choice among them.

Each model's delta method gives the chance that the quantity lies below any value. A limit is where
the weighted mean of those chances is the risk: the tail-area interval of Turek and Fletcher.
"""

from collections.abc import Sequence

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife._core.errors import InputError, listed, warn
from jaxlife.inference.analysis import Analysis
from jaxlife.inference.limits.delta import Estimate, delta_estimate
from jaxlife.inference.limits.functions import Function
from jaxlife.inference.limits.intervals import Confidence
from jaxlife.inference.limits.scales import found_scale

# A model with less weight than this is left out, or one infinite mean would be the average.
_LEAST_WEIGHT = 1e-4
# If models with no standard errors hold more of the weight than this, the user is warned.
_TOLERATED = 0.5
_BISECTIONS = 80


def averaged(
    fits: Sequence[Analysis],
    weights: Host,
    functions: Sequence[Function],
    confidence: Confidence,
    basis: str,
) -> Estimate:
    """Each fit has its function. `weights` add up to 1, and are from the criterion `basis`."""
    counts = weights >= _LEAST_WEIGHT
    lacking = counts & [not np.isfinite(fit.covariance).all() for fit in fits]
    if not (used := np.flatnonzero(counts & ~lacking).tolist()):
        raise InputError("No model that has any weight in this ranking has standard errors.")
    share = weights[used] / weights[used].sum()
    each = [delta_estimate(fits[index], functions[index], confidence, "auto") for index in used]
    value, se, lower, upper = (
        np.array([getattr(found, name) for found in each])
        for name in ("value", "se", "lower", "upper")
    )
    named = (f"{fits[index].spec} {part:.3g}" for index, part in zip(used, share, strict=True))
    notes = [f"The weights are from the {basis}: {listed(named)}."]
    if lacking.any():
        names = listed(str(fit.spec) for fit, left in zip(fits, lacking, strict=True) if left)
        notes.append(
            f"Left out for having no standard errors: {names}, with {weights[lacking].sum():.3g} "
            "of the weight. Rank the models that they tend to in their place."
        )
        if weights[lacking].sum() > _TOLERATED:
            warn(notes[-1])
    with quiet():
        mean = np.tensordot(share, value, 1)
        spread = np.sqrt(np.tensordot(share, se**2 + (value - mean) ** 2, 1))
        scales = [
            found_scale(fits[index].spec, functions[index], fits[index].optima.theta, own[None])
            for index, own in zip(used, value, strict=True)
        ]

        def chance_below(end: Host) -> Host:
            from scipy.special import ndtr

            reach = np.array([s.reach(v, end)[0] for s, v in zip(scales, value, strict=True)])
            return np.tensordot(share, ndtr(np.where(reach == 0, 0, reach / se)), 1)

        limits = []
        for own, wanted in ((lower, confidence.risk), (upper, 1 - confidence.risk)):
            low, high = own.min(0), own.max(0)
            for _ in range(_BISECTIONS):
                middle = np.where(
                    low * high > 0, np.sign(low) * np.sqrt(low * high), low / 2 + high / 2
                )
                is_short = chance_below(middle) < wanted
                low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
            agreed = own.min(0) == own.max(0)
            limits.append(np.where(agreed, own[0], np.where(np.isnan(spread), np.nan, high)))
    if np.isnan(limits).any():
        notes.append("Where there are no limits, some model gives the quantity no standard error.")
    about = confidence.level, "model average", notes, confidence.side
    return Estimate(mean[()], spread[()], limits[0][()], limits[1][()], *about)
