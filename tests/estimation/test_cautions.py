import numpy as np
import pytest

import jaxlife as jl

LLOGW = "loglogistic_weibull"


def test_a_maximum_that_rests_on_two_observations_is_flagged_and_cannot_win():
    # beta = 28 puts a bump on the two longest times.
    ranking = jl.compare(jl.datasets.load("repair_times"), [LLOGW, "weibull"])
    fit = ranking[LLOGW]
    assert (fit.status, fit.to_dict()["cautions"][0]) == ("converged", "fragile")
    assert fit.aic < ranking.best.aic
    assert "converged, fragile" in str(ranking)


def test_the_best_sound_maximum_is_named():
    x = np.append(jl.datasets.load("carbon_fibres"), [9.0, 9.001])
    fit = jl.fit(LLOGW, x)
    sound = next(maximum for maximum in fit.maxima if not maximum["fragile"])
    assert f"{sound['loglik']:.4f}" in fit.message
    again = jl.fit(LLOGW, x, sound["params"])
    assert (again.loglik, "fragile" in again.cautions) == (pytest.approx(sound["loglik"]), False)


@pytest.mark.parametrize(
    ("model", "data"),
    [
        (LLOGW, "carbon_fibres"),
        (LLOGW, "alumina"),
        ("weibull", "relief_times"),
        ("weibull", "repair_times"),
    ],
)
def test_sound_fits_are_not_flagged(model, data):
    assert "fragile" not in jl.fit(model, jl.datasets.load(data)).cautions


def test_few_failures_alone_are_not_fragile():
    assert (
        "fragile"
        not in jl.fit(
            "weibull", jl.Lifetimes([3, 5, 9, 20], [1, 1, 1, 0], weight=[1, 1, 1, 500])
        ).cautions
    )


def test_a_batch_has_the_cautions_of_its_fits(tmp_path):
    samples = {name: jl.datasets.load(name) for name in ("carbon_fibres", "repair_times")}
    batch = jl.fit_batch(LLOGW, {"bad": [-1.0]} | samples)
    assert ["fragile" in codes for codes in batch.cautions] == [False, False, True]
    assert batch.cautions == [fit.cautions for fit in batch]
    jl.save(batch, tmp_path / "batch")
    assert jl.load(tmp_path / "batch").to_dict()["cautions"] == batch.to_dict()["cautions"]
