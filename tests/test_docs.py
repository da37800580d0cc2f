"""The examples of the manual and of the docstrings run, and print what they say they do."""

import doctest
import functools
import importlib
import inspect
import re
import runpy
import shlex
import shutil
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

import interface
import jaxlife as jl
from jaxlife.cli.app import run

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
REFERENCE = ROOT / "docs" / "reference.md"
# A block of code, and the block of its output if one follows at once.
EXAMPLE = re.compile(r"```(python|sh)\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)


def execute(language, code, names):
    if language == "python":
        exec(code, names)
    for line in code.splitlines() if language == "sh" else ():
        if line.startswith("jaxlife "):
            assert run(shlex.split(line)[1:]) == 0


@pytest.mark.parametrize(
    "page", [p for p in PAGES if EXAMPLE.search(p.read_text())], ids=lambda p: p.name
)
def test_examples(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "docs", tmp_path / "docs")
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code, expected in EXAMPLE.findall(page.read_text()):
        execute(language, code, names)
        printed = capsys.readouterr().out
        assert not expected or printed == expected


def modules_with_examples():
    package = Path(jl.__file__).parent
    for file in sorted(package.rglob("*.py")):
        if ">>>" in file.read_text(encoding="utf-8"):
            parts = file.relative_to(package.parent).with_suffix("").parts
            yield ".".join(parts).removesuffix(".__init__")


@pytest.mark.quick
@pytest.mark.parametrize("name", list(modules_with_examples()))
def test_docstrings(name):
    module = importlib.import_module(name)
    found = doctest.testmod(module, globs={"jl": jl, "jnp": jnp, "np": np}, verbose=False)
    assert found.attempted > found.failed == 0
    # An example that doctest does not find would go stale unnoticed.
    assert found.attempted == len(re.findall(r'^\s*(?:""")?>>> ', inspect.getsource(module), re.M))


@pytest.mark.quick
def test_everything_public_has_a_docstring():
    things = interface.exported() | interface.classes()
    for title, kind in interface.classes().items():
        for name in interface.members(kind):
            member = getattr(kind, name)
            is_code = callable(member) or isinstance(member, property | functools.cached_property)
            if is_code and (name[0] != "_" or name == "__call__"):
                things[f"{title}.{name}"] = member
    # A dataclass with no docstring is given its signature as one.
    docs = {name: inspect.getdoc(thing) for name, thing in things.items()}
    assert [name for name, doc in docs.items() if not doc or doc.startswith(f"{name}(")] == []


@pytest.mark.quick
def test_the_catalogue_is_current(capsys):
    run(["models", "--markdown"])
    assert (ROOT / "docs" / "models.md").read_text().endswith(capsys.readouterr().out)


@pytest.mark.quick
def test_the_reference_is_current():
    wanted = runpy.run_path(str(ROOT / "docs" / "write_reference.py"))["reference"]()
    is_current = REFERENCE.read_text(encoding="utf-8") == wanted
    assert is_current, "The reference is stale. Run: python docs/write_reference.py"


@pytest.mark.quick
def test_every_public_name_is_in_the_reference():
    text = REFERENCE.read_text(encoding="utf-8")
    sections = {part.partition("\n")[0]: part for part in re.split(r"\n#{2,3} ", text)}
    missing = []
    for name in interface.exported():
        module, _, inner = name.rpartition(".")
        if f"`jl.{name}`" not in text and f"`{inner}`" not in sections.get(f"`jl.{module}`", ""):
            missing.append(name)
    for title, kind in interface.classes().items():
        own = sections.get(f"class `jl.{title}`") or sections[f"class `{title}`"]
        own += sections["Methods of every result"]
        public = (name for name in interface.members(kind) if name[0] != "_")
        missing += [f"{title}.{k}" for k in public if not re.search(rf"[`.]{k}[`(]", own)]
    assert missing == []


@pytest.mark.quick
def test_links_lead_somewhere():
    links = [
        page.parent / link
        for page in PAGES
        for link in re.findall(r"\]\(([\w./-]+)", page.read_text())
    ]
    assert [link for link in links if not link.exists()] == []
    assert set(PAGES[1:]) <= set(links)
