"""The covariates of rows, as the solver sees them."""

import dataclasses
from typing import Annotated

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife.data.covariates.table import Covariates


@dataclasses.dataclass(frozen=True, eq=False)
class Design:
    """Rows refer to the table by `index`, so that choosing or repeating them copies little."""

    table: Covariates
    matrix: Annotated[Host, "units columns"]  # centred and scaled
    is_two_valued: Annotated[Host, "columns"]
    # For robust errors: the cluster of each unit, within which the scores are summed.
    cluster: Annotated[Host, "units"] | None
    index: Annotated[Host, "rows"]

    def take(self, rows: Host | slice) -> "Design":
        return dataclasses.replace(self, index=self.index[rows])

    def clusters(self) -> Host | None:
        return None if self.cluster is None else self.cluster[self.index]

    def repeated(self, samples: int) -> "Design":
        return dataclasses.replace(self, index=np.tile(self.index, samples))
