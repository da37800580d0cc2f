"""What a study is: everything that its figures depend on, and nothing else."""

import dataclasses
import itertools
import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife._core.errors import (
    MOST_FITS_IN_A_STUDY,
    MOST_UNITS_IN_A_SAMPLE,
    InputError,
    fraction,
    one_of,
    whole_number,
    within_limit,
)
from jaxlife.data.covariates.table import Covariates
from jaxlife.data.rows import Source, from_logs
from jaxlife.distributions import sampling
from jaxlife.distributions.formulas.probing import fault_at
from jaxlife.distributions.law import Law
from jaxlife.distributions.public.description import in_words
from jaxlife.distributions.public.model import Distribution, law_of, model_of
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.coordinates import coordinates
from jaxlife.estimation.covariates.columns import design_of
from jaxlife.estimation.covariates.model import formulas_of
from jaxlife.estimation.engine.pages import AnySamples, samples_on_host
from jaxlife.inference.limits.intervals import SIDES, Confidence
from jaxlife.inference.regression.prediction import law_of_rows
from jaxlife.inference.resampling.pages import complete_samples
from jaxlife.simulation.censoring import Censoring
from jaxlife.simulation.covariates import checked_point, distinct_rows, recycled, refuse_size
from jaxlife.simulation.methods import checked_methods, refuse_undefined
from jaxlife.simulation.pages import study_samples
from jaxlife.simulation.population import Population

# Draws are conditioned on being positive. Up to this share, that changes no figure of a study.
_NEGLIGIBLE_SHARE = 1e-6


def _refuse_as_truth(law: Law, truth: dict[str, float]) -> None:
    points: list[list[Any]] = [list(law.values)]
    if law.shape:
        values = np.array(law.values)
        points = values[:, np.union1d(values.argmin(1), values.argmax(1))].T.tolist()
    for point in points if law.family.is_users_own else ():
        if fault := fault_at(law.family, point):
            raise InputError(
                f"At the truth {in_words(truth)}, the model is not a distribution: its {fault}."
            )
    if (share := sampling.share_below_zero(law)) > _NEGLIGIBLE_SHARE:
        raise InputError(
            f"At the truth {in_words(truth)}, {share:.2g} of the times are negative, and "
            "cannot be fitted."
        )


def checked_truths(model: Spec, truth: Any) -> list[dict[str, float]]:
    truths = []
    for given in truth if isinstance(truth, list | tuple) else [truth]:
        values = model.checked(given, "Truth")
        if any(np.ndim(value) for value in values):
            raise InputError("A truth has one number for each parameter. For several, pass a list.")
        truths.append(dict(zip(model.parameters, map(float, values), strict=True)))
    _refuse_repeats("truth", truths)
    return truths


def refuse_too_many(replicates: int, truths: int, sizes: int, methods: int) -> None:
    fits = replicates * max(truths, 1) * sizes * max(methods, 1)
    within_limit("The number of replicates, over all truths and sizes,", fits, MOST_FITS_IN_A_STUDY)


def checked_sizes(given: Any) -> list[int]:
    listed = given if hasattr(given, "__iter__") and not isinstance(given, str) else [given]
    sizes = [whole_number("Each of sizes", np.asarray(size).item()) for size in listed]
    _refuse_repeats("sizes", sizes)
    within_limit("A sample's size", max(sizes), MOST_UNITS_IN_A_SAMPLE)
    return sizes


def _refuse_repeats(name: str, items: list[Any]) -> None:
    if not items or any(items.count(item) > 1 for item in items):
        raise InputError(f"{name} must not be empty or hold the same entry twice.")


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
    if population.has_window and not np.all(population.window.failing().log_mass > -np.inf):
        unit = "unit with some of the covariates" if population.law.shape else "unit"
        return f"no {unit} fails between {population.entry:g} and {population.truncated_above:g}."
    if scheme is None and population.cured:
        return (
            f"{population.cured:.3g} of the units never fail, so the study needs a censoring "
            "design: time=T, uniform=T or random=SHARE."
        )
    return scheme.fault_in(population) if scheme else ""


