import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxlife as jl

WEIBULL = {"shape": 2.0, "scale": 3.0}
# Table 4 of the LLoGW paper, as printed: RMSE, coverage and width for s, c, alpha and beta.
PRINTED = {
    200: [
        [0.66811, 0.40474, 0.07917, 0.01832],
        [0.94, 0.9522, 0.9446, 0.9592],
        [2.55273, 1.47864, 0.30843, 0.07108],
    ],
    400: [
        [0.47016, 0.2677, 0.05606, 0.01325],
        [0.9474, 0.9532, 0.9506, 0.9508],
        [1.79814, 1.01592, 0.21773, 0.04994],
    ],
}


def test_the_llogw_papers_table():
    table = jl.simulate(
        "llogw", {"s": 5.5, "c": 2.5, "alpha": 0.8, "beta": 0.2}, [200, 400], 5000, 1
    ).to_pandas()
    for n, (rmse, coverage, width) in PRINTED.items():
        rows = table[table.n == n]
        # The paper's own Monte Carlo error is as large as ours.
        assert (abs(rows.rmse - rmse) < 3.5 * np.sqrt(2) * rows.rmse_mcse).all()
        assert (abs(rows.coverage - coverage) < 3.5 * np.sqrt(2) * rows.coverage_mcse).all()
        # Its estimates of beta are 2.5% high at both sizes, and the widths follow them.
        assert_allclose(rows.width, width, rtol=0.025)
    assert_allclose(rows.asymptotic_sd**2 * 400, [80.54, 25.38, 1.233, 0.06194], rtol=1e-3)


@pytest.mark.quick
def test_every_measure_against_the_exact_law_of_the_exponential_estimator():
    n, z = 10, stats.norm.ppf(0.975)
    (row,) = jl.simulate("exponential", {"rate": 2}, [n], 20_000, seed=1).summary()
    law = stats.invgamma(n, scale=2 * n)
    exact = {
        "mean": law.mean(),
        "sd": law.std(),
        "bias": law.mean() - 2,
        "mse": law.var() + (law.mean() - 2) ** 2,
        "coverage": law.cdf(2 / (1 - z / n**0.5)) - law.cdf(2 / (1 + z / n**0.5)),
        "width": 2 * z * law.mean() / n**0.5,
    }
    for name, value in exact.items():
        assert row[name] == pytest.approx(value, abs=4 * row[f"{name}_mcse"]), name
    assert row["bias_mcse"] == pytest.approx(law.std() / 20_000**0.5, rel=0.03)
    assert row["median_bias"] == pytest.approx(law.median() - 2, abs=0.02)
    assert row["robust_sd"] == pytest.approx(np.ptp(law.interval(0.5)) / 1.349, rel=0.03)
    assert (row["asymptotic_sd"], row["converged"]) == pytest.approx((2 / n**0.5, 20_000))


def test_replicates_depend_on_nothing_else():
    small = jl.simulate("weibull", WEIBULL, [30], 50, seed=5, chunk=7)
    large = jl.simulate("weibull", [{"shape": 1, "scale": 1}, WEIBULL], [20, 30], 200, seed=5)
    assert (
        small.replicates(30)["params"]["shape"]
        == large.replicates(30, truth=1)["params"]["shape"][:50]
    ).all()
    assert not np.allclose(small.sample(0, 30).time[:20], large.sample(0, 20, truth=1).time)


@pytest.mark.parametrize(
    ("censoring", "share"),
    [
        (None, 0),
        ("time=3", np.exp(-1)),
        ("failures=150", 0.25),
        ({"failures": 0.4}, 0.6),
        ("random=0.3", 0.3),
    ],
)
def test_censoring_and_drawing_a_replicate_again(censoring, share):
    study = jl.simulate("weibull", WEIBULL, [200], 1000, censoring=censoring, derived=["ppf(0.1)"])
    assert 1 - np.mean([study.sample(i, 200).event for i in range(40)]) == pytest.approx(
        share, abs=0.015
    )
    again, kept = jl.fit("weibull", study.sample(17, 200)), study.replicates(200)
    life = again.estimate(lambda d: d.ppf(0.1))
    assert_allclose(
        [kept["params"]["shape"][17], kept["params"]["ppf(0.1)"][17]],
        [again.params["shape"], life.value],
        rtol=1e-7,
    )
    assert kept["se"]["ppf(0.1)"][17] == pytest.approx(life.se, rel=1e-3)
    table = study.to_pandas()
    assert_allclose(table.sd, table.asymptotic_sd, rtol=0.1)


@pytest.mark.parametrize("interval", ["log", "profile"])
def test_other_intervals_and_the_search(interval):
    study = jl.simulate("weibull", WEIBULL, 25, 8, start="search", interval=interval, level=0.8)
    kept, expected = (
        study.replicates(25),
        jl.fit("weibull", study.sample(3, 25)).confint(0.8, interval),
    )
    assert_allclose(
        [kept["lower"]["shape"][3], kept["upper"]["shape"][3]], expected["shape"], rtol=1e-4
    )
    assert "found by the global search" in " ".join(str(study).split())


def test_fitting_another_model():
    (row,) = jl.simulate("weibull", WEIBULL, 400, 500, fit_model="exponential").summary()
    assert row["truth"] == pytest.approx(1 / jl.models.weibull(**WEIBULL).mean(), rel=1e-8)
    assert abs(row["bias"]) < 4 * row["bias_mcse"]


def test_lost_fits_are_counted_and_warned_of():
    with pytest.warns(jl.JaxlifeWarning, match="Many fits did not converge"):
        table = pd.DataFrame(
            jl.simulate("weibull", WEIBULL, 5, 400, censoring="time=1.5").summary()
        )
    assert (
        table[["converged", "boundary", "not_identifiable", "unbounded", "failed"]].sum(axis=1)
        == 400
    ).all()
    assert table.boundary[0] == pytest.approx(400 * np.exp(-5 / 4), abs=30)


@pytest.mark.parametrize(
    ("model", "truth"),
    [("lehmann2(exponential)", {"rate": 1, "b": 2}), ("aptll", {"a": 1, "b": 2, "alpha": 1})],
)
def test_a_truth_that_is_not_identifiable_is_warned_of_first(model, truth):
    with pytest.raises(jl.JaxlifeWarning, match="not identifiable at the truth"):
        jl.simulate(model, truth, 50, 10**6)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"truth": {"shape": -1, "scale": 1}}, "Truth shape must be positive"),
        ({"truth": {"shape": 1}}, "Truth scale"),
        ({"sizes": [0]}, "sizes"),
        ({"sizes": [5, 5]}, "twice"),
        ({"replicates": 2.5}, "replicates"),
        ({"seed": -1}, "seed"),
        ({"censoring": "random=2"}, "censoring must be"),
        ({"censoring": "failures=11"}, "cannot have 11"),
        ({"derived": ["medain"]}, "Did you mean 'median'"),
        ({"executor": 4}, "executor must be"),
    ],
)
def test_bad_designs(change, message):
    with pytest.raises(ValueError, match=message):
        jl.simulate("weibull", **{"truth": WEIBULL, "sizes": [10], "replicates": 5} | change)
