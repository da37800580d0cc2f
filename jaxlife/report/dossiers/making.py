"""`dossier` and `write_dossier`."""

import contextlib
import os
import re
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxlife._core.errors import InputError
from jaxlife._core.tables import printable
from jaxlife._core.writing import atomically, user_path
from jaxlife.data.lifetimes import Lifetimes, as_lifetimes
from jaxlife.distributions.public.model import Model
from jaxlife.evidence.brief import Brief
from jaxlife.evidence.dossier import Dossier
from jaxlife.evidence.gathering import gathered
from jaxlife.files import bundled
from jaxlife.files.reading.reader import read
from jaxlife.report import canvas
from jaxlife.report.documents.blocks import Picture
from jaxlife.report.documents.paper import as_latex
from jaxlife.report.documents.web import as_html
from jaxlife.report.dossiers.layout import document_of

FILES = ("dossier.html", "dossier.tex", "results.json")
_FIGURE = "dossier-{}.pdf"
# An earlier dossier in the folder may have had other figures than this one.
_OWN_FIGURE = re.compile(r"dossier-(shapes|study|data-\d+)\.pdf")


def dossier(
    model: Model | str,
    data: Any = None,
    truth: Mapping[str, float] | Sequence[Mapping[str, float]] | None = None,
    out: str | os.PathLike[str] | None = None,
    *,
    rivals: Sequence[Model | str] | None = None,
    methods: Sequence[str] | None = None,
    sizes: Sequence[int] = (25, 50, 100, 200),
    replicates: int = 1000,
    seed: int = 0,
    censoring: str | Mapping[str, Any] | None = None,
    interval: str = "wald",
    level: float = 0.95,
    priors: Mapping[str, Any] | None = None,
    draws: int = 4000,
    bootstrap: int = 1000,
    equivalents: bool = False,
    exhaustive: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> Dossier:
    """Check a model, study its estimators, and fit it to data beside its rivals.

    A part that cannot be computed says why in the result, and stops no other. After Ctrl-C, the
    parts that were finished are written to `out`.

    Args:
        model: A model, its name, an expression or a formula.
        data: A data set, a list of them, or a dict of them by name. Each is `Lifetimes`, a sequence
            of complete times, a data frame, a file, or the name of a bundled data set.
        truth: The study's parameter values, or a list of such dicts. By default they are those of
            the first fit that reaches a maximum.
        out: A folder for the files of `write_dossier`. Without it, nothing is written.
        rivals: By default the exponential, Weibull, gamma, lognormal, log-logistic and Gompertz.
        methods: The estimators of the study. Each but "bayes" is fitted to the data too.
        sizes, replicates, censoring, interval, level, priors, draws: Of the study, as in
            `simulate`. With 0 replicates there is no study.
        seed: Of the study and the bootstrap.
        bootstrap: The number of refits for the tests of fit, or 0 for none.
        equivalents: Whether to ask if the model is a known one in disguise, as `equivalents` does.
        exhaustive: Whether to give each fit to the data the exhaustive search.
        progress: Called with the number of parts done and their total.

    >>> found = jl.dossier("weibull", "relief_times", rivals=["exponential"], replicates=0)
    >>> print(found.findings["rivals"][:49])
    On relief_times, yes: its AIC is 22.50 below that
    """
    options: dict[str, Any] = {"rivals": rivals, "methods": methods, "sizes": sizes, "seed": seed}
    options |= {"replicates": replicates, "censoring": censoring, "interval": interval}
    options |= {"level": level, "priors": priors, "draws": draws, "bootstrap": bootstrap}
    options |= {"equivalents": equivalents, "exhaustive": exhaustive}
    brief = Brief.checked(model, _named(data), truth, **options)
    folder = None if out is None else writable_folder(out)

    @contextlib.contextmanager
    def watcher(_: str, number: int, total: int) -> Iterator[None]:
        yield
        if progress:
            progress(number, total)

    return gathered(
        brief, _call(brief), watcher, lambda found: write_dossier(found, folder) if folder else None
    )


def _call(brief: Brief) -> str:
    """With every setting, and with the names of the data in their place."""
    settings = {"data": list(brief.data), "truth": brief.truths or None}
    settings |= {"rivals": [rival.name for rival in brief.rivals], **brief.study}
    settings |= {key: getattr(brief, key) for key in ("bootstrap", "equivalents", "exhaustive")}
    given = (f"{key}={value!r}" for key, value in settings.items() if value is not None)
    return f"jl.dossier({brief.name!r}, {', '.join(given)})"


def _named(given: Any) -> dict[str, Lifetimes]:
    if isinstance(given, Mapping):
        names, items = [printable(str(name)) for name in given], list(given.values())
    else:
        is_list = isinstance(given, list | tuple) and not any(map(_is_number, given))
        items = [] if given is None else list(given) if is_list else [given]
        names = names_of(items)
    found = {}
    for name, item in zip(names, items, strict=True):
        try:
            found[name] = _lifetimes(item)
        except InputError as error:
            raise InputError(f"In {name}: {error}" if len(items) > 1 else str(error)) from None
    return found


def _is_number(item: Any) -> bool:
    return item is None or isinstance(item, int | float | np.number)


def names_of(sources: Sequence[Any]) -> list[str]:
    """A file goes by its name without the suffix, unless two would then be alike."""
    stems = [
        printable(Path(source).stem)
        if isinstance(source, str | os.PathLike) and source != "-"
        else "data"
        for source in sources
    ]
    return [
        stem if stems.count(stem) == 1 else f"{stem} ({stems[: place + 1].count(stem)})"
        for place, stem in enumerate(stems)
    ]


def bundled_data(name: Any) -> Lifetimes | None:
    """With its credit as its source. A file of that name comes first."""
    if not isinstance(name, str) or name not in bundled.SOURCES or os.path.isfile(name):
        return None
    data = Lifetimes(bundled.load(name))
    data.source = bundled.source(name)
    return data


def _lifetimes(source: Any) -> Lifetimes:
    if data := bundled_data(source):
        return data
    is_table = isinstance(source, str | os.PathLike) or hasattr(source, "columns")
    return read(source) if is_table else as_lifetimes(source)


def writable_folder(path: str | os.PathLike[str]) -> Path:
    """Made if need be, and tried before the work, so that none is wasted."""
    folder = user_path(path)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"A dossier needs a folder, and {folder} is a file.")
    if taken := [name for name in FILES if (folder / name).is_dir()]:
        raise InputError(f"{folder / taken[0]} is a folder, so it cannot be written.")
    folder.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()
    return folder


def write_dossier(result: Dossier, out: str | os.PathLike[str]) -> None:
    """Write dossier.html, dossier.tex with its figures, and results.json in the folder `out`.

    The folder is made if need be, and an earlier dossier in it is replaced, with all its figures.
    Without the `plot` extra the figures are left out, with a warning.
    """
    if not isinstance(result, Dossier):
        raise InputError("write_dossier takes the result of dossier, then a folder.")
    folder = writable_folder(out)

    def write(name: str, content: bytes) -> None:
        with atomically(folder / name) as stream:
            stream.write(content)

    page, paper, numbers = FILES
    # First, so that the numbers outlast any trouble with the pictures.
    write(numbers, result.to_json().encode())
    for file in list(folder.iterdir()):
        if file.name in (page, paper) or _OWN_FIGURE.fullmatch(file.name):
            file.unlink()
    document = document_of(result)
    for block in document.blocks:
        if isinstance(block, Picture):
            write(_FIGURE.format(block.name), canvas.picture(block.figure, "pdf"))
    write(paper, as_latex(document, _FIGURE).encode())
    write(page, as_html(document, "svg").encode())
