"""The commands: arguments in, a library call, output out. Nothing here imports JAX at once."""

import contextlib
import dataclasses
import math
import os
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxlife as jl
from jaxlife._core.errors import InputError, bootstrap_count, fraction, one_of
from jaxlife.cli import console
from jaxlife.cli import options as o
from jaxlife.cli.console import Output
from jaxlife.cli.options import option


def fit(
    context: typer.Context,
    data: o.Data,
    model: Annotated[
        str,
        option("MODEL", "A model's name, an expression, or a formula like 'cdf = ...'.", "--model"),
    ],
    start: Annotated[str | None, option("A=1,B=2", "Climb from here, and do not search.")] = None,
    exhaustive: o.Exhaustive = False,
    by: Annotated[str | None, option("COL", "Fit each group in this column.")] = None,
    interval: Annotated[
        str | None, option("METHOD", "Add intervals: log, wald, profile, bootstrap or bca.")
    ] = None,
    level: o.Level = 0.95,
    side: o.Side = "both",
    estimate: Annotated[
        list[str] | None, option("QUANTITY", "Add limits for this, such as 'ppf(0.1)' or mean.")
    ] = None,
    gof: Annotated[bool, typer.Option("--gof", help="Add goodness of fit.")] = False,
    bootstrap: Annotated[int, option("N", "Add goodness of fit, with p-values from N refits.")] = 0,
    resolution: Annotated[
        str, option("STEP", "Round those refits' samples: auto, a step, '3 digits', or 0 for none.")
    ] = "auto",
    seed: o.Seed = 0,
    time: o.Time = None,
    event: o.Event = None,
    failed: o.Failed = None,
    lower: o.Lower = None,
    upper: o.Upper = None,
    entry: o.Entry = None,
    truncated_above: o.TruncatedAbove = None,
    weight: o.Weight = None,
    start_date: o.StartDate = None,
    end_date: o.EndDate = None,
    as_of: o.AsOf = None,
    date_order: o.DateOrder = None,
    unit: o.Unit = None,
    failures: o.Failures = None,
    suspensions: o.Suspensions = None,
    ignore: o.Ignore = None,
    pooled: o.Pooled = False,
    sheet: o.Sheet = None,
    delimiter: o.Delimiter = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    define: o.Define = None,
    json: o.Json = False,
    form: o.Form = o.Format.text,
    plot: o.Plot = None,
    save: o.Save = None,
    no_cache: o.NoCache = False,
) -> None:
    """Fit one model to a data set."""
    from jaxlife.simulation.quantities import quantities

    output, chosen = Output.of(context.params), jl.get_model(model)
    values = None if start is None else o.assignments("--start", start)
    one_of("--side", side, ("both", "lower", "upper"))
    method = interval or ("log" if fraction("--level", level) != 0.95 or side != "both" else None)
    functions = quantities(o.at_outer_commas(estimate or []))
    if method:
        one_of("--interval", method, ("log", "wald", "profile", "bootstrap", "bca"))
    bootstrap_count("--bootstrap", bootstrap, may_be_zero=True)
    if resolution != "auto" and not bootstrap:
        raise InputError("--resolution needs --bootstrap.")
    if by is not None:
        if method or functions or gof or bootstrap:
            raise InputError(
                "--interval, --level, --side, --estimate, --gof and --bootstrap cannot be combined "
                "with --by."
            )
        groups = jl.read_groups(
            console.data_source(data), by, **console.reading_options(context.params)
        )
        batch = jl.fit_batch(chosen, groups, values, exhaustive=exhaustive)
        fits = dict(zip(groups, batch, strict=True))
        document = {
            "model": chosen.name,
            "fits": [{"group": k} | f.to_dict() for k, f in fits.items()],
        }
        output.show(batch, next(iter(groups.values())).source, document=document)
        output.draw("groups", fits)
        return
    sample = console.lifetimes(data, context.params)
    result, extras = jl.fit(chosen, sample, values, exhaustive=exhaustive), dict[str, Any]()
    try:
        has_point = not math.isnan(result.loglik)
        if method and has_point:
            extras["intervals"] = result.confint(level, method, side=side, seed=seed)
        how = "delta" if method in (None, "log", "wald") else str(method)
        scale = "identity" if method == "wald" else "auto"
        for name, function in functions.items() if has_point else ():
            found = result.estimate(function, level, how, side=side, scale=scale, seed=seed)
            extras[name] = dataclasses.replace(found, quantity=name)
        if (gof or bootstrap) and has_point:
            extras["gof"] = result.gof(bootstrap, seed=seed, resolution=resolution)
    finally:
        output.show(result, sample.source, extras)
    if result.status == "failed":
        raise typer.Exit(1)
    output.draw("fits", [result])


