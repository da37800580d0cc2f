"""Proposals: Student's t distributions, alone or as a mixture fitted to a cloud of points."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
from numpy.random import Generator

from jaxlife._core.arrays import Host

# More dimensions need more degrees of freedom, or too few proposals have the right radius.
_SPARE_FREEDOM = 4
_MOST_COMPONENTS, _POINTS_FOR_AN_ENTRY = 10, 12
_EM_STEPS = 12
# A component's covariance is pulled to the average of all, as if by so many points.
_SHRINKAGE = 2.0
_JITTER = 1e-12
# A random walk's steps are this many standard deviations long in all, times a random factor.
_STRIDE, _STRIDE_FACTORS = 2.4, (0.1, 1.5)


def _freedom(size: int) -> int:
    return size + _SPARE_FREEDOM


def _log_t(squares: Host, size: int) -> Host:
    return -0.5 * (_freedom(size) + size) * np.log(1 + squares / _freedom(size))


def standard_t(generators: Sequence[Generator], size: int, count: int) -> tuple[Host, Host]:
    """(generators, size, count) draws, and their log densities up to a constant."""
    normals, gammas = np.empty((len(generators), size, count)), np.empty((len(generators), count))
    for generator, own, divisor in zip(generators, normals, gammas, strict=True):
        generator.standard_normal(out=own)
        generator.standard_gamma(_freedom(size) / 2, out=divisor)
    normals *= np.sqrt(_freedom(size) / 2 / gammas)[:, None]
    return normals, _log_t((normals * normals).sum(1), size)


def root_of(covariance: Host) -> Host:
    """Square roots of any number of matrices, even singular ones.

    They come from the symmetric root of the correlations. Any other would pass on the signs and
    the order of the eigenvectors, which rounding decides, to the draws.
    """
    sd = np.sqrt(np.maximum(np.einsum("...ii->...i", covariance), np.finfo(float).tiny ** 0.5))
    values, vectors = np.linalg.eigh(np.nan_to_num(covariance / sd[..., None] / sd[..., None, :]))
    scaled = vectors * np.sqrt(np.maximum(values, _JITTER))[..., None, :]
    return sd[..., None] * (scaled @ vectors.swapaxes(-1, -2))


class Mixture(NamedTuple):
    share: Annotated[Host, "components"]
    centre: Annotated[Host, "components parameters"]
    root: Annotated[Host, "components parameters parameters"]

    @staticmethod
    def of(*parts: tuple[float, "Mixture"]) -> "Mixture":
        scaled = (mixture._replace(share=share * mixture.share) for share, mixture in parts)
        return Mixture(*map(np.concatenate, zip(*scaled, strict=True)))

    def widened(self, factor: float) -> "Mixture":
        return self._replace(root=factor * self.root)

    def squares(self, points: Host) -> Annotated[Host, "components points"]:
        """The squared distances in standard deviations."""
        pairs = zip(np.linalg.inv(self.root), self.centre, strict=True)
        return np.array([((inverse @ (points - c[:, None])) ** 2).sum(0) for inverse, c in pairs])

    @property
    def log_heights(self) -> Host:
        return (np.log(self.share) - np.linalg.slogdet(self.root)[1])[:, None]

    def log_density(self, points: Annotated[Host, "parameters points"]) -> Host:
        each = self.log_heights + _log_t(self.squares(points), len(points))
        return (top := each.max(0)) + np.log(np.exp(each - top).sum(0))

    def _spread(self, generator: Generator, standard: Host, centres: Host) -> Host:
        component = generator.choice(len(self.share), standard.shape[1], p=self.share)
        for index, (root, centre) in enumerate(zip(self.root, centres, strict=True)):
            own = np.flatnonzero(component == index)
            standard[:, own] = centre[:, None] + root @ standard[:, own]
        return standard

    def drawn(self, generator: Generator, count: int) -> Annotated[Host, "parameters points"]:
        standard = standard_t([generator], self.centre.shape[1], count)[0][0]
        return self._spread(generator, standard, self.centre)

    def strides(self, generator: Generator, count: int) -> Annotated[Host, "parameters points"]:
        """Steps of a random walk. They are symmetric, since none depends on where it starts."""
        size = self.centre.shape[1]
        least, most = np.log(_STRIDE_FACTORS)
        lengths = _STRIDE / np.sqrt(size) * np.exp(generator.uniform(least, most, count))
        standard = lengths * generator.standard_normal((size, count))
        return self._spread(generator, standard, np.zeros_like(self.centre))


def _matched(points: Host, membership: Host) -> Mixture:
    """Components with fewer points than it takes to span the space are dropped."""
    membership = membership[membership.sum(1) > len(points)]
    sizes = membership.sum(1)
    centre = membership @ points.T / sizes[:, None]
    gaps = (points - c[:, None] for c in centre)
    scatter = np.array([gap * own @ gap.T for gap, own in zip(gaps, membership, strict=True)])
    pooled = scatter.sum(0) / sizes.sum()
    covariance = (scatter + _SHRINKAGE * pooled) / (sizes + _SHRINKAGE)[:, None, None]
    return Mixture(sizes / sizes.sum(), centre, root_of(covariance))


def one_component(points: Host) -> Mixture:
    return _matched(points, np.ones((1, points.shape[1])))


def fitted(points: Annotated[Host, "parameters points"], generator: Generator) -> Mixture:
    """By EM for normal components, from seeds that lie far apart."""
    (size, count), whole = points.shape, one_component(points)
    wanted = count // (_POINTS_FOR_AN_ENTRY * (size + 1) * (size + 2) // 2)
    white = np.linalg.solve(whole.root[0], points - whole.centre.T)
    distances, odds = list[Host](), np.ones(count)
    while len(distances) < np.clip(wanted, 1, _MOST_COMPONENTS) and odds.sum() > 0:
        seed = white[:, generator.choice(count, p=odds / odds.sum()), None]
        distances.append(((white - seed) ** 2).sum(0))
        odds = np.min(distances, 0)
    mixture = _matched(points, 1.0 * (np.argmin(distances, 0) == np.c_[: len(distances)]))
    for _ in range(_EM_STEPS if distances[1:] else 0):
        each = mixture.log_heights - mixture.squares(points) / 2
        membership = np.exp(each - each.max(0))
        mixture = _matched(points, membership / membership.sum(0))
    return mixture
