"""A model, an objective and samples, ready to be climbed.

If the model has a scale, each sample is first divided by its geometric mean, so the solver never
sees the unit of time.
"""

import dataclasses
import functools

from jaxlife._core.arrays import Host, quiet
from jaxlife.data.rows import Source
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.coordinates import rescaled, typical
from jaxlife.estimation.engine.evaluation import Evaluation, evaluate
from jaxlife.estimation.engine.pages import HostRuns, Page, pages_of
from jaxlife.estimation.engine.samples import Samples
from jaxlife.estimation.engine.tiles import TILE
from jaxlife.estimation.objectives.likelihood import LIKELIHOOD
from jaxlife.estimation.objectives.objective import Objective


@dataclasses.dataclass(frozen=True)
class Problem:
    spec: Spec
    objective: Objective
    samples: Samples
    in_bulk: bool = False  # part of a job that is large enough to repay its own executable
    source: Source | None = None  # of the samples, if their objective is not the likelihood
    may_narrow: bool = False  # as in `pages_of`

    @staticmethod
    def of(
        spec: Spec,
        source: Source,
        objective: Objective,
        shift: Host | None = None,
        in_bulk: bool = False,
        unit: Host | None = None,
    ) -> "Problem":
        samples = Samples.of(source, objective, spec.has_scale, shift, unit)
        return Problem(
            spec, objective, samples, in_bulk, source=None if objective == LIKELIHOOD else source
        )

    def log_likelihoods(self, theta: Host, value: Host, sample: Host) -> Host:
        """At points where the objective has these values."""
        if self.source is None:
            return self.samples.reported(value, sample)
        other = Problem.of(self.spec, self.source, LIKELIHOOD)
        with quiet():
            theta = rescaled(self.spec, theta, (self.samples.shift - other.samples.shift)[sample])
            return other.samples.reported(other.evaluate(theta, sample).value, sample)

    @functools.cached_property
    def pages(self) -> list[Page]:
        """The rows, sent to the device once for all the climbs."""
        parts = [
            HostRuns(
                tiles.term,
                [column.ravel() for column in tiles.columns],
                tiles.weights.ravel() if tiles.is_weighted else None,
                tiles.offsets * TILE,
                tiles.sizes,
            )
            for tiles in self.samples.tiles
        ]
        return list(pages_of(parts, may_narrow=self.may_narrow))

    def evaluate(self, theta: Host, sample: Host, slide: Host | None = None) -> Evaluation[Host]:
        """With `slide`, each fit sees its log times moved by that much."""
        return evaluate(self.spec.family, self.samples, theta, sample, slide)

    def standardised(self, theta: Host, sample: Host) -> Host:
        return rescaled(self.spec, theta, -self.samples.shift[sample])

    def plausible(self, sample: Host) -> Host:
        """An unremarkable point for each of these samples."""
        return self._plausible.take(sample, 1)

    @functools.cached_property
    def _plausible(self) -> Host:
        return rescaled(self.spec, typical(self.spec, self.samples.spread)[0], self.samples.centre)
