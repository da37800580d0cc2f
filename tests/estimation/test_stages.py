"""The search stops after its first stage only where the exhaustive one would add nothing."""

import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxlife as jl
from jaxlife._core.tally import compiled
from jaxlife.estimation import estimator

WEIBULL = {"shape": 2.0, "scale": 3.0}


@pytest.fixture
def searched(monkeypatch):
    """The number of samples in each exhaustive search."""
    counts, search = [], estimator.search

    def spy(problem, *arguments):
        counts.append(len(problem.samples))
        return search(problem, *arguments)

    monkeypatch.setattr(estimator, "search", spy)
    return counts


@pytest.mark.quick
def test_a_plain_model_needs_only_the_first_stage(searched):
    samples = jl.models.weibull(0.7, 300).sample((12, 30), seed=2)
    batch, one = jl.fit_batch("weibull", samples), jl.fit("weibull", samples[0])
    assert searched == []
    shapes = [stats.weibull_min.fit(x, floc=0)[0] for x in samples]
    assert_allclose(batch.params["shape"], shapes, rtol=1e-4)
    assert one.params["shape"] == pytest.approx(batch.params["shape"][0], rel=1e-7)

    assert jl.fit("weibull", samples[0], exhaustive=True).params == pytest.approx(one.params)
    assert_allclose(jl.fit_batch("weibull", samples, exhaustive=True).loglik, batch.loglik)
    assert sum(searched) == 13


@pytest.mark.parametrize(
    ("model", "truth", "size"),
    [
        ("exponentiated(weibull)", (0.8, 3, 0.5), 25),
        ("loglogistic_weibull", (5.5, 2.5, 0.8, 0.2), 40),
        ("sf = 0.3*exp(-x/a) + 0.7*exp(-x/b)", (1, 6), 40),
    ],
    ids=["limits", "many maxima", "two scales"],
)
@compiled()  # On the way to a limit, rounding decides where a climb stops.
def test_the_stages_find_what_the_exhaustive_search_does(model, truth, size, searched):
    samples = jl.get_model(model)(*truth).sample((40, size), seed=5)
    staged = jl.fit_batch(model, samples)
    assert (~staged.converged).sum() <= sum(searched) < 20
    whole = jl.fit_batch(model, samples, exhaustive=True)
    assert staged.status.tolist() == whole.status.tolist()
    assert_allclose(staged.loglik, whole.loglik, atol=1e-6)


def test_a_few_samples_of_a_model_with_a_shape_get_the_whole_search(searched, carbon):
    jl.fit("exponentiated(weibull)", carbon)
    jl.fit_batch("exponentiated(weibull)", [carbon[:50], carbon[50:]])
    assert sum(searched) == 3


def test_samples_that_go_on_keep_their_places(searched):
    times = jl.models.weibull(**WEIBULL).sample((14, 600), seed=3)
    samples = [jl.Lifetimes(x[: 20 + 44 * i], x[: 20 + 44 * i] < 4) for i, x in enumerate(times)]
    samples[3], samples[9] = jl.Lifetimes([2.0, 2.0, 2.0]), jl.Lifetimes([1.0, 2.0], [0, 0])
    batch = jl.fit_batch("weibull", samples)
    assert sum(searched) == 2
    singles = [jl.fit("weibull", sample, exhaustive=True) for sample in samples]
    assert batch.status.tolist() == [fit.status for fit in singles]
    assert_allclose(batch.loglik, [fit.loglik for fit in singles], atol=1e-7)


def test_the_order_of_the_times_does_not_matter():
    samples = jl.models.weibull(**WEIBULL).sample((12, 30), seed=2)
    one, other = (jl.fit_batch("weibull", x).params["shape"] for x in (samples, samples[:, ::-1]))
    assert one.tolist() == other.tolist()


def test_a_study_can_search_exhaustively(searched, tmp_path):
    design = {"model": "weibull", "truth": WEIBULL, "sizes": 20, "replicates": 30}
    staged = jl.simulate(**design, start="search", checkpoint=tmp_path)
    assert searched == []
    whole = jl.simulate(**design, exhaustive=True)
    assert sum(searched) == 30
    assert "exhaustive search" in str(whole)
    assert_allclose(whole.replicates(20)["loglik"], staged.replicates(20)["loglik"])
    with pytest.raises(jl.InputError, match="start"):
        jl.simulate(**design, exhaustive=True, checkpoint=tmp_path)


@pytest.mark.quick
def test_the_option_is_checked(carbon):
    with pytest.raises(jl.InputError, match="combined with a start"):
        jl.fit("weibull", carbon, WEIBULL, exhaustive=True)
    with pytest.raises(jl.InputError, match="True or False"):
        jl.compare(carbon, exhaustive="no")
