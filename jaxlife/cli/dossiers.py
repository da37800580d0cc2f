"""The command `dossier`. Nothing here imports JAX at once."""

import contextlib
import shlex
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated

import typer

import jaxlife as jl
from jaxlife._core.tables import printable, wrapped
from jaxlife.cli import console
from jaxlife.cli import options as o
from jaxlife.cli.console import Output
from jaxlife.cli.options import option
from jaxlife.cli.posteriors import priors_in


@o.with_reading
def dossier(
    context: typer.Context,
    model: o.ModelName,
    out: Annotated[Path, option("FOLDER", "Where to write the page, the LaTeX and the JSON.")],
    data: Annotated[
        list[str] | None, option("DATA", "A file or a bundled data set. Repeat for more.")
    ] = None,
    truth: Annotated[
        list[str] | None,
        option("A=1,B=2", "The study's true values; by default, the first fit. Repeat for more."),
    ] = None,
    rivals: Annotated[
        list[str] | None,
        option("MODEL,MODEL", "The models to beat; by default, six classical ones."),
    ] = None,
    equivalents: Annotated[
        bool, typer.Option("--equivalents", help="Ask whether it is a known model in disguise.")
    ] = False,
    methods: Annotated[
        str | None, option("mle,mps", f"Estimators to compare: {o.METHODS}, bayes.")
    ] = None,
    sizes: Annotated[str, option("25,50", "The study's sample sizes.")] = "25,50,100,200",
    replicates: Annotated[int, option("N", "Samples at each size, or 0 for no study.")] = 1000,
    seed: o.Seed = 0,
    censoring: Annotated[
        str | None, option("RULE", "How to censor the study's samples, as in simulate.")
    ] = None,
    interval: Annotated[str, option("METHOD", "The study's: wald, log or profile.")] = "wald",
    level: Annotated[float, option("P", "The level of the study's intervals.")] = 0.95,
    prior: o.Priors = None,
    draws: o.Draws = 4000,
    bootstrap: Annotated[int, option("N", "Refits for the tests of fit, or 0 for none.")] = 1000,
    exhaustive: o.Exhaustive = False,
    *,
    reading: o.Reading,
    define: o.Define = None,
    json: o.Json = False,
    form: o.Form = o.Format.text,
    save: o.Save = None,
    no_cache: o.NoCache = False,
) -> None:
    """Write the tables, figures and checks of a paper on one model."""
    from jaxlife.evidence.brief import Brief
    from jaxlife.evidence.dossier import summary_of
    from jaxlife.evidence.gathering import gathered
    from jaxlife.report.dossiers.making import FILES, bundled_data, names_of, writable_folder

    sources = list(data or [])
    output = Output.of(context.params, reads=sources, writes=[out / name for name in FILES])
    samples = [bundled_data(name) or console.lifetimes(name, reading) for name in sources]
    brief = Brief.checked(
        model,
        dict(zip(names_of(sources), samples, strict=True)),
        [o.assignments("--truth", text) for text in truth] if truth else None,
        rivals=None if rivals is None else o.at_outer_commas(rivals),
        methods=None if methods is None else methods.replace(",", " ").split(),
        sizes=o.whole_numbers("--sizes", sizes),
        replicates=replicates,
        seed=seed,
        censoring=censoring,
        interval=interval,
        level=level,
        priors=priors_in(prior) or None,
        draws=draws,
        bootstrap=bootstrap,
        equivalents=equivalents,
        exhaustive=exhaustive,
    )
    folder = writable_folder(out)

    def keep(found: "jl.Dossier") -> None:
        try:
            print("Writing the documents", file=sys.stderr, flush=True)
            jl.write_dossier(found, folder)
        finally:
            output.show(found, text=summary_of(found).text())
            sys.stdout.flush()
        print(wrapped(f"The dossier is {folder / FILES[0]}."), file=sys.stderr)

    gathered(brief, shlex.join(["jaxlife", "dossier", *context.meta[o.AS_TYPED]]), _watcher, keep)


@contextlib.contextmanager
def _watcher(part: str, number: int, total: int) -> Iterator[Callable[[int, int], None] | None]:
    print(
        f"[{number}/{total}] {printable(part[0].upper() + part[1:])}", file=sys.stderr, flush=True
    )
    with console.progress("done") as bar:
        yield bar
