"""A few members of a family that show what it can do, and their summary figures."""

import contextlib
import dataclasses

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife._core.errors import silenced
from jaxlife.distributions.properties.shapes import hazard_shape
from jaxlife.distributions.public.description import Description, check, describe
from jaxlife.distributions.public.model import Distribution, law_of, model_of
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.coordinates import coordinates, natural, rescaled, typical
from jaxlife.numerics.sequences import spread_evenly

RAW_MOMENTS = {f"moment_{order}": order for order in range(1, 7)}
RENYI_ENTROPIES = {f"renyi_{order}": order for order in (0.5, 2)}
_DECILES = [tenths / 10 for tenths in range(1, 10)]
_TRIED, _FEWEST, _MOST_ADDED = 60, 4, 5
# A picture shows a rise or fall of this much in the log hazard, within these log odds.
_VISIBLE_CHANGE, _VISIBLE_LOG_ODDS = 0.2, 7.0
_VISIBLE_GAP = 0.04  # between two cdfs
_PICTURE_TIMES = 300
_ROUNDING = 1e-12


def spread_over(spec: Spec, count: int, reach: float) -> list[Distribution]:
    """Over so many times the plausible ranges, the most ordinary first."""
    middle, half = typical(spec, np.ones(1))
    shares = spread_evenly(count + 1, len(middle))[:, 1:]
    shares = shares[:, np.argsort(np.square(shares[list(spec.order)]).sum(0))]
    return [model_of(spec)(*values) for values in natural(spec, middle + reach * half * shares).T]


def _presentable(member: Distribution, spec: Spec, first: Distribution | None) -> Distribution:
    """With values that can be retyped, and with about the support and the median of the first."""
    theta = coordinates(spec, member.params.values(), 1)
    if first and spec.has_scale and np.isfinite(shift := np.log(_reach(first) / _reach(member))):
        theta = rescaled(spec, theta, shift)
    values = {}
    for slot, value in zip(spec.declared, natural(spec, theta)[:, 0], strict=True):
        # As the mean of the log time is, where the median is 1.
        is_zero = not slot.domain.is_logarithmic and abs(value) < _ROUNDING * abs(
            member.params[slot.name]
        )
        values[slot.name] = 0.0 if is_zero else float(f"{value:.2g}")
        if first and _moves_support(first, slot.name, values[slot.name]):
            values[slot.name] = first.params[slot.name]
    return member.model(**values)


def _moves_support(member: Distribution, name: str, value: float) -> bool:
    moved = member.model(**member.params | {name: value})
    return tuple(law_of(moved).support) != tuple(law_of(member).support)


def _reach(member: Distribution) -> np.float64:
    """From the start of the support to the median of the units that fail at some time."""
    start = law_of(member).support.lower
    return member.ppf((1 - member.sf(np.inf)) / 2) - (start if np.isfinite(start) else 0)


def _is_in_view(member: Distribution, times: Host) -> bool:
    early, last = member.cdf(times[[len(times) // 20, -1]]) / (1 - member.sf(np.inf))
    return bool(early < 0.5 < last)


def picture_times(first: Distribution) -> Host:
    """Over the bulk of the first member, and well beyond its median, which the others share."""
    low, median, quartile, high = first.ppf(
        (1 - first.sf(np.inf)) * np.array([1e-3, 0.5, 0.75, 0.995])
    )
    start, end = law_of(first).support
    last = min(max(min(high, 3 * quartile), low + 3 * (median - low)), float(end))
    if not abs(low - start) < (last - low) / 2:
        start = low - (median - low) / 2
    return np.linspace(start, last, _PICTURE_TIMES + 2)[1:-1]


def _visible_shape(member: Distribution, times: Host) -> str:
    log_odds = np.clip(
        member.logcdf(times) - member.logsf(times), -_VISIBLE_LOG_ODDS, _VISIBLE_LOG_ODDS
    )
    return hazard_shape(law_of(member), log_odds[3:], _VISIBLE_CHANGE)


def showcase(spec: Spec, truths: list[dict[str, float]]) -> list[Distribution]:
    """The truths, and then a member for each further shape of the hazard that can be found."""
    chosen = [model_of(spec)(**truth) for truth in truths]
    spare: list[Distribution] = []
    with quiet(), silenced():
        candidates = spread_over(spec, _TRIED, 1.5)
        chosen = chosen or _first_proper(spec, candidates)
        if not chosen:
            return []
        times = picture_times(chosen[0])
        shapes = {member.hazard_shape() for member in chosen}
        for candidate in candidates:
            # Rounding can leave a domain, and a formula need not be proper everywhere.
            with contextlib.suppress(ValueError):
                member = _presentable(candidate, spec, chosen[0])
                gaps = (np.abs(member.cdf(times) - m.cdf(times)).max() for m in chosen + spare)
                if min(gaps) < _VISIBLE_GAP or not _is_in_view(member, times):
                    continue
                shape = _visible_shape(member, times)
                is_new = shape not in shapes and len(chosen) < len(truths) + _MOST_ADDED
                if is_new and shape == member.hazard_shape() and check(member):
                    chosen.append(member)
                    shapes.add(shape)
                elif len(spare) < _FEWEST and check(member):
                    spare.append(member)
    return chosen + spare[: max(_FEWEST - len(chosen), 0)]


def _first_proper(spec: Spec, candidates: list[Distribution]) -> list[Distribution]:
    for candidate in candidates:
        with contextlib.suppress(ValueError):
            if check(member := _presentable(candidate, spec, None)):
                return [member]
    return []


def described(member: Distribution) -> Description:
    """With the deciles, the raw moments and the Renyi entropies that papers print."""
    found = describe(member)
    more = {name: float(member.moment(order)) for name, order in RAW_MOMENTS.items()}
    more |= {name: float(member.entropy(order)) for name, order in RENYI_ENTROPIES.items()}
    deciles = dict(zip(map(str, _DECILES), member.ppf(_DECILES).tolist(), strict=True))
    quantiles = dict(sorted((found.quantiles | deciles).items()))
    return dataclasses.replace(found, summaries=found.summaries | more, quantiles=quantiles)
