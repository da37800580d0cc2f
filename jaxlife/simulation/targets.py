"""What a study's estimates aim at, and how precise theory says that they will be."""

import dataclasses
from collections.abc import Mapping
from typing import Annotated, NamedTuple

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife._core.errors import InputError, listed, warn
from jaxlife.data.covariates.table import Covariates
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.rows import Rows
from jaxlife.distributions.public.model import model_of
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.bridge import bridge_covariance
from jaxlife.estimation.coordinates import natural, natural_slopes
from jaxlife.estimation.covariates.columns import design_of
from jaxlife.estimation.engine.problem import Problem
from jaxlife.estimation.estimator import MAXIMUM_LIKELIHOOD
from jaxlife.estimation.expected import Withdrawal, ideal_sample
from jaxlife.estimation.labels import in_order
from jaxlife.estimation.objectives.likelihood import LIKELIHOOD
from jaxlife.estimation.objectives.methods import METHODS
from jaxlife.estimation.optima import as_reported, optima_of
from jaxlife.estimation.scores import information, score
from jaxlife.inference.fit import analysis_of, fit
from jaxlife.inference.limits.extrapolation import Points
from jaxlife.inference.limits.functions import Function, Remembered, on_host
from jaxlife.inference.limits.gradients import gradient
from jaxlife.inference.regression.prediction import distribution_at, function_at
from jaxlife.simulation.covariates import distinct_rows
from jaxlife.simulation.design import Design

_IDEAL_UNITS = 1e3
_ZERO_SCORE = 1e-4
# An ideal sample lacks the times beyond the range of floats. This share of them does no harm.
_NEGLIGIBLE_SHARE = 1e-6
# Each distinct row of covariates has an ideal sample, of a thousand rows or two. The manual states
# the first two limits: one of time, and one of memory, since a fit needs all the samples at once.
_MOST_KINDS, _MOST_KINDS_IN_A_FIT, _KINDS_AT_ONCE = 5000, 1000, 100


class Target(NamedTuple):
    """For one truth, size and method. Arrays run over the design's quantities."""

    values: Host
    asymptotic_sd: Host


class _Ideal:
    """The ideal sample of a study with no covariates."""

    def __init__(self, design: Design, truth: int, withdrawal: Withdrawal | None) -> None:
        window = design.entry, design.truncated_above
        self.design = design
        self.data = ideal_sample(design.distribution(truth), _IDEAL_UNITS, withdrawal, *window)

    def nearest(self) -> tuple[float, list[float] | None]:
        """Its number of units, and the fitted model's parameters at a maximum, if there is one."""
        found = analysis_of(fit(model_of(self.design.fit_model), self.data))
        return self.data.n, list(found.params.values()) if found.attained else None

    def derivatives(self, theta: Host, point: list[float]) -> tuple[Host, Host] | None:
        """The score and the information, by the free coordinates; None if they are unknown."""
        model = self.design.model
        if not _is_whole(self.design, self.data.n):
            return None
        distribution, stretch = model_of(model)(*point), natural_slopes(model, theta)[:, 0]
        with quiet():
            matrix = information(distribution, self.data) * stretch * stretch[:, None]
            # Without an end of the support the score's mean is 0.
            slope = score(distribution, self.data) if model.family.has_edges else 0
            return slope * stretch, matrix


class _IdealUnits:
    """As `_Ideal`, with a sample for each distinct row of covariates in a sample of this size."""

    def __init__(
        self, design: Design, truth: int, withdrawal: Withdrawal | None, size: int
    ) -> None:
        assert design.covariates is not None
        self.design, self.truth, self.withdrawal = design, truth, withdrawal
        self.kinds, counts = distinct_rows(design.model, design.covariates, size)
        self.units = counts * (_IDEAL_UNITS / size)

    def _samples(self, table: Covariates, units: Host) -> list[Lifetimes]:
        design, model = self.design, self.design.model
        values = list(natural(model, design.theta(self.truth)[:, 0]))
        about = self.withdrawal, design.entry, design.truncated_above
        return [
            ideal_sample(distribution_at(model, values, columns), count, *about)
            for columns, count in zip(design_of(model, table).matrix, units, strict=True)
        ]

    def _pooled(self, kinds: slice) -> Rows:
        table = self.kinds.take(kinds)
        rows = Rows.of(self._samples(table, self.units[kinds]))
        each = dataclasses.replace(design_of(self.design.fit_model, table), cluster=None)
        columns = each.take(rows.sample)
        return dataclasses.replace(rows, sample=0 * rows.sample, samples=1, design=columns).merged()

    def nearest(self) -> tuple[float, list[float] | None]:
        if self.kinds.size > _MOST_KINDS_IN_A_FIT:
            raise InputError(
                f"With fit_model, a sample can have at most {_MOST_KINDS_IN_A_FIT:,} distinct rows "
                f"of covariates; one has {self.kinds.size:,}. Use a shorter table."
            )
        model, rows = self.design.fit_model, self._pooled(slice(None))
        found = as_reported(model, optima_of(*MAXIMUM_LIKELIHOOD.explore_one(model, rows, None)))
        point = found.estimates(model)[:, 0].tolist() if found.attained[0] else None
        return float(rows.weight.sum()), point

    def derivatives(self, theta: Host, point: list[float]) -> tuple[Host, Host] | None:
        if self.kinds.size > _MOST_KINDS:
            return None
        model, free = self.design.model, list(self.design.model.order)
        units, slope, matrix = 0.0, np.zeros(len(free)), np.zeros((len(free), len(free)))
        for first in range(0, self.kinds.size, _KINDS_AT_ONCE):
            rows = self._pooled(slice(first, first + _KINDS_AT_ONCE))
            with quiet():
                problem = Problem.of(model, rows, LIKELIHOOD, np.zeros(1))
                found = problem.evaluate(theta, np.zeros(1, int))
            units += rows.weight.sum()
            slope += found.gradient[free, 0] * problem.samples.unit
            matrix += found.information[np.ix_(free, free)][..., 0] * problem.samples.unit
        return (slope, matrix) if _is_whole(self.design, units) else None


