"""The sections of a dossier, in order."""

import dataclasses
import re
from collections.abc import Callable, Iterator

from jaxlife._core.errors import InputError, listed, silenced, warn
from jaxlife._core.results import tables_of
from jaxlife._core.tables import Figure, Table
from jaxlife.distributions.public.description import Check
from jaxlife.evidence import gathering
from jaxlife.evidence.dossier import Dossier, answers_in, data_tables, family_of, property_tables
from jaxlife.report import canvas
from jaxlife.report.documents import equations
from jaxlife.report.documents.blocks import (
    Block,
    Document,
    Equations,
    Heading,
    Paragraph,
    Picture,
    Verbatim,
)
from jaxlife.report.documents.mathematics import key_to
from jaxlife.report.dossiers import figures
from jaxlife.report.page import ON_RANKINGS, data_blocks
from jaxlife.simulation.results.study import Study, experiment_of

# A longer name would crowd every table and legend, so a label stands for it.
_LONGEST_NAME = 30
_PROPOSED = "proposed model"
_ON_DISTANCES = " KS, W* and A* are distances from the data, and lower is better there too."


def document_of(dossier: Dossier) -> Document:
    return _Layout(dossier).document()


def labels_in(dossier: Dossier) -> dict[str, str]:
    """A short label for each model whose name is long, or is a formula."""
    names = [fit.model.name for ranking in dossier.comparisons.values() for fit in ranking]
    long = [n for n in {dossier.model, *names} if len(n) > _LONGEST_NAME or re.search(" = ", n)]
    rivals = sorted(name for name in long if name != dossier.model)
    labels = {name: f"rival {number}" for number, name in enumerate(rivals, 1)}
    return labels | ({dossier.model: _PROPOSED} if dossier.model in long else {})


