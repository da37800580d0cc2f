"""Posteriors against conjugate forms and quadrature, and what they say when they are doubtful."""

import json
import pickle

import numpy as np
import pytest
from scipy import special, stats

import jaxlife as jl
from jaxlife.cli.app import run
from jaxlife.cli.posteriors import priors_in
from jaxlife.data.rows import Complete, Rows
from jaxlife.distributions.public.model import spec_of
from jaxlife.inference.bayes import chains, sampler
from jaxlife.inference.bayes.batch import posterior_summaries
from jaxlife.inference.bayes.diagnostics import mixing
from jaxlife.inference.bayes.exchange import are_exchangeable
from jaxlife.inference.bayes.priors import checked_priors, stored_priors
from jaxlife.inference.bayes.proposals import Mixture, root_of
from jaxlife.inference.limits.intervals import Confidence
from jaxlife.report import posteriors

GAMMA, KEY = "gamma(shape=3, rate=1.5)", np.array([0, 1], np.uint32)
BOTH = {"shape": GAMMA, "scale": GAMMA}
TIMES = np.array([0.4, 0.9, 1.3, 1.8, 2.2, 2.9, 3.1, 4.6])
log_gamma = stats.gamma(3, scale=1 / 1.5).logpdf


def middles(low, high, count=300):
    return low + (high - low) * (np.arange(count) + 0.5) / count


def assert_as_on_grid(post, log_density, *grids):
    """Each mean and standard deviation, within about four Monte Carlo errors."""
    points = np.meshgrid(*grids, indexing="ij")
    mass = special.softmax(log_density(*points))
    assert post.cautions == ()
    for row, values in zip(post.summary(), points, strict=True):
        mean = (mass * values).sum()
        sd, error = np.sqrt((mass * (values - mean) ** 2).sum()), 4 / np.sqrt(row["ess"])
        assert row["mean"] == pytest.approx(mean, abs=error * sd)
        assert row["sd"] == pytest.approx(sd, rel=1.5 * error)


@pytest.fixture(scope="module")
def conjugate():
    data = jl.Lifetimes([3, 5, 8, 20], [1, 1, 0, 1], [1, 0, 2, 0], [2, 1, 3, 1])
    post = jl.posterior("exponential", data, {"rate": GAMMA}, draws=40_000, seed=1)
    return post, 3 + 4, 1.5 + 4 + 5 + 18 + 20


def test_a_conjugate_posterior_with_censoring_entry_and_weights(conjugate):
    post, a, b = conjugate
    exact, (row,) = stats.gamma(a, scale=1 / b), post.summary()
    lows = exact.ppf(shares := np.linspace(0, 0.05, 2001)[1:-1])
    best = (exact.ppf(shares + 0.95) - lows).argmin()
    wanted = {"mean": exact.mean(), "sd": exact.std(), "median": exact.median()}
    assert {key: row[key] for key in wanted} == pytest.approx(wanted, abs=0.03 * exact.std())
    limits = [row[key] for key in ("lower", "upper", "hpd_lower", "hpd_upper")]
    wanted = exact.ppf([0.025, 0.975, shares[best], shares[best] + 0.95])
    assert limits == pytest.approx(wanted, abs=0.1 * exact.std())
    assert post.interval(side="lower")["rate"] == pytest.approx((exact.ppf(0.05), np.inf), 0.02)


def test_losses_and_derived_quantities(conjugate):
    post, a, b = conjugate
    linex, entropy = (
        post.estimate("rate", loss=k, c=c) for k, c in (("linex", 20), ("entropy", 1))
    )
    assert linex.value == pytest.approx(a / 20 * np.log1p(20 / b), 0.01)
    assert entropy.value == pytest.approx((a - 1) / b, 0.01)
    times = np.array([1.0, 5.0])
    assert post.estimate(lambda d: d.sf(times)).value == pytest.approx((b / (b + times)) ** a, 0.01)
    with pytest.warns(jl.JaxlifeWarning, match="A few draws decide"):
        post.estimate("rate", loss="linex", c=-2 * b)
    with pytest.warns(jl.JaxlifeWarning, match="may not exist"):
        post.estimate(lambda d: d.params["rate"] ** -20)


