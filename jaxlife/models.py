"""The named models. `jaxlife models` lists their formulas and parameters."""

from jaxlife.distributions.model_catalogue import *  # noqa: F403
