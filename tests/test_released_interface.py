"""Every name, attribute, argument and flag of the first release still works. More may be added."""

import json
from pathlib import Path

import pytest

import interface

pytestmark = pytest.mark.quick

RELEASED = json.loads((Path(__file__).parent / "data" / "interface1.json").read_text())


def accepts(now, released):
    """Whether every call that suited the released arguments still means the same."""
    if now is None or released is None:
        return now == released
    ordered = [argument for argument in released if argument.startswith(("positional", "either"))]
    added = set(now) - set(released)
    return (
        now[: len(ordered)] == ordered
        and set(released) <= set(now)
        and all("=" in argument or argument.startswith("*") for argument in added)
    )


@pytest.mark.parametrize("section", ["names", "attributes"])
def test_names_and_their_arguments(section):
    now, released = getattr(interface, section)(), RELEASED[section]
    assert sorted(released.keys() - now.keys()) == []
    assert {k: (old, now[k]) for k, old in released.items() if not accepts(now[k], old)} == {}


def test_classes_keep_their_built_in_bases():
    now = interface.bases()
    for name, released in RELEASED["bases"].items():
        assert set(released) <= set(now[name]), name


def test_commands_and_their_flags():
    now, released = interface.flags(), RELEASED["flags"]
    assert sorted(released.keys() - now.keys()) == []
    for flag, old in released.items():
        # A flag that can be repeated can also be given once.
        once = [kind.removesuffix("...") for kind in now[flag]["takes"]]
        assert set(old["takes"]) <= {*now[flag]["takes"], *once}, flag
        assert now[flag] | {"takes": old["takes"]} == old, flag
    commands = {flag.rpartition(" ")[0] for flag in released}
    added = [flag for flag in now.keys() - released.keys() if flag.rpartition(" ")[0] in commands]
    assert [flag for flag in added if "default" not in now[flag]] == []


@pytest.mark.parametrize(
    ("now", "accepted"),
    [
        (lambda a, b=1, *, c=2: None, True),
        (lambda a, b=1, *, new=0, c=2: None, True),
        (lambda a, b=1, *, c=2, new: None, False),
        (lambda a, new=0, b=1, *, c=2: None, False),
        (lambda a, b=0, *, c=2: None, False),
        (lambda a, *, b=1, c=2: None, False),
        (lambda renamed, b=1, *, c=2: None, False),
        (lambda a, b=1: None, False),
    ],
)
def test_only_additions_are_accepted(now, accepted):
    released = interface.arguments(lambda a, b=1, *, c=2: None)
    assert accepts(interface.arguments(now), released) == accepted
