"""Several models on the same samples."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxlife as jl

MODELS = ["exponential", "weibull", "lognormal"]


def run(models=MODELS, replicates=200, **options):
    return jl.simulate(
        "exponential", {"rate": 2}, [20, 60], replicates, 5, fit_model=models, **options
    )


@pytest.fixture(scope="module")
def study():
    return run(level=0.9)


def test_the_shares_are_those_of_scipys_fits(study):
    loglik = []
    for replicate in range(200):
        x = study.sample(replicate, 20).time
        laws = stats.expon, stats.weibull_min, stats.lognorm
        loglik.append([law.logpdf(x, *law.fit(x, floc=0)).sum() for law in laws])
    m2ll, rows = -2 * np.array(loglik), study.selection()[:3]
    assert [(row["truth_index"], row["n"], row["model"]) for row in rows] == [
        (0, 20, m) for m in MODELS
    ]
    for name, penalty in (("aic", 2), ("bic", np.log(20))):
        wins = np.bincount((m2ll + penalty * np.array([1, 2, 2])).argmin(1)) / 200
        assert_allclose([row[name] for row in rows], wins)
        assert_allclose([row[f"{name}_mcse"] for row in rows], np.sqrt(wins * (1 - wins) / 200))
    size = np.mean(m2ll[:, 0] - m2ll[:, 1] > stats.chi2.ppf(0.9, 1))
    assert_allclose([row["rejects"] for row in rows], [np.nan, size, np.nan])


def test_each_model_has_the_study_that_it_would_have_alone(study):
    alone = run("weibull", level=0.9)
    assert study.of_model("weibull").to_json() == alone.to_json()
    assert_allclose(study.replicates(60, model="weibull")["loglik"], alone.replicates(60)["loglik"])
    assert [row["model"] for row in study.summary()[:5]] == [
        "exponential",
        *np.repeat(MODELS[1:], 2),
    ]
    assert study.design["fit_model"] == MODELS
    with pytest.raises(jl.InputError, match="Choose with model="):
        study.replicates(60)
    with pytest.raises(jl.InputError, match="list as fit_model"):
        alone.selection()


@pytest.mark.filterwarnings("ignore:.*did not converge")
def test_a_model_that_holds_only_the_truth_does_not_contain_the_first():
    rows = run(["weibull", "exponentiated(gamma)", "exponentiated(weibull)"], 4, start="search")
    assert [np.isnan(row["rejects"]) for row in rows.selection()[:3]] == [True, True, False]


@pytest.mark.filterwarnings("ignore::jaxlife.JaxlifeWarning")
def test_a_test_for_cure_is_that_of_lr_test():
    models = ["exponential", "cure(exponential)"]
    study = run(models, 30, censoring="time=1.5", start="search", level=0.7)
    tests = (jl.lr_test(*(jl.fit(m, study.sample(i, 20)) for m in models)) for i in range(30))
    assert study.selection()[1]["rejects"] == np.mean([test.p_value < 0.3 for test in tests]) > 0


def test_a_checkpoint_resumes_and_takes_more_models(study, tmp_path):
    run(MODELS[:2], 100, level=0.9, checkpoint=tmp_path)
    kept, seen = {file: file.stat().st_mtime_ns for file in tmp_path.rglob("*.npz")}, []
    with ThreadPoolExecutor(2) as pool:
        options = {"executor": pool, "progress": lambda *at: seen.append(at)}
        again = run(level=0.9, checkpoint=tmp_path, **options)
    assert again.to_json() == study.to_json()
    assert kept
    assert kept == {file: file.stat().st_mtime_ns for file in kept}
    assert seen == sorted(seen)
    assert seen[-1] == (1200, 1200)
    with pytest.raises(jl.InputError, match="another design"):
        run(checkpoint=tmp_path)
    with pytest.raises(jl.InputError, match="checkpoint of one model"):
        run("weibull", checkpoint=tmp_path)


def test_it_is_saved_printed_and_drawn(study, tmp_path):
    from matplotlib.figure import Figure

    jl.save(study, tmp_path / "study")
    assert jl.load(tmp_path / "study").to_json() == study.to_json()
    assert str(study).startswith("Choice of model, on samples of exponential at rate=2")
    ax = jl.plot.study(study, "bic", Figure().subplots())
    shares = [row["bic"] for row in study.selection() if row["model"] == "weibull"]
    assert ax.containers[1].lines[0].get_ydata().tolist() == shares
    with pytest.raises(jl.InputError, match="of_model"):
        jl.plot.study(study)


def test_methods_go_with_it():
    study = run(MODELS[:2], 20, methods=["mps", "mle"]).where_all_converged()
    assert study.selection()[0]["aic"] == run(MODELS[:2], 20).selection()[0]["aic"]
    assert {row["model"] for row in study.ranks()["overall"]} == {*MODELS[:2]}
    with pytest.raises(jl.InputError, match='Add "mle"'):
        run(MODELS[:2], 20, methods=["mps"]).selection()
