"""Three ways in which a family's parameters can fail to be identified, whatever the data."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxlife._core.arrays import quiet
from jaxlife._core.errors import InputError, silenced
from jaxlife.distributions.public.model import model_of
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.coordinates import coordinates
from jaxlife.estimation.expected import expected_information
from jaxlife.estimation.verdicts.identifiability import redundancy
from jaxlife.evidence.matching import Member, generic_members, twin_of_each

# Of the least eigenvalue of the information, scaled to a unit diagonal.
_SINGULAR = 1e-10


def identification(
    spec: Spec, truths: Sequence[dict[str, float]], given: Sequence[dict[str, float]] = ()
) -> dict[str, Any]:
    """With the keys that `Dossier.identifiability` explains.

    Twins are sought at the truths that were `given`. A fit may be so flat that near values pass.
    """
    involved, held = ([spec.slots[slot].name for slot in slots] for slots in redundancy(spec))
    own = ([Member(spec, coordinates(spec, truth.values(), 1)[:, 0])] for truth in given)
    twins = map(twin_of_each, [] if held else [generic_members(spec), *own])
    twin = next(filter(None, twins), None)
    return {
        "redundant": [name for name in spec.parameters if name in involved],
        "to_fix": held,
        "twins": [twin.given.params, twin.found.params] if twin else [],
        "singular_at": [] if held else [truth for truth in truths if _is_singular(spec, truth)],
    }


def _is_singular(spec: Spec, values: dict[str, float]) -> bool:
    with quiet(), silenced():
        try:
            information = np.asarray(expected_information(model_of(spec)(**values)))
        except InputError:
            # There is none, as where the support moves.
            return False
        if not np.isfinite(information).all():
            return False
        sizes = np.sqrt(np.abs(np.diag(information)))
        return not sizes.all() or bool(
            np.abs(np.linalg.eigvalsh(information / np.outer(sizes, sizes))).min() < _SINGULAR
        )
