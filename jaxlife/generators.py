"""The generators. Each takes a model and returns a new one, so they nest."""

from jaxlife.distributions.generator_catalogue import *  # noqa: F403
