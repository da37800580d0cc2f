"""The objectives, by the names that `method=` takes."""

from jaxlife.estimation.objectives import distances
from jaxlife.estimation.objectives.likelihood import LIKELIHOOD
from jaxlife.estimation.objectives.objective import Objective
from jaxlife.estimation.objectives.percentiles import Percentiles
from jaxlife.estimation.objectives.spacings import Spacings

METHODS: dict[str, Objective] = {
    objective.method: objective
    for objective in (
        LIKELIHOOD,
        Spacings(),
        distances.LeastSquares(),
        distances.WeightedLeastSquares(),
        distances.CramerVonMises(),
        distances.AndersonDarling(),
        distances.RightTail(),
        Percentiles(),
    )
}
