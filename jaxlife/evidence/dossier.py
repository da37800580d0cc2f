"""`Dossier`: the results that a paper on one model holds, and what they say of it."""

import dataclasses
from typing import Any

from jaxlife._core.errors import listed
from jaxlife._core.results import Result, plain, tables_of
from jaxlife._core.tables import Figure, Table, decimals, figure
from jaxlife.distributions.public.description import Check, Description
from jaxlife.distributions.spec import Spec
from jaxlife.evidence.equivalents import Equivalents
from jaxlife.evidence.findings import QUESTIONS
from jaxlife.evidence.members import RAW_MOMENTS, RENYI_ENTROPIES
from jaxlife.inference.fit import Fit
from jaxlife.inference.goodness import GoodnessOfFit
from jaxlife.inference.ranking import Comparison
from jaxlife.inference.ratio import LikelihoodRatio
from jaxlife.simulation.results.study import Study

_ON_LIMITS = "The limits are Wald limits, on the log scale for a positive parameter."
_MOMENTS = {
    "mean": "mean",
    "variance": "variance",
    "std": "standard deviation",
    "cv": "coefficient of variation",
    "skewness": "skewness",
    "kurtosis": "kurtosis",
    "mode": "mode",
    "cured": "share that never fails",
} | {name: f"raw moment {order}" for name, order in RAW_MOMENTS.items()}
_ENTROPIES = {"entropy": "Shannon"} | {
    name: f"R\u00e9nyi, of order {order}" for name, order in RENYI_ENTROPIES.items()
}


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Dossier(Result):
    """What `dossier` found. A part that could not be computed is None or absent.

    Attributes:
        model: The model's name or formula.
        findings: A few sentences under each of "proper", "identifiable", "rivals" and "coverage",
            and under "equivalents" if that was asked.
        check: Whether it is a distribution, at many parameter values.
        identifiability: The `redundant` parameters and those `to_fix`; `twins`, two values that
            give one distribution; and the truths that the information is `singular_at`.
        equivalents: The known families that match it.
        descriptions: The truths, and then members with other shapes of the hazard.
        study: The simulation study.
        comparisons: By the name of each data set, the model and its rivals, ranked.
        gof: By that name, the model's goodness of fit.
        lr_tests: By that name, a test of each rival that the model contains.
        other_fits: By that name, the model's fits by the study's other methods.
        omitted: By the name of each part that is missing, the reason.
        warnings: By the name of a part, the warnings that it gave.
        provenance: The `command`, the `seed`, the `versions`, the names of the `data`, and where
            the `truth` came from.
    """

    model: str
    findings: dict[str, str]
    check: Check | None
    identifiability: dict[str, Any] | None
    equivalents: Equivalents | None
    descriptions: list[Description]
    study: Study | None
    comparisons: dict[str, Comparison]
    gof: dict[str, GoodnessOfFit]
    lr_tests: dict[str, list[LikelihoodRatio]]
    other_fits: dict[str, list[Fit]]
    omitted: dict[str, str]
    warnings: dict[str, list[str]]
    provenance: dict[str, Any]
    _spec: Spec | None

    @property
    def fits(self) -> dict[str, Fit]:
        """The model's own fit, by the name of each data set."""
        return own_fits(self.model, self.comparisons)

    def to_dict(self) -> dict[str, Any]:
        fields = {key: value for key, value in vars(self).items() if key != "_spec"}
        return dict(plain(_unpacked(fields | {"fits": self.fits})))

    def _records(self) -> list[dict[str, Any]]:
        return [{"question": QUESTIONS[key], "answer": text} for key, text in self.findings.items()]

    def _tables(self) -> list[Table]:
        tables = [summary_of(self)]
        tables += tables_of(self.equivalents) if self.equivalents else []
        tables += property_tables(self.descriptions)
        tables += tables_of(self.study) if self.study else []
        for name in self.comparisons:
            tables += [
                dataclasses.replace(table, title=f"{name}: {table.title}")
                for table in data_tables(self, name)
            ]
        return tables


def family_of(dossier: Dossier) -> Spec | None:
    return dossier._spec


def own_fits(model: str, comparisons: dict[str, Comparison]) -> dict[str, Fit]:
    return {
        name: fit for name, fits in comparisons.items() for fit in fits if fit.model.name == model
    }


