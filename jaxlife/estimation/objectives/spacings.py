"""The product of spacings: the probabilities between successive failures, and beyond the ends."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Host, Traced, namespace
from jaxlife.data.rows import Rows
from jaxlife.distributions.families import Member
from jaxlife.estimation.objectives.likelihood import DENSITY, SURVIVAL, between
from jaxlife.estimation.objectives.objective import Part, Sorted, Term
from jaxlife.estimation.objectives.ranks import OfOrderedTimes

# In log time. A narrower spacing is the mean of the densities at its ends, times its width.
_NARROW = 1e-5
_GAP_ERROR = 4e-16


def _spacing(member: Member, earlier: Traced, later: Traced) -> Traced:
    """From the last failure round to the first, it is the two outer spacings together."""
    lower, upper, width = member.tails(earlier), member.tails(later), later - earlier
    is_narrow = (width > 0) & (width < _NARROW)
    density = (lower.logpdf + upper.logpdf) / 2 + jnp.log(jnp.where(is_narrow, width, 1))
    return jnp.where(is_narrow, density, between(lower, upper, width < _NARROW))


def _roughness(earlier: Host, later: Host) -> Host:
    return _GAP_ERROR / np.where(later - earlier < _NARROW, np.inf, later - earlier)


SPACING = Term(_spacing, times=2, roughness=_roughness)


@dataclasses.dataclass(frozen=True)
class Spacings(OfOrderedTimes):
    """Between tied times the density stands in. A right censored unit adds its log S."""

    method, title = "mps", "the maximum product of spacings"
    is_efficient = True
    takes = frozenset({"failed", "right censored"})

    def parts(self, rows: Rows) -> Iterator[Part]:
        logs, weight, failed = rows.log_lower, rows.weight, rows.upper < np.inf
        is_new = failed & np.append(True, (logs[1:] != logs[:-1]) | (np.diff(rows.sample) > 0))

        def sizes(index: Host) -> Host:
            return np.diff(np.searchsorted(index, rows.edges))

        if (index := np.flatnonzero(is_new)).size:
            later, counts = logs[index], sizes(index)
            earlier, lasts = np.roll(later, 1), np.cumsum(counts)[counts > 0] - 1
            earlier[lasts - counts[counts > 0] + 1] = later[lasts]
            yield Part(SPACING, counts, np.ones(len(index)), (earlier, later))
        repeats = np.where(failed, weight - is_new, 0)
        if (index := np.flatnonzero(repeats > 0)).size:
            yield Part(DENSITY, sizes(index), repeats[index], (logs[index],), (), -logs[index])
        if (index := np.flatnonzero(~failed & (rows.lower > 0))).size:
            yield Part(SURVIVAL, sizes(index), weight[index], (logs[index],))

    def of_sorted(self, log_times: Any) -> Sorted:
        xp = namespace(log_times)
        earlier = xp.roll(log_times, 1, 1)
        return Sorted(SPACING, (earlier, xp.where(log_times == earlier, np.nan, log_times)))
