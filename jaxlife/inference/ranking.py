"""`compare`: several models on one sample, best first."""

import collections
import contextlib
import dataclasses
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife._core.errors import InputError, one_of
from jaxlife._core.results import Result
from jaxlife._core.runtime import thread_map
from jaxlife._core.tables import Table, decimals, figure
from jaxlife.data.covariates.terms import columns_in
from jaxlife.data.lifetimes import as_lifetimes, summary_of
from jaxlife.distributions.public.model import Model, get_model, spec_of
from jaxlife.estimation.verdicts.verdict import Verdict
from jaxlife.inference.analysis import Analysis, estimator_for, failed_analysis
from jaxlife.inference.fit import Fit, analysis_of
from jaxlife.inference.fit import fit as fit_model
from jaxlife.inference.goodness import CRITERIA, Yardstick, criteria
from jaxlife.inference.limits.averaging import averaged
from jaxlife.inference.limits.delta import Estimate
from jaxlife.inference.limits.functions import Function
from jaxlife.inference.limits.intervals import Confidence
from jaxlife.inference.regression.prediction import function_at, where_evaluated
from jaxlife.inference.regression.request import Request

# The slowest come first, so that the threads finish together.
DEFAULT_MODELS = (
    "gelllog",
    "loglogistic_weibull",
    "allog_exponential",
    "apt_loglogistic",
    "ogell",
    "generalized_gamma",
    "gamma",
    "gompertz",
    "lognormal",
    "loglogistic",
    "weibull",
    "exponential",
)
DISTANCES = {"ks": "KS", "w_star": "W*", "a_star": "A*"}
#: A fit with one of these cautions is not ranked.
DISQUALIFYING = {"fragile", "improper"}
# Smaller fits are mostly Python, so threads would only wait for each other.
_ROWS_FOR_THREADS = 300


def _name(fit: Fit) -> str:
    """With its formulas."""
    return analysis_of(fit).spec.name


