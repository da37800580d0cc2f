"""Densities and hazards that are hard to integrate, each beside its integral in closed form."""

import numpy as np
from scipy import special, stats


def weibull(x, k, s):
    return (x / s) ** k


def of_hazard(cumulative):
    return lambda x, **p: (np.log(-np.expm1(-cumulative(x, **p))), -cumulative(x, **p))


def of_law(law):
    return lambda x, **p: (law(**p).logcdf(x), law(**p).logsf(x))


def two_weibulls(x, p, k, a, m, b):
    first, second = weibull(x, k, a), weibull(x, m, b)
    cdf = -p * np.expm1(-first) - (1 - p) * np.expm1(-second)
    return np.log(cdf), np.logaddexp(np.log(p) - first, np.log1p(-p) - second)


def hump(x, c, a, m, s):
    return c * x + a * s * np.sqrt(np.pi) * (
        special.ndtr((x - m) / s * 2**0.5) - special.ndtr(-m / s * 2**0.5)
    )


TWO_WEIBULLS = (
    "pdf = p*k/a*(x/a)^(k-1)*exp(-(x/a)^k) + (1-p)*m/b*(x/b)^(m-1)*exp(-(x/b)^m); 0 < p < 1"
)
HUMP = "hazard = c + a*exp(-((x-m)/s)^2)"
WEAR = "hazard = c + a*((x-m+abs(x-m))/2)^k"

# The text, the log cdf and log survival function, and some values of the parameters.
CASES = {
    "two modes": (
        TWO_WEIBULLS,
        two_weibulls,
        [
            {"p": 0.5, "k": 1, "a": 1, "m": 20, "b": 10},
            {"p": 0.999, "k": 300, "a": 0.02, "m": 5000, "b": 700},
            {"p": 1e-9, "k": 0.05, "a": 1, "m": 8, "b": 1e-3},
        ],
    ),
    "gamma": (
        "pdf = x^(a-1)*exp(-x/s)/(gamma(a)*s^a)",
        of_law(lambda a, s: stats.gamma(a, scale=s)),
        [{"a": 0.01, "s": 30}, {"a": 2.5, "s": 1}, {"a": 1e4, "s": 1e-3}],
    ),
    "heavy tail": (
        "pdf = a/s*(1+x/s)^(-a-1)",
        of_law(lambda a, s: stats.lomax(a, scale=s)),
        [{"a": 0.002, "s": 3}, {"a": 40, "s": 0.1}],
    ),
    "corner": (
        "pdf = exp(-abs(x-m)/s)/(2*s); x real; m real",
        of_law(lambda m, s: stats.laplace(m, s)),
        [{"m": 3, "s": 2}, {"m": 80, "s": 0.5}],
    ),
    "unit interval": (
        "pdf = (x/c)^(a-1)*(1-x/c)^(b-1)/beta(a,b)/c; 0 < x < c",
        of_law(lambda a, b, c: stats.beta(a, b, scale=c)),
        [{"a": 0.1, "b": 0.3, "c": 2000}, {"a": 30, "b": 200, "c": 2000}],
    ),
    "steep": (
        "hazard = lam*g*x^(g-1)*exp(x^g) + a*b*(a*x)^(b-1)",
        of_hazard(lambda x, lam, g, a, b: lam * np.expm1(x**g) + (a * x) ** b),
        [{"lam": 0.0405, "g": 0.2844, "a": 0.01177, "b": 86.9}],
    ),
    "hump": (
        HUMP,
        of_hazard(hump),
        [{"c": 0.01, "a": 1, "m": 5, "s": 0.5}, {"c": 1e-3, "a": 300, "m": 37, "s": 1e-3}],
    ),
    "wear from an age": (
        WEAR,
        of_hazard(lambda x, c, a, m, k: c * x + a * np.maximum(x - m, 0) ** (k + 1) / (k + 1)),
        [{"c": 0.01, "a": 0.1, "m": 12, "k": 0.3}, {"c": 1e-4, "a": 1e-6, "m": 365, "k": 2}],
    ),
    "seasons": (
        "hazard = a*(1+c*sin(w*x)); 0 < c < 1",
        of_hazard(lambda x, a, c, w: a * (x + 2 * c * np.sin(w * x / 2) ** 2 / w)),
        [{"a": 0.01, "c": 0.8, "w": 0.5}],
    ),
}
