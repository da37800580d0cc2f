"""The work of a dossier, part by part. A part that fails says why, and stops no other."""

import contextlib
import dataclasses
import functools
import importlib.metadata
import platform
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, TypeAlias, TypeVar

from jaxlife._core.devices import current_device
from jaxlife._core.errors import InputError, silenced
from jaxlife._core.runtime import thread_map
from jaxlife._version import __version__
from jaxlife.distributions.public.description import Description, check, in_words
from jaxlife.distributions.public.model import model_of
from jaxlife.distributions.spec import Spec
from jaxlife.evidence import findings, matching, members, propriety
from jaxlife.evidence.brief import Brief
from jaxlife.evidence.dossier import Dossier, own_fits
from jaxlife.evidence.equivalents import equivalents
from jaxlife.evidence.identification import identification
from jaxlife.inference.fit import Fit, analysis_of, fit
from jaxlife.inference.goodness import GoodnessOfFit
from jaxlife.inference.ranking import Comparison, compare, distances_in, is_ranked
from jaxlife.inference.ratio import BOOTSTRAP_ADVICE, LikelihoodRatio, lr_test
from jaxlife.simulation.methods import BAYES
from jaxlife.simulation.results.study import Study
from jaxlife.simulation.running import simulate

T = TypeVar("T")
Progress: TypeAlias = Callable[[int, int], None] | None
# It is entered for each part with its name, its number and their total, and may follow its inside.
Watcher: TypeAlias = Callable[[str, int, int], AbstractContextManager[Progress]]

CHECK, IDENTIFIABILITY = "the check of the density", "the checks of identifiability"
EQUIVALENTS, PROPERTIES = "the search for known families", "the shapes and properties"
STUDY = "the simulation study"
_INTERRUPTED = "The dossier was interrupted before this part was finished."
_LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "matplotlib")


def parts_for(data_set: str) -> tuple[str, str, str, str]:
    kinds = "fits", "tests of fit", "likelihood-ratio tests", "other estimators"
    first, second, third, fourth = (f"the {kind} on {data_set}" for kind in kinds)
    return first, second, third, fourth


class _Ledger:
    def __init__(self, total: int, watcher: Watcher) -> None:
        self.total, self.watcher, self.begun, self.is_interrupted = total, watcher, 0, False
        self.omitted: dict[str, str] = {}
        self.warnings: dict[str, list[str]] = {}

    def attempt(self, part: str, work: Callable[[Progress], T]) -> T | None:
        self.begun += 1
        found = None
        if not self.is_interrupted:
            try:
                with self.watcher(part, self.begun, self.total) as progress:
                    found = self._outcome(part, functools.partial(work, progress))
            except KeyboardInterrupt:
                # With nothing to keep, an earlier dossier in the folder must not be replaced.
                if self.begun == 1 and found is None:
                    raise
                self.is_interrupted = True
        if self.is_interrupted and found is None:
            self.omitted.setdefault(part, _INTERRUPTED)
        return found

    def _outcome(self, part: str, work: Callable[[], T]) -> T | None:
        with silenced() as messages:
            try:
                return work()
            except InputError as error:
                self.omitted[part] = str(error)
            except Exception as error:  # A user's own function can raise anything.
                self.omitted[part] = f"It raised {type(error).__name__}: {error}"
            finally:
                self.warnings |= {part: list(dict.fromkeys(messages))} if messages else {}
        return None

    def excuse(self, part: str) -> str:
        return f"This could not be judged. {self.omitted[part]}"


