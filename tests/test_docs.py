"""The manual's examples run, and print what it says they do."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import jaxlife as jl
from jaxlife.cli.app import run

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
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


def test_the_catalogue_is_current(capsys):
    run(["models", "--markdown"])
    assert (ROOT / "docs" / "models.md").read_text().endswith(capsys.readouterr().out)


def test_every_public_name_is_in_the_reference():
    reference = (ROOT / "docs" / "reference.md").read_text()
    assert [
        name for name in jl.__all__ if not getattr(jl, name) or f"jl.{name}" not in reference
    ] == []


def test_links_lead_somewhere():
    links = [
        page.parent / link
        for page in PAGES
        for link in re.findall(r"\]\(([\w./-]+)", page.read_text())
    ]
    assert [link for link in links if not link.exists()] == []
    assert set(PAGES[1:]) <= set(links)
