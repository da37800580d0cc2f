"""Distances between a fitted distribution and its sample, for many samples at once."""

from collections.abc import Collection
from typing import cast

import numpy as np

from jaxlife._core.arrays import Host, quiet
from jaxlife.data.columns import Columns
from jaxlife.data.innermost import Innermost
from jaxlife.distributions.law import Law
from jaxlife.estimation.windows import Window, point_at

LABELS = {
    "ks": "Kolmogorov-Smirnov",
    "ls": "Liao-Shimokawa",
    "w_star": "Chen-Balakrishnan W*",
    "a_star": "Chen-Balakrishnan A*",
    "ss": "Sum of squares SS",
    "cvm": "Cramer-von Mises",
    "ad": "Anderson-Darling",
}


def _cramer_von_mises(u: Host) -> Host:
    n = u.shape[-1]
    return ((u - (np.arange(n) + 0.5) / n) ** 2).sum(-1) + 1 / (12 * n)


def _anderson_darling(logcdf: Host, logsf: Host) -> Host:
    n = logcdf.shape[-1]
    odd = 2.0 * np.arange(n) + 1
    return -n - (np.einsum("...i,i", logcdf, odd) + np.einsum("...i,i", logsf, odd[::-1])) / n


def of_complete(law: Law, log_times: Host, wanted: Collection[str]) -> dict[str, Host]:
    """Each sample lies along the last axis, and the law's values broadcast against them."""
    n = log_times.shape[-1]
    logcdf, logsf = cast(list[Host], law.at(np.sort(log_times), "logcdf", "logsf"))
    u, rank, found = np.exp(logcdf), np.arange(1, n + 1), {}
    if {"ks", "ls"} & set(wanted):
        gaps = np.maximum(rank / n - u, u - (rank - 1) / n)
        found["ks"] = gaps.max(-1)
        found["ls"] = (gaps * np.exp(-(logcdf + logsf) / 2)).sum(-1) / np.sqrt(n)
    if {"w_star", "a_star"} & set(wanted):
        from scipy.special import log_ndtr, ndtri_exp

        scores = ndtri_exp(np.minimum(logcdf, logsf)) * np.where(logcdf < logsf, 1, -1)
        # A time outside the support is as far off as can be, and must count so in a bootstrap.
        is_outside = np.isinf(scores).any(-1)
        scores -= scores.mean(-1, keepdims=True)
        scores /= np.sqrt((scores * scores).sum(-1, keepdims=True) / np.float64(n - 1))
        lower, upper = log_ndtr(scores), log_ndtr(-scores)
        found["w_star"] = (1 + 0.5 / n) * _cramer_von_mises(np.exp(lower))
        found["a_star"] = (1 + 0.75 / n + 2.25 / n**2) * _anderson_darling(lower, upper)
        for name in ("w_star", "a_star"):
            found[name] = np.where(is_outside, np.inf, found[name])
    if {"ss", "cvm"} & set(wanted):
        found["ss"] = ((u - (rank - 0.375) / (n + 0.25)) ** 2).sum(-1)
        found["cvm"] = _cramer_von_mises(u)
    found["ad"] = _anderson_darling(logcdf, logsf)
    return {name: found[name] for name in wanted}


def of_censored(law: Law, rows: Columns[Host], log_time: Host) -> dict[str, Host]:
    """Against the Kaplan-Meier estimate, from the first entry to the last time.

    Each sample lies along the last axis, as in `of_complete`.
    """
    weight, is_failure = np.broadcast_to(rows.weight, log_time.shape), rows.upper < np.inf
    with quiet():
        log_entry = np.log(rows.entry)
    # One that fails as it enters was at risk then.
    is_prompt = is_failure & (log_entry == log_time)
    log_entry = np.where(is_prompt, np.nextafter(log_entry, -np.inf), log_entry)
    joining = weight
    if not rows.entry.any():
        log_entry, joining = log_entry[..., :1], weight.sum(-1, keepdims=True)
    # At one time, failures come first, then withdrawals, then entries.
    columns = [log_time, log_entry], [1 - is_failure, 2 + 0 * joining], [weight, -joining]
    logs, turn, leaving = (np.concatenate(pair, -1) for pair in columns)
    order = np.lexsort([turn, logs])
    logs, turn, leaving = (np.take_along_axis(a, order, -1) for a in (logs, turn, leaving))
    at_risk = np.flip(np.cumsum(np.flip(leaving, -1), -1), -1)
    with quiet():
        hazard = np.where((turn == 0) & (leaving > 0), np.minimum(leaving / at_risk, 1), 0)
    logsf = np.where(logs > -np.inf, law.at(np.where(logs > -np.inf, logs, 0), "logsf")[0], 0)
    fitted, level = np.exp(logsf - logsf[..., :1]), np.cumprod(1 - hazard, -1)
    # The gaps at both ends of each level stretch, over which their square integrates exactly.
    first, last = fitted - level, fitted[..., 1:] - level[..., :-1]
    cvm = weight.sum(-1) * (first[..., :-1] ** 3 - last**3).sum(-1) / 3
    return {"ks": np.maximum(np.abs(first).max(-1), np.abs(last).max(-1)), "cvm": cvm}


def of_innermost(law: Law, estimate: Innermost, units: float) -> dict[str, float]:
    """Against a Turnbull estimate, given its window, up to the last finite end of an interval.

    Inside an interval the mass is spread as the law spreads it, so the gap is greatest at an end.
    """
    ends = np.column_stack([estimate.lower, estimate.upper]).ravel()
    level = np.append(
        1, np.column_stack([estimate.before, estimate.survival])[ends.reshape(-1, 2) < np.inf]
    )
    window = Window.of(law, estimate.entry, estimate.truncated_above)
    fitted = np.append(1, np.exp(window.at(point_at(law, ends[ends < np.inf])).logsf))
    gaps = fitted - level
    squares = (gaps[:-1] ** 2 + gaps[:-1] * gaps[1:] + gaps[1:] ** 2) / 3
    return {"ks": float(np.abs(gaps).max()), "cvm": float(units * (squares @ -np.diff(fitted)))}
