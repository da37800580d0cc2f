"""The objectives, by the names that `method=` takes, and the refusal of what one does not take."""

from collections.abc import Iterable

from jaxlife._core.errors import listed
from jaxlife.data.lifetimes import KINDS, Lifetimes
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


def refusal(objective: Objective, needs: Iterable[str]) -> str:
    """Why the objective cannot serve these needs, and which can; empty if it does."""
    if not (lacking := [need for need in needs if need not in objective.takes]):
        return ""
    kinds = [need for need in lacking if need in KINDS]
    why = (
        f"is not defined for units that are {listed(kinds)}" if kinds else f"takes no {lacking[0]}"
    )
    able = (f'"{name}"' for name, other in reversed(METHODS.items()) if other.takes >= {*lacking})
    return f"{objective.method} {why}. Use {' or '.join(able)}."


def fault_in(objective: Objective, data: Lifetimes) -> str:
    """Why the objective is not defined for these data; empty if it is."""
    if objective.takes >= {*KINDS}:
        return ""
    kinds = (kind for kind, count in data.counts.items() if count)
    return refusal(objective, kinds) or objective.fault_in(data)
