"""Compiling a study's programs side by side, before its first chunk would compile them in turn."""

import functools

import numpy as np

from jaxlife._runtime import thread_map
from jaxlife.distributions import sampling
from jaxlife.estimation import kernel, terms
from jaxlife.simulation.design import Design


def compile_ahead(design: Design) -> None:
    law, half = design.model(**design.truths[0])._law, np.zeros(1)
    kinds = [terms.density, terms.survival] if design.censoring else [terms.density]
    jobs = [
        functools.partial(kernel.page_program, design.fit_model._family, term, 1) for term in kinds
    ]
    jobs += [
        functools.partial(law.log_quantile_at_odds, half),
        functools.partial(law.at, half, "logpdf"),
        sampling.page_program,
    ]
    thread_map(lambda job: job(), jobs)
