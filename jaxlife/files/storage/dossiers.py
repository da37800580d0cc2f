"""The stored form of a dossier. The names in quotes never change."""

import dataclasses

from jaxlife.evidence.dossier import Dossier, family_of
from jaxlife.evidence.equivalents import Equivalents
from jaxlife.files.storage.record import Record

_PARTS = (
    "model findings check identifiability equivalents descriptions study comparisons gof lr_tests "
    "other_fits omitted warnings provenance"
)

DOSSIER_RECORDS = (
    dataclasses.replace(
        Record.by_name("equivalents", Equivalents, "model points matches tried"),
        first_format=lambda _: 3,
    ),
    Record(
        "dossier",
        Dossier,
        lambda d: {name: getattr(d, name) for name in _PARTS.split()} | {"family": family_of(d)},
        lambda f: Dossier(**{name: f[name] for name in _PARTS.split()}, _spec=f["family"]),
        first_format=lambda _: 3,
    ),
)
