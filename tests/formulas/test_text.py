"""Reading a formula: what is understood, and what is refused."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxlife as jl
import printed

pytestmark = pytest.mark.quick
INF = np.inf


@pytest.mark.parametrize(
    ("text", "domains"),
    [
        ("sf = exp(-lambda*x**gamma)", {"lambda": (0, INF), "gamma": (0, INF)}),
        ("cdf(x) = 1 \u2212 e^{-\u03b1*[x]}", {"\u03b1": (0, INF)}),
        ("cdf = (1+l)*u - l*u^2; u = 1-exp(-x/s); -1 <= l <= 1", {"l": (-1, 1), "s": (0, INF)}),
        (
            "cdf = 1-exp(-((x-m)/s)^k); m real; x > m; k > 1;",
            {"m": (-INF, INF), "s": (0, INF), "k": (1, INF)},
        ),
        ("cdf = G/(G + p*(1-G)); G = gamma(shape=2); 1 > p", {"rate": (0, INF), "p": (0, 1)}),
        ("cdf = x^a/gamma(b); b = 2; 0 < x < 1", {"a": (0, INF)}),
        (
            "cdf = w*A + (1-w)*B(x); A = Exp; B = Exp; w < 1",
            {"rate": (0, INF), "rate_2": (0, INF), "w": (0, 1)},
        ),
        ("exponentiated(sf = exp(-r*x), a=2)", {"r": (0, INF)}),
        ("[cdf = 1-exp(-(x/s)^k)](k=2)", {"s": (0, INF)}),
        ("cdf = G^a; G = [sf = 1/(1+x/s)]", {"s": (0, INF), "a": (0, INF)}),
    ],
)
def test_parameters_and_domains(text, domains):
    model = jl.get_model(text)
    assert list(model.domains.items()) == list(domains.items())
    assert jl.get_model(model.name) == model == pickle.loads(pickle.dumps(model))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cdf = 1-exp(-2x/s)", r"character 15: .*2>>x.*Did you mean 2\*x"),
        ("cdf = 1-expp(-x/s)", "Unknown function 'expp'.*Did you mean 'exp'"),
        ("cdf = 1-exp(-a(x+x^2))", r"Did you mean a\*\("),
        ("cdf = exp(-(x/s)^k)", "fall from 1 to 0. Did you mean sf"),
        ("sf = 1-exp(-(x/s)^k)", "Did you mean cdf"),
        ("pdf = exp(-r*x)", "integrates to 0.[0-9]+, not to 1"),
        ("cdf = r*x*exp(-r*x)", "write pdf"),
        ("cdf = 2*(1-exp(-r*x))", "goes from 0 to 2"),
        ("cdf = exp(-exp(-(x-m)/s))", "x real"),
        ("cumulative_hazard = r*x + 2*r*sin(x)", "cdf falls near"),
        ("hazard = a/x", "infinite integral"),
        ("F = 1-exp(-x/s)", "Did you mean 'cdf'"),
        ("1-exp(-x/s)", "as in: cdf ="),
        ("cdf = 1-exp(-t/s)", "Call the variable x, not t"),
        ("cdf = G^a; G = weibul", "Did you mean 'weibull'"),
        ("cdf = (1-exp(-x/s)", "never closed"),
        ("cdf = 1-exp(-x\u00b2/s)", r"Write a power as \^2"),
        ("cdf = 1-exp(-x/s), s > 0", "Separate clauses"),
        ("cdf = 1-exp(-x/sigma); sgima > 1", "not used.*'sigma'"),
        ("cdf = u; u = v; v = u*x*a", "in terms of itself"),
        ("cdf = 1-exp(-x/s); 2 < s < 1", "No value of s"),
        ("cdf = 1-exp(-a*x^b); a < b", "must be a number"),
        ("cdf = gammainc(x)", "takes 2 arguments"),
        ("cdf = 1-exp(-x)", "at least one parameter"),
        ("cdf = __import__('os')", "Expected a number"),
        ("cdf = " + "(" * 40 + "x" + ")" * 40, "levels of nesting"),
        ("cdf = " + "x+" * 1100, "at most 2000 characters"),
    ],
)
def test_a_mistake_is_pointed_at(text, message):
    with pytest.raises(jl.InputError, match=message):
        jl.get_model(text)


@pytest.mark.parametrize(
    "text",
    [
        "sf = exp(-(x/s)^k)",
        "logsf = -(x/s)^k",
        "logcdf = log(1-exp(-(x/s)^k))",
        "cumulative_hazard = (x/s)^k",
        "hazard = k/s*(x/s)^(k-1)",
        "pdf = k/s*(x/s)^(k-1)*exp(-(x/s)^k)",
        "logpdf = log(k/s) + (k-1)*log(x/s) - (x/s)^k",
    ],
)
def test_every_kind_gives_the_same_distribution(text):
    places = np.array([-30, -2, 0.6, 1.5, 3.0])
    right = printed.uncompiled("weibull", {"shape": 1.7, "scale": 2})(places)
    np.testing.assert_allclose(
        printed.uncompiled(text, {"k": 1.7, "s": 2})(places), right, rtol=1e-9
    )


WORDS = "x a b 0 1 1e400 pi e G + - * / ^ ( ) [ ] , ; = < > real exp log gamma Phi weibull cdf"
ATOMS = st.sampled_from(["x", "x", "a", "b", "0", "1", "2", "0.5", "1e300", "pi"])
FUNCTIONS = "exp log sqrt expm1 sin tan atan acos tanh asinh erf Phi gamma abs -"
TREES = st.recursive(
    ATOMS,
    lambda inner: (
        st.builds("({}{}{})".format, inner, st.sampled_from("+-*/^"), inner)
        | st.builds("{}({})".format, st.sampled_from(FUNCTIONS.split()), inner)
        | st.builds("gammainc({},{})".format, inner, inner)
    ),
    max_leaves=8,
)
KINDS = st.sampled_from(["", "cdf = ", "sf = ", "pdf = ", "hazard = ", "cumulative_hazard = a*"])
CLAUSES = st.sampled_from(
    ["", "", "; a real", "; x > a", "; 0 < x < 1", "; x real", "; x < 0", "; b = weibull"]
)
SOUP = st.lists(st.sampled_from(WORDS.split()), max_size=12).map(" ".join)


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(KINDS, st.text(max_size=20) | SOUP | TREES, CLAUSES)
def test_any_text_gives_a_model_or_an_input_error(kind, body, clause):
    try:
        outcome = jl.get_model(kind + body + clause)
    except jl.InputError as error:
        outcome = error
    assert isinstance(outcome, jl.Model | jl.InputError)


def test_a_name_that_is_newer_than_a_program_stays_its_own(monkeypatch):
    monkeypatch.setattr("jaxlife.distributions.formulas.expressions.DEFINED", {})
    jl.define("transmuted", "sf = exp(-r*x)")
    assert jl.get_model("exponentiated(transmuted)").parameters == ("r", "a")
