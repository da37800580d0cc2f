"""Studies with covariates, against the closed forms of designs with two groups."""

import concurrent.futures
import json
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import jaxlife as jl

ARMS = {"covariates": {"arm": ["a", "b"]}, "formula": "arm"}
DOSES = {"covariates": {"dose": [10.0, 11.0, 13.0]}, "formula": "dose"}
# A Weibull of shape 1, which compiles nothing of its own.
EXPONENTIAL = "weibull(shape=1)"
TWO_GROUPS = {"scale": 2.0, "arm[b]": 0.5}
SCALES = 2 * np.exp([0, 0.5])
TRUTH = {"shape": 1.5, "scale": 0.5, "dose": 0.2}


def rows_of(study, n=None, truth=0):
    rows = (r for r in study.summary() if r["truth_index"] == truth and n in (None, r["n"]))
    return {row["parameter"]: row for row in rows}


def test_two_exponential_groups_follow_their_exact_theory():
    truths = [TWO_GROUPS, TWO_GROUPS | {"arm[b]": 0.0}]
    study = jl.simulate(EXPONENTIAL, truths, [60, 61], 1500, seed=1, **ARMS)
    error = math.sqrt(2 / 30)
    for index, effect in enumerate([0.5, 0.0]):
        row, reach = rows_of(study, 60, index)["arm[b]"], stats.norm.ppf(0.975) * error
        # The estimate is the log of a ratio of means, and so of an F variate.
        ratio = stats.f(60, 60, scale=math.exp(effect))
        power = ratio.sf(math.exp(reach)) + ratio.cdf(math.exp(-reach))
        assert abs(row["power"] - power) < 3 * row["power_mcse"]
        assert_allclose(row["power_mcse"], math.sqrt(row["power"] * (1 - row["power"]) / 1500))
        assert abs(row["sd"] - math.sqrt(2 * special.polygamma(1, 30))) < 3 * row["sd_mcse"]
        assert_allclose(row["asymptotic_sd"], error, 1e-8)
    assert_allclose(row["power"], 1 - row["coverage"])
    uneven = rows_of(study, 61)
    assert_allclose(uneven["arm[b]"]["asymptotic_sd"], math.sqrt(1 / 31 + 1 / 30), 1e-8)
    assert_allclose(uneven["scale"]["asymptotic_sd"], 2 / math.sqrt(31), 1e-8)
    assert math.isnan(uneven["scale"]["power"])
    assert "Power" in str(study)


def shares_by(time):
    return -np.expm1(-time / SCALES)


@pytest.mark.parametrize(
    ("options", "failing"),
    [
        ({"censoring": "time=2"}, shares_by(2)),
        ({"censoring": "time=3", "entry": 1}, shares_by(2)),
        ({"censoring": "random=0.3"}, np.array([0.7, 0.7])),
        ({"censoring": "uniform=5"}, 1 - shares_by(5) * SCALES / 5),
        (
            {"censoring": "failures=0.6"},
            shares_by(optimize.brentq(lambda t: shares_by(t).mean() - 0.6, 0, 9, xtol=1e-14)),
        ),
    ],
)
def test_the_variance_under_censoring_is_that_of_the_expected_failures(options, failing):
    study = jl.simulate(EXPONENTIAL, TWO_GROUPS, 4000, 2, seed=2, **ARMS, **options)
    wanted = math.sqrt((1 / (2000 * failing)).sum())
    assert_allclose(rows_of(study)["arm[b]"]["asymptotic_sd"], wanted, 1e-7)
    seen = study.sample(0, 4000).event.reshape(-1, 2).mean(0)
    assert (np.abs(seen - failing) < 3.5 * np.sqrt(failing * (1 - failing) / 2000)).all()


@pytest.mark.parametrize(
    ("options", "method"),
    [
        ({"interval": "log"}, "delta"),
        ({"interval": "log", "robust": True, "start": "search"}, "delta"),
        ({"interval": "profile"}, "profile"),
    ],
)
def test_a_replicate_is_the_fit_of_its_sample(options, method):
    about = {"censoring": "time=7", "derived": ["median"], "at": {"dose": 12}}
    study = jl.simulate("weibull", TRUTH, 40, 2, seed=3, **DOSES, **about, **options)
    sample, found = study.sample(1, 40), study.replicates(40)
    assert sample.covariates["dose"].tolist() == ([10, 11, 13] * 14)[:40]
    fit = jl.fit("weibull", sample, formula="dose", robust=options.get("robust", False))
    median = fit.estimate(lambda d: d.median(), method=method, at={"dose": 12})
    limits = dict(fit.confint(method=options["interval"]), median=(median.lower, median.upper))
    for name, value in (fit.params | {"median": median.value}).items():
        got = [found[key][name][1] for key in ("params", "lower", "upper")]
        assert_allclose(got, [value, *limits[name]], 1e-3)
    wanted = 0.5 * math.exp(0.2 * 12) * math.log(2) ** (1 / 1.5)
    assert_allclose(rows_of(study)["median"]["truth"], wanted)


