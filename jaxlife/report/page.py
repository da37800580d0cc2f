"""A comparison as one HTML page that needs no other file."""

import dataclasses
import os

import numpy as np

from jaxlife._core.errors import InputError
from jaxlife._core.results import tables_of
from jaxlife._core.tables import Table, figure
from jaxlife._core.writing import atomically
from jaxlife._version import __version__
from jaxlife.data.lifetimes import Lifetimes, is_complete, summary_of
from jaxlife.inference.fit import analysis_of
from jaxlife.inference.ranking import Comparison
from jaxlife.report import sheets
from jaxlife.report.documents.blocks import Block, Document, Heading, Paragraph, Picture
from jaxlife.report.documents.web import as_html

ON_RANKINGS = (
    "Lower is better. dAIC is the gap to the best AIC, and a gap under 2 is too small to choose "
    "by. The weights are Akaike's."
)


def data_blocks(data: Lifetimes) -> list[Block]:
    facts = {"units": data.n} | {kind: count for kind, count in data.counts.items() if count}
    ends = np.concatenate([data.lower, data.upper])
    if (ends := ends[(ends > 0) & (ends < np.inf)]).size:
        facts |= {"smallest time": ends.min(), "largest time": ends.max()}
    if is_complete(data):
        facts["mean"] = np.average(data.lower, weights=data.weight)
    table = Table("", list(facts), [[figure(value) for value in facts.values()]], keys=0)
    return [Paragraph(data.source or summary_of(data)), table]


def write_report(comparison: Comparison, path: str | os.PathLike[str]) -> None:
    """Write one HTML page: the data's summary, the ranking, plots, and every fit's verdict.

    Args:
        comparison: The result of `compare`.
        path: The file to write. The page needs no other file, and making it needs the `plot` extra.
    """
    if not isinstance(comparison, Comparison) or comparison.fits[0].data is None:
        raise InputError("write_report takes the result of compare, then a path.")
    ranking = dataclasses.replace(tables_of(comparison)[0], notes=[ON_RANKINGS])
    blocks = [Heading("Data"), *data_blocks(comparison.fits[0].data), Heading("Ranking"), ranking]
    if shown := sheets.drawable(comparison.fits):
        names = ", ".join(analysis_of(fit).spec.name for fit in shown)
        caption = f"The leading fits: {names}. Bands are pointwise 95% intervals."
        blocks += [Heading("Plots"), Picture("fits", sheets.of_fits(shown), caption)]
    blocks.append(Heading("Verdicts"))
    for fit in comparison:
        blocks += [Heading(analysis_of(fit).spec.name, True, fit.status), Paragraph(fit.message)]
        blocks += [Table("", table.header, table.rows) for table in tables_of(fit) if table.rows]
    blocks.append(Paragraph(f"Made with jaxlife {__version__}."))
    with atomically(path) as stream:
        stream.write(as_html(Document("Lifetime models compared", blocks), "png").encode())
