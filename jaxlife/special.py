"""The regularised incomplete gamma and beta functions, with argument and result on the log scale.

They are twice differentiable in every argument, shapes included, in forward and reverse mode.
Ordinary numbers give float64 NumPy results; tracers give JAX results in their own precision.
For shapes from 1e-3 to 1e4, values are tested to 1e-12 and derivatives to 1e-8.
"""

from jaxlife.numerics.special import log_betainc, log_betaincc, log_gammainc, log_gammaincc

__all__ = ["log_betainc", "log_betaincc", "log_gammainc", "log_gammaincc"]
