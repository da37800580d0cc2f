"""The command `simulate`. Nothing here imports JAX at once."""

import contextlib
from pathlib import Path
from typing import Annotated

import typer

import jaxlife as jl
from jaxlife._core.errors import InputError
from jaxlife.cli import console
from jaxlife.cli import covariates as regression
from jaxlife.cli import options as o
from jaxlife.cli.console import Output
from jaxlife.cli.options import option
from jaxlife.cli.posteriors import priors_in


def simulate(
    context: typer.Context,
    model: o.ModelName,
    truth: Annotated[list[str], option("A=1,B=2", "The true values. Repeat for several truths.")],
    sizes: Annotated[str, option("25,50", "The sample sizes.")],
    replicates: Annotated[int, option("N", "Samples at each truth and size.")] = 1000,
    seed: o.Seed = 0,
    methods: Annotated[
        str | None, option("mle,mps", f"Estimators to compare: {o.METHODS}, bayes.")
    ] = None,
    prior: o.Priors = None,
    draws: o.Draws = 4000,
    all_converged: Annotated[
        bool,
        typer.Option("--all-converged", help="Use only the samples that every method fitted."),
    ] = False,
    start: Annotated[str, option("WHERE", "Start fits at the truth, or search.")] = "truth",
    exhaustive: o.Exhaustive = False,
    censoring: Annotated[
        str | None,
        option(
            "RULE",
            "time=T, failures=R, random=SHARE, uniform=T, progressive=R1,R2,... or a hybrid, as "
            "in 'failures=R or time=T'.",
        ),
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
        list[str] | None,
        option("MODEL", "Fit this model in place of the true one. Repeat to choose among several."),
    ] = None,
    covariates: Annotated[
        str | None, option("FILE", "A table of covariates, whose rows are recycled to each size.")
    ] = None,
    formula: o.Formula = None,
    link: o.Link = "aft",
    on: o.On = None,
    robust: o.Robust = False,
    at: Annotated[list[str] | None, option("A=1,B=x", "The covariates for --derived.")] = None,
    checkpoint: Annotated[
        Path | None, option("FOLDER", "Keep finished chunks here, and resume from them.")
    ] = None,
    scheduler: Annotated[
        str | None, option("ADDRESS", "Run on the Dask cluster at this address.")
    ] = None,
    chunk: Annotated[int | None, option("N", "The most replicates to fit at once.")] = None,
    device: o.Device = None,
    define: o.Define = None,
    json: o.Json = False,
    form: o.Form = o.Format.text,
    plot: o.Plot = None,
    save: o.Save = None,
    no_cache: o.NoCache = False,
) -> None:
    """Study estimators' bias, RMSE, coverage and power by simulation."""
    from jaxlife.inference.regression.request import Request

    output = Output.of(context.params)
    truths, listed = (
        [o.assignments("--truth", text) for text in truth],
        o.whole_numbers("--sizes", sizes),
    )
    request = Request.checked(formula, link, regression.formulas_on(on), robust)
    if all_converged and methods is None:
        raise InputError("--all-converged needs --methods.")
    if len(at or []) > 1:
        raise InputError("A study takes --at once.")
    if at and not (derived and covariates and request.columns):
        raise InputError("--at needs --derived, and --covariates with --formula or --on.")
    if derived and request.columns and not at:
        raise regression.lacking_at("--derived", [request])
    table = None if covariates is None else regression.design_in(covariates, request)
    row = regression.row_at(at[0], [request], table) if at and table is not None else None
    fitted = o.at_outer_commas(fit_model or [])
    with contextlib.ExitStack() as stack:
        client = stack.enter_context(console.dask_client(scheduler)) if scheduler else None
        study = jl.simulate(
            model,
            truths,
            listed,
            replicates,
            seed,
            methods=None if methods is None else methods.replace(",", " ").split(),
            priors=priors_in(prior) or None,
            draws=draws,
            start=start,
            exhaustive=exhaustive,
            censoring=censoring,
            entry=entry,
            truncated_above=truncated_above,
            interval=interval,
            level=level,
            side=side,
            derived=o.at_outer_commas(derived or []),
            fit_model=fitted if len(fitted) > 1 else next(iter(fitted), None),
            covariates=table,
            formula=formula,
            link=link,
            on=dict(request.on),
            robust=robust,
            at=row,
            checkpoint=checkpoint,
            executor=client,
            chunk=chunk,
            progress=stack.enter_context(console.progress("fits")),
            device=device,
        )
    study = study.where_all_converged() if all_converged else study
    output.show(study)
    output.draw("study", study)