def test_a_function_that_does_not_broadcast():
    post = jl.posterior("exponential", TIMES, {"rate": GAMMA}, draws=1001)
    found = post.draws_of(lambda d: float(d.params["rate"]) + 1)
    assert found.shape == (1001,)
    assert found == pytest.approx(post.draws["rate"] + 1)


@pytest.mark.parametrize(
    ("data", "loglik"),
    [
        (jl.Lifetimes([1, 2], [0, 0]), lambda d: d.logsf(1) + d.logsf(2)),
        ([2.0], lambda d: d.logpdf(2)),
        (
            jl.Lifetimes([1, 2], truncated_above=3),
            lambda d: d.logpdf(1) + d.logpdf(2) - 2 * d.logcdf(3),
        ),
    ],
    ids=["no failures", "one time", "truncated"],
)
def test_scant_data(data, loglik):
    def density(k, s):
        return loglik(stats.weibull_min(k, scale=s)) + log_gamma(k) + log_gamma(s)

    grid = middles(0, 14)
    assert_as_on_grid(jl.posterior("weibull", data, BOTH, 10_000), density, grid, grid)


@pytest.mark.parametrize("seed", range(10))
def test_the_proposal_reaches_the_ends_of_a_curved_ridge(seed):
    def density(points):
        return -(points[0] ** 2) / 2 - 50 * (points[1] - points[0] ** 2) ** 2

    generator = np.random.default_rng(seed)
    mode = Mixture(np.ones(1), np.zeros((1, 2)), np.diag([1, 0.1])[None])
    cloud, _ = chains.warmed_up(density, mode, generator)
    tails = chains.explored(density, cloud, mode, generator)
    proposal = chains.with_tails(chains.proposal_for(cloud.points, mode, generator), tails)
    along = np.linspace(-3.5, 3.5, 71)
    crest = np.array([along, along**2])
    log_weights = density(crest) - proposal.log_density(crest)
    assert log_weights.max() - np.median(log_weights) < np.log(10)


def test_a_square_root_does_not_jump_with_rounding():
    # The eigenvectors of these two swap places.
    first, second = (np.array([[4, tiny], [tiny, 9]]) for tiny in (1e-14, -1e-14))
    assert root_of(first) == pytest.approx(root_of(second))
    covariance = np.array([[4.0, 3, 1], [3, 9, -2], [1, -2, 5]])
    assert root_of(covariance) @ root_of(covariance).T == pytest.approx(covariance)


def test_draws_do_not_depend_on_the_signs_of_eigenvectors(monkeypatch):
    def draws():
        return jl.posterior("weibull", TIMES, BOTH, 1000).draws["shape"]

    def reflected(matrices, eigh=np.linalg.eigh):
        values, vectors = eigh(matrices)
        return values, vectors * [-1, 1]

    before = draws()
    monkeypatch.setattr(np.linalg, "eigh", reflected)
    assert draws() == pytest.approx(before)


def test_a_threshold_far_from_the_unit_of_time():
    times, prior = 500 + 100 * TIMES, {"rate": "uniform(0, 0.01)", "threshold": "normal(450, 40)"}

    def density(rate, threshold):
        exposure = times.sum() - len(times) * threshold
        return len(times) * np.log(rate) - rate * exposure + stats.norm.logpdf(threshold, 450, 40)

    post = jl.posterior("shifted(exponential)", times, prior, 10_000)
    assert_as_on_grid(post, density, middles(0, 0.01), middles(250, times.min()))


def test_a_regression_has_its_priors_at_the_origin(tmp_path):
    z = np.array([3.0, 4, 3, 5, 4, 6, 5, 7])
    data, priors = jl.Lifetimes(TIMES, covariates={"z": z}), {"rate": GAMMA, "z": "normal(0, 0.2)"}
    post = jl.posterior("exponential", data, priors, 10_000, formula="z")

    def density(rate, slope):
        rates = rate[..., None] * np.exp(-slope[..., None] * z)
        return (np.log(rates) - rates * TIMES).sum(-1) + log_gamma(rate) - 12.5 * slope**2

    assert_as_on_grid(post, density, middles(0, 12), middles(-0.6, 1))
    jl.save(post, tmp_path / "saved")
    found = jl.load(tmp_path / "saved").draws_of(lambda d: d.sf(1.0), at={"z": 2})
    assert found == pytest.approx(np.exp(-post.draws["rate"] * np.exp(-2 * post.draws["z"])))


