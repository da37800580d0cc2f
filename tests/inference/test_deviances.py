"""Likelihood-ratio limits on random cases, against constrained maxima that SciPy finds."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import jaxlife as jl
from tests.inference.random_cases import MODELS, case, seeds

pytestmark = pytest.mark.filterwarnings("ignore::jaxlife.JaxlifeWarning")
CUT = stats.chi2.ppf(0.95, 1)
# From a coordinate on the real line to a value, and back.
MAPS = {
    "cure": (special.expit, special.logit),
    "mu": (float, float),
    "threshold": (lambda at: np.sinh(np.clip(at, -14, 14)), np.arcsinh),
}


def maps_of(name):
    return MAPS.get(name, (np.exp, np.log))


def deviance_along(path, loglik, start, top):
    """At the end of a path of held values. Each maximum over the rest starts from the last."""
    before = start = np.array(start)
    for held in path:
        with np.errstate(all="ignore"):
            found = min(
                (
                    optimize.minimize(
                        lambda rest, held=held: -max(loglik(held, rest), -1e300),
                        guess,
                        method="Nelder-Mead",
                        options={"xatol": 1e-7, "fatol": 1e-9},
                    )
                    for guess in (start, 2 * start - before)
                ),
                key=lambda each: each.fun,
            )
        before, start = start, found.x
    return 2 * (top + found.fun)


def check_limits(limits, centre, loglik, start, top):
    """In coordinates. An open limit must at least be far away, and NaN claims nothing."""
    for limit in np.array(limits)[~np.isnan(limits)]:
        end = limit if np.isfinite(limit) else centre + 5 * np.sign(limit)
        deviance = deviance_along(np.linspace(centre, end, 13)[1:], loglik, start, top)
        if np.isfinite(limit):
            assert deviance == pytest.approx(CUT, abs=2e-3), limit
        else:
            assert deviance < CUT + 2e-3, limit


def regular_case(seed):
    model, table, _ = case(seed)
    fit = jl.fit(model, table.data())
    if not fit.converged or "nearly_flat" in fit.cautions:
        pytest.skip("There is no regular maximum, or its limits are beyond the plain formulas.")
    assert table.loglik(lambda x: MODELS[model](x, *fit.params.values())) == pytest.approx(
        fit.loglik
    )
    return MODELS[model], table, fit


@pytest.mark.parametrize("seed", seeds(0, 9, 18, 27, 37, 40, 49))
def test_at_a_parameters_limit_the_deviance_is_as_stated(seed):
    tails, table, fit = regular_case(seed)
    names, limits = list(fit.params), fit.confint(method="profile")
    theta = [maps_of(name)[1](fit.params[name]) for name in names]
    for index, name in enumerate(names):

        def loglik(held, rest, index=index):
            values = [
                maps_of(n)[0](c) for n, c in zip(names, np.insert(rest, index, held), strict=True)
            ]
            return table.loglik(lambda x: tails(x, *values))

        with np.errstate(divide="ignore"):
            ends = [maps_of(name)[1](end) for end in limits[name]]
        # The first failure cuts a threshold's profile off.
        ends = (
            [
                end
                for end in ends
                if not np.isclose(np.sinh(end), table.lower[table.lower == table.upper]).any()
            ]
            if name == "threshold"
            else ends
        )
        check_limits(ends, theta[index], loglik, np.delete(theta, index), fit.loglik)


@pytest.mark.parametrize("seed", seeds(0, 9, 18, 27, 37))
def test_at_a_reliabilitys_limit_the_deviance_is_as_stated(seed):
    tails, table, fit = regular_case(seed)
    names, age = list(fit.params), np.quantile(table.lower, 0.4) + 0.5
    scale = next(i for i, name in enumerate(names) if name in ("scale", "rate", "mu"))
    theta = [maps_of(name)[1](fit.params[name]) for name in names]

    def loglik(held, rest):
        def values(at):
            return [
                maps_of(n)[0](c) for n, c in zip(names, np.insert(rest, scale, at), strict=True)
            ]

        def miss(at):
            return np.exp(tails(np.float64(age), *values(at))[1]) - special.expit(held)

        if not miss(-60) * miss(60) < 0:
            return -np.inf
        found = values(optimize.brentq(lambda at: np.nan_to_num(miss(at)), -60, 60, xtol=1e-13))
        return table.loglik(lambda x: tails(x, *found))

    found = fit.estimate(lambda d: d.sf(age), method="profile")
    if any("did not settle" in note for note in found.notes):
        pytest.skip("The limits come with a warning.")
    centre, *ends = special.logit([found.value, found.lower, found.upper])
    check_limits(ends, centre, loglik, np.delete(theta, scale), fit.loglik)
