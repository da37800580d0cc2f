"""Studies and bootstraps inside a window, with uniform withdrawal, and with cured units."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxlife as jl
from jaxlife.distributions.public.model import law_of
from jaxlife.inference.resampling import schemes

CURE, CURED = "cure(exponential)", {"rate": 0.5, "cure": 0.3}


def test_a_window_has_the_information_of_its_truncated_distribution(tmp_path):
    design = {"entry": 1, "truncated_above": 7, "checkpoint": tmp_path / "chunks"}
    study = jl.simulate("exponential", {"rate": 0.5}, 2000, 4, **design)
    within = stats.truncexpon(3, 1, 2)
    assert study.summary()[0]["asymptotic_sd"] == pytest.approx((2000 * within.var()) ** -0.5)
    assert stats.kstest(study.sample(0, 2000).time, within.cdf).pvalue > 0.01
    jl.save(study, tmp_path / "study")
    assert (jl.load(tmp_path / "study").sample(0, 2000).truncated_above == 7).all()
    with pytest.raises(jl.InputError, match="its truncated_above is 7"):
        jl.simulate("exponential", {"rate": 0.5}, 2000, 4, **design | {"truncated_above": 8})


@pytest.mark.parametrize("entry", [0, 1])
def test_uniform_withdrawal(entry):
    study = jl.simulate("exponential", {"rate": 1}, 4000, 2, censoring="uniform=3", entry=entry)
    failing = 1 + np.expm1(entry - 3) / (3 - entry)
    assert study.summary()[0]["asymptotic_sd"] == pytest.approx((4000 * failing) ** -0.5)
    assert study.sample(0, 4000).event.mean() == pytest.approx(failing, abs=0.025)


@pytest.mark.parametrize(
    ("design", "censored"),
    [
        ({"censoring": "time=6"}, 0.3 + 0.7 * np.exp(-3)),
        ({"censoring": "random=0.5"}, 0.5),
        ({"censoring": "random=0.32"}, 0.32),
        ({"censoring": "random=0.6", "entry": 1}, 0.6),
        ({"censoring": "uniform=10"}, 0.3 - 0.7 * np.expm1(-5) / 5),
        ({"censoring": "random=0.2", "truncated_above": 6}, 0.2),
        ({"censoring": "failures=0.7", "truncated_above": 6, "entry": 1}, 0.3),
    ],
)
def test_cured_units_are_censored_as_the_design_says(design, censored):
    fitted = {"fit_model": "exponential"} if "truncated_above" in design else {}
    study = jl.simulate(CURE, CURED, 20_000, 2, **design, **fitted)
    sample = study.sample(0, 20_000)
    assert (sample.lower < sample.upper).mean() == pytest.approx(censored, abs=0.01)
    if fitted:
        assert study.summary()[0]["truth"] == pytest.approx(0.5)
        return
    observed = np.linalg.inv(jl.information(jl.get_model(CURE)(**CURED), sample))
    assert_allclose(
        [row["asymptotic_sd"] for row in study.summary()], np.sqrt(observed.diagonal()), rtol=0.04
    )


def test_the_expected_information_counts_the_cured():
    found = jl.expected_information(jl.get_model(CURE)(**CURED))
    assert_allclose(found, np.diag([0.7 / 0.5**2, 1 / (0.3 * 0.7)]), rtol=1e-5, atol=1e-6)
    cut = jl.simulate(CURE, CURED, 1000, 2, censoring="time=6").summary()
    left = 0.3 + 0.7 * np.exp(-3)
    slope = np.array([-0.7 * 6 * np.exp(-3), -np.expm1(-3)])
    failures = integrate.quad_vec(
        lambda t: np.outer(s := [2 - t, -1 / 0.7], s) * 0.35 * np.exp(-t / 2), 0, 6
    )[0]
    variances = np.linalg.inv(1000 * (failures + np.outer(slope, slope) / left)).diagonal()
    assert_allclose([row["asymptotic_sd"] for row in cut], np.sqrt(variances), rtol=1e-7)


@pytest.mark.parametrize(
    ("design", "words"),
    [
        ({}, "0.3 of the units never fail, so the study needs a censoring design"),
        ({"censoring": "failures=5"}, "may never come"),
        ({"censoring": "random=0.25"}, "must be larger than that"),
        ({"censoring": "time=2", "entry": 2}, "ends before any unit enters"),
        ({"entry": 3, "truncated_above": 2}, "entry < truncated_above"),
    ],
)
def test_impossible_designs_are_refused(design, words):
    with pytest.raises(jl.InputError, match=words):
        jl.simulate(CURE, CURED, 20, 2, **design)


@pytest.mark.parametrize("event", [[1, 1, 1, 1], [1, 0, 1, 1]])
def test_a_bootstrap_follows_no_unit_beyond_the_data(event):
    data, law = jl.Lifetimes([1, 2, 3, 5], event), law_of(jl.get_model(CURE)(**CURED))
    rows = schemes.simulator(data, law, np.zeros(2, np.uint32))[0](np.arange(2000))
    assert rows.lower.max() == 5
    followed = 1 if all(event) else 2 / 3
    last = (rows.lower == 5) & (rows.upper == np.inf)
    assert last.mean() == pytest.approx(followed * (0.3 + 0.7 * np.exp(-2.5)), abs=0.02)


def test_no_unit_is_inspected_beyond_the_data():
    data, law = (
        jl.Lifetimes.intervals([0, 1, 2, 3], [2, 3, 4, 5]),
        law_of(jl.get_model(CURE)(**CURED)),
    )
    rows = schemes.simulator(data, law, np.zeros(2, np.uint32))[0](np.arange(500))
    assert max(rows.lower.max(), rows.upper[rows.upper < np.inf].max()) == 5
    # Half of the units are last seen at 4, and half at 5.
    running = 0.3 + 0.7 * np.exp([-2, -2.5]).mean()
    assert (rows.upper == np.inf).mean() == pytest.approx(running, abs=0.03)


def test_a_test_of_fit_of_complete_data_under_a_model_with_cured_units():
    gof = jl.fit("cure(exponential, cure=0.5)", np.arange(1, 30) / 7).gof(19, resolution=0)
    assert gof.p_values == {"ks": 0.05, "cvm": 0.05}
    assert "never fail" in " ".join(gof.notes)
