"""What a study is: everything that its figures depend on, and nothing else."""

import dataclasses
import itertools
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
from jaxlife.data.rows import Source
from jaxlife.distributions import sampling
from jaxlife.distributions.formulas.probing import fault_at
from jaxlife.distributions.public.model import Distribution, law_of, model_of
from jaxlife.distributions.spec import Spec
from jaxlife.inference.limits.intervals import SIDES, Confidence
from jaxlife.inference.resampling.schemes import complete_samples
from jaxlife.simulation.censoring import Censoring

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
    def stops_at_once(self) -> bool:
        """Whether all the survivors of a sample are censored at one time."""
        return (scheme := self.scheme) is not None and scheme.kind != "random"

    def distribution(self, truth: int) -> Distribution:
        return model_of(self.model)(**self.truths[truth])

    def draw(self, truth: int, size: int, replicates: Host) -> Source:
        """A sample depends on the seed, the truth's values, the size and its number alone."""
        distribution = self.distribution(truth)
        bits = (np.array(list(self.truths[truth].values())) + 0.0).view(np.uint64).tolist()
        key = sampling.derived_key(sampling.key_words(self.seed), size, *bits)
        if (scheme := self.scheme) is None:
            return complete_samples(law_of(distribution), key, replicates, size)
        log_times = sampling.log_draws(law_of(distribution), key, replicates, size)
        return scheme.applied(distribution, log_times, key, replicates)

    def to_dict(self) -> dict[str, Any]:
        return vars(self) | {"model": self.model.name, "fit_model": self.fit_model.name}
