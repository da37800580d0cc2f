"""Fits in bulk: samples go to the traced fit as they are, and optima come back."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxlife._core.arrays import Host, joined, quiet
from jaxlife._core.runtime import fetched
from jaxlife.data.rows import Complete, Rows
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.bridge import bridge_covariance
from jaxlife.estimation.coordinates import coordinates, free_mask, rescaled, rescaled_covariance
from jaxlife.estimation.engine.paged_fits import paged_fits
from jaxlife.estimation.engine.pages import AnySamples, Page, pages_of, suits_a_page
from jaxlife.estimation.engine.sorted_pages import sorted_page
from jaxlife.estimation.engine.traced import FitInputs, Fits, Settings, fits_in
from jaxlife.estimation.objectives.likelihood import DENSITY, LIKELIHOOD
from jaxlife.estimation.objectives.objective import Objective, Part
from jaxlife.estimation.objectives.ranks import OfOrderedTimes
from jaxlife.estimation.optima import Optima, certified_optima
from jaxlife.estimation.verdicts.thresholds import FLOAT_RANGE, MODEST, REMOTE

# From a given start, such a model takes the steps that it takes in a small batch, all in float64.
_FEW_PARAMETERS = 2


class WholeFits(NamedTuple):
    fits: Fits[Host]
    optima: Optima  # as though all were regular

    @property
    def are_certain(self) -> Host:
        """Far from the usual values, a maximum must be confirmed, and must fit in floats."""
        fits = self.fits
        is_modest = fits.distance <= np.where(fits.is_corroborated, REMOTE, MODEST)
        return fits.converged & is_modest & (np.abs(fits.theta) < FLOAT_RANGE).all(0)


def whole_fits(
    spec: Spec, objective: Objective, supply: AnySamples, start: Host | None, may_narrow: bool
) -> WholeFits | None:
    """One climb on each sample. None if the rows say nothing, or if they do not suit a page."""
    sizes = np.diff(supply.edges) if isinstance(supply, Rows) else supply.size // supply.samples
    is_ranked = isinstance(objective, OfOrderedTimes) and supply.are_complete
    if not suits_a_page(int(np.max(sizes))) or not (is_ranked or objective == LIKELIHOOD):
        return None
    settings = Settings(standardise=spec.has_scale)
    if start is None:
        start = coordinates(spec, [np.nan] * len(spec.order), supply.samples)
    elif len(spec.order) <= _FEW_PARAMETERS and not is_ranked:
        settings = settings._replace(rough_iterations=0)

    def fitted(page: Page) -> Fits[Host]:
        inputs = FitInputs(start[:, done : done + page.samples], free_mask(spec), *np.zeros((3, 1)))
        table = paged_fits(spec, [page], np.arange(page.samples), inputs, settings)
        return fits_in(table, len(spec.slots))

    found, done = [], 0
    for page, constant in _pages(spec, supply, may_narrow):
        with quiet():
            if isinstance(objective, OfOrderedTimes):
                ranked = sorted_page(objective, page)
                fits = _with_errors(spec, objective, fitted(ranked.page), page.size[0])
                loglik = ranked.log_likelihoods(spec, fits.theta)
                minimum = -(fits.value + ranked.constant) * ranked.factor
            else:
                fits = fitted(page)
                # Densities are those of log X.
                loglik = fits.value + (-fits.log_times if constant is None else constant)
                minimum = -loglik
        found.append((fits, certified_optima(spec, fits, loglik, minimum)))
        done += page.samples
    return WholeFits(*(joined(*each) for each in zip(*found, strict=True))) if found else None


def _pages(spec: Spec, supply: AnySamples, may_narrow: bool) -> Iterator[tuple[Page, Host | None]]:
    """Each with the likelihood's constants, unless those are minus the sums of the log times."""
    if isinstance(supply, Complete):
        sizes, ones = np.full(*supply.values.shape), np.broadcast_to(1.0, supply.size)
        parts = [Part(DENSITY, sizes, ones, (supply.values.ravel(),))]
        for page in pages_of(spec, parts, may_narrow=may_narrow, is_kept=False):
            yield page._replace(are_logs=supply.are_logs), None
    elif not isinstance(supply, Rows):
        for page, drawn in supply.on_device(supply.replicates):
            yield page, None if drawn is None else fetched(drawn, page.samples)
    elif parts := list(LIKELIHOOD.parts(supply)):
        constants = (part.sums(part.constant) for part in parts if part.constant is not None)
        left = sum(constants, np.zeros(supply.samples))
        for page in pages_of(spec, parts, may_narrow=may_narrow, is_kept=False):
            own, left = np.split(left, [page.samples])
            yield page, own


def _with_errors(spec: Spec, objective: Objective, fits: Fits[Host], units: Host) -> Fits[Host]:
    if objective.is_efficient:
        return fits
    regular, covariance = np.flatnonzero(fits.converged), np.full(fits.covariance.shape, np.nan)
    shift = fits.shift[regular]
    theta = rescaled(spec, fits.theta[:, regular], -shift)
    own = bridge_covariance(objective, spec, theta, free_mask(spec), units[regular])
    covariance[..., regular] = rescaled_covariance(spec, theta, own, shift)
    return fits._replace(covariance=covariance)
