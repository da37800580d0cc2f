"""A typeset formula means what the model computes."""

import re

import numpy as np
import pytest
from scipy import special

import jaxlife as jl
from jaxlife.distributions.catalogue.names import GENERATORS, MODELS
from jaxlife.distributions.public.model import spec_of
from jaxlife.evidence.matching import _probe, generic_members
from jaxlife.report.documents.equations import definition_of
from jaxlife.report.documents.mathematics import MathML, Notation, TeX, _symbol, typeset


class Python(Notation):
    """It adds no bracket that a reader would not see, so it checks those of the layout."""

    def name(self, text, upright=False):
        return "\u03bb" if text == "lambda" else text

    def number(self, text):
        return text

    def sign(self, text):
        return text.translate(str.maketrans("\u2212\u22c5\u00d7", "-**"))

    def gap(self, is_wide=False):
        return "" if is_wide else "*"

    def row(self, *parts):
        return "".join(parts)

    def fraction(self, above, below):
        return f"(({above})/({below}))"

    def script(self, base, script, is_raised):
        if is_raised:
            return f"{base}**({script})"
        return f"I({script})" if base == "I" else f"{base}_{script}"

    def root(self, inner):
        return f"sqrt({inner})"

    def fenced(self, inner, pair):
        return f"abs({inner})" if pair == "||" else f"({inner})"


KNOWN = {name: getattr(np, name) for name in ("exp", "log", "sqrt", "arctan", "tanh", "e")} | {
    "\u03c0": np.pi,
    "\u03a6": special.ndtr,
    "\u0393": special.gamma,
    "P": special.gammainc,
    "I": lambda z: lambda a, b: special.betainc(a, b, z),
}


def cdf_as_printed(spec, params, x):
    lines = {left: right[1:] for left, right in typeset(definition_of(spec).equations, Python())}
    values = {"_".join(filter(None, _symbol(name))): value for name, value in params.items()}

    class Scope(dict):
        def __missing__(self, name):
            if name in lines:
                return eval(lines[name], {}, self)
            if f"{name}(x)" in lines:
                return lambda x: eval(lines[f"{name}(x)"], {}, Scope(self, x=x))
            if name.startswith("F"):
                return lambda x: 1 - self["S" + name[1:]](x)
            raise KeyError(name)

    return Scope(KNOWN | values)["F"](x)


@pytest.mark.parametrize(
    "model",
    [
        *sorted(MODELS),
        *(f"{name}(weibull)" for name, maker in GENERATORS.items() if maker.least_parts is None),
        "mixture(weibull, exponential, weibull(shape=3))",
        "zb_gamma(allog(allog_exponential), scaled=true)",
        "series(cure(lomax), remaining_life(weibull))",
        "cdf = G/(G + shape*(1-G)); G = weibull(scale=15e-1)",
        "sf = exp(-log1p(x^(1/(2*b))) - expm1(a_1*x)*2/sqrt(c+abs(b)) - 3*x^(b/c/2)*-c^2*-1)",
        "cdf = tanh(e^(-a/x)*x^-(-b)/(a/b)*gamma(a))^2",
        "sf = exp(-x*(a - (1 - b)/(2 + b) + 1) - x^(-(-a*b)/(b*(a + 1))) - (x^a)^b - x^a^b)",
    ],
)
def test_the_printed_formula_is_the_model(model):
    spec = spec_of(model)
    member = generic_members(spec)[0]
    if model == "generalized_gamma":
        member.theta[-1] = abs(member.theta[-1])
    x = np.array([0.8, 1.1, 1.6])
    log_odds = _probe(spec.family)(np.log(x), *member.theta)[0]
    np.testing.assert_allclose(cdf_as_printed(spec, member.params, x), special.expit(log_odds))


@pytest.mark.quick
def test_the_two_notations():
    equations = definition_of(spec_of("sf = exp(-(x/lam)^alpha_1); 0 < x")).equations
    ((left, right),) = typeset(equations, TeX())
    assert re.sub(r"\\left|\\right|[ {}]", "", left + right) == (
        r"S(x)=\textrmexp[-(\fracx\lambda)^\alpha_1],\qquad0<x<\infty"
    )
    ((_, right),) = typeset(equations, MathML())
    assert "<mfrac><mi>x</mi><mi>\u03bb</mi></mfrac>" in right
    assert "<mo>&lt;</mo>" in right


@pytest.mark.quick
def test_two_names_never_look_alike():
    equations = definition_of(spec_of("sf = exp(-(x/lam)^lambda)")).equations
    assert r"\textit{lam}}\right)}^{\textit{lambda}}" in typeset(equations, TeX())[0][1]


@pytest.mark.quick
def test_a_function_has_no_formula():
    model = jl.define("not_typeset", sf=lambda x, a: 1 / (1 + x * a))
    with pytest.raises(jl.InputError, match="Python function"):
        definition_of(spec_of(jl.generators.exponentiated(model)))
