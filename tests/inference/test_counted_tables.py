"""Parametric replicates of counted tables: their size, and their distribution."""

import collections

import numpy as np
import pytest
from scipy import stats

import jaxlife as jl
from jaxlife.distributions.public.model import law_of
from jaxlife.inference.fit import analysis_of
from jaxlife.inference.resampling import schemes
from jaxlife.inference.resampling.bootstrap import simulator_of

INF, KEY = np.inf, np.zeros(2, np.uint32)
WEIBULL, TRUTH = jl.models.weibull(1.5, 4), stats.weibull_min(1.5, scale=4)
# Each row is lower, upper, entry, truncated_above and a share of the units.
TABLES = {
    "inspections": [(0, 1, 0, INF, 2), (1, 2, 0, INF, 3), (2, 4, 0, INF, 3), (4, INF, 0, INF, 4)],
    "withdrawals": [
        *[(i, i + 1, 0, INF, 1) for i in range(6)],
        *[(i, INF, 0, INF, 1) for i in (1, 2, 4, 5, 6)],
    ],
    "late entry": [
        (0, 1, 0, INF, 1),
        (1, 2, 0.5, INF, 2),
        (2, 3, 1.5, INF, 2),
        (2, INF, 0, INF, 3),
        (3, INF, 2, INF, 3),
    ],
    "truncated above": [
        (0, 1, 0, 2.5, 2),
        (1, 2, 0, 5, 2),
        (2, 3, 1, 5, 2),
        (2, INF, 0, 2.5, 1),
        (2, INF, 0, 5, 2),
        (3, INF, 0, INF, 2),
    ],
    "current status": [
        (0, 1, 0, INF, 1),
        (0, 3, 1, INF, 3),
        (0, 5, 0, 6, 3),
        (1, INF, 0, INF, 3),
        (3, INF, 0, 6, 2),
    ],
    "exact and cells": [
        (0, 1, 0, INF, 2),
        (1.02, 1.02, 0, INF, 0.1),
        (1.1, 3, 0.5, INF, 4),
        (1.05, INF, 0, INF, 3),
        (3.05, INF, 1, INF, 3),
    ],
    "exact": [
        (0.1, 0.1, 0, INF, 1),
        (0.3, 0.3, 0.1, INF, 1),
        (0.2, INF, 0, INF, 5),
        (0.4, INF, 0.1, INF, 5),
    ],
}


def table(name, units):
    lower, upper, entry, limit, share = np.transpose(TABLES[name])
    weight = np.round(units * share / share.sum())
    return jl.Lifetimes.intervals(lower, upper, entry=entry, weight=weight, truncated_above=limit)


def fleet(survivors, failures=(4, 9, 15, 22)):
    ends = np.arange(5.0)
    return jl.Lifetimes.intervals(ends, [*ends[1:], INF], weight=[*failures, survivors])


def replicates(data, distribution, streams):
    return schemes.simulator(data, law_of(distribution), KEY)[0](np.array(streams)).rows()


def outcomes(rows):
    """The units of each kind, with exact failures in narrow bins."""
    exact = rows.lower == rows.upper
    lower, upper = (np.where(exact, np.floor(50 * end), end) for end in (rows.lower, rows.upper))
    kinds = np.column_stack([lower, upper, rows.entry, rows.truncated_above])
    kinds, index = np.unique(kinds, axis=0, return_inverse=True)
    totals = np.bincount(index.ravel(), rows.weight)
    return collections.Counter(dict(zip(map(tuple, kinds), totals, strict=True)))


@pytest.mark.parametrize("survivors", [20_000, 2_000_000, 10**12])
def test_an_inspection_table_keeps_its_rows_however_many_its_units(survivors):
    fit = jl.fit("weibull", fleet(survivors))
    draw, size = simulator_of(analysis_of(fit), KEY)
    rows = draw(np.arange(30))
    assert size <= 5
    assert np.bincount(rows.sample).max() == 5
    assert (np.bincount(rows.sample, rows.weight) == survivors + 50).all()
    errors = fit.bootstrap(400, kind="parametric").estimate(lambda d: d.params["shape"]).se
    assert errors == pytest.approx(fit.se["shape"], rel=0.2)


def test_the_counts_of_an_inspection_table_are_multinomial():
    units, count = 12_000_000, 4000
    rows = replicates(table("inspections", units), WEIBULL, range(count))
    counts = np.column_stack([rows.weight[rows.lower == end] for end in (0, 1, 2, 4)])
    expected = units * np.diff(TRUTH.cdf([0, 1, 2, 4, INF]))
    pearson = ((counts - expected) ** 2 / expected).sum(1)
    assert stats.kstest(pearson, stats.chi2(3).cdf).pvalue > 0.001


