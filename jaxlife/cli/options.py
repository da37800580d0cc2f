"""The options that several commands share."""

import enum
import inspect
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from jaxlife._core.errors import InputError

# The key under which a command's context keeps its arguments.
AS_TYPED = "jaxlife.arguments"


class Format(enum.StrEnum):
    text = "text"
    markdown = "markdown"
    latex = "latex"
    csv = "csv"
    json = "json"


def option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text)


Data = Annotated[
    str,
    typer.Argument(
        help="A CSV, TSV, text, xlsx or Parquet file, - for standard input, or a bundled data set."
    ),
]
ModelName = Annotated[
    str, typer.Argument(help="A model's name, an expression, or a formula like 'cdf = ...'.")
]


class Reading(NamedTuple):
    """How to read the data. The fields are options of every command that reads any."""

    time: Annotated[str | None, option("COL", "The column of times, by name or number.")] = None
    event: Annotated[str | None, option("COL", "The column that says which units failed.")] = None
    failed: Annotated[
        list[str] | None, option("VALUE", "The event value that means failure. Repeat for more.")
    ] = None
    left_censored: Annotated[
        list[str] | None, option("VALUE", "The event value that means failure before the time.")
    ] = None
    lower: Annotated[str | None, option("COL", "The column of intervals' lower ends.")] = None
    upper: Annotated[str | None, option("COL", "The column of intervals' upper ends.")] = None
    entry: Annotated[str | None, option("COL", "The column of entry times.")] = None
    truncated_above: Annotated[
        str | None, option("COL", "The column of times by which units had to fail to be seen.")
    ] = None
    weight: Annotated[str | None, option("COL", "The column of counts.")] = None
    start_date: Annotated[
        str | None, option("COL", "The column of dates on which lives began.")
    ] = None
    end_date: Annotated[str | None, option("COL", "The column of dates on which they ended.")] = (
        None
    )
    as_of: Annotated[
        str | None, option("DATE", "When units with no end date were still running.")
    ] = None
    date_order: Annotated[
        str | None, option("ORDER", "For dates like 01/02/03: dmy, mdy or ymd.")
    ] = None
    unit: Annotated[
        str | None, option("NAME", "The unit of time wanted, such as hours or years.")
    ] = None
    failures: Annotated[str | None, option("COL", "The column of failures' times or counts.")] = (
        None
    )
    suspensions: Annotated[
        str | None, option("COL", "The column of suspensions' times or counts.")
    ] = None
    ignore: Annotated[
        list[str] | None,
        option("COL", "A column to pass over. Repeat for more, or give '*' for the rest."),
    ] = None
    pooled: Annotated[bool, typer.Option("--pooled", help="Read every number as one sample.")] = (
        False
    )
    skip: Annotated[
        str | None, option("1-3,12", "Lines to leave out, or none if all are data.")
    ] = None
    sheet: Annotated[str | None, option("NAME", "The sheet of a workbook.")] = None
    delimiter: Annotated[
        str | None, option("CHAR", "What separates cells: a character, tab or space.")
    ] = None
    decimal: Annotated[str | None, option("MARK", "The decimal mark: . or ,")] = None
    encoding: Annotated[str | None, option("NAME", "The text encoding, such as cp1251.")] = None

    @property
    def given(self) -> dict[str, Any]:
        """As arguments of `jl.read`."""
        return {key: v for key, v in self._asdict().items() if v not in (None, False, (), [])}


def with_reading(command: Callable[..., None]) -> Callable[..., None]:
    """The command, with an option for each field of `Reading` in place of its `reading`."""
    own, fields = inspect.signature(command), inspect.signature(Reading).parameters.values()
    spread = [
        parameter.replace(kind=parameter.KEYWORD_ONLY)
        for name, each in own.parameters.items()
        for parameter in (fields if name == "reading" else [each])
    ]

    def run(**given: Any) -> None:
        command(reading=Reading(*map(given.pop, Reading._fields)), **given)

    run.__name__, run.__doc__ = command.__name__, command.__doc__
    run.__dict__["__signature__"] = own.replace(parameters=spread)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in spread}
    return run


