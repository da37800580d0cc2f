"""What a document is made of. All its text is plain, and each writer escapes it."""

from typing import NamedTuple, TypeAlias

from jaxlife._core.tables import Table
from jaxlife.report.canvas import Figure
from jaxlife.report.documents.equations import Equation


class Heading(NamedTuple):
    text: str
    is_minor: bool = False
    status: str = ""  # of a fit, to be shown beside it


class Paragraph(NamedTuple):
    text: str
    lead: str = ""  # in bold, before the text


class Verbatim(NamedTuple):
    text: str


class Equations(NamedTuple):
    equations: list[Equation]


class Picture(NamedTuple):
    name: str  # of its file
    figure: Figure
    caption: str


Block: TypeAlias = Heading | Paragraph | Verbatim | Equations | Picture | Table


class Document(NamedTuple):
    title: str
    blocks: list[Block]
