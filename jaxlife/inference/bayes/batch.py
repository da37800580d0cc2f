"""The posteriors of many samples, reduced to what a study needs."""

from collections.abc import Mapping
from typing import Annotated, NamedTuple

import numpy as np

from jaxlife._core.arrays import Host, joined
from jaxlife._core.errors import InputError, silenced
from jaxlife.data.rows import Source
from jaxlife.distributions.spec import Spec
from jaxlife.inference.bayes.priors import Priors
from jaxlife.inference.bayes.sampler import Draws, checked_draws, sampled
from jaxlife.inference.bayes.summaries import derived, equal_tailed, moments
from jaxlife.inference.limits.functions import Function
from jaxlife.inference.limits.intervals import Confidence, domain_ends

# The modes of at most so many samples, or rows, are searched for at once.
_MOST_SAMPLES, _MOST_ROWS = 512, 1 << 20


class Summaries(NamedTuple):
    """The quantities are the parameters, and then the functions."""

    estimate: Annotated[Host, "quantities samples"]  # the posterior mean
    sd: Annotated[Host, "quantities samples"]
    lower: Annotated[Host, "quantities samples"]
    upper: Annotated[Host, "quantities samples"]
    is_sound: Annotated[Host, "samples"]


def posterior_summaries(
    spec: Spec,
    source: Source,
    priors: Priors,
    key: Host,
    streams: Host,
    confidence: Confidence,
    functions: Mapping[str, Function],
    draws: int,
) -> Summaries:
    """On this thread. A sample's result depends only on its data, the key and its stream."""
    draws, streams = checked_draws(draws), np.asarray(streams)
    together = int(np.clip(_MOST_ROWS * source.samples // source.size, 1, _MOST_SAMPLES))
    parts = []
    for first in range(0, source.samples, together):
        last = min(first + together, source.samples)
        groups = sampled(spec, source.span(first, last), priors, key, streams[first:last], draws)
        parts += [_summarised(spec, found, confidence, functions) for found in groups]
    return joined(*parts)


def _summarised(
    spec: Spec, found: Draws, confidence: Confidence, functions: Mapping[str, Function]
) -> Summaries:
    values = [found.values]
    for name, function in functions.items():
        with silenced():
            each = np.array([derived(spec, function, own) for own in found.theta.swapaxes(0, 1)])
        if each.ndim > 2:
            raise InputError(f"The quantity {name} must be a single number.")
        values.append(each[None])
    every, endless = np.concatenate(values), np.full(len(functions), np.inf)
    least, greatest = domain_ends(spec)
    ends = np.append(least, -endless)[:, None], np.append(greatest, endless)[:, None]
    limits = equal_tailed(np.sort(every), confidence, *ends)
    return Summaries(*moments(every), *limits, found.is_sound)
