"""The right censoring of a study's samples."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife._core.errors import Exact, InputError
from jaxlife.data.rows import Rows, from_logs
from jaxlife.distributions import sampling
from jaxlife.estimation.expected import LAST_LOG_ODDS, Withdrawal
from jaxlife.simulation.population import Population

_FORMS = "time=T, failures=R (a count, or a share below 1), random=SHARE or uniform=T"


@dataclasses.dataclass(frozen=True)
class Censoring:
    kind: str
    value: float

    @staticmethod
    def parse(given: str | Mapping[str, float] | None, smallest_size: int) -> "Censoring | None":
        if given is None:
            return None
        try:
            ((kind, number),) = given.items() if isinstance(given, Mapping) else [given.split("=")]
            kind, value = kind.strip(), float(number)
            valid = {
                "time": 0 < value < np.inf,
                "failures": 0 < value < 1 or (value >= 1 and value.is_integer()),
                "uniform": 0 < value < np.inf,
                "random": 0 < value < 1,
            }[kind]
        except (AttributeError, KeyError, TypeError, ValueError):
            valid = False
        if not valid:
            raise InputError(f"censoring must be {_FORMS}; got {given!r}.")
        if kind == "failures" and value > smallest_size:
            raise InputError(f"A sample of {smallest_size} cannot have {Exact(value):g} failures.")
        return Censoring(kind, value)

    def __str__(self) -> str:
        return f"{self.kind}={repr(self.value).removesuffix('.0')}"

    def _failures(self, size: int) -> int:
        return int(self.value) if self.value >= 1 else max(round(self.value * size), 1)

    def fault_in(self, population: Population) -> str:
        """Why this population cannot be censored so; empty if it can."""
        if self.kind in ("time", "uniform") and self.value <= population.entry:
            return f"censoring {self} ends before any unit enters, at {Exact(population.entry):g}."
        if self.kind == "failures" and population.cured:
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
            return Withdrawal(population.quantile(self._failures(size) / size))
        return Withdrawal(self.value, is_uniform=self.kind == "uniform")

    def _at_random(self, population: Population, log_times: Host, uniform: Host) -> Host:
        """Koziol and Green's model: withdrawal at a multiple of the hazard of failure.

        It gives the share that was asked for under any distribution.
        """
        logsf = np.minimum(np.log(uniform), -1e-17) / self.in_the_limit(population, 1).odds
        if not population.is_whole or population.law.shape:
            log_odds = np.log(-np.expm1(logsf)) - logsf
            latest = LAST_LOG_ODDS if population.cured else np.inf
            return population.window.failing().log_quantile_at_odds(np.minimum(log_odds, latest))
        ends, law = np.full(log_times.shape, np.inf), population.law
        earlier = logsf > law.at(log_times, "logsf")[0]
        ends[earlier] = law.log_quantile(np.log(-np.expm1(logsf[earlier])), logsf[earlier])
        return ends

    def applied(self, population: Population, log_times: Host, key: Host, streams: Host) -> Rows:
        size = log_times.shape[1]
        if self.kind in ("random", "uniform"):
            uniform = sampling.uniforms(sampling.derived_key(key, 1), streams, size)
            if self.kind == "random":
                ends = self._at_random(population, log_times, uniform)
            else:
                ends = np.log(population.entry + uniform * (self.value - population.entry))
            failed = log_times <= ends
        elif self.kind == "time":
            failed, ends = log_times <= np.log(self.value), np.zeros_like(log_times)
        else:
            last = np.partition(log_times, rank := self._failures(size) - 1)[:, rank, None]
            failed, ends = log_times <= last, np.minimum(log_times, last)
        lower, excess = from_logs(np.where(failed, log_times, ends))
        if self.kind == "time":
            lower[~failed] = self.value
        return population.rows(lower, failed, excess)
