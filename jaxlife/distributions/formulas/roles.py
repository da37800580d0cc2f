"""What each parameter of a user's formula does, as far as the search needs to know."""

import dataclasses
import functools
import itertools
from collections.abc import Collection, Iterator, Sequence
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife.distributions.algebra.nodes import (
    ONE,
    Node,
    collected,
    product,
    reachable,
    split,
    variable,
)
from jaxlife.distributions.domains import POSITIVE, REAL, SIGNED, Domain
from jaxlife.distributions.families import Family
from jaxlife.distributions.formulas.probing import landmarks, log_density_probe
from jaxlife.distributions.parameters import Slot, in_new_unit, middle_of, unit_rates
from jaxlife.distributions.spec import Spec

_PLACES = np.linspace(-1.5, 1.5, 24)
_LOG_FACTORS = np.array([-14.0, -7.0, -3.0, 0.7, 3.0, 7.0, 14.0])
_STEP = 1e-5
# Far in a tail, a formula that could not be rewritten has no digits left to compare.
_LEAST_LOG_DENSITY, _AGREEMENT = -15.0, 1e-7
_MOST_WITH_UNITS = 4
# Of so many points, the first two serve at which enough times lie inside the support.
_POINTS, _FEWEST_TIMES = 10, 6

Slots: TypeAlias = tuple[Slot, ...]


def default_slot(name: str, domain: Domain) -> Slot:
    neutral = 1.0 if domain == POSITIVE else 0.0 if domain.contains(0.0) else None
    return Slot(
        name,
        domain,
        (0.2, 5.0) if domain == POSITIVE else middle_of(domain),
        0.0,
        None,
        0.0,
        neutral,
    )


def with_steepness(formula: Node, slots: Slots, undeclared: Collection[int]) -> Slots:
    """A power of x, or a factor of log x, sets how narrow the distribution is."""
    spreads: dict[int, float] = {}
    for node in reachable(formula):
        for base, exponent in node.factors:
            is_log = any(_is_log_of_x(term) for term in base.terms)
            setters = split(node)[0] if is_log else exponent if _is_linear(base) else ONE
            # In a density or a hazard, the power k is k - 1.
            shifts = [term for term in setters.terms if term.number is None]
            for factor, order in shifts[0].factors if len(shifts) == 1 else ():
                if factor.op == "parameter" and order.is_whole:
                    spreads.setdefault(factor.data, -order.data)
    return tuple(
        dataclasses.replace(
            slot,
            spread=spreads[i],
            typical=(0.5, 4.0) if spreads[i] < 0 else (0.3, 2.0),
            neutral=None,
        )
        if i in spreads and i in undeclared and slot.domain == POSITIVE and not slot.unit
        else slot
        for i, slot in enumerate(slots)
    )


def _is_linear(node: Node) -> bool:
    """As x and x - m are, and not 1 + x."""
    terms = [split(term)[1] for term in collected(node).terms]
    return node.varies and terms == [variable(0)]


def _is_log_of_x(node: Node) -> bool:
    inner = product(1.0, node.factors)
    return inner.op == "log" and _is_linear(inner.args[0])


def with_units(family: Family, slots: Slots, unknown: Sequence[int]) -> Slots | None:
    """Units for the `unknown` slots under which the model follows a change of unit, if any do."""
    low, high = np.transpose([slot.typical_coordinates for slot in slots])
    shares = 0.55 + 0.2 * np.sin(
        np.outer(1 + 1.3 * np.arange(_POINTS), np.arange(1, len(slots) + 1))
    )
    points = [
        np.array(
            [
                c if s.fixed is None else s.domain.coordinate(s.fixed)
                for s, c in zip(slots, row, strict=True)
            ]
        )
        for row in low + (high - low) * shares
    ]
    with quiet():
        usable = (
            trial for point in points if len((trial := _Trial(family, point)).here) >= _FEWEST_TIMES
        )
        if len(trials := list(itertools.islice(usable, 2))) < 2:
            return None
        guesses = _guesses(slots, unknown, trials)
        return next((g for g in guesses if all(trial.follows(g) for trial in trials)), None)


