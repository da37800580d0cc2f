"""The commands `fit` and `compare`. Nothing here imports JAX at once."""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

import jaxlife as jl
from jaxlife._core.errors import InputError, bootstrap_count, fraction, one_of
from jaxlife.cli import console, groups
from jaxlife.cli import covariates as regression
from jaxlife.cli import options as o
from jaxlife.cli.console import Output
from jaxlife.cli.options import option

_INTERVALS = ("log", "wald", "profile", "bootstrap", "bca")


class _Asked(NamedTuple):
    """The quantities of --estimate, and how to find their limits."""

    functions: dict[str, Any]
    level: float
    side: str
    interval: str | None
    seed: int

    def estimates(self, result: Any, rows: dict[str, regression.Row]) -> Iterator[tuple[str, Any]]:
        options: dict[str, Any] = {"side": self.side}
        if self.interval == "wald":
            options["scale"] = "identity"
        elif self.interval not in (None, "log"):
            options |= {"method": self.interval, "seed": self.seed}
        for name, function, row in regression.each_at(self.functions, rows):
            found = result.estimate(function, self.level, at=row, **options)
            yield name, dataclasses.replace(found, quantity=name)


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
    by: o.By = None,
    interval: o.Interval = None,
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
        one_of("--interval", limits, _INTERVALS)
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
    asked = _Asked(functions, level, side, limits, seed)

    def add_extras(result: "jl.Fit | jl.Batch", rows: dict[str, regression.Row]) -> None:
        if limits:
            extras["intervals"] = result.confint(level, limits, side=side, seed=seed)
        extras.update(asked.estimates(result, rows))
        if gof or bootstrap:
            extras["gof"] = result.gof(bootstrap, seed=seed, resolution=resolution)

    extras: dict[str, Any] = {}
    if by:
        parts = groups.read(data, by, reading, request, at)
        with console.progress("groups") as progress:
            batch = jl.fit_batch(chosen, parts.samples, values, progress=progress, **how)
        try:
            add_extras(batch, parts.rows)
        finally:
            # To word each verdict takes far longer than the fits.
            each = zip(parts.samples, batch, strict=True) if output.form == "json" else ()
            fits = [{"group": key} | fit.to_dict() for key, fit in each]
            groups.show(output, parts, batch, extras, {"model": chosen.name, "fits": fits})
        groups.draw(output, parts, batch, extras)
        return
    sample = console.lifetimes(data, reading, request.columns)
    rows = regression.checked_rows([request], sample, at, data, reading)
    result = jl.fit(chosen, sample, values, **how)
    try:
        if not math.isnan(result.loglik):
            add_extras(result, rows)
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
    by: o.By = None,
    estimate: Annotated[
        list[str] | None,
        option(
            "QUANTITY",
            "Average this over the models, such as 'ppf(0.1)'. With --by, each winner gives it.",
        ),
    ] = None,
    interval: o.Interval = None,
    seed: o.Seed = 0,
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
    if interval and not (by and functions):
        raise InputError("--interval needs --by and --estimate. An average has limits of its own.")
    if by and report:
        raise InputError("--report describes one sample, so it cannot be combined with --by.")
    asked = _Asked(
        functions, level, side, interval and one_of("--interval", interval, _INTERVALS), seed
    )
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
    named, extras = o.at_outer_commas([*models, *more]) if models else None, dict[str, Any]()
    how |= {"criterion": criterion, "exhaustive": exhaustive}
    if by:
        if len(requests) > 1:
            raise InputError("With --by, give --formula and --link once.")
        parts = groups.read(data, by, reading, requests[0], at)
        how |= {"formula": texts[0], "link": links[0]}
        with console.progress("fits") as progress:
            ranked = jl.compare_batch(parts.samples, named, progress=progress, **how)
        try:
            extras.update(asked.estimates(ranked, parts.rows))
        finally:
            groups.show(output, parts, ranked, extras)
        winners = (
            name and ranked.batches[name].by_position(i) for i, name in enumerate(ranked.best)
        )
        groups.draw(output, parts, winners, extras)
        return
    sample = console.lifetimes(data, reading, regression.columns_of(requests))
    rows = regression.checked_rows(requests, sample, at, data, reading)
    with console.progress("models") as progress:
        result = jl.compare(sample, named, progress=progress, **how)
    try:
        extras.update(asked.estimates(result, rows))
    finally:
        output.show(result, sample.source, extras)
    if report:
        jl.write_report(result, report)
    output.draw("fits", result.fits, list(rows.values()))
