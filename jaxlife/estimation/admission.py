"""Refusing data that no values of a model's parameters could have given."""

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife._core.errors import Exact
from jaxlife.data.columns import Columns
from jaxlife.data.lifetimes import refuse_rows
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.coordinates import fixed_support


def refuse_outside(spec: Spec, rows: Columns[Host]) -> None:
    """By row, for those that lie outside the part of the support that is fixed."""
    if spec.family.has_plain_support:
        return
    rows = rows.within_windows()
    lower, upper = map(Exact, fixed_support(spec))
    outside = ((rows.upper <= lower) | (np.maximum(rows.lower, rows.entry) >= upper)) & (
        rows.weight > 0
    )
    bounds = [f"{lower:g} <"] * (lower > -np.inf) + ["x"] + [f"< {upper:g}"] * (upper < np.inf)
    reason = f"the time {{:g}} is outside the model's support, {' '.join(bounds)}."
    refuse_rows(outside, reason, np.where(rows.upper <= lower, rows.upper, rows.lower))
