"""A few members of a family that show what it can do, and their summary figures."""

import contextlib
import dataclasses

import numpy as np

from jaxlife._core.arrays import quiet
from jaxlife._core.errors import silenced
from jaxlife.distributions.properties.shapes import hazard_shape
from jaxlife.distributions.public.description import Check, Description, check, describe
from jaxlife.distributions.public.model import Distribution, law_of, model_of
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.coordinates import coordinates, natural, rescaled, typical
from jaxlife.numerics.sequences import spread_evenly

RAW_MOMENTS = {f"moment_{order}": order for order in range(1, 7)}
RENYI_ENTROPIES = {f"renyi_{order}": order for order in (0.5, 2)}
_DECILES = [tenths / 10 for tenths in range(1, 10)]
_TRIED, _CHECKED, _FEWEST, _MOST_ADDED = 40, 12, 4, 5
# From the 2nd percentile to the 98th, which a picture shows.
_VISIBLE_LOG_ODDS = np.linspace(-4, 4, 100)


def _spread(spec: Spec, count: int, reach: float) -> list[Distribution]:
    """Over so many times the plausible ranges, the most ordinary first."""
    middle, half = typical(spec, np.ones(1))
    shares = spread_evenly(count + 1, len(middle))[:, 1:]
    shares = shares[:, np.argsort(np.square(shares[list(spec.order)]).sum(0))]
    return [model_of(spec)(*values) for values in natural(spec, middle + reach * half * shares).T]


def checked(spec: Spec, also: list[dict[str, float]]) -> Check:
    """At these values, and at more points of the plausible ranges than `check` takes."""
    model = model_of(spec)
    members = [*(model(**values) for values in also), *_spread(spec, _CHECKED, 1.0)]
    points = [check(member).points[0] for member in members] + check(model).points
    return Check(
        spec.name, [p | {"cut_short_at": _early_end(model(**p["params"]))} for p in points]
    )


def _early_end(member: Distribution) -> float | None:
    """A cdf that passes 0 or 1 is ended there, which an author may not have meant."""
    law = law_of(member)
    with quiet(), silenced():
        pairs = zip(law.ends(), law.support, strict=True)
        return next((float(end) for end, stated in pairs if not np.isclose(end, stated)), None)


def _presentable(member: Distribution, spec: Spec, median: float) -> Distribution:
    """With about that median, so that it shares a picture, and with values that can be retyped."""
    theta = coordinates(spec, member.params.values(), 1)
    if spec.has_scale and np.isfinite(shift := np.log(median / median_failure(member))):
        theta = rescaled(spec, theta, shift)
    return member.model(*(float(f"{value:.2g}") for value in natural(spec, theta)[:, 0]))


def median_failure(member: Distribution) -> float:
    """Among the units that fail at some time."""
    return float(member.ppf((1 - member.sf(np.inf)) / 2))


def showcase(spec: Spec, truths: list[dict[str, float]]) -> list[Distribution]:
    """The truths, and then a member for each further shape of the hazard that can be found."""
    chosen = [model_of(spec)(**truth) for truth in truths]
    spare: list[Distribution] = []
    with quiet(), silenced():
        median = median_failure(chosen[0]) if chosen else 1.0
        shapes = {hazard_shape(law_of(member), _VISIBLE_LOG_ODDS) for member in chosen}
        for candidate in _spread(spec, _TRIED, 1.5):
            # Rounding can leave a domain, and a formula need not be proper everywhere.
            with contextlib.suppress(ValueError):
                member = _presentable(candidate, spec, median)
                if any(member.params == other.params for other in chosen + spare):
                    continue
                shape = hazard_shape(law_of(member), _VISIBLE_LOG_ODDS)
                is_new = shape not in shapes and len(chosen) < len(truths) + _MOST_ADDED
                if is_new and shape == member.hazard_shape() and check(member):
                    chosen.append(member)
                    shapes.add(shape)
                elif len(spare) < _FEWEST and check(member):
                    spare.append(member)
    return chosen + spare[: max(_FEWEST - len(chosen), 0)]


def described(member: Distribution) -> Description:
    """With the deciles, the raw moments and the Renyi entropies that papers print."""
    found = describe(member)
    more = {name: float(member.moment(order)) for name, order in RAW_MOMENTS.items()}
    more |= {name: float(member.entropy(order)) for name, order in RENYI_ENTROPIES.items()}
    deciles = dict(zip(map(str, _DECILES), member.ppf(_DECILES).tolist(), strict=True))
    quantiles = dict(sorted((found.quantiles | deciles).items()))
    return dataclasses.replace(found, summaries=found.summaries | more, quantiles=quantiles)
