"""Building models: from a baseline's formula, out of other models, or by renaming."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Sequence

from jaxlife._core.arrays import Traced
from jaxlife._core.errors import InputError
from jaxlife.distributions.domains import SIGNED, Domain
from jaxlife.distributions.families import Baseline, Family
from jaxlife.distributions.parameters import Parameter, Slot, slots_of
from jaxlife.distributions.spec import About, Definition, Spec
from jaxlife.distributions.tails import Tails


def baseline(
    *parameters: Parameter,
    about: About,
    inverse: Callable[..., Traced] | None = None,
    scalable: bool = True,
    limit: Callable[..., Tails] | None = None,
    signed: tuple[str, ...] = (),
) -> Callable[[Callable[..., Tails]], Spec]:
    """Make a model of `formula(x, *parameters)`. `inverse(p, *parameters)` returns log x.

    `limit(*parameters)` gives the tails at infinity. A change of unit multiplies the `signed`.
    """
    slots = tuple(
        dataclasses.replace(slot, domain=SIGNED) if slot.name in signed else slot
        for slot in slots_of(parameters)
    )

    def build(formula: Callable[..., Tails]) -> Spec:
        family = Baseline(formula, inverse, tuple(slot.domain for slot in slots), limit=limit)
        return Spec.of(formula.__name__, family, slots, scalable, about)

    return build


@dataclasses.dataclass(frozen=True)
class Combinator:
    """Makes a model out of others. The parser, the help and `jl.generators` all read this."""

    name: str
    about: About
    family: Callable[
        [tuple[Family, ...], tuple[Domain, ...]], Family
    ]  # of children and own domains
    own: tuple[Slot, ...] = ()
    least_parts: int | None = None  # None if it takes exactly one model
    scaled: "Combinator | None" = None
    # Its own slots for so many parts, where they depend on that.
    own_for: Callable[[int], tuple[Slot, ...]] | None = None

    def __call__(self, *parts: Spec, scaled: bool = False) -> Spec:
        if scaled and self.scaled is None:
            raise InputError(f"{self.name} has no scaled form.")
        form = self.scaled if scaled and self.scaled else self
        own = form.own_for(len(parts)) if form.own_for else form.own
        family = form.family(tuple(p.family for p in parts), tuple(s.domain for s in own))
        operands = *(part.operand for part in parts), *["scaled=true"] * bool(scaled)
        slots, order = merged_slots(parts, own)
        scalable, definitions = all(part.scalable for part in parts), definitions_of(parts)
        return Spec(
            family,
            slots,
            order,
            self.name,
            operands,
            scalable=scalable,
            definitions=definitions,
            parts=parts,
            combine=functools.partial(self, scaled=scaled),
        )

    def takes(self, count: int) -> bool:
        return count == 1 if self.least_parts is None else count >= self.least_parts


def definitions_of(parts: Iterable[Spec]) -> tuple[Definition, ...]:
    return tuple(dict.fromkeys(definition for part in parts for definition in part.definitions))


def merged_slots(
    parts: Sequence[Spec], own: Sequence[Slot]
) -> tuple[tuple[Slot, ...], tuple[int, ...]]:
    """The parts' parameters, then the new ones. A name already taken gets _2, _3 and so on."""
    slots: list[Slot] = []
    order: list[int] = []
    for part in parts:
        order += [len(slots) + index for index in part.order]
        slots += part.slots
    order += range(len(slots), len(slots) + len(own))
    slots += own
    taken: set[str] = set()
    for index in order:
        name = slots[index].name
        stem, _, suffix = name.rpartition("_")
        stem, count = stem if suffix.isdigit() else name, 1
        while name in taken:
            count += 1
            name = f"{stem}_{count}"
        taken.add(name)
        slots[index] = slots[index].renamed(name)
    return tuple(slots), tuple(order)


def recipe(name: str, spec: Spec, parameters: str = "", about: About | None = None) -> Spec:
    """Give a composed model a name, and its parameters an order and names: "s=scale c=shape"."""
    slots, order = list(spec.slots), []
    for entry in parameters.split() or spec.parameters:
        new, _, old = entry.partition("=")
        index = spec.order[spec.parameters.index(old or new)]
        slots[index] = slots[index].renamed(new)
        order.append(index)
    assert sorted(order) == sorted(spec.order), f"{name} must list every parameter once"
    about = about or About(formula=spec.name)
    return Spec(spec.family, tuple(slots), tuple(order), name, scalable=spec.scalable, about=about)
