"""One suite for the whole catalogue, every generator, and a seeded sample of random stacks."""

import functools
import zlib
from typing import NamedTuple

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import branches
import jaxlife as jl
import oracle
from jaxlife._core.tally import afresh, compiled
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


# Sides that need not be taken, each by a piece of its condition's source and the outcome.
# A guard's side needs an infinite or invalid argument, or gives a result that is never used.
GUARDS = {
    ("jnp.isinf(larger)", True),
    ("jnp.isposinf(v)", True),
    ("jnp.hypot(slope", True),
    ("jnp.isinf(x.value)", True),
    ("x == jnp.inf", True),
    ("s == -jnp.inf", True),
    ("zip(*map(sides, parts)", True),
    ("close | is_lower", True),
    ("weight > 0", False),
    ("(x > self.lower) & (x < self.upper)", False),
}
# Some models confine the argument of a shared function. Some other model must take these sides.
CONFINED = {
    ("h > 1e4", True),
    ("h < _EXPREL_RANGE", True),
    ("complement < _NEG_LOG1M_RANGE", True),
    ("jnp.where(z > 0, 1, small)", True),
    ("huge = log_z >", True),
    ("saturated = log_v >", True),
    ("gone = tail <", True),
    ("x >= support.upper", True),
    ("a - b), a > b", True),
    ("a - b), a > b", False),
}
CANDIDATES = 4000
# The oracle's limits: on a log, and on the log of a density over a tail that has levelled off.
VAST, LEVEL = 1e30, -12_000
# Compiled code flushes anything smaller to 0.
UNDERFLOW = np.finfo(float).tiny


def is_among(branch, sides):
    return any(text in branch.line and branch.outcome == outcome for text, outcome in sides)


def candidates(spec, rng):
    """Times and slots of every size, with some parameters at 0 or at a closed end."""
    spread, values = rng.choice([0.3, 1, 2], CANDIDATES), []
    for slot in spec.slots:
        value = slot.domain.value(spread * rng.normal(size=CANDIDATES))
        special = rng.choice([0.0, *slot.domain.ends], CANDIDATES)
        is_special = slot.domain.contains(special) & (rng.random(CANDIDATES) < 0.1)
        value = np.where(is_special, special, value)
        values.append(value if slot.fixed is None else np.full(CANDIDATES, slot.fixed, float))
    lower = spec.family.support(values).lower
    gap = np.exp(rng.choice([-1, 1], CANDIDATES) * np.exp(rng.uniform(-3, 6.5, CANDIDATES)))
    # Nearer to a threshold, the rounding of the gap is not negligible.
    return lower + np.maximum(gap, 1e-3 * np.abs(lower)), np.array(values)


class Cover(NamedTuple):
    points: list  # times and parameters that between them take every branch of every field
    walked_logsf: np.ndarray  # at those
    kernel_points: dict  # the same for each field alone, where a kernel can go
    taken: set
    missed: set


@functools.cache
def cover(expression):
    spec = spec_of(jl.get_model(expression))
    x, values = candidates(spec, np.random.default_rng(0))
    walk = branches.Walk(spec.family, x, values)
    logs = np.abs(np.broadcast_arrays(*walk.results.values()))
    is_fair = (logs < VAST).all(0)
    is_fair &= np.maximum(walk.results["log_hazard"], walk.results["log_reversed"]) > LEVEL
    is_inside = ~np.any(
        [np.isin(v, s.domain.ends) for v, s in zip(values, spec.slots, strict=True)], 0
    )
    severity = np.log1p(logs).sum(0) + np.log1p(np.abs(values)).sum(0)
    by_field = {field: walk.branches(field) for field in branches.FIELDS}

    def mildest(allowed, *fields):
        """For each branch. That of a remote one lies near its edge, where errors are largest."""
        masks = [allowed, *(m & allowed for field in fields for m in by_field[field].values())]
        return sorted({np.where(m, severity, np.inf).argmin() for m in masks if m.any()})

    def points(indices):
        return [(x[i], values[list(spec.order), i]) for i in indices]

    chosen = mildest(is_fair, *by_field)
    taken = {b for own in by_field.values() for b, mask in own.items() if mask[chosen].any()}
    return Cover(
        points(chosen),
        walk.results["logsf"][chosen],
        {field: points(mildest(is_fair & is_inside & (x > 0), field)) for field in by_field},
        taken,
        # A condition that is never met at all lies within a missed side of another.
        {branch._replace(outcome=not branch.outcome) for branch in taken} - taken,
    )