class Run(NamedTuple):
    """One method on the samples of one truth and size."""

    truth: int
    size: int
    method: str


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
    covariates: Covariates | None = None  # if the models are regressions
    at: dict[str, Any] | None = None  # the covariates of the derived quantities
    methods: list[str] = dataclasses.field(default_factory=list)  # if any were named
    priors: dict[str, str] = dataclasses.field(default_factory=dict)  # as text
    draws: int = 0  # of each posterior

    @staticmethod
    def checked(
        model: Spec,
        fit_model: Spec,
        truth: Any,
        sizes: Any,
        replicates: int,
        seed: Any,
        start: str,
        censoring: str | Mapping[str, Any] | None,
        interval: str,
        level: float,
        derived: list[str],
        side: str = "both",
        entry: Any = 0.0,
        truncated_above: Any = None,
        covariates: Covariates | None = None,
        at: Any = None,
        methods: Any = None,
    ) -> "Design":
        truths, sizes = checked_truths(model, truth), checked_sizes(sizes)
        replicates = whole_number("replicates", replicates)
        methods = checked_methods(methods)
        refuse_too_many(replicates, len(truths), len(sizes), len(methods))
        if covariates is not None:
            for size in sizes:
                refuse_size(fit_model, covariates, size)
            if fit_model.is_robust and interval == "profile":
                raise InputError('Profile intervals are not robust. Use interval="wald" or "log".')
        if clash := set(derived) & {*fit_model.parameters}:
            raise InputError(f"The derived quantity {min(clash)} has the name of a parameter.")
        high, low = sampling.key_words(seed).tolist()
        scheme = Censoring.parse(censoring, sizes)
        design = Design(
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
            *_window(entry, truncated_above),
            covariates,
            checked_point(fit_model, at, bool(derived)),
            methods,
        )
        refuse_undefined(
            methods,
            is_censored=scheme is not None,
            is_truncated=design.has_window,
            is_plain=covariates is None,
            interval=interval,
        )
        for truth_index, size in design.cells:
            if covariates is not None or size == sizes[0]:
                point, population = truths[truth_index], design.population(truth_index, size)
                _refuse_as_truth(population.law, point)
                if fault := _fault_in(population, scheme):
                    raise InputError(f"At the truth {in_words(point)}, {fault}")
        return design

    @property
    def confidence(self) -> Confidence:
        return Confidence(self.level, self.side)

    @property
    def cells(self) -> list[tuple[int, int]]:
        """Each truth's index with each size."""
        return list(itertools.product(range(len(self.truths)), self.sizes))

    @property
    def fitted_by(self) -> list[str]:
        return self.methods or ["mle"]

    def truth_in_words(self, truth: int) -> str:
        return ", ".join(f"{name}={value:.10g}" for name, value in self.truths[truth].items())

    @property
    def runs(self) -> list[Run]:
        return [Run(*cell, method) for cell in self.cells for method in self.fitted_by]

    @property
    def quantities(self) -> list[str]:
        return [*self.fit_model.parameters, *self.derived]

    @property
    def coefficients(self) -> list[str]:
        return [slot.name for slot in self.fit_model.declared if slot.is_coefficient]

    @property
    def scheme(self) -> Censoring | None:
        return Censoring.parse(self.censoring, self.sizes)

    @property
    def has_window(self) -> bool:
        return self.entry > 0 or self.truncated_above < np.inf

    @property
    def stops_at_once(self) -> bool:
        """Whether all the survivors of a sample are censored at one time."""
        scheme = self.scheme
        return scheme is not None and scheme.stops_at_once and not self.has_window

    def theta(self, truth: int) -> Host:
        """(slots, 1). For a regression it is at the centre of the covariates."""
        values = [self.truths[truth][name] for name in self.model.parameters]
        return self.model.at_centre(coordinates(self.model, values, 1))

    def population(self, truth: int, size: int) -> Population:
        """With covariates, it has an entry for each kind of unit in a sample of that size."""
        if self.covariates is None:
            return Population(law_of(self.distribution(truth)), self.entry, self.truncated_above)
        return self._population_of(truth, *distinct_rows(self.model, self.covariates, size))

    def _population_of(self, truth: int, rows: Covariates, counts: Host | None) -> Population:
        columns = design_of(self.model, rows).matrix
        try:
            with quiet():
                law = law_of_rows(self.model, self.theta(truth)[:, 0], columns)
        except InputError as error:
            raise InputError(
                f"At the truth {self.truths[truth]}, the covariates take a parameter beyond the "
                f"range of floats. {error} A truth is given where every covariate is 0."
            ) from None
        return Population(law, self.entry, self.truncated_above, counts)

    def distribution(self, truth: int) -> Distribution:
        return model_of(self.model)(**self.truths[truth])

    def draw(self, truth: int, size: int, replicates: Host) -> AnySamples:
        """A sample depends on the seed, the truth's values, the size and its number alone."""
        if self.covariates is None:
            return self._drawn(self.population(truth, size), truth, size, replicates)
        # Each unit has a row of its own, since robust errors take each row as a cluster.
        units = recycled(self.covariates, size)
        drawn = samples_on_host(
            self._drawn(self._population_of(truth, units, None), truth, size, replicates)
        )
        design = design_of(self.fit_model, units).repeated(drawn.samples)
        return dataclasses.replace(drawn.rows(), design=design)

    def key(self, truth: int, size: int) -> Host:
        bits = (np.array(list(self.truths[truth].values())) + 0.0).view(np.uint64).tolist()
        return sampling.derived_key(sampling.key_words(self.seed), size, *bits)

    def _drawn(self, population: Population, truth: int, size: int, replicates: Host) -> AnySamples:
        scheme, key = self.scheme, self.key(truth, size)

        def observed(replicates: Host) -> Source:
            log_times = population.log_draws(key, replicates, size)
            if scheme:
                return scheme.applied(population, log_times, key, replicates)
            times, excess = from_logs(log_times)
            return population.rows(times, np.array(True), excess)

        if scheme:
            return study_samples(population, scheme, key, replicates, size, observed)
        if self.has_window:
            return observed(replicates)
        return complete_samples(population.law, key, replicates, size)

    def to_dict(self) -> dict[str, Any]:
        found = vars(self) | {"model": self.model.base.name, "fit_model": self.fit_model.base.name}
        for key in ("methods", "priors", "draws"):
            if not found[key]:
                del found[key]
        if self.covariates is None:
            return {key: value for key, value in found.items() if key not in ("covariates", "at")}
        formulas = formulas_of(self.model)
        on = formulas.texts
        return found | {
            "covariates": {name: column.tolist() for name, column in self.covariates.items()},
            "formula": on.pop(None, None),
            "link": formulas.link if formulas.has_link else None,
            "on": on,
            "robust": formulas.robust,
        }
