"""Whether a family is a distribution throughout the ranges of its parameters."""

import math
from collections.abc import Iterator

import numpy as np

from jaxlife._core.arrays import quiet
from jaxlife._core.errors import silenced
from jaxlife.distributions.public.description import Check, check
from jaxlife.distributions.public.model import Distribution, law_of, model_of
from jaxlife.distributions.spec import Spec
from jaxlife.evidence.members import spread_over

_SPREAD_POINTS, _POINTS_AT_EACH_END = 12, 2
# Of the width of a declared range, or of the size of its only end.
_NEAR_AN_END = 0.02


def checked(spec: Spec, also: list[dict[str, float]]) -> Check:
    """At these values, and at more points than `check` takes."""
    model, ordinary = model_of(spec), spread_over(spec, _SPREAD_POINTS, 1.0)
    members = [*(model(**values) for values in also), *ordinary]
    members += (each for member in ordinary[:_POINTS_AT_EACH_END] for each in _near_ends(member))
    points = [check(member).points[0] for member in members] + check(model).points
    return Check(spec.name, [p | {"cut_short_at": early_end(model(**p["params"]))} for p in points])


def _near_ends(member: Distribution) -> Iterator[Distribution]:
    """A range that is a little too wide shows only there. The end of "positive" was not chosen."""
    for name, (low, high) in member.model.domains.items():
        for end, inwards in ((low, 1), (high, -1)):
            width = high - low if math.isfinite(high - low) else abs(end)
            if 0 < width < math.inf:
                yield member.model(**member.params | {name: end + inwards * _NEAR_AN_END * width})


def early_end(member: Distribution) -> float | None:
    """A cdf that passes 0 or 1 is ended there, which an author may not have meant."""
    law = law_of(member)
    with quiet(), silenced():
        pairs = zip(law.ends(), law.support, strict=True)
        return next(
            (float(end) for end, stated in pairs if not np.isclose(end, stated, atol=0)), None
        )
