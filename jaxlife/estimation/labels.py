"""One order for the like components of a mixture, so that swapped labels are one maximum."""

import collections
import functools
import itertools
from collections.abc import Iterator
from typing import Annotated, NamedTuple

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife._core.errors import listed
from jaxlife.distributions.combinators.mixture import Mixture
from jaxlife.distributions.families import Family
from jaxlife.distributions.law import Law
from jaxlife.distributions.spec import Spec


class Mixed(NamedTuple):
    """A mixture somewhere in a model."""

    families: tuple[Family, ...]
    slots: tuple[range, ...]  # of each component
    weights: range
    alike: tuple[tuple[int, ...], ...]  # components that could trade places


class Relabelled(NamedTuple):
    theta: Annotated[Host, "slots fits"]
    jacobian: Annotated[Host, "slots slots fits"]  # of the new coordinates by the old


@functools.lru_cache(maxsize=256)
def mixtures_in(spec: Spec) -> tuple[Mixed, ...]:
    """The inner ones first."""
    varying = [each.slot for each in spec.predictors]

    def within(family: Family, first: int) -> Iterator[Mixed]:
        sizes = [len(child.domains) for child in family.children] + [len(family.own)]
        edges = itertools.accumulate(sizes, initial=first)
        *slots, weights = itertools.starmap(range, itertools.pairwise(edges))
        kinds = collections.defaultdict(list)
        for index, (child, own) in enumerate(zip(family.children, slots, strict=True)):
            yield from within(child, own.start)
            kinds[child, *(spec.slots[slot].fixed for slot in own)].append(index)
        if isinstance(family, Mixture):
            alike = tuple(tuple(kind) for kind in kinds.values() if kind[1:])
            # Components that depend on covariates of their own cannot trade places.
            alike = () if any(first <= slot < weights.stop for slot in varying) else alike
            yield Mixed(family.children, tuple(slots), weights, alike)

    return tuple(within(spec.family, 0))


def has_labels(spec: Spec) -> bool:
    return any(mixed.alike for mixed in mixtures_in(spec))


def log_shares(weights: Annotated[Host, "weights fits"]) -> Annotated[Host, "components fits"]:
    """Of the whole population, from the weights' coordinates."""
    none = np.zeros((1, weights.shape[1]))
    left = np.cumsum(np.vstack([none, -np.logaddexp(0, weights)]), 0)
    return left + np.vstack([-np.logaddexp(0, -weights), none])


def weights_for(shares: Annotated[Host, "components fits"]) -> Annotated[Host, "weights fits"]:
    """The inverse of `log_shares`."""
    return shares[:-1] - np.logaddexp.accumulate(shares[:0:-1])[::-1]


def component_law(mixed: Mixed, index: int, theta: Host) -> Law:
    family = mixed.families[index]
    pairs = zip(family.domains, mixed.slots[index], strict=True)
    return Law(family, [domain.value(theta[slot]) for domain, slot in pairs])


def in_order(spec: Spec, theta: Host) -> Relabelled:
    """With like components in the order of their medians, unless that would move a fixed weight."""
    identity = np.eye(len(theta))[..., None].repeat(theta.shape[1], 2)
    jacobian, fixed = identity, [slot.fixed is not None for slot in spec.slots]
    for mixed in mixtures_in(spec):
        if not mixed.alike or not theta.size:
            continue
        with quiet():
            source = _sources(mixed, theta)
            moved, step = _permuted(mixed, theta, source)
            is_moved = (source != np.arange(len(source))[:, None]).any(0)
            is_moved &= np.isclose(moved[fixed], theta[fixed]).all(0)
        moved[fixed] = theta[fixed]
        theta = np.where(is_moved, moved, theta)
        jacobian = np.einsum("ijf,jkf->ikf", np.where(is_moved, step, identity), jacobian)
    return Relabelled(theta, jacobian)


def _sources(mixed: Mixed, theta: Host) -> Annotated[Host, "components fits"]:
    """The component that goes to each place."""
    source = np.arange(len(mixed.families))[:, None].repeat(theta.shape[1], 1)
    for kind in map(list, mixed.alike):
        laws = (component_law(mixed, index, theta) for index in kind)
        medians = [law.support.time(law.place_at_odds(np.zeros(()))) for law in laws]
        source[kind] = np.array(kind)[np.argsort(medians, 0, kind="stable")]
    return source


def _permuted(mixed: Mixed, theta: Host, source: Host) -> Relabelled:
    size, fits = theta.shape
    origin, lanes = np.arange(size)[:, None].repeat(fits, 1), np.arange(fits)
    firsts = np.array([slots.start for slots in mixed.slots])
    for slots, whence in zip(mixed.slots, source, strict=True):
        origin[slots] += firsts[whence] - slots.start
    moved, jacobian = theta[origin, lanes], np.eye(size)[origin].swapaxes(1, 2)

    old, shares = theta[mixed.weights], log_shares(theta[mixed.weights])[source, lanes]
    moved[mixed.weights] = weights_for(shares)
    # Each log share by the old coordinates, and each new coordinate by the log shares.
    weight = np.arange(len(old))[:, None]
    by_old = (source[:, None] == weight) - (source[:, None] >= weight) / (1 + np.exp(-old))
    place, rest = np.arange(len(source))[:, None], shares[:-1] - moved[mixed.weights]
    later = np.where(place > weight[..., None], np.exp(shares - rest[:, None]), 0)
    by_shares = (place == weight[..., None]) - later
    jacobian[np.ix_(mixed.weights, mixed.weights)] = np.einsum("icf,cjf->ijf", by_shares, by_old)
    return Relabelled(moved, jacobian)


def shares_in_words(spec: Spec, theta: Host) -> list[str]:
    """Of three components or more, whose weights are not their shares."""
    return [
        f"The components' shares are {listed(f'{share:.4g}' for share in shares)}. Each weight is "
        "its component's share of what the earlier ones leave."
        for mixed in mixtures_in(spec)
        if len(shares := np.exp(log_shares(theta[mixed.weights]))[:, 0]) > 2
    ]
