"""Formulas as papers print them keep their digits in both tails."""

import random
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxlife as jl
import printed
from jaxlife.distributions.public.model import spec_of

PRINTED = [
    "cdf = (1-exp(-(x/s)^k))^a",
    "sf = exp(-alpha*x^beta)/(1+(x/s)^c)",
    "cdf = (1+lam)*u - lam*u^2; u = 1-exp(-(x/s)^k); -1 < lam < 1",
    "cdf = 1-exp(-((x-m)/s)^k); m real; x > m",
    "cdf = 1-(1-x^a)^b; 0 < x < 1",
    "cdf = sin(pi/2*u); u = 1-exp(-(x/s)^k)",
    "cdf = 1-(1+b*x^a/(b+1))*exp(-b*x^a)",
    "cdf = 1-exp(lam*(1-exp(x^b)))",
    "cdf = 1-(m/x)^a; x > m",
    "cdf = 1-(1+xi*x/s)^(-1/xi); xi real",
    "cdf = (t*gammainc(c,t*x)+c*gammainc(c+1,t*x))/(t+c)",
    "cdf = 1-exp(-(x/s1)^k1-(x/s2)^k2)",
    "cdf = 1-(1-u^a)^b; u = 1-exp(-(x/s)^k)",
    "cdf = betainc(a,b,u); u = 1-exp(-(x/s)^k)",
    "cdf = u^a/(u^a+(1-u)^a); u = 1-exp(-(x/s)^k)",
    "cdf = (a^u-1)/(a-1); u = 1-exp(-(x/s)^k)",
    "cdf = 1-(1+x/s)*exp(-x/s)",
    "cdf = 1-exp(-2*x/s)*(3-2*exp(-x/s))",
    "cdf = u/(u+p*(1-u)); u = 1-exp(-(x/s)^k)",
    "cdf = 4/pi*atan(u); u = 1-exp(-(x/s)^k)",
    "cdf = tan(pi/4*u); u = 1-exp(-(x/s)^k)",
    "cdf = 1-cos(pi/2*u); u = 1-exp(-(x/s)^k)",
    "cdf = 2/pi*asin(u); u = 1-exp(-(x/s)^k)",
    "cdf = tanh((x/s)^k)",
    "cdf = 2/pi*atan((x/s)^k)",
    "cdf = erf((x/s)^k)",
    "cdf = 2*Phi((x/s)^k)-1",
    "cdf = (Phi((x-m)/s)-Phi(-m/s))/(1-Phi(-m/s)); m real",
    "cdf = 1-log(1-(1-p)*exp(-b*x))/log(p); 0 < p < 1",
    "cdf = (1-exp(-lam*u))/(1-exp(-lam)); u = 1-exp(-(x/s)^k)",
    "cdf = (exp(u)-1)/(exp(1)-1); u = 1-exp(-(x/s)^k)",
    "cdf = exp(-exp(-(x-m)/s)); m real; x real",
    "cdf = 1/2+atan((x-m)/s)/pi; m real; x real",
    "cdf = 1-exp(-a*(u/(1-u))^b); u = 1-exp(-(x/s)^k)",
    "cdf = 1-(1+t*x*(t*x+2)/(t^2+2))*exp(-t*x)",
    "cdf = 1-(1+x/s+(x/s)^2/2)*exp(-x/s)",
    "cdf = (1-(1+x/s)^(-2*k))^a",
    "cdf = x^c/(s^c+x^c)",
    "cdf = w*u+(1-w)*(1-exp(-r*x)); 0 < w < 1; u = 1-exp(-(x/s)^k)",
    "cdf = u*(1-log(u)); u = 1-exp(-(x/s)^k)",
    "cdf = exp(-a*(-log(x))^b); 0 < x < 1",
    "cdf = 1-(b*exp(-a*x)-a*exp(-b*x))/(b-a)",
    "cdf = exp(-exp(a/x-b*x))",
    "cdf = 1-exp(-exp(a*x-b/x))",
    "cdf = 1-sec(pi/3*(1-u))+1; u = 1-exp(-(x/s)^k)",
    "cdf = log(1+u)/log(2); u = 1-exp(-(x/s)^k)",
    "cdf = 3*u^2-2*u^3; u = 1-exp(-(x/s)^k)",
    "cdf = sinh(a*u)/sinh(a); u = 1-exp(-(x/s)^k)",
    "cdf = ((x-a)/(b-a))^c; a < x < b",
    "cdf = x/sqrt(s^2+x^2)",
    "cdf = 1-exp(-asinh(x/s)*k)",
]


