"""The built-in names. The parser, the help and the tests read these."""

import types
from typing import Any

from jaxlife.distributions.catalogue import baselines, generators, recipes
from jaxlife.distributions.combinators.accelerated import accelerated
from jaxlife.distributions.combinators.composition import Combinator
from jaxlife.distributions.combinators.cure import cure
from jaxlife.distributions.combinators.mixture import mixture
from jaxlife.distributions.combinators.series import series
from jaxlife.distributions.combinators.shift import shifted
from jaxlife.distributions.combinators.survivors import given_survival, remaining_life
from jaxlife.distributions.spec import Spec


def _declared_in(module: types.ModuleType, kind: type) -> dict[str, Any]:
    return {k: v for k, v in vars(module).items() if isinstance(v, kind) and k[0] != "_"}


# A baseline with no source is only a part for recipes.
MODELS: dict[str, Spec] = {
    name: spec for name, spec in _declared_in(baselines, Spec).items() if spec.about.source
} | _declared_in(recipes, Spec)
GENERATORS: dict[str, Combinator] = dict(sorted(_declared_in(generators, Combinator).items()))
GENERATORS |= {form.name: form for form in (series, mixture, cure, shifted)}
# Distributions and fits make models of these too, whose names must parse like any other.
COMBINATORS = GENERATORS | {f.name: f for f in (given_survival, remaining_life, accelerated)}

# The papers' abbreviations, where they differ from our name by more than letter case.
ABBREVIATIONS = {
    "ALLoGExp": "allog_exponential",
    "APTLL": "apt_loglogistic",
    "LLoGW": "loglogistic_weibull",
    "OGELLD": "ogell",
    "Exp": "exponential",
    "EE": "exponentiated_exponential",
    "LLo": "loglogistic",
    "LLoG": "loglogistic",
    "LE": "lindley_exponential",
    "NHE": "nadarajah_haghighi",
    "LLoGE": "loglogistic_exponential",
    "LLoGR": "loglogistic_rayleigh",
    "GD": "gamma_dagum",
    "BW": "beta_weibull",
    "KW": "kumaraswamy_weibull",
    "NMW": "new_modified_weibull",
    "BGE": "beta_generalized_exponential",
    "BGL": "beta_generalized_lindley",
    "EMW": "exponentiated_modified_weibull",
    "ELLog": "dagum",
    "LeLLog": "burr12",
    "BXII": "burr12(scale=1)",
    "TLBXII": "topp_leone(burr12(scale=1))",
    "MOBXII": "marshall_olkin(burr12(scale=1))",
    "KwBXII": "kumaraswamy(burr12(scale=1))",
    "BBXII": "beta_g(burr12(scale=1))",
    "BEBXII": "beta_g(exponentiated(burr12(scale=1)))",
    "FBBXII": "beta_g(burr12)",
    "FKwBXII": "kumaraswamy(burr12)",
    "ZBBXII": "zb_gamma(burr12(scale=1))",
}
EXPANSIONS = {short.lower(): long for short, long in ABBREVIATIONS.items()}


def is_built_in(name: str) -> bool:
    return any(name.lower() in names for names in (MODELS, COMBINATORS, EXPANSIONS))


# Programs that are older than these names may have given them to models of their own.
# Each has the first format of saved files whose readers know it.
FREE_FOR_USERS = {
    **dict.fromkeys(("geometric_g", "odd_loglogistic", "poisson_g", "transmuted"), 2),
    **dict.fromkeys(("cure", "mixture", "shifted", "signed_gompertz"), 3),
    **dict.fromkeys(("given_survival", "remaining_life", "accelerated"), 3),
}


def is_reserved(name: str) -> bool:
    return is_built_in(name) and name.lower() not in FREE_FOR_USERS