def gathered(
    brief: Brief, command: str, watcher: Watcher, keep: Callable[[Dossier], None]
) -> Dossier:
    """`keep` gets the result, or the finished parts before a KeyboardInterrupt goes on its way."""
    spec, methods = brief.spec, _other_methods(brief)
    on_each = 1 if spec is None else 3 + bool(methods)
    on_model = 0 if spec is None else 3 + brief.equivalents + bool(brief.study["replicates"])
    ledger = _Ledger(on_model + on_each * len(brief.data), watcher)
    parts = _on_data(brief, ledger)
    fits = own_fits(brief.name, parts["comparisons"])
    truths, origin = _truths(brief, fits)
    if spec is None:
        parts |= dict.fromkeys(("check", "identifiability", "equivalents", "study"))
        parts |= {"descriptions": [], "findings": {"proper": f"No. {brief.fault}"}}
        ledger.omitted["everything that needs the model"] = "It is not a distribution."
    else:
        parts |= _on_model(brief, spec, truths, fits, ledger)
        parts["findings"] = _findings(brief, spec, parts, fits, ledger)
    provenance = {"command": command, "seed": brief.seed, "versions": _versions()}
    provenance |= {"data": list(brief.data), "truth": origin}
    found = Dossier(
        brief.name,
        **parts,
        omitted=ledger.omitted,
        warnings=ledger.warnings,
        provenance=provenance,
        _spec=spec,
    )
    keep(found)
    if ledger.is_interrupted:
        raise KeyboardInterrupt
    return found


def _other_methods(brief: Brief) -> list[str]:
    return [method for method in brief.study["methods"] or () if method not in ("mle", BAYES)]


def _on_data(brief: Brief, ledger: _Ledger) -> dict[str, Any]:
    parts: dict[str, Any] = {"comparisons": {}, "gof": {}, "lr_tests": {}, "other_fits": {}}
    contains: dict[str, bool] = {}
    for name in brief.data:
        for key, found in _on_data_set(brief, name, contains, ledger).items():
            if found:
                parts[key][name] = found
    return parts


def _on_data_set(
    brief: Brief, name: str, contains: dict[str, bool], ledger: _Ledger
) -> dict[str, Any]:
    data, spec, (fitting, testing, nesting, estimating) = (
        brief.data[name],
        brief.spec,
        parts_for(name),
    )
    models = [model_of(each) for each in (spec, *brief.rivals) if each]

    def ranked(progress: Progress) -> Comparison:
        found = compare(data, models, progress=progress, exhaustive=brief.exhaustive)
        distances_in(found)
        return found

    ranking = ledger.attempt(fitting, ranked)
    if ranking is None or spec is None:
        return {"comparisons": ranking}
    own = ranking[spec.name]

    def by_other_methods(_: Progress) -> list[Fit]:
        found = []
        for method in _other_methods(brief):
            try:
                found.append(fit(own.model, data, method=method, exhaustive=brief.exhaustive))
            except InputError as error:
                ledger.omitted[f"{estimating} ({method})"] = str(error)
        return found

    return {
        "comparisons": ranking,
        "gof": ledger.attempt(testing, lambda _: _goodness(own, brief, ledger, testing)),
        "lr_tests": ledger.attempt(nesting, lambda _: _ratios(own, ranking, contains)),
        "other_fits": _other_methods(brief) and ledger.attempt(estimating, by_other_methods),
    }


def _goodness(own: Fit, brief: Brief, ledger: _Ledger, part: str) -> GoodnessOfFit:
    analysis_of(own).require_point("distribution to test")
    try:
        return own.gof(brief.bootstrap, seed=brief.seed)
    except InputError as error:
        ledger.omitted[f"{part} (the bootstrap)"] = str(error)
        return own.gof()


def _ratios(own: Fit, ranking: Comparison, contains: dict[str, bool]) -> list[LikelihoodRatio]:
    """`contains` remembers which rivals are sub-models, from one data set to the next."""
    if not is_ranked(own):
        return []
    simpler = [f for f in ranking if is_ranked(f) and f.n_parameters < own.n_parameters]
    for rival in simpler:
        if rival.model.name not in contains:
            points = matching.generic_members(analysis_of(rival).spec)
            contains[rival.model.name] = bool(matching.held_in(points, analysis_of(own).spec))
    # Each test's notes repeat its warning.
    with silenced():
        tests = [lr_test(f, own) for f in simpler if contains[f.model.name]]
    return [
        dataclasses.replace(
            test, notes=[note.removesuffix(BOOTSTRAP_ADVICE) for note in test.notes]
        )
        for test in tests
    ]


