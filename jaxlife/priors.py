"""Priors for real and bounded parameters. Any distribution of `jaxlife.models` is a prior too."""

from jaxlife.inference.bayes.priors import beta, normal, uniform

__all__ = ["beta", "normal", "uniform"]
