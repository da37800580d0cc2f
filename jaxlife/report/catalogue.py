"""The catalogue, from the models' own declarations, for the command and the manual."""

from collections.abc import Sequence

from jaxlife._table import Table, wrapped
from jaxlife.distributions.composition import Generator
from jaxlife.distributions.expressions import ABBREVIATIONS, GENERATORS, MODELS
from jaxlife.distributions.model import About, Model
from jaxlife.distributions.parameters import Parameter


def _entry(name: str, parameters: Sequence[Parameter], about: About) -> dict[str, str]:
    return {
        "name": name,
        "parameters": ", ".join(p.name + " (real)" * (not p._positive) for p in parameters),
        "definition": about.formula or name,
        "source": about.source,
        "abbreviations": ", ".join(short for short, long in ABBREVIATIONS.items() if long == name),
        "scipy": about.scipy,
        "r": about.r,
    }


def model_entry(model: Model) -> dict[str, str]:
    return _entry(model.name, model._declared, model._about)


def entries() -> dict[str, list[dict[str, str]]]:
    series = About("F = 1 - (1 - G1) (1 - G2) ...", "Competing risks")
    generators = [
        _entry(name, g._declared, g._about)
        if isinstance(g, Generator)
        else _entry(name, (), series)
        for name, g in GENERATORS.items()
    ]
    return {
        "models": [model_entry(MODELS[name]) for name in sorted(MODELS)],
        "generators": generators,
    }


def as_text(entry: dict[str, str]) -> str:
    labels = {
        "definition": "",
        "source": "source: ",
        "abbreviations": "also: ",
        "scipy": "SciPy: ",
        "r": "R: ",
    }
    details = (
        wrapped(f"    {label}{entry[key]}", " " * 8) for key, label in labels.items() if entry[key]
    )
    return "\n".join([wrapped(f"{entry['name']}({entry['parameters']})"), *details])


def tables() -> list[Table]:
    found = entries()

    def table(title: str, rows: list[dict[str, str]], *keys: str) -> Table:
        header = [{"scipy": "scipy.stats", "r": "R"}.get(key, key) for key in keys]
        return Table(title, header, [[row[key] for key in keys] for row in rows])

    shorthand = [[short, long] for short, long in ABBREVIATIONS.items() if long not in MODELS]
    return [
        table(
            "Models", found["models"], "name", "parameters", "definition", "source", "abbreviations"
        ),
        table(
            "Generators, on a baseline with cdf G",
            found["generators"],
            "name",
            "parameters",
            "definition",
            "source",
        ),
        Table("Abbreviations of expressions", ["abbreviation", "expression"], shorthand),
        table(
            "The same distributions in SciPy and R",
            [row for row in found["models"] if row["scipy"]],
            "name",
            "parameters",
            "scipy",
            "r",
        ),
    ]
