"""The model that is left when a cure fraction or a mixture's weight goes to an end of its range."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

from jaxlife.distributions.combinators.cure import Cure, cure
from jaxlife.distributions.combinators.mixture import Mixture, mixture
from jaxlife.distributions.spec import Spec


class Reduction(NamedTuple):
    slot: int
    end: float  # 0 or 1
    model: Spec
    drops_a_component: bool  # whose parameters then mean nothing


def reductions(spec: Spec) -> Iterator[Reduction]:
    """Of the free slots. Whatever is fixed in `spec` stays so in the simpler model."""
    if spec.combine is None:
        return
    parts, edges = _parts(spec)
    own = range(edges[-1], len(spec.slots))
    if all(spec.slots[slot].fixed is None for slot in own):
        if isinstance(spec.family, Cure):
            yield Reduction(own[0], 0.0, parts[0], False)
        elif isinstance(spec.family, Mixture):
            for index, (slot, end) in enumerate([*((s, 0.0) for s in own), (own[-1], 1.0)]):
                rest = parts[:index] + parts[index + 1 :]
                yield Reduction(slot, end, spec.combine(*rest) if rest[1:] else rest[0], True)
    for index, part in enumerate(parts):
        for inner in reductions(part):
            whole = spec.combine(*parts[:index], inner.model, *parts[index + 1 :])
            model = _fixed_like(whole, spec, len(spec.slots) - len(whole.slots), len(own))
            yield inner._replace(slot=inner.slot + edges[index], model=model)


def with_cure_for(spec: Spec, component: int) -> Spec:
    """A mixture in which that component never fails."""
    rest = _parts(spec)[0]
    del rest[component]
    return cure(mixture(*rest) if rest[1:] else rest[0])


def _parts(spec: Spec) -> tuple[list[Spec], list[int]]:
    """And where the slots of each begin."""
    edges = list(itertools.accumulate((len(part.slots) for part in spec.parts), initial=0))
    pairs = zip(spec.parts, edges, strict=False)
    return [_fixed_like(part, spec, first) for part, first in pairs], edges


def _fixed_like(part: Spec, whole: Spec, offset: int, last: int | None = None) -> Spec:
    """With its slots, or so many at their end, fixed where those `offset` further on are."""
    first = 0 if last is None else len(part.slots) - last
    values = {part.slots[i].name: whole.slots[i + offset].fixed for i in part.order if i >= first}
    return part.fix(**{name: value for name, value in values.items() if value is not None})
