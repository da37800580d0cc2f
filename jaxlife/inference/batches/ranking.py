"""`compare_batch`: several models on each of many samples, and each sample's winner."""

import collections
import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Annotated, Any

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife._core.errors import InputError, one_of
from jaxlife._core.labelled import Labelled, counts, records_of, side_by_side, some_of, table_of
from jaxlife._core.results import Result, plain
from jaxlife._core.runtime import as_one_of
from jaxlife._core.tables import Table, decimals
from jaxlife.distributions.public.model import Model, spec_of
from jaxlife.estimation.optima import unsolved
from jaxlife.estimation.verdicts.verdict import Verdict
from jaxlife.inference.batches.analyses import Analyses
from jaxlife.inference.batches.batch import Batch, analyses_of
from jaxlife.inference.batches.fitting import fit_batch
from jaxlife.inference.batches.limits import Asked, Remarks, batch_estimate, notes_on, on_faults
from jaxlife.inference.goodness import CRITERIA
from jaxlife.inference.limits.delta import Estimate
from jaxlife.inference.limits.functions import Function
from jaxlife.inference.ranking import DISQUALIFYING, Comparison, by_merit, models_by_name
from jaxlife.inference.regression.prediction import refuse_needless_at

_NO_WINNER = "No model could be ranked on {}."


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class BatchComparison(Result):
    """The result of `compare_batch`. Index it as a `Batch`, to get one sample's `Comparison`.

    Attributes:
        batches: Each model's `Batch`, by the name that it was given.
        criterion: "aic", "aicc", "bic" or "hqic".
    """

    batches: dict[str, Batch]
    criterion: str

    @property
    def _each(self) -> list[Analyses]:
        return list(map(analyses_of, self.batches.values()))

    @functools.cached_property
    def _merits(self) -> Annotated[Host, "models samples"]:
        return np.array([_merits(each, self.criterion) for each in self._each])

    @functools.cached_property
    def _winners(self) -> Annotated[Host, "samples"]:
        """The first of the best; -1 where none is ranked."""
        return np.where(self._merits.min(0) < np.inf, self._merits.argmin(0), -1)

    def _of_winners(self, columns: Iterable[Host], otherwise: Any) -> Host:
        found = [*columns, np.broadcast_to(otherwise, len(self))]
        return np.array(found)[self._winners, np.arange(len(self))]

    @property
    def labels(self) -> list[Any] | None:
        """As `Batch.labels`."""
        return self._each[0].labels.keys

    @property
    def best(self) -> Host:
        """Each sample's winner by name; None where no model could be ranked."""
        return np.array([*self.batches, None], object)[self._winners]

    @property
    def status(self) -> Host:
        """The status of each winner's fit. A sample with no winner has that of the first model."""
        statuses = [batch.status for batch in self.batches.values()]
        return self._of_winners(statuses, statuses[0])

    @property
    def weights(self) -> dict[str, Host]:
        """Each model's share of the evidence by the criterion; NaN where it is not ranked."""
        with quiet():
            evidence = np.exp((self._merits.min(0) - self._merits) / 2)
            shares = np.where(self._merits < np.inf, evidence / evidence.sum(0), np.nan)
        return dict(zip(self.batches, shares, strict=True))

    def __len__(self) -> int:
        return len(self._each[0])

    def __getitem__(self, key: Any) -> Comparison:
        return self.by_position(self._each[0].labels.of_key(key))

    def by_label(self, label: Any) -> Comparison:
        """The ranking of the sample with this label, even if that is a whole number."""
        return self.by_position(self._each[0].labels.of_label(label))

    def by_position(self, position: int) -> Comparison:
        """The ranking at this position, counted from 0, whatever the labels are."""
        fits = (batch.by_position(position) for batch in self.batches.values())
        return by_merit(fits, self.criterion)

    def __iter__(self) -> Iterator[Comparison]:
        return map(self.by_position, range(len(self)))

    @property
    def _samples(self) -> Labelled:
        fits = {"model": self.best.tolist(), "status": self.status.tolist()}
        return self._each[0].labels.columns | fits

    @property
    def _faults(self) -> dict[int, str]:
        """Of the samples that no model took."""
        first, *others = self._each
        return {i: f for i, f in first.faults.items() if all(i in each.faults for each in others)}

    def estimate(
        self,
        function: Function,
        level: float = 0.95,
        method: str = "delta",
        *,
        at: Any = None,
        side: str = "both",
        scale: str = "auto",
        replicates: int = 2000,
        seed: Any = 0,
        kind: str = "auto",
    ) -> Estimate:
        """As `Batch.estimate`, from each sample's winner.

        The limits take that model as given, so they do not allow for its having been chosen.
        """
        asked = Asked.checked(level, side, method, scale, replicates, seed, kind)
        refuse_needless_at([each.spec for each in self._each], at)
        winners = np.unique(self._winners[self._winners >= 0]).tolist() or [0]
        parts = [
            batch_estimate(self._each[i], function, at, asked, self._winners == i) for i in winners
        ]
        remarks: Remarks = collections.defaultdict(lambda: np.zeros(len(self), bool))
        for sentence, marked in (pair for _, own in parts for pair in own.items()):
            remarks[sentence] |= marked
        notes = [*dict.fromkeys(note for found, _ in parts for note in found.notes)]
        notes += notes_on(samples := self._samples, remarks, {}) + self._notes()
        notes.append("The limits do not allow for the choice of each sample's model.")
        figures = {
            name: np.fmax.reduce([getattr(found, name) for found, _ in parts])
            for name in ("value", "se", "lower", "upper")
        }
        return dataclasses.replace(parts[0][0], **figures, notes=notes, samples=samples)

    def _notes(self) -> list[str]:
        samples, faults = self._samples, self._faults
        lacking = (self._winners < 0) & ~np.isin(np.arange(len(self)), list(faults))
        notes = [_NO_WINNER.format(some_of(samples, lacking))] if lacking.any() else []
        notes += [
            f"{name} could not be fitted to any sample: {each.faults[0]}"
            for name, each in zip(self.batches, self._each, strict=True)
            if len(faults) < len(each.faults) == len(self)
        ]
        return notes + on_faults(samples, faults)

    def _figures(self) -> dict[str, Any]:
        units, failures, _ = np.max([each.units for each in self._each], 0)
        merits = np.where(self._merits < np.inf, self._merits, np.nan)
        found = {
            "n": counts(units),
            "failures": counts(failures),
            "weight": self._of_winners(self.weights.values(), np.nan),
        }
        return found | {
            f"{self.criterion}_{name}": own for name, own in zip(self.batches, merits, strict=True)
        }

    def _cautions(self) -> list[tuple[str, ...]]:
        each = [analyses.cautions for analyses in self._each]
        return [
            each[winner][i] if winner >= 0 else ()
            for i, winner in enumerate(self._winners.tolist())
        ]

    def to_dict(self) -> dict[str, Any]:
        found: dict[str, Any] = {
            "criterion": self.criterion,
            "labels": self.labels,
            "groups": self._each[0].labels.groups,
        }
        found |= {"best": self.best, "status": self.status, "weights": self.weights}
        batches = {name: batch.to_dict() for name, batch in self.batches.items()}
        return dict(plain(found | {"notes": self._notes()})) | {"batches": batches}

    def _records(self) -> list[dict[str, Any]]:
        cautions = {"cautions": [" ".join(codes) for codes in self._cautions()]}
        return records_of(side_by_side(self._samples, self._figures() | cautions))

    def _tables(self) -> list[Table]:
        figures, label = self._figures(), CRITERIA[self.criterion]
        units, failures, weight, *merits = figures.values()
        shown: dict[str, Any] = {"n": units, "failures": failures}
        shown["weight"] = [decimals(share, 3) for share in weight]
        for name, own in zip(self.batches, merits, strict=True):
            shown[f"{label}({name})"] = [decimals(value, 2) for value in own]
        if any(cautions := self._cautions()):
            shown["cautions"] = [" ".join(codes) for codes in cautions]
        wins = collections.Counter(filter(None, self.best.tolist())).most_common()
        title = f"Best models by {label} on {len(self)} samples"
        title += f": {', '.join(f'{count} {name}' for name, count in wins)}" if wins else ""
        return [table_of(title, self._samples, shown, self._notes())]


