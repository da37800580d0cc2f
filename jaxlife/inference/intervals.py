"""Confidence intervals as a result, and the Wald intervals."""

from collections.abc import Mapping, Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

from jaxlife._errors import fraction, one_of
from jaxlife._result import Result
from jaxlife._runtime import Array, quiet
from jaxlife._table import Table, figure
from jaxlife.distributions.model import Model
from jaxlife.estimation.solution import Solution


def normal_limit(level: float) -> float:
    return NormalDist().inv_cdf((1 + fraction("level", level)) / 2)


def percent(level: float) -> str:
    return f"{100 * level:g}%"


def wald_limits(model: Model, solution: Solution, level: float, method: str) -> tuple[Array, Array]:
    """Symmetric about the estimate, or with "log" about the log of a positive one."""
    one_of("method", method, ("log", "wald"))
    estimates, reach = (
        solution.estimates(model),
        normal_limit(level) * solution.solver_errors(model),
    )
    on_logs = np.array([p._positive and method == "log" for p in model._declared], bool)[:, None]
    with quiet():
        low, high = (
            np.where(on_logs, estimates * np.exp(step), estimates + step * solution.stretch(model))
            for step in (-reach, reach)
        )
    return low, high


class Intervals(Result, dict[str, tuple[float, float]]):
    """A dict {name: (low, high)} that also knows its `level`, `method` and `notes`."""

    def __init__(
        self,
        limits: Mapping[str, Sequence[float]],
        estimates: dict[str, float],
        level: float,
        method: str,
        notes: list[str],
    ) -> None:
        super().__init__({name: (float(low), float(high)) for name, (low, high) in limits.items()})
        self.estimates, self.level, self.method, self.notes = estimates, level, method, notes

    @staticmethod
    def of(
        estimates: dict[str, float],
        low: Array,
        high: Array,
        level: float,
        method: str,
        notes: list[str],
    ) -> "Intervals":
        limits = dict(zip(estimates, zip(low, high, strict=True), strict=True))
        return Intervals(limits, estimates, level, method, notes)

    def to_dict(self) -> dict[str, Any]:
        limits = {name: list(pair) for name, pair in self.items()}
        about = {"level": self.level, "method": self.method, "notes": list(self.notes)}
        return {"limits": limits, "estimates": dict(self.estimates)} | about

    def _records(self) -> list[dict[str, Any]]:
        return [
            {"parameter": name, "estimate": self.estimates[name], "lower": low, "upper": high}
            for name, (low, high) in self.items()
        ]

    def _tables(self) -> list[Table]:
        rows = [
            [k, *(figure(v, 5) for v in (self.estimates[k], *pair))] for k, pair in self.items()
        ]
        title = f"{percent(self.level)} intervals ({self.method})"
        return [Table(title, ["parameter", "estimate", "lower", "upper"], rows, self.notes)]
