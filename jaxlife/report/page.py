"""A comparison as one HTML page that needs no other file."""

import base64
import html
import os

import numpy as np

from jaxlife._core.errors import InputError
from jaxlife._core.results import tables_of
from jaxlife._core.tables import Table, figure, printable
from jaxlife._core.writing import atomically
from jaxlife._version import __version__
from jaxlife.data.lifetimes import Lifetimes, is_complete, summary_of
from jaxlife.inference.fit import analysis_of
from jaxlife.inference.ranking import Comparison
from jaxlife.report import canvas, sheets

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff; max-width: 62rem;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ccc; }
h3 { margin: 2rem 0 0; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; white-space: nowrap; }
th, td { padding: .2rem .7rem; }
thead { border-bottom: 1.5px solid #1c1c1c; }
tbody tr:nth-child(even) { background: #f4f4f4; }
img { max-width: 100%; }
.status { font-size: .8rem; padding: .1rem .5rem; border-radius: .3rem; background: #fdecc8; }
.converged { background: #d9f0dc; }
.failed, .unbounded { background: #f9d6d5; }
"""


def _text(text: object) -> str:
    return html.escape(printable(str(text)))


def _table(table: Table) -> str:
    return f'<div class="scroll">{Table("", table.header, table.rows).html()}</div>'


def _data_section(data: Lifetimes) -> list[str]:
    facts = {"units": data.n} | {kind: count for kind, count in data.counts.items() if count}
    ends = np.concatenate([data.lower, data.upper])
    if (ends := ends[(ends > 0) & (ends < np.inf)]).size:
        facts |= {"smallest time": ends.min(), "largest time": ends.max()}
    if is_complete(data):
        facts["mean"] = np.average(data.lower, weights=data.weight)
    table = Table("", list(facts), [[figure(value) for value in facts.values()]])
    return ["<h2>Data</h2>", f"<p>{_text(data.source or summary_of(data))}</p>", _table(table)]


def write_report(comparison: Comparison, path: str | os.PathLike[str]) -> None:
    """The data's summary, the ranking, plots of the best fits, and every fit's verdict."""
    if not isinstance(comparison, Comparison) or comparison.fits[0].data is None:
        raise InputError("write_report takes the result of compare, then a path.")
    ranking = tables_of(comparison)[0]
    body = ["<h1>Lifetime models compared</h1>", *_data_section(comparison.fits[0].data)]
    body += [
        "<h2>Ranking</h2>",
        f"<p>{_text(ranking.title)}. Lower is better. dAIC is the gap to the best",
        "AIC, and a gap under 2 is too small to choose by. The weights are Akaike's.</p>",
        _table(ranking),
    ]
    if shown := sheets.drawable(comparison.fits):
        picture = base64.b64encode(canvas.picture(sheets.of_fits(shown))).decode()
        names = _text(", ".join(analysis_of(fit).spec.name for fit in shown))
        body += [
            "<h2>Plots</h2>",
            f"<p>The leading fits: {names}. Bands are pointwise 95% intervals.</p>",
        ]
        body.append(
            f'<img alt="Plots of {names} against the data" src="data:image/png;base64,{picture}">'
        )
    body.append("<h2>Verdicts</h2>")
    for fit in comparison:
        name = _text(analysis_of(fit).spec.name)
        body.append(f'<h3>{name} <span class="status {fit.status}">{fit.status}</span></h3>')
        body += [f"<p>{_text(fit.message)}</p>", *map(_table, tables_of(fit))]
    page = [
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>Lifetime models compared</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
        *body,
        f"<p><small>Made with jaxlife {__version__}.</small></p>\n</body>\n</html>\n",
    ]
    with atomically(path) as stream:
        stream.write("\n".join(page).encode())
