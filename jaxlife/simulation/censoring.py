"""The right censoring of a study's samples."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife._core.errors import Exact, InputError
from jaxlife.data.rows import Rows, from_logs
from jaxlife.distributions import sampling
from jaxlife.distributions.public.model import Distribution, law_of
from jaxlife.estimation.expected import Withdrawal

_FORMS = "time=T, failures=R (a count, or a share below 1) or random=SHARE"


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

    def in_the_limit(self, truth: Distribution, size: int) -> Withdrawal:
        if self.kind == "random":
            return Withdrawal(odds=self.value / (1 - self.value))
        return Withdrawal(
            self.value if self.kind == "time" else truth.ppf(self._failures(size) / size)
        )

    def applied(self, truth: Distribution, log_times: Host, key: Host, streams: Host) -> Rows:
        size = log_times.shape[1]
        if self.kind == "random":
            # Koziol and Green's model: withdrawal at a multiple of the hazard of failure. It gives
            # the share that was asked for under any distribution.
            uniform = sampling.uniforms(sampling.derived_key(key, 1), streams, size)
            logsf = np.minimum(np.log(uniform), -1e-17) / self.in_the_limit(truth, size).odds
            ends = log_times.copy()
            earlier = logsf > law_of(truth).at(log_times, "logsf")[0]
            ends[earlier] = law_of(truth).log_quantile(
                np.log(-np.expm1(logsf[earlier])), logsf[earlier]
            )
            failed = ~earlier
        elif self.kind == "time":
            failed, ends = log_times <= np.log(self.value), np.zeros_like(log_times)
        else:
            last = np.partition(log_times, rank := self._failures(size) - 1)[:, rank, None]
            failed, ends = log_times <= last, np.minimum(log_times, last)
        lower, excess = from_logs(np.where(failed, log_times, ends))
        if self.kind == "time":
            lower[~failed] = self.value
        return Rows.rectangular(lower, np.where(failed, lower, np.inf), log_excess=excess)