def test_another_model_tends_to_its_nearest_values():
    truth = {"shape": 2.0} | TWO_GROUPS
    rows = rows_of(jl.simulate("weibull", truth, 20, 2, fit_model=EXPONENTIAL, **ARMS))
    # An exponential fit estimates each group's mean.
    assert_allclose([rows["scale"]["truth"], rows["arm[b]"]["truth"]], [2 * math.gamma(1.5), 0.5])


def test_a_level_with_no_failures_is_counted_and_left_out():
    with pytest.warns(jl.JaxlifeWarning, match="did not converge"):
        study = jl.simulate(
            EXPONENTIAL, {"scale": 1, "arm[b]": 3}, 20, 40, seed=4, censoring="time=2", **ARMS
        )
    empty = np.array([not study.sample(i, 20).event[1::2].any() for i in range(40)])
    found, row = study.replicates(20), rows_of(study)["arm[b]"]
    assert 0 < empty.sum() == row["boundary"] == 40 - row["used"]
    assert np.array_equal(np.isnan(found["params"]["arm[b]"]), empty)
    assert row["power"] == (found["lower"]["arm[b]"][~empty] > 0).mean()
    assert f"In {empty.sum()} of the replicates" in " ".join(study.to_dict()["notes"])


def test_chunks_executors_checkpoints_and_files_change_nothing(tmp_path):
    def run(**options):
        about = DOSES | {"derived": ["ppf(0.1)"], "at": {"dose": 9}, "censoring": "failures=15"}
        return jl.simulate("weibull", TRUTH, 20, 12, seed=5, **about | options)

    whole, folder = run(), tmp_path / "kept"
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        pieces = run(chunk=5, executor=pool, checkpoint=folder)
    next(folder.glob("chunk*")).unlink()
    jl.save(whole, tmp_path / "study.jlf")
    loaded = jl.load(tmp_path / "study.jlf")
    for other in (pieces, run(checkpoint=folder), loaded):
        for key in ("params", "lower"):
            ours, theirs = (list(s.replicates(20)[key].values()) for s in (whole, other))
            assert_allclose(theirs, ours, 1e-9)
    assert str(loaded) == str(whole)
    assert loaded.design == whole.design
    assert np.array_equal(loaded.sample(3, 20).time, whole.sample(3, 20).time)
    assert json.loads(whole.to_json())["covariates"] == DOSES["covariates"]
    for change, part in [
        ({"covariates": {"dose": [10.0, 13.0, 11.0]}}, "table of covariates"),
        ({"robust": True}, "robust"),
        ({"at": {"dose": 8}}, "at"),
    ]:
        with pytest.raises(jl.InputError, match=f"another design: its {part} is"):
            run(checkpoint=folder, **change)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": {"arm": ["a"] * 6 + ["b"]}}, "first 6 of the 7 rows.*level 'b' of arm"),
        ({"covariates": {"arm": ["a", None, "b"]}}, "Row 2 .*arm is missing"),
        ({"covariates": {"arms": ["a", "b"]}}, "Did you mean 'arms'"),
        ({"covariates": None}, "needs values of arm"),
        ({"formula": None}, "need a formula"),
        ({"truth": {"scale": 2}}, r"arm\[b\] .* has no value"),
        ({"truth": {"scale": 2, "arm[b]": 2000}}, "beyond the range of floats"),
        ({"derived": ["mean"]}, "Say at which covariates"),
        ({"derived": ["mean"], "at": {"arm": "c"}}, "In at=, arm has the unknown level"),
        ({"derived": ["mean"], "at": {"arm": ["a", "b"]}}, "one row"),
        ({"at": {"arm": "a"}}, "there are none"),
        ({"robust": True, "interval": "profile"}, "not robust"),
        ({"robust": True, "sizes": 2}, "more units than the 2 parameters"),
        (
            {
                "covariates": {"x": [1, 2, 3, 4, 5, 6, 7], "y": [2, 4, 6, 8, 10, 12, 0]},
                "formula": "x + y",
                "truth": {"scale": 1, "x": 0, "y": 0},
            },
            "sample of 6 .*collinear: y follows from x",
        ),
    ],
)
def test_a_design_that_cannot_be_run_is_refused(options, message):
    with pytest.raises(jl.InputError, match=message):
        jl.simulate(EXPONENTIAL, **{"truth": TWO_GROUPS, "sizes": 6} | ARMS | options)
