"""The commands `describe`, `models` and `show`. Nothing here imports JAX at once."""

import os
from pathlib import Path
from typing import Annotated

import typer

import jaxlife as jl
from jaxlife._core.errors import InputError
from jaxlife.cli import console
from jaxlife.cli import options as o
from jaxlife.cli.console import Output
from jaxlife.cli.options import option


def describe(
    context: typer.Context,
    model: o.ModelName,
    params: Annotated[str, option("A=1,B=2", "The parameters' values.")] = "",
    define: o.Define = None,
    json: o.Json = False,
    form: o.Form = o.Format.text,
    plot: o.Plot = None,
    save: o.Save = None,
    no_cache: o.NoCache = False,
) -> None:
    """Print a distribution's moments, quantiles, entropy and hazard shape."""
    output = Output.of(context.params)
    distribution = jl.get_model(model)(**o.assignments("--params", params))
    output.show(jl.describe(distribution))
    output.draw("distribution", distribution)


def models(
    model: Annotated[str | None, typer.Argument(help="Show just this model or expression.")] = None,
    json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    markdown: Annotated[
        bool, typer.Option("--markdown", help="Print the manual's tables.")
    ] = False,
    define: o.Define = None,
) -> None:
    """List the models, generators and bundled data sets."""
    from jaxlife._core.results import strict_json
    from jaxlife._core.tables import wrapped
    from jaxlife.report import catalogue

    defined = console.define_from(define or [])
    entries = catalogue.entries()
    entries["models"] += map(catalogue.model_entry, defined)
    if model is not None:
        generators = [entry for entry in entries["generators"] if entry["name"] == model.lower()]
        entry = generators[0] if generators else catalogue.model_entry(model)
        print(strict_json(entry) if json else catalogue.as_text(entry))
        return
    sources = {name: jl.datasets.source(name) for name in jl.datasets.names()}
    if json:
        print(strict_json({**entries, "datasets": sources}))
    elif markdown:
        print("\n\n".join(table.markdown() for table in catalogue.tables()))
    else:
        print(
            "MODELS (parameters are positive unless marked)\n",
            *map(catalogue.as_text, entries["models"]),
            sep="\n",
        )
        print(
            "\nGENERATORS (on a model with cdf G, as in exponentiated(weibull))\n",
            *map(catalogue.as_text, entries["generators"]),
            sep="\n",
        )
        print(
            "\nDATA SETS\n",
            *(wrapped(f"{name}: {text}", "    ") for name, text in sources.items()),
            sep="\n",
        )


def show(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(help="A file from --save or jl.save.")],
    json: o.Json = False,
    form: o.Form = o.Format.text,
) -> None:
    """Print a saved result."""
    result = jl.load(os.fspath(file))
    if isinstance(result, jl.Lifetimes):
        from jaxlife.data.lifetimes import summary_of

        raise InputError(f"{file} holds data, not a result: {summary_of(result)}.")
    Output.of(context.params | {"no_cache": True}).show(result)
