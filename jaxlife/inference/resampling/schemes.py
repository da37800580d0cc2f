"""New samples like the data: the same truncation, censoring and number of units."""

import dataclasses
import functools
from collections.abc import Callable
from typing import TypeAlias, cast

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife._core.errors import InputError
from jaxlife.data.lifetimes import Lifetimes, is_complete
from jaxlife.data.nonparametric import kaplan_meier
from jaxlife.data.resolution import Resolution
from jaxlife.data.rows import Complete, Rows, Source, from_logs
from jaxlife.distributions import sampling
from jaxlife.distributions.law import Law
from jaxlife.distributions.spec import Spec
from jaxlife.estimation.engine.pages import AnySamples, samples_on_host, suits_a_page
from jaxlife.estimation.windows import Window, log_odds_of
from jaxlife.inference.resampling.censored import censored_samples
from jaxlife.inference.resampling.counts import Censoring, CountedTable, law_at
from jaxlife.inference.resampling.following import Follow, cells_of, is_open_row
from jaxlife.inference.resampling.inspections import Schedules
from jaxlife.inference.resampling.pages import complete_samples, resamples

# Takes the numbers of the replicates, and returns those samples.
Sampler: TypeAlias = Callable[[Host], AnySamples]
# Takes new times of failure and their replicates' numbers, and returns `lower` and `upper`.
_Observer: TypeAlias = Callable[[Host, Host], tuple[Host, Host]]
_MOST_UNITS = 10_000_000
# Floats hold every whole number up to this.
_LARGEST_COUNT = 1e15
# Drawn as counts, a replicate, a weighted row and an exact failure each cost about as much as so
# many units that are drawn singly.
_REPLICATE_COST, _ROW_COST, _EXACT_COST = 2000, 40, 5
# If a complete sample is expected to hold fewer cured units than this, its replicates hold none.
_NEGLIGIBLE_CURED = 1e-3


class UnknownScheme(InputError):
    """The data do not show how a new unit would have been observed."""


def resampler(spec: Spec, rows: Rows, key: Host, in_program: bool = False) -> tuple[Sampler, int]:
    """Units drawn with replacement, as new weights on the same rows. Also returns how many rows.

    Where the rows have clusters, those are drawn whole. A program draws from other streams.
    """
    rows = rows.counted() if rows.design else rows.merged()
    total, clusters = rows.weight.sum(), rows.design.clusters() if rows.design else None
    if clusters is not None:
        clusters = np.unique(clusters, return_inverse=True)[1]
    if (units := round(total) if clusters is None else int(clusters.max()) + 1) < 2:
        raise InputError("Resampling needs weights that add up to at least 2 units.")

    is_picked = rows.design is not None and clusters is None and (rows.weight == 1).all()

    def weights(generator: np.random.Generator) -> Host:
        if clusters is None:
            return generator.multinomial(units, rows.weight / total) * (total / units)
        return generator.multinomial(units, np.full(units, 1 / units))[clusters] * rows.weight

    def all_weights(streams: Host) -> Host:
        if not is_picked:
            seeds = ([*key.tolist(), int(stream)] for stream in streams)
            return np.array([weights(np.random.default_rng(seed)) for seed in seeds])
        # Where each row is a unit, a generator for each replicate would be a third of the work.
        picked = np.minimum(sampling.uniforms(key, streams, units) * units, units - 1).astype(int)
        picked += units * np.arange(len(streams))[:, None]
        return 1.0 * np.bincount(picked.ravel(), minlength=picked.size).reshape(picked.shape)

    def as_rows(drawn: Host) -> Source:
        limit = rows.truncated_above
        found = Rows.rectangular(rows.lower, rows.upper, rows.entry, drawn, truncated_above=limit)
        return samples_on_host(_with_design(found, rows))

    if in_program and (rows.design is None or is_picked) and suits_a_page(rows.size):
        return lambda streams: resamples(spec, rows, key, streams, as_rows), rows.size
    return lambda streams: as_rows(all_weights(streams)), rows.size


def _with_design(supply: AnySamples, like: Rows) -> AnySamples:
    """Replicates need estimates only, so they have no clusters."""
    if like.design is None:
        return supply
    samples = samples_on_host(supply)
    design = dataclasses.replace(like.design, cluster=None).repeated(samples.samples)
    return dataclasses.replace(samples.rows(), design=design)


