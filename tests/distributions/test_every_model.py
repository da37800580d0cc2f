"""One suite for the whole catalogue, every generator, and a seeded sample of random stacks."""

import zlib

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxlife as jl
import oracle
from jaxlife.distributions.catalogue.names import GENERATORS, MODELS
from jaxlife.distributions.domains import POSITIVE
from jaxlife.distributions.public.model import spec_of


def random_stacks(count):
    rng = np.random.default_rng(7)
    bases = [
        "weibull",
        "lomax",
        "frechet",
        "lindley",
        "gompertz",
        "series(exponential, loglogistic)",
    ]
    for _ in range(count):
        outer, inner = rng.choice(sorted(oracle.GENERATORS), 2, replace=False)
        yield f"{outer}({inner}({rng.choice(bases)}))"


ON_ONE_BASELINE = [f"{generator}(loglogistic)" for generator in oracle.GENERATORS]
FORMS = [
    "shifted(weibull)",
    "shifted(lognormal)",
    "exponentiated(shifted(loglogistic))",
    "cure(weibull)",
    "cure(lognormal)",
    "marshall_olkin(cure(frechet))",
    "cure(shifted(lomax))",
    "mixture(weibull, weibull)",
    "mixture(exponential, lognormal, loglogistic)",
    "mixture(shifted(weibull), cure(exponential))",
    "lehmann2(mixture(frechet, lomax))",
]
EXPRESSIONS = [*MODELS, *ON_ONE_BASELINE, *random_stacks(6), *FORMS]
TAILS = np.array([1e-25, 1e-14, 1e-6, 0.01, 0.3])


def drawn(expression):
    rng, model = np.random.default_rng(zlib.crc32(expression.encode())), jl.get_model(expression)
    values = [
        rng.uniform(0.7, 2.5) if p.domain == POSITIVE else rng.uniform(max(p.domain.ends[0], -1), 1)
        for p in spec_of(model).declared
    ]
    values = [
        abs(v) if k == "threshold" else v for k, v in zip(model.parameters, values, strict=True)
    ]
    return model(*values), values


@pytest.mark.quick
def test_the_oracle_knows_every_generator():
    assert set(GENERATORS) == {*oracle.GENERATORS, "series", "shifted", "cure", "mixture"}


