"""How long each unit of a new sample would have been followed, as the data show."""

import dataclasses
import functools

import jax.numpy as jnp
import numpy as np

from jaxlife._core.arrays import Host, Traced, quiet
from jaxlife.data.nonparametric import kaplan_meier
from jaxlife.data.rows import Rows
from jaxlife.distributions import sampling
from jaxlife.estimation.engine.pages import padded_size
from jaxlife.inference.resampling.censored import Withdrawals
from jaxlife.inference.resampling.counts import Censoring

# A draw of 0 must still take a unit past the withdrawals that came before it failed.
_LEAST_HAZARD = 1e-12


def is_open_row(rows: Rows) -> Host:
    """Whether each unit is known only to have outlived some time, within its window."""
    return (rows.upper == rows.truncated_above) & (rows.lower < rows.upper)


def cells_of(rows: Rows) -> tuple[Host, Host, Host]:
    """The ends of the distinct intervals of failure, and every time that could divide one."""
    is_open = is_open_row(rows)
    inside = ~is_open & (rows.lower < rows.upper)
    lower, upper = np.unique([rows.lower[inside], rows.upper[inside]], axis=1)
    return lower, upper, np.unique(np.concatenate([[0], rows.lower, rows.upper[~is_open]]))


def _closes_later(rows: Rows, inspections: Host) -> Host:
    """Whether each window is open beyond the inspection after `lower`, or there is no other."""
    following = np.append(inspections, 0)[np.searchsorted(inspections, rows.lower, "right")]
    return rows.truncated_above > following


@dataclasses.dataclass(frozen=True)
class Follow:
    """Units are followed until withdrawn, and a failure inside a cell is known only by that cell.

    A censored unit keeps its time of withdrawal. One that failed gets a later time, from the
    Kaplan-Meier estimate of withdrawals: the conditional bootstrap of Davison and Hinkley.
    """

    units: Rows
    withdrawn: Host
    key: Host
    cell_lower: Host
    cell_upper: Host
    times: Host  # of withdrawal, ending with the last chance to see a failure
    cumulative: Host  # the cumulative hazard of withdrawal, before and after each of those

    @staticmethod
    def of(rows: Rows, units: Rows, key: Host, end: float, has_cells: bool = True) -> "Follow":
        censored, (lower, upper, ends) = is_open_row(rows), cells_of(rows)
        if not has_cells:
            lower = upper = np.empty(0)
        inspected = len(lower) > 0 and not (rows.lower == rows.upper).any()
        if inspected:
            lower, upper = ends[:-1], ends[1:]
            # A unit whose window closes before the next inspection was not withdrawn.
            censored &= _closes_later(rows, ends)
        # A unit that has failed by some time cannot be withdrawn at it.
        last_seen = np.where(censored, rows.lower, np.nextafter(rows.upper, 0))
        steps = kaplan_meier(np.maximum(last_seen, rows.entry), censored, rows.entry, rows.weight)
        with quiet():
            # Capped, so that units who enter after everyone has left can still be withdrawn.
            hazards = np.fmin(np.log(steps.before / steps.survival), 40)
        times = np.append(steps.time, ends[-1] if inspected else end)
        withdrawn = is_open_row(units) & (_closes_later(units, ends) if inspected else True)
        return Follow(units, withdrawn, key, lower, upper, times, np.append(0, np.cumsum(hazards)))

    def censoring(self) -> Censoring:
        withdrawal = np.where(self.withdrawn, self.units.lower, self.units.upper)
        cells = self.cell_lower, self.cell_upper
        return Censoring(withdrawal, self.withdrawn, self.times, self.cumulative, cells)

    def observe(self, times: Host, streams: Host) -> tuple[Host, Host]:
        units, key = self.units, sampling.derived_key(self.key, 1)
        passed = self.cumulative[np.searchsorted(self.times[:-1], units.upper)]
        reach = passed - np.log(sampling.uniforms(key, streams, len(passed))) + _LEAST_HAZARD
        later = self.times[np.searchsorted(self.cumulative[1:], reach)]
        withdrawal = np.where(self.withdrawn, units.lower, later)
        lower = upper = times
        if len(self.cell_upper):
            cell = np.minimum(np.searchsorted(self.cell_upper, times), len(self.cell_upper) - 1)
            inside = (times > self.cell_lower[cell]) & (times <= self.cell_upper[cell])
            lower, upper = (
                np.where(inside, e[cell], times) for e in (self.cell_lower, self.cell_upper)
            )
        failed = times <= withdrawal
        return np.where(failed, lower, withdrawal), np.where(failed, upper, np.inf)

    def in_a_program(self) -> Withdrawals | None:
        """As `observe`; None unless right censoring is all that happens to the units."""
        units, width = self.units, padded_size(self.units.size)
        is_truncated = units.entry.any() or units.columns.may_be_truncated()
        if is_truncated or len(self.cell_upper) or not units.lower.all():
            return None
        passed = self.cumulative[np.searchsorted(self.times[:-1], units.upper)] + _LEAST_HAZARD
        own = np.where(self.withdrawn, np.log(units.lower), np.nan)
        columns = own, passed, self.cumulative[1:], np.log(self.times)
        table = [np.pad(c, (0, width + 1 - len(c)), constant_values=np.inf) for c in columns]
        draws = sampling.derived_key(self.key, 1), _exponential_table()
        return Withdrawals((_later_withdrawals,), (np.array(table),), draws)


@functools.cache
def _exponential_table() -> Host | None:
    return sampling.tabulated(lambda z: np.logaddexp(0, -z))


def _later_withdrawals(_: Traced, exponentials: Traced, table: Traced) -> Traced:
    own, passed, cumulative, log_times = table
    step = jnp.searchsorted(cumulative, passed[:-1] + exponentials, method="scan_unrolled")
    return jnp.where(jnp.isnan(own[:-1]), log_times[step], own[:-1])
