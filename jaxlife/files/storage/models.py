"""The stored form of a model. A formula's text is stored, and a function's code never is."""

import dataclasses
from typing import NoReturn

from jaxlife._core.errors import InputError
from jaxlife.distributions.catalogue.names import FREE_FOR_USERS
from jaxlife.distributions.domains import domain_of
from jaxlife.distributions.families import Baseline
from jaxlife.distributions.formulas.expressions import DEFINED, rebuilt
from jaxlife.distributions.formulas.probing import is_same_signature, signature
from jaxlife.distributions.parameters import Parameter, Slot
from jaxlife.distributions.spec import Definition, Spec
from jaxlife.files.storage.record import Fields, Record


@dataclasses.dataclass(frozen=True)
class _Absent:
    """Stands for the formula of a user's model that has not been defined here."""

    expression: str
    signature: tuple[float, ...] | None
    has_changed: bool = False

    def __call__(self, *_: object) -> NoReturn:
        if self.has_changed:
            raise InputError(
                f"{self.expression} is now another formula than it was when this result was saved. "
                "Define it as it was, then load the file again."
            )
        raise InputError(
            f"The formula of {self.expression} is not stored. Define it, then load the file again."
        )


@dataclasses.dataclass(frozen=True)
class _Declared:
    """A slot in its model, which knows its partner's name."""

    slot: Slot
    partner_name: str | None


def _absent_formula(spec: Spec) -> _Absent | None:
    formula = getattr(spec.family, "formula", None)
    return formula if isinstance(formula, _Absent) else None


def _write_model(spec: Spec) -> Fields:
    fields: Fields = {"expression": spec.name}
    if texts := [[d.name, d.text] for d in spec.definitions if d.text is not None]:
        fields["definitions"] = texts
    if (absent := _absent_formula(spec)) is None and all(d.parts is None for d in spec.definitions):
        return fields
    slots = [
        _Declared(slot, None if slot.partner is None else spec.slots[index + slot.partner].name)
        for index, slot in enumerate(spec.slots)
    ]
    fields |= {"slots": slots, "order": spec.order, "scalable": spec.scalable}
    return fields | {"signature": absent.signature if absent else signature(spec)}


def _format_of_model(spec: Spec) -> int:
    """The first release knows no formulas, signatures or bounded parameters."""
    is_own = spec.family.is_users_own or spec.definitions or _absent_formula(spec)
    texts = " ".join([spec.name, *(d.text or "" for d in spec.definitions)]).lower()
    return max([2 if is_own else 1, *(n for name, n in FREE_FOR_USERS.items() if name in texts)])


def _read_model(f: Fields) -> Spec:
    expression, stored = f["expression"], f["signature"] and tuple(f["signature"])
    definitions = [Definition(name, text) for name, text in f["definitions"]]
    if f["slots"] is None:
        return rebuilt(expression, definitions)
    slots, order = tuple(f["slots"]), tuple(f["order"])

    def stand_in(has_changed: bool) -> Spec:
        family = Baseline(
            _Absent(expression, stored, has_changed), None, tuple(s.domain for s in slots)
        )
        return Spec(
            family, slots, order, expression, scalable=f["scalable"], definitions=tuple(definitions)
        )

    try:
        spec = rebuilt(expression, definitions, DEFINED)
    except InputError:
        return stand_in(has_changed=False)
    ours, theirs = (
        (s.parameters, s.order, [d.ends for d in s.family.domains]) for s in (spec, stand_in(False))
    )
    same = ours == theirs and (stored is None or is_same_signature(stored, signature(spec)))
    return spec if same else stand_in(has_changed=True)


def as_changed(spec: Spec) -> Spec:
    """For a result saved with another formula of this name: it shows, but cannot compute."""
    domains = tuple(slot.domain for slot in spec.slots)
    family = Baseline(_Absent(spec.name, None, has_changed=True), None, domains)
    return Spec(family, spec.slots, spec.order, spec.name, scalable=spec.scalable)


def _write_slot(declared: _Declared) -> Fields:
    s = declared.slot
    parameter = Parameter(
        s.name, s.domain.declaration, s.typical, s.unit, declared.partner_name, s.spread, s.neutral
    )
    return {"parameter": parameter, "fixed": s.fixed, "partner": s.partner}


def _read_slot(f: Fields) -> Slot:
    p = f["parameter"]
    domain = domain_of(p.domain)
    return Slot(p.name, domain, p.typical, p.unit, f["partner"], p.spread, p.neutral, f["fixed"])


MODEL_RECORDS = (
    Record(
        "model",
        Spec,
        _write_model,
        _read_model,
        {"slots": None, "definitions": [], "signature": None},
        first_format=_format_of_model,
    ),
    Record("slot", _Declared, _write_slot, _read_slot),
    Record.by_name("parameter", Parameter, "name domain typical unit unit_times spread neutral"),
)
