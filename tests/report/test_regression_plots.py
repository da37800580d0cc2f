"""Plots of regressions, against SciPy's Weibull and its Kaplan-Meier estimate."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import jaxlife as jl
from jaxlife import plot
from jaxlife.report import sheets

X = np.array([0.5, 1.0, 2.0, 4.0])
ROWS = [{"arm": "a", "age": 40}, {"arm": "$b", "age": 50}, {"arm": "$b", "age": 70}]


def drawn(size):
    rng = np.random.default_rng(0)
    table = {"arm": np.resize(["a", "$b"], size), "age": rng.uniform(30, 80, size)}
    scale = np.exp(2 + 0.8 * (table["arm"] == "a") - 0.03 * table["age"])
    return scale * rng.weibull(1.5, size), table, rng


def censored(size):
    time, table, rng = drawn(size)
    end = rng.uniform(0, 8, size)
    return jl.Lifetimes(np.minimum(time, end), time <= end, covariates=table)


def weibulls(fit, table):
    p = fit.params
    predictor = p["arm[a]"] * (np.asarray(table["arm"]) == "a") + p["age"] * np.asarray(
        table["age"]
    )
    return stats.weibull_min(p["shape"], scale=p["scale"] * np.exp(predictor))


def kaplan_meier(time, event):
    return stats.ecdf(stats.CensoredData.right_censored(time, ~event)).sf.evaluate


@pytest.fixture(scope="module")
def fit():
    return jl.fit("weibull", censored(120), formula="arm + age")


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.mark.parametrize(
    ("name", "method"),
    [("survival", "sf"), ("cdf", "cdf"), ("density", "pdf"), ("hazard", "hazard")],
)
def test_curves_at_covariates_have_the_bands_of_estimate(name, method, fit, ax):
    getattr(plot, name)(fit, ax, x=X, at=ROWS)
    for row, line, band in zip(ROWS, ax.lines, ax.collections, strict=True):
        law = weibulls(fit, row)
        wanted = law.pdf(X) / law.sf(X) if method == "hazard" else getattr(law, method)(X)
        assert_allclose(line.get_ydata(), wanted, 1e-9)
        found = fit.estimate(lambda d: getattr(d, method)(X), at=row)
        edge = np.unique(band.get_paths()[0].vertices[:, 1])
        assert_allclose(edge, np.sort([*found.lower, *found.upper]), 1e-6)
    assert ax.lines[1].get_label() == r"arm=\$b, age=50"


def test_each_group_has_its_estimate_and_its_averaged_curve(fit, ax):
    plot.survival(fit, ax, x=X, by="arm")
    data, each = fit.data, weibulls(fit, fit.data.covariates).sf(X[:, None])
    for arm, (steps, _, curve) in zip(("$b", "a"), (ax.lines[:3], ax.lines[3:]), strict=True):
        own = data.covariates["arm"] == arm
        theirs = kaplan_meier(data.time[own], data.event[own])
        assert_allclose(steps.get_ydata(), theirs(steps.get_xdata()), atol=1e-12)
        assert_allclose(curve.get_ydata(), each[:, own].mean(1), 1e-9)
        assert steps.get_color() == curve.get_color()


def test_the_hazard_is_that_of_the_averaged_survival(fit, ax):
    law = weibulls(fit, fit.data.covariates)
    plot.hazard(fit, ax, x=X)
    assert_allclose(ax.lines[0].get_ydata(), law.pdf(X[:, None]).sum(1) / law.sf(X[:, None]).sum(1))


def test_an_average_under_late_entry_is_that_of_the_population(ax):
    time, table, rng = drawn(8000)
    entry = np.maximum(rng.uniform(-1, 2, 8000), 0)
    seen = time > entry
    kept = {name: column[seen] for name, column in table.items()}
    data = jl.Lifetimes(time[seen], entry=entry[seen], covariates=kept)
    plot.survival(jl.fit("weibull", data, formula="arm + age"), ax, x=X, level=None)
    # About two standard errors of a share of 8,000 units.
    assert_allclose(ax.lines[-1].get_ydata(), (time > X[:, None]).mean(1), atol=0.012)


def test_cox_snell_is_the_cumulative_hazard_of_the_residuals(fit, ax):
    residuals = -weibulls(fit, fit.data.covariates).logsf(fit.data.time)
    x, y = plot.cox_snell(fit, ax).lines[0].get_data()
    assert_allclose(x, np.sort(residuals[fit.data.event])[: len(x)], 1e-9)
    assert_allclose(np.exp(-y), kaplan_meier(residuals, fit.data.event)(x * (1 + 1e-9)))


@pytest.mark.parametrize("name", ["cox_snell", "pp", "qq"])
def test_residuals_of_inspected_units_follow_the_diagonal(name, ax):
    time, table, _ = drawn(600)
    lower = np.floor(time * 4) / 4
    data = jl.Lifetimes.intervals(lower, lower + 0.25, covariates=table)
    x, y = getattr(plot, name)(jl.fit("weibull", data, formula="arm + age"), ax).lines[0].get_data()
    # The Kolmogorov limit at 5%, on the scale of probabilities.
    gaps = x - y if name == "pp" else np.exp(-x) - np.exp(-y)
    assert np.abs(gaps).max() < 1.36 / np.sqrt(600)


def test_robust_errors_alone_change_only_the_band(fit):
    plain, robust = (
        plot.survival(jl.fit("weibull", fit.data, robust=flag), Figure().subplots(), x=X)
        for flag in (False, True)
    )
    assert_allclose(robust.lines[-1].get_ydata(), plain.lines[-1].get_ydata(), 1e-7)
    assert not np.allclose(*(ax.collections[0].get_paths()[0].vertices for ax in (plain, robust)))


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda f: plot.lorenz(f), "distribution_at"),
        (lambda f: plot.moments(f, "shape", [1, 2]), "distribution_at"),
        (lambda f: plot.survival(f, by="age"), "1 to 10 groups, and age has 120"),
        (lambda f: plot.survival(f, by="arms"), "Did you mean 'arm'"),
        (lambda f: plot.survival(f, by="arm", at=ROWS), "not both"),
        (lambda f: plot.hazard(f, at={"arm": "a"}), "no covariate 'age'"),
        (lambda f: plot.hazard(f.distribution_at(ROWS), at=ROWS), "no meaning"),
        (lambda f: plot.cox_snell([f, f.distribution_at(ROWS[0])]), "only fits"),
    ],
)
def test_what_cannot_be_drawn_is_refused(draw, message, fit):
    with pytest.raises(jl.InputError, match=message):
        draw(fit)


def test_a_report_names_each_fit_by_its_formula(fit, tmp_path):
    ranking = jl.compare(fit.data, ["weibull"], formula=["I(age < 50)", "1"])
    jl.write_report(ranking, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<h3>weibull with aft: I(age &lt; 50) " in page
    assert "time ratio" in page
    assert "age < 50" not in page


def test_power_is_drawn_for_coefficients_only(ax):
    truth, table = {"shape": 1, "scale": 1, "arm[a]": 1}, {"arm": ["a", "$b"]}
    study = jl.simulate("weibull", truth, [10, 20], 30, covariates=table, formula="arm")
    (bars,) = plot.study(study, "power", ax).containers
    assert bars[0].get_ydata().tolist() == [row["power"] for row in study.summary()[2::3]]
    assert len(sheets.of_study(study).axes) == 10
    with pytest.raises(jl.InputError, match="must be one of arm"):
        plot.study(study, "power", parameter="shape")


def test_weibull_paper_has_the_points_and_the_line_of_each_group(fit, ax):
    plot.weibull_probability(fit, ax, by="arm")
    data, lines = fit.data, list(ax.lines)
    for arm, points, line in zip(("$b", "a"), lines[::2], lines[1::2], strict=True):
        own = data.covariates["arm"] == arm
        theirs, times = kaplan_meier(data.time[own], data.event[own]), points.get_xdata()
        assert_allclose(times, np.sort(data.time[own & data.event]))
        middle = (theirs(times) + theirs(times * (1 - 1e-12))) / 2
        assert_allclose(points.get_ydata(), np.log(-np.log(middle)), atol=1e-9)
        each = weibulls(fit, data.covariates).sf(line.get_xdata()[:, None])
        assert_allclose(line.get_ydata(), np.log(-np.log(each[:, own].mean(1))), atol=1e-8)
        assert points.get_color() == line.get_color()
    assert lines[0].get_color() != lines[2].get_color()
    assert len(ax.collections) == 2


def test_a_group_with_no_failure_has_only_its_line_on_weibull_paper(ax):
    table = {"load": [3, 3, 3, 2, 2, 2, 1, 1]}
    data = jl.Lifetimes([1, 2, 3, 4, 6, 9, 12, 12], [1] * 6 + [0] * 2, covariates=table)
    plot.weibull_probability(jl.fit("weibull", data, formula="load"), ax, by="load", level=None)
    assert [len(line.get_xdata()) for line in ax.lines] == [0, 200, 3, 200, 3, 200]
    alone = plot.weibull_probability(data, Figure().subplots(), by="load")
    assert alone.get_legend_handles_labels()[1] == ["load=1", "load=2", "load=3"]
    with pytest.raises(jl.InputError, match="at least one failure"):
        plot.weibull_probability(jl.Lifetimes([9] * 8, [0] * 8, covariates=table), ax, by="load")


def test_regressions_of_different_data_share_a_plot_without_them(fit):
    fits = [fit, jl.fit("weibull", censored(60), formula="arm + age")]
    for options, count in (({"at": ROWS}, 6), ({"by": "arm", "data": False}, 4)):
        ax = plot.survival(fits, Figure().subplots(), x=X, level=None, **options)
        assert len({line.get_label() for line in ax.lines}) == count
