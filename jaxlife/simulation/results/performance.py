"""How an estimator performed over its replicates, with Monte Carlo standard errors.

The definitions are those of Morris, White and Crowther, which R's rsimsum also follows.
"""

import math

import numpy as np

from jaxlife._core.arrays import Host, quiet

# The interquartile range of the standard normal law.
_NORMAL_IQR = 1.3489795003921634


def unit_of(values: Host) -> Host:
    """A power of 2 near the largest finite value along axis 0, so that no digit is lost by it.

    In that unit, squares neither overflow nor vanish.
    """
    largest = np.abs(values, dtype=float).max(0, where=np.isfinite(values), initial=0)
    return np.asarray(np.ldexp(0.5, np.frexp(largest)[1]))


def _mean(values: Host) -> tuple[float, float]:
    """And its Monte Carlo standard error."""
    if not (count := len(values)):
        return math.nan, math.nan
    scaled = values / (unit := float(unit_of(values)))
    error = float(scaled.std(ddof=1)) / math.sqrt(count) if count > 1 else math.nan
    return float(scaled.mean()) * unit, error * unit


def power(estimate: Host, lower: Host, upper: Host) -> dict[str, float]:
    """A fit with an estimate but no interval has not excluded 0."""
    known, bounded = ~np.isnan(estimate), ~np.isnan(lower) & ~np.isnan(upper)
    excludes = (bounded & ((lower > 0) | (upper < 0)))[known]
    share = _mean(excludes)[0] if (bounded & known).any() else math.nan
    return {"power": share, "power_mcse": math.sqrt(share * (1 - share) / max(len(excludes), 1))}


def absolute_errors(truth: float, estimate: Host) -> dict[str, float]:
    with quiet():
        mae, error = _mean(np.abs(estimate[~np.isnan(estimate)] - truth))
    size = abs(truth) or math.nan
    return {"mae": mae, "mae_mcse": error, "mre": mae / size, "mre_mcse": error / size}


def measures(
    truth: float, estimate: Host, se: Host, lower: Host, upper: Host, *, side: str = "both"
) -> dict[str, float]:
    """A fit with an estimate but no interval has not covered the truth."""
    known, bounded = ~np.isnan(estimate), ~np.isnan(lower) & ~np.isnan(upper)
    bounded &= known
    covered = ((lower <= truth) & (truth <= upper))[known]
    with quiet():
        widths = (estimate if side == "lower" else upper) - (estimate if side == "upper" else lower)
        estimate, count = estimate[known], int(known.sum())
        mean, mean_error = _mean(estimate)
        sd = mean_error * math.sqrt(count)
        unit = float(unit_of(errors := estimate - truth))
        square, square_error = _mean((errors / unit) ** 2)
        coverage = math.nan if math.isnan(truth) or not bounded.any() else _mean(covered)[0]
        width, width_error = _mean(widths[bounded])
        low, median, high = (
            np.quantile(estimate, [0.25, 0.5, 0.75]).tolist() if count else [math.nan] * 3
        )
        return {
            "used": count,
            "no_interval": count - int(bounded.sum()),
            "mean": mean,
            "mean_mcse": mean_error,
            "sd": sd,
            "sd_mcse": sd / math.sqrt(2 * max(count - 1, 1)),
            "bias": mean - truth,
            "bias_mcse": mean_error,
            "mse": square * unit * unit,
            "mse_mcse": square_error * unit * unit,
            "rmse": math.sqrt(square) * unit,
            "rmse_mcse": float(np.float64(square_error) / (2 * math.sqrt(square))) * unit,
            "coverage": coverage,
            "coverage_mcse": math.sqrt(coverage * (1 - coverage) / max(count, 1)),
            "width": width,
            "width_mcse": width_error,
            "median_bias": median - truth,
            "robust_sd": (high - low) / _NORMAL_IQR,
            "mean_se": _mean(se[~np.isnan(se)])[0],
        }
