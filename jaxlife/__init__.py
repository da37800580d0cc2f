"""Parametric lifetime models on JAX: exact standard errors, honest verdicts and fast studies.

The names here, and those in `models`, `generators`, `priors`, `datasets`, `special` and `plot`, are
public. Each is imported when it is first used, so the command line's help need not wait for JAX.

A model's first use in a process compiles for a few seconds. To keep compiled programs between runs,
set the environment variable JAXLIFE_CACHE=1, or call `enable_cache()`.
"""

import importlib
from typing import TYPE_CHECKING, Any

from jaxlife._core import forks as _forks  # noqa: F401  (it has to see every fork)
from jaxlife._version import __version__ as __version__

_MODULES = ("datasets", "generators", "models", "plot", "priors", "special")
_EXPORTS = {
    "_core.cache": "enable_cache",
    "_core.errors": "InputError JaxlifeWarning",
    "data.lifetimes": "Lifetimes",
    "distributions.parameters": "Parameter",
    "distributions.public.define": "define",
    "distributions.public.description": "Check Description check describe",
    "distributions.public.model": "Distribution Model get_model",
    "estimation.expected": "expected_information",
    "estimation.scores": "information loglik score",
    "estimation.solution": "Solution solve",
    "evidence.dossier": "Dossier",
    "evidence.equivalents": "Equivalents equivalents",
    "files.reading.reader": "read read_groups",
    "files.storage.archive": "load save",
    "inference.batches.batch": "Batch",
    "inference.batches.fitting": "fit_batch",
    "inference.batches.ranking": "BatchComparison compare_batch",
    "inference.bayes.posterior": "Posterior posterior",
    "inference.fit": "Bootstrap Fit fit",
    "inference.goodness": "GoodnessOfFit",
    "inference.limits.delta": "Estimate",
    "inference.limits.intervals": "Intervals",
    "inference.limits.profiles": "Profile",
    "inference.ranking": "Comparison compare",
    "inference.regression.effects": "Effects",
    "inference.ratio": "LikelihoodRatio lr_test",
    "inference.turnbull": "Turnbull turnbull",
    "report.dossiers.making": "dossier write_dossier",
    "report.page": "write_report",
    "simulation.running": "simulate",
    "simulation.results.study": "Study",
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names.split()}

if TYPE_CHECKING:
    from jaxlife import datasets as datasets
    from jaxlife import generators as generators
    from jaxlife import models as models
    from jaxlife import plot as plot
    from jaxlife import priors as priors
    from jaxlife import special as special
    from jaxlife._core.cache import enable_cache as enable_cache
    from jaxlife._core.errors import InputError as InputError
    from jaxlife._core.errors import JaxlifeWarning as JaxlifeWarning
    from jaxlife.data.lifetimes import Lifetimes as Lifetimes
    from jaxlife.distributions.parameters import Parameter as Parameter
    from jaxlife.distributions.public.define import define as define
    from jaxlife.distributions.public.description import Check as Check
    from jaxlife.distributions.public.description import Description as Description
    from jaxlife.distributions.public.description import check as check
    from jaxlife.distributions.public.description import describe as describe
    from jaxlife.distributions.public.model import Distribution as Distribution
    from jaxlife.distributions.public.model import Model as Model
    from jaxlife.distributions.public.model import get_model as get_model
    from jaxlife.estimation.expected import expected_information as expected_information
    from jaxlife.estimation.scores import information as information
    from jaxlife.estimation.scores import loglik as loglik
    from jaxlife.estimation.scores import score as score
    from jaxlife.estimation.solution import Solution as Solution
    from jaxlife.estimation.solution import solve as solve
    from jaxlife.evidence.dossier import Dossier as Dossier
    from jaxlife.evidence.equivalents import Equivalents as Equivalents
    from jaxlife.evidence.equivalents import equivalents as equivalents
    from jaxlife.files.reading.reader import read as read
    from jaxlife.files.reading.reader import read_groups as read_groups
    from jaxlife.files.storage.archive import load as load
    from jaxlife.files.storage.archive import save as save
    from jaxlife.inference.batches.batch import Batch as Batch
    from jaxlife.inference.batches.fitting import fit_batch as fit_batch
    from jaxlife.inference.batches.ranking import BatchComparison as BatchComparison
    from jaxlife.inference.batches.ranking import compare_batch as compare_batch
    from jaxlife.inference.bayes.posterior import Posterior as Posterior
    from jaxlife.inference.bayes.posterior import posterior as posterior
    from jaxlife.inference.fit import Bootstrap as Bootstrap
    from jaxlife.inference.fit import Fit as Fit
    from jaxlife.inference.fit import fit as fit
    from jaxlife.inference.goodness import GoodnessOfFit as GoodnessOfFit
    from jaxlife.inference.limits.delta import Estimate as Estimate
    from jaxlife.inference.limits.intervals import Intervals as Intervals
    from jaxlife.inference.limits.profiles import Profile as Profile
    from jaxlife.inference.ranking import Comparison as Comparison
    from jaxlife.inference.ranking import compare as compare
    from jaxlife.inference.ratio import LikelihoodRatio as LikelihoodRatio
    from jaxlife.inference.ratio import lr_test as lr_test
    from jaxlife.inference.regression.effects import Effects as Effects
    from jaxlife.inference.turnbull import Turnbull as Turnbull
    from jaxlife.inference.turnbull import turnbull as turnbull
    from jaxlife.report.dossiers.making import dossier as dossier
    from jaxlife.report.dossiers.making import write_dossier as write_dossier
    from jaxlife.report.page import write_report as write_report
    from jaxlife.simulation.results.study import Study as Study
    from jaxlife.simulation.running import simulate as simulate
else:
    __all__ = [*_HOMES, *_MODULES]

    def __getattr__(name: str) -> Any:
        if name in _MODULES:
            return importlib.import_module(f"jaxlife.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module 'jaxlife' has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(f"jaxlife.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted([*__all__, "__version__"])
