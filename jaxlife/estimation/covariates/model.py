"""The `Spec` of a regression, and the move between the centre of its columns and their origin.

The solver, profiles and predictions all work at the centre, where the parameters are nearly
uncorrelated with the coefficients. Only what users see is moved to z = 0.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife.data.covariates.terms import Terms
from jaxlife.distributions.catalogue.generators import lehmann2, marshall_olkin
from jaxlife.distributions.combinators.accelerated import accelerated
from jaxlife.distributions.combinators.composition import Combinator
from jaxlife.distributions.combinators.regression import Predictor, Regression
from jaxlife.distributions.domains import SIGNED, Coefficient
from jaxlife.distributions.parameters import Slot
from jaxlife.distributions.spec import Spec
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


@dataclasses.dataclass(frozen=True, repr=False, kw_only=True)
class RegressionSpec(Spec):
    family: Regression
    model: Spec
    linked: Spec  # the model under its link
    formulas: Formulas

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
        for each, value in zip(self.family.predictors, predictors, strict=True):
            if each.slot < len(own):
                own[each.slot] = own[each.slot] + value
            else:
                link = each.sign * value
        if link is None or not self.absorbers:
            return own, link
        return absorbed(self.model, self.absorbers, own, link), None

    def at_origin(self, theta: Host, sign: float = 1.0) -> Host:
        """From coordinates at the centre; or back again, with a sign of -1."""
        if not any(self.formulas.centres):
            return theta
        coefficients = theta[len(self.model.slots) :]
        origin = -sign * np.divide(self.formulas.centres, self.formulas.steps)
        predictors = [
            np.tensordot(origin[each.columns], coefficients[each.columns], 1)
            for each in self.family.predictors
        ]
        with quiet():
            moved = np.array([*self.moved(list(theta), predictors)[0], *coefficients])
        for each in self.family.predictors:
            if self.absorbers and self.slots[len(self.model.slots) + each.first].unit:
                # What multiplies a threshold multiplies the coefficients that add to it.
                unit = [1.0 if i == each.slot else at for i, at in enumerate(theta)]
                link = self.family.predictors[0].sign * predictors[0]
                factor = absorbed(self.model, self.absorbers, unit, link)[each.slot]
                moved[len(self.model.slots) :][each.columns] *= factor
        return moved

    def origin_jacobian(self, theta: Host) -> Host:
        """(slots, slots, fits)."""
        steps = 1j * _COMPLEX_STEP * np.eye(len(theta))[..., None]
        return self.at_origin(theta[:, None] + steps).imag / _COMPLEX_STEP

    def uncentred(self) -> "RegressionSpec":
        """The same model, whose coordinates are those at the origin."""
        old = self.formulas
        witnesses = np.array(old.witnesses) + np.divide(old.centres, old.steps)
        centres, rows = (0.0,) * len(old.centres), tuple(map(tuple, witnesses.tolist()))
        return regression(self.model, dataclasses.replace(old, centres=centres, witnesses=rows))


def coefficients_of(spec: Spec, slot: int) -> Host:
    """Marks the coefficients that act on one of the model's own slots."""
    marked, own = np.zeros(len(spec.slots), bool), len(spec.base.slots)
    for predictor in spec.family.predictors if isinstance(spec, RegressionSpec) else ():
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


def regression(model: Spec, formulas: Formulas) -> RegressionSpec:
    link, count = LINKS[formulas.link], len(model.slots)
    predictors, coefficients, scalable = [], list[Slot](), model.scalable
    for target, terms in formulas.parts:
        slot, first = count if target is None else slot_of(model, target), len(coefficients)
        predictors.append(
            Predictor(slot, first, first + len(terms.names), 1.0 if target else link.sign)
        )
        is_signed = bool(target) and model.slots[slot].domain == SIGNED
        unit = model.slots[slot].unit if is_signed else 0.0
        # A change of unit would then differ from row to row.
        scalable &= all(s.partner != slot - i for i, s in enumerate(model.slots) if s.partner)
        scalable &= not (is_signed and model.slots[slot].partner)
        for index in range(first, predictors[-1].last):
            domain = Coefficient(formulas.steps[index], is_signed)
            coefficients.append(Slot(formulas.names[index], domain, (0, 0), unit, None, 0, None))
    linked = link.form(model) if formulas.has_link else model
    intercepts = [each.slot for each in formulas.absorbers]
    intercepts += [each.slot for each in predictors if each.slot < count]
    family = Regression(
        (model.family,),
        tuple(slot.domain for slot in coefficients),
        linked.family,
        tuple(predictors),
        tuple(intercepts),
        formulas.witnesses,
    )
    return RegressionSpec(
        slots=(*model.slots, *coefficients),
        order=(*model.order, *range(count, count + len(coefficients))),
        head=model.head,
        scalable=scalable,
        definitions=model.definitions,
        family=family,
        model=model,
        linked=linked,
        formulas=formulas,
    )


def has_coefficients(spec: Spec) -> bool:
    return len(spec.slots) > len(spec.base.slots)


def at_origin(spec: Spec, theta: Host) -> Host:
    """The coordinates that users see."""
    return spec.at_origin(theta) if isinstance(spec, RegressionSpec) else theta


def at_centre(spec: Spec, theta: Host) -> Host:
    return spec.at_origin(theta, -1.0) if isinstance(spec, RegressionSpec) else theta


def formula_texts(spec: Spec) -> dict[str | None, str]:
    """By target, which is None for the link's."""
    parts = spec.formulas.parts if isinstance(spec, RegressionSpec) else ()
    return {target: terms.text for target, terms in parts}
