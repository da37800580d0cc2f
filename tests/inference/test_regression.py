"""Fits with covariates. The figures marked as R's are from survreg 3.5 on tests/data/trial.csv."""

import pickle
from pathlib import Path

import jax.monitoring
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import jaxlife as jl

TABLE = pd.read_csv(Path(__file__).parent.parent / "data" / "trial.csv")
DATA = jl.read(TABLE, time="time", event="event")
FORMULA = "year + arm + log(dose)"
AT = {"year": 2010, "arm": "drug", "dose": 2}
# R's log-likelihood, its coefficients from the intercept on, its scale, and all their errors.
R = {
    "weibull": (
        -127.0456476,
        [-73.93673885, 0.03873377242, -0.6906534388, -0.3913935357, -0.4472652968],
        0.4875914593,
        [25.34535893, 0.01258547305, 0.2219778927, 0.2125173566, 0.140426835, 0.1340284801],
    ),
    "loglogistic": (
        -126.5876309,
        [-84.50037537, 0.04390578881, -0.7459776459, -0.3117628067, -0.4978397104],
        0.3657128476,
        [28.23300795, 0.0140295602, 0.2610547263, 0.2288995416, 0.1584307932, 0.1396126318],
    ),
}


@pytest.fixture(scope="module")
def fit():
    return jl.fit("weibull", DATA, formula=FORMULA)


def with_table(table=TABLE, **others):
    return jl.Lifetimes(table.time, table.event, covariates=table, **others)


def errors_as_in_r(fit):
    (shape, scale, *_), (of_shape, of_scale, *rest) = fit.params.values(), fit.se.values()
    return [of_scale / scale, *rest, of_shape / shape]


@pytest.mark.parametrize(("model", "twin"), [("weibull", "ph"), ("loglogistic", "po")])
def test_accelerated_life_matches_r_and_its_twin_link(model, twin):
    loglik, coefficients, sigma, errors = R[model]
    fit, other = (jl.fit(model, DATA, formula=FORMULA, link=link) for link in ("aft", twin))
    assert list(fit.params) == [
        "shape",
        "scale",
        "year",
        "arm[placebo]",
        "arm[surgery]",
        "log(dose)",
    ]
    shape, scale, *effects = fit.params.values()
    assert (fit.loglik, other.loglik) == pytest.approx((loglik, loglik), abs=1e-7)
    assert_allclose([np.log(scale), *effects, 1 / shape], [*coefficients, sigma], rtol=1e-8)
    assert_allclose(errors_as_in_r(fit), errors, rtol=1e-7)
    assert_allclose(
        list(other.params.values()), [shape, scale, *(-shape * np.array(effects))], 1e-6
    )
    assert (fit.link, other.link, fit.formula, fit.model.name) == ("aft", twin, FORMULA, model)


def test_robust_and_clustered_errors_match_r():
    robust, clustered = (
        jl.fit("weibull", DATA, formula=FORMULA, **kind)
        for kind in ({"robust": True}, {"cluster": "site"})
    )
    expected = [23.47513961, 0.01162938054, 0.2339749759, 0.2412480023, 0.16126124, 0.126622185]
    assert_allclose(errors_as_in_r(robust), expected, rtol=1e-7)
    expected = [24.41284596, 0.01212987889, 0.2286090885, 0.2163565553, 0.1350394817, 0.1375334558]
    assert_allclose(errors_as_in_r(clustered), expected, rtol=1e-7)
    # Sampling weights that are all alike change no robust error.
    weighted = jl.fit("weibull", with_table(weight=7.5), formula=FORMULA, robust=True)
    assert weighted.se == pytest.approx(robust.se, rel=1e-7)
    assert clustered.bootstrap(20).kind == "resample"
    with pytest.raises(jl.InputError, match="robust"):
        clustered.confint(method="profile")


