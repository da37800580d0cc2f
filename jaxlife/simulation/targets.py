"""What a study's estimates aim at, and how precise theory says that they will be."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife._core.errors import InputError, listed, warn
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.distributions.public.model import model_of
from jaxlife.estimation.coordinates import coordinates, natural, natural_slopes
from jaxlife.estimation.expected import ideal_sample
from jaxlife.estimation.labels import in_order
from jaxlife.estimation.scores import information, score
from jaxlife.inference.fit import analysis_of, fit
from jaxlife.inference.limits.functions import Function, differences, on_host
from jaxlife.simulation.design import Design

_IDEAL_UNITS = 1e3
_ZERO_SCORE = 1e-4
# An ideal sample lacks the times beyond the range of floats. This share of them does no harm.
_NEGLIGIBLE_SHARE = 1e-6


class Target(NamedTuple):
    """For one truth and size. Arrays run over the design's quantities."""

    values: Host
    asymptotic_sd: Host


def targets(design: Design, functions: Mapping[str, Function]) -> list[Target]:
    found: list[Target] = []
    for truth, size in design.cells:
        scheme = design.scheme
        if size == design.sizes[0] or (scheme and scheme.kind == "failures"):
            ideal = ideal_sample(
                design.distribution(truth),
                _IDEAL_UNITS,
                scheme.in_the_limit(design.population(truth), size) if scheme else None,
                design.entry,
                design.truncated_above,
            )
            values, sd = _target(design, truth, ideal, functions)
        found.append(Target(values, sd * np.sqrt(_IDEAL_UNITS / size)))
    return found


def _target(
    design: Design, truth: int, ideal: Lifetimes, functions: Mapping[str, Function]
) -> Target:
    model, point = design.model, list(design.truths[truth].values())
    theta = coordinates(model, point, 1)
    if ((ordered := in_order(model, theta).theta) != theta).any():
        theta, point = ordered, natural(model, ordered)[:, 0].tolist()
    distribution = model_of(model)(*point)
    derived = [on_host(model, function, theta[:, 0]) for function in functions.values()]
    if any(value.ndim for value in derived):
        raise InputError("Each derived quantity must be one number.")
    is_whole = model.family.has_edges or abs(ideal.n / _IDEAL_UNITS - 1) < _NEGLIGIBLE_SHARE
    if design.fit_model == model and not is_whole:
        return Target(np.array([*point, *derived]), np.full(len(design.quantities), np.nan))
    if design.fit_model != model:
        if not is_whole:
            warn(
                f"The truth has times beyond the range of floats, so the values of "
                f"{design.fit_model} that are nearest to it are only approximate."
            )
        nearest = analysis_of(fit(model_of(design.fit_model), ideal))
        if not nearest.attained and design.start == "truth":
            raise InputError(
                f'No values of {design.fit_model} are nearest to the truth: use start="search".'
            )
        point = list(
            nearest.params.values() if nearest.attained else [np.nan] * len(nearest.params)
        )
        return Target(np.array([*point, *derived]), np.full(len(design.quantities), np.nan))

    stretch = natural_slopes(model, theta)[:, 0]
    if model.family.has_edges:
        # Where an end of the support carries information, the score's mean is not 0.
        drift = score(distribution, ideal) * stretch / _IDEAL_UNITS
        if not (np.abs(drift) < _ZERO_SCORE).all():
            return Target(np.array([*point, *derived]), np.full(len(design.quantities), np.nan))
    slopes = [differences(model, f, theta)[list(model.order), 0] for f in functions.values()]
    gradients = np.vstack([np.diag(stretch), *slopes])
    with quiet():
        matrix = information(distribution, ideal) * stretch * stretch[:, None]
        curvatures, directions = np.linalg.eigh(np.nan_to_num(matrix))
        flat, along = curvatures < 1e-11 * curvatures.max(initial=0), gradients @ directions
        sd = np.sqrt((along[:, ~flat] ** 2 / curvatures[~flat]).sum(1))
        sd[np.abs(along[:, flat]).sum(1) > 1e-5 * np.abs(along).sum(1)] = np.nan
    if flat.any():
        names = [name for name, s in zip(model.parameters, sd, strict=False) if np.isnan(s)]
        warn(
            f"{model} is not identifiable at the truth {design.truths[truth]}: the information is "
            f"singular in {listed(names)}. Fix a parameter, or choose another truth."
        )
    return Target(np.array([*point, *derived]), sd)
