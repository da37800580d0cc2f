"""Writes reference.md from the docstrings: `python docs/write_reference.py`.

The package is inspected as it runs, because its exports are lazy and their modules are private.
Annotations are left out, so the page is the same on every version of Python.
"""

import dataclasses
import functools
import inspect
import re
import textwrap
from pathlib import Path

import jaxlife as jl
from jaxlife._core.results import Result

PAGE = Path(__file__).with_name("reference.md")
OPENING = """\
<!-- Do not edit. Change the docstrings, and run `python docs/write_reference.py`. -->

# Reference

This page lists everything public, all of which is reached from `import jaxlife as jl`. Other
modules, and names with a leading underscore, are private. The text is that of the docstrings, so
`help(jl.fit)` shows it too. [Conventions](conventions.md) has the rules that all these names share,
and the [other pages](index.md) show them at work."""
# A name goes under the first topic that holds the module which defines it.
TOPICS = {
    "Models and distributions": ("distributions",),
    "Data": ("data", "files.reading", "inference.turnbull"),
    "Fitting": ("estimation", "inference.fit", "inference.batches"),
    "Posteriors": ("inference.bayes",),
    "Inference": ("inference",),
    "Studies": ("simulation",),
    "Dossiers": ("evidence", "report.dossiers"),
    "Reports, files and errors": ("",),
}
# Users get the other classes from functions, and never construct them.
CONSTRUCTED = (jl.Lifetimes, jl.Parameter)
GENERATOR = type(jl.generators.beta_g)
WIDTH = 80


def prose(text):
    """On one line, with whatever Markdown would misread escaped, except inside code."""
    parts = " ".join(text.split()).split("`")
    parts[::2] = [re.sub(r"([*<$\\])", r"\\\1", part) for part in parts[::2]]
    return "`".join(parts)


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(c.replace("|", r"\|") for c in row) + " |" for row in lines)


def entries(section):
    """The rows of an Args or Attributes section. One entry may describe several names."""
    for entry in re.split(r"\n(?=\S)", textwrap.dedent(section)):
        names, _, meaning = entry.partition(": ")
        yield [", ".join(f"`{name}`" for name in names.split(", ")), prose(meaning)]


def explained(thing, attributes=()):
    """The blocks of a docstring. `attributes` are more rows for its table of those."""
    blocks, rows = [], []
    for paragraph in inspect.getdoc(thing).split("\n\n"):
        title, _, rest = paragraph.partition("\n")
        if title == "Attributes:":
            rows += entries(rest)
        elif title == "Args:":
            blocks.append(table(["Argument", "Meaning"], entries(rest)))
        elif title == "Returns:":
            blocks.append(f"**Returns:** {prose(rest)}")
        elif title.startswith(">>>"):
            blocks.append(f"```pycon\n{paragraph}\n```")
        else:
            blocks.append(prose(paragraph))
    listed = "".join(names for names, _ in rows)
    rows += [[f"`{name}`", meaning] for name, meaning in attributes if f"`{name}`" not in listed]
    return blocks + [table(["Attribute", "Meaning"], rows)] * bool(rows)


def call(name, function):
    given = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in given if p.name != "self"]
    text = f"{name}{inspect.Signature(bare)}".replace("'", '"')
    lines = textwrap.fill(text, WIDTH, subsequent_indent="    ", break_long_words=False)
    return f"```py\n{lines}\n```"


def members(kind):
    """The public names that the package defines on a class or on its bases, in their order."""
    ours = [base for base in reversed(kind.__mro__) if base.__module__.startswith("jaxlife")]
    names = dict.fromkeys(name for base in ours for name in vars(base))
    return [name for name in names if name[0] != "_" or name == "__call__"]


def of_class(name, kind):
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    attributes = [(field.name, "") for field in fields if field.name[0] != "_"]
    methods, shared = [], members(Result) if issubclass(kind, Result) else []
    for member in members(kind):
        thing = getattr(kind, member)
        if isinstance(thing, property | functools.cached_property):
            attributes.append((member, prose(inspect.getdoc(thing))))
        elif inspect.isroutine(thing) and member not in shared:
            shown = kind.__name__.lower() if member == "__call__" else member
            methods += [f"#### `{kind.__name__}.{member}`", call(shown, thing), *explained(thing)]
    blocks = [call(name, kind)] if kind in CONSTRUCTED else []
    blocks += explained(kind, attributes)
    if issubclass(kind, Exception):
        blocks.append(f"It is a `{kind.__base__.__name__}`.")
    if shared:
        blocks.append("It also has the [methods of every result](#methods-of-every-result).")
    return blocks + methods


def heading(name, thing):
    """The word "class" keeps the anchors of `jl.fit` and `jl.Fit` apart."""
    return f"class `{name}`" if inspect.isclass(thing) else f"`{name}`"


def link(name, thing):
    anchor = re.sub(r"[`.]", "", heading(name, thing)).replace(" ", "-").lower()
    return f"[`{name}`](#{anchor})"


def entry(name, thing):
    title = f"### {heading(name, thing)}"
    if inspect.isclass(thing):
        return [title, *of_class(name, thing)]
    return [title, call(name, thing), *explained(thing)]


def of_module(name, module):
    inner = getattr(module, "__all__", [each for each in vars(module) if each[0] != "_"])
    things = {each: getattr(module, each) for each in sorted(inner)}
    catalogued = [k for k, thing in things.items() if isinstance(thing, jl.Model | GENERATOR)]
    blocks = [f"## `{name}`", *explained(module)]
    if catalogued:
        names = ", ".join(f"`{each}`" for each in catalogued)
        blocks.append(f"The [catalogue](models.md) defines each of these: {names}.")
    if module is jl.generators:
        blocks += entry("Generator", GENERATOR)
    for each, thing in things.items():
        blocks += [] if each in catalogued else entry(f"{name}.{each}", thing)
    return blocks


def topic_of(thing):
    home = thing.__module__.removeprefix("jaxlife.")
    return next(topic for topic, homes in TOPICS.items() if home.startswith(homes))


def reference():
    """The text of the page."""
    # Functions come before the classes that they return.
    names = sorted(jl.__all__, key=lambda name: (name[0].isupper(), name))
    public = {f"jl.{name}": getattr(jl, name) for name in names}
    modules = {name: thing for name, thing in public.items() if inspect.ismodule(thing)}
    contents, blocks = [], []
    for topic in TOPICS:
        own = [(k, v) for k, v in public.items() if k not in modules and topic_of(v) == topic]
        contents.append([topic, ", ".join(link(*pair) for pair in own)])
        blocks += [f"## {topic}", *(block for pair in own for block in entry(*pair))]
    contents.append(["Modules", ", ".join(link(*pair) for pair in modules.items())])
    shared = [[f"`{k}()`", prose(inspect.getdoc(getattr(Result, k)))] for k in members(Result)]
    blocks += ["## Methods of every result", table(["Method", "Gives"], shared)]
    blocks += [block for pair in modules.items() for block in of_module(*pair)]
    return "\n\n".join([OPENING, table(["Topic", "Names"], contents), *blocks]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8", newline="\n")
