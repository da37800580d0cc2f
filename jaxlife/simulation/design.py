"""What a study is: everything that its figures depend on, and nothing else."""

import dataclasses
import itertools
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife._core.errors import (
    MOST_FITS_IN_A_STUDY,
    MOST_UNITS_IN_A_SAMPLE,
    InputError,
    fraction,
    one_of,
    whole_number,
    within_limit,
)
from jaxlife.data.rows import Source, from_logs
from jaxlife.distributions import sampling
from jaxlife.distributions.formulas.probing import fault_at
from jaxlife.distributions.public.model import Distribution, law_of, model_of
from jaxlife.distributions.spec import Spec
from jaxlife.inference.limits.intervals import SIDES, Confidence
from jaxlife.inference.resampling.schemes import complete_samples
from jaxlife.simulation.censoring import Censoring
from jaxlife.simulation.population import Population

# Draws are conditioned on being positive. Up to this share, that changes no figure of a study.
_NEGLIGIBLE_SHARE = 1e-6


def _refuse_as_truth(spec: Spec, truth: dict[str, float]) -> None:
    law = spec.law(truth.values())
    if spec.family.is_users_own and (
        fault := fault_at(law.family, spec.with_fixed(truth.values()))
    ):
        raise InputError(f"At the truth {truth} the model is not a distribution: its {fault}.")
    if (share := sampling.share_below_zero(law)) > _NEGLIGIBLE_SHARE:
        raise InputError(
            f"At the truth {truth}, {share:.2g} of the times are negative, and cannot be fitted."
        )


def _window(entry: Any, truncated_above: Any) -> tuple[float, float]:
    ends = 0.0 if entry is None else entry, np.inf if truncated_above is None else truncated_above
    are_numbers = all(isinstance(end, numbers.Real) and not isinstance(end, bool) for end in ends)
    if not are_numbers or not 0 <= ends[0] < ends[1]:
        raise InputError(
            "A study's entry and truncated_above are one number each, with 0 <= entry < "
            f"truncated_above; got {ends[0]!r} and {ends[1]!r}."
        )
    return float(ends[0]), float(ends[1])


def _fault_in(population: Population, scheme: Censoring | None) -> str:
    if population.has_window and not population.window.failing().log_mass > -np.inf:
        return f"no unit fails between {population.entry:g} and {population.truncated_above:g}."
    if scheme is None and population.cured:
        return (
            f"{population.cured:.3g} of the units never fail, so the study needs a censoring "
            "design: time=T, uniform=T or random=SHARE."
        )
    return scheme.fault_in(population) if scheme else ""


@dataclasses.dataclass(frozen=True)
class Design:
    model: Spec
    fit_model: Spec
    truths: list[dict[str, float]]
    sizes: list[int]
    replicates: int
    seed: int
    start: str  # "truth", "search" or "exhaustive"
    censoring: str | None
    interval: str
    level: float
    derived: list[str]
    side: str = "both"
    entry: float = 0.0
    truncated_above: float = np.inf

    @staticmethod
    def checked(
        model: Spec,
        fit_model: Spec,
        truth: Any,
        sizes: Any,
        replicates: int,
        seed: Any,
        start: str,
        censoring: str | Mapping[str, float] | None,
        interval: str,
        level: float,
        derived: list[str],
        side: str = "both",
        entry: Any = 0.0,
        truncated_above: Any = None,
    ) -> "Design":
        truths = []
        for given in truth if isinstance(truth, list | tuple) else [truth]:
            values = model.checked(given, "Truth")
            if any(np.ndim(value) for value in values):
                raise InputError(
                    "A truth has one number for each parameter. For several, pass a list."
                )
            truths.append(dict(zip(model.parameters, map(float, values), strict=True)))
        listed = sizes if hasattr(sizes, "__iter__") and not isinstance(sizes, str) else [sizes]
        sizes = [whole_number("Each of sizes", np.asarray(size).item()) for size in listed]
        for name, items in (("truth", truths), ("sizes", sizes)):
            if not items or any(items.count(item) > 1 for item in items):
                raise InputError(f"{name} must not be empty or hold the same entry twice.")
        within_limit("A sample's size", max(sizes), MOST_UNITS_IN_A_SAMPLE)
        replicates = whole_number("replicates", replicates)
        fits = replicates * len(truths) * len(sizes)
        within_limit(
            "The number of replicates, over all truths and sizes,", fits, MOST_FITS_IN_A_STUDY
        )
        for point in truths:
            _refuse_as_truth(model, point)
        if clash := set(derived) & {*fit_model.parameters}:
            raise InputError(f"The derived quantity {min(clash)} has the name of a parameter.")
        high, low = sampling.key_words(seed).tolist()
        scheme = Censoring.parse(censoring, min(sizes))
        window = _window(entry, truncated_above)
        for point in truths:
            if fault := _fault_in(Population(model.law(point.values()), *window), scheme):
                raise InputError(f"At the truth {point}, {fault}")
        return Design(
            model,
            fit_model,
            truths,
            sizes,
            replicates,
            high << 32 | low,
            start,
            str(scheme) if scheme else None,
            one_of("interval", interval, ("wald", "log", "profile")),
            fraction("level", level),
            derived,
            one_of("side", side, SIDES),
            *window,
        )

    @property
    def confidence(self) -> Confidence:
        return Confidence(self.level, self.side)

    @property
    def cells(self) -> list[tuple[int, int]]:
        """Each truth's index with each size."""
        return list(itertools.product(range(len(self.truths)), self.sizes))

    @property
    def quantities(self) -> list[str]:
        return [*self.fit_model.parameters, *self.derived]

    @property
    def scheme(self) -> Censoring | None:
        return Censoring.parse(self.censoring, min(self.sizes))

    @property
    def has_window(self) -> bool:
        return self.entry > 0 or self.truncated_above < np.inf

    @property
    def stops_at_once(self) -> bool:
        """Whether all the survivors of a sample are censored at one time."""
        scheme = self.scheme
        return scheme is not None and scheme.kind in ("time", "failures") and not self.has_window

    def population(self, truth: int) -> Population:
        return Population(law_of(self.distribution(truth)), self.entry, self.truncated_above)

    def distribution(self, truth: int) -> Distribution:
        return model_of(self.model)(**self.truths[truth])

    def draw(self, truth: int, size: int, replicates: Host) -> Source:
        """A sample depends on the seed, the truth's values, the size and its number alone."""
        population, scheme = self.population(truth), self.scheme
        bits = (np.array(list(self.truths[truth].values())) + 0.0).view(np.uint64).tolist()
        key = sampling.derived_key(sampling.key_words(self.seed), size, *bits)
        if scheme is None and not self.has_window:
            return complete_samples(population.law, key, replicates, size)
        log_times = population.log_draws(key, replicates, size)
        if scheme:
            return scheme.applied(population, log_times, key, replicates)
        times, excess = from_logs(log_times)
        return population.rows(times, np.array(True), excess)

    def to_dict(self) -> dict[str, Any]:
        return vars(self) | {"model": self.model.name, "fit_model": self.fit_model.name}
