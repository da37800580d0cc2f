"""Goodness of fit of rounded times, and against a Kaplan-Meier estimate that breaks off."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import jaxlife as jl
from jaxlife.data.resolution import Resolution, resolution_for

TIMES = np.random.default_rng(1).lognormal(4, 1, 200) + 5
QUANTILES = 20 * (-np.log1p(-(np.arange(400) + 0.5) / 400)) ** 0.25


def found(times):
    return resolution_for("auto", times, np.ones(len(times)))


def to_digits(times, digits):
    return np.array([float(f"{time:.{digits}g}") for time in times])


@pytest.mark.parametrize(
    ("recorded", "words"),
    [
        (np.round(TIMES, 2), "steps of 0.01"),
        (np.round(TIMES, 1).astype(np.float32).astype(float), "steps of 0.1"),
        (np.round(TIMES * 2) / 2, "steps of 0.5"),
        (np.round(TIMES / 5) * 5e-9, "steps of 5e-09"),
        (np.floor(TIMES / 5) * 5 + 2.5, "steps of 5 from 2.5"),
        (np.round(TIMES) / 7, "steps of 0.142857"),
        (np.append(np.round(TIMES), 0.01), "steps of 1"),
        (to_digits(TIMES, 2), "2 significant digits"),
        (
            to_digits(np.round(np.geomspace(1, 900, 200)), 2),
            "2 significant digits, but no finer than steps of 1",
        ),
    ],
)
def test_the_resolution_is_found_and_leaves_the_data_as_they_are(recorded, words):
    assert str(found(recorded)) == words
    assert_allclose(found(recorded).recorded(recorded), recorded, rtol=1e-7)


@pytest.mark.parametrize("n", [2, 3, 5, 20, 1000])
def test_unrounded_times_have_no_resolution(n):
    rng = np.random.default_rng(n)
    for sigma in np.geomspace(1e-3, 30, 50):
        assert found(rng.lognormal(0, sigma, n)) is None


def test_no_time_is_recorded_as_zero_or_outside_the_support():
    times = np.array([1e-300, 0.04, 0.26, 0.97])
    assert_allclose(Resolution(0.1, within=(0, 1)).recorded(times), [0.1, 0.1, 0.3, 0.9])
    assert_allclose(Resolution(0.1, shortest=0.01).recorded(times), [0.01, 0.01, 0.3, 1])


@pytest.mark.parametrize("end", [np.inf, 21])
def test_rounding_alone_does_not_reject_a_true_model(end):
    failed = end > QUANTILES
    fit = jl.fit(
        "weibull", jl.Lifetimes(np.where(failed, np.round(QUANTILES / 2) * 2, end), failed)
    )
    gof, unrounded = fit.gof(200), fit.gof(200, resolution=0)
    assert gof.p_values["ks"] > 0.05 > unrounded.p_values["ks"]
    assert gof.p_values == fit.gof(200, resolution=2).p_values
    assert "rounded to steps of 2" in " ".join(gof.notes)
    assert "may be too small" in " ".join(unrounded.notes)
    assert ("KS p-value is unsound" in " ".join(gof.notes)) == failed.all()


def test_a_wrong_model_is_still_rejected():
    assert jl.fit("lognormal", np.round(QUANTILES / 2) * 2).gof(200).p_values["ad"] < 0.01


@pytest.mark.parametrize("resolution", [-1, np.nan, np.inf, True, "0 digits", "fine", [1]])
def test_a_resolution_that_makes_no_sense_is_refused(resolution):
    with pytest.raises(jl.InputError, match="resolution must be"):
        jl.fit("weibull", QUANTILES).gof(resolution=resolution)


@pytest.mark.parametrize(
    ("first", "event", "words"),
    [(2, 1, "falls to 0 at 2"), (3, 1, "falls to 0 at 3"), (2, 0, "between 2 and 3"), (3, 0, "")],
)
def test_a_kaplan_meier_estimate_that_breaks_off_is_flagged(first, event, words):
    time, entry = [first, 6, 7, 9, 10, 12, 13, 15, 18, 21], [0, 3, 3, 4, 4, 5, 5, 5, 6, 6]
    fit = jl.fit("weibull", jl.Lifetimes(time, [event] + [1] * 9, entry))
    if not words:
        assert len(fit.gof().notes) == 1
        return
    with pytest.warns(jl.JaxlifeWarning, match=words):
        assert words in " ".join(fit.gof().notes)
    for plot in (jl.plot.qq, jl.plot.pp, jl.plot.survival, jl.plot.weibull_probability):
        with pytest.warns(jl.JaxlifeWarning, match=words):
            plot(fit, Figure().subplots())
