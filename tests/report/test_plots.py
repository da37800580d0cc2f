import itertools

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import jaxlife as jl
from jaxlife import plot
from results import result


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("density", "pdf"),
        ("cdf", "cdf"),
        ("survival", "sf"),
        ("hazard", "hazard"),
        ("lorenz", "lorenz"),
        ("bonferroni", "bonferroni"),
    ],
)
def test_curves_for_chosen_parameters(name, method, ax):
    assert getattr(plot, name)(jl.models.weibull([0.8, 2.0], 3.0), ax) is ax
    x, y = ax.lines[1].get_data()
    assert_allclose(y, getattr(jl.models.weibull(2.0, 3.0), method)(x), atol=1e-12)
    assert ax.lines[1].get_label() == "shape=2, scale=3"


def test_censored_data_are_drawn_by_kaplan_meier_with_a_band(ax):
    fit = result("fit")
    plot.survival(fit, ax)
    theirs = stats.ecdf(stats.CensoredData.right_censored(fit.data.time, ~fit.data.event)).sf
    x, y = ax.lines[0].get_data()
    assert_allclose(y, theirs.evaluate(x))
    assert ax.lines[1].get_xdata().tolist() == [1.3, 3.1]
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert 0 <= band.min() < band.max() <= 1


@pytest.mark.parametrize("name", ["pp", "qq"])
def test_a_right_model_lies_on_the_diagonal_despite_censoring_and_late_entry(name, ax):
    rng = np.random.default_rng(0)
    time, entry = 3 * rng.weibull(2, 20_000), rng.uniform(1, 2, 20_000)
    time, entry = time[time > entry], entry[time > entry]
    end = entry + rng.uniform(0, 3, len(time))
    getattr(plot, name)(
        jl.fit("weibull", jl.Lifetimes(np.minimum(time, end), time < end, entry)), ax
    )
    # The last few failures scatter widely under any model.
    assert_allclose(*np.array(ax.lines[0].get_data())[:, :-20], atol=0.03, rtol=0.03)


@pytest.mark.quick
def test_weibull_paper_makes_a_weibull_straight(weibull_fit, ax):
    x, y = plot.weibull_probability(weibull_fit, ax).lines[1].get_data()
    assert_allclose(np.diff(y) / np.diff(np.log(x)), weibull_fit.params["shape"])


@pytest.mark.quick
def test_total_time_on_test(ax):
    assert_allclose(plot.ttt([1, 2, 5], ax).lines[0].get_ydata(), [0, 3 / 8, 5 / 8, 1])


def test_plots_refuse_what_they_cannot_show(ax):
    intervals = jl.fit("exponential", jl.Lifetimes.intervals([0, 1, 2], [1, 2, 5]))
    for function, fit in [
        (plot.density, result("fit")),
        (plot.ttt, result("fit")),
        (plot.density, intervals),
    ]:
        with pytest.raises(ValueError, match=r"censor|complete"):
            function(fit, ax)


def test_inspections_are_drawn_with_gaps_where_the_estimate_is_undefined():
    first, second = Figure().subplots(2)
    data = jl.Lifetimes.intervals([0, 1, 3, 4, 6], [2, 2, 3, 5, np.inf])
    plot.survival(fit := jl.fit("exponential", data), first, level=None)
    boxes = [path.get_extents().extents for path in first.collections[0].get_paths()]
    assert_allclose(boxes, [[1, 0.6, 2, 1], [4, 0.2, 5, 0.4], [6, 0, 6.3, 0.2]])
    x = first.lines[0].get_xdata()
    drawn = {(a, b) for a, b in itertools.pairwise(x) if a < b}
    assert drawn == {(0, 1), (2, 3), (3, 4), (5, 6)}
    found = plot.pp(fit, second).lines[0].get_data()
    assert_allclose(found, [[0.4, 0.5, 0.8], fit.distribution.cdf([2, 3, 5])])


def test_truncated_fits_are_drawn_given_their_window():
    first, second = Figure().subplots(2)
    fit = jl.fit("exponential", jl.Lifetimes([1.2, 1.5, 2, 3], entry=1, truncated_above=4))
    within = stats.truncexpon(3 * fit.params["rate"], 1, 1 / fit.params["rate"])
    x, y = plot.cdf(fit, first).lines[1].get_data()
    assert_allclose(y, within.cdf(x))
    assert first.get_ylabel().endswith("given failure between 1 and 4")
    assert_allclose(plot.qq(fit, second).lines[0].get_xdata(), within.ppf(np.arange(1, 8, 2) / 8))


def test_a_distribution_with_cured_units_is_drawn_to_its_plateau(ax):
    x, y = plot.survival(jl.get_model("cure(exponential)")(1, 0.99), ax).lines[0].get_data()
    assert (x[-1], y[-1]) == pytest.approx((-np.log(0.005), 0.99005))
    assert ax.get_ylim() == pytest.approx((0.98, 1), abs=1e-3)


def test_moments_profiles_and_studies(weibull_fit):
    first, second, third = Figure().subplots(3)
    plot.moments(jl.models.gamma(1, 1), "shape", [1, 4], first)
    assert_allclose([line.get_ydata() for line in first.lines], [[2, 1], [9, 4.5]], rtol=1e-7)
    plot.profile(weibull_fit, "shape", second)
    assert_allclose(
        second.lines[2].get_xdata(), weibull_fit.confint(method="profile")["shape"], rtol=1e-6
    )
    plot.study(result("study"), "bias", third, parameter="scale")
    assert_allclose(
        third.lines[0].get_ydata().astype(float),
        result("study").to_pandas().query("parameter == 'scale'").bias,
    )


def test_fits_of_different_data_share_a_plot_that_shows_none():
    fits = [jl.fit("weibull", times) for times in ([1.0, 2.0, 4.0], [10.0, 30.0, 40.0])]
    for draw in (plot.survival, plot.cdf, plot.density):
        with pytest.raises(jl.InputError, match="data=False"):
            draw(fits, Figure().subplots())
        lines = draw(fits, Figure().subplots(), data=False).lines
        assert [line.get_label() for line in lines] == ["weibull, fit 1", "weibull, fit 2"]
        assert lines[0].get_xdata()[0] < 1 < 40 < lines[0].get_xdata()[-1]
    for fit, line in zip(fits, plot.hazard(fits, Figure().subplots()).lines, strict=True):
        assert_allclose(line.get_ydata(), fit.distribution.hazard(line.get_xdata()))
