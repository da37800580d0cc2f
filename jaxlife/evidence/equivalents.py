"""`equivalents`: the known families of which a model is a copy, or a special case."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any

from jaxlife._core.errors import InputError
from jaxlife._core.results import Result, plain
from jaxlife._core.tables import Table, figure
from jaxlife.distributions.catalogue.names import GENERATORS, MODELS
from jaxlife.distributions.public.description import in_words
from jaxlife.distributions.public.model import Model, spec_of, specs_of
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.verdicts.identifiability import redundancy
from jaxlife.evidence import matching

SAME, SPECIAL_CASE = "same", "special_case"
_RELATIONS = {SAME: "the same family", SPECIAL_CASE: "a special or limiting case"}
# Each generator is tried on these, where that gives as many parameters as the model needs.
_BASELINES = "exponential rayleigh lindley weibull loglogistic lognormal lomax burr12"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Equivalents(Result):
    """The families that matched a model at every one of its `points`, out of those `tried`.

    Each of `matches` is a dict. It has the `family`; the `relation`, which is "same" if the model
    matches that family's members too, and otherwise "special_case"; the family's `params` at each
    point; and the largest `gap` in the log odds of the cdf.
    """

    model: str
    points: list[dict[str, float]]
    matches: list[dict[str, Any]]
    tried: list[str]

    @property
    def same(self) -> list[str]:
        """The names of the families that seem to be the model itself, in other parameters."""
        return [match["family"] for match in self.matches if match["relation"] == SAME]

    def to_dict(self) -> dict[str, Any]:
        return dict(plain(vars(self))) | {"same": self.same}

    def _records(self) -> list[dict[str, Any]]:
        found = [match | {"params": in_words(match["params"][0])} for match in self.matches]
        return found or [{"family": None, "relation": "none", "params": None, "gap": None}]

    def _tables(self) -> list[Table]:
        rows = [
            [m["family"], _RELATIONS[m["relation"]], in_words(m["params"][0]), figure(m["gap"], 1)]
            for m in self.matches
        ]
        notes = [
            f"{len(self.tried)} families were tried, and {len(rows) or 'none'} matched. A family "
            f"matches if it reproduces the model at each of {len(self.points)} unrelated parameter "
            f"values, to {matching.SAME:.0e} in the log odds of the cdf, between log odds of "
            f"-{matching.CHECKED_REACH:g} and {matching.CHECKED_REACH:g}. This is numerical "
            "evidence and not a proof, and the search can miss a match."
        ]
        if rows:
            notes.append(f"The values shown reproduce the model at {in_words(self.points[0])}.")
        header = ["family", "the model is", "matching values", "gap"]
        return [Table(f"Known families that match {self.model}", header, rows, notes)]


def _known_families(needed: int) -> list[Spec]:
    named = [spec for spec in MODELS.values() if len(spec.order) >= needed]
    made = (
        generator(MODELS[baseline])
        for baseline in _BASELINES.split()
        for generator in GENERATORS.values()
        if generator.least_parts is None
        and len(generator.own) + len(MODELS[baseline].order) == needed
    )
    families = {spec.family for spec in MODELS.values() if len(spec.order) == len(spec.slots)}
    unnamed = [s for s in made if s.family not in families or len(s.order) < len(s.slots)]
    return sorted(named + unnamed, key=lambda spec: len(spec.order))


def equivalents(
    model: Model | str,
    among: Iterable[Model | str] | None = None,
    *,
    progress: Callable[[int, int], None] | None = None,
) -> Equivalents:
    """Ask whether a model is a known one in disguise. The answer is evidence, and not a proof.

    Args:
        model: A model, its name, an expression or a formula.
        among: The families to try. By default they are the catalogue's models that have enough
            parameters, and its generators on eight common baselines. Once a named model is found
            to be the same family, the larger ones are passed over.
        progress: Called with the number of families done and their total.

    >>> jl.equivalents("sf = exp(-a*x^b)", among=["gamma", "weibull"]).same
    ['weibull']
    """
    spec = spec_of(model)
    if not spec.order:
        raise InputError(f"{spec} has no free parameter, so it is not a family.")
    needed = len(spec.order) - len(redundancy(spec).held)
    families = _known_families(needed) if among is None else specs_of(among, "among")
    families = [family for family in families if family.name != spec.name]
    if len(members := matching.generic_members(spec)) < matching.GENERIC_POINTS:
        raise InputError(
            f"At ordinary values of its parameters, {spec} has too little mass at positive times "
            "to be compared with lifetime models."
        )
    matches: list[dict[str, Any]] = []
    tried = []
    for family in families:
        is_known = any(
            match["relation"] == SAME and "(" not in match["family"] for match in matches
        )
        if among is None and is_known and len(family.order) > needed:
            break
        tried.append(family.name)
        if found := matching.held_in(members, family):
            back = matching.held_in(matching.generic_members(family), spec, insist=True)
            matches.append(
                {
                    "family": family.name,
                    "relation": SAME if back else SPECIAL_CASE,
                    "params": [match.found.params for match in found],
                    "gap": max(match.gap for match in found + back),
                }
            )
        if progress:
            progress(len(tried), len(families))
    # A family with a name of its own comes before one that is made of parts.
    matches.sort(key=lambda m: (m["relation"] != SAME, len(m["params"][0]), "(" in m["family"]))
    points = [member.params for member in members]
    return Equivalents(spec.name, points, matches, tried)