@pytest.mark.parametrize("first", [1, 3])
def test_a_mixture_is_ordered_only_if_its_prior_is_symmetric(first):
    times = np.append(TIMES / 8, 2 * TIMES[:5])
    priors = {"rate": GAMMA, "rate_2": GAMMA, "weight": jl.priors.beta(first, 1)}
    post = jl.posterior("mixture(exponential, exponential)", times, priors, 10_000)

    def density(a, b, w):
        each = (w * a * np.exp(-a * t) + (1 - w) * b * np.exp(-b * t) for t in times)
        found = sum(map(np.log, each)) + log_gamma(a) + log_gamma(b) + (first - 1) * np.log(w)
        return np.where((a >= b) | (first > 1), found, -np.inf)

    rates = middles(0, 10, 150)
    assert_as_on_grid(post, density, rates, rates, middles(0, 1, 25))


def test_three_components_need_a_symmetric_dirichlet_prior():
    spec = spec_of("mixture(exponential, exponential, exponential)")
    for first, expected in (("beta(2, 4)", True), ("beta(2, 2)", False)):
        given = dict(zip(spec.parameters, [*[GAMMA] * 3, first, "beta(2, 2)"], strict=True))
        assert are_exchangeable(spec, checked_priors(spec, given)) is expected


def test_intervals_cover_a_truth_drawn_from_the_prior():
    generator, count, spec = np.random.default_rng(1), 400, spec_of("weibull")
    truth = generator.gamma(3, 1 / 1.5, (2, count))
    times = truth[1][:, None] * generator.weibull(truth[0][:, None], (count, 20))
    priors, streams = checked_priors(spec, BOTH), np.arange(count)
    found = posterior_summaries(
        spec, Complete(times), priors, KEY, streams, Confidence(0.8), {}, 2000
    )
    assert found.is_sound.mean() > 0.99
    for missed in (truth < found.lower, truth > found.upper):
        assert missed.mean(1) == pytest.approx([0.1, 0.1], abs=3 * np.sqrt(0.09 / count))


def test_a_sample_does_not_depend_on_its_neighbours():
    spec, functions = spec_of("weibull"), {"survival": lambda d: d.sf(1.0)}
    samples = [
        jl.Lifetimes(np.tile(TIMES, 5)),
        jl.Lifetimes([1], [0]),
        jl.Lifetimes(TIMES, TIMES < 3),
    ]
    priors = pickle.loads(pickle.dumps(checked_priors(spec, BOTH)))

    def of(*chosen):
        rows, streams = Rows.of([samples[i] for i in chosen]), np.array(chosen)
        return posterior_summaries(
            spec, rows, priors, KEY, streams, Confidence(0.9, "upper"), functions, 1000
        )

    together = of(0, 1, 2)
    assert (together.lower == [[0], [0], [-np.inf]]).all()
    for index in range(3):
        for whole, alone in zip(together, of(index), strict=True):
            np.testing.assert_array_equal(whole[..., index], alone[..., 0])


def test_diagnostics_of_known_chains():
    noise = np.random.default_rng(1).normal(size=(4, 20_000))
    slow = noise.copy()
    for step in range(1, slow.shape[1]):
        slow[:, step] += 0.9 * slow[:, step - 1]
    moved, wider = noise + np.c_[[0, 0, 0, 1]], noise * np.c_[[1, 1, 1, 3]]
    found = mixing(np.array([noise, np.exp(5 * slow), moved, wider]).reshape(4, -1))
    assert found.ess[:2] == pytest.approx([80_000, 80_000 / 19], 0.1)
    assert found.is_sound.tolist() == [True, True, False, False]
    assert (found.r_hat[2:] > 1.05).all()


def test_a_missed_mode_is_noticed():
    peaks = Mixture(np.array([0.5, 0.5]), np.array([[-9.0], [9.0]]), np.ones((2, 1, 1)))
    generator = np.random.default_rng(1)
    points = peaks.drawn(generator, 1000)
    for drawn, missed in ((points, [False, False]), (np.abs(points), [True, False])):
        found = sampler.missed_modes(peaks.log_density, peaks, peaks, drawn, generator)
        assert found.tolist() == missed