def test_predictions_match_r_before_and_after_saving(fit, tmp_path):
    jl.save(fit, tmp_path / "fit")
    for each in (fit, jl.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        found = each.estimate(lambda d: d.ppf(0.1), at=AT)
        assert (found.value, found.se) == pytest.approx((12.3155556, 2.484218391), rel=1e-7)
    rows = fit.distribution_at(TABLE)
    assert (rows.model.name, rows.params["scale"].shape) == ("weibull", (60,))
    each = np.where(TABLE.event, rows.logpdf(TABLE.time), rows.logsf(TABLE.time))
    assert each.sum() == pytest.approx(fit.loglik)
    assert_allclose(fit.residuals().time, rows.cumulative_hazard(TABLE.time))
    two = fit.estimate(lambda d: d.ppf(0.1), at=AT | {"arm": ["drug", "placebo"]})
    assert two.value[1] / two.value[0] == pytest.approx(fit.effects()["arm[placebo]"]["ratio"])


def test_a_formula_on_the_shape_matches_rs_strata():
    fit = jl.fit("weibull", DATA, formula="year", on={"shape": "arm"})
    factors = np.exp([0, fit.params["shape:arm[placebo]"], fit.params["shape:arm[surgery]"]])
    assert fit.loglik == pytest.approx(-133.5538606, abs=1e-7)
    assert_allclose(fit.params["shape"] * factors, [1.844530287, 1.04829884, 2.022001083], 1e-7)
    assert fit.effects()["shape:arm[placebo]"]["kind"] == "ratio of shape"


def test_inspections_match_r():
    lower = TABLE.time // 5 * 5
    data = jl.Lifetimes.intervals(lower, np.where(TABLE.event, lower + 5, np.inf), covariates=TABLE)
    fit = jl.fit("weibull", data, formula="year + arm")
    assert fit.loglik == pytest.approx(-75.94955546, abs=1e-7)
    assert fit.params["arm[placebo]"] == pytest.approx(-0.7368708223, rel=1e-7)


def test_a_link_that_leaves_the_family_with_entry_truncation_and_weights():
    table = TABLE[TABLE.event == 1]
    t, z, weight = table.time.to_numpy(), table.dose.to_numpy(), 1 + table.site.to_numpy() % 3
    entry, limit = t * (table.site.to_numpy() % 2) / 3, np.where(z > 7, 3 * t, np.inf)

    def loglik(v):
        def cdf(x):
            base = -np.expm1(-np.exp(v[0]) * x)
            return base / (base + (1 - base) * np.exp(-v[1] * z))

        density = (cdf(t * (1 + 1e-5)) - cdf(t * (1 - 1e-5))) / (2e-5 * t)
        return weight @ np.log(density / (cdf(limit) - cdf(entry)))

    best = optimize.minimize(lambda v: -loglik(v), [-2, 0], method="Nelder-Mead", tol=1e-9)
    data = with_table(table, entry=entry, weight=weight, truncated_above=limit)
    fit = jl.fit("exponential", data, formula="dose", link="po")
    assert (fit.loglik, fit.params["dose"]) == pytest.approx((-best.fun, best.x[1]), abs=1e-5)
    assert "depends on where each covariate is 0" in fit.message
    assert fit.distribution_at({"dose": 3}).params["p"] == pytest.approx(
        np.exp(-3 * best.x[1]), 1e-4
    )


def test_a_formula_on_the_cure_fraction_is_a_logistic_regression():
    cured = (TABLE.site % 3 == 0) | ((TABLE.arm == "drug") & (TABLE.site > 6))
    data = jl.Lifetimes(np.where(cured, 1e4, TABLE.time), ~cured, covariates=TABLE)
    fit = jl.fit("cure(exponential)", data, on={"cure": "arm"})
    logits = special.logit(cured.groupby(TABLE.arm).mean())
    assert fit.params["cure"] == pytest.approx(special.expit(logits["drug"]))
    assert fit.params["cure:arm[placebo]"] == pytest.approx(logits["placebo"] - logits["drug"])


@pytest.mark.parametrize("link", ["aft", "ph"])
def test_no_result_depends_on_a_covariates_unit_or_origin(link):
    moved = with_table(TABLE.assign(year=(TABLE.year + 1e5) * 3e7))
    plain, far = (jl.fit("weibull", data, formula=FORMULA, link=link) for data in (DATA, moved))
    assert far.converged
    assert far.loglik == pytest.approx(plain.loglik, abs=1e-8)
    assert far.se["year"] * 3e7 == pytest.approx(plain.se["year"], rel=1e-7)
    here, there = (
        fit.estimate(lambda d: d.sf(10), at=AT | {"year": year})
        for fit, year in ((plain, 2010), (far, 102_010 * 3e7))
    )
    assert there.lower == pytest.approx(here.lower, rel=1e-7)
    assert np.isnan(far.se["scale"])
    assert "beyond the range of floats" in far.message


def test_profile_limits_are_where_the_refitted_likelihood_falls(fit):
    limits, cut = fit.confint(method="profile"), fit.loglik - stats.chi2.ppf(0.95, 1) / 2
    for end in limits["year"]:
        offset = np.exp(end * (TABLE.year - 2000))
        held = jl.fit(
            "weibull", with_table(TABLE.assign(time=TABLE.time / offset)), formula="arm + log(dose)"
        )
        assert held.loglik - TABLE.event @ np.log(offset) == pytest.approx(cut, abs=1e-5)
    for end in limits["shape"]:
        assert jl.fit(fit.model.fix(shape=end), DATA, formula=FORMULA).loglik == pytest.approx(cut)
    # With the covariates counted from AT, the scale is the life there.
    there = jl.fit("weibull", DATA, formula="I(year - 2010) + arm + log(dose/2)")
    life = fit.estimate(lambda d: d.isf(np.exp(-1)), method="profile", at=AT)
    assert (life.lower, life.upper) == pytest.approx(there.confint(method="profile")["scale"], 1e-5)


@pytest.mark.parametrize("kind", ["parametric", "resample"])
def test_the_bootstrap_has_the_right_spread(fit, kind):
    drawn = fit.bootstrap(2000, kind=kind)
    # From the quartiles of 1,000 resamples that R refitted.
    expected = {"year": 0.0136, "log(dose)": 0.191} if kind == "resample" else fit.se
    for name in ("year", "log(dose)"):
        spread = stats.iqr(drawn.params[name], scale="normal")
        assert spread == pytest.approx(expected[name], rel=0.15)
    found = drawn.estimate(lambda d: d.median(), method="bca", at=AT)
    assert found.lower < fit.distribution_at(AT).median() < found.upper
    assert np.median(np.log(drawn.params["scale"])) == pytest.approx(-73.9, abs=6)


def test_tests_and_rankings_of_formulas(fit):
    smaller = jl.fit("weibull", DATA, formula="year + log(dose)")
    test = jl.lr_test(smaller, fit, bootstrap=99)
    assert (test.statistic, test.df) == (pytest.approx(2 * (131.2185762 - 127.0456476)), 2)
    assert test.notes == []
    assert test.bootstrap_p_value < 0.1
    with pytest.warns(jl.JaxlifeWarning, match="nested"):
        jl.lr_test(jl.fit("weibull", DATA, formula="dose"), fit)
    ranking = jl.compare(DATA, "weibull", formula=["1", FORMULA], link=["aft", "ph"])
    assert [each.formula for each in ranking] == [FORMULA, FORMULA, None]
    average = ranking.estimate(lambda d: d.ppf(0.1), at=AT)
    assert average.value == pytest.approx(12.3155556, rel=0.01)
    row = fit.effects()["year"]
    assert row["p_value"] == pytest.approx(2 * stats.norm.sf(0.03873377242 / 0.01258547305))


@pytest.mark.parametrize("copies", [1, 400])
def test_a_level_with_no_failures_is_a_boundary_that_leaves_the_rest(copies):
    table = pd.concat([TABLE] * copies, ignore_index=True)
    spared = table.iloc[:4].assign(arm="watch", event=0)
    fit = jl.fit(
        "weibull", with_table(pd.concat([table, spared], ignore_index=True)), formula=FORMULA
    )
    rest = jl.fit("weibull", with_table(table), formula=FORMULA)
    assert (fit.status, fit.limits) == ("boundary", {"arm[watch]": np.inf})
    assert np.isnan(fit.se["arm[watch]"])
    for name in rest.params:
        assert (fit.params[name], fit.se[name]) == pytest.approx(
            (rest.params[name], rest.se[name]), 1e-4
        )
    found = fit.estimate(lambda d: d.median(), at=AT | {"arm": ["drug", "watch"]})
    assert np.isnan(found.se).tolist() == [False, True]


@pytest.mark.parametrize(
    ("options", "tangled"),
    [
        ({"formula": "year + dose", "on": {"scale": "dose"}}, {"dose", "scale:dose"}),
        ({"formula": "year + I(0 * dose + 2)"}, {"scale", "I(0 * dose + 2)"}),
    ],
)
def test_an_effect_that_the_model_absorbs_is_not_identifiable(options, tangled):
    fit = jl.fit("weibull", DATA, **options)
    assert (fit.status, fit.n_parameters) == ("not_identifiable", len(fit.params) - 1)
    assert {name for name, se in fit.se.items() if np.isnan(se)} == tangled


def test_missing_covariates_are_refused_by_row_or_dropped_and_counted():
    data = with_table(TABLE.assign(dose=TABLE.dose.mask(TABLE.index.isin([4, 9]))))
    with pytest.raises(jl.InputError, match=r"Row 5 .*dose is missing.*1 more"):
        jl.fit("weibull", data, formula=FORMULA)
    fit = jl.fit("weibull", data, formula=FORMULA, drop_missing=True)
    assert (fit.dropped, fit.n) == (2, 58)
    assert "2 rows were left out" in fit.message
    spoilt = with_table(TABLE.assign(dose=np.r_[1, np.nan, 2, 3, -1, np.ones(55)]))
    with pytest.raises(jl.InputError, match="Row 5 "):
        jl.fit("weibull", spoilt, formula="log(dose)", drop_missing=True)
    assert fit.loglik == pytest.approx(
        jl.fit("weibull", with_table(TABLE.drop([4, 9])), formula=FORMULA).loglik
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda _: jl.fit("weibull", DATA, formula="year + dose + I(year - dose)"),
            "collinear: I.* year and dose",
        ),
        (lambda _: jl.fit("weibull", DATA, formula="yaer"), "Did you mean 'year'"),
        (lambda _: jl.fit("weibull", DATA, on={"shap": "year"}), "Did you mean 'shape'"),
        (lambda _: jl.fit("weibull", DATA, link="ph"), "needs a formula"),
        (lambda _: jl.fit("weibull", TABLE.time, formula="year"), "no covariates"),
        (lambda _: jl.fit("weibull", DATA, formula="year", cluster="arm"), "clusters"),
        (
            lambda _: jl.fit(
                "weibull", with_table(TABLE.assign(scale=TABLE.dose)), formula="scale"
            ),
            "Rename",
        ),
        (lambda fit: fit.estimate(lambda d: d.mean()), "at="),
        (lambda fit: fit.distribution, "distribution_at"),
        (lambda fit: fit.distribution_at(AT | {"arm": "plcebo"}), "Did you mean 'placebo'"),
        (lambda fit: fit.gof(bootstrap=20), "residuals"),
    ],
)
def test_refusals_name_their_cause(fit, call, message):
    with pytest.raises(jl.InputError, match=message):
        call(fit)


