"""Maximum likelihood in bulk: samples go to the traced fit as they are, and optima come back."""

from collections.abc import Iterator

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife._core.runtime import fetched
from jaxlife.data.rows import Complete, Rows, Source
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.coordinates import coordinates, free_mask
from jaxlife.estimation.engine.paged_fits import paged_fits
from jaxlife.estimation.engine.pages import (
    AnySamples,
    DeviceSamples,
    HostRuns,
    Page,
    pages_of,
    suits_a_page,
)
from jaxlife.estimation.engine.traced import FitInputs, Fits, Settings, fits_in
from jaxlife.estimation.objectives.likelihood import DENSITY, LIKELIHOOD

# From a given start, such a model takes the steps that it takes in a small batch, all in float64.
_FEW_PARAMETERS = 2


def whole_fits(
    spec: Spec, supply: AnySamples, start: Host | None, may_narrow: bool = True
) -> Fits[Host] | None:
    """One climb on each sample. Its value is the log-likelihood.

    None if the rows say nothing, or if a sample is too long for a page.
    """
    sizes = np.diff(supply.edges) if isinstance(supply, Rows) else supply.size // supply.samples
    if not suits_a_page(int(np.max(sizes))):
        return None
    constants: list[Host] = []

    def drawn_pages(drawn: DeviceSamples) -> Iterator[Page]:
        for page, constant in drawn.on_device(drawn.replicates):
            yield page
            if constant is not None:
                constants.append(fetched(constant, page.size.shape[1]))

    if isinstance(supply, DeviceSamples):
        pages = drawn_pages(supply)
    else:
        parts, constants = _runs_of(supply)
        if not parts:
            return None
        are_logs = not isinstance(supply, Complete) or supply.are_logs
        pages = pages_of(parts, are_logs=are_logs, may_narrow=may_narrow, is_kept=False)
    point = coordinates(spec, [np.nan] * len(spec.order), 1) if start is None else start
    inputs = FitInputs(point, free_mask(spec), *[np.zeros(1)] * 3)
    settings = Settings(standardise=spec.has_scale)
    if start is not None and len(spec.order) <= _FEW_PARAMETERS:
        settings = settings._replace(rough_iterations=0)
    table = paged_fits(spec, pages, np.arange(supply.samples), inputs, settings)
    fits = fits_in(table, len(spec.slots))
    # Densities are those of log X.
    constant = np.concatenate(constants) if constants else -fits.log_times
    with quiet():
        return fits._replace(value=fits.value + constant)


def _runs_of(source: Source) -> tuple[list[HostRuns], list[Host]]:
    if isinstance(source, Complete):
        count, size = source.values.shape
        edges = np.arange(count + 1) * size
        return [HostRuns(DENSITY, [source.values.ravel()], None, edges, np.diff(edges))], []
    runs, constant = [], np.zeros(source.samples)
    for part in LIKELIHOOD.parts(source):
        edges, filled = np.append(0, np.cumsum(part.sizes)), part.sizes > 0
        weight = None if (part.weight == 1).all() else part.weight
        runs.append(HostRuns(part.term, [*part.times, *part.extras], weight, edges, part.sizes))
        if part.constant is not None:
            constant[filled] += np.add.reduceat(part.weight * part.constant, edges[:-1][filled])
    return runs, [constant]
