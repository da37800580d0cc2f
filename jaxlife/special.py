"""The regularised incomplete gamma and beta functions, with argument and result on the log scale.

They are twice differentiable in every argument, shapes included, in forward and reverse mode.
Ordinary numbers give float64 NumPy results; tracers give JAX results in their own precision.
"""

from jaxlife.numerics.special import log_betainc, log_betaincc, log_gammainc, log_gammaincc

__all__ = ["log_betainc", "log_betaincc", "log_gammainc", "log_gammaincc"]
