"""Estimates averaged over a ranking."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxlife as jl
from jaxlife.cli.app import run
from results import result

TIMES = [0.4, 0.9, 1.1, 1.7, 2.3, 2.6, 3.4, 5.1, 0.2, 1.4]


@pytest.mark.parametrize("criterion", ["aic", "bic"])
def test_the_limits_solve_the_equation_of_tail_areas(criterion):
    ranking = jl.compare(TIMES, ["exponential", "weibull"], criterion=criterion)
    weights = np.exp([-getattr(fit.gof(), criterion) / 2 for fit in ranking])
    weights /= weights.sum()
    each = [fit.estimate(lambda d: d.ppf(0.1)) for fit in ranking]
    value, se = np.array([[e.value, e.se] for e in each]).T

    def limit(chance):
        return optimize.brentq(
            lambda t: weights @ stats.norm.cdf(np.log(t / value) * value / se) - chance, 1e-3, 9
        )

    found = ranking.estimate(lambda d: d.ppf(0.1))
    assert found.value == pytest.approx(weights @ value)
    assert found.se**2 == pytest.approx(weights @ (se**2 + (value - found.value) ** 2))
    assert (found.lower, found.upper) == pytest.approx((limit(0.025), limit(0.975)))
    bound = ranking.estimate(lambda d: d.ppf(0.1), 0.9, side="lower")
    assert (bound.lower, bound.upper) == pytest.approx((limit(0.1), np.inf))


def test_a_reliability_is_averaged_on_the_scale_of_its_cumulative_hazard():
    ranking, times = jl.compare(TIMES, ["exponential", "weibull"]), np.array([0.01, 2, 9])
    found = ranking.estimate(lambda d: d.sf(times))
    chance = 0
    for fit, row in zip(ranking, ranking.to_dict()["fits"], strict=True):
        own = fit.estimate(lambda d: np.log(d.cumulative_hazard(times)), scale="identity")
        chance += row["weight"] * stats.norm.sf(np.log(-np.log(found.lower)), own.value, own.se)
    assert_allclose(chance, 0.025, rtol=1e-6)


def test_a_fit_with_no_standard_errors_is_left_out_and_named():
    found = jl.compare(TIMES, ["weibull", "cure(weibull)"]).estimate(lambda d: d.mean())
    alone = jl.fit("weibull", TIMES).estimate(lambda d: d.mean())
    assert (found.value, found.lower) == pytest.approx((alone.value, alone.lower))
    assert "cure(weibull)" in found.notes[1]
    with pytest.raises(jl.InputError, match="standard errors"):
        jl.compare(TIMES, ["cure(weibull)"]).estimate(lambda d: d.median())


def test_the_command_averages_over_its_ranking(capsys):
    command = "compare relief_times --models weibull exponential --estimate median --json"
    assert run(command.split()) == 0
    ranking = jl.compare(jl.datasets.load("relief_times"), ["weibull", "exponential"])
    expected = ranking.estimate(lambda d: d.median()).lower
    assert json.loads(capsys.readouterr().out)["median"]["lower"] == pytest.approx(expected)


def test_an_average_at_several_rows_names_them():
    ranking = jl.compare(result("regression").data, ["weibull"], formula=["year", "arm"])
    at = {"year": [2002, 2005], "arm": ["a", "b"]}
    assert ranking.estimate(lambda d: d.median(), at=at).at == at
