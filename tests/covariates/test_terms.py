"""Formulas, and the design matrices that they give."""

import json
import pickle

import numpy as np
import pytest

from jaxlife import InputError
from jaxlife.data.covariates.terms import Terms, columns_in
from jaxlife.data.lifetimes import RowError

pytestmark = pytest.mark.quick

TABLE = {
    "x": [1.5, 2, 3.25, 4, 7, 0.5, 6, 9, 2.5, 8, 5, 3],
    "z": [3, 1, 4, 1, 5, 9, 2, 6, 5, 3, 5, 8],
    "a": ["lo", "hi", "mid"] * 4,
    "b": ["u", "u", "v", "v"] * 3,
    "k": [10, 2, 2, 10, 1, 1, 2, 10, 1, 1, 2, 10],
}
# From R: with m <- model.matrix(formula, table)[, -1], colnames(m) and colSums(m * sqrt(1:12)).
# factor() and relevel() are taken out of the names.
FROM_R = [
    (
        "x + a",
        "x; alo; amid",
        "135.938815 8.808028971 10.64564217",
    ),
    (
        "a*b",
        "alo; amid; bv; alo:bv; amid:bv",
        "8.808028971 10.64564217 15.98695565 4.645751311 5.196152423",
    ),
    (
        "a:b",
        "ahi:bu; alo:bu; amid:bu; ahi:bv; alo:bv; amid:bv",
        "3.65028154 4.16227766 5.449489743 6.145051915 4.645751311 5.196152423",
    ),
    (
        "x:a",
        "x:ahi; x:alo; x:amid",
        "60.51987104 50.67272915 24.74621484",
    ),
    (
        "b + a:b",
        "bv; bu:alo; bv:alo; bu:amid; bv:amid",
        "15.98695565 4.16227766 4.645751311 5.449489743 5.196152423",
    ),
    (
        "x:z + a + x",
        "alo; amid; x; x:z",
        "8.808028971 10.64564217 135.938815 591.0629735",
    ),
    (
        "(x + a + b)^2",
        "x; alo; amid; bv; x:alo; x:amid; x:bv; alo:bv; amid:bv",
        "135.938815 8.808028971 10.64564217 15.98695565 50.67272915 24.74621484 81.93494591 "
        "4.645751311 5.196152423",
    ),
    (
        "a*b*x - a:b:x - b",
        "alo; amid; x; ahi:bv; alo:bv; amid:bv; alo:x; amid:x; bv:x",
        "8.808028971 10.64564217 135.938815 6.145051915 4.645751311 5.196152423 50.67272915 "
        "24.74621484 81.93494591",
    ),
    (
        "a*b*x",
        "alo; amid; bv; x; alo:bv; amid:bv; alo:x; amid:x; bv:x; alo:bv:x; amid:bv:x",
        "8.808028971 10.64564217 15.98695565 135.938815 4.645751311 5.196152423 50.67272915 "
        "24.74621484 81.93494591 23.87450787 16.02146997",
    ),
    (
        "(a + b):(x + z)",
        "ahi:x; alo:x; amid:x; ahi:z; alo:z; amid:z; bv:x; bv:z",
        "60.51987104 50.67272915 24.74621484 46.14824015 19.7783356 71.68642384 81.93494591 "
        "75.48620547",
    ),
    (
        "x:z + x:a",
        "x:z; x:alo; x:amid",
        "591.0629735 50.67272915 24.74621484",
    ),
    (
        "factor(k)*x",
        "k2; k10; x; k2:x; k10:x",
        "9.108640471 9.29252874 135.938815 40.91522407 45.34814897",
    ),
    (
        "relevel(factor(a), ref='mid') + log(x):b",
        "ahi; alo; log(x):bu; log(x):bv",
        "9.795333455 8.808028971 13.36369744 24.9129249",
    ),
    (
        "poly(x, 3) + poly(z, 2):b",
        "poly(x, 3)1; poly(x, 3)2; poly(x, 3)3; poly(z, 2)1:bu; poly(z, 2)2:bu; poly(z, "
        "2)1:bv; poly(z, 2)2:bv",
        "1.094988916 -0.2616551745 -0.170521348 0.5540950747 -0.1655605014 0.7386558993 "
        "-0.3284379011",
    ),
    (
        "scale(x) + scale(log(z))*b",
        "scale(x); scale(log(z)); bv; scale(log(z)):bv",
        "3.631667386 4.479211038 15.98695565 2.251170748",
    ),
    (
        "I(x > 3)*z + I(-x^2 + 2^-z/3)",
        "I(x > 3)TRUE; z; I(-x^2 + 2^-z/3); I(x > 3)TRUE:z",
        "17.92119967 137.6129996 -826.8503384 68.44056542",
    ),
    (
        "I(a == 'hi' | !z <= 4):x + sqrt(abs(x - z))",
        'sqrt(abs(x - z)); I(a == "hi" | !z <= 4)FALSE:x; I(a == "hi" | !z <= 4)TRUE:x',
        "47.65769924 56.30189427 79.63692076",
    ),
]


