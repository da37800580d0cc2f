"""The stored form of a model. A formula that is code is never stored."""

import dataclasses
from typing import NoReturn

from jaxlife._core.errors import InputError
from jaxlife.distributions.domains import domain_of
from jaxlife.distributions.families import Baseline
from jaxlife.distributions.formulas.derived import definitions_in
from jaxlife.distributions.parameters import Parameter, Slot
from jaxlife.distributions.public.model import spec_of
from jaxlife.distributions.spec import Spec
from jaxlife.files.storage.record import Fields, Record


@dataclasses.dataclass(frozen=True)
class _Absent:
    """Stands for the formula of a user's model that has not been defined here."""

    expression: str

    def __call__(self, *_: object) -> NoReturn:
        raise InputError(
            f"The formula of {self.expression} is not stored. Define it, then load the file again."
        )


def _is_users_own(spec: Spec) -> bool:
    absent = isinstance(spec.family, Baseline) and isinstance(spec.family.formula, _Absent)
    return absent or bool(definitions_in(spec.family))


@dataclasses.dataclass(frozen=True)
class _Declared:
    """A slot in its model, which knows its partner's name."""

    slot: Slot
    partner_name: str | None


def _write_model(spec: Spec) -> Fields:
    if not _is_users_own(spec):
        return {"expression": spec.name}
    slots = [
        _Declared(slot, None if slot.partner is None else spec.slots[index + slot.partner].name)
        for index, slot in enumerate(spec.slots)
    ]
    return {"expression": spec.name, "slots": slots, "order": spec.order, "scalable": spec.scalable}


def _read_model(f: Fields) -> Spec:
    expression = f["expression"]
    if f["slots"] is None:
        return spec_of(expression)
    slots = tuple(f["slots"])
    family = Baseline(_Absent(expression), None, tuple(slot.domain for slot in slots))
    stand_in = Spec(family, slots, tuple(f["order"]), expression, scalable=f["scalable"])
    try:
        spec = spec_of(expression)
    except InputError:
        return stand_in
    ours, stored = ((s.parameters, s.order, s.family.domains) for s in (spec, stand_in))
    return spec if ours == stored else stand_in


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
    Record("model", Spec, _write_model, _read_model, {"slots": None}),
    Record("slot", _Declared, _write_slot, _read_slot),
    Record.by_name("parameter", Parameter, "name domain typical unit unit_times spread neutral"),
)