def _merit(fit: Fit, criterion: str) -> float:
    """inf for a fit that owes its likelihood to a degenerate density, or has none."""
    value = criteria(analysis_of(fit))[criterion]
    degenerate = analysis_of(fit).verdict == Verdict.EDGE or DISQUALIFYING & {*fit.cautions}
    return math.inf if degenerate or math.isnan(value) else value


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result):
    """`fits`, best first. Index it by rank or by model.

    Its table has the information criteria, and the distances KS, W* and A* of `Fit.gof`. Censored
    data have KS alone, and a fit with covariates has no distance.

    Attributes:
        fits: Every model's fit, in the order of the criterion.
        criterion: "aic", "aicc", "bic" or "hqic".
    """

    fits: list[Fit]
    criterion: str
    # Each fit's distances from the data. They compile the cdf, so they wait until they are read.
    _measured: list[dict[str, float]] = dataclasses.field(default_factory=list)

    @property
    def best(self) -> Fit:
        """The first fit. It is an error if none could be ranked."""
        if math.isinf(_merit(self.fits[0], self.criterion)):
            raise InputError("No model could be ranked on these data. See each fit's message.")
        return self.fits[0]

    def __len__(self) -> int:
        return len(self.fits)

    def __iter__(self) -> Iterator[Fit]:
        return iter(self.fits)

    def __getitem__(self, key: int | str | Model) -> Fit:
        if not isinstance(key, str | Model):
            return self.fits[key]
        by_name = {_name(fit): fit for fit in self.fits}
        if key in by_name:
            return by_name[str(key)]
        # Of several fits of one model, the best.
        return {fit.model.name: fit for fit in self.fits[::-1]}[get_model(key).name]

    def estimate(
        self, function: Function, level: float = 0.95, *, at: Any = None, side: str = "both"
    ) -> Estimate:
        """A function of the distribution, averaged over the models with the criterion's weights.

        The limits allow for the differences between the models, as well as for each one's error.

        Args:
            function: Takes a distribution, and returns a number or an array.
            level, at, side: As in `Fit.estimate`.

        >>> ranking = jl.compare(jl.datasets.load("relief_times"), ["weibull", "lognormal"])
        >>> print(ranking.estimate(lambda d: d.median()).value.round(3))
        1.804
        """
        confidence, fits = Confidence.checked(level, side), list(map(analysis_of, self.fits))
        functions = [function_at(fit.spec, function, at) for fit in fits]
        weights = np.nan_to_num(self._weights(self.criterion)[1])
        found = averaged(fits, weights, functions, confidence, CRITERIA[self.criterion])
        rows: dict[str, Any] = {}
        for fit, own in zip(fits, functions, strict=True):
            for field, columns in (where_evaluated(own, fit.theta) if fit.attained else {}).items():
                rows[field] = (rows.get(field) or {}) | (columns or {}) or None
        return dataclasses.replace(found, **rows)

    def _weights(self, criterion: str) -> tuple[Host, Host]:
        """Each fit's gap to the best, and its weight; NaN for one that is not ranked."""
        merits = np.array([_merit(fit, criterion) for fit in self.fits])
        ranked = merits < np.inf
        gaps, weights = np.full((2, len(merits)), np.nan)
        if ranked.any():
            gaps[ranked] = merits[ranked] - merits.min()
            weights = np.exp(-gaps / 2) / np.exp(-gaps[ranked] / 2).sum()
        return gaps, weights

    def _standings(self) -> list[dict[str, Any]]:
        gaps, weights = self._weights("aic")
        rows = zip(self.fits, gaps.tolist(), weights.tolist(), distances_in(self), strict=True)
        return [
            criteria(analysis_of(fit))
            | {"delta_aic": gap, "weight": weight}
            | {name: measured.get(name, math.nan) for name in DISTANCES}
            for fit, gap, weight, measured in rows
        ]

    def to_dict(self) -> dict[str, Any]:
        pairs = zip(self.fits, self._standings(), strict=True)
        return {"criterion": self.criterion, "fits": [fit.to_dict() | more for fit, more in pairs]}

    def _records(self) -> list[dict[str, Any]]:
        return [
            {
                "model": _name(fit),
                "status": fit.status,
                "k": fit.n_parameters,
                "loglik": fit.loglik,
            }
            | {key: value for key, value in standing.items() if key not in DISTANCES}
            | {"estimates": _estimates(fit), "message": fit.message}
            # Last, for programs that take the columns by position.
            | {key: standing[key] for key in DISTANCES}
            for fit, standing in zip(self.fits, self._standings(), strict=True)
        ]

    def _ranking(self) -> Table:
        records = self._records()
        shown = {
            "m2ll": "-2 log L",
            "aic": "AIC",
            "delta_aic": "dAIC",
            "weight": "weight",
        } | CRITERIA
        shown |= {k: v for k, v in DISTANCES.items() if any(k in d for d in distances_in(self))}
        places = {"weight": 3} | dict.fromkeys(DISTANCES, 4)
        rows = [
            [
                r["model"],
                r["status"] + ", fragile" * ("fragile" in fit.cautions),
                figure(r["k"]),
                *(decimals(r[c], places.get(c, 2)) for c in shown),
            ]
            for r, fit in zip(records, self.fits, strict=True)
        ]
        data = self.fits[0].data
        title = f"Models ranked by {CRITERIA[self.criterion]} on {data and summary_of(data)}"
        return Table(title, ["model", "status", "k", *shown.values()], rows)

    def _tables(self) -> list[Table]:
        rows = [
            [_name(fit) * (index == 0), name, figure(value, 5), figure(fit.se[name])]
            for fit in self.fits
            if analysis_of(fit).has_point
            for index, (name, value) in enumerate(fit.params.items())
        ]
        notes = [f"{_name(f)} ({f.status}): {f.message}" for f in self.fits if _needs_a_note(f)]
        return [
            self._ranking(),
            Table("Estimates", ["model", "parameter", "estimate", "se"], rows, notes, keys=2),
        ]


def distances_in(comparison: Comparison) -> list[dict[str, float]]:
    """For each fit, those that these data define."""
    if len(comparison._measured) != len(comparison.fits):
        fits = list(map(analysis_of, comparison.fits))
        plain = [fit for fit in fits if fit.has_point and not fit.spec.predictors]
        sample = Yardstick(plain[0].require_point("data")) if plain else None

        def of(fit: Analysis) -> dict[str, float]:
            # A fit may have no single distribution, or be loaded without its function.
            with quiet(), contextlib.suppress(InputError):
                return sample.measure(fit.law, DISTANCES) if sample and not sample.doubt else {}
            return {}

        comparison._measured[:] = list(map(of, fits))
    return comparison._measured


def is_ranked(fit: Fit) -> bool:
    return _merit(fit, "aic") < math.inf