def test_exact_failures_beside_survivors_of_many_ages():
    ages, count = np.linspace(1, 5, 200), 200
    weight = np.r_[np.ones(3), np.full(200, 100_000)]
    data = jl.Lifetimes(np.r_[0.3, 0.5, 0.9, ages], weight == 1, weight=weight)
    truth = stats.weibull_min(2, scale=2000)
    rows = replicates(data, jl.models.weibull(2, 2000), range(count))
    exact = rows.lower == rows.upper
    assert (~exact).sum() == count * len(ages)
    expected = count * 100_000 * truth.cdf(ages).sum()
    assert abs(exact.sum() - expected) < 4 * np.sqrt(expected)

    def cdf(times):
        return truth.cdf(np.minimum(times[:, None], ages)).sum(1) / truth.cdf(ages).sum()

    assert stats.kstest(rows.lower[exact], cdf).pvalue > 0.001


@pytest.mark.parametrize("is_cured", [False, True])
@pytest.mark.parametrize("name", TABLES)
def test_counts_have_the_distribution_of_single_units(name, is_cured, monkeypatch):
    truth = (
        jl.generators.cure(jl.models.weibull)(shape=1.5, scale=4, cure=0.3) if is_cured else WEIBULL
    )
    data = table(name, 100_000)
    counted = replicates(data, truth, range(5))
    monkeypatch.setattr(schemes, "_REPLICATE_COST", INF)
    single = replicates(data, truth, range(5))
    assert single.size == 5 * data.n > 20 * counted.size
    first, second = outcomes(counted), outcomes(single)
    assert first.total() == second.total()
    scores = [(first[k] - second[k]) / np.sqrt(first[k] + second[k]) for k in first | second]
    assert np.abs(scores).max() < 4


@pytest.mark.parametrize("name", TABLES)
def test_a_replicate_depends_only_on_its_number(name):
    data = table(name, 100_000)
    among = replicates(data, WEIBULL, [3, 7, 8])
    assert among.span(1, 2).equals(replicates(data, WEIBULL, [7]))
    assert not among.span(1, 2).equals(among.span(2, 3))


def test_a_small_table_is_drawn_unit_by_unit():
    assert replicates(table("inspections", 1200), WEIBULL, [0]).size == 1200


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (jl.Lifetimes([1, 2, 3], weight=10**7), "one by one"),
        (jl.Lifetimes([1, 2, 3], [1, 1, 0], weight=10**7), "one by one"),
        (fleet(1e6 + 0.5), "whole-number"),
        (fleet(1e19), "add up to"),
    ],
)
def test_what_cannot_be_drawn(data, reason):
    with pytest.raises(schemes.UnknownScheme, match=reason):
        replicates(data, WEIBULL, [0])


@pytest.mark.parametrize("survivors", [100_000, 50_000_000])
def test_tests_of_fit_tell_a_wrong_model_from_a_right_one(survivors):
    data = fleet(survivors, (11, 28, 53, 68))
    right, wrong = (jl.fit(model, data) for model in ("weibull", "exponential"))
    assert min(right.gof(bootstrap=99).p_values.values()) > 0.2
    assert max(wrong.gof(bootstrap=99).p_values.values()) == 0.01


def test_a_model_that_matches_every_count_ties_with_its_replicates():
    data = jl.Lifetimes.intervals([0, 1, 2], [1, 2, INF], weight=[40, 90, 50_000_000])
    assert jl.fit("weibull", data).gof(bootstrap=99).p_values == {"ks": 1, "cvm": 1}


def test_a_likelihood_ratio_has_its_chi_square_law():
    data = fleet(50_000_000, (90, 100, 105, 112))
    test = jl.lr_test(jl.fit("exponential", data), jl.fit("weibull", data), bootstrap=999)
    assert 0.05 < test.p_value < 0.5
    assert test.bootstrap_p_value == pytest.approx(test.p_value, abs=0.05)


def test_a_regression_on_a_counted_table():
    lower, z, w = (a.ravel() for a in np.meshgrid([0.0, 1, 2], [0.0, 1], [0.0, 1]))
    upper, weight = (
        np.where(lower < 2, lower + 1, INF),
        np.where(lower < 2, 90 + 60 * z + 9 * w, 1e7),
    )
    data = jl.Lifetimes.intervals(lower, upper, weight=weight, covariates={"z": z, "w": w})
    plain, by_z, by_w, both = (
        jl.fit("exponential", data, formula=formula) for formula in (None, "z", "w", "z + w")
    )
    assert np.bincount(simulator_of(analysis_of(both), KEY)[0](np.arange(9)).sample).max() == 12
    limits = both.bootstrap(1000, kind="parametric").confint(method="percentile")
    wald = both.confint(method="wald")
    for name in "zw":
        assert limits[name] == pytest.approx(wald[name], abs=0.3 * both.se[name])
    for null, full in (plain, by_w), (by_z, both):
        test = jl.lr_test(null, full, bootstrap=999)
        assert 0.05 < test.p_value < 0.5
        assert test.bootstrap_p_value == pytest.approx(test.p_value, abs=0.05)
