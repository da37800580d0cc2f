"""The commands `fit` and `compare`. Nothing here imports JAX at once."""

import dataclasses
import itertools
import math
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxlife as jl
from jaxlife._core.errors import InputError, bootstrap_count, fraction, one_of
from jaxlife.cli import console
from jaxlife.cli import covariates as regression
from jaxlife.cli import options as o
from jaxlife.cli.console import Output
from jaxlife.cli.options import option


@o.with_reading
def fit(
    context: typer.Context,
    data: o.Data,
    model: Annotated[
        str,
        option("MODEL", "A model's name, an expression, or a formula like 'cdf = ...'.", "--model"),
    ],
    method: Annotated[str, option("NAME", f"The estimator: {o.METHODS}.")] = "mle",
    formula: o.Formula = None,
    link: o.Link = "aft",
    on: o.On = None,
    robust: o.Robust = False,
    cluster: Annotated[
        str | None, option("COL", "Use robust errors, for units that are grouped by this column.")
    ] = None,
    drop_missing: o.DropMissing = False,
    at: o.At = None,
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
    device: o.Device = None,
    *,
    reading: o.Reading,
    define: o.Define = None,
    json: o.Json = False,
    form: o.Form = o.Format.text,
    plot: o.Plot = None,
    save: o.Save = None,
    no_cache: o.NoCache = False,
) -> None:
    """Fit one model to a data set."""
    from jaxlife._core.devices import on_device
    from jaxlife.estimation.objectives.methods import METHODS
    from jaxlife.estimation.objectives.objective import PROFILES
    from jaxlife.inference.regression.request import Request
    from jaxlife.simulation.quantities import quantities

    output, chosen = Output.of(context.params), jl.get_model(model)
    values = None if start is None else o.assignments("--start", start)
    one_of("--side", side, ("both", "lower", "upper"))
    limits = interval or ("log" if fraction("--level", level) != 0.95 or side != "both" else None)
    functions = quantities(o.at_outer_commas(estimate or []))
    if limits:
        one_of("--interval", limits, ("log", "wald", "profile", "bootstrap", "bca"))
    if limits == "profile" and PROFILES not in METHODS[one_of("method", method, METHODS)].takes:
        raise InputError("--interval profile needs --method mle. Use --interval bootstrap.")
    bootstrap_count("--bootstrap", bootstrap, may_be_zero=True)
    if resolution != "auto" and not bootstrap:
        raise InputError("--resolution needs --bootstrap.")
    how: dict[str, Any] = {"formula": formula, "link": link, "on": regression.formulas_on(on)}
    how |= {"robust": robust, "cluster": cluster, "drop_missing": drop_missing}
    request = Request.checked(**how)
    how |= {"method": method, "exhaustive": exhaustive, "device": device}
    context.with_resource(on_device(device))
    regression.check_use_of_at([request], at, bool(functions), plot is not None)
    if by is not None:
        from jaxlife.files.reading.reader import whole_and_groups

        if limits or functions or gof or bootstrap:
            raise InputError(
                "--interval, --level, --side, --estimate, --gof and --bootstrap cannot be combined "
                "with --by."
            )
        given = reading.given | {"covariates": request.columns}
        whole, groups = whole_and_groups(console.data_source(data), by, **given)
        rows = regression.checked_rows([request], list(groups.values()), at, data, reading)
        batch = jl.fit_batch(chosen, groups, values, **how)
        fits = dict(zip(groups, batch, strict=True))
        document = {
            "model": chosen.name,
            "fits": [{"group": k} | f.to_dict() for k, f in fits.items()],
        }
        output.show(batch, whole.source, document=document)
        output.draw("groups", fits, list(rows.values()))
        return
    sample = console.lifetimes(data, reading, request.columns)
    rows = regression.checked_rows([request], [sample], at, data, reading)
    result, extras = jl.fit(chosen, sample, values, **how), dict[str, Any]()
    try:
        has_point = not math.isnan(result.loglik)
        if limits and has_point:
            extras["intervals"] = result.confint(level, limits, side=side, seed=seed)
        route = "delta" if limits in (None, "log", "wald") else str(limits)
        scale = "identity" if limits == "wald" else "auto"
        for name, function, row in regression.each_at(functions, rows) if has_point else ():
            found = result.estimate(
                function, level, route, at=row, side=side, scale=scale, seed=seed
            )
            extras[name] = dataclasses.replace(found, quantity=name)
        if (gof or bootstrap) and has_point:
            extras["gof"] = result.gof(bootstrap, seed=seed, resolution=resolution)
    finally:
        output.show(result, sample.source, extras)
    if result.status == "failed":
        raise typer.Exit(1)
    output.draw("fits", [result], list(rows.values()))


@o.with_reading
def compare(
    context: typer.Context,
    data: o.Data,
    more_models: Annotated[list[str] | None, typer.Argument(hidden=True, metavar="")] = None,
    models: Annotated[
        list[str] | None, option("MODEL ...", "By default, the five and seven classical ones.")
    ] = None,
    formula: Annotated[
        list[str] | None,
        option("TERMS", "Covariates, such as 'age + sex'. Repeat to rank several."),
    ] = None,
    link: Annotated[
        list[str] | None, option("NAME", "aft, ph or po. Repeat to rank several.")
    ] = None,
    on: o.On = None,
    drop_missing: o.DropMissing = False,
    at: o.At = None,
    criterion: Annotated[str, option("NAME", "Rank by aic, aicc, bic or hqic.")] = "aic",
    exhaustive: o.Exhaustive = False,
    estimate: Annotated[
        list[str] | None, option("QUANTITY", "Average this over the models, such as 'ppf(0.1)'.")
    ] = None,
    level: o.Level = 0.95,
    side: o.Side = "both",
    report: Annotated[Path | None, option("FILE.html", "Write one self-contained page.")] = None,
    *,
    reading: o.Reading,
    define: o.Define = None,
    json: o.Json = False,
    form: o.Form = o.Format.text,
    plot: o.Plot = None,
    save: o.Save = None,
    no_cache: o.NoCache = False,
) -> None:
    """Fit several models to a data set, and rank them."""
    from jaxlife.inference.limits.intervals import Confidence
    from jaxlife.inference.regression.request import Request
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
    formulas = [text.strip() for text in o.at_outer_commas(formula or [], quotes="\"'`")]
    links = [text.strip() for text in o.at_outer_commas(link or [])] or ["aft"]
    how: dict[str, Any] = {"on": regression.formulas_on(on), "drop_missing": drop_missing}
    texts: list[str | None] = [*formulas] or [None]
    pairs = itertools.product(texts, links)
    requests = [Request.checked(text, name, **how) for text, name in pairs]
    how |= {"formula": formulas or None, "link": links}
    regression.check_use_of_at(requests, at, bool(functions), plot is not None)
    sample = console.lifetimes(data, reading, regression.columns_of(requests))
    rows = regression.checked_rows(requests, [sample], at, data, reading)
    with console.progress("models") as progress:
        named = o.at_outer_commas([*models, *more]) if models else None
        result = jl.compare(
            sample, named, criterion=criterion, progress=progress, exhaustive=exhaustive, **how
        )
    extras = {}
    try:
        for name, function, row in regression.each_at(functions, rows):
            found = result.estimate(function, level, at=row, side=side)
            extras[name] = dataclasses.replace(found, quantity=name)
    finally:
        output.show(result, sample.source, extras)
    if report:
        jl.write_report(result, report)
    output.draw("fits", result.fits, list(rows.values()))
