"""Studies of several methods, their ranks, and checkpoints that grow."""

import functools
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxlife as jl

METHODS = ["mle", "mps", "cvm"]
DESIGN = {"model": "weibull", "truth": {"shape": 2, "scale": 3}, "seed": 2, "derived": ["median"]}
WHOLE = {"sizes": [12, 60], "replicates": 600, "methods": METHODS}


@functools.cache
def study():
    return jl.simulate(**DESIGN, **WHOLE)


def errors(n, method, name):
    return study().replicates(n, method=method)["params"][name] - DESIGN["truth"][name]


@pytest.mark.parametrize("method", METHODS)
def test_every_method_fits_the_same_samples(method):
    fit = jl.fit("weibull", study().sample(5, 12), method=method)
    found = study().replicates(12, method=method)
    assert found["params"]["shape"][5] == pytest.approx(fit.params["shape"], rel=1e-4)
    assert found["se"]["shape"][5] == pytest.approx(fit.se["shape"], rel=1e-3)
    assert found["loglik"][5] == pytest.approx(fit.loglik, abs=1e-4)


def test_the_summary_adds_absolute_errors_and_each_methods_own_theory():
    for row in study().summary():
        if row["parameter"] != "median":
            gaps = np.abs(errors(row["n"], row["method"], row["parameter"]))
            assert (row["mae"], row["mre"]) == pytest.approx(
                (gaps.mean(), gaps.mean() / row["truth"])
            )
        if row["n"] == 60:
            assert row["asymptotic_sd"] == pytest.approx(row["robust_sd"], rel=0.15)
    alone = jl.simulate(**DESIGN, sizes=[12, 60], replicates=600).summary()
    ours = [row for row in study().summary() if row["method"] == "mle"]
    assert [{key: row[key] for key in alone[0]} for row in ours] == alone


def test_ranks_are_those_of_the_papers():
    ranks, summary, partial = study().ranks(), study().summary(), []
    for n in WHOLE["sizes"]:
        rows = [row for row in summary if row["n"] == n]
        figures = np.reshape([[row[key] for key in ("mae", "mse", "mre")] for row in rows], (3, -1))
        partial.append(stats.rankdata(stats.rankdata(figures, axis=0).sum(1)))
    assert [row["rank"] for row in ranks["partial"]] == np.ravel(partial).tolist()
    assert [row["rank"] for row in ranks["overall"]] == stats.rankdata(np.sum(partial, 0)).tolist()
    assert "overall rank" in str(study())
    assert json.loads(study().to_json())["ranks"] == ranks


def test_ties_are_those_of_a_paired_test():
    verdicts = set()
    for row in study().ranks("mae")["figures"]:
        for other in set(METHODS) - {row["method"]} if row["parameter"] != "median" else ():
            pair = (np.abs(errors(row["n"], m, row["parameter"])) for m in (row["method"], other))
            if abs((z := abs(stats.ttest_rel(*pair).statistic)) - 1.96) > 0.2:
                assert (other in row["tied_with"]) == (z < 1.96)
                verdicts.add(z < 1.96)
    assert verdicts == {True, False}


@pytest.mark.filterwarnings("ignore::jaxlife.JaxlifeWarning")
def test_figures_can_rest_on_the_replicates_that_all_methods_fitted():
    truth, methods = {"shape": 2, "scale": 3}, ["mle", "mps"]
    own = jl.simulate("weibull", truth, 6, 200, censoring="time=1.5", methods=methods)
    fits = [own.replicates(6, method=method) for method in methods]
    both = np.all([fit["status"] == "converged" for fit in fits], 0)
    assert 0 < both.sum() < max(row["used"] for row in own.summary())
    rows = own.where_all_converged().summary()
    assert {row["used"] for row in rows} == {both.sum()}
    assert rows[0]["mean"] == pytest.approx(fits[0]["params"]["shape"][both].mean())
    assert "every method converged" in " ".join(str(own.where_all_converged()).split())


