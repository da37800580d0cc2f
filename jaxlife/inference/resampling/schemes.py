"""New samples like the data: the same entry times, censoring and number of units."""

import dataclasses
from collections.abc import Callable
from typing import TypeAlias, cast

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife._core.errors import InputError
from jaxlife._core.runtime import is_wide
from jaxlife.data.lifetimes import Lifetimes, is_complete
from jaxlife.data.nonparametric import kaplan_meier
from jaxlife.data.resolution import Resolution
from jaxlife.data.rows import Complete, Drawn, Rows, Source, from_logs
from jaxlife.distributions import sampling
from jaxlife.distributions.law import Law
from jaxlife.estimation.engine.tiles import LEAST_PAGE

# Takes the numbers of the replicates, and returns those samples.
Sampler: TypeAlias = Callable[[Host], Source]
_MOST_UNITS = 10_000_000


class UnknownScheme(InputError):
    """The data do not show how a new unit would have been observed."""


def resampler(data: Lifetimes, key: Host) -> tuple[Sampler, int]:
    """Units drawn with replacement, as new weights on the same rows. Also returns how many rows."""
    rows = Rows.of([data]).merged()
    total = rows.weight.sum()
    if (units := round(total)) < 2:
        raise InputError("Resampling needs weights that add up to at least 2 units.")

    def draw(streams: Host) -> Source:
        generators = (np.random.default_rng([*key.tolist(), int(stream)]) for stream in streams)
        counts = np.array([g.multinomial(units, rows.weight / total) for g in generators])
        return Rows.rectangular(rows.lower, rows.upper, rows.entry, counts * (total / units))

    return draw, len(rows.weight)


def simulator(data: Lifetimes, law: Law, key: Host) -> tuple[Sampler, int]:
    """Lifetimes drawn from `law` and observed as the data were. Also returns how many units."""
    rows = Rows.of([data]).merged()
    if (rows.weight % 1).any() or data.n > _MOST_UNITS:
        raise UnknownScheme(
            f"A parametric bootstrap needs whole-number weights, and at most {_MOST_UNITS:,} units."
        )
    units = rows.take(np.repeat(np.arange(len(rows.weight)), rows.weight.astype(int)))
    count = len(units.weight)
    if is_complete(data):
        return lambda streams: complete_samples(law, key, streams, count), count
    observe = (
        _inspection(units) if _is_current_status(units) else _Follow.of(rows, units, key).observe
    )

    def draw(streams: Host) -> Source:
        with quiet():
            times, excess = from_logs(_log_times(law, key, streams, units.entry))
        lower, upper = observe(np.maximum(times, units.entry), streams)
        if excess is not None:
            excess = np.where((lower == times) & (upper == times), excess, 0)
        return Rows.rectangular(lower, upper, units.entry, log_excess=excess)

    return draw, count


def complete_samples(law: Law, key: Host, streams: Host, size: int) -> Complete:
    """One for each stream. An accelerator keeps them where they will be fitted."""
    page = sampling.log_draws_on_device(law, key, streams, size, LEAST_PAGE) if is_wide() else None
    if page is None:
        return Complete(sampling.log_draws(law, key, streams, size), are_logs=True)
    return Drawn(page, len(streams), size)


def rounded(sampler: tuple[Sampler, int], resolution: Resolution) -> tuple[Sampler, int]:
    """With each failure recorded to that resolution. Times of withdrawal are the data's own."""
    exact, count = sampler

    def draw(streams: Host) -> Source:
        source = exact(streams)
        rows = source.rows()
        failed = rows.upper < np.inf
        lower = np.where(
            failed, np.maximum(resolution.recorded(rows.lower), rows.entry), rows.lower
        )
        excess = rows.log_excess
        if excess is not None:
            excess = np.where(failed & (excess < 0) & (resolution.step > 0), 0, excess)
        columns = rows.columns._replace(lower=lower, upper=np.where(failed, lower, np.inf))
        rows = dataclasses.replace(rows, columns=columns, log_excess=excess)
        if isinstance(source, Complete):
            return Complete(rows.log_lower.reshape(source.samples, count), are_logs=True)
        return rows

    return draw, count


