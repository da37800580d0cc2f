"""Each estimator beside the C's LLoGW fits, and beside a loop over R's nlm."""

import argparse
import shutil
import subprocess
import tempfile

import numpy as np

from contenders import PEERS, Array, Job, Missing, Timing, c_by_hand, samples, timed
from harness import Entry, measure, print_table
from warm import LLOGW

METHODS = ["mle", "mps", "lse", "wlse", "cvm", "ad", "rtad", "percentile"]
JOB = Job("exponentiated(weibull)", (2, 3, 1.5))
# R's loop is timed on so many of the samples.
PEER_SAMPLES = 400


def jaxlife(method: str) -> Timing:
    import jaxlife as jl

    model, times = jl.get_model(JOB.model), samples(JOB)[0]
    start = dict(zip(model.parameters, JOB.truth, strict=True))

    def work() -> Array:
        batch = jl.fit_batch(model, times, start, method=method)
        assert len(batch.se) == len(JOB.truth)
        return np.where(batch.converged, batch.objective, np.nan)

    return timed(work)


def r_nlm(method: str) -> Timing:
    if not shutil.which("Rscript"):
        raise Missing("R")
    with tempfile.NamedTemporaryFile() as file:
        samples(JOB)[0][:PEER_SAMPLES].tofile(file.name)
        arguments = method, file.name, PEER_SAMPLES, JOB.size, *JOB.truth
        command = ["Rscript", str(PEERS / "estimators.R"), *map(str, arguments)]
        seconds, *minima = map(float, subprocess.check_output(command).split())
    return Timing(seconds / PEER_SAMPLES, np.array(minima))


def estimators(options: argparse.Namespace) -> None:
    entries = {"C": Entry(c_by_hand, (LLOGW,))}
    for method in METHODS:
        entries |= {method: Entry(jaxlife, (method,)), f"R's {method}": Entry(r_nlm, (method,))}
    found, rows = measure(entries, options.rounds), []
    for method in METHODS:
        ours = found[method]
        in_cs = f"{found['C'].times_faster_than(ours):.1f}" if "C" in found else "-"
        cells = [f"{ours.per_second:,.0f}", in_cs]
        rows.append([method, *cells, "-", "-", "-"])
        if peer := found.get(f"R's {method}"):
            rows[-1][3:] = [
                f"{peer.per_second:,.0f}",
                f"{ours.times_faster_than(peer):.3g}",
                f"{ours.agreement(peer):.1%}",
            ]
    header = ["method", "fits a second", "time over the C's", "R's nlm", "ratio", "same minimum"]
    print_table("Estimators", header, rows)
