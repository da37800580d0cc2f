"""A model, an objective and samples, ready to be climbed.

If the model has a scale, each sample is first divided by its geometric mean, so the solver never
sees the unit of time.
"""

import dataclasses
import functools
from typing import Annotated

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife._core.devices import current_device, is_wide
from jaxlife.data.rows import Source
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.coordinates import rescaled, typical
from jaxlife.estimation.engine.evaluation import Evaluation, assemble
from jaxlife.estimation.engine.host_states import has_compiled_step
from jaxlife.estimation.engine.pages import Page, pages_of
from jaxlife.estimation.engine.samples import Samples
from jaxlife.estimation.engine.tiles import POINTS, Tiles, tile_height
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
        may_narrow: bool = False,
    ) -> "Problem":
        samples = Samples.of(source, objective, spec.has_scale, shift)
        kept = None if objective == LIKELIHOOD else source
        return Problem(spec, objective, samples, in_bulk, kept, may_narrow)

    def log_likelihoods(self, theta: Host, value: Host, sample: Host) -> Host:
        """At points where the objective has these values."""
        if self.source is None:
            return self.samples.reported(value, sample)
        other = Problem.of(self.spec, self.source, LIKELIHOOD)
        with quiet():
            theta = rescaled(self.spec, theta, (self.samples.shift - other.samples.shift)[sample])
            return other.samples.reported(other.values(theta[..., None], sample)[:, 0], sample)

    @property
    def can_be_traced(self) -> bool:
        """Whether the traced fit can climb it. If not, the host's loop does."""
        return has_compiled_step(self.spec)

    @functools.cached_property
    def pages(self) -> list[Page]:
        """The rows, sent to the device once for all the traced climbs."""
        return list(pages_of(self.spec, self.samples.parts, may_narrow=self.may_narrow))

    def evaluate(self, theta: Host, sample: Host, slide: Host | None = None) -> Evaluation[Host]:
        """Fit i is at theta[:, i] on sample[i], with its log times moved by slide[i]."""
        sums = [t.sums(theta[..., None], sample, slide)[..., 0] for t in self._tiles(1)]
        samples = self.samples
        return assemble(sums, len(theta), samples.weight[sample], samples.roughness[sample])

    def values(
        self, theta: Annotated[Host, "slots sets points"], sample: Annotated[Host, "sets"]
    ) -> Annotated[Host, "sets points"]:
        """The objective alone, at any number of points on each of these samples."""
        slots, _, points = theta.shape
        # Only its jets let the rows of a tile share an integral.
        order = 2 if self.spec.family.is_integrated else 0
        width = POINTS if points > 1 and not order else 1
        if spare := -points % width:
            theta = np.concatenate([theta, theta[..., :1].repeat(spare, -1)], -1)
        lanes, sample = theta.reshape(slots, -1, width), sample.repeat(theta.shape[-1] // width)
        sums = (tiles.sums(lanes, sample, order=order)[0] for tiles in self._tiles(width))
        return sum(sums, np.zeros(lanes.shape[1:])).reshape(theta.shape[1:])[:, :points]

    def _tiles(self, points: int) -> list[Tiles]:
        """An accelerator gets them if the host's loop needs them for every step."""
        is_resident = is_wide() and not self.can_be_traced
        key = current_device() if is_resident else points
        if key not in self._laid_out:
            self._laid_out[key] = [
                Tiles.of(
                    self.spec, part, tile_height(self.spec, part, points, is_resident), is_resident
                )
                for part in self.samples.parts
            ]
        return self._laid_out[key]

    @functools.cached_property
    def _laid_out(self) -> dict[object, list[Tiles]]:
        return {}

    def standardised(self, theta: Host, sample: Host) -> Host:
        return rescaled(self.spec, theta, -self.samples.shift[sample])

    def plausible(self, sample: Host) -> Host:
        """An unremarkable point for each of these samples."""
        return self._plausible.take(sample, 1)

    @functools.cached_property
    def _plausible(self) -> Host:
        return rescaled(self.spec, typical(self.spec, self.samples.spread)[0], self.samples.centre)
