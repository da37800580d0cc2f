"""What a study's estimates aim at, and how precise theory says that they will be."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxlife._errors import InputError, warn
from jaxlife._runtime import Array, quiet
from jaxlife.estimation.data import Lifetimes
from jaxlife.estimation.expected import ideal_sample
from jaxlife.estimation.explanation import listed
from jaxlife.estimation.likelihood import information
from jaxlife.estimation.problem import coordinates
from jaxlife.inference import delta
from jaxlife.inference.fitting import fit
from jaxlife.simulation.design import Design

_IDEAL_UNITS = 1e3


class Target(NamedTuple):
    """For one truth and size. Arrays run over the design's quantities."""

    values: Array
    asymptotic_sd: Array


def targets(design: Design, functions: Mapping[str, delta.Function]) -> list[Target]:
    found: list[Target] = []
    for truth, size in design.cells:
        scheme = design.scheme
        if size == design.sizes[0] or (scheme and scheme.kind == "failures"):
            distribution = design.model(**design.truths[truth])
            ideal = ideal_sample(
                distribution,
                _IDEAL_UNITS,
                scheme.in_the_limit(distribution, size) if scheme else None,
            )
            values, sd = _target(design, truth, ideal, functions)
        found.append(Target(values, sd * np.sqrt(_IDEAL_UNITS / size)))
    return found


def _target(
    design: Design, truth: int, ideal: Lifetimes, functions: Mapping[str, delta.Function]
) -> Target:
    model, point = design.model, list(design.truths[truth].values())
    theta = coordinates(model, point, 1)
    derived = [delta.on_host(model, function, theta[:, 0]) for function in functions.values()]
    if any(value.ndim for value in derived):
        raise InputError("Each derived quantity must be one number.")
    if design.fit_model != model:
        nearest = fit(design.fit_model, ideal)
        if not nearest._solution.attained[0] and design.start == "truth":
            raise InputError(
                f'No values of {design.fit_model} are nearest to the truth: use start="search".'
            )
        point = list(
            nearest.params.values()
            if nearest._solution.attained[0]
            else [np.nan] * len(nearest.params)
        )
        return Target(np.array([*point, *derived]), np.full(len(design.quantities), np.nan))

    stretch = np.where([p._positive for p in model._declared], point, 1)
    slopes = [delta.differences(model, f, theta)[list(model._order), 0] for f in functions.values()]
    gradients = np.vstack([np.diag(stretch), *slopes])
    with quiet():
        matrix = information(model(*point), ideal) * stretch * stretch[:, None]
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
