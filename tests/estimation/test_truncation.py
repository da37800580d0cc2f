"""Right and double truncation: the likelihood, its verdicts, bootstraps and files."""

import io
import json
import zipfile

import jax
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxlife as jl
from jaxlife.cli.app import run
from jaxlife.data.rows import Rows
from jaxlife.distributions.public.model import law_of, spec_of
from jaxlife.estimation.engine.problem import Problem
from jaxlife.estimation.objectives.likelihood import LIKELIHOOD
from jaxlife.estimation.verdicts import fragility
from jaxlife.inference.resampling import schemes

INF = np.inf
# lower, upper, entry, weight, truncated_above
ROWS = [
    (1, 1, 0, 2, 3),
    (3, 3, 0, 1, 3),
    (2, 2, 1, 1, 4),
    (2, INF, 0, 3, 5),
    (2, INF, 1, 1, INF),
    (0, 2, 0, 1, 4),
    (0, 2, 0.5, 1, 4),
    (1, 9, 0.5, 0.5, 4),
    (1, INF, 1, 1, 4),
    (1e-40, 1e-40, 0, 1, 2e-40),
    (2e-40, 2e-40, 1e-40, 1, 3e-40),
    (301, 301, 300, 1, 302),
    (2, 2, 2 - 1e-9, 1, 2 + 1e-9),
    (2, 2 + 1e-9, 2 - 1e-9, 1, 2 + 2e-9),
]


def lifetimes(rows):
    *columns, limit = np.transpose(rows)
    return jl.Lifetimes.intervals(*columns, truncated_above=limit)


def exact_loglik(shape, scale, rows=ROWS):
    def between(a, b):
        first, last = ((mp.mpf(t) / scale) ** shape for t in (a, b))
        return mp.exp(-first) * -mp.expm1(first - last)

    total = 0
    for lower, upper, entry, weight, limit in rows:
        z = (mp.mpf(lower) / scale) ** shape
        seen = (
            shape / mp.mpf(lower) * z * mp.exp(-z)
            if lower == upper
            else between(max(lower, entry), min(upper, limit))
        )
        total += weight * mp.log(seen / between(entry, limit))
    return total


def doubly_truncated(n=150):
    rng = np.random.default_rng(3)
    time, opening = 3 * rng.weibull(2, 4 * n), rng.uniform(-2, 4, 4 * n)
    seen = np.flatnonzero((time > opening) & (time < opening + 3))[:n]
    return jl.Lifetimes(time[seen], entry=opening[seen].clip(0), truncated_above=opening[seen] + 3)


def test_every_kind_of_row_on_the_host_and_under_jit():
    d, data = jl.models.weibull(1.7, 2.5), lifetimes(ROWS)
    with mp.workdps(60):
        point = mp.mpf(1.7), mp.mpf(2.5)
        each = [float(exact_loglik(*point, [row])) for row in ROWS]
        score = [float(mp.diff(exact_loglik, point, order)) for order in ((1, 0), (0, 1))]
        bends = [-float(mp.diff(exact_loglik, point, order)) for order in ((2, 0), (1, 1), (0, 2))]
    assert_allclose([jl.loglik(d, lifetimes([row])) for row in ROWS], each, rtol=1e-11)
    assert_allclose(jl.score(d, data), score, rtol=1e-9)
    assert_allclose(jl.information(d, data)[np.triu_indices(2)], bends, rtol=1e-8)
    with jax.enable_x64():
        value, slope = jax.jit(lambda d, data: (jl.loglik(d, data), jl.score(d, data)))(d, data)
    assert_allclose([value, *slope], [sum(each), *score], rtol=1e-9)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"truncated_above": [5, 1.5]}, r"Row 2.*\(2\) is after its truncated_above \(1.5\)"),
        ({"truncated_above": 2, "event": [1, 0]}, "Row 2.*still running at 2"),
        ({"truncated_above": [1, 3], "entry": 1}, "Row 1.*not after its entry"),
        ({"truncated_above": [3, np.nan]}, "Row 2.*missing"),
        ({"truncated_above": -1}, "must be positive"),
    ],
)
def test_contradictions_are_refused_by_row(given, words):
    with pytest.raises(jl.InputError, match=words):
        jl.Lifetimes([1, 2], **given)


def test_a_fit_agrees_with_scipy_and_its_bootstraps_with_the_information():
    fit = jl.fit("weibull", data := doubly_truncated())

    def cost(point):
        d = stats.weibull_min(point[0], scale=point[1])
        return -(
            d.logpdf(data.time) - np.log(d.cdf(data.truncated_above) - d.cdf(data.entry))
        ).sum()

    theirs = optimize.minimize(cost, [2, 3], method="Nelder-Mead", tol=1e-9)
    assert_allclose([*fit.params.values(), -fit.loglik], [*theirs.x, theirs.fun], rtol=1e-6)
    for kind in ("parametric", "resample"):
        spread = [values.std() for values in fit.bootstrap(300, kind=kind).params.values()]
        assert_allclose(spread, list(fit.se.values()), rtol=0.2)
    low, high = fit.confint(method="profile")["shape"]
    for shape in (low, high):
        best = optimize.minimize_scalar(lambda s, k=shape: cost([k, s]), bounds=(2, 6)).fun
        assert 2 * (best - theirs.fun) == pytest.approx(stats.chi2.ppf(0.95, 1), rel=1e-4)