def _log_times(law: Law, key: Host, streams: Host, entry: Host) -> Host:
    """Each given that the unit lived to its entry."""
    if not entry.any():
        return sampling.log_draws(law, key, streams, len(entry))
    reached = np.where(entry > 0, law.at(np.log(np.where(entry > 0, entry, 1)), "logsf")[0], 0)
    logsf = reached + np.minimum(np.log(sampling.uniforms(key, streams, len(entry))), -1e-17)
    return cast(Host, law.log_quantile(np.log(-np.expm1(logsf)), logsf))


def _is_current_status(units: Rows) -> bool:
    one_sided = (units.lower == 0) | (units.upper == np.inf)
    return bool(one_sided.all() and (units.upper < np.inf).any())


def _inspection(units: Rows) -> Callable[[Host, Host], tuple[Host, Host]]:
    """Each unit was looked at once, at a known time."""
    look = np.where(units.upper < np.inf, units.upper, units.lower)
    return lambda times, _: (
        np.where(times <= look, 0, look),
        np.where(times <= look, look, np.inf),
    )


@dataclasses.dataclass(frozen=True)
class _Follow:
    """Units are followed until withdrawn, and a failure inside a cell is known only by that cell.

    A censored unit keeps its time of withdrawal. One that failed gets a later time, from the
    Kaplan-Meier estimate of withdrawals: the conditional bootstrap of Davison and Hinkley.
    """

    units: Rows
    key: Host
    cell_lower: Host
    cell_upper: Host
    times: Host  # of withdrawal, ending with the last chance to see a failure
    cumulative: Host  # the cumulative hazard of withdrawal, before and after each of those

    @staticmethod
    def of(rows: Rows, units: Rows, key: Host) -> "_Follow":
        censored, exact = rows.upper == np.inf, rows.lower == rows.upper
        lower, upper = np.unique(
            [rows.lower[~censored & ~exact], rows.upper[~censored & ~exact]], axis=1
        )
        ends = np.unique(np.concatenate([[0], rows.lower, rows.upper[~censored]]))
        if (np.searchsorted(ends, upper) - np.searchsorted(ends, lower) > 1).any():
            raise UnknownScheme(
                "A parametric bootstrap needs to know when each unit would have been inspected, "
                "and "
                "these overlapping intervals do not show that."
            )
        inspected = len(lower) > 0 and not exact.any()
        if inspected:
            lower, upper = ends[:-1], ends[1:]
        # A unit that has failed by some time cannot be withdrawn at it.
        last_seen = np.where(censored, rows.lower, np.nextafter(rows.upper, 0))
        steps = kaplan_meier(np.maximum(last_seen, rows.entry), censored, rows.entry, rows.weight)
        with quiet():
            # Capped, so that units who enter after everyone has left can still be withdrawn.
            hazards = np.fmin(np.log(steps.before / steps.survival), 40)
        times = np.append(steps.time, ends[-1] if inspected else np.inf)
        return _Follow(units, key, lower, upper, times, np.append(0, np.cumsum(hazards)))

    def observe(self, times: Host, streams: Host) -> tuple[Host, Host]:
        units, key = self.units, sampling.derived_key(self.key, 1)
        passed = self.cumulative[np.searchsorted(self.times[:-1], units.upper)]
        reach = passed - np.log(sampling.uniforms(key, streams, len(passed))) + 1e-12
        later = self.times[np.searchsorted(self.cumulative[1:], reach)]
        withdrawal = np.where(units.upper == np.inf, units.lower, later)
        lower = upper = times
        if len(self.cell_upper):
            cell = np.minimum(np.searchsorted(self.cell_upper, times), len(self.cell_upper) - 1)
            inside = (times > self.cell_lower[cell]) & (times <= self.cell_upper[cell])
            lower, upper = (
                np.where(inside, e[cell], times) for e in (self.cell_lower, self.cell_upper)
            )
        failed = times <= withdrawal
        return np.where(failed, lower, withdrawal), np.where(failed, upper, np.inf)
