"""Plots. Each takes matplotlib axes as `ax`, or makes its own, and returns them.

They need the `plot` extra. A plot that cannot show censored data rightly refuses them.
"""

from jaxlife.report.batches import limits
from jaxlife.report.curves import bonferroni, cdf, density, hazard, lorenz, moments, survival
from jaxlife.report.diagnostics import cox_snell, pp, profile, qq, ttt, weibull_probability
from jaxlife.report.posteriors import posterior, trace
from jaxlife.report.studies import study

__all__ = [
    "bonferroni",
    "cdf",
    "cox_snell",
    "density",
    "hazard",
    "limits",
    "lorenz",
    "moments",
    "posterior",
    "pp",
    "profile",
    "qq",
    "study",
    "survival",
    "trace",
    "ttt",
    "weibull_probability",
]