def test_doubts_are_warned_of(monkeypatch):
    with pytest.warns(jl.JaxlifeWarning, match="effective sample size is as low"):
        assert jl.posterior("weibull", TIMES, BOTH, draws=100).cautions == ("poor_mixing",)
    priors = {"shape": GAMMA, "threshold": "uniform(0, 5)"}
    with pytest.warns(jl.JaxlifeWarning):
        tied = jl.posterior("shifted(weibull(scale=1))", [1, 1, 1, 1, 1.5, 3, 9], priors, 200)
    assert "improper" in tied.cautions
    monkeypatch.setattr(sampler, "_LEAST_EFFICIENCY", 2)
    monkeypatch.setattr(sampler, "missed_modes", lambda *_: np.array([True]))
    with pytest.warns(jl.JaxlifeWarning, match="mode near shape="):
        assert jl.posterior("weibull", TIMES, BOTH).cautions == ("missed_mode",)


@pytest.mark.parametrize(
    ("scale", "message"),
    [
        ({}, "no prior for scale"),
        ({"scale": GAMMA, "scal": GAMMA}, "no parameter 'scal'"),
        ({"scale": "normal(0, 1)"}, "prior of scale.*cannot lie"),
        ({"scale": "uniform(-1, 1)"}, "prior of scale.*cannot lie"),
        ({"scale": "uniform(2, 1)"}, "low < high"),
        ({"scale": "beta(1, 1)"}, "two finite ends"),
        ({"scale": "normal(0)"}, r"Write normal\(mean, sd\)"),
        ({"scale": "gamma(shape=1)"}, "needs a value for rate"),
        ({"scale": "print(1)"}, "Unknown model"),
        ({"scale": jl.models.gamma}, "distribution with values"),
        ({"scale": jl.models.gamma([1, 2], 1)}, "single numbers"),
    ],
)
def test_a_prior_is_refused_by_name(scale, message):
    with pytest.raises(jl.InputError, match=message):
        jl.posterior("weibull", TIMES, {"shape": GAMMA} | scale)


def test_priors_that_rule_the_data_out():
    with pytest.raises(jl.InputError, match="could have given these data"):
        jl.posterior("shifted(exponential)", TIMES, {"rate": GAMMA, "threshold": "uniform(1, 2)"})


def test_priors_survive_as_text():
    spec = spec_of("cure(shifted(weibull))")
    given = jl.models.gamma(1 / 3, 1e-7), "uniform(high=3, low=1)", "normal(-1, 2)", "beta(2, 0.5)"
    priors = checked_priors(spec, dict(zip(spec.parameters, given, strict=True)))
    assert checked_priors(spec, json.loads(json.dumps(stored_priors(priors)))) == priors


def test_the_density_plot_has_unit_area(conjugate):
    trace, density = posteriors.sheet(conjugate[0]).axes
    heights, edges, _ = density.patches[0].get_data()
    assert heights @ np.diff(edges) == pytest.approx(1, abs=0.005)
    assert [line.get_ydata()[0] for line in trace.lines] == list(
        conjugate[0].draws["rate"][::10_000]
    )


def test_the_command(capsys):
    assert priors_in(["arm[a=b]=normal(mean=0, sd=1), s=beta(1, 2)"]) == {
        "arm[a=b]": "normal(mean=0, sd=1)",
        "s": "beta(1, 2)",
    }
    command = ["posterior", "relief_times", "--model", "weibull", "--prior", f"shape={GAMMA}"]
    assert run([*command, "--no-cache"]) == 2
    assert "no prior for scale" in capsys.readouterr().err
    more = "--estimate", "shape", "--loss", "linex", "--c", "-1", "--json", "--no-cache"
    assert run([*command, "--prior", f"scale={GAMMA}", *more]) == 0
    printed = json.loads(capsys.readouterr().out)
    post = jl.posterior("weibull", jl.datasets.load("relief_times"), BOTH)
    assert printed["summary"] == post.summary()
    assert printed["estimate of shape"]["value"] == post.estimate("shape", loss="linex", c=-1).value