def generic(model):
    slots = spec_of(model).declared
    coordinates = np.array([0.3, 0.6, 0.4, -0.5, 0.1, -0.2, 0.4])
    return {s.name: float(s.domain.value(c)) for s, c in zip(slots, coordinates, strict=False)}


@pytest.mark.parametrize("text", PRINTED)
def test_both_tails_match_mpmath(text):
    assert (printed.errors(text, generic(text)) < 1e-9).sum() == 12


def manual():
    """Each row of the catalogue's tables that has a definition."""
    page = (Path(__file__).parents[2] / "docs" / "models.md").read_text()
    tables = page[page.index("**Models**") : page.index("**Abbreviations")]
    cells = (
        [re.sub(r"\\(.)", r"\1", c.strip()) for c in line.split("|")]
        for line in tables.splitlines()
    )
    return {
        row[1]: row[3] for row in cells if len(row) > 4 and row[1][0] != "-" and row[1] != "name"
    }


def typed_out(expression, definitions, levels):
    """A new name, and the clauses that make it this model's cdf."""
    head, _, inside = re.sub(r"\)$", "", expression).partition("(")
    own, text = f"G{next(levels)}", definitions[head]
    if head == "series":
        parts = [typed_out(part, definitions, levels) for part in inside.split(", ")]
        survival = "*".join(f"(1 - {name})" for name, _ in parts)
        return own, [f"{own} = 1 - {survival}", *(c for _, clauses in parts for c in clauses)]
    if "=" in inside.partition("(")[0]:
        name, clauses = typed_out(head, definitions, levels)
        return name, clauses + [fixed.replace("=", " = ") for fixed in inside.split(", ")]
    if not text.startswith("cdf"):
        return typed_out(text, definitions, levels)
    clauses = text.replace("cdf", own).split("; ")
    if not inside:
        return own, clauses
    name, inner = typed_out(inside, definitions, levels)
    # The generator's parameters are set apart from any of the same name inside.
    marked = [
        re.sub(r"\b(a|b|d|p|lam|alpha|beta|delta|theta|rho|gamma)\b(?!\()", rf"\1_{own}", c)
        for c in clauses
    ]
    return own, [re.sub(r"\bG\b", name, clause) for clause in marked] + inner


# These are no function of one cdf at x. tests/distributions/test_every_model.py checks them.
FORMS = ("series", "shifted", "cure", "mixture")
GENERATORS = [name for name in dir(jl.generators) if name[0] != "_" and name not in FORMS]
CATALOGUE = [*(n for n in dir(jl.models) if n[0] != "_"), *(f"{g}(weibull)" for g in GENERATORS)]


@pytest.mark.parametrize("name", CATALOGUE)
def test_the_manuals_text_gives_the_catalogues_model(name):
    top, clauses = typed_out(name, manual(), iter(range(9)))
    text, values = "; ".join([f"cdf = {top}", *clauses]), generic(name)
    # A name that both have is the same parameter. Generators add theirs from the inside out.
    names = jl.get_model(text).parameters
    shared = {k: v for k, v in values.items() if k in names}
    added = sorted(
        (k for k in names if k not in shared), key=lambda k: -int(k[-1]) if "_G" in k else -9
    )
    stems = {k.partition("_G")[0] for k in added}
    left = [k for k in values if k not in shared]
    if stems == set(left) and len(stems) == len(added):
        left = [k.partition("_G")[0] for k in added]
    typed = printed.uncompiled(
        text, shared | {k: values[own] for k, own in zip(added, left, strict=True)}
    )
    built_in = printed.uncompiled(name, values)
    places = printed.places_of_tails(built_in)
    found, right = typed(places), built_in(places)
    assert_allclose(found[0], right[0], rtol=0, atol=1e-9)
    assert (np.abs(found[1:] - right[1:]) <= 1e-9 * np.minimum(np.abs(right[1:]), 1)).all()


def rising(pick, depth):
    """From 0 to infinity."""
    simple = pick(["(x/s)", "(x/s)^k", "(k*x)", "sqrt(x/s)"])
    if not depth:
        return simple
    inner = rising(pick, depth - 1)
    links = ["(exp({})-1)", "log(1+{})", "sinh({})", "((1+{})^b-1)", "({})^b"]
    odds = ["({0}/(1-{0}))", "(-log(1-{}))", "tan(pi/2*{})"]
    return pick(
        [
            pick(["({}+{})", "({}*{})"]).format(inner, simple),
            pick(links).format(inner),
            pick(odds).format(probability(pick, depth - 1)),
        ]
    )