Formula = Annotated[str | None, option("TERMS", "Covariates, such as 'age + sex + log(dose)'.")]
Link = Annotated[str, option("NAME", "How they act: aft on time, ph on hazard or po on odds.")]
On = Annotated[
    list[str] | None,
    option("NAME:TERMS", "A parameter's own covariates, as in 'shape: age'. Repeat for more."),
]
Robust = Annotated[bool, typer.Option("--robust", help="Use sandwich standard errors.")]
DropMissing = Annotated[
    bool, typer.Option("--drop-missing", help="Leave out the rows that lack a covariate.")
]
At = Annotated[
    list[str] | None,
    option("A=1,B=x", "The covariates for --estimate and --plot. Repeat for more."),
]

By = Annotated[
    list[str] | None, option("COL,COL", "Treat each group in these columns as a sample of its own.")
]
Interval = Annotated[
    str | None, option("METHOD", "How to find limits: log, wald, profile, bootstrap or bca.")
]
Json = Annotated[
    bool, typer.Option("--json", help="Print one JSON object. Short for --format json.")
]
Form = Annotated[Format, typer.Option("--format", help="How to print the result.")]
Plot = Annotated[Path | None, option("FILE", "Draw the result in a .png, .pdf or .svg file.")]
Save = Annotated[Path | None, option("FILE", "Keep the result, for `jaxlife show` or jl.load.")]
Exhaustive = Annotated[
    bool, typer.Option("--exhaustive", help="Search from every start, even where the first agree.")
]
NoCache = Annotated[
    bool,
    typer.Option(
        "--no-cache",
        envvar="JAXLIFE_NO_CACHE",
        help="Do not keep or use compiled programs on disk.",
    ),
]
Define = Annotated[
    list[Path] | None, option("FILE", "Read models from lines of `name: formula`.", "--define")
]
METHODS = "mle, mps, lse, wlse, cvm, ad, rtad, percentile"
Priors = Annotated[
    list[str] | None,
    option(
        "NAME=PRIOR",
        "Such as 'shape=gamma(shape=1, rate=0.1)' or 'age=normal(0, 2)'. Repeat for each.",
        "--prior",
        "--priors",
    ),
]
Draws = Annotated[int, option("N", "How many draws to keep, over four chains.")]
Level = Annotated[float, option("P", "The level of the intervals.")]
Side = Annotated[str, option("WHICH", "Give both limits, or only the lower or the upper.")]
Device = Annotated[
    str | None, option("NAME", "cpu, gpu or gpu:N. By default only a large job goes to a GPU.")
]
Seed = Annotated[int, option("N", "The seed of the random numbers.")]


def assignments(flag: str, text: str) -> dict[str, float]:
    """From s=5.5,c=2.5. A coefficient's name may have commas and equals signs of its own."""
    values: dict[str, float] = {}
    for part in at_outer_commas([text], quotes='"`'):
        name, _, number = (piece.strip() for piece in part.rpartition("="))
        if name in values:
            raise InputError(f"{flag} gives {name} twice.")
        try:
            values[name] = float(number if name else "")
        except ValueError:
            raise InputError(
                f"{flag} takes name=number pairs, such as shape=2,scale=1.5; got {part!r}."
            ) from None
    return values


def whole_numbers(flag: str, text: str) -> list[int]:
    try:
        return [int(part) for part in text.replace(",", " ").split()]
    except ValueError:
        raise InputError(f"{flag} takes whole numbers, such as 25,50,100; got {text!r}.") from None


def at_outer_commas(texts: list[str], quotes: str = "") -> list[str]:
    """Split lists of expressions, which have commas of their own in brackets and these quotes."""
    tokens = re.compile("|".join([*(f"{mark}[^{mark}]*{mark}" for mark in quotes), "."]))
    parts = []
    for text in texts:
        depth, start = 0, 0
        for token in tokens.finditer(text):
            index, character = token.start(), text[token.start()]
            depth += (character in "([{") - (character in ")]}")
            if character == "," and not depth:
                parts.append(text[start:index])
                start = index + 1
        parts.append(text[start:])
    return [part for part in parts if part.strip()]