def _truths(brief: Brief, fits: dict[str, Fit]) -> tuple[list[dict[str, float]], str | None]:
    """A fit on its way to a limit has arbitrary values, so it cannot stand for the truth."""
    if brief.truths:
        return brief.truths, "given"
    for name, found in fits.items():
        if analysis_of(found).attained and "improper" not in found.cautions:
            # Rounded as it is printed, so that a reader can repeat the study.
            truth = {key: float(f"{value:.6g}") for key, value in found.params.items()}
            is_inside = all(
                s.domain.contains(truth[s.name]) for s in analysis_of(found).spec.declared
            )
            return [truth if is_inside else found.params], f"the fit to {name}"
    return [], None


def _on_model(
    brief: Brief, spec: Spec, truths: list[dict[str, float]], fits: dict[str, Fit], ledger: _Ledger
) -> dict[str, Any]:
    model = model_of(spec)
    fitted = [f.params for f in fits.values() if analysis_of(f).attained]

    def properties(_: Progress) -> list[Description]:
        proper = [truth for truth in truths if check(model(**truth))]
        for truth in (truth for truth in truths if truth not in proper):
            ledger.omitted[f"{PROPERTIES} (at {in_words(truth)})"] = (
                "It is not a distribution there."
            )
        if not (chosen := members.showcase(spec, proper)):
            raise InputError("No parameter values were found at which it is a distribution.")
        return thread_map(members.described, chosen)

    def studied(progress: Progress) -> Study:
        if not truths:
            raise InputError(
                "It needs true values, and "
                + (
                    "no fit reached a maximum at which it is a distribution."
                    if brief.data
                    else "there are no data to fit."
                )
                + " Give a truth."
            )
        return simulate(model, truths, **brief.study, progress=progress)

    parts: dict[str, Any] = {"equivalents": None, "study": None}
    parts["check"] = ledger.attempt(CHECK, lambda _: propriety.checked(spec, truths + fitted))
    parts["identifiability"] = ledger.attempt(
        IDENTIFIABILITY, lambda _: identification(spec, truths, brief.truths)
    )
    if brief.equivalents:
        parts["equivalents"] = ledger.attempt(EQUIVALENTS, lambda p: equivalents(model, progress=p))
    parts["descriptions"] = ledger.attempt(PROPERTIES, properties) or []
    if brief.study["replicates"]:
        parts["study"] = ledger.attempt(STUDY, studied)
    else:
        ledger.omitted[STUDY] = "No replicates were asked for."
    return parts


def _findings(
    brief: Brief, spec: Spec, parts: dict[str, Any], fits: dict[str, Fit], ledger: _Ledger
) -> dict[str, str]:
    def worded(key: str, part: str, words: Callable[..., str], *more: Any) -> str:
        return ledger.excuse(part) if parts[key] is None else words(parts[key], *more)

    found = {
        "proper": worded("check", CHECK, findings.on_propriety, spec.family.is_defective),
        "identifiable": worded(
            "identifiability", IDENTIFIABILITY, findings.on_identifiability, len(spec.order), fits
        ),
    }
    if brief.equivalents:
        found["equivalents"] = worded("equivalents", EQUIVALENTS, findings.on_equivalents)
    standings = [
        findings.on_rivals(name, fits[name], parts["comparisons"][name], parts["gof"].get(name))
        if name in fits
        else f"On {name}, nothing could be fitted. {ledger.omitted[parts_for(name)[0]]}"
        for name in brief.data
    ]
    found["rivals"] = "\n".join(standings) or "This could not be judged. No data were given."
    return found | {"coverage": worded("study", STUDY, findings.on_coverage)}


def _versions() -> dict[str, str]:
    found = {"jaxlife": __version__, "Python": platform.python_version()}
    for name in _LIBRARIES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            found[name] = importlib.metadata.version(name)
    return found | {"device": str(current_device().platform)}