@pytest.mark.parametrize(("formula", "names", "sums"), FROM_R, ids=[case[0] for case in FROM_R])
def test_the_matrix_is_that_of_r(formula, names, sums):
    terms = Terms.learned(formula, TABLE)
    matrix = terms.matrix(TABLE)
    assert "; ".join(terms.names).replace("[", "").replace("]", "") == names
    assert np.sqrt(np.arange(1, 13)) @ matrix == pytest.approx(np.array(sums.split(), float), 1e-9)
    assert matrix.flags.f_contiguous
    # One row of text, as from a command, gets the levels and constants that were saved.
    restored = Terms.restored(json.loads(json.dumps(terms.stored())))
    assert {restored, pickle.loads(pickle.dumps(terms))} == {terms}
    row = {name: str(column[4]) for name, column in TABLE.items()}
    assert restored.matrix(row) == pytest.approx(matrix[4:5])


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("", ()),
        ("~ 1", ()),
        ("1 + a:b - b:a + x", ("x",)),
        ('factor(a, ref="lo")', ("a[hi]", "a[mid]")),
        ("C(a, Treatment('mid'))", ("a[hi]", "a[lo]")),
        ("C(k, Treatment(reference=2.0))", ("k[1]", "k[10]")),
        ("`dose (mg)` * b", ("dose (mg)", "b[v]", "dose (mg):b[v]")),
        ("np.log( `dose (mg)` )+ph.ecog", ("log(`dose (mg)`)", "ph.ecog")),
        ("I(1 / (x+273.15)) + I(x ** 2)", ("I(1/(x + 273.15))", "I(x^2)")),
        (
            "flag + poly(x, 2, raw=TRUE)",
            ("flag[TRUE]", *(f"poly(x, 2, raw = TRUE)[{i}]" for i in "12")),
        ),
    ],
)
def test_names(formula, names):
    more = {"dose (mg)": TABLE["x"], "ph.ecog": TABLE["z"], "flag": [True, False] * 6}
    terms = Terms.learned(formula, TABLE | more)
    assert terms.names == names
    assert terms.matrix(TABLE | more).shape == (12, len(names))


def test_the_columns_of_a_formula():
    assert columns_in("log(x/`a b`) + factor(k):x + z - z") == ("x", "a b", "k")
    assert Terms.learned("x + a + factor(k) + I(z > 3)", TABLE).factor_columns == ("a", "k")


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Surv(t, d) ~ x", "left-hand side"),
        ("0 + x", "intercept"),
        ("x - 1", "intercept"),
        (".", "Name each"),
        ("offset(x)", "offset"),
        ("x + strata(a)", "on="),
        ("cluster(a)", "cluster="),
        ("x^2", r"I\(age\^2\)"),
        ("1/x", r"inside I\(\)"),
        ("x > 2", "comparison"),
        ("x +", "missing"),
        ("x z", "backticks"),
        ("(x + z", "never closed"),
        ("`x", "never closed"),
        ("lg(x)", "Did you mean 'log'"),
        ("log(x, 2)", "one argument"),
        ("log(a)", "a is 'lo', which is not a number"),
        ("I(2)", "names no column"),
        ("I(1 < x < 3)", "chained"),
        ("I(a == 'low')", "Did you mean 'lo'"),
        ("xx", "Did you mean 'x'"),
        ("relevel(a, ref='high')", "Did you mean 'hi'"),
        ("factor(a, levels=c('lo'))", "reference level"),
        ("a + factor(a)", "two coefficients"),
        ("poly(k, 3)", "distinct values"),
        ("scale(0*x)", "values that differ"),
        ("I(x > 100)", "only the level 'FALSE'"),
        ("__import__('os')", "no function"),
        pytest.param("(" * 500 + "x" + ")" * 500, "nesting", id="brackets"),
        pytest.param("I(" + "-" * 500 + "x)", "nesting", id="signs"),
        pytest.param("I(" + "x+" * 500 + "x)", "operators", id="chain"),
        pytest.param("*".join(f"x{i}" for i in range(40)), "500 terms", id="terms"),
        pytest.param("x+" * 6000 + "x", "characters", id="length"),
        (["x"], "must be text"),
    ],
)
def test_refusals(formula, message):
    with pytest.raises(InputError, match=message):
        Terms.learned(formula, TABLE)


def test_an_identifier_is_no_factor():
    with pytest.raises(InputError, match="serial has 40 levels in 40 rows"):
        Terms.learned("serial", {"serial": [f"A{i}" for i in range(40)]})


def test_rows_that_are_missing_or_not_counted_teach_and_raise_nothing():
    table = {"x": [1, np.e, None, 0, 1, 1], "g": ["b", "c", "a", "b", "d", None]}
    counted = np.array([1, 1, 1, 0, 0, 1], bool)
    terms = Terms.learned("center(log(x)) + g", table, counted)
    assert terms.names == ("center(log(x))", "g[c]")
    expected = [[-0.5, 0], [0.5, 1], *[[np.nan, np.nan]] * 4]
    np.testing.assert_allclose(terms.matrix(table, counted), expected)
    with pytest.raises(RowError, match=r"Row 4 .*log\(x\) is not a finite number, since x is 0"):
        terms.matrix(table)
    with pytest.raises(RowError, match=r"unknown level 'cc'\. Did you mean 'c'"):
        terms.matrix({"x": 1, "g": "cc"})


def test_a_numeric_level_may_be_spelled_in_any_way():
    matrix = Terms.learned("factor(k)", TABLE).matrix({"k": [2, 2.0, "2", "2.0", "1e1", 1]})
    assert matrix.tolist() == [[1, 0]] * 4 + [[0, 1], [0, 0]]


@pytest.mark.parametrize(
    "change",
    [
        {"text": "scale(x)"},
        {"text": "x + a"},
        {"text": "scale(x) + log(z)"},
        {"text": 3},
        {"codings": None},
        {"codings": [{"levels": [], "constants": [1.0, "2"]}, {"levels": [], "constants": []}]},
    ],
)
def test_damaged_terms_are_refused(change):
    with pytest.raises(InputError, match="formula"):
        Terms.restored(Terms.learned("scale(x) + a", TABLE).stored() | change)