def _needs_a_note(fit: Fit) -> bool:
    return not fit.converged or ". " in fit.message


def _estimates(fit: Fit) -> str:
    return ", ".join(f"{k}={figure(v, 5)} ({figure(fit.se[k])})" for k, v in fit.params.items())


def _requests(formula: Any, link: Any, on: Any, drop_missing: bool) -> list[Request]:
    formulas, links = (
        list(each) if isinstance(each, list | tuple) else [each] for each in (formula, link)
    )
    if not formulas or not links:
        raise InputError("formula and link must not be empty lists.")
    found = [
        Request.checked(text, name, on, drop_missing=drop_missing)
        for text, name in itertools.product(formulas, links)
    ]
    # With no term, one link is like another.
    plain = [
        r if columns_in(r.formula or "") else dataclasses.replace(r, link="aft") for r in found
    ]
    return list(dict.fromkeys(plain))


def models_by_name(models: Iterable[Model | str] | Model | str | None) -> dict[str, Model]:
    """Each distinct model, under the first name that it was given."""
    given = [models] if isinstance(models, str | Model) else models
    found: dict[Model, str] = {}
    for each in DEFAULT_MODELS if given is None else given:
        found.setdefault(model := get_model(each), each if isinstance(each, str) else model.name)
    if not found:
        raise InputError("There are no models to compare.")
    names = collections.Counter(found.values())
    return {
        name if names[name] == 1 else f"{name} ({place})": model
        for place, (model, name) in enumerate(found.items(), 1)
    }


def by_merit(fits: Iterable[Fit], criterion: str) -> Comparison:
    return Comparison(sorted(fits, key=lambda fit: _merit(fit, criterion)), criterion)


def compare(
    data: Any,
    models: Iterable[Model | str] | None = None,
    *,
    criterion: str = "aic",
    progress: Callable[[int, int], None] | None = None,
    exhaustive: bool = False,
    formula: str | Sequence[str] | None = None,
    link: str | Sequence[str] = "aft",
    on: Mapping[str, str] | None = None,
    drop_missing: bool = False,
) -> Comparison:
    """Fit several models and rank them. One with no usable maximum, or a fragile one, is last.

    Args:
        data: `Lifetimes`, or a sequence of complete times.
        models: By default the five headline models and seven classical ones.
        criterion: "aic", "aicc", "bic" or "hqic".
        progress: Called with the number of models done and their total.
        exhaustive: As in `fit`.
        formula, link, on, drop_missing: As in `fit`. Given lists of formulas and links, each model
            is fitted with every pair, and all to the same rows.

    Returns:
        The fits, best first. A model that could not be fitted is among them, with its reason.

    >>> jl.compare(jl.datasets.load("carbon_fibres"), ["exponential", "weibull"]).best.model
    weibull
    """
    one_of("criterion", criterion, list(CRITERIA)[1:])
    estimator_for(None, None, exhaustive)
    requests, given = _requests(formula, link, on, drop_missing), as_lifetimes(data)
    data = requests[0].complete(given, [name for each in requests for name in each.columns])
    for request in requests:
        # A fault of a formula is no fault of any one model.
        dataclasses.replace(request, on=(), link="aft").prepared(spec_of("exponential"), [data])
    chosen = models_by_name(models).values()
    done: list[Fit] = []

    jobs = list(itertools.product(chosen, requests))

    def attempt(job: tuple[Model, Request]) -> Fit:
        model, request = job
        # A fit that fails has no formula in its name.
        which = f"With {request.link} on {request.formula}: " * (len(requests) > 1)
        try:
            options: dict[str, Any] = {"formula": request.formula, "link": request.link, "on": on}
            fit = fit_model(model, data, exhaustive=exhaustive, **options)
            fit = Fit(analysis_of(fit).having_dropped(len(given) - len(data)))
        except InputError as error:
            fit = Fit(failed_analysis(spec_of(model), data, f"{which}{error}"))
        except Exception as error:  # A user's own formula can raise anything.
            fit = Fit(
                failed_analysis(
                    spec_of(model), data, f"{which}Fitting raised {type(error).__name__}: {error}"
                )
            )
        done.append(fit)
        if progress:
            progress(len(done), len(jobs))
        return fit

    found = (thread_map if len(data) >= _ROWS_FOR_THREADS else map)(attempt, jobs)
    return by_merit(found, criterion)
