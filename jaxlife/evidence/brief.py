"""What a dossier is asked to hold. A slip in it is refused before any work begins."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from jaxlife._core.errors import (
    ImproperError,
    InputError,
    bootstrap_count,
    fraction,
    one_of,
    whole_number,
)
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.distributions.formulas.syntax import tidied
from jaxlife.distributions.public.model import Model, spec_of, specs_of
from jaxlife.distributions.spec import Spec
from jaxlife.inference.bayes.sampler import checked_draws
from jaxlife.simulation.censoring import Censoring
from jaxlife.simulation.design import checked_sizes, checked_truths, refuse_too_many
from jaxlife.simulation.methods import checked_methods, priors_for, refuse_undefined

_RIVALS = ("gamma", "gompertz", "lognormal", "loglogistic", "weibull", "exponential")


@dataclasses.dataclass(frozen=True)
class Brief:
    name: str
    spec: Spec | None  # None for a formula that is not a distribution
    fault: str  # and then why not
    data: Mapping[str, Lifetimes]
    truths: list[dict[str, float]]
    rivals: list[Spec]
    study: dict[str, Any]  # the keywords of `simulate`
    bootstrap: int
    equivalents: bool
    exhaustive: bool

    @property
    def seed(self) -> int:
        return int(self.study["seed"])

    @staticmethod
    def checked(
        model: Model | str,
        data: Mapping[str, Lifetimes],
        truth: Any,
        *,
        rivals: Any,
        bootstrap: int,
        equivalents: bool,
        exhaustive: bool,
        **study: Any,
    ) -> "Brief":
        try:
            spec, fault = spec_of(model), ""
        except ImproperError as error:
            # To a referee this is the first finding, and no slip.
            spec, fault = None, str(error)
        if spec and not spec.order:
            raise InputError(f"{spec} has no free parameter, so there is nothing to study.")
        for name, flag in (("equivalents", equivalents), ("exhaustive", exhaustive)):
            if not isinstance(flag, bool):
                raise InputError(f"{name} must be True or False; got {flag!r}.")
        others = specs_of(_RIVALS if rivals is None else rivals, "rivals")
        truths = [] if truth is None or spec is None else checked_truths(spec, truth)
        return Brief(
            spec.name if spec else tidied(str(model)),
            spec,
            fault,
            data,
            truths,
            [rival for rival in others if spec is None or rival.name != spec.name],
            _checked_study(spec, len(truths), study),
            bootstrap_count("bootstrap", bootstrap, may_be_zero=True),
            equivalents,
            exhaustive,
        )


def _checked_study(spec: Spec | None, truths: int, given: dict[str, Any]) -> dict[str, Any]:
    sizes, methods = checked_sizes(given["sizes"]), checked_methods(given["methods"])
    scheme = Censoring.parse(given["censoring"], sizes)
    interval = one_of("interval", given["interval"], ("wald", "log", "profile"))
    refuse_undefined(
        methods, is_censored=bool(scheme), is_truncated=False, is_plain=True, interval=interval
    )
    if spec:
        priors_for(methods, spec, given["priors"])
    replicates = whole_number("replicates", given["replicates"], minimum=0)
    refuse_too_many(replicates, truths, len(sizes), len(methods))
    return given | {
        "sizes": sizes,
        "methods": methods or None,
        "replicates": replicates,
        "seed": whole_number("seed", given["seed"], minimum=0),
        "level": fraction("level", given["level"]),
        "draws": checked_draws(given["draws"]),
    }
