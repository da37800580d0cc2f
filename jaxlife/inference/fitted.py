"""Samples beside their optima. All limits come from this, so one fit is a batch of one."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Annotated

import numpy as np

from jaxlife._core.arrays import Host, select
from jaxlife.data.rows import Rows
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.covariates.model import formulas_of
from jaxlife.estimation.engine.pages import AnySamples, samples_on_host
from jaxlife.estimation.objectives.objective import Objective
from jaxlife.estimation.optima import Optima, as_reported


@dataclasses.dataclass(frozen=True)
class Fitted:
    spec: Spec
    objective: Objective
    supply: AnySamples
    optima: Optima
    in_bulk: bool = False  # as in `Problem`
    # Any lower maxima that a search has met, where every covariate is 0.
    others: Sequence[Annotated[Host, "slots fits"]] = ()

    def __len__(self) -> int:
        return self.supply.samples

    @functools.cached_property
    def rows(self) -> Rows:
        return samples_on_host(self.supply).rows()

    @functools.cached_property
    def has_no_failure(self) -> Annotated[Host, "fits"]:
        rows = self.rows
        return ~np.logical_or.reduceat((rows.upper < np.inf) & (rows.weight > 0), rows.edges[:-1])

    def chosen(self, index: Host) -> "Fitted":
        """These fits, whose numbers rise."""
        if len(index) == len(self):
            return self
        near = self.supply.span(first := int(index[0]), int(index[-1]) + 1)
        return dataclasses.replace(
            self,
            supply=near if near.samples == len(index) else near.chosen(index - first),
            optima=select(self.optima, index),
            others=[theta[:, index] for theta in self.others],
        )

    def uncentred(self) -> "Fitted":
        """The same fits, in the coordinates that users see."""
        if (design := self.rows.design) is None:
            return self
        formulas = formulas_of(self.spec)
        matrix = design.matrix + np.divide(formulas.centres, formulas.steps)
        return dataclasses.replace(
            self,
            spec=self.spec.uncentred(),
            supply=dataclasses.replace(
                self.rows, design=dataclasses.replace(design, matrix=matrix)
            ),
            optima=as_reported(self.spec, self.optima),
        )
