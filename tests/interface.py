"""The public interface, found by introspection. As a program, it prints that as JSON.

It uses only public names and the Typer app, so it runs on any release.
"""

import enum
import inspect
import json
import typing

import typer

import jaxlife as jl
from jaxlife.cli.app import app
from results import MAKERS, TIMES, result

# Users get these from functions, and never construct them.
NO_CONSTRUCTOR = {"Batch", "Bootstrap", "Distribution", "Fit", "Generator", "Model", "Study"}
PROTOCOLS = {"__call__", "__contains__", "__getitem__", "__iter__", "__len__", "_repr_html_"}
KINDS = ("positional", "either", "*", "keyword", "**")  # in the order of inspect's kinds


def is_ours(thing):
    return getattr(thing, "__module__", "").startswith("jaxlife")


def names_in(module):
    return sorted(getattr(module, "__all__", [name for name in vars(module) if name[0] != "_"]))


def exported():
    """Everything that `jl` and its public modules offer, by its dotted name."""
    found = {name: getattr(jl, name) for name in names_in(jl)}
    for name, module in list(found.items()):
        if inspect.ismodule(module):
            found |= {f"{name}.{inner}": getattr(module, inner) for inner in names_in(module)}
    return found


def classes():
    found = [thing for thing in exported().values() if inspect.isclass(thing)]
    return {kind.__name__: kind for kind in (*found, type(jl.generators.beta_g))}


def members(kind):
    """The public names that the package itself defines on a class or on its bases."""
    names = {name for base in kind.__mro__ if is_ours(base) for name in vars(base)}
    return sorted(name for name in names if name[0] != "_" or name in PROTOCOLS)


def instances():
    """One of each public class, by the name of the class."""
    model = jl.models.weibull
    plain = model, model(2, 1), jl.generators.beta_g, jl.Parameter("a"), jl.Lifetimes(TIMES)
    solution = jl.solve(model, jl.Lifetimes(TIMES))
    things = *plain, solution, jl.InputError(), jl.JaxlifeWarning(), *map(result, MAKERS)
    return {type(thing).__name__: thing for thing in reversed(things)}


def arguments(function):
    """Each is "kind name" or "kind name=default"."""
    return [
        f"{KINDS[p.kind]} {p.name}" + ("" if p.default is p.empty else f"={p.default!r}")
        for p in inspect.signature(function).parameters.values()
    ]


def names():
    """The arguments of whatever users may call, and None for the rest."""

    def is_called(name, thing):
        is_error = inspect.isclass(thing) and issubclass(thing, Exception)
        return callable(thing) and name not in NO_CONSTRUCTOR and not is_error

    return {k: arguments(v) if is_called(k, v) else None for k, v in exported().items()}


def attributes():
    """The same for what instances have, dataclass fields included."""
    found, examples = {}, instances()
    for title, kind in classes().items():
        example = examples[title]
        stored = [name for name in getattr(example, "__dict__", ()) if name[0] != "_"]
        for name in sorted({*members(kind), *stored}):
            value = getattr(example, name)
            found[f"{title}.{name}"] = arguments(value) if inspect.isroutine(value) else None
    return found


def bases():
    """The built-in types as which users may treat a class, as in `except ValueError`."""
    found = {
        title: [base.__name__ for base in kind.__mro__[:-1] if base.__module__ == "builtins"]
        for title, kind in classes().items()
    }
    return {title: built_in for title, built_in in found.items() if built_in}


def flags():
    """Options by each of their spellings, and arguments by their position."""
    program, found = typer.main.get_command(app), {}
    commands = {f"jaxlife {name}": command for name, command in program.commands.items()}
    for title, command in ({"jaxlife": program} | commands).items():
        # Types and defaults come from our function, because Typer's own vary with its version.
        function = inspect.unwrap(command.callback)
        hints, declared = typing.get_type_hints(function), inspect.signature(function).parameters
        positional = [p for p in command.params if p.param_type_name == "argument"]
        for p in command.params:
            about = {"takes": takes(hints[p.name])}
            about |= {} if p.required else {"default": str(declared[p.name].default)}
            about |= {"variable": p.envvar} if p.envvar else {}
            spellings = [positional.index(p)] if p in positional else p.opts + p.secondary_opts
            found |= {f"{title} {spelling}": about for spelling in spellings}
    return found


def takes(hint):
    """The types that a flag accepts, or its choices."""
    if isinstance(hint, enum.EnumType):
        return [choice.value for choice in hint]
    if inner := typing.get_args(hint):
        suffix = "..." if typing.get_origin(hint) is list else ""
        return [name + suffix for part in inner if part is not type(None) for name in takes(part)]
    return [hint.__name__]


if __name__ == "__main__":
    sections = []
    for section in (names, attributes, bases, flags):
        lines = ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in section().items())
        sections.append(f'"{section.__name__}": {{\n{lines}\n}}')
    print("{\n" + ",\n".join(sections) + "\n}")
