"""Which estimators a study compares, and whether they can fit its samples."""

from typing import Any

from jaxlife._core.errors import InputError, listed, one_of
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.objectives.methods import METHODS
from jaxlife.estimation.objectives.objective import COVARIATES, PROFILES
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
    if given is not None and model.is_robust:
        raise InputError("A posterior has no robust form.")
    return {} if given is None else checked_priors(model, given)


def refuse_undefined(
    methods: list[str], *, is_censored: bool, is_truncated: bool, is_plain: bool, interval: str
) -> None:
    for applies, need, what in (
        (not is_plain, COVARIATES, "covariates"),
        (is_truncated, "entering late", "truncation"),
        (is_censored, "right censored", "censoring"),
        (interval == "profile", PROFILES, PROFILES),
    ):
        unable = [name for name in methods if name != BAYES and need not in METHODS[name].takes]
        if applies and unable:
            raise InputError(f"A study with {what} cannot use {listed(unable)}.")