def test_a_batch_shares_its_levels_and_says_which_sample_lacks_one(fit, tmp_path):
    samples = [DATA, with_table(TABLE[TABLE.arm != "surgery"]), TABLE.time]
    batch = jl.fit_batch("weibull", samples, formula=FORMULA)
    assert batch.status.tolist() == ["converged", "not_identifiable", "failed"]
    assert {name: each[0] for name, each in batch.se.items()} == pytest.approx(fit.se, rel=1e-3)
    own = jl.fit("weibull", samples[1], formula=FORMULA)
    assert batch.se["year"][1] == pytest.approx(own.se["year"], rel=1e-3)
    assert np.isnan(batch.se["arm[surgery]"][1])
    jl.save(batch, tmp_path / "batch")
    assert jl.load(tmp_path / "batch")[0].distribution_at(AT).ppf(0.1) == pytest.approx(
        12.3155, 1e-4
    )


def test_more_covariates_compile_nothing(fit):
    generator, events = np.random.default_rng(1), []
    z = generator.normal(size=(50, 3000))
    life = generator.weibull(2, 3000) * np.exp(0.1 * z.sum(0))
    data = jl.Lifetimes(life, life < 2, covariates={f"z{i}": row for i, row in enumerate(z)})
    jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
    wide = jl.fit("weibull", data, formula=" + ".join(data.covariates))
    assert (wide.status, events) == ("converged", [])
    assert np.mean(list(wide.params.values())[2:]) == pytest.approx(0.1, rel=0.2)
    jax.jit(lambda x: x + len(events))(1.0)
    assert events
    jax.monitoring.clear_event_listeners()


def test_estimates_at_several_rows_are_labelled(tmp_path):
    fit = jl.fit("weibull", DATA, formula="arm + dose")
    rows, times = AT | {"dose": [1, 2.5]}, np.array([[5.0], [9.0]])
    wanted = {"arm": ["drug", "drug"], "dose": [1, 2.5]}
    for method in ("delta", "profile", "bootstrap"):
        found = fit.estimate(lambda d: d.sf(times), method=method, at=rows, replicates=50)
        assert found.at == wanted
    jl.save(found, tmp_path / "found")
    head, _, *body = str(jl.load(tmp_path / "found")).split("\n\n")[1].splitlines()
    assert head.split()[:3] == ["arm", "dose", "value"]
    assert [line.split()[:2] for line in body] == [["drug", "1"], ["drug", "2.5"]] * 2
    # These have an entry for each time, and as many times as rows.
    assert fit.estimate(lambda d: d.sf(times).mean(1), at=rows).at is None
    assert "at" not in fit.estimate(lambda d: d.sf(times[:, 0]), at=AT).to_dict()
