"""Weibull regressions beside R's survreg: one large fit, a bootstrap, and how the cost grows."""

import argparse
import functools
import shutil
import subprocess
import tempfile
from typing import Any, NamedTuple

import numpy as np

from contenders import PEERS, Array, Missing, Timing, timed
from harness import Entry, measure, print_table, warm_cost, worker


class Work(NamedTuple):
    rows: int
    columns: int
    refits: int = 0


WORK = {
    "One fit of 200,000 rows with 10 covariates": Work(200_000, 10),
    "2,000 resamples of 200 rows with 3 covariates": Work(200, 3, 2000),
}
# R's loop is timed on so many of the refits.
PEER_REFITS = 500


@functools.cache
def table(work: Work) -> Array:
    """Times, events and covariates, a row for each. About 30% are censored, at random times."""
    generator = np.random.default_rng(1)
    z = generator.normal(size=(work.columns, work.rows))
    effects = np.resize([0.3, -0.2, 0.1], work.columns)
    life = 100 * generator.weibull(1.5, work.rows) * np.exp(effects @ z)
    end = generator.exponential(250, work.rows)
    return np.vstack([np.minimum(life, end), life <= end, z])


def _fit(work: Work) -> Any:
    import jaxlife as jl

    times, events, *columns = table(work)
    covariates = {f"z{index}": column for index, column in enumerate(columns)}
    data = jl.Lifetimes(times, events, covariates=covariates)
    return jl.fit("weibull", data, formula=" + ".join(covariates))


def jaxlife(work: Work) -> Timing:
    """From the columns, with no start, to the standard errors."""

    def whole() -> list[float]:
        fit = _fit(work)
        found = fit.bootstrap(work.refits, kind="resample") if work.refits else fit
        assert np.all(found.converged)
        assert len(found.se) == work.columns + 2
        return [fit.loglik]

    return timed(whole)


def survreg(work: Work) -> Timing:
    if not shutil.which("Rscript"):
        raise Missing("R")
    refits = min(work.refits, PEER_REFITS)
    with tempfile.NamedTemporaryFile() as file:
        table(work).tofile(file.name)
        arguments = file.name, work.rows, work.columns, refits
        command = ["Rscript", str(PEERS / "regression.R"), *map(str, arguments)]
        seconds, loglik = map(float, subprocess.check_output(command).split())
    return Timing(seconds * (work.refits / refits if refits else 1), np.array([loglik]))


def _cost(work: Work) -> tuple[float, float, int]:
    """Seconds, the peak of NumPy's memory in MB, and how many programs were compiled."""
    import jax.monitoring

    events = []
    jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
    return *warm_cost(lambda: _fit(work)), sum("backend_compile" in name for name in events)


def regression(options: argparse.Namespace) -> None:
    rows = []
    for work in (Work(100_000, 3), Work(100_000, 10), Work(1_000_000, 10), Work(100_000, 50)):
        seconds, memory, compiled = worker(1).submit(_cost, work).result()
        cells = f"{work.rows:,}", work.columns, f"{seconds:.2f}", f"{memory:.0f}", compiled
        rows.append(list(map(str, cells)))
    print_table(
        "The growth of a regression", ["rows", "covariates", "seconds", "MB", "new programs"], rows
    )
    rows = []
    for label, work in WORK.items():
        entries = {"jaxlife": Entry(jaxlife, (work,)), "survreg": Entry(survreg, (work,))}
        found = measure(entries, options.rounds)
        rows.append([label, f"{1 / (ours := found['jaxlife']).per_second:.3f}", "-", "-", "-"])
        if peer := found.get("survreg"):
            gap = abs(ours.loglik[0] - peer.loglik[0])
            rows[-1][2:] = [
                f"{1 / peer.per_second:.2f}",
                f"{ours.times_faster_than(peer):.3g}",
                f"{gap:.0e}",
            ]
    header = ["Weibull, on one core", "seconds", "survreg", "ratio", "gap in log L"]
    print_table("Regressions", header, rows)
