"""The units that a study draws: those of its truth that fail inside its window, or never."""

import dataclasses
import functools

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife.data.rows import Rows
from jaxlife.distributions import sampling
from jaxlife.distributions.law import Law
from jaxlife.estimation.windows import Window, log_odds_of, point_at
from jaxlife.inference.resampling.schemes import log_draws_within

# Enough to narrow any range of log times to rounding error.
_BISECTIONS = 60


@dataclasses.dataclass(frozen=True)
class Population:
    law: Law  # with covariates, it has an entry for each unit, or for each kind of unit
    entry: float
    truncated_above: float
    counts: Host | None = None  # of each kind

    @functools.cached_property
    def window(self) -> Window:
        return Window.of(self.law, self.entry, self.truncated_above)

    @property
    def has_window(self) -> bool:
        return self.entry > 0 or self.truncated_above < np.inf

    @property
    def cured(self) -> float:
        if not self.law.family.is_defective:
            return 0.0
        return float(np.average(self.window.cured, weights=self.counts))

    @property
    def is_whole(self) -> bool:
        """Whether every unit can be seen, and fails."""
        return not self.has_window and not self.cured

    def quantile(self, share: float) -> float:
        if share >= 1 - self.cured:
            return self.truncated_above
        with quiet():
            window = self.window if self.has_window else self.law
            each = window.log_quantile_at_odds(log_odds_of(np.array(share)))
            return float(np.exp(self._pooled(each, share) if self.law.shape else each))

    def _pooled(self, log_quantiles: Host, share: float) -> float:
        """The log quantile of all the units together, which lies among their own."""
        low, high = float(log_quantiles.min()), float(log_quantiles.max())
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            failed = np.exp(self.window.at(point_at(self.law, np.exp(middle))).logcdf)
            is_early = np.average(failed, weights=self.counts) < share
            low, high = (middle, high) if is_early else (low, middle)
        return high

    def log_draws(self, key: Host, streams: Host, size: int) -> Host:
        if self.has_window:
            return log_draws_within(self.window, key, streams, size)
        return sampling.log_draws(self.law, key, streams, size)

    def rows(self, time: Host, failed: Host, log_excess: Host | None) -> Rows:
        if self.has_window:
            # Rounding must not take a time out of its window, nor leave a survivor no time to fail.
            time = np.clip(time, self.entry, np.nextafter(self.truncated_above, 0))
        upper = np.where(failed, time, np.inf)
        return Rows.rectangular(time, upper, self.entry, 1.0, log_excess, self.truncated_above)
