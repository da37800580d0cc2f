"""The `Spec` of a regression, and the move between the centre of its columns and their origin.

The solver, profiles and predictions all work at the centre, where the parameters are nearly
uncorrelated with the coefficients. Only what users see is moved to z = 0.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxlife._core.arrays import Array, Host, namespace, quiet
from jaxlife.data.covariates.terms import Terms
from jaxlife.distributions.catalogue.generators import lehmann2, marshall_olkin
from jaxlife.distributions.combinators.accelerated import accelerated
from jaxlife.distributions.combinators.composition import Combinator
from jaxlife.distributions.domains import SIGNED, Coefficient
from jaxlife.distributions.families import Family
from jaxlife.distributions.parameters import Slot
from jaxlife.distributions.spec import Kernel, Predictor, Spec
from jaxlife.estimation.covariates.absorption import Absorber, absorbed, found_in, of_time

# The slope of a function with no singularity is the imaginary part of its value this far off.
_COMPLEX_STEP = 1e-30


class Link(NamedTuple):
    form: Combinator
    sign: float  # of the predictor in the log of that form's parameter
    ratio: str  # what the exponential of a coefficient is


LINKS = {
    "aft": Link(accelerated, 1.0, "time ratio"),
    "ph": Link(lehmann2, 1.0, "hazard ratio"),
    "po": Link(marshall_olkin, -1.0, "odds ratio"),
}


@dataclasses.dataclass(frozen=True)
class Formulas:
    """How the covariates enter a model. A regression is saved as this and its model."""

    link: str
    # The link's, whose target is None, and then those on parameters. None of them is empty.
    parts: tuple[tuple[str | None, Terms], ...]
    robust: bool
    cluster: str | None
    absorbers: tuple[Absorber, ...] = ()  # of the link, whose columns are centred if there are any
    # Of each column of the design. Its step is a typical distance from its centre.
    centres: tuple[float, ...] = ()
    steps: tuple[float, ...] = ()
    witnesses: tuple[tuple[float, ...], ...] = ()

    @property
    def names(self) -> list[str]:
        return [
            name if target is None else f"{target}:{name}"
            for target, terms in self.parts
            for name in terms.names
        ]

    @property
    def has_link(self) -> bool:
        return bool(self.parts) and self.parts[0][0] is None

    @property
    def texts(self) -> dict[str | None, str]:
        """By target, which is None for the link's."""
        return {target: terms.text for target, terms in self.parts}

    @property
    def columns(self) -> list[str]:
        """Those of the covariates that it reads."""
        return list(dict.fromkeys(name for _, terms in self.parts for name in terms.columns))


_NO_FORMULAS = Formulas("aft", (), robust=False, cluster=None, witnesses=((),))


