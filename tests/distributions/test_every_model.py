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
EXPRESSIONS = [*MODELS, *ON_ONE_BASELINE, *random_stacks(6)]
TAILS = np.array([1e-25, 1e-14, 1e-6, 0.01, 0.3])


def drawn(expression):
    rng, model = np.random.default_rng(zlib.crc32(expression.encode())), jl.get_model(expression)
    values = [
        rng.uniform(0.7, 2.5) if p.domain == POSITIVE else rng.uniform(max(p.domain.ends[0], -1), 1)
        for p in spec_of(model).declared
    ]
    return model(*values), values


@pytest.mark.quick
def test_the_oracle_knows_every_generator():
    assert set(GENERATORS) == {*oracle.GENERATORS, "series"}


@pytest.mark.parametrize("expression", EXPRESSIONS)
class TestModel:
    def test_both_tails_match_mpmath(self, expression):
        d, values = drawn(expression)
        x = np.concatenate([d.ppf(TAILS), d.isf(TAILS)])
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
        tail = np.append(logcdf[: len(TAILS)], logsf[len(TAILS) :])
        assert_allclose(
            (tail - np.log(np.tile(TAILS, 2))) / (x * np.exp(logpdf - tail)), 0, atol=1e-9
        )

    def test_density_integrates_to_cdf(self, expression):
        d, _ = drawn(expression)
        edges = np.log(d.ppf(np.linspace(0.02, 0.98, 25)))
        nodes, weights = np.polynomial.legendre.leggauss(24)
        x = np.exp(edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2)
        assert_allclose((d.pdf(x) * x) @ weights * np.diff(edges) / 2, 0.04, rtol=1e-9)
        assert d.moment(0) == pytest.approx(1, rel=1e-9)

    def test_draws_pass_a_ks_test(self, expression):
        d, _ = drawn(expression)
        assert (
            stats.kstest(d.sample(20_000, seed=zlib.crc32(expression.encode())), d.cdf).pvalue
            > 1e-4
        )

    def test_score_and_information_match_mpmath(self, expression):
        d, values = drawn(expression)
        x = d.ppf([1e-6, 0.6, 1 - 1e-6])
        gradient, hessian = oracle.derivatives(
            lambda v: sum(mp.log(oracle.pdf(expression, t, v)) for t in x), values
        )
        assert_allclose(jl.score(d, x), gradient, rtol=1e-8, atol=1e-9)
        assert_allclose(-jl.information(d, x), hessian, rtol=1e-8, atol=1e-8)

    def test_limits_outside_the_support(self, expression):
        d, _ = drawn(expression)
        x = np.array([-1.0, 0.0, np.inf])
        assert d.cdf(x).tolist() == [0, 0, 1]
        assert d.sf(x).tolist() == [1, 1, 0]
        assert d.pdf(x)[[0, 2]].tolist() == [0, 0]
        assert not np.isnan([d.pdf(x), d.hazard(x)]).any()
        assert d.ppf([0, 1]).tolist() == [0, np.inf]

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
