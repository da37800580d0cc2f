"""The objective of many fits, with its derivatives and its rounding error."""

from typing import Annotated, Any, Generic, NamedTuple

import numpy as np

from jaxlife._core.arrays import Array, Host, coarseness, is_traced
from jaxlife.estimation.engine.kernel import entry_count, square
from jaxlife.estimation.engine.thresholds import SUM_ERROR


class Evaluation(NamedTuple, Generic[Array]):
    """Fits lie along the last axis. The samples' constants are not in `value`."""

    value: Annotated[Array, "fits"]
    gradient: Annotated[Array, "slots fits"]
    information: Annotated[Array, "slots slots fits"]
    noise: Annotated[Array, "fits"]  # an estimate of the rounding error in `value`


def assemble(parts: list[Array], size: int, weight: Array, roughness: Array) -> Evaluation[Array]:
    """From the sums for each kind of term."""
    total: Any = sum(parts[1:], parts[0]) if parts else np.zeros((entry_count(size), len(weight)))
    # Late entry subtracts; what is lost depends on the size of the parts, not of their sum.
    magnitude = sum((abs(part[0]) for part in parts), weight)
    noise = SUM_ERROR * coarseness(total) * magnitude + roughness
    # In a program, rows that are taken one by one are read in place.
    curvatures: Any = (
        [[-total[i] for i in row] for row in square(size).tolist()]
        if is_traced(total)
        else -total[square(size)]
    )
    return Evaluation(total[0], total[1 : size + 1], curvatures, noise)


def in_other_coordinates(found: Evaluation[Host], slopes: Host, bends: Host) -> Evaluation[Host]:
    """From the first and second derivatives of each old coordinate by its new one."""
    information = found.information * slopes * slopes[:, None]
    information[np.diag_indices(len(slopes))] -= found.gradient * bends
    return found._replace(gradient=found.gradient * slopes, information=information)