def _is_whole(design: Design, units: float) -> bool:
    return design.model.family.has_edges or abs(units / _IDEAL_UNITS - 1) < _NEGLIGIBLE_SHARE


def targets(design: Design, functions: Mapping[str, Function]) -> list[Target]:
    """For each of the design's runs."""
    found: list[Target] = []
    scheme, table = design.scheme, design.covariates
    of_all = [function_at(design.model, function, design.at) for function in functions.values()]
    # Otherwise every size has the same ideal sample.
    depends_on_size = (scheme is not None and scheme.counts_failures) or (
        table is not None and any(size % table.size for size in design.sizes)
    )
    for truth, size in design.cells:
        if size == design.sizes[0] or depends_on_size:
            ends = scheme.in_the_limit(design.population(truth, size), size) if scheme else None
            ideal = (
                _Ideal(design, truth, ends)
                if table is None
                else _IdealUnits(design, truth, ends, size)
            )
            values, sd = _target(design, truth, ideal, of_all)
        found += [Target(values, each * np.sqrt(_IDEAL_UNITS / size)) for each in sd]
    return found


def _target(
    design: Design, truth: int, ideal: _Ideal | _IdealUnits, functions: list[Function]
) -> tuple[Host, Annotated[Host, "methods quantities"]]:
    model, point, theta = design.model, list(design.truths[truth].values()), design.theta(truth)
    if ((ordered := in_order(model, theta).theta) != theta).any():
        theta, point = ordered, natural(model, model.at_origin(ordered))[:, 0].tolist()
    derived = [on_host(model, function, theta[:, 0]) for function in functions]
    if any(value.ndim for value in derived):
        raise InputError("Each derived quantity must be one number.")
    unknown = np.full((len(design.fitted_by), len(design.quantities)), np.nan)
    if design.fit_model != model:
        return np.array([*_nearest(design, ideal), *derived]), unknown
    values = np.array([*point, *derived])
    if (derivatives := ideal.derivatives(theta, point)) is None:
        return values, unknown
    # Where an end of the support carries information, the score's mean is not 0.
    slope, matrix = derivatives
    slope = slope * _lengths(model, theta)[list(model.order)]
    if model.family.has_edges and not (np.abs(slope / _IDEAL_UNITS) < _ZERO_SCORE).all():
        return values, unknown
    return values, _spread(design, truth, theta, matrix, functions)


def _lengths(model: Spec, theta: Host) -> Host:
    """A natural unit for each coordinate. For a time, it is about the interquartile range."""
    powers = np.array([slot.unit * (slot.domain.is_signed) for slot in model.slots])
    if not powers.any():
        return np.ones(len(powers))
    law = model.base.law(natural(model.base, theta)[:, 0])
    return np.ptp(law.support.time(law.place_among_failures(np.array([-1.0, 1.0])))) ** powers


def _nearest(design: Design, ideal: _Ideal | _IdealUnits) -> list[float]:
    units, point = ideal.nearest()
    if not _is_whole(design, units):
        warn(
            f"The truth has times beyond the range of floats, so the values of "
            f"{design.fit_model} that are nearest to it are only approximate."
        )
    if point is None and design.start == "truth":
        raise InputError(
            f'No values of {design.fit_model} are nearest to the truth: use start="search".'
        )
    return [np.nan] * len(design.fit_model.parameters) if point is None else point


def _spread(
    design: Design, truth: int, theta: Host, matrix: Host, functions: list[Function]
) -> Host:
    """Of each quantity under each method, from the information about the free coordinates."""
    model, free = design.model, list(design.model.order)
    own = np.diag(natural_slopes(model, model.at_origin(theta))[:, 0])
    own = own @ model.origin_jacobian(theta)[np.ix_(free, free)][..., 0]
    lengths = _lengths(model, theta)
    at = Points(model, theta, np.diag(lengths**2 / _IDEAL_UNITS)[..., None])
    slopes = (gradient(Remembered(model, f, theta[:, 0]), at)[0][0, free] for f in functions)
    gradients, lengths = np.vstack([own, *slopes]), lengths[free]
    with quiet():
        curvatures, directions = np.linalg.eigh(np.nan_to_num(matrix * lengths * lengths[:, None]))
        flat = curvatures < 1e-11 * curvatures.max(initial=0)
        along = gradients * lengths @ directions
        sd: Host = np.sqrt((along[:, ~flat] ** 2 / curvatures[~flat]).sum(1))
        sd[np.abs(along[:, flat]).sum(1) > 1e-5 * np.abs(along).sum(1)] = np.nan
    if flat.any():
        names = [name for name, s in zip(model.parameters, sd, strict=False) if np.isnan(s)]
        warn(
            f"{model} is not identifiable at the truth {design.truth_in_words(truth)}: the "
            f"information is singular in {listed(names)}. Fix a parameter, or choose another truth."
        )
    rows = []
    for method in design.fitted_by:
        objective = METHODS.get(method, LIKELIHOOD)
        if objective.is_efficient or flat.any():
            rows.append(sd if objective.is_efficient else np.nan * sd)
            continue
        moving = np.isin(np.arange(len(theta)), free)[:, None]
        covariance = bridge_covariance(objective, model, theta, moving, np.array([_IDEAL_UNITS]))
        covariance = covariance[np.ix_(free, free)][..., 0]
        rows.append(np.sqrt((gradients @ covariance * gradients).sum(1)))
    return np.array(rows)
