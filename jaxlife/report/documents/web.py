"""A document as one HTML page that needs no other file."""

import base64
import collections
import dataclasses
import itertools

from jaxlife._core.tables import Table, html_text
from jaxlife.report import canvas
from jaxlife.report.documents.blocks import (
    Block,
    Document,
    Equations,
    Heading,
    Paragraph,
    Picture,
    Verbatim,
)
from jaxlife.report.documents.mathematics import MathML, typeset

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff; max-width: 62rem;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.6rem; line-height: 1.3; }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ccc; }
h3 { margin: 2rem 0 0; }
figure { margin: 1.75rem 0; break-inside: avoid; }
figcaption { margin: .4rem 0; }
pre { white-space: pre-wrap; background: #f4f4f4; padding: .6rem .8rem; font-size: .9rem; }
.scroll { overflow-x: auto; }
.note { font-size: .875rem; color: #444; margin: .4rem 0; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; white-space: nowrap;
  font-size: .9rem; border-block: 1.5px solid #1c1c1c; }
th, td { padding: .2rem .55rem; }
td:first-child { white-space: normal; overflow-wrap: normal; }
thead { border-bottom: 1px solid #1c1c1c; }
tbody tr:nth-child(even) { background: #f4f4f4; }
img { max-width: 100%; }
math { font: 1.25rem "Latin Modern Math", "STIX Two Math", "Cambria Math", math; padding: .4rem 0;
  math-style: normal; }
.equation { overflow: auto hidden; padding: .4rem 2rem; }
.word { font-style: italic; }
.status { font-size: .8rem; padding: .1rem .5rem; border-radius: .3rem; background: #fdecc8; }
.converged { background: #d9f0dc; }
.failed, .unbounded { background: #f9d6d5; }
@media print { body { max-width: none; } table { font-size: .7rem; } }
"""
_MEDIA = {"png": "image/png", "svg": "image/svg+xml"}


def as_html(document: Document, picture_form: str) -> str:
    """Pictures are held in the page, as "png" or "svg"."""
    numbers: dict[str, itertools.count[int]] = collections.defaultdict(lambda: itertools.count(1))

    def caption(kind: str, text: str) -> str:
        label = f"<b>{kind} {next(numbers[kind])}.</b>"
        return f"<figcaption>{label} {html_text(text)}</figcaption>"

    def written(block: Block) -> str:
        match block:
            case Heading(text, is_minor, status):
                badge = f' <span class="status {status}">{status}</span>' * bool(status)
                return f"<h{2 + is_minor}>{html_text(text)}{badge}</h{2 + is_minor}>"
            case Paragraph(text, lead):
                return f"<p>{f'<b>{html_text(lead)}</b> ' * bool(lead)}{html_text(text)}</p>"
            case Verbatim(text):
                return f"<pre>{html_text(text)}</pre>"
            case Equations(equations):
                lines = ("".join(sides) for sides in typeset(equations, MathML()))
                return "\n".join(f'<div class="equation"><math>{s}</math></div>' for s in lines)
            case Picture(_, figure, text):
                content = base64.b64encode(canvas.picture(figure, picture_form)).decode()
                source = f"data:{_MEDIA[picture_form]};base64,{content}"
                image = f'<img alt="{html_text(text)}" src="{source}">'
                return f"<figure>{image}{caption('Figure', text)}</figure>"
            case Table():
                notes = [f'<p class="note">{html_text(note)}</p>' for note in block.notes]
                if not block.rows:
                    return "\n".join([written(Paragraph(f"{block.title}.")), *notes])
                bare = dataclasses.replace(block, title="", notes=()).html()
                parts = [caption("Table", block.title)] if block.title else []
                parts += [f'<div class="scroll">{bare}</div>', *notes]
                return "\n".join(["<figure>", *parts, "</figure>"])

    title = html_text(document.title)
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{title}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n<h1>{title}</h1>",
            *map(written, document.blocks),
            "</body>\n</html>\n",
        ]
    )