def simulator(
    data: Lifetimes, law: Law, key: Host, may_assume: bool = True, like: Rows | None = None
) -> tuple[Sampler, int]:
    """Lifetimes drawn from `law` and observed as the data were. Also returns about how many rows.

    Overlapping intervals need `may_assume`, and `assumptions` then says what was assumed. `like`
    is the data with a design, which the samples keep. The law may have an entry for each row of it.
    """
    rows = Rows.of([data]).merged()
    like = rows if like is None else like
    if (like.weight % 1).any() or like.weight.sum() > _LARGEST_COUNT:
        raise UnknownScheme(
            "A parametric bootstrap needs whole-number weights, which add up to at most "
            f"{_LARGEST_COUNT:.0e}."
        )
    if sampler := _by_counts(data, rows, like, law, key):
        return sampler
    if like.weight.sum() > _MOST_UNITS:
        raise UnknownScheme(
            "A parametric bootstrap would have to draw these units one by one, and can do so for "
            f"at most {_MOST_UNITS:,}."
        )
    index = np.repeat(np.arange(like.size), like.weight.astype(int))
    units = like.take(index)
    draw, count = _by_units(data, rows, units, law_at(law, index), key, may_assume)
    return lambda streams: _with_design(draw(streams), units), count


def _by_counts(
    data: Lifetimes, rows: Rows, like: Rows, law: Law, key: Host
) -> tuple[Sampler, int] | None:
    """A sampler of weighted rows, or None if that is impossible or dearer than drawing units."""
    units = like.weight.sum()
    budget = units - _REPLICATE_COST if units <= _MOST_UNITS else np.inf
    if _EXACT_COST * like.size > budget or stays_complete(data, law):
        return None
    if _is_current_status(like):
        censoring = Censoring.current_status(_inspection_times(like))
    elif _overlaps(rows):
        return None
    else:
        censoring = Follow.of(rows, like, key, _end_of_follow_up(rows, law)).censoring()
    table = CountedTable(like, law, censoring)
    weighted, exact = table.typical_size()
    if _ROW_COST * weighted + _EXACT_COST * exact > budget or weighted + exact > _MOST_UNITS:
        return None
    return functools.partial(table.draw, key), weighted + exact


def _by_units(
    data: Lifetimes, rows: Rows, units: Rows, law: Law, key: Host, may_assume: bool
) -> tuple[Sampler, int]:
    count, limit = len(units.weight), units.truncated_above
    if stays_complete(data, law):
        if not _cures(law):
            return lambda streams: complete_samples(law, key, streams, count), count
        failing = Window.of(law, 0.0, np.inf).failing()
        return lambda streams: Complete(log_draws_within(failing, key, streams, count), True), count
    observe: _Observer
    follow = None
    if _is_current_status(units):
        observe = _inspection(units)
    elif not _overlaps(rows):
        follow = Follow.of(rows, units, key, _end_of_follow_up(rows, law))
        observe = follow.observe
    elif may_assume:
        observe = _overlapping(rows, units, law, key)
    else:
        raise UnknownScheme(
            "A parametric bootstrap needs to know when each unit would have been inspected, and "
            "these overlapping intervals do not show that."
        )

    def draw(streams: Host) -> Source:
        with quiet():
            times, excess = from_logs(_log_times(law, key, streams, units))
        lower, upper = observe(np.clip(times, units.entry, limit), streams)
        if excess is not None:
            excess = np.where((lower == times) & (upper == times), excess, 0)
        return Rows.rectangular(lower, upper, units.entry, log_excess=excess, truncated_above=limit)

    if follow and (withdrawals := follow.in_a_program()):
        return lambda streams: censored_samples(law, key, withdrawals, streams, count, draw), count
    return draw, count


def stays_complete(data: Lifetimes, law: Law) -> bool:
    """Whether the samples of `simulator` are complete."""
    return is_complete(data) and bool(
        data.n * np.mean(np.exp(law.at_infinity()[1])) < _NEGLIGIBLE_CURED
    )


def assumptions(data: Lifetimes, law: Law) -> list[str]:
    """Notes on what `simulator` takes for granted beyond what the data show."""
    rows, notes = Rows.of([data]).merged(), []
    if _is_current_status(rows) or stays_complete(data, law):
        return []
    if _overlaps(rows) and _has_detection_limits(rows):
        notes.append(
            "A left censored unit kept its limit of detection in the samples, and each other unit "
            "got an earlier one like those in the data. The limits are taken to be unrelated to "
            "the lifetimes."
        )
    elif _overlaps(rows):
        notes.append(
            "The intervals overlap, so they do not show every inspection. In the samples each unit "
            "kept its own, and was also inspected before and after them, at the gaps that other "
            "units had at that age. Inspections are taken to be unrelated to a unit's condition."
        )
    if _cures(law) and (rows.truncated_above == np.inf).any():
        notes.append(
            "Some units of the model never fail, so no sample was followed beyond the last time in "
            f"the data, {_end_of_follow_up(rows, law):g}."
        )
    return notes


def log_draws_within(window: Window, key: Host, streams: Host, count: int) -> Host:
    return window.log_quantile_at_odds(log_odds_of(sampling.uniforms(key, streams, count)))