class _Layout:
    def __init__(self, dossier: Dossier) -> None:
        self.dossier, self.spec, self.labels = dossier, family_of(dossier), labels_in(dossier)

    def document(self) -> Document:
        dossier = self.dossier
        blocks: list[Block] = [Verbatim(dossier.model)] if dossier.model in self.labels else []
        blocks.append(Heading("What a referee should know"))
        blocks += [Paragraph(self._short(text), question) for question, text in answers_in(dossier)]
        if dossier.omitted:
            blocks.append(Paragraph(f"{listed(dossier.omitted)}.", "Left out:"))
        blocks += self._model()
        if self.spec is not None:
            blocks += [*self._properties(), *self._study()]
        for number, name in enumerate(dossier.provenance["data"], 1):
            blocks += self._data_set(number, name)
        blocks += self._record()
        subject = "a proposed model" if dossier.model in self.labels else dossier.model
        return Document(f"Dossier of {subject}", blocks)

    def _short(self, text: str) -> str:
        for name in sorted(self.labels, key=len, reverse=True):
            text = text.replace(name, self.labels[name])
        return text

    def _table(self, table: Table) -> Table:
        def cell(text: str) -> str:
            return text if isinstance(text, Figure) else self._short(text)

        understood = self.spec.understood if self.spec else []
        return dataclasses.replace(
            table,
            title=re.sub(f"^{_PROPOSED}", "The proposed model", self._short(table.title)),
            rows=[list(map(cell, row)) for row in table.rows],
            notes=[self._short(note) for note in table.notes if note not in understood],
        )

    def _with_remarks(self, tables: list[Table], *parts: str) -> Iterator[Block]:
        """The tables, then why a part is missing, and its warnings that they do not repeat."""
        yield from map(self._table, tables)
        said = " ".join(note for table in tables for note in table.notes)
        for part, reason in self.dossier.omitted.items():
            if part in parts or part.rpartition(" (")[0] in parts:
                yield Paragraph(self._short(reason), f"Left out: {part}.")
        for part in parts:
            for warning in self.dossier.warnings.get(part, ()):
                if warning not in said:
                    yield Paragraph(self._short(warning), "Caution:")

    def _picture(self, name: str, draw: Callable[[], canvas.Figure], caption: str) -> list[Block]:
        try:
            with silenced() as cautions:
                figure = draw()
        except Exception as error:  # A user's own function can raise anything.
            warn(f"The figure of the {name.rstrip('-0123456789')} was left out. {error}")
            return [Paragraph(str(error), "Left out: a figure.")]
        return [Picture(name, figure, " ".join([caption, *dict.fromkeys(cautions)]))]

    def _model(self) -> Iterator[Block]:
        dossier, spec = self.dossier, self.spec
        yield Heading("The model")
        try:
            found = (
                equations.definition_of(spec) if spec else equations.definition_in(dossier.model)
            )
        except InputError as error:
            yield Paragraph(str(error), "Left out: the formula.")
        else:
            yield Equations(found.equations)
            yield Paragraph(
                " ".join([*found.key, *key_to(found.equations, spec.parameters if spec else ())])
            )
        if spec is not None:
            domains = listed(slot.domain.described(slot.name) for slot in spec.declared)
            yield Paragraph(f"It is taken that {domains}.")
        tables = tables_of(dossier.equivalents) if dossier.equivalents else []
        if dossier.check is not None and not dossier.check.ok:
            faulty = [point for point in dossier.check.points if point["fault"]]
            tables = tables_of(Check(dossier.model, faulty)) + tables
        parts = gathering.CHECK, gathering.IDENTIFIABILITY, gathering.EQUIVALENTS
        yield from self._with_remarks(tables, *parts)

    def _properties(self) -> Iterator[Block]:
        spec, members = self.spec, self.dossier.descriptions
        yield Heading("Shapes and properties")
        tables = property_tables(members)
        if spec and members:
            has_truth = self.dossier.provenance["truth"] is not None and not any(
                part.startswith(gathering.PROPERTIES) for part in self.dossier.omitted
            )
            yield Paragraph(
                ("The true values come first. The other sets" if has_truth else "These sets")
                + " show each shape of the hazard that a short search could find. The model may "
                "have more."
            )
            yield self._table(tables.pop(0))
            caption = "The density, hazard, distribution and survival functions of each set."
            yield from self._picture("shapes", lambda: figures.of_members(spec, members), caption)
        yield from self._with_remarks(tables, gathering.PROPERTIES)

    def _study(self) -> Iterator[Block]:
        yield Heading("Simulation study")
        if (study := self.dossier.study) is None:
            yield from self._with_remarks([], gathering.STUDY)
            return
        origin = self.dossier.provenance["truth"]
        censoring = study.design["censoring"]
        yield Paragraph(
            f"The true values are {'those that were given' if origin == 'given' else origin}. "
            + (
                f"The samples are censored by {censoring}."
                if censoring
                else "The samples are complete."
            )
        )
        yield from self._with_remarks(_study_tables(study), gathering.STUDY)
        caption = (
            "Bias, RMSE and coverage against the sample size, with 95% Monte Carlo error bars."
        )
        yield from self._picture("study", lambda: figures.of_study(study), caption)

    def _data_set(self, number: int, name: str) -> Iterator[Block]:
        dossier = self.dossier
        yield Heading(f"Data: {name}")
        if (ranking := dossier.comparisons.get(name)) is None:
            yield from self._with_remarks([], *gathering.parts_for(name))
            return
        if (data := ranking.fits[0].data) is not None:
            yield from data_blocks(data)
        names = [fit.model.name for fit in ranking]
        for long, label in self.labels.items():
            if long in names and long != dossier.model:
                yield Paragraph(long, f"{label.capitalize()}:")
        tables = data_tables(dossier, name)
        place = next(i for i, table in enumerate(tables) if "dAIC" in table.header)
        key = ON_RANKINGS + _ON_DISTANCES * ("A*" in tables[place].header)
        tables[place] = dataclasses.replace(tables[place], notes=[key])
        yield from self._with_remarks(tables, *gathering.parts_for(name))
        if shown := figures.leading(dossier.fits.get(name), ranking):
            caption = f"Fits to {name}. A band is a pointwise 95% interval."
            yield from self._picture(
                f"data-{number}", lambda: figures.of_fits(shown, self.labels), caption
            )

    def _record(self) -> Iterator[Block]:
        record = self.dossier.provenance
        versions = ", ".join(f"{name} {version}" for name, version in record["versions"].items())
        yield Heading("How this was made")
        yield Verbatim(record["command"])
        yield Paragraph(f"The seed was {record['seed']}. It ran with {versions}.")


def _study_tables(study: Study) -> list[Table]:
    tables, experiment = tables_of(study), experiment_of(study)
    names, size = experiment.wild_estimates()
    if names and not experiment.on_wild_estimates:
        note = (
            f"For {listed(names)}, at sizes up to {size}, one replicate holds most of the squared "
            "error. The mean, bias and RMSE are then unreliable: see the median bias and robust sd."
        )
        tables[0] = dataclasses.replace(tables[0], notes=[*tables[0].notes, note])
    return tables
