"""Names in a formula that a paper may not have meant as parameters: a bare e, and bx for b*x.

A correction is made in the text. So a model's name, which is what gets saved, needs none.
"""

from collections.abc import Callable
from typing import NamedTuple

from jaxlife._core.errors import InputError, listed
from jaxlife.distributions.formulas.clauses import Clauses
from jaxlife.distributions.formulas.probing import cut_ends, fault_at
from jaxlife.distributions.formulas.typed import GENERIC_POINTS, Typed
from jaxlife.distributions.spec import Spec

_POWERS = ("^", "**")


class Reading(NamedTuple):
    spec: Spec
    remark: str = ""  # for a warning


def _slips(clauses: Clauses) -> dict[str, str]:
    """What each suspect name may stand for. One that a clause declares is meant as it is."""
    names = dict.fromkeys(token.text for tree in clauses.trees for token in tree.names())
    found = {}
    for name in (name for name in names if name not in clauses.declared_at):
        if name == "e" and not clauses.raises_e:
            found[name] = "exp(1)"
        elif name.endswith("x") and name[:-1] in names:
            found[name] = f"{name[:-1]}*x"
        elif name.startswith("x") and name[1:] in names:
            found[name] = f"x*{name[1:]}"
    return found


def _corrected(clauses: Clauses, slips: dict[str, str]) -> str | None:
    """None if a product could be grouped in two ways, as in a/bx^2."""
    own = {
        token.position for tree in clauses.trees for token in tree.names() if token.text in slips
    }
    text, tokens = clauses.scanner.text, clauses.scanner.tokens
    for index, token in reversed(list(enumerate(tokens))):
        if token.position not in own:
            continue
        meant, before = slips[token.text], [each.text for each in tokens[index - 2 : index]]
        is_bound = before[-2 if before[-1] in "+-" else -1] in ("/", *_POWERS)
        if "*" in meant and is_bound:
            if any(each.text in _POWERS for each in tokens[index + 1 : index + 2]):
                return None
            meant = f"({meant})"
        text = text[: token.position] + meant + text[token.position + len(token.text) :]
    return text


def _fills_its_support(spec: Spec) -> bool:
    """Whether, at some plain values, it is a distribution on just the support that it states."""
    family = spec.family
    assert isinstance(family, Typed)
    return any(
        fault_at(family, point) is None and not cut_ends(family, point)
        for point in family.generic_values[:GENERIC_POINTS]
    )


def as_meant(clauses: Clauses, build: Callable[[str], Spec]) -> Reading:
    """The text as it stands, unless it is a distribution only with its slips corrected."""

    def sound(text: str | None) -> Spec | None:
        try:
            return spec if text and _fills_its_support(spec := build(text)) else None
        except InputError:
            return None

    text, slips = clauses.scanner.text, _slips(clauses)
    if not slips or not (meant := sound(_corrected(clauses, slips))):
        return Reading(build(text))
    names, meanings = listed(slips), listed(slips.values())
    declaration = f"a clause such as {next(iter(slips))} > 0"
    if literal := sound(text):
        remark = (
            f"The formula has {names} as a parameter. If you meant {meanings}, write that. If not, "
            f"{declaration} ends this warning."
        )
        return Reading(literal, remark)
    remark = (
        f"The formula was read with {meanings} for {names}, since only then is it a distribution "
        f"on its support. For a parameter of that name, add {declaration}."
    )
    return Reading(meant, remark)
