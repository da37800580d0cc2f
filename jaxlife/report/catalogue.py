"""The catalogue, from the models' own declarations, for the command and the manual."""

from collections.abc import Sequence

from jaxlife._core.tables import Table, wrapped
from jaxlife.distributions.catalogue.names import ABBREVIATIONS, GENERATORS, MODELS
from jaxlife.distributions.domains import POSITIVE
from jaxlife.distributions.parameters import Slot
from jaxlife.distributions.public.model import Model, spec_of
from jaxlife.distributions.spec import About


def _with_domain(slot: Slot) -> str:
    if slot.domain == POSITIVE:
        return slot.name
    return f"{slot.name} ({slot.domain.described(slot.name).removeprefix(slot.name + ' ')})"


def _entry(name: str, parameters: Sequence[Slot], about: About) -> dict[str, str]:
    return {
        "name": name,
        "parameters": ", ".join(map(_with_domain, parameters)),
        "definition": about.formula or name,
        "source": about.source,
        "abbreviations": ", ".join(short for short, long in ABBREVIATIONS.items() if long == name),
        "scipy": about.scipy,
        "r": about.r,
    }


def model_entry(model: Model | str) -> dict[str, str]:
    spec = spec_of(model)
    entry = _entry(spec.operand, spec.declared, spec.about)
    return entry | {"understood": spec.understood[0]} if spec.understood else entry


def entries() -> dict[str, list[dict[str, str]]]:
    generators = [_entry(name, g.own, g.about) for name, g in GENERATORS.items()]
    return {
        "models": [model_entry(name) for name in sorted(MODELS)],
        "generators": generators,
    }


def as_text(entry: dict[str, str]) -> str:
    labels = {
        "definition": "",
        "understood": "",
        "source": "source: ",
        "abbreviations": "also: ",
        "scipy": "SciPy: ",
        "r": "R: ",
    }
    details = (
        wrapped(f"    {label}{entry[key]}", " " * 8)
        for key, label in labels.items()
        if entry.get(key)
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