def test_a_checkpoint_grows_and_fits_nothing_twice(tmp_path):
    class Counting(ThreadPoolExecutor):
        fits = 0

        def submit(self, task, *arguments):
            Counting.fits += arguments[-1].last - arguments[-1].first
            return super().submit(task, *arguments)

    for more, fits in [
        ({"sizes": [60], "replicates": 100}, 100),
        ({"sizes": [60], "replicates": 300}, 200),
        ({"sizes": [12, 60], "replicates": 300, "methods": ["cvm", "mle"]}, 900),
        ({"sizes": [60], "replicates": 200, "methods": ["cvm"]}, 0),
        (WHOLE, 2400),
    ]:
        Counting.fits = 0
        with Counting(1) as pool:
            found = jl.simulate(**DESIGN, **more, checkpoint=tmp_path, executor=pool)
        assert Counting.fits == fits
    ours, theirs = (each.to_pandas().select_dtypes("number") for each in (found, study()))
    assert_allclose(ours, theirs, 1e-10)
    with pytest.raises(jl.InputError, match="its seed is"):
        jl.simulate(**DESIGN | {"seed": 3}, **WHOLE, checkpoint=tmp_path)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"methods": ["mle", "mse"]}, "Each of methods"),
        ({"methods": ["mle", "mle"]}, "twice"),
        ({"censoring": "time=2"}, "censoring cannot use cvm"),
        ({"entry": 1}, "truncation cannot use mps and cvm"),
        ({"interval": "profile"}, "profile intervals cannot use"),
        ({"censoring": "progressive=0,3,1"}, "its one size is 7"),
        ({"censoring": "progressive=0,-3"}, "censoring must be"),
        ({"censoring": "random=0.2 or time=3"}, "censoring must be"),
    ],
)
def test_refusals(change, words):
    with pytest.raises(jl.InputError, match=words):
        jl.simulate(**DESIGN, **WHOLE | change)


def test_replicates_of_several_methods_need_one_named():
    with pytest.raises(jl.InputError, match="Choose with method="):
        study().replicates(12)


def test_progressive_censoring_of_an_exponential_has_its_exact_law():
    found = jl.simulate("exponential", {"rate": 2}, 13, 3000, censoring="progressive=0*2,3,0,5")
    # The total time on test is a sum of five exponentials, whatever is removed.
    totals = 5 / found.replicates(13)["params"]["rate"]
    assert stats.kstest(totals, stats.gamma(5, scale=0.5).cdf).pvalue > 0.01
    assert found.summary()[0]["asymptotic_sd"] == pytest.approx(2 / np.sqrt(5))
    assert found.design["censoring"] == "progressive=0,0,3,0,5"
    failures = []
    for replicate in range(400):
        data = found.sample(replicate, 13)
        failures.append(np.sort(data.time[data.event == 1]))
        removed = [data.weight[(data.time == t) & (data.event == 0)].sum() for t in failures[-1]]
        assert removed == [0, 0, 3, 0, 5]
    assert_allclose(np.mean(failures, 0), np.cumsum(0.5 / np.array([13, 12, 11, 7, 6])), 0.15)


@pytest.mark.parametrize(("joint", "stop"), [("or", min), ("and", max)])
def test_a_hybrid_stops_at_the_earlier_or_the_later(joint, stop):
    design = "exponential", {"rate": 1}, 10, 40
    whole, hybrid = (
        jl.simulate(*design),
        jl.simulate(*design, censoring=f"time=1 {joint} failures=6"),
    )
    ends = []
    for replicate in range(40):
        times, data = np.sort(whole.sample(replicate, 10).time), hybrid.sample(replicate, 10)
        ends.append(stop(times[5], 1.0))
        assert_allclose(np.sort(data.time), np.minimum(times, ends[-1]), 1e-12)
        assert data.event.sum() == (times <= ends[-1]).sum()
    assert 5 < ends.count(1.0) < 35


def test_a_progressive_hybrid_stops_at_its_time():
    found = jl.simulate(
        "exponential", {"rate": 1}, 40, 500, censoring="progressive=1*20 or time=0.5"
    )
    assert max(found.sample(replicate, 40).time.max() for replicate in range(20)) == 0.5
    row = found.summary()[0]
    assert row["sd"] == pytest.approx(row["asymptotic_sd"], rel=0.15)


def test_bayes_is_the_conjugate_posterior_on_the_same_samples(tmp_path):
    design = {"model": "exponential", "truth": {"rate": 2}, "sizes": 13, "replicates": 30}
    design |= {"censoring": "progressive=0,0,3,0,5", "methods": ["mle", "bayes"]}
    design |= {"priors": {"rate": jl.models.gamma(shape=3, rate=2)}}
    found = jl.simulate(**design, checkpoint=tmp_path / "folder", chunk=7)
    exact = stats.gamma(8, scale=1 / (2 + 5 / found.replicates(13, method="mle")["params"]["rate"]))
    drawn = found.replicates(13, method="bayes")
    assert_allclose(drawn["params"]["rate"], exact.mean(), 0.03)
    assert_allclose(drawn["upper"]["rate"], exact.ppf(0.975), 0.07)
    jl.save(found, tmp_path / "study")
    assert str(jl.load(tmp_path / "study")) == str(found) == str(jl.simulate(**design))
    with pytest.raises(jl.InputError, match="other priors or draws"):
        jl.simulate(**design, draws=2000, checkpoint=tmp_path / "folder")
    with pytest.raises(jl.InputError, match="needs priors"):
        jl.simulate(**design | {"priors": None})