def test_replicates_fill_their_windows_in_the_far_tail():
    data = jl.Lifetimes([800.5, 800.2], [1, 0], 800, truncated_above=801)
    draw, _ = schemes.simulator(data, law_of(jl.models.exponential(1)), np.zeros(2, np.uint32))
    rows = draw(np.arange(2000))
    # Every unit is withdrawn at 800.2, or none after it.
    times = rows.lower[(rows.lower == rows.upper) & (rows.lower < 800.2)]
    assert len(times) / 4000 == pytest.approx(stats.truncexpon(1).cdf(0.2), abs=0.02)
    assert stats.kstest(times - 800, stats.truncexpon(0.2).cdf).pvalue > 0.01
    assert rows.upper.max() == 801


def test_verdicts():
    # The mean is above half the limit, which no falling density gives.
    assert (
        jl.fit("exponential", jl.Lifetimes([1, 2.5, 2.8], truncated_above=3)).status == "boundary"
    )
    powers = jl.fit("weibull", jl.Lifetimes([0.2, 0.7, 0.9, 0.95, 1], truncated_above=1))
    assert (powers.status, list(powers.limits)) == ("boundary", ["scale"])
    two_cells = jl.Lifetimes.intervals([0, 1], [1, 2], weight=[7, 3], truncated_above=2)
    assert jl.fit("weibull", two_cells).n_parameters == 1


def test_each_units_score_allows_for_its_window():
    rows = [(1, 1, 0, 1, 3), (2, 2, 1, 1, 4), (2.5, 2.5, 0, 1, INF), (2, INF, 0, 1, 5)]
    problem = Problem.of(spec_of("weibull"), Rows.of([lifetimes(rows)]), LIKELIHOOD)
    theta = problem.standardised(np.log([[1.7], [2.5]]), sample := np.zeros(1, int))
    found = fragility._row_scores(problem, theta, sample)[0]
    each = [jl.score(jl.models.weibull(1.7, 2.5), lifetimes([row])) * [1.7, 2.5] for row in rows]
    assert_allclose(found.T, each, rtol=1e-9)


@pytest.mark.quick
@pytest.mark.parametrize(
    "name",
    ["truncated_above", "Right truncation", "rtrunc", "truncUpper", "truncation time (right)"],
)
def test_the_column_is_known_by_its_name(name):
    data = jl.read(io.StringIO(f"time,{name},left truncation\n1.5,4.5,0.5\n2.5,,0\n3.5,3.5,1\n"))
    assert (data.truncated_above.tolist(), data.entry.tolist()) == ([4.5, INF, 3.5], [0.5, 0, 1])
    assert data.time.tolist() == [1.5, 2.5, 3.5]


@pytest.mark.quick
@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time,truncation\n1.5,4.5\n2.5,3.5\n", "--truncated-above truncation"),
        ("x,tl,tr\n1.5,0.5,4.5\n2.5,1.5,3.5\n", "--truncated-above"),
        ("time,rtrunc\n1.5,2024-01-31\n2.5,2024-02-28\n", "holds dates"),
        ("time,rtrunc\n1.5,4.5\n2.5,1.5\n", "ine 3.*after its truncated_above"),
    ],
)
def test_doubtful_columns_are_questioned(text, words):
    with pytest.raises(jl.InputError, match=words):
        jl.read(io.StringIO(text))


def test_groups_from_the_command_line(tmp_path, capsys):
    file = tmp_path / "claims.csv"
    file.write_text("site,delay,cutoff\na,0.5,4.5\nb,1.5,\na,1.1,3.5\nb,2.5,\n")
    flags = "--model exponential --by site --time delay --truncated-above cutoff --json --no-cache"
    assert run(["fit", str(file), *flags.split()]) == 0
    rates = [fit["params"]["rate"] for fit in json.loads(capsys.readouterr().out)["fits"]]
    limits = np.array([4.5, 3.5])
    root = optimize.brentq(lambda r: 2 / r - 1.6 - (limits / np.expm1(r * limits)).sum(), 0.1, 9)
    assert_allclose(rates, [root, 0.5], rtol=1e-4)


@pytest.mark.parametrize(("limit", "number"), [(9, 3), (INF, 1)])
def test_only_truncation_needs_format_3(limit, number, tmp_path):
    data = jl.Lifetimes([1, 2, 3], [1, 1, 0], truncated_above=limit)
    for saved in (data, jl.fit("exponential", data), jl.fit_batch("exponential", [data])):
        jl.save(saved, file := tmp_path / "saved")
        with zipfile.ZipFile(file) as archive:
            assert json.loads(archive.read("result.json"))["format"] == number
        loaded = jl.load(file)
        loaded = loaded[0] if isinstance(loaded, jl.Batch) else loaded
        assert getattr(loaded, "data", loaded).truncated_above.tolist() == [limit] * 3
