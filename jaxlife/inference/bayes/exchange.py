"""Like components of a mixture, whose labels only the priors can tell apart."""

import itertools
from collections.abc import Iterator

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.labels import Mixed, component_law, log_shares, mixtures_in, weights_for
from jaxlife.inference.bayes.priors import Priors, log_densities
from jaxlife.numerics.sequences import spread_evenly

_TRIAL_WEIGHTS, _TRIAL_RANGE = 64, 5.0


def _pairs(spec: Spec) -> Iterator[tuple[Mixed, int, int]]:
    for mixed in mixtures_in(spec):
        for kind in mixed.alike:
            yield from ((mixed, *pair) for pair in itertools.combinations(kind, 2))


def _swapped(theta: Host, mixed: Mixed, one: int, other: int) -> Host:
    moved, shares = theta.copy(), log_shares(theta[mixed.weights])
    first, second = mixed.slots[one], mixed.slots[other]
    moved[first], moved[second] = theta[second], theta[first]
    shares[[one, other]] = shares[[other, one]]
    moved[mixed.weights] = weights_for(shares)
    return moved


def swaps(spec: Spec, theta: Host) -> list[Host]:
    """With each pair of like components trading places."""
    return [_swapped(theta, *pair) for pair in _pairs(spec)]


def are_exchangeable(spec: Spec, priors: Priors) -> bool:
    """Whether there are like components, and swapping any two leaves the prior as it is."""
    by_slot = dict(zip(spec.order, priors.values(), strict=True))
    trial = _TRIAL_RANGE * spread_evenly(_TRIAL_WEIGHTS, len(spec.slots))
    fixed = [index for index in range(len(spec.slots)) if index not in by_slot]
    for index in fixed:
        trial[index] = spec.slots[index].domain.coordinate(spec.with_fixed(spec.order)[index])

    def of_shares(mixed: Mixed, theta: Host) -> Host:
        free = [index for index in mixed.weights if index in by_slot]
        found = sum(log_densities(by_slot[i], spec.slots[i].domain, theta[i]) for i in free)
        return found - log_shares(theta[mixed.weights]).sum(0)

    def is_symmetric(mixed: Mixed, one: int, other: int) -> bool:
        first, second = ([by_slot.get(i) for i in mixed.slots[j]] for j in (one, other))
        moved = _swapped(trial, mixed, one, other)
        return (
            first == second
            and np.allclose(moved[fixed], trial[fixed])
            and np.allclose(of_shares(mixed, moved), of_shares(mixed, trial))
        )

    with quiet():
        verdicts = [is_symmetric(*pair) for pair in _pairs(spec)]
    return bool(verdicts) and all(verdicts)


def is_in_order(spec: Spec, theta: Host) -> Host:
    """Whether like components have rising medians."""
    ordered = np.ones(theta.shape[1:], bool)
    for mixed in mixtures_in(spec):
        for kind in mixed.alike:
            laws = (component_law(mixed, index, theta) for index in kind)
            medians = [law.support.time(law.place_at_odds(np.zeros(()))) for law in laws]
            for earlier, later in itertools.pairwise(medians):
                ordered &= earlier <= later
    return ordered