def _unpacked(value: Any) -> Any:
    if isinstance(value, Result):
        return value.to_dict()
    if isinstance(value, dict):
        return {key: _unpacked(item) for key, item in value.items()}
    return list(map(_unpacked, value)) if isinstance(value, list) else value


def answers_in(dossier: Dossier) -> list[tuple[str, str]]:
    """Each paragraph of the findings, with its question if it is the first of an answer."""
    return [
        ("" if index else QUESTIONS[key], paragraph)
        for key, text in dossier.findings.items()
        for index, paragraph in enumerate(text.split("\n"))
    ]


def summary_of(dossier: Dossier) -> Table:
    answers = [f"{question} {text}".lstrip() for question, text in answers_in(dossier)]
    missing = [f"Left out: {part}. {reason}" for part, reason in dossier.omitted.items()]
    return Table(f"Dossier of {dossier.model}", notes=answers + missing)


def member_label(index: int) -> str:
    return f"set {index + 1}"


def property_tables(members: list[Description]) -> list[Table]:
    """The members' parameters, then their quantiles, moments and entropies."""
    if not members:
        return []
    labels = list(map(member_label, range(len(members))))
    names = list(members[0].params)
    key = [
        [label, *(Figure(_short(m.params[name])) for name in names), m.hazard_shape]
        for label, m in zip(labels, members, strict=True)
    ]

    def summaries(shown: dict[str, str]) -> list[list[str]]:
        return [
            [label, *(figure(m.summaries.get(name, 0), 5) for m in members)]
            for name, label in shown.items()
            if any(name in m.summaries for m in members)
        ]

    quantiles = [
        [Figure(p), *(figure(m.quantiles[p], 5) for m in members)] for p in members[0].quantiles
    ]
    return [
        Table(
            "Sets of parameter values",
            ["", *names, "hazard"],
            key,
            [
                "The hazard's shape is judged numerically, out to tail probabilities of about "
                "1e-300. So a turn may lie beyond the picture, and one still farther out is "
                'missed. A shape of "other" has two turns or more.'
            ],
        ),
        Table("Quantiles", ["p", *labels], quantiles),
        Table(
            "Moments",
            ["", *labels],
            summaries(_MOMENTS),
            [
                "Kurtosis is not the excess. A moment that does not exist is infinite. A dash "
                "marks a ratio of two such, or a figure that could not be computed."
            ],
        ),
        Table(
            "Entropies",
            ["", *labels],
            summaries(_ENTROPIES),
            ["An entropy is infinite where its integral diverges."],
        ),
    ]


def _short(value: float) -> str:
    text = figure(value, 6)
    mantissa, mark, exponent = text.partition("e")
    return (mantissa.rstrip("0").rstrip(".") if "." in mantissa else mantissa) + mark + exponent


def data_tables(dossier: Dossier, name: str) -> list[Table]:
    own, gof = dossier.fits.get(name), dossier.gof.get(name)
    ranking, estimates = tables_of(dossier.comparisons[name])
    # The model's own verdict stands under its own table.
    notes = [note for note in estimates.notes if not note.startswith(f"{dossier.model} (")]
    fitted = tables_of(own) if own else []
    tables = [
        *(dataclasses.replace(t, notes=[*t.notes, *[_ON_LIMITS] * bool(t.rows)]) for t in fitted),
        ranking,
        dataclasses.replace(estimates, notes=notes),
    ]
    if tests := dossier.lr_tests.get(name):
        rows = [
            [test.null, decimals(test.statistic, 4), figure(test.df), figure(test.p_value, 3)]
            for test in tests
        ]
        notes = [
            f"For {listed(test.null for test in tests if note in test.notes)}: {note}"
            for note in dict.fromkeys(note for test in tests for note in test.notes)
        ]
        header = ["sub-model", "statistic", "df", "p-value"]
        tables.append(Table("Likelihood-ratio tests against sub-models", header, rows, notes))
    tables += tables_of(gof) if gof else []
    if own and (others := dossier.other_fits.get(name)):
        rows = [
            [fit.method, fit.status, *(figure(v, 5) for v in fit.params.values())]
            for fit in (own, *others)
        ]
        notes = [f"{fit.method}: {fit.message}" for fit in others if not fit.converged]
        tables.append(
            Table("Estimates by each method", ["method", "status", *own.params], rows, notes)
        )
    return tables