@pytest.mark.parametrize("expression", EXPRESSIONS)
class TestModel:
    def test_both_tails_match_mpmath(self, expression):
        d, values = drawn(expression)
        # Beside a threshold or a cured share, floats cannot tell remote probabilities apart.
        lower = (TAILS if d.ppf(0) == 0 else TAILS[2:]) * d.cdf(np.inf)
        upper = d.sf(np.inf) + (TAILS[2:] if d.sf(np.inf) else TAILS) * d.cdf(np.inf)
        x = np.concatenate([d.ppf(lower), d.isf(upper)])
        cdfs, pdfs = (
            [f(expression, point, values) for point in x] for f in (oracle.cdf, oracle.pdf)
        )
        logcdf, logsf, logpdf = (
            np.array([float(mp.log(value)) for value in column])
            for column in (cdfs, [1 - value for value in cdfs], pdfs)
        )
        assert_allclose(d.logcdf(x), logcdf, rtol=1e-10)
        assert_allclose(d.logsf(x), logsf, rtol=1e-10)
        assert_allclose(d.logpdf(x), logpdf, rtol=1e-10, atol=1e-12)
        assert_allclose(d.hazard(x), np.exp(logpdf - logsf), rtol=1e-9)
        assert_allclose(d.reversed_hazard(x), np.exp(logpdf - logcdf), rtol=1e-9)
        assert_allclose(d.cdf(x) + d.sf(x), 1, rtol=1e-14)
        # The error in log x is that in the log tail over its slope.
        tail = np.append(logcdf[: len(lower)], logsf[len(lower) :])
        assert_allclose(
            (tail - np.log(np.append(lower, upper))) / (x * np.exp(logpdf - tail)), 0, atol=1e-9
        )

    def test_density_integrates_to_cdf(self, expression):
        d, _ = drawn(expression)
        assert d.moment(0) == pytest.approx(1, rel=1e-9)
        if "mixture(shifted" in expression:
            return  # The fixed rule below cannot cross the corner at its threshold.
        edges = np.log(d.ppf(np.linspace(0.02, 0.98, 25) * d.cdf(np.inf)))
        nodes, weights = np.polynomial.legendre.leggauss(24)
        x = np.exp(edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2)
        assert_allclose(
            (d.pdf(x) * x) @ weights * np.diff(edges) / 2, 0.04 * d.cdf(np.inf), rtol=1e-9
        )

    def test_draws_pass_a_ks_test(self, expression):
        d, _ = drawn(expression)
        x, failing = d.sample(20_000, seed=zlib.crc32(expression.encode())), d.cdf(np.inf)
        assert stats.kstest(x[x < np.inf], lambda t: d.cdf(t) / failing).pvalue > 1e-4
        assert stats.binomtest((x < np.inf).sum(), len(x), failing).pvalue > 1e-4

    def test_score_and_information_match_mpmath(self, expression):
        d, values = drawn(expression)
        # Nearer to a threshold, neither the oracle's step nor the gap's rounding is negligible.
        x = d.ppf(np.array([1e-6 if d.ppf(0) == 0 else 1e-2, 0.6, 1 - 1e-6]) * d.cdf(np.inf))
        gradient, hessian = oracle.derivatives(
            lambda v: sum(mp.log(oracle.pdf(expression, t, v)) for t in x), values
        )
        assert_allclose(jl.score(d, x), gradient, rtol=1e-8, atol=1e-9)
        assert_allclose(-jl.information(d, x), hessian, rtol=1e-8, atol=1e-8)

    def test_limits_outside_the_support(self, expression):
        d, values = drawn(expression)
        x, cured = np.array([-1.0, 0.0, np.inf]), 0
        if "cure" in expression or (expression == "signed_gompertz" and values[0] < 0):
            cured = pytest.approx(float(1 - oracle.cdf(expression, 1e60, values)), rel=1e-12)
        assert d.cdf(x).tolist() == [0, 0, 1 if cured == 0 else pytest.approx(1 - cured.expected)]
        assert d.sf(x).tolist() == [1, 1, cured]
        assert d.pdf(x)[[0, 2]].tolist() == [0, 0]
        assert not np.isnan([d.pdf(x), d.hazard(x)]).any()
        start = 0 if "mixture" in expression else d.params.get("threshold", 0)
        assert d.ppf([0, 1]).tolist() == [start, np.inf]

    def test_name_rebuilds_it(self, expression):
        model = jl.get_model(expression)
        assert jl.get_model(model.name) == model


@pytest.mark.parametrize("generator", oracle.GENERATORS)
def test_a_generator_collapses_to_its_baseline(generator):
    model, base = jl.get_model(f"{generator}(loglogistic)"), jl.models.loglogistic(1.7, 2.0)
    # Those that never return the baseline return another model that is known.
    values, expected = {
        "allog": ([1e200, 1], base),
        "transmuted": ([0], base),
        "poisson_g": ([1e-200], base),
        "geometric_g": ([1e-200], base),
        "topp_leone": ([1], jl.models.burr12(1.7, 2, 2.0)),
        "odd_generalized_exponential": ([1, 1], jl.models.weibull(1.7, 2.0)),
    }.get(generator, ([1] * (len(model.parameters) - 2), base))
    x = np.geomspace(1e-6, 1e3, 13)
    for method in ("logpdf", "logcdf", "logsf"):
        assert_allclose(
            getattr(model(1.7, 2.0, *values), method)(x), getattr(expected, method)(x), rtol=1e-11
        )


@pytest.mark.parametrize("name", [name for name, model in MODELS.items() if model.about.scipy])
def test_the_documented_scipy_call_is_the_same_distribution(name):
    model = jl.get_model(name)
    params = dict(zip(model.parameters, (1.6, 0.8, 0.7), strict=False))
    theirs = eval(
        "stats." + spec_of(model).about.scipy,
        {"stats": stats, "exp": np.exp, "sqrt": np.sqrt},
        params,
    )
    x = theirs.ppf([0.001, 0.2, 0.5, 0.99])
    assert_allclose(model(**params).pdf(x), theirs.pdf(x), rtol=1e-9)
    assert_allclose(model(**params).sf(x), theirs.sf(x), rtol=1e-9)
