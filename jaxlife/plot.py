"""Plots. Each takes matplotlib axes as `ax`, or makes its own, and returns them.

They need the `plot` extra. A plot that cannot show censored data rightly refuses them.
"""

from jaxlife.report.curves import bonferroni, cdf, density, hazard, lorenz, moments, survival
from jaxlife.report.diagnostics import cox_snell, pp, profile, qq, study, ttt, weibull_probability

__all__ = [
    "bonferroni",
    "cdf",
    "cox_snell",
    "density",
    "hazard",
    "lorenz",
    "moments",
    "pp",
    "profile",
    "qq",
    "study",
    "survival",
    "ttt",
    "weibull_probability",
]
