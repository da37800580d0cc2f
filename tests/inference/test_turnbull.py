"""The Turnbull estimate, and the tests of fit that rest on it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxlife as jl
from jaxlife.data import masses
from jaxlife.data.nonparametric import kaplan_meier
from jaxlife.distributions.public.model import law_of
from jaxlife.inference.resampling import schemes

INF, KEY = np.inf, np.zeros(2, np.uint32)
intervals = jl.Lifetimes.intervals


def inspected(time, visits):
    """Each row of `visits` holds one unit's inspections, and NaN for those that it missed."""
    lower = np.where(visits < time[:, None], visits, 0).max(1)
    return lower, np.where(visits >= time[:, None], visits, INF).min(1)


def observed(scheme, n=300, seed=0):
    rng = np.random.default_rng(seed)
    time = 3 * rng.weibull(2, n)
    if scheme == "limits":
        limit = rng.choice([0.8, 1.5, 2.2], n)
        return intervals(np.where(time < limit, 0, time), np.maximum(time, limit))
    visits = rng.uniform(0.3, 1.3, (n, 6)).cumsum(1)
    if scheme == "missed":
        visits = np.where(rng.random((n, 10)) < 0.35, np.nan, 0.4 * np.arange(1, 11))
    lower, upper = inspected(time, visits)
    if scheme == "partly exact":
        lower, upper = np.where(rng.random(n) < 0.3, time, [lower, upper])
    return intervals(lower, upper)


@pytest.mark.quick
def test_it_agrees_with_r():
    lower = [0, 0, 1, 2, 2, 3, 4, 4.5, 5, 6, 1.5, 7, 2.5, 3]
    upper = [2, 4, 3, 5, 2, INF, 6, 4.5, 8, INF, 3.5, 9, INF, 7]
    found = jl.turnbull(intervals(lower, upper, weight=[2, 1, 3, 1, 1, 2, 2, 1, 1, 3, 1, 1, 1, 2]))
    # From survfit(Surv(l, r, type = "interval2") ~ 1), whose EM stops near the fourth digit.
    theirs = [0.63648584, 0.63631432, 0.31839143, 0.31798630, 0.21231225, 0]
    assert_allclose(found.sf([2, 4, 4.5, 6, 7, 8]), theirs, atol=5e-4)
    assert_allclose(found.sf([0, 1.9, 6.5, 7.5, 9]), [1, 1, np.nan, np.nan, 0])


@pytest.mark.quick
@pytest.mark.parametrize("sides", ["", "below", "above", "below and above"])
def test_no_mass_anywhere_would_raise_the_likelihood(sides):
    rng = np.random.default_rng(4)
    time, opening = 3 * rng.weibull(2, 600), rng.uniform(-3, 2, 600)
    # The last window closes while units are still inspected, or the estimate may not exist.
    entry = opening.clip(0) * ("below" in sides)
    limit = opening + 3.2 if "above" in sides else np.full(600, INF)
    lower, upper = inspected(time, rng.uniform(0.3, 1.3, (600, 6)).cumsum(1))
    lower, upper = np.where(rng.random(600) < 0.1, time, [np.maximum(lower, entry), upper])
    rows = np.array([lower, upper, entry, rng.uniform(0.5, 2, 600), limit])
    lower, upper, entry, weight, limit = rows[:, (time > entry) & (time < limit)]
    found = jl.turnbull(intervals(lower, upper, entry, weight, truncated_above=limit))

    def holding(x):
        inside = (x[:, None] > entry) & (x[:, None] <= limit)
        return inside & (
            (x[:, None] > lower) & (x[:, None] <= upper) | (x[:, None] == upper)
        ), inside

    seen, window = (found.mass @ rows for rows in holding(np.minimum(found.upper, 99)))
    ends = np.unique(np.minimum([lower, upper, entry, limit], 99))
    gains, losses = holding(np.append(ends, ends + 1e-9))
    assert (gains @ (weight / seen) <= losses @ (weight / window) * (1 + 1e-7)).all()
    assert found.loglik == pytest.approx(weight @ np.log(seen / window))
    assert (found.converged, found.is_unique, found.mass.sum()) == (True, True, pytest.approx(1))