def _merits(analyses: Analyses, criterion: str) -> Host:
    """As in `compare`. Data that determine nothing can still bound a model of one parameter."""
    value = analyses.criteria[criterion]
    is_out = np.array([not DISQUALIFYING.isdisjoint(codes) for codes in analyses.cautions])
    is_out |= np.isnan(value) | (analyses.optima.verdict == Verdict.EDGE)
    is_out |= analyses.is_vacuous & (len(analyses.spec.order) > 1)
    return np.where(is_out, np.inf, value)


def compare_batch(
    samples: Any,
    models: Iterable[Model | str] | None = None,
    *,
    criterion: str = "aic",
    progress: Callable[[int, int], None] | None = None,
    exhaustive: bool = False,
    formula: str | None = None,
    link: str = "aft",
    on: Mapping[str, str] | None = None,
    drop_missing: bool = False,
    device: Any = None,
) -> BatchComparison:
    """Fit several models to each of many samples, and find each sample's best.

    Args:
        samples: As in `fit_batch`, such as the result of `read_groups`.
        models, criterion: As in `compare`.
        progress: Called with the number of fits done and their total.
        exhaustive, formula, link, on, drop_missing, device: As in `fit_batch`.

    Returns:
        A `BatchComparison`.

    >>> parts = {"a": [1.0, 2.0, 9.0, 30.0], "b": [4.0, 4.5, 5.0, 5.2]}
    >>> print(jl.compare_batch(parts, ["exponential", "weibull"]).best)
    ['exponential' 'weibull']
    """
    one_of("criterion", criterion, list(CRITERIA)[1:])
    if isinstance(formula, list | tuple) or isinstance(link, list | tuple):
        raise InputError("Many samples are ranked under one formula and one link, not a list.")
    named, samples = (
        models_by_name(models),
        list(samples) if isinstance(samples, Iterator) else samples,
    )
    options: dict[str, Any] = {
        "formula": formula,
        "link": link,
        "on": on,
        "drop_missing": drop_missing,
    }
    options |= {"exhaustive": exhaustive, "device": device}
    fitted, errors = dict[str, Batch](), dict[str, InputError]()
    for place, (name, model) in enumerate(named.items()):
        own = progress and functools.partial(as_one_of, progress, place, len(named))
        try:
            fitted[name] = fit_batch(model, samples, progress=own, **options)
        except InputError as error:
            errors[name] = error
    if not fitted:
        raise next(iter(errors.values()))
    labels = analyses_of(next(iter(fitted.values()))).labels
    for name, refusal in errors.items():
        spec, faults = spec_of(named[name]), dict.fromkeys(range(labels.count), str(refusal))
        optima = unsolved(spec, labels.count, Verdict.BAD_SAMPLE)
        fitted[name] = Batch(Analyses(spec, optima, labels, None, faults, searched=True))
    return BatchComparison({name: fitted[name] for name in named}, criterion)