def assert_derivatives_match(expression, field, observed, exact):
    """Along one random path from each point, which costs the oracle three evaluations.

    The path is straight in the logs of the parameters, by which the kernel differentiates.
    """
    model, rng = jl.get_model(expression), np.random.default_rng(0)
    for x, values in cover(expression).kernel_points[field]:
        d, data, rates = model(*values), observed(x), rng.uniform(0.5, 1, len(values))

        def moved(t, x=x, values=values, rates=rates):
            pairs = zip(values, rates * t[0], strict=True)
            return exact(x, [value * mp.exp(step) if value else step for value, step in pairs])

        (slope,), ((bend,),) = oracle.derivatives(moved, [0])
        velocity, score = rates * np.where(values, values, 1), jl.score(d, data)
        curvature = -jl.information(d, data) * np.outer(velocity, velocity)
        for terms, expected, atol in (
            (score * velocity, slope, 1e-9),
            (np.append(curvature, score * rates**2 * values), bend, 1e-8),
        ):
            error = atol + 1e-8 * np.abs(terms).sum()
            assert terms.sum() == pytest.approx(expected, rel=0, abs=error), (x, values)


@pytest.mark.quick
def test_the_oracle_knows_every_generator():
    assert set(GENERATORS) == {*oracle.GENERATORS, "series", "shifted", "cure", "mixture"}


@pytest.fixture(autouse=True)
def with_compiled_programs(own_tally):
    """Work as small as these tests' would never reach the compiler by itself."""
    with compiled():
        yield


@pytest.mark.parametrize("expression", EXPRESSIONS)
class TestModel:
    def test_numpy_gives_what_is_compiled(self, expression):
        x, values = map(np.array, zip(*cover(expression).points, strict=True))
        every, (d, _) = jl.get_model(expression)(*values.T), drawn(expression)

        def figures():
            times = d.ppf(np.array([0.01, 0.4, 0.99]) * d.cdf(np.inf))
            tails = [every.logpdf(x), every.logcdf(x), every.logsf(x), times]
            return np.concatenate([*tails, jl.score(d, times), *jl.information(d, times)])

        with afresh():
            found = figures()
        assert_allclose(found, figures(), 1e-9, 1e-11)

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

    def test_no_branch_is_missed(self, expression):
        missed = cover(expression).missed
        assert [branch for branch in missed if not is_among(branch, GUARDS | CONFINED)] == []

    def test_every_branch_matches_mpmath(self, expression):
        points = cover(expression).points
        x, values = map(np.array, zip(*points, strict=True))
        d = jl.get_model(expression)(*values.T)
        logcdf, logsf = np.array([oracle.log_tails(expression, *point) for point in points]).T
        logpdf = np.array([mp.log(oracle.pdf(expression, *point)) for point in points])
        hazard, reversed_hazard = (list(map(mp.exp, logpdf - tail)) for tail in (logsf, logcdf))
        for method, expected, rtol, atol in (
            (d.logcdf, logcdf, 1e-10, UNDERFLOW),
            (d.logsf, logsf, 1e-10, UNDERFLOW),
            (d.logpdf, logpdf, 1e-10, 1e-12),
            (d.hazard, hazard, 1e-9, UNDERFLOW),
            (d.reversed_hazard, reversed_hazard, 1e-9, UNDERFLOW),
        ):
            assert_allclose(
                method(x), np.array(expected, float), rtol, atol, err_msg=method.__name__
            )
        # The branches were recorded for these very points.
        assert_allclose(cover(expression).walked_logsf, d.logsf(x), 1e-10, UNDERFLOW)

    def test_every_branch_of_the_density_has_its_derivatives(self, expression):
        assert_derivatives_match(
            expression, "logpdf", lambda x: [x], lambda x, v: mp.log(oracle.pdf(expression, x, v))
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


def test_what_one_model_confines_another_reaches():
    taken = set().union(*(cover(expression).taken for expression in EXPRESSIONS))
    assert [side for side in CONFINED if not any(is_among(b, [side]) for b in taken)] == []


# Each needs a kernel of its own. These hold the functions that a density alone leaves out.
@pytest.mark.parametrize(
    ("expression", "field"),
    [
        ("weibull", "logcdf"),
        ("lognormal", "logsf"),
        ("gamma", "logsf"),
        ("generalized_gamma", "logsf"),
        ("inverse_gaussian", "logsf"),
        ("half_cauchy", "logsf"),
        ("beta_weibull", "logsf"),
        ("cure(weibull)", "logsf"),
        ("mixture(weibull, weibull)", "logsf"),
    ],
)
def test_every_branch_of_a_censored_term_has_its_derivatives(expression, field):
    is_right = field == "logsf"
    assert_derivatives_match(
        expression,
        field,
        lambda x: jl.Lifetimes.intervals(*([[x], [np.inf]] if is_right else [[0], [x]])),
        lambda x, values: oracle.log_tails(expression, x, values)[is_right],
    )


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