@pytest.mark.quick
def test_the_classical_special_cases():
    rng = np.random.default_rng(1)
    time, event = rng.integers(1, 30, 200).astype(float), rng.random(200) < 0.7
    entry, weight = np.floor(time * rng.random(200)), rng.uniform(1, 2, 200)
    steps = kaplan_meier(time, event, entry, weight)
    assert_allclose(
        jl.turnbull(jl.Lifetimes(time, event, entry, weight)).sf(steps.time), steps.survival
    )

    limit, x = time + rng.integers(0, 20, 200), np.unique(time)[:, None]
    kept = 1 - (time == x).sum(1) / ((time <= x) & (limit >= x)).sum(1)
    lynden_bell = np.append(np.cumprod(kept[:0:-1])[::-1], 1)
    assert_allclose(
        jl.turnbull(jl.Lifetimes(time, truncated_above=limit)).cdf(x[:, 0]), lynden_bell
    )

    # Efron and Petrosian's iteration.
    inside, mass = (x > entry) & (x <= limit), np.ones(len(x))
    for _ in range(500):
        mass = (time == x).sum(1) / (inside @ (1 / (mass @ inside)))
    found = jl.turnbull(jl.Lifetimes(time, entry=entry, truncated_above=limit))
    assert_allclose(found.mass, mass / mass.sum(), rtol=1e-7)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("data", "words"),
    [
        (intervals([1, 4, 5], [2, 6, 7], [0, 3, 3]), "falls to 0 by 2"),
        (jl.Lifetimes([1, 2, 5], truncated_above=[3, 3, 6]), "no mass before 5"),
        (jl.Lifetimes([1, 2, 5, 6], [1, 0, 1, 1], [0, 0, 3, 3]), "watched between 2 and 3"),
        (jl.Lifetimes([1, 2, 3], None, [0, 1.5, 0], truncated_above=[4, 2.5, 4]), "from 2 to 2"),
        (jl.Lifetimes([1, 2, 5], None, [0, 0.5, 1.5], truncated_above=[3, 3, 6]), "from 5 to 5"),
    ],
)
def test_it_says_when_there_is_no_single_maximum(data, words):
    with pytest.warns(jl.JaxlifeWarning, match=words):
        assert not jl.turnbull(data).is_unique


@pytest.mark.quick
def test_it_says_when_it_has_not_converged(monkeypatch):
    monkeypatch.setattr(masses, "_ROUNDS", 1)
    with pytest.warns(jl.JaxlifeWarning, match="not converged"):
        assert not jl.turnbull(observed("visits")).converged


def test_distances_on_a_grid_and_in_a_window():
    fit = jl.fit("exponential", intervals([0, 1, 2], [1, 2, INF], weight=[5, 1, 4]))
    u = np.linspace(0, fit.distribution.cdf(2), 20001)
    gaps = np.interp(u, fit.distribution.cdf([0, 1, 2]), [0, 0.5, 0.6]) - u
    assert (fit.gof().ks, fit.gof().cvm) == pytest.approx(
        (abs(gaps).max(), 10 * np.trapezoid(gaps**2, u)), rel=1e-3
    )
    time = np.array([1.1, 1.25, 1.3, 1.7, 2.2, 3.4])
    fit = jl.fit("exponential", jl.Lifetimes(time, entry=1, truncated_above=4))
    within = stats.truncexpon(3 * fit.params["rate"], 1, 1 / fit.params["rate"])
    assert fit.gof().ks == pytest.approx(stats.kstest(time, within.cdf).statistic)


@pytest.mark.parametrize("scheme", ["visits", "missed", "partly exact", "limits"])
def test_overlapping_intervals_are_imitated_without_bias(scheme):
    data, truth = observed(scheme, 1000), jl.models.weibull(2, 3)
    drawn = schemes.simulator(data, law_of(truth), KEY)[0](np.arange(20)).lifetimes()
    assert {kind: count / 20 for kind, count in drawn.counts.items()} == pytest.approx(
        data.counts, rel=0.2
    )
    widths = [(d.upper - d.lower)[d.event].mean() for d in (data, drawn)]
    assert widths[1] == pytest.approx(widths[0], rel=0.1)
    assert_allclose(list(jl.fit("weibull", drawn).params.values()), [2, 3], rtol=0.02)
    if scheme == "missed":
        assert np.isin(drawn.lower[drawn.lower <= 4], data.lower).all()


def test_the_test_of_fit_tells_a_wrong_model_from_the_right_one():
    right, wrong = (jl.fit(m, observed("visits")).gof(39) for m in ("weibull", "exponential"))
    assert min(right.p_values.values()) > 0.05
    assert wrong.p_values == {"ks": 1 / 40, "cvm": 1 / 40}
    assert "unrelated to a unit's condition" in " ".join(right.notes)
