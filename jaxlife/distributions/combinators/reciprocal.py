"""The same family, with one parameter replaced by its reciprocal."""

import dataclasses
from collections.abc import Sequence

from jaxlife._core.arrays import Either, Traced
from jaxlife.distributions.domains import Domain
from jaxlife.distributions.families import Family
from jaxlife.distributions.spec import Spec
from jaxlife.distributions.support import Support
from jaxlife.distributions.tails import Number, Tails


@dataclasses.dataclass(frozen=True)
class Reciprocal(Family):
    children: tuple[Family, ...]
    slot: int
    own: tuple[Domain, ...] = ()

    def tails(self, x: Number, parameters: Sequence[Number]) -> Tails:
        return self.children[0].tails(x, self._inverted(parameters))

    def log_quantile(self, p: Tails, parameters: Sequence[Number]) -> Traced | None:
        return self.children[0].log_quantile(p, self._inverted(parameters))

    def at_infinity(self, parameters: Sequence[Number]) -> Tails:
        return self.children[0].at_infinity(self._inverted(parameters))

    def support(self, values: Sequence[Either | float]) -> Support:
        return self.children[0].support(
            [1 / v if i == self.slot else v for i, v in enumerate(values)]
        )

    def _inverted(self, parameters: Sequence[Number]) -> list[Number]:
        return [p.reciprocal() if i == self.slot else p for i, p in enumerate(parameters)]


def reciprocal(spec: Spec, parameter: str) -> Spec:
    """For recipes: `parameter`, which has no unit, now stands for its reciprocal."""
    slot = spec.order[spec.parameters.index(parameter)]
    return dataclasses.replace(spec, family=Reciprocal((spec.family,), slot))
