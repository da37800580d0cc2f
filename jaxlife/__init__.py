"""Parametric lifetime models on JAX: exact standard errors, honest verdicts and fast studies.

The names here, and those in `models`, `generators`, `datasets`, `special` and `plot`, are public.
Each is imported when it is first used, so that the command line's help need not wait for JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

from jaxlife._version import __version__ as __version__

_MODULES = ("datasets", "generators", "models", "plot", "special")
_EXPORTS = {
    "_cache": "enable_cache",
    "_errors": "InputError JaxlifeWarning",
    "distributions.custom": "define",
    "distributions.description": "Check Description check describe",
    "distributions.distribution": "Distribution",
    "distributions.expressions": "get_model",
    "distributions.model": "Model",
    "distributions.parameters": "Parameter",
    "estimation.data": "Lifetimes",
    "estimation.expected": "expected_information",
    "estimation.likelihood": "information loglik score",
    "files.reading": "read read_groups",
    "files.storage": "load save",
    "inference.batch": "Batch fit_batch",
    "inference.delta": "Estimate",
    "inference.fitted": "Fit",
    "inference.fitting": "fit",
    "inference.goodness": "GoodnessOfFit",
    "inference.intervals": "Intervals",
    "inference.profiles": "Profile",
    "inference.ranking": "Comparison compare",
    "inference.ratio": "LikelihoodRatio lr_test",
    "inference.resampling": "Bootstrap",
    "report.page": "write_report",
    "simulation.running": "simulate",
    "simulation.study": "Study",
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names.split()}

if TYPE_CHECKING:
    from jaxlife import datasets as datasets
    from jaxlife import generators as generators
    from jaxlife import models as models
    from jaxlife import plot as plot
    from jaxlife import special as special
    from jaxlife._cache import enable_cache as enable_cache
    from jaxlife._errors import InputError as InputError
    from jaxlife._errors import JaxlifeWarning as JaxlifeWarning
    from jaxlife.distributions.custom import define as define
    from jaxlife.distributions.description import Check as Check
    from jaxlife.distributions.description import Description as Description
    from jaxlife.distributions.description import check as check
    from jaxlife.distributions.description import describe as describe
    from jaxlife.distributions.distribution import Distribution as Distribution
    from jaxlife.distributions.expressions import get_model as get_model
    from jaxlife.distributions.model import Model as Model
    from jaxlife.distributions.parameters import Parameter as Parameter
    from jaxlife.estimation.data import Lifetimes as Lifetimes
    from jaxlife.estimation.expected import expected_information as expected_information
    from jaxlife.estimation.likelihood import information as information
    from jaxlife.estimation.likelihood import loglik as loglik
    from jaxlife.estimation.likelihood import score as score
    from jaxlife.files.reading import read as read
    from jaxlife.files.reading import read_groups as read_groups
    from jaxlife.files.storage import load as load
    from jaxlife.files.storage import save as save
    from jaxlife.inference.batch import Batch as Batch
    from jaxlife.inference.batch import fit_batch as fit_batch
    from jaxlife.inference.delta import Estimate as Estimate
    from jaxlife.inference.fitted import Fit as Fit
    from jaxlife.inference.fitting import fit as fit
    from jaxlife.inference.goodness import GoodnessOfFit as GoodnessOfFit
    from jaxlife.inference.intervals import Intervals as Intervals
    from jaxlife.inference.profiles import Profile as Profile
    from jaxlife.inference.ranking import Comparison as Comparison
    from jaxlife.inference.ranking import compare as compare
    from jaxlife.inference.ratio import LikelihoodRatio as LikelihoodRatio
    from jaxlife.inference.ratio import lr_test as lr_test
    from jaxlife.inference.resampling import Bootstrap as Bootstrap
    from jaxlife.report.page import write_report as write_report
    from jaxlife.simulation.running import simulate as simulate
    from jaxlife.simulation.study import Study as Study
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
