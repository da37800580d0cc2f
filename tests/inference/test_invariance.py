"""Figures that must not depend on a unit, an origin, or how the data or the model are written."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxlife as jl
from tests.inference.random_cases import case, seeds

pytestmark = pytest.mark.filterwarnings("ignore::jaxlife.JaxlifeWarning")
UNITLESS = ("shape", "sigma", "cure", "a")


def figures(fit, failures, unit=1.0, at=None, methods=("delta", "profile")):
    """By name, with times in the first unit."""
    found = {"status": fit.status, "cautions": fit.cautions}
    if fit.status in ("converged", "boundary"):
        found["loglik"] = fit.loglik + failures * np.log(unit)
    if not fit.converged:
        return found
    for name in set(UNITLESS) & set(fit.params):
        found[name] = [fit.params[name], fit.se[name], *fit.confint()[name]]
    if "profile" in methods:
        limits = fit.confint(method="profile")
        found |= {f"{name} profile": limits[name] for name in UNITLESS if name in limits}
    quantities = {
        "sf": lambda d: d.sf(8 * unit),
        "ppf": lambda d: d.ppf(0.3) / unit,
        "hazard": lambda d: d.hazard(11 * unit) * unit,
        "restricted mean": lambda d: d.restricted_mean(12 * unit) / unit,
    }
    for method in methods:
        for name, function in list(quantities.items())[: 2 if method == "profile" else None]:
            each = fit.estimate(function, method=method, at=at)
            found[f"{name} {method}"] = [each.value, each.se, each.lower, each.upper]
    if at is None:
        found["ks"] = fit.gof().ks
    return found


def assert_same(one, other):
    assert (one["status"], one["cautions"]) == (other["status"], other["cautions"])
    for name in list(other)[2:]:
        assert_allclose(one[name], other[name], 1e-4, 1e-9, err_msg=name)


# Profiles with a threshold can take a minute, so CI has few of them.
@pytest.mark.parametrize("seed", seeds(0, 9, 18, 27, 37, 40, 49))
def test_figures_follow_the_unit_and_ignore_order_and_counting(seed):
    model, table, rng = case(seed)
    plain, unit = figures(jl.fit(model, table.data()), table.failures), 10 ** rng.uniform(-12, 12)
    assert_same(figures(jl.fit(model, table.data(unit)), table.failures, unit), plain)
    assert_same(figures(jl.fit(model, table.written_out(rng).data()), table.failures), plain)


@pytest.mark.parametrize("seed", seeds(0, 1, 2))
def test_other_estimators_follow_the_unit_and_ignore_order_and_counting(seed):
    model, table, rng = case(seed % 8 + 56 * (seed // 8))
    method = ("mps", "ad", "wlse", "cvm", "percentile")[seed % 5]

    def found(table, unit=1.0):
        fit = jl.fit(model, table.data(unit), method=method)
        return figures(fit, table.failures, unit, methods=["delta"])

    assert_same(found(table, 10 ** rng.uniform(-12, 12)), plain := found(table))
    assert_same(found(table.written_out(rng)), plain)


@pytest.mark.parametrize("seed", seeds(0, 9, 26))
def test_figures_ignore_the_origin_and_the_unit_of_a_covariate(seed):
    model, table, rng = case(seed)
    about = [{"link": "aft"}, {"link": "ph"}][rng.integers(2) if model == "weibull" else 0]

    def found(origin, step, unit):
        data = table.data(unit, origin + step * table.load)
        fit = jl.fit(model, data, formula="load", **about)
        each = figures(fit, table.failures, unit, at={"load": origin + step * 0.5})
        if fit.converged:
            limits = fit.confint(method="profile")["load"]
            each["load"] = step * np.array([fit.params["load"], fit.se["load"], *limits])
        return each

    step = 10 ** rng.uniform(-6, 6)
    origin = step * 10 ** rng.uniform(0, 7)
    assert_same(found(origin, step, 10 ** rng.uniform(-6, 6)), found(0, 1, 1))


# The cumulative hazard and the hazard of each.
HAZARDS = {
    "(x/s)^k": "k/s*(x/s)^(k-1)",
    "a*log(1+(x/s)^k)": "a*k/s*(x/s)^(k-1)/(1+(x/s)^k)",
    "c*x+(x/s)^k": "c+k/s*(x/s)^(k-1)",
    "a*(exp(x/s)-1)": "a/s*exp(x/s)",
    "a*(x+9-abs(x-9))/2+b*(x-9+abs(x-9))^2/8": "a*(1-(x-9)/abs(x-9))/2+b*(x-9+abs(x-9))/2",
}


@pytest.mark.parametrize("seed", seeds(5, 15))
def test_a_model_is_the_same_typed_in_any_form(seed):
    total, table, _ = case(seed, tuple(HAZARDS))
    forms = [
        f"cdf = 1-exp(-({total}))",
        f"sf = exp(-({total}))",
        f"hazard = {HAZARDS[total]}",
        f"pdf = ({HAZARDS[total]})*exp(-({total}))",
    ]
    fits = [jl.fit(form, table.data(1.0001)) for form in forms]
    first, *others = (figures(fit, 0, methods=["delta"]) for fit in fits)
    for fit, found in zip(fits[1:], others, strict=True):
        assert_same(found, first)
        assert not fit.converged or fit.se == pytest.approx(fits[0].se, rel=1e-4)


@pytest.mark.parametrize("threshold", [3, -3])
def test_a_quantile_beyond_a_threshold_has_the_same_limits_in_any_unit(threshold):
    times, limits = threshold + 12 * (-np.log(np.linspace(0.02, 0.98, 40))) ** 0.25, []
    for unit in (1e-9, 1, 1e9):
        found = jl.fit("shifted(weibull)", times * unit).estimate(lambda d: d.ppf(0.3))
        limits.append([found.lower / unit, found.upper / unit])
    assert np.isfinite(limits).all()
    assert_allclose(limits, [limits[1]] * 3, rtol=1e-6)
