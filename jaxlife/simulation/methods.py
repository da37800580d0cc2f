"""Which estimators a study compares, and whether they can fit its samples."""

from typing import Any

from jaxlife._core.errors import InputError, listed, one_of
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.covariates.model import RegressionSpec
from jaxlife.estimation.objectives.methods import METHODS
from jaxlife.estimation.objectives.ranks import OfOrderedTimes
from jaxlife.inference.bayes.priors import Priors, checked_priors

BAYES = "bayes"


def checked_methods(given: Any) -> list[str]:
    """Empty if none were named."""
    if given is None:
        return []
    names = given.split(",") if isinstance(given, str) else given
    if not hasattr(names, "__iter__"):
        raise InputError(f'methods must be a list like ["mle", "mps"]; got {given!r}.')
    methods = [one_of("Each of methods", str(name).strip(), [*METHODS, BAYES]) for name in names]
    if not methods or len(set(methods)) < len(methods):
        raise InputError("methods must not be empty or hold the same entry twice.")
    return methods


def priors_for(methods: list[str], model: Spec, given: Any) -> Priors:
    if (BAYES in methods) != (given is not None):
        raise InputError('The method "bayes" needs priors, and no other method takes them.')
    if given is not None and isinstance(model, RegressionSpec) and model.formulas.robust:
        raise InputError("A posterior has no robust form.")
    return {} if given is None else checked_priors(model, given)


def refuse_undefined(
    methods: list[str], *, is_censored: bool, is_truncated: bool, is_plain: bool, interval: str
) -> None:
    ranked = {m: found for m in methods if isinstance(found := METHODS.get(m), OfOrderedTimes)}
    uncensored = [name for name, method in ranked.items() if not method.takes("right censored")]
    for applies, names, what in (
        (not is_plain, [*ranked], "covariates"),
        (is_truncated, [*ranked], "truncation"),
        (is_censored, uncensored, "censoring"),
        (interval == "profile", [*ranked], "profile intervals"),
    ):
        if applies and names:
            raise InputError(f"A study with {what} cannot use {listed(names)}.")
