"""The command `posterior`. Nothing here imports JAX at once."""

import dataclasses
import re
from typing import Annotated, Any

import typer

import jaxlife as jl
from jaxlife._core.errors import InputError, fraction, one_of
from jaxlife.cli import console
from jaxlife.cli import covariates as regression
from jaxlife.cli import options as o
from jaxlife.cli.console import Output
from jaxlife.cli.options import option


def priors_in(texts: list[str] | None) -> dict[str, str]:
    """From "shape=gamma(shape=1, rate=0.1)". A coefficient's name may hold equals signs too."""
    found: dict[str, str] = {}
    for part in o.at_outer_commas(texts or [], quotes='"`'):
        marks = (m.start() for m in re.finditer("=", re.sub("`[^`]*`", _blanked, part)))
        place = next((at for at in marks if _is_outside_brackets(part[:at])), 0)
        name, prior = part[:place].strip(), part[place + 1 :].strip()
        if not name or not prior:
            raise InputError(
                "--prior takes a parameter and its prior, such as "
                f"'shape=gamma(shape=1, rate=0.1)'; got {part!r}."
            )
        if name in found:
            raise InputError(f"--prior gives {name} twice.")
        found[name] = prior
    return found


def _blanked(match: re.Match[str]) -> str:
    return " " * len(match[0])


def _is_outside_brackets(before: str) -> bool:
    return sum(map(before.count, "([")) == sum(map(before.count, ")]"))


@o.with_reading
def posterior(
    context: typer.Context,
    data: o.Data,
    model: Annotated[
        str,
        option("MODEL", "A model's name, an expression, or a formula like 'cdf = ...'.", "--model"),
    ],
    prior: o.Priors = None,
    draws: o.Draws = 4000,
    formula: o.Formula = None,
    link: o.Link = "aft",
    on: o.On = None,
    drop_missing: o.DropMissing = False,
    at: Annotated[
        list[str] | None, option("A=1,B=x", "The covariates for --estimate. Repeat for more.")
    ] = None,
    estimate: Annotated[
        list[str] | None, option("QUANTITY", "Add a parameter, or one like 'ppf(0.1)' or mean.")
    ] = None,
    loss: Annotated[
        str, option("NAME", "For --estimate: squared, absolute, linex or entropy.")
    ] = "squared",
    c: Annotated[float | None, option("C", "The constant of linex or entropy loss.", "--c")] = None,
    interval: Annotated[str | None, option("METHOD", "Add intervals: equal_tailed or hpd.")] = None,
    level: o.Level = 0.95,
    side: o.Side = "both",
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
    """Draw from the posterior of a model's parameters."""
    from jaxlife.inference.bayes.posterior import check_choices
    from jaxlife.inference.regression.request import Request
    from jaxlife.simulation.quantities import quantity

    output, chosen, priors = Output.of(context.params), jl.get_model(model), priors_in(prior)
    one_of("--side", side, ("both", "lower", "upper"))
    method = one_of("--interval", interval or "equal_tailed", ("equal_tailed", "hpd"))
    wants_intervals = fraction("--level", level) != 0.95 or side != "both" or interval is not None
    check_choices(method, side, loss, c)
    wanted = [text.strip() for text in o.at_outer_commas(estimate or [])]
    if loss != "squared" and not wanted:
        raise InputError("--loss needs --estimate, with a parameter or a quantity.")
    functions = {text: quantity(text) for text in wanted if text not in priors}
    how: dict[str, Any] = {"formula": formula, "link": link, "on": regression.formulas_on(on)}
    request = Request.checked(**how, drop_missing=drop_missing)
    if at and not functions:
        raise InputError("--at needs --estimate, with a quantity such as median.")
    regression.check_use_of_at([request], at, bool(functions), False)
    sample = console.lifetimes(data, reading, request.columns)
    rows = regression.checked_rows([request], sample, at, data, reading)
    result = jl.posterior(
        chosen, sample, priors, draws, seed, **how, drop_missing=drop_missing, device=device
    )
    extras: dict[str, Any] = {}
    try:
        if wants_intervals:
            extras["intervals"] = result.interval(level, method, side=side)
        parameters = [(text, text, None) for text in wanted if text in priors]
        for name, function, row in (*parameters, *regression.each_at(functions, rows)):
            found = result.estimate(function, level, method, at=row, side=side, loss=loss, c=c)
            extras[f"estimate of {name}" if name in priors else name] = dataclasses.replace(
                found, quantity=name
            )
    finally:
        output.show(result, sample.source, extras)
    if output.plot:
        from jaxlife.report import canvas, posteriors

        canvas.write_picture(posteriors.sheet(result), output.plot)