@dataclasses.dataclass(frozen=True, repr=False, kw_only=True)
class RegressionSpec(Spec):
    model: Spec
    linked: Spec  # the model under its link
    formulas: Formulas

    @functools.cached_property
    def predictors(self) -> tuple[Predictor, ...]:
        return _predictors(self.model, self.formulas)

    @property
    def intercepts(self) -> tuple[int, ...]:
        slots = [each.slot for each in self.absorbers] + [each.slot for each in self.predictors]
        return tuple(slot for slot in slots if slot < len(self.model.slots))

    @property
    def is_robust(self) -> bool:
        return self.formulas.robust

    @functools.cached_property
    def _in_kernel(self) -> tuple[Family, tuple[Predictor, ...]]:
        """A link that only adds to one slot needs no coordinate and no derivatives of its own."""
        # The rows of a tile share an integral only if they share the model's coordinates.
        if len(self.absorbers) != 1 or self.family.is_integrated:
            return self.linked.family, self.predictors
        (slot, rate, partner, _), (link, *others) = self.absorbers[0], self.predictors
        if partner is not None or self.slots[slot].domain.is_signed:
            return self.linked.family, self.predictors
        return self.family, (link._replace(slot=slot, sign=link.sign * rate), *others)

    @property
    def kernel(self) -> Kernel:
        family, predictors = self._in_kernel
        return Kernel(family, len(self.model.slots), tuple(each.slot for each in predictors))

    def designs(self, columns: Host) -> list[Host]:
        blocks = ((columns[each.columns], each.sign) for each in self._in_kernel[1])
        return [block if sign == 1 else sign * block for block, sign in blocks]

    @property
    def absorbers(self) -> tuple[Absorber, ...]:
        return self.formulas.absorbers

    @property
    def base(self) -> Spec:
        return self.model

    @property
    def name(self) -> str:
        link = self.formulas.link
        parts = [f"{target or link}: {terms.text}" for target, terms in self.formulas.parts]
        return f"{self.model} with {'; '.join(parts)}" if parts else self.model.name

    @property
    def understood(self) -> list[str]:
        return self.model.understood

    def __reduce__(self) -> tuple[Any, ...]:
        return regression, (self.model, self.formulas)

    def moved(self, theta: Sequence[Any], predictors: Sequence[Any]) -> tuple[list[Any], Any]:
        """The model's coordinates after these predictors, and the link's unless absorbed."""
        own, link = list(theta[: len(self.model.slots)]), None
        for each, value in zip(self.predictors, predictors, strict=True):
            if each.slot < len(own):
                own[each.slot] = own[each.slot] + value
            else:
                link = each.sign * value
        if link is None or not self.absorbers:
            return own, link
        return absorbed(self.model, self.absorbers, own, link), None

    def at_origin(self, theta: Array) -> Array:
        return self._shifted(theta, -1.0)

    def at_centre(self, theta: Host) -> Host:
        return self._shifted(theta, 1.0)

    def _shifted(self, theta: Any, sign: float) -> Any:
        """To where the covariates are greater by `sign` times their centres."""
        if not any(self.formulas.centres):
            return theta
        xp, coefficients = namespace(theta), theta[len(self.model.slots) :]
        change = sign * np.divide(self.formulas.centres, self.formulas.steps)
        blocks = [coefficients[each.columns] for each in self.predictors]
        pairs = zip(self.predictors, blocks, strict=True)
        predictors = [xp.tensordot(change[each.columns], block, 1) for each, block in pairs]
        with quiet():
            own = self.moved(list(theta[: len(self.model.slots)]), predictors)[0]
        for index, each in enumerate(self.predictors):
            if self.absorbers and self.slots[len(own) + each.first].unit:
                # What multiplies a threshold multiplies the coefficients that add to it.
                unit = [1.0 if i == each.slot else theta[i] for i in range(len(own))]
                link = self.predictors[0].sign * predictors[0]
                factor = absorbed(self.model, self.absorbers, unit, link)[each.slot]
                blocks[index] = blocks[index] * factor
        return xp.concatenate([xp.stack(own), *blocks])

    def origin_jacobian(self, theta: Host) -> Host:
        steps = 1j * _COMPLEX_STEP * np.eye(len(theta))[..., None]
        return self.at_origin(theta[:, None] + steps).imag / _COMPLEX_STEP

    def uncentred(self) -> "RegressionSpec":
        old = self.formulas
        witnesses = np.array(old.witnesses) + np.divide(old.centres, old.steps)
        centres, rows = (0.0,) * len(old.centres), tuple(map(tuple, witnesses.tolist()))
        return regression(self.model, dataclasses.replace(old, centres=centres, witnesses=rows))


def coefficients_of(spec: Spec, slot: int) -> Host:
    """Marks the coefficients that act on one of the model's own slots."""
    marked, own = np.zeros(len(spec.slots), bool), len(spec.base.slots)
    for predictor in spec.predictors:
        marked[own:][predictor.columns] |= predictor.slot == slot
    return marked


def slot_of(model: Spec, name: str) -> int:
    return model.order[model.parameters.index(name)]


def link_absorbers(model: Spec, formulas: Formulas) -> tuple[Absorber, ...]:
    """None are of use if their rates would differ from row to row."""
    if not formulas.has_link:
        return ()
    form = LINKS[formulas.link].form
    found = of_time(model) if form is accelerated else found_in(model, form(model))
    varying = [slot_of(model, target) for target, _ in formulas.parts if target]
    return () if any(each.partner in varying for each in found) else found


def _predictors(model: Spec, formulas: Formulas) -> tuple[Predictor, ...]:
    found, first = [], 0
    for target, terms in formulas.parts:
        slot = slot_of(model, target) if target else len(model.slots)
        sign = 1.0 if target else LINKS[formulas.link].sign
        found.append(Predictor(slot, first, first := first + len(terms.names), sign))
    return tuple(found)


def regression(model: Spec, formulas: Formulas) -> RegressionSpec:
    count, names = len(model.slots), formulas.names
    coefficients, scalable = list[Slot](), model.scalable
    for slot, first, last, _ in _predictors(model, formulas):
        is_signed = slot < count and model.slots[slot].domain == SIGNED
        unit = model.slots[slot].unit if is_signed else 0.0
        # A change of unit would then differ from row to row.
        scalable &= all(s.partner != slot - i for i, s in enumerate(model.slots) if s.partner)
        scalable &= not (is_signed and model.slots[slot].partner)
        for index in range(first, last):
            domain = Coefficient(formulas.steps[index], is_signed)
            coefficients.append(Slot(names[index], domain, (0, 0), unit, None, 0, None))
    return RegressionSpec(
        slots=(*model.slots, *coefficients),
        order=(*model.order, *range(count, count + len(coefficients))),
        head=model.head,
        scalable=scalable,
        definitions=model.definitions,
        family=model.family,
        model=model,
        linked=LINKS[formulas.link].form(model) if formulas.has_link else model,
        formulas=formulas,
    )


def formulas_of(spec: Spec) -> Formulas:
    """A plain model has the formulas with no parts."""
    return spec.formulas if isinstance(spec, RegressionSpec) else _NO_FORMULAS