def rounded(sampler: tuple[Sampler, int], resolution: Resolution) -> tuple[Sampler, int]:
    """With each failure recorded to that resolution. Times of withdrawal are the data's own."""
    exact, count = sampler

    def draw(streams: Host) -> Source:
        source = samples_on_host(exact(streams))
        rows = source.rows()
        failed = rows.upper == rows.lower
        recorded = np.clip(resolution.recorded(rows.lower), rows.entry, rows.truncated_above)
        lower = np.where(failed, recorded, rows.lower)
        excess = rows.log_excess
        if excess is not None:
            excess = np.where(failed & (excess < 0) & (resolution.step > 0), 0, excess)
        columns = rows.columns._replace(lower=lower, upper=np.where(failed, lower, rows.upper))
        rows = dataclasses.replace(rows, columns=columns, log_excess=excess)
        if isinstance(source, Complete):
            return Complete(rows.log_lower.reshape(source.samples, count), are_logs=True)
        return rows

    return draw, count


def _cures(law: Law) -> bool:
    return bool(np.any(law.at_infinity()[1] > -np.inf))


def _end_of_follow_up(rows: Rows, law: Law) -> float:
    """Cured units must be censored, and so must all others that last as long, to be fair."""
    last = np.where(rows.upper < np.inf, rows.upper, rows.lower).max()
    return float(last) if _cures(law) else np.inf


def _log_times(law: Law, key: Host, streams: Host, units: Rows) -> Host:
    """Each given that the unit fails inside its window."""
    entry = units.entry
    if units.columns.may_be_truncated():
        return log_draws_within(
            Window.of(law, entry, units.truncated_above), key, streams, len(entry)
        )
    if not entry.any():
        return sampling.log_draws(law, key, streams, len(entry))
    reached = np.where(entry > 0, law.at(np.log(np.where(entry > 0, entry, 1)), "logsf")[0], 0)
    logsf = reached + np.minimum(np.log(sampling.uniforms(key, streams, len(entry))), -1e-17)
    return cast(Host, law.log_quantile(np.log(-np.expm1(logsf)), logsf))


def _is_current_status(units: Rows) -> bool:
    is_open = is_open_row(units)
    return bool(((units.lower == 0) | is_open).all() and not is_open.all())


def _overlaps(rows: Rows) -> bool:
    lower, upper, ends = cells_of(rows)
    return bool((np.searchsorted(ends, upper) - np.searchsorted(ends, lower) > 1).any())


def _has_detection_limits(rows: Rows) -> bool:
    """Whether every failure is exact or left censored."""
    exact = rows.lower == rows.upper
    return bool(exact.any() and (exact | is_open_row(rows) | (rows.lower == 0)).all())


def _overlapping(rows: Rows, units: Rows, law: Law, key: Host) -> _Observer:
    follow = Follow.of(rows, units, key, end := _end_of_follow_up(rows, law), has_cells=False)
    if _has_detection_limits(rows):
        return _detection(units, follow, key)
    schedules, own_key = Schedules.of(units, law), sampling.derived_key(key, 2).tolist()
    exact, is_open = units.lower == units.upper, is_open_row(units)
    # A unit that was still running may have been of either kind: watched throughout, or inspected.
    chance_watched = np.where(is_open, exact[~is_open].mean(), exact)

    def observe(times: Host, streams: Host) -> tuple[Host, Host]:
        lower, upper = (np.array(ends) for ends in follow.observe(times, streams))
        times = np.minimum(times, np.nextafter(end, np.inf))
        for index, stream in enumerate(streams.tolist()):
            generator = np.random.default_rng([*own_key, stream])
            inspected = generator.random(len(exact)) >= chance_watched
            before, after = schedules.around(np.where(inspected, times[index], np.nan), generator)
            lower[index, inspected], upper[index, inspected] = before[inspected], after[inspected]
        return lower, np.where(upper > end, np.inf, upper)

    return observe


def _detection(units: Rows, follow: Follow, key: Host) -> _Observer:
    """Limits of detection are drawn as withdrawals are, with time reversed."""
    below = (units.lower == 0) & ~is_open_row(units)
    known = np.where(below, units.upper, units.lower)
    steps = kaplan_meier(-known, below, np.full(len(known), -np.inf), np.ones(len(known)))
    limits, remaining = np.append(-steps.time, 0), np.append(1, steps.survival)
    reached = remaining[np.searchsorted(steps.time, -known, "right")]

    def observe(times: Host, streams: Host) -> tuple[Host, Host]:
        uniform = sampling.uniforms(sampling.derived_key(key, 2), streams, len(known))
        earlier = limits[np.searchsorted(-steps.survival, -reached * uniform, "right")]
        limit, (lower, upper) = np.where(below, known, earlier), follow.observe(times, streams)
        missed = (times <= limit) & (limit > units.entry)
        return np.where(missed, 0, lower), np.where(missed, limit, upper)

    return observe


def _inspection_times(rows: Rows) -> Host:
    return np.where(is_open_row(rows), rows.lower, rows.upper)


def _inspection(units: Rows) -> _Observer:
    """Each unit was looked at once, at a known time."""
    look = _inspection_times(units)
    return lambda times, _: (
        np.where(times <= look, 0, look),
        np.where(times <= look, look, np.inf),
    )