@functools.lru_cache(maxsize=256)
def depends_on_unit(spec: Spec) -> bool:
    """Fixing a scale loses nothing if it was redundant, since another parameter does its job."""
    if spec.has_scale or not spec.scalable:
        return not spec.has_scale
    bare = tuple(dataclasses.replace(slot, unit=0.0, partner=None) for slot in spec.slots)
    return with_units(spec.family, bare, spec.order) is None


class _Trial:
    """The log density of log X around one point, at times inside the support."""

    def __init__(self, family: Family, theta: Host) -> None:
        self.theta, self.probe = theta, log_density_probe(family)
        self.log_factors = np.append(_LOG_FACTORS, landmarks(family))
        values = [domain.value(at) for domain, at in zip(family.domains, theta, strict=True)]
        log_times = np.log(family.support(values).time(_PLACES))
        here = self.probe(log_times, *theta)[0]
        self.log_times, self.here = (a[here > _LEAST_LOG_DENSITY] for a in (log_times, here))

    @functools.cached_property
    def slopes(self) -> Host:
        """By log time and then by each coordinate, (times, 1 + slots)."""
        steps = _STEP * np.eye(len(self.theta) + 1)[:, None]
        point = np.array(np.broadcast_arrays(self.log_times, *self.theta))[..., None]
        ahead, behind = (self.probe(*(point + sign * steps))[0] for sign in (1, -1))
        found = (ahead - behind) / (2 * _STEP)
        return found[np.isfinite(found).all(1)]

    def drifts(self, slots: Slots, subset: Sequence[int]) -> tuple[Host, float]:
        """A change of unit is undone by the parameters whose scores add up to the slope in time."""
        left = self.slopes[:, 0] + self.slopes[:, 1:] @ unit_rates(slots, self.theta)
        scores = self.slopes[:, 1:][:, subset]
        found = np.linalg.lstsq(scores, -left)[0]
        return found, float(
            np.abs(scores @ found + left).max(initial=0) / (1 + np.abs(left).max(initial=0))
        )

    def follows(self, slots: Slots) -> bool:
        factors = self.log_factors
        moved = in_new_unit(slots, self.theta[:, None].repeat(len(factors), 1), factors)
        there = self.probe(self.log_times[:, None] + factors, *moved)[0]
        return bool((np.abs(there - self.here[:, None]) < _AGREEMENT).all())


def _guesses(slots: Slots, unknown: Sequence[int], trials: list[_Trial]) -> Iterator[Slots]:
    yield slots
    thetas = np.transpose([trial.theta for trial in trials])
    partners = {None: np.ones(len(trials))} | {
        i: s.domain.value(thetas[i]) for i, s in enumerate(slots)
    }
    able = [i for i in unknown if slots[i].domain in (POSITIVE, REAL)]
    for size in range(1, min(len(able), _MOST_WITH_UNITS) + 1):
        for subset in map(list, itertools.combinations(able, size)):
            drifts, misfits = zip(*(trial.drifts(slots, subset) for trial in trials), strict=True)
            if max(misfits) > 1e-5:
                continue
            guess = list(slots)
            for index, drift in zip(subset, np.transpose(drifts), strict=True):
                domains = [slots[index].domain, *[SIGNED] * (slots[index].domain == REAL)]
                options = {
                    (d, p): drift / d.drift(thetas[index]) / factor
                    for d in domains
                    for p, factor in partners.items()
                    if p not in subset
                }
                domain, partner = min(options, key=lambda key: np.ptp(options[key]))
                unit = float(
                    Fraction(np.nan_to_num(options[domain, partner][0])).limit_denominator(100)
                )
                offset = None if partner is None else partner - index
                guess[index] = dataclasses.replace(
                    guess[index], domain=domain, unit=unit, partner=offset, neutral=None
                )
            yield tuple(guess)
    # Where the scores are dependent, as those of a uniform's two ends are, they do not say.
    yield tuple(
        dataclasses.replace(
            slot, unit=1.0, neutral=None, domain=SIGNED if slot.domain == REAL else slot.domain
        )
        if index in able
        else slot
        for index, slot in enumerate(slots)
    )
