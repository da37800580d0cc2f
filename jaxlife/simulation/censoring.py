"""The right censoring of a study's samples."""

import dataclasses
import functools
import re
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxlife._core.arrays import Array, Host, namespace
from jaxlife._core.errors import MOST_UNITS_IN_A_SAMPLE, Exact, InputError
from jaxlife.data.rows import Rows, from_logs
from jaxlife.distributions import sampling
from jaxlife.estimation.expected import LAST_LOG_ODDS, Withdrawal
from jaxlife.simulation.population import Population

_FORMS = (
    "time=T, failures=R (a count, or a share below 1), random=SHARE, uniform=T, "
    "progressive=R1,R2,..., or a hybrid such as 'failures=R or time=T'"
)
# It stands for a uniform draw that has rounded to 1.
_LEAST_HAZARD = 1e-30
# Below this log survival, the log of the cdf would lose digits that a table of it needs.
_FAR_TAIL = -5.0
_HYBRIDS = (("failures", "or"), ("failures", "and"), ("progressive", "or"))


def _removals(given: Any) -> tuple[int, ...]:
    """Papers write 0*14 for fourteen zeros."""
    found: list[int] = []
    for item in given.strip("()[] ").split(",") if isinstance(given, str) else given:
        number, _, repeats = str(item).partition("*")
        count, times = float(number), int(repeats or 1)
        if not (count >= 0 and count.is_integer() and 0 < times <= MOST_UNITS_IN_A_SAMPLE):
            raise ValueError(item)
        found += [int(count)] * times
    return tuple(found)


