"""A batch answers what a fit answers: against single fits, closed forms and SciPy."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxlife as jl

pytestmark = pytest.mark.filterwarnings("ignore::jaxlife.JaxlifeWarning")
FIGURES = ("value", "se", "lower", "upper")


def b10(d):
    return d.ppf(0.1)


def make_samples():
    rng = np.random.default_rng(4)

    def lives(n, unit=100.0):
        return unit * rng.weibull(1.7, n)

    t, end, late, visits = lives(40), rng.uniform(20, 200, 40), lives(30), lives(60)
    cut, early = lives(50), lives(12, 3e-4)
    return {
        "complete": lives(25),
        "tiny unit": early,
        "counted": jl.Lifetimes([20, 50, 90, 140], weight=[2, 5, 4, 1]),
        "censored": jl.Lifetimes(np.minimum(t, end), t < end),
        "tied": jl.Lifetimes(np.ceil(t / 30), t < end, weight=np.arange(40) % 3 * 0.75),
        "late": jl.Lifetimes(late[late > 30], entry=np.resize([10, 30], (late > 30).sum())),
        "inspected": jl.Lifetimes.intervals(visits // 40 * 40, visits // 40 * 40 + 40),
        "truncated": jl.Lifetimes(cut[cut < 160], truncated_above=160),
        "one failure": jl.Lifetimes([40, 70, 90, 120], [1, 0, 0, 0]),
        "last fails": jl.Lifetimes([40, 70, 90], [0, 0, 1]),
        "no failure": jl.Lifetimes([400, 800, 1200], [0, 0, 0]),
        "one cell": jl.Lifetimes.intervals([0, 50], [50, np.inf], weight=[3, 9]),
        "all early": jl.Lifetimes.intervals([0, 0], [5, 8]),
        "bad": [1.0, -2.0],
    }


SAMPLES = make_samples()


@pytest.fixture(scope="module", params=["weibull", "weibull(shape=2)", "gamma"])
def pair(request):
    fits = [jl.fit(request.param, SAMPLES[label]) for label in list(SAMPLES)[:-1]]
    return jl.fit_batch(request.param, SAMPLES), fits


def test_criteria_distances_and_cautions_are_those_of_single_fits(pair):
    batch, fits = pair
    found = batch.gof()
    assert [*batch.status] == [*(fit.status for fit in fits), "failed"]
    assert batch.cautions[:-1] == [fit.cautions for fit in fits]
    assert batch.n_parameters[:-1].tolist() == [fit.n_parameters for fit in fits]
    assert_allclose(batch.n[:-1], [fit.n for fit in fits])
    assert_allclose([batch.aic, batch.bic], [found.aic, found.bic])
    for index, fit in enumerate(fits):
        names = "m2ll aic aicc bic hqic" + " ks ks_p ls w_star a_star ss cvm ad" * fit.converged
        own = fit.gof()
        for name in names.split():
            expected = pytest.approx(getattr(own, name), rel=2e-3, abs=1e-5, nan_ok=True)
            assert getattr(found, name)[index] == expected, (batch.labels[index], name)
    assert np.isnan([found.ks[10], found.aic[-1]]).all()


@pytest.mark.parametrize(("method", "side"), [("delta", "both"), ("profile", "lower")])
@pytest.mark.parametrize(
    "function", [b10, lambda d: d.sf(np.array([30.0, 150.0]))], ids=["b10", "sf"]
)
def test_estimates_are_those_of_single_fits(pair, function, method, side):
    batch, fits = pair
    found = batch.estimate(function, 0.9, method, side=side)
    for index, (label, fit) in enumerate(zip(SAMPLES, fits, strict=False)):
        ours = np.array([getattr(found, name)[index] for name in FIGURES])
        try:
            own = fit.estimate(function, 0.9, method, side=side)
        except jl.InputError:
            assert np.isnan(ours).all(), label
            continue
        theirs = np.array([getattr(own, name) for name in FIGURES])
        if not fit.converged:
            assert np.isnan(ours[:2]).all(), label
            theirs[:2] = np.nan
        assert_allclose(ours, theirs, rtol=2e-3, atol=1e-12, err_msg=label)
    assert np.isnan(found.lower[-1]).all()


@pytest.mark.parametrize("method", ["log", "profile"])
def test_intervals_are_those_of_single_fits(pair, method):
    batch, fits = pair
    found = batch.confint(0.9, method, side="upper")
    for index, fit in enumerate(fits):
        if fit.converged or (fit.n_parameters == 1 and index == 10):
            for name, ends in fit.confint(0.9, method, side="upper").items():
                assert_allclose([side[index] for side in found[name]], ends, rtol=2e-3)
    assert found.to_pandas()["sample"].tolist() == list(SAMPLES)


def test_thousands_of_profiles_are_the_roots_of_the_deviance():
    times = np.random.default_rng(1).exponential(size=(2500, 4)) * np.logspace(-3, 3, 2500)[:, None]
    found = jl.fit_batch("exponential", times).estimate(lambda d: d.mean(), method="profile")
    cut = stats.chi2.ppf(0.95, 1) / 8
    for ends, bracket in ((found.lower, (0.01, 1)), (found.upper, (1, 100))):
        factor = optimize.brentq(lambda r: np.log(r) + 1 / r - 1 - cut, *bracket)
        assert_allclose(ends, factor * times.mean(1), rtol=1e-6)


def test_the_distance_from_kaplan_meier_is_that_of_scipy():
    data = SAMPLES["censored"]
    batch = jl.fit_batch("weibull", [data, SAMPLES["tied"]])
    steps = stats.ecdf(stats.CensoredData.right_censored(data.time, ~data.event)).sf
    fitted = batch[0].distribution.sf(steps.quantiles)
    gaps = [steps.probabilities - fitted, np.append(1, steps.probabilities[:-1]) - fitted]
    assert batch.gof().ks[0] == pytest.approx(np.abs(gaps).max(), rel=1e-9)


def test_no_failures_give_the_bound_and_no_arbitrary_number():
    batch = jl.fit_batch("weibull(shape=2)", {k: SAMPLES[k] for k in ("censored", "no failure")})
    bound = np.sqrt((400**2 + 800**2 + 1200**2) / np.log(20))
    assert batch.confint(side="lower")["scale"][0][1] == pytest.approx(bound, rel=1e-6)
    found = batch.estimate(b10, side="lower")
    row = pd.read_csv(io.StringIO(found.to_csv())).iloc[1]
    assert (row["sample"], row["status"]) == ("no failure", "boundary")
    assert row["lower"] == pytest.approx(bound * np.sqrt(-np.log(0.9)), rel=1e-6)
    assert np.isnan([row["value"], batch.to_pandas()["scale"][1]]).all()
    assert json.loads(batch.to_json())["params"]["scale"][1] is None
    assert "No unit failed in 1 sample (no failure)" in " ".join(found.notes)


def test_a_limit_that_is_a_distribution_keeps_its_estimates():
    times = np.exp(stats.gumbel_l.ppf((np.arange(30) + 0.5) / 30) * 0.5) ** 0.7
    times[-1] = times[-2] * 1.001
    batch = jl.fit_batch("burr12", [times])
    assert batch.status[0] == "boundary"
    median = jl.fit("weibull", times).distribution.median()
    assert batch.estimate(lambda d: d.median()).value[0] == pytest.approx(median, rel=1e-4)


def test_bootstraps_are_those_of_single_fits():
    labels = "complete", "no failure", "censored"
    batch = jl.fit_batch("weibull", {label: SAMPLES[label] for label in labels})
    options = {"replicates": 60, "seed": 3}
    found, limits = (
        batch.estimate(b10, method="bca", **options),
        batch.confint(0.9, "bootstrap", **options),
    )
    own = batch["censored"]
    assert found.lower[2] == own.estimate(b10, method="bca", **options).lower
    assert limits["shape"][1][2] == own.confint(0.9, "bootstrap", **options)["shape"][1]
    assert batch.gof(60, seed=3).p_values["ks"][2] == own.gof(60, seed=3).p_values["ks"]
    assert np.isnan(found.lower[1])


def arms(seed, levels="ab"):
    arm = np.resize(list(levels), 24)
    life = np.random.default_rng(seed).weibull(2, 24) * np.where(arm == "a", 1, 3)
    return jl.Lifetimes(life, covariates={"arm": arm, "x": np.linspace(5, 9, 24)})


@pytest.mark.parametrize("method", ["delta", "profile"])
def test_regressions_carry_their_covariates(method):
    samples = {"one": arms(1), "two": arms(2), "only a": arms(3, "a")}
    batch, at = jl.fit_batch("weibull", samples, formula="arm + x"), {"arm": ["a", "b"], "x": 7}
    frame = batch.estimate(b10, method=method, at=at).to_pandas().set_index(["sample", "arm"])
    fit = jl.fit("weibull", samples["two"], formula="arm + x")
    own = fit.estimate(b10, method=method, at=at).to_pandas().set_index("arm")
    assert_allclose(frame.loc["two"][list(FIGURES)], own[list(FIGURES)], rtol=1e-3)
    # Nothing in the third sample speaks of the other arm.
    assert frame.loc["only a"]["value"].isna().tolist() == [False, True]
    one = fit.estimate(b10, at={"arm": "b", "x": 7})
    assert one.to_pandas()["arm"].tolist() == ["b"]
    assert one.to_dict()["covariates"] == {"arm": "b", "x": 7}
    limits = batch.confint(method="profile")
    for name, ends in fit.confint(method="profile").items():
        assert_allclose([side[1] for side in limits[name]], ends, rtol=1e-5)


def test_a_bad_covariate_costs_its_own_sample():
    samples = [arms(1), jl.Lifetimes([1, 2, 3], covariates={"x": [1, 0, 2]}), arms(2)]
    batch = jl.fit_batch("weibull", samples, formula="log(x)")
    assert batch.status.tolist() == ["converged", "failed", "converged"]
    assert "log(x)" in batch[1].message


def test_what_a_batch_cannot_do_it_says():
    batch = jl.fit_batch("weibull", [SAMPLES["complete"]], method="mps")
    assert np.isnan(batch.aic).all()
    assert batch.estimate(b10).se[0] == pytest.approx(batch[0].estimate(b10).se)
    with pytest.raises(jl.InputError, match="needs a maximum-likelihood fit"):
        batch.estimate(b10, method="profile")
    with pytest.raises(jl.InputError, match="no covariates"):
        batch.estimate(b10, at={"x": 1})
    assert np.isnan(jl.fit_batch("weibull", [[-1.0]]).estimate(b10, method="profile").lower).all()


def test_a_whole_number_is_a_position_and_warns_if_it_is_another_samples_label():
    batch = jl.fit_batch("exponential", {1: [1.0, 3.0], 2: [10.0, 30.0], 3: [100.0, 300.0]})
    with pytest.warns(jl.JaxlifeWarning, match=r"whose label is '2'.*by_label\(1\)"):
        assert batch[1].params["rate"] == pytest.approx(0.05)
    with pytest.raises(IndexError, match="by_label"):
        batch[3]
    with np.testing.assert_no_warnings():
        assert batch.by_label(1).params == batch["1"].params == batch[0].params
        assert [fit.params for fit in batch][1] == batch.by_position(1).params
        assert jl.fit_batch("exponential", {0: [1.0], 1: [2.0]})[1].params["rate"] == pytest.approx(
            0.5
        )


MODELS = ["exponential", "Weibull", jl.models.lognormal]


@pytest.fixture(scope="module")
def ranked():
    return jl.compare_batch(SAMPLES, MODELS, criterion="bic")


def test_each_winner_is_that_of_compare(ranked):
    names = dict(zip(["exponential", "weibull", "lognormal"], ranked.batches, strict=True))
    assert list(names.values()) == ["exponential", "Weibull", "lognormal"]
    found = ranked.estimate(b10, side="lower")
    for index, label in enumerate(list(SAMPLES)[:-1]):
        best = jl.compare(SAMPLES[label], MODELS, criterion="bic").best
        assert ranked.best[index] == names[best.model.name], label
        assert ranked[label].best.model == best.model
        lower = best.estimate(b10, side="lower").lower
        assert found.lower[index] == pytest.approx(lower, rel=1e-3, nan_ok=True)
    assert ranked.best[-1] is None
    assert_allclose(np.nansum(list(ranked.weights.values()), 0)[:-1], 1)
    assert found.to_pandas()["model"][0] == ranked.best[0]


def test_data_that_say_nothing_choose_no_model():
    seen = []
    samples = {label: SAMPLES[label] for label in ("no failure", "complete")}
    found = jl.compare_batch(samples, ["weibull", "gamma"], progress=lambda *at: seen.append(at))
    assert found.best[0] is None
    assert seen[-1] == (4, 4)
    assert "No model could be ranked on 1 sample (no failure)" in str(found)


def test_a_model_that_cannot_take_the_formula_is_left_out():
    found = jl.compare_batch([arms(1)], ["lognormal", "weibull"], on={"shape": "x"})
    assert found.best.tolist() == ["weibull"]
    assert "lognormal could not be fitted" in str(found)
    assert found.estimate(b10, at={"x": 6}).value[0] > 0


def test_results_by_sample_are_saved_whole(ranked, tmp_path):
    batch = ranked.batches["Weibull"]
    for result in ranked, ranked.estimate(b10), batch.confint(), batch.gof():
        jl.save(result, tmp_path / "saved")
        again = jl.load(tmp_path / "saved")
        assert (str(again), again.to_json(), again.to_csv()) == (
            str(result),
            result.to_json(),
            result.to_csv(),
        )
    jl.save(ranked, tmp_path / "saved")
    assert jl.load(tmp_path / "saved").estimate(b10).to_csv() == ranked.estimate(b10).to_csv()


@pytest.mark.parametrize("side", ["both", "lower", "upper"])
def test_the_plot_puts_the_samples_in_the_order_of_their_limits(side):
    from matplotlib.figure import Figure

    batch = jl.fit_batch("exponential", {"$b$": [20.0, 30], "a": [1.0, 3], "c": [900.0], "x": [-1]})
    ax = jl.plot.limits(batch.estimate(b10, side=side), Figure().subplots(), most=2)
    labels = [label.get_text() for label in ax.get_yticklabels()]
    assert labels == ["c" if side == "upper" else "a", r"\$b\$"]
    assert ax.get_title() == "2 of 4 samples; 1 with no limits"
