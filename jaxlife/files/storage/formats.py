"""What several records share: defaults for older files, and the formats that values need."""

import numpy as np

from jaxlife.estimation.optima import Optima
from jaxlife.estimation.verdicts.verdict import Verdict
from jaxlife.inference.limits.delta import Estimate
from jaxlife.inference.limits.intervals import Intervals
from jaxlife.simulation.chunks import Replicates
from jaxlife.simulation.design import Design


def format_of_side(limits: Intervals | Estimate | Design) -> int:
    return 1 if limits.side == "both" else 2


def format_of_verdicts(fits: Optima | Replicates) -> int:
    return 1 if (fits.verdict <= Verdict.REDUNDANT_LIMIT).all() else 2


#: The first format with results by sample, and studies of several models.
OF_BATCHES = 4
TWO_SIDED = {"side": "both"}
UNTRUNCATED = {"truncated_above": np.inf}
