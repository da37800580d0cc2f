"""Covariates as plain dicts, lists and numeric arrays, which older releases can pass over."""

import numpy as np

from jaxlife.data.covariates.table import Covariates
from jaxlife.data.covariates.variables import Variable
from jaxlife.files.storage.record import Fields


def stored_table(table: Covariates) -> Fields:
    return {"size": table.size, "columns": [_stored(name, table.variable(name)) for name in table]}


def _stored(name: str, variable: Variable) -> Fields:
    return {
        "name": name,
        "kind": variable.kind,
        "values": variable.values,
        "levels": list(variable.levels),
        "has_order": variable.has_order,
        "problem": variable.problem,
    }


def restored_table(stored: Fields) -> Covariates:
    """A fault is a ValueError, which `load` words for the user."""
    size = int(stored["size"])
    return Covariates({f["name"]: _restored(f, size) for f in stored["columns"]}, size)


def _restored(f: Fields, size: int) -> Variable:
    values, levels = np.asarray(f["values"]), tuple(f["levels"])
    is_sound = values.shape == (size,) and all(
        isinstance(text, str) for text in (f["name"], f["problem"], *levels)
    )
    if f["kind"] in ("number", "boolean"):
        is_sound = is_sound and values.dtype == np.float64
    else:
        is_sound = is_sound and f["kind"] in ("text", "unusable") and values.dtype.kind == "i"
        is_sound = is_sound and bool(((values >= -1) & (values < len(levels))).all())
    if not is_sound or len(set(levels)) < len(levels):
        raise ValueError(f"its covariate {f['name']!r} has the wrong form")
    return Variable(f["kind"], values, levels, bool(f["has_order"]), f["problem"])
