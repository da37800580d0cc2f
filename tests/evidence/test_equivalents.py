import numpy as np
import pytest
from scipy import stats

import jaxlife as jl
from jaxlife.distributions.public.model import spec_of
from jaxlife.evidence.identification import identification


def relations(model, among):
    return {m["family"]: m["relation"] for m in jl.equivalents(model, among).matches}


def test_ogell_is_the_exponentiated_weibull():
    found = jl.equivalents("ogell", ["burr12", "exponentiated_weibull", "kumaraswamy_weibull"])
    assert found.same == ["exponentiated_weibull"]
    assert [match["relation"] for match in found.matches] == ["same", "special_case"]
    assert len(found.points) == 3
    for given, mapped in zip(found.points, found.matches[0]["params"], strict=True):
        scale = given["sigma"] * given["lam"] ** (1 / given["theta"])
        assert mapped == pytest.approx(
            {"shape": given["theta"], "scale": scale, "a": given["gamma"]}
        )
    assert "not a proof" in " ".join(str(found).split())


def test_the_whole_catalogue_finds_a_renamed_family():
    steps = []
    found = jl.equivalents("cdf = x^b/(a + x^b)", progress=lambda *step: steps.append(step))
    assert found.same[0] == "loglogistic"
    assert len(steps) == len(found.tried) > 20
    given, mapped = found.points[0], found.matches[0]["params"][0]
    x = np.array([0.1, 1, 7])
    np.testing.assert_allclose(
        stats.fisk.cdf(x, mapped["shape"], scale=mapped["scale"]),
        x ** given["b"] / (given["a"] + x ** given["b"]),
    )


@pytest.mark.parametrize(
    ("model", "family", "relation"),
    [
        ("exponential", "gompertz", "special_case"),
        ("allog_exponential", "marshall_olkin(exponentiated_exponential)", "special_case"),
        ("cdf = (1-exp(-(x/s)^k))^(a*b)", "topp_leone(weibull)", "same"),
        # Each of these comes within a few thousandths of the other.
        ("gamma", "exponentiated_weibull", None),
        ("lognormal", "birnbaum_saunders", None),
        ("sf = exp(-(x/s)^k - x^3/100000)", "weibull", None),
        ("cure(weibull)", "exponentiated_weibull", None),
    ],
)
def test_relations(model, family, relation):
    assert relations(model, [family]).get(family) == relation


@pytest.mark.parametrize("model", ["weibull(shape=1, scale=1)", "cdf = exp(a*x); x < 0; x real"])
def test_what_cannot_be_compared_is_refused(model):
    with pytest.raises(jl.InputError, match=r"no free parameter|positive times"):
        jl.equivalents(model, ["weibull"])


def test_exchangeable_parameters_are_found():
    first, second = identification(spec_of("sf = exp(-(x/a)^b - (x/c)^d)"), [])["twins"]
    assert [second[name] for name in "abcd"] == pytest.approx([first[name] for name in "cdab"])


def test_a_singular_truth_is_found():
    truths = [{"a": 1, "b": 2, "alpha": 1}, {"a": 1, "b": 2, "alpha": 3}]
    found = identification(spec_of("apt_loglogistic"), truths)
    assert found == {"redundant": [], "to_fix": [], "twins": [], "singular_at": truths[:1]}


@pytest.mark.parametrize(("weight", "twin"), [(0.0, [2, 1]), (1.0, [0.5, 0]), (-1.0, None)])
def test_a_truth_can_have_a_twin_of_its_own(weight, twin):
    """The transmuted exponential is an exponential at two weights."""
    spec = spec_of("cdf = (1-exp(-x/s))*(1+w*exp(-x/s)); -1<=w<=1")
    found = identification(spec, [], [{"s": 1.0, "w": weight}])["twins"]
    assert ([*found[1].values()] if found else None) == (twin and pytest.approx(twin, abs=1e-3))
