"""The interval on which a distribution has its mass."""

import math
from typing import Any, NamedTuple

from jaxlife._core.arrays import Either


class Support(NamedTuple):
    """Either end may depend on the parameters."""

    lower: Any = 0.0
    upper: Any = math.inf

    def contains(self, x: Either) -> Either:
        return (x > self.lower) & (x < self.upper)
