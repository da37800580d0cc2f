"""Cure models and mixtures with no start, beside SurPyval: speed, and the higher maximum."""

import argparse
import functools
import importlib.util
import warnings
from typing import Any

import numpy as np

import contenders as c
from contenders import Array, Job, Missing, Timing
from harness import Entry, measure, print_table

MIXTURE = "mixture(weibull, weibull)"
JOBS = {
    "`cure(weibull)`, 30% cured, 33% censored": Job(
        "cure(weibull)", (1.5, 3, 0.3), 1000, 100, 0.33
    ),
    "Two Weibull modes, well apart": Job(MIXTURE, (3, 1, 4, 4, 0.4), 1000),
    "Early failures and wear, overlapping, 20% censored": Job(
        MIXTURE, (0.7, 10, 5, 5, 0.7), 1000, 100, 0.2
    ),
}
PEER_SAMPLES = 36
SAME = 1e-4


def _regular_maximum(package: Any, job: Job, x: Array, failed: Array) -> float:
    """NaN unless SurPyval itself has verified it."""
    if job.model == MIXTURE:
        fit = package.MixtureModel.fit(x, 1 - failed, dist=package.Weibull, m=2)
    else:
        fit = package.Weibull.fit(x, 1 - failed, lfp=True)
    return -float(fit.neg_ll()) if fit.maximum == "verified" else np.nan


def surpyval(job: Job) -> Timing:
    if not importlib.util.find_spec("surpyval"):
        raise Missing("surpyval")
    fit = functools.partial(_regular_maximum, importlib.import_module("surpyval"), job)
    pairs = list(zip(*c.samples(job), strict=True))[:PEER_SAMPLES]
    with warnings.catch_warnings(action="ignore"):
        return c.timed(lambda: [fit(*pair) for pair in pairs])


def forms(options: argparse.Namespace) -> None:
    rows = []
    for label, job in JOBS.items():
        entries = {"jaxlife": Entry(c.jaxlife, (job, False)), "SurPyval": Entry(surpyval, (job,))}
        found = measure(entries, options.rounds)
        ours = found["jaxlife"]
        rows.append([label, f"{ours.per_second:,.0f}", *["-"] * 5])
        if peer := found.get("SurPyval"):
            own, theirs = (np.nan_to_num(r.loglik[:PEER_SAMPLES], nan=-1e300) for r in (ours, peer))
            counts = own > theirs + SAME, np.abs(own - theirs) <= SAME, own < theirs - SAME
            rows[-1][2:] = [
                f"{peer.per_second:.3g}",
                f"{ours.times_faster_than(peer):.0f}",
                *(str(count.sum()) for count in counts),
            ]
    header = [
        "1,000 samples of 100",
        "fits a second",
        "SurPyval",
        "ratio",
        "higher",
        "same",
        "lower",
    ]
    print_table(f"With no start; maxima are compared on {PEER_SAMPLES} samples", header, rows)