def probability(pick, depth):
    """From 0 to 1."""
    links = [
        *("(1-exp(-{}))", "({0}/(1+{0}))", "exp(-1/{})", "tanh({})", "(2/pi*atan({}))"),
        *("(1-(1+{})^(-a))", "(1-(1+{0})*exp(-{0}))"),
    ]
    direct = pick(links).format(rising(pick, max(depth - 1, 0)))
    if not depth:
        return direct
    generators = [
        *("({})^a", "(1-(1-{})^b)", "sin(pi/2*{})", "((a^{}-1)/(a-1))", "({0}/({0}+b*(1-{0})))"),
        *("({0}*(2-{0}))", "(log(1+b*{})/log(1+b))", "(1.3*{0}-0.3*{0}^2)", "(4/pi*atan({}))"),
    ]
    inner = probability(pick, depth - 1)
    mixed = pick(["({}*{})", "(0.3*{}+0.7*{})"]).format(inner, probability(pick, 0))
    return pick([direct, pick(generators).format(inner), mixed])


# Not by Hypothesis, whose examples change with the modules that happen to have been imported.
RANDOM = {seed: probability(random.Random(seed).choice, 3) for seed in range(40)}
RANDOM["double root"] = "G*(2-G); G = log(1+b*u*(2-u))/log(1+b); u = 1-(1+k*x)*exp(-k*x)"


@pytest.mark.parametrize("seed", RANDOM)
def test_random_formulas_match_mpmath(seed):
    text, draws = f"cdf = {RANDOM[seed]}", random.Random(seed)
    values = {name: draws.uniform(0.7, 1.9) for name in jl.get_model(text).parameters}
    errors = printed.errors(text, values)
    assert len(errors) >= 4
    assert errors.max() < 1e-9


@pytest.mark.parametrize(
    ("text", "values", "limit"),
    [
        ("cdf = (a^(1-exp(-x/s))-1)/(a-1)", {"a": 1, "s": 2}, "exponential"),
        ("cdf = 1-(1+xi*x/s)^(-1/xi); xi real", {"xi": 0, "s": 2}, "exponential"),
        ("cdf = 1-exp(-r/c*(exp(c*x)-1)); c real", {"c": 0, "r": 0.5}, "exponential"),
        ("cdf = 1-log(1-(1-p)*exp(-b*x))/log(p)", {"p": 1, "b": 0.5}, "exponential"),
    ],
)
def test_a_removable_singularity_is_harmless(text, values, limit):
    places = np.array([-40.0, -1, 0, 2, 5])
    found, right = (
        printed.uncompiled(text, values)(places),
        printed.uncompiled(limit, {"rate": 0.5})(places),
    )
    assert_allclose(found, right, rtol=1e-12)


def test_derivatives_are_right_at_a_removable_singularity():
    x = [0.3, 1.1, 2.5, 6.0]
    typed = jl.get_model("cdf = (alpha^G-1)/(alpha-1); G = 1/(1+(x/a)^-b)")(alpha=1, a=2, b=1.5)
    order = [2, 0, 1]
    right = jl.information(jl.models.apt_loglogistic(a=2, b=1.5, alpha=1), x)[np.ix_(order, order)]
    assert_allclose(jl.information(typed, x), right, rtol=1e-11)


def test_a_singularity_that_no_rule_removes_is_bridged():
    two_stages = jl.get_model("sf = (b*exp(-a*x)-a*exp(-b*x))/(b-a)")(a=2, b=2)
    assert_allclose(two_stages.sf([0.1, 1, 5]), jl.models.gamma(2, 2).sf([0.1, 1, 5]), rtol=1e-7)


def test_tails_go_on_where_the_printed_form_underflows():
    found = printed.uncompiled("cdf = (1-exp(-(x/s)^k))^a", {"s": 1, "k": 200, "a": 1e-3})([-10, 1])
    assert_allclose([found[1, 0], found[2, 1]], [-2, -np.exp(200)], rtol=1e-13)


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_no_part_of_a_power_overflows_alone(unit):
    places, values = np.log(unit) + np.array([-0.5, 0, 0.05]), {"k": 60, "a": 2}
    found = printed.uncompiled("cdf = (1-exp(-(x/s)^k))^a", values | {"s": unit})(places)
    right = printed.uncompiled("exponentiated(weibull)", {"shape": 60, "scale": unit, "a": 2})(
        places
    )
    assert_allclose(found, right, rtol=1e-11)