@dataclasses.dataclass(frozen=True)
class Censoring:
    kind: str
    value: float  # of a progressive scheme, its number of failures
    removed: tuple[int, ...] = ()  # at each failure
    # A hybrid stops when its failures "or" this time have come, or its failures "and" this time.
    time: float = np.inf
    joint: str = "or"

    @staticmethod
    def parse(given: str | Mapping[str, Any] | None, sizes: list[int]) -> "Censoring | None":
        if given is None:
            return None
        try:
            scheme = Censoring._read(given)
        except (AttributeError, KeyError, TypeError, ValueError):
            raise InputError(f"censoring must be {_FORMS}; got {given!r}.") from None
        if scheme.kind == "failures" and scheme.value > min(sizes):
            raise InputError(
                f"A sample of {min(sizes)} cannot have {Exact(scheme.value):g} failures."
            )
        failures, removed = len(scheme.removed), sum(scheme.removed)
        if scheme.removed and sizes != [failures + removed]:
            raise InputError(
                f"This progressive scheme has {failures} failures and removes {removed} units, so "
                f"its one size is {failures + removed}; got {sizes}."
            )
        return scheme

    @staticmethod
    def _read(given: str | Mapping[str, Any]) -> "Censoring":
        if isinstance(given, Mapping):
            ((kind, value),) = given.items()
            return Censoring._single(kind, value)
        first, *rest = re.split(r"\s+(or|and)\s+", given)
        if not rest:
            return Censoring._single(*first.split("="))
        joint, second = rest
        parts = (Censoring._single(*text.split("=")) for text in (first, second))
        rule, clock = sorted(parts, key=lambda part: part.kind == "time")
        if clock.kind != "time" or (rule.kind, joint) not in _HYBRIDS:
            raise ValueError(given)
        return dataclasses.replace(rule, time=clock.value, joint=joint)

    @staticmethod
    def _single(kind: str, given: Any) -> "Censoring":
        kind = kind.strip()
        removed = _removals(given) if kind == "progressive" else ()
        value = float(len(removed) if kind == "progressive" else given)
        if not {
            "time": 0 < value < np.inf,
            "failures": 0 < value < 1 or (value >= 1 and value.is_integer()),
            "uniform": 0 < value < np.inf,
            "random": 0 < value < 1,
            "progressive": value > 0,
        }[kind]:
            raise ValueError(given)
        return Censoring(kind, value, removed)

    def __str__(self) -> str:
        value, time = (repr(number).removesuffix(".0") for number in (self.value, self.time))
        rule = f"{self.kind}={','.join(map(str, self.removed)) or value}"
        return f"{rule} {self.joint} time={time}" if self.is_hybrid else rule

    @property
    def is_hybrid(self) -> bool:
        return self.time < np.inf

    @property
    def counts_failures(self) -> bool:
        return self.kind in ("failures", "progressive")

    @property
    def stops_at_once(self) -> bool:
        """Whether all the survivors of a sample are censored at one time."""
        return self.kind in ("time", "failures")

    @property
    def clock(self) -> float:
        """The fixed time in the scheme, or inf."""
        return self.value if self.kind == "time" else self.time

    def failures(self, size: int) -> int:
        return int(min(self.value, size)) if self.value >= 1 else max(round(self.value * size), 1)

    def fault_in(self, population: Population) -> str:
        """Why this population cannot be censored so; empty if it can."""
        latest = self.time if self.joint == "or" else np.inf
        if (self.value if self.kind in ("time", "uniform") else latest) <= population.entry:
            return f"censoring {self} ends before any unit enters, at {Exact(population.entry):g}."
        if self.counts_failures and population.cured and latest == np.inf:
            return (
                f"{population.cured:.3g} of the units never fail, so the failure at which "
                f"censoring {self} stops may never come. Use time=T, uniform=T or random=SHARE."
            )
        if self.kind == "random" and self.value <= population.cured:
            return (
                f"{population.cured:.3g} of the units never fail, and all those are censored. So "
                f"the share in censoring {self} must be larger than that."
            )
        return ""

    def in_the_limit(self, population: Population, size: int) -> Withdrawal:
        if self.kind == "random":
            return Withdrawal(odds=(self.value - population.cured) / (1 - self.value))
        if self.kind == "failures":
            last = population.quantile(self.failures(size) / size)
            return Withdrawal((min if self.joint == "or" else max)(last, self.time))
        if self.kind == "progressive":
            return self._in_stages(population, size)
        return Withdrawal(self.value, is_uniform=self.kind == "uniform")

    def _in_stages(self, population: Population, size: int) -> Withdrawal:
        """Each failure comes at the quantile that Kaplan and Meier's estimate gives it."""
        stages, surviving = [], 1.0
        for removed in self.removed:
            surviving, size = surviving * (size - 1) / size, size - 1
            if removed and (time := population.quantile(1 - surviving)) < self.time:
                stages.append((time, 1 - removed / size))
            size -= removed
        return Withdrawal(self.time, stages=tuple(stages))

    @property
    def stages(self) -> Host:
        """(stages, 2): how many failures precede each that brings withdrawals, and how many go."""
        return np.column_stack([np.arange(len(self.removed)), self.removed])[
            np.flatnonzero(self.removed)
        ].astype(int)

    def withdrawals(
        self, population: Population, log_uniform: Host, log_times: Host | None = None
    ) -> Host:
        """The log times at which the scheme "uniform" or "random" withdraws units.

        The second is Koziol and Green's model: withdrawal at a multiple of the hazard of failure,
        which gives the share that was asked for under any distribution. A withdrawal that would
        come after the unit's `log_times` may be given as inf.
        """
        if self.kind == "uniform":
            return np.log(population.entry + np.exp(log_uniform) * (self.value - population.entry))
        logsf = np.minimum(log_uniform, -_LEAST_HAZARD) / self.in_the_limit(population, 1).odds
        if not population.is_whole or population.law.shape:
            log_odds = np.log(-np.expm1(logsf)) - logsf
            latest = LAST_LOG_ODDS if population.cured else np.inf
            return population.window.failing().log_quantile_at_odds(np.minimum(log_odds, latest))
        ends, law = np.full(logsf.shape, np.inf), population.law
        earlier = logsf > (-np.inf if log_times is None else law.at(log_times, "logsf")[0])
        logsf = logsf[earlier]
        far = np.log1p(-np.exp(np.minimum(logsf, _FAR_TAIL)))
        logcdf = np.where(logsf < _FAR_TAIL, far, np.log(-np.expm1(logsf)))
        ends[earlier] = law.log_quantile(logcdf, logsf)
        return ends

    def applied(self, population: Population, log_times: Host, key: Host, streams: Host) -> Rows:
        size, clock, ends = log_times.shape[1], self.clock, np.full(1, np.inf)
        if self.kind == "failures":
            ends = np.partition(log_times, rank := self.failures(size) - 1)[:, rank, None]
        elif self.kind != "time":
            uniform = sampling.uniforms(withdrawal_key(key), streams, size)
            if self.kind == "progressive":
                ends = progressive_withdrawals(log_times, uniform, self.stages)
            else:
                ends = self.withdrawals(population, np.log(uniform), log_times)
        ends = (np.minimum if self.joint == "or" else np.maximum)(ends, np.log(clock))
        failed = log_times <= ends
        lower, excess = from_logs(np.where(failed, log_times, ends))
        lower[~failed & (ends == np.log(clock))] = clock
        return population.rows(lower, failed, excess)


def progressive_withdrawals(log_times: Array, priority: Array, stages: Array) -> Array:
    """When each unit is withdrawn, or inf. Survivors go in the order of their `priority`."""
    xp = namespace(log_times)
    queue = xp.argsort(priority)
    times = xp.take_along_axis(log_times, queue, 1)
    by_time = xp.argsort(times)
    rising = xp.take_along_axis(times, by_time, 1)

    def after_stage(ends: Array, stage: Array) -> Array:
        kept = xp.take_along_axis(ends == np.inf, by_time, 1)
        has_failed = kept & (kept.cumsum(1) <= stage[0] + 1)
        now = xp.where(has_failed, rising, -np.inf).max(1, keepdims=True)
        running = (ends == np.inf) & (times > now)
        return xp.where(running & (running.cumsum(1) <= stage[1]), now, ends)

    ends = xp.full(times.shape, np.inf)
    if xp is np:
        ends = functools.reduce(after_stage, stages, ends)
    elif len(stages):
        ends = jax.lax.scan(lambda *step: (after_stage(*step), None), ends, stages)[0]
    return xp.take_along_axis(ends, xp.argsort(queue), 1)


def withdrawal_key(key: Host) -> Host:
    return sampling.derived_key(key, 1)
