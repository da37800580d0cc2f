import pickle

import pytest

import jaxlife as jl
from jaxlife.distributions.catalogue.names import ABBREVIATIONS, MODELS

pytestmark = pytest.mark.quick


@pytest.mark.parametrize(
    ("text", "parameters"),
    [
        ("beta_g(exponentiated(lindley))", ("lam", "a", "a_2", "b")),
        ("marshall_olkin(burr12(scale=1))", ("c", "k", "p")),
        ("series(loglogistic, weibull)", ("shape", "scale", "shape_2", "scale_2")),
        (" LLoGW( beta = 1e0 )", ("s", "c", "alpha")),
        ("zb_gamma(weibull, scaled=true)", ("shape", "scale", "delta", "psi")),
        ("exponentiated(weibull, a=0.25, shape=2)", ("scale",)),
    ],
)
def test_parameters_and_round_trips(text, parameters):
    model = jl.get_model(text)
    assert model.parameters == parameters
    assert jl.get_model(model.name) == model == pickle.loads(pickle.dumps(model))


def test_python_and_text_build_the_same_model():
    assert jl.generators.alpha_power(jl.models.weibull.fix(shape=2)) == jl.get_model(
        "alpha_power(weibull(shape=2))"
    )


@pytest.mark.parametrize("short", ABBREVIATIONS)
def test_abbreviations_resolve_in_any_case(short):
    assert (
        jl.get_model(short.upper())
        == jl.get_model(short.lower())
        == jl.get_model(ABBREVIATIONS[short])
    )


def test_no_two_names_for_one_family():
    families = [(m.family, tuple(slot.fixed for slot in m.slots)) for m in MODELS.values()]
    assert len(set(families)) == len(families)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("weibul", "Did you mean 'weibull'"),
        ("beta_g(lindly)", r"character 8: beta_g\(>>lindly.*'lindley'"),
        ("weibull(shap=2)", "Did you mean 'shape'"),
        ("weibull(shape=-2)", "must be positive"),
        ("beta_g", "takes a model"),
        ("weibull(gamma)", "not a generator"),
        ("beta_g(weibull", r"Expected ',' or '\)'"),
        ("__import__('os').getcwd()", "Unknown model"),
        ("", "Expected the name of a model"),
        ("lehmann2(" * 17 + "weibull" + ")" * 17, "levels of nesting"),
        ("w" * 2001, "at most 2000 characters"),
    ],
    ids=lambda text: text[:20],
)
def test_mistakes_are_pointed_out(text, message):
    with pytest.raises(ValueError, match=message):
        jl.get_model(text)