def compare(
    context: typer.Context,
    data: o.Data,
    more_models: Annotated[list[str] | None, typer.Argument(hidden=True, metavar="")] = None,
    models: Annotated[
        list[str] | None, option("MODEL ...", "By default, the five and seven classical ones.")
    ] = None,
    criterion: Annotated[str, option("NAME", "Rank by aic, aicc, bic or hqic.")] = "aic",
    exhaustive: o.Exhaustive = False,
    estimate: Annotated[
        list[str] | None, option("QUANTITY", "Average this over the models, such as 'ppf(0.1)'.")
    ] = None,
    level: o.Level = 0.95,
    side: o.Side = "both",
    report: Annotated[Path | None, option("FILE.html", "Write one self-contained page.")] = None,
    time: o.Time = None,
    event: o.Event = None,
    failed: o.Failed = None,
    lower: o.Lower = None,
    upper: o.Upper = None,
    entry: o.Entry = None,
    truncated_above: o.TruncatedAbove = None,
    weight: o.Weight = None,
    start_date: o.StartDate = None,
    end_date: o.EndDate = None,
    as_of: o.AsOf = None,
    date_order: o.DateOrder = None,
    unit: o.Unit = None,
    failures: o.Failures = None,
    suspensions: o.Suspensions = None,
    ignore: o.Ignore = None,
    pooled: o.Pooled = False,
    sheet: o.Sheet = None,
    delimiter: o.Delimiter = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    define: o.Define = None,
    json: o.Json = False,
    form: o.Form = o.Format.text,
    plot: o.Plot = None,
    save: o.Save = None,
    no_cache: o.NoCache = False,
) -> None:
    """Fit several models to a data set, and rank them."""
    from jaxlife.inference.limits.intervals import Confidence
    from jaxlife.simulation.quantities import quantities

    functions = quantities(o.at_outer_commas(estimate or []))
    if Confidence.checked(level, side) != Confidence(0.95) and not functions:
        raise InputError("--level and --side need --estimate.")
    # An option takes one value, so the rest of --models arrives among the arguments.
    more = list(more_models or [])
    if more and not models:
        raise InputError(f"Unexpected argument {more[0]!r}. List models after --models.")
    if more and not console.is_data(data) and console.is_data(more[-1]):
        *more, data = data, *more
    output = Output.of(context.params | {"data": data})
    sample = console.lifetimes(data, context.params)
    with console.progress("models") as progress:
        named = o.at_outer_commas([*models, *more]) if models else None
        result = jl.compare(
            sample, named, criterion=criterion, progress=progress, exhaustive=exhaustive
        )
    extras = {}
    try:
        for name, function in functions.items():
            found = result.estimate(function, level, side=side)
            extras[name] = dataclasses.replace(found, quantity=name)
    finally:
        output.show(result, sample.source, extras)
    if report:
        jl.write_report(result, report)
    output.draw("fits", result.fits)


def simulate(
    context: typer.Context,
    model: o.ModelName,
    truth: Annotated[list[str], option("A=1,B=2", "The true values. Repeat for several truths.")],
    sizes: Annotated[str, option("25,50", "The sample sizes.")],
    replicates: Annotated[int, option("N", "Samples at each truth and size.")] = 1000,
    seed: o.Seed = 0,
    start: Annotated[str, option("WHERE", "Start fits at the truth, or search.")] = "truth",
    exhaustive: o.Exhaustive = False,
    censoring: Annotated[
        str | None, option("RULE", "time=T, failures=R, random=SHARE or uniform=T.")
    ] = None,
    entry: Annotated[float, option("TIME", "Draw only units that live to this time.")] = 0.0,
    truncated_above: Annotated[
        float | None, option("TIME", "Draw only units that fail by this time.")
    ] = None,
    interval: Annotated[str, option("METHOD", "wald, log or profile.")] = "wald",
    level: o.Level = 0.95,
    side: o.Side = "both",
    derived: Annotated[
        list[str] | None, option("QUANTITY", "Also estimate this, such as 'ppf(0.1)' or mean.")
    ] = None,
    fit_model: Annotated[
        str | None, option("MODEL", "Fit this model in place of the true one.")
    ] = None,
    checkpoint: Annotated[
        Path | None, option("FOLDER", "Keep finished chunks here, and resume from them.")
    ] = None,
    scheduler: Annotated[
        str | None, option("ADDRESS", "Run on the Dask cluster at this address.")
    ] = None,
    chunk: Annotated[int | None, option("N", "The most replicates to fit at once.")] = None,
    define: o.Define = None,
    json: o.Json = False,
    form: o.Form = o.Format.text,
    plot: o.Plot = None,
    save: o.Save = None,
    no_cache: o.NoCache = False,
) -> None:
    """Study the estimator's bias, RMSE and coverage by simulation."""
    output = Output.of(context.params)
    truths, listed = (
        [o.assignments("--truth", text) for text in truth],
        o.whole_numbers("--sizes", sizes),
    )
    with contextlib.ExitStack() as stack:
        client = stack.enter_context(console.dask_client(scheduler)) if scheduler else None
        study = jl.simulate(
            model,
            truths,
            listed,
            replicates,
            seed,
            start=start,
            exhaustive=exhaustive,
            censoring=censoring,
            entry=entry,
            truncated_above=truncated_above,
            interval=interval,
            level=level,
            side=side,
            derived=o.at_outer_commas(derived or []),
            fit_model=fit_model,
            checkpoint=checkpoint,
            executor=client,
            chunk=chunk,
            progress=stack.enter_context(console.progress("fits")),
        )
    output.show(study)
    output.draw("study", study)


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
